"""Which maxima of a map are peaks, and which cells belong to each.

Every cell belongs to the *basin* of the maximum that steepest ascent of |x| reaches from it (the
watershed transform; Vincent and Soille, IEEE Trans. Pattern Anal. Mach. Intell. 13, 1991). The way
from a maximum over the highest pass to a neighbour is a curve, and `valleys` judges it as it does
in one dimension. A maximum that fails is merged with that neighbour, the least probable first.

x is an array of values at the middles of even cells, and the draws have one more axis.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np
import scipy

from ..._arrays import Array
from .shapes import LEVEL
from .valleys import MIN_PROBABILITY, NEGLIGIBLE, Landscape

# A hill below this share of a peak's height counts in the error of its volume. Without that, the
# intervals cover 89% under x ≥ 0, and half of the volumes without bounds (benchmark `maps`).
LOW_HILL = 0.4


@dataclass(frozen=True, eq=False)
class Basins:
    """Cells and maxima are known by their flat indices."""

    x: Array
    draws: Array

    @cached_property
    def _sizes(self) -> Array:
        return np.abs(self.x).ravel()

    @cached_property
    def _ascents(self) -> Array:
        """For each cell, its maximum. Where x is zero, that of the nearest cell where it is not."""
        numbers = np.pad(np.arange(self.x.size).reshape(self.x.shape), 1, "edge")
        rows, columns = self.x.shape
        shifts = product(range(3), repeat=2)
        beside = np.array([numbers[i : i + rows, j : j + columns].ravel() for i, j in shifts])
        signs, top = np.sign(self.x).ravel(), self._sizes.max()
        # A slight tilt gives a flat top a single maximum.
        heights = self._sizes + LEVEL * top * np.linspace(0, 1, self.x.size)
        steps = np.where(signs[beside] == signs, heights[beside], -1).argmax(axis=0)
        target = np.take_along_axis(beside, steps[None], axis=0)[0]
        for _ in range(self.x.size.bit_length()):  # each round doubles the length of the way
            target = target[target]
        empty = (self._sizes[target] < NEGLIGIBLE * top).reshape(self.x.shape)
        nearest = scipy.ndimage.distance_transform_edt(empty, None, False, True)
        return target.reshape(self.x.shape)[tuple(nearest)].ravel()

    @cached_property
    def neighbours(self) -> Array:
        """All pairs of cells that share a side, as two rows."""
        numbers = np.arange(self.x.size).reshape(self.x.shape)
        pairs = [numbers[1:], numbers[:-1]], [numbers[:, 1:], numbers[:, :-1]]
        return np.hstack([np.reshape(pair, (2, -1)) for pair in pairs])

    def _passes(self, owners: Array) -> dict[int, tuple[int, int]]:
        """Return for each maximum its highest pass, and the maximum beyond that."""
        near, far = np.hstack([self.neighbours, self.neighbours[::-1]])
        near, far = near[owners[near] != owners[far]], far[owners[near] != owners[far]]
        lower = np.where(self._sizes[near] < self._sizes[far], near, far)
        order = np.argsort(self._sizes[lower])  # so the highest comes last, and stays
        ways = zip(lower[order].tolist(), owners[far[order]].tolist(), strict=True)
        return dict(zip(owners[near[order]].tolist(), ways, strict=True))

    def _line(self, start: int, end: int) -> Array:
        ends = np.array(np.unravel_index([start, end], self.x.shape)).T
        cells = np.linspace(ends[0], ends[1], np.abs(ends[1] - ends[0]).max() + 1).round()
        return np.asarray(np.ravel_multi_index(tuple(cells.astype(int).T), self.x.shape))

    def _probability(self, top: int, saddle: int, other: int | None) -> float:
        """Judge the way down to the saddle and up to the other maximum, with its mirror image."""
        way = self._line(top, saddle)
        way = way if other is None else np.append(way, self._line(saddle, other)[1:])
        cells = np.append(way[::-1], way[1:])
        curve = Landscape(self.x.ravel()[cells], self.draws.reshape(self.x.size, -1)[cells])
        left, right = (None, None) if other is None else (0, len(cells) - 1)
        return curve.judged(left, len(way) - 1, right)[0]

    @cached_property
    def peaks(self) -> tuple[Array, dict[int, float]]:
        """The maximum that owns each cell, and the probability of each that is a peak."""
        if not self._sizes.max():
            return np.zeros(self.x.size, int), {}
        owners, probability = self._ascents, cache(self._probability)
        while passes := self._passes(owners):  # each round merges at least two basins
            found = {top: probability(top, *passes[top]) for top in sorted(passes)}
            if min(found.values()) >= MIN_PROBABILITY:
                break
            merged, changed = np.arange(self.x.size), set[int]()
            for top in sorted(found, key=found.__getitem__):
                other = passes[top][1]
                if found[top] < MIN_PROBABILITY and not changed & {top, other}:
                    lower, higher = sorted((top, other), key=self._sizes.__getitem__)
                    merged[lower], changed = higher, changed | {top, other}
            owners = merged[owners]
        else:
            top = int(owners[0])
            low = np.flatnonzero(self._sizes <= self._sizes.min() + NEGLIGIBLE * self._sizes[top])
            found = {top: self._probability(top, int(low[self.distances(top, low).argmin()]), None)}
        inner = np.pad(np.ones(np.subtract(self.x.shape, 2), bool), 1).ravel()
        return owners, {t: p for t, p in found.items() if inner[t] and p >= MIN_PROBABILITY}

    def distances(self, first: int | Array, second: Array) -> Array:
        """Return the distances between cells, in cells."""
        (i, j), (k, n) = (np.unravel_index(cells, self.x.shape) for cells in (first, second))
        return np.hypot(i - k, j - n)

    def overlap(self, top: int) -> float:
        """Return the volume that may lie on either side of a border; see `Landscape.borders`."""
        owners = self.peaks[0]
        first, second = self.neighbours[:, (owners[self.neighbours] == top).sum(axis=0) == 1]
        reach = np.minimum(*(self.distances(owners[cells], cells) for cells in (first, second)))
        halfway = self.distances(*owners[[first, second]]) / 2
        return float(self._sizes[first] @ np.minimum(reach, halfway))

    def ripples(self, top: int) -> float:
        """Return the volume of the low hills that are merged with a peak, or that ring around it.

        A merged hill may be noise. One of the other sign takes what the peak has too much.
        """
        (owners, tops), signs, cells = self.peaks, np.sign(self.x).ravel(), np.arange(self.x.size)
        alike = [other for other in tops if signs[other] == signs[top]]
        nearest = np.argmin([self.distances(other, cells) for other in alike], axis=0)
        ringing = (signs != signs[top]) & (nearest == alike.index(top))
        low = self._sizes[self._ascents] < LOW_HILL * self._sizes[top]
        return float(self._sizes[low & (ringing | (owners == top))].sum())

    def prominence(self, top: int) -> float:
        """Return how far a peak stands above its highest pass, as a share of the largest |x|."""
        saddle = self._passes(self.peaks[0]).get(top, [self._sizes.argmin()])[0]
        return float((self._sizes[top] - self._sizes[saddle]) / self._sizes.max())
