"""The level σ of white noise, estimated from the data's coefficients by maximum likelihood.

The model is that the coefficients βᵢ (see `spectrum`) are independent and normal, with

    Var βᵢ = σ² (1 + (γᵢ²/μ)ᵖ),

and that the rest of the data is pure noise. The first term is noise and the second is signal; they
are equal where γᵢ² = μ. With p = 1 this says that Lx is white noise, and its fit is restricted
maximum likelihood, REML (Wahba, Ann. Statist. 13, 1985). With p = 2 the signal falls faster, which
keeps noise from being taken for signal where x is much smoother than the penalty asks.

With dᵢ = 1/(1 + (γᵢ²/μ)ᵖ) and m numbers, the likeliest variance is σ² = (ρ² + Σ dᵢ|βᵢ|²)/m, and

    −2 ln(likelihood) = m ln σ² − Σ ln dᵢ + a constant,

which leaves a search over μ. `noise_level` turns the estimate into the σ that the rest of the
library works with.
"""

from __future__ import annotations

import math
from itertools import repeat
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._arrays import Array
from .minimum import minimise
from .tolerances import SOLVER_ERROR

if TYPE_CHECKING:
    from .spectrum import Spectrum

# Akaike's criterion: p = 2 must lower −2 ln(likelihood) by this much, as for one more parameter.
AIC_PENALTY = 2.0
# A change point must lower −2 ln(likelihood) by this much. That is far beyond chance.
CHANGE_POINT_GAIN = 40.0
# The stretch of modes that shows the noise is at least this share of them all,
TAIL_SHARE = 0.2
# and at least this many, which give σ to about a fifth. Fewer cannot show an outlier either.
MIN_NOISE_SAMPLES = 12
# A wave leaks into the modes after its own, down to this share of γ² (test_signal_and_noise).
LEAKAGE = 1e-3
# The last modes can be pure noise if their power is below this share of the mean (the same tests).
QUIET_POWER = 0.02
# With fewer residual degrees of freedom than this, σ is not known to within a factor of four.
MIN_RESIDUAL_DOF = 2.5
# Correct constraints raise the least χ² above that without them by less than this, plus 3√modes.
CHANCE_MISFIT = 12.0


class NoiseEstimate(NamedTuple):
    """Each field has an entry for each curve."""

    mu: Array  # the γ² at which signal and noise are equal
    sigma: Array
    doubtful: Array  # the data show no noise
    smooth: Array  # the noise fills only the first modes, and `sigma` is its level there

    def replaced(self, curves: Array, other: NoiseEstimate) -> NoiseEstimate:
        """Return this estimate, with the other one for the curves in the mask."""
        return NoiseEstimate(*map(np.where, repeat(curves), other, self))


class Likelihood(NamedTuple):
    """The best fit for one exponent p, in the rules' units."""

    lam: Array
    at_end: Array  # of the range of λ
    variance: Array
    deviance: Array  # −2 ln(likelihood)
    exponent: Array


def maximum_likelihood(spectrum: Spectrum, exponent: int) -> Likelihood:
    m = spectrum.penalized_count

    def profile(lam: Array) -> tuple[Array, Array]:
        d = 1 / (1 + (spectrum.gamma2 / lam[..., None]) ** exponent)
        power = spectrum.noisy_power(d)
        return power, np.log(power) - spectrum.sum_modes(np.log(d)) / m

    lam, at_end = minimise(lambda lam: profile(lam)[1], spectrum.grid)
    power, deviance = (column[:, 0] for column in profile(lam[:, None]))
    return Likelihood(lam, at_end, power / m, deviance * m, np.full(len(lam), exponent))


def best_likelihood(spectrum: Spectrum) -> Likelihood:
    """Return the better of the fits with p = 1 and p = 2, for each curve."""
    reml, steep = maximum_likelihood(spectrum, 1), maximum_likelihood(spectrum, 2)
    better = steep.deviance < reml.deviance - AIC_PENALTY
    return Likelihood(*(np.where(better, *pair) for pair in zip(steep, reml, strict=True)))


def _change_point(spectrum: Spectrum, d: Array) -> tuple[Array, Array]:
    """Return the last mode before the variance of √d·β drops, and the variance after it.

    A fast wave follows no power law, so the likelihood takes it for loud noise. Unlike noise, it
    ends. This is the likelihood-ratio test for one change of variance in a normal sequence. The
    variance is infinite where it finds none.
    """
    m, curves = spectrum.penalized_count, np.arange(len(spectrum))
    multiplicity = spectrum.multiplicity
    before = np.cumsum(np.ones(spectrum.modes) if multiplicity is None else multiplicity)
    after, power = m - before, spectrum.power * d
    head = np.cumsum(power, axis=1) + 1e-300
    outside = spectrum.noisy_power(0 * power[:1])  # ρ²
    tail = np.cumsum(power[:, ::-1], axis=1)[:, ::-1] - power + outside
    loud, quiet = head / before, np.abs(tail) / np.maximum(after, 1) + 1e-300
    gain = m * np.log((head + tail)[:, :1] / m) - before * np.log(loud) - after * np.log(quiet)
    gain *= (loud > quiet) & (after >= max(TAIL_SHARE * m, MIN_NOISE_SAMPLES))
    last = gain.argmax(axis=1)
    variance = spectrum.truncated_misfits[curves, last + 1] / np.maximum(after[last], 1)
    variance = np.maximum(variance, quiet[curves, last])
    return last, np.where(gain[curves, last] > CHANGE_POINT_GAIN, variance, np.inf)


def _tail_variance(spectrum: Spectrum) -> Array:
    """Return the mean power of the last modes if it is far below that of all, and otherwise 0."""
    count = int(TAIL_SHARE * spectrum.modes)
    if count < MIN_NOISE_SAMPLES or spectrum.multiplicity is not None:
        return np.zeros(len(spectrum))
    variance = spectrum.power[:, -count:].mean(axis=1)
    return np.where(variance < QUIET_POWER * spectrum.power.mean(axis=1), variance, 0)


def estimate_noise(spectrum: Spectrum) -> NoiseEstimate:
    m, no = spectrum.penalized_count, np.zeros(len(spectrum), bool)
    if not spectrum.modes:
        sigma = spectrum.outside_norm / np.sqrt(max(m, 1))
        return NoiseEstimate(np.full(len(spectrum), np.inf), sigma, no, no)
    lam, at_end, variance, _, exponent = best_likelihood(spectrum)
    d = 1 / (1 + (spectrum.gamma2 / lam[:, None]) ** exponent[:, None])
    last, after_drop = _change_point(spectrum, d)
    drops = after_drop < variance / 2
    lam = np.where(drops, np.minimum(lam, LEAKAGE * spectrum.gamma2[last]), lam)
    # A fast wave may also pass for a signal so rough that it leaves no mode to the noise.
    residual_dof, tail = spectrum.sum_modes(d) + m - spectrum.modes, _tail_variance(spectrum)
    hidden = (residual_dof < TAIL_SHARE / 2 * m) & (tail > 0) & ~drops
    sigma = spectrum.scale * np.sqrt(np.select([drops, hidden], [after_drop, tail], variance))
    return NoiseEstimate(lam * spectrum.mu_scale, sigma, at_end & ~hidden, no)


def with_error_bars(spectrum: Spectrum, white: NoiseEstimate, noise_norm: float) -> NoiseEstimate:
    """Take the noise from the error bars, for the curves that are too few to show their own.

    Bars that are as large as the data are only weights, and are not taken.
    """
    few = spectrum.count - spectrum.dof(spectrum.filter(white.mu)) < MIN_RESIDUAL_DOF
    few |= white.doubtful & (spectrum.count < 2 * MIN_NOISE_SAMPLES)
    few &= spectrum.data_norm > 2 * noise_norm
    if not few.any():
        return white
    sigma = np.full(len(spectrum), noise_norm / math.sqrt(spectrum.count))
    return white.replaced(few, spectrum.noise_at_level(sigma)._replace(doubtful=~few))


def least_sigma(spectrum: Spectrum) -> Array:
    """Return the σ of the solver's own error, below which data count as exact."""
    return SOLVER_ERROR * spectrum.data_norm / math.sqrt(max(spectrum.count, 1))


def noise_level(
    spectrum: Spectrum,
    curves: Array | int,
    least_residual: Array | float,
    stated: float | None = None,
) -> Any:
    """Return the σ in which to measure the residuals of fits that are not filters.

    It is the `stated` one, or else the estimate. But if even the best x within the constraints
    leaves a `least_residual` far above the noise, the model is wrong, and that misfit sets σ.
    Otherwise μ would fall towards zero in pursuit of it.
    """
    estimate, modes = spectrum.noise.sigma[curves], spectrum.modes
    excess = least_residual**2 - spectrum.outside_norm[curves] ** 2 - modes * estimate**2
    misfit = np.sqrt(np.maximum(excess, 0) / (CHANCE_MISFIT + 3 * math.sqrt(modes)))
    sigma = np.maximum(np.maximum(stated or estimate, misfit), least_sigma(spectrum)[curves])
    return sigma + (sigma == 0)
