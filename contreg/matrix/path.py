"""The regularization path: the minimiser as a function of μ, where each μ takes its own solve.

That is so under constraints, under a penalty on ln x, and for problems too large to factor. Each
solve starts from the nearest one so far, so a search over μ costs little more than one solve.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Array

# No solver takes μ = 0, so this multiple of γ₁² stands for it. It is below ε², and has no effect.
MIN_LAMBDA = 1e-36
# Likewise for μ = ∞. This leaves 1e-10 of the first mode, and keeps six digits of the data.
MAX_LAMBDA = 1e10


class Minimum(NamedTuple):
    """The minimiser at one μ."""

    unknowns: Array
    residual_norm: float
    penalty_norm: float
    optimal: bool  # the solver reached it within its limit of steps
    dof: float = math.nan  # the trace of the influence matrix; NaN if it is not known


Solved = tuple[Minimum, Callable[[], float]]


def nearest(mus: Iterable[float], mu: float) -> float:
    """Return the nearest in ratio, if any. A scan often has one on each side: take the larger."""
    return min(mus, key=lambda other: (round(abs(math.log(other / mu)), 6), -other), default=mu)


class RegularizationPath(ABC):
    """The minimisers of ‖A(z) − b‖² + ρ² + μ‖Lz‖² for one curve. `mu_scale` is about γ₁²."""

    large = False  # solves at a small μ take seconds, so a search should go there with care

    def __init__(self, b: Array, outside_norm: float, start: Array, mu_scale: float) -> None:
        self.b, self.outside_norm, self.start, self.mu_scale = b, outside_norm, start, mu_scale
        self.minima: dict[float, Minimum] = {}
        self._starts: dict[float, Array] = {}

    @cached_property
    def rough(self) -> "RegularizationPath":
        """The same path to the few digits that a scan over μ needs, where that is quicker."""
        return self

    @abstractmethod
    def solve(self, mu: float, start: Array, b: Array, d: Array | None = None) -> Solved:
        """Minimise ‖A(z) − b‖² + ‖√μ·Lz − d‖². Draws from the posterior need their own b and d.

        The degrees of freedom come as a function, to be computed only if they are needed.
        """

    def solve_each(self, mus: Array, b: Array, d: Array) -> Array:
        """Return the unknowns for each μ, with its row of b and of d."""
        start, problems = self.start_for(mus), zip(mus.tolist(), b, d, strict=True)
        return np.array([self.solve(mu, start, *data)[0].unknowns for mu, *data in problems])

    def start_for(self, mus: Array) -> Array:
        """One or two solves are not worth another that would give them a better start."""
        return self.at(mus[len(mus) // 2]).unknowns if len(mus) > 2 else self.start

    def solvable(self, mu: float) -> float:
        return min(max(mu, MIN_LAMBDA * self.mu_scale), MAX_LAMBDA * self.mu_scale)

    def at(self, mu: float) -> Minimum:
        """Return the minimiser at a μ, which may be 0 or ∞."""
        mu, known, starts = self.solvable(mu), self.minima, self._starts
        if mu not in known:
            minimum, dof = self.solve(mu, starts.get(nearest(starts, mu), self.start), self.b)
            known[mu], starts[mu] = minimum._replace(dof=dof()), minimum.unknowns
        return known[mu]

    def residual_bound(self) -> float:
        """Return a lower bound on the residual's norm at any μ."""
        return 0.0

    @cached_property
    def least_residual(self) -> float:
        """The `residual_bound`, where that is cheap, and otherwise 0."""
        return 0.0 if self.large else self.residual_bound()
