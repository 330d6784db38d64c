"""Hybrid methods: Tikhonov regularization of the problem projected on a Krylov space of A."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Array, finite, norm, one_of, positive
from ..matrix import rules
from .krylov import Hybrid, arnoldi, golub_kahan
from .operands import check_columns, checked, kronecker, system
from .result import Callback, MatrixSolution, Stopping
from .square import as_square


def _projected(
    process: Any, A: Any, b: Array, L: Any, asked: rules.MuRule, tol: float, stopping: Stopping
) -> MatrixSolution:
    if L is not None:
        check_columns(L := checked(L, "L"), A.shape[1])
    hybrid = Hybrid(asked, len(b), np.asarray, L, positive(tol, "tol"))
    return stopping.run(hybrid.steps(process(A, b), np.zeros(A.shape[1], b.dtype), norm(b)))


def hybrid_lsqr(
    A: Any,
    b: Any,
    L: Any = None,
    noise: float | None = None,
    *,
    mu: float | None = None,
    rule: str | None = None,
    eta: float = 1.01,
    tol: float = 1e-3,
    steps: int | None = None,
    max_steps: int = 200,
    callback: Callback = None,
) -> MatrixSolution:
    """Tikhonov regularization in the Krylov space of AᴴA and Aᴴb, for A of any shape.

    It stops once μ can be chosen and a step changes x by less than `tol`, relatively. The other
    options are those of `arnoldi_tikhonov`.

    Parameters
    ----------
    A
        A matrix, a sparse matrix or a linear operator.
    b
        The data.
    L
        The penalty's matrix; by default the identity.
    noise
        The norm of the noise in the data.
    mu
        Use this μ, in place of a rule.
    rule
        How to choose μ, as in `contreg.solve`.
    eta
        The residual to aim at, as a multiple of the noise.
    tol
        The change in x at which to stop.
    steps
        Take this many steps, in place of stopping by a rule.
    max_steps
        The limit on steps.
    callback
        It is called with each iterate.

    Returns
    -------
    MatrixSolution
        x, with its residual and how it was found.
    """
    asked, stopping = rules.checked_rule(noise, mu, rule, eta), Stopping(steps, max_steps, callback)
    return _projected(golub_kahan, *system(A, b), L, asked, tol, stopping)


def hybrid_gmres(
    A: Any,
    b: Any,
    L: Any = None,
    noise: float | None = None,
    *,
    mu: float | None = None,
    rule: str | None = None,
    eta: float = 1.01,
    tol: float = 1e-3,
    steps: int | None = None,
    max_steps: int = 200,
    callback: Callback = None,
) -> MatrixSolution:
    """As `hybrid_lsqr`, in the Krylov space of a square A and b.

    Parameters
    ----------
    A
        A matrix, a sparse matrix or a linear operator.
    b
        The data.
    L
        The penalty's matrix; by default the identity.
    noise
        The norm of the noise in the data.
    mu
        Use this μ, in place of a rule.
    rule
        How to choose μ, as in `contreg.solve`.
    eta
        The residual to aim at, as a multiple of the noise.
    tol
        The change in x at which to stop.
    steps
        Take this many steps, in place of stopping by a rule.
    max_steps
        The limit on steps.
    callback
        It is called with each iterate.

    Returns
    -------
    MatrixSolution
        x, with its residual and how it was found.
    """
    asked, stopping = rules.checked_rule(noise, mu, rule, eta), Stopping(steps, max_steps, callback)
    return _projected(arnoldi, *system(A, b, "the Arnoldi process"), L, asked, tol, stopping)


def global_arnoldi_tikhonov(
    A: Sequence[Any],
    B: Any,
    L: Sequence[Any] | None = None,
    noise: float | None = None,
    *,
    mu: float | None = None,
    rule: str | None = None,
    eta: float = 1.01,
    mu_factor: float = 1.0,
    variant: str = "projected",
    tol: float = 5e-4,
    steps: int | None = None,
    max_steps: int = 60,
    callback: Callback = None,
) -> MatrixSolution:
    """Minimise ‖A₁XA₂ᵀ − B‖² + μ‖L₁XL₂ᵀ‖² in a Krylov space, in any number of dimensions.

    This is the method of Dykes, Huang, Noschese and Reichel. No Kronecker product is formed.

    Parameters
    ----------
    A, L
        A matrix for each axis of B. The default penalty, and a None in L, is the identity.
    mu_factor
        Multiplies the μ that the rule finds. Some of the paper's rows use 0.9.
    variant
        ``"projected"`` runs Arnoldi on A itself, and gives the paper's tables. ``"printed"``
        runs it on A·L̃⁻¹, as the paper's algorithms are written.
    tol
        It stops once μ can be chosen and a step changes X by less than this, relatively (τ).
    noise, mu, rule, eta, steps, max_steps, callback
        As for `arnoldi_tikhonov`.

    Returns
    -------
    MatrixSolution
        x, with its residual and how it was found.

    Examples
    --------
    >>> A = np.diag([1.0, 0.5, 0.25])
    >>> result = cr.discrete.global_arnoldi_tikhonov([A, A], A @ np.ones((3, 3)) @ A, mu=0)
    >>> np.allclose(result.x, 1)
    True
    """
    asked, B = rules.checked_rule(noise, mu, rule, eta), finite(B, "B")
    factors = [checked(factor, "a factor of A") for factor in A]
    if (shapes := [factor.shape for factor in factors]) != [(n, n) for n in B.shape]:
        raise ValueError(
            f"B has shape {B.shape}, so A needs a square matrix for each axis, not shapes {shapes}"
        )
    penalty, substitution = None, None
    printed = one_of(variant, "variant", ("projected", "printed")) == "printed"
    if L is not None:
        if len(L) != B.ndim:
            raise ValueError(f"B has {B.ndim} axes, so L needs {B.ndim} matrices, not {len(L)}")
        parts = [
            np.eye(n) if part is None else checked(part, "a factor of L")
            for part, n in zip(L, B.shape, strict=True)
        ]
        for part, n in zip(parts, B.shape, strict=True):
            check_columns(part, n)
        penalty = kronecker(*parts)
        if printed:
            substitution = kronecker(*(as_square(part)._inverse for part in parts))
    product, b = system(kronecker(*factors), B.ravel())
    if substitution is not None:
        product, penalty = product @ substitution, penalty @ substitution

    def restore(y: Array) -> Array:
        return (y if substitution is None else substitution @ y).reshape(B.shape)

    tol, mu_factor = positive(tol, "tol"), positive(mu_factor, "mu_factor")
    hybrid = Hybrid(asked, B.size, restore, penalty, tol, mu_factor)
    iterates = hybrid.steps(arnoldi(product, b), 0 * b, norm(b))
    return Stopping(steps, max_steps, callback).run(iterates)
