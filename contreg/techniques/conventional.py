"""What the fields' conventional fits share: least squares in a few parameters, with errors."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

import contreg as cr

from .._arrays import EPS, Array
from .selection import Screened, as_real, bounded_fit, independent_share

# Two figures differ if they are more than so many standard errors apart.
BEYOND_CHANCE = 3.0
# The norm given to the column of a value that does not change the fit.
UNUSED = 1e-100


class FewParameters(NamedTuple):
    """A fit of Σ cⱼ·φⱼ(s; θ). Its `values` are θ, followed by c."""

    values: Array
    root: Array  # the covariance of the values is root·rootᵀ
    reduced_chi2: cr.Estimate

    def estimate(self, f: Callable[[Array], float]) -> cr.Estimate:
        """Return a function of the values, with its error to first order."""
        steps = np.diag(1e-6 * np.maximum(np.abs(self.values), 1e-9 * np.abs(self.values).max()))
        with np.errstate(all="ignore"):
            value = f(self.values)
            gradient = np.array([(f(self.values + step) - value) / step.sum() for step in steps])
            error = float(np.linalg.norm(gradient @ self.root))
        return cr.Estimate(value, error if np.isfinite(error) else math.inf)

    def parameter(self, index: int) -> cr.Estimate:
        error = float(np.linalg.norm(self.root[index]))
        return cr.Estimate(self.values[index], error if error < UNUSED**-0.5 else math.inf)

    def fits_as_well_as(self, solution: cr.Solution, sigma: Array) -> bool:
        rest = as_real(solution.residuals / sigma)
        own = rest @ rest / max(len(rest) - solution.freedom, 1)
        return self.reduced_chi2.value < own * (1 + BEYOND_CHANCE * math.sqrt(2 / len(rest)))


def sigma_of(solution: cr.Solution) -> Array:
    """Return the σ of each sample: as it is known, or else as the distribution's fit shows it."""
    data = solution.data
    if data.sigma is not None:
        return data.sigma
    return np.full(len(data), solution.noise / math.sqrt(len(as_real(data.values))) + 1e-300)


def fit_few(
    shapes: Callable[[Array], Array],
    values: Array,
    sigma: Array,
    starts: Iterable[Sequence[float]],
    bounds: tuple[Any, Any],
    signed: Any = False,
) -> FewParameters:
    """Fit by variable projection (Golub and Pereyra, SIAM J. Numer. Anal. 10, 413, 1973).

    `shapes(θ)` has a column for each φⱼ, and the best of the `starts` for θ is refined. The errors
    follow from the residuals, so they grow where this model does not fit.
    """

    def linear(theta: Array) -> Screened:
        return bounded_fit(shapes(theta) / sigma[:, None], values / sigma, signed)

    start = min((np.clip(start, *bounds) for start in starts), key=lambda t: linear(t).chi2)
    size = math.sqrt(linear(start).chi2)
    search = scipy.optimize.least_squares(
        lambda theta: linear(theta).residuals / size, start, bounds=bounds, max_nfev=50
    )
    theta, fit = search.x, linear(search.x)

    columns, step = shapes(theta), 1e-6
    changes = np.array([shapes(theta + step * e) - columns for e in np.eye(len(theta))])
    # Rounding decides the θ of a shape whose amplitude is zero, so it must not set others' errors.
    absent = (fit.amplitudes == 0) & changes.any(axis=(0, 1))
    slopes = changes @ fit.amplitudes / step
    jacobian = as_real(np.column_stack([*slopes, columns * ~absent]) / sigma[:, None])
    # A row of its own keeps the endless error of an unused value apart from the others'.
    rows = np.vstack([jacobian, UNUSED * np.diag(~jacobian.any(axis=0))])
    sizes = np.linalg.norm(rows, axis=0) + 1e-300
    _, singular, vh = np.linalg.svd(rows / sizes, full_matrices=False)
    dof = max(len(jacobian) - len(sizes), 1)
    scale = math.sqrt(fit.chi2 / dof / independent_share(fit.residuals))
    root = scale * vh.T / np.maximum(singular, EPS) / sizes[:, None]
    reduced = cr.Estimate(fit.chi2 / dof, fit.chi2 / dof * math.sqrt(2 / dof))
    return FewParameters(np.append(theta, fit.amplitudes), root, reduced)


def disagree(a: cr.Estimate, b: cr.Estimate) -> bool:
    return abs(a.value - b.value) > BEYOND_CHANCE * math.hypot(a.error, b.error)
