"""What the command prints and writes about a solution."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

import contreg as cr

from ..files.columns import label
from ..files.reader import Reading
from ..files.writing import table_bytes
from ..posterior.peaks.matching import matched
from ..results.summary import feature_lines, free_terms
from ..techniques import Analysis

OWN_COLUMNS = ("file", "block", "residual", "notes", "failure")
ENDINGS = {"value": "", "error": "_error", "unit": "_unit"}
PEAK_MARKS = ("probability", "resolved")

Record = dict[str, Any]


class Outcome(NamedTuple):
    """The result for one curve, with what was read: in words, and as a record."""

    solution: cr.Solution
    read: str
    source: Record
    analysis: Analysis | None = None

    def peaks(self) -> Any:
        """Return those that are reported."""
        return self.analysis._peaks if self.analysis else self.solution.peaks()


def _mean(x: cr.Fun) -> float:
    """The mean of t under x; on a log axis, the geometric mean."""
    if not (total := x.integrate()):
        return math.nan
    mean = x.inner(x.domain.map.to_u) / total
    return float(np.exp(min(mean, 700)) if x.domain.map.axis == "log" else mean)


def limits(solution: cr.Solution, intervals: Sequence[Sequence[float]]) -> list[Record]:
    """Return the 95% limits of the area in each interval."""
    names = ("from", "to", "low", "high")
    return [dict(zip(names, (*ends, *solution.limits(ends)), strict=True)) for ends in intervals]


def limit_lines(limits: Sequence[Record]) -> list[tuple[str, str]]:
    text = "{low:.5g} to {high:.5g} (95%), for the area from {from:g} to {to:g}"
    return [("limits", text.format(**one)) for one in limits]


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return {"value": value.value, "error": value.error} if isinstance(value, cr.Estimate) else value


def record(solution: cr.Solution, analysis: Analysis | None) -> Record:
    """Return the figures for a table or a script."""
    peaks = analysis.peaks() if analysis else map(vars, solution.peaks())
    common = {
        "mu": solution.mu,
        "noise": solution.noise,
        "residual": solution.residual_norm,
        "peaks": [{name: _plain(value) for name, value in peak.items()} for peak in peaks],
    }
    if analysis:

        def with_units(figures: Mapping[str, cr.Estimate]) -> Record:
            return {name: _plain(e) | {"unit": analysis.units[name]} for name, e in figures.items()}

        return {
            "technique": analysis.technique,
            "quantities": with_units(analysis.quantities),
            "conventional": with_units(analysis.conventional),
            **common,
            "choices": {name: choice._asdict() for name, choice in analysis.choices.items()},
            "command": analysis.command,
        }
    free = solution.free_estimates
    return common | {
        "total": {"value": solution.x.integrate(), "error": solution.uncertainty(1)},
        "mean": _plain(solution.estimate(_mean)),
        "parameters": {name: _plain(e) for name, e in solution.parameters.items()},
        "free": solution.free.tolist(),
        "free_estimates": [_plain(e) | {"name": name} for e, name in zip_longest(free, free.names)],
        "outliers": list(solution.outliers),
    }


def with_source(solution: cr.Solution, reading: Reading) -> Outcome:
    """Say how many rows were read, how many of them lie in the window, and from which columns."""
    rows, solved, names = len(reading.s), len(solution.data), reading.names
    columns = {role: {"index": i, "name": names[role]} for role, i in reading.indices.items()}
    origins = (f"{role} from {label(i, names[role])}" for role, i in reading.indices.items())
    window = f" ({solved} in the window)" if solved < rows else ""
    read = f"{rows} rows{window}: {', '.join(origins)}"
    return Outcome(solution, read, {"rows": rows, "columns": columns})


def as_json(records: list[Record]) -> str:
    """JSON has no NaN or infinity, so they become null."""
    strict = json.loads(json.dumps(records), parse_constant=lambda word: None)
    return json.dumps(strict, indent=2)


def _columns(name: str, figure: Any) -> Record:
    """Return the columns of an estimate, or on a map of one for each axis. Others have none."""
    if isinstance(figure, list):
        return _columns(f"{name}1", figure[0]) | _columns(f"{name}2", figure[1])
    if not isinstance(figure, dict):
        return {}
    return {name + end: figure[part] for part, end in ENDINGS.items() if part in figure}


def _row(record: Record, processes: Sequence[int]) -> Record:
    """Return the figures of a curve by their columns. Its peaks belong to these processes."""
    figures: Record = {name: record[name] for name in ("total", "mean") if name in record}
    figures |= record.get("quantities", {})
    free = [(e["name"] or f"free{i}", e) for i, e in enumerate(record.get("free_estimates", ()), 1)]
    for name, figure in [*record.get("parameters", {}).items(), *free]:
        figures[f"{name}_" if name in (*figures, *OWN_COLUMNS) else name] = figure
    row: Record = {}
    for name, figure in figures.items():
        row |= _columns(name, figure)
    for name, figure in record.get("conventional", {}).items():
        row |= _columns(name, figure)
    for i, ends in enumerate(record.get("limits", ()), 1):
        row |= {f"limits{i}_{name}": value for name, value in ends.items()}
    for i, peak in zip(processes, record.get("peaks", ()), strict=True):
        for name, figure in peak.items():
            row |= _columns(f"peak{i + 1}_{name}", figure)
        row |= {f"peak{i + 1}_{name}": peak[name] + 0 for name in PEAK_MARKS}  # True becomes 1
    return row


def as_table(records: list[Record], peaks: dict[int, tuple[Any, Any]], suffix: str) -> bytes:
    """Return a table with a row for each curve, in which one process keeps its columns.

    `peaks` holds the peaks and the domain of each curve that did not fail, by its number.
    """
    numbers = dict(zip(peaks, matched(*zip(*peaks.values(), strict=True)), strict=True))
    rows = [_row(record, numbers.get(i, ())) for i, record in enumerate(records)]
    names = list(dict.fromkeys(name for row in rows for name in row))
    names.sort(key=lambda name: int(found[1]) if (found := re.match(r"peak(\d+)_", name)) else 0)
    keys = ["file", "block"] if any("block" in one for one in records) else ["file"]
    for record, row in zip(records, rows, strict=True):
        row |= {name: record.get(name, "") for name in (*keys, "residual")}
        row["notes"] = "; ".join([*record.get("notes", ()), *record.get("warnings", ())])
        row["failure"] = record.get("error", "")
    header = [*keys, *names, "residual", "notes", "failure"]
    return table_bytes(header, ([row.get(name, "") for name in header] for row in rows), suffix)


def summary(solution: cr.Solution, limits: Sequence[Record]) -> str:
    def with_rms(size: float) -> str:
        unit = "" if solution.data.sigma is None else " sigma"
        return f"{size:.6g} (rms {size / np.sqrt(len(solution.data)):.4g}{unit})"

    peaks = solution.peaks()
    lines = [
        ("mu", f"{solution.mu:.6g} ({f'rule {solution.rule}' if solution.rule else 'given'})"),
        ("noise", with_rms(solution.noise)),
        ("residual", with_rms(solution.residual_norm)),
        ("total", f"{solution.x.integrate():.6g} +/- {solution.uncertainty(1):.2g}"),
        ("peaks", ", ".join(f"{peak.position.value:.5g}" for peak in peaks) or "none"),
    ]
    if len(solution.free):
        lines.append(("free", free_terms(solution, solution.free)))
    lines += limit_lines(limits)
    lines += [(name, str(value)) for name, value in solution.parameters.items()]
    if solution.outliers:
        lines.append(("outliers", f"rows {', '.join(map(str, solution.outliers))}"))
    for best in solution.candidates[:1]:
        lines.append(("model", f"{best.name} ({best.weight:.0%} of the average)"))
    lines += [(kind, text) for kind, text in feature_lines(solution) if kind != "peak"]
    table = [f"  {line}" for line in repr(peaks).splitlines()] if peaks else []
    return "\n".join([f"{name:<9} {text}" for name, text in lines] + table)
