"""Square difference matrices, after Donatelli and Reichel (2014)."""

from functools import partial
from typing import Any

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._arrays import (
    Array,
    boundary_pair,
    finite,
    non_negative,
    one_of,
    positive,
    reciprocal,
    whole_number,
)
from ..functions.chebyshev import column
from .operands import operator
from .square import Eigenbasis, SquarePenalty, inverse_of, orthonormal, projector

# The diagonal entry of an end's row, and the entry beside it.
_END_ROWS = {"dirichlet": (2.0, -1.0), "reflective": (1.0, -1.0), "antireflective": (0.0, 0.0)}


def _banded(
    matrix: Any, deficient: list[int], eigenbasis: Eigenbasis | None = None
) -> SquarePenalty:
    """Adding 1 to these diagonal entries makes the matrix invertible, and shows its null spaces."""
    units = np.zeros((matrix.shape[0], len(deficient)))
    units[deficient, range(len(deficient))] = 1
    inverse = inverse_of(matrix + sparse.diags(units.sum(axis=1)))
    null = inverse.matmat(units) if deficient else units
    left_null = inverse.rmatmat(units) if deficient else units
    return SquarePenalty(sparse.csr_array(matrix), inverse, null, left_null, eigenbasis)


def first_difference(n: int, direction: str = "forward", *, alpha: float = 0.0) -> SquarePenalty:
    """Return rows xᵢ − xᵢ₊₁ (F_FR) or xᵢ − xᵢ₋₁ (F_BR), with α·xᵢ where the neighbour is missing.

    Half of the forward matrix with α = 1 is L̃₁ of Dykes et al.

    Parameters
    ----------
    n
        The number of points.
    direction
        Which neighbour each row takes.
    alpha
        The weight of the rows at the ends.

    Returns
    -------
    SquarePenalty
        The penalty, for the `L` of any method.
    """
    forward = one_of(direction, "direction", ("forward", "backward")) == "forward"
    diagonal, end = np.ones(whole_number(n, "n", 2)), -1 if forward else 0
    diagonal[end] = non_negative(alpha, "alpha")
    matrix = sparse.diags([diagonal, -np.ones(n - 1)], [0, 1 if forward else -1])
    return _banded(matrix, [] if alpha else [end])


def second_difference(
    n: int, boundary: str | tuple[str, str] = "antireflective", *, alpha: float = 0.0
) -> SquarePenalty:
    """Return the square matrix with rows (−1, 2, −1), and a boundary condition at each end.

    Parameters
    ----------
    n
        The size.
    boundary
        ``"dirichlet"`` (L_D; a quarter of it is L̃₂ of Dykes et al.), ``"reflective"`` (L_R),
        ``"antireflective"`` (L_AR, whose end row is zero), or a pair for the two ends.
    alpha
        A small number for the diagonal of each zero row, which gives the invertible L_AR(α).

    Returns
    -------
    SquarePenalty
        The penalty, for the `L` of any method.

    Examples
    --------
    >>> cr.discrete.second_difference(3, ("dirichlet", "reflective")).toarray()
    array([[ 2., -1.,  0.],
           [-1.,  2., -1.],
           [ 0., -1.,  1.]])
    """
    first, last = (one_of(kind, "boundary", _END_ROWS) for kind in boundary_pair(boundary))
    diagonal = np.full(whole_number(n, "n", 3), 2.0)
    below, above = -np.ones((2, n - 1))
    diagonal[0], above[0] = _END_ROWS[first]
    diagonal[-1], below[-1] = _END_ROWS[last]
    deficient = [end for end in (0, -1) if not diagonal[end]]
    if non_negative(alpha, "alpha"):
        if not deficient:
            raise ValueError(
                "alpha fills the zero row of an antireflective end; there is none here"
            )
        diagonal[deficient], deficient = alpha, []
    elif first == last == "reflective":
        deficient = [0]
    eigenbasis = _eigenbasis(n, first) if first == last and not alpha else None
    return _banded(sparse.diags([below, diagonal, above], [-1, 0, 1]), deficient, eigenbasis)


def _eigenbasis(n: int, boundary: str) -> Eigenbasis:
    if boundary == "reflective":
        backward, forward = (partial(f, axis=0, norm="ortho") for f in (fft.idct, fft.dct))
        return Eigenbasis(backward, forward, _symbol(np.arange(n) / n))
    sines = partial(fft.dst, type=1, axis=0, norm="ortho")
    if boundary == "dirichlet":
        return Eigenbasis(sines, sines, _symbol(np.arange(1, n + 1) / (n + 1)))
    lines, ends = np.linspace([1, 0], [0, 1], n), sparse.eye(n).tocsr()[[0, -1]]
    return _bordered(_eigenbasis(n - 2, "dirichlet"), lines, ends, sparse.eye(n, n - 2, -1))


def _symbol(frequency: Array) -> Array:
    """Return 2 − 2 cos(π·frequency), without cancellation."""
    return 4 * np.sin(np.pi * frequency / 2) ** 2


def _bordered(inner: Eigenbasis, null: Array, reading: Any, extension: Any) -> Eigenbasis:
    """Extend a basis of the interior points to the ends, and add two null vectors.

    `reading` annihilates the extended basis and gives the identity on `null`.
    """

    def analyse(x: Array) -> Array:
        weights = reading @ x
        return np.concatenate([weights, inner.analyse((x - null @ weights)[1:-1])])

    def synthesize(y: Array) -> Array:
        return null @ y[:2] + extension @ inner.synthesize(y[2:])

    return Eigenbasis(synthesize, analyse, np.concatenate([[0, 0], inner.values]))


def high_order_difference(vectors: Any, *, alpha: float = 0.0) -> SquarePenalty:
    """Return L_H, a second difference whose null space holds the constants and two chosen vectors.

    Parameters
    ----------
    vectors
        Two columns h₁ and h₂; or h₂ alone, and then h₁ is a straight line.
    alpha
        A small number in place of the three zero eigenvalues, which gives the invertible L_H(α).

    Returns
    -------
    SquarePenalty
        The penalty, for the `L` of any method.

    Examples
    --------
    >>> h = np.exp(np.linspace(0, 1, 50))
    >>> np.allclose(cr.discrete.high_order_difference(h) @ h, 0)
    True
    """
    null = finite(vectors, "the vectors")
    null = null.reshape(len(np.atleast_1d(null)), -1)
    if null.shape[1] == 1:
        null = np.column_stack([np.arange(len(null)), null])
    n = len(null)
    if null.shape[1] != 2 or n < 5 or null.dtype.kind == "c":
        raise ValueError(
            f"give one or two real columns of length 5 or more, not shape {null.shape}"
        )
    # The cosines are level at both ends, so the two end slopes tell how much of h₁ and h₂ there is.
    slopes = sparse.csr_array(([-1.0, 1, -1, 1], ([0, 0, 1, 1], [0, 1, n - 2, n - 1])), (2, n))
    null = null / np.maximum(np.ptp(null, axis=0), 1e-300)
    if np.linalg.svd(slopes @ null, compute_uv=False)[-1] < 1e-10 / n:
        raise ValueError(
            "the slopes of h₁ and h₂ at the two ends must not be proportional; choose an h₂ that "
            "bends, or use with_null_space"
        )
    null = null @ np.linalg.inv(slopes @ null)
    mirror = sparse.csr_array((np.ones(n), (np.arange(n), np.clip(np.arange(n) - 1, 0, n - 3))))
    part = aslinearoperator(null) @ aslinearoperator(slopes)
    interior = aslinearoperator(sparse.eye(n - 2, n, 1)) @ (aslinearoperator(sparse.eye(n)) - part)
    inner = second_difference(n - 2, "reflective")
    assert inner._eigenbasis is not None
    matrix, inverse = (aslinearoperator(mirror) @ core @ interior for core in (inner, inner.pinv))
    basis = _bordered(inner._eigenbasis, null, slopes, mirror)
    if not non_negative(alpha, "alpha"):
        left_null = np.column_stack([slopes.T.toarray(), np.pad(np.ones(n - 2), 1)])
        return SquarePenalty(matrix, inverse, np.column_stack([np.ones(n), null]), left_null, basis)
    constant = aslinearoperator(inner.null_space)
    onto_null = part + aslinearoperator(mirror) @ constant @ constant.H @ interior
    basis = basis._replace(values=np.where(basis.values, basis.values, alpha))
    matrix, inverse = matrix + alpha * onto_null, inverse + 1 / alpha * onto_null
    return SquarePenalty(matrix, inverse, np.empty((n, 0)), np.empty((n, 0)), basis)


def weighted_circulant(n: int, *, delta: float = 1e-8) -> SquarePenalty:
    """Return (Ĉ₂†D_δ⁻¹)†: a periodic second difference whose two end rows weigh only δ.

    Ĉ₂ has its three smallest eigenvalues set to zero, so the null space holds the constants and
    the sine and cosine of one period.

    Parameters
    ----------
    n
        The number of points.
    delta
        The weight δ.

    Returns
    -------
    SquarePenalty
        The penalty, for the `L` of any method.
    """
    values = _symbol(2 * fft.fftfreq(whole_number(n, "n", 4)))
    values[[0, 1, -1]] = 0
    weights = np.ones(n)
    weights[[0, -1]] = positive(delta, "delta")
    angles = 2 * np.pi * np.arange(n) / n
    null = np.column_stack([np.ones(n), np.cos(angles), np.sin(angles)])
    left_null = orthonormal(weights[:, None] * null)
    matrix = projector(left_null) @ aslinearoperator(sparse.diags(weights)) @ _circulant(values)
    inverse = _circulant(reciprocal(values)) @ aslinearoperator(sparse.diags(1 / weights))
    return SquarePenalty(matrix, inverse, null, left_null)


def _circulant(values: Array) -> LinearOperator:
    def apply(x: Array) -> Array:
        result = fft.ifft(column(values, x) * fft.fft(x, axis=0), axis=0)
        return result if x.dtype.kind == "c" else result.real

    return operator((len(values),) * 2, apply, apply)
