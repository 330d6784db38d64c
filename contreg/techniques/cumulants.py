"""The conventional analysis of light scattering, as ISO 22412 has it.

    g₂ − 1 = β·exp(−2Γs + μ₂s²)

Γ is the mean decay rate, and μ₂ its variance (Koppel, J. Chem. Phys. 57, 4814, 1972). The Z-average
is the size that has the rate Γ, and the polydispersity index is μ₂/Γ².
"""

import numpy as np

import contreg as cr

from .._arrays import Array
from .analysis import Quantities
from .conventional import FewParameters, fit_few
from .measurement import FEWEST_SAMPLES

# The fit ends where g₂ − 1 has fallen to this share of its start, as is usual in instruments.
LAST_SHARE = 0.1


def cumulants(data: cr.Samples, fit: Array, rate: float) -> Quantities:
    """`fit` is a smooth g₂ − 1, which sets the range, and `rate` is Γ times the radius in nm.

    A series of two terms is itself in error on a broad distribution. So each error includes the
    change that a third term would make.
    """
    early = data[: max(int(np.sum(fit > LAST_SHARE * fit[0])), FEWEST_SAMPLES)]
    u = early.s / early.s[-1]

    def fitted(order: int) -> FewParameters:
        def shape(theta: Array) -> Array:
            powers = np.column_stack([-2 * u, u**2, -(u**3) / 3][:order])
            return np.exp(np.minimum(powers @ theta, 50))[:, None]

        start = [1.0, *[0.0] * (order - 1)]
        return fit_few(shape, early.values, np.ones(len(u)), [start], (-np.inf, np.inf))

    def radius(values: Array) -> float:
        return rate * early.s[-1] / values[0]

    def index(values: Array) -> float:
        return values[1] / values[0] ** 2

    second, third, found = fitted(2), fitted(3), []
    for f in (radius, index):
        own = second.estimate(f)
        found.append(cr.Estimate(own.value, np.hypot(own.error, f(third.values) - own.value)))
    return {
        "z_average_radius": (found[0], "nm"),
        "z_average_diameter": (cr.Estimate(2 * found[0].value, 2 * found[0].error), "nm"),
        "polydispersity_index": (found[1], ""),
    }
