"""From `numpy.polynomial` series to pieces."""

from typing import Any

import numpy as np

from .._arrays import finite
from . import chebyshev
from .domain import Interval, LogInterval
from .piecewise import Pieces


def from_series(series: Any, log: bool) -> tuple[Interval, Pieces]:
    parts = list(series) if isinstance(series, list | tuple) else [series]
    if not parts or not all(hasattr(part, "convert") for part in parts):
        raise TypeError("from_numpy takes a numpy.polynomial series, or a list of them")
    ends = np.array([part.domain for part in parts], float)
    if not np.allclose(ends[1:, 0], ends[:-1, 1], rtol=1e-14, atol=0):
        raise ValueError("each series' domain must begin where the one before it ends")
    edges = np.array(Interval(*ends[:, 0], ends[-1, 1]))
    blocks = []
    for part in parts:
        if not (isinstance(part, np.polynomial.Chebyshev) and tuple(part.window) == (-1, 1)):
            part = part.convert(domain=part.domain, kind=np.polynomial.Chebyshev, window=(-1, 1))
        blocks.append(finite(part.coef, "the series")[:, None])
    a, b = edges[[0, -1]]
    domain = LogInterval(np.exp(a), np.exp(b)) if log else Interval(a, b)
    return domain, Pieces(edges, chebyshev.side_by_side(blocks, axis=1))
