"""Plots of a batch: every x as one map, or one number for each curve."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._arrays import Array
from .functions import MAP_POINTS, colours
from .style import SOLUTION, label, log_axis, new_axes, plain_text

# The colours of an image span its values between these quantiles, so that no outlier flattens it.
QUANTILES = (0.005, 0.995)


def series(many: Any, ax: Axes | None) -> Axes:
    """Draw x against t, with a row for each curve."""
    ax, axis = new_axes(ax), many._domain.map
    edges = axis.spread(2 * MAP_POINTS + 1)
    values = many.x(edges[1::2]).reshape(-1, MAP_POINTS)
    values, name = (np.abs(values), "|x|") if np.iscomplexobj(values) else (values, "x")
    rows = np.arange(len(values) + 1) - 0.5
    mesh = ax.pcolormesh(edges[::2], rows, values, rasterized=True, **colours(values))
    ax.figure.colorbar(mesh, ax=ax, label=name)
    if axis.axis == "log":
        log_axis(ax)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return label(ax, "t", "curve")


def quantity(values: Array, name: str, ax: Axes | None) -> Axes:
    """Draw a number against the index, or as an image; of three axes or more, the middle slice."""
    ax = new_axes(ax)
    if values.ndim < 2:
        ax.plot(np.atleast_1d(values), ".-", color=SOLUTION)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        return label(ax, "curve", name)
    while values.ndim > 2:
        values = values[..., values.shape[-1] // 2]
    finite = values[np.isfinite(values)]
    shown = np.clip(values, *np.quantile(finite, QUANTILES)) if len(finite) else values
    bar = ax.figure.colorbar(ax.imshow(shown, **colours(shown)), ax=ax)
    bar.set_label(**plain_text(name, "label"))
    return label(ax, "column", "row")
