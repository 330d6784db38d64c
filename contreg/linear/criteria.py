"""The rules that need no noise norm.

Each takes a spectrum, and returns λ = μ/γ₁² for every curve and whether it found no proper answer.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Array
from .discrepancy import match_misfit
from .minimum import minimise, polish
from .noise import NoiseModel, likeliest
from .spectrum import Spectrum

# The price of one degree of freedom in the risk, in noise variances. Mallows' 2 is unbiased for
# the fit, but an error in x costs far more when μ is too small than when it is too large.
PRICE_OF_FREEDOM = 6.0
# The price of each factor e in 1/μ. It keeps out a lone mode that lies far below the others and
# whose noise happens to be large.
PRICE_OF_GAIN = 0.6
# A corner of the L-curve bends at least this sharply; a smooth shoulder does not.
LEAST_CURVATURE = 0.1
# Two very smooth solutions are close whether or not they fit, so COSE skips the truncations whose
# squared residual is this many times that of the likeliest μ.
IMPLAUSIBLE_MISFIT = 100.0


def _best_dip(values: Array) -> tuple[Array, Array]:
    """Return each row's lowest interior local minimum, and whether it has none."""
    dips = (values[:, 1:-1] < values[:, :-2]) & (values[:, 1:-1] <= values[:, 2:])
    return 1 + np.where(dips, values[:, 1:-1], np.inf).argmin(axis=1), np.logical_not(
        dips.any(axis=1)
    )


def reml(spectrum: Spectrum) -> tuple[Array, Array]:
    """Maximise the likelihood of the data when Lx is white noise of variance σ²/μ."""
    lam, edge, *_ = likeliest(spectrum, 1)
    return lam, edge


def least_risk(spectrum: Spectrum, noise: NoiseModel) -> tuple[Array, Array]:
    """Minimise the risk with the likeliest noise variance, but never go below the likeliest μ."""
    variance = (noise.deviation / spectrum.scale)[:, None] ** 2

    def risk(lam: Array) -> Array:
        # Leaving out the constant floor keeps the digits that locate the minimum.
        damping = spectrum.damping(lam)
        price = PRICE_OF_FREEDOM * (spectrum.modes - spectrum.tally(damping))
        return spectrum.weigh(damping**2) / variance + price + PRICE_OF_GAIN * np.log1p(1 / lam)

    return np.maximum(minimise(risk, spectrum.grid)[0], noise.mu / spectrum.unit), noise.doubtful


def gcv(spectrum: Spectrum) -> tuple[Array, Array]:
    """Minimise the residual per remaining degree of freedom (Golub, Heath and Wahba, 1979)."""

    def criterion(lam: Array) -> Array:
        damping = spectrum.damping(lam)
        remaining = spectrum.count - spectrum.modes + spectrum.tally(damping)
        return np.log(spectrum.noisy_power(damping**2) / remaining**2)

    return minimise(criterion, spectrum.grid)


def curvature(spectrum: Spectrum, lam: Array) -> Array:
    """Return the curvature of (ln ‖residual‖, ln ‖Lx‖), positive at the corner of the L."""
    damping = spectrum.damping(lam)
    kept = damping * spectrum.squares / lam[..., None]
    rho = spectrum.misfit(lam) + 1e-300
    eta = spectrum.weigh(kept * damping) + 1e-300  # λ‖Lx‖²
    rate = 2 * spectrum.weigh(kept * damping**2) + 1e-300  # dρ / d ln λ
    ratio = eta / rho
    return 2 * ratio * (eta / rate - 1 - ratio) / (1 + ratio**2) ** 1.5


def lcurve(spectrum: Spectrum) -> tuple[Array, Array]:
    """Find the sharpest corner of the L-curve (Hansen and O'Leary, 1993)."""
    grid = _within_spectrum(spectrum)
    bends = curvature(spectrum, grid)
    index, none = _best_dip(-bends)
    blunt = bends[np.arange(len(index)), index] < LEAST_CURVATURE
    lam = polish(lambda lam: -curvature(spectrum, lam), grid, index)
    return lam, none | blunt


def quasi_optimality(spectrum: Spectrum) -> tuple[Array, Array]:
    """Find where the solution changes least with ln μ, in the penalty's norm."""

    def criterion(lam: Array) -> Array:
        change = spectrum.damping(lam) ** 2 / lam[..., None]
        return np.log(spectrum.weigh(change**2 * spectrum.squares) + 1e-300)

    grid = _within_spectrum(spectrum)
    index, none = _best_dip(criterion(grid))
    return polish(criterion, grid, index), none


def _within_spectrum(spectrum: Spectrum) -> Array:
    """Return the grid down to the last γ², below which the solution freezes and looks ideal."""
    grid = spectrum.grid
    return grid[grid >= max(spectrum.squares[-1], 1e-27) / 2]


def cose(spectrum: Spectrum) -> tuple[Array, Array]:
    """Pair each truncation with the μ of equal residual, and take the closest pair.

    Park, Reichel, Rodriguez and Yu (2018). Distances are in the penalty's norm.
    """
    modes = len(spectrum.gamma)
    # Beyond a hundred modes, a geometric selection of truncations is as good as all of them.
    cuts = np.unique(np.geomspace(1, max(modes - 1, 1), 400).round().astype(int))
    lams, gaps = [], []
    likeliest = spectrum.noise_model.mu[:, None] / spectrum.unit
    plausible = spectrum.truncated_misfits <= IMPLAUSIBLE_MISFIT * spectrum.misfit(likeliest)
    plausible[~plausible[:, cuts].any(axis=1)] = True
    for k in cuts:
        lam = match_misfit(spectrum, spectrum.truncated_misfits[:, k : k + 1])
        usable = np.isfinite(lam) & plausible[:, k : k + 1]
        kept = 1 - spectrum.damping(np.where(usable, lam, 1))
        gap = spectrum.weigh((kept - (np.arange(modes) < k)) ** 2 / spectrum.squares)
        lams.append(lam[:, 0])
        gaps.append(np.where(usable, gap, np.inf)[:, 0])
    best = np.argmin(gaps, axis=0)
    lam = np.array(lams)[best, np.arange(len(best))]
    return lam, ~np.isfinite(lam) | (best == len(cuts) - 1)


Rule = Callable[[Spectrum], tuple[Array, Array]]
# The first kind has a model of the noise. The second looks only at the solutions, and cannot tell
# that μ = ∞ is right.
STATISTICAL: dict[str, Rule] = {"gcv": gcv, "reml": reml}
GEOMETRIC: dict[str, Rule] = {
    "lcurve": lcurve,
    "quasi-optimality": quasi_optimality,
    "cose": cose,
}
