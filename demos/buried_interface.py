"""The depth of a buried interface from its gravity anomaly, which depends on it nonlinearly.

    g(s) = ∫ ln(((s − t)² + H²)/((s − t)² + x(t)²)) dt

H is the depth of the interface away from the body. Gauss–Newton on a grid of 40 cells, at the μ
that contreg chose, stands beside it.
"""

import numpy as np
import scipy

import contreg as cr

from .figures import panels, table

H, CELLS = 0.2, 40


def k(s, t, x):
    return np.log(((s - t) ** 2 + H**2) / ((s - t) ** 2 + x**2))


def depth(t):
    return H - 0.1 * np.exp(-(((t - 0.4) / 0.12) ** 2)) - 0.04 * np.exp(-(((t - 0.7) / 0.1) ** 2))


def on_a_grid(data, mu):
    t, h = (np.arange(CELLS) + 0.5) / CELLS, 1 / CELLS

    def residuals(x):
        misfit = h * k(data.s[:, None], t, x).sum(axis=1) - data.values
        return np.append(misfit, (mu * h) ** 0.5 * np.diff(x, 2) / h**2)

    cells = scipy.optimize.least_squares(residuals, np.full(CELLS, H)).x
    return cr.Fun(lambda u: cells[np.minimum(u * CELLS, CELLS - 1).astype(int)], np.r_[t - t[0], 1])


def main():
    F, s = cr.NonlinearKernel(k, t=(0, 1)), np.linspace(-0.2, 1.2, 100)
    data = cr.Samples(s, cr.add_noise(F.apply(depth, s), 1e-3, rng=0))
    solution = cr.solve_nonlinear(F, data, start=H)

    figure, *axes = panels(3, "A buried interface from its gravity anomaly")
    solution.plot(axes, exact=depth, ylabel="depth")
    axes[0].invert_yaxis()
    exact = cr.Fun(depth, (0, 1))
    grid = (on_a_grid(data, solution.mu) - exact).norm() / exact.norm()
    table(
        ["", "error", "steps"],
        [["contreg", solution.error(depth), solution.steps], ["40 cells", grid, None]],
    )
    return figure
