"""The sheets of a workbook, as text with tabs, so that the rules for text hold for them too."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable
from numbers import Integral
from typing import Any
from zipfile import ZipFile

from ...errors import FileFormatError
from ..text import COMMENT, is_number, plain
from . import sheets
from .sheets import Cell, Row, Sheets

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# The bytes of a workbook once unpacked. Python's zipfile reads no more than an archive states.
MAX_UNPACKED = 256 * 2**20
# The cells that hold values. A small .ods file can repeat one value in any number of cells.
MAX_CELLS = 2 * 10**7
# The length of the text that they make. A small file can repeat one long string, too.
MAX_CHARACTERS = 2**27
# Twice the rows of a sheet in Excel, and about those of the largest text file.
MAX_ROWS = 2**21
# The width of a sheet in Excel and in LibreOffice.
MAX_COLUMNS = 2**14
# A column from 0, the text that stands there, and how often it does.
_Field = tuple[int, str, int]
REMEDY = "save just the table, as CSV"
# This marks the decimals of true numbers, until we know which mark those stored as text have.
_POINT = "\v"
_TRUE_NUMBER = re.compile(rf"{_POINT}(\d+)(?:e([+-]\d+))?")
_DECIMAL_COMMA = re.compile(r"(?<![^\t\n])[+-]?[\d.' ]*,\d+([eE][+-]?\d+)?(?![^\t\n])")


def sheets_of(raw: bytes, path: Any, sheet: int | str | None) -> dict[str, str]:
    """Return the text of the sheet that is asked for, or of each, by name."""
    try:
        book = _opened(raw, path)
        names = [name for name in book if sheet is None or _is_meant(name, sheet, list(book))]
        if not names:
            raise FileFormatError(
                f"{path} has no sheet {sheet!r}; its sheets are {', '.join(book)}"
            )
        budget = _Budget(path)
        return {name: _as_text(book[name], budget) for name in names}
    except (FileFormatError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    # A damaged file can make a parser raise anything, and calamine's panic is not an Exception.
    except BaseException as error:
        raise FileFormatError(
            f"{path} is a binary file, but no workbook that can be read ({error}); unpack it, or "
            "save it as CSV"
        ) from None


def _opened(raw: bytes, path: Any) -> Sheets:
    if not raw.startswith(SIGNATURES[0]):
        return sheets.xls(raw)
    archive = ZipFile(io.BytesIO(raw))
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
        raise FileFormatError(
            f"{path} is too large: the limit is {MAX_UNPACKED >> 20} MB unpacked; {REMEDY}"
        )
    if "content.xml" in archive.namelist():
        return sheets.ods(archive)
    return sheets.Xlsx(archive).sheets() or sheets.xlsb(raw)


def _is_meant(name: str, sheet: int | str, names: list[str]) -> bool:
    if isinstance(sheet, Integral):
        return names.index(name) == sheet
    return name == sheet if sheet in names else name.casefold() == str(sheet).strip().casefold()


class _Budget:
    """What the sheets of a workbook have taken so far, counted before anything is repeated."""

    def __init__(self, path: Any) -> None:
        self.path, self.cells, self.characters = path, 0, 0

    def spend(self, row: Row, fields: list[_Field]) -> None:
        width = fields[-1][0] + fields[-1][2]
        self.characters += row.repeats * width
        for _, text, repeats in fields:
            self.cells += row.repeats * repeats
            self.characters += row.repeats * repeats * len(text)
        if self.cells > MAX_CELLS:
            limit = f"{MAX_CELLS:,} cells that hold values"
        elif self.characters > MAX_CHARACTERS:
            limit = f"{MAX_CHARACTERS >> 20} MB of values"
        elif row.number + row.repeats - 1 > MAX_ROWS or width > MAX_COLUMNS:
            limit = f"{MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns"
        else:
            return
        raise FileFormatError(f"{self.path} is too large: the limit is {limit}; {REMEDY}")


def _text(cell: Cell) -> str:
    if isinstance(cell, str):
        return " ".join(plain(cell).replace('"', "'").split())
    return repr(cell).removesuffix(".0").replace(".", _POINT)


def _line(fields: list[_Field]) -> str:
    """Return a row as text. No part of a row that holds numbers may pass for a comment."""
    line, position = [], 0
    texts = [text for _, text, _ in fields]
    at_risk = (COMMENT.match(texts[0]) or "#" in "".join(texts)) and any(
        is_number(text.replace(_POINT, ".")) for text in texts
    )
    for column, text, repeats in fields:
        if at_risk:
            # An apostrophe is how a spreadsheet, too, marks a cell as plain text.
            text = " ".join("'" * bool(COMMENT.match(word)) + word for word in text.split(" "))
        line.append("\t" * (column - position) + f"{text}\t" * repeats)
        position = column + repeats
    return "".join(line)[:-1]


def _as_text(rows: Iterable[Row], budget: _Budget) -> str:
    """Return a line for each row of the sheet, without the empty columns on the left."""
    lines = []
    for row in rows:
        cells = sorted(row.cells.items())
        if fields := [(i, text, n) for i, (cell, n) in cells if (text := _text(cell))]:
            budget.spend(row, fields)
            lines.append((row.number, _line(fields), row.repeats))
    margin = min((len(line) - len(line.lstrip("\t")) for _, line, _ in lines), default=0)
    parts, following = [], 1
    for number, line, repeats in sorted(lines):
        parts.append("\n" * (number - following) + f"{line[margin:]}\n" * repeats)
        following = number + repeats
    text = "".join(parts)
    if "," in text and _DECIMAL_COMMA.search(text):
        # Numbers stored as text have decimal commas, so true ones get no mark: 1.25 becomes 125e-2.
        return _TRUE_NUMBER.sub(lambda m: f"{m[1]}e{int(m[2] or 0) - len(m[1])}", text)
    return text.replace(_POINT, ".")
