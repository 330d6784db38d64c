"""Whether a solution that was found without bounds already obeys them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Array
from ..functions import chebyshev
from ..functions.legendre import Space
from ..functions.roots import turning_points
from ..functions.tensor import on_each

if TYPE_CHECKING:
    from .bases.basis import Trial

Bounds = tuple[float, float]

# Rounding may take a solution this far past a bound, relative to its size.
SLACK = 1e-13
# On a Chebyshev grid of 8n points, a polynomial of degree n strays from the middle of its range by
# at most 2% more than it does at the points (Ehlich and Zeller, 1964).
OVERSAMPLING, STRAY = 8, 0.02
# A grid for more coefficients than this would take too much memory.
MOST_COEFFICIENTS = 40_000


def _within(values: Array, bounds: Bounds, room: Array | float) -> Array:
    return (values.min(axis=0) >= bounds[0] - room) & (values.max(axis=0) <= bounds[1] + room)


def _on_grid(trial: Trial, oversampling: int) -> Array:
    def values(space: Space, columns: Array) -> Array:
        grid = chebyshev.to_values(space.pieces(columns).coefs, oversampling * space.n)
        return grid.reshape(-1, columns.shape[1])

    return on_each(values, trial.coordinates, trial.basis.spaces).reshape(-1, len(trial.rows))


def may_obey(trial: Trial, bounds: Bounds, slack: float) -> Array:
    """Check the bounds at some points only, which is cheap and rules out most curves."""
    values = _on_grid(trial, 1)
    return _within(values, bounds, slack * np.abs(values).max(axis=0))


def obeys(trial: Trial, bounds: Bounds) -> Array:
    """Say which curves are sure to obey the bounds at every t."""
    sure, (space, *others) = may_obey(trial, bounds, SLACK), trial.basis.spaces
    if others:
        if not sure.any() or trial.coordinates.size > MOST_COEFFICIENTS:
            return np.zeros_like(sure)
        values = _on_grid(trial, OVERSAMPLING)
        return _within(values, bounds, -STRAY * np.ptp(values))
    for curve in np.flatnonzero(sure).tolist():
        values = turning_points(space.pieces(trial.coordinates[:, curve]))[1]
        sure[curve] = _within(values, bounds, SLACK * np.abs(values).max())
    return sure
