"""Sharp lines over a smooth background, from one blurred spectrum.

The lines are not negative and have a penalty on their size. The background has one on its
curvature. A grid of 100 cells for each, at the μs that contreg chose, stands beside them.
"""

import numpy as np
import scipy

import contreg as cr

from .figures import DATA, panels, table

CELLS = 100


def lines(t):
    return np.exp(-(((t - 0.3) / 0.02) ** 2)) + 0.5 * np.exp(-(((t - 0.6) / 0.03) ** 2))


def background(t):
    return 0.3 * np.exp(-2 * t) + 0.1 * np.sin(4 * t)


def on_a_grid(K, data, mus):
    t, h = (np.arange(CELLS) + 0.5) / CELLS, 1 / CELLS
    A, curvature = h * K(data.s[:, None], t), np.diff(np.eye(CELLS), 2, axis=0) / h**2
    L = scipy.linalg.block_diag(
        (mus[0] * h) ** 0.5 * np.eye(CELLS), (mus[1] * h) ** 0.5 * curvature
    )
    stacked, b = np.vstack([np.hstack([A, A]), L]), np.pad(data.values, (0, len(L)))
    lower = np.repeat([0, -np.inf], CELLS)
    return t, scipy.optimize.lsq_linear(stacked, b, (lower, np.inf), "bvls").x.reshape(2, -1)


def main():
    K, s = (
        cr.Kernel(lambda s, t: np.exp(-(((s - t) / 0.03) ** 2)), t=(0, 1)),
        np.linspace(0, 1, 150),
    )
    data = cr.Samples(s, cr.add_noise(K.apply(lines, s) + K.apply(background, s), 1e-3, rng=0))
    solutions = cr.solve_system([[K, K]], [data], penalty=[0, 2], bounds=[(0, None), None])
    t, grids = on_a_grid(K, data, [solution.mu for solution in solutions])

    figure, first, *axes = panels(3, "A spectrum over its background")
    first.plot(s, data.values, ".", color=DATA)
    first.set(xlabel="s", ylabel="data")
    rows = []
    for ax, solution, cells, exact in zip(axes, solutions, grids, (lines, background), strict=True):
        solution.plot(ax, exact=exact, ylabel=exact.__name__)
        steps = cr.Fun(
            lambda u: cells[np.minimum(u * CELLS, CELLS - 1).astype(int)], np.r_[t - t[0], 1]
        )
        truth = cr.Fun(exact, (0, 1))
        rows.append([exact.__name__, solution.error(exact), (steps - truth).norm() / truth.norm()])
    table(["error", "contreg", "100 cells"], rows)
    return figure
