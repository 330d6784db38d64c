"""The largest value of a polynomial in several variables, on each box between its edges.

Every local maximum on a grid finer than the degree is a candidate. A compass search moves all of
them uphill together, which ranks them, and a quasi-Newton method finishes the best. Boxes that
cannot exceed the best so far are passed over.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import product

import numpy as np
import scipy

from .._arrays import EPS, Array
from .legendre import Space
from .tensor import on_each, values_at

# The grid has so many points for each coefficient along an axis, by dimension.
OVERSAMPLING = {2: 3, 3: 2}
# So many of its highest local maxima climb, by steps that are halved so many times.
MAX_CANDIDATES, HALVINGS = 256, 12
# The limit on quasi-Newton steps, of which about ten are needed.
MAX_STEPS = 200


def maximum(spaces: Sequence[Space], coordinates: Array) -> tuple[float, Array]:
    """Return the largest value and its place. At a jump, it is that of the higher side."""
    boxes = coordinates.reshape([size for space in spaces for size in (space.panels, space.n)])
    ceilings = _ceilings(spaces, boxes)
    room, best = 16 * EPS * np.abs(ceilings).max(), (-np.inf, np.empty(0))
    for index in np.argsort(-ceilings, axis=None):
        if ceilings.flat[index] <= best[0] + room:
            break
        panels = np.unravel_index(index, ceilings.shape)
        box = [
            Space(space.edges[i : i + 2], space.n) for space, i in zip(spaces, panels, strict=True)
        ]
        block = boxes[tuple(part for i in panels for part in (i, slice(None)))]
        best = max(best, _in_box(box, block), key=lambda found: found[0])
    return best


def _ceilings(spaces: Sequence[Space], boxes: Array) -> Array:
    """Return for each box a value that is not exceeded: its mean, plus the other terms' heights."""
    heights = (np.sqrt((np.arange(space.n) + 0.5) / space.halves[:, None]) for space in spaces)
    terms = boxes * reduce(np.multiply.outer, heights)
    means = terms[(slice(None), 0) * len(spaces)]
    return means - np.abs(means) + np.abs(terms).sum(axis=tuple(range(1, terms.ndim, 2)))


def _in_box(spaces: list[Space], coordinates: Array) -> tuple[float, Array]:
    low, high = np.transpose([space.edges for space in spaces])
    bases = [space.basis_at for space in spaces]

    def place(angles: Array) -> Array:
        """In these angles a polynomial oscillates evenly, and no step can leave the box."""
        return low + (high - low) * np.sin(angles) ** 2

    def height(angles: Array) -> Array:
        u = place(angles).reshape(-1, len(spaces)).T
        return values_at(bases, coordinates, list(u)).reshape(angles.shape[:-1])

    counts = np.array([OVERSAMPLING[len(spaces)] * space.n for space in spaces])
    step = np.pi / 2 / counts
    axes = [place(step * np.arange(n + 1)[:, None])[:, i] for i, n in enumerate(counts)]
    grid = on_each(Space.values, coordinates, spaces, axes)
    tops = (grid == scipy.ndimage.maximum_filter(grid, 3)) & (grid >= grid.max() - np.ptp(grid) / 2)
    angles = step * np.argwhere(tops)[np.argsort(-grid[tops])[:MAX_CANDIDATES]]
    compass = np.array(list(product((0, -1, 1), repeat=len(spaces))))
    for halvings in range(1, HALVINGS + 1):
        trials = angles[:, None] + compass * step / 2**halvings
        angles = trials[np.arange(len(angles)), height(trials).argmax(axis=1)]
    start, scale = angles[height(angles).argmax()], np.ptp(grid) or 1.0
    options = {"gtol": 1e-9, "maxiter": MAX_STEPS}
    best = scipy.optimize.minimize(
        lambda a: -height(a) / scale, start, jac="3-point", options=options
    ).x
    return float(height(best)), place(best)
