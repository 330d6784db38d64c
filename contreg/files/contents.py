"""Any file or folder as text: a table, the sheets of a workbook, or an instrument's own format."""

import bz2
import gzip
import io
import os
import re
import zlib
from typing import NamedTuple

from ..errors import FileFormatError
from .formats.spinsolve import spinsolve_text
from .formats.vendors import vendor_text
from .formats.workbook import SIGNATURES, sheets_of
from .text import MAX_BYTES, read_bytes, text_of

_PACKED = {rb"\x1f\x8b\x08": gzip.open, rb"BZh\d1AY&SY": bz2.open}


class Contents(NamedTuple):
    texts: dict[str, str]  # by the name of the sheet, which is empty for other files
    separator: str | None = None  # if the format settles it
    from_vendor: bool = False


def contents_of(path: str | os.PathLike[str], sheet: int | str | None, unpack: bool) -> Contents:
    folder = os.path.isdir(os.fspath(path))
    raw = b"" if folder else read_bytes(path)
    if raw.startswith(SIGNATURES):
        return Contents(sheets_of(raw, path, sheet), "\t")
    if sheet is not None:
        raise FileFormatError(f"{path} is a text file, so it has no sheets; drop sheet=")
    if text := spinsolve_text(path) if folder else vendor_text(path, raw):
        return Contents({"": text}, "\t", from_vendor=True)
    return Contents({"": text_of(_unpacked(raw, path) if unpack else raw, path)})


def _unpacked(raw: bytes, path: str | os.PathLike[str]) -> bytes:
    for signature, unpack in _PACKED.items():
        if re.match(signature, raw):
            try:
                raw = unpack(io.BytesIO(raw)).read(MAX_BYTES + 1)  # type: ignore[operator]
            except (EOFError, OSError, zlib.error):
                raise FileFormatError(f"{path} is packed, but damaged; copy it again") from None
            if len(raw) > MAX_BYTES:
                raise FileFormatError(
                    f"{path} is too large: the limit is {MAX_BYTES >> 20} MB, once it is unpacked"
                )
    return raw
