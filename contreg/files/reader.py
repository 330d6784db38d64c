"""Columns of numbers from a file: exactly what it holds, or an error that names the line.

A file holds tables. A table may hold several sweeps of s, and several curves side by side. All are
blocks, which `block=` chooses by number. The sweeps of a file's only table count from 0. Otherwise
the tables count from 0 and the sweeps follow them, so that a table's number does not depend on the
columns that are read. A table stands for its first curve, and its other curves come last.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from itertools import chain
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._arrays import Array, one_of, whole_number
from .._files import FIRST_TWO
from ..data.text_tables import MOST_LISTED
from ..errors import FileFormatError, FileFormatWarning, OptionError, warn
from .columns import Column, FoundTable, NeedsEveryLine, Numbers
from .contents import contents_of
from .default_columns import default_columns
from .finding import FEW_ROWS, UNCALCULATED, as_text, tables_in
from .formats.interface import Contents, StoredCurve, cut_short
from .headers import matching
from .sweeps import padding, sweeps
from .text import GLANCE, NO_VALUE, NotInFileError, OpenFile

MISSING = ("error", "skip")
T = TypeVar("T")


class Reading(NamedTuple):
    """What was read. `indices` and `names` say which column each role came from."""

    s: Array
    values: Array
    sigma: Array | None
    indices: dict[str, int]
    names: dict[str, str | None]
    table: FoundTable
    curve: StoredCurve | None  # the one that has these columns, if the file's curves are known

    @property
    def labels(self) -> tuple[str, str]:
        """What plots call s and the values. Complex values come from two columns, and have none."""
        return self.names["s"] or "", "" if "imag" in self.names else self.names["g"] or ""


class Block(NamedTuple):
    """A table, or one of its sweeps, and what to say about the choice of its columns."""

    table: FoundTable
    numbers: Numbers
    doubt: str
    padding: Sequence[int] = ()  # the lines that were left out as such

    def __str__(self) -> str:
        lines = self.numbers.lines
        return f"{len(lines)} rows in lines {lines[0]} to {lines[-1]}{self.table.place}"


def _with_care(method: Callable[..., T]) -> Callable[..., T]:
    """Make a method of `Reader` start again, line by line, if rows in bulk need that."""

    @wraps(method)
    def tried(reader: Reader, *arguments: Any) -> T:
        try:
            return method(reader, *arguments)
        except NeedsEveryLine:
            return method(reader._careful, *arguments)

    return tried


@dataclass(frozen=True)
class Reader:
    """A file, and the options of `Samples.read` that say how to understand it."""

    path: Any  # a name, or an open file
    columns: Sequence[Column] = FIRST_TWO
    imag: Column | None = None
    sigma: Column | None = None
    separator: str | None = None
    decimal: str | None = None
    skip: Collection[int] = ()
    missing: str = "error"
    conjugate: bool = False
    sheet: int | str | None = None
    fast: bool = True
    unpack: bool = False  # what gzip or bzip2 has packed
    zero_sigma: bool = False  # is no error, since the caller leaves such rows out
    found_curves: Sequence[StoredCurve] = ()  # in place of any that the format knows

    def __post_init__(self) -> None:
        if hasattr(self.path, "read"):
            vars(self).update(path=OpenFile(self.path))
        columns, separator = self.columns, self.separator
        if isinstance(columns, str) or not np.iterable(columns) or len(columns) != 2:
            reason = f"columns must name those of s and the values, as (0, 1), not {columns!r}"
            raise OptionError("columns", reason)
        for column in (*columns, *self.other_columns.values()):
            if isinstance(column, bool) or not isinstance(column, Integral | str):
                raise TypeError(f"a column is given by its index or its name, not by {column!r}")
        if self.conjugate and self.imag is None:
            reason = "conjugate= turns the sign of the imaginary part, so it needs imag="
            raise OptionError("conjugate", reason)
        if not np.iterable(self.skip):
            raise TypeError("skip takes a list of line numbers, such as [1, 2] or range(1, 6)")
        if self.decimal not in (None, ".", ","):
            raise OptionError("decimal", f'unknown decimal mark {self.decimal!r}; give "." or ","')
        if separator is not None and (not isinstance(separator, str) or len(separator) != 1):
            raise OptionError("separator", f"separator must be one character, not {separator!r}")
        one_of(self.missing, "missing", MISSING)

    @property
    def other_columns(self) -> dict[str, Column]:
        """The columns that were given beside those of s and g, by their roles."""
        roles = {"imag": self.imag, "sigma": self.sigma}
        return {role: column for role, column in roles.items() if column is not None}

    @cached_property
    def contents(self) -> Contents:
        return contents_of(self.path, self.sheet, self.unpack, self.separator, self.skip)

    @cached_property
    def text(self) -> str:
        """The whole file, or its first sheet."""
        return as_text(next(iter(self.contents.sheets.values()), ""))

    @property
    def head(self) -> str:
        """The start of the text, where an instrument writes its settings."""
        return self.text[:GLANCE]

    def with_columns(self, **columns: Any) -> Reader:
        """Return a reader of other columns, which does not parse the file again."""
        other = replace(self, **columns)
        vars(other).update(contents=self.contents, tables=self.tables)
        return other

    def with_contents(self, contents: Contents, **options: Any) -> Reader:
        other = replace(self, **options)
        vars(other).update(contents=contents)
        return other

    @cached_property
    def tables(self) -> list[FoundTable]:
        """The tables of every sheet, or of the text; there is at least one."""
        if self.contents.images:
            raise FileFormatError(
                f"{self.path} is {self.contents.title}, and no table; only abel reads it, and "
                "without columns="
            )
        return tables_in(self.path, self.contents.sheets, self.separator, self.skip, self.fast)

    @cached_property
    def _known_curves(self) -> list[StoredCurve]:
        """The curves of the format, or those that were found, each with its table's position."""
        positions = {table.sheet: i for i, table in enumerate(self.tables)}
        curves = []
        for curve in self.found_curves or self.contents.curves:
            if isinstance(curve.table, str) and curve.table not in positions:
                raise FileFormatError(f"{self.path} has no samples in {curve.name or 'its table'}")
            position = positions[curve.table] if isinstance(curve.table, str) else curve.table
            curves.append(curve._replace(table=position))
        return curves

    @cached_property
    def _first_curves(self) -> dict[int, StoredCurve]:
        """The curve that each table stands for. Columns that were chosen override them all."""
        firsts: dict[int, StoredCurve] = {}
        for curve in self._known_curves if self.columns is FIRST_TWO else ():
            firsts.setdefault(int(curve.table), curve)
        return firsts

    @cached_property
    def _other_curves(self) -> dict[int, StoredCurve]:
        """The curves that stand beside a first one, by their numbers as blocks."""
        if not self._first_curves:
            return {}
        others = [c for c in self._known_curves if c is not self._first_curves[int(c.table)]]
        return dict(enumerate(others, max([len(self.tables) - 1, *self._sweeps]) + 1))

    @_with_care
    def curves(self) -> dict[int, StoredCurve]:
        """Return the curves that are known, by their numbers as blocks."""
        return self._first_curves | self._other_curves

    @_with_care
    def listing(self) -> str:
        """Return each table's columns with their first values, and then any sweeps."""
        names = [f"block {i}: " for i in range(len(self.tables))]
        names = [""] if 0 in self._sweeps else names
        parts = [name + table.preview() for name, table in zip(names, self.tables, strict=True)]
        parts += ["\n".join(f"block {i}: a sweep of {s}" for i, s in self._sweeps.items())]
        if len(curves := self.curves()) > 1:
            parts.append("\n".join(f"block {i}: {curve.name}" for i, curve in curves.items()))
        return "\n\n".join(filter(None, parts))

    def grid(self) -> tuple[list[Array], Array] | None:
        """Return the axes and the values of a folder that holds a map, unless columns are given."""
        if self.columns is not FIRST_TWO or self.contents.grid is None:
            return None
        axes, values = self.contents.grid
        return list(axes.values()), values

    def check_whole(self) -> None:
        """Refuse a text that its format finds cut short, unless columns are given."""
        if self.contents.fault and self.columns is FIRST_TWO:
            remedy = cut_short(self.path, self.contents.fault)
            raise FileFormatError(f"{remedy}, or read what is left with columns=")

    @_with_care
    def blocks(self) -> list[int]:
        """Return the number of every curve: each sweep, and each other table with these columns."""
        swept = {block.table for block in self._sweeps.values()}
        whole = [i for i in self._suitable or [0] if self.tables[i] not in swept]
        return [*whole, *self._sweeps, *self._other_curves]

    @_with_care
    def read(self, block: int | str | None = None) -> Reading:
        """Return the samples of a block, with a warning for whatever was left out or chosen."""
        self.check_whole()
        blocks, doubts = self._chosen(block)
        doubts += [f": {remark}" for remark in self.contents.remarks]
        table, found = blocks[0].table, np.vstack([block.numbers.values for block in blocks])
        self._report_gaps(blocks, len(found))
        for remark in filter(None, chain([blocks[0].doubt], doubts, *map(_left_out, blocks))):
            warn(f"{self.path}{remark}", FileFormatWarning)
        indices = blocks[0].numbers.indices
        columns = dict(zip(indices, found.T, strict=True))
        values = columns["g"]
        if "imag" in columns:
            values = values + (-1j if self.conjugate else 1j) * columns["imag"]
        names = {role: table.name(index) or None for role, index in indices.items()}
        place = self.tables.index(table), indices["g"]
        curve = next((c for c in self._known_curves if (c.table, c.columns["g"]) == place), None)
        return Reading(columns["s"], values, columns.get("sigma"), indices, names, table, curve)

    def _report_gaps(self, blocks: list[Block], size: int) -> None:
        gaps = [
            f"line {line}{block.table.place} ({gap})"
            for block in blocks
            for line, gap in block.numbers.gaps.items()
        ]
        if not gaps:
            return
        listed = _listed(gaps, ", ")
        if any(NO_VALUE in gap for gap in gaps):
            listed += f". {NO_VALUE} marks {UNCALCULATED}"
        table = blocks[0].table
        for i in blocks[0].numbers.indices.values():
            if not size and not any(row.at(i) for row in table.rows):
                reason = f"has nothing in {table.label(i)}: it is empty; check columns="
                raise table.fault(None, reason)
        if self.missing == "error" or not size:
            raise FileFormatError(
                f"{self.path} has no number in {listed}; choose other columns, "
                'drop such rows with missing="skip", or leave lines out with skip='
            )
        warn(f"{self.path}: skipped {len(gaps)} row(s) with gaps: {listed}", FileFormatWarning)

    @cached_property
    def _careful(self) -> Reader:
        """The same reader, but one that parses no rows in bulk."""
        return self.with_contents(self.contents, fast=False)

    def _wanted(self) -> dict[str, Column]:
        """Return the column of each role, as the options give them."""
        return {"s": self.columns[0], "g": self.columns[1]} | self.other_columns

    def _table(self, position: int, curve: StoredCurve | None = None) -> Block:
        """Read a whole table, by default in the columns of its first curve."""
        table, wanted, doubt = self.tables[position], self._wanted(), ""
        if curve := curve or self._first_curves.get(position):
            wanted = {**curve.columns, **self.other_columns}
        elif self.columns is FIRST_TWO:
            wanted["s"], wanted["g"], doubt = default_columns(table, self.other_columns)
        numbers = table.columns(wanted, self.decimal, self.missing == "skip", self.zero_sigma)
        if self.contents.pauses and numbers.indices["s"] in matching(
            table.names, self.contents.pauses
        ):
            numbers = numbers.without(numbers.values[:, 0] == 0)
        pads = padding(numbers.values)
        return Block(table, numbers.without(pads), doubt, numbers.lines[pads].tolist())

    @cached_property
    def _suitable(self) -> list[int]:
        """The positions of the tables that have the columns."""
        if self._first_curves:
            return list(self._first_curves)
        return [i for i, table in enumerate(self.tables) if table.has(self._wanted().values())]

    @cached_property
    def _sweeps(self) -> dict[int, Block]:
        """The sweeps of every table that has several, by their numbers as blocks."""
        found = []
        for position in self._suitable:
            with suppress(FileFormatError):  # the fault is reported if that table is read
                whole = self._table(position)
                if len(parts := sweeps(whole.numbers.values[:, 0])) > 1:
                    found += [whole._replace(numbers=whole.numbers.part(rows)) for rows in parts]
        count = len(self.tables)
        return dict(enumerate(found, count if count > 1 else 0))

    def _chosen(self, block: int | str | None) -> tuple[list[Block], list[str]]:
        """Return the blocks to read, and what to say if another may have been meant."""
        tables = self.tables
        if block == "all":
            if self._first_curves:
                return [self._table(i) for i in self._suitable], []
            for table in tables[1:]:  # a table that goes on after a pause has no header of its own
                table.headers = table.headers or tables[0].headers
            return [self._table(i) for i in range(len(tables))], []
        position, doubt = self._likeliest() if block is None else (whole_number(block, "block"), "")
        if block is not None and position in self._sweeps:
            return [self._sweeps[position]], []
        if position >= len(tables) and (curve := self._other_curves.get(position)):
            return [self._table(int(curve.table), curve)], []
        if position >= len(tables):
            if len(tables) == 1:
                self._table(0)  # a damaged row may be why no sweeps were found
            counted = f" with {len(self._sweeps)} sweeps" if self._sweeps else ""
            counted += f" and {len(self._other_curves)} more curves" if self._other_curves else ""
            reason = f"has {len(tables)} table(s){counted}, counted from 0, and so no block={block}"
            raise NotInFileError("block", f"{self.path} {reason}")
        whole = self._table(position)
        return [whole], [doubt, self._restarts(whole)]

    def _restarts(self, whole: Block) -> str:
        """Return what to say about a table whose sweeps are read as one curve."""
        if len(parts := sweeps(whole.numbers.values[:, 0])) == 1:
            return ""
        own = [f"block={i}, {one}" for i, one in self._sweeps.items() if one.table is whole.table]
        pool = ', or pool them with block="all"' if len(self.tables) == 1 else ""
        return (
            f": the axis starts again in line {whole.numbers.lines[parts[1].start]}, so the table "
            f"holds {len(parts)} sweeps, which were read as one curve. Choose one with "
            f"block={pool}. They are: {_listed(own, '; ')}"
        )

    def _first_of(self, curves: dict[int, StoredCurve]) -> tuple[int, str]:
        position = next(iter(curves))
        if doubts := self.tables[position].doubts:
            raise self.tables[position].fault(*doubts[0])
        listed = _listed([f"block={i}, {curve.name}" for i, curve in curves.items()], "; ")
        doubt = f" holds {len(curves)} curves, and the first was read. Choose one: {listed}"
        return position, doubt if len(curves) > 1 else ""

    def _likeliest(self) -> tuple[int, str]:
        """Return the position of the table that is read by default, and any doubt about it."""
        if curves := self.curves():
            return self._first_of(curves)
        tables, columns = self.tables, tuple(self._wanted().values())
        by_name = any(isinstance(column, str) for column in columns)
        suitable = [tables[i] for i in self._suitable]
        pool = suitable if by_name and suitable else tables
        # Rows that start with words, before a table that does not, are an instrument's settings.
        first = next((t for t in pool if t.model.shape[0] and t.size >= pool[0].size), pool[0])
        longest = max(pool, key=lambda table: table.size)
        if first.size < FEW_ROWS <= longest.size / FEW_ROWS:
            raise first.fault(
                first.model,
                f"starts a table of only {first.size} rows, which may be a header; choose it with "
                f"block={tables.index(first)}, or the long one with block={tables.index(longest)}",
            )
        if first.doubts:
            raise first.fault(*first.doubts[0])
        listed = _listed([f"block={i}, {table}" for i, table in enumerate(tables)], "; ")
        if len(tables) > 1 and first not in suitable and (by_name or suitable):
            raise FileFormatError(
                f"{self.path} has no column named or numbered as in {columns} in "
                f"{'any one' if by_name else 'its first'} table. Its tables are: {listed}"
            )
        doubt = (
            f" has several tables that could be meant, and block={tables.index(first)} "
            f"was read. Choose one with block=, or name its columns: {listed}"
        )
        return tables.index(first), doubt if len(suitable) > 1 else ""


def _left_out(block: Block) -> list[str]:
    """Return a remark on each kind of line that looks like a row, but was not read as one."""
    summary = "a total, a mean or another summary of the rows"
    comment = "a comment, though it has the form of a row; remove its mark if it is one"
    kinds = {summary: block.numbers.summaries, comment: block.table.commented_rows()}
    remarks = [
        f": left out {_listed([f'line {line}' for line in lines], ', ')}{block.table.place} as "
        f"{kind}. A line that is given to skip= is left out without this warning"
        for kind, lines in kinds.items()
        if lines
    ]
    if len(block.padding):
        remarks.append(
            f": left out {len(block.padding)} equal rows from line {block.padding[0]}"
            f"{block.table.place}, which only pad the recorder's buffer"
        )
    return remarks


def _listed(entries: list[str], joint: str) -> str:
    rest = len(entries) - MOST_LISTED
    return joint.join(entries[:MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")
