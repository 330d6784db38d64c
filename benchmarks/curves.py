"""solve_many on relaxation curves of 32 samples, each with its own μ."""

import numpy as np

import contreg as cr

from .measure import once, row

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
