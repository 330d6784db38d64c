"""What the data leave open about the unknowns, when Lz and the noise are white and Gaussian."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import EPS, Array
from .fit import Fit
from .gsvd import decompose
from .problem import SmallProblem
from .search import risks, solvable, working_deviation

# Bounded fits are repeated so often, or for a large problem the second number of times.
DRAWS, FEW_DRAWS, MANY_UNKNOWNS = 100, 40, 400
# Each takes a μ with a probability that falls by e as the risk rises by this much.
RISK_SCALE = 0.7
# It then takes this share of that μ: the least risk lies smoother than the truth is.
ROUGHER = 0.55
# At this share of μ the bounds alone regularize: x is spiky, but its areas have far less bias.
SHARPER = 2e-4


def gaussian_spread(problem: SmallProblem, mu: float, deviation: float, unseen: bool) -> Array:
    """Return B, with BBᴴ the posterior covariance of the unknowns, where there are no bounds.

    With `unseen` it includes the directions that A annihilates, where the prior alone speaks.
    """
    factors = problem.factors
    if unseen:
        factors = decompose(problem.A, problem.L, null=problem.null, free=problem.free, unseen=True)
    gamma = np.pad(factors.gamma, (0, factors.right.shape[1] - len(factors.gamma)))
    scaled = factors.right / np.sqrt(gamma**2 + max(mu, (EPS * gamma.max(initial=0)) ** 2, 1e-300))
    return deviation * np.hstack([scaled, factors.null_right])


def refits(
    problem: SmallProblem, fit: Fit, deviation: float, most: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return unknowns that fit about as well, a row each, for a problem that has to be searched.

    Each is the minimiser for perturbed data and a perturbed prior, at a μ that the data allow. So
    they obey the bounds, and carry the smoothing's bias and the doubt about μ. Also return the
    minimiser at a far smaller μ, which shows the bias that they all share.
    """
    spectrum = fit.spectrum
    search = problem.search(0, fit.unknowns[0])
    working, unit = working_deviation(search, spectrum, 0), search.unit or spectrum.unit
    found = risks(search, spectrum, 0, float(fit.mu[0]), refined=True)
    mus = np.array([solvable(min(mu, fit.mu[0]) * ROUGHER, unit) for mu in found])
    chances = np.exp((min(found.values()) - np.array(list(found.values()))) / RISK_SCALE)
    count = min(most, DRAWS if fit.unknowns.shape[1] <= MANY_UNKNOWNS else FEW_DRAWS)
    picks = np.searchsorted(np.cumsum(chances) / chances.sum(), (np.arange(count) + 0.5) / count)
    level = math.sqrt(max(deviation**2, working**2 - spectrum.noise_model.deviation[0] ** 2))
    draws = [search.perturbed(mu, level, rng) for mu in rng.permutation(mus[picks])]
    sharp = mus[picks].max() * (ROUGHER if search.costly else SHARPER)
    return np.array(draws), search.at(solvable(sharp, unit)).unknowns
