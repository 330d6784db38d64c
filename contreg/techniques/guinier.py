"""The conventional analysis of a scattering curve: ln I = ln I(0) − q²·Rg²/3 at low q."""

from typing import NamedTuple

import numpy as np

import contreg as cr

from .._arrays import Array
from .analysis import Quantities
from .conventional import FewParameters, fit_few
from .measurement import FEWEST_SAMPLES

# The line holds up to this q·Rg for a globular particle (Feigin and Svergun, Structure Analysis by
# Small-Angle X-Ray and Neutron Scattering, 1987).
LIMIT = 1.3


class GuinierFit(NamedTuple):
    radius: cr.Estimate
    forward: cr.Estimate
    line: Array  # its values at the samples that it was fitted to

    def figures(self, q: Array, unit: str, length: str) -> Quantities:
        return {
            "guinier_radius": (self.radius, length),
            "guinier_forward_scattering": (self.forward, ""),
            "guinier_first_q": (cr.Estimate(q[0], 0), unit),
            "guinier_last_q": (cr.Estimate(q[len(self.line) - 1], 0), unit),
        }


def guinier(data: cr.Samples, sigma: Array, radius: float) -> GuinierFit | None:
    """Fit the first samples, up to the limit for the radius that they give. `radius` is a start.

    Return None if too few samples lie below the limit.
    """
    scale = radius

    def fitted(count: int) -> FewParameters:
        def shape(theta: Array) -> Array:
            return np.exp(-((data.s[:count, None] * scale * theta[0]) ** 2) / 3)

        return fit_few(shape, data.values[:count], sigma[:count], [[1.0]], (0.1, 10))

    for _ in range(4):
        count = max(int(np.sum(data.s * radius <= LIMIT)), FEWEST_SAMPLES)
        fit = fitted(count)
        radius = scale * fit.values[0]
    if data.s[count - 1] * radius > 1.1 * LIMIT:
        return None
    line = fit.values[1] * np.exp(-((data.s[:count] * radius) ** 2) / 3)
    return GuinierFit(fit.estimate(lambda v: scale * v[0]), fit.parameter(1), line)
