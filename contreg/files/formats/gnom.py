"""The results of GNOM, versions 4 and 5, which repeat the measurement that they were made from.

It is in the table headed S, J EXP, ERROR, J REG, I REG. Rows with only two numbers extrapolate the
fit to q = 0. The file does not state the unit of q.
"""

import re
from itertools import takewhile

import numpy as np

from ..text import is_number, likely_float
from .interface import Contents, InputFile, NewCurve, cut_short, with_curves

HEADING = r"^\W*S\s+J EXP\s+ERROR\b.*"


def read(file: InputFile) -> Contents | None:
    if not file.has(f"G N O M|{HEADING}"):
        return None
    runs = re.split(HEADING, file.text, flags=re.M | re.I)[1:]
    if not runs or not re.search(r"P\(R\)", runs[-1], re.I):
        raise cut_short(file.name, "it ends before the table of P(R) that follows the measurement")
    curves = {f"run {i}": _measurement(file, text) for i, text in enumerate(runs, 1)}
    contents = Contents({"": file.text}, "a result of GNOM", ("saxs",))
    return with_curves(contents, file, curves)


def _measurement(file: InputFile, text: str) -> NewCurve:
    lines = filter(None, map(str.split, text.split("\n")))
    rows = [row for row in takewhile(lambda row: is_number(row[0]), lines) if len(row) != 2]
    if not rows or any(len(row) != len(rows[0]) for row in rows) or len(rows[0]) < 3:
        raise cut_short(file.name, "the rows of its table J EXP are missing or incomplete")
    q, intensity, sigma = np.array([list(map(likely_float, row[:3])) for row in rows], float).T
    return NewCurve({"S": q, "J EXP": intensity, "ERROR": sigma}, ("s", "g", "sigma"))
