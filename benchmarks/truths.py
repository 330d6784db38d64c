"""Truths from outside: errors and bands on solutions that nobody in this project designed."""

import os
import time
import warnings
from pathlib import Path

import numpy as np

import contreg as cr

from . import simulated
from .measure import row
from .shapes import best_error
from .simulated import NONNEGATIVE, Run, geometric_mean

# DeerLab 1.2's error on the same traces, with its defaults. It is recorded, not rerun.
DEERLAB = 0.202
# Constants are set on these rows of the distances and of the neutron spectra, and on the file
# random-tuning.npz. The figures in the manual come from the other rows.
TUNING_ROWS = range(40, 100)


def table(name):
    """Return the arrays of one file in the folder that CONTREG_TRUTHS names."""
    return np.load(Path(os.environ["CONTREG_TRUTHS"]) / f"{name}.npz")


def polyline(t, x, domain):
    """Return the function that joins the points by straight lines, in ln t on a log axis."""
    u = np.log(t) if domain.log else t
    first, last = np.log([domain[0], domain[-1]]) if domain.log else (domain[0], domain[-1])
    edges = np.concatenate([[first], u[(u > first + 1e-9) & (u < last - 1e-9)], [last]])
    values = np.interp(edges, u, x)
    lines = [
        np.polynomial.Chebyshev([(a + b) / 2, (b - a) / 2], ends)
        for a, b, *ends in zip(values, values[1:], edges, edges[1:], strict=False)
    ]
    return cr.Fun.from_numpy(lines, log=domain.log)


def distances(rows=range(24)):
    """Dipolar traces of distances between spin labels on T4 lysozyme."""
    stored, s = table("distances"), np.linspace(0, 4, 251)
    K, free = simulated.dipolar_model(simulated.DIPOLAR_RATE)
    for i in rows:
        x = polyline(stored["t"], stored["x"][i], K.t)
        x = x / x.integrate()
        noise = (0.005, 0.02)[i % 2] * np.random.default_rng(i).normal(size=len(s))
        data = cr.Samples(s, 0.65 * free[0](s) + 0.35 * K.apply(x, s) + noise)
        options = {"free": free, "bounds": NONNEGATIVE}
        yield Run(f"distances {i}", K, data, options, x, np.linspace(1.5, 8, 131), True)


def neutrons(rows=range(40)):
    """Readings of 15 Bonner spheres. s is the number of the sphere."""
    stored, s = table("neutrons"), np.arange(15.0)
    energies = stored["t"]
    domain = cr.LogInterval(energies[0], energies[-1])
    K = cr.Kernel.from_table(s, stored["response_t"], stored["response"], t=domain)
    cells = np.geomspace(*domain, 801)[1::2]
    for i in rows:
        x = polyline(energies, stored["x"][i], K.t)
        clean = K.apply(x, s)
        sigma = 0.02 * clean + 1e-4 * clean.max()
        data = cr.Samples(s, clean + sigma * np.random.default_rng(i).normal(size=15), sigma)
        yield Run(f"neutrons {i}", K, data, {"bounds": NONNEGATIVE}, x, cells)


def random_processes(file="random"):
    stored, t = table(file), (np.arange(1000) + 0.5) / 1000
    for name in ("decay", "scattering", "blur", "Abel"):
        formula, s = simulated.KERNELS[name]
        K = cr.Kernel(formula, t=(0, 1))
        for i, values in enumerate(stored["x"]):
            x = polyline(stored["t"], values, K.t)
            clean = K.apply(x, s)
            noise = (1e-2, 1e-3)[i % 2] * np.random.default_rng(i).normal(size=len(s))
            data = cr.Samples(s, clean + abs(clean).max() * noise)
            options = {"bounds": NONNEGATIVE if stored["nonnegative"][i] else None}
            yield Run(f"{name}: {stored['family'][i]}", K, data, options, x, t)


def mlem_error(run):
    """Expectation maximization from a flat start, stopped once χ² is the number of readings."""
    A = run.kernel(run.data.s[:, None], run.t) * np.log(run.t[1] / run.t[0])
    g, sigma = np.maximum(run.data.values, 0), run.data.sigma
    x = np.full(len(run.t), g.sum() / A.sum())
    for _ in range(20_000):
        fit = A @ x
        if np.sum(((fit - g) / sigma) ** 2) <= len(g):
            break
        x *= (g / fit) @ A / np.maximum(A.sum(axis=0), 1e-300)
    return run.error(lambda t: x)


def solve(run, penalty):
    return cr.solve(run.kernel, run.data, penalty=penalty, **run.options)


def fit_background(run, penalty):
    unknowns = {"rate": (0, 1)}
    return cr.fit(simulated.dipolar_model, run.data, unknowns, bounds=NONNEGATIVE, penalty=penalty)


def band_scores(run, solution):
    """Return the share of the truth that the 95% band covers, and the band's interval score."""
    exact = run.truth(run.t)
    lower, upper = (edge(run.t) / run.scale(solution.x) for edge in solution.band())
    missed = np.maximum(lower - exact, 0) + np.maximum(exact - upper, 0)
    counted = exact > 0.05 * exact.max() if run.options["bounds"] else slice(None)
    score = np.mean(upper - lower + 40 * missed) / np.sqrt(np.mean(exact**2))
    return np.mean(missed[counted] == 0), score


def scores(run, method, penalty):
    start = time.perf_counter()
    solution = method(run, penalty)
    seconds = time.perf_counter() - start
    return run.error(solution.x), *band_scores(run, solution), seconds


def best_second_derivative(run):
    return best_error(run, solve(run, 2))


def sets(tuning):
    """Return for each title the runs, the way to solve them, and the error of the peer."""
    if tuning:
        runs = distances(TUNING_ROWS), neutrons(TUNING_ROWS), random_processes("random-tuning")
    else:
        runs = distances(), neutrons(), random_processes()
    return {
        "distances; DeerLab": (runs[0], fit_background, lambda run: np.nan if tuning else DEERLAB),
        "neutron spectra; MLEM": (runs[1], solve, mlem_error),
        "random processes; d² at its best μ": (runs[2], solve, best_second_derivative),
    }


def main(tuning=False):
    if "CONTREG_TRUTHS" not in os.environ:
        print("Skipped: set CONTREG_TRUTHS to the folder with the .npz files.")
        return
    warnings.simplefilter("ignore")
    row("", "error", "over peer's", "band covers", "band's score", "median s")
    for title, (runs, method, peer_error) in sets(tuning).items():
        runs = list(runs)
        theirs = geometric_mean([peer_error(run) for run in runs])
        row(title, theirs)
        for penalty in (2, "auto"):
            errors, covered, score, seconds = np.transpose(
                [scores(run, method, penalty) for run in runs]
            )
            error = geometric_mean(errors)
            cells = (f"{covered.mean():.0%}", geometric_mean(score), np.median(seconds))
            row(f"  penalty={penalty}", error, error / theirs, *cells)
            kernels = np.array([run.name.split(":")[0] for run in runs])
            for kernel in np.unique(kernels) if ":" in runs[0].name else ():
                row(f"    {kernel}", "", "", f"{covered[kernels == kernel].mean():.0%}")
    warnings.resetwarnings()
