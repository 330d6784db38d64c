"""The level of a function's noise, which the statistical rules take to be white.

A function has no sample count. Its first Legendre coefficients stand in for samples: enough of
them to reach well past the modes that the solution uses, but none past the noise's bandwidth.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..._arrays import Array, norm
from ...functions.legendre import Space
from ...functions.tensor import on_each
from ...linear.spectrum import Spectrum

# The counts to try, and the least that shows a level at all.
FEWEST, COUNTS = 20, (64, 96, 144, 216, 324, 486)
# Band-limited noise fades out over the last part of its coefficients.
FLAT_SHARE = 0.6
# The noise shows amply, or barely, when the fit takes only this share of the coefficients.
AMPLE, BARELY = 0.5, 0.85
# More coefficients have run past the noise if they shrink its estimate to this share.
COLLAPSE = 0.5
# Coefficients below this share of the function's norm are past its bandwidth.
ROUNDING = 1e-13


def _flat_count(coefficients: Array, axis: int) -> int:
    """Return over how many Legendre coefficients along this axis any noise can be taken as flat."""
    sizes = norm(np.moveaxis(coefficients, axis, 0).reshape(coefficients.shape[axis], -1), axis=1)
    bandwidth = np.flatnonzero(sizes >= ROUNDING * norm(sizes)).max(initial=0) + 1
    return int(np.clip(FLAT_SHARE * bandwidth, FEWEST, COUNTS[-1]))


def noise_per_mode(
    spaces: Sequence[Space], coordinates: Array, spectrum_of: Callable[[Array], Spectrum]
) -> float:
    """Estimate it from the `spectrum_of` as many of a function's coefficients as suit it."""
    earlier, coefficients = 0.0, np.empty(0)
    for count in COUNTS:
        if FLAT_SHARE * len(coefficients) <= count:
            wholes = [Space(space.edges[[0, -1]], 3 * count) for space in spaces]
            if len(spaces) > 1:  # zeros beyond the degree would fill the memory
                wholes = [
                    Space(w.edges, min(w.n, s.size)) for w, s in zip(wholes, spaces, strict=True)
                ]
            coefficients = on_each(Space.convert, coordinates, spaces, wholes)
        limits = [_flat_count(coefficients, axis) for axis in range(len(spaces))]
        window = np.zeros([min(count, limit) for limit in limits], coefficients.dtype)
        shared = tuple(map(slice, np.minimum(window.shape, coefficients.shape)))
        window[shared] = coefficients[shared]
        spectrum = spectrum_of(window)
        mu, (deviation,), *_ = spectrum.noise_model
        # Kinks in the signal hide the noise's bandwidth, but past it the noise seems to vanish.
        if deviation < COLLAPSE * earlier:
            return earlier
        fitted = spectrum.factors(mu).sum() / max(spectrum.count, 1)
        if count >= max(limits) or fitted <= AMPLE:
            break
        if fitted <= BARELY:
            earlier = float(deviation)
    return float(deviation)
