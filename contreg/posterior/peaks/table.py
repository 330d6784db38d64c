"""The table of a solution's peaks, each with the errors of its position, width and area.

`valleys` decides which peaks there are, for a map with the help of `basins`, and
`shapes` measures them. Each quantity is measured in x and in every draw from the posterior,
and its error is the spread of the draws about x.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import ROUND_UP, Context, Decimal
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from ..._arrays import Array, norm
from ..._threads import on_one_thread
from ...data.estimate import Estimate, Listing
from ...data.frames import flattened, frame
from ...functions import piecewise
from ...functions.domain import Interval
from ...functions.fun import Fun
from ...tikhonov.draws import Draws
from ..statistics import Z95, Posterior, spread
from .basins import Basins
from .shapes import CELLS, measure
from .valleys import Landscape

# On a map, peaks are measured on this many cells along each axis.
MAP_CELLS = 160
# The draws of a peak are measured on cells of at most its width over this.
CELLS_PER_WIDTH = 32
# A width counts as measured if nine draws in ten are wider than a sharp line would appear, and x is
# wider by this factor (benchmark `peaks`).
RESOLVED_RATIO = 1.3


@dataclass(frozen=True)
class Peak:
    """A stretch of x from one valley or change of sign to the next.

    On a map it is a region, and `position`, `width` and `interval` are pairs, for the two axes. The
    first two are those of x integrated across the region, and `area` is the volume.

    Attributes
    ----------
    position
        The t at which |x| is largest. Ripples are smoothed away first, as they are for the width.
    width
        The full width at half height, in t, or in ln t on a `LogInterval`.
    area
        The integral of x over the `interval`, with its sign.
    share
        The size of that area, over the sum of those of all peaks and of what lies beside them.
    probability
        The share of the plausible solutions in which this is a separate peak.
    resolved
        False if a sharp line could look like this. The width is then only an upper limit.
    interval
        The t of the two valleys. `Solution.limits` takes it as it is.
    """

    COLUMNS: ClassVar = ("position", "width", "area", "share", "probability")
    position: Any
    width: Any
    area: Estimate
    share: Estimate
    probability: float
    resolved: bool
    interval: Any


# The columns of a curve's peak, when a table has one for each value and each error.
FIELDS = (*(n + end for n in Peak.COLUMNS[:4] for end in ("", "_error")), "probability", "resolved")


class PeakTable(Listing[Peak]):
    """The peaks in order of t. It prints as a table, with a key to its units."""

    variable: str  # that of widths and areas

    @classmethod
    def of(cls, peaks: Iterable[Peak], variable: str) -> PeakTable:
        table = cls(peaks)
        table.variable = variable
        return table

    def cell(self, row: Peak, name: str) -> str:
        if name == "probability":
            return f"{row.probability:.2f}"
        value = getattr(row, name)
        text = _upper_limit if name == "width" and not row.resolved else str
        return ", ".join(map(text, value)) if isinstance(value, tuple) else text(value)

    def to_frame(self) -> Any:
        """Return the table as a `pandas.DataFrame`, with a column for each value and each error."""
        rows = [flattened({n: v for n, v in vars(p).items() if n != "interval"}) for p in self]
        return frame(rows or {name: [] for name in FIELDS})

    def _remarks(self) -> list[str]:
        key = f"Positions are in t, widths at half height in {self.variable}, and areas in x times "
        key += f"{self.variable.replace(',', ' times')}."
        limit = "A width with < is only an upper limit, since a sharp line would look the same."
        return [key] if all(peak.resolved for peak in self) else [key, limit]


def _upper_limit(width: Estimate) -> str:
    limit = Decimal(width.value + Z95 * width.error)
    return f"< {float(Context(prec=2, rounding=ROUND_UP).plus(limit)):g}"


def _estimate(value: float, draws: Array, unit: float, bias: float = 0.0) -> Estimate:
    return Estimate(unit * value, unit * math.hypot(spread(draws - value), bias))


def _shape(
    domain: Interval, edges: Array, curve: Array, draws: Array, valley: float
) -> tuple[Estimate, Estimate, Array]:
    """Return a peak's position and width, and its widths in the draws. It starts at edges[0]."""
    cell = edges[1] - edges[0]
    place, width, bandwidth = (field[0] for field in measure(curve[:, None], valley, 1.0))
    merged = max(int(width / CELLS_PER_WIDTH), 1)  # cells, to save time
    firsts = np.arange(0, len(draws), merged)
    coarse = np.add.reduceat(draws, firsts) / np.diff(firsts, append=len(draws))[:, None]
    drawn = measure(coarse, valley, max(width / 8, 1) / merged, bandwidth / merged)
    places, widths = merged * drawn.position, merged * drawn.width
    t = float(domain.map.to_t(edges[0] + cell * place))
    # On a log axis the error is that of ln t, carried over to t, since the tails are long.
    position = Estimate(t, cell * spread(places - place) * domain.map.slope(t))
    return position, _estimate(width, widths, cell), cell * widths


def _area_and_share(areas: Array, drawn: Array, i: int, cell: float, bias: float) -> list[Estimate]:
    """Return the area and the share of the i-th of these parts, which together make up x."""
    total, drawn_total = (np.abs(a).sum(axis=0) + 1e-300 for a in (areas, drawn))
    share = _estimate(abs(areas[i]) / total, np.abs(drawn[i]) / drawn_total, 1, bias / total)
    return [_estimate(areas[i], drawn[i], cell, bias), share]


@on_one_thread
def peak_table(
    posterior: Posterior, resolution: Fun | None, prominence: float, as_plotted: bool = False
) -> PeakTable:
    """Return the peaks of a curve or of a map that are at least this prominent."""
    domain = posterior.x.domain
    if isinstance(posterior.x, Fun):
        peaks = find_peaks(posterior, resolution, prominence, as_plotted)
        return PeakTable.of(peaks, domain.map.variable)
    variables = (f"{axis.map.variable}{number}" for axis, number in zip(domain, "₁₂", strict=True))
    return PeakTable.of(_on_map(posterior, prominence), ", ".join(variables))


def _on_map(posterior: Posterior, prominence: float) -> list[Peak]:
    """No width counts as resolved, since the width of a sharp line is not known on a map."""
    domain = posterior.x.domain
    edges = [axis.map.to_u(axis.map.spread(MAP_CELLS + 1)) for axis in domain]
    middles, cell = [(e[1:] + e[:-1]) / 2 for e in edges], math.prod(e[1] - e[0] for e in edges)
    x = Draws.of(posterior.x).on_grid(middles)[..., 0]
    draws = np.concatenate([group.on_grid(middles) for group in posterior.groups], axis=-1)
    basins = Basins(x, draws)
    owners, probabilities = basins.peaks
    regions = {top: (owners == top).reshape(x.shape) for top in np.unique(owners).tolist()}
    areas = np.array([x[region].sum() for region in regions.values()])
    drawn = np.array([draws[region].sum(axis=0) for region in regions.values()])

    def along(k: int, own: Array) -> tuple[Estimate, Estimate, tuple[float, ...]]:
        """Return the position, width and interval on axis k. `own` is ±1 on the peak's region."""
        marginal, drawn_marginals = (own * x).sum(1 - k), (own[..., None] * draws).sum(1 - k)
        position, width, _ = _shape(domain[k], edges[k], marginal, drawn_marginals, 0.0)
        first, last = np.flatnonzero(own.any(1 - k))[[0, -1]]
        return position, width, tuple(domain[k].map.to_t(edges[k][[first, last + 1]]).tolist())

    peaks = []
    for i, (top, region) in enumerate(regions.items()):
        if top in probabilities and basins.prominence(top) >= prominence:
            own = np.sign(x.flat[top]) * region
            positions, widths, intervals = zip(*(along(k, own) for k in (0, 1)), strict=True)
            bias = math.hypot(basins.overlap(top), basins.ripples(top))
            area, share = _area_and_share(areas, drawn, i, cell, bias)
            peaks.append(Peak(positions, widths, area, share, probabilities[top], False, intervals))
    return peaks


def find_peaks(
    posterior: Posterior,
    resolution: Fun | None = None,
    prominence: float = 0.0,
    as_plotted: bool = False,
) -> list[Peak]:
    """Return the peaks of x that are at least this prominent."""
    domain, x = posterior.x.domain, posterior.x._pieces
    edges = np.linspace(x.edges[0], x.edges[-1], np.clip(2 * x.coefs.size, CELLS, 4 * CELLS) + 1)
    cell = edges[1] - edges[0]

    def means(f: Any) -> Array:
        return piecewise.cell_integrals(f, edges) / cell

    draws = np.hstack([means(g.spaces[0].pieces(g.coordinates)) for g in posterior.groups])
    land = Landscape(means(x), draws)
    if as_plotted and len((plotted := replace(land, as_plotted=True)).peaks) > len(land.peaks):
        land = plotted
    if not land.peaks:
        return []
    cuts, drawn_cuts, overlaps = map(np.array, zip(*land.borders(), strict=True))
    # The first and the last of these parts lie beside the peaks.
    parts = np.split(land.x, cuts)
    areas = np.array([part.sum() for part in parts])
    sums = np.take_along_axis(land.sums, drawn_cuts, axis=0)
    drawn_areas = np.diff(sums, axis=0, prepend=0, append=land.sums[-1:])
    # Besides its spread, an area has the overlap at both borders, and in older files a bias.
    unsmoothed = land.x if posterior.unsmoothed is None else means(posterior.unsmoothed._pieces)
    biases = np.array([part.sum() for part in np.split(unsmoothed - land.x, cuts)])
    biases[1:-1] = norm(np.array([biases[1:-1], overlaps[:-1], overlaps[1:]]), axis=0)

    peaks = []
    for i, (top, (start, end)) in enumerate(zip(land.peaks, pairwise(cuts), strict=True), 1):
        if max(p for place, p in land.maxima.items() if start <= place <= end) < prominence:
            continue
        sign = np.sign(land.x[top])
        curve = sign * land.x[start:end]
        valley = max(curve[0], curve[-1], 0)
        drawn = sign * draws[start:end]
        position, width, widths = _shape(domain, edges[start:], curve, drawn, valley)
        line = 0.0 if resolution is None else resolution(position.value)
        resolved = bool(width.value > RESOLVED_RATIO * line and np.quantile(widths, 0.1) > line)
        area, share = _area_and_share(areas, drawn_areas, i, cell, biases[i])
        interval = tuple(domain.map.to_t(edges[[start, end]]).tolist())
        peaks.append(Peak(position, width, area, share, land.peaks[top], resolved, interval))
    return peaks
