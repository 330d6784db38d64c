"""The moments of a piecewise polynomial r over a window that slides, at any points.

    Mₙ(c) = ∫ r(y) ((c − y)/h)ⁿ dy   over c − h ≤ y ≤ c + h

The axis is cut into boxes as wide as the window, so that a window covers the end of one box and the
start of the next. Moments about the middle of each box are summed once, along the whole axis. A
difference of two such sums gives each part of a window, and the binomial theorem moves it to c.
The work grows as the number of windows plus the number of pieces, however they are spaced.

Moving a moment multiplies its rounding error by up to 3ⁿ. That does no harm in the integral of r
against a series whose terms fall faster, as those of a function resolved on the window do.
"""

import numpy as np

from .._arrays import Array
from ..functions.chebyshev import clenshaw
from ..functions.legendre import gauss
from ..functions.piecewise import Pieces


def window_moments(r: Pieces, centres: Array, half: float, count: int) -> Array:
    """Return M₀ to M_(count − 1), with a column for each centre. r is zero beyond its edges."""
    width = 2 * half
    starts, stops = centres - half, centres + half
    borders = np.clip(width * np.ceil(starts / width), starts, stops)
    limits = np.clip([starts, borders, stops], r.edges[0], r.edges[-1])

    # No segment between two cuts crosses an edge of r, a border, or the end of a window.
    covered = r.edges[(limits.min() < r.edges) & (r.edges < limits.max())]
    cuts = np.union1d(limits, covered)
    sums = np.zeros((count, len(cuts)), r.coefs.dtype)
    np.cumsum(_segment_moments(r, cuts, half, count), axis=1, out=sums[:, 1:])

    at_start, at_border, at_stop = (sums.take(np.searchsorted(cuts, y), axis=1) for y in limits)
    offsets = np.clip((centres - borders) / half, -1, 1)
    return _moved(at_border - at_start, offsets + 1) + _moved(at_stop - at_border, offsets - 1)


def _segment_moments(r: Pieces, cuts: Array, half: float, count: int) -> Array:
    """Return the moments of each segment about the middle of its box, by Gauss's rule."""
    nodes, weights, _ = gauss((count + len(r.coefs)) // 2)
    middles, radii = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / 2
    y = middles + radii * nodes[:, None]

    piece = np.searchsorted(r.edges, cuts[:-1], side="right") - 1
    within_piece = (y - r.edges[piece]) / r.halves[piece] - 1
    integrand = radii * clenshaw(r.coefs[:, None, piece], within_piece)

    # A segment that lies in no window may span several boxes. The clip keeps its moments small.
    box_middles = 2 * half * np.floor(middles / (2 * half)) + half
    distances = np.clip((box_middles - y) / half, -1, 1)
    moments = np.empty((count, len(middles)), integrand.dtype)
    for n in range(count):
        moments[n] = weights @ integrand
        integrand *= distances
    return moments


def _moved(moments: Array, offsets: Array) -> Array:
    """Turn the moments of z into those of z + offset, in place, by Pascal's triangle."""
    for n in range(1, len(moments)):
        moments[n:] += offsets * moments[n - 1 : -1]
    return moments
