"""The generalized singular value decomposition (GSVD) of a pair of matrices (A, L).

It finds vectors vᵢ with orthonormal images Lvᵢ, and orthonormal uᵢ, such that Avᵢ = γᵢuᵢ. In them,
min ‖Az − b‖² + μ‖Lz‖² falls apart into one equation for each *mode* i:

    z = Σ fᵢ (βᵢ/γᵢ) vᵢ + z₀,    βᵢ = uᵢᴴb,    fᵢ = γᵢ²/(γᵢ² + μ),

where z₀ is the least-squares fit from the null space of L, and the fᵢ are the filter factors.

The route is the transformation to standard form (Eldén, BIT 22, 1982): substitute y = Lz, project
out what the null space of L can fit, and take an ordinary SVD of what is left.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from .._arrays import EPS, Array, adjoint, norm, triangle
from .spectrum import Spectrum
from .tolerances import PRECISION

# An SVD has errors of ε times its largest value. Where L nearly has a null space, a few γ are huge,
# so those that exceed ‖A‖/‖L‖ by this factor are deflated first.
DEFLATION_RATIO = 1e6
# `numerical_range` takes so many random combinations at a time.
RANGE_BLOCK = 48


@dataclass(frozen=True, eq=False)
class Decomposition:
    """``A @ right = left * gamma`` and ``A @ null_right = null_left``.

    The columns of `left` and `null_left` together are orthonormal, as are those of ``L @ right``.
    L annihilates `null_right`. Both matrices annihilate `common_null`, so the minimiser is unique
    only if that is empty.
    """

    gamma: Array
    left: Array
    right: Array
    null_left: Array
    null_right: Array
    common_null: Array

    @cached_property
    def modes(self) -> Array:
        """The vᵢ, and then the unpenalized vectors, as columns."""
        return np.hstack([self.right, self.null_right])

    def spectrum(
        self,
        b: Array,
        outside_norm: Array | float,
        count: int,
        sigma: Callable[[], Array] | None = None,
    ) -> Spectrum:
        """Expand data in the uᵢ. The arguments are the fields of `problem.Data`."""
        null = b @ self.null_left.conj()
        remainder = b - null @ self.null_left.T
        beta = remainder @ self.left.conj()
        remainder -= beta @ self.left.T
        norms = (np.hypot(norm(part, axis=1), outside_norm) for part in (remainder, b))
        return Spectrum(self.gamma, beta, next(norms), next(norms), count, null.shape[1], sigma)


def svd(matrix: Array, full: bool = False) -> tuple[Array, Array, Array]:
    try:
        return np.linalg.svd(matrix, full_matrices=full)
    except np.linalg.LinAlgError:  # divide and conquer fails, rarely, where QR iteration does not
        return scipy.linalg.svd(matrix, full_matrices=full, lapack_driver="gesvd")


def thin_svd(matrix: Array, cut: float = 2 * EPS) -> tuple[Array, Array, Array]:
    """Return the SVD without the singular values below `cut` times the largest."""
    u, sigma, vh = svd(matrix)
    kept = sigma > cut * sigma[:1]
    return u[:, kept], sigma[kept], vh[kept]


def polar(matrix: Array) -> Array:
    """Return UVᴴ, the orthogonal factor of the polar decomposition of UΣVᴴ.

    Rounding decides the signs of singular vectors, and their directions where values are equal.
    This product does not depend on either (Higham, SIAM J. Sci. Stat. Comput. 7, 1986).
    """
    u, _, vh = svd(matrix)
    return u @ vh


def column_norms(matrix: Array) -> Array:
    """Return the norm of each column, or 1 where that is zero, to divide by."""
    norms = norm(matrix, axis=0)
    return np.where(norms > 1e-300, norms, 1.0)


def column_space(matrix: Array) -> Array:
    """Return an orthonormal basis of the span of the columns, whatever their scales."""
    return thin_svd(matrix / column_norms(matrix), PRECISION)[0]


def numerical_range(matrix: Array) -> Array:
    """Return an orthonormal basis of a real matrix's range, without what rounding adds to it.

    A QR factorization with column pivoting finds it, but is slow for a large matrix. That gets it
    for one block of random combinations of its columns at a time, until a block adds little (Halko,
    Martinsson and Tropp, SIAM Rev. 53, 2011, section 4.4).
    """
    basis, rng, (m, n) = matrix[:, :0], np.random.default_rng(0), matrix.shape
    floor, small = PRECISION * norm(matrix, axis=0).max(initial=0), min(m, n) <= 3 * RANGE_BLOCK
    while True:  # the basis grows in each round, and cannot outgrow the matrix
        block = matrix if small else matrix @ rng.normal(0, n**-0.5, (n, RANGE_BLOCK))
        block = project_out(basis, project_out(basis, block))
        q, r, _ = scipy.linalg.qr(block, mode="economic", pivoting=True, check_finite=False)
        q = q[:, np.abs(r.diagonal()) > floor][:, : min(m, n) - basis.shape[1]]
        # A short column has lost its orthogonality to the earlier ones in being normalized.
        basis = np.hstack([basis, q if small else np.linalg.qr(project_out(basis, q))[0]])
        if small or q.shape[1] < RANGE_BLOCK * 3 // 4:
            return basis


def project_out(basis: Array, array: Array) -> Array:
    """Return (I − QQᴴ) times the array, for the orthonormal `basis` Q."""
    return array - basis @ (adjoint(basis) @ array)


def split_null_space(matrix: Array) -> tuple[Array, Array]:
    """Return T and an orthonormal N with ``matrix @ T`` orthonormal and ``matrix @ N = 0``."""
    if len(matrix) > matrix.shape[1]:
        matrix = triangle(matrix)
    _, sigma, vh = svd(matrix, full=True)
    rank = int((sigma > PRECISION * sigma.max(initial=0)).sum())
    return adjoint(vh[:rank]) / sigma[:rank], adjoint(vh[rank:])


def deflation_threshold(A: Array, L: Array | None) -> float:
    """Return the γ above which a mode is deflated, and so adds nothing to the others' rounding."""
    return np.inf if L is None else DEFLATION_RATIO * norm(A) / (norm(L) or 1)


def _deflated_svd(matrix: Array, threshold: float, full: bool) -> tuple[Array, Array, Array]:
    """Return an SVD in which a few values above the threshold do not swamp the others."""
    u, sigma, vh = svd(matrix, full=full and len(matrix) < matrix.shape[1])
    top = int((sigma > sigma[:1] / DEFLATION_RATIO).sum())
    if top == len(sigma) or sigma[0] <= threshold:
        return u, sigma, vh
    u, sigma, v, others = u[:, :top], sigma[:top], adjoint(vh[:top]), adjoint(vh[top:])
    others = others - v @ (adjoint(u) @ (matrix @ others) / sigma[:, None])
    u2, sigma2, vh2 = _deflated_svd(project_out(u, matrix @ others), threshold, full)
    q, r = np.linalg.qr(np.hstack([u, u2]))
    left = q * np.where(r.diagonal().real < 0, -1, 1)
    values = np.append(sigma, sigma2)[: q.shape[1]]
    return left, values, np.vstack([adjoint(v), vh2 @ adjoint(others)])


def decompose(
    A: Array, L: Array | None = None, *, null: int = 0, F: Array | None = None, full: bool = False
) -> Decomposition:
    """Diagonalise min ‖Az + Fc − b‖² + μ‖Lz‖², whose unknowns are z followed by c.

    Without L, the penalty is the norm of all but the last `null` entries of z. With `full`, the
    columns of `right` go on through the null space of A, where γ is zero.
    """
    # Split the unknowns into those whose norm is the penalty, and those that cost nothing.
    if L is None:
        penalized, unpenalized = A[:, : A.shape[1] - null], A[:, A.shape[1] - null :]
    else:
        L_inverse, L_null = split_null_space(L)
        penalized, unpenalized = A @ L_inverse, A @ L_null
    scales = np.full(unpenalized.shape[1], norm(A) or 1.0)
    if F is not None and F.shape[1]:
        scales, unpenalized = np.append(scales, column_norms(F)), np.hstack([unpenalized, F])
    u, sigma, vh = svd(unpenalized / scales, full=len(A) < len(scales))
    null_rank = int((sigma > PRECISION).sum())
    null_left, directions = u[:, :null_rank], adjoint(vh) / scales[:, None]
    pseudoinverse = directions[:, :null_rank] / sigma[:null_rank]

    # Project out what the unpenalized columns can fit; twice, to be orthogonal despite rounding.
    overlap = adjoint(null_left) @ penalized
    projected = project_out(null_left, penalized - null_left @ overlap)
    threshold = deflation_threshold(A, L)
    left, gamma, vh = _deflated_svd(projected, threshold, full)
    rounding = 2 * EPS * min(norm(penalized), threshold)
    rank = min(int((gamma > rounding).sum()), len(A) - null_rank)
    v = adjoint(vh if full else vh[:rank])
    kept = v.shape[1]

    # Each mode gets the unpenalized part that cancels its overlap, and returns to z and c.
    lower = np.hstack([-pseudoinverse @ (overlap @ v), pseudoinverse, directions[:, null_rank:]])
    upper = np.zeros((len(v), lower.shape[1]), v.dtype)
    upper[:, :kept] = v
    if L is not None:
        k = L_null.shape[1]
        upper, lower = L_inverse @ upper + L_null @ lower[:k], lower[k:]
    right, null_right, common = np.split(np.vstack([upper, lower]), [kept, kept + null_rank], 1)
    return Decomposition(gamma[:rank], left[:, :rank], right, null_left, null_right, common)
