"""The small problem under a penalty on ln x.

    minimise  ‖A·exp(Bz) + Fc − b‖² + μ‖Lz‖²

z holds the spline coefficients of ln x, and B gives the spline's values at the quadrature nodes on
which A acts. The linear unknowns c are projected out. With x = exp(Bz), the Jacobian is
J = A·diag(x)·B, and `gauss_newton` finds z. The objective is not convex, so a solve without a first
guess starts from the best constant at a large μ, and lowers μ in stages.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._arrays import EPS, Array, norm
from .constrained import least_nonnegative_residuals
from .gauss_newton import gauss_newton
from .gsvd import column_space, project_out
from .path import Minimum, RegularizationPath, Solved
from .problem import Design
from .tolerances import MIN_PIVOT, PRECISION

# The iteration ends at this relative decrease, which is 0.01 of χ² for a thousand samples.
TOLERANCE = 1e-5
# exp is far from its tangent beyond this, so no step raises ln x by more above its maximum.
MAX_RISE = 2.0
# μ falls by at most this factor from one stage to the next.
STAGE_RATIO = 100.0


@dataclass(frozen=True, eq=False)
class ExponentialDesign(Design):
    B: Any = None  # sparse, with rows that add up to 1

    @cached_property
    def free_space(self) -> Array:
        assert self.F is not None
        return column_space(self.F)

    @cached_property
    def projected(self) -> Array:
        return project_out(self.free_space, self.A)

    @cached_property
    def dense_L(self) -> Array:
        return self.L.toarray()

    @cached_property
    def stiffness(self) -> Array:
        return (self.L.T @ self.L).toarray()

    @cached_property
    def least_roughness(self) -> float:
        """‖Lz‖² for the smoothest penalized z whose entries have a mean square of 1."""
        sigma = scipy.linalg.svdvals(self.dense_L)
        return float(sigma[sigma > PRECISION * sigma[0]][-1] ** 2 * self.L.shape[1])

    @cached_property
    def B_transposed(self) -> Any:
        return self.B.T.tocsr()

    def path(
        self, b: Array, outside_norm: float, start: Array | None, mu_scale: float
    ) -> RegularizationPath:
        return ExponentialPath(self, b, outside_norm, start)


class LogIterate(NamedTuple):
    z: Array
    x: Array
    residual: Array  # b − Ax
    roughness: Array  # d − √μ·Lz
    objective: float


class ExponentialPath(RegularizationPath):
    def __init__(
        self, design: ExponentialDesign, b: Array, outside_norm: float, start: Array | None
    ) -> None:
        self.design, self.staged = design, start is None
        image, size = design.projected.sum(axis=1), norm(project_out(design.free_space, b))
        # Data that no positive constant fits start from a faint one.
        level = max(image @ b / (image @ image or 1), 1e-3 * size / (norm(image) or 1), 1e-300)
        self.constant = np.full(design.B.shape[1], math.log(level))
        # A change of order 1 in ln x changes the fit by about the data's norm.
        mu_scale = float(size**2 / design.least_roughness) or 1.0
        super().__init__(b, outside_norm, self.constant if start is None else start, mu_scale)

    def at(self, mu: float) -> Minimum:
        reached = min(self.minima, default=self.mu_scale * STAGE_RATIO)
        # A scan's steps may add up to just that ratio, and rounding must not decide then.
        while self.staged and reached > 1.001 * STAGE_RATIO * self.solvable(mu):
            super().at(reached := reached / STAGE_RATIO)
        return super().at(mu)

    def solve(self, mu: float, start: Array, b: Array, d: Array | None = None) -> Solved:
        design, root = self.design, math.sqrt(mu)
        target = project_out(design.free_space, b)

        def evaluate(z: Array) -> LogIterate:
            x = np.exp(np.minimum(design.B @ z, self.constant[0] - math.log(EPS**2)))
            residual = target - design.projected @ x
            roughness = (0.0 if d is None else d) - root * (design.L @ z)
            objective = residual @ residual + roughness @ roughness + self.outside_norm**2
            return LogIterate(z, x, residual, roughness, objective)

        def step_from(point: LogIterate, _: Array) -> tuple[Array, float]:
            J, R = self._linearize(point, mu)
            slope = point.residual @ J + root * (point.roughness @ design.dense_L)
            step = scipy.linalg.lapack.dpotrs(R, slope)[0]
            room = (point.z.max() + MAX_RISE - point.z) / np.maximum(step, 1e-100)
            return step * min(1.0, room.min()), step @ slope

        def tolerance(point: LogIterate) -> float:
            return TOLERANCE * point.objective

        first = min(start[: len(self.constant)], self.constant, key=lambda z: evaluate(z).objective)
        point, converged = gauss_newton(evaluate, step_from, first, tolerance)

        def dof() -> float:
            J, R = self._linearize(point, mu)
            influence = norm(scipy.linalg.lapack.dtrtrs(R, J.T, trans=1)[0].T) ** 2
            return float(influence) + design.free_space.shape[1]

        assert design.F is not None
        unknowns = np.append(point.z, np.linalg.lstsq(design.F, b - design.A @ point.x)[0])
        residual = math.hypot(norm(point.residual), self.outside_norm)
        return Minimum(unknowns, residual, float(norm(design.L @ point.z)), converged), dof

    def _linearize(self, point: LogIterate, mu: float) -> tuple[Array, Array]:
        """Return J, and a triangle R with RᵀR = JᵀJ + μLᵀL."""
        design = self.design
        J = (design.B_transposed @ (design.projected * point.x).T).T
        hessian = J.T @ J
        visible = hessian.trace() >= MIN_PIVOT * mu * design.stiffness.trace()
        hessian += mu * design.stiffness
        # Where x is nearly zero, nothing but this keeps the Hessian definite.
        ridge = 50 * EPS * hessian.diagonal() * (1 if visible else EPS) + 1e-300
        hessian.flat[:: len(hessian) + 1] += ridge
        R, failed = scipy.linalg.lapack.dpotrf(hessian.T, overwrite_a=True)
        if failed or not visible:  # the penalty drowns the data in the normal equations
            rows = [math.sqrt(mu) * design.dense_L, J, np.diag(np.sqrt(ridge))]
            R = np.asarray(np.linalg.qr(np.vstack(rows), mode="r"))
        return J, R

    def residual_bound(self) -> float:
        b = project_out(self.design.free_space, self.b)
        return float(
            least_nonnegative_residuals(self.design.projected, b[None], self.outside_norm)[0]
        )
