"""What ``penalty="auto"`` reports: the models that it tried, and the features that it found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from .estimate import Estimate

if TYPE_CHECKING:
    from .solution import Solution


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
