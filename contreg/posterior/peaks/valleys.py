"""Which maxima of x are peaks, and where the valleys between them lie, judged by the posterior.

A maximum is a peak if x is higher around it than around the valley on either side. Its probability
is the share of the draws for which that holds, as in the Bayesian form of SiZer (Erästö and
Holmström, J. Comput. Graph. Statist. 14, 2005). Of the least probable maximum and its doubtful
neighbours the lowest is dropped, and the rest are judged again, until all reach MIN_PROBABILITY. A
ripple has valleys in some draws and none in others, so it goes. A low peak stays if draws agree.

Curves are columns of means over even cells, and places are the numbers of cells.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..._arrays import Array
from .shapes import LEVEL

# A less probable maximum counts as a part of its neighbour. A lower limit lets through ripples
# of the default penalty, and a higher one merges more true peaks (benchmark `peaks`).
MIN_PROBABILITY = 0.92
# A plot shows a maximum that stands this share of the largest |x| above its valleys.
VISIBLE = 0.005
# Values below this share of a peak's height count as zero when its ends are sought.
NEGLIGIBLE = 1e-3


class Border(NamedTuple):
    """Where one peak ends, and the next begins."""

    place: int
    drawn: Array  # the place in each draw
    overlap: float  # the area that may belong to either side


def _around(sums: Array, place: Any, reach: int) -> Array:
    """Return the mean over the cells up to half of `reach` away, from their cumulative sums."""
    start = np.maximum(place - reach // 2, 0)
    end = np.minimum(place + reach // 2 + 1, len(sums) - 1)
    return (sums[end] - sums[start]) / (end - start)


@dataclass(frozen=True, eq=False)
class Landscape:
    x: Array
    draws: Array  # a column for each
    as_plotted: bool = False  # every maximum that a plot of x shows is a peak, however improbable

    @cached_property
    def sums(self) -> Array:
        """Each draw's sum over all cells before each edge."""
        sums = np.zeros((len(self.draws) + 1, self.draws.shape[1]))
        np.cumsum(self.draws, axis=0, out=sums[1:])
        return sums

    @cached_property
    def size(self) -> Array:
        """The size of the draws' mean, which has fewer ripples than x has; or that of x itself."""
        return np.abs(self.x if self.as_plotted else self.draws.mean(axis=1))

    @cached_property
    def size_sums(self) -> Array:
        return np.append(0, np.cumsum(self.size))

    @cached_property
    def maxima(self) -> dict[int, float]:
        """The inner maxima of |x|, each with its prominence as a share of the largest |x|."""
        sizes = np.round(np.abs(self.x) / (np.abs(self.x).max() or 1) / LEVEL) * LEVEL
        # A change of sign always parts two maxima, so the smaller cell beside it counts as zero.
        signs = np.sign(self.x) * (sizes > 0)
        crossings = np.flatnonzero(signs[1:] * signs[:-1] < 0)
        sizes[crossings + (sizes[crossings + 1] < sizes[crossings])] = 0
        places, found = scipy.signal.find_peaks(sizes, prominence=1e3 * LEVEL)
        return dict(zip(places.tolist(), found["prominences"].tolist(), strict=True))

    def valley(self, left: int, right: int) -> int:
        """Return the lowest place between two others; of a level stretch, the middle."""
        size = self.size[left : right + 1]
        lowest = np.flatnonzero(size <= size.min() + LEVEL * size.max())
        return left + int(lowest[len(lowest) // 2])

    def judged(self, left: int | None, top: int, right: int | None) -> tuple[float, float]:
        """Return a top's probability and its mean height, between two others or the ends."""
        sign, last = np.sign(self.x[top]), len(self.x) - 1
        valleys = self.valley(left or 0, top), self.valley(top, right or last)
        height = sign * _around(self.sums, top, min(top - valleys[0], valleys[1] - top))
        floor = LEVEL * np.abs(height)
        for valley, other in zip(valleys, (left, right), strict=True):
            reach = min(abs(valley - top), last if other is None else abs(valley - other))
            # The window goes where the mean is lowest, which keeps it off a steep flank.
            places = np.arange(max(valley - reach // 2, 0), min(valley + reach // 2, last) + 1)
            lowest = places[_around(self.size_sums, places, reach).argmin()]
            level = sign * _around(self.sums, lowest, reach)
            floor = np.maximum(floor, level + LEVEL * np.abs(level))
        return float(np.mean(height > floor)), float(height.mean())

    @cached_property
    def peaks(self) -> dict[int, float]:
        """The maxima that are peaks, in order, each with its probability."""
        tops: list[int | None] = [None, *self.maxima, None]
        judged = cache(self.judged)
        while len(tops) > 2:
            probabilities, heights = np.transpose(list(map(judged, tops, tops[1:], tops[2:])))
            may_go = probabilities < MIN_PROBABILITY
            if self.as_plotted:
                may_go &= [self.maxima[top] < VISIBLE for top in tops[1:-1]]  # type: ignore[index]
            worst = int(np.where(may_go, probabilities, np.inf).argmin())
            if not may_go.any():
                return dict(zip(tops[1:-1], probabilities.tolist(), strict=True))  # type: ignore[arg-type]
            # A doubtful valley puts both of its sides in doubt, and the lower one goes.
            near_worst = abs(np.arange(len(heights)) - worst) < 2
            doubtful = near_worst & may_go
            del tops[1 + int(np.where(doubtful, heights, np.inf).argmin())]
        return {}

    def borders(self) -> Iterator[Border]:
        """Yield the border before each peak, and after the last.

        Where peaks overlap, the place of the valley decides their areas more than noise does. So
        each draw has its own. Even then a flank may go on beneath its neighbour, at the height of
        the valley and as far as the nearer top. Without that `overlap`, the intervals of areas
        cover 7 points less (benchmark `peaks`).
        """
        for left, right in pairwise([0, *self.peaks, len(self.x) - 1]):
            tops = [place for place in (left, right) if place in self.peaks]
            place, size = self.valley(left, right), self.size[left : right + 1]
            if len(tops) == 2:
                # The mean settles ties, as where a draw is zero.
                drawn = np.abs(self.draws[left : right + 1]) + NEGLIGIBLE * size[:, None]
                overlap = abs(self.draws[place].mean()) * min(place - left, right - place)
                yield Border(place, left + drawn.argmin(axis=0), overlap)
                continue
            # An outer border takes in the peak's tail, but not a rise towards the interval's end.
            low = left + np.flatnonzero(size <= size.min() + NEGLIGIBLE * self.size[tops[0]])
            place = int(low[0] if right in tops else low[-1] + 1)
            yield Border(place, np.full(self.draws.shape[1], place), 0.0)
