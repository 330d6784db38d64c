"""Differentiating noisy data.

g(s) = g(0) + ∫₀ˢ x(t) dt, with g(0) as a free term. The data are simulated.
"""

import numpy as np

import contreg as cr

from .figures import panels


def main():
    g = cr.Fun(lambda s: 1 + np.exp(-s) * np.sin(4 * s), (0, 3))
    s = np.linspace(0, 3, 200)
    K = cr.Kernel(lambda s, t: 1.0 * (t < s), t=(0, 3))
    solution = cr.solve(K, cr.Samples(s, cr.add_noise(g(s), 0.01, rng=0)), free=[1])
    print(f"error {solution.error(g.derivative()):.3f}, g(0) = {solution.free[0]:.3f}")

    figure, *axes = panels(3, "The derivative of noisy samples (simulated data)")
    solution.plot(axes, exact=g.derivative())
    return figure
