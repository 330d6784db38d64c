"""The pulse with which a fluorescence decay is convolved, from a measured response or a dye."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

import contreg as cr

from .analysis import Quantities
from .conventional import BEYOND_CHANCE
from .measurement import FEWEST_SAMPLES, Measurement

# Below this share of its top, a response counts as afterpulses.
AFTERPULSE_LEVEL = 3e-4
# The noise of a dye's decay is judged from so many new draws of its counts.
RESAMPLES = 8


def pulse_of(response: cr.Samples) -> tuple[cr.Samples, float, float]:
    """Return the response less its dark counts, its width at half height, and those counts."""
    s, counts = response.s, response.values
    first, last = np.flatnonzero(counts)[[0, -1]]
    width = float(np.sum(counts > counts.max() / 2) * np.median(np.diff(s)))
    # Between the first count and the top, the pulse begins where the counts leave their floor.
    top = int(counts.argmax())
    floor = np.quantile(scipy.ndimage.median_filter(counts[first : last + 1], 9), 0.25)
    quiet = np.flatnonzero(counts[first:top] <= floor)
    rise = first + int(quiet[-1]) if len(quiet) else first
    dark = _floor(counts[first:rise], counts[last - (last - top) // 4 : last])
    kept = slice(max(rise, first - 1), last + 2)
    pulse = cr.Samples(s[kept], _narrowed(counts[kept] - dark, 1 / 6))
    return pulse, width, dark if dark > 1e-7 * counts.max() else 0.0


def _floor(before: Any, late: Any) -> float:
    """Return the level before the pulse. If the late channels agree with it, they sharpen it."""
    if len(before) < FEWEST_SAMPLES:  # the late ones may hold afterpulses, but are all there is
        return max(float(np.median(late)), 0.0) if len(late) else 0.0
    error = np.std(np.r_[before, late]) / np.sqrt(len(before))
    agree = len(late) and abs(late.mean() - before.mean()) < BEYOND_CHANCE * error
    return max(float(np.mean(np.r_[before, late] if agree else before)), 0.0)


def _narrowed(heights: Any, variance: float) -> Any:
    """Take this variance, in squared channels, off a pulse. Straight lines between samples add 1/6.

    Too wide a response would be made up for by a false fast lifetime.
    """
    return heights - variance / 2 * scipy.ndimage.laplace(heights, mode="nearest")


def without_afterpulses(pulse: cr.Samples, dark: float) -> cr.Samples:
    level = AFTERPULSE_LEVEL * pulse.values.max() + 1.5 * np.sqrt(dark)
    return pulse.window(None, pulse.s[scipy.ndimage.uniform_filter1d(pulse.values, 15) > level][-1])


def undone_decay(m: Measurement, dye: cr.Samples, lifetime: float) -> tuple[cr.Samples, float]:
    """Return the response r under which a dye decays as d, and its width: r = d + τ·d′.

    This is the delta-function convolution method (Zuker, Szabo, Bramall, Krajcarski and Selinger,
    Rev. Sci. Instrum. 56, 14, 1985). Convolving with r undoes most of the noise that d′ adds.
    """
    if not 0 < lifetime < np.ptp(dye.s):
        raise m.fault("needs a reference_lifetime= in ns, which is shorter than the window")
    m.choose("reference_lifetime", None, "in ns;", lifetime)
    steps, means = np.diff(dye.s), (dye.values[1:] + dye.values[:-1]) / 2
    heights = means + lifetime * np.diff(dye.values) / steps  # the means of r over the steps
    pulse = cr.Samples(dye.s[1:] - steps / 2, _narrowed(heights, 1 / 12))
    width = float(np.sum(steps[pulse.values > pulse.values.max() / 2]))
    # Once r has fallen to its noise, the rest is only the noise of the dye's own slow decay.
    smooth = scipy.ndimage.uniform_filter1d(pulse.values, 1 + 2 * round(width / steps.mean()))
    top = int(smooth.argmax())
    end = top + int(np.append(smooth[top:] <= 0, True).argmax())
    return pulse[: end + 1], width


def with_noise_of_dye(
    m: Measurement, found: Quantities, dye: cr.Samples, means_under: Callable[[cr.Samples], Any]
) -> Quantities:
    """Widen the errors of the two means by their scatter under new counts of the dye.

    This is a parametric bootstrap. The derivative makes a dye's noise matter, unlike a pulse's.
    """
    if (dye.values % 1).any() or dye.values.min() < 0:
        m.notes.append("the response is not in counts, so the errors leave out its noise")
        return {}
    counts = np.random.default_rng(0).poisson(dye.values, (RESAMPLES, len(dye)))
    scatters = np.std([means_under(cr.Samples(dye.s, one)) for one in counts], axis=0, ddof=1)
    widened: Quantities = {}
    for name, scatter in zip(("amplitude_mean", "intensity_mean"), scatters, strict=True):
        own, unit = found[name]
        widened[name] = cr.Estimate(own.value, np.hypot(own.error, scatter)), unit
    return widened
