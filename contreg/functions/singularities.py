"""Finding where a function is not smooth, by zooming in on its fourth differences."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Array
from .piecewise import place

# `sample(cells, u)` gives the values at points u, which has a column for each of those cells.
CellSampler = Callable[[Array, Array], Array]

# Each step keeps 4 of 32 spacings, so 20 steps narrow a cell by 1e18.
ZOOM_STEPS = 20
_GRID = np.linspace(-1, 1, 33)
# A step divides the fourth difference of a smooth function by 8⁴, and by at most about 8³ at a
# jump in the third derivative or a lower one.
SMOOTH_DECAY = 1600.0


class Singularities(NamedTuple):
    """The roughest place of each cell."""

    location: Array
    uncertainty: Array
    found: Array  # it is a true singularity, and not merely a steep stretch
    jump: Array  # the function itself is discontinuous or unbounded there
    end: Array  # −1 or 1 where the place is the cell's lower or upper end, else 0


def inset(lo: Array, hi: Array) -> tuple[Array, Array]:
    """Return points just inside the ends, beyond a jump that rounding has displaced."""
    width = hi - lo
    left = np.minimum(np.maximum(16 * EPS * np.abs(lo), 1e-18 * width), width / 4)
    right = np.minimum(np.maximum(16 * EPS * np.abs(hi), 1e-18 * width), width / 4)
    return lo + left, hi - right


def find(
    sample: CellSampler, lo: Array, hi: Array, noise: Array | float, zooms: int = ZOOM_STEPS
) -> Singularities:
    """Locate the strongest singularity of each cell; `noise` is the error of the values."""
    first, last = inset(lo, hi)
    left, right = first.copy(), last.copy()
    floor = np.broadcast_to(noise, lo.shape)
    location, uncertainty = (lo + hi) / 2, (hi - lo) / 2
    size, steps = np.zeros(len(lo)), np.zeros(len(lo), int)
    smooth, jump = np.zeros(len(lo), bool), np.zeros(len(lo), bool)
    cells = np.arange(len(lo))
    for _ in range(zooms):
        if not len(cells):
            break
        u = place(_GRID, left[cells], right[cells])
        u[-1] = right[cells]
        values = sample(cells, u)
        values = np.where(np.isfinite(values), values, 0)
        spacing, each = u[1] - u[0], np.arange(len(cells))
        ulp = EPS * np.maximum(np.abs(u[0]), np.abs(u[-1]))
        rises = values[1:] - values[:-1]
        fourth = np.abs(rises[3:] - rises[:-3] - 3 * (rises[2:-1] - rises[1:-2]))
        rises = np.abs(rises)
        window = fourth.argmax(axis=0)
        largest = fourth[window, each]
        # The points are rounded too, which the slope away from the singularity magnifies.
        slope = np.minimum(rises[0], rises[-1]) / np.maximum(spacing, ulp + 1e-300)
        level = 16 * (floor[cells] + EPS * np.abs(values).max(axis=0) + ulp * slope / 2)
        visible = largest > level
        decay = size[cells] / np.maximum(largest, level + 1e-300)
        smooth[cells] = decay > SMOOTH_DECAY
        every_float = visible & (spacing <= ulp / 2)
        centre = np.where(every_float, rises.argmax(axis=0) + 1, window + 2)
        seen = cells[visible]
        location[seen] = u[centre, each][visible]
        uncertainty[seen] = np.maximum(spacing, 2 * ulp)[visible]
        left[seen], right[seen] = u[window, each][visible], u[window + 4, each][visible]
        size[cells], jump[cells] = largest, visible
        steps[seen] += 1
        cells = cells[visible & ~smooth[cells] & ~every_float]
    # In the last steps, the rounding of the points can draw the window a few floats off an end.
    room = 24 * EPS * np.abs(location)
    at_lower = np.minimum(left, location) <= first + room
    end = np.where(at_lower, -1, np.maximum(right, location) >= last - room)
    found = ~smooth & (steps >= 2)
    return Singularities(location, uncertainty, found, found & jump, end)


def roundest(location: float, uncertainty: float) -> float:
    """Return the shortest decimal within the uncertainty: users put their kinks at 0.3."""
    if abs(location) <= uncertainty:
        return 0.0
    for digits in range(16):
        candidate = float(f"{location:.{digits}e}")
        if abs(candidate - location) <= uncertainty:
            return candidate
    return location


def blows_up(values: Array, scale: float) -> Array:
    """Say which columns grow without bound, given values at distances d, 4d, 16d and 64d."""
    sizes = np.abs(values)
    with np.errstate(invalid="ignore"):
        growth = sizes[:-1] - sizes[1:]
        steady = (growth[:-1] >= 0.97 * growth[1:]).all(axis=0) & (growth[-1] > 1e-9 * scale)
    return steady | np.isinf(sizes[0])
