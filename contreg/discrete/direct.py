"""Tikhonov regularization of a matrix problem that is small enough to factor."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import RegularizationWarning, warn
from ..regularization import rules
from ..regularization.gsvd import decompose
from .operands import check_columns, checked, dense, system
from .result import MatrixSolution


def tikhonov(
    A: Any,
    b: Any,
    L: Any = None,
    noise: float | None = None,
    mu: float | None = None,
    rule: str | None = None,
    *,
    eta: float = 1.01,
    method: str = "tikhonov",
    terms: int | None = None,
) -> MatrixSolution:
    """Minimise ‖Ax − b‖² + μ‖Lx‖², by the generalized singular value decomposition.

    L is the identity by default. The other options are those of `contreg.solve`.

    Examples
    --------
    >>> cr.discrete.tikhonov(np.eye(2), [2.0, 4.0], mu=1).x
    array([1., 2.])
    """
    asked = rules.request(noise, mu, rule, eta, method, terms)
    A = checked(A, "A")
    b = system(A, b)[1]
    if L is not None:
        check_columns(L := checked(L, "L"), A.shape[1])
    factors = decompose(dense(A, "A"), None if L is None else dense(L, "L"))
    if factors.blind.shape[1]:
        raise ValueError(
            "A cannot see all of the null space of L, so the solution is not unique; choose "
            "another L, or stack a small multiple of the identity below it"
        )
    spectrum = factors.spectrum(b[None])
    choice = rules.choose(spectrum, asked)
    choice.require_reached(asked, spectrum)
    if choice.doubtful[0]:
        warn(choice.doubt, RegularizationWarning)
    filtered, (residual,) = spectrum.filtered(choice.mu, choice.terms)
    x = factors.solution(b[None], filtered)[0]
    return MatrixSolution(x, choice.first_mu, float(residual), 0, np.empty(0), choice.first_terms)
