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

FEWEST, COUNTS = 20, (64, 96, 144, 216, 324, 486)
# Band-limited noise fades out over the last part of its coefficients.
FLAT_SHARE = 0.6
# The noise shows amply, or barely, when the fit takes only this share of the coefficients.
AMPLE, BARELY = 0.5, 0.85
# More coefficients have run past the noise if they shrink its estimate to this share.
COLLAPSE = 0.5


def flat_count(coefficients: Array, most: int = COUNTS[-1]) -> int:
    """Return over how many of these Legendre coefficients any noise can be taken as flat."""
    sizes = np.abs(coefficients)
    bandwidth = np.flatnonzero(sizes >= 1e-13 * norm(sizes)).max(initial=0) + 1
    return int(np.clip(FLAT_SHARE * bandwidth, FEWEST, most))


def white_spectrum(g: Pieces, spectrum_of: Callable[[Array], Spectrum]) -> Spectrum:
    """Return `spectrum_of` as many of g's Legendre coefficients as suit it."""
    candidate, its_deviation = None, 0.0
    for count in COUNTS:
        coefficients = Space(g.edges[[0, -1]], 4 * int(count / FLAT_SHARE / 4 + 2)).project(g)
        limit = flat_count(coefficients)
        spectrum = spectrum_of(coefficients[: min(count, limit)])
        mu, (deviation,) = rules.noise_model(spectrum)
        # Kinks in the signal hide the noise's bandwidth, but past it the noise seems to vanish.
        if candidate is not None and deviation < COLLAPSE * its_deviation:
            return candidate
        fitted = spectrum.factors(mu).sum() / max(spectrum.count, 1)
        if count >= limit or fitted <= AMPLE:
            break
        if fitted <= BARELY:
            candidate, its_deviation = spectrum, deviation
    return spectrum
