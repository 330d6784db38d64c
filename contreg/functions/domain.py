"""Intervals, and the map between t and the variable of calculus u (t itself, or ln t)."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

import numpy as np

from .._arrays import EPS, Array, numeric


class Interval(tuple[float, ...]):
    """The ends of an interval, with any declared breakpoints between them."""

    log = False

    def __new__(cls, *points: float) -> Interval:
        try:
            values = tuple(float(point) for point in points)
        except (TypeError, ValueError):
            raise TypeError(f"an interval is a pair of numbers (a, b), not {points!r}") from None
        if len(values) < 2:
            raise ValueError(f"an interval needs two ends (a, b), not {values}")
        if not all(map(math.isfinite, values)):
            raise ValueError(
                f"the interval {values} has an infinite or NaN end; cut it where the function "
                "is negligible, or use a LogInterval for many decades"
            )
        for a, b in pairwise(values):
            if a >= b:
                fault = "empty" if a == b else "reversed"
                raise ValueError(
                    f"the interval ({a:g}, {b:g}) is {fault}; its points must increase"
                )
        if cls.log and values[0] <= 0:
            raise ValueError(f"a LogInterval needs positive ends, not {values[0]:g}")
        return super().__new__(cls, values)

    def __getnewargs__(self) -> tuple[float, ...]:  # type: ignore[override]
        return tuple(self)

    def __repr__(self) -> str:
        name = "LogInterval" if self.log else ""
        return f"{name}({', '.join(f'{point:.10g}' for point in self)})"


class LogInterval(Interval):
    """An interval of positive t on which calculus is done in ln t.

    A function on it still takes t, but its integral is ∫ f d ln t, its derivatives are with
    respect to ln t, and a kernel integrates over d ln t.

    Parameters
    ----------
    *points
        The two ends, with any breakpoints between them.

    Examples
    --------
    >>> f = cr.Fun(1, cr.LogInterval(1, np.exp(3)))
    >>> round(f.integrate(), 12)
    3.0
    """

    log = True


def as_interval(domain: Any) -> Interval:
    if isinstance(domain, Interval):
        return domain
    if isinstance(domain, str) or not np.iterable(domain):
        raise TypeError(f"an interval is (a, b) or LogInterval(a, b), not {domain!r}")
    return Interval(*domain)


def without_breakpoints(domain: Interval) -> Interval:
    return domain if len(domain) == 2 else type(domain)(domain[0], domain[-1])


def to_u(domain: Interval, t: Any) -> Any:
    return np.log(t) if domain.log else t


def to_t(domain: Interval, u: Any) -> Any:
    # exp(log(b)) can exceed b, where the user's function may not be defined.
    return np.clip(np.exp(u), domain[0], domain[-1]) if domain.log else u


def edges_of(domain: Interval) -> Array:
    """Return the interval's points in the variable of calculus."""
    return to_u(domain, np.array(domain))


def slack(domain: Interval) -> tuple[float, float]:
    """Return how far beyond each end a point may lie through rounding alone."""
    a, b = domain[0], domain[-1]
    if domain.log:
        return 16 * EPS * a * (1 + abs(math.log(a))), 16 * EPS * b * (1 + abs(math.log(b)))
    room = 16 * EPS * max(abs(a), abs(b))
    return room, room


def inside(domain: Interval, t: Any, name: str = "t") -> Array:
    """Return the points t in the variable of calculus, refusing any outside the interval."""
    points = numeric(t, name)
    if points.dtype.kind == "c":
        raise TypeError(f"{name} must be real")
    if points.size and not (points.min() >= domain[0] and points.max() <= domain[-1]):
        below, above = slack(domain)
        # An end that was stored as float32 is that end too, also once it is float64 again.
        with np.errstate(over="ignore"):
            lower, upper = np.array([domain[0], domain[-1]], np.float32).astype(float)
        good = (points >= domain[0] - below) & (points <= domain[-1] + above)
        good |= np.isfinite(points) & ((points == lower) | (points == upper))
        if not good.all():
            first = int(np.argmin(good))
            row = f" (row {first})" if points.ndim == 1 else ""
            raise ValueError(
                f"{name} = {points.flat[first]:.10g}{row} lies outside the interval "
                f"{without_breakpoints(domain)}; leave it out or widen the interval"
            )
        points = np.clip(points, domain[0], domain[-1])
    return to_u(domain, points)


def same_interval(first: Interval, second: Interval) -> bool:
    below, above = slack(first)
    return (
        first.log == second.log
        and abs(first[0] - second[0]) <= below
        and abs(first[-1] - second[-1]) <= above
    )


def require_same(first: Interval, second: Interval, what: str) -> None:
    if first is not second and not same_interval(first, second):
        raise ValueError(
            f"{what} are on different intervals, {without_breakpoints(first)} and "
            f"{without_breakpoints(second)}; build them on the same one, or use restrict(a, b)"
        )
