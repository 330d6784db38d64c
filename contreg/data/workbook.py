"""The sheets of a workbook, as text with tabs, so that the rules for text hold for them too."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from decimal import Decimal
from numbers import Integral
from typing import Any

from ..errors import FileFormatError
from .text import plain

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# The limits: bytes once unpacked, and cells in the rectangle that a sheet's values span.
MAX_UNPACKED, MAX_CELLS = 256 * 2**20, 2 * 10**7
_CHUNK = 2**22
_WIDE_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{2,3})\d+"[^>]*(?<!/)>')
_ROW = re.compile(rb'<(?:\w+:)?row r="(\d+)"[^>]*(?<!/)>')
_REPEATED = re.compile(
    rb'number-(rows|columns)-repeated="(\d{3,})"[^>]*(?<!/)>(?!\s*<table:table-cell[^>]*/>\s*</table:table-row)'
)
_DECIMAL_COMMA = re.compile(r"[+-]?[\d.' ]*,\d+([eE][+-]?\d+)?")


def _check_size(raw: bytes, path: Any) -> None:
    """Unpack a little at a time, since a header may understate the size."""
    remedy = "save just the table, as CSV"
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        total, stated = 0, sum(member.file_size for member in archive.infolist())
        for member in archive.infolist():
            extent = {b"rows": 1, b"columns": 1}
            with archive.open(member) as file:
                while max(total, stated) <= MAX_UNPACKED and (chunk := file.read(_CHUNK)):
                    total += len(chunk)
                    found = [
                        (b"rows", row) for row in _ROW.findall(chunk)[-1:]
                    ] + _REPEATED.findall(chunk)
                    found += [
                        (b"columns", 26 ** (len(c) - 1) * (c[0] - 64))
                        for c in set(_WIDE_CELL.findall(chunk))
                    ]
                    for axis, count in found:
                        extent[axis] = max(extent[axis], int(count))
            if max(total, stated) > MAX_UNPACKED:
                raise FileFormatError(
                    f"{path} is too large: the limit is {MAX_UNPACKED >> 20} MB unpacked; {remedy}"
                )
            if extent[b"rows"] * extent[b"columns"] > MAX_CELLS:
                raise FileFormatError(
                    f"{path} has a sheet that spans over {MAX_CELLS} cells; {remedy}"
                )


def _as_text(rows: list[list[Any]]) -> str:
    # Where numbers stored as text have decimal commas, true numbers are written with no mark.
    commas = any(
        isinstance(cell, str) and _DECIMAL_COMMA.fullmatch(cell.strip())
        for row in rows
        for cell in row
    )

    def text(cell: Any) -> str:
        if not isinstance(cell, float):
            return " ".join(plain(str(cell)).replace('"', "'").split())
        if cell.is_integer() and abs(cell) < 1e15:
            return str(int(cell))
        sign, digits, exponent = Decimal(repr(cell)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}" if commas else repr(cell)

    first = min((i for row in rows for i, cell in enumerate(row) if cell != ""), default=0)
    return "\n".join("\t".join(map(text, row[first:])) for row in rows)


def sheets_of(raw: bytes, path: Any, sheet: int | str | None) -> dict[str, str]:
    """Return the text of the sheet that is asked for, or of each, by name."""
    import python_calamine

    try:
        if raw.startswith(SIGNATURES[0]):
            _check_size(raw, path)
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = [
            name
            for name in book.sheet_names
            if sheet is None or _is_meant(name, sheet, book.sheet_names)
        ]
        if not names:
            raise FileFormatError(
                f"{path} has no sheet {sheet!r}; its sheets are {', '.join(book.sheet_names)}"
            )
        return {
            name: _as_text(book.get_sheet_by_name(name).to_python(skip_empty_area=False))
            for name in names
        }
    except (
        python_calamine.CalamineError,
        zipfile.BadZipFile,
        zlib.error,
        RuntimeError,
        EOFError,
    ) as error:
        raise FileFormatError(
            f"{path} is a binary file, but no workbook that can be read ({error}); unpack it, or "
            "save it as CSV"
        ) from None


def _is_meant(name: str, sheet: int | str, names: list[str]) -> bool:
    if isinstance(sheet, Integral):
        return names.index(name) == sheet
    return name == sheet if sheet in names else name.casefold() == str(sheet).strip().casefold()
