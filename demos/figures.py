"""The layout that the demos share, in the style of the library's own plots."""

import os
from pathlib import Path

from matplotlib import pyplot

from contreg.plotting.style import COLOURS, DATA, EXACT, figure_size, legend

__all__ = ["DATA", "EXACT", "legend", "measured", "panels", "picture", "table"]


def panels(count, title):
    figure, axes = pyplot.subplots(
        1, count, figsize=figure_size(count), layout="constrained", squeeze=False
    )
    figure.suptitle(title)
    for ax in axes[0]:
        ax.set_prop_cycle(color=COLOURS)
    return figure, *axes[0]


def picture(ax, pixels, title):
    ax.imshow(pixels, cmap="gray")
    ax.set(title=title, xlabel="column", ylabel="row")


def table(heads, rows):
    """Print rows that hold a name and then numbers, where None is a blank."""
    width = max(len(row[0]) for row in [heads, *rows]) + 2
    print(f"{heads[0]:<{width}}" + "".join(f"{head:>13}" for head in heads[1:]))
    for name, *numbers in rows:
        cells = ("" if x is None else x if isinstance(x, int) else f"{x:.2e}" for x in numbers)
        print(f"{name:<{width}}" + "".join(f"{cell:>13}" for cell in cells))
    print()


def measured(name):
    """Return the path of a file that is not in the repository, or None if it is not at hand."""
    folder = os.environ.get("CONTREG_MEASURED_DATA")
    return Path(folder, name) if folder else None
