"""The discrepancy principle: the μ at which the residual has a given norm."""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy

from .._arrays import Array
from ..errors import UnreachableNoiseError
from .spectrum import DATA_ROUNDING, MANY_MODES, SOFTEST, STIFFEST, Spectrum

# The relative accuracy of a μ that is found by one solve after another.
MU_TOLERANCE = 1e-8
# Newton's method takes about five steps here; this only guards against rounding.
MAX_NEWTON_STEPS = 100


def discrepancy(spectrum: Spectrum, target: float) -> Array:
    """Return the μ at which the residual's norm is `target`; NaN where it is always larger."""
    goal = np.maximum(target / spectrum.scale, DATA_ROUNDING) ** 2
    return match_misfit(spectrum, goal[:, None])[:, 0] * spectrum.unit


def match_misfit(spectrum: Spectrum, goal: Array) -> Array:
    """Return the λ at which each curve's squared residual takes the values in its row of `goal`."""
    excess = goal - spectrum.floor
    largest = spectrum.power.sum(axis=1, keepdims=True)
    answer = np.where(excess >= largest, np.inf, np.nan)
    open_ = (excess < largest) & (excess > 0)
    if not open_.any():
        return answer
    excess = np.where(open_, excess, 1)
    # As a function of ν = 1/λ, (Σ|β|²/(1 + νγ²)²)^(−1/2) is concave and nearly linear, so Newton's
    # method climbs to the root from below without overshooting (Reinsch, 1971).
    grid = spectrum.grid[:: 1 if len(spectrum.gamma) <= MANY_MODES else 15]
    below = spectrum.weigh(spectrum.damping(grid) ** 2)[:, None, :] >= excess[..., None]
    nu = np.concatenate([[0], 1 / grid])[below.sum(axis=2)]
    for _ in range(MAX_NEWTON_STEPS):
        damping = 1 / (1 + nu[..., None] * spectrum.squares)
        squared = damping * damping
        value = spectrum.weigh(squared)
        slope = spectrum.weigh(squared * damping * spectrum.squares)
        step = np.where(open_, value * (np.sqrt(value / excess) - 1) / (slope + 1e-300), 0)
        nu = nu + step
        if (step <= 1e-6 * nu).all():  # the error left is the square of this
            break
    return np.where(open_, 1 / np.maximum(nu, 1e-300), answer)


def match_residual(
    residual: Callable[[float], float],
    target: float,
    start: float,
    unit: float,
    tol: float = MU_TOLERANCE,
) -> float:
    """Return the same where each residual takes a solve of its own, searching from `start`."""
    bottom, top = np.log(SOFTEST * unit), np.log(STIFFEST * unit)
    # An iterative solve may not repeat its answer to the last digit, but a bracket must hold.
    excess = cache(lambda log_mu: residual(np.exp(log_mu)) - target)
    here = float(np.clip(np.log(start if start > 0 else 1e-10 * unit), bottom, top))
    step = np.log(0.1 if excess(here) > 0 else 10)
    while bottom <= (there := here + step) <= top:
        if (excess(there) > 0) != (excess(here) > 0):
            return float(np.exp(scipy.optimize.brentq(excess, here, there, xtol=tol)))
        here = there
    return np.nan if excess(here) > 0 else np.inf


def unreachable(target: float, least: float, total: float) -> UnreachableNoiseError:
    return UnreachableNoiseError(
        f"the noise is below any reachable residual: eta·noise is {target:.4g}, and the smallest "
        f"residual is {least:.4g}. noise is the absolute norm, so multiply a relative level by the "
        f"data's norm ({total:.4g}), or a standard deviation by √m for m samples. Give a noise "
        'above that residual, or leave it out to let rule="auto" estimate it'
    )
