"""The cells that hold something, in each format of workbook.

A sheet is read as a sequence of rows without their empty cells. So the cost follows the values, and
not the rectangle that they span. An error, or a formula that was never calculated, is returned as
an error's name, such as "#REF!", and never as an empty cell.

The XML of .xlsx (ECMA-376, part 1) and .ods (OpenDocument 1.3, part 3) is read here, because the
libraries for them either fill that rectangle or cannot tell such cells from empty ones.
"""

import io
import posixpath
import re
import warnings
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from functools import cache
from typing import IO, Any, NamedTuple
from xml.etree.ElementTree import Element, XMLPullParser
from zipfile import ZipFile

from ..text import NO_VALUE, Cell, is_gap

# Excel and LibreOffice put a stream of this name into an .xls file. Scripts that cannot calculate
# do not, and they store each formula as if it gave empty text.
_SUMMARY_STREAM = "SummaryInformation".encode("utf-16-le")
# No real row takes this many bytes of XML, and parsing a far longer one would exhaust the memory.
_LONGEST_ELEMENT = 2**24
_OFFICE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "table", "text")
)


class SheetRow(NamedTuple):
    """The cells of a row that hold something. Only .ods repeats a cell or a row."""

    number: int  # from 1
    cells: dict[int, tuple[Cell, int]]  # by its column from 0, a value and how often it stands
    repeats: int = 1


Sheets = dict[str, Iterable[SheetRow]]


@cache
def _local(tag: str) -> str:
    """Return an XML name without its namespace."""
    return tag.rpartition("}")[2]


def _elements(file: IO[bytes], *names: str) -> Iterator[Element]:
    """Yield the XML elements of these names, as each ends, and then forget their contents."""
    parser: Any = XMLPullParser()
    pending = 0
    with file:
        while chunk := file.read(io.DEFAULT_BUFFER_SIZE):
            parser.feed(chunk)
            if (pending := pending + len(chunk)) > _LONGEST_ELEMENT:
                raise ValueError(f"one of its rows takes over {_LONGEST_ELEMENT >> 20} MB")
            for _, element in parser.read_events():
                if _local(element.tag) in names:
                    yield element
                    element.clear()
                    pending = 0
    parser.close()


def _date(days: float) -> str:
    """Return a date as text, so that it is not taken for a measured number."""
    try:
        return str(datetime(1899, 12, 30) + timedelta(days)).removeprefix("1899-12-30 ")
    except OverflowError:
        return "########"  # as a spreadsheet shows it


@cache
def _column(letters: str) -> int:
    """Return 0 for A, 25 for Z and 26 for AA."""
    return sum((ord(c) - 64) * 26**i for i, c in enumerate(letters.upper()[::-1])) - 1


def _string(item: Element) -> str:
    """Return a string of .xlsx, which may be in runs of several fonts."""
    parts = item.findall("{*}t") + item.findall("{*}r/{*}t")
    text = "".join(part.text or "" for part in parts)
    return re.sub("_x([0-9A-F]{4})_", lambda code: chr(int(code[1], 16)), text)


class Xlsx:
    """The parts of an .xlsx workbook that its sheets share."""

    def __init__(self, archive: ZipFile) -> None:
        self.archive = archive
        self.members = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
        self.strings = [_string(item) for item in self._read("sharedStrings.xml", "si")]
        self.date_styles = self._date_styles()
        # A program that cannot calculate may store 0 for each formula, and set this flag.
        settings = self._read("workbook.xml", "calcPr")
        self.uncalculated = any(one.get("fullCalcOnLoad") in ("1", "true") for one in settings)

    def _read(self, part: str, *names: str) -> Iterable[Element]:
        member = self.members.get(posixpath.normpath(posixpath.join("/xl", part))[1:].lower())
        return _elements(self.archive.open(member), *names) if member else ()

    def _date_styles(self) -> set[str]:
        """Return the numbers of the styles that show a date or a time."""
        from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format

        codes, styles = {str(number): code for number, code in BUILTIN_FORMATS.items()}, set()
        for group in self._read("styles.xml", "numFmts", "cellXfs"):
            for i, entry in enumerate(group):
                number = entry.get("numFmtId", "0")
                if "formatCode" in entry.attrib:
                    codes[number] = entry.attrib["formatCode"]
                elif is_date_format(codes.get(number)):
                    styles.add(str(i))
        return styles

    def sheets(self) -> Sheets:
        links = self._read("_rels/workbook.xml.rels", "Relationship")
        parts = {link.attrib["Id"]: link.attrib["Target"] for link in links}
        elements = self._read("workbook.xml", "sheet")
        sheets = ({_local(name): value for name, value in one.items()} for one in elements)
        return {sheet["name"]: self._rows(parts[sheet["id"]]) for sheet in sheets}

    def _rows(self, part: str) -> Iterator[SheetRow]:
        number = 0
        for row in self._read(part, "row"):
            number, column, cells = int(row.get("r") or number + 1), -1, {}
            for cell in row:
                name = cell.get("r")
                column = _column(name.rstrip("0123456789")) if name else column + 1
                if len(cell) and (value := self._value(cell)) != "":
                    cells[column] = (value, 1)
            if cells:
                yield SheetRow(number, cells)

    def _value(self, cell: Element) -> Cell:
        kind, parts = cell.get("t", "n"), {_local(part.tag): part for part in cell}
        if "is" in parts:
            return _string(parts["is"])
        text = (parts["v"].text or "") if "v" in parts else None
        is_stored = bool(text) or (text == "" and kind == "str")
        if "f" in parts and (not is_stored or (text == "0" and self.uncalculated)):
            return NO_VALUE
        if not text:
            return ""
        if kind == "n":
            return _date(float(text)) if cell.get("s", "0") in self.date_styles else float(text)
        if kind == "s":
            return self.strings[int(text)]
        return str(text == "1") if kind == "b" else text


def _ods_value(cell: Element) -> Cell:
    kind, paragraphs = cell.get(f"{_OFFICE}value-type"), cell.findall(f"{_TEXT}p")
    for blank in cell.iter(f"{_TEXT}s"):
        blank.text = " "
    shown = " ".join("".join(paragraph.itertext()) for paragraph in paragraphs)
    if f"{_TABLE}formula" in cell.attrib:
        if not kind and not paragraphs:
            return NO_VALUE
        if is_gap(shown, dashes=False):  # an error, for which some programs store the value 0
            return shown
    if kind in ("float", "percentage", "currency"):
        return float(cell.attrib[f"{_OFFICE}value"])
    return cell.get(f"{_OFFICE}{kind}-value") or shown


def ods(archive: ZipFile) -> Sheets:
    """Return the sheets of an OpenDocument workbook."""
    sheets: Sheets = {}
    number, rows = 1, list[SheetRow]()
    for element in _elements(archive.open("content.xml"), "table", "table-row"):
        if element.tag == f"{_TABLE}table":
            sheets[element.get(f"{_TABLE}name", "")] = rows
            number, rows = 1, []
            continue
        column, cells = 0, {}
        for cell in element:
            repeats = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            if (value := _ods_value(cell)) != "":
                cells[column] = (value, repeats)
            column += repeats
        repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
        if cells:
            rows.append(SheetRow(number, cells, repeats))
        number += repeats
    return sheets


def xls(raw: bytes) -> Sheets:
    """Return the sheets of a workbook in the binary format of Excel 97 to 2003."""
    import xlrd

    book = xlrd.open_workbook(
        file_contents=raw, logfile=io.StringIO(), on_demand=True, ragged_rows=True
    )
    calculated = _SUMMARY_STREAM in raw

    def cell(kind: int, value: Any) -> Cell:
        if kind == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code.get(value, "#N/A"))
        if kind == xlrd.XL_CELL_DATE:
            return _date(value)
        if kind == xlrd.XL_CELL_TEXT and not value and not calculated:
            return NO_VALUE
        return str(bool(value)) if kind == xlrd.XL_CELL_BOOLEAN else value

    def rows(name: str) -> Iterator[Iterable[Cell]]:
        sheet = book.sheet_by_name(name)
        for i in range(sheet.nrows):
            yield map(cell, sheet.row_types(i), sheet.row_values(i))

    return {name: _sparse(rows(name)) for name in book.sheet_names()}


def xlsb(raw: bytes) -> Sheets:
    """Return the sheets of Excel's newer binary format. Here errors do come as empty cells."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))

    def rows(name: str) -> Iterator[Iterable[Cell]]:
        with warnings.catch_warnings():
            # Newer releases ask for this option and older ones reject it. Either value suits us.
            warnings.filterwarnings("ignore", ".*load_merged_cells", DeprecationWarning)
            sheet = book.get_sheet_by_name(name)
        for row in sheet.to_python(skip_empty_area=False):
            yield (cell if isinstance(cell, float) else str(cell) for cell in row)

    return {name: _sparse(rows(name)) for name in book.sheet_names}


def _sparse(rows: Iterable[Iterable[Cell]]) -> Iterator[SheetRow]:
    for number, row in enumerate(rows, 1):
        if cells := {i: (value, 1) for i, value in enumerate(row) if value != ""}:
            yield SheetRow(number, cells)
