"""The minimum of a criterion over λ, for many curves at once."""

from collections.abc import Callable

import numpy as np

from .._arrays import Array

# Steps in ln λ for the parabolas. The first is the spacing of a spectrum's grid.
STEPS = (0.46, 0.05, 0.002)
# Criteria that differ by less than this are equal but for rounding.
TIE = 1e-11

Criterion = Callable[[Array], Array]


def polish(criterion: Criterion, grid: Array, index: Array) -> Array:
    """Refine minima on the grid by parabolas through ever closer points."""
    log_lam = np.log(grid[index])
    for h in STEPS:
        low, middle, high = criterion(np.exp(log_lam[:, None] + [-h, 0, h])).T
        bend = low - 2 * middle + high
        step = h * (low - high) / (2 * np.where(bend > 0, bend, np.inf))
        log_lam += np.clip(step, -min(4 * h, STEPS[0]), min(4 * h, STEPS[0]))
    return np.exp(log_lam)


def minimise(criterion: Criterion, grid: Array) -> tuple[Array, Array]:
    """Return the best λ, ∞ included, and whether it lies at the lower edge of the grid."""
    values = criterion(np.concatenate([[np.inf], grid]))
    # Of minima that differ only by rounding, take the smoothest.
    index = (values <= values.min(axis=1, keepdims=True) + TIE).argmax(axis=1)
    lam = polish(criterion, grid, np.maximum(index - 1, 0))
    edge = index == len(grid)
    return np.where(index <= 1, np.inf, np.where(edge, grid[-1], lam)), edge
