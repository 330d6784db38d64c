"""Intervals. Each has a map from t to its reference variable u; see `maps`."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .._arrays import Array, numeric
from .maps import FAR, InfiniteMap, LogMap, Map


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
        if any(map(math.isnan, values)):
            raise ValueError(f"the interval {values} has an end that is NaN")
        for a, b in pairwise(values):
            if a >= b:
                fault = "empty" if a == b else "reversed"
                raise ValueError(
                    f"the interval ({a:g}, {b:g}) is {fault}; its points must increase"
                )
        if math.isinf(values[-1] - values[0]) and any(FAR / 10 < abs(t) < math.inf for t in values):
            raise ValueError(f"the infinite interval {values} needs smaller units for its points")
        return super().__new__(cls, values)

    def __getnewargs__(self) -> tuple[float, ...]:  # type: ignore[override]
        return tuple(self)

    def __repr__(self) -> str:
        return f"({', '.join(f'{point:.10g}' for point in self)})"

    @cached_property
    def map(self) -> Map:
        if math.isinf(self[0]) or math.isinf(self[-1]):
            return InfiniteMap(max(self[0], -FAR), min(self[-1], FAR))
        return Map(self[0], self[-1])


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

    def __init__(self, *points: float) -> None:
        if not 0 < self[0] < self[-1] < math.inf:
            raise ValueError(f"a LogInterval needs positive ends that are finite, unlike {self}")

    def __repr__(self) -> str:
        return f"LogInterval{super().__repr__()}"

    @cached_property
    def map(self) -> Map:
        return LogMap(self[0], self[-1])


def as_interval(domain: Any, may_be_infinite: bool = False) -> Interval:
    if isinstance(domain, str) or not np.iterable(domain):
        raise TypeError(f"an interval is (a, b) or LogInterval(a, b), not {domain!r}")
    interval = domain if isinstance(domain, Interval) else Interval(*domain)
    if not may_be_infinite:
        require_finite(interval, "anything but a Fun or a Kernel")
    return uncut(interval)


def require_finite(domain: Interval | None, use: str) -> None:
    if domain and domain.map.infinite:
        raise ValueError(
            f"{use} needs a finite interval, and {without_breakpoints(domain)} is infinite; end it "
            "where the function is negligible, or use a LogInterval for many decades"
        )


def cut_at(domain: Interval, low: float, high: float, points: Any = ()) -> Interval:
    """Return an infinite interval whose functions are zero below `low` and above `high`.

    It has as breakpoints those of the `points` that lie between the two.
    """
    inner = sorted({float(point) for point in points if low < point < high})
    result = Interval(domain[0], *inner, domain[-1])
    result.map = InfiniteMap(float(low), float(high))
    return result


def is_far(domain: Interval | None) -> bool:
    """Say whether an interval is infinite, and has not been cut."""
    return bool(domain and domain.map.infinite and FAR in (-domain.map.low, domain.map.high))


def uncut(domain: Interval) -> Interval:
    return Interval(*domain) if domain.map.infinite else domain


def without_breakpoints(domain: Interval) -> Interval:
    if len(domain) == 2:
        return domain
    ends = type(domain)(domain[0], domain[-1])
    ends.map = domain.map
    return ends


def edges_of(domain: Interval) -> Array:
    """Return the interval's points in the reference variable."""
    return domain.map.to_u(np.array(domain))


def ends_of(domain: Interval) -> Array:
    """Return the interval's two ends in the reference variable."""
    return edges_of(domain)[[0, -1]]


def inside(domain: Interval, t: Any, name: str = "t") -> Array:
    """Return the points t in the reference variable, refusing any outside the interval."""
    points = numeric(t, name)
    if points.dtype.kind == "c":
        raise TypeError(f"{name} must be real")
    if points.size and not (points.min() >= domain[0] and points.max() <= domain[-1]):
        below, above = domain.map.slack()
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
    return domain.map.to_u(points)


def same_interval(first: Interval, second: Interval) -> bool:
    below, above = first.map.slack()
    return (
        type(first.map) is type(second.map)
        and (first[0] == second[0] or abs(first[0] - second[0]) <= below)
        and (first[-1] == second[-1] or abs(first[-1] - second[-1]) <= above)
    )


def require_same(first: Interval, second: Interval, what: str) -> None:
    if first is not second and not same_interval(first, second):
        raise ValueError(
            f"{what} are on different intervals, {without_breakpoints(first)} and "
            f"{without_breakpoints(second)}; build them on the same one, or use restrict(a, b)"
        )
