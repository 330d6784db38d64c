"""A correlation map as NMR shows it: contours, the two marginal distributions and the diagonal."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .functions import plane
from .style import DATA, SOLUTION

# The contours, as shares of the greatest value.
LEVELS = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 1.0])
# The height of a marginal distribution, as a share of the map's.
MARGIN = 0.2


def correlation(solution: Any, ax: Axes) -> None:
    """Draw a map on logarithmic axes, with its first variable upwards."""
    x = solution.x
    (upward, across), values = plane(x, x.domain)
    rim = len(values) // 20  # what lies outside the box piles up here, and must not set the scale
    levels = LEVELS * (max(values[rim:-rim, rim:-rim].max(), 0) or 1)
    ax.contourf(across, upward, values, levels, cmap="Blues", vmin=-levels[2], extend="max")
    ax.contour(across, upward, values, levels, colors=SOLUTION, linewidths=0.5)
    ax.set(xscale="log", yscale="log", xlim=across[[0, -1]], ylim=upward[[0, -1]])
    ax.plot(across, across, "--", color=DATA, linewidth=1)
    top = ax.inset_axes((0, 1.02, 1, MARGIN), sharex=ax)
    side = ax.inset_axes((1.02, 0, MARGIN, 1), sharey=ax)
    draws = solution._posterior().functions if solution.has_band else [x]
    for other, t, margin in ((0, across, top), (1, upward, side)):
        curve = x.integrate(other)(t)
        half = np.quantile([abs(draw.integrate(other)(t) - curve) for draw in draws], 0.95, axis=0)
        fill = margin.fill_between if margin is top else margin.fill_betweenx
        low = np.maximum(curve - half, min(curve.min(), 0))
        fill(t, low, curve + half, color=SOLUTION, alpha=0.25, linewidth=0)
        margin.plot(*((t, curve) if margin is top else (curve, t)), color=SOLUTION)
        margin.set_axis_off()
