"""Functions on an infinite interval, as polynomials on pieces that grow tenfold.

A *survey* samples the function at distances from 1/FAR to FAR of each finite end, each declared
breakpoint and zero. It shows where the function lies, on what scale it varies, and where its tails
end. Each decade is then fitted on its own. Its error is kept below rounding level both in height
and in area, so that integrals are right although a tail's pieces are very long.

Beyond its tails, a function is one constant piece that reaches to FAR. If that is zero, the
function keeps only the *cut* in its place (see `InfiniteMap`).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .._arrays import EPS, Array, frozen
from ..errors import ResolutionError, ResolutionWarning, warn
from . import piecewise
from .construct import PROBES, Construction, construct
from .domain import Interval, cut_at, ends_of, uncut, without_breakpoints
from .maps import FAR
from .piecewise import Pieces
from .roots import roots as finite_roots
from .sampling import Sampler

# A survey has a point in each decade for every so many probes of a fit, which makes 256. That is
# for distances within this many decades of 1; the others get an eighth as many.
PROBES_PER_POINT, USUAL_DECADES = 4, 10
# Where a survey finds a constant, one that is this many times as dense checks it.
SECOND_LOOK = 64
# More edges than this are not the user's breakpoints but another function's pieces.
MAX_ANCHORS = 6
# A function has a limit if it changes by less than this share of its size over the last survey.
SETTLED = 1e-4
# A decade that needs more pieces holds over ten thousand oscillations.
MAX_PIECES = 1024
# If the last decade before FAR holds these shares of an integral, it is inexact, or it diverges.
INEXACT, DIVERGENT = 1e-12, 1e-6
# If a dropped tail may hold these shares of a weighted integral, that is a warning, or an error.
MAGNIFIED = 1e-9, 1e-3


@cache
def _distances(density: int) -> Array:
    decades = round(np.log10(FAR))
    usual = np.linspace(-USUAL_DECADES, USUAL_DECADES, 2 * USUAL_DECADES * density + 1)
    all_ = np.linspace(-decades, decades, 2 * decades * max(density // 8, 2) + 1)
    return frozen(10.0 ** np.concatenate([all_[all_ < usual[0]], usual, all_[all_ > usual[-1]]]))


def _anchors(edges: Array) -> Array:
    """Return the points from which distances are measured."""
    points = np.union1d(edges if len(edges) <= MAX_ANCHORS else edges[[0, -1]], [0.0])
    return points[(points >= edges[0]) & (points <= edges[-1]) & (np.abs(points) < FAR)]


def _rays(anchors: Array, ends: Array) -> list[tuple[float, float]]:
    """Return each anchor twice, with the point on either side up to which it is the nearest."""
    borders = np.concatenate([ends[:1], (anchors[1:] + anchors[:-1]) / 2, ends[-1:]])
    return [*zip(anchors, borders[:-1], strict=True), *zip(anchors, borders[1:], strict=True)]


def survey_points(edges: Array, density: int) -> Array:
    """Return points from the first edge to the last, with some in every cell between edges."""
    d, anchors = _distances(density), _anchors(edges)
    rays = [
        anchor
        + np.sign(border - anchor) * d[(d > 1e-12 * abs(anchor)) & (d < abs(border - anchor))]
        for anchor, border in _rays(anchors, edges)
    ]
    within: Any = piecewise.split_evenly(edges[np.abs(edges) < FAR], 8) if len(edges) > 2 else []
    return np.unique(np.concatenate([*rays, anchors, edges, within]))


@dataclass(frozen=True, eq=False)
class Survey:
    """A function's values at rising points t, as far out as they are finite."""

    t: Array
    values: Array
    ends: Array
    anchors: Array
    tol: float  # what is smaller, relative to the function, is negligible

    @classmethod
    def of(cls, sample: Sampler, edges: Array, density: int, tol: float, extra: Any = ()) -> Survey:
        t = np.union1d(survey_points(edges, density), np.clip(extra, edges[0], edges[-1]))
        values = sample(t)
        # Formulas such as exp(t)/(1 + exp(t)) overflow far out. Other faults show in the fit.
        usable = np.isfinite(values)
        t, values = (t[usable], values[usable]) if usable.sum() > 1 else (t, np.zeros(len(t)))
        return cls(t, values, edges[[0, -1]], _anchors(edges), tol or EPS / 8)

    @cached_property
    def widths(self) -> Array:
        return np.gradient(self.t)

    @cached_property
    def top(self) -> float:
        return float(np.abs(self.values).max())

    @cached_property
    def bulk(self) -> float:
        """The area where the function is near its top. Unlike the whole area, it is finite."""
        return self.top * float(self.widths[np.abs(self.values) >= self.top / 2].sum())

    @property
    def infinite_ends(self) -> list[int]:
        return [end for end in (0, -1) if abs(self.ends[end]) == FAR]

    def _outermost(self, end: int, factor: float) -> Array:
        """Say which points lie within this factor of the last one towards an end."""
        return np.abs(self.t - self.t[end]) <= abs(self.t[end]) * (1 - 1 / factor)

    def settles(self, end: int) -> bool:
        changes = self.values[self._outermost(end, 4)] - self.values[end]
        reached = self.t[-1] > self.anchors[-1] if end else self.t[0] < self.anchors[0]
        return bool(reached and np.abs(changes).max() <= SETTLED * self.top)

    def last_share(self, end: int) -> float:
        """Return the share of the area that lies in the last decade towards an end."""
        areas = np.abs(self.values) / (self.top or 1) * self.widths
        return float(areas[self._outermost(end, 10)].sum() / (areas.sum() or 1))

    def limit(self, end: int) -> Any:
        value = self.values[end]
        return value if abs(value * self.t[end]) > self.tol * self.bulk else 0 * value

    def _tail_end(self, end: int) -> float:
        """Return the point beyond which the function is its limit, both in height and in area."""
        inwards = slice(None, None, -1 if end else 1)
        t, limit = self.t[inwards], self.limit(end)
        sizes = np.abs(self.values[inwards] - limit)
        sizes[sizes <= 4 * EPS * abs(limit)] = 0
        matters = sizes > self.tol * self.top
        matters |= np.cumsum(sizes * self.widths[inwards]) > self.tol * self.bulk
        # A lone tiny value is the flank of a narrow feature between two points.
        matters[2:-2] |= sizes[2:-2] > (sizes[:-4] + sizes[4:]) / EPS
        return float(t[max(matters.argmax() - 1, 0)] if matters.any() else self.anchors[end])

    @cached_property
    def extent(self) -> Array:
        """The two points beyond which only the limits remain."""
        low, high = (
            self._tail_end(e) if e in self.infinite_ends else self.ends[e] for e in (0, -1)
        )
        return np.array([low, high] if low < high else [low, low + abs(low) + 1])

    def decades(self) -> Array:
        """Return edges across the `extent`. They start where f leaves its value at an anchor."""
        marks = [self.anchors]
        for anchor, border in _rays(self.anchors, self.ends):
            near = (self.t - anchor) * (border - self.t) > 0
            if near.any():
                distances, values = np.abs(self.t[near] - anchor), self.values[near]
                changed = np.abs(values - values[distances.argmin()]) > self.top / 10
                start = distances[changed].min(initial=np.abs(self.extent - anchor).max())
                powers = np.arange(np.floor(np.log10(start)), np.log10(abs(border - anchor)))
                marks.append(anchor + np.sign(border - anchor) * 10.0**powers)
        return piecewise.merge_edges(self.extent, np.concatenate(marks))


def construct_to_infinity(
    sample: Sampler,
    edges: Array,
    describe: Callable[[float], str],
    *,
    tol: float | None = None,
    at_least: int = 0,
    probes: int = PROBES,
) -> Construction:
    """Do as `construct` does, where the first or the last edge is ±FAR."""
    density = probes // PROBES_PER_POINT
    survey = Survey.of(sample, edges, density, tol or 0)
    if probes == PROBES and (survey.values == survey.values[0]).all():
        survey = Survey.of(sample, edges, SECOND_LOOK * density, tol or 0)
    for end in survey.infinite_ends:
        if not survey.settles(end):
            raise ResolutionError(
                f"{describe(edges[end])} has no limit, since it grows, oscillates for ever or is "
                "NaN; end the interval at a finite point"
            )
    cells, fits = list(pairwise(survey.decades())), {}
    for low, high in sorted(cells, key=np.ptp):  # a short one fails soonest
        within = (survey.t >= low) & (survey.t <= high)
        scale = min(survey.top, survey.bulk / (high - low))
        fits[low] = fit = construct(
            sample,
            piecewise.merge_edges(np.array([low, high]), edges),
            describe,
            tol=tol,
            max_pieces=MAX_PIECES,
            suspects=survey.t[within][1:-1][-probes:],
            probes=probes,
            scale=scale,
        )
        if fit.unbounded_at is not None:
            return fit
        # Waves that are too many to sample pass for noise, but are as large as the function.
        height = np.abs(survey.values[within]).max(initial=0) / (scale or 1)
        if fit.unresolved_at is not None or fit.noise > max(height / 100, INEXACT, tol or 0):
            raise ResolutionError(
                f"{describe(max(low, high, key=abs))} still oscillates, or is noise, and is not "
                "yet negligible; end the interval at a finite point, or loosen tol="
            )
    parts = [fits[low].pieces for low, _ in cells]
    for end in survey.infinite_ends:
        if edges[end] != survey.extent[end]:
            ends = np.sort([edges[end], survey.extent[end]])
            limit = Pieces(ends, np.full((1, 1), survey.limit(end)))
            parts = [limit, *parts] if end == 0 else [*parts, limit]
    return Construction(piecewise.joined(parts), max(fit.noise for fit in fits.values()))


def trimmed(domain: Interval, f: Pieces) -> tuple[Interval, Pieces]:
    """Return an interval and pieces as a function keeps them: with a cut for a last zero piece."""
    if not domain.map.infinite:
        return without_breakpoints(domain), f
    edges, coefs = f
    # A limit may cancel only to rounding level, as that of 1 − tanh² does. Slow tails are kept.
    zero = _heights(f) <= 16 * EPS * (f.halves > 0.499 * FAR)
    if len(edges) > 2 and edges[0] == -FAR and zero[0]:
        edges, coefs = edges[1:], coefs[:, 1:]
    if len(edges) > 2 and edges[-1] == FAR and zero[-1]:
        edges, coefs = edges[:-1], coefs[:, :-1]
    return cut_at(domain, edges[0], edges[-1]), Pieces(edges, coefs)


def padded(domain: Interval, f: Pieces) -> Pieces:
    """Undo `trimmed`."""
    if not domain.map.infinite:
        return f
    low, high = ends_of(uncut(domain))
    below = [low] if f.edges[0] > low else []
    above = [high] if f.edges[-1] < high else []
    coefs = np.pad(f.coefs, [(0, 0), (len(below), len(above)), (0, 0)][: f.coefs.ndim])
    return Pieces(np.concatenate([below, f.edges, above]), coefs)


def _heights(f: Pieces) -> Array:
    sizes = piecewise.magnitudes(f.coefs).sum(axis=0)
    return sizes / (sizes.max() or 1)


def check_tail(share: float, what: str) -> None:
    """Complain of an integral whose last decade holds this share of it."""
    if share > DIVERGENT:
        raise ResolutionError(
            f"{what} diverges at infinity, or converges too slowly to be found; integrate up to a "
            "finite point"
        )
    if share > INEXACT:
        warn(f"{what} converges slowly, and may lack over {share:.0e} of it", ResolutionWarning)


def check_weight(domain: Interval, f: Pieces, weight: Sampler, what: str) -> None:
    """Complain if a weight is so large at a cut of f that the tail beyond counts in ∫ weight·f.

    The dropped tail had an area below (ε/8)·∫|f|, so the error is about that times the weight at
    the cut.
    """
    t = survey_points(f.edges, PROBES // 32)
    areas = np.abs(piecewise.evaluate(f, t)) * np.gradient(t)
    with np.errstate(all="ignore"):
        weights = np.nan_to_num(np.abs(weight(t)), posinf=0)
    is_cut = np.isinf([domain[0], domain[-1]]) & (np.abs(f.edges[[0, -1]]) < FAR)
    at_cuts = weights[[0, -1]][is_cut].max(initial=0)
    share = EPS / 8 * areas.sum() * at_cuts / (areas @ weights or np.inf)
    remedy = "write the whole integrand as one formula"
    if share > MAGNIFIED[1]:
        raise ResolutionError(
            f"{what} diverges, or magnifies a tail that the Fun has dropped as negligible; {remedy}"
        )
    if share > MAGNIFIED[0]:
        loss = f"may lack {share:.0e} of it; {remedy}"
        warn(f"{what} magnifies a tail that the Fun has dropped, and {loss}", ResolutionWarning)


def require_integrable(domain: Interval, f: Pieces, power: int = 1) -> None:
    if domain.map.infinite:
        areas = _heights(f) ** power * f.halves
        far = np.maximum(-f.edges[:-1], f.edges[1:]) > FAR / 5
        check_tail(areas[far].sum() / (areas.sum() or 1), "the integral")


def roots(f: Pieces) -> Array:
    """Return the zeros, with each piece scaled to unit length and to the size of its errors."""
    heights, widths = _heights(f), 2 * f.halves
    bulk = widths[heights >= 0.5].sum()
    scales = np.maximum(heights, np.minimum(1, bulk / widths)) + 1e-300
    numbers = np.arange(len(f.edges), dtype=float)
    found = finite_roots(Pieces(numbers, f.coefs / scales))
    # The pieces on both sides of an edge may each find a root there.
    return np.interp(found[np.diff(found, prepend=-1) > 1e-9], numbers, f.edges)
