"""The body of the JSON file that holds a batch; see `docs/saved-format.md`."""

import math
from typing import Any

import numpy as np
import scipy

from ...functions.domain import Interval
from ..groups import Figures, Group
from . import encoding
from .encoding import Json, array, plain, to_array, to_settings

# A file may describe at most so many curves, whose figures then take a gigabyte.
MAX_CURVES = 2**24


def _matrix(columns: Any) -> Json:
    if not scipy.sparse.issparse(columns):
        return array(columns, packed=True)
    entries = columns.tocoo()
    triplets = np.array([entries.row, entries.col, entries.data])
    return {"sparse": columns.shape} | array(triplets, packed=True)


def _to_matrix(value: Json, rows: int, columns: int) -> Any:
    matrix: Any = to_array(value, 2)
    if "sparse" in value:
        places = matrix[:2].real.astype(int)
        return scipy.sparse.csr_array((matrix[2], tuple(places)), (rows, columns))
    if matrix.shape != (rows, columns):
        raise ValueError("a group's basis does not match its curves")
    return matrix


def encode(
    shape: tuple[int, ...], domain: Interval, groups: list[Group], shared: Json, errors: Json
) -> Json:
    """Encode these fields of a `Solutions`. Groups that have the same basis store it once."""
    bases, stored = dict[bytes, Json](), []
    for group in groups:
        basis = {"space": encoding.space(group.space), "columns": _matrix(group.columns)}
        basis["offset"] = array(np.asarray(group.offset))
        number = bases.setdefault(repr(basis).encode(), basis | {"number": len(bases)})["number"]
        figures = np.array(group.figures, float)
        parts = {"weights": group.weights, "free": group.free, "figures": figures}
        arrays = {name: array(part, packed=True) for name, part in parts.items()}
        stored.append({"basis": number, "rows": group.rows.tolist()} | arrays)
    return {
        "shape": shape,
        "domain": encoding.interval(domain),
        "bases": list(bases.values()),
        "groups": stored,
        "rule": shared["rule"],
        "penalty": encoding.penalty(shared["penalty"]),
        "free_names": shared["_free_names"],
        "noise_given": shared["_noise_given"],
        "options": plain(shared["_options"]),
        "errors": {name: array(values, packed=True) for name, values in errors.items()},
    }


def decode(body: Json) -> tuple[Any, ...]:
    """Return the fields of the `Solutions`."""
    shape, domain = tuple(map(int, body["shape"])), encoding.to_interval(body["domain"])
    shared, groups = to_settings(body), []
    if min(shape, default=0) < 0 or math.prod(shape) > MAX_CURVES:
        raise ValueError(f"it has the shape {shape}")
    for stored in body["groups"]:
        basis, rows = body["bases"][stored["basis"]], np.array(stored["rows"], int)
        weights, free = to_array(stored["weights"], 2), to_array(stored["free"], 2)
        figures = to_array(stored["figures"], 2, finite=False)
        size = (len(basis["space"]["edges"]) - 1) * basis["space"]["terms"]
        space = encoding.to_space(basis["space"], domain, size)
        columns = _to_matrix(basis["columns"], size, weights.shape[1])
        lengths = {len(rows), len(weights), len(free), figures.shape[1]}
        if len(lengths) > 1 or not 0 <= rows.min() <= rows.max() < math.prod(shape):
            raise ValueError("a group's arrays do not match its curves")
        offset = to_array(basis["offset"])
        groups.append(Group(rows, space, columns, offset, weights, free, Figures(*figures)))
    errors = {name: to_array(values, finite=False) for name, values in body["errors"].items()}
    return shape, domain, groups, len(shared["_free_names"]), shared, None, errors
