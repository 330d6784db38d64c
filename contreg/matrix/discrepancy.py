"""Morozov's discrepancy principle: the μ at which the residual's norm equals a target.

The residual grows with μ, so there is one root. The answer is ∞ where the null space of the penalty
already fits well enough, and NaN where even μ = 0 leaves more than the target.
"""

import math

import numpy as np
import scipy

from .._arrays import Array
from ..errors import UnreachableNoiseError
from .path import MAX_LAMBDA, MIN_LAMBDA
from .paths import Paths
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


def discrepancy_on_paths(
    paths: Paths, curves: Array, target: float, start: Array, tol: float = MU_TOLERANCE
) -> Array:
    """Step a decade at a time from `start` to a bracket, and find each curve's μ within it."""

    def excess(log_lam: Array, some: Array) -> Array:
        return paths.at(paths.mu_scale[some] * np.exp(log_lam), some).residual_norm - target

    there = np.log(paths.solvable(start, curves) / paths.mu_scale[curves])
    too_smooth = excess(there, curves) > 0
    step, bracketed = np.where(too_smooth, -math.log(10), math.log(10)), np.zeros(len(curves), bool)
    while True:
        there = np.where(bracketed, there, there + step)
        on = ~bracketed & (math.log(MIN_LAMBDA) <= there) & (there <= math.log(MAX_LAMBDA))
        if not on.any():
            break
        bracketed[on] = (excess(there[on], curves[on]) > 0) != too_smooth[on]
    lam = np.where(too_smooth, np.nan, np.inf)
    ends, some = np.sort([there - step, there], axis=0)[:, bracketed], curves[bracketed]
    if len(some) > 1:
        from scipy.optimize.elementwise import find_root

        found = find_root(excess, ends, args=(some,), tolerances={"xatol": tol})
        lam[bracketed] = np.exp(found.x)
    elif len(some):  # on one curve, that takes longer than the solves
        root = scipy.optimize.brentq(
            lambda u: excess(np.array([u]), some)[0], *ends[:, 0], xtol=tol
        )
        lam[bracketed] = math.exp(root)
    return paths.mu_scale[curves] * lam


def mu_of_least_residual(paths: Paths, curves: Array, start: Array) -> Array:
    """Return a μ below which the residual falls no further. A solve at μ = 0 would be slower."""
    mu = paths.solvable(np.minimum(start, 1e-9 * paths.mu_scale[curves]), curves)
    some = np.arange(len(curves))
    while len(some):
        lower, now = (
            paths.at(own, curves[some]).residual_norm for own in (mu[some] / 1000, mu[some])
        )
        some = some[lower < (1 - MESSAGE_TOLERANCE) * now]
        mu[some] /= 1000
    return paths.solvable(mu, curves)


def unreachable(target: float, least: float, data_norm: float) -> UnreachableNoiseError:
    return UnreachableNoiseError(
        f"the noise is below any reachable residual: eta·noise is {target:.4g}, and the smallest "
        f"residual is {least:.4g}. noise is the absolute norm, so multiply a relative level by the "
        f"data's norm ({data_norm:.4g}), or a standard deviation by √m for m samples. Give a noise "
        'above that residual, or leave it out to let rule="auto" estimate it'
    )
