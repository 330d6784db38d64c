"""Plots of a technique's analysis, with the names and units of its field."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from . import maps, solutions
from .style import DATA, MARK, SECOND, label, legend, named, new_axes, offscreen

# The size in inches of the figure in a report, which fills the width of a page, and its dots.
REPORT_SIZE, REPORT_DOTS = (8.0, 6.2), 170


def _is_spectrum(analysis: Any) -> bool:
    return np.iscomplexobj(analysis.solution.data.values)


def _panel_count(analysis: Any) -> int:
    return 4 if _is_spectrum(analysis) or analysis._hints.guinier else 3


def overview(analysis: Any, ax: Any, peaks: bool = False) -> Any:
    handed_back = ax
    if ax is None:
        ax = new_axes(None, _panel_count(analysis))
        handed_back = ax[:3] if analysis._hints.guinier else ax  # programs unpack three
    t, x, s, g, t2, s2, _ = analysis._labels
    residual = (
        g._replace(name="residual") if analysis.solution.data.sigma is None else "residual / σ"
    )
    nyquist = g._replace(name=f"{g.name}′"), g._replace(name=f"−{g.name}″")
    labels = [(t2, t), (s, s2), (s, s2)] if t2 else [(t, x), (s, g), (s, residual), nyquist]
    for one, names in zip(np.ravel(ax), labels, strict=False):
        named(one, *map(str, names))
    first, *others = solutions.checked_axes(ax)
    if t2:
        maps.correlation(analysis.solution, first)
        solutions.data_fields(analysis.solution, *others[:2])
    else:
        solutions.overview(analysis.solution, ax, None)
    if others and not t2:
        _in_the_fields_way(analysis, others[0])
        if others[0].get_xscale() == "log":  # the residuals line up with the data
            others[1].set_xscale("log", nonpositive="mask")
    if len(others) == 3 and analysis._hints.guinier:
        _guinier(analysis, others[2])
    solutions.mark_peaks(analysis.solution.x, analysis._peaks if peaks else (), first, turned=True)
    return handed_back


def _in_the_fields_way(analysis: Any, ax: Axes) -> None:
    data, fit, hints = analysis.solution.data, analysis.solution.fit, analysis._hints
    if _is_spectrum(analysis):
        _bode(analysis, ax)
        return
    if hints.log_s and data.s.max() > 0:
        ax.set_xscale("log", nonpositive="mask")
        ax.set_yscale("linear")
        ax.autoscale(axis="y")
    if hints.log_g and data.values.max() > 0:
        # Below the noise, a log axis would show only the logarithm of chance.
        top, noise = data.values.max(), np.median(np.abs(data.values - fit))
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(max(data.values.min(), noise, 1e-8 * top) / 2, 1.5 * top)
    if hints.background is not None:
        ax.plot(data.s, hints.background, "--", color=SECOND, linewidth=1, label="background")
        legend(ax)


def _bode(analysis: Any, ax: Axes) -> None:
    """Draw |Z| on these axes, and its phase on a second scale."""
    data, fit, labels = analysis.solution.data, analysis.solution.fit, analysis._labels
    ax.clear()
    named(ax, str(labels.s), str(labels.g._replace(name=f"|{labels.g.name}|")))
    ax.loglog(data.s, np.abs(data.values), ".", color=DATA, markersize=5, label="|Z|")
    ax.loglog(data.s, np.abs(fit), color=MARK, linewidth=1, label="fit")
    style: Any = {"marker": "x", "linestyle": "", "color": SECOND, "markersize": 3}
    ax.plot([], [], label="−phase", **style)
    phase = named(ax.twinx(), "", "−phase (°)")
    phase.plot(data.s, -np.angle(data.values, deg=True), **style)
    phase.plot(data.s, -np.angle(fit, deg=True), color=MARK, linewidth=1)
    legend(ax)


def _guinier(analysis: Any, ax: Axes) -> None:
    """Draw ln I against q², from q = 0 to somewhat past the straight line."""
    (whole, rows, line), q = analysis._hints.guinier, analysis._labels.s
    shown = whole[(whole.s < 1.4 * whole.s[rows][-1]) & (whole.values > 0)]
    unit = f"({q.unit})²" if q.unit else ""
    named(ax, f"q², in {unit}" if unit else "q²", "ln I")
    ax.plot(shown.s**2, np.log(shown.values), ".", color=DATA, markersize=5, label="data")
    ax.plot(whole.s[rows] ** 2, np.log(line), color=MARK, linewidth=1.5, label="Guinier fit")
    ax.set_xlim(left=0)
    legend(label(ax, "", ""))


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
