"""The small problem for the logarithm: min ‖A·exp(Ez) + Fc − b‖² + μ‖Lz‖², by Gauss and Newton."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, norm
from .active_set import SMALLEST_PIVOT, least_residual
from .gsvd import NEGLIGIBLE, thin_svd
from .orthogonal import unit_columns
from .problem import SmallProblem
from .search import Minimum, Search

# The limits on steps, and on halvings of one step.
MAX_STEPS, MAX_HALVINGS = 100, 10
# It has converged when a step lowers the objective by less than this share.
CONVERGED = 1e-5
# Where x counts, no step may raise ln x by more than this above its largest value so far.
LONGEST_RISE = 2.0
# ln x stays within this of the constant that fits best, so that nothing overflows.
HIGHEST = 60.0
# A start whose objective is this many times that of the constant is given up for it.
POOR_START = 10.0
# Data that no positive constant fits start from this share of their size.
FAINT = 1e-3
# This share of the Hessian's diagonal damps the directions that nothing determines.
DAMPING = 1e-14
# μ moves by at most this factor at once, since the objective is not convex.
LONGEST_MOVE = 100.0


@dataclass(frozen=True, eq=False)
class ExponentialProblem(SmallProblem):
    """E is `exponents`, a sparse matrix whose rows add up to 1."""

    exponents: Any = None

    @property
    def bounded(self) -> bool:
        return True

    def search(self, curve: int, start: Array | None) -> Search:
        return GaussNewton(self, curve, start)


class GaussNewton(Search):
    """Starts from a constant, at a μ that allows little else, unless it is given a `start`."""

    price_of_gain = 0.0  # a small μ does little harm: the solution cannot ring

    def __init__(self, problem: ExponentialProblem, curve: int, start: Array | None) -> None:
        assert problem.free is not None
        self.problem, self.E, self.L = problem, problem.exponents, problem.L
        self.entries = problem.A.size
        self.stiffness = problem.once("stiffness", lambda: (self.L.T @ self.L).toarray())
        span = thin_svd(problem.free / np.maximum(norm(problem.free, axis=0), 1e-300))[0]
        self.outer = np.eye(len(span)) - span @ span.T
        self.A, self.fixed = (problem.A.T @ self.outer).T, span.shape[1]
        # SciPy builds a transpose anew at each use. `weighted` is that of E, times the current x.
        self.rough, self.transposed = self.L.T.tocsr(), self.E.T.tocsr()
        self.weighted = self.transposed.copy()
        b, image = problem.b[curve], self.A.sum(axis=1)
        size = norm(self.outer @ b) / (norm(image) or 1) or 1e-300
        level = max(image @ b / (image @ image or 1), FAINT * size)
        self.constant = np.full(self.E.shape[1], math.log(level))
        # Scaled by the data's norm, which the fit of any shape has too.
        roughness = problem.once("softest", self._softest)
        self.unit = float(norm(self.outer @ b) ** 2 / roughness) or 1.0
        self.cold = start is None
        super().__init__(
            b, problem.outside[curve], self.L.shape[0], self.constant if start is None else start
        )

    def _softest(self) -> float:
        """Return ‖Lz‖² for the smoothest penalized z of unit root mean square."""
        sizes = scipy.linalg.svdvals(self.L.toarray())
        return float(sizes[sizes > NEGLIGIBLE * sizes[0]][-1] ** 2 * self.L.shape[1])

    def at(self, mu: float) -> Minimum:
        assert self.unit is not None
        if self.cold and mu not in self._found:
            known = min(self._found, default=self.unit * LONGEST_MOVE)
            while known > LONGEST_MOVE * mu:
                super().at(known := known / LONGEST_MOVE)
        return super().at(mu)

    def _jacobian(self, x: Array) -> Array:
        self.weighted.data = self.transposed.data * x[self.transposed.indices]
        return (self.weighted @ self.A.T).T

    def _stacked(self, jacobian: Array, mu: float) -> Array:
        return np.vstack([jacobian, math.sqrt(mu) * self.L.toarray()])

    def _factor(self, jacobian: Array, mu: float) -> Array | None:
        """Return the Hessian's Cholesky factor, unless the penalty drowns the data in rounding."""
        hessian = jacobian.T @ jacobian
        if hessian.trace() < SMALLEST_PIVOT * mu * self.stiffness.trace():
            return None
        hessian += mu * self.stiffness
        hessian.flat[:: len(hessian) + 1] *= 1 + DAMPING
        factor, failed = scipy.linalg.lapack.dpotrf(hessian.T, overwrite_a=True)
        return None if failed else factor

    def _step(self, jacobian: Array, mu: float, rest: Array, rough: Array) -> Array:
        if (factor := self._factor(jacobian, mu)) is None:
            stacked = self._stacked(jacobian, mu)
            return scipy.linalg.lstsq(stacked, np.append(rest, rough), lapack_driver="gelsy")[0]
        slope = rest @ jacobian + math.sqrt(mu) * (self.rough @ rough)
        return scipy.linalg.lapack.dpotrs(factor, slope)[0]

    def _minimise(self, mu: float, start: Array) -> Minimum:
        b, pull = self.outer @ self.b, 0.0 if self.pull is None else self.pull

        def state(z: Array) -> tuple[float, Array, Array, Array]:
            x = np.exp(np.minimum(self.E @ z, self.constant[0] + HIGHEST))
            rest, rough = b - self.A @ x, pull - math.sqrt(mu) * (self.L @ z)
            return rest @ rest + rough @ rough + self.outside**2, x, rest, rough

        z, converged = start[: self.E.shape[1]], False
        if not state(z)[0] <= state(self.constant)[0] * POOR_START:
            z = self.constant
        objective, x, rest, rough = state(z)
        for _ in range(MAX_STEPS):
            step = self._step(self._jacobian(x), mu, rest, rough)
            room = (z.max() + LONGEST_RISE - z) / np.maximum(step, 1e-100)
            step = step * min(1.0, room.min())
            for _ in range(MAX_HALVINGS):
                if (trial := state(z + step))[0] < objective:
                    break
                step /= 2
            converged = not trial[0] < (1 - CONVERGED) * objective
            if trial[0] < objective:
                z, (objective, x, rest, rough) = z + step, trial
            if converged:
                break
        free = np.linalg.lstsq(self.problem.free, self.b - self.problem.A @ x)[0]  # type: ignore[arg-type]
        residual = math.hypot(norm(rest), self.outside)
        return Minimum(np.append(z, free), residual, float(norm(self.L @ z)), converged)

    def floor(self) -> float:
        """Return the residual of the best x ≥ 0."""
        return least_residual(unit_columns(self.A)[0], self.outer @ self.b, self.outside)

    def freedom(self, mu: float) -> float:
        if mu not in self._freedoms:
            jacobian = self._jacobian(np.exp(self.E @ self.at(mu).unknowns[: self.E.shape[1]]))
            if (factor := self._factor(jacobian, mu)) is None:
                shares = np.linalg.qr(self._stacked(jacobian, mu))[0][: len(jacobian)]
            else:
                shares = scipy.linalg.lapack.dtrtrs(factor, jacobian.T, trans=1)[0]
            self._freedoms[mu] = float(np.square(shares).sum()) + self.fixed
        return self._freedoms[mu]
