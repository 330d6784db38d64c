"""From the bytes of a file to lines, fields and numbers."""

import codecs
import csv
import os
import re

from ..errors import FileFormatError

MAX_BYTES = 64 * 2**20
SEPARATORS = ("\t", ";", ",", "|", " ")
COMMENT = re.compile(r"\s*\"?(#(?![A-Z/0]{3,}[!?]|N/A|#{3})|%|//|!)")

# Fortran writes D for the exponent, and drops the letter when the exponent has three digits.
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+|[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?|[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?))"
    r"(?:[EeDdQq]([+-]?\d+)|(?<=[.,\d]\d\d)([+-]\d{3}))?",
    re.ASCII,
)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[^{mark}\d]\d*)?")
    for mark in ".,"
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_lines(path: str | os.PathLike[str]) -> list[str]:
    with open(os.fspath(path), "rb") as file:
        large = os.fstat(file.fileno()).st_size > MAX_BYTES
        raw = b"" if large else file.read(MAX_BYTES + 1)
    if large or len(raw) > MAX_BYTES:
        raise FileFormatError(
            f"{path} is too large: the limit is {MAX_BYTES >> 20} MB. Load it with NumPy, and pass "
            "the arrays to Samples"
        )
    text = _decode(raw).rstrip("\x00\x1a")
    if (raw and not text) or "\x00" in text or len(_CONTROL.findall(text[:4096])) > 8:
        raise FileFormatError(
            f"{path} is a binary file, not a text table; unpack it, or save it as CSV"
        )
    for typeset, plain in (
        ("\u2212", "-"),
        ("\xa0", " "),
        ("\u202f", " "),
        ("\ufeff", ""),
        ("\u200b", ""),
    ):
        text = text.replace(typeset, plain)
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    even, odd = raw[0:4096:2], raw[1:4096:2]
    if encoding == "utf-8" and abs(even.count(0) - odd.count(0)) > len(even) / 2:
        encoding = "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return raw.removeprefix(codecs.BOM_UTF8).decode("latin-1")


def split(line: str, separator: str) -> list[str]:
    """Return a line's fields, without quotes, a trailing comment or trailing empty fields."""
    if "#" in line:
        line = re.sub(r"(?<=\d)\s+#(?![A-Z/0]{3,}[!?]|N/A|#{3}).*", "", line)
    if '"' in line and len(line) < csv.field_size_limit():
        line = line.strip().replace("\t", " ") if separator == " " else line
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    else:
        fields = line.split(None if separator == " " else separator)
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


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
    other = "," if decimal == "." else "."
    if other in field:
        if not could_be_grouped(field, other):
            return None
        field = field.replace(other, "")
    match = _NUMBER.fullmatch(field.replace(",", "."))
    if match is None or match[1].count(".") > 1:
        return None
    return float(f"{match[1]}e{match[2] or match[3] or 0}")
