"""A dipolar (DEER) trace, from the raw signal to distances.

The data are simulated, with 0.5% noise. The background's decay rate is fitted with the distances.
"""

import numpy as np

import contreg as cr

from .figures import panels


def model(rate):
    background = lambda s: np.exp(-rate * abs(s))
    return cr.kernels.dipolar((1.5, 8)).scaled(s=background), [background]


def main():
    distances = lambda r: 0.5 * np.exp(-22 * (r - 3) ** 2) + 0.3 * np.exp(-12 * (r - 4) ** 2)
    s, (K, (background,)) = np.linspace(0, 4, 251), model(0.07)
    signal = K.apply(distances, s) + 0.65 * background(s)
    data = cr.Samples(s, signal + np.random.default_rng(0).normal(0, 0.005, len(s)))
    solution = cr.fit(model, data, {"rate": (0, 1)}, bounds=(0, None), penalty="auto")
    print(solution, solution.peaks(), sep="\n")

    figure, *axes = panels(3, "Distances from a dipolar trace (simulated data)")
    for ax, name in zip(axes, ("distance (nm)", "time (µs)", "time (µs)"), strict=True):
        ax.set_xlabel(name)
    solution.plot(axes, exact=distances)
    return figure
