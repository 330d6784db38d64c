"""Matrices and vectors as users pass them, checked, and Kronecker products of them."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._arrays import Array, along_each, finite

# A matrix with more entries than this is never made dense.
MAX_DENSE = 2**26


def checked(matrix: Any, name: str) -> Any:
    """Return a finite dense or sparse matrix, or a `LinearOperator`."""
    if isinstance(matrix, LinearOperator):
        return matrix
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix)  # a new object, so the user's keeps its own entries
        matrix.data = finite(matrix.data, name)
        return matrix
    if callable(matrix):
        raise TypeError(
            f"{name} must be a matrix; for a Kernel use solve, or discretize(K, n).matrix"
        )
    array = finite(matrix, name)
    if array.ndim != 2 or not array.size:
        raise ValueError(f"{name} must be a matrix, but has shape {array.shape}")
    return array


def system(A: Any, b: Any, square_for: str | None = None) -> tuple[LinearOperator, Array]:
    """Check Ax = b. `square_for` names a method that needs A to be square."""
    A, b = checked(A, "A"), finite(b, "b")
    if b.shape != A.shape[:1]:
        raise ValueError(
            f"A has shape {A.shape}, so b must have shape {A.shape[:1]}, not {b.shape}"
        )
    if square_for and A.shape[0] != A.shape[1]:
        raise ValueError(
            f"{square_for} needs a square matrix, but A has shape {A.shape}; use a method on the "
            'normal equations: cgls, hybrid_lsqr or process="normal"'
        )
    return aslinearoperator(A), b.astype(np.result_type(A.dtype, b), copy=False)


def check_columns(L: Any, columns: int) -> None:
    if L.shape[1] != columns:
        raise ValueError(f"L has shape {L.shape}, but it needs {columns} columns, as A has")


def dense(matrix: Any, name: str) -> Array:
    if isinstance(matrix, np.ndarray):
        return matrix
    if math.prod(matrix.shape) > MAX_DENSE:
        raise ValueError(f"{name} of shape {matrix.shape} is too large to factor; use hybrid_lsqr")
    if sparse.issparse(matrix):
        return matrix.toarray()
    return finite(matrix @ np.eye(matrix.shape[1]), name)


def operator(
    shape: tuple[int, int],
    forward: Callable[[Array], Array],
    backward: Callable[[Array], Array] | None = None,
    dtype: Any = float,
) -> LinearOperator:
    """Make an operator from functions that apply it and its adjoint to a vector or to columns."""
    return LinearOperator(shape, forward, backward, forward, dtype, backward)


def kronecker(*factors: Any) -> LinearOperator:
    """Return A₁ ⊗ A₂ ⊗ …, without forming it. It maps ``X.ravel()`` to ``(A1 @ X @ A2.T).ravel()``.

    Parameters
    ----------
    *factors
        One for each axis, in order.

    Returns
    -------
    LinearOperator
        It applies one factor at a time.

    Examples
    --------
    >>> A, B = np.arange(4.0).reshape(2, 2), np.ones((3, 2))
    >>> np.allclose(cr.discrete.kronecker(A, B) @ np.eye(4), np.kron(A, B))
    True
    """
    if not factors:
        raise ValueError("a Kronecker product needs at least one factor")
    matrices = [checked(factor, "a factor") for factor in factors]

    def apply(parts: list[Any], x: Array) -> Array:
        grid = x.reshape(*(part.shape[1] for part in parts), *x.shape[1:])
        return along_each(parts, grid).reshape(-1, *x.shape[1:])

    rows, columns = (math.prod(m.shape[axis] for m in matrices) for axis in (0, 1))
    adjoints = [aslinearoperator(m).H for m in matrices]
    dtype = np.result_type(*(m.dtype for m in matrices))
    return operator((rows, columns), partial(apply, matrices), partial(apply, adjoints), dtype)
