"""`BoxSystem`: the matrices and the bounds of a bounded problem, in the forms that solvers need."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, triangle

# The columns in each block of a QR factorization, as is usual in LAPACK.
QR_BLOCK = 32
# With more than this share of its entries, a matrix is multiplied faster in dense form.
DENSE_SHARE = 0.1
# Above this many entries in A, a solve at a small μ takes seconds.
LARGE_ENTRIES = 200_000


@dataclass(frozen=True, eq=False)
class BoxSystem:
    """A dense A, a sparse L and the bounds, with the products that serve every μ and b."""

    A: Array
    L: Any
    lower: Array
    upper: Array
    wide: bool = False  # the rows are few, and L is banded

    @classmethod
    def nonnegative(cls, A: Array) -> BoxSystem:
        """Return the system with no penalty, and the bounds z ≥ 0."""
        n = A.shape[1]
        return cls(A, scipy.sparse.csr_array((0, n)), np.zeros(n), np.full(n, np.inf))

    @property
    def large(self) -> bool:
        return self.wide or self.A.size > LARGE_ENTRIES

    def passive(self, z: Array) -> Array:
        return (z > self.lower) & (z < self.upper)

    def feasible(self, z: Array | None) -> Array:
        """Return the nearest point within the bounds to z, or else to 0."""
        return np.minimum(np.maximum(0.0 if z is None else z, self.lower), self.upper)

    def with_rows(self, rows: Array, slack_weights: Array) -> BoxSystem:
        """Add rows to A. Each that has a weight gets a new unknown s ≥ 0, and loses weight·s."""
        if not len(rows):
            return self
        columns = -np.diag(slack_weights)[:, slack_weights > 0]
        rows, count = np.hstack([rows, columns]), columns.shape[1]
        lower, upper = np.append(self.lower, [0] * count), np.append(self.upper, [np.inf] * count)
        A = np.vstack([np.hstack([self.A, np.zeros((len(self.A), count))]), rows])
        longer, n = BoxSystem(A, widened(self.L, len(lower)), lower, upper), len(lower)
        # These follow from ours, at far less cost.
        vars(longer).update(
            L_transposed=widened(self.L_transposed, self.L.shape[0], n),
            stiffness=widened(self.stiffness, n, n),
        )
        return longer

    @cached_property
    def L_transposed(self) -> Any:
        return self.L.T.tocsr()

    @property
    def dense_penalty(self) -> bool:
        return self.L.nnz > DENSE_SHARE * math.prod(self.L.shape)

    @cached_property
    def stiffness(self) -> Any:
        """LᵀL."""
        if self.dense_penalty:
            return scipy.sparse.csr_array((L := self.L.toarray()).T @ L)
        return self.L_transposed @ self.L

    @cached_property
    def diagonals(self) -> tuple[Array, Array]:
        """Those of AᵀA and of LᵀL."""
        of_penalty = np.bincount(self.L.indices, self.L.data**2, len(self.lower))
        return np.einsum("ij,ij->j", self.A, self.A), of_penalty

    @cached_property
    def L_triangle(self) -> Array:
        return banded_triangle(self.L, np.zeros(self.L.shape[0]))

    @cached_property
    def for_compiled_code(self) -> Any:
        from .compiled.arrays import Matrices

        return Matrices.of(self)


def widened(matrix: Any, columns: int, rows: int | None = None) -> Any:
    """Return a sparse matrix of so many columns, and perhaps rows, by adding zeros."""
    shape = matrix.shape[0] if rows is None else rows, columns
    if matrix.shape == shape:
        return matrix
    starts = np.append(matrix.indptr, np.full(shape[0] - matrix.shape[0], matrix.nnz))
    return scipy.sparse.csr_array((matrix.data, matrix.indices, starts), shape)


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
