"""The step of the active-set method: minimise over a working set of unknowns, with the rest fixed.

There are three ways to factor that problem, because no one of them serves everywhere.

- `ByCholesky` solves the normal equations. It is the usual one.
- `ByQR` takes over where those have too few digits: at a tiny μ, or under a penalty of high order.
  Used always, it would make a batch of bounded solves take three times as long.
- `InRowSpace` is for two dimensions, where 10⁴ unknowns meet a few hundred rows. There the
  Hessian alone would take 0.8 GB, against 0.1 GB for the whole solve now.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from .._arrays import EPS, Array, norm, triangle
from .gsvd import column_norms, svd
from .spectrum import filter_factors
from .tolerances import MIN_PIVOT

# The columns in each block of a QR factorization, as is usual in LAPACK.
QR_BLOCK = 32
# With more than this share of its entries, a matrix is multiplied faster in dense form.
DENSE_SHARE = 0.1


class NoDigitsLeftError(Exception):
    """Rounding has defeated this way of solving the subproblem."""


@dataclass(frozen=True, eq=False)
class BoxSystem:
    """A dense A, a sparse L and the bounds, with the products that serve every μ and b."""

    A: Array
    L: Any
    lower: Array
    upper: Array
    wide: bool = False  # the rows are few, and L is banded
    # A system that serves only one μ, and one thread, keeps its last factorization for the next b.
    factors: dict[bytes, tuple[Array, Array | None]] | None = None

    def passive(self, z: Array) -> Array:
        return (z > self.lower) & (z < self.upper)

    def with_rows(self, rows: Array, slack_weights: Array) -> BoxSystem:
        """Add rows to A. Each that has a weight gets a new unknown s ≥ 0, and loses weight·s."""
        if not len(rows):
            return self
        columns = -np.diag(slack_weights)[:, slack_weights > 0]
        rows, count = np.hstack([rows, columns]), columns.shape[1]
        lower, upper = np.append(self.lower, [0] * count), np.append(self.upper, [np.inf] * count)
        A = np.vstack([np.hstack([self.A, np.zeros((len(self.A), count))]), rows])
        longer = BoxSystem(A, widened(self.L, len(lower)), lower, upper, factors={})
        # The products follow from ours, at far less cost.
        gram, stiffness, n = rows.T @ rows, np.zeros((len(lower), len(lower))), len(self.lower)
        gram[:n, :n] += self.gram
        stiffness[:n, :n] = self.dense_stiffness
        vars(longer).update(
            gram=gram,
            dense_stiffness=stiffness,
            diagonals=(gram.diagonal(), stiffness.diagonal()),
            L_transposed=longer.L.T if count else self.L_transposed,
        )
        return longer

    @cached_property
    def L_transposed(self) -> Any:
        return self.L.T.tocsr()

    @cached_property
    def gram(self) -> Array:
        return self.A.T @ self.A

    @cached_property
    def stiffness(self) -> Any:
        return self.L_transposed @ self.L

    @property
    def dense_penalty(self) -> bool:
        return self.L.nnz > DENSE_SHARE * math.prod(self.L.shape)

    @cached_property
    def dense_stiffness(self) -> Array:
        if self.dense_penalty:
            return (L := self.L.toarray()).T @ L
        return self.stiffness.toarray()

    @cached_property
    def diagonals(self) -> tuple[Array, Array]:
        of_penalty = np.bincount(self.L.indices, self.L.data**2, len(self.lower))
        return np.einsum("ij,ij->j", self.A, self.A), of_penalty

    @cached_property
    def L_triangle(self) -> Array:
        return banded_triangle(self.L, np.zeros(self.L.shape[0]))


def widened(L: Any, size: int) -> Any:
    """Return a sparse matrix with columns of zeros added."""
    if L.shape[1] == size:
        return L
    return scipy.sparse.csr_array((L.data, L.indices, L.indptr), (L.shape[0], size))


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
        gradient = misfit @ system.A + root * (system.L_transposed @ roughness)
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


class ByNewton(Subproblem):
    """Steps to the unconstrained minimiser, and makes active whatever that takes out of bounds."""

    @abstractmethod
    def _newton_step(self, z: Array, index: Array) -> Array: ...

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


def cholesky(matrix: Array) -> Array | None:
    """Overwrite a matrix by its upper Cholesky factor. Return None if too few digits are left."""
    diagonal = matrix.diagonal().copy()
    factor, failed = scipy.linalg.lapack.dpotrf(matrix, clean=False, overwrite_a=True)
    return None if failed or (factor.diagonal() ** 2 < MIN_PIVOT * diagonal).any() else factor


class ByCholesky(ByNewton):
    def __init__(self, system: BoxSystem, mu: float, b: Array, d: Array | None) -> None:
        super().__init__(system, mu, b, d)
        self.load = b @ system.A + (0 if d is None else math.sqrt(mu) * (system.L_transposed @ d))
        self._last = {} if system.factors is None else system.factors  # `dof` needs it again

    def factor(self, index: Array) -> tuple[Array, Array | None]:
        """Return these rows of the Hessian AᵀA + μLᵀL, and the factor of their square block."""
        if (key := index.tobytes()) not in self._last:
            rows = self.system.dense_stiffness.take(index, 0)
            rows *= self.mu
            rows += self.system.gram.take(index, 0)
            self._last.clear()
            self._last[key] = rows, cholesky(rows.take(index, 1).T)
        return self._last[key]

    def _newton_step(self, z: Array, index: Array) -> Array:
        rows, factor = self.factor(index)
        if factor is None:
            raise NoDigitsLeftError
        return scipy.linalg.lapack.dpotrs(factor, self.load[index] - rows @ z)[0]

    def dof(self, z: Array, rows: int) -> float:
        """With RᵀR the passive part of the Hessian, the trace is ‖AR⁻¹‖²."""
        index = self.system.passive(z).nonzero()[0]
        if not len(index) or (factor := self.factor(index)[1]) is None:
            return ByQR(self.system, self.mu, self.b, None).dof(z, rows) if len(index) else 0.0
        A = self.system.A[:rows].take(index, 1)
        return float(norm(scipy.linalg.lapack.dtrtrs(factor, A.T, trans=1)[0].T) ** 2)


class InRowSpace(ByNewton):
    """Never forms the Hessian. With the banded RᵀR = LᵀL and W = (AR⁻¹)ᵀ, Woodbury's identity gives

        (AᵀA + μLᵀL)⁻¹Aᵀ = R⁻¹W(WᵀW + μ)⁻¹,

    in which the matrix to invert has the size of the rows.
    """

    def _factor(self, index: Array) -> tuple[Array, Array, Array | None]:
        """Return R, W, and the Cholesky factor of WᵀW + μ if it has digits enough."""
        lapack, system = scipy.linalg.lapack, self.system
        upper = scipy.sparse.triu(system.stiffness[index][:, index], format="coo")
        width = int((upper.col - upper.row).max(initial=0))
        bands = np.zeros((width + 1, len(index)), order="F")
        bands[width + upper.row - upper.col, upper.col] = upper.data
        # L may have a null space, and has nothing for a free term.
        data, penalty = system.diagonals
        stand_in = data[index] * penalty.sum() / data[penalty > 0].sum()
        bands[width] += MIN_PIVOT * np.where(bands[width] > 0, bands[width], stand_in)
        R = lapack.dpbtrf(bands, overwrite_ab=True)[0]
        W = lapack.dtbtrs(R, system.A.take(index, 1).T, trans="T", overwrite_b=True)[0]
        gram = scipy.linalg.blas.dsyrk(1.0, W, trans=1) + self.mu * np.eye(len(self.b))
        return R, W, cholesky(gram)

    def _newton_step(self, z: Array, index: Array) -> Array:
        lapack, system = scipy.linalg.lapack, self.system
        R, W, factor = self._factor(index)
        if factor is None:  # with [√μ·I; W] = QT, W(WᵀW + μ)⁻¹ is the lower part of QT⁻ᵀ
            floor = max(math.sqrt(self.mu), EPS * norm(W), 1e-150) * np.eye(count := W.shape[1])
            T, v, t, _ = lapack.dtpqrt(0, min(QR_BLOCK, count), floor, W)
        shift = 0 if self.d is None else system.L_transposed @ self.d / math.sqrt(self.mu)
        new = z.copy()
        for _ in range(3):  # iterative refinement removes the change that was made to R
            roughness = lapack.dtbtrs(R, (system.stiffness @ new - shift)[index], trans="T")[0]
            residual = self.b - system.A @ new + roughness @ W
            if factor is None:
                upper = lapack.dtrtrs(T, residual[:, None], trans=1)[0]
                y = lapack.dtpmqrt(0, v, t, upper, np.zeros((len(W), 1)))[1][:, 0]
            else:
                y = W @ lapack.dpotrs(factor, residual)[0]
            new[index] += lapack.dtbtrs(R, y - roughness)[0]
        return (new - z)[index]

    def dof(self, z: Array, rows: int) -> float:
        if not len(index := self.system.passive(z).nonzero()[0]):
            return 0.0
        _, W, factor = self._factor(index)
        if factor is None:
            return float(filter_factors(svd(W)[1], np.array(self.mu)).sum())
        inverse = np.triu(scipy.linalg.lapack.dtrtri(factor)[0])
        return float(rows - self.mu * (inverse[:rows] ** 2).sum())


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


def banded_triangle(L: Any, d: Array) -> Array:
    """Return [R, Qᵀd] for a sparse L = QR with a square R. For a banded L it takes O(n²) time."""
    n, rows = L.shape[1], np.column_stack([L.toarray(), d])
    blocks = (rows != 0).argmax(axis=1) // QR_BLOCK  # of each row's first entry
    result, pending = np.zeros((n, n + 1)), rows[:0]
    for block, start in enumerate(range(0, n, QR_BLOCK)):
        pending, size = np.vstack([pending, rows[blocks == block]]), min(QR_BLOCK, n - start)
        used = np.asarray(pending.any(axis=0))
        used[start : start + size] = True
        R = triangle(pending[:, used])
        pending = np.zeros((max(len(R), size), n + 1))
        pending[: len(R), used] = R
        result[start : start + size], pending = pending[:size], pending[size:]
    return result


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
