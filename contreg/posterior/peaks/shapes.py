"""The position and the width of one peak, in many curves at once.

Each curve is a column of means over even cells, and lengths are counted in cells. A curve may be
rough, or broken into ripples, and its highest point then says little about where the peak is. So it
is first smoothed by the narrowest Gaussian that leaves it one maximum, the *critical bandwidth* of
Silverman (J. R. Statist. Soc. B 43, 1981). A curve that has only one is left as it is.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..._arrays import Array

# A curve is measured on this many cells, or if it is very detailed, on up to four times as many.
CELLS = 4096
# Values within this share of the top are level with it, so a flat top has its middle as its place.
LEVEL = 1e-9
# Other maxima count only above this share of the peak's height over its valleys,
FOOT = 0.25
# and only if together they rise by this share of the rest.
RIPPLE = 0.02
# A spike is not the peak unless this share of the area lies above its foot. A Gaussian has 0.57.
MIN_AREA = 0.1
# The bandwidths grow by this factor. Beyond a quarter of the cells, any curve is accepted.
BANDWIDTH_STEP = 1.4


class Shapes(NamedTuple):
    """Each field has an entry for each curve. Positions count from the first cell's lower edge."""

    position: Array
    width: Array
    bandwidth: Array


def measure(curves: Array, valley: float, first: float, least: float = 0.0) -> Shapes:
    """Try the bandwidth `least`, and then `first` and larger ones. `valley` is the peak's base."""
    cells, count = curves.shape
    length = scipy.fft.next_fast_len(2 * cells, real=True)
    spectra, frequencies = scipy.fft.rfft(curves.T, length), 2 * np.pi * scipy.fft.rfftfreq(length)
    found, pending, bandwidth = np.empty((3, count)), np.arange(count), least
    while len(pending):
        smooth = curves[:, pending]
        if bandwidth:
            gains = np.exp(-((bandwidth * frequencies) ** 2) / 2)
            smooth = scipy.fft.irfft(spectra[pending] * gains, length)[:, :cells].T
        done = _has_one_maximum(smooth, valley) | (bandwidth > cells / 4)
        smooth, columns = smooth[:, done], pending[done]
        found[:2, columns] = _positions(smooth), half_height_widths(smooth)
        found[2, columns] = bandwidth
        pending, bandwidth = pending[~done], max(first, BANDWIDTH_STEP * bandwidth)
    return Shapes(*found)


def _has_one_maximum(curves: Array, valley: float) -> Array:
    """Such a curve rises once from the foot to the top, and falls once."""
    heights = np.pad(np.maximum(curves - valley, 0), [(1, 0), (0, 0)])
    above = np.maximum(heights - FOOT * heights.max(axis=0), 0)
    once = np.maximum(np.diff(above, axis=0), 0).sum(axis=0) <= (1 + RIPPLE) * above.max(axis=0)
    return once & (above.sum(axis=0) >= MIN_AREA * heights.sum(axis=0))


def _first_and_last(mask: Array) -> tuple[Array, Array]:
    return mask.argmax(axis=0), len(mask) - 1 - mask[::-1].argmax(axis=0)


def _at(curves: Array, rows: Array) -> Array:
    return curves[rows.clip(0, len(curves) - 1), np.arange(curves.shape[1])]


def _positions(curves: Array) -> Array:
    """Return the top of the parabola through the highest three cells, or a flat top's middle."""
    top = curves.max(axis=0)
    first, last = _first_and_last(curves >= top - LEVEL * np.abs(top))
    rise, fall = top - _at(curves, first - 1), top - _at(curves, last + 1)
    return (first + last + 1 + (first == last) * (rise - fall) / (rise + fall + 1e-300)) / 2


def half_height_widths(curves: Array) -> Array:
    """Return the distance between the outermost points at half of the largest value."""
    half = np.maximum(curves.max(axis=0), 0) / 2
    first, last = _first_and_last(curves >= half)
    widths = (last - first).astype(float)
    for inner, outer in ((first, first - 1), (last, last + 1)):
        drop = _at(curves, inner) - _at(curves, outer)
        widths += np.divide(_at(curves, inner) - half, drop, out=0.5 + 0 * drop, where=drop > 0)
    return widths * (half > 0)
