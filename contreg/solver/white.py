"""The part of a function's noise that the statistical rules can treat as white.

A function has no sample count. Its first Legendre coefficients stand in for samples: enough of
them to reach well past the modes that the solution uses, but none past the noise's bandwidth.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Array, norm
from ..functions.legendre import Space
from ..functions.piecewise import Pieces
from ..regularization import rules
from ..regularization.spectrum import Spectrum

FEWEST, USUAL, MOST = 20, 64, 512
# Band-limited noise fades out over the last part of its coefficients.
FLAT_SHARE = 0.6
# At most this share of the coefficients may go into the fit; the rest show the noise.
FITTED_SHARE = 1 / 3


def flat_count(coefficients: Array, most: int = MOST) -> int:
    """Return over how many of these Legendre coefficients any noise can be taken as flat."""
    sizes = np.abs(coefficients)
    bandwidth = np.flatnonzero(sizes >= 1e-13 * norm(sizes)).max(initial=0) + 1
    return int(np.clip(FLAT_SHARE * bandwidth, FEWEST, most))


def white_spectrum(g: Pieces, spectrum_of: Callable[[int], Spectrum]) -> Spectrum:
    """Return ``spectrum_of(count)`` for a count that suits the function g."""
    count = USUAL
    while True:  # the count doubles up to MOST
        terms = min(4 * count, len(g.coefs)) if len(g.edges) == 2 else 4 * count
        limit = flat_count(Space(g.edges[[0, -1]], terms).project(g))
        spectrum = spectrum_of(min(count, limit))
        if count >= limit or not len(spectrum.gamma):
            return spectrum
        fitted = spectrum.factors(rules.noise_model(spectrum)[0]).sum()
        if fitted <= FITTED_SHARE * spectrum.count:
            return spectrum
        count *= 2
