"""The peaks of a solution, each with the errors of its position, width and area.

The valleys of |x| cut the interval into stretches. Each quantity is measured in x and in every draw
from the posterior, between the same two cuts, and its error is their spread.

A fixed penalty adds two errors that all its draws share, so those are added apart. It *rings*: it
breaks a broad peak into ripples, and without bounds it puts side lobes beside a sharp one. And it
moves area from one peak to the next, which the solution with hardly any smoothing shows. The
constants for these were set on the columns "positions" and "areas" of the benchmark `fields`.
"""

from dataclasses import dataclass
from itertools import pairwise, product
from typing import ClassVar

import numpy as np
import scipy

from .._arrays import Array
from ..functions import piecewise
from ..functions.domain import to_t
from .estimate import Estimate, Listing
from .posterior import MAX_POINTS, Z95, Posterior

# Values within this share of the top are level with it, so a flat top has its middle as its place.
LEVEL = 1e-9
# A neighbour may be a ripple of a peak if the valley is above this share of the lower top,
SHALLOW_VALLEY = 0.2
# or if it is within twice their two widths, and has less than this share of the peak's area.
MINOR_AREA = 0.1
# A side lobe has less than this share of the peak's height (the first of a sinc has 0.22),
LOBE_HEIGHT = 0.35
# and its area is within this many standard errors of zero.
LOBE_ERRORS = 10.0


@dataclass(frozen=True)
class Peak:
    """A stretch of |x| from one valley or change of sign to the next.

    Attributes
    ----------
    position
        The t at which |x| is largest.
    width
        The full width at half height, in t, or in ln t on a `LogInterval`.
    area
        The integral of x over the peak, with its sign.
    share
        The size of that area, over the integral of |x| without any side lobes.
    """

    COLUMNS: ClassVar = ("position", "width", "area", "share")
    position: Estimate
    width: Estimate
    area: Estimate
    share: Estimate


def find_peaks(posterior: Posterior, prominence: float, rings: bool) -> Listing[Peak]:
    """Return the peaks of x. `rings` says that a fixed penalty made it."""
    domain, x = posterior.x.domain, posterior.x._pieces
    functions = [x, *(f._pieces for f in posterior.functions)]
    u = piecewise.subdivide(piecewise.split_evenly(x.edges, 8), 2 * np.ptp(x.edges) / MAX_POINTS)
    values = np.array([piecewise.evaluate(f, u) for f in functions])
    integrals = np.array([piecewise.evaluate(piecewise.antiderivative(f), u) for f in functions])
    cuts, tops = _stretches(values[0], prominence)
    areas = np.diff(integrals[:, cuts], axis=1)
    ripples, biases, lobes = np.zeros((3, len(cuts) - 1))
    if rings:
        ripples, lobes = _ripples(u, values[0], cuts, areas)
    if posterior.unsmoothed is not None:
        unsmoothed = piecewise.evaluate(
            piecewise.antiderivative(posterior.unsmoothed._pieces), u[cuts]
        )
        biases = np.diff(unsmoothed) - areas[0]
    totals, peaks = np.maximum(np.abs(areas) @ (1 - lobes), 1e-300), []
    for top in tops:
        i = int(np.searchsorted(cuts, top)) - 1
        if lobes[i]:
            continue
        part = slice(cuts[i], cuts[i + 1] + 1)
        places, widths = np.transpose(
            [_top(u[part], row) for row in np.sign(values[0, top]) * values[:, part]]
        )
        # On a log axis the error is that of ln t, carried over to t, since the tails are long.
        position = _estimate(places)
        t = float(to_t(domain, position.value))
        position = Estimate(t, position.error * (t if domain.log else 1))
        shared = np.array([biases[i], ripples[i]])
        area = _estimate(areas[:, i], *shared)
        share = _estimate(np.abs(areas[:, i]) / totals, *shared / totals[0])
        peaks.append(Peak(position, _estimate(widths), area, share))
    return Listing(peaks)


def _estimate(values: Array, bias: float = 0.0, ripples: float = 0.0) -> Estimate:
    """The error is set by the 95% interval, since a rare draw has its top somewhere else."""
    spread = np.quantile(np.abs(values[1:] - values[0]), 0.95) / Z95
    return Estimate(values[0], np.hypot(spread, bias) + ripples / Z95)


def _ripples(u: Array, x: Array, cuts: Array, areas: Array) -> tuple[Array, Array]:
    """Return each stretch's area of neighbours that may be parts of it, and which are side lobes.

    `areas` has a row for x, and one for each draw.
    """
    sizes, parts = np.abs(areas[0]), [slice(a, b + 1) for a, b in pairwise(cuts)]
    heights = [np.abs(x[part]).max() for part in parts]
    places, widths = np.transpose([_top(u[part], np.abs(x[part])) for part in parts])
    uncertain = sizes < LOBE_ERRORS * areas.std(axis=0)
    total, lobes = np.zeros(len(parts)), np.zeros(len(parts), bool)
    for i, way in product(range(len(parts)), (-1, 1)):
        ringing = True
        for j in range(i + way, -1 if way < 0 else len(parts), way):
            pair = [j, j - way]
            shallow = abs(x[cuts[max(pair)]]) > SHALLOW_VALLEY * min(heights[j], heights[j - way])
            near = np.ptp(places[pair]) < 2 * widths[pair].sum()
            fades = heights[j] < LOBE_HEIGHT * heights[i]
            ringing = ringing and near and fades and uncertain[j] and areas[0, pair].prod() < 0
            if ringing:  # later lobes cancel each other, so only the first counts
                lobes[j], total[i] = True, total[i] + sizes[j] * (j == i + way)
            elif shallow or (near and sizes[j] < MINOR_AREA * sizes[i] and not lobes[j - way]):
                total[i] += sizes[j]
            else:
                break
    return total, lobes


def _stretches(x: Array, prominence: float) -> tuple[Array, Array]:
    """Return the indices that part the peaks and what lies beside them, and those of the tops."""
    sizes = np.round(np.abs(x) / (np.abs(x).max() or 1) / LEVEL) * LEVEL
    signs = np.sign(x) * (sizes > 0)
    crossings = np.flatnonzero(signs[1:] * signs[:-1] < 0)
    sizes[crossings] = 0
    # A rise towards an end is no peak, but is not part of its neighbour either.
    rises = scipy.signal.find_peaks(np.pad(sizes, 1), prominence=max(prominence, 4 * LEVEL))[0] - 1
    tops = scipy.signal.find_peaks(sizes, prominence=max(prominence, 4 * LEVEL))[0]
    cuts = [0, len(x) - 1]
    for left, right in pairwise(np.union1d(rises, tops)):
        lowest = left + np.flatnonzero(sizes[left:right] == sizes[left:right].min())
        cuts.append(lowest[len(lowest) // 2])
    return np.unique(cuts), tops


def _top(u: Array, y: Array) -> tuple[float, float]:
    """Return the place of the largest value, and the width at half of it."""
    i = int(y.argmax())
    level = np.flatnonzero(y >= y[i] - LEVEL * abs(y[i]))
    place = (u[level[0]] + u[level[-1]]) / 2
    if len(level) == 1 and 0 < i < len(y) - 1:
        left, right = np.diff(y[i - 1 : i + 2]) / np.diff(u[i - 1 : i + 2])
        place = (u[i - 1] + u[i]) / 2 + (u[i + 1] - u[i - 1]) / 2 * left / (left - right)
    above = np.flatnonzero(y >= y[i] / 2)
    if y[i] <= 0:
        return place, 0.0
    first, last = above[[0, -1]]
    before, after = [max(first - 1, 0), first], [min(last + 1, len(y) - 1), last]
    start, end = (np.interp(y[i] / 2, y[flank], u[flank]) for flank in (before, after))
    return place, end - start
