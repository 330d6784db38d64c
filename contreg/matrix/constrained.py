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
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Array, norm
from .active_set import BoxMinima, local_maxima, minimise_in_box, nonnegative_fits, starts_from_dual
from .box_system import BoxSystem
from .gsvd import column_norms, column_space, project_out
from .path import Minimum, RegularizationPath, Solved
from .tolerances import MAX_ITERATIONS, PRECISION, SOLVER_ERROR

# A constraint's row starts this many times heavier than the columns of [A; √μL]. Each round then
# gains about twice as many digits as this has, and the normal equations lose as many.
FIRST_WEIGHT = 100.0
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


def least_nonnegative_residuals(A: Array, b: Array, outside_norms: Array | float) -> Array:
    """Return the least residual over z ≥ 0 for each row of b, or 0 if that is not found."""
    z = nonnegative_fits(A := A / column_norms(A), b)
    return np.nan_to_num(np.hypot(norm(z @ A.T - b, axis=1), outside_norms))


def residual_bounds(system: BoxSystem, b: Array, outside_norms: Array | float) -> Array:
    """Return the least residuals under the lower bounds alone, or the upper, if those are more."""
    A, residuals = system.A, np.zeros(len(b))
    for sign, bound in ((1, system.lower), (-1, system.upper)):
        bounded = np.isfinite(bound)
        if A[:, bounded].size:
            columns, rest = sign * A[:, bounded], b - A[:, bounded] @ bound[bounded]
            if not bounded.all():
                free = column_space(A[:, ~bounded])
                columns, rest = project_out(free, columns), project_out(free, rest.T).T
            residuals = np.maximum(
                residuals, least_nonnegative_residuals(columns, rest, outside_norms)
            )
    return residuals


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
        super().__init__(b, outside_norm, system.feasible(start), mu_scale)
        self.system, self.constraints = system, constraints
        self.goal = 8 * EPS  # for the error of the rows, as a share of the data
        self._was_active = np.zeros(0 if constraints.h is None else len(constraints.h), bool)
        self.large = system.large

    @cached_property
    def rough(self) -> RegularizationPath:
        if self.constraints.G is None:
            return self
        path = copy(self)
        path.goal, path.minima = SCAN_PRECISION, {}  # both go on sharing their starts
        return path

    def solve(self, mu: float, start: Array, b: Array, d: Array | None = None) -> Solved:
        system, own_d = self.system, None if d is None else d[None]
        dof: Callable[[], float]
        if self.constraints.G is None:
            found = minimise_in_box(system, np.array([mu]), b[None], own_d, start[None], len(b))
            z, optimal, dof = found.z[0], bool(found.optimal[0]), partial(float, found.dof[0])
        else:
            z, optimal, dof = self._by_multipliers(mu, b, own_d, start)
        residual = math.hypot(norm(system.A @ z - b), self.outside_norm)
        return Minimum(z, residual, float(norm(system.L @ z)), optimal), dof

    def solve_each(self, mus: Array, b: Array, d: Array) -> Array:
        if self.constraints.G is not None:
            return super().solve_each(mus, b, d)
        start = self.start if starts_from_dual(self.system) else self.start_for(mus)
        return minimise_in_box(self.system, mus, b, d, np.tile(start, (len(mus), 1))).z

    def _by_multipliers(
        self, mu: float, b: Array, d: Array | None, z: Array
    ) -> tuple[Array, bool, Callable[[], float]]:
        """Return z, whether it is the minimiser, and what finds its dof."""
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
            solved = partial(minimise_in_box, system, np.array([mu]), target[None], d)
            found = solved(start[None])
            z, dof = found.z[0], partial(_dof, solved, found.z, len(b))
            slack[slacks], gap = z[n:], h - G @ z[:n]
            unmet = np.abs(gap + slack)[rows].max(initial=0)
            error = max(unmet, gap[~rows].max(initial=0))
            size = max(norm(scales * z[:n]), norm(b))
            # The second test accepts an error that rounding keeps from falling to the goal.
            if error <= self.goal * size or previous / 10 < error <= PRECISION * size:
                self._was_active[:] = rows
                return z[:n], bool(found.optimal[0]), dof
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
        return z[:n], False, dof

    def residual_bound(self) -> float:
        return float(residual_bounds(self.system, self.b[None], self.outside_norm)[0])


def _dof(solved: Callable[..., BoxMinima], z: Array, rows: int) -> float:
    return float(solved(z, rows).dof[0])


def _rows_to_add(violated: Array, violation: Array) -> Array:
    """Pick the rows that fail by more than their neighbours, and a few spread evenly among all."""
    chosen, index = local_maxima(violation * violated), np.flatnonzero(violated)
    chosen[index[np.linspace(0, len(index) - 1, SPREAD_ROWS).astype(int)]] = True
    return chosen & violated
