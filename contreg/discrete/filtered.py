"""The matrix-function filter of Cipolla, Donatelli and Durastante: x = f(A)b."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, adjoint, non_negative, norm, one_of, positive, reciprocal
from .krylov import arnoldi
from .operands import system
from .result import Callback, MatrixSolution, Step, Stopping, discrepancy_target, stopped_step

# The default threshold is this times the relative noise level times ‖A‖.
THRESHOLD_SHARE = 0.1
# The default β·‖A‖, and the least β·α with which the step does not leak at λ = 0.
SHARPNESS, LEAST_STEEPNESS = 1e9, 20.0
# The residual has stagnated when it changes by less than this share of ‖b‖; the second figure
# holds from a noise level of a tenth.
STAGNATION, NOISY_STAGNATION = 1e-5, 1e-3
# The step counts as 0 or 1 within this distance of either.
SATURATED = 1e-14


def filtered_krylov(
    A: Any,
    b: Any,
    noise: float | None = None,
    process: str = "lanczos",
    *,
    threshold: float | None = None,
    sharpness: float | None = None,
    stop: str = "discrepancy",
    eta: float = 1.01,
    steps: int | None = None,
    max_steps: int = 200,
    callback: Callback = None,
) -> MatrixSolution:
    """Approximate f(A)b in a Krylov space, for f(λ) = ½(1 + tanh β(λ − α))/λ.

    Parameters
    ----------
    A, b, noise, eta, steps, max_steps, callback
        As for `arnoldi_tikhonov`.
    process
        ``"lanczos"`` for a symmetric A, ``"arnoldi"`` for a square one, or ``"normal"`` for any:
        that filters the singular values. The first two drop negative eigenvalues.
    threshold
        α. The default, a tenth of ‖A‖·noise/‖b‖, does not depend on units.
    sharpness
        β. The default is 10⁹/‖A‖.
    stop
        ``"discrepancy"``; or ``"stagnation"``, which also stops once the residual stops changing.

    Returns
    -------
    MatrixSolution
        x, with its residual and how it was found.

    Examples
    --------
    >>> A = np.diag([1.0, 0.5, 1e-6])
    >>> cr.discrete.filtered_krylov(A, np.ones(3), threshold=1e-3, steps=3).x.round(6) + 0
    array([1., 2., 0.])
    """
    normal = one_of(process, "process", ("lanczos", "arnoldi", "normal")) == "normal"
    stagnates = one_of(stop, "stop", ("discrepancy", "stagnation")) == "stagnation"
    A, b = system(A, b, None if normal else f"the {process.capitalize()} process")
    if process == "lanczos":
        _require_symmetric(A)
    if noise is None and threshold is None:
        raise ValueError(
            "the filter needs noise=, from which it finds its threshold, or threshold="
        )
    threshold = None if threshold is None else non_negative(threshold, "threshold")
    sharpness = None if sharpness is None else positive(sharpness, "sharpness")
    size = float(norm(b))
    target = discrepancy_target(0.0 if stagnates and noise is None else noise, eta, steps, size)
    level = (noise or 0) / (size or 1)
    still = size * (STAGNATION if level < 0.1 else NOISY_STAGNATION)

    def share(values: Array) -> Array:
        sizes = np.sqrt(np.abs(values)) if normal else values.real
        largest = np.abs(sizes).max() or 1.0
        alpha = THRESHOLD_SHARE * level * largest if threshold is None else threshold
        beta = sharpness or max(SHARPNESS / largest, LEAST_STEEPNESS / (alpha or 1e-16 * largest))
        return (1 + np.tanh(beta * (sizes - alpha))) / 2 * (values != 0)

    def iterates() -> Iterator[Step]:
        yield stopped_step(lambda: np.zeros(A.shape[1], b.dtype), size, target)
        previous = np.inf
        for small, basis in arnoldi(A.H @ A, A.H @ b) if normal else arnoldi(A, b):
            count = small.design.A.shape[1]
            square, start = small.design.A[:count], small.data.b[0, :count]
            y = _apply_function(share, square, start, symmetric=process != "arnoldi")
            x = partial(basis.combine, y)
            residual = float(norm(A @ x() - b if normal else small.design.A @ y - small.data.b[0]))
            stagnant = stagnates and abs(previous - residual) < still
            yield Step(x, residual, True) if stagnant else stopped_step(x, residual, target)
            previous = residual

    return Stopping(steps, max_steps, callback).run(iterates())


def _apply_function(share: Any, matrix: Array, vector: Array, symmetric: bool) -> Array:
    """Return f(matrix) @ vector, for f(λ) = share(λ)/λ."""
    if symmetric:
        values, vectors = np.linalg.eigh(matrix)
        return vectors @ (share(values) * reciprocal(values) * (adjoint(vectors) @ vector))
    # The matrix may be defective, so it is split into blocks by Schur's form, not diagonalised.
    T, Q = scipy.linalg.schur(matrix, "complex")
    shares = share(T.diagonal())
    T, Q, kept = _moved_first(T, Q, shares > 1 - SATURATED)
    if (on_step := (shares >= SATURATED) & (shares <= 1 - SATURATED)).any():
        order = np.argsort(shares <= 1 - SATURATED, kind="stable")
        T, Q, _ = _moved_first(T, Q, shares[order] >= SATURATED)
    y, result = adjoint(Q) @ vector, np.zeros(len(T), complex)
    sizes = [kept, *[1] * on_step.sum()]
    gains = np.append(1.0, share(T.diagonal())[kept : kept + on_step.sum()])
    start, back = 0, np.eye(len(T), dtype=complex)
    for size, gain in zip(sizes, gains, strict=True):
        here, later = slice(start, start + size), slice(start + size, None)
        if size and start + size < len(T):  # decouple this block from those after it
            blocks = T[here, here], T[later, later], T[here, later]
            X, scale, _ = scipy.linalg.lapack.ztrsyl(*blocks, isgn=-1)
            y[here] += X @ y[later] / scale
            back[:, later] -= back[:, here] @ X / scale
        if size:
            result += gain * back[:, here] @ scipy.linalg.solve_triangular(T[here, here], y[here])
        start += size
    return Q @ result if matrix.dtype.kind == "c" else (Q @ result).real


def _moved_first(T: Array, Q: Array, chosen: Array) -> tuple[Array, Array, int]:
    """Reorder a Schur form so that the chosen eigenvalues come first, and count them."""
    T, Q, *_ = scipy.linalg.lapack.ztrsen(chosen, T, Q, job="N")
    return T, Q, int(chosen.sum())


def _require_symmetric(A: Any) -> None:
    u, v = np.random.default_rng(0).standard_normal((2, A.shape[0]))
    first, second = A @ u, A @ v
    if abs(np.vdot(first, v) - np.vdot(u, second)) > 1e-8 * (norm(first) + norm(second)):
        raise ValueError(
            'the Lanczos process needs a symmetric matrix, and A is not; use process="arnoldi" '
            'or process="normal"'
        )
