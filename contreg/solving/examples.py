"""The earlier solutions that a user gives as ``examples=``, as functions on the interval of x."""

from typing import Any

import numpy as np

from ..data.samples import Samples
from ..functions import piecewise
from ..functions.domain import Interval, edges_of, uncut
from ..functions.fun import Fun, as_fun, wrap
from ..results.solution import Solution

# Each prior holds a matrix of 0.3 MB or more, and takes up to 10 ms.
MAX_EXAMPLES = 500


def resolved_examples(examples: Any, domain: Interval) -> list[Fun]:
    """Return the examples as functions on this interval."""
    if callable(examples) or isinstance(examples, str | Samples) or not np.iterable(examples):
        raise TypeError("examples takes a list of functions or Samples, as examples=[x1, x2]")
    if not 0 < len(examples := list(examples)) <= MAX_EXAMPLES:
        raise ValueError(f"examples takes from 1 to {MAX_EXAMPLES} solutions, not {len(examples)}")
    functions = [_as_function(one, domain, f"example {i}") for i, one in enumerate(examples)]
    for i, f in enumerate(functions):
        if f._pieces.coefs.dtype.kind == "c" or not f.norm():
            raise ValueError(f"example {i} is complex, or zero on {domain}; leave it out")
    return functions


def _as_function(example: Any, domain: Interval, name: str) -> Fun:
    """A table or a `Fun` counts as zero outside its own range."""
    example = example.x if isinstance(example, Solution) else example
    if isinstance(example, Samples):
        if example.s.ndim != 1 or len(np.unique(example.s)) < max(len(example), 2):
            raise ValueError(f"{name} needs two or more samples, each at a t of its own")
        kept = example[np.argsort(example.s)]
        kept = kept[(kept.s if kept.bins is None else kept.bins[:, 0]) > domain.map.least]
        if kept.bins is None:
            own = piecewise.polyline(uncut(domain).map.to_u(kept.s), kept.values)
        else:  # steps, each of which reaches to the next bin
            bins = uncut(domain).map.to_u(kept.bins)
            edges = np.append(bins[:, 0], bins[-1, 1])
            own = piecewise.Pieces(edges, kept.values[None] / np.diff(bins).T)
    elif isinstance(example, Fun):
        if example.domain.map.axis != domain.map.axis:
            raise ValueError(
                f"{name} is on {example.domain}, and x on {domain}; use one kind of axis"
            )
        own = example._pieces
    elif callable(example):
        return as_fun(example, domain, name, tol=1e-4)
    else:
        raise TypeError(f"{name} must be a function or Samples(t, x), not {type(example).__name__}")
    return wrap(domain, piecewise.extended(own, edges_of(domain)[[0, -1]]))
