"""The span of the singular functions against the true minimiser.

Baart's kernel has few singular functions, and none of them is a straight line. Confined to their
span, x has a larger penalty at the same residual, and about three times the error.
"""

import contreg as cr

from .figures import EXACT, legend, panels, table


def main():
    problem = cr.problems.baart()
    g, noise = cr.add_noise(problem.data, 1e-3, rng=0), 1e-3 * problem.data.norm()
    figure, *axes = panels(2, "Baart, 0.1% noise, second derivative")
    rows = []
    for ax, basis in zip(axes, ("singular", "complete"), strict=True):
        solution = cr.solve(problem.kernel, g, noise=noise, basis=basis)
        rows.append(
            (basis, solution.residual_norm, solution.penalty_norm, solution.error(problem.solution))
        )
        ax.set(xlabel="t", ylabel="x(t)", ylim=(-0.15, 1.1))
        solution.x.plot(ax, label=f'basis="{basis}"')
        problem.solution.plot(ax, color=EXACT, linestyle=":", label="exact")
        legend(ax)
    table(("basis", "residual", "penalty", "error"), rows)
    return figure
