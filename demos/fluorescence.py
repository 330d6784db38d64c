"""Lifetimes from photon counts that the instrument has blurred and delayed.

The data are simulated: two groups of lifetimes, a delay of 0.08 ns and five dark counts.
"""

import numpy as np

import contreg as cr

from .figures import panels


def main():
    K, s = cr.kernels.relaxation(cr.LogInterval(0.2, 20)), np.linspace(0, 30, 600)
    response = cr.Samples(s[:80], np.exp(-(((s[:80] - 2) / 0.2) ** 2)))
    model = lambda shift: K.convolved(response, shift)
    lifetimes = lambda t: (
        2e4 * (np.exp(-12 * np.log(t / 0.9) ** 2) + np.exp(-12 * np.log(t / 4) ** 2))
    )
    counts = np.random.default_rng(0).poisson(model(0.08).apply(lifetimes, s) + 5)
    options = {"free": [1], "weights": "poisson", "bounds": (0, None)}
    solution = cr.fit(model, cr.Samples(s, counts), {"shift": (-0.5, 0.5)}, **options)
    print(solution, solution.peaks(), sep="\n")

    figure, *axes = panels(3, "A fluorescence decay (simulated data)")
    for ax, name in zip(axes, ("lifetime (ns)", "time (ns)", "time (ns)"), strict=True):
        ax.set_xlabel(name)
    solution.plot(axes, exact=lifetimes)
    return figure
