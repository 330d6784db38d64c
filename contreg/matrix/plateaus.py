"""Total variation in one dimension, by an active-set method on the plateaus of z.

    minimise  ‖Az − b‖² + 2λ·Σ |zᵢ₊₁ − zᵢ|    subject to  lower ≤ z ≤ upper.

This is the fused lasso, whose minimiser is constant on a few stretches, its *plateaus*. While they
and the signs of the jumps between them stay the same, the objective is quadratic in their levels.
Each round steps to its minimum, but stops to merge two plateaus that meet, or to hold one that
meets a bound. It then frees the stretch of cells whose rise or fall lowers the objective most
steeply. If there is none, z is the minimiser (the Karush–Kuhn–Tucker conditions). The degrees of
freedom are the plateaus off the bounds (Tibshirani and Taylor, Ann. Statist. 40, 2012).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from .._arrays import EPS, Array, norm
from .tolerances import MAX_ITERATIONS, MIN_PIVOT


class PlateauMinimum(NamedTuple):
    z: Array
    dof: int
    optimal: bool


@dataclass(frozen=True, eq=False)
class FusedLasso:
    A: Array
    lower: float
    upper: float

    @cached_property
    def _sums(self) -> Array:
        """Row j is the sum of the columns of A before the j-th."""
        return np.pad(np.cumsum(self.A.T, axis=0), [(1, 0), (0, 0)])

    def minimise(self, lam: float, b: Array, start: Array) -> PlateauMinimum:
        z, best, least = np.clip(start, self.lower, self.upper), start, np.inf
        if np.count_nonzero(np.diff(z)) > len(b):  # no minimiser needs so many jumps
            z = np.full(len(z), z.mean())
        direction, optimal = np.zeros(len(z)), False
        for _ in range(3 * len(z) + MAX_ITERATIONS):
            z = self._descended(lam, b, z, direction)
            misfit = self.A @ z - b
            objective = misfit @ misfit + 2 * lam * np.abs(np.diff(z)).sum()
            # In exact arithmetic a descent is certain, so without one only rounding is left.
            if optimal := not objective < least:
                break
            best, least, direction = z, objective, self._steepest(lam, z, misfit @ self.A)
            if optimal := not direction.any():
                break
        levels = best[np.append(True, np.diff(best) != 0)]
        return PlateauMinimum(best, int(self._off_bounds(levels).sum()), optimal)

    def _off_bounds(self, levels: Array) -> Array:
        return (levels > self.lower) & (levels < self.upper)

    def _steepest(self, lam: float, z: Array, gradient: Array) -> Array:
        """Return ±1 on the best stretch to move, and 0 elsewhere. The gradient is Aᵀ(Az − b)."""
        jumps, direction = np.sign(np.diff(z)), np.zeros(len(z))
        size = np.abs(gradient).sum() + 2 * lam
        steepest = -len(z) * EPS * size
        for sign, bound in ((1, self.upper), (-1, self.lower)):
            # The slope for the cells from i up to j is ends[j] − starts[i].
            sums = np.append(0, np.cumsum(np.where(z == bound, size, sign * gradient)))
            starts, ends = sums.copy(), sums
            starts[1:-1] -= lam * np.where(jumps, sign * jumps, 1)
            ends[1:-1] += lam * np.where(jumps, -sign * jumps, 1)
            slopes = ends[1:] - np.maximum.accumulate(starts[:-1])
            if slopes[last := slopes.argmin()] < steepest:
                steepest, direction = slopes[last], np.zeros(len(z))
                direction[starts[: last + 1].argmax() : last + 1] = sign
        return direction

    def _descended(self, lam: float, b: Array, z: Array, direction: Array) -> Array:
        """Minimise over the plateaus of z + ε·direction."""
        jumps = np.sign(np.diff(z))
        jumps = np.where(jumps, jumps, np.diff(direction))
        edges = np.concatenate([[0], np.flatnonzero(jumps) + 1, [len(z)]])
        levels, signs = z[edges[:-1]], jumps[jumps != 0]
        free = self._off_bounds(levels) | (direction[edges[:-1]] != 0)
        while free.any():  # each round merges two plateaus, or holds one
            columns, pull = np.diff(self._sums[edges], axis=0), np.zeros(len(levels))
            pull[1:] += lam * signs
            pull[:-1] -= lam * signs
            step = np.zeros(len(levels))
            step[free] = _newton_step(columns[free], levels @ columns - b, pull[free])
            # The shares of the step at which neighbours meet, and at which each meets its bound.
            bounds, closing = np.where(step > 0, self.upper, self.lower), -signs * np.diff(step)
            with np.errstate(all="ignore"):
                meeting = np.where(closing > 0, signs * np.diff(levels) / closing, np.inf)
                bounding = np.where(step != 0, (bounds - levels) / step, np.inf)
            shares = np.concatenate([[1], bounding, meeting])
            first = int(shares.argmin())
            levels = np.clip(levels + max(shares[first], 0) * step, self.lower, self.upper)
            if not first:
                break
            if (i := first - 1) < len(levels):
                levels[i], free[i] = bounds[i], False
                continue
            i -= len(levels)
            kept = np.arange(len(levels)) != (i if free[i] else i + 1)
            levels, free, signs = levels[kept], free[kept], np.delete(signs, i)
            edges = np.delete(edges, i + 1)
        return levels.repeat(np.diff(edges))


def _newton_step(columns: Array, misfit: Array, pull: Array) -> Array:
    """Minimise ‖Σ δⱼ·columnⱼ + misfit‖² + 2·pull·δ, by QR.

    With dependent columns there is no minimum. A trace of ridge then gives a long step along which
    the fit stays the same, until two plateaus meet.
    """
    lapack, count = scipy.linalg.lapack, len(columns)
    stacked = np.zeros((count + 1, len(misfit) + count))
    stacked[:count, : len(misfit)], stacked[count, : len(misfit)] = columns, misfit
    np.fill_diagonal(stacked[:count, len(misfit) :], MIN_PIVOT * (norm(columns) or 1))
    packed = lapack.dgeqrf(stacked.T, overwrite_a=True)[0]
    R, rotated = packed[:count, :count], packed[:count, count]
    return -lapack.dtrtrs(R, rotated + lapack.dtrtrs(R, pull, trans=1)[0])[0]
