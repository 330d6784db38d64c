"""One table of a file: from the columns that are asked for to their numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from ..errors import FileFormatError
from . import summaries
from .bulk import Lines
from .headers import HEADER_LINES, header_for, headers_above, matching
from .tables import Line, Table
from .text import COMMENT, could_be_grouped, is_gap, is_number, split, to_float

Column = int | str
REMEDY = "correct it, or leave it out with skip="
# The number of rows read to see what kind of numbers a column holds.
SURVEYED_ROWS = 200
# A preview shows so many values of each column, and a message so many characters of a line.
PREVIEWED, QUOTED = 3, 60
# R's write.table starts a row with its number in quotes, and has no name for that in the header.
_R_ROW = re.compile(r'"\d+"[^"]+')


def label(index: int, name: str | None) -> str:
    return f"column {index} ({name})" if name else f"column {index}"


class NeedsEveryLine(Exception):
    """Rows that were parsed in bulk may not be as they were taken."""


class Numbers(NamedTuple):
    """Some columns of a table, and the rows that were left out, by the numbers of their lines."""

    values: Array  # a row for each row that was read, and a column for each role
    lines: Array
    indices: list[int]  # where those columns are in the table
    gaps: dict[int, str]  # what stands in the place of a number
    summaries: list[int]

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

    def __init__(
        self,
        path: Any,
        sheet: str,
        lines: Lines,
        table: Table,
        above: int,
        separator: str,
        guessed: bool,
    ) -> None:
        self.path, self.sheet, self.lines = path, sheet, lines
        self.separator, self.guessed = separator, guessed
        self.place = f" of sheet {sheet!r}" if sheet else ""
        self.rows, self.model, self.doubts = table.rows, table.model, table.doubts
        start = self.rows[0].number - 1
        self.lines_above = lines.texts[max(above, start - 2 * HEADER_LINES) : start]
        self.headers = headers_above(self.lines_above, separator, len(self.model.fields))
        if not self.headers and _R_ROW.match(self.model.text):
            short = headers_above(self.lines_above[-1:], separator, len(self.model.fields) - 1)
            self.headers = [header._replace(names=["", *header.names]) for header in short]
        self.bulks = {
            row.number: lines.bulks[row.number] for row in self.rows if row.number in lines.bulks
        }
        self.size = len(self.rows) + sum(len(bulk.values) for bulk in self.bulks.values())

    def _number(self, line: Line) -> int:
        return self.lines.numbers[line.number - 1]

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
        fields = ("".join(row.fields[index : index + 1]) for row in self.rows[:SURVEYED_ROWS])
        values = [to_float(field, "," if "," in field else ".") for field in fields]
        in_bulk = [bulk.values[:, index : index + 1].ravel() for bulk in self.bulks.values()]
        found = np.concatenate([np.array(values, dtype=float), *in_bulk])
        return found[np.isfinite(found)]

    def is_empty(self, index: int) -> bool:
        return not any("".join(row.fields[index : index + 1]) for row in self.rows)

    def commented_rows(self) -> list[int]:
        """Return the comments that would be rows if their mark were part of a label, as in "#3"."""
        if self.model.shape[0] or self.separator == " ":
            return []
        start, texts = max(self.rows[0].number - 2, 0), self.lines.texts
        return [
            self.lines.numbers[i]
            for i, text in enumerate(texts[start : self.rows[-1].number + 1], start)
            if COMMENT.match(text)
            and tuple(map(is_number, split(text, self.separator))) == self.model.shape
        ]

    def __str__(self) -> str:
        lines = f"lines {self._number(self.rows[0])} to {self._number(self.rows[-1])}"
        names = f" ({', '.join(filter(None, self.names))})" if self.names else ""
        return f"{self.size} rows of {len(self.model.fields)} columns{names} in {lines}{self.place}"

    def preview(self) -> str:
        count, rows = len(self.model.fields), self.rows[:PREVIEWED]
        names = [*self.names, *[""] * count]
        width = max(map(len, names))
        values = (", ".join("".join(row.fields[i : i + 1]) for row in rows) for i in range(count))
        return "\n".join(
            [str(self), *(f"{i:>4}  {names[i]:<{width}}  {v}" for i, v in enumerate(values))]
        )

    def fault(self, line: Line | None, reason: str) -> FileFormatError:
        place = f", sheet {self.sheet!r}" if self.sheet else ""
        place += f", line {self._number(line)}: {line.text.strip()[:QUOTED]!r}" if line else ""
        return FileFormatError(f"{self.path}{place} {reason}")

    def has(self, columns: Sequence[Column]) -> bool:
        """Say whether the table has all these names, and numbers at all these indices."""
        names, count = [c for c in columns if isinstance(c, str)], len(self.model.fields)
        return (not names or header_for(self.headers, names) is not None) and all(
            -count <= c < count
            and any(row.shape[c % count : c % count + 1] == (True,) for row in self.rows)
            for c in columns
            if not isinstance(c, str)
        )

    def indices(self, columns: Sequence[Column]) -> list[int]:
        count, targets = len(self.model.fields), [c for c in columns if isinstance(c, str)]
        names = header_for(self.headers, targets) if targets else []
        if names is None:
            absent = next((t for t in targets if not matching(self.names, t)), targets[0])
            known = (
                f"its names are {', '.join(self.names)}"
                if self.names
                else "it has no line of names"
            )
            raise self.fault(
                None, f"has no column named {absent!r}: {known}. An index from 0 works too"
            )

        def index(column: Column) -> int:
            if not isinstance(column, str):
                if not -count <= column < self._width:
                    raise self.fault(
                        self.model,
                        f"has {count} columns, counted from 0, and so no column {column}",
                    )
                return int(column if column >= 0 else column + count)
            if len(found := matching(names, column)) > 1:
                raise self.fault(None, f"has columns {found} all named {column!r}; give the index")
            return found[0]

        return [index(column) for column in columns]

    @property
    def _width(self) -> int:
        """The number of columns, with any that the header names and the first rows leave empty."""
        return max(len(self.model.fields), len(self.names) * (self.separator != " "))

    def _decimal_mark(self, indices: list[int]) -> str:
        """Return the mark that the columns settle on; either may also group thousands."""
        unsure: dict[str, Line] = {}
        sure: dict[str, Line] = {}
        for row in self.rows:
            for i, field in enumerate(row.fields):
                for mark in ".,":
                    if mark in field and is_number(field):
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
        if len(sure) == 2:
            return min(sure, key=lambda mark: sure[mark].number)
        return "," if "," in sure else "."

    def _refuse_split_decimals(self) -> None:
        """Refuse whole numbers between commas that may be the halves of decimal numbers."""
        fields = [field for row in self.rows[:SURVEYED_ROWS] for field in row.fields]
        if self.headers or any("." in field or "," in field for field in fields):
            return
        above = split("".join(self.lines_above[-1:]), ",")
        if 2 * len(above) == len(self.model.fields) > 2 or any(re.match(r"0\d", f) for f in fields):
            raise self.fault(
                self.model,
                "may use commas both between columns and as decimal marks; save it with another "
                'separator, or confirm that these are whole numbers with separator=","',
            )

    def _refuse_split_thousands(self, indices: list[int]) -> None:
        """Refuse numbers between blanks that may be the groups of one number."""
        rows = self.rows[:SURVEYED_ROWS]
        if self.headers and len(self.model.fields) <= len(
            self.lines_above[-1].lstrip("#% ").split()
        ):
            return
        for i in range(
            min(len(self.model.fields) - 1, max(indices) + 1) * (len(self.model.fields) > 2)
        ):
            pairs = [" ".join(row.fields[i : i + 2]) for row in rows]
            joined = all(
                re.fullmatch(r"[+-]?[1-9]\d{0,2} \d{3}([.,]\d*)?", pair) and pair in row.text
                for pair, row in zip(pairs, rows, strict=True)
            )
            counts = (
                [row.fields[i] for row in rows]
                == [str(int(rows[0].fields[i]) + k) for k in range(len(rows))]
                if joined
                else False
            )
            if joined and not (counts and i == 0):  # a row's number comes first
                raise self.fault(
                    self.model,
                    "may use blanks both between columns and to group thousands; save it with "
                    'another separator, or confirm that these are columns with separator=" "',
                )

    def _labelled_summaries(self) -> set[int]:
        """Return the positions in `rows` of those that say that they are totals or the like."""
        return summaries.labelled(
            [row.fields[: (*row.shape, True).index(True)] for row in self.rows]
        )

    def columns(
        self, wanted: dict[str, Column], decimal: str | None, skips: bool, zero_sigma: bool = False
    ) -> Numbers:
        """Return the numbers for each role. The first two are s and g."""
        if self.guessed and self.separator == ",":
            self._refuse_split_decimals()
        indices = self.indices(list(wanted.values()))
        if self.guessed and self.separator == " ":
            self._refuse_split_thousands(indices)
        decimal = decimal or self._decimal_mark(indices)
        blocks, gaps, left_out, labelled = [], {}, [], self._labelled_summaries()
        sigma = list(wanted).index("sigma") if "sigma" in wanted else None
        rows: list[list[float]] = []  # each ends with the number of its line
        for i, row in enumerate(self.rows):
            line = self._number(row)
            if i in labelled:
                left_out.append(line)
            elif isinstance(values := self._values(row, indices, decimal, skips), str):
                gaps[line] = values
            elif sigma is not None and (values[sigma] < 0 or not (values[sigma] or zero_sigma)):
                raise self.fault(row, f"has a sigma that is not positive; {REMEDY}")
            else:
                rows.append([*values, line])
            if (bulk := self.bulks.get(row.number)) is not None:
                if bulk.decimal not in ("", decimal) or max(indices) >= bulk.values.shape[1]:
                    raise NeedsEveryLine
                block = np.c_[bulk.values[:, indices], line + 1 + np.arange(len(bulk.values))]
                if np.isnan(block).any() or (sigma is not None and block[:, sigma].min() <= 0):
                    raise NeedsEveryLine
                blocks += [np.reshape(rows, (-1, len(indices) + 1)), block]
                rows = []
        table = np.vstack([*blocks, np.reshape(rows, (-1, len(indices) + 1))])
        lines, last = table[:, -1].astype(int), self.rows[-SURVEYED_ROWS:]
        named = [
            self._number(row) for row in last if any(map(summaries.LABEL.fullmatch, row.fields))
        ]
        size = len(table) - summaries.trailing(table[:, 0], table[:, 1], np.isin(lines, named))
        left_out += lines[size:].tolist()
        return Numbers(table[:size, :-1], lines[:size], indices, gaps, sorted(left_out))

    def _values(
        self, row: Line, indices: list[int], decimal: str, skips: bool
    ) -> list[float] | str:
        """Return the row's numbers, or what stands in the place of one."""
        count = len(self.model.fields)
        # Between blanks, a missing field shifts the later ones; an extra number may do so anywhere.
        cut = self.separator == " " or (self.separator == "," and row.text.count(",") < count - 1)
        short = len(row.fields) < count and cut
        if short and (skips or len(row.fields) == 1):
            return "too few fields"
        if short or any(row.shape[self._width :]):
            raise self.fault(
                row, f"has {len(row.fields)} fields where the table has {count}; {REMEDY}"
            )
        values, gap = [], ""
        for i in indices:
            field = row.fields[i] if i < len(row.fields) else ""
            value = to_float(field, decimal)
            if is_gap(field) if value is None else math.isinf(value):
                gap = repr(field) if field else "empty"
            elif value is not None:
                values.append(value)
            elif is_number(field):
                raise self.fault(
                    row, f"does not use {decimal!r} for decimals; check decimal=, {REMEDY}"
                )
            else:
                raise self.fault(
                    row,
                    f"has {field!r}, not a finite number, in column {i}; "
                    f"choose other columns, {REMEDY}",
                )
        return gap or values
