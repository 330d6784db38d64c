"""The user's k(s, t), seen in the reference variables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array
from ..functions.domain import Interval, edges_of, is_far
from ..functions.legendre import Space
from ..functions.sampling import mend

# A table of k is kept up to this many entries, which take 16 MB. More are evaluated at each use.
KEPT_ENTRIES = 2**21


def _reflected(u: Array, low: float, high: float) -> Array:
    """Mirror points that have left the interval back into it, so that an end has neighbours too."""
    return np.where(u < low, 2 * low - u, np.where(u > high, 2 * high - u, u))


def _swapped(k: Callable[[Array, Array], Array], t: Array, s: Array) -> Array:
    return k(s, t)


def _conjugate(k: Callable[[Array, Array], Array], s: Array, t: Array) -> Array:
    return k(s, t).conj()


@dataclass(frozen=True, eq=False)
class Formula:
    """k as a function of v (s, or ln s) and u (t, or ln t). Without an s interval, v is s."""

    k: Callable[[Array, Array], Array]
    s: Interval | None
    t: Interval
    breaks: Callable[[float], Any] | None = None
    tol: float | None = None
    swapped: bool = False  # this is the transpose of the formula that the user wrote
    faults: list[str] = field(default_factory=list)  # why it could not be resolved, if so
    # For rows v, a way to integrate them that is better than sampling k, if there is one.
    quadrature: Callable[[Array], Any] | None = None
    space: Space | None = None  # in u, if one is known to hold every row exactly
    pole: bool = False  # k has one on the diagonal, and integrals are principal values

    @property
    def reaches_infinity(self) -> bool:
        return is_far(self.s) or is_far(self.t)

    def require_compact(self, what: str) -> None:
        if self.pole:
            raise ValueError(
                f"a principal value is no compact operator, so it gives no {what}; only "
                "apply, @ and solve take it"
            )

    def complain(self, fault: str) -> None:
        if not self.faults:
            self.faults.append(f"the kernel was not resolved: {fault}")

    def s_of(self, v: Any) -> Any:
        return v if self.s is None else self.s.map.to_t(v)

    def raw(self, v: Any, u: Any) -> Array:
        return self.k(self.s_of(v), self.t.map.to_t(u))

    def __call__(self, v: Array, u: Array, width: Array | float | None = None) -> Array:
        """Return finite values; isolated bad ones are mended within a share of `width`."""
        values = self.raw(v, u)
        if np.isfinite(values).all():
            return values
        rows, points = np.broadcast_arrays(v, u)
        ends = edges_of(self.t)
        return mend(
            values,
            points,
            ends[-1] - ends[0] if width is None else width,
            lambda index, moved: self.raw(rows[index], _reflected(moved, ends[0], ends[-1])),
            lambda index: self.describe(rows[index], points[index]),
        )

    def describe(self, v: float | None, u: float) -> str:
        first, second = "ts" if self.swapped else "st"
        row = "" if v is None else f"{first} = {self.s_of(v):.6g}, "
        return f"the kernel at {row}{second} = {self.t.map.to_t(u):.6g}"

    def transposed(self) -> Formula:
        assert self.s is not None
        k = partial(_swapped, self.k)  # unlike a lambda, this pickles
        known: Any = {"tol": self.tol, "faults": self.faults, "pole": self.pole}
        return Formula(k, self.t, self.s, swapped=not self.swapped, **known)

    def conjugated(self) -> Formula:
        return replace(self, k=partial(_conjugate, self.k))

    def _in_u(self, t: Array) -> Array:
        within = (t > self.t.map.low) & (t < self.t.map.high)
        return self.t.map.to_u(np.where(within, t, np.nan))

    def diagonal(self, v: Array) -> Array:
        """Return the u at which t = s, or NaN. Most kinks and ridges lie there."""
        return self._in_u(self.s_of(v))

    def hints(self, v: Array) -> tuple[Array, Array]:
        """Return the declared breaks inside the interval, as rows and their values of u."""
        if self.breaks is None or not len(v):
            return np.empty(0, int), np.empty(0)
        with np.errstate(all="ignore"):
            found = [self.breaks(s) for s in self.s_of(v).tolist()]
        found = [
            points if type(points) in (list, tuple) else np.ravel(() if points is None else points)
            for points in found
        ]
        rows = np.repeat(np.arange(len(v)), [len(points) for points in found])
        u = self._in_u(np.array([t for points in found for t in points], float))
        return rows[~np.isnan(u)], u[~np.isnan(u)]
