"""Becker & Hickl's .sdt files, which the package sdtfile decodes. An image's pixels are summed."""

import struct
from zipfile import BadZipFile

from .histograms import histograms
from .interface import Contents, InputFile, cut_short
from .vendors import imported, unreadable

KIND = "a Becker & Hickl .sdt file"
# The header has this word at this byte.
SIGNATURE, PLACE = b"\x55\x55", 32


def read(file: InputFile) -> Contents | None:
    is_marked = file.raw.startswith(SIGNATURE, PLACE) and b"*IDENTIFICATION" in file.raw
    if not is_marked and not (file.path.suffix.lower() == ".sdt" and b"\0" in file.raw):
        return None
    sdtfile = imported("sdtfile", file.path, KIND)
    try:
        with file.path.open("rb") as stream, sdtfile.SdtFile(stream) as sdt:
            blocks = list(zip(sdt.block_headers, sdt.data, sdt.times, strict=True))
    except (ValueError, LookupError, OSError, RuntimeError, BadZipFile, struct.error) as error:
        raise unreadable(file.path, KIND, error) from None

    counts, widths, remarks = [], [], set()
    for header, data, times in blocks:
        if data.nbytes < header.block_length:
            raise cut_short(file.name, "a block of counts is shorter than its header says")
        if sdtfile.BlockType(header.block_type).contents in ("FCS_BLOCK", "MCS_BLOCK"):
            continue  # these follow the intensity, and are no decays
        rows = data.reshape(-1, data.shape[-1])
        if data.ndim > 2:
            rows = rows.sum(axis=0, keepdims=True, dtype=float)
            remarks.add("it is an image, whose pixels were summed")
        counts += list(rows)
        widths += [1e9 * times[1]] * len(rows)
    return histograms(file, counts, widths)._replace(remarks=list(remarks))
