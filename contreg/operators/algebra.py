"""Sums and scalings of kernels, as formulas that keep what is known of their kinks."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array, fingerprint, finite
from .._memo import Memo
from ..functions.domain import Interval, require_same
from ..functions.fun import Fun
from ..functions.sampling import Vectorised
from .formula import KEPT_ENTRIES, Formula

Call = Callable[..., Any]
# A factor with more breakpoints than this leaves them to be found.
MOST_BREAKPOINTS = 64
# A table with fewer entries is not worth keeping.
MIN_REMEMBERED = 2**14


def with_points(domain: Interval, points: Any) -> Interval:
    inner = {float(point) for point in (*domain, *points) if domain[0] < point < domain[-1]}
    return type(domain)(domain[0], *sorted(inner), domain[-1])


def _refuse(hooks: list[Call], v: Array) -> None:
    if any((rough := hook(v)) and rough.slow_values for hook in hooks):
        raise ValueError(
            "a kernel with kinks can be convolved only as the last step, and the same holds for "
            "most products of two such kernels; scale or add to it first"
        )


def _guard(*formulas: Formula) -> Call | None:
    """Sampling some convolutions and products point by point would take minutes."""
    hooks = [formula.quadrature for formula in formulas if formula.quadrature]
    return partial(_refuse, hooks) if hooks else None


def _product(k: Call, f: Any, w: Any, s: Array, t: Array) -> Array:
    return k(s, t) * (f(s) if callable(f) else f) * (w(t) if callable(w) else w)


class Remembered:
    """A k that keeps its last large tables. `fit` may scale one costly kernel in many ways."""

    def __init__(self, k: Call) -> None:
        self.k, self._tables = k, Memo(limit=4)

    def __reduce__(self) -> Any:
        return Remembered, (self.k,)

    def __call__(self, s: Array, t: Array) -> Array:
        if not MIN_REMEMBERED <= np.broadcast(s, t).size <= KEPT_ENTRIES:
            return self.k(s, t)
        return self._tables(fingerprint(s, t), lambda: self.k(s, t))


def _checked_factor(factor: Any, name: str) -> Any:
    if callable(factor):
        return Vectorised(factor, f"the factor in {name}")
    if finite(factor, f"the factor in {name}").ndim:
        raise TypeError(f"the factor in {name} is a number or a function of {name}, not an array")
    return factor


def _with_breakpoints(domain: Interval, factor: Any) -> Interval:
    if isinstance(factor, Fun) and len(factor.breakpoints) <= MOST_BREAKPOINTS:
        return with_points(domain, factor.breakpoints)
    return domain


def scaled(formula: Formula, f: Any, w: Any) -> Formula:
    """Return f(s)·k(s, t)·w(t)."""
    k = partial(_product, formula.k, _checked_factor(f, "s"), _checked_factor(w, "t"))
    s, t = formula.s and _with_breakpoints(formula.s, f), _with_breakpoints(formula.t, w)
    space = None if callable(w) else formula.space
    return replace(formula, k=k, s=s, t=t, faults=[], quadrature=_guard(formula), space=space)


def _sum(first: Call, second: Call, s: Array, t: Array) -> Array:
    return first(s, t) + second(s, t)


def _all_breaks(hints: list[Call], s: float) -> Array:
    found = [hint(s) for hint in hints]
    return np.concatenate([np.ravel(() if points is None else points) for points in found])


def added(first: Formula, second: Formula) -> Formula:
    """Return the sum of two kernels on the same intervals."""
    require_same(first.t, second.t, "the two kernels' solutions")
    s = first.s or second.s
    if first.s and second.s:
        require_same(first.s, second.s, "the two kernels' data")
        s = with_points(first.s, second.s[1:-1])
    hints = [formula.breaks for formula in (first, second) if formula.breaks]
    return Formula(
        partial(_sum, first.k, second.k),
        s,
        with_points(first.t, second.t[1:-1]),
        partial(_all_breaks, hints) if hints else None,
        max(first.tol or 0, second.tol or 0) or None,
        pole=first.pole or second.pole,
        quadrature=_guard(first, second),
    )
