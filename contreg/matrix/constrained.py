"""The constrained solver.

    minimise  ‖Az − b‖² + μ‖Lz‖²    subject to  Ez = e,  Cz ≥ c  and  lower ≤ z ≤ upper.

Bounds are rows of C too, but are given apart because `active_set` enforces them exactly, by leaving
unknowns out. The other rows are reduced to bounds by the method of multipliers (Nocedal and Wright,
Numerical Optimization, 2nd edition, section 17.4). Each inequality gets a slack sᵢ ≥ 0 and becomes
the equation (Cz)ᵢ − sᵢ = cᵢ. With G = [E; C] and h = [e; c], each round solves the bounded problem

    minimise  ‖Az − b‖² + μ‖Lz‖² + ‖W(Gz − s − h − y)‖²,

and then moves y by what is left of h − (Gz − s). W²y tends to the Lagrange multipliers, and the
constraints come to hold to rounding although the weights W stay finite. An inequality joins in only
once it is violated. Rows that sample one condition at many points are nearly alike, so only the
worst and a few others join, and those hold the rest (the exchange method of semi-infinite
programming).

Bounds on the differences of z would take too many rows, and `substitution` makes them plain bounds.
"""

from __future__ import annotations

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import EPS, Array, norm
from .active_set import local_maxima, minimise_in_box
from .gsvd import column_norms, column_space, project_out
from .path import Minimum, RegularizationPath, Solved
from .subproblems import BoxSystem, nonnegative_fit
from .tolerances import MAX_ITERATIONS, PRECISION, SOLVER_ERROR

# A constraint's row starts this many times heavier than the columns of [A; √μL]. Each round then
# gains about twice as many digits as this has, and the normal equations lose as many.
FIRST_WEIGHT = 100.0
# Above this many entries in A, a solve at a small μ takes seconds.
LARGE_ENTRIES = 200_000
# At the largest weight, the method gives up after so many rounds that gain nothing.
MAX_STALLS = 3
# A scan over μ lets rows fail by this share of the data, which mostly takes one round and not four.
SCAN_PRECISION = 1e-6
# So many violated rows join in besides the worst. Without them, the place where a convex x touches
# its bound is found step by step, which takes up to a quarter longer (benchmark `constraints`).
SPREAD_ROWS = 8

CONTRADICTION = "the constraints contradict each other; drop or loosen one"


class InfeasibleError(ValueError):
    """No x obeys all the conditions, or none in the basis at hand."""


class Differences(NamedTuple):
    """lower ≤ Dz ≤ upper. D has k fewer rows than columns; row i ends at i + k."""

    D: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class Constraints:
    """lower ≤ z ≤ upper, and Gz ≥ h, with equality in the first `equalities` rows of G."""

    lower: Array
    upper: Array
    G: Array | None = None
    h: Array | None = None
    equalities: int = 0
    differences: Differences | None = None

    def with_rows(self, rows: Array, low: Array, high: Array) -> Constraints:
        """Return these and low ≤ rows·z ≤ high, where any end may be infinite."""
        equal = low == high
        above, below = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
        own_G, own_h = (rows[:0], low[:0]) if self.G is None else (self.G, self.h)
        G = np.vstack([rows[equal], own_G, rows[above], -rows[below]])
        h = np.concatenate([low[equal], own_h, low[above], -high[below]])
        return replace(self, G=G, h=h, equalities=self.equalities + equal.sum()) if len(h) else self

    def extended(self, bounds: Array) -> Constraints:
        """Return the same on a longer z. `bounds` has the new lower and upper ones, as rows."""
        G = None if self.G is None else np.pad(self.G, [(0, 0), (0, bounds.shape[1])])
        lower, upper = np.hstack([[self.lower, self.upper], bounds])
        return replace(self, lower=lower, upper=upper, G=G)

    def scaled(self, scales: Array) -> Constraints:
        """Return the same on z/scales, for positive scales."""
        G, differences = None if self.G is None else self.G * scales, self.differences
        if differences:
            differences = differences._replace(D=differences.D * scales)
        lower, upper = self.lower / scales, self.upper / scales
        return replace(self, lower=lower, upper=upper, G=G, differences=differences)


def unbounded(count: int) -> Array:
    """Return a row of lower and a row of upper bounds that hold nothing back."""
    return np.full((2, count), [[-np.inf], [np.inf]])


def least_nonnegative_residual(A: Array, b: Array, outside_norm: float) -> float:
    """Return the least residual over z ≥ 0, or 0 if that is not found."""
    z = nonnegative_fit(A := A / column_norms(A), b)
    return 0.0 if z is None else math.hypot(norm(A @ z - b), outside_norm)


class ConstrainedPath(RegularizationPath):
    def __init__(
        self,
        system: BoxSystem,
        constraints: Constraints,
        b: Array,
        outside_norm: float,
        start: Array | None,
        mu_scale: float,
    ) -> None:
        if (system.lower > system.upper).any():
            raise InfeasibleError(CONTRADICTION)
        start = np.minimum(np.maximum(0.0 if start is None else start, system.lower), system.upper)
        super().__init__(b, outside_norm, start, mu_scale)
        self.system, self.constraints = system, constraints
        self.goal = 8 * EPS  # for the error of the rows, as a share of the data
        self._was_active = np.zeros(0 if constraints.h is None else len(constraints.h), bool)
        self.large = system.wide or system.A.size > LARGE_ENTRIES

    @cached_property
    def rough(self) -> RegularizationPath:
        if self.constraints.G is None:
            return self
        path = copy(self)
        path.goal, path.minima = SCAN_PRECISION, {}  # both go on sharing their starts
        return path

    def solve(self, mu: float, start: Array, b: Array, d: Array | None = None) -> Solved:
        system = self.system
        if self.constraints.G is None:
            z, optimal, subproblem = minimise_in_box(system, mu, b, d, start)
        else:
            z, optimal, subproblem = self._by_multipliers(mu, b, d, start)
        dof = partial(subproblem.dof, z, len(b))
        z = z[: len(start)]
        residual = math.hypot(norm(system.A @ z - b), self.outside_norm)
        return Minimum(z, residual, float(norm(system.L @ z)), optimal), dof

    def _by_multipliers(
        self, mu: float, b: Array, d: Array | None, z: Array
    ) -> tuple[Array, bool, Any]:
        """The result ends with the slacks."""
        G, h, n = self.constraints.G, self.constraints.h, len(z)
        assert G is not None and h is not None
        scales = np.sqrt(self.system.diagonals[0] + mu * self.system.diagonals[1]) + 1e-300
        row_norms = column_norms((G / scales).T)
        G, h = G / row_norms[:, None], h / row_norms
        equality = np.arange(len(h)) < self.constraints.equalities
        y, slack = np.zeros(len(h)), np.maximum(G @ z - h, 0) * ~equality
        # A row that the start only just obeys was active there, and is likely to be again.
        rows = equality | (self._was_active & (slack <= SOLVER_ERROR * norm(scales * z)))
        weight, previous, stalls, system = FIRST_WEIGHT, math.inf, 0, None
        for _ in range(MAX_ITERATIONS):
            slacks = rows & ~equality
            system = system or self.system.with_rows(weight * G[rows], weight * slacks[rows])
            target, start = np.append(b, weight * (h + y)[rows]), np.append(z[:n], slack[slacks])
            z, optimal, subproblem = minimise_in_box(system, mu, target, d, start)
            slack[slacks], gap = z[n:], h - G @ z[:n]
            unmet = np.abs(gap + slack)[rows].max(initial=0)
            error = max(unmet, gap[~rows].max(initial=0))
            size = max(norm(scales * z[:n]), norm(b))
            # The second test accepts an error that rounding keeps from falling to the goal.
            if error <= self.goal * size or previous / 10 < error <= PRECISION * size:
                self._was_active[:] = rows
                return z, optimal, subproblem
            y = y + (gap + slack) * rows
            # Until the rows at hand hold, those that are like them fail by about as much.
            if (violated := ~rows & (gap > max(self.goal * size, 10 * unmet))).any():
                joining = _rows_to_add(violated, gap * row_norms)
                rows, slack, system = rows | joining, slack * ~joining, None
            # A round that gains no digit raises the weight, until the data would be lost beside it.
            elif error > previous / 10 and weight < 1 / SOLVER_ERROR:
                weight, y, system = 10 * weight, y / 100, None  # W²y stays as it is
            elif error > previous / 2 and (stalls := stalls + 1) > MAX_STALLS:
                break
            previous = error
        if error > 10 * SOLVER_ERROR * size:
            raise InfeasibleError(CONTRADICTION)
        return z, False, subproblem

    def residual_bound(self) -> float:
        """Return the least residual under the lower bounds alone, or the upper, if that is more."""
        A, residuals = self.system.A, [0.0]
        for sign, bound in ((1, self.system.lower), (-1, self.system.upper)):
            bounded = np.isfinite(bound)
            if A[:, bounded].size:
                both = np.column_stack([A[:, bounded], self.b - A[:, bounded] @ bound[bounded]])
                both = project_out(column_space(A[:, ~bounded]), both)
                columns, b = sign * both[:, :-1], both[:, -1]
                residuals.append(least_nonnegative_residual(columns, b, self.outside_norm))
        return max(residuals)


def _rows_to_add(violated: Array, violation: Array) -> Array:
    """Pick the rows that fail by more than their neighbours, and a few spread evenly among all."""
    chosen, index = local_maxima(violation * violated), np.flatnonzero(violated)
    chosen[index[np.linspace(0, len(index) - 1, SPREAD_ROWS).astype(int)]] = True
    return chosen & violated
