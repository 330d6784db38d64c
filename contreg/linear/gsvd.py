"""The generalized singular value decomposition of a pair (A, L), through the standard form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from .._arrays import EPS, Array, adjoint, norm, triangle
from .spectrum import Spectrum

# A direction counts as unpenalized when L, or as unseen when A, shrinks it to this share of the
# matrix's norm. Rounding reaches a few ε; a fourth difference of 1000 points stays above it.
NEGLIGIBLE = 2e-13
# Where L nearly has a null space, values this far above ‖A‖/‖L‖ are split off before the rest.
GRADED = 1e6


@dataclass(frozen=True, eq=False)
class Decomposition:
    """``A @ right = left * gamma`` and ``A @ null_right = null_left``.

    The columns of `left` and `null_left` together are orthonormal, as are those of ``L @ right``.
    L annihilates `null_right`, and both matrices annihilate `blind`.
    """

    gamma: Array
    left: Array
    right: Array
    null_left: Array
    null_right: Array
    blind: Array

    @cached_property
    def modes(self) -> Array:
        """The unknowns that each filtered coefficient, then each unpenalized one, stands for."""
        return np.hstack([self.right, self.null_right])

    def spectrum(self, b: Array, outside: Array | float, count: int | None) -> Spectrum:
        """Expand data, a row per curve, that stand for `count` numbers.

        `outside` is the norm of the part that the reduction to b has already left out.
        """
        null = b @ self.null_left.conj()
        rest = b - null @ self.null_left.T
        beta = rest @ self.left.conj()
        rest -= beta @ self.left.T
        return Spectrum(
            self.gamma,
            beta,
            np.hypot(norm(rest, axis=1), outside),
            np.hypot(norm(b, axis=1), outside),
            (b.shape[1] if count is None else count) - null.shape[1],
            null.shape[1],
        )


def svd(matrix: Array, full: bool = False) -> tuple[Array, Array, Array]:
    try:
        return np.linalg.svd(matrix, full_matrices=full)
    except np.linalg.LinAlgError:  # divide and conquer fails, rarely, where QR iteration does not
        return scipy.linalg.svd(matrix, full_matrices=full, lapack_driver="gesvd")


def thin_svd(matrix: Array, cut: float = 2 * EPS) -> tuple[Array, Array, Array]:
    """Return the singular value decomposition, without what is rounding error."""
    u, sigma, vh = svd(matrix)
    kept = sigma > cut * sigma[:1]
    return u[:, kept], sigma[kept], vh[kept]


def split_null_space(matrix: Array) -> tuple[Array, Array]:
    """Return T and an orthonormal N with ``matrix @ T`` orthonormal and ``matrix @ N = 0``."""
    if len(matrix) > matrix.shape[1]:
        matrix = triangle(matrix)
    _, sizes, vh = svd(matrix, full=True)
    rank = int((sizes > NEGLIGIBLE * sizes.max(initial=0)).sum())
    return adjoint(vh[:rank]) / sizes[:rank], adjoint(vh[rank:])


def usual_ceiling(A: Array, L: Array | None) -> float:
    """Return the γ past which a mode is split off, and so adds nothing to the others' rounding."""
    return np.inf if L is None else GRADED * norm(A) / (norm(L) or 1)


def _graded_svd(matrix: Array, ceiling: float, full: bool) -> tuple[Array, Array, Array]:
    """Return an SVD in which a few values above the ceiling do not swamp the others."""
    u, sizes, vh = svd(matrix, full=full and len(matrix) < matrix.shape[1])
    top = int((sizes > sizes[:1] / GRADED).sum())
    if top == len(sizes) or sizes[0] <= ceiling:
        return u, sizes, vh
    u, sizes, v, others = u[:, :top], sizes[:top], adjoint(vh[:top]), adjoint(vh[top:])
    others = others - v @ (adjoint(u) @ (matrix @ others) / sizes[:, None])
    rest = matrix @ others
    u2, sizes2, vh2 = _graded_svd(rest - u @ (adjoint(u) @ rest), ceiling, full)
    q, r = np.linalg.qr(np.hstack([u, u2]))
    count = q.shape[1]
    left = q * np.where(r.diagonal().real < 0, -1, 1)
    return left, np.append(sizes, sizes2)[:count], np.vstack([adjoint(v), vh2 @ adjoint(others)])


def decompose(
    A: Array,
    L: Array | None = None,
    *,
    null: int = 0,
    free: Array | None = None,
    unseen: bool = False,
) -> Decomposition:
    """Diagonalise min ‖Az + Fc − b‖² + μ‖Lz‖², whose unknowns are z followed by c.

    Without L, the penalty is the norm of all but the last `null` entries of z. F is `free`.
    With `unseen`, the columns of `right` go on through the directions that A annihilates.
    """
    n = A.shape[1]
    if L is None:
        penalized, unpenalized = A[:, : n - null], A[:, n - null :]
    else:
        to_standard, kernel = split_null_space(L)
        penalized, unpenalized = A @ to_standard, A @ kernel
    scales = np.full(unpenalized.shape[1], norm(A) or 1.0)
    if free is not None and free.shape[1]:
        sizes = norm(free, axis=0)
        scales = np.concatenate([scales, np.where(sizes > 0, sizes, 1)])
        unpenalized = np.hstack([unpenalized, free])
    u, sizes, vh = svd(unpenalized / scales, full=len(A) < len(scales))
    seen = int((sizes > NEGLIGIBLE).sum())
    null_left, directions = u[:, :seen], adjoint(vh) / scales[:, None]
    inverse = directions[:, :seen] / sizes[:seen]

    # What the unpenalized columns can fit costs nothing, so project it out; twice, for accuracy.
    shared = adjoint(null_left) @ penalized
    projected = penalized - null_left @ shared
    projected -= null_left @ (adjoint(null_left) @ projected)
    ceiling = usual_ceiling(A, L)
    left, gamma, vh = _graded_svd(projected, ceiling, unseen)
    rounding = 2 * EPS * min(norm(penalized), ceiling)
    rank = min(int((gamma > rounding).sum()), len(A) - seen)
    v = adjoint(vh if unseen else vh[:rank])
    kept = v.shape[1]

    extra = np.hstack([-inverse @ (shared @ v), inverse, directions[:, seen:]])
    standard = np.zeros((len(v), extra.shape[1]), v.dtype)
    standard[:, :kept] = v
    if L is None:
        unknowns = np.vstack([standard, extra])
    else:
        k = kernel.shape[1]
        unknowns = np.vstack([to_standard @ standard + kernel @ extra[:k], extra[k:]])
    right, null_right, blind = np.split(unknowns, [kept, kept + seen], axis=1)
    return Decomposition(gamma[:rank], left[:, :rank], right, null_left, null_right, blind)
