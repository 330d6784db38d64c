"""The user's constraints on a given interval, and their rows for the constrained solver.

An `Integral` or a `Value` is one row. A `Derivative` must hold at every t of a stretch. The
derivative of a spline is a spline, whose coefficients are differences of the first one's, so it is
enough to bound those differences (see `tikhonov.bases.bsplines`).
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._arrays import Array, as_list, fingerprint, norm
from ..functions import piecewise
from ..functions.coordinates import as_weight
from ..functions.domain import Interval, edges_of, inside
from ..functions.legendre import Space, space_of
from ..functions.piecewise import Pieces
from ..matrix.constrained import Constraints, Differences, InfeasibleError, unbounded
from ..matrix.tolerances import PRECISION
from ..operators.constraints import Constraint, Derivative, Integral, Value
from .bases.bsplines import BSplines


class ResolvedConstraint(NamedTuple):
    """A constraint in the reference variable. An integral has a `weight`, others `places`."""

    source: Constraint
    order: int
    places: Array  # a point, or the ends of a stretch
    weight: Pieces | None = None

    @property
    def is_stretch(self) -> bool:
        return len(self.places) == 2

    def row(self, space: Space) -> Array:
        """Return the row that gives an integral or a value from coordinates in this space."""
        if self.weight is not None:
            return space.project(self.weight)
        (i,), row = piecewise.locate(space.edges, self.places), np.zeros((space.panels, space.n))
        basis = Space(space.edges[i : i + 2], space.n).pieces(np.eye(space.n))
        row[i] = piecewise.evaluate(piecewise.derivative(basis, self.order), self.places)[0]
        return row.ravel()


def _resolved(constraint: Any, domain: Interval) -> ResolvedConstraint:
    if isinstance(constraint, Integral):
        weight = as_weight(constraint.weight, domain)._pieces
        if weight.coefs.dtype.kind == "c":
            raise TypeError(f"the weight of {constraint} must be real")
        return ResolvedConstraint(constraint, 0, np.empty(0), weight)
    if isinstance(constraint, Value):
        places = [constraint.t]
    elif isinstance(constraint, Derivative):
        places = [domain[0], domain[-1]] if constraint.on is None else list(constraint.on)
    else:
        raise TypeError(
            "constraints takes a list of Integral, Value and Derivative, not of "
            f"{type(constraint).__name__}; for limits on x itself, use bounds="
        )
    u = inside(domain, places, f"in {constraint}, t")
    return ResolvedConstraint(constraint, constraint.order, u.clip(*edges_of(domain)[[0, -1]]))


@dataclass(frozen=True, eq=False)
class ResolvedConstraints:
    items: tuple[ResolvedConstraint, ...] = ()

    @classmethod
    def of(cls, constraints: Any, domain: Interval) -> ResolvedConstraints:
        return cls(tuple(_resolved(constraint, domain) for constraint in as_list(constraints)))

    def __bool__(self) -> bool:
        return bool(self.items)

    def __str__(self) -> str:
        return " and ".join(str(item.source) for item in self.items)

    def without(self, item: ResolvedConstraint) -> ResolvedConstraints:
        return ResolvedConstraints(tuple(other for other in self.items if other is not item))

    @property
    def order(self) -> int:
        """The highest derivative that is constrained."""
        return max((item.order for item in self.items), default=0)

    @property
    def stretches(self) -> Sequence[ResolvedConstraint]:
        return [item for item in self.items if item.is_stretch]

    @property
    def places(self) -> Array:
        return np.concatenate([[], *(item.places for item in self.items)])

    def knots(self, span: float) -> Array:
        """Return the `places`, and knots that let a spline fill an area narrower than this span."""
        knots = [self.places]
        for weight in (item.weight for item in self.items if item.weight is not None):
            used = np.flatnonzero(weight.coefs.any(axis=0))
            if len(used) and (high := weight.edges[used[-1] + 1]) - weight.edges[used[0]] < span:
                knots.append(np.linspace(weight.edges[used[0]], high, 4))
        return np.concatenate(knots)

    @cached_property
    def key(self) -> Hashable:
        return tuple(
            (item.source._range, item.order, fingerprint(item.places, *(item.weight or ())))
            for item in self.items
        )

    def added_to(
        self, others: Constraints, space: Space, synthesis: Any, prior: Pieces | None = None
    ) -> Constraints:
        """Add the integrals and values, for x = prior + ``synthesis @ z`` in this space."""
        for item in self.items:
            if not item.is_stretch:
                known = item.row(space_of(prior)) @ space_of(prior).project(prior) if prior else 0
                low, high = np.array(item.source._range)[:, None] - known
                whole = item.row(space)
                row = whole @ synthesis
                # A boundary condition may have fixed this value, and left only rounding error.
                if not row.any() or norm(row) < PRECISION * norm(np.abs(whole) @ abs(synthesis)):
                    if not low <= 0 <= high:
                        raise InfeasibleError(
                            f"{item.source} contradicts the boundary conditions; drop or loosen one"
                        )
                    continue
                others = others.with_rows(row[None], low, high)
        return others

    def on_splines(self, others: Constraints, splines: BSplines) -> Constraints:
        """Add all of them, for a spline whose coefficients are z."""
        orders = sorted({item.order for item in self.stretches})
        for order in orders:
            D, starts, ends = splines.differences(order)
            low, high = unbounded(len(starts))
            for item in (item for item in self.stretches if item.order == order):
                room = 1e-12 * np.ptp(splines.space.edges)
                touched = (ends > item.places[0] + room) & (starts < item.places[1] - room)
                low[touched] = np.maximum(low[touched], item.source._range[0])
                high[touched] = np.minimum(high[touched], item.source._range[1])
            if order == 1:
                others = _without_implied_bounds(others, low >= 0, (high <= 0) & (low < 0))
            if not order:
                lower, upper = np.maximum(others.lower, low), np.minimum(others.upper, high)
                others = replace(others, lower=lower, upper=upper)
            elif order == orders[-1]:  # this one is active at the most places
                others = replace(others, differences=Differences(D, low, high))
            else:
                others = others.with_rows(D, low, high)
        return self.added_to(others, splines.space, splines.synthesis)

    def hold_for(self, x: Pieces, tolerance: float) -> bool:
        """Whether x obeys the integrals and values, to this share of the largest they could be."""
        space = space_of(x)
        rows = [(item.row(space), *item.source._range) for item in self.items]
        z = space.project(x)
        return all(
            abs(row @ z - np.clip(row @ z, low, high)) <= tolerance * norm(row) * norm(z)
            for row, low, high in rows
        )


def _without_implied_bounds(constraints: Constraints, rises: Array, falls: Array) -> Constraints:
    """Drop each bound that follows from a neighbour's, since z rises or falls between the two.

    Among the differences as unknowns, every bound on z that is left costs a row.
    """
    signed = np.array([constraints.lower, -constraints.upper])
    before, after, implied = signed[:, :-1], signed[:, 1:], np.zeros(signed.shape, bool)
    implied[:, 1:] = [rises, falls] & (after <= before)
    implied[:, :-1] |= [falls, rises] & (before <= after)
    lower, minus_upper = np.where(implied, -np.inf, signed)
    return replace(constraints, lower=lower, upper=-minus_upper)


def is_feasible(constraints: Constraints) -> bool:
    """Say by a linear program whether any z obeys them."""
    if (constraints.lower > constraints.upper).any():
        return False
    parts = []
    if constraints.G is not None and constraints.h is not None:
        equal = np.arange(len(constraints.h)) < constraints.equalities
        parts.append((constraints.G, constraints.h, np.where(equal, constraints.h, np.inf)))
    if constraints.differences:
        parts.append(constraints.differences)
    if any((low > high).any() for _, low, high in parts):
        return False
    rows = [scipy.optimize.LinearConstraint(*part) for part in parts]
    box = scipy.optimize.Bounds(constraints.lower, constraints.upper)
    found = scipy.optimize.milp(np.zeros(len(constraints.lower)), constraints=rows, bounds=box)
    return bool(found.status != 2)  # 2 is "infeasible"


NO_CONSTRAINTS = ResolvedConstraints()
