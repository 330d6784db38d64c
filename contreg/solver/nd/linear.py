"""The problem without bounds on one basis: the steps that every route shares."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array, norm
from ...functions.legendre import Space
from ...functions.tensor import on_each
from ...regularization import rules
from ...regularization.gsvd import decompose
from ...regularization.spectrum import Spectrum
from ..level import BLIND
from .reduced import Factored, Reduced, Small

DEGREES = {2: (8, 12, 18, 27, 40, 60, 90, 135, 200, 300), 3: (4, 6, 8, 12, 16, 24, 36, 54, 80)}
MAX_DENSE = 4200
# The change between bases at which to stop, by the operations that one takes: as tight as is cheap.
GOALS = ((3e8, 1e-8), (2e9, 1e-6), (math.inf, 1e-4))


@dataclass(frozen=True, eq=False)
class Attempt:
    """A solution on one basis. Where the noise cannot be reached, it is the spectrum alone."""

    spectrum: Spectrum
    choice: rules.Choice
    spaces: Sequence[Space] = ()
    coordinates: Array | None = None
    residual: float = math.nan
    penalty: float = math.nan
    goal: float = 0.0  # a change from the basis before that is small enough to stop at
    converged: bool = True


@dataclass(frozen=True, eq=False)
class Linear:
    """`density` is the noise per mode of data given as a function, and None for samples."""

    asked: rules.Request
    order: int
    weight: float
    real: bool
    density: float | None

    def white(self, spectrum: Spectrum) -> Spectrum:
        return spectrum if self.density is None else spectrum.with_noise(self.density)

    def filter(
        self,
        spectrum: Spectrum,
        spaces: Sequence[Space],
        synthesize: Callable[[Array], Array],
        goal: float,
    ) -> Attempt:
        choice = rules.choose(spectrum, self.asked, self.white(spectrum))
        if not choice.reached:
            return Attempt(spectrum, choice)
        filtered, (residual,) = spectrum.filtered(choice.mu, choice.terms)
        x, penalty = synthesize(filtered), float(norm(filtered))
        return Attempt(spectrum, choice, spaces, x, float(residual), penalty, goal)

    def direct(
        self, small: Small, null: int, spaces: Sequence[Space], synthesize: Callable[[Array], Array]
    ) -> Attempt:
        small = small.real() if self.real else small
        factors = decompose(small.matrix, null=null)
        if factors.blind.shape[1]:
            raise ValueError(BLIND)
        b = small.b[None]
        spectrum = factors.spectrum(b, small.outside, small.count)
        rows, unknowns = small.matrix.shape
        work = max(rows * unknowns * min(rows, unknowns), unknowns**3 / 10)
        goal = next(goal for most, goal in GOALS if work <= most)
        return self.filter(spectrum, spaces, lambda f: synthesize(factors.solution(b, f)[0]), goal)

    def separable(self, reduced: Reduced) -> Factored | None:
        """Return the problem if it stays a Kronecker product under the choice of `real`."""
        if not isinstance(reduced, Factored):
            return None
        if not self.real:
            return reduced
        if any(np.iscomplexobj(matrix) for matrix in reduced.matrices):
            return None
        if not np.iscomplexobj(reduced.B):
            return reduced
        outside = math.hypot(reduced.outside, norm(reduced.B.imag))
        return replace(reduced, B=reduced.B.real, outside=outside, count=2 * reduced.count)


def change(old: Attempt, new: Attempt) -> float:
    """Return the relative L² distance between two solutions; 1 if either is missing."""
    if old.coordinates is None or new.coordinates is None:
        return 1.0
    gap = new.coordinates - on_each(Space.convert, old.coordinates, old.spaces, new.spaces)
    return float(norm(gap) / (norm(new.coordinates) or 1))
