"""What the data leave open about x, when Lx and the noise are taken to be white and Gaussian."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, norm
from ..functions.fun import Fun, wrap
from ..functions.legendre import Space
from ..functions.resolving import pointwise_norm
from .box_level import Bounds, BoxLevel

# A band is itself an estimate, so a few digits of it are plenty.
BAND_TOL = 1e-6


class Gaussian:
    """x, give or take `spread` times independent standard normal numbers."""

    def __init__(self, x: Fun, space: Space, spread: Array, bounds: Bounds | None) -> None:
        self.x, self.space, self.spread, self.bounds = x, space, spread, bounds

    def uncertainty(self, weight: Fun) -> float:
        return float(norm(self.space.project(weight._pieces) @ self.spread))

    def band(self, deviations: float) -> tuple[Fun, Fun]:
        if self.spread.dtype.kind == "c" or self.x._pieces.coefs.dtype.kind == "c":
            raise TypeError(
                "a complex solution has no band; solve with real=True, or use uncertainty"
            )
        width = deviations * wrap(
            self.x.domain, pointwise_norm(self.space.pieces(self.spread), BAND_TOL)
        )
        lower, upper = self.x - width, self.x + width
        if self.bounds is not None:
            lower = np.maximum(lower, self.bounds[0]) if np.isfinite(self.bounds[0]) else lower
            upper = np.minimum(upper, self.bounds[1]) if np.isfinite(self.bounds[1]) else upper
        return lower, upper


class SplineGaussian(Gaussian):
    """The same for a spline's coefficients. A band on those holds the bounds at every t."""

    def __init__(self, x: Fun, level: BoxLevel, weights: Array, spread: Array) -> None:
        super().__init__(x, level.space, level.controls.synthesis @ spread, level.bounds)
        self.level, self.centre = level, level.coefficients(weights)
        self.deviation = norm(spread, axis=1)

    def band(self, deviations: float) -> tuple[Fun, Fun]:
        def edge(sign: int) -> Fun:
            c = np.clip(self.centre + sign * deviations * self.deviation, *self.level.bounds)
            return wrap(self.x.domain, self.space.pieces(self.level.controls.synthesis @ c))

        return edge(-1), edge(1)
