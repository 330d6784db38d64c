"""The minimum of a criterion over λ: a search of a grid, then parabolic interpolation in ln λ.

SciPy's scalar minimisers take one curve at a time. These take thousands in each array operation.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Array

# The grid's spacing in ln λ: five points a decade, over which a filter factor changes little.
GRID_STEP = np.log(10) / 5
# The spacings of successive parabolas. The last one gives λ to about six digits.
PARABOLA_STEPS = (GRID_STEP, 0.05, 0.002)
# Values of a criterion that differ by less than this are equal but for rounding.
TIE = 1e-11

Criterion = Callable[[Array], Array]


def refine_minimum(criterion: Criterion, grid: Array, index: Array) -> Array:
    """Return each curve's local minimiser near ``grid[index]``."""
    log_lam = np.log(grid[index])
    for h in PARABOLA_STEPS:
        low, middle, high = criterion(np.exp(log_lam[:, None] + [-h, 0, h])).T
        curvature = low - 2 * middle + high
        step = h * (low - high) / (2 * np.where(curvature > 0, curvature, np.inf))
        longest = min(4 * h, GRID_STEP)
        log_lam += np.clip(step, -longest, longest)
    return np.exp(log_lam)


def minimise(criterion: Criterion, grid: Array) -> tuple[Array, Array]:
    """Return the best λ, ∞ included, and whether it lies at the lower end of the falling grid."""
    values = criterion(np.concatenate([[np.inf], grid]))
    # Of minima that differ only by rounding, take the smoothest.
    index = (values <= values.min(axis=1, keepdims=True) + TIE).argmax(axis=1)
    lam = refine_minimum(criterion, grid, np.maximum(index - 1, 0))
    at_end = index == len(grid)
    return np.where(index <= 1, np.inf, np.where(at_end, grid[-1], lam)), at_end
