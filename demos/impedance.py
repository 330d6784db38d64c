"""Relaxation times from an impedance spectrum.

Complex data give a real distribution and a series resistance. The data are simulated.
"""

import numpy as np

import contreg as cr

from .figures import panels


def main():
    K = cr.kernels.impedance(cr.LogInterval(1e-6, 10))
    times = lambda t: (
        20 * np.exp(-(np.log(t / 1e-4) ** 2)) + 10 * np.exp(-(np.log(t / 3e-2) ** 2) / 2)
    )
    f = np.geomspace(1e-2, 1e6, 65)
    Z = 12 + K.apply(times, f)
    sigma = 0.005 * abs(Z)
    noisy = Z + sigma * ([1, 1j] @ np.random.default_rng(0).normal(size=(2, len(f))))
    solution = cr.solve(K, cr.Samples(f, noisy, sigma), free=[1], bounds=(0, None))
    print(solution)

    figure, *axes = panels(4, "A distribution of relaxation times (simulated data)")
    axes[0].set(xlabel="τ (s)", ylabel="x (Ω)")
    axes[1].set(xlabel="frequency (Hz)", ylabel="Z (Ω)")
    axes[2].set(xlabel="frequency (Hz)")
    solution.plot(axes, exact=times)
    return figure
