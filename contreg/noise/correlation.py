"""The correlation of the noise between neighbouring samples, as an autoregression.

Residuals cannot show it, because a flexible x absorbs the slow part of the noise. So the partial
correlations are chosen together with μ, by restricted maximum likelihood (Wang, J. Amer. Statist.
Assoc. 93, 1998): each trial whitens the rows, and takes the likelihood of `matrix.white_noise` at
its best μ, less the log-determinant of the correlation matrix. Lags are added one at a time while
they help.
"""

from typing import Any

import numpy as np
import scipy

from .._arrays import norm, triangle
from ..data.whitening import Whitening
from ..matrix.gsvd import project_out
from ..matrix.problem import Data, Design, SmallProblem
from ..matrix.risk import MODEL_DOF_PRICE
from ..matrix.white_noise import best_likelihood
from ..tikhonov.observations.samples import SampleObservations

# Partial correlations are sought up to this size. A larger one cannot be told from a drift.
MAX_CORRELATION = 0.97
# This many consecutive samples give a correlation to ±0.016, so no more are used.
MAX_SAMPLES = 4096
# The standard deviations, in samples, of the Gaussian filters that are tried, and their lags.
SMOOTHING_WIDTHS, SMOOTHED_LAGS = (1.0, 1.4, 2.0, 2.8, 4.0), 12


def _smoothed_noise(width: float) -> tuple[float, ...]:
    """Return the partial correlations of white noise that a Gaussian of this width has smoothed.

    Its correlation at lag k is ρ^(k²), with ρ = exp(−1/4width²), and its k-th partial one −(−ρ)ᵏ.
    """
    return tuple((-((-np.exp(-1 / (4 * width**2))) ** np.arange(1, SMOOTHED_LAGS + 1))).tolist())


def _deviance(problem: SmallProblem, largest_sigma: float) -> float:
    """Return −2 ln of the restricted likelihood at the best μ, but for a constant."""
    spectrum, m = problem.spectrum, problem.spectrum.penalized_count
    if not spectrum.modes or m < 1:
        return 0.0
    best = best_likelihood(spectrum.as_samples)
    if spectrum.scale[0] * best.variance[0] ** 0.5 > largest_sigma:
        return np.inf
    deviance = best.deviance[0] + 2 * m * np.log(spectrum.scale[0])
    null_sizes = np.abs(triangle(problem.design.factors.null_right).diagonal())
    return float(deviance - 2 * np.log(null_sizes).sum())


def autoregression(
    samples: SampleObservations, basis: Any, max_lags: int
) -> tuple[tuple[float, ...], float]:
    """Return the likeliest partial correlations, and by how much they lower −2 ln(likelihood)."""
    first = max(len(samples.s) - MAX_SAMPLES, 0) // 2
    index = np.argsort(samples.s, kind="stable")[first : first + MAX_SAMPLES]
    operator, data = samples.unreduced(basis.space, index)
    design = basis.pose(operator)
    factors, count = design.factors, len(index)
    # In the white problem's own modes, the penalty is a plain norm and the columns are fewest.
    b = data.b[0] - design.prior_image
    columns = np.column_stack([factors.left * factors.gamma, factors.null_left, b])
    parts = np.split(columns, len(columns) // count)  # the real part, and any imaginary one

    def deviance(*lags: float, largest_sigma: float = np.inf) -> float:
        whitening = Whitening(lags=lags, order=np.arange(count))
        R = triangle(np.vstack([whitening(part) for part in parts]))
        A, F, b = np.split(R, [len(factors.gamma), -1], axis=1)
        problem = SmallProblem(Design(A, F), Data(b.T, np.zeros(1), len(columns)))
        return _deviance(problem, largest_sigma) + len(parts) * whitening.log_determinant(count)

    # Even in Fisher's z, and mostly positive, since instruments smooth.
    grid = np.tanh(np.linspace(-0.7, 1, 8) * np.arctanh(MAX_CORRELATION))
    lags: tuple[float, ...] = ()
    white = best = deviance()
    for _ in range(max_lags):
        i = int(np.argmin([deviance(*lags, value) for value in grid]))
        found = scipy.optimize.minimize_scalar(
            lambda value, lags=lags: deviance(*lags, value),
            bounds=grid[[max(i - 1, 0), min(i + 1, len(grid) - 1)]],
            options={"xatol": 0.02},
        )
        if found.fun > best - MODEL_DOF_PRICE:
            break
        lags, best = (*lags, float(found.x)), found.fun
    # No short autoregression is near noise that a filter has smoothed, so that is tried apart.
    # Such noise can pass for the whole signal, but must then be far larger than the data show.
    spread = norm(project_out(factors.null_left, b)) / len(b) ** 0.5
    for smoothed in map(_smoothed_noise, SMOOTHING_WIDTHS):
        if (value := deviance(*smoothed, largest_sigma=2 * spread)) < best - MODEL_DOF_PRICE:
            lags, best = smoothed, value
    return lags, white - best
