"""The saved solution: one JSON file. `docs/saved-format.md` describes it."""

from __future__ import annotations

import json
import os
import zlib
from pathlib import Path
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from .._files import write_all
from .._version import __version__
from . import encoding
from .encoding import Json, number
from .estimate import Estimate

if TYPE_CHECKING:
    from .solution import Solution

FORMAT, VERSION = "contreg solution", 1
# Far above any ordinary solution, and still quick to refuse or to parse.
MAX_BYTES = 256 * 2**20
FIGURES = ("residual_norm", "penalty_norm", "freedom", "accuracy")
# The band is stored at this level, at so many points, for programs that only want to draw it.
BAND_LEVEL, BAND_POINTS = 0.95, 501


def checksum(body: Json) -> int:
    """A changed digit would still be valid JSON."""
    return zlib.crc32(
        json.dumps(body, sort_keys=True, separators=(",", ":"), allow_nan=False).encode()
    )


def _estimate(e: Estimate | None) -> Json:
    return None if e is None else {"value": number(e.value), "error": number(e.error)}


def _plain(option: Any) -> Json:
    if isinstance(option, list):
        return list(map(_plain, option))
    return number(option) if isinstance(option, float) else option


def _core(solution: Solution) -> Json:
    """Encode what each candidate has too."""
    features = [
        {"kind": f.kind}
        | {name: _estimate(getattr(f, name)) for name in ("position", "size", "width")}
        for f in solution.features
    ]
    figures = {name: number(getattr(solution, name)) for name in ("mu", *FIGURES)}
    return {
        "x": encoding.content(solution.x),
        "free": encoding.content(solution.free),
        **figures,
        "features": features,
    }


def _band(solution: Solution) -> Json:
    if not solution.has_band:
        return None
    domain = solution.x.domain
    t = (np.geomspace if domain.log else np.linspace)(domain[0], domain[-1], BAND_POINTS)
    edges = solution._get("posterior").band(NormalDist().inv_cdf((1 + BAND_LEVEL) / 2))
    lower, upper = (encoding.wrap(domain, edge)(t).tolist() for edge in edges)
    return {"level": BAND_LEVEL, "t": t.tolist(), "lower": lower, "upper": upper}


def encoded(solution: Solution) -> bytes:
    several, modes = isinstance(solution.free, list), solution.modes
    spread = solution._get("posterior") if "posterior" in solution._fields else None
    body = _core(solution) | {
        "terms": solution.terms,
        "rule": solution.rule,
        "noise": list(map(number, solution.noise)) if several else number(solution.noise),
        "noise_given": solution._get("noise_given"),
        "notes": list(solution.notes),
        "options": {name: _plain(value) for name, value in solution.options.items()},
        "parameters": [{"name": name} | _estimate(e) for name, e in solution.parameters.items()],
        "outliers": solution.outliers,
        "data": encoding.content(solution.data),
        "fit": encoding.content(solution.fit),
        "band": _band(solution),
        "spread": spread and encoding.posterior(spread),
        "modes": modes
        and {
            "gamma": encoding.array(modes.gamma),
            "beta": encoding.array(modes.beta),
            "outside": modes.outside,
        },
        "candidates": [
            {"name": c.name, "weight": c.weight} | _core(c.solution) for c in solution.candidates
        ],
    }
    head = {
        "format": FORMAT,
        "version": VERSION,
        "library": __version__,
        "checksum": checksum(body),
    }
    text = (
        json.dumps(head | {"solution": body}, separators=(",", ":"), allow_nan=False).encode()
        + b"\n"
    )
    if len(text) > MAX_BYTES:
        raise ValueError(
            f"this solution and its data would take over {MAX_BYTES >> 20} MB, which load refuses; "
            "keep x alone, with solution.x.to_numpy()"
        )
    return text


def save(solution: Solution, path: str | os.PathLike[str]) -> None:
    write_all({Path(path): encoded(solution)})
