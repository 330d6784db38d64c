"""Classical iterations that regularize by stopping early, at the discrepancy principle.

Under bounds, each iterate is projected onto them, as in IR Tools (Gazzola, Hansen and Nagy, Numer.
Algorithms 81, 2019).
"""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from .._arrays import EPS, Array, bounds_pair, finite, non_negative, norm, positive, reciprocal
from .krylov import golub_kahan
from .operands import checked, system
from .result import Callback, MatrixSolution, Step, Stopping, discrepancy_target, stopped_step

# A sweep of Kaczmarz's method treats this many rows in one triangular solve.
ROWS_PER_BLOCK = 128
# So many Golub–Kahan steps find ‖A‖ to far better than a relaxation needs.
NORM_STEPS = 12
# A step that the bounds have spoilt is halved at most so many times.
MAX_HALVINGS = 40

Iterates = Iterator[tuple[Array, Array]]
Bounds = tuple[float, float] | None
Method = Callable[[Array, Array, Bounds], Iterates]  # takes the start, its residual and the bounds


def _within(x: Array, bounds: Bounds) -> Array:
    return x if bounds is None else np.clip(x, *bounds)


def _start(A: Any, b: Array, x0: Any, bounds: Bounds) -> Array:
    x = np.zeros(A.shape[1]) if x0 is None else finite(x0, "x0")
    if x.shape != A.shape[1:]:
        raise ValueError(f"A has shape {A.shape}, so x0 needs shape {A.shape[1:]}, not {x.shape}")
    x = x.astype(np.result_type(x, b))
    if bounds and x.dtype.kind == "c":
        raise ValueError("bounds need a real A, b and x0; stack the real and imaginary parts")
    return _within(x, bounds)


def _run(
    method: Method,
    A: Any,
    b: Array,
    noise: float | None,
    eta: float,
    stopping: Stopping,
    x0: Any,
    bounds: Any,
) -> MatrixSolution:
    """Run a method that, given the start, yields each x with its residual."""
    target = discrepancy_target(noise, eta, stopping.steps, norm(b))
    bounds = bounds_pair(bounds)
    start = _start(A, b, x0, bounds)

    def iterates() -> Iterator[Step]:
        first = b - A @ start if start.any() else b
        yield stopped_step(start.copy, norm(first), target)
        for x, residual in method(start, first, bounds):
            yield stopped_step(x.copy, norm(residual), target)

    return stopping.run(iterates())


def cgls(
    A: Any,
    b: Any,
    noise: float | None = None,
    *,
    bounds: Any = None,
    x0: Any = None,
    eta: float = 1.01,
    steps: int | None = None,
    max_steps: int = 1000,
    callback: Callback = None,
) -> MatrixSolution:
    """Conjugate gradients on the normal equations, until the residual is `eta` times the noise.

    Under `bounds`, the directions leave out the entries that press against one.

    Parameters
    ----------
    A
        A matrix, a sparse matrix or a linear operator.
    b
        The data.
    noise
        The norm of the noise in the data.
    bounds
        ``(lower, upper)`` for every entry of x; either may be None.
    x0
        The start; by default zero. It is moved within the bounds.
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

    def method(x: Array, residual: Array, bounds: Bounds) -> Iterates:
        if bounds:
            yield from _projected_cgls(A, x, residual, bounds)
            return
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

    return _run(method, A, b, noise, eta, Stopping(steps, max_steps, callback), x0, bounds)


def _projected_cgls(A: Any, x: Array, residual: Array, bounds: tuple[float, float]) -> Iterates:
    """Take conjugate gradient steps in the entries that are free to move, and project them.

    Polak and Ribière's formula restarts by itself when those entries change. The residual falls at
    every step, and while no bound is met the iterates are those of plain CGLS.
    """

    def feasible(move: Array) -> Array:
        return np.where(np.where(move < 0, x <= bounds[0], x >= bounds[1]), 0, move)

    direction = gradient = feasible(A.H @ residual)
    first = size = norm(gradient)
    while size > EPS * first:
        image = A @ direction
        length = (gradient / norm(image)) @ (direction / norm(image))
        for _ in range(MAX_HALVINGS):
            moved = _within(x + length * direction, bounds)
            change = A @ (moved - x)
            # This is the fall in ‖residual‖², without cancellation.
            if change @ (2 * residual - change) > 0:
                break
            length /= 2
        else:
            return
        x, residual = moved, residual - change
        yield x, residual
        previous, gradient = gradient, feasible(A.H @ residual)
        share = max((gradient / size) @ ((gradient - previous) / size), 0)
        direction, size = feasible(gradient + share * direction), norm(gradient)
        if direction @ gradient < size**2 / 2:  # it no longer leads steeply enough downhill
            direction = gradient


def _checked_relaxation(value: float) -> float:
    if not positive(value, "relaxation") < 2:
        raise ValueError(
            f"relaxation must lie between 0 and 2 for the steps to converge, not {value}"
        )
    return value


def _simultaneous(A: Any, b: Array, scales: Array, relaxation: float) -> Method:
    """Return Landweber's iteration on the system whose rows are multiplied by `scales`."""
    scaled = sparse.linalg.aslinearoperator(sparse.diags(scales)) @ A
    start = np.random.default_rng(0).standard_normal(len(b)).astype(b.dtype)
    projections = islice(golub_kahan(scaled, start), NORM_STEPS)
    largest = max((np.linalg.norm(small.design.A, 2) for small, _ in projections), default=0.0)

    def method(x: Array, residual: Array, bounds: Bounds) -> Iterates:
        while largest:
            step = relaxation / largest * (scaled.H @ (scales * residual / largest))
            x = _within(x + step, bounds)
            residual = b - A @ x
            yield x, residual

    return method


def landweber(
    A: Any,
    b: Any,
    noise: float | None = None,
    *,
    relaxation: float = 1.8,
    bounds: Any = None,
    x0: Any = None,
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
    bounds
        ``(lower, upper)`` for every entry of x; either may be None.
    x0
        The start; by default zero. It is moved within the bounds.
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
    return _run(method, A, b, noise, eta, Stopping(steps, max_steps, callback), x0, bounds)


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
    bounds: Any = None,
    x0: Any = None,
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
    bounds
        ``(lower, upper)`` for every entry of x; either may be None.
    x0
        The start; by default zero. It is moved within the bounds.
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
    return _run(method, A, b, noise, eta, Stopping(steps, max_steps, callback), x0, bounds)


def kaczmarz(
    A: Any,
    b: Any,
    noise: float | None = None,
    *,
    damping: float = 0.05,
    relaxation: float = 0.25,
    bounds: Any = None,
    x0: Any = None,
    eta: float = 1.01,
    steps: int | None = None,
    max_steps: int = 1000,
    callback: Callback = None,
) -> MatrixSolution:
    """Project on each row's hyperplane in turn, going a share `relaxation` of the way.

    A step is one sweep over the rows, after which x is projected onto any `bounds`. The other
    options are as for `cimmino`.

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
    bounds
        ``(lower, upper)`` for every entry of x; either may be None.
    x0
        The start; by default zero. It is moved within the bounds.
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

    def method(x: Array, residual: Array, bounds: Bounds) -> Iterates:
        while True:
            for rows, back, triangle, values in blocks:
                x = x + back @ linalg.solve_triangular(triangle, values - rows @ x, lower=True)
            x = _within(x, bounds)
            yield x, b - A @ x

    return _run(method, A, b, noise, eta, Stopping(steps, max_steps, callback), x0, bounds)
