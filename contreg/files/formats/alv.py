"""The .ASC files of ALV correlators: a header of settings, and a table of g₂ − 1 against ms.

A goniometer with several detectors has a line Angle(k) for the column k, and the angle 0 where it
has none. With one angle, further columns are other channels for the same light.
"""

import math
import re

import numpy as np

from ..finding import FoundTable
from ..text import likely_float
from .interface import Contents, InputFile, StoredCurve

# The intercept is the median of so many values, from the lag in ms at which afterpulses are over.
INTERCEPT_LAGS, FIRST_LAG = 9, 1e-3
# Noise and dust can lift the intercept of one run up to this.
HIGHEST_INTERCEPT = 1.2


def read(file: InputFile) -> Contents | None:
    if not file.has(r"\A\W*ALV-"):
        return None
    table = file.tables[0]
    live = [k for k in range(1, table.count) if len(np.unique(table.survey(k))) > 1]
    lines = re.findall(r"^\W*Angle *\((\d+)\)\D*(\d+[.,]?\d*)", file.text, re.M | re.I)
    angles = {int(k): likely_float(angle) or 0 for k, angle in lines}
    curves = [
        StoredCurve(f"the detector at {angles[k]:g}°", 0, {"s": 0, "g": k}, {"angle": angles[k]})
        for k in live
        if angles.get(k)
    ]
    if live and not curves:
        settings = {"summed_runs": _summed_runs(table, live[0])}
        curves = [StoredCurve("Correlation", 0, {"s": 0, "g": live[0]}, settings)]
    # The software writes the line Mode in every file that it ends with the count rates.
    is_cut = file.has(r"^\W*Mode\b") and not re.search("Count Rate", file.text, re.I)
    fault = 'no table "Count Rate" follows its correlation function' if is_cut else ""
    title = "a file of an ALV correlator"
    return Contents({"": file.text}, title, ("dls",), curves, {"s": "ms"}, fault=fault)


def _summed_runs(table: FoundTable, column: int) -> int:
    """Return the fewest runs that add up to this intercept. An "averaged" file holds their sum."""
    first = np.sum(table.survey(0) < FIRST_LAG)
    values = table.survey(column)[first : first + INTERCEPT_LAGS]
    intercept = np.median(values) if len(values) else 0
    return math.ceil(intercept) if intercept > HIGHEST_INTERCEPT else 1
