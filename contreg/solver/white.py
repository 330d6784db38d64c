"""The level of a function's noise, which the statistical rules take to be white.

A function has no sample count. Its first Legendre coefficients stand in for samples: enough of
them to reach well past the modes that the solution uses, but none past the noise's bandwidth.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Array, norm
from ..functions.legendre import Space
from ..functions.piecewise import Pieces
from ..regularization.criteria import noise_model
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


def noise_per_mode(g: Pieces, spectrum_of: Callable[[Array], Spectrum]) -> float:
    """Estimate it from the `spectrum_of` as many of g's Legendre coefficients as suit it."""
    earlier, coefficients = 0.0, np.empty(0)
    for count in COUNTS:
        if FLAT_SHARE * len(coefficients) <= count:
            coefficients = Space(g.edges[[0, -1]], 3 * count).project(g)
        limit = flat_count(coefficients)
        spectrum = spectrum_of(coefficients[: min(count, limit)])
        mu, (deviation,) = noise_model(spectrum)
        # Kinks in the signal hide the noise's bandwidth, but past it the noise seems to vanish.
        if deviation < COLLAPSE * earlier:
            return earlier
        fitted = spectrum.factors(mu).sum() / max(spectrum.count, 1)
        if count >= limit or fitted <= AMPLE:
            break
        if fitted <= BARELY:
            earlier = float(deviation)
    return float(deviation)
