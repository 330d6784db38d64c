"""Bounds on differences of the unknowns, as for a rising or a convex x.

Such bounds, lower ≤ Dz ≤ upper, may be active at nearly every place. As rows of `constrained` they
would be too many, but they become plain bounds if the differences are taken as the unknowns.

The k-th differences determine z once k neighbouring entries are known, the *anchor*. So the new
unknowns y = Sz are the anchor's entries of z, with the differences in the places of the others.
Any bounds on those others turn into rows.

The anchor is put where z is nearest to its own bounds. Then few of those rows are ever violated,
and a convex z is a sum of terms of one sign. Anchored at an end, it would be a small difference
of large terms, and a solve with some hundreds of unknowns would lose most of its digits.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from .._arrays import Array
from .box_system import BoxSystem
from .constrained import ConstrainedPath, Constraints
from .path import RegularizationPath, Solved
from .tolerances import PRECISION, SOLVER_ERROR


def anchor_for(constraints: Constraints, guess: Array | None) -> int:
    """Return the first index of the anchor. Of equally good places, it takes the middle one."""
    assert constraints.differences is not None
    count, size = constraints.differences.D.shape
    z = np.zeros(size) if guess is None else guess[:size]
    room = np.minimum(z - constraints.lower[:size], constraints.upper[:size] - z)
    if guess is None or np.isinf(room).all():
        room = np.abs(z) + np.isinf(room)
    nearest = np.flatnonzero(room <= room.min() + SOLVER_ERROR * np.abs(z).max())
    return min(int(nearest[len(nearest) // 2]), count)


@dataclass(frozen=True, eq=False)
class Substitution:
    """y = Sz, for constraints `on_z` that have differences."""

    on_z: Constraints
    anchor: int

    @cached_property
    def _replaced(self) -> Array:
        """The indices at which y holds a difference."""
        assert self.on_z.differences is not None
        count, size = self.on_z.differences.D.shape
        return np.r_[: self.anchor, self.anchor + size - count : size]

    @cached_property
    def S(self) -> Array:
        assert self.on_z.differences is not None
        D, S = self.on_z.differences.D, np.eye(len(self.on_z.lower))
        S[self._replaced, : D.shape[1]] = D
        return S

    @cached_property
    def _triangle(self) -> tuple[Array, Array]:
        """S is lower triangular if the unknowns are taken in their order from the anchor out."""
        order = np.r_[self.anchor : len(self.S), np.arange(self.anchor)[::-1]]
        return order, np.asfortranarray(self.S[order][:, order])

    def restored(self, y: Array) -> Array:
        """Return z. Unlike a product with the `inverse`, its differences are y to rounding."""
        (order, triangle), z = self._triangle, np.empty_like(y)
        z[order] = scipy.linalg.lapack.dtrtrs(triangle, y[order], lower=True)[0]
        return z

    @cached_property
    def inverse(self) -> Array:
        return self.restored(np.eye(len(self.S)))

    @cached_property
    def on_y(self) -> Constraints:
        on_z, replaced = self.on_z, self._replaced
        assert on_z.differences is not None
        lower, upper = on_z.lower.copy(), on_z.upper.copy()
        _, lower[replaced], upper[replaced] = on_z.differences
        G = None if on_z.G is None else on_z.G @ self.inverse
        as_rows = self.inverse[replaced], on_z.lower[replaced], on_z.upper[replaced]
        return Constraints(lower, upper, G, on_z.h, on_z.equalities).with_rows(*as_rows)

    def system(self, on_z: BoxSystem) -> BoxSystem:
        # A penalty on the same or a higher difference stays banded, but for rounding.
        L, rounding = on_z.L @ self.inverse, PRECISION * (abs(on_z.L) @ np.abs(self.inverse))
        banded = scipy.sparse.csr_array(L * (np.abs(L) > rounding))
        return BoxSystem(on_z.A @ self.inverse, banded, self.on_y.lower, self.on_y.upper)


class SubstitutedPath(ConstrainedPath):
    """Takes and returns z, but its system and constraints are those of y = Sz."""

    def __init__(
        self,
        substitution: Substitution,
        system: BoxSystem,
        b: Array,
        outside_norm: float,
        start: Array | None,
        mu_scale: float,
    ) -> None:
        super().__init__(system, substitution.on_y, b, outside_norm, None, mu_scale)
        self.substitution = substitution
        self.start = substitution.restored(self.start) if start is None else start

    def solve(self, mu: float, start: Array, b: Array, d: Array | None = None) -> Solved:
        S, lower, upper = self.substitution.S, self.system.lower, self.system.upper
        y, rounding = S @ start, PRECISION * (abs(S) @ np.abs(start))
        y = np.where(y < lower + rounding, lower, np.where(y > upper - rounding, upper, y))
        minimum, dof = super().solve(mu, y, b, d)
        return minimum._replace(unknowns=self.substitution.restored(minimum.unknowns)), dof

    solve_each = RegularizationPath.solve_each  # one at a time, since `solve` substitutes
