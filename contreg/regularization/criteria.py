"""The rules that need no noise norm.

Each takes a spectrum, and returns λ = μ/γ₁² for every curve and whether it found no proper answer.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Array
from .discrepancy import match_misfit
from .spectrum import Spectrum

# The price of one degree of freedom in the risk, in noise variances. Mallows' 2 is unbiased for
# the fit, but an error in x costs far more when μ is too small than when it is too large.
PRICE_OF_FREEDOM = 6.0
# The price of each factor e in 1/μ. It keeps out a lone mode that lies far below the others and
# whose noise happens to be large.
PRICE_OF_GAIN = 0.6
# A steeper signal must gain this much in 2 ln(likelihood), as one more parameter must under AIC.
CLEARLY_LIKELIER = 2.0
# A corner of the L-curve bends at least this sharply; a smooth shoulder does not.
LEAST_CURVATURE = 0.1


Criterion = Callable[[Array], Array]


def _polish(criterion: Criterion, grid: Array, index: Array) -> Array:
    """Refine minima on the grid by parabolas through ever closer points."""
    log_lam = np.log(grid[index])
    for h in (0.46, 0.05, 0.002):
        low, middle, high = criterion(np.exp(log_lam[:, None] + [-h, 0, h])).T
        bend = low - 2 * middle + high
        step = h * (low - high) / (2 * np.where(bend > 0, bend, np.inf))
        log_lam += np.clip(step, -min(4 * h, 0.46), min(4 * h, 0.46))
    return np.exp(log_lam)


def _minimise(criterion: Criterion, grid: Array) -> tuple[Array, Array]:
    """Return the best λ, ∞ included, and whether it lies at the lower edge of the grid."""
    values = criterion(np.concatenate([[np.inf], grid]))
    # Of minima that differ only by rounding, take the smoothest.
    index = (values <= values.min(axis=1, keepdims=True) + 1e-11).argmax(axis=1)
    lam = _polish(criterion, grid, np.maximum(index - 1, 0))
    edge = index == len(grid)
    return np.where(index <= 1, np.inf, np.where(edge, grid[-1], lam)), edge


def _best_dip(values: Array) -> tuple[Array, Array]:
    """Return each row's lowest interior local minimum, and whether it has none."""
    dips = (values[:, 1:-1] < values[:, :-2]) & (values[:, 1:-1] <= values[:, 2:])
    return 1 + np.where(dips, values[:, 1:-1], np.inf).argmin(axis=1), np.logical_not(
        dips.any(axis=1)
    )


def _likeliest(spectrum: Spectrum, steepness: int) -> tuple[Array, ...]:
    """Fit a signal variance of σ²(γ²/λ)^steepness by maximum likelihood.

    Return λ, whether it is at the edge of its range, σ², and −2 ln(likelihood).
    """

    def fit(lam: Array) -> tuple[Array, Array]:
        damping = 1 / (1 + (spectrum.squares / lam[..., None]) ** steepness)
        power = spectrum.noisy_power(damping)
        return power, np.log(power) - spectrum.tally(np.log(damping)) / spectrum.count

    lam, edge = _minimise(lambda lam: fit(lam)[1], spectrum.grid)
    power, misfit = fit(lam[:, None])
    return lam, edge, power[:, 0] / spectrum.count, misfit[:, 0] * spectrum.count


def reml(spectrum: Spectrum) -> tuple[Array, Array]:
    """Maximise the likelihood of the data when Lx is white noise of variance σ²/μ."""
    lam, edge, *_ = _likeliest(spectrum, 1)
    return lam, edge


def _signal_and_noise(spectrum: Spectrum) -> tuple[Array, Array, Array]:
    """Return the λ at which signal and noise are equal, whether it is at the edge, and σ².

    REML alone takes noise for signal when x is much smoother than the penalty asks.
    """
    best = _likeliest(spectrum, 1)
    for steepness in (2, 3):
        # The steepest is only for a kernel so mild that the others take nearly all for signal.
        doubtful = spectrum.tally(spectrum.squares > best[0][:, None]) > spectrum.count / 2
        if steepness == 2 or doubtful.any():
            other = _likeliest(spectrum, steepness)
            better = (other[3] < best[3] - CLEARLY_LIKELIER) & (doubtful | (steepness == 2))
            best = tuple(np.where(better, new, old) for new, old in zip(other, best, strict=True))
    return best[0], best[1], best[2]


def noise_model(spectrum: Spectrum) -> tuple[Array, Array]:
    """Return the likeliest μ, and the estimate of the noise's standard deviation."""
    if not len(spectrum.gamma):
        return np.full(len(spectrum), np.inf), spectrum.outside / np.sqrt(max(spectrum.count, 1))
    spectrum = spectrum.pooled()
    lam, _, variance = _signal_and_noise(spectrum)
    return lam * spectrum.unit, spectrum.scale * np.sqrt(variance)


def risk(misfit: Array | float, freedom: Array | float, lam: Array | float) -> Array:
    """Return what `auto` minimises, given the squared residual in units of σ²."""
    return np.asarray(misfit + PRICE_OF_FREEDOM * freedom + PRICE_OF_GAIN * np.log1p(1 / lam))


def auto(spectrum: Spectrum) -> tuple[Array, Array]:
    """Minimise the risk with the likeliest noise variance, but never go below the likeliest μ."""
    least, edge, variance = _signal_and_noise(spectrum)

    def criterion(lam: Array) -> Array:
        # Leaving out the constant floor keeps the digits that locate the minimum.
        damping = spectrum.damping(lam)
        misfit = spectrum.weigh(damping**2) / variance[:, None]
        return risk(misfit, spectrum.modes - spectrum.tally(damping), lam)

    return np.maximum(_minimise(criterion, spectrum.grid)[0], least), edge


def gcv(spectrum: Spectrum) -> tuple[Array, Array]:
    """Minimise the residual per remaining degree of freedom (Golub, Heath and Wahba, 1979)."""

    def criterion(lam: Array) -> Array:
        damping = spectrum.damping(lam)
        remaining = spectrum.count - spectrum.modes + spectrum.tally(damping)
        return np.log(spectrum.noisy_power(damping**2) / remaining**2)

    return _minimise(criterion, spectrum.grid)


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
    lam = _polish(lambda lam: -curvature(spectrum, lam), grid, index)
    return lam, none | blunt


def quasi_optimality(spectrum: Spectrum) -> tuple[Array, Array]:
    """Find where the solution changes least with ln μ, in the penalty's norm."""

    def criterion(lam: Array) -> Array:
        change = spectrum.damping(lam) ** 2 / lam[..., None]
        return np.log(spectrum.weigh(change**2 * spectrum.squares) + 1e-300)

    grid = _within_spectrum(spectrum)
    index, none = _best_dip(criterion(grid))
    return _polish(criterion, grid, index), none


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
    for k in cuts:
        lam = match_misfit(spectrum, spectrum.truncated_misfits[:, k : k + 1])
        usable = np.isfinite(lam)
        kept = 1 - spectrum.damping(np.where(usable, lam, 1))
        gap = spectrum.weigh((kept - (np.arange(modes) < k)) ** 2 / spectrum.squares)
        lams.append(lam[:, 0])
        gaps.append(np.where(usable, gap, np.inf)[:, 0])
    best = np.argmin(gaps, axis=0)
    lam = np.array(lams)[best, np.arange(len(best))]
    return lam, ~np.isfinite(lam) | (best == len(cuts) - 1)


Search = Callable[[Spectrum], tuple[Array, Array]]
# The first kind has a model of the noise. The second looks only at the solutions, and cannot tell
# that μ = ∞ is right.
STATISTICAL: dict[str, Search] = {"auto": auto, "gcv": gcv, "reml": reml}
GEOMETRIC: dict[str, Search] = {
    "lcurve": lcurve,
    "quasi-optimality": quasi_optimality,
    "cose": cose,
}
