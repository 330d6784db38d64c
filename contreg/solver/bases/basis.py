"""What every basis offers, and the sequence of them on which a solution is refined."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Array, norm
from ...functions.fun import from_coordinates
from ...functions.legendre import Space, hull
from ...functions.ndfun import wrap_nd
from ...functions.tensor import on_each
from ...linear.fit import Fit
from ...linear.problem import SmallProblem


class Basis(ABC):
    """A map from the first `size` unknowns of a small problem to coordinates in `spaces`."""

    spaces: tuple[Space, ...]
    size: int
    offset: Any = 0.0  # the prior's coordinates
    key: Hashable = None  # equal for equal bases, where work on them is worth keeping
    acceptable: float  # without a tol, a solution that settled no better than this warns

    @abstractmethod
    def pose(self, operator: Any) -> SmallProblem:
        """Return the problem in this basis, given the operator as the observations see it."""

    @abstractmethod
    def synthesize(self, z: Array) -> Array:
        """Return the coordinates of x less the prior. The last axis runs over curves, in both."""

    @abstractmethod
    def goal(self, problem: SmallProblem) -> float:
        """Return the change from the basis before at which to stop: as tight as is cheap."""

    def coordinates(self, unknowns: Array) -> Array:
        """Return the coordinates of x for each row of unknowns, along a last axis."""
        return self.synthesize(unknowns.T[: self.size]) + np.asarray(self.offset)[..., None]

    def function(self, domain: Any, coordinates: Array) -> Any:
        """Return the `Fun` or `NdFun` that has these coordinates."""
        if len(self.spaces) > 1:
            return wrap_nd(domain, self.spaces, coordinates)
        return from_coordinates(domain, self.spaces[0], coordinates)

    def guess(self, coarser: Trial) -> Array | None:
        """Return unknowns near another basis's solution, if a solver can use them."""
        return None

    def determines_x(self, problem: SmallProblem) -> bool:
        """Say whether the kernel sees all that the penalty does not."""
        return True


@dataclass(frozen=True, eq=False)
class Trial:
    """The solutions of some curves in one basis."""

    basis: Basis
    rung: int
    rows: Array  # which curves
    fit: Fit
    accuracy: Array  # at first, the change from the coarser trial
    leftover: Array  # what the basis leaves, over the noise; 0 where that is only noise
    coarser: Trial | None = None
    guide: Trial | None = None  # the solution without bounds, if this one has them
    sketch: Trial | None = None  # for one curve, the first trial that was right to a few percent
    rounding: Any = None  # the error that the problem makes of the operator's own

    @cached_property
    def coordinates(self) -> Array:
        return self.basis.coordinates(self.fit.unknowns)

    @property
    def unbounded(self) -> Trial:
        """The solution without bounds: the guide, or else this one."""
        return self.guide or self

    def where(self, mask: Array) -> Trial:
        if mask.all():
            return self
        arrays = {name: getattr(self, name)[mask] for name in ("rows", "accuracy", "leftover")}
        arrays["rounding"] = None if self.rounding is None else self.rounding[mask]
        coarser, guide = (other and other.where(mask) for other in (self.coarser, self.guide))
        return replace(
            self, sketch=None, fit=self.fit.rows(mask), coarser=coarser, guide=guide, **arrays
        )

    def difference(self, other: Trial) -> tuple[tuple[Space, ...], Array]:
        """Return spaces that hold both solutions, and this one less the other in them."""
        spaces = tuple(map(hull, self.basis.spaces, other.basis.spaces))
        mine, theirs = (
            on_each(Space.convert, trial.coordinates, trial.basis.spaces, spaces)
            for trial in (self, other)
        )
        return spaces, mine - theirs

    def distance(self, other: Trial) -> Array:
        """Return each curve's relative L² distance; 1 where either could not reach the noise."""
        gap, size = (
            norm(array.reshape(-1, len(self.rows)), axis=0)
            for array in (self.difference(other)[1], self.coordinates)
        )
        return np.where(np.isnan(self.fit.mu + other.fit.mu), 1, gap / np.maximum(size, 1e-300))


class Ladder:
    """Ever larger bases, each made when it is first needed."""

    def __init__(self, bases: Iterable[Basis]) -> None:
        self._unmade, self._made = iter(bases), list[Basis]()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_made": self.all(), "_unmade": iter(())}

    def all(self) -> list[Basis]:
        self._made.extend(self._unmade)
        return self._made

    def rung(self, index: int) -> Basis | None:
        while len(self._made) <= index and (basis := next(self._unmade, None)):
            self._made.append(basis)
        return self._made[index] if index < len(self._made) else None

    def first_rungs(self, guide: Trial) -> Array:
        """Return where each curve starts, given its solution without bounds."""
        return np.zeros(len(guide.rows), int)

    def after(self, trial: Trial, settled: Array) -> list[tuple[Basis, Array]]:
        """Return the bases to try next, each with a mask of the curves that need it."""
        basis = None if settled.all() else self.rung(trial.rung + 1)
        return [(basis, ~settled)] if basis else []
