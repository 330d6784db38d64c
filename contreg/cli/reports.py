"""What the command prints and writes about a solution."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

import contreg as cr

from ..files.columns import label
from ..files.reader import Reading
from ..files.writing import table_bytes
from ..posterior.peaks.matching import matched
from ..results.summary import free_terms
from ..techniques import Analysis

OWN_COLUMNS = ("file", "block", "residual", "notes", "failure")
PEAK_MARKS = ("probability", "resolved")

Record = dict[str, Any]


class Outcome(NamedTuple):
    """The result for one curve, with what was read: in words, and as a record."""

    solution: cr.Solution
    read: str
    source: Record
    analysis: Analysis | None = None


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
        figures = analysis.quantities.items()
        return {
            "technique": analysis.technique,
            "quantities": {name: _plain(e) | {"unit": analysis.units[name]} for name, e in figures},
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


def source(reading: Reading) -> Record:
    """Return how many rows were read, and from which columns."""
    columns = {
        role: {"index": index, "name": reading.names[role]}
        for role, index in reading.indices.items()
    }
    return {"rows": len(reading.s), "columns": columns}


def source_line(reading: Reading, solved: int) -> str:
    """Say the same in words, and how many of the rows lie in the window."""
    columns = (
        f"{role} from {label(i, reading.names[role])}" for role, i in reading.indices.items()
    )
    window = f" ({solved} in the window)" if solved < len(reading.s) else ""
    return f"{len(reading.s)} rows{window}: {', '.join(columns)}"


def as_json(records: list[Record]) -> str:
    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: strict(part) for name, part in value.items()}
        if isinstance(value, list):
            return list(map(strict, value))
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(strict(records), indent=2)


def _estimates_of(peak: Record) -> Record:
    """On a map, a position or a width has one for each axis."""
    pairs = {name: pair for name, pair in peak.items() if isinstance(pair, list)}
    each = {f"{name}{i}": e for name, pair in pairs.items() for i, e in enumerate(pair, 1)}
    return {name: e for name, e in (each | peak).items() if isinstance(e, dict)}


def as_table(records: list[Record], peaks: dict[int, tuple[Any, Any]], suffix: str) -> bytes:
    """Return a table with a row for each curve, in which one process keeps its columns.

    `peaks` holds the peaks and the domain of each curve that did not fail, by its number.
    """
    numbers = dict(zip(peaks, matched(*zip(*peaks.values(), strict=True)), strict=True))
    rows = []
    for row_number, one in enumerate(records):
        estimates: dict[str, Any] = {name: one[name] for name in ("total", "mean") if name in one}
        estimates |= one.get("quantities", {})
        estimates |= {
            name + "_" * (name in estimates): e for name, e in one.get("parameters", {}).items()
        }
        for i, e in enumerate(one.get("free_estimates", ()), 1):
            name = e["name"] or f"free{i}"
            estimates[name + "_" * (name in (*estimates, *OWN_COLUMNS))] = e
        plain: Record = {}
        for i, peak in zip(numbers.get(row_number, ()), one.get("peaks", ()), strict=True):
            prefix = f"peak{i + 1}_"
            estimates |= {prefix + name: e for name, e in _estimates_of(peak).items()}
            plain |= {prefix + name: peak[name] + 0 for name in PEAK_MARKS}
        for i, ends in enumerate(one.get("limits", ()), 1):
            plain |= {f"limits{i}_{name}": value for name, value in ends.items()}
        row = {
            name + end: e[part]
            for name, e in estimates.items()
            for end, part in (("", "value"), ("_error", "error"), ("_unit", "unit"))
            if part in e
        }
        rows.append(row | plain)
    names = list(dict.fromkeys(name for row in rows for name in row))
    names.sort(key=lambda name: int(found[1]) if (found := re.match(r"peak(\d+)_", name)) else 0)
    keys = ["file", "block"] if any("block" in one for one in records) else ["file"]
    cells = [
        [
            *(one.get(key, "") for key in keys),
            *(row.get(name, "") for name in names),
            one.get("residual", ""),
            "; ".join([*one.get("notes", ()), *one.get("warnings", ())]),
            one.get("error", ""),
        ]
        for one, row in zip(records, rows, strict=True)
    ]
    return table_bytes([*keys, *names, "residual", "notes", "failure"], cells, suffix)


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
    lines += [("free", free_terms(solution, solution.free))] if len(solution.free) else []
    lines += limit_lines(limits)
    lines += [(name, str(value)) for name, value in solution.parameters.items()]
    lines += (
        [("outliers", f"rows {', '.join(map(str, solution.outliers))}")]
        if solution.outliers
        else []
    )
    lines += [
        ("model", f"{c.name} ({c.weight:.0%} of the average)") for c in solution.candidates[:1]
    ]
    lines += [
        (f.kind, f"at {f.position}, of size {f.size}")
        for f in solution.features
        if f.kind != "peak"
    ]
    table = [f"  {line}" for line in repr(peaks).splitlines()] if peaks else []
    return "\n".join([f"{name:<9} {text}" for name, text in lines] + table)
