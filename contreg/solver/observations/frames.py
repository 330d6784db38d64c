"""Frames: a few orthonormal directions in the data's space that hold all that a model can fit.

Each turns data into coefficients, a row per curve, and the norm of what is left outside.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy

from ..._arrays import Array, norm
from ...functions.legendre import Space, polynomials
from ...functions.piecewise import Pieces

# Columns per block reflector. LAPACK's recursive QR is the fastest on tall matrices.
QR_BLOCK = 32


@dataclass(frozen=True, eq=False)
class FunctionFrame:
    """Orthonormal functions of s: the columns of `left` in `space`, or all of that space."""

    space: Space
    left: Array | None = None

    def project(self, g: Pieces) -> tuple[Array, Array]:
        b = self.space.project(g)
        if self.left is not None:
            b = b @ self.left.conj()
        return b[None], np.array([self.space.distance(g, self.coordinates(b))])

    def coordinates(self, b: Array) -> Array:
        return b if self.left is None else self.left @ b

    def window(self, count: int) -> Array:
        """Return the matrix from this frame to the first `count` Legendre coefficients."""
        rows = self.space.project(polynomials(self.space.edges, count)).T
        return rows if self.left is None else rows @ self.left

    def through_window(self, g: Pieces, coefficients: Array) -> Array:
        """Return what the window shows of g, given its first Legendre coefficients."""
        return coefficients


@dataclass(frozen=True, eq=False)
class SampleFrame:
    """The Q of a QR factorization of the weighted rows, as reflectors; without them, all rows."""

    reflectors: tuple[Array, Array] | None = None

    def project(self, weighted: Array) -> tuple[Array, Array]:
        if self.reflectors is None:
            return weighted, np.zeros(len(weighted))
        rotated, rank = self._rotate(weighted.T), self.reflectors[0].shape[1]
        return rotated[:rank].T.copy(), norm(rotated[rank:], axis=0)

    def _rotate(self, columns: Array) -> Array:
        assert self.reflectors is not None
        if self.reflectors[0].dtype.kind == "c":
            return scipy.linalg.lapack.zgemqrt(*self.reflectors, columns, trans="C")[0]
        if columns.dtype.kind == "c":
            return self._rotate(columns.real) + 1j * self._rotate(columns.imag)
        return scipy.linalg.lapack.dgemqrt(*self.reflectors, columns, trans="T")[0]


@dataclass(frozen=True, eq=False)
class SpentFrame:
    """All that is left of a frame too large to keep: one curve's coefficients in it."""

    b: Array
    outside: float

    def project(self, values: Array) -> tuple[Array, Array]:
        return self.b[None], np.array([self.outside])


def factor(matrix: Array) -> tuple[Array, tuple[Array, Array]]:
    """Return R, and the reflectors that make Q. The matrix may be overwritten."""
    geqrt = scipy.linalg.get_lapack_funcs("geqrt", [matrix])
    packed, blocks, _ = geqrt(min(QR_BLOCK, *matrix.shape), matrix, overwrite_a=True)
    return np.triu(packed[: matrix.shape[1]]), (packed, blocks)


def side_by_side(*blocks: Array, below: Array | None = None) -> Array:
    """Join blocks of columns, and any rows below them, in the layout that LAPACK works in."""
    extra = [] if below is None else [below]
    rows, width = len(blocks[0]), sum(block.shape[1] for block in blocks)
    joined = np.empty((rows + sum(map(len, extra)), width), np.result_type(*blocks, *extra), "F")
    np.concatenate(blocks, axis=1, out=joined[:rows])
    if below is not None:
        joined[rows:] = below
    return joined


def absorb(batches: Iterable[tuple[Array, ...]]) -> tuple[Array, SpentFrame]:
    """Reduce batches of rows, whose last column is the data, in memory that does not grow."""
    triangle = None
    for blocks in batches:
        triangle = factor(side_by_side(*blocks, below=triangle))[0]
    assert triangle is not None
    rank = triangle.shape[1] - 1
    return triangle[:rank, :rank], SpentFrame(
        triangle[:rank, rank], float(norm(triangle[rank:, rank]))
    )
