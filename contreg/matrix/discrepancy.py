"""Morozov's discrepancy principle: the μ at which the residual's norm equals a target.

The residual grows with μ, so there is one root. The answer is ∞ where the null space of the penalty
already fits well enough, and NaN where even μ = 0 leaves more than the target.
"""

import math

import numpy as np
import scipy

from .._arrays import Array
from ..errors import UnreachableNoiseError
from .path import MAX_LAMBDA, MIN_LAMBDA, RegularizationPath
from .spectrum import DATA_ROUNDING, MAX_MODES, Spectrum
from .tolerances import MAX_ITERATIONS

# The relative accuracy of a μ that takes one solve for each try.
MU_TOLERANCE = 1e-8
# The error message gives four digits of the least residual, so its search ends at this change.
MESSAGE_TOLERANCE = 1e-4


def discrepancy_of_filter(spectrum: Spectrum, target: float) -> Array:
    """Return each curve's μ."""
    misfit = np.maximum(target / spectrum.scale, DATA_ROUNDING) ** 2
    return match_misfit(spectrum, misfit[:, None])[:, 0] * spectrum.mu_scale


def match_misfit(spectrum: Spectrum, misfit: Array) -> Array:
    """Return the λ at which each curve's squared residual takes the values in its row.

    As a function of ν = 1/λ, (Σ |βᵢ|²/(1 + νγᵢ²)²)^(−1/2) is concave and nearly linear. So Newton's
    method climbs to the root from below, without overshooting (Reinsch, Numer. Math. 16, 1971).
    """
    excess = misfit - spectrum.least_misfit
    largest = spectrum.power.sum(axis=1, keepdims=True)
    answer = np.where(excess >= largest, np.inf, np.nan)
    has_root = (excess < largest) & (excess > 0)
    if not has_root.any():
        return answer
    excess = np.where(has_root, excess, 1)
    grid = spectrum.grid[:: 1 if len(spectrum.gamma) <= MAX_MODES else 15]
    on_grid = spectrum.weighted_power(spectrum.residual_factors(grid) ** 2)
    nu = np.concatenate([[0], 1 / grid])[(on_grid[:, None, :] >= excess[..., None]).sum(axis=2)]
    for _ in range(MAX_ITERATIONS):
        d = 1 / (1 + nu[..., None] * spectrum.gamma2)
        d2 = d * d
        value, slope = map(spectrum.weighted_power, (d2, d2 * d * spectrum.gamma2))
        step = np.where(has_root, value * (np.sqrt(value / excess) - 1) / (slope + 1e-300), 0)
        nu = nu + step
        if (step <= 1e-6 * nu).all():  # the error left is the square of this
            break
    return np.where(has_root, 1 / np.maximum(nu, 1e-300), answer)


def discrepancy_on_path(
    path: RegularizationPath, target: float, start: float, tol: float = MU_TOLERANCE
) -> float:
    """Return μ, by stepping a decade at a time from `start` to a bracket, and Brent's method."""

    def excess(log_lam: float) -> float:
        return path.at(path.mu_scale * math.exp(log_lam)).residual_norm - target

    here = math.log(path.solvable(start) / path.mu_scale)
    step = math.log(0.1 if excess(here) > 0 else 10)
    while MIN_LAMBDA <= math.exp(there := here + step) <= MAX_LAMBDA:
        if (excess(there) > 0) != (excess(here) > 0):
            return path.mu_scale * math.exp(scipy.optimize.brentq(excess, here, there, xtol=tol))
        here = there
    return math.nan if excess(here) > 0 else math.inf


def mu_of_least_residual(path: RegularizationPath, start: float) -> float:
    """Return a μ below which the residual falls no further. A solve at μ = 0 would be slower."""
    mu = path.solvable(min(start, 1e-9 * path.mu_scale))
    while path.at(mu / 1000).residual_norm < (1 - MESSAGE_TOLERANCE) * path.at(mu).residual_norm:
        mu /= 1000
    return path.solvable(mu)


def unreachable(target: float, least: float, data_norm: float) -> UnreachableNoiseError:
    return UnreachableNoiseError(
        f"the noise is below any reachable residual: eta·noise is {target:.4g}, and the smallest "
        f"residual is {least:.4g}. noise is the absolute norm, so multiply a relative level by the "
        f"data's norm ({data_norm:.4g}), or a standard deviation by √m for m samples. Give a noise "
        'above that residual, or leave it out to let rule="auto" estimate it'
    )
