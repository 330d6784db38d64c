"""`Penalty`: the term ‖Lx‖² that says which solutions are plausible."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import as_list, boundary_pair, finite, one_of, positive, whole_number
from ..functions.domain import Interval
from ..functions.fun import as_fun

BOUNDARIES = ("dirichlet", "neumann", "periodic")
# Integrating more often than this loses most digits of a solution.
MAX_ORDER = 12

Ends = tuple[frozenset[str], frozenset[str]]  # the boundary conditions at each end
Summand = tuple[float, dict[int, Any]]  # a weight, and the coefficient of each derivative


class Penalty:
    """The penalty ‖Lx‖² of a linear differential operator L, or a sum of such terms.

    Penalties add, and can be multiplied by positive numbers. A sum has every term's boundary
    conditions and unpenalized functions.

    Parameters
    ----------
    operator
        The order of a derivative, or ``{order: coefficient}`` with numbers or functions of t.
    boundary
        ``"dirichlet"`` (x = 0), ``"neumann"`` (x′ = 0) or ``"periodic"``; or a pair for the two
        ends, with None for a free one. The conditions hold for the part of x that is penalized:
        x less the prior and the unpenalized functions.
    unpenalized
        Functions of t, any multiple of which may be added to x at no cost.
    log
        Penalize ln x in place of x, which keeps x positive. ``Penalty(3, log=True)`` leaves
        Gaussians free, and suits broad peaks with tails.
    axes
        In two or three dimensions, the factor on each derivative along each axis.

    Examples
    --------
    >>> cr.Penalty({2: -1, 0: 4}, boundary="dirichlet") + 0.1 * cr.Penalty(0)
    <Penalty |-1*x'' + 4*x|^2 + 0.1|x|^2, dirichlet at the lower end, dirichlet at the upper end>
    """

    __slots__ = ("_axes", "_ends", "_log", "_terms", "_unpenalized")
    __array_ufunc__ = None
    _terms: tuple[Summand, ...]
    _ends: Ends
    _unpenalized: tuple[Any, ...]
    _log: bool
    _axes: tuple[float, ...] | None

    def __init__(
        self,
        operator: int | Mapping[int, Any] = 2,
        *,
        boundary: str | tuple[str | None, str | None] | None = None,
        unpenalized: Iterable[Any] = (),
        log: bool = False,
        axes: Iterable[float] | None = None,
    ) -> None:
        self._terms = ((1.0, _coefficients(operator)),)
        self._ends = _ends(boundary)
        self._unpenalized = as_list(unpenalized)
        self._log = bool(log)
        self._axes = None if axes is None else tuple(positive(w, "axes") for w in as_list(axes))
        if log and (self._unpenalized or not self.order or "dirichlet" in set().union(*self._ends)):
            raise ValueError(
                "a penalty on ln x needs an order of 1 or more, and takes neither unpenalized= "
                'nor boundary="dirichlet"'
            )

    @classmethod
    def _of(
        cls,
        terms: Iterable[Summand],
        ends: Ends,
        unpenalized: Iterable[Any],
        log: bool,
        axes: tuple[float, ...] | None,
    ) -> Penalty:
        """Assemble a penalty from parts that have been checked."""
        penalty = object.__new__(cls)
        penalty._terms, penalty._ends, penalty._unpenalized = tuple(terms), ends, tuple(unpenalized)
        penalty._log, penalty._axes = log, axes
        return penalty

    def _on(self, domain: Interval) -> Penalty:
        """Return the same penalty with each of its callables as a `Fun` on this interval."""

        def resolved(c: Any) -> Any:
            return as_fun(c, domain, "the penalty's coefficient") if callable(c) else c

        terms = [(w, {j: resolved(c) for j, c in term.items()}) for w, term in self._terms]
        unpenalized = [as_fun(f, domain, "an unpenalized function") for f in self._unpenalized]
        return self._of(terms, self._ends, unpenalized, self._log, self._axes)

    @property
    def order(self) -> int:
        """The highest derivative."""
        return max(max(coefficients) for _, coefficients in self._terms)

    def __add__(self, other: Penalty) -> Penalty:
        if not isinstance(other, Penalty):
            return NotImplemented
        if (self._log, self._axes) != (other._log, other._axes):
            raise ValueError("penalties that are added must agree in log= and in axes=")
        ends = (self._ends[0] | other._ends[0], self._ends[1] | other._ends[1])
        unpenalized = self._unpenalized + other._unpenalized
        return self._of(self._terms + other._terms, ends, unpenalized, self._log, self._axes)

    def __radd__(self, other: int) -> Penalty:
        return self if other == 0 else NotImplemented  # `sum` starts from 0

    def __mul__(self, factor: float) -> Penalty:
        if not isinstance(factor, Real):
            return NotImplemented
        factor = positive(factor, "a penalty's weight")
        terms = [(factor * weight, coefficients) for weight, coefficients in self._terms]
        return self._of(terms, self._ends, self._unpenalized, self._log, self._axes)

    __rmul__ = __mul__

    def __repr__(self) -> str:  # in ASCII, which every console can print
        def summand(order: int, c: Any) -> str:
            factor = "c(t)*" if callable(c) else "" if c == 1 else f"{c:g}*"
            x = "(ln x)" if self._log else "x"
            return factor + x + ("'" * order if order < 4 else f"^({order})")

        def square(weight: float, c: dict[int, Any]) -> str:
            factor = "" if weight == 1 else f"{weight:g}"
            return f"{factor}|{' + '.join(map(summand, c, c.values()))}|^2"

        parts = [" + ".join(square(*term) for term in self._terms)]
        for end, kinds in zip(("lower", "upper"), self._ends, strict=True):
            if kinds:
                parts.append(f"{' and '.join(sorted(kinds))} at the {end} end")
        if self._unpenalized:
            parts.append(f"{len(self._unpenalized)} unpenalized")
        if self._axes:
            parts.append(f"axes weighted {self._axes}")
        return f"<Penalty {', '.join(parts)}>"


def _coefficients(operator: Any) -> dict[int, Any]:
    if isinstance(operator, np.ndarray) and operator.ndim:
        raise TypeError("a penalty is a derivative's order; for a matrix, use discrete.tikhonov")
    pairs = operator.items() if isinstance(operator, Mapping) else [(operator, 1.0)]
    kept = {}
    for order, c in pairs:
        if whole_number(order, "the penalty's order") > MAX_ORDER:
            raise ValueError(f"the penalty's order can be at most {MAX_ORDER}, not {order}")
        if not callable(c) and finite(c, "a penalty's coefficient").ndim:
            raise TypeError("a penalty's coefficient is a number or a function of t, not an array")
        if callable(c) or c != 0:
            kept[int(order)] = c
    if not kept:
        raise ValueError("a penalty needs a coefficient that is not zero, such as {2: 1}")
    return kept


def _ends(boundary: Any) -> Ends:
    pair = boundary_pair(boundary)
    if pair.count("periodic") == 1:
        raise ValueError('"periodic" ties the two ends together; write boundary="periodic"')
    checked = ([] if kind is None else [one_of(kind, "boundary", BOUNDARIES)] for kind in pair)
    lower, upper = map(frozenset, checked)
    return lower, upper
