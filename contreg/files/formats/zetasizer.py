"""Correlation functions from Malvern's Zetasizer software, whose lags are in µs.

A graph that is copied is a plain table, headed "X Lag Time". An export has a row for each record,
with the columns "Correlation Delay Times[i]" and "Correlation Data[i]" for each lag.
"""

import re

import numpy as np

from ..._arrays import Array
from ..text import likely_float, split
from .interface import Contents, InputFile, NewCurve, cut_short, with_curves

CONTENTS = Contents(title="a Zetasizer's correlogram", techniques=("dls",), units={"s": "µs"})
LAGS, VALUES = r"Correlation Delay Times ?\[\d+\]", r"Correlation Data ?\[\d+\]"
# The column that holds each setting, and what is added to bring it to the unit of `dls`.
SETTINGS = {
    "temperature": (r"Temperature \(°C\)", 273.15),
    "viscosity": (r"Viscosity \(cP\)", 0),
    "refractive_index": ("Dispersant RI", 0),
    "angle": (r"Scattering Angle \(°\)", 0),
    "duration": (r"Duration Used \(s\)", 0),
}


def read(file: InputFile) -> Contents | None:
    if file.has(r"\bX\sLag\sTime"):
        return CONTENTS._replace(sheets={"": file.text})
    if not (file.has(LAGS) and file.has(VALUES)):
        return None
    lines = file.text.split("\n")
    start = next(i for i, line in enumerate(lines) if re.search(VALUES, line, re.I))
    separator = file.separator or max("\t;,", key=lines[start].count)
    names, curves = split(lines[start], separator), {}
    for number, line in enumerate(lines[start + 1 :], start + 2):
        fields = split(line, separator)
        if fields and number not in file.skip:
            curves[f"the record in line {number}"] = _record(file, number, names, fields)
    if not curves:
        raise cut_short(file.name, "no record follows its header")
    return with_curves(CONTENTS, file, curves)


def _record(file: InputFile, line: int, names: list[str], fields: list[str]) -> NewCurve:
    fields = fields + [""] * (len(names) - len(fields))

    def numbers(pattern: str) -> Array:
        named = (i for i, name in enumerate(names) if re.match(pattern, name, re.I))
        return np.array([likely_float(fields[i]) for i in named], float)

    lags, values = numbers(LAGS), numbers(VALUES)
    if len(lags) != len(values) or np.isnan([lags, values]).any():
        raise cut_short(file.name, f"line {line} lacks some of its lags or values")
    settings = {
        name: float(value) + offset
        for name, (pattern, offset) in SETTINGS.items()
        for value in numbers(pattern)
        if np.isfinite(value)
    }
    return NewCurve({"lag/µs": lags, "g2-1": values}, settings=settings)
