"""Arrays, functions and data as plain JSON values, exactly; and back, with every part checked."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._arrays import Array
from ..data.samples import GridSamples, Samples
from ..functions.domain import Interval, LogInterval, edges_of
from ..functions.fun import Fun, wrap
from ..functions.legendre import Space
from ..functions.ndfun import NdFun, wrap_nd
from ..functions.piecewise import Pieces
from .posterior import Ensemble, Gaussian, Posterior

Json = Any
# A stored function may have so many terms on a piece. Work on it takes the square of that.
MOST_TERMS = 2**17


def number(value: Any) -> Json:
    """JSON has no infinity or NaN, so they are written as words."""
    return value if value is None or math.isfinite(value) else repr(float(value))


def to_number(value: Json) -> float:
    if isinstance(value, bool) or not (
        isinstance(value, int | float) or value in ("inf", "-inf", "nan")
    ):
        raise ValueError(f"{value!r:.40} is not a number")
    return float(value)


def array(values: Array | None) -> Json:
    if values is None:
        return None
    parts = (
        {"real": values.real, "imag": values.imag} if values.dtype.kind == "c" else {"real": values}
    )
    return {"shape": list(values.shape)} | {
        name: part.ravel().tolist() for name, part in parts.items()
    }


def to_array(value: Json, ndim: int | None = None) -> Any:
    if value is None and ndim is None:
        return None
    parts = [np.array(value[name]) for name in ("real", "imag") if name in value or name == "real"]
    if any(part.dtype.kind not in "fi" or not np.isfinite(part).all() for part in parts):
        raise ValueError("an array holds something other than finite numbers")
    result = np.empty(
        value["shape"] if math.prod(value["shape"]) == parts[0].size else -1,
        complex if parts[1:] else float,
    )
    result.real = parts[0].reshape(result.shape)
    if parts[1:]:
        result.imag = parts[1].reshape(result.shape)
    if ndim is not None and result.ndim != ndim:
        raise ValueError(f"an array has {result.ndim} axes in place of {ndim}")
    return result


def _interval(domain: Interval) -> Json:
    return {"ends": list(domain), "log": domain.log}


def _to_interval(value: Json) -> Interval:
    return (LogInterval if value["log"] else Interval)(*map(to_number, value["ends"]))


def _to_edges(value: Json, domain: Interval) -> Array:
    edges, ends = np.array(Interval(*map(to_number, value))), edges_of(domain)
    if np.abs(edges[[0, -1]] - ends).max() > 1e-9 * np.abs(ends).max():
        raise ValueError("a function's pieces do not span its interval")
    return edges


def pieces(f: Pieces) -> Json:
    return {"edges": f.edges.tolist(), "coefficients": array(f.coefs)}


def to_pieces(value: Json, domain: Interval) -> Pieces:
    edges, coefs = _to_edges(value["edges"], domain), to_array(value["coefficients"], 2)
    if not 0 < len(coefs) <= MOST_TERMS or coefs.shape[1] != len(edges) - 1:
        raise ValueError("a function's coefficients do not match its pieces")
    return Pieces(edges, coefs)


def _space(space: Space) -> Json:
    return {"edges": space.edges.tolist(), "terms": space.n}


def _to_space(value: Json, domain: Interval, size: int) -> Space:
    space = Space(_to_edges(value["edges"], domain), int(value["terms"]))
    if space.size != size or not 0 < space.n <= math.isqrt(MOST_TERMS) * 16:
        raise ValueError("a function's coordinates do not match its panels")
    return space


def content(thing: Any) -> Json:
    """Encode a function, samples, an array, or a list of them."""
    if isinstance(thing, list):
        return [content(part) for part in thing]
    if isinstance(thing, Fun):
        return {"kind": "function", "domain": _interval(thing.domain)} | pieces(thing._pieces)
    if isinstance(thing, NdFun):
        axes = {
            "domains": list(map(_interval, thing.domain)),
            "spaces": list(map(_space, thing._spaces)),
        }
        return {"kind": "product", **axes, "coordinates": array(thing._coordinates)}
    if isinstance(thing, GridSamples):
        return {
            "kind": "grid",
            "s": list(map(array, thing.s)),
            "values": array(thing.values),
            "sigma": array(thing.sigma),
        }
    if isinstance(thing, Samples):
        noise = (
            {"sigma": array(thing.sigma)}
            if thing.covariance is None
            else {"covariance": array(thing.covariance)}
        )
        return {"kind": "samples", "s": array(thing.s), "values": array(thing.values)} | noise
    return {"kind": "array"} | array(thing)


def to_content(value: Json) -> Any:
    if isinstance(value, list):
        return [to_content(part) for part in value]
    match value["kind"]:
        case "function":
            return wrap(domain := _to_interval(value["domain"]), to_pieces(value, domain))
        case "product":
            domains = tuple(map(_to_interval, value["domains"]))
            coordinates = to_array(value["coordinates"], len(value["spaces"]))
            axes = zip(value["spaces"], domains, coordinates.shape, strict=True)
            return wrap_nd(domains, [_to_space(*axis) for axis in axes], coordinates)
        case "grid":
            return GridSamples(
                list(map(to_array, value["s"])), to_array(value["values"]), to_array(value["sigma"])
            )
        case "samples":
            s, values, sigma, covariance = (
                to_array(value.get(name)) for name in ("s", "values", "sigma", "covariance")
            )
            return Samples(s, values, sigma, covariance=covariance)
        case "array":
            return to_array(value)
    raise ValueError(f"the kind {value['kind']!r:.40} is unknown")


def posterior(spread: Posterior) -> Json:
    shared = {
        "bounds": spread.bounds and list(map(number, spread.bounds)),
        "free": array(spread.free),
        "caveat": spread.caveat,
    }
    if isinstance(spread, Gaussian):
        return {
            "kind": "gaussian",
            **shared,
            "space": _space(spread.space),
            "columns": array(spread.spread),
        }
    sharp = {"sharp": pieces(spread.sharp)} if isinstance(spread, Ensemble) and spread.sharp else {}
    return {"kind": "ensemble", **shared, "members": list(map(pieces, spread.survey())), **sharp}


def to_posterior(value: Json, x: Fun) -> Posterior:
    bounds: Any = None
    if value["bounds"] is not None:
        lower, upper = map(to_number, value["bounds"])
        bounds = (lower, upper)
    shared = (x._pieces, bounds, to_array(value["free"], 2), str(value["caveat"]))
    if value["kind"] == "gaussian":
        columns = to_array(value["columns"], 2)
        return Gaussian(*shared, _to_space(value["space"], x.domain, len(columns)), columns)
    if value["kind"] != "ensemble" or not value["members"]:
        raise ValueError("the spread is neither a Gaussian nor an ensemble")
    sharp = to_pieces(value["sharp"], x.domain) if "sharp" in value else None
    return Ensemble(*shared, [to_pieces(member, x.domain) for member in value["members"]], sharp)
