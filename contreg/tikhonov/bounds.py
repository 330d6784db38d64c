"""Whether a solution that was found without bounds already obeys them.

If so it is the minimiser under the bounds too, and needs no splines.
"""

from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from ..functions import chebyshev
from ..functions.legendre import Space
from ..functions.roots import turning_points
from ..functions.tensor import on_each
from ..matrix.tolerances import PRECISION
from ..operators.sampled import KEPT_ENTRIES

Bounds = tuple[float, float]

UNBOUNDED = (-np.inf, np.inf)
# The bounds x ≥ 0 and x ≤ 0.
ONE_SIGN = ((0.0, np.inf), (-np.inf, 0.0))
# On a Chebyshev grid of kn points, a polynomial of degree n strays from the middle of its range by
# at most 1/cos(π/2k) times as much as it does at the points (Ehlich and Zeller, Math. Z. 86, 1964).
OVERSAMPLING = 8


def _within(values: Array, bounds: Bounds, room: Array | float) -> Array:
    return (values.min(axis=0) >= bounds[0] - room) & (values.max(axis=0) <= bounds[1] + room)


def _on_grid(spaces: Sequence[Space], coordinates: Array, oversampling: int) -> Array:
    def values(space: Space, columns: Array) -> Array:
        grid = chebyshev.to_values(space.pieces(columns).coefs, oversampling * space.n)
        return grid.reshape(-1, columns.shape[1])

    return on_each(values, coordinates, spaces).reshape(-1, coordinates.shape[-1])


def may_obey(spaces: Sequence[Space], coordinates: Array, bounds: Bounds, slack: float) -> Array:
    """Check the bounds at some points only, which is cheap and rules out most curves."""
    values = _on_grid(spaces, coordinates, 1)
    return _within(values, bounds, slack * np.abs(values).max(axis=0))


def obeys(spaces: Sequence[Space], coordinates: Array, bounds: Bounds) -> Array:
    """Say which curves, along the last axis of `coordinates`, obey the bounds at every t."""
    sure = may_obey(spaces, coordinates, bounds, PRECISION)
    if len(spaces) > 1:
        if not sure.any() or coordinates.size * OVERSAMPLING**2 > KEPT_ENTRIES:
            return np.zeros_like(sure)
        values = _on_grid(spaces, coordinates, OVERSAMPLING)
        stray = np.cos(np.pi / (2 * OVERSAMPLING)) ** -len(spaces) - 1
        return _within(values, bounds, -stray * np.ptp(values) / 2)
    for curve in np.flatnonzero(sure).tolist():
        values = turning_points(spaces[0].pieces(coordinates[:, curve]))[1]
        sure[curve] = _within(values, bounds, PRECISION * np.abs(values).max())
    return sure
