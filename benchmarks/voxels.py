"""A myelin-water image: `solve_many` beside the field's usual script, on one thread.

The script is the method of Whittall and MacKay (J. Magn. Reson. 84, 134, 1989). The figure wanted
in each voxel is the fraction of the area below 40 ms.
"""

import os
from unittest import mock

import numpy as np
import scipy

import contreg as cr

from .measure import once, race, row

ECHOES, RANGE, CUTOFF, NOISE = 10.0 * np.arange(1, 33), (8, 2000), 40, 1 / 200
VOXELS = 2000
# For Poisson weights, the signal at s = 0 is so many counts, whose noise there is NOISE.
COUNTS = NOISE**-2


def image(count, seed=0):
    """Return the clean decays and the true fractions. Each x has two peaks, Gaussian in ln t."""
    rng, u = np.random.default_rng(seed), np.linspace(*np.log(RANGE), 1000)
    share = rng.uniform(0.03, 0.25, (count, 1))
    centres = np.log(rng.uniform([14, 65], [24, 95], (count, 2))).T[..., None]
    widths = rng.uniform([0.1, 0.05], 0.25, (count, 2)).T[..., None]
    fast, slow = scipy.special.softmax(-(((u - centres) / widths) ** 2) / 2, axis=-1)
    x = share * fast + (1 - share) * slow
    return x @ np.exp(-ECHOES / np.exp(u)[:, None]), x[:, u < np.log(CUTOFF)].sum(axis=1)


def by_script(values):
    """Fit 40 lines by `nnls`, at the μ that makes χ² 1.02 times its least value."""
    t = np.geomspace(*RANGE, 40)
    A, identity, fractions = np.exp(-ECHOES[:, None] / t), np.eye(len(t)), []
    for b in values:
        padded, target = np.append(b, 0 * t), 1.02 * scipy.optimize.nnls(A, b)[1] ** 2

        def solved(log_root):
            return scipy.optimize.nnls(np.vstack([A, np.exp(log_root) * identity]), padded)[0]

        def excess(log_root):
            return np.sum((A @ solved(log_root) - b) ** 2) - target

        x = solved(scipy.optimize.brentq(excess, -14, 1, xtol=0.05))
        fractions.append(x[t < CUTOFF].sum() / x.sum())
    return np.array(fractions)


def by_contreg(values, **options):
    K = cr.kernels.relaxation(cr.LogInterval(*RANGE))
    many = cr.solve_many(K, ECHOES, values, bounds=(0, None), **options)
    return many.integrate(lambda t: t < CUTOFF) / many.integrate()


def on_threads(count, work):
    """Return the same work, with a limit on the threads of the compiled solver."""
    return mock.patch.dict(os.environ, OMP_NUM_THREADS=str(count))(work)


def main():
    (clean, truth), rng = image(VOXELS), np.random.default_rng(1)
    values, counts = clean + NOISE * rng.normal(size=clean.shape), rng.poisson(COUNTS * clean)
    works = {
        "the script": lambda: by_script(values),
        "contreg": lambda: by_contreg(values),
        "  with penalty=0": lambda: by_contreg(values, penalty=0),
        "  counts, with Poisson weights": lambda: by_contreg(counts, weights="poisson"),
    }
    works = {name: on_threads(1, work) for name, work in works.items()}
    works["  on all cores"] = lambda: by_contreg(values)
    errors = [np.sqrt(np.mean((work() - truth) ** 2)) for work in works.values()]
    seconds = race(*works.values())
    row(f"{VOXELS:,} voxels", "error", "ms a voxel", "script over it", "over contreg")
    for name, error, time in zip(works, errors, seconds, strict=True):
        row(name, error, 1e3 * time / VOXELS, seconds[0] / time, time / seconds[1])
    row("voxels", "MB")
    for repeats in (1, 4, 16):
        tiled = np.tile(values, (repeats, 1))
        row(f"{len(tiled):,}", once(lambda: by_contreg(tiled))[2])
