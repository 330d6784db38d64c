"""A table as the contents of a file, in the format that the file's suffix names."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
# These suffixes promise no particular format, beyond text.
NEUTRAL_SUFFIXES = (".txt", ".dat", ".asc", ".out", ".contreg")
# A spreadsheet would run a field of a text file that starts with one of these.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", " ")
# XML cannot hold control characters, nor the surrogates that stand for a file name's odd bytes.
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def names_a_format(suffix: str) -> bool:
    """Say whether a reader would expect a certain format from this lower-case suffix."""
    return suffix[1:2].isalpha() and suffix not in NEUTRAL_SUFFIXES


def table_bytes(header: Sequence[str], rows: Iterable[Sequence[Any]], suffix: str) -> bytes:
    """Return a table in the format of this suffix, or as CSV if it is not in `TABLE_SUFFIXES`.

    A cell is a number, a string, or None for an empty one. Numbers keep every digit in text, and
    16 digits in a workbook. Strings never become formulas.
    """
    table = [[c.item() if isinstance(c, np.generic) else c for c in row] for row in (header, *rows)]
    if suffix.lower() == ".xlsx":
        return _workbook(table)
    return _delimited(table, "\t" if suffix.lower() == ".tsv" else ",")


def _delimited(table: list[list[Any]], separator: str) -> bytes:
    # Text is always quoted, so that a spreadsheet with another separator does not split it. A table
    # of numbers alone has no quotes, which simple readers would take as part of the names.
    has_text = any(isinstance(cell, str) for row in table[1:] for cell in row)
    quoting: Any = csv.QUOTE_NONNUMERIC if has_text else csv.QUOTE_MINIMAL
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=separator, lineterminator="\n", quoting=quoting)
    writer.writerows(map(_guarded, row) for row in table)
    return buffer.getvalue().encode("utf-8", "replace")


def _guarded(cell: Any) -> Any:
    return "'" + cell if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell


def _workbook(table: list[list[Any]]) -> bytes:
    import openpyxl

    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.properties.creator = "contreg"
    for i, row in enumerate(table, 1):
        for j, value in enumerate(row, 1):
            if isinstance(value, float) and not math.isfinite(value):
                value = str(value)  # a workbook has no number for NaN or infinity
            if not isinstance(value, str):
                book.active.cell(i, j, value)
            elif value:
                book.active.cell(i, j, _NOT_IN_XML.sub("?", value)).data_type = "s"
    book.save(buffer)
    return buffer.getvalue()
