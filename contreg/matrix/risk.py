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
from .path import MIN_LAMBDA, RegularizationPath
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


def least_risk_on_path(path: RegularizationPath, sigma: float, start: float) -> float:
    """Return the μ of least risk, by a scan that goes both ways from `start`.

    The scan takes two powers of MU_STEP at a time, and then tries those beside the best ones. The
    risk jumps as constraints become active, so each way ends only well past its least value.
    """
    least_chi2 = (path.least_residual / sigma) ** 2
    risks: dict[float, float] = {}

    def mu_at(power: float) -> float:
        return path.mu_scale * MU_STEP**power

    def power_of(mu: float) -> int:
        return round(math.log(path.solvable(mu) / path.mu_scale, MU_STEP))

    def visit(power: float) -> tuple[float, float]:
        """Return how far the risk lies above the best so far, and χ² above its least value."""
        mu = path.solvable(mu_at(power))
        minimum = path.rough.at(mu)
        chi2 = (minimum.residual_norm / sigma) ** 2
        risks[power] = risk(chi2, minimum.dof, mu / path.mu_scale)
        return risks[power] - min(risks.values()), chi2 - least_chi2

    lowest = power_of(MIN_LAMBDA * path.mu_scale)
    first = max(min(power_of(start), HIGHEST_POWER), lowest)
    if path.large:
        lowest = max(lowest, first - LARGE_DESCENT)
    for power in range(first, lowest - 1, -2):
        rise, room = visit(power)
        # Further down, χ² can fall by `room` at most; half of that is a fair hope.
        hope = min(room / 2, 4 * MODEL_DOF_PRICE)
        if rise > MODEL_DOF_PRICE + hope or room < AMPLIFICATION_PRICE:
            break
    above: float = first
    while above < math.inf and risks[above] <= min(risks.values()) + MODEL_DOF_PRICE:
        above = above + 2 if above + 2 <= HIGHEST_POWER else math.inf
        visit(above)
    rivals = [power for power in risks if risks[power] < min(risks.values()) + TIE]
    for beside in {max(power + side, lowest) for power in rivals for side in (-1, 1)}:
        visit(beside)
    return mu_at(min(risks, key=risks.__getitem__))
