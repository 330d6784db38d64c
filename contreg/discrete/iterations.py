"""Classical iterations that regularize by stopping early, at the discrepancy principle."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from .._arrays import EPS, Array, non_negative, norm, positive, reciprocal
from .krylov import golub_kahan
from .operands import checked, system
from .result import Callback, MatrixSolution, Step, Stopping, discrepancy_target, stopped_step

# A sweep of Kaczmarz's method treats this many rows in one triangular solve.
ROWS_PER_BLOCK = 128
# So many Golub–Kahan steps find ‖A‖ to far better than a relaxation needs.
NORM_STEPS = 12

Iterates = Iterator[tuple[Array, Array]]


def _run(
    method: Callable[[Array], Iterates],
    A: Any,
    b: Array,
    noise: float | None,
    eta: float,
    stopping: Stopping,
) -> MatrixSolution:
    """Run a method that, given the start, yields each x with its residual."""
    target = discrepancy_target(noise, eta, stopping.steps, norm(b))

    def iterates() -> Iterator[Step]:
        start = np.zeros(A.shape[1], b.dtype)
        yield stopped_step(start.copy, norm(b), target)
        for x, residual in method(start):
            yield stopped_step(x.copy, norm(residual), target)

    return stopping.run(iterates())


def cgls(
    A: Any,
    b: Any,
    noise: float | None = None,
    *,
    eta: float = 1.01,
    steps: int | None = None,
    max_steps: int = 1000,
    callback: Callback = None,
) -> MatrixSolution:
    """Conjugate gradients on the normal equations, until the residual is `eta` times the noise.

    The options are those of `arnoldi_tikhonov`.

    Parameters
    ----------
    A
        A matrix, a sparse matrix or a linear operator.
    b
        The data.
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

    Examples
    --------
    >>> cr.discrete.cgls(np.diag([1.0, 2.0]), [1.0, 1.0], noise=1e-9).x
    array([1. , 0.5])
    """
    A, b = system(A, b)

    def method(x: Array) -> Iterates:
        residual = b
        direction = A.H @ residual
        first = size = norm(direction)
        while size > EPS * first:
            image = A @ direction
            length = (size / norm(image)) ** 2
            x, residual = x + length * direction, residual - length * image
            gradient, previous = A.H @ residual, size
            size = norm(gradient)
            direction = gradient + (size / previous) ** 2 * direction
            yield x, residual

    return _run(method, A, b, noise, eta, Stopping(steps, max_steps, callback))


def _checked_relaxation(value: float) -> float:
    if not positive(value, "relaxation") < 2:
        raise ValueError(
            f"relaxation must lie between 0 and 2 for the steps to converge, not {value}"
        )
    return value


def _simultaneous(
    A: Any, b: Array, scales: Array, relaxation: float
) -> Callable[[Array], Iterates]:
    """Return Landweber's iteration on the system whose rows are multiplied by `scales`."""
    scaled = sparse.linalg.aslinearoperator(sparse.diags(scales)) @ A
    start = np.random.default_rng(0).standard_normal(len(b)).astype(b.dtype)
    projections = islice(golub_kahan(scaled, start), NORM_STEPS)
    largest = max((np.linalg.norm(small.design.A, 2) for small, _ in projections), default=0.0)

    def method(x: Array) -> Iterates:
        residual = b
        while largest:
            x = x + relaxation / largest * (scaled.H @ (scales * residual / largest))
            residual = b - A @ x
            yield x, residual

    return method


def landweber(
    A: Any,
    b: Any,
    noise: float | None = None,
    *,
    relaxation: float = 1.8,
    eta: float = 1.01,
    steps: int | None = None,
    max_steps: int = 10_000,
    callback: Callback = None,
) -> MatrixSolution:
    """Repeat x ← x + ω·Aᴴ(b − Ax), with ω = relaxation/‖A‖²; otherwise as `cgls`.

    Parameters
    ----------
    A
        A matrix, a sparse matrix or a linear operator.
    b
        The data.
    noise
        The norm of the noise in the data.
    relaxation
        The factor on each step.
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
    A, b = system(A, b)
    method = _simultaneous(A, b, np.ones(len(b)), _checked_relaxation(relaxation))
    return _run(method, A, b, noise, eta, Stopping(steps, max_steps, callback))


def _unit_rows(A: Any, method: str, damping: float) -> tuple[Any, Array]:
    """Return A, and the factors that make its rows about unit vectors, or leave them zero."""
    A = checked(A, "A")
    if isinstance(A, LinearOperator):
        raise TypeError(
            f"{method} needs the rows of A, so pass it dense or sparse; or use landweber"
        )
    sizes = sparse.linalg.norm(A, axis=1) if sparse.issparse(A) else norm(A, axis=1)
    sizes = np.hypot(sizes, np.sqrt(non_negative(damping, "damping")) * sizes.max())
    return A, reciprocal(sizes)


def cimmino(
    A: Any,
    b: Any,
    noise: float | None = None,
    *,
    damping: float = 0.05,
    relaxation: float = 1.8,
    eta: float = 1.01,
    steps: int | None = None,
    max_steps: int = 10_000,
    callback: Callback = None,
) -> MatrixSolution:
    """Average the projections on all rows' hyperplanes: `landweber` with rows of unit length.

    Each row's squared length counts `damping` times the largest more, since a very short row would
    magnify its noise. Zero gives the textbook method.

    Parameters
    ----------
    A
        A matrix, a sparse matrix or a linear operator.
    b
        The data.
    noise
        The norm of the noise in the data.
    damping
        Keeps rows of small norm from taking long steps.
    relaxation
        The factor on each step.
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
    A, scales = _unit_rows(A, "cimmino", damping)
    A, b = system(A, b)
    method = _simultaneous(A, b, scales, _checked_relaxation(relaxation))
    return _run(method, A, b, noise, eta, Stopping(steps, max_steps, callback))


def kaczmarz(
    A: Any,
    b: Any,
    noise: float | None = None,
    *,
    damping: float = 0.05,
    relaxation: float = 0.25,
    eta: float = 1.01,
    steps: int | None = None,
    max_steps: int = 1000,
    callback: Callback = None,
) -> MatrixSolution:
    """Project on each row's hyperplane in turn, going a share `relaxation` of the way.

    A step is one sweep over the rows. The other options are as for `cimmino`.

    Parameters
    ----------
    A
        A matrix, a sparse matrix or a linear operator.
    b
        The data.
    noise
        The norm of the noise in the data.
    damping
        Keeps rows of small norm from taking long steps.
    relaxation
        The factor on each step.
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
    A, scales = _unit_rows(A, "kaczmarz", damping)
    b = system(A, b)[1]
    blocks = []
    for start in range(0, len(b), ROWS_PER_BLOCK):
        part = slice(start, start + ROWS_PER_BLOCK)
        rows = sparse.diags(scales[part]) @ A[part]
        gram = rows @ rows.conj().T
        # Projecting row after row is forward substitution in their Gram matrix.
        triangle = np.tril(gram.toarray() if sparse.issparse(gram) else gram, -1)
        np.fill_diagonal(triangle, 1 / _checked_relaxation(relaxation))
        blocks.append((rows, rows.conj().T, triangle, scales[part] * b[part]))

    def method(x: Array) -> Iterates:
        while True:
            for rows, back, triangle, values in blocks:
                x = x + back @ linalg.solve_triangular(triangle, values - rows @ x, lower=True)
            yield x, b - A @ x

    return _run(method, A, b, noise, eta, Stopping(steps, max_steps, callback))
