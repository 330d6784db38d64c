"""Plots of a technique's analysis, with the names and units of its field."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from . import maps, solutions
from .style import named, new_axes, offscreen

# The size in inches of the figure in a report, which fills the width of a page, and its dots.
REPORT_SIZE, REPORT_DOTS = (8.0, 6.2), 170


def _panel_count(analysis: Any) -> int:
    return 4 if np.iscomplexobj(analysis._curve[0].values) else 3


def overview(analysis: Any, ax: Any, peaks: bool = False) -> Any:
    ax = new_axes(ax, _panel_count(analysis))
    t, x, s, g, t2, s2 = analysis._labels
    residual = g._replace(name="residual") if analysis._curve[0].sigma is None else "residual / σ"
    nyquist = g._replace(name=f"{g.name}′"), g._replace(name=f"−{g.name}″")
    labels = [(t2, t), (s, s2), (s, s2)] if t2 else [(t, x), (s, g), (s, residual), nyquist]
    for one, names in zip(np.ravel(ax), labels, strict=False):
        named(one, *map(str, names))
    first, *others = solutions.checked_axes(ax)
    if t2:
        maps.correlation(analysis.solution, first)
        solutions.data_fields(analysis.solution, *others[:2])
    else:
        solutions.overview(analysis.solution, ax, None, [analysis._curve])
    solutions.mark_peaks(analysis.solution.x, analysis._peaks if peaks else (), first, turned=True)
    return ax


def rendered(analysis: Any, title: str, kind: str) -> bytes:
    """Return the overview as the contents of a picture file."""
    figure, axes = offscreen(_panel_count(analysis))
    overview(analysis, axes)
    return solutions.picture(figure, title, kind)


def for_report(analysis: Any) -> bytes:
    """Return it as a PNG in two rows, with the distribution at the upper left."""
    figure = Figure(figsize=REPORT_SIZE, layout="constrained")
    rows = "ab;ac" if analysis._labels.t2 else "ad;bc" if _panel_count(analysis) == 4 else "aa;bc"
    axes = figure.subplot_mosaic(rows, width_ratios=(1.7 if analysis._labels.t2 else 1, 1))
    overview(analysis, [axes[name] for name in sorted(axes)])
    return solutions.picture(figure, "", "png", REPORT_DOTS)
