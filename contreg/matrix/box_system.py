"""`BoxSystem`: the matrices and the bounds of a bounded problem, in the forms that solvers need."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._arrays import Array, triangle

# The columns in each block of a QR factorization, as is usual in LAPACK.
QR_BLOCK = 32
# With more than this share of its entries, a matrix is multiplied faster in dense form.
DENSE_SHARE = 0.1
# Above this many entries in A, a solve at a small μ takes seconds.
LARGE_ENTRIES = 200_000


class PenaltyProducts(NamedTuple):
    """What follows from a sparse L alone."""

    transposed: Any
    stiffness: Any  # LᵀL
    diagonal: Array  # of that
    dense: bool  # L is far from banded

    @classmethod
    def of(cls, L: Any) -> PenaltyProducts:
        """They are kept on L itself, since one L serves many kernels."""
        if not hasattr(L, "products"):
            transposed, dense = L.T.tocsr(), L.nnz > DENSE_SHARE * math.prod(L.shape)
            stiffness = (
                scipy.sparse.csr_array(transposed.toarray() @ L.toarray())
                if dense
                else transposed @ L
            )
            L.products = cls(
                transposed, stiffness, np.bincount(L.indices, L.data**2, L.shape[1]), dense
            )
        return L.products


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
        return BoxSystem(A, widened(self.L, len(lower)), lower, upper)

    @cached_property
    def penalty(self) -> PenaltyProducts:
        return PenaltyProducts.of(self.L)

    @cached_property
    def diagonals(self) -> tuple[Array, Array]:
        """Those of AᵀA and of LᵀL."""
        return np.einsum("ij,ij->j", self.A, self.A), self.penalty.diagonal

    @cached_property
    def L_triangle(self) -> Array:
        return banded_triangle(self.L, np.zeros(self.L.shape[0]))

    @cached_property
    def for_compiled_code(self) -> Any:
        from .compiled.arrays import Matrices

        return Matrices.of(self)


def widened(L: Any, size: int) -> Any:
    """Return a sparse penalty with columns of zeros added."""
    if L.shape[1] == size:
        return L
    wider, own = _padded(L, L.shape[0], size), PenaltyProducts.of(L)
    wider.products = own._replace(
        transposed=_padded(own.transposed, size, L.shape[0]),
        stiffness=_padded(own.stiffness, size, size),
        diagonal=np.append(own.diagonal, np.zeros(size - L.shape[1])),
    )
    return wider


def _padded(matrix: Any, rows: int, columns: int) -> Any:
    starts = np.append(matrix.indptr, np.full(rows - matrix.shape[0], matrix.nnz))
    return scipy.sparse.csr_array((matrix.data, matrix.indices, starts), (rows, columns))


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
