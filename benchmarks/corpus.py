"""The techniques on real instruments' files, against the ranges that other analyses gave.

CONTREG_CORPUS names a folder of files, and of .json lists of cases. A case has a `name`, a
`technique`, a `file`, any `options`, and under `expect` for each quantity its `low` and `high`
value, its largest useful `error` and its `unit`. `main_peak` is the position of the largest peak.
"""

import json
import os
import time
import warnings
from collections import Counter
from pathlib import Path

import contreg as cr
from contreg.files.units import unit_like

from .measure import in_parallel, row


def figure(analysis, name, unit):
    """Return a value and its error, in this unit if the analysis knows its own."""
    if name == "main_peak":
        estimate = max(analysis.peaks(), key=lambda peak: peak["area"].value)["position"]
        own = analysis._labels.t.unit
    else:
        estimate, own = analysis.quantities[name], analysis.units[name]
    known = unit and unit_like(own, unit)
    size = known.size_in(unit) if known else 1
    return size * estimate.value, size * estimate.error


def outcome(case, folder):
    warnings.simplefilter("ignore")
    options, start = case.get("options", {}), time.process_time()
    if "response" in options:
        options["response"] = folder / options["response"]
    try:
        analysis = getattr(cr.techniques, case["technique"])(folder / case["file"], **options)
    except ValueError:
        return "refused", time.process_time() - start
    verdict = "right"
    for name, limits in case["expect"].items():
        value, error = figure(analysis, name, limits.get("unit", ""))
        if not (limits["low"] <= value <= limits["high"] and error <= limits["error"]):
            verdict = "off, with a note" if analysis.notes else "off, in silence"
    return verdict, time.process_time() - start


def main():
    if "CONTREG_CORPUS" not in os.environ:
        print("Skipped: CONTREG_CORPUS does not name a folder.")
        return
    folder = Path(os.environ["CONTREG_CORPUS"])
    lists = (json.loads(path.read_text("utf-8")) for path in sorted(folder.glob("*.json")))
    cases = [case for listed in lists for case in listed]
    outcomes = in_parallel(outcome, cases, folder)
    row("", "s", "")
    for case, (verdict, seconds) in zip(cases, outcomes, strict=True):
        row(case["name"], seconds, f"  {verdict}")
    for verdict, count in Counter(verdict for verdict, _ in outcomes).most_common():
        print(f"{count} of {len(cases)} {verdict}")
