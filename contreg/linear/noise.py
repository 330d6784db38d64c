"""Telling noise from signal in a spectrum, by maximum likelihood."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._arrays import Array
from .minimum import minimise

if TYPE_CHECKING:
    from .spectrum import Spectrum

# A steeper signal must gain this much in 2 ln(likelihood), as one more parameter must under AIC.
CLEARLY_LIKELIER = 2.0
# A drop in the noise's level along the modes must gain this much, which white noise never does.
CERTAINLY_LIKELIER = 40.0
# Past such a drop lie at least this share of the data, and this many numbers, to show the noise.
QUIET_SHARE, FEWEST_QUIET = 0.2, 10
# Signal may reach to this share of the γ² at the drop, since a wave leaks into later modes.
LEAKAGE = 1e-3
# The last modes can be noise if their variance is below this share of the mean.
FAR_BELOW = 0.02


class NoiseModel(NamedTuple):
    """For each curve, the μ at which signal and noise are equal, and the noise in each mode."""

    mu: Array
    deviation: Array
    doubtful: Array  # the data show no noise
    wavy: Array  # the signal fits no smooth model, so the last modes had to show the noise


def likeliest(spectrum: Spectrum, steepness: int) -> tuple[Array, ...]:
    """Fit a signal variance of σ²(γ²/λ)^steepness.

    Return λ, whether it is at the edge of its range, σ², −2 ln(likelihood) and the steepness.
    """

    def fit(lam: Array) -> tuple[Array, Array]:
        damping = 1 / (1 + (spectrum.squares / lam[..., None]) ** steepness)
        power = spectrum.noisy_power(damping)
        return power, np.log(power) - spectrum.tally(np.log(damping)) / spectrum.count

    lam, edge = minimise(lambda lam: fit(lam)[1], spectrum.grid)
    power, misfit = (column[:, 0] for column in fit(lam[:, None]))
    return lam, edge, power / spectrum.count, misfit * spectrum.count, np.full(len(lam), steepness)


def best_model(spectrum: Spectrum) -> tuple[Array, ...]:
    """Try steeper signals too: REML alone takes noise for signal when x is very smooth."""
    best = likeliest(spectrum, 1)
    for steepness in (2, 3):
        # The steepest is only for a kernel so mild that the others take nearly all for signal.
        doubtful = spectrum.tally(spectrum.squares > best[0][:, None]) > spectrum.count / 2
        if steepness == 2 or doubtful.any():
            other = likeliest(spectrum, steepness)
            better = (other[3] < best[3] - CLEARLY_LIKELIER) & (doubtful | (steepness == 2))
            best = tuple(np.where(better, new, old) for new, old in zip(other, best, strict=True))
    return best


def _quiet_tail(spectrum: Spectrum, damping: Array) -> tuple[Array, Array]:
    """Return the last mode before the level of the noise drops, and the variance after it.

    A fast wave fits no smooth signal, so the likelihood takes it for loud noise. Unlike noise, it
    ends. The variance is infinite where there is no such drop.
    """
    count, curves = spectrum.count, np.arange(len(spectrum))
    before = np.cumsum(np.ones(spectrum.modes) if spectrum.repeats is None else spectrum.repeats)
    after = count - before
    shares = spectrum.power * damping
    head = np.cumsum(shares, axis=1) + 1e-300
    tail = (
        np.cumsum(shares[:, ::-1], axis=1)[:, ::-1] - shares + spectrum.noisy_power(0 * shares[:1])
    )
    loud, quiet = head / before, np.abs(tail) / np.maximum(after, 1) + 1e-300
    gain = count * np.log((head + tail)[:, :1] / count)
    gain = gain - before * np.log(loud) - after * np.log(quiet)
    gain *= (loud > quiet) & (after >= max(QUIET_SHARE * count, FEWEST_QUIET))
    last = gain.argmax(axis=1)
    variance = spectrum.truncated_misfits[curves, last + 1] / np.maximum(after[last], 1)
    variance = np.maximum(variance, quiet[curves, last])
    return last, np.where(gain[curves, last] > CERTAINLY_LIKELIER, variance, np.inf)


def _quiet_end(spectrum: Spectrum) -> Array:
    """Return the variance of the last modes, if they are far below the rest; else 0."""
    count = int(QUIET_SHARE * spectrum.modes)
    if count < FEWEST_QUIET or spectrum.repeats is not None:
        return np.zeros(len(spectrum))
    last = spectrum.power[:, -count:].mean(axis=1)
    return np.where(last < FAR_BELOW * spectrum.power.mean(axis=1), last, 0)


def fit_noise_model(spectrum: Spectrum) -> NoiseModel:
    if not spectrum.modes:
        deviation = spectrum.outside / np.sqrt(max(spectrum.count, 1))
        no = np.zeros(len(spectrum), bool)
        return NoiseModel(np.full(len(spectrum), np.inf), deviation, no, no)
    lam, edge, variance, _, steepness = best_model(spectrum)
    damping = 1 / (1 + (spectrum.squares / lam[:, None]) ** steepness[:, None])
    last, quiet = _quiet_tail(spectrum, damping)
    drops = quiet < variance / 2
    lam = np.where(drops, np.minimum(lam, LEAKAGE * spectrum.squares[last]), lam)
    # A fast wave may also pass for a signal so rough that there is no noise at all.
    spare, end = spectrum.tally(damping) + spectrum.count - spectrum.modes, _quiet_end(spectrum)
    hidden = (spare < QUIET_SHARE / 2 * spectrum.count) & (end > 0) & ~drops
    deviation = spectrum.scale * np.sqrt(np.select([drops, hidden], [quiet, end], variance))
    return NoiseModel(lam * spectrum.unit, deviation, edge & ~hidden, drops | hidden)
