"""What samples show of their noise before any model is fitted."""

from collections.abc import Callable

import numpy as np

from .._arrays import Array

# Fourth differences shrink a wave of five samples a period to a fifth, and white noise not at all.
STENCIL = np.array([1.0, -4.0, 6.0, -4.0, 1.0])
# The median of |z| for a standard normal z.
MEDIAN_SIZE = 0.6745
# Rows are copies, not true repeats, if this share of the repeated ones is listed equally often.
COPIED_SHARE = 0.9
# Points this close, relative to their range, are the same but for rounding.
SAME_POINT = 1e-12
# The number of values read to see whether any come twice, without sorting millions.
FIRST_LOOK = 2**18


def scatter(s: Array, values: Array, sigma: Array | None) -> Array:
    """Return each row's noise in units of σ, from the differences of neighbours along it.

    A median ignores narrow lines and outliers. With too few samples it is infinite.
    """
    if len(s) < 2 * len(STENCIL):
        return np.full(len(values), np.inf)
    order = np.argsort(s, kind="stable")
    rough = np.diff(values[:, order], len(STENCIL) - 1, axis=1)
    variance = np.ones(len(s)) if sigma is None else sigma[order] ** 2
    rough = rough / np.sqrt(np.convolve(variance, STENCIL**2, "valid"))
    # The real and the imaginary part need not be equally noisy.
    sizes = np.abs([rough.real, rough.imag] if rough.dtype.kind == "c" else rough[None])
    # Rounded values may be equal more than half of the time; then the mean has to serve.
    typical = np.median(sizes, axis=2) / MEDIAN_SIZE
    levels = np.where(typical > 0, typical, sizes.mean(axis=2))
    return np.hypot.reduce(levels) / np.sqrt(len(levels))


def copies(points: Callable[[], Array], values: Array) -> int:
    """Return how many samples merely repeat another, with the same point and the same values."""
    if not len(values):
        return 0
    first = values[0].real if values.shape[1] <= FIRST_LOOK else points()
    if (first[1:] > first[:-1]).all():  # then no sorted copy is needed
        return 0
    first = np.sort(first)
    if np.count_nonzero(first[1:] == first[:-1]) < max(2, len(first) // 20):
        return 0
    s = points()
    order = np.argsort(s)
    place = np.empty(len(s), int)
    place[order] = np.cumsum(np.diff(s[order], prepend=-np.inf) > SAME_POINT * np.ptp(s))
    repeated = np.bincount(place)[place] > 1
    if not repeated.any():
        return 0
    rows = np.column_stack([place, values[:8].real.T, values[:8].imag.T])[repeated]
    times = np.unique(rows, axis=0, return_counts=True)[1]
    usual = np.bincount(times, times)
    copied = usual.argmax() > 1 and usual.max() >= COPIED_SHARE * len(rows)
    return len(rows) - len(times) if copied else 0
