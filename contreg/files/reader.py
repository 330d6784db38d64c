"""Columns of numbers from a file: exactly what it holds, or an error that names the line.

A file holds tables, and a table may hold several sweeps of s. Both are blocks, which `block=`
chooses by number. The sweeps of a file's only table count from 0. Otherwise the tables count from 0
and the sweeps follow them, so that a table's number does not depend on the columns that are read.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from itertools import chain, takewhile
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._arrays import Array, finite, one_of, whole_number
from .._files import FIRST_TWO
from ..data.text_tables import MOST_LISTED
from ..errors import FileFormatError, FileFormatWarning, OptionError, warn
from .columns import QUOTED, Column, FoundTable, NeedsEveryLine, Numbers
from .contents import Contents, contents_of
from .default_columns import default_columns
from .formats.spinsolve import read_spinsolve
from .formats.vendors import IMAGINARY
from .headers import HEADER_LINES
from .pages import page_of_cells, page_of_text
from .sweeps import sweeps
from .tables import find_tables, parse
from .text import (
    COMMENT,
    NO_VALUE,
    SEPARATORS,
    Cells,
    NotInFileError,
    OpenFile,
    fields_of,
    is_blank,
    is_gap,
    is_number,
)

# A first table with fewer rows than this, before one this many times longer, may not be the data.
FEW_ROWS = 5
# The start of a file, up to this length, shows what kind of file it is.
GLANCE = 100_000
MISSING = ("error", "skip")
UNCALCULATED = "formulas with no stored value; recalculate them in a spreadsheet and save the file"

_NUMERIC_FIELD = re.compile(r'(^|[,;\t])[ "]*[+-]?[.,]?\d')
T = TypeVar("T")


class Reading(NamedTuple):
    """What was read. `indices` and `names` say which column each role came from."""

    s: Array
    values: Array
    sigma: Array | None
    indices: dict[str, int]
    names: dict[str, str | None]

    @property
    def labels(self) -> tuple[str, str]:
        """What plots call s and the values. Complex values come from two columns, and have none."""
        return self.names["s"] or "", "" if "imag" in self.names else self.names["g"] or ""


class Block(NamedTuple):
    """A table, or one of its sweeps, and what to say about the choice of its columns."""

    table: FoundTable
    numbers: Numbers
    doubt: str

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
    def _contents(self) -> Contents:
        return contents_of(self.path, self.sheet, self.unpack)

    @cached_property
    def text(self) -> str:
        """The whole file, or its first sheet."""
        return _as_text(next(iter(self._contents.sheets.values()), ""))

    @property
    def head(self) -> str:
        """The start of the text, where an instrument writes its settings."""
        return self.text[:GLANCE]

    def with_columns(self, **columns: Any) -> Reader:
        """Return a reader of other columns, which does not parse the file again."""
        other = replace(self, **columns)
        vars(other).update(_contents=self._contents, tables=self.tables)
        return other

    @cached_property
    def tables(self) -> list[FoundTable]:
        """The tables of every sheet, or of the text; there is at least one."""
        found: list[FoundTable] = []
        for sheet, content in self._contents.sheets.items():
            if isinstance(content, str):
                page = page_of_text(content, self.separator, set(self.skip), self.fast)
            else:
                page = page_of_cells(content, set(self.skip), self.fast)
            above = 0
            for table in find_tables(page.lines, page.texts):
                new = FoundTable(self.path, sheet, page, table, above)
                if above and new.lacks_header and new.model.shape == found[-1].model.shape:
                    new.headers += found[-1].headers[-HEADER_LINES:]
                found.append(new)
                above = table.rows[-1].number
        if not found:
            text = "\n".join(map(_as_text, self._contents.sheets.values()))
            separators = SEPARATORS if not text or page.guessed else [page.separator]
            raise FileFormatError(f"{self.path} {_why_no_table(text, separators)}")
        return found

    @_with_care
    def listing(self) -> str:
        """Return each table's columns with their first values, and then any sweeps."""
        names = [f"block {i}: " for i in range(len(self.tables))]
        names = [""] if 0 in self._sweeps else names
        parts = [name + table.preview() for name, table in zip(names, self.tables, strict=True)]
        parts += ["\n".join(f"block {i}: a sweep of {s}" for i, s in self._sweeps.items())]
        return "\n\n".join(filter(None, parts))

    def grid(self) -> tuple[list[Array], Array] | None:
        """Return the axes and the values of a folder that holds a map, unless columns are given."""
        if self.columns is not FIRST_TWO or not os.path.isdir(os.fspath(self.path)):
            return None
        axes, values = read_spinsolve(self.path)
        return (list(axes.values()), values) if len(axes) > 1 else None

    def lone_column(self) -> Array | None:
        """Return the counts of a file that has one on each line, below a short header."""
        lines = self.text.strip().splitlines()
        fields = list(takewhile(str.isdigit, (line.strip() for line in reversed(lines))))
        is_lone = len(fields) > max(len(lines) - 4 * HEADER_LINES, FEW_ROWS)
        return np.array(fields[::-1], float) if is_lone else None

    def matrix(self, fewest_columns: int) -> Array | None:
        """Return the numbers of a file that holds nothing else, if its rows have so many."""
        lines = [line for line in self.text.splitlines() if line.strip()]
        rows = [re.sub("[,;]", " ", line) for line in lines if not COMMENT.match(line)]
        first = rows[0].split() if rows else []
        if len(first) < fewest_columns or not all(map(is_number, first)):
            return None
        try:
            return finite(np.loadtxt(rows, ndmin=2), "it")
        except ValueError as error:
            reason = str(error).partition(";")[0]
            raise FileFormatError(f"{self.path} is no whole image: {reason}; correct it") from None

    @_with_care
    def blocks(self) -> list[int]:
        """Return the number of every curve: each sweep, and each other table with these columns."""
        swept = {block.table for block in self._sweeps.values()}
        whole = [i for i in self._suitable or [0] if self.tables[i] not in swept]
        return whole + list(self._sweeps)

    @_with_care
    def read(self, block: int | str | None = None) -> Reading:
        """Return the samples of a block, with a warning for whatever was left out or chosen."""
        blocks, doubts = self._chosen(block)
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
        return Reading(columns["s"], values, columns.get("sigma"), indices, names)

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
        return replace(self, fast=False)

    def _wanted(self) -> dict[str, Column]:
        """Return the column of each role. An instrument's own format may add an imaginary part."""
        wanted = {"s": self.columns[0], "g": self.columns[1]}
        is_default = self.columns is FIRST_TWO and self._contents.from_vendor
        if is_default and self.tables[0].name(2) in IMAGINARY:
            wanted["imag"] = 2
        return wanted | self.other_columns

    def _table(self, position: int) -> Block:
        """Read a whole table."""
        table, wanted, doubt = self.tables[position], self._wanted(), ""
        if self.columns is FIRST_TWO and not self._contents.from_vendor:
            wanted["s"], wanted["g"], doubt = default_columns(table, self.other_columns)
        numbers = table.columns(wanted, self.decimal, self.missing == "skip", self.zero_sigma)
        return Block(table, numbers, doubt)

    @cached_property
    def _suitable(self) -> list[int]:
        """The positions of the tables that have the columns."""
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
            for table in tables[1:]:  # a table that goes on after a pause has no header of its own
                table.headers = table.headers or tables[0].headers
            return [self._table(i) for i in range(len(tables))], []
        position, doubt = self._likeliest() if block is None else (whole_number(block, "block"), "")
        if block is not None and position in self._sweeps:
            return [self._sweeps[position]], []
        if position >= len(tables):
            if len(tables) == 1:
                self._table(0)  # a damaged row may be why no sweeps were found
            counted = f" with {len(self._sweeps)} sweeps" if self._sweeps else ""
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
            f": s starts again in line {whole.numbers.lines[parts[1].start]}, so the table holds "
            f"{len(parts)} sweeps, which were read as one curve. Choose one with block={pool}. "
            f"They are: {_listed(own, '; ')}"
        )

    def _likeliest(self) -> tuple[int, str]:
        """Return the position of the table that is read by default, and any doubt about it."""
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


def _as_text(content: str | Cells) -> str:
    if isinstance(content, str):
        return content
    return "\n".join("\t".join(fields_of(row)) for row in content)


def _left_out(block: Block) -> list[str]:
    """Return a remark on each kind of line that looks like a row, but was not read as one."""
    summary = "a total, a mean or another summary of the rows"
    comment = "a comment, though it has the form of a row; remove its mark if it is one"
    kinds = {summary: block.numbers.summaries, comment: block.table.commented_rows()}
    return [
        f": left out {_listed([f'line {line}' for line in lines], ', ')}{block.table.place} as "
        f"{kind}. A line that is given to skip= is left out without this warning"
        for kind, lines in kinds.items()
        if lines
    ]


def _listed(entries: list[str], joint: str) -> str:
    rest = len(entries) - MOST_LISTED
    return joint.join(entries[:MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")


def _why_no_table(text: str, separators: Sequence[str]) -> str:
    lines = [line for line in text[:GLANCE].split("\n") if not is_blank(line)]
    if not lines:
        return "is empty, so it holds no table"
    if NO_VALUE in text:
        return f"holds no table of numbers, but {UNCALCULATED}"
    numeric = [line for line in lines if _NUMERIC_FIELD.search(line)]
    if len(numeric) < FEW_ROWS and not any(map(_NUMERIC_FIELD.match, numeric)):
        return "holds only a header, and no table of numbers below it"
    if all(map(COMMENT.match, numeric)):
        return "has numbers only in comments; remove the mark, such as #, that starts each row"
    for separator in separators:
        rows = [row for row in parse(numeric, separator) if sum(map(is_number, row.fields)) == 1]
        if 2 * len(rows) > len(numeric):
            words = [f for f in rows[-1].fields if not is_number(f) and not is_gap(f)]
            other = f", or is text such as {words[-1][:QUOTED]!r}" if words else ""
            lack = "has only one column of numbers, and s and g need two"
            return f"{lack}: the other is empty or missing{other}"
    return "holds no table with two or more columns of numbers; check separator="
