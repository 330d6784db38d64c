"""The saved solution: one JSON file. `docs/saved-format.md` describes it."""

from __future__ import annotations

import json
import os
import zlib
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np

from .._files import write_all
from .._version import __version__
from ..errors import FileFormatError
from ..functions.fun import Fun
from ..functions.ndfun import NdFun
from . import encoding
from .encoding import Json, number, to_number
from .estimate import Estimate, Listing
from .shapes import Candidate, Feature
from .solution import Modes, Solution

FORMAT, VERSION = "contreg solution", 1
MAX_BYTES = 256 * 2**20
FIGURES = ("residual_norm", "penalty_norm", "freedom", "accuracy")
# The band is stored at this level, at so many points, for programs that only want to draw it.
BAND_LEVEL, BAND_POINTS = 0.95, 501


def _checksum(body: Json) -> int:
    """A changed digit would still be valid JSON."""
    return zlib.crc32(
        json.dumps(body, sort_keys=True, separators=(",", ":"), allow_nan=False).encode()
    )


def _estimate(e: Estimate | None) -> Json:
    return None if e is None else {"value": number(e.value), "error": number(e.error)}


def _to_estimate(value: Json) -> Any:
    return None if value is None else Estimate(to_number(value["value"]), to_number(value["error"]))


def _plain(option: Any) -> Json:
    if isinstance(option, list):
        return list(map(_plain, option))
    return number(option) if isinstance(option, float) else option


def _to_option(value: Json) -> Any:
    return (
        list(map(_to_option, value))
        if isinstance(value, list)
        else float(value)
        if value in ("inf", "-inf")
        else value
    )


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


def _to_core(body: Json) -> dict[str, Any]:
    x = encoding.to_content(body["x"])
    if not isinstance(x, Fun | NdFun):
        raise ValueError("x is not a function")
    features = Listing(
        Feature(str(f["kind"]), *(_to_estimate(f[name]) for name in ("position", "size", "width")))
        for f in body["features"]
    )
    fields = {name: to_number(body[name]) for name in FIGURES}
    mu = None if body["mu"] is None else to_number(body["mu"])
    return {
        **fields,
        "x": x,
        "mu": mu,
        "free": encoding.to_content(body["free"]),
        "features": features,
    }


def _band(solution: Solution) -> Json:
    if not solution.has_band:
        return None
    domain = solution.x.domain
    t = (np.geomspace if domain.log else np.linspace)(*domain, BAND_POINTS)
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
        "checksum": _checksum(body),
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


def _decoded(body: Json) -> Solution:
    fields, modes, noise = _to_core(body), body["modes"], body["noise"]
    several = isinstance(fields["free"], list)
    rows = lambda listed: tuple(map(int, listed))
    shared = {
        "terms": None if body["terms"] is None else int(body["terms"]),
        "rule": body["rule"] and str(body["rule"]),
        "noise": list(map(to_number, noise)) if several else to_number(noise),
        "noise_given": bool(body["noise_given"]),
        "options": {name: _to_option(value) for name, value in body["options"].items()},
        "data": encoding.to_content(body["data"]),
    }
    if body["spread"] is not None:
        fields["posterior"] = encoding.to_posterior(body["spread"], fields["x"])
    candidates = []
    for entry in body["candidates"]:
        own = Solution(**shared, **_to_core(entry), notes=())
        candidates.append(
            Candidate(
                str(entry["name"]), to_number(entry["weight"]), own.freedom, own.residual_norm, own
            )
        )
    return Solution(
        **fields,
        **shared,
        fit=encoding.to_content(body["fit"]),
        notes=tuple(map(str, body["notes"])),
        parameters={str(entry["name"]): _to_estimate(entry) for entry in body["parameters"]},
        outliers=list(map(rows, body["outliers"])) if several else rows(body["outliers"]),
        modes=modes
        and Modes(
            encoding.to_array(modes["gamma"], 1),
            encoding.to_array(modes["beta"], 1),
            to_number(modes["outside"]),
        ),
        candidates=Listing(candidates),
    )


def load(path: str | os.PathLike[str]) -> Solution:
    """Read a solution that `Solution.save` wrote. No code runs, and no kernel is needed.

    Parameters
    ----------
    path
        A file of at most 256 MB, from this release or any earlier one.

    Returns
    -------
    Solution
        All of it but `predict` and `with_mu`, which need the kernel and say so.

    Raises
    ------
    FileFormatError
        If the file is damaged, too large, or from a newer release.
    """
    with open(os.fspath(path), "rb") as file:
        large = os.fstat(file.fileno()).st_size > MAX_BYTES
        raw = b"" if large else file.read(MAX_BYTES + 1)
    if large or len(raw) > MAX_BYTES:
        raise FileFormatError(
            f"{path} is too large for a saved solution: the limit is {MAX_BYTES >> 20} MB"
        )
    try:
        whole = json.loads(raw)
        if not isinstance(whole, dict) or whole.get("format") != FORMAT:
            raise FileFormatError(f"{path} is not a saved solution; for a table, use Samples.read")
        if whole["version"] > VERSION:
            raise FileFormatError(
                f"{path} has format version {whole['version']}, which is newer than this release "
                f"can read ({VERSION}); upgrade contreg"
            )
        if whole["checksum"] != _checksum(whole["solution"]):
            raise ValueError("its checksum is wrong")
        return _decoded(whole["solution"])
    except FileFormatError:
        raise
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else error
        raise FileFormatError(
            f"{path} is damaged, or is not a saved solution ({reason}); restore it from a copy"
        ) from None
