"""Reading the file that `saving` writes."""

from __future__ import annotations

import json
import os
from typing import Any

from ..errors import FileFormatError
from ..functions.fun import Fun
from ..functions.ndfun import NdFun
from . import encoding
from .encoding import Json, to_number
from .estimate import Estimate, Listing
from .saving import FIGURES, FORMAT, MAX_BYTES, VERSION, checksum
from .shapes import Candidate, Feature
from .solution import Modes, Solution


def _to_estimate(value: Json) -> Any:
    return None if value is None else Estimate(to_number(value["value"]), to_number(value["error"]))


def _to_option(value: Json) -> Any:
    if isinstance(value, list):
        return list(map(_to_option, value))
    return float(value) if value in ("inf", "-inf") else value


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
        if whole["checksum"] != checksum(whole["solution"]):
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
