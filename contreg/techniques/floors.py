"""The possible models of a correlation function: g₂ − 1 = (g₁ + static)² + baseline.

A drift of the intensity adds the baseline, and light from dust or the cell's wall that hardly moves
adds the static part. Either would pass for large particles, unless the data show those decay.
"""

import numpy as np
import scipy

import contreg as cr

from .._arrays import Array
from . import correlator
from .selection import ModelChoice, PossibleModel, Screened, bounded_fit, choose_model, log_grid

# The Gauss–Newton steps of a screening fit.
STEPS = 4
# The decay is over where g₂ − 1 has fallen to this share, and the range ends at so many times that.
DECAYED, LAST_LAG = 0.05, 4.0


def choose_floor(
    data: cr.Samples, first: cr.Fun, rate: float, duration: float, may_extend: bool
) -> tuple[ModelChoice, dict[PossibleModel, dict[str, float]]]:
    """Choose among the models, and also return the radius and any floor that each gives.

    `first` is a rough distribution on the range of the decay, and the data go on well past that.
    """
    s, y, (low, high) = data.s, data.values, (first.domain[0], first.domain[-1])
    longest = max(rate * s[-1], high) if may_extend else high
    radii = log_grid(low, longest)
    matrix = np.exp(-rate * s[:, None] / radii)
    nodes, weights = correlator.gauss_rule(first)
    start = first.integrate() * np.exp(-rate * s[:, None] / nodes) @ weights

    def fitted(model: PossibleModel, root: Array) -> Screened:
        own = matrix[:, model.holds(radii)]
        own = np.c_[own, np.ones(len(s))] if model.name == "static" else own
        extra, g1 = np.ones((len(s), int(model.name == "baseline"))), start
        for _ in range(STEPS):  # g₁² is replaced by its tangent at the last g₁
            tangent = np.c_[2 * g1[:, None] * own, extra, y + g1**2]
            white = scipy.linalg.solve_triangular(root, tangent, lower=True)
            fit = bounded_fit(
                white[:, :-1], white[:, -1], np.arange(white.shape[1] - 1) >= own.shape[1]
            )
            g1 = own @ fit.amplitudes[: own.shape[1]]
        rest = y - g1**2 - extra @ fit.amplitudes[own.shape[1] :]
        return fit._replace(residuals=scipy.linalg.solve_triangular(root, rest, lower=True))

    widest = fitted(PossibleModel((low, longest), name="baseline"), np.eye(len(s)))
    parts = correlator.noise_parts(s, min(first.integrate() ** 2, 1), rate / nodes, weights)
    root = np.linalg.cholesky(correlator.likeliest_covariance(parts, duration, widest.residuals))

    models = [PossibleModel((low, high), name="none")]
    ends = [high, max(high / LAST_LAG, np.sqrt(low * high))] if may_extend else [high]
    for name in ("baseline", "static"):  # beside a floor, the range may end with the decay itself
        models += [PossibleModel((low, end), (), 2 - i, name) for i, end in enumerate(ends)]
    if longest > high:
        models.append(PossibleModel((low, longest), (), 2, "none"))
    fits, figures = [fitted(model, root) for model in models], {}
    for model, fit in zip(models, fits, strict=True):
        own = radii[model.holds(radii)]
        logarithm = np.average(np.log(own), weights=fit.amplitudes[: len(own)] + 1e-12)
        figures[model] = {"radius": float(np.exp(logarithm)), "floor": fit.amplitudes[-1]}
    return choose_model(models, fits), figures
