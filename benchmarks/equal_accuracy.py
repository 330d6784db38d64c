"""From the lambda to the solution, against PyTikhonov on the smallest grid that is as accurate."""

import contextlib

import numpy as np
import pytikhonov

import contreg as cr

from .measure import race, row
from .simulated import geometric_mean
from .solves import BREAKS, KERNELS

SAMPLES, LEVEL, DRAWS = 200, 1e-3, 5
GRIDS = 16 * 2 ** np.arange(7)


def heat(s, t):
    lag = np.maximum(s - t, 1e-100)
    return np.exp(-1 / (4 * lag)) / (2 * np.sqrt(np.pi) * lag**1.5)


FORMULAS = KERNELS | {
    "wing": lambda s, t: t * np.exp(-s * t**2),
    "heat": heat,
    "laplace": lambda s, t: np.exp(-s * t),
}


def midpoints(interval, n):
    return interval[0] + (interval[-1] - interval[0]) * (np.arange(n) + 0.5) / n


def compare(name):
    """Return our error and time, and the peer's smallest matching grid with its error and time."""
    problem, k = getattr(cr.problems, name)(), FORMULAS[name]
    s, interval = midpoints(problem.kernel.s, SAMPLES), problem.kernel.t
    clean = problem.data(s)
    noisy = [cr.add_noise(clean, LEVEL, rng=draw) for draw in range(DRAWS)]
    noise = LEVEL * np.linalg.norm(clean)

    def ours(values):
        kernel = cr.Kernel(k, t=interval, breaks=BREAKS.get(name))
        return cr.solve(kernel, cr.Samples(s, values), noise=noise)

    def theirs(values, n):
        t = midpoints(interval, n)
        A, L = k(s[:, None], t) * (t[1] - t[0]), np.diff(np.eye(n), 2, axis=0)
        with contextlib.redirect_stdout(None):  # it prints when μ is infinite
            family = pytikhonov.TikhonovFamily(A, L, values)
            return pytikhonov.discrepancy_principle(family, delta=noise, tau=1.01)["x_lambdah"]

    error = np.median([ours(values).error(problem.solution) for values in noisy])
    for n in GRIDS:
        truth = problem.solution(midpoints(interval, n))
        with contextlib.suppress(Exception):  # a coarse grid may not reach the discrepancy
            errors = [np.linalg.norm(theirs(values, n) - truth) for values in noisy]
            if (their_error := np.median(errors) / np.linalg.norm(truth)) <= 1.1 * error:
                times = race(lambda: ours(noisy[0]), lambda n=n: theirs(noisy[0], n), budget=1)
                return error, times[0], n, their_error, times[1]
    return error, race(lambda: ours(noisy[0]))[0], None, None, None


def main():
    row("", "our error", "our ms", "their grid", "their error", "their ms", "us/them")
    ratios = []
    for name in FORMULAS:
        error, time, n, their_error, their_time = compare(name)
        if n is None:
            row(name, error, 1e3 * time, "none matches")
        else:
            ratios.append(time / their_time)
            row(name, error, 1e3 * time, str(n), their_error, 1e3 * their_time, ratios[-1])
    row("geometric mean", *[""] * 5, geometric_mean(ratios))
    row("the same without our best", *[""] * 5, geometric_mean(sorted(ratios)[1:]))
    row("median", *[""] * 5, np.median(ratios))
