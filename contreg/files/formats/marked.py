"""Formats that are a plain table, below a header that shows what it holds."""

import re
from typing import NamedTuple

from .biologic import FREQUENCY
from .interface import Contents, InputFile


class Mark(NamedTuple):
    signature: str
    contents: Contents
    closing: str = ""  # what follows the table in a whole file


SPECTRUM = Contents(title="an impedance spectrum", techniques=("impedance",))
IN_OHMS = SPECTRUM._replace(units={"s": "Hz", "g": "Ω"})
MARKS = (
    Mark(r"\A\W*(ZPLOT|Z60W)", IN_OHMS),
    Mark(r"^Name=VersaStudio", IN_OHMS, "</Segment"),
    Mark(r"Im\(Z\)/Ohm|^EC-Lab ASCII[\s\S]*freq/Hz", SPECTRUM._replace(pauses=FREQUENCY)),
    *(
        Mark(
            rf"\[GITData\][\s\S]*^TestType={test}\b",
            Contents(title=f"{kind} from a GeoSpec", techniques=(technique,), units={"s": "ms"}),
        )
        for test, kind, technique in (
            (3, "a T2 decay", "t2"),
            (7, "a T1 recovery", "t1"),
            (106, "a T1–T2 map", "t1t2"),
        )
    ),
    Mark(
        r"^Time calibration:.*/ch",
        Contents(title="a histogram of photon times", techniques=("lifetime",)),
    ),
    Mark(
        r"\(F12\.5,2E16\.6\)",
        Contents(title="a scattering curve from ISIS", techniques=("saxs",), units={"s": "1/Å"}),
    ),
)


def read(file: InputFile) -> Contents | None:
    for mark in MARKS:
        if file.has(mark.signature):
            is_whole = re.search(mark.closing, file.text, re.IGNORECASE)
            fault = "" if is_whole else f"no {mark.closing} follows its table"
            return mark.contents._replace(sheets={"": file.text}, fault=fault)
    return None
