"""solve_many on relaxation curves of 32 samples, and on 64 channels of counts."""

import numpy as np

import contreg as cr
from demos.lifetime_image import CHANNELS, simulated

from .measure import once, race, row

S, GRID = np.linspace(10, 320, 32), np.geomspace(5, 2000, 100)


def curves(count):
    rng, u = np.random.default_rng(0), np.log(GRID)
    fast, slow = rng.uniform([[2.5], [4]], [[3.2], [5]], (2, count))[..., None]
    clean = (0.3 * np.exp(-8 * (u - fast) ** 2) + np.exp(-8 * (u - slow) ** 2)) @ np.exp(
        -S / GRID[:, None]
    )
    return clean + 0.005 * clean.max() * rng.normal(size=clean.shape)


def main():
    solve = lambda values, **options: cr.solve_many(
        cr.kernels.relaxation(cr.LogInterval(5, 2000)), S, values, **options
    )
    row("unbounded curves", "seconds", "MB")
    for count in (10**5, 10**6):
        values = curves(count)
        row(f"{count:,}", *once(lambda: solve(values))[1:])

    K = cr.kernels.relaxation(cr.LogInterval(0.3, 6))
    count = lambda counts, **options: cr.solve_many(K, CHANNELS, counts, **options)
    count(simulated(2)[0], bounds=(0, None))  # loads the compiled solver
    row("counts under x ≥ 0", "ms a curve", "kB a curve")
    for side in (16, 32, 64):
        counts = simulated(side)[0]
        _, seconds, memory = once(lambda: count(counts, weights="poisson", bounds=(0, None)))
        row(f"{side**2:,}", 1000 * seconds / side**2, 1000 * memory / side**2)
    row("256 curves of counts", "ms a curve", "with weights", "ratio")
    counts = simulated(16)[0]
    for name, bounds in (("x ≥ 0", (0, None)), ("no bounds", None)):
        plain, weighted = race(
            lambda: count(counts, bounds=bounds),
            lambda: count(counts, bounds=bounds, weights="poisson"),
        )
        row(name, plain / 0.256, weighted / 0.256, weighted / plain)
