"""Splines as the basis under bounds, and under a penalty on ln x.

x is the prior plus a spline, whose coefficients carry the bounds (see `bsplines`). Boundary
conditions are met by tying coefficients together. An unpenalized function f gets one more unknown
a, and the penalty becomes ‖L(x − a·f)‖².
"""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ..._arrays import Array
from ...functions.fun import wrap
from ...functions.legendre import Space, hull, space_of
from ...functions.piecewise import merge_edges
from ...functions.roots import clipped
from ...matrix.constrained import Constraints, InfeasibleError, unbounded
from ...matrix.exponential import ExponentialDesign
from ...matrix.problem import Design
from ...matrix.tolerances import SOLVER_ERROR
from ..bounds import Bounds
from ..constraints import NO_CONSTRAINTS, ResolvedConstraints
from ..observations.reduced import ReducedOperator
from ..penalty import ResolvedPenalty
from .basis import Approximation, Basis
from .bsplines import BSplines, resampled

# Splines converge slowly where x meets a bound, so they stop at this change. The finer of the two
# is then about three times better still.
TOLERANCE = 1.5e-3
# The exponential of a cubic is interpolated by this many terms on each span.
EXPONENTIAL_TERMS = 8

SplineParts = tuple[BSplines, Any, Array | None]


class SplineBasis(Basis):
    """`splines` may be anything with the attributes of `BSplines`, and L acts on its coefficients.

    With `ties`, the j-th coefficient is the unknown `ties[j]`, or zero where that is −1.
    """

    acceptable_change, constrained = 1e-2, True

    def __init__(
        self,
        splines: Any,
        L: Any,
        ties: Array | None,
        penalty: ResolvedPenalty,
        bounds: Bounds,
        key: Hashable = None,
        partial: bool = False,  # some spans of the basis before have yet to be tested by halving
        constraints: ResolvedConstraints = NO_CONSTRAINTS,
    ) -> None:
        self.user_constraints = constraints
        self.equated: Array | None
        # Differences need all the coefficients, so there the ties become equations.
        ties, self.equated = (None, ties) if self.user_constraints.stretches else (ties, None)
        self.splines, self.ties, self.penalty, self.bounds = splines, ties, penalty, bounds
        self.space, self.untied_L, self.key, self.partial = splines.space, L, key, partial
        self.spaces = (hull(self.space, space_of(penalty.prior)) if penalty.prior else self.space,)
        self.offset = penalty.prior_in(self.spaces[0])
        self.synthesis, self.L, self.sites = splines.synthesis, L, splines.sites
        if ties is not None:
            tied = np.flatnonzero(ties >= 0)
            _, first, unknown = np.unique(ties[tied], return_index=True, return_inverse=True)
            shape = len(ties), len(first)
            self.tying = scipy.sparse.coo_array((np.ones(len(tied)), (tied, unknown)), shape)
            self.synthesis = scipy.sparse.csr_array(self.synthesis @ self.tying)
            self.L = scipy.sparse.csr_array(L @ self.tying)
            self.sites = splines.sites[tied[first]]
        self.size = len(self.sites)

    def pose(self, operator: ReducedOperator) -> Design:
        A = operator.on_spans(self.space) @ self.synthesis
        L = self.L
        constraints = self.all_constraints
        if functions := self.penalty.unpenalized:
            synthesis = self.splines.synthesis
            nearest = scipy.sparse.linalg.factorized((synthesis.T @ synthesis).tocsc())
            columns = [
                -self.untied_L @ nearest(self.space.project(f) @ synthesis) for f in functions
            ]
            of_functions = scipy.sparse.csr_array(np.transpose(columns))
            L = scipy.sparse.hstack([L, of_functions], format="csr")
            A = np.pad(A, [(0, 0), (0, len(columns))])
            constraints = constraints.extended(unbounded(len(columns)))
        design = Design(A, operator.F, L, constraints=constraints, free_bounds=operator.free_bounds)
        return replace(design, prior_image=operator.image(self.penalty.prior))

    @cached_property
    def all_constraints(self) -> Constraints:
        """The `box`, and the user's constraints."""
        box, given, prior = self.box, self.user_constraints, self.penalty.prior
        if not given.stretches:
            return given.added_to(box, self.space, self.synthesis, prior)
        if (ties := self.equated) is not None:
            identity = np.eye(len(ties))
            first = np.array([identity[np.argmax(ties == tie)] * (tie >= 0) for tie in ties])
            rows = (identity - first)[(identity != first).any(axis=1)]
            box = box.with_rows(rows, *np.zeros((2, len(rows))))
        return given.on_splines(box, self.splines)

    @cached_property
    def box(self) -> Constraints:
        """The bounds on the unknowns that keep the spline plus the prior within those of x."""
        prior, zero = self.penalty.prior, np.zeros((2, len(self.splines.sites)))
        below, above = self.splines.envelope(prior) if prior else zero
        lower, upper, violation = self.bounds[0] - below, self.bounds[1] - above, 0.0
        if self.ties is not None:
            violation = np.maximum(lower, -upper)[self.ties < 0].max(initial=0)
            tightest = unbounded(self.size)
            np.maximum.at(tightest[0], self.tying.col, lower[self.tying.row])
            np.minimum.at(tightest[1], self.tying.col, upper[self.tying.row])
            lower, upper = tightest
        if max(violation, (lower - upper).max()) > 10 * SOLVER_ERROR * np.abs(below).max():
            raise InfeasibleError(
                "the boundary conditions, or a jump of the prior, hold x outside its bounds; widen "
                "the bounds, or give a prior with the values that x should have there"
            )
        return Constraints(lower, np.maximum(lower, upper))

    def synthesize(self, z: Array) -> Array:
        return self.space.convert(self.synthesis @ z, self.spaces[0])

    def tolerance(self, design: Design) -> float:
        return TOLERANCE

    def guess(self, coarser: Approximation) -> Array | None:
        other = coarser.basis
        if not isinstance(other, SplineBasis):
            return None
        own, others = np.split(coarser.fit.unknowns, [other.size], axis=1)
        return np.hstack([resampled(self.sites, other.sites, own, axis=1), others])

    def off_bounds(self, unknowns: Array) -> Array:
        """Say for each curve, at each of the `sites`, if x does not just rest on one bound."""
        z = unknowns[:, : self.size]
        state = (z > self.box.lower).astype(int) + (z >= self.box.upper)
        return (state == 1) | (np.diff(state, prepend=state[:, :1]) != 0)


class LogSplineBasis(SplineBasis):
    """x is ± the exponential of a spline, and is known by its values at the nodes of `spaces`."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        (space,) = self.spaces = (Space(self.space.edges, EXPONENTIAL_TERMS),)
        values = self.splines.values(0, space.nodes)
        self.values = values if self.ties is None else scipy.sparse.csr_array(values @ self.tying)
        self.sign = 1.0 if self.bounds[1] else -1.0

    def pose(self, operator: ReducedOperator) -> Design:
        A = self.sign * self.spaces[0].nodal_weights(operator.on_spans(self.spaces[0]).T).T
        return ExponentialDesign(A, operator.F, self.L, constraints=self.box, B=self.values)

    def synthesize(self, z: Array) -> Array:
        return self.spaces[0].from_values(self.sign * np.exp(self.values @ z))

    def function(self, domain: Any, coordinates: Array) -> Any:
        # Where x falls steeply, its interpolant can cross zero by a hair.
        return wrap(domain, clipped(super().function(domain, coordinates)._pieces, self.bounds))

    def off_bounds(self, unknowns: Array) -> Array:
        return np.ones((len(unknowns), self.size), bool)


def spline_parts(
    edges: Array, breaks: Array, penalty: ResolvedPenalty, order: int = 0
) -> SplineParts:
    """Return splines that are at least cubic, their penalty's matrix, and their ties.

    At the `breaks` they are only as smooth as the penalty demands, or as gives them a continuous
    derivative of this `order`, if that is not 0.
    """
    periodic, degree = "periodic" in penalty.ends[0], max(3, penalty.order + 1, order + 1)
    if periodic and len(penalty.ends[0] | penalty.ends[1]) > 1:
        raise ValueError("with bounds, periodic ends can have no other condition; drop one")
    smoothness = max(penalty.order, order + 1 if order else 0)
    repeats = np.where(np.isin(edges[1:-1], breaks), degree + 1 - smoothness, 1)
    splines = BSplines(edges, degree, repeats, clamped=not periodic)
    if penalty.gain is not None:
        return splines, splines.derivative(penalty.order, penalty.gain), None
    ties = np.arange(len(splines.sites))
    if periodic:
        ties %= len(ties) - degree
    for kinds, (outer, inner) in zip(penalty.ends, ((0, 1), (-1, -2)), strict=True):
        if "neumann" in kinds:
            ties[outer] = ties[inner]
        if "dirichlet" in kinds:
            ties[ties == ties[outer]] = -1
    rule = Space(merge_edges(edges, penalty.edges), splines.space.n)
    rows = penalty.rows(lambda j: splines.values(j, rule.nodes), rule.nodes, rule.weights)
    return splines, scipy.sparse.csr_array(scipy.sparse.vstack(rows)), ties
