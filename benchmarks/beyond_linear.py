"""Systems and nonlinear equations, against a dense grid at its best μ.

The noise is 0.1% of the data. A grid has 100 cells for each unknown, a penalty on second
differences, and the μs that come nearest to the truth. A nonlinear one starts at the truth.
"""

import itertools
import warnings
from typing import NamedTuple

import numpy as np
import scipy

import contreg as cr

CELLS, NOISE = 100, 1e-3
MIDDLES = (np.arange(CELLS) + 0.5) / CELLS
S = np.linspace(0, 1, 150)
SECOND = np.diff(np.eye(CELLS), 2, axis=0)


def bump(centre, width):
    return lambda t: np.exp(-(((t - centre) / width) ** 2))


def blur(width):
    return lambda s, t: np.exp(-(((s - t) / width) ** 2))


def ramp(s, t):
    return 1.0 * (t < s)


def gravity(s, t):
    return 0.25 / (0.25**2 + (s - t) ** 2) ** 1.5


class System(NamedTuple):
    kernels: list
    truths: list
    bounds: list | None = None


SYSTEMS = {
    "two blurs, triangular": System(
        [[blur(0.05), gravity], [None, blur(0.1)]], [bump(0.4, 0.12), lambda t: 0.1 * np.sin(3 * t)]
    ),
    "integrals and gravity": System(
        [[ramp, lambda s, t: s * ramp(s, t)], [gravity, lambda s, t: -gravity(s, t) / 2]],
        [lambda t: np.cos(5 * t), lambda t: 1 + bump(0.6, 0.2)(t)],
    ),
    "sharp over smooth": System(
        [[blur(0.04), blur(0.3)]],
        [lambda t: bump(0.3, 0.03)(t) + 0.6 * bump(0.7, 0.04)(t), lambda t: 0.1 + 0.1 * t**2],
        [(0, None), None],
    ),
}


class Nonlinear(NamedTuple):
    k: object  # of s, t and x
    truth: object
    start: float
    outer: object = None  # with it, k is linear in x


NONLINEAR = {
    "buried interface": Nonlinear(
        lambda s, t, x: np.log((s - t) ** 2 + x**2), lambda t: 0.2 - 0.08 * bump(0.45, 0.15)(t), 0.3
    ),
    "absorption": Nonlinear(
        lambda s, t, x: ramp(s, t) * x,
        lambda t: 1 + 6 * bump(0.4, 0.15)(t),
        0.0,
        lambda y: np.exp(-y),
    ),
    "exponential under a blur": Nonlinear(
        lambda s, t, x: blur(0.1)(s, t) * np.exp(x), lambda t: 2 * np.sin(6 * t), 0.0
    ),
}


def fine(k):
    """Return k on ten Gauss points in each cell, times their weights, and those points."""
    nodes, weights = np.polynomial.legendre.leggauss(10)
    t = (MIDDLES[:, None] + nodes / (2 * CELLS)).ravel()
    return lambda *x: k(S[:, None], t, *x) * np.tile(weights, CELLS) / (2 * CELLS), t


def on_cells(values):
    return values.reshape(len(S), CELLS, -1).sum(axis=2)


def relative_error(cells, truth):
    return np.linalg.norm(cells - truth(MIDDLES)) / np.linalg.norm(truth(MIDDLES))


def coverage(solution, truth):
    """Where the truth is below a millionth of its top, it counts as the 0 of a bound."""
    (lower, upper), exact = solution.band(), truth(MIDDLES)
    room = 1e-6 * np.abs(exact).max()
    return np.mean((lower(MIDDLES) - room <= exact) & (exact <= upper(MIDDLES) + room))


def system(name, seed):
    """Return our error over the grid's, and our band's coverage, for each unknown."""
    kernels, truths, bounds = SYSTEMS[name]
    operators = [[k and cr.Kernel(k, t=(0, 1)) for k in row] for row in kernels]
    clean = [sum(K.apply(x, S) for K, x in zip(row, truths, strict=True) if K) for row in operators]
    rng = np.random.default_rng(seed)
    data = [cr.Samples(S, cr.add_noise(g, NOISE, rng=rng)) for g in clean]
    solutions = cr.solve_system(operators, data, bounds=bounds)

    sizes = [np.linalg.norm(g) for g in clean]
    blocks = [
        [on_cells(fine(k)[0]()) if k else np.zeros((len(S), CELLS)) for k in row] for row in kernels
    ]
    A = np.vstack([np.hstack(row) / size for row, size in zip(blocks, sizes, strict=True)])
    b = np.concatenate([one.values / size for one, size in zip(data, sizes, strict=True)])
    lower = np.repeat([(pair or [-np.inf])[0] for pair in bounds or [None, None]], CELLS)
    errors = []
    for mus in itertools.product(10.0 ** np.arange(-9, 4, 2 if bounds else 1), repeat=2):
        stacked = np.vstack([A, scipy.linalg.block_diag(*(mu**0.5 * SECOND for mu in mus))])
        right = np.pad(b, (0, len(stacked) - len(b)))
        if bounds:  # a free unknown is the difference of two that are not negative
            split = np.hstack([stacked, -stacked[:, np.isinf(lower)]])
            z = scipy.optimize.nnls(split, right, maxiter=10_000)[0]
            z = z[: 2 * CELLS] - np.pad(z[2 * CELLS :], (CELLS, 0))
        else:
            z = np.linalg.solve(stacked.T @ stacked, stacked.T @ right)
        errors.append(
            [relative_error(x, truth) for x, truth in zip(z.reshape(2, -1), truths, strict=True)]
        )
    best = min(errors, key=np.prod)
    pairs = zip(solutions, truths, best, strict=True)
    return np.array([(one.error(x) / grid, coverage(one, x)) for one, x, grid in pairs])


def operator_and_data(name, seed):
    k, truth, _, outer = NONLINEAR[name]
    F = cr.Kernel(lambda s, t: k(s, t, 1), t=(0, 1)) if outer else cr.NonlinearKernel(k, t=(0, 1))
    clean = (outer or np.asarray)(F.apply(truth, S))
    return F, cr.Samples(S, cr.add_noise(clean, NOISE, rng=seed))


def nonlinear(name, seed):
    """Return our error over the grid's, our band's coverage, and our number of steps."""
    k, truth, start, outer = NONLINEAR[name]
    F, data = operator_and_data(name, seed)
    solution = cr.solve_nonlinear(F, data, start=start, outer=outer)

    integrand, _ = fine(k)

    def image(cells):
        return on_cells(integrand(np.repeat(cells, 10)))

    errors, outer = [], outer or np.asarray
    for mu in np.sum(data.values**2) * 10.0 ** np.arange(-7, 3) / np.mean(truth(MIDDLES) ** 2):
        x = truth(MIDDLES)
        for _ in range(3):
            y = image(x).sum(axis=1)
            J = (image(x + 1e-6) - image(x)) * 1e12 * (outer(y + 1e-6) - outer(y))[:, None]
            x = np.linalg.solve(
                J.T @ J + mu * SECOND.T @ SECOND, J.T @ (data.values - outer(y) + J @ x)
            )
        errors.append(relative_error(x, truth))
    return solution.error(truth) / np.nanmin(errors), coverage(solution, truth), solution.steps


def main():
    from .measure import race, row

    warnings.simplefilter("ignore")
    row(
        "ten draws of the noise", "error/grid's", "its worst", "band covers", "time/linear", "steps"
    )
    for name in SYSTEMS:
        ratios, covered = np.transpose([system(name, seed) for seed in range(10)], (2, 0, 1))
        for j in range(2):
            row(
                f"{name}, {j}",
                np.median(ratios[:, j]),
                ratios[:, j].max(),
                f"{covered[:, j].mean():.0%}",
            )
    for name, (k, truth, start, outer) in NONLINEAR.items():
        ratios, covered, steps = np.transpose([nonlinear(name, seed) for seed in range(10)])
        data = operator_and_data(name, 0)[1]
        slope = lambda s, t: (k(s, t, truth(t) + 0.01) - k(s, t, truth(t) - 0.01)) / 0.02
        like = cr.Samples(S, cr.add_noise(cr.Kernel(slope, t=(0, 1)).apply(truth, S), NOISE, rng=0))
        ours, linear = race(
            lambda: cr.solve_nonlinear(
                cr.Kernel(lambda s, t: k(s, t, 1), t=(0, 1))
                if outer
                else cr.NonlinearKernel(k, t=(0, 1)),
                data,
                start=start,
                outer=outer,
            ),
            lambda: cr.solve(cr.Kernel(slope, t=(0, 1)), like),
        )
        row(
            name,
            np.median(ratios),
            ratios.max(),
            f"{covered.mean():.0%}",
            ours / linear,
            np.median(steps),
        )
    warnings.resetwarnings()
