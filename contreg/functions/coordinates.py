"""A function of any dimension as its coordinates in Legendre polynomials, and as a weight."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Array
from . import piecewise
from .domain import Interval, ends_of, inside
from .fun import Fun, as_fun, from_coordinates, wrap
from .legendre import Space, space_of
from .ndfun import as_ndfun, outer_product, wrap_nd


def spaces_of(f: Any) -> tuple[Space, ...]:
    """Return the space along each axis that holds a `Fun` or an `NdFun`."""
    return (space_of(f._pieces),) if isinstance(f, Fun) else f._spaces


def coordinates_in(spaces: Sequence[Space], f: Any) -> Array:
    return spaces[0].project(f._pieces) if isinstance(f, Fun) else f._in(spaces)


def function_of(domain: Any, spaces: Sequence[Space], coordinates: Array) -> Any:
    """Return the `Fun` or `NdFun` that has these coordinates."""
    if len(spaces) > 1:
        return wrap_nd(domain, spaces, coordinates)
    return from_coordinates(domain, spaces[0], coordinates)


def as_weight(weight: Any, domain: Any) -> Any:
    """Return a weight as a function. A pair (a, b) stands for 1 from a to b, and 0 elsewhere.

    In several dimensions, a list with a pair for each axis does so for a box.
    """
    if not isinstance(domain, Interval):
        if callable(weight) or not np.ndim(weight):
            return as_ndfun(weight, domain, "the weight")
        if np.shape(weight) != (len(domain), 2):
            raise ValueError(f"a volume needs a pair (a, b) for each of the {len(domain)} axes")
        return outer_product([as_weight(*side) for side in zip(weight, domain, strict=True)])
    if callable(weight) or np.shape(weight) != (2,):
        return as_fun(weight, domain, "the weight")
    # An infinite end, or 0 on a log axis, is the natural way to say "all the way".
    ends, unlimited = np.array(weight, float), (domain.map.least, np.inf)
    if not ends[0] < ends[1]:
        raise ValueError(f"an area needs (a, b) with a below b, not {weight}")
    a, b = inside(domain, np.where(ends == unlimited, (domain[0], domain[-1]), ends), "the limit")
    edges = piecewise.merge_edges(ends_of(domain), np.array([a, b]))
    middles = (edges[1:] + edges[:-1]) / 2
    return wrap(domain, piecewise.Pieces(edges, 1.0 * ((a < middles) & (middles < b))[None]))
