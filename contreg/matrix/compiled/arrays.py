"""The arrays that compiled code works on. It allocates none, and sees these as pointers."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from .rows import LANES, padded
from .triangles import room_for

# The limit on the unknowns of a direct factorization, which then takes 72 MB.
MAX_DIRECT = 3000
# The limit on the pivots that are raised in the row space: one for each free term, or null vector.
MAX_RAISED = 24
# On a curve, AᵀA is kept up to so many unknowns for each row. With more, few steps are direct.
GRAM_RATIO = 5


def _aligned(size: int) -> Array:
    """Return an empty array in which no vector straddles two lines of the processor's cache."""
    array = np.empty(size + LANES)
    first = -array.ctypes.data // array.itemsize % LANES
    return array[first : first + size]


class Sparse(NamedTuple):
    """Compressed sparse rows."""

    starts: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: Any, upper: bool = False) -> Sparse:
        """Take a `csr_array`, or its upper half."""
        starts, columns, values = matrix.indptr, matrix.indices, matrix.data
        if upper:  # SciPy's `triu` takes longer than a solve
            kept = columns >= np.arange(len(starts) - 1).repeat(np.diff(starts))
            starts = np.append(0, kept.cumsum())[starts]
            columns, values = columns[kept], values[kept]
        return cls(starts.astype(np.intp), columns.astype(np.intp), values.astype(float))


class Matrices(NamedTuple):
    """A `BoxSystem` of n unknowns, with m rows in A. Dense matrices are stored by rows."""

    n: int
    m: int
    penalty_rows: int
    has_gram: bool
    A: Array  # the rows of these two are `padded` with zeros
    A_transposed: Array
    gram: Array  # AᵀA
    L_transposed: Sparse
    stiffness: Sparse  # the upper half of LᵀL
    data_diagonal: Array  # of AᵀA
    penalty_diagonal: Array  # of LᵀL
    lower: Array
    upper: Array

    @classmethod
    def of(cls, system: Any) -> Matrices:
        (m, n), penalty = system.A.shape, system.penalty
        A, transposed = np.zeros((m, padded(n))), np.zeros((n, padded(m)))
        A[:, :n], transposed[:, :m] = system.A, system.A.T
        has_gram = bool(n <= MAX_DIRECT and (n <= GRAM_RATIO * m or system.wide))
        gram = transposed @ transposed.T if has_gram else np.empty((0, 0))
        sparse = Sparse.of(penalty.transposed), Sparse.of(penalty.stiffness, upper=True)
        vectors = np.array([*system.diagonals, system.lower, system.upper], float)
        dense = A.ravel(), transposed.ravel(), gram.ravel()
        return cls(n, m, int(system.L.shape[0]), has_gram, *dense, *sparse, *vectors)


class Point(NamedTuple):
    z: Array
    misfit: Array  # Az − b
    roughness: Array  # √μ·Lz − d
    pull: Array  # half of the penalty's gradient
    gradient: Array  # half of the objective's


class Work(NamedTuple):
    """Room for one solve at a time."""

    room: int  # how many entries R has
    R: Array  # these three are those of `newton`
    W: Array
    T: Array
    working: Array  # the working set, in rising order
    place: Array  # where each unknown is in that, or −1
    scales: Array  # the norms of the columns of [A; √μL]
    step: Array
    spare: Array
    first: Point
    second: Point
    base: Point

    @classmethod
    def of(cls, matrices: Matrices) -> Work:
        n, rows = matrices.n, padded(matrices.m + MAX_RAISED)
        # Most of this is never written, and so takes no memory.
        room = room_for(direct := min(n, MAX_DIRECT), direct)
        if n > MAX_DIRECT:
            starts, columns, _ = matrices.stiffness
            width = (columns - np.arange(n).repeat(np.diff(starts))).max(initial=0)
            room = max(room, room_for(n, int(min(width, MAX_DIRECT // 2))))
        length = padded(max(n, rows, matrices.penalty_rows))
        sizes = room, max(n + LANES, rows) * rows, room_for(rows, rows), 18 * length
        R, W, T, vectors = map(_aligned, sizes)
        vectors[:] = 0
        (working, place), vectors = np.empty((2, n), np.intp), vectors.reshape(-1, length)
        (scales, step, spare), points = (
            vectors[:3],
            (Point(*vectors[i : i + 5]) for i in (3, 8, 13)),
        )
        return cls(room, R, W, T, working, place, scales, step, spare, *points)
