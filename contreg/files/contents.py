"""Any file or folder as its `Contents`, from the first format that claims it."""

import bz2
import gzip
import io
import os
import re
import zlib
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from ..errors import FileFormatError
from .formats import (
    alv,
    becker_hickl,
    bes3t,
    biologic,
    cansas,
    gamry,
    gnom,
    marked,
    picoquant,
    spinsolve,
    tiff,
    topspin,
    topspin_report,
    zetasizer,
)
from .formats.interface import Contents, InputFile
from .formats.workbook import SIGNATURES, sheets_of
from .text import MAX_BYTES, NotInFileError, read_bytes

# These go by a file's bytes, or by its neighbours.
BINARY_FORMATS = (
    spinsolve.read,
    topspin.read,
    biologic.read,
    bes3t.read,
    becker_hickl.read,
    picoquant.read,
    tiff.read,
)
TEXT_FORMATS = (
    alv.read,
    zetasizer.read,
    gamry.read,
    gnom.read,
    cansas.read,
    picoquant.read_text,
    topspin_report.read,
    marked.read,
)
_PACKED = {rb"\x1f\x8b\x08": gzip.open, rb"BZh\d1AY&SY": bz2.open}


def contents_of(
    path: Any, sheet: int | str | None, unpack: bool, separator: str | None, skip: Collection[int]
) -> Contents:
    is_folder = os.path.isdir(os.fspath(path))
    file = InputFile(path, b"" if is_folder else read_bytes(path), separator, skip)
    if file.raw.startswith(SIGNATURES):
        return Contents(sheets_of(file.raw, path, sheet))
    if sheet is not None:
        raise NotInFileError("sheet", f"{path} is a text file, so it has no sheets; drop sheet=")
    for read in BINARY_FORMATS:
        if contents := read(file):
            return contents
    if is_folder:
        raise FileFormatError(
            f"{path} is a folder, but has no acqu.par as a Spinsolve folder does, and no acqus as "
            "a TopSpin experiment does; name one of those, or a file"
        )
    if unpack:
        file = replace(file, raw=_unpacked(file.raw, path))
    for read in TEXT_FORMATS:
        if contents := read(file):
            return contents
    return Contents({"": file.text})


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
