"""Any file or folder as a text, or as cells: those of a workbook or of an instrument's format."""

import bz2
import gzip
import io
import os
import re
import zlib
from collections.abc import Mapping
from typing import NamedTuple

from ..errors import FileFormatError
from .formats.spinsolve import spinsolve_cells
from .formats.vendors import vendor_cells
from .formats.workbook import SIGNATURES, sheets_of
from .text import MAX_BYTES, Cells, NotInFileError, read_bytes, text_of

_PACKED = {rb"\x1f\x8b\x08": gzip.open, rb"BZh\d1AY&SY": bz2.open}


class Contents(NamedTuple):
    sheets: Mapping[str, str | Cells]  # by name, which is empty if the file is no workbook
    from_vendor: bool = False


def contents_of(path: str | os.PathLike[str], sheet: int | str | None, unpack: bool) -> Contents:
    folder = os.path.isdir(os.fspath(path))
    raw = b"" if folder else read_bytes(path)
    if raw.startswith(SIGNATURES):
        return Contents(sheets_of(raw, path, sheet))
    if sheet is not None:
        raise NotInFileError("sheet", f"{path} is a text file, so it has no sheets; drop sheet=")
    if cells := spinsolve_cells(path) if folder else vendor_cells(path, raw):
        return Contents({"": cells}, from_vendor=True)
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
