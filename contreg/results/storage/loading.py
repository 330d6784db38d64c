"""Reading the file that `saving` writes, in this release or any earlier one."""

import json
import os
from collections.abc import Callable
from typing import Any

from ..._files import read_at_most
from ...data.estimate import Estimate, Listing
from ...errors import FileFormatError
from ...files.writing import TABLE_SUFFIXES
from ...functions.fun import Fun
from ...functions.ndfun import NdFun
from ...operators.penalty import Penalty
from ...priors.features import Feature
from ...tikhonov.model import Modes
from ..details import Candidate, StoredDetails
from ..solution import Solution
from ..solutions import Solutions
from . import batch_file, encoding
from .encoding import MAX_BYTES, Json, to_array, to_number
from .saving import BATCH_FORMAT, FEATURE_ESTIMATES, FIGURES, FORMAT, VERSION, checksum

# The keys that a candidate takes from its average, where it does not have them.
_SHARED = {"terms", "rule", "noise", "noise_given", "options"}
_SHARED |= {"outliers", "resolution", "free_names"}
# What version 1 left out of a candidate.
_NOT_IN_VERSION_1: Json = dict.fromkeys(("penalty", "fit", "spread", "modes"))
_NOT_IN_VERSION_1 |= {"notes": (), "parameters": (), "candidates": ()}
# What a file of the wrong structure can raise.
_DAMAGE = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)


def _to_estimate(value: Json) -> Any:
    return None if value is None else Estimate(to_number(value["value"]), to_number(value["error"]))


def _to_modes(value: Json) -> Modes:
    gamma, beta = to_array(value["gamma"], 1), to_array(value["beta"], 1)
    return Modes(gamma, beta, to_number(value["outside"]))


def _to_solution(body: Json, parent: Json, data: Any) -> Solution:
    """Decode a solution. A candidate takes from its `parent` the keys that they share."""
    body = {name: parent.get(name) for name in _SHARED} | _NOT_IN_VERSION_1 | body
    x = encoding.to_content(body["x"])
    free = encoding.to_content(body["free"])
    if not isinstance(x, Fun | NdFun):
        raise ValueError("x is not a function")
    if not isinstance(resolution := encoding.to_content(body["resolution"]), Fun | None):
        raise ValueError("the resolution is not a function")
    several = isinstance(free, list)

    def each_set(decode: Callable[[Json], Any], name: str) -> Any:
        return list(map(decode, body[name])) if several else decode(body[name])

    candidates = [(c, _to_solution(c, body, data)) for c in body["candidates"]]
    details = StoredDetails(
        data=data,
        fit=encoding.to_content(body["fit"]),
        noise=each_set(to_number, "noise"),
        notes=tuple(map(str, body["notes"])),
        modes=body["modes"] and _to_modes(body["modes"]),
        outliers=each_set(lambda rows: tuple(map(int, rows)), "outliers"),
        candidates=Listing(
            Candidate(str(c["name"]), to_number(c["weight"]), own.freedom, own.residual_norm, own)
            for c, own in candidates
        ),
        features=Listing(
            Feature(str(f["kind"]), *(_to_estimate(f[name]) for name in FEATURE_ESTIMATES))
            for f in body["features"]
        ),
        posterior=body["spread"] and encoding.to_posterior(body["spread"], x),
        resolution=resolution,
    )
    figures: dict[str, Any] = {name: to_number(body[name]) for name in FIGURES}
    return Solution(
        x=x,
        free=free,
        mu=None if body["mu"] is None else to_number(body["mu"]),
        steps=int(body["steps"]) if "steps" in body else None,
        terms=None if body["terms"] is None else int(body["terms"]),
        **figures,
        **encoding.to_settings(body),
        _parameters={str(entry["name"]): _to_estimate(entry) for entry in body["parameters"]},
        _get_details=lambda: details,
    )


def _migrated(body: Json) -> Json:
    """Add to a file of version 1 the penalty, where its options say what that was."""
    order = body["options"].get("penalty", 2)
    known = order == "auto" or (isinstance(order, int) and body["x"]["kind"] == "function")
    used = None if not known else order if order == "auto" else Penalty(order)
    return body | {"penalty": encoding.penalty(used)}


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `Solution.save` or `Solutions.save` wrote. No code runs, and no kernel is needed.

    Parameters
    ----------
    path
        A file of at most 256 MB, from this release or any earlier one.

    Returns
    -------
    Solution or Solutions
        All of it but `predict`, `limits` and `with_mu`, which need the kernel and say so.

    Raises
    ------
    FileFormatError
        If the file is damaged, too large, or from a newer release.
    """
    if (raw := read_at_most(path, MAX_BYTES)) is None:
        raise FileFormatError(
            f"{path} is too large for a saved solution: the limit is {MAX_BYTES >> 20} MB"
        )
    try:
        if os.fspath(path).lower().endswith(TABLE_SUFFIXES) and not raw.startswith(b"{"):
            raise FileFormatError(f"{path} is a table; load needs a solution saved as .json")
        whole = json.loads(raw)
        if not isinstance(whole, dict) or whole.get("format") not in (FORMAT, BATCH_FORMAT):
            raise FileFormatError(f"{path} is not a saved solution; for a table, use Samples.read")
        if whole["version"] > VERSION:
            raise FileFormatError(
                f"{path} has format version {whole['version']}, which is newer than this release "
                f"can read ({VERSION}); upgrade contreg"
            )
        if whole["checksum"] != checksum(whole["solution"]):
            raise ValueError("its checksum is wrong")
        if whole["format"] == BATCH_FORMAT:
            return Solutions(*batch_file.decode(whole["solution"]))
        body = whole["solution"] if whole["version"] > 1 else _migrated(whole["solution"])
        return _to_solution(body, body, encoding.to_content(body["data"]))
    except FileFormatError:
        raise
    except _DAMAGE as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else error
        raise FileFormatError(
            f"{path} is damaged, or is not a saved solution ({reason}); restore it from a copy"
        ) from None
