"""The arrays that compiled code works on. It allocates none of its own."""

from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from .rows import LANES, padded

# The limit on the unknowns of a direct factorization, which then takes 72 MB.
MAX_DIRECT = 3000
# The limit on the pivots that are raised in the row space: one for each free term, or null vector.
MAX_RAISED = 24
# On a curve, AᵀA is kept up to so many unknowns for each row. With more, few steps are direct.
GRAM_RATIO = 5


class Sparse(NamedTuple):
    """Compressed sparse rows. Unsigned indices spare Numba the test for negative ones."""

    starts: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: Any, upper: bool = False) -> "Sparse":
        """Take a `csr_array`, or its upper half."""
        starts, columns, values = matrix.indptr, matrix.indices, matrix.data
        if upper:  # SciPy's `triu` takes longer than a solve
            kept = columns >= np.arange(len(starts) - 1).repeat(np.diff(starts))
            starts, columns, values = (
                np.append(0, kept.cumsum())[starts],
                columns[kept],
                values[kept],
            )
        return cls(starts.astype(np.uint32), columns.astype(np.uint32), values.astype(float))


class Matrices(NamedTuple):
    """A `BoxSystem` of n unknowns, with m rows in A. Dense matrices are flat."""

    n: int
    m: int
    penalty_rows: int
    A: Array  # the rows of these two are `padded` with zeros
    A_transposed: Array
    gram: Array  # AᵀA, or empty
    L_transposed: Sparse
    stiffness: Sparse  # the upper half of LᵀL
    diagonals: Array  # of AᵀA and of LᵀL, as rows
    bounds: Array  # the lower and the upper ones, as rows

    @classmethod
    def of(cls, system: Any) -> "Matrices":
        m, n = system.A.shape
        A, transposed = np.zeros((m, padded(n))), np.zeros((n, padded(m)))
        A[:, :n], transposed[:, :m] = system.A, system.A.T
        keeps_gram = n <= MAX_DIRECT and (n <= GRAM_RATIO * m or system.wide)
        gram = transposed @ transposed.T if keeps_gram else np.empty(0)
        sparse = Sparse.of(system.L_transposed), Sparse.of(system.stiffness, upper=True)
        vectors = np.array(system.diagonals, float), np.array([system.lower, system.upper], float)
        dense = A.ravel(), transposed.ravel(), gram.ravel()
        return cls(n, m, system.L.shape[0], *dense, *sparse, *vectors)


class Work(NamedTuple):
    """Room for one solve at a time."""

    R: Array  # these three are those of `newton`
    W: Array
    T: Array
    vectors: Array  # a row for each; see `iteration`
    index: Array  # the working set
    place: Array  # where each unknown is in that, or −1

    @classmethod
    def of(cls, matrices: Matrices, vectors: int) -> "Work":
        n, direct = matrices.n, min(matrices.n, MAX_DIRECT)
        rows = padded(matrices.m + MAX_RAISED)
        # Memory that is never written takes no room, and most of this is not.
        sizes = n * (direct + 2 * LANES), max(n + LANES, rows) * rows, rows * (rows + 2 * LANES)
        room = np.zeros((vectors, padded(max(n, rows, matrices.penalty_rows))))
        return cls(*map(np.empty, sizes), room, np.empty(n, np.uintp), np.empty(n, np.intp))
