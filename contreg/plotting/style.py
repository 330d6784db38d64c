"""The look that all figures share."""

from typing import Any

from matplotlib.axes import Axes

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


def label(ax: Axes, x: str, y: str) -> Axes:
    """Label the axes where they have no label yet."""
    ax.set(xlabel=ax.get_xlabel() or x, ylabel=ax.get_ylabel() or y)
    return ax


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
