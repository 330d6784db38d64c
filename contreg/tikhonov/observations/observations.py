"""What every kind of data offers to the refinement loop."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..._arrays import Array
from ...functions.legendre import Space
from ...matrix.constrained import unbounded
from ...matrix.problem import SmallProblem
from ...matrix.spectrum import Spectrum
from ..bases.basis import Basis
from .free import FreeTerms

# Two estimates of σ from m numbers differ by chance by less than this over √m.
CHANCE = 6.0
# A basis may leave this share of exact data as its ordinary error, which refinement watches anyway.
BASIS_ERROR = 1e-5


class Observations(ABC):
    """A kernel with its data: one function or array, or many curves of samples."""

    kernel: Any
    data: Any  # as the user gave them
    free: FreeTerms

    def __len__(self) -> int:
        """The number of curves."""
        return 1

    @property
    def domain(self) -> Any:
        """Where x lives."""
        return self.kernel.t

    @property
    def free_count(self) -> int:
        return len(self.free)

    @property
    def free_bounds(self) -> Array:
        """The lower and the upper bounds of the free terms, as rows.

        Columns past the user's terms, such as the slopes in `fit`, have none.
        """
        return np.hstack([self.free.bounds, unbounded(self.free_count - len(self.free))])

    @property
    def bounds_free_terms(self) -> bool:
        return bool(np.isfinite(self.free_bounds).any())

    @property
    def kernel_error(self) -> float:
        """The relative accuracy that the user set for the kernel."""
        return 0.0

    @property
    def faults(self) -> list[str]:
        """What went wrong in resolving the kernel."""
        return self.kernel._faults

    def space_for(self, basis: Basis, unconstrained: Basis | None) -> Space | None:
        """Return the space through which a basis meets the kernel, if that may miss a part of it.

        `unconstrained` is the basis in which x converged without bounds, if this one has bounds.
        """
        return None

    @abstractmethod
    def problem(self, basis: Any, curves: Array, space: Space | None) -> SmallProblem:
        """Return the small problem of these curves. `space` comes from `space_for`."""

    def unresolved(self, basis: Any, curves: Array, spectrum: Spectrum) -> Array:
        """Return `excess_residual` for each curve, where the data allow that test."""
        return np.zeros(len(curves))

    @abstractmethod
    def fitted(self, x: Any, free: Array, space: Space | None = None) -> Any:
        """Return Kx plus the free terms, in the form of the data."""

    @abstractmethod
    def predict(self, x: Any, free: Array, s: Any) -> Any:
        """Return Kx plus the free terms at the points s."""


def excess_residual(
    spectrum: Spectrum, scatter: Array, unreachable_norm: float = 0.0, unreachable_count: int = 0
) -> Array:
    """Test whether the part of the data that a basis cannot fit is only noise.

    Two coarse bases agree with each other if both miss a fast wave. So the level of that part is
    compared with the `scatter` between neighbouring samples, which needs no basis. Return their
    ratio, or 0 where chance explains it. What no basis could reach is left out.
    """
    count = spectrum.penalized_count - spectrum.modes - unreachable_count
    if count < 1:
        return np.zeros(len(spectrum))
    left = np.sqrt(np.maximum(spectrum.outside_norm**2 - unreachable_norm**2, 0))
    ratio = left / np.maximum(scatter * np.sqrt(count), BASIS_ERROR * spectrum.scale)
    return np.where(ratio > 1 + CHANCE / np.sqrt(count), ratio, 0)


def each_set(fitted: Any) -> list[Any]:
    """Return the result of `fitted` as a list, with an entry for each data set."""
    return fitted if isinstance(fitted, list) else [fitted]
