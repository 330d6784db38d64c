"""A smooth function through given values, at any points.

The polynomial through n points magnifies errors by their Lebesgue constant. For Chebyshev's points
that grows as ln n, and the polynomial converges spectrally. For even ones it grows as 2ⁿ, which is
Runge's phenomenon (Trefethen, Approximation Theory and Approximation Practice, 2013, ch. 5, 13 and
15). So the polynomial is taken only if the constant is small. Otherwise the interpolant is a
spline, of the degree that best predicts every other value from the rest.
"""

from typing import Any

import numpy as np
import scipy

from .._arrays import Array, finite
from . import chebyshev, piecewise
from .domain import Interval, LogInterval
from .piecewise import Pieces, place

# The polynomial is used up to this many points, if their Lebesgue constant is within the second
# figure times that of Chebyshev's.
MAX_POLYNOMIAL, MAX_LEBESGUE = 2049, 2.0
SPLINE_DEGREES = (3, 5, 7, 9, 11)


def interpolant(values: Any, points: Any, log: bool) -> tuple[Interval, Pieces]:
    y, t = finite(values, "values"), finite(points, "points")
    if t.ndim != 1 or y.shape != t.shape or len(t) < 2 or t.dtype.kind == "c":
        raise ValueError(
            f"values has shape {y.shape} and points {t.shape}; give two or more real points, with "
            "one value for each"
        )
    y, t = y[np.argsort(t)], np.sort(t)
    if not np.diff(t).all():
        raise ValueError(
            f"points holds {t[np.diff(t).argmin()]:g} twice; keep one value for it, and check the "
            "order in from_values(values, points)"
        )
    domain = (LogInterval if log else Interval)(t[0], t[-1])
    u = domain.map.to_u(t)
    allowed = MAX_LEBESGUE * (1 + 2 / np.pi * np.log(len(u)))
    if len(u) <= MAX_POLYNOMIAL and _lebesgue_constant(u) <= allowed:
        nodes = place(chebyshev.points(len(u)), u[:1], u[-1:])
        edges, samples = u[[0, -1]], (_lagrange(u, nodes[:, 0]) @ y)[:, None]
    else:
        spline = scipy.interpolate.make_interp_spline(u, y, _spline_degree(u, y))
        edges = np.unique(spline.t)
        samples = spline(place(chebyshev.points(spline.k + 1), edges[:-1], edges[1:]))
    return domain, Pieces(edges, piecewise.simplify(chebyshev.to_coefs(samples)))


def _lagrange(u: Array, at: Array) -> Array:
    """Return the Lagrange polynomials of the points u, by the barycentric formula."""
    logs = np.log(np.abs(u[:, None] - u) * (4 / np.ptp(u)) + np.eye(len(u))).sum(axis=1)
    weights = (-1.0) ** np.arange(len(u)) * np.exp(logs.min() - logs)
    terms = weights / ((at[:, None] - u) / np.ptp(u) + 1e-100)
    return terms / terms.sum(axis=1, keepdims=True)


def _lebesgue_constant(u: Array) -> float:
    with np.errstate(all="ignore"):  # for many even points, the sums cancel to nothing
        return np.abs(_lagrange(u, (u[1:] + u[:-1]) / 2)).sum(axis=1).max()


def _spline_degree(u: Array, y: Array) -> int:
    """Choose the degree by cross-validation."""

    def miss(degree: int) -> float:
        spline = scipy.interpolate.make_interp_spline(u[::2], y[::2], degree)
        return np.abs(spline(u[1:-1:2]) - y[1:-1:2]).max()

    possible = [degree for degree in SPLINE_DEGREES if degree < len(u[::2])]
    return min(possible, key=miss, default=min(3, len(u) - 1))
