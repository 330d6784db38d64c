"""A product of operators: a flow rate from a slow gauge of the volume.

The volume is the integral V of the rate, and the gauge blurs it, so K = blur @ V. No kernel is
worked out by hand. The first panel has rows of the product, which are rounded steps. The others
compare its solution with those on grids; no time counts the forming of the product. The data
are simulated.
"""

import numpy as np

import contreg as cr

from .figures import legend, panels


def main():
    V = cr.Kernel(lambda s, t: 1.0 * (t < s), s=(0, 1), t=(0, 1))
    K = cr.kernels.gaussian_blur((0, 1), s=(0, 1), width=0.05) @ V
    rate = lambda t: np.exp(-(((t - 0.3) / 0.1) ** 2)) + 0.5 * np.exp(-(((t - 0.65) / 0.12) ** 2))
    s = np.linspace(0, 1, 200)
    data = cr.Samples(s, cr.add_noise(K.apply(rate, s), 1e-3, rng=0))
    comparison = cr.compare(K, data, rate, n=(16, 32, 128), scheme=("midpoint", "galerkin"))
    print(K, comparison, sep="\n")

    figure, rows, *axes = panels(4, "A blur after an integration, 0.1% noise (simulated data)")
    t = np.linspace(0, 1, 400)
    for point in (0.25, 0.5, 0.75):
        rows.plot(t, K(point, t), label=f"s = {point}")
    rows.set(xlabel="t", ylabel="k(s, t)")
    legend(rows)
    comparison.plot(axes)
    return figure
