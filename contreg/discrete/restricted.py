"""Range-restricted Arnoldi methods on the standard form, after Donatelli and Reichel (2014)."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._arrays import Array, adjoint, norm
from ..matrix import rules
from ..matrix.gsvd import svd
from ..matrix.tolerances import PRECISION
from .krylov import Hybrid, arnoldi
from .operands import check_columns, system
from .plane import ImplicitPenalty
from .result import Callback, MatrixSolution, Step, Stopping, discrepancy_target, stopped_step
from .square import as_square, projector

# Without a noise norm, the steps end when they change x by less than this.
LEAST_CHANGE = 1e-3


class StandardForm(NamedTuple):
    """min ‖Ay − b‖² + μ‖y‖², whose minimiser y gives the original one as ``restore(y)``."""

    A: LinearOperator
    b: Array
    restore: Callable[[Array], Array]


def standard_form(A: Any, b: Any, L: Any) -> StandardForm:
    """Transform min ‖Ax − b‖² + μ‖Lx‖² so that the penalty is the identity.

    It uses the A-weighted pseudoinverse of L, and forms no matrix.

    Parameters
    ----------
    A
        A matrix, a sparse matrix or a linear operator.
    b
        The data.
    L
        The penalty's matrix; by default the identity.

    Returns
    -------
    StandardForm
        The new problem, whose `restore` gives x.

    Examples
    --------
    >>> A, b, L = np.eye(4), np.array([0.0, 1, 0, 1]), cr.discrete.second_difference(4)
    >>> form = cr.discrete.standard_form(A, b, L)
    >>> x = form.restore(cr.discrete.tikhonov(form.A, form.b, mu=1).x)
    >>> np.allclose(x, cr.discrete.tikhonov(A, b, L, mu=1).x)
    True
    """
    A, b = system(A, b)
    if L is None:
        return StandardForm(A, b, np.asarray)
    penalty = L if isinstance(L, ImplicitPenalty) else as_square(L)
    check_columns(penalty, A.shape[1])
    null, inverse = penalty.null_space, penalty.pinv
    if not null.shape[1]:
        return StandardForm(A @ inverse, b, inverse.dot)
    image, sizes, vh = svd(A @ null)
    probe = np.random.default_rng(0).standard_normal(A.shape[1])
    gain = norm(A @ probe) / norm(probe)
    if len(sizes) < null.shape[1] or sizes[-1] <= PRECISION * max(sizes[0], gain):
        raise ValueError("A cannot see all of the null space of L, so the solution is not unique")
    to_null = aslinearoperator(null @ adjoint(vh) / sizes) @ aslinearoperator(adjoint(image))

    def restore(y: Array) -> Array:
        x = inverse @ y
        return x + to_null @ (b - A @ x)

    return StandardForm(projector(image) @ A @ inverse, projector(image) @ b, restore)


def _range_restricted(form: StandardForm, asked: rules.MuRule, tol: float | None) -> Iterator[Step]:
    """Yield the steps in the Krylov spaces of A and Ab, which hold less of the noise in b."""
    projections = arnoldi(form.A, form.b, form.A @ form.b)
    hybrid = Hybrid(asked, len(form.b), form.restore, tol=tol)
    return hybrid.steps(projections, 0 * form.b, norm(form.b))


def arnoldi_tikhonov(
    A: Any,
    b: Any,
    L: Any = None,
    noise: float | None = None,
    *,
    mu: float | None = None,
    rule: str | None = None,
    eta: float = 1.01,
    steps: int | None = None,
    max_steps: int = 100,
    callback: Callback = None,
) -> MatrixSolution:
    """Tikhonov regularization in the range-restricted Krylov space of the standard form.

    It stops at the first step at which the discrepancy principle can be met, which may be step 0.
    With a given `mu`, or another `rule`, it goes on until x settles.

    Parameters
    ----------
    A, b
        A square matrix and the data.
    L
        The penalty: the identity by default, any matrix, or one of this module's.
    noise, mu, rule, eta
        As for `contreg.solve`.
    steps
        Take exactly so many steps.
    max_steps
        Stop with a warning after so many.
    callback
        Called with x after each step.

    Returns
    -------
    MatrixSolution
        x, with its residual and how it was found.

    Examples
    --------
    >>> A = cr.discrete.green_matrix(100)
    >>> x = np.linspace(1, 2, 100)
    >>> b = cr.add_noise(A @ x, 1e-3, rng=0)
    >>> L = cr.discrete.second_difference(100)
    >>> result = cr.discrete.arnoldi_tikhonov(A, b, L, noise=np.linalg.norm(b - A @ x))
    >>> result.iterations, np.allclose(result.x, x, rtol=0.01)
    (0, True)
    """
    asked = rules.checked_rule(noise, mu, rule, eta)
    form = standard_form(*system(A, b, "the Arnoldi process"), L)
    tol = None if asked.name == "discrepancy" else LEAST_CHANGE
    return Stopping(steps, max_steps, callback).run(_range_restricted(form, asked, tol))


def rrgmres(
    A: Any,
    b: Any,
    L: Any = None,
    noise: float | None = None,
    *,
    eta: float = 1.01,
    steps: int | None = None,
    max_steps: int = 100,
    callback: Callback = None,
) -> MatrixSolution:
    """Range-restricted GMRES: the steps of `arnoldi_tikhonov` with μ = 0, stopped early.

    It stops once the residual is at most `eta` times the noise.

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
    eta
        The residual to aim at, as a multiple of the noise.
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
    A, b = system(A, b, "the Arnoldi process")
    target, form = discrepancy_target(noise, eta, steps, norm(b)), standard_form(A, b, L)
    iterates = _range_restricted(form, rules.MuRule(None, 0.0), None)
    stopped = (stopped_step(step.x, step.residual, target) for step in iterates)
    return Stopping(steps, max_steps, callback).run(stopped)
