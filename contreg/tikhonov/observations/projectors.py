"""Projectors onto a few orthonormal directions that hold all that a model can fit.

Each has `project`, which returns the coefficients Qᴴg, with a row for each curve, and the norm of
the part of each curve that is left outside.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy

from ..._arrays import Array, norm
from ...functions.legendre import Space, polynomials
from ...functions.piecewise import Pieces
from ...matrix.subproblems import QR_BLOCK


@dataclass(frozen=True, eq=False)
class FunctionProjector:
    """Q holds orthonormal functions of s, as columns in `space`. Without it, all of that space."""

    space: Space
    Q: Array | None = None

    def project(self, g: Pieces) -> tuple[Array, Array]:
        b = self.space.project(g)
        if self.Q is not None:
            b = b @ self.Q.conj()
        return b[None], np.array([self.space.distance(g, self.coordinates(b))])

    def coordinates(self, b: Array) -> Array:
        return b if self.Q is None else self.Q @ b

    def to_legendre(self, count: int) -> Array:
        """Return the matrix from these coefficients to the first `count` Legendre coefficients."""
        rows = self.space.project(polynomials(self.space.edges, count)).T
        return rows if self.Q is None else rows @ self.Q

    def legendre_of(self, g: Pieces, coefficients: Array) -> Array:
        """Return the data in the rows of `to_legendre`, given their first Legendre coefficients."""
        return coefficients


@dataclass(frozen=True, eq=False)
class SampleProjector:
    """Q comes from a QR factorization, as Householder reflectors. Without them, it is I."""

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
class ProjectedCurve:
    """Stands for a Q that was too large to keep, and has already projected the one curve."""

    b: Array
    outside_norm: float

    def project(self, weighted: Array) -> tuple[Array, Array]:
        return self.b[None], np.array([self.outside_norm])


def side_by_side(*blocks: Array) -> Array:
    """Join blocks of columns, in the memory layout that LAPACK works in."""
    shape = len(blocks[0]), sum(block.shape[1] for block in blocks)
    return np.concatenate(blocks, axis=1, out=np.empty(shape, np.result_type(*blocks), "F"))


def _qr(matrix: Array) -> tuple[Array, tuple[Array, Array]]:
    """Return R and the reflectors, overwriting the matrix. `geqrt` is the fastest on tall ones."""
    geqrt = scipy.linalg.get_lapack_funcs("geqrt", [matrix])
    packed, blocks, _ = geqrt(min(QR_BLOCK, *matrix.shape), matrix, overwrite_a=True)
    return np.triu(packed[: matrix.shape[1]]), (packed, blocks)


def reduce_rows(matrix: Array) -> tuple[Array, SampleProjector]:
    """Return QᴴA, which has no more rows than columns, and the projector."""
    if len(matrix) <= matrix.shape[1]:
        return matrix, SampleProjector()
    R, reflectors = _qr(matrix)
    return R, SampleProjector(reflectors)


def reduce_in_batches(batches: Iterable[Array]) -> tuple[Array, ProjectedCurve]:
    """Do the same for batches of rows whose last column is the data, in bounded memory."""
    R = None
    for rows in batches:
        R = _qr(rows)[0] if R is None else _qr(np.vstack([R, _qr(rows)[0]]))[0]
    assert R is not None
    rank = R.shape[1] - 1
    return R[:rank, :rank], ProjectedCurve(R[:rank, rank], float(norm(R[rank:, rank])))
