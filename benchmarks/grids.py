"""Error against time for contreg and each grid, at one μ; also drawn in figures/grids.png."""

from pathlib import Path

import matplotlib

import contreg as cr


def main():
    matplotlib.use("Agg")
    from demos.figures import panels

    figure, *axes = panels(2, "Distance to the exact minimiser against time")
    for ax, problem in zip(axes, (cr.problems.gravity(), cr.problems.deriv2()), strict=True):
        K, g = problem.kernel, cr.add_noise(problem.data, 1e-3, rng=0)
        mu = cr.solve(K, g, noise=1e-3 * problem.data.norm()).mu
        minimiser = (
            cr.discrete.solve(K, g, 600, "gauss", mu=mu)
            if K.rank
            else cr.solve(K, g, mu=mu, tol=1e-11)
        )
        table = cr.compare(K, g, minimiser.x, n=(8, 16, 32, 64, 128, 512), mu=mu)
        print(f"{problem.name}\n{table}\n")
        table.plot(ax).set_ylabel(f"relative distance, {problem.name}")
    Path("figures").mkdir(exist_ok=True)
    figure.savefig("figures/grids.png", dpi=110)
