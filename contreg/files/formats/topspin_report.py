"""TopSpin's report of a fit, such as ct1t2.txt, with a table for each peak.

A table is headed "Point Tau Expt Calc Difference", with Gradient in place of Tau for diffusion, or
in older versions "tau ppm integral intensity". A time ends in a letter for its unit.
"""

import math
import re
from itertools import takewhile

import numpy as np

from ..text import is_number, likely_float
from .interface import Contents, InputFile, NewCurve, cut_short, with_curves
from .nmr import topspin_milliseconds

PEAK = r"^\W*(\d+)\spoints\sfor\s(\w+\s*\d+)"
HEADING = r"^\W*((?:Point\s+(?:Tau|Gradient)\s+Expt|tau\s+ppm\s+integral).*)"


def read(file: InputFile) -> Contents | None:
    if not (file.has(r"^\W*SIMFIT RESULTS") or (file.has(PEAK) and file.has(HEADING))):
        return None
    parts = re.split(PEAK, file.text, flags=re.M | re.I)[1:]
    curves: dict[str, NewCurve] = {}
    for count, peak, text in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        curves[f"table {len(curves) + 1}, of {peak}"] = _curve(file, int(count), text)
    if not curves:
        raise cut_short(file.name, "it ends before its first table")
    techniques = ("diffusion",) if file.has(r"Point\s+Gradient") else ("t1", "t2")
    contents = Contents({"": file.text}, "TopSpin's report of a fit", techniques)
    return with_curves(contents, file, curves)


def _curve(file: InputFile, count: int, text: str) -> NewCurve:
    if not (heading := re.search(HEADING, text, re.M | re.I)):
        raise cut_short(file.name, "it ends before the table of a peak")
    names = heading[1].lower().split()
    lines = filter(None, map(str.split, text[heading.end() :].split("\n")))
    rows = list(takewhile(lambda row: row[0].lstrip("+-.")[:1].isdigit(), lines))
    kept = [dict(zip(names, row, strict=False)) for row in rows if "eliminated" not in row]
    if len(rows) < count or any(len(row) < len(names) for row in kept):
        raise cut_short(file.name, f"a table has fewer than its {count} whole rows")

    fitted = "integral" if file.has(r"^\W*AREA fit") else "intensity"
    signal = [likely_float(row["expt" if "expt" in names else fitted]) for row in kept]
    if "gradient" not in names:
        delays = [topspin_milliseconds(row["tau"]) for row in kept]
        return NewCurve({"delay/ms": np.array(delays), "signal": np.array(signal, float)})
    gradients = np.array([likely_float(row["gradient"]) for row in kept], float)
    columns = {"gradient (G/cm)": gradients, "signal": np.array(signal, float)}
    return NewCurve(columns, settings=_pulses(text))


def _pulses(text: str) -> dict[str, float]:
    settings = {}
    for name, label in (("pulse_length", "Little Delta"), ("diffusion_time", "Big Delta")):
        if found := re.search(rf"{label}\s*[=:]\s*(\S+)", text, re.I):
            settings[name] = topspin_milliseconds(found[1])
    found = re.search(r"Gamma\s*[=:]\s*-?(\S+)\s*Hz/G", text, re.I)
    if found and is_number(found[1]):
        settings["gyromagnetic_ratio"] = 2e4 * math.pi * (likely_float(found[1]) or 0)
    return settings
