"""Eigenvalues and eigenfunctions, Kφ = λφ, from the kernel's square matrix M.

A matrix has as many eigenvalues as rows, whether or not the operator has any. So one counts only if
its function is resolved, and if it exceeds its own error. To first order that is the error of M
over |yᴴφ|, where y is the left eigenvector (Wilkinson, The Algebraic Eigenvalue Problem, 1965).
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._arrays import Array, adjoint, norm
from ..errors import ResolutionError, ResolutionWarning, warn
from ..functions import piecewise
from ..functions.domain import edges_of
from ..functions.legendre import Space, polynomials
from ..functions.piecewise import Pieces
from .formula import Formula
from .product import RoughProduct
from .rough import Rough
from .singular_value_expansion import Expansion
from .square import MAX_UNKNOWNS, TERMS, Answer, converged

# An eigenvalue must be this many times its error.
SIGNIFICANT = 10.0
# Functions that are resolved only to these shares of their size draw a warning, or an error.
BARELY_RESOLVED, UNRESOLVED = 1e-6, 1e-2
# So does this relative error in an eigenvalue whose left and right vectors are nearly orthogonal.
ILL_CONDITIONED = 1e-9
# The kernel's symmetry is tested at the pairs of so many points.
SYMMETRY_POINTS = 200
# That of a product, whose values are costly, is tested on so many polynomials.
SYMMETRY_POLYNOMIALS = 8


class Eigenpairs(NamedTuple):
    """``K @ functions[i] = values[i] * functions[i]``, and each function has the norm 1."""

    values: Array
    functions: Any


def _largest_eigenpairs(
    space: Space, matrix: Array, error: float, n: int, hermitian: bool
) -> Answer:
    values, left, right = scipy.linalg.eig(matrix, left=True)
    error *= norm(matrix)
    conditions = np.maximum(np.abs((left.conj() * right).sum(axis=0)), hermitian)
    order = np.argsort(-np.abs(values), kind="stable")
    genuine = (np.abs(values) * conditions > SIGNIFICANT * error)[order]
    # Past a doubtful value, the next one could not be called the next largest.
    kept = order[np.logical_and.accumulate(genuine)][:n]
    values, right = values[kept], right[:, kept]
    worst = (error / np.abs(values) / conditions[kept])[conditions[kept] < 1e-3].max(initial=0)
    if hermitian:
        # M is not quite symmetric, and may turn a double eigenvalue into a complex pair. On the
        # span of the eigenvectors it is, to rounding level (Rayleigh–Ritz).
        basis = np.linalg.qr(right if np.iscomplexobj(matrix) else right.real + right.imag)[0]
        small = adjoint(basis) @ matrix @ basis
        values, rotation = np.linalg.eigh((small + adjoint(small)) / 2)
        order = np.argsort(-np.abs(values), kind="stable")
        values, right = values[order], basis @ rotation[:, order]
    elif np.isrealobj(matrix) and not values.imag.any():
        values, right = values.real, right.real
    largest = right[np.abs(right).argmax(axis=0), np.arange(len(kept))]
    heights = np.abs(space.pieces(right).coefs).sum(axis=0).max(axis=0)
    noise = heights * error / np.abs(values)
    return Answer(right * np.abs(largest) / largest, noise, (values, worst))


def _is_hermitian(formula: Formula, analysis: Expansion | Rough) -> bool:
    """Test the kernel's symmetry, and refuse a Volterra kernel on the way."""
    edges = edges_of(formula.t)
    if isinstance(analysis, RoughProduct):
        trials = polynomials(edges, SYMMETRY_POLYNOMIALS)
        table = piecewise.inner(trials, analysis.k.outer._image(analysis.k.inner._image(trials)))
        allowed = 10 * analysis.findings.accuracy * np.abs(table).max()
        return bool(np.abs(table - adjoint(table)).max() <= allowed)
    u = Space(piecewise.subdivide(edges, np.ptp(edges) / 8), SYMMETRY_POINTS // 8).nodes
    table = formula.raw(u[:, None], u)
    table = np.where(np.isfinite(table) & (u[:, None] != u), table, 0)
    if not (np.triu(table).any() and np.tril(table).any()) and table.any():
        raise ValueError(
            "this is a Volterra kernel, which is zero on one side of s = t, and so it has no "
            "eigenvalues; its singular values are in K.sve(n)"
        )
    return bool(np.abs(table - adjoint(table)).max() <= 1e-13 * np.abs(table).max())


def eigenpairs(formula: Formula, analysis: Expansion | Rough, n: int) -> tuple[Array, Pieces]:
    """Return the n eigenvalues that are largest in size, and their functions."""
    formula.require_compact("eigenvalues")
    if isinstance(analysis, Rough) and n > MAX_UNKNOWNS // TERMS:
        raise ValueError(f"a kernel of no finite rank gives at most n = {MAX_UNKNOWNS // TERMS}")
    edges = edges_of(formula.t)
    hermitian = _is_hermitian(formula, analysis)
    # A panel resolves about two eigenfunctions' worth of oscillations.
    edges = piecewise.subdivide(edges, np.ptp(edges) / -(-n // 3))
    task = partial(_largest_eigenpairs, n=n, hermitian=hermitian)
    most = max(MAX_UNKNOWNS // 2, n * TERMS)  # all eigenvectors cost far more than one solve
    space, answer, error = converged(analysis, task, edges, formula.tol, most)
    values, worst = answer.found
    if len(values) < n:
        raise ValueError(
            f"n = {n}, but only {len(values)} eigenvalues of this kernel stand out from rounding "
            "error; any others are zero, or cannot be computed"
        )
    message = f"the eigenfunctions were resolved only to {error:.0e} of their size; ask for fewer"
    if error > UNRESOLVED:
        raise ResolutionError(f"{message}, unless the kernel has no eigenvalues at all")
    if error > BARELY_RESOLVED:
        warn(message, ResolutionWarning)
    elif worst > ILL_CONDITIONED:
        doubt = f"may be wrong by {worst:.0e} of their size"
        warn(f"some eigenvalues are ill conditioned, and {doubt}", ResolutionWarning)
    return values, space.pieces(answer.coordinates)
