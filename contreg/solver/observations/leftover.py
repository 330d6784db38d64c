"""Whether what a basis cannot fit is only noise. Two coarse bases agree if both see nothing."""

import numpy as np

from ..._arrays import Array
from ...linear.spectrum import Spectrum

# The two estimates of the noise differ by chance by up to this many over √(their count).
CHANCE = 6.0
# Less than this share of the data is the basis's ordinary error, which refinement watches anyway.
SLIGHT = 1e-5


def leftover(spectrum: Spectrum, scatter: Array, beyond: float = 0.0, unseen: int = 0) -> Array:
    """Return the level of what is left over that of the `scatter`, or 0 where chance explains it.

    A part of norm `beyond`, in `unseen` directions, is out of any basis's reach.
    """
    count = spectrum.count - spectrum.modes - unseen
    if count < 1:
        return np.zeros(len(spectrum))
    left = np.sqrt(np.maximum(spectrum.outside**2 - beyond**2, 0))
    ratio = left / np.sqrt(count) / np.maximum(scatter, SLIGHT * spectrum.scale / np.sqrt(count))
    return np.where(ratio > 1 + CHANCE / np.sqrt(count), ratio, 0)
