"""The look that all figures share."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Colours that readers with any common colour blindness can tell apart (Okabe and Ito).
SOLUTION, MARK, SECOND, THIRD, FOURTH = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7"
DATA, EXACT = "0.55", "black"
COLOURS = (SOLUTION, MARK, SECOND, THIRD, FOURTH)


def figure_size(count: int) -> tuple[float, float]:
    return 6.0 if count == 1 else 4.2 * count, 3.8


def new_axes(ax: Axes | None, count: int = 1) -> Any:
    """Return the user's axes, or so many new ones side by side."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(1, count, figsize=figure_size(count), layout="constrained")[1]


def offscreen(count: int) -> tuple[Figure, Any]:
    """Return a figure that opens no window, and so many axes side by side in it."""
    figure = Figure(figsize=figure_size(count), layout="constrained")
    return figure, figure.subplots(1, count)


class _PlainNumbers(ticker.ScalarFormatter):
    """Ticks that show the numbers themselves, with no offset to add."""

    def __init__(self) -> None:
        super().__init__(useOffset=False)
        self.set_powerlimits((-4, 5))


class _RoomyTicks(ticker.MaxNLocator):
    """As many ticks along x as have room for their labels."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        digits = np.log10(max(abs(vmin), abs(vmax), 1e-300) / max(abs(vmax - vmin), 1e-300))
        self.set_params(nbins=5 if digits < 2 else 3 if digits < 6 else 2, steps=[1, 2, 2.5, 5, 10])
        return super().tick_values(vmin, vmax)


def plain_text(text: str, keyword: str) -> dict[str, Any]:
    """Return the arguments that make matplotlib print a user's text, and not typeset it."""
    printable = "".join(c if c.isprintable() else "?" for c in text)
    return {keyword: printable, "parse_math": False, "usetex": False}


def named(ax: Axes, x: str, y: str) -> Axes:
    """Label the axes with any of these texts that is not empty. They may come from a file."""
    if x:
        ax.set_xlabel(**plain_text(x, "xlabel"))
    if y:
        ax.set_ylabel(**plain_text(y, "ylabel"))
    return ax


def styled_axes(ax: Axes | None, style: dict[str, Any]) -> Axes:
    """Return the user's axes or new ones, with any labels, which are taken out of the `style`."""
    return named(new_axes(ax), style.pop("xlabel", ""), style.pop("ylabel", ""))


def label(ax: Axes, x: str, y: str) -> Axes:
    """Label the axes where they have no label yet, and keep their default ticks legible."""
    named(ax, "" if ax.get_xlabel() else x, "" if ax.get_ylabel() else y)
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "linear" and axis.isDefault_majfmt:
            axis.set_major_formatter(_PlainNumbers())
    if ax.get_xscale() == "linear" and ax.xaxis.isDefault_majloc:
        ax.xaxis.set_major_locator(_RoomyTicks())
    return ax


def log_axis(ax: Axes) -> None:
    """Make x logarithmic. Over less than two decades, matplotlib's minor labels would collide."""
    ax.set_xscale("log")
    low, high = ax.dataLim.intervalx
    if 0 < low < high < 50 * low:
        locator = ticker.LogLocator(subs=(1, 2, 5)) if high > 5 * low else _RoomyTicks()
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.8g}"))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def legend(ax: Axes) -> None:
    """Put the legend above the axes, where it can cover no data."""
    count = len(ax.get_legend_handles_labels()[1])
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=count if count < 4 else 2,
        frameon=False,
        borderaxespad=0.2,
        columnspacing=1.2,
    )
