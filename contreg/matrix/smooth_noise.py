"""Noise that is smooth along s, as after filtering or rounding, found in the data's coefficients.

Such noise fills the first k modes evenly, and then fades. A rule for white noise takes the floor
beyond k for the noise, and fits all the rest. The residuals then look white, so no test of them can
show the fault. But the coefficients βᵢ form a *shelf*: they stay level while γᵢ falls, which breaks
the discrete Picard condition (Hansen, BIT 30, 1990).

No plausible x does that. The roughest is a sum of sharp lines, which has as much of each mode vᵢ as
of any other, in L². So on each stretch of modes, a likelihood-ratio test compares

    a shelf,  Var βᵢ = b,    with    sharp lines,  Var βᵢ = a·(γᵢ/‖vᵢ‖)² + σ².

If there is a shelf, and x depends much on it, √b takes the place of σ for all that follows.

The constants were set on other seeds than those of the benchmark `smooth_noise`.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Array, norm
from .problem import Data, Design
from .risk import least_risk_of_filter
from .spectrum import Spectrum
from .white_noise import NoiseEstimate

# The first stretch ends at this mode, and each next one this many times further on.
FIRST_END, END_RATIO = 8, 2 ** (1 / 3)
# A stretch starts at this share of its end. Shorter ones miss the shelf of rounded readings.
START_SHARE = 0.3
# A shelf is this many times as high as σ, and its noise is at most this share of the data.
MIN_HEIGHT, MAX_NOISE = 2.0, 0.2
# A wave in x breaks the Picard condition too, but in few modes. A shelf has at least this many,
# counted by the participation ratio (Σ|β|²)²/Σ|β|⁴.
MIN_MODES = 4.0
# It must lower −2 ln(likelihood) by this much. With 6, one dipolar trace in 50 has a false shelf.
MIN_GAIN = 8.0
# It matters if it changes x by this share of what x then is.
NOTABLE_CHANGE = 0.3
# Evenly spaced lines can form a shelf too. But resolving lines keeps ∫|x|, and fitting noise raises
# it, by at least this many times the noise's share of the data (the photoelectrons in the tests).
MIN_AMPLIFICATION = 10.0
# The values of a that are tried, relative to the one that gives the stretch its power.
LINE_SIZES = np.logspace(-0.5, 8, 35)


def with_smooth_noise(
    design: Design, data: Data, values_of: Callable[[Array], Array], spectrum: Spectrum
) -> NoiseEstimate:
    """Estimate white noise, or that of the shelf for each curve that has one.

    `values_of` turns columns of unknowns into the values of x at even points.
    """

    def mode_norms(count: int) -> Array:
        return norm(values_of(design.factors.right[:, :count]), axis=0)

    def solutions(noise: NoiseEstimate) -> Array:
        f = spectrum.filter(least_risk_of_filter(spectrum, noise) * spectrum.mu_scale)
        weights, modes = design.expansion(f * spectrum.beta / spectrum.gamma, data)
        return values_of(modes @ weights.T)

    white = spectrum.white_noise()
    level, share = _highest_shelf(spectrum, white, mode_norms)
    if not level.any():
        return white
    shelf = spectrum.noise_at_level(np.maximum(level, white.sigma))
    usual, safe = solutions(white), solutions(shelf)
    matters = norm(usual - safe, axis=0) > NOTABLE_CHANGE * norm(safe, axis=0)
    growth = np.abs(usual).sum(axis=0) / (np.abs(safe).sum(axis=0) + 1e-300) - 1
    matters &= growth > MIN_AMPLIFICATION * share
    smooth = (level > 0) & matters
    return white.replaced(smooth, shelf._replace(smooth=smooth))


def _highest_shelf(
    spectrum: Spectrum, white: NoiseEstimate, mode_norms: Callable[[int], Array]
) -> tuple[Array, Array]:
    """Return √b for each curve, or 0 if it has no shelf, and that noise as a share of the data."""
    floor = (white.sigma / spectrum.scale) ** 2
    level, share = np.zeros((2, len(spectrum)))
    fitted = np.count_nonzero(spectrum.gamma**2 > white.mu.min(initial=np.inf))
    last = min(spectrum.modes, fitted / START_SHARE)
    end = float(FIRST_END)
    while end <= last:
        start, stop = int(START_SHARE * end), int(end)
        power = spectrum.power[:, start:stop]
        b = power.mean(axis=1)
        possible = (b > np.maximum(MIN_HEIGHT**2 * floor, level)) & (stop * b < MAX_NOISE**2)
        possible &= power.sum(axis=1) ** 2 > MIN_MODES * (power**2).sum(axis=1)
        if possible.any():
            lines = (spectrum.gamma[start:stop] / mode_norms(stop)[start:]) ** 2
            gains = _gain(power[possible], lines / lines.sum(), floor[possible])
            possible[possible] = gains > MIN_GAIN
        level[possible], share[possible] = b[possible], np.sqrt(stop * b[possible])
        end *= END_RATIO
    return spectrum.scale * np.sqrt(level), share


def _gain(power: Array, lines: Array, floor: Array) -> Array:
    """Return by how much a shelf lowers −2 ln(likelihood), against the best fit of sharp lines."""
    of_shelf = power.shape[1] * (1 + np.log(power.mean(axis=1)))
    sizes = LINE_SIZES[:, None] * power.sum(axis=1)
    variance = sizes[..., None] * lines + floor[:, None] + 1e-300
    return (power / variance + np.log(variance)).sum(axis=2).min(axis=0) - of_shelf
