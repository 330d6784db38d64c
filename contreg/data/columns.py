"""One table of a file: from the columns that are asked for to their numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Array
from ..errors import FileFormatError
from .bulk import Lines
from .headers import HEADER_LINES, header_for, headers_above, matching
from .tables import Line, Table
from .text import could_be_grouped, is_gap, is_number, split, to_float

Column = int | str
REMEDY = "correct it, or leave it out with skip="
# So many rows show whether whole numbers may be the parts of larger ones.
SURVEYED_ROWS = 200
# A preview shows so many values of each column, and a message so many characters of a line.
PREVIEWED, QUOTED = 3, 60


class NeedsEveryLine(Exception):
    """Rows that were parsed in bulk may not be as they were taken."""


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
        self.rows, self.model, self.doubts = table.rows, table.model, table.doubts
        start = self.rows[0].number - 1
        self.lines_above = lines.texts[max(above, start - 2 * HEADER_LINES) : start]
        self.headers = headers_above(self.lines_above, separator, len(self.model.fields))
        self.bulks = {
            row.number: lines.bulks[row.number] for row in self.rows if row.number in lines.bulks
        }
        self.size = len(self.rows) + sum(len(bulk.values) for bulk in self.bulks.values())

    def _number(self, line: Line) -> int:
        return self.lines.numbers[line.number - 1]

    @property
    def names(self) -> list[str]:
        return next((names for names, own in self.headers[::-1] if own), [])

    def __str__(self) -> str:
        lines = f"lines {self._number(self.rows[0])} to {self._number(self.rows[-1])}"
        names = f" ({', '.join(filter(None, self.names))})" if self.names else ""
        sheet = f" of sheet {self.sheet!r}" if self.sheet else ""
        return f"{self.size} rows of {len(self.model.fields)} columns{names} in {lines}{sheet}"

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

    def _indices(self, columns: Sequence[Column]) -> list[int]:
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

    def columns(
        self, wanted: dict[str, Column], decimal: str | None, skips: bool
    ) -> tuple[dict[str, Array], list[str]]:
        """Return the numbers for each role, and the rows that are left out for their gaps."""
        if self.guessed and self.separator == ",":
            self._refuse_split_decimals()
        indices = self._indices(list(wanted.values()))
        if self.guessed and self.separator == " ":
            self._refuse_split_thousands(indices)
        decimal = decimal or self._decimal_mark(indices)
        blocks, gaps = [], []
        sigma = list(wanted).index("sigma") if "sigma" in wanted else None
        rows: list[list[float]] = []
        for row in self.rows:
            values = self._values(row, indices, decimal, skips)
            if isinstance(values, str):
                gaps.append(f"line {self._number(row)} ({values})")
            elif sigma is not None and values[sigma] <= 0:
                raise self.fault(row, f"has a sigma that is not positive; {REMEDY}")
            else:
                rows.append(values)
            if (bulk := self.bulks.get(row.number)) is not None:
                if bulk.decimal not in ("", decimal) or max(indices) >= bulk.values.shape[1]:
                    raise NeedsEveryLine
                blocks += [np.reshape(rows, (-1, len(indices))), bulk.values[:, indices]]
                rows = []
                if np.isnan(blocks[-1]).any() or (
                    sigma is not None and blocks[-1][:, sigma].min() <= 0
                ):
                    raise NeedsEveryLine
        table = np.vstack([*blocks, np.reshape(rows, (-1, len(indices)))])
        return dict(zip(wanted, table.T, strict=True)), gaps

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
