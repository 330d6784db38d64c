"""Saving a solution: whole, as the JSON file of `docs/saved-format.md`, or as a table.

`Solution` calls this module, so the `solution` that its functions take is not typed as one.
"""

import json
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..._files import write_all
from ..._version import __version__
from ...data.estimate import Estimate
from ...errors import FileFormatWarning, warn
from ...files.writing import TABLE_SUFFIXES, names_a_format, table_bytes
from ...functions.fun import Fun
from ...posterior.statistics import Z95
from ..details import needs_kernel
from . import encoding
from .encoding import MAX_BYTES, Json, array, number, plain
from .size import has_room_for_fits

FORMAT, BATCH_FORMAT = "contreg solution", "contreg solutions"
# Version 2 added the penalty, the candidates' own fits and draws, arrays in base64, infinite
# intervals, the draws of maps, and batches. Version 3 added the steps of a nonlinear solve. A file
# without them is still written as version 2, which earlier releases read.
VERSION = 3
FIGURES = ("residual_norm", "penalty_norm", "freedom", "accuracy")
FEATURE_ESTIMATES = ("position", "size", "width")
# x and its 95% band are tabulated at this many points along each axis, by dimension.
TABLE_POINTS = {1: 501, 2: 97, 3: 21}


def _canonical(body: Json) -> bytes:
    return json.dumps(body, sort_keys=True, separators=(",", ":"), allow_nan=False).encode()


def checksum(body: Json) -> int:
    """A changed digit would still be valid JSON."""
    return zlib.crc32(_canonical(body))


def _estimate(e: Estimate | None) -> Json:
    return None if e is None else {"value": number(e.value), "error": number(e.error)}


def _body(solution: Any, with_fit: bool = True) -> Json:
    """Encode what a solution and each of its candidates have."""
    # Each candidate's fit is as long as the data, and is not worth a refusal of the whole.
    all_fits = has_room_for_fits(solution.data, 1 + len(solution.candidates))
    # In three dimensions the draws would take hundreds of megabytes.
    modes, posterior = solution.modes, None
    if getattr(solution.x, "ndim", 1) < 3:
        posterior = solution._details.posterior
    return {
        "x": encoding.content(solution.x),
        "free": encoding.content(solution.free),
        **{name: number(getattr(solution, name)) for name in ("mu", *FIGURES)},
        "penalty": encoding.penalty(solution.penalty),
        "fit": encoding.content(solution._details.fit) if with_fit else None,
        "spread": posterior and encoding.posterior(posterior),
        "modes": modes
        and {"gamma": array(modes.gamma), "beta": array(modes.beta), "outside": modes.outside},
        "noise": plain(solution.noise),
        "notes": list(solution.notes),
        "parameters": [{"name": name} | _estimate(e) for name, e in solution.parameters.items()],
        "features": [
            {"kind": f.kind} | {name: _estimate(getattr(f, name)) for name in FEATURE_ESTIMATES}
            for f in solution.features
        ],
        "candidates": [
            {"name": c.name, "weight": c.weight} | _body(c.solution, all_fits)
            for c in solution.candidates
        ],
    }


def tabulated(solution: Any) -> dict[str, list[float]]:
    """Return x and its band at even points, or on an even grid with the last axis fastest."""
    x, band = solution.x, needs_kernel(solution._details.posterior).band(Z95)
    if isinstance(x, Fun):
        points = {"t": x.domain.map.spread(TABLE_POINTS[1])}
    else:
        grid = np.meshgrid(*(d.map.spread(TABLE_POINTS[x.ndim]) for d in x.domain), indexing="ij")
        points = {f"t{i}": t.ravel() for i, t in enumerate(grid, 1)}
    functions = zip(("x", "lower", "upper"), (x, *band), strict=True)
    columns = points | {name: f(*points.values()) for name, f in functions}
    return {name: values.tolist() for name, values in columns.items()}


def as_json(solution: Any) -> bytes:
    has_curve = solution.has_band and isinstance(solution.x, Fun)
    body = {
        "data": encoding.content(solution.data),  # first, since it may be refused as too large
        "terms": solution.terms,
        "rule": solution.rule,
        "noise_given": solution._noise_given,
        "options": plain(solution.options),
        "outliers": solution.outliers,
        "free_names": list(solution._free_names),
        "resolution": encoding.content(solution._details.resolution),
        "band": {"level": 0.95} | tabulated(solution) if has_curve else None,
    }
    if solution.steps is not None:
        body["steps"] = solution.steps
    return as_file(FORMAT, body | _body(solution))


def as_file(kind: str, body: Json) -> bytes:
    """Return the contents of a file of this format."""
    text = _canonical(body)
    if len(text) > MAX_BYTES - 1000:
        raise encoding.too_large()
    head = {"format": kind, "version": VERSION if "steps" in body else 2, "library": __version__}
    head |= {"checksum": zlib.crc32(text)}
    return b'%s,"solution":%s}\n' % (json.dumps(head, separators=(",", ":"))[:-1].encode(), text)


def as_table(solution: Any, suffix: str) -> bytes:
    """Return x and its band, in the format of a table that this suffix names."""
    curve = tabulated(solution)
    # Fifteen digits turn 0.30000000000000004 into 0.3.
    rows = ([float(f"{value:.15g}") for value in row] for row in zip(*curve.values(), strict=True))
    return table_bytes(list(curve), rows, suffix)


def save(solution: Any, path: str | os.PathLike[str]) -> None:
    suffix = Path(path).suffix.lower()
    if suffix in TABLE_SUFFIXES and solution.has_band:
        write_all({Path(path): as_table(solution, suffix)})
        return
    if names_a_format(suffix) and suffix != ".json":
        warn(
            f"this solution cannot be saved as {suffix}, so {path} holds JSON; end the name in "
            f".json, or for a real x in {' or '.join(TABLE_SUFFIXES)}",
            FileFormatWarning,
        )
    write_all({Path(path): as_json(solution)})
