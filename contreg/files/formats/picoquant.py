"""PicoQuant's histograms: binary .phu files, which the package ptufile decodes, and their text."""

import re
import struct

import numpy as np

from ...errors import FileFormatError
from ..text import is_blank, matrix_of
from .histograms import histograms
from .interface import Contents, InputFile, cut_short
from .vendors import imported, unreadable

KIND = "a PicoQuant .phu file"
NOT_READ = {
    b"PQTTTR\0\0": "PicoQuant's record of single photons",
    b"PicoHarp 300\0": "in the PicoHarp's older binary format",
}


def read(file: InputFile) -> Contents | None:
    for signature, kind in NOT_READ.items():
        if file.raw.startswith(signature):
            raise FileFormatError(f"{file.name} is {kind}; export its histogram as .phu or as text")
    if not file.raw.startswith(b"PQHISTO\0"):
        return None
    ptufile = imported("ptufile", file.path, KIND)
    try:
        with file.path.open("rb") as stream, ptufile.PhuFile(stream) as phu:
            counts = phu.histograms()
            lengths = list(phu.tags["HistResDscr_HistogramBins"])
            # The base resolution is that of the card, before any channels are joined.
            widths = [1e9 * width for width in phu.tags["HistResDscr_MDescResolution"]]
    except (ValueError, LookupError, OSError, TypeError, struct.error) as error:
        raise unreadable(file.path, KIND, error) from None
    if list(map(len, counts)) != lengths:
        raise cut_short(file.name, "a histogram is shorter than its header says")
    return histograms(file, counts, widths)


def read_text(file: InputFile) -> Contents | None:
    """Each line that starts with # names the numbers below it, which have a column for a curve."""
    if not file.has(r"^\W*#ns/(channel|bin)"):
        return None
    parts = re.split(r'^[ "]*#(.*)\n?', file.text, flags=re.MULTILINE)[1:]
    names = (name.lower().strip(' \t,;"') for name in parts[::2])
    sections = dict(zip(names, parts[1::2], strict=True))

    def numbers(pattern: str) -> np.ndarray:
        text = next((text for name, text in sections.items() if re.match(pattern, name)), "")
        if not (lines := [line for line in text.split("\n") if not is_blank(line)]):
            return np.zeros((0, 0))
        try:
            return matrix_of(lines)
        except ValueError:
            raise cut_short(file.name, "a row of its numbers is incomplete") from None

    widths, counts = numbers("ns/").ravel(), numbers("counts")
    length = numbers("(channels|bins)( per curve)?$").max(initial=1)
    if len(counts) < length:
        raise cut_short(file.name, f"it has {len(counts)} of its {length:.0f} channels")
    if len(widths) != counts.shape[1]:
        raise cut_short(file.name, "it does not give one width of the channels for each curve")
    return histograms(file, list(counts.T), list(widths))
