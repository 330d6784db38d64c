"""What the command prints and writes about a solution."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

import contreg as cr

from ..data.columns import label
from ..data.reader import Reading
from ..data.writing import table_bytes
from ..results.summary import free_terms

# Enough for a smooth plot, with round steps.
CSV_POINTS = 501
PEAK_FIGURES = ("position", "width", "area", "share")
OWN_COLUMNS = ("file", "block", "residual", "notes", "failure")
PEAK_MARKS = ("probability", "resolved")

Record = dict[str, Any]


def _mean(x: cr.Fun) -> float:
    """The mean of t under x; on a log axis, the geometric mean."""
    if not (total := x.integrate()):
        return math.nan
    u = cr.Fun.from_numpy(
        np.polynomial.Chebyshev.identity(domain=np.log(x.domain) if x.domain.log else x.domain),
        log=x.domain.log,
    )
    mean = x.inner(u) / total
    return float(np.exp(min(mean, 700)) if x.domain.log else mean)


def limits(solution: cr.Solution, intervals: Sequence[Sequence[float]]) -> list[Record]:
    """Return the 95% limits of the area in each interval."""
    names = ("from", "to", "low", "high")
    return [dict(zip(names, (*ends, *solution.limits(ends)), strict=True)) for ends in intervals]


def record(solution: cr.Solution) -> Record:
    """Return the figures for a table or a script."""
    free = solution.free_estimates
    pair = lambda e: {"value": e.value, "error": e.error}
    return {
        "mu": solution.mu,
        "noise": solution.noise,
        "residual": solution.residual_norm,
        "total": {"value": solution.x.integrate(), "error": solution.uncertainty(1)},
        "mean": pair(solution.estimate(_mean)),
        "peaks": [
            {name: pair(getattr(peak, name)) for name in PEAK_FIGURES}
            | {name: getattr(peak, name) for name in (*PEAK_MARKS, "interval")}
            for peak in solution.peaks()
        ],
        "parameters": {name: pair(e) for name, e in solution.parameters.items()},
        "free": solution.free.tolist(),
        "free_estimates": [pair(e) | {"name": name} for e, name in zip_longest(free, free.names)],
        "outliers": list(solution.outliers),
        "notes": list(solution.notes),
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


def as_table(records: list[Record], suffix: str) -> bytes:
    """Return a table with a row for each curve."""
    rows = []
    for one in records:
        estimates: dict[str, Any] = {name: one[name] for name in ("total", "mean") if name in one}
        estimates |= {
            name + "_" * (name in estimates): e for name, e in one.get("parameters", {}).items()
        }
        for i, e in enumerate(one.get("free_estimates", ()), 1):
            name = e["name"] or f"free{i}"
            estimates[name + "_" * (name in (*estimates, *OWN_COLUMNS))] = e
        plain: Record = {}
        for i, peak in enumerate(one.get("peaks", ()), 1):
            estimates |= {f"peak{i}_{name}": peak[name] for name in PEAK_FIGURES}
            plain |= {f"peak{i}_{name}": peak[name] + 0 for name in PEAK_MARKS}
        for i, found in enumerate(one.get("limits", ()), 1):
            plain |= {f"limits{i}_{name}": value for name, value in found.items()}
        row = {
            name + end: e[part]
            for name, e in estimates.items()
            for end, part in (("", "value"), ("_error", "error"))
        }
        rows.append(row | plain)
    names = list(dict.fromkeys(name for row in rows for name in row))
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
    for one in limits:
        area = f"the area from {one['from']:g} to {one['to']:g}"
        lines.append(("limits", f"{one['low']:.5g} to {one['high']:.5g} (95%), for {area}"))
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
