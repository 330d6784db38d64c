"""What every basis offers, the solution in one basis, and the sequence of ever larger bases."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, takewhile
from typing import Any

import numpy as np

from ..._arrays import Array, norm
from ...functions.coordinates import function_of
from ...functions.legendre import Space, hull
from ...functions.tensor import on_each
from ...matrix.fit import Fit
from ...matrix.problem import Design


class Basis(ABC):
    """A map from the first `size` unknowns of a small problem to coordinates in `spaces`.

    *Coordinates* are always those in orthonormal piecewise Legendre polynomials, a `Space` for each
    axis, so their Euclidean norm is the L² norm of the function.
    """

    spaces: tuple[Space, ...]
    size: int
    offset: Any = 0.0  # the prior's coordinates
    key: Hashable = None  # equal for equal bases, where work on them is worth keeping
    constrained = False  # no filter solves its problem
    keeps_mu = False  # it takes the μ of the basis before, since choosing one would be slow
    chooses_mu_below = 0.0  # unless x changes by less than this at that μ
    acceptable_change: float  # without a tol, a last change above this draws a warning

    @abstractmethod
    def pose(self, operator: Any) -> Any:
        """Return the `Design` in this basis, for the observations' reduced operator.

        In several dimensions the rows depend on the basis, so this returns a `SmallProblem`.
        """

    def in_rows(self, operator: Any) -> Array:
        """In several dimensions, return only the b of that problem."""
        return self.pose(operator).data.b[0]

    @abstractmethod
    def synthesize(self, z: Array) -> Array:
        """Return the coordinates of x less the prior. The last axis runs over curves, in both."""

    @abstractmethod
    def tolerance(self, design: Design) -> float:
        """Return the change from the basis before at which to stop: as tight as is cheap."""

    def least_error(self, coordinates: Array) -> Array | float:
        """Return a relative error that x has in this basis, however little it has changed."""
        return 0.0

    def coordinates(self, unknowns: Array) -> Array:
        """Return the coordinates of x for each column of unknowns, along a last axis."""
        return self.synthesize(unknowns[: self.size]) + np.asarray(self.offset)[..., None]

    def in_fixed_order(self, unknowns: Array) -> Array:
        """Return numbers that determine x and the free terms, in rows that rounding cannot move."""
        return unknowns

    def function(self, domain: Any, coordinates: Array) -> Any:
        """Return the `Fun` or `NdFun` that has these coordinates."""
        return function_of(domain, self.spaces, coordinates)

    def guess(self, coarser: Approximation) -> Array | None:
        """Return unknowns near another basis's solution, if a solver can use them."""
        return None

    def determines_x(self, design: Design) -> bool:
        """Say whether the minimiser is unique."""
        return True


@dataclass(frozen=True, eq=False)
class Approximation:
    """The solutions of some curves in one basis. Each array has an entry for each curve."""

    basis: Basis
    level: int  # of the basis in its sequence
    space: Space | None  # from `Observations.space_for`
    curves: Array  # their numbers
    fit: Fit
    coordinates: Array
    change: Array  # the relative L² distance from the coarser one; 1 if there is none
    unresolved: Array  # from `Observations.unresolved`
    unseen: Array  # from `convergence.unseen_error`
    rounding: Array  # the relative error that the problem makes of the operator's own
    coarser: Approximation | None
    unconstrained: Approximation | None  # the solution without bounds, if this one has them

    @property
    def is_bounded(self) -> bool:
        return self.unconstrained is not None

    @property
    def without_bounds(self) -> Approximation:
        return self.unconstrained or self

    def select(self, mask: Array) -> Approximation:
        """Return some of the curves."""
        if mask.all():
            return self
        names = ("curves", "coordinates", "change", "unresolved", "unseen", "rounding")
        arrays = {name: getattr(self, name).compress(mask, -1) for name in names}
        coarser, unconstrained = (a and a.select(mask) for a in (self.coarser, self.unconstrained))
        fit = self.fit.select(mask)
        return replace(self, fit=fit, coarser=coarser, unconstrained=unconstrained, **arrays)

    def subtracted_from(
        self, spaces: Sequence[Space], coordinates: Array
    ) -> tuple[tuple[Space, ...], Array]:
        """Return other solutions less these, with spaces that hold both."""
        both = tuple(map(hull, spaces, self.basis.spaces))
        own = on_each(Space.convert, self.coordinates, self.basis.spaces, both)
        return both, on_each(Space.convert, coordinates, spaces, both) - own


def norms(coordinates: Array) -> Array:
    """Return the L² norm of each function along the last axis."""
    return norm(coordinates.reshape(-1, coordinates.shape[-1]), axis=0)


class BasisSequence:
    """Ever larger bases, each made when it is first needed."""

    def __init__(self, bases: Iterable[Basis]) -> None:
        self._unmade, self._made = iter(bases), list[Basis]()

    def at(self, level: int) -> Basis | None:
        while len(self._made) <= level and (basis := next(self._unmade, None)):
            self._made.append(basis)
        return self._made[level] if level < len(self._made) else None

    def __iter__(self) -> Iterator[Basis]:
        return takewhile(bool, map(self.at, count()))  # type: ignore[arg-type]

    def contradiction(self) -> str | None:
        """Say why no x obeys the conditions of these bases, if that can be told."""
        return None

    def first_levels(self, unconstrained: Approximation) -> Array:
        """Return where each curve starts, given its solution without bounds."""
        return np.zeros(len(unconstrained.curves), int)

    def after(
        self, current: Approximation, converged: Array, tol: float
    ) -> list[tuple[Basis, Array]]:
        """Return the bases to try next, each with a mask of the curves that need it.

        `tol` is the change at which a curve converges.
        """
        basis = None if converged.all() else self.at(current.level + 1)
        return [(basis, ~converged)] if basis else []
