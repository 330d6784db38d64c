"""Splines as the basis under bounds, with knots that go where x needs them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ..._arrays import Array, fingerprint
from ...functions.domain import Interval, edges_of
from ...functions.legendre import Space, hull, space_of
from ...functions.piecewise import locate, merge_edges, subdivide
from ...linear.problem import SmallProblem
from ..bounds import Bounds
from ..observations.curves import Compressed
from ..penalty import ResolvedPenalty
from .basis import Basis, Ladder, Trial
from .bsplines import BSplines, resampled

# Splines converge slowly at the edge of a bound. The finer of two is some three times better still.
GOAL = 1.5e-3
# At a given μ, halving the spans must also lower the objective by less than this share.
OBJECTIVE_GOAL = 1e-3
# The first basis has so many spans. Up to the second count, all curves share even ones.
FIRST_SPANS, SHARED_SPANS = 40, 320
# The limits: spans, or more if x has that many degrees of freedom; and halvings of any one span.
MAX_SPANS, MOST_SPANS, MAX_RUNGS = 1400, 2700, 22
# The first limit, where many solves are needed and none has to be exact.
THRIFTY_SPANS = 260
# A span is halved if it holds this share of the mean squared change, and so are its neighbours.
MARKED_SHARE, NEIGHBOURS = 0.02, 3
# A function with more pieces than this is not given a knot at each breakpoint.
MOST_BREAKS = 64
# Rounding, and the spline that stands for a smooth prior, may break the bounds by this share.
LEEWAY = 1e-6


class Infeasible(ValueError):
    """No function of this basis obeys both the bounds and the other conditions."""


class SplineBasis(Basis):
    """x is the prior plus a spline. The unknowns are its coefficients, and then the amounts of
    unpenalized functions that the penalty overlooks in it.

    `splines` may be anything with the attributes of `BSplines`. Boundary conditions tie
    coefficients together: the j-th is the unknown `owner[j]`, or zero where that is −1.
    """

    acceptable = 1e-2
    partial = False  # only some spans of the basis before were halved

    def __init__(
        self, splines: Any, L: Any, owner: Array | None, penalty: ResolvedPenalty, bounds: Bounds
    ) -> None:
        self.splines, self.owner, self.penalty, self.bounds = splines, owner, penalty, bounds
        self.space, self.roughness = splines.space, L
        self.spaces = (hull(self.space, space_of(penalty.prior)) if penalty.prior else self.space,)
        self.offset = penalty.prior_in(self.spaces[0])
        self.leaders: Any = slice(None)
        self.synthesis, self.L, self.members = splines.synthesis, L, None
        if owner is not None:
            tied = np.flatnonzero(owner >= 0)
            _, first, group = np.unique(owner[tied], return_index=True, return_inverse=True)
            self.leaders, self._groups = tied[first], (tied, group)
            members = self.members = scipy.sparse.csr_array(
                (np.ones(len(tied)), self._groups), (len(owner), len(first))
            )
            self.synthesis, self.L = self.synthesis @ members, L @ members
        self.size = self.synthesis.shape[1]

    def pose(self, operator: Compressed) -> SmallProblem:
        operator = operator._replace(problem=operator.problem.shortened())
        A, L, (lower, upper) = operator.on(self.space) @ self.synthesis, self.L, self._limits()
        if functions := self.penalty.unpenalized:
            synthesis = self.splines.synthesis
            nearest = scipy.sparse.linalg.factorized((synthesis.T @ synthesis).tocsc())
            spared = [
                -self.roughness @ nearest(self.space.project(f) @ synthesis) for f in functions
            ]
            L = scipy.sparse.hstack([L, scipy.sparse.csr_array(np.transpose(spared))], format="csr")
            A, unbounded = np.pad(A, [(0, 0), (0, len(spared))]), np.full(len(spared), np.inf)
            lower, upper = np.append(lower, -unbounded), np.append(upper, unbounded)
        shift = operator.image(self.penalty.prior)
        return operator.problem.with_unknowns(A, L=L, lower=lower, upper=upper, shift=shift)

    def _limits(self) -> tuple[Array, Array]:
        prior = self.penalty.prior
        below, above = (
            self.splines.envelope(prior) if prior else np.zeros((2, len(self.splines.sites)))
        )
        lower, upper = self.bounds[0] - below, self.bounds[1] - above
        room, gap = LEEWAY * np.abs(below).max(), 0.0
        if self.owner is not None:
            (tied, group), held = self._groups, self.owner < 0
            gap = np.maximum(lower, -upper)[held].max(initial=0)
            own = np.full((2, self.size), [[-np.inf], [np.inf]])
            np.maximum.at(own[0], group, lower[tied])
            np.minimum.at(own[1], group, upper[tied])
            lower, upper = own
        if max(gap, (lower - upper).max()) > room:
            raise Infeasible(
                "the boundary conditions, or a jump of the prior, hold x outside its bounds; widen "
                "the bounds, or give a prior with the values that x should have there"
            )
        return lower, np.maximum(lower, upper)

    def synthesize(self, z: Array) -> Array:
        return self.space.convert(self.synthesis @ z, self.spaces[0])

    def goal(self, problem: SmallProblem) -> float:
        return GOAL

    @cached_property
    def sites(self) -> Array:
        return self.splines.sites[self.leaders]

    def guess(self, coarser: Trial) -> Array | None:
        other = coarser.basis
        if not isinstance(other, SplineBasis):
            return None
        own, rest = np.split(coarser.fit.unknowns, [other.size], axis=1)
        return np.hstack([resampled(self.sites, other.sites, own, axis=1), rest])


def spline_parts(
    edges: Array, breaks: Array, penalty: ResolvedPenalty
) -> tuple[BSplines, Any, Any]:
    """Return splines that are at least cubic, their penalty's matrix, and their ties.

    At the `breaks` they are only as smooth as the penalty demands.
    """
    periodic, degree = "periodic" in penalty.ends[0], max(3, penalty.order + 1)
    if periodic and len(penalty.ends[0] | penalty.ends[1]) > 1:
        raise ValueError("with bounds, periodic ends can have no other condition; drop one")
    repeats = np.where(np.isin(edges[1:-1], breaks), degree + 1 - penalty.order, 1)
    splines = BSplines(edges, degree, repeats, clamped=not periodic)
    if penalty.gain is not None:
        return splines, splines.roughness(penalty.order, penalty.gain), None
    owner = np.arange(len(splines.sites))
    if periodic:
        owner %= len(owner) - degree
    for kinds, (outer, inner) in zip(penalty.ends, ((0, 1), (-1, -2)), strict=True):
        if "neumann" in kinds:
            owner[outer] = owner[inner]
        if "dirichlet" in kinds:
            owner[owner == owner[outer]] = -1
    rule = Space(merge_edges(edges, penalty.edges), splines.space.n)
    rows = penalty.rows(lambda j: splines.values(j, rule.nodes), rule.nodes, rule.weights)
    return splines, scipy.sparse.csr_array(scipy.sparse.vstack(rows)), owner


class SplineLadder(Ladder):
    """Halves all spans at first, and then those where x still changes.

    It ends by halving all once more, so that the last change speaks for the whole interval.
    """

    def __init__(
        self,
        domain: Interval,
        penalty: ResolvedPenalty,
        bounds: Bounds,
        kind: Callable[..., SplineBasis] = SplineBasis,
        thrifty: bool = False,
    ) -> None:
        self.fewest, self.share = (
            (THRIFTY_SPANS, 4) if thrifty else (MAX_SPANS >> max(penalty.order - 2, 0), 8)
        )
        self.shared = SHARED_SPANS // 2 if thrifty or penalty.order > 2 else SHARED_SPANS
        if penalty.order > 2:  # rounding grows as the number of spans to the penalty's order
            self.fewest, self.share = max(self.fewest, self.shared + 20), 4
        self.penalty, self.bounds, self.kind, self.breaks = penalty, bounds, kind, edges_of(domain)
        for edges in (penalty.edges, *(f.edges for f in penalty.functions)):
            if len(edges) <= MOST_BREAKS:
                self.breaks = merge_edges(self.breaks, edges)
        self._even: dict[int, SplineBasis] = {}
        super().__init__(())

    def _basis(self, edges: Array) -> SplineBasis:
        return self.kind(*spline_parts(edges, self.breaks, self.penalty), self.penalty, self.bounds)

    def rung(self, index: int) -> Basis | None:
        if FIRST_SPANS << index > MOST_SPANS:
            return None
        if index not in self._even:
            first = subdivide(self.breaks, np.ptp(self.breaks) / FIRST_SPANS)
            places = np.arange(((len(first) - 1) << index) + 1) / 2**index
            basis = self._even[index] = self._basis(np.interp(places, np.arange(len(first)), first))
            basis.key = ("spline", self.penalty.key, self.bounds, fingerprint(self.breaks), index)
        return self._even[index]

    def first_rungs(self, guide: Trial) -> Array:
        """Fewer spans than degrees of freedom would not see all that the data show."""
        spans = np.clip(np.nan_to_num(guide.fit.freedom), FIRST_SPANS, MOST_SPANS / 4)
        return np.ceil(np.log2(spans / FIRST_SPANS)).astype(int)

    def after(self, trial: Trial, settled: Array) -> list[tuple[Basis, Array]]:
        basis, coarser = trial.basis, trial.coarser
        assert isinstance(basis, SplineBasis)
        if coarser is not None and trial.fit.given:
            settled = settled & (
                coarser.fit.objective <= (1 + OBJECTIVE_GOAL) * trial.fit.objective
            )
        if basis.key and (coarser is None or FIRST_SPANS << trial.rung < self.shared):
            return super().after(trial, settled)
        if trial.rung >= MAX_RUNGS or (settled.all() and not basis.partial):
            return []
        return list(self._adapted(trial, settled, basis))

    def _adapted(
        self, trial: Trial, settled: Array, basis: SplineBasis
    ) -> Iterator[tuple[Basis, Array]]:
        assert trial.coarser and trial.guide
        edges, ((space,), difference) = basis.space.edges, trial.difference(trial.coarser)
        spans = locate(edges, space.edges[:-1] + space.halves)
        changes = (space.blocks(difference / (np.abs(difference).max(axis=0) + 1e-300)) ** 2).sum(
            axis=0
        )
        for curve in np.flatnonzero(~settled | basis.partial):
            change = np.bincount(spans, changes[:, curve])
            marked = change >= MARKED_SHARE * change.mean() * (not settled[curve])
            marked = np.convolve(marked, np.ones(2 * NEIGHBOURS + 1), "same") > 0
            marked |= marked.mean() > 0.6  # then halving all saves the last round
            most = np.clip(self.share * trial.guide.fit.freedom[curve], self.fewest, MOST_SPANS)
            if len(marked) + marked.sum() <= most:
                finer = self._basis(np.union1d(edges, (edges[:-1] + basis.space.halves)[marked]))
                finer.partial = not marked.all()
                yield finer, np.arange(len(settled)) == curve
