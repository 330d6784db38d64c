"""The default choice of μ, ``rule="auto"``: the least estimated risk.

    risk(μ) = χ²(μ) + c₁·dof(μ) + c₂·ln(1 + γ₁²/μ),    χ² = ‖residual‖²/σ².

γ₁ is the largest generalized singular value, and `lam` is λ = μ/γ₁². With c₁ = 2 and c₂ = 0 this is
Mallows' Cp, the unbiased estimate of the error in Kx (Technometrics 15, 1973). Under constraints,
dof is that of the fit with the active constraints held as equalities (Meyer and Woodroofe, Ann.
Statist. 28, 2000). We want a small error in x, not in Kx, and too small a μ harms x far more than
too large a one. So c₁ is larger, and the last term charges for the factor by which the solve can
amplify noise.

One formula serves filters, constrained solves and the background of a model with features. Only the
way to its minimum differs: a filter has it in closed form for all μ, and a `RegularizationPath` has
to be scanned. Different models, or different values of a model's parameters, are compared by
`score`.
"""

import math
from typing import Any

import numpy as np

from .._arrays import Array
from .minimum import minimise
from .path import MIN_LAMBDA
from .paths import Paths
from .spectrum import Spectrum
from .white_noise import NoiseEstimate

# c₁. With 4.5, errors are 3% larger (benchmark `truths --tuning`). With 2 they are 3% smaller
# there, but a third more runs are ruined (benchmark `rules`).
DOF_PRICE = 3.0
# Between models, a degree of freedom costs twice as much. That is about the ln m of Schwarz's
# criterion, BIC, for some hundreds of samples. With 3, `fit` has errors a third larger
# (benchmark `experiment`).
MODEL_DOF_PRICE = 2 * DOF_PRICE
# c₂. With 1, the last term is that of the first mode in −2 ln(marginal likelihood). With 0, errors
# are 20% larger, and with 2 they are 3% larger (benchmark `truths --tuning`).
AMPLIFICATION_PRICE = 1.0
# Differences in risk below this, a tenth of a degree of freedom, decide nothing.
TIE = DOF_PRICE / 10
# A scan compares the values of μ/γ₁² that are whole powers of this, so that its start is forgotten.
MU_STEP = 10**0.5
# Above this power of MU_STEP, little but the null space of L is left, and a scan skips to μ = ∞.
HIGHEST_POWER = 4
LOWEST_POWER = round(math.log(MIN_LAMBDA, MU_STEP))
# The values of μ/γ₁² that it may try, each known by its index, or *rung*.
LADDER = np.append(MU_STEP ** np.arange(LOWEST_POWER, HIGHEST_POWER + 2.0), np.inf)
# A scan of a large problem descends at most this many powers. The next basis goes on from there.
LARGE_DESCENT = 4


def risk(chi2: Any, dof: Any, lam: Any = np.inf) -> Any:
    return chi2 + DOF_PRICE * dof + AMPLIFICATION_PRICE * np.log1p(1 / lam)


def score(chi2: Any, dof: Any) -> Any:
    """Return the figure by which models are compared, each at its own μ. Less is better."""
    return chi2 + MODEL_DOF_PRICE * dof


def least_risk_of_filter(spectrum: Spectrum, noise: NoiseEstimate) -> Array:
    """Return each curve's λ of least risk, but none below the likeliest one.

    Without that floor, a weak mode whose noise happens to be large ruins one run in twenty
    (benchmark `rules`). Constraints prevent the same, and so need no floor.
    """
    samples = spectrum.as_samples
    variance = (noise.sigma / samples.scale)[:, None] ** 2

    def criterion(lam: Array) -> Array:
        # Leaving out the constant ρ² keeps the digits that locate the minimum.
        d = samples.residual_factors(lam)
        return risk(samples.weighted_power(d**2) / variance, samples.sum_modes(1 - d), lam)

    return np.maximum(minimise(criterion, samples.grid)[0], noise.mu / samples.mu_scale)


def least_risk_on_paths(paths: Paths, curves: Array, sigma: Array, start: Array) -> Array:
    """Return each of these curves' μ of least risk, by a scan that goes both ways from `start`.

    The scan takes two powers of MU_STEP at a time, and then tries those beside the best ones. The
    risk jumps as constraints become active, so each way ends only well past its least value.
    """
    scale, least_chi2 = paths.mu_scale[curves], (paths.least_residuals(curves) / sigma) ** 2
    risks, best = np.full((len(curves), len(LADDER)), np.nan), np.full(len(curves), np.inf)

    def visit(some: Array, rungs: Array) -> tuple[Array, Array]:
        """Return how far the risk lies above the best so far, and χ² above its least value."""
        mu = paths.solvable(scale[some] * LADDER[rungs], curves[some])
        minima = paths.at(mu, curves[some], rough=True)
        chi2 = (minima.residual_norm / sigma[some]) ** 2
        # NaN marks the rungs not yet visited, so a risk that is NaN counts as huge.
        own = risks[some, rungs] = np.fmin(risk(chi2, minima.dof, mu / scale[some]), 1e300)
        best[some] = np.minimum(best[some], own)
        return own - best[some], chi2 - least_chi2[some]

    powers = np.log(paths.solvable(start, curves) / scale) / math.log(MU_STEP)
    first = np.clip(powers.round().astype(int), LOWEST_POWER, HIGHEST_POWER) - LOWEST_POWER
    lowest = np.maximum(first - LARGE_DESCENT, 0) if paths.large else np.zeros_like(first)

    some, rungs = np.arange(len(curves)), first
    while len(some):
        rise, room = visit(some, rungs)
        # Further down, χ² can fall by `room` at most; half of that is a fair hope.
        hope = np.minimum(room / 2, 4 * MODEL_DOF_PRICE)
        on = (
            (rise <= MODEL_DOF_PRICE + hope)
            & (room >= AMPLIFICATION_PRICE)
            & (rungs - 2 >= lowest[some])
        )
        some, rungs = some[on], rungs[on] - 2

    some, rungs, top = np.arange(len(curves)), first, len(LADDER) - 1
    while (on := (rungs < top) & (risks[some, rungs] <= best[some] + MODEL_DOF_PRICE)).any():
        some, rungs = some[on], rungs[on] + 2
        rungs = np.where(rungs > HIGHEST_POWER - LOWEST_POWER, top, rungs)
        visit(some, rungs)

    rivals, beside = risks[:, :top] < best[:, None] + TIE, np.zeros(risks.shape, bool)
    beside[:, : top - 1] = rivals[:, 1:]
    beside[:, 1:top] |= rivals[:, :-1]
    beside &= np.isnan(risks) & (np.arange(top + 1) >= lowest[:, None])
    while len(some := np.flatnonzero(beside.any(axis=1))):
        rungs = beside[some].argmax(axis=1)
        beside[some, rungs] = False
        visit(some, rungs)
    return scale * LADDER[top - np.nanargmin(risks[:, ::-1], axis=1)]
