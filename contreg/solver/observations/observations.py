"""What every kind of data offers to the refinement loop."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._arrays import Array
from ...linear.problem import SmallProblem

if TYPE_CHECKING:
    from ..bases.basis import Basis, Trial


class Observations(ABC):
    """A kernel with its data: one function or array, or many curves of samples."""

    kernel: Any
    data: Any
    free_count = 0
    approximate = False  # splines meet the kernel through a space that may miss part of it

    def __len__(self) -> int:
        return 1

    @property
    def kernel_error(self) -> float:
        """The relative accuracy that the user set for the kernel."""
        return 0.0

    @property
    def faults(self) -> list[str]:
        """What went wrong in resolving the kernel."""
        return self.kernel._faults

    @abstractmethod
    def problem(self, basis: Basis, rows: Array, estimates: bool, guide: Any) -> SmallProblem:
        """Return the small problem of these curves. With `estimates` it can find their noise.

        `guide` is the basis in which they settled without bounds, if this one has bounds.
        """

    def leftover(self, trial: Trial) -> Array:
        """Return what the basis leaves over the noise's level, where that is more than chance."""
        return np.zeros(len(trial.rows))

    @abstractmethod
    def fitted(self, x: Any, free: Array) -> Any:
        """Return Kx plus the free terms, in the form of the data."""

    @abstractmethod
    def predict(self, x: Any, free: Array, s: Any) -> Any:
        """Return Kx plus the free terms at the points s."""
