"""A checksum inside a file, which tells an unchanged output of ours from anyone's work.

It covers the whole file but itself, and stands where readers of the format pass over it.
"""

import re
import struct
import zlib

_MARK = re.compile(rb"contreg checksum\W\d{10}")
_PNG_END = b"\0\0\0\0IEND"
# The start of each format that has a place for a comment. Any other file is taken for a table.
_PNG, _PDF, _ZIP, _MARKUP = b"\x89PNG", b"%PDF", b"PK\x03\x04", b"<"
# A table of text has no such place. Its checksum follows the last digit of one number, after so
# many zeros that the number is still the same in double precision.
_ZEROS = b"0" * 12
_TEXT_OR_DECIMAL = re.compile(rb'"[^"]*"|(\d+\.\d+)')


def with_checksum(content: bytes, kind: str) -> bytes:
    """Return the content with its checksum, which also covers its `kind`, such as "plot"."""
    digits = b"%010d" % zlib.crc32(kind.encode() + content)
    if content.startswith((_PNG, _PDF, _ZIP, _MARKUP)):
        plain, marked = _comment(content, digits)
        return _with_last_replaced(content, plain, marked)
    if (number := _longest_decimal(content)) is None:
        return content
    longer = number[0] + _ZEROS + digits
    if float(longer) != float(number[0]):  # as in a table of zeros
        return content
    return content[: number.start()] + longer + content[number.end() :]


def has_checksum(content: bytes, kind: str) -> bool:
    """Say whether this is just what `with_checksum` returned, for content of this kind."""
    if content.startswith((_PNG, _PDF, _ZIP, _MARKUP)):
        if not (marks := _MARK.findall(content)):
            return False
        plain, marked = _comment(content, marks[-1][-10:])
        original = _with_last_replaced(content, marked, plain)
    else:
        number = _longest_decimal(content)
        if number is None or not number[0][:-10].endswith(_ZEROS):
            return False
        original = content[: number.end() - len(_ZEROS) - 10] + content[number.end() :]
    return original != content and with_checksum(original, kind) == content


def _comment(content: bytes, digits: bytes) -> tuple[bytes, bytes]:
    """Return a stretch at the end of a file of this format, without and with the checksum."""
    text = b"contreg checksum " + digits
    if content.startswith(_PNG):  # a chunk of text is a length, a keyword and its value, and a CRC
        chunk = b"tEXtcontreg checksum\0" + digits
        framed = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        return _PNG_END, framed + _PNG_END
    if content.startswith(_PDF):  # here it moves no object, so the offsets in the file still hold
        return b"startxref", b"% " + text + b"\nstartxref"
    if content.startswith(_ZIP):  # a workbook is an archive, which ends with its comment's length
        return b"\0\0", struct.pack("<H", len(text)) + text
    return b"", b"<!-- " + text + b" -->\n"


def _with_last_replaced(content: bytes, old: bytes, new: bytes) -> bytes:
    start = content.rfind(old)
    return content if start < 0 else content[:start] + new + content[start + len(old) :]


def _longest_decimal(table: bytes) -> re.Match[bytes] | None:
    """Find the number with the most significant digits, outside any quoted text."""
    numbers = (found for found in _TEXT_OR_DECIMAL.finditer(table) if found[1])
    return max(numbers, key=lambda number: len(number[0].lstrip(b"0.")), default=None)
