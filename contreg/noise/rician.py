"""Magnitudes y = |ν + complex noise|, which follow Rice's distribution.

Their mean E(ν) stays at σ√(π/2) as the signal ν goes to zero, and a plain fit takes that floor for
a slow decay (Gudbjartsson and Patz, Magn. Reson. Med. 34, 1995). So E(ν) is fitted to y, by the
iteration of generalized linear models (McCullagh and Nelder, Generalized Linear Models, 1989): each
round fits ν to the *working values*

    ν + (y − E(ν))/E′(ν),    whose standard deviation is √Var(ν)/E′(ν).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from .._arrays import Array

# E′(0) is 0, where the tangent says nothing. The slope counts as at least this, its value at 0.5σ.
MIN_SLOPE = 0.3
# σ falls by at most this factor in a round, so that exact data cannot make it zero.
MAX_FALL = 2.0


def moments(nu: Array, sigma: Array) -> tuple[Array, Array, Array]:
    """Return the mean of y, its slope by ν, and the variance of y."""
    q = (nu / sigma) ** 2 / 4
    i0, i1 = scipy.special.i0e(q), scipy.special.i1e(q)
    mean = sigma * np.sqrt(np.pi / 2) * ((1 + 2 * q) * i0 + 2 * q * i1)
    # Far above the noise, the variance is σ², and its formula cancels.
    variance = np.where(q < 1e6, 2 * sigma**2 + nu**2 - mean**2, sigma**2)
    return mean, np.sqrt(np.pi * q / 2) * (i0 + i1), variance


@dataclass(frozen=True, eq=False)
class Magnitudes:
    """One data set, with the current estimates of ν and of the σ of each part."""

    y: Array
    nu: Array
    sigma: Array
    known: bool  # σ was given
    outliers: Sequence[int]

    @classmethod
    def at_start(
        cls, y: Array, sigma: Array | None, guess: float, outliers: Sequence[int]
    ) -> Magnitudes:
        """Start from the squares, whose mean is ν² + 2σ²."""
        level = np.full(len(y), guess) if sigma is None else sigma
        signal = np.sqrt(np.maximum(y**2 - 2 * level**2, 0))
        return cls(y, signal, level, sigma is not None, outliers)

    def working_values(self) -> tuple[Array, Array]:
        """Return the values to fit next, and their standard deviations."""
        mean, slope, variance = moments(self.nu, self.sigma)
        slope = np.maximum(slope, MIN_SLOPE)
        return self.nu + (self.y - mean) / slope, np.sqrt(variance) / slope

    def towards(self, fit: Array, share: float, dof: float) -> Magnitudes:
        """Move ν this share of the way to a fit, and take σ from the scatter about the means."""
        nu = self.nu + share * (np.maximum(fit, 0) - self.nu)
        mean, _, variance = moments(nu, self.sigma)
        squares = np.delete((self.y - mean) ** 2 / variance, list(self.outliers))
        ratio = 1.0 if self.known else np.sqrt(squares.sum() / max(len(squares) - dof, 1))
        return replace(self, nu=nu, sigma=self.sigma * max(ratio, 1 / MAX_FALL))

    def distance(self, other: Magnitudes) -> float:
        """Return the root mean square change in ν, in units of σ."""
        return float(np.sqrt(np.mean(((self.nu - other.nu) / self.sigma) ** 2)))
