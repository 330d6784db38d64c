"""What the user knows about x: `Integral`, `Value` and `Derivative`; and about a free `Term`."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import bounds_pair, whole_number
from ..functions.domain import Interval
from ..functions.fun import as_fun

# Splines of a higher degree than this needs would be too ill conditioned.
MAX_ORDER = 4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Constraint:
    """A number that is linear in x, with the value that it has or the range in which it lies."""

    equals: float | None = None
    at_least: float | None = None
    at_most: float | None = None

    def __post_init__(self) -> None:
        name, given = type(self).__name__, self._given
        for key, value in given.items():
            if not isinstance(value, Real) or not math.isfinite(value):
                raise TypeError(f"{key} of {name} must be a finite real number, not {value!r}")
        if not given or ("equals" in given and len(given) > 1):
            raise ValueError(f"{name} needs either equals=, or at_least=, at_most= or both")
        if self._range[0] > self._range[1]:
            raise ValueError(f"{self} contradicts itself; at_least must not exceed at_most")
        if whole_number(getattr(self, "order", 0), "order", 0) > MAX_ORDER:
            raise ValueError(f"a constraint can have a derivative of order {MAX_ORDER} at most")

    @property
    def _given(self) -> dict[str, Any]:
        pairs = ((key, getattr(self, key)) for key in ("equals", "at_least", "at_most"))
        return {key: value for key, value in pairs if value is not None}

    @property
    def _range(self) -> tuple[float, float]:
        if self.equals is not None:
            return float(self.equals), float(self.equals)
        given = self._given
        return float(given.get("at_least", -math.inf)), float(given.get("at_most", math.inf))

    def _on(self, domain: Interval) -> Constraint:
        """Return the same with any function resolved, so that it can go to another process."""
        return self

    def _described(self, *arguments: str) -> str:
        limits = (f"{key}={value:g}" for key, value in self._given.items())
        return f"{type(self).__name__}({', '.join(filter(None, [*arguments, *limits]))})"


@dataclass(frozen=True, eq=False, repr=False)
class Integral(Constraint):
    """A constraint on ∫ weight·x, such as a known total or mean.

    Parameters
    ----------
    weight
        A number or a function of t; or a pair (a, b), for the area from a to b. On a
        `LogInterval` the integral is over ln t.
    equals, at_least, at_most
        Its value, or one or both ends of its range.

    Examples
    --------
    >>> problem = cr.problems.gravity()
    >>> data, total = cr.add_noise(problem.data, 1e-2, rng=0), cr.Integral(equals=0.64)
    >>> round(cr.solve(problem.kernel, data, constraints=[total]).x.integrate(), 10)
    0.64
    """

    weight: Any = 1.0

    def _on(self, domain: Interval) -> Constraint:
        if not callable(self.weight):
            return self
        return replace(self, weight=as_fun(self.weight, domain, "the weight"))

    def __repr__(self) -> str:
        plain = isinstance(self.weight, Real) and self.weight == 1
        return self._described("" if plain else "w" if callable(self.weight) else str(self.weight))


@dataclass(frozen=True, eq=False, repr=False)
class Value(Constraint):
    """A constraint on x, or on one of its derivatives, at one point.

    Parameters
    ----------
    t
        The point.
    order
        That of the derivative, which on a `LogInterval` is by ln t.
    equals, at_least, at_most
        Its value, or one or both ends of its range.

    Examples
    --------
    >>> cr.Value(0, equals=0, order=1)
    Value(0, order=1, equals=0)
    """

    t: float
    _: KW_ONLY
    order: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.t, Real):
            raise TypeError("Value takes one point t; for a whole stretch, use Derivative(0, on=…)")
        if not math.isfinite(self.t):
            raise ValueError("Value needs a finite t; at an infinite end, x is zero anyway")
        super().__post_init__()

    def __repr__(self) -> str:
        return self._described(f"{self.t:g}", f"order={self.order}" if self.order else "")


@dataclass(frozen=True, eq=False, repr=False)
class Derivative(Constraint):
    """A constraint on a derivative of x at every t of a stretch: that x rises, or is convex.

    Parameters
    ----------
    order
        That of the derivative, which on a `LogInterval` is by ln t. With 0, it is x itself.
    on
        The stretch (a, b). The default is the whole interval.
    equals, at_least, at_most
        Its value, or one or both ends of its range.

    Examples
    --------
    >>> cr.Derivative(1, at_least=0, on=(0, 2))
    Derivative(1, on=(0, 2), at_least=0)
    """

    order: int = 1
    _: KW_ONLY
    on: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.on is not None and not (np.shape(self.on) == (2,) and self.on[0] < self.on[1]):
            raise ValueError(f"on is a stretch (a, b) with a below b, not {self.on!r}")
        super().__post_init__()

    def __repr__(self) -> str:
        stretch = "" if self.on is None else f"on=({self.on[0]:g}, {self.on[1]:g})"
        return self._described(str(self.order), stretch)


@dataclass(frozen=True, eq=False, repr=False)
class Term:
    """A free term with a name, or with bounds on its coefficient.

    Parameters
    ----------
    shape
        A number, a function of s, or a measured curve as `Samples`.
    bounds
        ``(lower, upper)``, each a number or None.
    name
        What the summary calls it. ``solution.free_estimates[name]`` is its coefficient.

    Examples
    --------
    >>> cr.Term(1, bounds=(0, None), name="resistance")
    Term(1, bounds=(0, None), name='resistance')
    """

    shape: Any
    _: KW_ONLY
    bounds: tuple[float | None, float | None] | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        bounds_pair(self.bounds)
        if self.name is not None and not (isinstance(self.name, str) and self.name.isprintable()):
            raise TypeError(f"the name of a term must be one line of text, not {self.name!r}")

    def __repr__(self) -> str:
        given = (f", {key}={v!r}" for key in ("bounds", "name") if (v := getattr(self, key)))
        return f"Term({'f' if callable(self.shape) else self.shape}{''.join(given)})"
