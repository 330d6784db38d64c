"""Bounded least squares by orthogonal factors, for problems too ill conditioned for Cholesky's."""

from __future__ import annotations

import numpy as np
import scipy

from .._arrays import EPS, Array, norm
from .gsvd import svd

# An answer is optimal when freeing any one unknown would lower the objective by less than this.
NEGLIGIBLE_GAIN = 1e-11
# The limit on rounds, each of which takes a block step or a call of `nnls`.
MAX_ROUNDS = 200
# `nnls` is quickest up to this many unknowns. Past that, steps free those so near a promising one.
FEW_UNKNOWNS, REACH = 120, 6
# `nnls` knows one bound for each unknown. Once it has crossed the other so often, BVLS takes over.
MOST_CROSSINGS = 8
# Columns per block reflector.
BLOCK = 32


def unit_columns(matrix: Array) -> tuple[Array, Array]:
    sizes = norm(matrix, axis=0)
    sizes[sizes == 0] = 1
    return matrix / sizes, sizes


def span_of(columns: Array) -> Array:
    """Return an orthonormal basis of the columns' span."""
    if not columns.shape[1]:
        return columns
    u, sizes, _ = svd(unit_columns(columns)[0])
    return u[:, sizes > 100 * EPS]


def without(span: Array, array: Array) -> Array:
    return array - span @ (span.T @ array)


def nonnegative_fit(matrix: Array, b: Array) -> tuple[Array, float]:
    return scipy.optimize.nnls(matrix, b, maxiter=30 * matrix.shape[1])


def to_first_bound(old: Array, new: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Go from `old` towards `new` until a bound is met; also return who has not met theirs."""
    clipped = np.clip(new, lower, upper)
    out = clipped != new
    shares = np.where(out, (clipped - old) / np.where(out, new - old, 1), np.inf)
    inside = shares > shares.min()
    return np.where(
        inside, np.clip(old + shares.min() * (new - old), lower, upper), clipped
    ), inside


class Factors:
    """The QR factorization of some columns of a matrix whose first rows are a banded triangle."""

    def __init__(self, matrix: Array, free: Array) -> None:
        self.top, columns = np.flatnonzero(free), matrix[:, free]
        others = np.asarray(columns.any(axis=1))
        others[self.top] = False
        self.below = np.flatnonzero(others) if others.any() else np.array([len(matrix) - 1])
        self.r, self.v, self.t = columns[:0], None, None
        if len(self.top):
            triangle, rest = columns[self.top], columns[self.below]
            self.r, self.v, self.t, _ = scipy.linalg.lapack.dtpqrt(
                0, min(BLOCK, len(self.top)), triangle, rest
            )

    def _rotated(self, columns: Array, way: str) -> Array:
        result = columns.copy()
        if self.v is not None and columns.size:
            parts = columns[self.top], columns[self.below]
            result[self.top], result[self.below], _ = scipy.linalg.lapack.dtpmqrt(
                0, self.v, self.t, *parts, trans=way
            )
        return result

    @property
    def singular(self) -> bool:
        return bool(np.abs(self.r.diagonal()).min(initial=1) < 16 * EPS)

    def solve(self, b: Array) -> Array:
        return scipy.linalg.solve_triangular(
            self.r, self._rotated(b[:, None], "T")[self.top, 0], check_finite=False
        )

    def outside(self, columns: Array) -> Array:
        """Return what the factored columns leave of others."""
        rotated = self._rotated(columns, "T")
        rotated[self.top] = 0
        return self._rotated(rotated, "N")


class OrthogonalSteps:
    """min ‖matrix·c − target‖² for lower ≤ c ≤ upper, where the penalty's rows come first."""

    def __init__(
        self, matrix: Array, target: Array, outside: float, lower: Array, upper: Array
    ) -> None:
        self.matrix, self.sizes = unit_columns(matrix)
        self.target, self.outside, self.lower, self.upper = target, outside, lower, upper
        self.unbounded = np.isinf(lower) & np.isinf(upper)
        self._last: tuple[Array, Factors] | None = None

    def _factors(self, free: Array) -> Factors:
        if self._last is None or not np.array_equal(self._last[0], free):
            self._last = free.copy(), Factors(self.matrix, free)
        return self._last[1]

    def _free(self, c: Array) -> Array:
        return (c > self.lower) & (c < self.upper)

    def _rest(self, c: Array) -> Array:
        return self.target - self.matrix @ (self.sizes * c)

    def minimise(self, c: Array) -> tuple[Array, bool]:
        """Return the minimiser, and whether it was proved to be that within the limit."""
        few, aim, crossings = len(c) <= FEW_UNKNOWNS, c, 0
        wanting, movable = np.zeros(len(c), bool), self.lower < self.upper
        for round_ in range(MAX_ROUNDS):
            free = self._free(c)
            near = (np.convolve(wanting, np.ones(2 * REACH + 1))[REACH:-REACH] > 0) & movable
            tries = () if few else (free | near, free | wanting) if round_ else (free,)
            steps = (self._in_blocks(c, some) for some in tries)
            best = norm(self._rest(c)) if round_ else np.inf
            better = (s for s in steps if s is not None and norm(self._rest(s)) < best)
            if (step := next(better, None)) is not None:
                c, settled = step, np.zeros(len(c), bool)
            else:
                settled = movable if few else free | near
                try:
                    aim = self._by_nnls(c, aim, settled & ~self.unbounded)
                except RuntimeError:
                    return c, False
                # An aim beyond the other bounds that is no better than c proves c the best.
                if not ((aim < self.lower) | (aim > self.upper)).any():
                    c = aim
                elif norm(self._rest(aim)) < (1 - NEGLIGIBLE_GAIN) * norm(self._rest(c)):
                    c, crossings = to_first_bound(c, aim, self.lower, self.upper)[0], crossings + 1
                    if crossings <= MOST_CROSSINGS:
                        continue
                    c, settled = self._by_bvls(c, settled), np.zeros(len(c), bool)
            wanting = self._would_gain(c)
            if not (wanting & ~settled).any():  # what `nnls` left to gain is lost in rounding
                return c, True
        return c, False

    def _in_blocks(self, c: Array, free: Array) -> Array | None:
        """Return a feasible minimiser over some of the free unknowns, if they are independent."""
        c, free = c.copy(), free.copy()
        while free.any():  # each round fixes at least one unknown
            if (factors := self._factors(free)).singular:
                return None
            new = c[free] + factors.solve(self._rest(c)) / self.sizes[free]
            c[free] = np.clip(new, self.lower[free], self.upper[free])
            if (inside := c[free] == new).all():
                break
            free[free] = inside
        return c

    def _by_nnls(self, c: Array, aim: Array, work: Array) -> Array:
        """Minimise under one bound for each unknown: the one that it is on, or heading for."""
        matrix, sizes, unbounded = self.matrix, self.sizes, self.unbounded
        span, heading = span_of(matrix[:, unbounded]), np.where(self._free(c), aim, c)
        signs = np.where(self.upper - heading < heading - self.lower, -1.0, 1.0)
        aim = np.where(work, np.where(signs > 0, self.lower, self.upper), np.where(unbounded, 0, c))
        if work.any():
            columns = without(span, matrix[:, work] * signs[work])
            rows = columns.any(axis=1)
            shares = (
                nonnegative_fit(columns[rows], without(span, self._rest(aim))[rows])[0]
                if rows.any()
                else 0
            )
            aim[work] += signs[work] * shares / sizes[work]
        if span.size:
            aim[unbounded] = (
                np.linalg.lstsq(matrix[:, unbounded], self._rest(aim))[0] / sizes[unbounded]
            )
        return aim

    def _by_bvls(self, c: Array, work: Array) -> Array:
        """Minimise under both bounds. It starts afresh, and is quick where few end up free."""
        aim, sizes = np.where(work, 0, c), self.sizes[work]
        columns, rest = self.matrix[:, work], self._rest(aim)
        rows, scale = columns.any(axis=1), norm(self.target) or 1
        lower, upper = self.lower[work], self.upper[work]
        limits = lower * sizes / scale, upper * sizes / scale
        found = scipy.optimize.lsq_linear(columns[rows], rest[rows] / scale, limits, "bvls", EPS)
        on, inner = found.active_mask, np.clip(found.x * scale / sizes, lower, upper)
        aim[work] = np.select([on < 0, on > 0], [lower, upper], inner)
        return min(aim, c, key=lambda point: norm(self._rest(point)))

    def _would_gain(self, c: Array) -> Array:
        """Return which unknowns would lower the objective, if freed from their bounds."""
        free = self._free(c)
        factors = self._factors(free)
        rest = factors.outside(self._rest(c)[:, None])[:, 0]
        slope = (rest @ self.matrix) * np.where(c <= self.lower, 1, -1)
        least = NEGLIGIBLE_GAIN * (rest @ rest + self.outside**2) + EPS**2 * (
            self.target @ self.target
        )
        candidates = np.flatnonzero(~free & (self.lower < self.upper) & (slope > 0))
        lengths = norm(factors.outside(self.matrix[:, candidates]), axis=0) + 16 * EPS
        gains = np.zeros(len(c))
        gains[candidates] = (slope[candidates] / lengths) ** 2
        return gains > least

    def freedom(self, c: Array) -> float:
        """Return the trace of the influence matrix of the unknowns that are off the bounds."""
        rows = len(self.matrix) - len(c)
        left = self._factors(self._free(c)).outside(np.eye(len(self.matrix), rows, -len(c)))
        return float(rows - np.square(left).sum())
