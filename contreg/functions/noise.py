"""Measuring the noise in a function's own values, such as that of float32 arithmetic."""

import numpy as np

from .._arrays import EPS, Array
from .piecewise import staggered
from .sampling import Sampler

# Noise up to this level is the function's own accuracy; more is worth a warning.
TOLERABLE_NOISE = 1e-5
# Noise is measured over this share of the interval: far below any feature that we resolve, and
# far above the steps of float32 values.
WINDOW = 7.3e-5
# Enough windows that a few singularities do not move their median.
PLACES = 16


def level(sample: Sampler, ends: Array, scale: float, suspects: Array) -> float:
    """Return the noise's standard deviation, or zero if it is only rounding error.

    It is measured at even places and at the `suspects`. A large value at only a few of them is a
    singularity, and not noise.
    """
    width = ends[1] - ends[0]
    centres = np.append(staggered(ends, PLACES, 0.5065), suspects)
    levels = _local_levels(sample, centres, width)
    everywhere = _median(levels[:PLACES]) > TOLERABLE_NOISE * scale
    found = levels[everywhere | (levels <= TOLERABLE_NOISE * scale)].max(initial=0)
    return float(found) if found > 2 * EPS * scale else 0.0


def _median(values: Array) -> Array:
    return np.sort(values, axis=0)[len(values) // 2]


def _local_levels(sample: Sampler, centres: Array, width: float) -> Array:
    """Differences of white noise keep their size, once normalised, as their order grows.

    Those of a signal fall (Moré and Wild, "Estimating computational noise", 2011). Medians ignore
    a jump.
    """
    u = centres + WINDOW * width * np.linspace(-0.5, 0.5, 33)[:, None]
    values = sample(u)
    values = np.where(np.isfinite(values), values, 0).reshape(*u.shape, -1)
    slope, low, high = (_median(np.abs(np.diff(values, k, axis=0))) for k in (1, 4, 8))
    low, high = low / (0.67 * np.sqrt(70)), high / (0.67 * np.sqrt(12870))
    from_points = EPS * np.abs(centres)[:, None] * slope / (u[1] - u[0] + 1e-300)[:, None]
    return np.where((high > low / 3) & (high > from_points), high, 0).max(axis=1)
