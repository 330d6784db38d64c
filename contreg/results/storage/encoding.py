"""Arrays, functions and data as plain JSON values, exactly; and back, with every part checked."""

import base64
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._arrays import Array, frozen
from ...data.samples import GridSamples, Samples
from ...functions.coordinates import coordinates_in
from ...functions.domain import Interval, LogInterval, cut_at, edges_of
from ...functions.fun import Fun, wrap
from ...functions.legendre import Space
from ...functions.ndfun import NdFun, wrap_nd
from ...functions.piecewise import Pieces
from ...matrix.sampling import normal_draws
from ...operators.penalty import Penalty
from ...posterior.statistics import Posterior
from ...tikhonov.draws import Draws

Json = Any
# The limit on a file is far above any ordinary solution, and is still quick to parse.
MAX_BYTES = 256 * 2**20
# An array with more entries than this is written in base64, which is 30 times faster than digits.
MAX_LISTED = 10**5
# A stored function may have this many terms on a piece. Work on it takes the square of that.
MAX_TERMS = 2**17


def number(value: Any) -> Json:
    """JSON has no infinity or NaN, so they are written as words."""
    return value if value is None or math.isfinite(value) else repr(float(value))


def to_number(value: Json) -> float:
    if type(value) not in (int, float) and value not in ("inf", "-inf", "nan"):
        raise ValueError(f"{value!r:.40} is not a number")
    return float(value)


def plain(value: Any) -> Json:
    """Encode the numbers in a list or a mapping, such as the options, and keep all else."""
    if isinstance(value, Mapping):
        return {name: plain(part) for name, part in value.items()}
    if isinstance(value, list):
        return list(map(plain, value))
    return number(value) if isinstance(value, float) else value


def _to_option(value: Json) -> Any:
    if isinstance(value, list):
        return list(map(_to_option, value))
    return float(value) if value in ("inf", "-inf") else value


def to_settings(body: Json) -> dict[str, Any]:
    """Decode the fields of a `Solution` that all the curves of a batch have in common."""
    return {
        "rule": body["rule"] and str(body["rule"]),
        "penalty": to_penalty(body["penalty"]),
        "_free_names": tuple(name and str(name) for name in body["free_names"] or ()),
        "_noise_given": bool(body["noise_given"]),
        "_options": {name: _to_option(value) for name, value in body["options"].items()},
    }


def array(values: Array | None, packed: bool = False) -> Json:
    """Encode an array as lists of numbers; or if it is `packed` or large, as base64 text."""
    if values is None:
        return None
    if values.nbytes * 4 / 3 > MAX_BYTES:
        raise too_large()

    def flat(part: Array) -> Json:
        if packed or part.size > MAX_LISTED:
            return base64.b64encode(np.ascontiguousarray(part, "<f8").data).decode()
        return part.ravel().tolist()

    imag = {"imag": flat(values.imag)} if values.dtype.kind == "c" else {}
    return {"shape": list(values.shape), "real": flat(values.real)} | imag


def to_array(value: Json, ndim: int | None = None, finite: bool = True) -> Any:
    if value is None and ndim is None:
        return None

    def part(flat: Json) -> Array:
        packed = isinstance(flat, str)
        numbers = np.frombuffer(base64.b64decode(flat), "<f8") if packed else np.array(flat)
        if numbers.dtype.kind not in "fi" or (finite and not np.isfinite(numbers).all()):
            raise ValueError("an array holds something other than finite numbers")
        return numbers.reshape(value["shape"])

    result = part(value["real"]).astype(complex if "imag" in value else float)
    if "imag" in value:
        result.imag = part(value["imag"])
    if ndim is not None and result.ndim != ndim:
        raise ValueError(f"an array has {result.ndim} axes in place of {ndim}")
    return frozen(result)


def too_large() -> ValueError:
    return ValueError(
        f"this solution and its data would take over {MAX_BYTES >> 20} MB, which load refuses; "
        "save x and its band as a table, with a name that ends in .csv"
    )


def interval(domain: Interval) -> Json:
    cuts = {"cuts": [domain.map.low, domain.map.high]} if domain.map.infinite else {}
    return {"ends": list(map(number, domain)), "log": isinstance(domain, LogInterval)} | cuts


def to_interval(value: Json) -> Interval:
    domain = (LogInterval if value["log"] else Interval)(*map(to_number, value["ends"]))
    return cut_at(domain, *map(to_number, value["cuts"])) if domain.map.infinite else domain


def _to_edges(value: Json, domain: Interval) -> Array:
    edges, ends = np.array(Interval(*map(to_number, value))), edges_of(domain)
    if np.abs(edges[[0, -1]] - ends).max() > 1e-9 * np.abs(ends).max():
        raise ValueError("a function's pieces do not span its interval")
    return edges


def pieces(f: Pieces) -> Json:
    return {"edges": f.edges.tolist(), "coefficients": array(f.coefs)}


def to_pieces(value: Json, domain: Interval) -> Pieces:
    edges, coefs = _to_edges(value["edges"], domain), to_array(value["coefficients"], 2)
    if not 0 < len(coefs) <= MAX_TERMS or coefs.shape[1] != len(edges) - 1:
        raise ValueError("a function's coefficients do not match its pieces")
    return Pieces(edges, coefs)


def space(panels: Space) -> Json:
    return {"edges": panels.edges.tolist(), "terms": panels.n}


def to_space(value: Json, domain: Interval, size: int) -> Space:
    panels = Space(_to_edges(value["edges"], domain), int(value["terms"]))
    if panels.size != size or not 0 < panels.n <= math.isqrt(MAX_TERMS) * 16:
        raise ValueError("a function's coordinates do not match its panels")
    return panels


def content(thing: Any) -> Json:
    """Encode a function, samples, an array, or a list of them."""
    if isinstance(thing, list) or thing is None:
        return thing and [content(part) for part in thing]
    if isinstance(thing, Fun):
        return {"kind": "function", "domain": interval(thing.domain)} | pieces(thing._pieces)
    if isinstance(thing, NdFun):
        domains, spaces = list(map(interval, thing.domain)), list(map(space, thing._spaces))
        axes = {"domains": domains, "spaces": spaces}
        return {"kind": "product", **axes, "coordinates": array(thing._coordinates)}
    if isinstance(thing, GridSamples):
        arrays = {"values": array(thing.values), "sigma": array(thing.sigma)}
        return {"kind": "grid", "s": list(map(array, thing.s))} | arrays
    if isinstance(thing, Samples):
        name = "sigma" if thing.covariance is None else "covariance"
        noise = {name: array(getattr(thing, name))}
        bins = {} if thing.bins is None else {"bins": array(thing.bins)}
        arrays = {"s": array(thing.s), "values": array(thing.values)} | noise | bins
        return {"kind": "samples", "names": thing.names} | arrays
    return {"kind": "array"} | array(thing)


def to_content(value: Json) -> Any:
    if isinstance(value, list) or value is None:
        return value and [to_content(part) for part in value]
    match value["kind"]:
        case "function":
            return wrap(domain := to_interval(value["domain"]), to_pieces(value, domain))
        case "product":
            domains = tuple(map(to_interval, value["domains"]))
            coordinates = to_array(value["coordinates"], len(value["spaces"]))
            axes = zip(value["spaces"], domains, coordinates.shape, strict=True)
            return wrap_nd(domains, [to_space(*axis) for axis in axes], coordinates)
        case "grid":
            values, sigma = to_array(value["values"]), to_array(value["sigma"])
            return GridSamples(list(map(to_array, value["s"])), values, sigma)
        case "samples":
            values, sigma = to_array(value["values"]), to_array(value.get("sigma"))
            if "bins" in value:
                return Samples.binned(to_array(value["bins"], 2), values, sigma)
            s, covariance = to_array(value["s"]), to_array(value.get("covariance"))
            return Samples(s, values, sigma, covariance=covariance, names=value.get("names"))
        case "array":
            return to_array(value)
    raise ValueError(f"the kind {value['kind']!r:.40} is unknown")


def penalty(used: Penalty | str | None) -> Json:
    if not isinstance(used, Penalty):
        return used

    def coefficient(c: Any) -> Json:
        return content(c if callable(c) else np.asarray(c + 0.0))

    terms = [
        {"weight": weight, "coefficients": {str(j): coefficient(c) for j, c in term.items()}}
        for weight, term in used._terms
    ]
    parts = {"ends": list(map(sorted, used._ends)), "unpenalized": content(list(used._unpenalized))}
    return {"terms": terms, **parts, "log": used._log, "axes": used._axes}


def to_penalty(value: Json) -> Penalty | str | None:
    if value in (None, "auto", "tv"):
        return value

    def coefficient(c: Json) -> Any:
        return to_array(c, 0).item() if c["kind"] == "array" else to_content(c)

    terms = []
    for term in value["terms"]:
        coefficients = {int(j): coefficient(c) for j, c in term["coefficients"].items()}
        terms.append((to_number(term["weight"]), coefficients))
    lower, upper = (frozenset(map(str, kinds)) for kinds in value["ends"])
    axes = value["axes"] and tuple(map(to_number, value["axes"]))
    unpenalized = to_content(value["unpenalized"])
    return Penalty._of(terms, (lower, upper), unpenalized, bool(value["log"]), axes)


def posterior(spread: Posterior) -> Json:
    groups = [
        {"space": space(group.spaces[0]), "coordinates": array(group.coordinates, packed=True)}
        | ({"second_space": space(group.spaces[1])} if group.spaces[1:] else {})
        for group in spread.groups
    ]
    sharp = {} if spread.unsmoothed is None else {"sharp": pieces(spread.unsmoothed._pieces)}
    bounds, free = spread.bounds and list(map(number, spread.bounds)), array(spread.free_root)
    shared = {"bounds": bounds, "free": free, "caveat": spread.caveat}
    return {"kind": "draws", **shared, "groups": groups, **sharp}


def to_posterior(value: Json, x: Any) -> Posterior:
    def function(stored: Json) -> Fun:
        return wrap(x.domain, to_pieces(stored, x.domain))

    def group(space: Json, columns: Json, second: Json = None) -> Draws:
        stored, domains = ([space], [x.domain]) if second is None else ([space, second], x.domain)
        coordinates = to_array(columns, len(stored) + 1)
        axes = zip(stored, domains, coordinates.shape[:-1], strict=True)
        spaces = tuple(to_space(*axis) for axis in axes)
        return Draws(spaces, coordinates, np.empty((0, coordinates.shape[-1])))

    match value["kind"]:
        case "draws":
            groups = [
                group(one["space"], one["coordinates"], one.get("second_space"))
                for one in value["groups"]
            ]
        case "ensemble":  # version 1
            groups = [Draws.of(function(member)) for member in value["members"]]
        case "gaussian":  # version 1 holds a square root of the covariance
            spaces, root, _ = group(value["space"], value["columns"])
            normals = normal_draws(root, 200, np.random.default_rng(0), exact=True)
            draws = coordinates_in(spaces, x)[:, None] + root @ normals
            groups = [Draws(spaces, draws, draws[:0])]
        case _:
            groups = []
    if not sum(one.columns for one in groups):
        raise ValueError("the spread holds no draws")
    bounds: Any = value["bounds"] and tuple(map(to_number, value["bounds"]))
    sharp = function(value["sharp"]) if "sharp" in value else None
    return Posterior(x, groups, bounds, to_array(value["free"], 2), str(value["caveat"]), sharp)
