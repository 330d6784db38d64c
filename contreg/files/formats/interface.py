"""What a format is given, and what it returns.

A format is a function `read(file: InputFile) -> Contents | None`, which returns None for a file
that is not its own. A text keeps its place in `Contents.sheets`, so that `columns=`, `block=` and
the numbers of lines mean what they do in any table.
"""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from ...errors import FileFormatError
from ..finding import FoundTable, tables_in
from ..text import GLANCE, Cells, text_of

# The numbers in all curves of one file. Each becomes a cell, and then a number again.
MOST_NUMBERS = 2**24


@dataclass(frozen=True)
class InputFile:
    """A file or a folder, with the options that say how to split a text."""

    name: Any  # a path, or an `OpenFile`
    raw: bytes  # empty for a folder
    separator: str | None = None
    skip: Collection[int] = ()

    @property
    def path(self) -> Path:
        return Path(os.fspath(self.name))

    @cached_property
    def text(self) -> str:
        return text_of(self.raw, self.name)

    @cached_property
    def tables(self) -> list[FoundTable]:
        return tables_in(self.name, {"": self.text}, self.separator, self.skip)

    def has(self, pattern: str) -> bool:
        """Say whether the start of the text holds a pattern, in which ^ starts a line."""
        return bool(re.search(pattern, self.text[:GLANCE], re.MULTILINE | re.IGNORECASE))

    def folder_with(self, marker: str, *members: str) -> Path | None:
        """Return the folder, if it has the marker file. That or a member may stand for it."""
        folder = self.path.parent if self.path.name in (marker, *members) else self.path
        return folder if (folder / marker).is_file() else None


class StoredCurve(NamedTuple):
    """One of the measurements in a file."""

    name: str
    table: int | str  # its position among the tables of a text, or the name of its sheet
    columns: Mapping[str, int]  # by role: s, g, and any imag or sigma
    settings: Mapping[str, float] = {}  # by the names of a technique's options, in their units


class Contents(NamedTuple):
    sheets: Mapping[str, str | Cells] = {}  # by name, which is empty for the text of a file
    title: str = ""  # what the file is, as in "a.txt is …"
    techniques: tuple[str, ...] = ()  # those that analyse it
    curves: Sequence[StoredCurve] = ()  # without any, the columns are found as in a plain table
    units: Mapping[str, str] = {}  # by role, where the columns' names leave them out
    remarks: Sequence[str] = ()  # each becomes a warning
    fault: str = ""  # how a text is cut short; with `columns=`, the rest is read all the same
    pauses: str = ""  # the name of a column that is 0 in the rows between sweeps
    grid: tuple[Mapping[str, Array], Array] | None = None  # a map's named axes, and its values
    images: Sequence[Array] = ()


class NewCurve(NamedTuple):
    """A curve whose numbers a format has decoded itself."""

    columns: Mapping[str, Array]  # by label; the first have the roles below, in turn
    roles: tuple[str, ...] = ("s", "g")
    settings: Mapping[str, float] = {}


def signal_against(label: str, s: Array, values: Array) -> NewCurve:
    """Return the curve of a signal that may be complex."""
    if np.iscomplexobj(values):
        columns = {label: s, "real": values.real, "imaginary": values.imag}
        return NewCurve(columns, ("s", "g", "imag"))
    return NewCurve({label: s, "real": values})


def with_curves(contents: Contents, file: InputFile, curves: Mapping[str, NewCurve]) -> Contents:
    """Add a sheet for each of these named curves."""
    if (
        sum(len(column) for one in curves.values() for column in one.columns.values())
        > MOST_NUMBERS
    ):
        raise FileFormatError(
            f"{file.name} is too large: the limit is {MOST_NUMBERS:,} numbers in all its curves; "
            "export the curve that you need as text"
        )
    sheets, stored = dict(contents.sheets), []
    for name, curve in curves.items():
        rows = np.column_stack(list(curve.columns.values())).astype(float).tolist()
        sheets[name] = [[contents.title], [], list(curve.columns), *rows]
        indices = {role: i for i, role in enumerate(curve.roles)}
        stored.append(StoredCurve(name, name, indices, curve.settings))
    return contents._replace(sheets=sheets, curves=stored)


def cut_short(name: object, cause: str) -> FileFormatError:
    return FileFormatError(f"{name} is cut short or damaged: {cause}; copy it again")
