"""Telling contreg's own earlier outputs from other files, by their contents and not their names."""

import re
import struct
from pathlib import Path

from ..errors import FileFormatError
from ..files.formats.workbook import SIGNATURES, sheets_of
from ..files.reader import GLANCE
from ..files.text import read_bytes
from ..techniques.report import is_report

# The headers of `--out` and `--table`, with commas between the names and without quotes.
_HEADERS = {
    "curve": re.compile("t,x,lower,upper"),
    "table": re.compile(
        r"file,(block,)?(total,total_error,mean,mean_error|(\w+),\3_error,\3_unit),(.*,)?"
        "residual,notes,failure"
    ),
}
_SOLUTION = re.compile(rb'\{"format":"contreg solution","version":\d+,')
# A PNG has this many pixels to the inch, and a PDF or an SVG that many points.
DOTS, POINTS = 120, 72
_PAGE = re.compile(rb'(?:/MediaBox \[ 0 0|viewBox="0 0) (\d+\.?\d*) (\d+\.?\d*)')


def kind_of(path: Path) -> str | None:
    """Return "curve", "table", "solution", "plot" or "report" for our own output, or None."""
    with path.open("rb") as file:
        head = file.read(GLANCE)
    if _SOLUTION.match(head):
        return "solution"
    if is_report(path):
        return "report"
    try:
        if head.startswith((b"\x89PNG", b"%PDF", b"<?xml")):
            return "plot" if _is_our_plot(read_bytes(path)) else None
        if head.startswith(SIGNATURES[0]):
            rows, *other_sheets = sheets_of(read_bytes(path), path, None).values()
            if other_sheets or not rows:  # the user has added them, or emptied it
                return None
            text = ",".join(map(str, rows[0]))
        else:
            text = head.decode("latin-1")
    except FileFormatError:
        return None
    header = text.partition("\n")[0].rstrip("\r").replace('"', "").replace("\t", ",")
    return next((kind for kind, pattern in _HEADERS.items() if pattern.fullmatch(header)), None)


def _is_our_plot(raw: bytes) -> bool:
    """A plot has no mark but Matplotlib's and its unusual size, with three or four panels."""
    from ..plotting.style import figure_size

    if raw.startswith(b"\x89PNG"):
        pages, per_inch = [struct.unpack(">II", raw[16:24].ljust(8))], DOTS
    else:
        pages, per_inch = _PAGE.findall(raw), POINTS
    inches = [round(float(side) / per_inch, 1) for page in pages for side in page]
    ours = ([round(side, 1) for side in figure_size(panels)] for panels in (3, 4))
    return b"Matplotlib" in raw and inches in ours
