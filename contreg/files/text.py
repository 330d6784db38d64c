"""From the bytes of a file to lines, fields and numbers."""

import csv
import os
import re
from collections.abc import Sequence
from typing import Any

import charset_normalizer
import numpy as np

from .._arrays import Array
from .._files import read_at_most
from ..errors import FileFormatError, OptionError

# Some two million rows. A larger file is more likely a mistake than a measurement.
MAX_BYTES = 64 * 2**20
# The start of a file, up to this length, shows what kind of file it is.
GLANCE = 100_000
SEPARATORS = ("\t", ";", ",", "|", " ")
_ERROR_NAME = r"[A-ZÄÖÜ¡¿/0_]{3,}[!?]|N/[AD]|NV\b|#{3}|GETTING_DATA"
COMMENT = re.compile(rf"\s*\"?(#(?!{_ERROR_NAME})|%|//|!)")
# This stands for a formula of a workbook that has no stored value. It has the form of an error.
NO_VALUE = "#NO_VALUE!"
_TRAILING_COMMENT = re.compile(rf"(?<=\d)\s+#(?!{_ERROR_NAME}).*")
# What instruments and spreadsheets write where they have no number. Dashes may also be a rule.
_NOT_A_NUMBER = re.compile(
    rf"(?i:[+-]?(nan|inf|infinity|∞|1[.,]#(inf|ind|qnan)\d*)|n/?a|n\.a\.|null|err:\d+)|#({_ERROR_NAME})#*"
)
_DASHES = re.compile(r"[-–—]*")
# Thousands that are grouped by blanks or apostrophes.
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ \xa0'’])\d{3}(?:\1\d{3})*(?:[.,]\d*)?", re.ASCII)
_GROUPING_BLANK = re.compile(r"(?<=\d)\xa0(?=\d{3}(?!\d))")

# Fortran writes D for the exponent, and drops the letter when the exponent has three digits.
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+"
    r"|[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?|[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?))"
    r"(?:[EeDdQq]([+-]?\d+)|(?<=[.,\d]\d\d)([+-]\d{3}))?",
    re.ASCII,
)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[^{mark}\d]\d*)?")
    for mark in ".,"
}
# Once each quoted text is replaced by one quote, that stands between separators or other quotes.
_STRAY_QUOTE = re.compile(r'[^,;\t|" ]"|"[^,;\t|" ]|\n')
_TWO_NUMBERS = re.compile(r"\n.*\d[,;\t| ]+[+-]?\d")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_PLAIN_SIGNS = {"\u2212": "-", "\ufeff": "", "\u200b": ""}
_PLAIN_SIGNS |= dict.fromkeys("\u202f\u2009\u2007", "\xa0")
# Among all encodings, a short table's µ or Å would be taken for a letter of another alphabet.
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


Cell = float | str
# The rows of a sheet or of an instrument's file. An empty cell is "", and none ends a row.
Cells = Sequence[Sequence[Cell]]


class NotInFileError(OptionError, FileFormatError):
    """An option asks for a sheet, a block or a column that the file does not have."""


class StoredNumber(str):
    """A field that its file holds as a number, so that no decimal mark is in doubt."""

    __slots__ = ()


def fields_of(row: Sequence[Cell]) -> list[str]:
    """Return a row's cells as fields. A number keeps every digit."""
    return [
        _ungrouped(cell) if isinstance(cell, str) else StoredNumber(repr(cell).removesuffix(".0"))
        for cell in row
    ]


class OpenFile:
    """What was left to read in an open file, under a name that stands in for its path."""

    def __init__(self, file: Any) -> None:
        try:
            name, raw = getattr(file, "name", None), file.read(MAX_BYTES + 1)
        except UnicodeDecodeError:
            raise FileFormatError(
                'the file is not text in the encoding it was opened with; open it with "rb"'
            ) from None
        if isinstance(raw, str):
            raw = raw.removeprefix("\ufeff").encode("utf-8-sig", "replace")
        self.name, self.raw = name if isinstance(name, str) else "the open file", raw

    def __fspath__(self) -> str:
        return self.name

    __str__ = __fspath__


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    raw = path.raw if isinstance(path, OpenFile) else read_at_most(path, MAX_BYTES)
    if raw is None or len(raw) > MAX_BYTES:
        raise FileFormatError(
            f"{path} is too large: the limit is {MAX_BYTES >> 20} MB. Load it with NumPy, and pass "
            "the arrays to Samples"
        )
    return raw


def text_of(raw: bytes, path: str | os.PathLike[str]) -> str:
    text = str(charset_normalizer.from_bytes(raw, cp_isolation=ENCODINGS, threshold=10).best())
    text = text.rstrip("\x00\x1a")
    if ("\x00" in text or len(_CONTROL.findall(text[:4096])) > 8) or (not text and b"\x00" in raw):
        raise FileFormatError(
            f"{path} is a binary file, not a text table; unpack it, or save it as CSV"
        )
    return _rejoined(plain(text).replace("\r\n", "\n").replace("\r", "\n"))


def _rejoined(text: str) -> str:
    """Put each row whose quoted text has line breaks on one line. Empty lines keep the count."""
    head, quote, tail = text.rpartition('"')
    rest, end, tail = tail.partition("\n")
    lines = (head + quote + rest).split("\n")
    unbalanced = iter([i for i, line in enumerate(lines) if line.count('"') % 2])
    first = next(unbalanced, 0)
    for last in unbalanced:
        parts = "\n".join(lines[first : last + 1]).split('"')
        # Quotes that are no whole field, or that enclose rows, are inch or ditto marks.
        outside_quotes, quoted = '"'.join(parts[::2]), parts[1::2]
        if not _STRAY_QUOTE.search(outside_quotes) and not any(map(_TWO_NUMBERS.search, quoted)):
            lines[first : last + 1] = [" ".join(lines[first : last + 1])] + [""] * (last - first)
            last = next(unbalanced, 0)
        first = last
    return "\n".join(lines) + end + tail


def plain(text: str) -> str:
    """Replace typeset signs by plain ones, and all unbreakable blanks by one kind."""
    for typeset, sign in _PLAIN_SIGNS.items():  # far faster than str.translate
        text = text.replace(typeset, sign)
    return text


def split(line: str, separator: str) -> list[str]:
    """Return a line's fields, without quotes, a trailing comment or trailing empty fields."""
    if "#" in line:
        line = _TRAILING_COMMENT.sub("", line)
    if "\xa0" in line:  # it groups thousands if something else parts the columns
        if separator != " " or re.search(r"\S[ \t]+\S", line):
            line = _GROUPING_BLANK.sub("'", line)
        line = line.replace("\xa0", " ")
    if '"' in line and len(line) < csv.field_size_limit():
        line = line.strip().replace("\t", " ") if separator == " " else line
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    else:
        fields = line.split(None if separator == " " else separator)
    fields = [_ungrouped(field.strip()) for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _ungrouped(field: str) -> str:
    match = _SPACED.fullmatch(field) if len(field) > 4 else None
    return field.replace(match[1], "") if match else field


def is_blank(line: str) -> bool:
    """Say whether a line holds nothing but separators and quotes."""
    return not line.strip(' \t,;|"')


def is_gap(field: str, dashes: bool = True) -> bool:
    """Say whether a field stands for a missing number."""
    return bool(_NOT_A_NUMBER.fullmatch(field) or (dashes and _DASHES.fullmatch(field)))


def is_number(field: str) -> bool:
    match = _NUMBER.fullmatch(field)
    return match is not None and not (match[3] and match[1].lstrip("+-").isdigit())


def could_be_grouped(field: str, mark: str) -> bool:
    """Say whether `mark` may separate thousands here, as in 12,500."""
    return _GROUPED[mark].fullmatch(field) is not None


def to_float(field: str, decimal: str) -> float | None:
    """Return the number in a field, or None if it holds none under this decimal mark."""
    if not is_number(field):
        return None
    if isinstance(field, StoredNumber):
        return float(field)
    other = "," if decimal == "." else "."
    if other in field:
        if not could_be_grouped(field, other):
            return None
        field = field.replace(other, "")
    match = _NUMBER.fullmatch(field.replace(",", "."))
    if match is None or match[1].count(".") > 1:
        return None
    return float(f"{match[1]}e{match[2] or match[3] or 0}")


def likely_float(field: str) -> float | None:
    """Return the number in a field under the decimal mark that suits it, before that is settled."""
    value = to_float(field, ".") if "." in field else None
    return to_float(field, ",") if value is None else value


def matrix_of(lines: Sequence[str]) -> Array:
    """Return lines that hold only numbers as a matrix, or raise a ValueError.

    A comma is a decimal mark if tabs or semicolons part the columns.
    """
    comma = "." if re.search("[;\t]", lines[0].strip()) else " "
    rows = [line.replace(",", comma).replace(";", " ").replace('"', "") for line in lines]
    return np.loadtxt(rows, ndmin=2)
