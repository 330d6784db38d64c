"""Random spectra of one to four peaks on a log axis, measured as decays and as impedances."""

from typing import NamedTuple

import numpy as np

import contreg as cr

from .simulated import NONNEGATIVE

DECADE = np.log(10)
# The truth is held as the areas of this many cells, even in ln t. A sharp line fills one.
CELLS = 4000
# Each has its kernel, its points s, its free terms, and the range in which peaks are placed.
MEASUREMENTS = {
    "decay": (
        cr.kernels.relaxation(cr.LogInterval(1e-4, 1e3)),
        np.geomspace(1e-4, 1e3, 300),
        [],
        (3e-3, 30),
    ),
    "impedance": (
        cr.kernels.impedance(cr.LogInterval(1e-7, 1e2)),
        np.geomspace(1e-2, 1e5, 71),
        [1],
        (2e-5, 0.5),
    ),
}
# Functions of the distance from the top, in half widths at half height.
SHAPES = (
    lambda y: 2.0 ** -(y**2),
    lambda y: 1 / np.cosh(np.arccosh(2) * np.clip(y, -300, 300)),
    lambda y: 2.0 ** -((y * (1 + 0.25 * np.tanh(y))) ** 2),
)


class Spectrum(NamedTuple):
    """One data set, and its truth: the `areas` of the cells whose midpoints are `u`, in ln t."""

    name: str
    kernel: cr.Kernel
    data: cr.Samples
    options: dict
    u: np.ndarray
    areas: np.ndarray
    components: list  # the position in ln t, the width and the area of each peak that was added

    def area(self, low, high):
        return self.areas[(self.u >= np.log(low)) & (self.u < np.log(high))].sum()


def _peak(u, position, width, shape):
    """Return the cells' areas, which add up to 1. A width of 0 gives a sharp line."""
    if not width:
        return 1.0 * (np.arange(len(u)) == np.abs(u - position).argmin())
    values = shape(2 * (u - position) / width)
    return values / values.sum()


def spectrum(seed, sharp_share=0.25):
    """Widths run from 0.1 to 2 decades, or are 0. The noise is 1e-2 to 1e-4 of the total of 1."""
    rng, name = np.random.default_rng([seed, 1]), list(MEASUREMENTS)[seed % 2]
    K, s, free, reach = MEASUREMENTS[name]
    u, count = np.log(np.geomspace(*K.t, 2 * CELLS + 1)[1::2]), 1 + seed // 2 % 4
    positions = np.zeros(count + 1)
    while np.diff(positions).min(initial=np.inf) < DECADE / 2:
        positions = np.sort(rng.uniform(*np.log(reach), count))
    widths = DECADE * 0.1 * 20 ** rng.uniform(size=count) * (rng.uniform(size=count) > sharp_share)
    shares = 0.05 + (1 - 0.05 * count) * rng.dirichlet(np.ones(count))
    areas = sum(
        share * _peak(u, position, width, SHAPES[rng.integers(len(SHAPES))])
        for share, position, width in zip(shares, positions, widths, strict=True)
    )
    clean = K(s[:, None], np.exp(u)) @ areas + 0.1 * len(free)
    noise = rng.normal(size=(2, len(s))) * 10 ** rng.uniform(-4, -2)
    data = cr.Samples(s, clean + ([1, 1j] @ noise if np.iscomplexobj(clean) else noise[0]))
    components = list(zip(positions, widths, shares, strict=True))
    return Spectrum(name, K, data, {"free": free, "bounds": NONNEGATIVE}, u, areas, components)
