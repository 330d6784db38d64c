"""The rules for μ, written once on the generalized singular values, for many curves at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from .._arrays import EPS, Array, non_negative, one_of, positive, whole_number
from ..errors import UnreachableNoiseError
from .spectrum import DATA_ROUNDING, MANY_MODES, Spectrum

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

# Where μ = ∞ cannot be solved for directly, this multiple of γ₁² stands in for it.
STIFFEST = 1e8

Criterion = Callable[[Array], Array]


@dataclass(frozen=True)
class Request:
    """How the user asked for the amount of regularization to be chosen."""

    rule: str | None
    mu: float | None = None
    noise: float | None = None
    eta: float = 1.01
    truncated: bool = False
    terms: int | None = None
    expected_noise: float | None = None  # from error bars, where the noise's norm is not known

    @property
    def estimates(self) -> bool:
        """Whether the rule reads the noise off the data."""
        return self.rule is not None and (self.rule != "discrepancy" or self.noise is None)


@dataclass(frozen=True)
class Choice:
    """What was chosen, with one entry per curve."""

    mu: Array | None
    terms: Array | None
    doubtful: Array  # the rule had no proper answer
    doubt: str = ""

    @property
    def first_mu(self) -> float | None:
        return None if self.mu is None else float(self.mu[0])

    @property
    def first_terms(self) -> int | None:
        return None if self.terms is None else int(self.terms[0])

    @property
    def reached(self) -> bool:
        """Whether the first curve's noise could be reached."""
        return self.first_terms != -1 and not np.isnan(self.first_mu or 0)

    def require_reached(self, asked: Request, spectrum: Spectrum) -> None:
        if not self.reached:
            raise unreachable(asked.eta * (asked.noise or 0), spectrum.outside[0], spectrum.total[0])


def request(
    noise: float | None,
    mu: float | None,
    rule: str | None,
    eta: float = 1.01,
    method: str = "tikhonov",
    terms: int | None = None,
    expected_noise: float | None = None,
) -> Request:
    """Check the options that choose μ, and fill in the default rule."""
    truncated = one_of(method, "method", ("tikhonov", "truncated")) == "truncated"
    noise = None if noise is None else non_negative(noise, "noise")
    if mu is not None:
        mu = non_negative(mu, "mu", infinite=True)
        if truncated:
            raise ValueError('method="truncated" has no mu; give terms=, or let a rule pick them')
    if terms is not None:
        terms = whole_number(terms, "terms")
        if not truncated:
            raise ValueError('terms= belongs to method="truncated"; add that, or give mu=')
    if mu is not None or terms is not None:
        if rule is not None:
            fixed = "terms" if truncated else "mu"
            raise ValueError(f"both {fixed} and rule were given; the rule picks {fixed}, so drop one")
    elif rule is None:
        rule = "auto" if noise is None else "discrepancy"
    elif one_of(rule, "rule", RULES) == "discrepancy" and noise is None and not expected_noise:
        raise ValueError(
            'rule="discrepancy" needs noise=, or samples with sigma; without them use rule="auto"'
        )
    return Request(rule, mu, noise, positive(eta, "eta"), truncated, terms, expected_noise)


def choose(spectrum: Spectrum, asked: Request, white: Spectrum | None = None) -> Choice:
    """Return μ, or the number of terms, for each curve.

    The statistical rules assume white noise. Where only a part of the data has it, `white` is that
    part's spectrum. Curves whose noise cannot be reached get NaN for μ, or −1 terms.
    """
    sure = np.zeros(len(spectrum), bool)
    if asked.mu is not None:
        return Choice(np.full(len(spectrum), asked.mu), None, sure)
    if asked.terms is not None:
        return Choice(None, np.full(len(spectrum), min(asked.terms, len(spectrum.gamma))), sure)
    white = spectrum if white is None else white
    if asked.rule == "discrepancy":
        return _by_discrepancy(spectrum, white, asked)
    assert asked.rule is not None
    if not len(white.gamma) or not len(spectrum.gamma):
        mu, doubtful = np.full(len(spectrum), np.inf), sure
    else:
        white = white.pooled()
        lam, doubtful = _SEARCHES[asked.rule](white)
        mu = lam * white.unit
    fault = "found no corner" if asked.rule == "lcurve" else "found no minimum inside its range"
    doubt = (
        f"rule={asked.rule!r} {fault}, so the amount of regularization is a guess. The data may "
        "be exact, or too few to show their noise; give noise= or mu=, or try another rule"
    )
    if asked.truncated:
        return Choice(None, _terms_above(spectrum, mu), doubtful, doubt)
    return Choice(mu, None, doubtful, doubt)


def _terms_above(spectrum: Spectrum, mu: Array) -> Array:
    """Return how many modes Tikhonov's filter keeps at least half of."""
    return np.searchsorted(-(spectrum.gamma**2), -mu, side="right")


def _by_discrepancy(spectrum: Spectrum, white: Spectrum, asked: Request) -> Choice:
    noise = asked.noise if asked.noise is not None else asked.expected_noise
    assert noise is not None
    target = asked.eta * noise
    if asked.truncated:
        met = spectrum.truncated_misfits <= (target / spectrum.scale[:, None]) ** 2 + EPS**2
        found = np.where(met[:, -1], met.argmax(axis=1), -1)
    else:
        found = discrepancy(spectrum, target)
    doubtful = np.zeros(len(spectrum), bool)
    if asked.noise is None:
        # The noise exceeds its expected norm half of the time, and then μ would collapse.
        guard = choose(spectrum, replace(asked, rule="auto"), white)
        if guard.terms is not None:
            found = np.where(found < 0, guard.terms, np.minimum(found, guard.terms))
        elif guard.mu is not None:
            found = np.fmax(found, guard.mu)
        doubtful = spectrum.outside > target * (1 + 4 / np.sqrt(max(spectrum.count, 1)))
    doubt = "no solution fits within the error bars, so rule='auto' chose; check sigma and the model"
    if asked.truncated:
        return Choice(None, found, doubtful, doubt)
    return Choice(found, None, doubtful, doubt)


def discrepancy(spectrum: Spectrum, target: float) -> Array:
    """Return the μ at which the residual's norm is `target`; NaN where it is always larger."""
    goal = np.maximum(target / spectrum.scale, DATA_ROUNDING) ** 2
    return _match_misfit(spectrum, goal[:, None])[:, 0] * spectrum.unit


def _match_misfit(spectrum: Spectrum, goal: Array) -> Array:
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
    for _ in range(100):
        damping = 1 / (1 + nu[..., None] * spectrum.squares)
        squared = damping * damping
        value = spectrum.weigh(squared)
        slope = spectrum.weigh(squared * damping * spectrum.squares)
        step = np.where(open_, value * (np.sqrt(value / excess) - 1) / (slope + 1e-300), 0)
        nu = nu + step
        if (step <= 1e-7 * nu).all():
            break
    return np.where(open_, 1 / np.maximum(nu, 1e-300), answer)


def match_residual(
    residual: Callable[[float], float], target: float, start: float, spectrum: Spectrum, rtol: float
) -> float:
    """Apply the discrepancy principle where each residual takes a solve of its own.

    `spectrum` belongs to a similar linear problem and bounds the search, which begins at `start`.
    """
    top, bottom = 1e6 * spectrum.unit, 1e-26 * spectrum.unit
    mu = float(np.clip(np.nan_to_num(start, nan=1e-10 * spectrum.unit), bottom, top))
    here = residual(mu)
    factor = 0.1 if here > target else 10.0
    while bottom <= mu * factor <= top:
        there = residual(mu * factor)
        if (there > target) != (here > target):
            root = scipy.optimize.brentq(
                lambda log_mu: residual(np.exp(log_mu)) - target,
                *sorted(np.log([mu, mu * factor])),
                xtol=rtol,
            )
            return float(np.exp(root))
        mu, here = mu * factor, there
    if here > target:
        raise unreachable(target, here, float(spectrum.total[0]))
    return np.inf


def unreachable(target: float, least: float, total: float) -> UnreachableNoiseError:
    return UnreachableNoiseError(
        f"the noise is below any reachable residual: eta·noise is {target:.4g}, and the smallest "
        f"residual is {least:.4g}. noise is the absolute norm, so multiply a relative level by the "
        f"data's norm ({total:.4g}), or a standard deviation by √m for m samples. Give a noise "
        'above that residual, or leave it out to let rule="auto" estimate it'
    )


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
    return 1 + np.where(dips, values[:, 1:-1], np.inf).argmin(axis=1), ~dips.any(axis=1)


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
    for steepness in (2, 4):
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


def _or_fallback(spectrum: Spectrum, lam: Array, failed: Array) -> tuple[Array, Array]:
    """Complete a rule that cannot itself see that μ = ∞ is right, or that found nothing."""
    fallback, _ = auto(spectrum)
    infinite = np.isinf(fallback)
    return np.where(failed | infinite, fallback, lam), failed & ~infinite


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
    return _or_fallback(spectrum, lam, none | blunt)


def quasi_optimality(spectrum: Spectrum) -> tuple[Array, Array]:
    """Find where the solution changes least with ln μ, in the penalty's norm."""

    def criterion(lam: Array) -> Array:
        change = spectrum.damping(lam) ** 2 / lam[..., None]
        return np.log(spectrum.weigh(change**2 * spectrum.squares) + 1e-300)

    grid = _within_spectrum(spectrum)
    index, none = _best_dip(criterion(grid))
    return _or_fallback(spectrum, _polish(criterion, grid, index), none)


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
        lam = _match_misfit(spectrum, spectrum.truncated_misfits[:, k : k + 1])
        usable = np.isfinite(lam)
        kept = 1 - spectrum.damping(np.where(usable, lam, 1))
        gap = spectrum.weigh((kept - (np.arange(modes) < k)) ** 2 / spectrum.squares)
        lams.append(lam[:, 0])
        gaps.append(np.where(usable, gap, np.inf)[:, 0])
    best = np.argmin(gaps, axis=0)
    lam = np.array(lams)[best, np.arange(len(best))]
    return _or_fallback(spectrum, lam, ~np.isfinite(lam) | (best == len(cuts) - 1))


_SEARCHES: dict[str, Callable[[Spectrum], tuple[Array, Array]]] = {
    "auto": auto,
    "gcv": gcv,
    "lcurve": lcurve,
    "reml": reml,
    "quasi-optimality": quasi_optimality,
    "cose": cose,
}
RULES = ("discrepancy", *_SEARCHES)
