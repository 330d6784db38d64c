"""The sheets of a workbook, as rows of cells for the reader of tables."""

import io
from collections.abc import Iterable
from numbers import Integral
from typing import Any
from zipfile import ZipFile

from ...errors import FileFormatError, raise_if_interruption
from ..text import Cell, Cells, NotInFileError, plain
from . import sheets
from .sheets import SheetRow, Sheets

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
REMEDY = "save just the table, as CSV"


def sheets_of(raw: bytes, path: Any, sheet: int | str | None) -> dict[str, Cells]:
    """Return the cells of the sheet that is asked for, or of each, by name."""
    try:
        book = _opened(raw, path)
        names = [name for name in book if sheet is None or _is_meant(name, sheet, list(book))]
        if not names:
            known = ", ".join(book)
            raise NotInFileError("sheet", f"{path} has no sheet {sheet!r}; its sheets are {known}")
        budget = _Budget(path)
        return {name: _cells(book[name], budget) for name in names}
    except (FileFormatError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    # A damaged file can make a parser raise anything, and calamine's panic is not an Exception.
    except BaseException as error:
        raise_if_interruption(error)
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

    def spend(self, row: SheetRow) -> None:
        width = max(column + repeats for column, (_, repeats) in row.cells.items())
        self.characters += row.repeats * width
        for cell, repeats in row.cells.values():
            self.cells += row.repeats * repeats
            self.characters += row.repeats * repeats * len(str(cell))
        if self.cells > MAX_CELLS:
            limit = f"{MAX_CELLS:,} cells that hold values"
        elif self.characters > MAX_CHARACTERS:
            limit = f"{MAX_CHARACTERS >> 20} MB of values"
        elif row.number + row.repeats - 1 > MAX_ROWS or width > MAX_COLUMNS:
            limit = f"{MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns"
        else:
            return
        raise FileFormatError(f"{self.path} is too large: the limit is {limit}; {REMEDY}")


def _tidied(cell: Cell) -> Cell:
    """Put text on one line, and without the quotes that would split a header."""
    return " ".join(plain(cell).replace('"', "'").split()) if isinstance(cell, str) else cell


def _cells(rows: Iterable[SheetRow], budget: _Budget) -> Cells:
    """Return every row of the sheet, without the empty columns on the left."""
    filled: dict[int, tuple[Cell, ...]] = {}
    margin = MAX_COLUMNS
    for row in rows:
        budget.spend(row)
        cells: list[Cell] = []
        for column, (value, repeats) in sorted(row.cells.items()):
            if (cell := _tidied(value)) != "":
                cells += [""] * (column - len(cells)) + [cell] * repeats
                margin = min(margin, column)
        filled |= dict.fromkeys(range(row.number, row.number + row.repeats), tuple(cells))
    return [filled.get(number, ())[margin:] for number in range(1, max(filled, default=0) + 1)]
