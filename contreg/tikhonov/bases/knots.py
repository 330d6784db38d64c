"""Where the knots of the splines go, from one basis to the next.

At first every span is halved. Those even bases are the same for all curves, so a batch shares them.
After that, a span is halved if x changed much on it in the last step, as in adaptive finite
elements. A last step halves every span on which x is off its bounds, so that the last change speaks
for the whole interval. Where x rests on a bound, more knots would change nothing.
"""

from collections.abc import Hashable, Iterator
from copy import copy

import numpy as np

from ..._arrays import Array, fingerprint
from ..._memo import Memo
from ...functions.domain import Interval, edges_of
from ...functions.piecewise import locate, merge_edges, split_evenly, subdivide
from ...matrix.subproblems import dilated
from ..bounds import UNBOUNDED, Bounds
from ..constraints import ResolvedConstraints, is_feasible
from ..observations.reduced import COARSEST_SPANS
from ..penalty import ResolvedPenalty
from .basis import Approximation, Basis, BasisSequence
from .spline import SplineBasis, spline_parts

# All spans are halved up to this many, which resolve most solutions (benchmark `bounded`).
EVEN_SPANS = 320
# But an x that is off its bounds on less than this share of the interval is refined only there.
SPARSE_SHARE = 0.25
# The limit on spans. A solve then takes about a second. An x of many degrees of freedom may have
# twice as many, and a pilot solve of few has only EVEN_SPANS.
MAX_SPANS = 1400
# The limit on halvings of one span, which is then 6e-9 of the interval.
MAX_LEVEL = 22
# A span is halved if its squared change is at least this share of the mean over the spans.
MARKED_SHARE = 0.02
# A function with more pieces than this is not given a knot at each breakpoint.
MAX_BREAKS = 64


class SplineSequence(BasisSequence):
    def __init__(
        self,
        domain: Interval,
        penalty: ResolvedPenalty,
        bounds: Bounds,
        constraints: ResolvedConstraints,
        is_pilot: bool = False,
        basis_type: type[SplineBasis] = SplineBasis,
    ) -> None:
        # The condition number grows as the number of spans to the power of the penalty's order.
        fewer = is_pilot or penalty.order > 2
        self.even_spans, self.spans_per_dof = (EVEN_SPANS // 2, 4) if fewer else (EVEN_SPANS, 8)
        most = EVEN_SPANS if is_pilot else MAX_SPANS >> max(penalty.order - 2, 0)
        self.max_spans = max(most, self.even_spans + COARSEST_SPANS // 2)
        self.penalty, self.bounds, self.constraints = penalty, bounds, constraints
        self.basis_type, ends = basis_type, edges_of(domain)
        self.breaks = merge_edges(ends, constraints.knots(np.ptp(ends) / COARSEST_SPANS))
        for edges in (penalty.edges, *(f.edges for f in penalty.functions)):
            if len(edges) <= MAX_BREAKS:
                self.breaks = merge_edges(self.breaks, edges)
        self._even = Memo()

    def with_constraints(self, constraints: ResolvedConstraints) -> "SplineSequence":
        other = copy(self)
        other.constraints, other._even = constraints, Memo()
        return other

    def _basis(self, edges: Array, key: Hashable = None, partial: bool = False) -> SplineBasis:
        parts = spline_parts(edges, self.breaks, self.penalty, self.constraints.order)
        return self.basis_type(*parts, self.penalty, self.bounds, key, partial, self.constraints)

    def at(self, level: int) -> Basis | None:
        if COARSEST_SPANS << level > 2 * MAX_SPANS:
            return None
        return self._even(level, lambda: self._even_basis(level))

    def _even_basis(self, level: int) -> SplineBasis:
        first = subdivide(self.breaks, np.ptp(self.breaks) / COARSEST_SPANS)
        key = self.penalty.key, self.bounds, self.constraints.key, fingerprint(self.breaks), level
        return self._basis(split_evenly(first, 2**level), ("spline", *key))

    def contradiction(self) -> str | None:
        """Name a least set of constraints that cannot hold together, by a deletion filter."""

        def possible(constraints: ResolvedConstraints, bounds: Bounds = self.bounds) -> bool:
            edges = subdivide(self.breaks, np.ptp(self.breaks) / EVEN_SPANS)
            parts = spline_parts(edges, self.breaks, self.penalty, constraints.order)
            basis = SplineBasis(*parts, self.penalty, bounds, constraints=constraints)
            return is_feasible(basis.all_constraints)

        if not (guilty := self.constraints) or possible(guilty):
            return None
        for item in guilty.items:
            guilty = guilty if possible(guilty.without(item)) else guilty.without(item)
        if possible(guilty, UNBOUNDED):
            others = f"the bounds ({self.bounds[0]:g}, {self.bounds[1]:g})"
        elif any(self.penalty.ends):
            others = "each other or the boundary conditions"
        else:
            others = "each other"
        verb = "contradicts" if len(guilty.items) == 1 else "contradict"
        return f"{guilty} {verb} {others}; drop or loosen one"

    def first_levels(self, unconstrained: Approximation) -> Array:
        """Start two halvings below the last even basis.

        But fewer spans than degrees of freedom would not see all that the data show.
        """
        spans = np.clip(np.nan_to_num(unconstrained.fit.dof), self.even_spans / 4, MAX_SPANS / 2)
        return np.ceil(np.log2(spans / COARSEST_SPANS)).astype(int)

    def after(self, current: Approximation, converged: Array) -> list[tuple[Basis, Array]]:
        basis, going_on = current.basis, ~converged
        assert isinstance(basis, SplineBasis)
        if current.level >= MAX_LEVEL or (converged.all() and not basis.partial):
            return []
        if basis.key and current.coarser is None:  # only the even bases have a key
            return super().after(current, converged)
        off_bounds = basis.off_bounds(current.fit.unknowns)
        even = basis.key is not None and COARSEST_SPANS << current.level < self.even_spans
        shared = going_on & even & (off_bounds.mean(axis=1) > SPARSE_SHARE)
        own = np.flatnonzero((going_on & ~shared) | basis.partial)
        adapted = self._adapted(current, basis, own, converged, off_bounds) if len(own) else ()
        # Only the `shared` curves go on to the next even basis.
        return [*super().after(current, ~shared), *adapted]

    def _adapted(
        self,
        current: Approximation,
        basis: SplineBasis,
        curves: Array,
        converged: Array,
        off_bounds: Array,
    ) -> Iterator[tuple[Basis, Array]]:
        assert current.coarser and current.unconstrained
        (space,), difference = current.coarser.subtracted_from(basis.spaces, current.coordinates)
        edges, reach = basis.space.edges, basis.splines.degree  # a B-spline reaches so many spans
        spans, sites = locate(edges, space.edges[:-1] + space.halves), locate(edges, basis.sites)
        squares = space.blocks(difference / (np.abs(difference).max(axis=0) + 1e-300)) ** 2
        for curve in curves:
            change = np.bincount(spans, squares[..., curve].sum(axis=0))
            moving = dilated(np.bincount(sites, off_bounds[curve], len(change)) > 0, reach)
            marked = dilated(change > MARKED_SHARE * change.mean(), reach)
            if converged[curve] or marked.sum() > 0.6 * moving.sum():  # that saves a last step
                marked |= moving
            detail = self.spans_per_dof * current.unconstrained.fit.dof[curve]
            room = np.clip(detail, self.max_spans, 2 * MAX_SPANS) - len(marked)
            if marked.sum() <= room:
                finer = np.union1d(edges, (edges[:-1] + basis.space.halves)[marked])
                partial = bool((moving & ~marked).any())
                yield self._basis(finer, None, partial), np.arange(len(converged)) == curve
