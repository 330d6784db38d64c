"""Inverting an Abel transform: a radial profile from its projection.

The kernel is infinite where t = s, and needs no special treatment. The data are simulated.
"""

import numpy as np

import contreg as cr

from .figures import panels


def main():
    K = cr.Kernel(lambda s, t: np.where(t > s, 2 * t / np.sqrt(t**2 - s**2), 0), t=(0, 1))
    profile = lambda t: np.exp(-((t / 0.2) ** 2)) + np.exp(-(((t - 0.6) / 0.08) ** 2))
    s = np.linspace(0, 1, 150)
    solution = cr.solve(K, cr.Samples(s, cr.add_noise(K.apply(profile, s), 0.02, rng=0)))
    print(solution, f"\n  error {solution.error(profile):.3f}")

    figure, *axes = panels(3, "Abel inversion (simulated data)")
    solution.plot(axes, exact=profile)
    return figure
