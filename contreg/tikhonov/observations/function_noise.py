"""How a function's noise is estimated, although it has no count of samples.

Its first Legendre coefficients stand in for samples, and go to the estimator in
`matrix.white_noise`. There must be enough of them to reach well past the modes that the solution
uses, but none past the noise's bandwidth, where the noise would seem to vanish. So their number
grows until the fit leaves enough of them over. The constants were set on the column "A function" of
the benchmark `rules`.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..._arrays import Array, norm
from ...functions.legendre import Space
from ...functions.piecewise import Pieces
from ...functions.tensor import on_each
from ...matrix.spectrum import Spectrum
from ...matrix.tolerances import PRECISION

# The numbers of coefficients to try.
COUNTS = (64, 96, 144, 216, 324, 486)
# Fewer than this show no level at all.
MIN_COUNT = 20
# Band-limited noise is flat over this share of its coefficients, and then fades.
FLAT_SHARE = 0.6
# An estimate is kept to fall back on if its fit takes at most this share of the coefficients.
USABLE_SHARE = 0.85
# The data lack a term of the residual if theirs are below this share of it. Noise may have the
# second share of its norm in such terms, since the fit of a kinked kernel has a long tail.
ABSENT, FOREIGN_SHARE = 0.01, 0.3


def _flat_count(coefficients: Array, axis: int) -> int:
    """Return over how many Legendre coefficients along this axis any noise can be taken as flat."""
    sizes = norm(np.moveaxis(coefficients, axis, 0).reshape(coefficients.shape[axis], -1), axis=1)
    bandwidth = np.flatnonzero(sizes >= PRECISION * norm(sizes)).max(initial=0) + 1
    return int(np.clip(FLAT_SHARE * bandwidth, MIN_COUNT, COUNTS[-1]))


def sigma_of_function(
    spaces: Sequence[Space], coordinates: Array, spectrum_of: Callable[[Array], Spectrum]
) -> Array:
    """Return the noise in each mode, given the `spectrum_of` any leading block of coefficients."""
    fallback, coefficients = np.zeros(1), np.empty(0)
    for count in COUNTS:
        if FLAT_SHARE * len(coefficients) <= count:
            # In several dimensions, zeros beyond the degree would fill the memory.
            terms = [min(3 * count, s.size) if len(spaces) > 1 else 3 * count for s in spaces]
            wholes = [Space(s.edges[[0, -1]], n) for s, n in zip(spaces, terms, strict=True)]
            coefficients = on_each(Space.convert, coordinates, spaces, wholes)
        limits = [_flat_count(coefficients, axis) for axis in range(len(spaces))]
        block = np.zeros([min(count, limit) for limit in limits], coefficients.dtype)
        shared = tuple(map(slice, np.minimum(block.shape, coefficients.shape)))
        block[shared] = coefficients[shared]
        spectrum = spectrum_of(block)
        noise = spectrum.noise
        # Kinks in the signal hide the noise's bandwidth, but past it the estimate collapses.
        if noise.sigma < fallback / 2:
            return fallback
        fitted_share = spectrum.filter(noise.mu).sum() / max(spectrum.penalized_count, 1)
        if count >= max(limits) or fitted_share <= 1 / 2:
            break
        if fitted_share <= USABLE_SHARE:
            fallback = noise.sigma
    return noise.sigma


def could_be_noise(residual: Pieces, data: Pieces) -> bool:
    """Say whether a residual lies in Legendre terms that the data have.

    Noise is a part of the data, so it cannot have terms that they lack. Such terms come from the
    fit, which has smoothed a sharp feature of x away, and has taken exact data for noisy ones.
    """
    whole = Space(data.edges[[0, -1]], COUNTS[2])
    left, given = np.abs(whole.project(residual)), np.abs(whole.project(data))
    beyond = np.maximum.accumulate(given[::-1])[::-1]  # the largest term from each degree on
    return bool(norm(left[beyond < ABSENT * left]) <= FOREIGN_SHARE * norm(left))
