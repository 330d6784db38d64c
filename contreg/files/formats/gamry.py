"""Gamry's .DTA text. The spectrum is the table ZCURVE, among tables of other records."""

import re

import numpy as np

from ..finding import FoundTable
from ..text import likely_float, split
from .interface import Contents, InputFile, StoredCurve

COLUMNS = {"s": "Freq", "g": "Zreal", "imag": "Zimag"}


def read(file: InputFile) -> Contents | None:
    if not file.has(r"^\W*(ZCURVE\d*\b|TAG\W+EIS)"):
        return None
    curves = [
        StoredCurve("ZCURVE", i, table.indices(COLUMNS))
        for i, table in enumerate(file.tables)
        if table.has(COLUMNS.values())
    ]
    if curves:
        fault = _fault(file, file.tables[int(curves[-1].table)], curves[-1].columns["s"])
    else:
        fault = "it has no table ZCURVE with the columns Freq, Zreal and Zimag"
    units = {"s": "Hz", "g": "Ω"}
    title = "an impedance spectrum"
    return Contents({"": file.text}, title, ("impedance",), curves, units, fault=fault)


def _fault(file: InputFile, table: FoundTable, frequency: int) -> str:
    """A run that its operator stopped is whole, and says so below the table."""
    if re.search("EXPERIMENTABORTED", file.text, re.IGNORECASE):
        return ""
    if len(split(table.rows[-1].text, table.separator)) < table.count:
        return "its last row is incomplete"
    setting = re.search(r"^\W*FREQFINAL\W+QUANT\W+([-+.,\dE]+\d)", file.text, re.M | re.I)
    final, f = setting and likely_float(setting[1]), table.survey(frequency)
    if not final or len(f) < 2 or f.min() <= 0:
        return ""
    # The instrument stops at the first step that reaches the final frequency, or passes it.
    step = np.abs(np.diff(np.log(f))).max()
    if np.abs(np.log(f / abs(final))).min() > step:
        return f"it ends at {f[-1]:.4g} Hz, but its sweep was to end at {final:.4g} Hz"
    return ""
