"""Tikhonov regularization of a matrix problem that is small enough to factor."""

from typing import Any

import numpy as np

from ..errors import RegularizationWarning, warn
from ..matrix import rules
from ..matrix.discrepancy import unreachable
from ..matrix.fit import fit
from ..matrix.problem import SmallProblem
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
    method
        As in `contreg.solve`.
    terms
        How many terms the truncated method keeps.

    Returns
    -------
    MatrixSolution
        x, with its residual and how it was found.

    Examples
    --------
    >>> cr.discrete.tikhonov(np.eye(2), [2.0, 4.0], mu=1).x
    array([1., 2.])
    """
    asked = rules.checked_rule(noise, mu, rule, eta, method, terms)
    A = checked(A, "A")
    b = system(A, b)[1]
    if L is not None:
        check_columns(L := checked(L, "L"), A.shape[1])
    problem = SmallProblem.of(dense(A, "A"), b, None if L is None else dense(L, "L"))
    if problem.design.factors.common_null.shape[1]:
        raise ValueError(
            "A cannot see all of the null space of L, so the solution is not unique; choose "
            "another L, or stack a small multiple of the identity below it"
        )
    found = fit(problem, asked)
    if np.isnan(found.mu[0]):
        raise unreachable(asked.target, found.residual_norm[0], found.spectrum.data_norm[0])
    if found.doubtful[0]:
        warn(asked.doubt, RegularizationWarning)
    mu, terms = (float(found.mu[0]), None) if found.terms is None else (None, int(found.terms[0]))
    x, residual = found.unknowns[0], float(found.residual_norm[0])
    return MatrixSolution(x, mu, residual, 0, np.empty(0), terms)
