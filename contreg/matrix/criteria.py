"""The classical rules for μ that need no noise norm, for comparison with other software.

Each takes a `Spectrum`, and returns λ = μ/γ₁² for every curve and whether it found no proper
answer. Below, f are the filter factors, and d = 1 − f.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Array
from .discrepancy import match_misfit
from .minimum import minimise, refine_minimum
from .spectrum import Spectrum
from .white_noise import maximum_likelihood

# A corner of the L-curve has at least this curvature, and a smooth shoulder has less.
MIN_CURVATURE = 0.1
# Two very smooth solutions are close whether or not they fit. So COSE skips the truncations whose
# squared residual is this many times that at the likeliest μ (benchmark `rules`).
IMPLAUSIBLE_MISFIT = 100.0


def reml(spectrum: Spectrum) -> tuple[Array, Array]:
    """Maximise the likelihood of the data when Lx is white noise of variance σ²/μ."""
    return maximum_likelihood(spectrum, 1)[:2]


def gcv(spectrum: Spectrum) -> tuple[Array, Array]:
    """Minimise ‖residual‖²/(m − dof)² (Golub, Heath and Wahba, Technometrics 21, 1979)."""

    def criterion(lam: Array) -> Array:
        d = spectrum.residual_factors(lam)
        residual_dof = spectrum.penalized_count - spectrum.modes + spectrum.sum_modes(d)
        return np.log(spectrum.noisy_power(d**2) / residual_dof**2)

    return minimise(criterion, spectrum.grid)


def lcurve(spectrum: Spectrum) -> tuple[Array, Array]:
    """Maximise the curvature of the curve (ln ‖residual‖, ln ‖Lx‖).

    Hansen and O'Leary, SIAM J. Sci. Comput. 14, 1993.
    """

    def negative_curvature(lam: Array) -> Array:
        d = spectrum.residual_factors(lam)
        f = d * spectrum.gamma2 / lam[..., None]
        misfit = spectrum.misfit(lam) + 1e-300
        penalty = spectrum.weighted_power(f * d) + 1e-300  # λ‖Lx‖²
        slope = 2 * spectrum.weighted_power(f * d**2) + 1e-300  # of the misfit, by ln λ
        ratio = penalty / misfit
        return -2 * ratio * (penalty / slope - 1 - ratio) / (1 + ratio**2) ** 1.5

    lam, value = _best_local_minimum(spectrum, negative_curvature)
    return lam, value > -MIN_CURVATURE


def quasi_optimality(spectrum: Spectrum) -> tuple[Array, Array]:
    """Minimise ‖L·dx/d(ln μ)‖, the criterion of Tikhonov and Glasko."""

    def criterion(lam: Array) -> Array:
        change = spectrum.residual_factors(lam) ** 2 / lam[..., None]
        return np.log(spectrum.weighted_power(change**2 * spectrum.gamma2) + 1e-300)

    lam, value = _best_local_minimum(spectrum, criterion)
    return lam, np.isinf(value)


def _best_local_minimum(
    spectrum: Spectrum, criterion: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Return the lowest interior local minimiser, and its value; that is ∞ if there is none.

    The search ends at the last γ², below which x no longer changes and so looks ideal.
    """
    grid = spectrum.grid[spectrum.grid >= max(spectrum.gamma2[-1], 1e-27) / 2]
    values = criterion(grid)
    inner = values[:, 1:-1]
    minima = np.where((inner < values[:, :-2]) & (inner <= values[:, 2:]), inner, np.inf)
    return refine_minimum(criterion, grid, 1 + minima.argmin(axis=1)), minima.min(axis=1)


def cose(spectrum: Spectrum) -> tuple[Array, Array]:
    """Compare solutions: pair each truncation with the μ of equal residual, and take the closest.

    Park, Reichel, Rodriguez and Yu (2018). Distances are in the penalty's norm.
    """
    modes = len(spectrum.gamma)
    # Beyond a hundred modes, a geometric selection of truncations is as good as all of them.
    cuts = np.unique(np.geomspace(1, max(modes - 1, 1), 400).round().astype(int))
    lams, distances = [], []
    likeliest = spectrum.noise.mu[:, None] / spectrum.mu_scale
    plausible = spectrum.truncated_misfits <= IMPLAUSIBLE_MISFIT * spectrum.misfit(likeliest)
    plausible[~plausible[:, cuts].any(axis=1)] = True
    for k in cuts:
        lam = match_misfit(spectrum, spectrum.truncated_misfits[:, k : k + 1])
        usable = np.isfinite(lam) & plausible[:, k : k + 1]
        f = 1 - spectrum.residual_factors(np.where(usable, lam, 1))
        distance = spectrum.weighted_power((f - (np.arange(modes) < k)) ** 2 / spectrum.gamma2)
        lams.append(lam[:, 0])
        distances.append(np.where(usable, distance, np.inf)[:, 0])
    best = np.argmin(distances, axis=0)
    lam = np.array(lams)[best, np.arange(len(best))]
    return lam, ~np.isfinite(lam) | (best == len(cuts) - 1)


Rule = Callable[[Spectrum], tuple[Array, Array]]
# These have a model of the noise.
STATISTICAL: dict[str, Rule] = {"gcv": gcv, "reml": reml}
# These look only at the solutions, and so cannot tell that μ = ∞ is right.
HEURISTIC: dict[str, Rule] = {"lcurve": lcurve, "quasi-optimality": quasi_optimality, "cose": cose}
