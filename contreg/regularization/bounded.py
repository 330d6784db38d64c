"""Penalized least squares with bounds on the unknowns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from .._arrays import EPS, Array
from .gsvd import svd
from .spectrum import filter_factors

# A Cholesky pivot that has lost all but this share of its diagonal entry leaves too few digits.
SMALLEST_PIVOT = 1e-11
# A step is damped by this share of the penalty's diagonal, so that its null space does no harm.
DAMPING = 1e-10


@dataclass(frozen=True, eq=False)
class Box:
    """min ‖Ac − b‖² + μ‖Lc‖² for lower ≤ c ≤ upper. A is dense and L sparse."""

    A: Array
    L: Any
    lower: Array
    upper: Array

    @cached_property
    def normal(self) -> Array:
        return self.A.T @ self.A

    @cached_property
    def stiffness(self) -> Array:
        return self.sparse_stiffness.toarray()

    @cached_property
    def sparse_stiffness(self) -> Any:
        return (self.L.T @ self.L).tocsr()


class Search:
    """Solves one box problem at one μ after another, each from the answer before.

    It is an active-set method that frees and fixes unknowns in blocks. Where a block step fails
    to lower the objective, it takes a step of Lawson and Hanson's method, which cannot fail to.
    """

    def __init__(self, box: Box, b: Array, outside: float, start: Array) -> None:
        self.box, self.b, self.outside = box, b, outside
        self.c = np.clip(start, box.lower, box.upper)
        self.load = b @ box.A
        self.mu = np.nan
        self.converged = True

    def solve(self, mu: float) -> Array:
        if mu == self.mu:
            return self.c
        box, self.mu = self.box, mu
        self._prepare()
        c = self._descend(self.c, (self.c > box.lower) & (self.c < box.upper), in_blocks=True)
        refused = box.lower == box.upper
        for _ in range(4 * len(c) + 50):
            free = (c > box.lower) & (c < box.upper)
            gradient = self._times(c) - self.load
            inwards = np.where(c <= box.lower, -gradient, gradient)
            noise = 8 * EPS * (self.diagonal * np.abs(c).max() + np.abs(self.load))
            wanting = (inwards > noise) & ~free & ~refused
            if not wanting.any():
                break
            trial = self._descend(c, free | wanting, in_blocks=True)
            if not self._improves(c, trial, gradient):
                best = np.argmax(np.where(wanting, inwards / np.sqrt(self.diagonal + 1e-300), 0))
                free[best] = True
                trial = self._descend(c, free, in_blocks=False)
                if not self._improves(c, trial, gradient):
                    refused[best] = True  # its gradient was rounding error
                    continue
            c = trial
        else:
            self.converged = False
        self.c = c
        return c

    def _prepare(self) -> None:
        self.hessian = self.box.normal + self.mu * self.box.stiffness
        self.diagonal = self.hessian.diagonal()

    def _times(self, c: Array) -> Array:
        return self.hessian @ c

    def _improves(self, c: Array, trial: Array, gradient: Array) -> bool:
        step = trial - c
        return bool(step @ (2 * gradient + self._times(step)) < 0)

    def _descend(self, c: Array, free: Array, in_blocks: bool) -> Array:
        """Return a feasible minimiser over some subset of the free unknowns."""
        c, index = c.copy(), np.flatnonzero(free)
        while len(index):  # each round fixes at least one unknown
            old, lower, upper = c[index], self.box.lower[index], self.box.upper[index]
            new = old + self._step(c, index)
            clipped = np.minimum(np.maximum(new, lower), upper)
            out = clipped != new
            if not out.any():
                c[index] = new
                break
            if not in_blocks:
                shares = np.where(out, (clipped - old) / np.where(out, new - old, 1), np.inf)
                out = shares == shares.min()
                clipped = np.where(
                    out, clipped, np.clip(old + shares.min() * (new - old), lower, upper)
                )
            c[index] = clipped
            index = index[~out]
        return c

    @staticmethod
    def _factor(matrix: Array, diagonal: Array) -> Array | None:
        """Overwrite the matrix by its Cholesky factor; return None if that lost too many digits."""
        factor, failed = scipy.linalg.lapack.dpotrf(matrix, 0, 0, 1)
        return (
            None if failed or (factor.diagonal() ** 2 < SMALLEST_PIVOT * diagonal).any() else factor
        )

    def _off_bounds(self) -> Array:
        return np.flatnonzero((self.c > self.box.lower) & (self.c < self.box.upper))

    def _stacked(self, index: Array) -> tuple[Array, Array]:
        """Return the columns `index` of [A; √μ L], and the rows of L that they use."""
        columns = self.box.L.tocsc()[:, index]
        used = np.unique(columns.indices)
        return np.vstack([self.box.A[:, index], np.sqrt(self.mu) * columns[used].toarray()]), used

    def _step(self, c: Array, index: Array) -> Array:
        rows = self.hessian.take(index, 0)
        factor = self._factor(rows.take(index, 1).T, self.diagonal[index])
        if factor is not None:
            return scipy.linalg.lapack.dpotrs(factor, self.load[index] - rows @ c)[0]
        box = self.box
        matrix, used = self._stacked(index)
        rest = np.concatenate([self.b - box.A @ c, -np.sqrt(self.mu) * (box.L @ c)[used]])
        sizes = np.sqrt(self.diagonal[index]) + 1e-300
        return (
            scipy.linalg.lstsq(matrix / sizes, rest, lapack_driver="gelsy", check_finite=False)[0]
            / sizes
        )

    def residual_norm(self, mu: float) -> float:
        rest = self.box.A @ self.solve(mu) - self.b
        return float(np.sqrt(rest @ rest + self.outside**2))

    def freedom(self) -> float:
        """Return the effective number of parameters, among the unknowns that are off the bounds."""
        if not len(index := self._off_bounds()):
            return 0.0
        factor = self._factor(self.hessian[np.ix_(index, index)].T, self.diagonal[index])
        if factor is None:
            share = np.linalg.qr(self._stacked(index)[0])[0][: len(self.b)]
        else:
            share = scipy.linalg.lapack.dtrtrs(factor, self.box.A.take(index, 1).T, 0, 1)[0]
        return float(np.einsum("ij,ij->", share, share))

    def spread(self, mu: float, deviation: float) -> Array:
        """Return B, with BBᵀ the covariance of c in a Gaussian approximation to its posterior.

        On its bound an unknown has an exponential density, whose scale the gradient gives.
        """
        box = self.box
        held = (self.c <= box.lower) | (self.c >= box.upper)
        rates = np.where(held, (self.hessian @ self.c - self.load) / deviation, 0)
        precision = box.normal + mu * box.stiffness + np.diag(rates**2)
        sizes = np.sqrt(precision.diagonal()) + 1e-300
        values, vectors = np.linalg.eigh(precision / sizes / sizes[:, None])
        return deviation * vectors / np.sqrt(np.maximum(values, EPS)) / sizes[:, None]


class WideSearch(Search):
    """The same for many unknowns, few rows and a banded penalty. It never forms the Hessian.

    Each step takes unknowns in which the penalty is a plain norm, and solves in the rows' space.
    """

    def _prepare(self) -> None:
        box = self.box
        self.diagonal = (
            np.einsum("ij,ij->j", box.A, box.A) + self.mu * box.sparse_stiffness.diagonal()
        )

    def _times(self, c: Array) -> Array:
        return (self.box.A @ c) @ self.box.A + self.mu * (self.box.sparse_stiffness @ c)

    def _whitened(self, index: Array) -> tuple[Array, Array, Array | None]:
        """Return the penalty's banded factor R, W = (AR⁻¹)ᵀ, and any sound factor of WᵀW + μ."""
        lapack = scipy.linalg.lapack
        upper = scipy.sparse.triu(self.box.sparse_stiffness[index][:, index], format="coo")
        width = int((upper.col - upper.row).max())
        bands = np.zeros((width + 1, len(index)), order="F")
        bands[width + upper.row - upper.col, upper.col] = upper.data
        bands[width] *= 1 + DAMPING
        root = lapack.dpbtrf(bands, overwrite_ab=True)[0]
        whitened = lapack.dtbtrs(root, self.box.A.take(index, 1).T, trans="T", overwrite_b=True)[0]
        gram = scipy.linalg.blas.dsyrk(1.0, whitened, trans=1) + self.mu * np.eye(len(self.b))
        return root, whitened, self._factor(gram, gram.diagonal().copy())

    def _step(self, c: Array, index: Array) -> Array:
        lapack, box = scipy.linalg.lapack, self.box
        root, whitened, factor = self._whitened(index)
        if factor is None:
            u, sizes, vh = svd(whitened)
        new = c.copy()
        for _ in range(3):  # later rounds remove the damping and the rounding of the first
            pull = lapack.dtbtrs(root, (box.sparse_stiffness @ new)[index], trans="T")[0]
            rest = self.b - box.A @ new + pull @ whitened
            if factor is None:
                fitted = u @ (sizes / (sizes**2 + self.mu + 1e-300) * (vh @ rest))
            else:
                fitted = whitened @ lapack.dpotrs(factor, rest)[0]
            new[index] += lapack.dtbtrs(root, fitted - pull)[0]
        return (new - c)[index]

    def freedom(self) -> float:
        if not len(index := self._off_bounds()):
            return 0.0
        _, whitened, factor = self._whitened(index)
        if factor is None:
            return float(filter_factors(svd(whitened)[1], np.array(self.mu)).sum())
        inverse = scipy.linalg.lapack.dtrtri(factor)[0]
        return float(len(self.b) - self.mu * (np.triu(inverse) ** 2).sum())
