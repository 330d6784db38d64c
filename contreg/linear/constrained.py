"""The constrained solver.

    minimise  ‖Az − b‖² + μ‖Lz‖²    subject to  Ez = e,  Cz ≥ c  and  lower ≤ z ≤ upper.

Bounds are rows of C too, but are given apart because `active_set` enforces them exactly, by leaving
unknowns out. The other rows are reduced to bounds by the method of multipliers (Nocedal and Wright,
Numerical Optimization, 2nd edition, section 17.4). Each inequality gets a slack sᵢ ≥ 0 and becomes
the equation (Cz)ᵢ − sᵢ = cᵢ. With G = [E; C] and h = [e; c], each round solves the bounded problem

    minimise  ‖Az − b‖² + μ‖Lz‖² + ‖W(Gz − s − h − y)‖²,

and then moves y by what is left of h − (Gz − s). W²y tends to the Lagrange multipliers, and the
constraints come to hold to rounding although the weights W stay finite. An inequality joins in only
once it is violated, and more so than its neighbours in G. Rows that sample one condition at many
points are nearly alike, so a few of them hold the rest (the exchange method of semi-infinite
programming).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, norm
from .active_set import minimise_in_box
from .gsvd import column_norms, column_space, project_out
from .limits import MAX_ITERATIONS, PRECISION, SOLVER_ERROR
from .path import Minimum, RegularizationPath, Solved
from .subproblems import BoxSystem, nonnegative_fit

# A constraint's row starts this many times heavier than the columns of [A; √μL]. Each round then
# gains about twice as many digits as this has, and the normal equations lose as many.
FIRST_WEIGHT = 100.0
# Above this many entries in A, a solve at a small μ takes seconds.
LARGE_ENTRIES = 200_000


class InfeasibleError(ValueError):
    """No x obeys all the conditions, or none in the basis at hand."""


@dataclass(frozen=True, eq=False)
class Constraints:
    """lower ≤ z ≤ upper, and Gz ≥ h, with equality in the first `equalities` rows of G."""

    lower: Array
    upper: Array
    G: Array | None = None
    h: Array | None = None
    equalities: int = 0

    def extended(self, size: int) -> Constraints:
        """Return the same constraints on a longer z, whose new entries are unconstrained."""
        none = np.full(size - len(self.lower), np.inf)
        G = None if self.G is None else np.pad(self.G, [(0, 0), (0, len(none))])
        return replace(
            self, lower=np.append(self.lower, -none), upper=np.append(self.upper, none), G=G
        )


def widened(L: Any, size: int) -> Any:
    """Return a sparse matrix with columns of zeros added."""
    if L.shape[1] == size:
        return L
    return scipy.sparse.csr_array((L.data, L.indices, L.indptr), (L.shape[0], size))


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
        start = np.minimum(np.maximum(0.0 if start is None else start, system.lower), system.upper)
        super().__init__(b, outside_norm, start, mu_scale)
        self.system, self.constraints = system, constraints
        self.large = system.wide or system.A.size > LARGE_ENTRIES

    def solve(self, mu: float, start: Array, b: Array, d: Array | None = None) -> Solved:
        system = self.system
        z, optimal, subproblem = minimise_in_box(system, mu, b, d, start)
        if self.constraints.G is not None:
            z, optimal, subproblem = self._by_multipliers(mu, b, d, z, optimal, subproblem)
        dof = partial(subproblem.dof, z, len(b))
        z = z[: len(start)]
        residual = math.hypot(norm(system.A @ z - b), self.outside_norm)
        return Minimum(z, residual, float(norm(system.L @ z)), optimal), dof

    def _by_multipliers(
        self, mu: float, b: Array, d: Array | None, z: Array, optimal: bool, subproblem: Any
    ) -> tuple[Array, bool, Any]:
        """Go on from the minimiser under the bounds alone. The result ends with the slacks."""
        G, h, n = self.constraints.G, self.constraints.h, len(z)
        assert G is not None and h is not None
        scales = subproblem.column_norms + 1e-300
        row_norms = column_norms((G / scales).T)
        G, h = G / row_norms[:, None], h / row_norms
        equality = np.arange(len(h)) < self.constraints.equalities
        rows, y, slack = equality, np.zeros(len(h)), np.zeros(len(h))
        weight, previous = FIRST_WEIGHT, math.inf
        for round_ in range(MAX_ITERATIONS):
            gap = h - G @ z[:n]
            error = np.where(rows, np.abs(gap + slack), gap).max(initial=0)
            size = max(norm(scales * z[:n]), norm(b))
            if error <= PRECISION * size:
                return z, optimal, subproblem
            if round_:
                y = y + (gap + slack) * rows
            excess = np.pad(np.where(rows, 0, gap), 1)
            worst = excess[1:-1] >= np.maximum(excess[:-2], excess[2:])
            violated = worst & (excess[1:-1] > PRECISION * size)
            # A round that gains no digit raises the weight, until the data would be lost beside it.
            if error > previous / 10 and weight < 1 / SOLVER_ERROR and not violated.any():
                weight, y = 10 * weight, y / 100
            rows, previous = rows | violated, error
            slacks = rows & ~equality
            system = self._augmented(weight * G[rows], weight * np.eye(len(h))[rows][:, slacks])
            target, start = np.append(b, weight * (h + y)[rows]), np.append(z[:n], slack[slacks])
            z, optimal, subproblem = minimise_in_box(system, mu, target, d, start)
            slack[slacks] = z[n:]
        if error > 10 * SOLVER_ERROR * size:
            raise InfeasibleError("the constraints contradict each other; drop or loosen one")
        return z, False, subproblem

    def _augmented(self, rows: Array, slack_columns: Array) -> BoxSystem:
        system, count = self.system, slack_columns.shape[1]
        A = np.block([[system.A, np.zeros((len(system.A), count))], [rows, -slack_columns]])
        lower = np.append(system.lower, np.zeros(count))
        upper = np.append(system.upper, np.full(count, np.inf))
        return BoxSystem(A, widened(system.L, len(lower)), lower, upper)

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
