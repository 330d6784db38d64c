"""Plots of the continuous solution beside those on grids."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .functions import function
from .style import COLOURS, EXACT, SOLUTION, label, legend, log_axis, new_axes

# Schemes of nearly equal errors would hide each other, so each has an open marker of its own.
MARKERS = "os^v"


def overview(table: Any, ax: Any) -> Any:
    if ax is not None and np.size(ax) not in (1, 3):
        raise ValueError("ax must be three Axes, or one for the error against the time")
    *others, last = np.ravel(new_axes(ax, 3))
    if others:
        _solutions(table, others[0])
        _against_size(table, others[1])
    _against_time(table, last)
    return last if ax is None else ax


def _schemes(table: Any) -> Iterator[tuple[list[Any], dict[str, Any]]]:
    """Yield the rows of each scheme that have a solution, by rising n, and its style."""
    solved = [row for row in table.rows[1:] if row.solution is not None]
    for i, scheme in enumerate(dict.fromkeys(row.scheme for row in solved)):
        rows = sorted((row for row in solved if row.scheme == scheme), key=lambda row: row.n or 0)
        style = {"color": COLOURS[1 + i % 4], "marker": MARKERS[i % 4], "fillstyle": "none"}
        yield rows, style | {"label": scheme}


def _solutions(table: Any, ax: Axes) -> None:
    """Each scheme is shown on its coarsest grid, since finer ones cannot be told apart."""
    label(ax, "t", "x(t)")
    for rows, style in _schemes(table):
        row = rows[0]
        name = f"{row.scheme}, n = {row.n}"
        function(row.solution.x, ax, color=style["color"], linewidth=1, label=name)
    if continuous := table.rows[0].solution:
        function(continuous.x, ax, color=SOLUTION, linewidth=2, label="continuous")
    if table._exact is not None:
        function(table._exact, ax, color=EXACT, linestyle=":", label="exact")
    legend(ax)


def _against_size(table: Any, ax: Axes) -> None:
    for rows, style in _schemes(table):
        ax.loglog([row.n for row in rows], [row.l2_error for row in rows], **style)
    if error := table.rows[0].l2_error:
        ax.axhline(error, color=SOLUTION, label="continuous")
    _finish(table, ax, "grid size n")


def _against_time(table: Any, ax: Axes) -> None:
    for rows, style in _schemes(table):
        ax.loglog([1e3 * row.seconds for row in rows], [row.l2_error for row in rows], **style)
    time, error = 1e3 * table.rows[0].seconds, table.rows[0].l2_error
    if error:
        ax.loglog(time, error, "*", color=SOLUTION, markersize=13, label="continuous")
    else:
        ax.axvline(time, color=SOLUTION, label="continuous")
    _finish(table, ax, "time (ms)")


def _finish(table: Any, ax: Axes, abscissa: str) -> None:
    ax.margins(0.1)
    log_axis(ax)
    if ax.get_legend_handles_labels()[0]:
        legend(ax)
    label(ax, abscissa, f"relative {table.measure} in L²")
