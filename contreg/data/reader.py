"""Columns of numbers from a file: exactly what it holds, or an error that names the line."""

from __future__ import annotations

import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from .._arrays import Array, one_of, whole_number
from ..errors import FileFormatError, FileFormatWarning, warn
from .bulk import condensed, some_lines
from .columns import Column, FoundTable, NeedsEveryLine
from .tables import find_separator, find_tables, parse
from .text import read_bytes, text_of
from .workbook import SIGNATURES, sheets_of

# A first table with fewer rows than this, before one this many times longer, may not be the data.
FEW_ROWS = 5
# A message lists so many gaps or tables, and counts the rest.
MOST_LISTED = 20
# So many characters show what a file without a table holds instead.
GLANCE = 100_000


@dataclass(frozen=True)
class Reader:
    """A file, and the options of `Samples.read` that say how to understand it."""

    path: str | os.PathLike[str]
    separator: str | None = None
    decimal: str | None = None
    skip: Collection[int] = ()
    sheet: int | str | None = None

    def __post_init__(self) -> None:
        if not np.iterable(self.skip):
            raise TypeError("skip takes a list of line numbers, such as [1, 2] or range(1, 6)")
        if self.decimal is not None:
            one_of(self.decimal, "decimal mark", (".", ","))
        separator = self.separator
        if separator is not None and (not isinstance(separator, str) or len(separator) != 1):
            raise ValueError(f"separator must be one character, not {separator!r}")

    def tables(self, fast: bool = True) -> list[FoundTable]:
        """Return the tables of every sheet, or of the text; there is at least one."""
        raw, mark = read_bytes(self.path), self.separator
        if raw.startswith(SIGNATURES):
            texts, mark = sheets_of(raw, self.path, self.sheet), "\t"
        elif self.sheet is None:
            texts = {"": text_of(raw, self.path)}
        else:
            raise FileFormatError(f"{self.path} is a text file, so it has no sheets; drop sheet=")
        del raw
        found = []
        for sheet, text in texts.items():
            separator = mark or find_separator(some_lines(text))
            lines, above = condensed(text, separator, set(self.skip), fast), 0
            for table in find_tables(parse(lines.texts, separator), lines.texts):
                found.append(
                    FoundTable(self.path, sheet, lines, table, above, separator, mark is None)
                )
                above = table.rows[-1].number
        if not found:
            raise FileFormatError(f"{self.path} {_why_no_table(' '.join(texts.values()))}")
        return found

    def listing(self) -> str:
        """Return each table's columns, with their first values."""
        return "\n\n".join(f"block {i}: {table.preview()}" for i, table in enumerate(self.tables()))

    def columns(
        self, wanted: dict[str, Column], block: int | str | None, missing: str
    ) -> dict[str, Array]:
        """Return the columns `wanted`, under the names of their roles."""
        skips = one_of(missing, "missing", ("error", "skip")) == "skip"
        for column in wanted.values():
            if isinstance(column, bool) or not isinstance(column, Integral | str):
                raise TypeError(f"a column is given by its index or its name, not by {column!r}")
        for fast in (True, False):
            tables, caution = self._chosen(self.tables(fast), list(wanted.values()), block)
            try:
                parts = [table.columns(wanted, self.decimal, skips) for table in tables]
                break
            except NeedsEveryLine:
                continue
        found = {role: np.concatenate([part[0][role] for part in parts]) for role in wanted}
        if gaps := [gap for part in parts for gap in part[1]]:
            if not skips or not len(found["s"]):
                raise FileFormatError(
                    f"{self.path} has no number in {_listed(gaps, ', ')}; choose other columns, "
                    'drop such rows with missing="skip", or leave lines out with skip='
                )
            warn(
                f"{self.path}: skipped {len(gaps)} row(s) with gaps: {_listed(gaps, ', ')}",
                FileFormatWarning,
            )
        if caution:
            warn(caution, FileFormatWarning)
        return found

    def _chosen(
        self, tables: list[FoundTable], columns: list[Column], block: int | str | None
    ) -> tuple[list[FoundTable], str]:
        """Return the tables to read, and what to say if another may have been meant."""
        if block == "all":
            for table in tables[1:]:  # a table that goes on after a pause has no header of its own
                table.headers = table.headers or tables[0].headers
            return tables, ""
        if block is not None:
            if whole_number(block, "block") >= len(tables):
                raise FileFormatError(
                    f"{self.path} has {len(tables)} table(s), counted from 0, "
                    f"and so no block={block}"
                )
            return [tables[int(block)]], ""
        by_name = any(isinstance(column, str) for column in columns)
        suitable = [table for table in tables if table.has(columns)]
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
                f"{self.path} has no column named or numbered as in {tuple(columns)} in "
                f"{'any one' if by_name else 'its first'} table. Its tables are: {listed}"
            )
        caution = (
            f"{self.path} has several tables that could be meant, and block={tables.index(first)} "
            f"was read. Choose one with block=, or name its columns: {listed}"
        )
        return [first], caution if len(suitable) > 1 else ""


def _listed(entries: list[str], joint: str) -> str:
    rest = len(entries) - MOST_LISTED
    return joint.join(entries[:MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")


def _why_no_table(text: str) -> str:
    lines = [line for line in text[:GLANCE].split("\n") if line.strip(' \t,;"')]
    if not lines:
        return "is empty, so it holds no table"
    if not any(re.match(r'[\s"]*[+-]?[.,]?\d', line) for line in lines):
        return "holds only a header, and no table of numbers below it"
    return "holds no table with two or more columns of numbers; check separator="
