"""The parts of a `Solution` that are costly, or that need the kernel.

A fresh solution has a `models.report.Report`, which computes them when they are first read. One
that was loaded or unpickled has them `Stored`, under the same names.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from .._arrays import Array
from ..data.estimate import Estimate, Listing
from ..functions.fun import Fun
from ..posterior.statistics import Posterior

if TYPE_CHECKING:
    from .solution import Solution

Part = TypeVar("Part")


class Modes(NamedTuple):
    """The generalized singular values, the data's coefficients, and the norm of the data's rest."""

    gamma: Array
    beta: Array
    outside: float


@dataclass(frozen=True)
class Feature:
    """Something in x whose position was fitted.

    Attributes
    ----------
    kind
        ``"jump"``, ``"kink"``, ``"front"`` (a steep, smooth rise) or ``"peak"``.
    position
        Its t.
    size
        The change in x at a jump or a front, the change in slope at a kink, or a peak's height.
    width
        For a peak the full width at half height, and for a front the distance over which it
        rises from a quarter to three quarters; in ln t on a `LogInterval`. Otherwise None.
    """

    COLUMNS: ClassVar = ("kind", "position", "size", "width")
    kind: str
    position: Estimate
    size: Estimate
    width: Estimate | None = None


@dataclass(frozen=True)
class Candidate:
    """One model of x.

    Attributes
    ----------
    name
        What it takes x to be.
    weight
        Its share in the average.
    freedom, residual_norm
        Its effective number of parameters, and its residual.
    solution
        Its own `Solution`.
    """

    COLUMNS: ClassVar = ("name", "weight", "freedom", "residual_norm")
    name: str
    weight: float
    freedom: float
    residual_norm: float
    solution: Solution


def needs_kernel(part: Part | None) -> Part:
    """Return a part of a solution, or say why it is missing."""
    if part is None:
        raise ValueError(
            "this needs the kernel, which a saved or pickled Solution leaves behind; ask for it "
            "before pickling or saving, or solve again"
        )
    return part


@dataclass(frozen=True, eq=False, kw_only=True)
class Stored:
    """Each field is described at the property of `Solution` that has its name."""

    data: Any = None
    fit: Any = None
    noise: Any = None
    notes: tuple[str, ...] = ()
    modes: Modes | None = None
    outliers: Any = ()
    candidates: Listing[Candidate] = field(default_factory=Listing)
    features: Listing[Feature] = field(default_factory=Listing)
    posterior: Posterior | None = None
    resolution: Fun | None = None

    @property
    def has_posterior(self) -> bool:
        return self.posterior is not None

    @property
    def caveat(self) -> str:
        return ""

    def draw(self, count: int, rng: np.random.Generator) -> list[Any]:
        return needs_kernel(self.posterior).resampled(count, rng)

    def limits(self, weight: Fun, level: float) -> Any:
        return needs_kernel(None)

    def predict(self, s: Any) -> Any:
        return needs_kernel(None)

    def with_mu(self, mu: float) -> Any:
        return needs_kernel(None)

    def stored(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)}
