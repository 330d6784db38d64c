"""Penalized least squares with bounds on the unknowns, solved until optimality is proved."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from .._arrays import EPS, Array, triangle
from .gsvd import svd
from .orthogonal import (
    OrthogonalSteps,
    nonnegative_fit,
    span_of,
    to_first_bound,
    unit_columns,
    without,
)
from .search import Minimum, Search
from .spectrum import filter_factors

# A Cholesky pivot that has lost all but this share of its diagonal entry leaves too few digits.
SMALLEST_PIVOT = 1e-10
# The limit on rounds of freeing unknowns, beyond four for each unknown.
EXTRA_ROUNDS = 50
# Up to this many entries, L is multiplied by itself as a dense matrix.
DENSE_ENTRIES = 100_000
# Past this many entries in A, a solve at a small μ takes seconds.
COSTLY_ENTRIES = 200_000
# A wide step is damped by this share of the penalty's diagonal, so its null space does no harm.
DAMPING = 1e-10


class IllConditioned(Exception):
    """The normal equations have too few digits left."""


def least_residual(columns: Array, b: Array, outside: float) -> float:
    """Return the residual of the best non-negative combination, or 0 if that is not found."""
    try:
        return math.hypot(nonnegative_fit(columns, b)[1], outside)
    except RuntimeError:
        return 0.0


class BoundedSystem:
    """The matrices of min ‖Ac − b‖² + μ‖Lc‖², lower ≤ c ≤ upper. A is dense and L sparse."""

    def __init__(self, A: Array, L: Any, lower: Array, upper: Array) -> None:
        self.A, self.lower, self.upper = A, lower, upper
        self.L = scipy.sparse.csr_array((L.data, L.indices, L.indptr), (L.shape[0], A.shape[1]))

    @cached_property
    def normal(self) -> Array:
        return self.A.T @ self.A

    @cached_property
    def sparse_stiffness(self) -> Any:
        return (self.L.T @ self.L).tocsr()

    @cached_property
    def stiffness(self) -> tuple[Array, Array]:
        """The places of the entries of LᵀL in a flat matrix, and their values."""
        if self.L.shape[0] * self.L.shape[1] > DENSE_ENTRIES:
            flat = self.sparse_stiffness.toarray().ravel()
        else:  # SciPy's checks would take longer than the dense product
            dense = self.L.toarray()
            flat = (dense.T @ dense).ravel()
        places = np.flatnonzero(flat != 0)
        return places, flat[places]

    @cached_property
    def root(self) -> Array:
        """A square triangle with the penalty's norm."""
        root = triangle(self.L.toarray())
        return np.pad(root, [(0, root.shape[1] - len(root)), (0, 0)])

    @cached_property
    def rotation(self) -> Array:
        """The matrix from the rows of L to those of `root`."""
        q = np.linalg.qr(self.L.toarray())[0]
        return np.pad(q.T, [(0, self.L.shape[1] - q.shape[1]), (0, 0)])

    @cached_property
    def one_sided(self) -> list[tuple[Array, Array, Array]]:
        """For each side's bounds alone: what the other columns span, the rest, and the corner."""
        sides = []
        for sign, bound in ((1, self.lower), (-1, self.upper)):
            held = np.isfinite(bound)
            if self.A[:, held].size:
                span = span_of(self.A[:, ~held])
                columns = sign * unit_columns(without(span, self.A[:, held]))[0]
                sides.append((span, columns, self.A[:, held] @ bound[held]))
        return sides


class ActiveSet(Search):
    """Frees and fixes unknowns in blocks, by Cholesky factors, while those have digits enough.

    Otherwise it takes `OrthogonalSteps`. Neither depends on the scale of a column.
    """

    def __init__(
        self, system: BoundedSystem, b: Array, outside: float, start: Array | None
    ) -> None:
        start = np.minimum(np.maximum(0.0 if start is None else start, system.lower), system.upper)
        super().__init__(b, outside, system.L.shape[0], start)
        self.system, self.entries = system, system.A.size
        self.costly = self.entries > COSTLY_ENTRIES

    def _minimise(self, mu: float, start: Array) -> Minimum:
        system, self.mu, self.c = self.system, mu, start
        self.load = self.b @ system.A
        if self.pull is not None:
            self.load += math.sqrt(mu) * (self.pull @ system.L)
        self._prepare(mu)
        try:
            optimal = self._by_blocks()
        except IllConditioned:
            steps = self._orthogonal()
            self.c, optimal = steps.minimise(self.c)
            self._freedoms[mu] = steps.freedom(self.c)
        rest, rough = system.A @ self.c - self.b, system.L @ self.c
        residual = math.sqrt(rest @ rest + self.outside**2)
        return Minimum(self.c, residual, math.sqrt(rough @ rough), optimal)

    def _prepare(self, mu: float) -> None:
        places, entries = self.system.stiffness
        self.hessian = self.system.normal.copy()
        self.hessian.ravel()[places] += mu * entries
        self.diagonal = self.hessian.diagonal()
        self.factored: tuple[bytes, Any] = b"", None  # the last step's unknowns, and its factor

    def _times(self, c: Array) -> Array:
        return self.hessian @ c

    def _by_blocks(self) -> bool:
        lower, upper = self.system.lower, self.system.upper
        movable, sizes = lower < upper, np.sqrt(self.diagonal)
        c = self.c = self._descend(self.c, (self.c > lower) & (self.c < upper), in_blocks=True)
        for _ in range(4 * len(c) + EXTRA_ROUNDS):
            at_lower = c <= lower
            held = at_lower | (c >= upper)
            gradient = self._times(c) - self.load
            inwards = np.where(at_lower, -gradient, gradient)
            rounding = 8 * EPS * (sizes * (sizes @ np.abs(c)) + np.abs(self.load))
            unsure = (inwards > -rounding) & held & movable
            if not unsure.any():
                return True
            trial = self._descend(c, unsure | ~held, in_blocks=True)
            if not self._improves(c, trial, gradient):
                # A step of Lawson and Hanson's method cannot fail to, but for rounding.
                best = np.argmax(np.where(unsure, inwards / (rounding + 1e-300), -np.inf))
                if inwards[best] <= rounding[best]:
                    return True
                held[best] = False
                trial = self._descend(c, ~held, in_blocks=False)
                if not self._improves(c, trial, gradient):
                    movable[best] = False
                    continue
            c = self.c = trial
        return False

    def _improves(self, c: Array, trial: Array, gradient: Array) -> bool:
        step = trial - c
        change = step @ (2 * gradient + self._times(step))
        return bool(change < -((8 * EPS) ** 2) * (self.diagonal @ c**2))

    def _descend(self, c: Array, free: Array, in_blocks: bool) -> Array:
        """Return a feasible minimiser over some subset of the free unknowns."""
        c, index = c.copy(), free.nonzero()[0]
        while len(index):  # each round fixes at least one unknown
            old, lower, upper = c[index], self.system.lower[index], self.system.upper[index]
            new = old + self._step(c, index)
            clipped = np.minimum(np.maximum(new, lower), upper)
            inside = clipped == new
            if inside.all():
                c[index] = new
                break
            if not in_blocks:
                clipped, inside = to_first_bound(old, new, lower, upper)
            c[index] = clipped
            index = index[inside]
        return c

    def _factor(self, block: Array, diagonal: Array) -> Array:
        """Overwrite a matrix by its Cholesky factor."""
        factor, failed = scipy.linalg.lapack.dpotrf(block, 0, 0, 1)
        if failed or (factor.diagonal() ** 2 / diagonal).min() < SMALLEST_PIVOT:
            raise IllConditioned
        return factor

    def _step(self, c: Array, index: Array) -> Array:
        rows = self.hessian.take(index, 0)
        factor = self._factor(rows.take(index, 1).T, self.diagonal[index])
        self.factored = index.tobytes(), factor
        return scipy.linalg.lapack.dpotrs(factor, self.load[index] - rows @ c)[0]

    def _orthogonal(self) -> OrthogonalSteps:
        system = self.system
        pull = np.zeros(len(self.c)) if self.pull is None else system.rotation @ self.pull
        stacked = np.vstack([math.sqrt(self.mu) * system.root, system.A])
        return OrthogonalSteps(
            stacked, np.append(pull, self.b), self.outside, system.lower, system.upper
        )

    def _off_bounds(self, mu: float) -> Array:
        c = self.at(mu).unknowns
        if mu != self.mu:
            self.mu = mu
            self._prepare(mu)
        return ((c > self.system.lower) & (c < self.system.upper)).nonzero()[0]

    def freedom(self, mu: float) -> float:
        """Return the trace of the influence matrix of the unknowns that are off the bounds."""
        self.at(mu)
        if mu not in self._freedoms:
            index = self._off_bounds(mu)
            self._freedoms[mu] = self._trace(index) if len(index) else 0.0
        return self._freedoms[mu]

    def _trace(self, index: Array) -> float:
        try:
            if self.factored[0] != index.tobytes():
                self._step(self.c, index)
            share = scipy.linalg.lapack.dtrtrs(
                self.factored[1], self.system.A.take(index, 1).T, 0, 1
            )[0]
        except IllConditioned:
            return self._orthogonal().freedom(self.at(self.mu).unknowns)
        return float(np.einsum("ij,ij->", share, share))

    def floor(self) -> float:
        least = (
            least_residual(columns, without(span, self.b - corner), self.outside)
            for span, columns, corner in self.system.one_sided
        )
        return max(least, default=0.0)


class WideActiveSet(ActiveSet):
    """The same for many unknowns, few rows and a banded penalty. It never forms the Hessian.

    Each step takes unknowns in which the penalty is a plain norm, and solves in the rows' space.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.costly = True

    def _prepare(self, mu: float) -> None:
        A, stiffness = self.system.A, self.system.sparse_stiffness
        self.diagonal = np.einsum("ij,ij->j", A, A) + mu * stiffness.diagonal()

    def _times(self, c: Array) -> Array:
        return (self.system.A @ c) @ self.system.A + self.mu * (self.system.sparse_stiffness @ c)

    def _whitened(self, index: Array) -> tuple[Array, Array, Array | None]:
        """Return the penalty's banded factor R, W = (AR⁻¹)ᵀ, and any sound factor of WᵀW + μ."""
        lapack, system = scipy.linalg.lapack, self.system
        upper = scipy.sparse.triu(system.sparse_stiffness[index][:, index], format="coo")
        width = int((upper.col - upper.row).max())
        bands = np.zeros((width + 1, len(index)), order="F")
        bands[width + upper.row - upper.col, upper.col] = upper.data
        bands[width] *= 1 + DAMPING
        root = lapack.dpbtrf(bands, overwrite_ab=True)[0]
        whitened = lapack.dtbtrs(root, system.A.take(index, 1).T, trans="T", overwrite_b=True)[0]
        gram = scipy.linalg.blas.dsyrk(1.0, whitened, trans=1) + self.mu * np.eye(len(self.b))
        try:
            return root, whitened, self._factor(gram, gram.diagonal().copy())
        except IllConditioned:
            return root, whitened, None

    def _step(self, c: Array, index: Array) -> Array:
        lapack, system = scipy.linalg.lapack, self.system
        root, whitened, factor = self._whitened(index)
        if factor is None:
            u, sizes, vh = svd(whitened)
        new = c.copy()
        for _ in range(3):  # later rounds remove the damping and the rounding of the first
            rough = lapack.dtbtrs(root, (system.sparse_stiffness @ new)[index], trans="T")[0]
            rest = self.b - system.A @ new + rough @ whitened
            if factor is None:
                fitted = u @ (sizes / (sizes**2 + self.mu + 1e-300) * (vh @ rest))
            else:
                fitted = whitened @ lapack.dpotrs(factor, rest)[0]
            new[index] += lapack.dtbtrs(root, fitted - rough)[0]
        return (new - c)[index]

    def _trace(self, index: Array) -> float:
        _, whitened, factor = self._whitened(index)
        if factor is None:
            return float(filter_factors(svd(whitened)[1], np.array(self.mu)).sum())
        inverse = scipy.linalg.lapack.dtrtri(factor)[0]
        return float(len(self.b) - self.mu * (np.triu(inverse) ** 2).sum())
