"""One table of a file: from the columns that are asked for to their numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from ..errors import FileFormatError
from .headers import HEADER_LINES, header_for, headers_above, matching
from .pages import SURVEYED_LINES, Page
from .summaries import LABEL, labelled, trailing
from .tables import Line, Table
from .text import (
    COMMENT,
    NotInFileError,
    StoredNumber,
    could_be_grouped,
    is_gap,
    is_number,
    likely_float,
    split,
    to_float,
)

Column = int | str
REMEDY = "correct it, or leave it out with skip="
# A preview shows so many values of each column, and a message so many characters of a line.
PREVIEWED, QUOTED = 3, 60
# R's write.table starts a row with its number in quotes, and has no name for that in the header.
_R_ROW = re.compile(r'"\d+"[^"]+')
_TWO_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2} \d{3}([.,]\d*)?")


def label(index: int, name: str | None) -> str:
    return f"column {index} ({name})" if name else f"column {index}"


class NeedsEveryLine(Exception):
    """Rows that were parsed in bulk may not be as they were taken."""


class Numbers(NamedTuple):
    """Some columns of a table, and the rows that were left out, by the numbers of their lines."""

    values: Array  # a row for each row that was read, and a column for each role
    lines: Array
    indices: dict[str, int]  # where the column of each role is in the table
    gaps: dict[int, str]  # what stands in the place of a number
    summaries: list[int]

    def without(self, rows: Array) -> Numbers:
        return (
            self._replace(values=self.values[~rows], lines=self.lines[~rows])
            if rows.any()
            else self
        )

    def part(self, rows: slice) -> Numbers:
        """Return these rows, with what was left out between them and the next."""
        low = self.lines[rows.start] if rows.start else 0
        high = self.lines[rows.stop] if rows.stop < len(self.lines) else math.inf
        return self._replace(
            values=self.values[rows],
            lines=self.lines[rows],
            gaps={line: gap for line, gap in self.gaps.items() if low < line < high},
            summaries=[line for line in self.summaries if low < line < high],
        )


class FoundTable:
    """A table with the lines that it came from. Its header lies below the line `above`."""

    def __init__(self, path: Any, sheet: str, page: Page, table: Table, above: int) -> None:
        self.path, self.sheet, self.page, self.separator = path, sheet, page, page.separator
        self.place = f" of sheet {sheet!r}" if sheet else ""
        self.rows, self.model, self.doubts = table.rows, table.model, table.doubts
        self.count = len(self.model.fields)  # of the columns
        start = self.rows[0].number - 1
        self.lines_above = page.texts[max(above, start - 2 * HEADER_LINES) : start]
        self.headers = headers_above(self.lines_above, self.separator, self.count)
        if not self.headers and _R_ROW.match(self.model.text):
            short = headers_above(self.lines_above[-1:], self.separator, self.count - 1)
            self.headers = [header._replace(names=["", *header.names]) for header in short]
        self.bulks = [(r, page.bulks[r.number]) for r in self.rows if r.number in page.bulks]
        self.size = len(self.rows) + sum(len(bulk.values) for _, bulk in self.bulks)

    def number(self, line: Line) -> int:
        """Return the number that a line has in the file."""
        return self.page.numbers[line.number - 1]

    @property
    def names(self) -> list[str]:
        return next((names for names, own in self.headers[::-1] if own), [])

    @property
    def lacks_header(self) -> bool:
        """Whether there is at most a title, such as "Sweep 2", whose words may pass for names."""
        if self.separator != " " and self.separator not in "".join(self.lines_above):
            return True
        return all(any(map(is_number, header.names)) for header in self.headers)

    def name(self, index: int) -> str | None:
        """Return a column's name, which may be empty, or None if the header does not reach it."""
        return self.names[index] if index < len(self.names) else None

    def label(self, index: int) -> str:
        return label(index, self.name(index))

    def survey(self, index: int) -> Array:
        """Return many of a column's numbers, without checking them, to show what kind they are."""
        values = [likely_float(row.at(index)) for row in self.rows[:SURVEYED_LINES]]
        in_bulk = [bulk.values[:, index : index + 1].ravel() for _, bulk in self.bulks]
        found = np.concatenate([np.array(values, dtype=float), *in_bulk])
        return found[np.isfinite(found)]

    def commented_rows(self) -> list[int]:
        """Return the comments that would be rows if their mark were part of a label, as in "#3"."""
        if self.model.shape[0] or self.separator == " ":
            return []
        start, stop = max(self.rows[0].number - 2, 0), self.rows[-1].number + 1
        rows = {row.number - 1 for row in self.rows}  # in a sheet, these may start with a mark
        return [
            self.page.numbers[i]
            for i, text in enumerate(self.page.texts[start:stop], start)
            if COMMENT.match(text)
            and i not in rows
            and tuple(map(is_number, split(text, self.separator))) == self.model.shape
        ]

    def __str__(self) -> str:
        lines = f"lines {self.number(self.rows[0])} to {self.number(self.rows[-1])}"
        names = f" ({', '.join(filter(None, self.names))})" if self.names else ""
        return f"{self.size} rows of {self.count} columns{names} in {lines}{self.place}"

    def preview(self) -> str:
        lines, width = [str(self)], max(map(len, self.names), default=0)
        for i in range(self.count):
            values = ", ".join(row.at(i) for row in self.rows[:PREVIEWED])
            lines.append(f"{i:>4}  {self.name(i) or '':<{width}}  {values}")
        return "\n".join(lines)

    def fault(self, line: Line | None, reason: str, option: str = "") -> FileFormatError:
        """Return an error about a line or the whole table, with any option that is at fault."""
        place = f"{self.path}, sheet {self.sheet!r}" if self.sheet else str(self.path)
        place += f", line {self.number(line)}: {line.text.strip()[:QUOTED]!r}" if line else ""
        message = f"{place} {reason}"
        return NotInFileError(option, message) if option else FileFormatError(message)

    def has(self, columns: Collection[Column]) -> bool:
        """Say whether the table has all these names, and numbers at all these indices."""
        names = [c for c in columns if isinstance(c, str)]
        if names and header_for(self.headers, names) is None:
            return False
        return all(self._has_numbers(c) for c in columns if not isinstance(c, str))

    def _has_numbers(self, index: int) -> bool:
        i = index % self.count
        return -self.count <= index < self.count and any(any(r.shape[i : i + 1]) for r in self.rows)

    def indices(self, wanted: Mapping[str, Column]) -> dict[str, int]:
        """Return where the column of each role is in the table."""
        targets = [c for c in wanted.values() if isinstance(c, str)]
        names, indices = header_for(self.headers, targets) if targets else [], {}
        absent = [target for target in targets if not matching(self.names, target)] or targets
        for role, column in wanted.items():
            option = role if role in ("imag", "sigma") else "columns"
            if not isinstance(column, str):
                if not -self.count <= column < self._width:
                    reason = f"has {self.count} columns, counted from 0, and so no column {column}"
                    raise self.fault(self.model, reason, option)
                indices[role] = int(column if column >= 0 else column + self.count)
            elif names is not None:
                indices[role], *others = found = matching(names, column)
                if others:
                    reason = f"has columns {found} all named {column!r}; give the index"
                    raise self.fault(None, reason, option)
            elif column in absent:
                known = f"its names are {', '.join(self.names)}"
                known = known if self.names else "it has no line of names"
                reason = f"has no column named {column!r}: {known}. An index from 0 works too"
                raise self.fault(None, reason, option)
        return indices

    @property
    def _width(self) -> int:
        """The number of columns, with any that the header names and the first rows leave empty."""
        return self.count if self.separator == " " else max(self.count, len(self.names))

    def _decimal_mark(self, indices: Collection[int]) -> str:
        """Return the mark that the columns settle on; either may also group thousands."""
        unsure: dict[str, Line] = {}
        sure: dict[str, Line] = {}
        for row in self.rows:
            for i, field in enumerate(row.fields):
                for mark in ".,":
                    if mark in field and not isinstance(field, StoredNumber) and is_number(field):
                        if not could_be_grouped(field, mark):
                            sure.setdefault(mark, row)
                        elif i in indices and not ("." in field and "," in field):
                            unsure.setdefault(mark, row)
        for mark, other in (".,", ",."):
            if other in unsure and (mark in sure or (other == "," and other not in sure)):
                if self.bulks:
                    raise NeedsEveryLine
                raise self.fault(
                    unsure[other],
                    f"has a {other!r} that may mark decimals or thousands; say which mark is the "
                    'decimal one, with decimal="." or decimal=","',
                )
        return min(sure, key=lambda mark: sure[mark].number, default=".")

    def _may_split_decimals(self) -> bool:
        """Say whether whole numbers between commas may be the halves of decimal numbers."""
        fields = [field for row in self.rows[:SURVEYED_LINES] for field in row.fields]
        if self.headers or any("." in field or "," in field for field in fields):
            return False
        above = split("".join(self.lines_above[-1:]), ",")
        return 2 * len(above) == self.count > 2 or any(re.match(r"0\d", f) for f in fields)

    def _may_split_thousands(self, last: int) -> bool:
        """Say whether numbers between blanks, up to this column, may be the groups of one."""
        named = len(self.lines_above[-1].lstrip("#% ").split()) if self.headers else 0
        if self.count <= max(2, named):
            return False
        rows = self.rows[:SURVEYED_LINES]
        for i in range(min(self.count - 1, last + 1)):
            pairs = ((" ".join(row.fields[i : i + 2]), row.text) for row in rows)
            joined = all(_TWO_GROUPS.fullmatch(pair) and pair in text for pair, text in pairs)
            # A first column that goes up by one numbers the rows.
            if joined and (i > 0 or any(np.diff([int(row.at(0)) for row in rows]) != 1)):
                return True
        return False

    def _refuse_doubtful_separator(self, last: int) -> None:
        if self.separator == "," and self._may_split_decimals():
            doubt, claim = "commas both between columns and as decimal marks", "whole numbers"
        elif self.separator == " " and self._may_split_thousands(last):
            doubt, claim = "blanks both between columns and to group thousands", "columns"
        else:
            return
        remedy = f'confirm that these are {claim} with separator="{self.separator}"'
        reason = f"may use {doubt}; save it with another separator, or {remedy}"
        raise self.fault(self.model, reason)

    def columns(
        self, wanted: dict[str, Column], decimal: str | None, skips: bool, zero_sigma: bool = False
    ) -> Numbers:
        """Return the numbers for each role. The first two are s and g."""
        roles = self.indices(wanted)
        indices = list(roles.values())
        if self.page.guessed:
            self._refuse_doubtful_separator(max(indices))
        decimal = decimal or self._decimal_mark(indices)
        sigma = list(roles).index("sigma") if "sigma" in roles else None
        in_bulk = self._in_bulk(indices, decimal, sigma)
        labels = [row.fields[: (*row.shape, True).index(True)] for row in self.rows]
        gaps, left_out, summaries = {}, [], labelled(labels)
        rows: list[list[float]] = []  # each ends with the number of its line
        for i, row in enumerate(self.rows):
            line = self.number(row)
            if i in summaries:
                left_out.append(line)
            elif isinstance(values := self._values(row, indices, decimal, skips), str):
                gaps[line] = values
            elif sigma is not None and (values[sigma] < 0 or not (values[sigma] or zero_sigma)):
                raise self.fault(row, f"has a sigma that is not positive; {REMEDY}")
            else:
                rows.append([*values, line])
        table = np.vstack([np.reshape(rows, (-1, len(indices) + 1)), *in_bulk])
        table = table[np.argsort(table[:, -1], kind="stable")]
        lines, last = table[:, -1].astype(int), self.rows[-SURVEYED_LINES:]
        named = [self.number(row) for row in last if any(map(LABEL.fullmatch, row.fields))]
        size = len(table) - trailing(table[:, 0], table[:, 1], np.isin(lines, named))
        left_out += lines[size:].tolist()
        return Numbers(table[:size, :-1], lines[:size], roles, gaps, sorted(left_out))

    def _in_bulk(self, indices: list[int], decimal: str, sigma: int | None) -> list[Array]:
        """Return these columns of each bulk, and after them the numbers of its lines."""
        blocks = []
        for before, bulk in self.bulks:
            if bulk.decimal not in ("", decimal) or max(indices) >= bulk.values.shape[1]:
                raise NeedsEveryLine
            values = bulk.values[:, indices]
            if not np.isfinite(values).all() or (sigma is not None and values[:, sigma].min() <= 0):
                raise NeedsEveryLine
            blocks.append(np.c_[values, self.number(before) + 1 + np.arange(len(values))])
        return blocks

    def _values(
        self, row: Line, indices: list[int], decimal: str, skips: bool
    ) -> list[float] | str:
        """Return the row's numbers, or what stands in the place of one."""
        # Between blanks, a missing field shifts the later ones; an extra number may do so anywhere.
        count = self.count
        cut = self.separator == " " or (self.separator == "," and row.text.count(",") < count - 1)
        short = len(row.fields) < count and cut
        if short and (skips or len(row.fields) == 1):
            return "too few fields"
        if short or any(row.shape[self._width :]):
            reason = f"has {len(row.fields)} fields where the table has {count}"
            raise self.fault(row, f"{reason}; {REMEDY}")
        values, gap = [], ""
        for i in indices:
            value = to_float(field := row.at(i), decimal)
            if value is not None and math.isfinite(value):
                values.append(value)
            elif value is not None or is_gap(field):
                gap = repr(field) if field else "empty"
            elif is_number(field):
                reason = f"does not use {decimal!r} for decimals; check decimal="
                raise self.fault(row, f"{reason}, {REMEDY}")
            else:
                reason = f"has {field!r}, not a finite number, in column {i}"
                raise self.fault(row, f"{reason}; choose other columns, {REMEDY}")
        return gap or values
