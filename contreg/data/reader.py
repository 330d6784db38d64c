"""Columns of numbers from a text file: exactly what it holds, or an error that names the line."""

import math
import os
import re
from collections.abc import Collection
from numbers import Integral

import numpy as np

from .._arrays import Array, one_of, whole_number
from ..errors import FileFormatError
from .tables import Line, Table, find_separator, find_tables, parse
from .text import SEPARATORS, could_be_grouped, is_number, read_lines, split, to_float

# Column names are looked for in this many lines above a table; units may stand between.
HEADER_LINES = 6
# A first table with fewer rows than this, before a far longer one, may not be the data.
FEW_ROWS = 5


def read_columns(
    path: str | os.PathLike[str],
    wanted: dict[str, int | str],
    block: int | str | None,
    separator: str | None,
    decimal: str | None,
    skip: Collection[int],
) -> dict[str, Array]:
    """Return the columns `wanted`, under the names of their roles."""
    if not np.iterable(skip):
        raise TypeError("skip takes a list of line numbers, such as [1, 2] or range(1, 6)")
    if decimal is not None:
        one_of(decimal, "decimal mark", (".", ","))
    if separator is not None and (not isinstance(separator, str) or len(separator) != 1):
        raise ValueError(f"separator must be one character, not {separator!r}")
    raw = read_lines(path)
    mark = separator or find_separator(raw)
    numbers = sorted(set(range(1, len(raw) + 1)) - set(skip))
    # Skipped lines must not leave gaps, which would look like the end of a block.
    kept = [raw[number - 1] for number in numbers]
    try:
        tables = _chosen(find_tables(parse(kept, mark, range(1, len(kept) + 1)), kept), block)
        parts = [
            _columns(table, kept, wanted, mark, separator is None, decimal) for table in tables
        ]
    except _Fault as fault:
        line, reason = fault.args
        place = f", line {numbers[line.number - 1]}: {line.text.strip()[:60]!r}" if line else ""
        raise FileFormatError(f"{path}{place} {reason}") from None
    return {role: np.concatenate([part[role] for part in parts]) for role in wanted}


class _Fault(Exception):
    """A line, or None for the whole file, and what is wrong with it."""


def _chosen(tables: list[Table], block: int | str | None) -> list[Table]:
    if not tables:
        raise _Fault(None, "holds no table with two or more columns of numbers; check separator=")
    if block == "all":
        return tables
    if block is not None:
        if whole_number(block, "block") >= len(tables):
            raise _Fault(
                None, f"has {len(tables)} table(s), counted from 0, and so no block={block}"
            )
        return [tables[int(block)]]
    # Rows that start with words, before a table that does not, are an instrument's settings.
    first = next(
        (t for t in tables if t.model.shape[0] and len(t.rows) >= len(tables[0].rows)), tables[0]
    )
    longest = max(tables, key=lambda table: len(table.rows))
    if len(first.rows) < FEW_ROWS <= len(longest.rows) / 5:
        raise _Fault(
            first.model,
            f"starts a table of only {len(first.rows)} rows, which may be a header; choose it with "
            f"block={tables.index(first)}, or the long one with block={tables.index(longest)}",
        )
    if first.doubts:
        raise _Fault(*first.doubts[0])
    return [first]


def _headers(table: Table, raw: list[str], separator: str) -> list[list[str]]:
    """Return the lines above a table, split in each way that gives a name to every column."""
    above = raw[max(0, table.rows[0].number - 1 - HEADER_LINES) : table.rows[0].number - 1]
    found = []
    for text in above[::-1]:
        text = re.sub(r"^ *(#|%|//|!)+ *", "", text)
        ways = [split(text, mark) for mark in (separator, *SEPARATORS)]
        ways += [re.split(r"\s{2,}", text.strip()), re.split(r"\s+(?![(\[])", text.strip())]
        found += [names for names in ways if len(names) == len(table.model.fields)][:1]
        if separator != " " and len(ways[0]) > len(
            table.model.fields
        ):  # the last columns are empty
            found.append(ways[0])
    return [names for names in found if not all(map(is_number, names))]


def _index(column: int | str, table: Table, headers: list[list[str]]) -> int:
    count = len(table.model.fields)
    if isinstance(column, Integral) and not isinstance(column, bool):
        if not -count <= int(column) < count:
            raise _Fault(
                table.model, f"has {count} columns, counted from 0, and so no column {column}"
            )
        return int(column) % count
    if not isinstance(column, str):
        raise TypeError(f"a column is given by its index or its name, not by {column!r}")

    def folded(name: str) -> str:
        return " ".join(name.casefold().split())

    def without_unit(name: str) -> str:
        return folded(re.split(r"[(\[/]", name)[0])

    for form, target in ((str, column), (folded, folded(column)), (without_unit, folded(column))):
        for names in headers:
            matches = [i for i, name in enumerate(names) if form(name) == target]
            if len(matches) > 1:
                raise _Fault(None, f"has columns {matches} all named {column!r}; give the index")
            if matches:
                return matches[0]
    known = f"its names are {', '.join(headers[0])}" if headers else "it has no line of names"
    raise _Fault(None, f"has no column named {column!r}: {known}. An index from 0 works too")


def _decimal_mark(table: Table, indices: list[int]) -> str:
    """Return the mark that the columns settle on; either may also group thousands."""
    unsure: dict[str, Line] = {}
    sure: dict[str, Line] = {}
    for row in table.rows:
        for i, field in enumerate(row.fields):
            for mark in ".,":
                if mark in field and row.shape[i]:
                    if not could_be_grouped(field, mark):
                        sure.setdefault(mark, row)
                    elif i in indices and not ("." in field and "," in field):
                        unsure.setdefault(mark, row)
    for mark, other in (".,", ",."):
        if other in unsure and (mark in sure or (other == "," and other not in sure)):
            raise _Fault(
                unsure[other],
                f"has a {other!r} that may mark decimals or thousands; say which mark is the "
                'decimal one, with decimal="." or decimal=","',
            )
    if len(sure) == 2:
        return min(sure, key=lambda mark: sure[mark].number)
    return "," if "," in sure else "."


def _refuse_split_decimals(table: Table, raw: list[str], headers: list[list[str]]) -> None:
    """Refuse whole numbers between commas that may be the halves of decimal numbers."""
    fields = [field for row in table.rows[:200] for field in row.fields]
    if headers or any("." in field or "," in field for field in fields):
        return
    above = split(raw[table.rows[0].number - 2], ",") if table.rows[0].number > 1 else []
    count = len(table.model.fields)
    if 2 * len(above) == count > 2 or any(re.match(r"0\d", field) for field in fields):
        raise _Fault(
            table.model,
            "may use commas both between columns and as decimal marks; save it with another "
            'separator, or confirm that these are whole numbers with separator=","',
        )


def _columns(
    table: Table,
    raw: list[str],
    wanted: dict[str, int | str],
    separator: str,
    guessed: bool,
    decimal: str | None,
) -> dict[str, Array]:
    headers = _headers(table, raw, separator)
    if separator == "," and guessed:
        _refuse_split_decimals(table, raw, headers)
    indices = {role: _index(column, table, headers) for role, column in wanted.items()}
    decimal = decimal or _decimal_mark(table, list(indices.values()))
    count, remedy = len(table.model.fields), "correct it, or leave it out with skip="
    found: dict[str, list[float]] = {role: [] for role in wanted}
    for row in table.rows:
        # Between blanks, a missing field shifts the later ones; an extra number may do so anywhere.
        short = len(row.fields) < count and separator in " ," and row.text.count(",") < count - 1
        if short or any(row.shape[count:]):
            raise _Fault(row, f"has {len(row.fields)} fields where the table has {count}; {remedy}")
        for role, i in indices.items():
            field = row.fields[i] if i < len(row.fields) else ""
            value = to_float(field, decimal)
            if value is None and is_number(field):
                raise _Fault(
                    row, f"does not use {decimal!r} for decimals; check decimal=, {remedy}"
                )
            if value is None or not math.isfinite(value):
                fault = f"has {field!r}, not a finite number," if field else "has no value"
                raise _Fault(row, f"{fault} in column {i}; choose other columns, {remedy}")
            if role == "sigma" and value <= 0:
                raise _Fault(row, f"has a sigma that is not positive; {remedy}")
            found[role].append(value)
    return {role: np.array(values) for role, values in found.items()}
