"""The parts of a `Solution` that are costly, or that need the kernel.

A fresh solution has `solving.details.LiveDetails`, which computes them when they are first read.
One that was loaded or unpickled has `StoredDetails`, which holds them under the same names.
"""

from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..data.estimate import Listing
from ..functions.fun import Fun
from ..posterior.statistics import Posterior
from ..priors.features import Feature
from ..tikhonov.model import Modes

Part = TypeVar("Part")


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
    solution: Any


def needs_kernel(part: Part | None) -> Part:
    """Return a part of a solution, or say why it is missing."""
    if part is None:
        raise ValueError(
            "this needs the kernel, which a saved or pickled Solution leaves behind; ask for it "
            "before pickling or saving, or solve again"
        )
    return part


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredDetails:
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

    def _missing(self, *arguments: Any) -> Any:
        return needs_kernel(None)

    limits = predict = with_mu = _missing

    def stored(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)}
