"""The step of the active-set method by a QR factorization, for where the normal equations fail.

That is so at a tiny μ, or under a penalty of high order. The step minimises over a working set of
unknowns, with the rest fixed.

- `ByQR` is the usual way.
- `InRowSpace` is for two dimensions, where 10⁴ unknowns meet a few hundred rows. There the triangle
  of `ByQR` alone would take 0.8 GB.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
import scipy

from .._arrays import EPS, Array, norm
from .box_system import QR_BLOCK, BoxSystem, banded_triangle
from .gsvd import column_norms, svd
from .spectrum import filter_factors
from .tolerances import MIN_PIVOT


class NoDigitsLeftError(Exception):
    """Rounding has defeated this way of solving the subproblem."""


class Subproblem(ABC):
    """The objective ‖Az − b‖² + ‖√μ·Lz − d‖², at one μ."""

    def __init__(self, system: BoxSystem, mu: float, b: Array, d: Array | None) -> None:
        self.system, self.mu, self.b, self.d = system, mu, b, d
        self.diagonal = system.diagonals[0] + mu * system.diagonals[1]
        self.column_norms = np.sqrt(self.diagonal)

    def evaluate(self, z: Array) -> tuple[float, Array]:
        """Return the objective, and half of its gradient."""
        system, root = self.system, math.sqrt(self.mu)
        misfit, roughness = system.A @ z - self.b, root * (system.L @ z)
        if self.d is not None:
            roughness -= self.d
        gradient = misfit @ system.A + root * (system.penalty.transposed @ roughness)
        return misfit @ misfit + roughness @ roughness, gradient

    @abstractmethod
    def descend(self, z: Array, working: Array) -> Array:
        """Return a feasible point that minimises over its passive unknowns, all in this mask."""

    def trials(self, z: Array, working: Array, sure: Array) -> Iterator[Array]:
        """Yield such points, of which the last is certain to improve on z.

        `sure` releases only the unknowns that are pushed hardest among their neighbours, and none
        whose gradient is lost in rounding.
        """
        yield self.descend(z, working)

    @abstractmethod
    def dof(self, z: Array, rows: int) -> float:
        """Return the trace of the influence matrix of the passive unknowns, over the first rows."""


class InRowSpace(Subproblem):
    """Steps to the unconstrained minimiser, and makes active whatever that takes out of bounds.

    With the banded RᵀR = LᵀL and W = (AR⁻¹)ᵀ, Woodbury's identity gives

        (AᵀA + μLᵀL)⁻¹Aᵀ = R⁻¹W(WᵀW + μ)⁻¹.

    With [√μ·I; W] = QT, the matrix W(WᵀW + μ)⁻¹ is the lower part of QT⁻ᵀ.
    """

    def descend(self, z: Array, working: Array, clip: bool = True) -> Array:
        z, index = z.copy(), working.nonzero()[0]
        while len(index):  # each round makes at least one unknown active
            old, lower, upper = z[index], self.system.lower[index], self.system.upper[index]
            new = old + self._newton_step(z, index)
            z[index] = clipped = np.minimum(np.maximum(new, lower), upper)
            inside = clipped == new
            if inside.all():
                break
            if not clip:  # go only as far as the first bound
                reach = np.where(inside, np.inf, (clipped - old) / np.where(inside, 1, new - old))
                inside = reach > reach.min()
                partway = np.clip(old + reach.min() * (new - old), lower, upper)
                z[index] = np.where(inside, partway, clipped)
            index = index[inside]
        return z

    def trials(self, z: Array, working: Array, sure: Array) -> Iterator[Array]:
        """Clipping changes many unknowns at once, but only Lawson and Hanson's step is safe."""
        yield self.descend(z, working)
        yield self.descend(z, sure, clip=False)

    def _factor(self, index: Array) -> tuple[Array, Array]:
        """Return R and W."""
        lapack, system = scipy.linalg.lapack, self.system
        upper = scipy.sparse.triu(system.penalty.stiffness[index][:, index], format="coo")
        width = int((upper.col - upper.row).max(initial=0))
        bands = np.zeros((width + 1, len(index)), order="F")
        bands[width + upper.row - upper.col, upper.col] = upper.data
        # L may have a null space, and has nothing for a free term.
        data, penalty = system.diagonals
        stand_in = data[index] * penalty.sum() / data[penalty > 0].sum()
        bands[width] += MIN_PIVOT * np.where(bands[width] > 0, bands[width], stand_in)
        R = lapack.dpbtrf(bands, overwrite_ab=True)[0]
        W = lapack.dtbtrs(R, system.A.take(index, 1).T, trans="T", overwrite_b=True)[0]
        return R, W

    def _newton_step(self, z: Array, index: Array) -> Array:
        lapack, system = scipy.linalg.lapack, self.system
        R, W = self._factor(index)
        floor = max(math.sqrt(self.mu), EPS * norm(W), 1e-150) * np.eye(count := W.shape[1])
        T, v, t, _ = lapack.dtpqrt(0, min(QR_BLOCK, count), floor, W)
        shift = 0 if self.d is None else system.penalty.transposed @ self.d / math.sqrt(self.mu)
        new = z.copy()
        for _ in range(3):  # iterative refinement removes the change that was made to R
            roughness = lapack.dtbtrs(
                R, (system.penalty.stiffness @ new - shift)[index], trans="T"
            )[0]
            residual = self.b - system.A @ new + roughness @ W
            upper = lapack.dtrtrs(T, residual[:, None], trans=1)[0]
            y = lapack.dtpmqrt(0, v, t, upper, np.zeros((len(W), 1)))[1][:, 0]
            new[index] += lapack.dtbtrs(R, y - roughness)[0]
        return (new - z)[index]

    def dof(self, z: Array, rows: int) -> float:
        if not len(index := self.system.passive(z).nonzero()[0]):
            return 0.0
        return float(filter_factors(svd(self._factor(index)[1])[1], np.array(self.mu)).sum())


class ByQR(Subproblem):
    """Works on M = [√μ·R; A], where R is the triangle of L, with its columns scaled to norm 1.

    The unknowns that will stay passive are eliminated by a QR factorization. That leaves a small
    bounded problem in the doubtful ones, for SciPy's solvers. The step is exact even where the
    columns are dependent, as they are at μ = 0.
    """

    def __init__(self, system: BoxSystem, mu: float, b: Array, d: Array | None) -> None:
        super().__init__(system, mu, b, d)
        root = system.L_triangle if d is None else banded_triangle(system.L, d)
        self.R, self.target = root[:, :-1], np.append(root[:, -1], b)
        self.scales = np.where(self.column_norms > 0, self.column_norms, 1)

    def _columns(self, mask: Array) -> Array:
        stacked = np.vstack([math.sqrt(self.mu) * self.R[:, mask], self.system.A[:, mask]])
        return stacked / self.scales[mask]

    def _eliminate(self, mask: Array, others: Array) -> tuple[Array, Array, Array]:
        """Factor the masked columns of M as QT. Return T, and the two parts of Qᵀ·others."""
        columns, lapack = self._columns(mask), scipy.linalg.lapack
        top = np.flatnonzero(mask)  # row j of R belongs to unknown j: these are a triangle already
        below = np.asarray(columns.any(axis=1))
        below[-1], below[top] = True, False
        if not len(top):
            return columns[:0], others[:0], others
        T, v, t, _ = lapack.dtpqrt(0, min(QR_BLOCK, len(top)), columns[top], columns[below])
        others = others.copy()
        upper, others[below], _ = lapack.dtpmqrt(0, v, t, others[top], others[below], trans="T")
        return T, upper, np.delete(others, top, axis=0)

    def descend(self, z: Array, working: Array) -> Array:
        system, scales = self.system, self.scales
        lower, upper = system.lower, system.upper
        bounded, reach = np.isfinite(lower) | np.isfinite(upper), 2
        eliminated = working & system.passive(z)
        # The edge of an active stretch may have to move by several unknowns.
        working = working | (dilated(working & ~eliminated, 3 * reach) & (lower < upper))
        residual = self.target - np.append(math.sqrt(self.mu) * (self.R @ z), system.A @ z)
        while True:  # each round eliminates fewer unknowns
            doubtful = working & ~eliminated
            others = np.column_stack([self._columns(doubtful), residual])
            T, top, rest = self._eliminate(eliminated, others)
            if (dependent := np.abs(T.diagonal()) < 16 * EPS).any():
                if not (eliminated & bounded).any():  # these do nothing that others do not
                    working[np.flatnonzero(eliminated)[dependent]] = False
                eliminated &= working & ~bounded
                continue
            new = z.copy()
            limits = ((limit - z)[doubtful] * scales[doubtful] for limit in (lower, upper))
            step, side = bounded_fit(rest[:, :-1], rest[:, -1], *limits)
            inner = np.clip(z[doubtful] + step / scales[doubtful], lower[doubtful], upper[doubtful])
            on_bound = np.where(side < 0, lower[doubtful], upper[doubtful])
            new[doubtful] = np.where(side == 0, inner, on_bound)
            load = top[:, -1] - top[:, :-1] @ step
            new[eliminated] += scipy.linalg.solve_triangular(T, load) / scales[eliminated]
            if not (outside := (new < lower) | (new > upper)).any():
                return new
            eliminated &= ~(dilated(outside, reach) & bounded)
            reach *= 2

    def dof(self, z: Array, rows: int) -> float:
        unit_rows = np.eye(len(self.target), rows, -len(z))
        return float(norm(self._eliminate(self.system.passive(z), unit_rows)[1]) ** 2)


def dilated(mask: Array, reach: int) -> Array:
    """Return the mask with its neighbours, up to this far on either side."""
    return np.convolve(mask, np.ones(2 * reach + 1))[reach:-reach] > 0


def nonnegative_fit(A: Array, b: Array) -> Array | None:
    """Return the z ≥ 0 that minimises ‖Az − b‖, or None if `nnls` reaches its limit of steps."""
    if not A.size:
        return np.zeros(A.shape[1])
    try:
        return scipy.optimize.nnls(A, b, maxiter=30 * A.shape[1])[0]
    except RuntimeError:
        return None


def bounded_fit(A: Array, b: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Minimise ‖Az − b‖ within bounds around 0. Also return −1 or 1 where z lies on a bound.

    `nnls` knows one bound for each unknown, and gets the nearer one. An answer that keeps the other
    bounds too is the minimiser. Otherwise the far slower BVLS has to find it.
    """
    rows = A.any(axis=1)
    A, b, side = A[rows], b[rows], np.where(upper < -lower, 1, -1)
    for _ in range(3):
        near = np.where(side > 0, upper, lower)
        scales = -side * column_norms(A)
        if (distance := nonnegative_fit(A / scales, b - A @ near)) is None:
            break
        z = near + distance / scales
        if not (crossed := (z < lower) | (z > upper)).any():
            return z, side * (distance == 0)
        side = np.where(crossed, -side, side)
    size = norm(b) or 1.0
    scales = column_norms(A)
    box, steps = (lower * scales / size, upper * scales / size), 30 * A.shape[1]
    found = scipy.optimize.lsq_linear(A / scales, b / size, box, "bvls", EPS, max_iter=steps)
    if not found.success:
        raise NoDigitsLeftError
    return size * found.x / scales, found.active_mask
