"""Square penalty matrices that know their null spaces, and apply their pseudoinverses quickly."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

from .._arrays import Array, adjoint, finite, triangle
from ..matrix.gsvd import split_null_space, svd
from ..matrix.tolerances import PRECISION
from .operands import checked, dense, operator

# A matrix of unknown structure is analysed by a dense SVD up to this size.
MAX_ANALYSED = 3000


class Eigenbasis(NamedTuple):
    """L = T·diag(values)·T⁻¹, with fast transforms that act on columns."""

    synthesize: Callable[[Array], Array]
    analyse: Callable[[Array], Array]
    values: Array


class SquarePenalty(LinearOperator):
    """A square regularization matrix, as a `LinearOperator`. ``toarray()`` gives its entries.

    Attributes
    ----------
    null_space
        An orthonormal basis of its null space, as columns.
    pinv
        Its Moore–Penrose pseudoinverse, as a `LinearOperator`.
    """

    def __init__(
        self,
        matrix: Any,
        inverse: LinearOperator,
        null: Array,
        left_null: Array,
        eigenbasis: Eigenbasis | None = None,
    ) -> None:
        # `inverse` is any G with LGL = L; with both null spaces projected out, it is L†.
        super().__init__(matrix.dtype, matrix.shape)
        self._matrix, self._inverse = aslinearoperator(matrix), inverse
        self._eigenbasis = eigenbasis
        self.null_space, self._left_null = orthonormal(null), orthonormal(left_null)
        self.pinv = projector(self.null_space) @ inverse @ projector(self._left_null)

    def _matmat(self, x: Array) -> Array:
        return self._matrix.matmat(x)

    def _adjoint(self) -> LinearOperator:
        return self._matrix.H

    def toarray(self) -> Array:
        """Return the matrix as a dense array.

        Returns
        -------
        ndarray
            Of n rows and columns.
        """
        return dense(self._matrix, "the matrix")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.toarray(), dtype)

    def __rmul__(self, factor: Any) -> Any:
        if not isinstance(factor, Real) or not factor:
            return super().__rmul__(factor)
        scale, basis = float(factor), self._eigenbasis
        if basis is not None:
            basis = basis._replace(values=scale * basis.values)
        matrix, inverse = scale * self._matrix, 1 / scale * self._inverse
        return SquarePenalty(matrix, inverse, self.null_space, self._left_null, basis)


def orthonormal(columns: Array) -> Array:
    return np.linalg.qr(columns)[0]


def projector(basis: Array) -> LinearOperator:
    """Return I − WWᴴ for orthonormal columns W."""

    def apply(x: Array) -> Array:
        return x - basis @ (adjoint(basis) @ x)

    return operator((len(basis),) * 2, apply, apply, basis.dtype)


def inverse_of(matrix: Any) -> LinearOperator:
    """Return the inverse of a sparse matrix, which for a banded one takes O(n) to apply."""
    factors = splu(sparse.csc_array(matrix))

    def solve(trans: str, x: Array) -> Array:
        if x.dtype.kind == "c" != matrix.dtype.kind:
            return solve(trans, x.real) + 1j * solve(trans, x.imag)
        return factors.solve(x.astype(matrix.dtype), trans)

    return operator(matrix.shape, partial(solve, "N"), partial(solve, "H"), matrix.dtype)


def as_square(L: Any) -> SquarePenalty:
    """Return any matrix as a square one with the same ‖Lx‖."""
    if isinstance(L, SquarePenalty):
        return L
    L = checked(L, "L")
    rows, n = L.shape
    if n > MAX_ANALYSED:
        return _from_sparse(L)
    matrix = dense(L, "L")
    matrix = triangle(matrix) if rows > n else np.pad(matrix, [(0, n - rows), (0, 0)])
    u, sizes, vh = svd(matrix)
    kept = sizes > PRECISION * sizes[0]
    inverse = adjoint(vh[kept]) / sizes[kept] @ adjoint(u[:, kept])
    return SquarePenalty(matrix, aslinearoperator(inverse), adjoint(vh[~kept]), u[:, ~kept])


def _from_sparse(L: Any) -> SquarePenalty:
    """Complete a large difference matrix with rows of the identity, and factor it."""
    rows, n = L.shape
    remedy = (
        f"L of shape {L.shape} is too large to analyse; give a sparse one whose rows are "
        "independent, build it with second_difference and its relatives, or use hybrid_lsqr"
    )
    if not sparse.issparse(L) or not n - 16 <= rows <= n:
        raise ValueError(remedy)
    spare = sparse.eye(n - rows, n, rows, format="csr")
    try:
        inverse = inverse_of(sparse.vstack([L, spare]))
    except RuntimeError:
        raise ValueError(remedy) from None
    missing = spare.T.toarray()
    null = inverse.matmat(missing) if rows < n else missing
    return SquarePenalty(sparse.vstack([L, 0 * spare]), inverse, null, missing)


def _invertible_and_basis(L: Any, vectors: Any) -> tuple[SquarePenalty, Array]:
    square, columns = as_square(L), finite(vectors, "the vectors")
    columns = columns[:, None] if columns.ndim == 1 else columns
    if square.null_space.shape[1]:
        raise ValueError('L must be invertible, as second_difference(n, "dirichlet") is')
    if columns.ndim != 2 or len(columns) != square.shape[0] or not columns.size:
        raise ValueError(
            f"the vectors must be columns of length {square.shape[0]}, not of shape {columns.shape}"
        )
    if split_null_space(columns / np.maximum(np.abs(columns).max(axis=0), 1e-300))[1].size:
        raise ValueError("the vectors depend on each other; drop one")
    return square, orthonormal(columns)


def with_null_space(L: Any, vectors: Any) -> SquarePenalty:
    """Return L(I − WWᵀ), the nearest matrix to an invertible L that annihilates the columns W.

    This is L̃P of Dykes et al., and for the Dirichlet matrix L_D(W) of Donatelli and Reichel.

    Parameters
    ----------
    L
        An invertible penalty.
    vectors
        The columns W.

    Returns
    -------
    SquarePenalty
        The penalty, for the `L` of any method.

    Examples
    --------
    >>> L = cr.discrete.with_null_space(cr.discrete.second_difference(5, "dirichlet"), np.ones(5))
    >>> np.allclose(L @ np.ones(5), 0)
    True
    """
    square, basis = _invertible_and_basis(L, vectors)
    left_null = square._inverse.H @ basis
    return SquarePenalty(square @ projector(basis), square._inverse, basis, left_null)


def with_range(L: Any, vectors: Any) -> SquarePenalty:
    """Return (I − WWᵀ)L, the nearest matrix to an invertible L whose range is orthogonal to W.

    This is PL̃ of Dykes et al. With columns of the identity as W, it zeroes those rows.

    Parameters
    ----------
    L
        An invertible penalty.
    vectors
        The columns W.

    Returns
    -------
    SquarePenalty
        The penalty, for the `L` of any method.
    """
    square, basis = _invertible_and_basis(L, vectors)
    return SquarePenalty(projector(basis) @ square, square._inverse, square._inverse @ basis, basis)
