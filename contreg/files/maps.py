"""Values on a grid of two axes, from a Spinsolve folder or from a table."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..data.samples import GridSamples
from ..errors import FileFormatError
from .formats.interface import Contents, InputFile
from .formats.spinsolve import contents_of_folder
from .matrices import read_matrix
from .reader import FIRST_TWO, Reader
from .roles import Roles, column_named, labels_of, with_roles

# A table with rows of at least so many numbers is a matrix, and not a list of samples.
FEWEST_COLUMNS = 8


class GridReading(NamedTuple):
    """The samples, the name of each axis with any unit, and where they were found, in words."""

    data: GridSamples
    names: list[str]
    layout: str


def read_map(reader: Reader, first_axis: str, roles: Roles) -> GridReading:
    """Read a map. `first_axis` is the pattern of that column's name; `roles` has the others'."""
    path = Path(reader.path)
    if reader.contents.curves and (reader.columns is FIRST_TWO or path.is_dir()):
        return _from_format(reader.contents, path)
    if reader.columns is FIRST_TWO and max(t.model.cells for t in reader.tables) >= FEWEST_COLUMNS:
        header, column, values = read_matrix(reader)
        if header is not None:
            return _with_axes(column, header, values, path)
        if not reader.tables[0].names:  # all of it is numbers
            if (path.parent / "acqu.par").is_file():
                folder = contents_of_folder(InputFile(path, b""), path.parent, [path])
                return _from_format(folder, path)
            return _with_axes(column[1:], values[0], values[1:], path)
    return _listed(reader, first_axis, roles)


def _from_format(contents: Contents, path: Path) -> GridReading:
    if contents.grid is None:
        others = " or ".join(contents.techniques) or "another technique"
        raise FileFormatError(f"{path} is {contents.title}, and holds no map; use {others}")
    axes, values = contents.grid
    data = GridSamples(list(axes.values()), values)
    return GridReading(data, list(axes), "the axes from acqu.par")


def _with_axes(first: Array, second: Array, values: Array, path: Path) -> GridReading:
    if not (_is_axis(first) and _is_axis(second)):
        raise FileFormatError(
            f"{path} is a matrix without axes; put them in its first column and its first row, or "
            "put the acqu.par of a Spinsolve beside it"
        )
    data = GridSamples((first, second), values)
    return GridReading(data, ["", ""], "the axes from the first column and row")


def _is_axis(points: Array) -> bool:
    return bool((points >= 0).all() and abs(np.sign(np.diff(points)).sum()) == len(points) - 1)


def _listed(reader: Reader, first_axis: str, roles: Roles) -> GridReading:
    """Read a table with a row for each sample: the two axes, and then the value."""
    labels = labels_of(table := reader.tables[0])
    if sum(table.model.shape) < 3:
        raise FileFormatError(
            f"{reader.path} has two columns, but a map needs one for each axis and one for the "
            "values; for one curve, use t1 or t2"
        )
    if (first := column_named(labels, first_axis)) is None:
        first = table.model.shape.index(True)
    others = with_roles(reader, roles, 0, taken=first)[0]
    main = others.read("all")
    second, names = main.indices["s"], [*labels, *[""] * len(table.model.shape)]
    points = others.with_columns(columns=(second, first), imag=None, sigma=None).read("all").values
    axes, places = zip(*(np.unique(s, return_inverse=True) for s in (points, main.s)), strict=True)
    shape = len(axes[0]), len(axes[1])
    order = np.argsort(cells := places[0] * shape[1] + places[1])
    if shape[0] * shape[1] != len(cells) or len(np.unique(cells)) < len(cells):
        raise FileFormatError(
            f"{reader.path} is no map: columns {first} and {second} have {shape[0]} and {shape[1]} "
            f"different values, and its {len(cells)} rows do not hold each pair once"
        )
    sigma = None if main.sigma is None else main.sigma[order].reshape(shape)
    signal = main.indices["g"]
    layout = f"the axes from columns {first} and {second}, and the signal from column {signal}"
    data = GridSamples(axes, main.values[order].reshape(shape), sigma)
    return GridReading(data, [names[first], names[second]], layout)
