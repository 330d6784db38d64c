"""An NMR T2 spectrum, kept non-negative.

The data are simulated: 4000 echoes from two broad peaks, with 0.5% noise.
"""

import numpy as np

import contreg as cr

from .figures import panels


def main():
    K = cr.kernels.relaxation(cr.LogInterval(0.3, 3000))
    spectrum = lambda t: np.exp(-2 * np.log(t / 8) ** 2) + 2 * np.exp(-3 * np.log(t / 150) ** 2)
    echoes = 0.25 * np.arange(1, 4001)
    data = cr.Samples(echoes, cr.add_noise(K.apply(spectrum, echoes), 0.005, rng=0))
    solution = cr.solve(K, data, bounds=(0, None))
    print(solution)
    print(
        f"  total {solution.x.integrate():.3f} ± {solution.uncertainty(1):.3f}, "
        f"peaks at {solution.x.peaks().round(1)} ms"
    )

    figure, *axes = panels(3, "A T2 spectrum (simulated data)")
    for ax, name in zip(axes, ("T2 (ms)", "time (ms)", "time (ms)"), strict=True):
        ax.set_xlabel(name)
    solution.plot(axes, exact=spectrum)
    return figure
