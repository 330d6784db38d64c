"""Where the knots of the splines go, from one basis to the next.

At first every span is halved. Those even bases are the same for all curves, so a batch shares them.
Beyond them, a span is halved if x changed much on it in the last step, as in adaptive finite
elements. A last step halves every span on which x is off its bounds, so that the last change speaks
for the whole interval. Where x rests on a bound, more knots would change nothing.
"""

import math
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
from .spline import SplineBasis, SplineParts, spline_parts

# All spans are halved up to this many, which resolve most solutions (benchmark `bounded`).
EVEN_SPANS = 320
# But an x that is off its bounds on less than this share of the interval is refined only there.
SPARSE_SHARE = 0.25
# So many spans for each degree of freedom are enough to choose μ on. With twice as many, an image
# takes half as long again, and has the same error (benchmark `voxels`).
FIRST_SPANS_PER_DOF = 6
# A halving divides the change by about this. A curve that would then converge within twice
# EVEN_SPANS stays in even bases, since a basis of its own costs as much as ten curves (`voxels`).
HALVING_GAIN = 3.0
# The limit on spans. A solve then takes about a second. An x of many degrees of freedom may have
# twice as many, and a pilot solve of few has only EVEN_SPANS.
MAX_SPANS = 1400
# The first step that is not even may halve a span so many times at once. For two sharp lines that
# saves a fifth of the time (benchmark `bounded`).
MAX_HALVINGS = 3
# The limit on steps, after which a span may be 6e-9 of the interval.
MAX_LEVEL = 20
# A span is halved if its squared change is at least this share of the mean over the spans.
MARKED_SHARE = 0.02
# A function with more pieces than this is not given a knot at each breakpoint.
MAX_BREAKS = 64

# The even splines depend on neither kernel nor data, so the last few are kept: under 1 MB each.
_EVEN_PARTS = Memo(limit=16)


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

    def _parts(self, edges: Array) -> SplineParts:
        return spline_parts(edges, self.breaks, self.penalty, self.constraints.order)

    def _basis(
        self, parts: SplineParts, key: Hashable = None, partial: bool = False
    ) -> SplineBasis:
        return self.basis_type(*parts, self.penalty, self.bounds, key, partial, self.constraints)

    def at(self, level: int) -> Basis | None:
        if COARSEST_SPANS << level > 2 * MAX_SPANS:
            return None
        return self._even(level, lambda: self._even_basis(level))

    def _even_basis(self, level: int) -> SplineBasis:
        def parts() -> SplineParts:
            first = subdivide(self.breaks, np.ptp(self.breaks) / COARSEST_SPANS)
            return self._parts(split_evenly(first, 2**level))

        shape = self.penalty.key, fingerprint(self.breaks), level
        key = "spline", *shape, self.bounds, self.constraints.key
        return self._basis(_EVEN_PARTS((*shape, self.constraints.order), parts), key)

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
        """Start two halvings below the last even basis, or lower if the data show very little.

        But fewer spans than degrees of freedom would not see all that the data show.
        """
        dof = np.nan_to_num(unconstrained.fit.dof, nan=self.even_spans / 4)
        spans = np.minimum(FIRST_SPANS_PER_DOF * dof, self.even_spans / 4)
        spans = np.clip(np.maximum(spans, dof), COARSEST_SPANS, MAX_SPANS / 2)
        return np.ceil(np.log2(spans / COARSEST_SPANS)).astype(int)

    def after(
        self, current: Approximation, converged: Array, tol: float
    ) -> list[tuple[Basis, Array]]:
        basis, going_on = current.basis, ~converged
        assert isinstance(basis, SplineBasis)
        if current.level >= MAX_LEVEL or (converged.all() and not basis.partial):
            return []
        if basis.key and current.coarser is None:  # only the even bases have a key
            return super().after(current, converged, tol)
        off_bounds = basis.off_bounds(current.fit.unknowns)
        # The halvings that are left up to the last even basis, if this is one of them.
        left = np.log2(self.even_spans / (COARSEST_SPANS << current.level))
        broad = (left > 1) | ((left > 0) & (off_bounds.mean(axis=1) > SPARSE_SHARE))
        nearly = (left >= 0) & (current.change < tol * HALVING_GAIN ** (left + 1))
        shared = going_on & (basis.key is not None) & (broad | nearly)
        own = (going_on & ~shared) | basis.partial
        adapted = (
            self._adapted(current, basis, own, converged, off_bounds, tol) if own.any() else ()
        )
        # Only the `shared` curves go on to the next even basis.
        return [*super().after(current, ~shared, tol), *adapted]

    def _adapted(
        self,
        current: Approximation,
        basis: SplineBasis,
        chosen: Array,
        converged: Array,
        off_bounds: Array,
        tol: float,
    ) -> Iterator[tuple[Basis, Array]]:
        some = current.select(chosen)
        assert some.coarser and current.unconstrained
        (space,), difference = some.coarser.subtracted_from(basis.spaces, some.coordinates)
        edges, reach = basis.space.edges, basis.splines.degree  # a B-spline reaches so many spans
        spans, sites = locate(edges, space.edges[:-1] + space.halves), locate(edges, basis.sites)
        squares = space.blocks(difference / (np.abs(difference).max(axis=0) + 1e-300)) ** 2
        for column, curve in enumerate(np.flatnonzero(chosen)):
            change = np.bincount(spans, squares[..., column].sum(axis=0))
            moving = dilated(np.bincount(sites, off_bounds[curve], len(change)) > 0, reach)
            marked = dilated(change > MARKED_SHARE * change.mean(), reach)
            if converged[curve] or marked.sum() > 0.6 * moving.sum():  # that saves a last step
                marked |= moving
            detail = self.spans_per_dof * current.unconstrained.fit.dof[curve]
            room = np.clip(detail, self.max_spans, 2 * MAX_SPANS) - len(marked)
            # The change is the error of the basis before, and so tells how many halvings are due.
            due = math.log(current.change[curve] / tol + 1, HALVING_GAIN) - 1 if basis.key else 1
            parts = 2 ** int(np.clip(due, 1, MAX_HALVINGS))
            parts = parts if parts * marked.sum() < room / 4 else 2  # later steps need room too
            if marked.sum() <= room:
                finer = np.union1d(edges, split_evenly(edges, parts)[:-1][marked.repeat(parts)])
                partial = bool((moving & ~marked).any())
                alone = np.arange(len(converged)) == curve
                yield self._basis(self._parts(finer), None, partial), alone
