"""What the command prints and writes about a solution."""

from __future__ import annotations

import csv
import io
import json
import math
from typing import Any

import numpy as np

import contreg as cr

# Enough for a smooth plot, with round steps.
CSV_POINTS = 501
PEAK_FIGURES = ("position", "width", "area", "share")
# A spreadsheet would run a cell that starts with one of these.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n", " ")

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


def record(solution: cr.Solution, name: str) -> Record:
    """Return the figures for a table or a script."""
    pair = lambda e: {"value": e.value, "error": e.error}
    return {
        "file": name,
        "mu": solution.mu,
        "noise": solution.noise,
        "residual": solution.residual_norm,
        "total": {"value": solution.x.integrate(), "error": solution.uncertainty(1)},
        "mean": pair(solution.estimate(_mean)),
        "peaks": [
            {name: pair(getattr(peak, name)) for name in PEAK_FIGURES} for peak in solution.peaks()
        ],
        "parameters": {name: pair(e) for name, e in solution.parameters.items()},
        "free": solution.free.tolist(),
        "outliers": list(solution.outliers),
        "notes": list(solution.notes),
    }


def as_json(records: list[Record]) -> str:
    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: strict(part) for name, part in value.items()}
        if isinstance(value, list):
            return list(map(strict, value))
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(strict(records), indent=2)


def as_table(records: list[Record]) -> bytes:
    """Return CSV with a row for each file."""
    rows = []
    for one in records:
        estimates: dict[str, Any] = {name: one[name] for name in ("total", "mean") if name in one}
        estimates |= {
            name + "_" * (name in estimates): e for name, e in one.get("parameters", {}).items()
        }
        for i, peak in enumerate(one.get("peaks", ()), 1):
            estimates |= {f"peak{i}_{name}": e for name, e in peak.items()}
        row = {
            name + end: e[part]
            for name, e in estimates.items()
            for end, part in (("", "value"), ("_error", "error"))
        }
        rows.append(row)
    names = list(dict.fromkeys(name for row in rows for name in row))
    buffer = io.StringIO()
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(["file", *names, "residual", "notes", "failure"])
    for one, row in zip(records, rows, strict=True):
        words = ("; ".join([*one.get("notes", ()), *one.get("warnings", ())]), one.get("error", ""))
        writer.writerow(
            [
                _text(one["file"]),
                *(row.get(name, "") for name in names),
                one.get("residual", ""),
                *map(_text, words),
            ]
        )
    return buffer.getvalue().encode("utf-8", "replace")


def _text(cell: str) -> str:
    return "'" + cell if cell.startswith(FORMULA_STARTS) else cell


def summary(solution: cr.Solution) -> str:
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
    lines += [("free", ", ".join(f"{c:.6g}" for c in solution.free))] if len(solution.free) else []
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


def curve(solution: cr.Solution) -> bytes:
    """Return x and its band as CSV."""
    domain = solution.x.domain
    t = (np.geomspace if domain.log else np.linspace)(domain[0], domain[1], CSV_POINTS)
    columns = np.column_stack([t, *(f(t) for f in (solution.x, *solution.band()))])
    buffer = io.BytesIO()
    np.savetxt(buffer, columns, fmt="%.15g", delimiter=",", header="t,x,lower,upper", comments="")
    return buffer.getvalue()
