"""`Penalty`: the term ‖Lx‖² that says which solutions are plausible."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, as_list, fingerprint, finite, one_of, positive, whole_number
from ..functions import piecewise
from ..functions.domain import Interval, edges_of
from ..functions.fun import as_fun
from ..functions.legendre import Space
from ..functions.piecewise import Pieces

BOUNDARIES = ("dirichlet", "neumann", "periodic")
# Integrating more often than this loses most digits of a solution.
MAX_ORDER = 12
# In several dimensions a higher order would leave the iterative solver too ill conditioned.
MAX_PARTIAL_ORDER = 3

Ends = tuple[frozenset[str], frozenset[str]]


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
    _terms: tuple[tuple[float, dict[int, Any]], ...]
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

    def _with(self, terms: Any, ends: Ends, unpenalized: tuple[Any, ...]) -> Penalty:
        other = object.__new__(Penalty)
        other._terms, other._ends, other._unpenalized = tuple(terms), ends, unpenalized
        other._log, other._axes = self._log, self._axes
        return other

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
        return self._with(self._terms + other._terms, ends, self._unpenalized + other._unpenalized)

    def __radd__(self, other: int) -> Penalty:
        return self if other == 0 else NotImplemented  # `sum` starts from 0

    def __mul__(self, factor: float) -> Penalty:
        if not isinstance(factor, Real):
            return NotImplemented
        factor = positive(factor, "a penalty's weight")
        terms = [(factor * weight, coefficients) for weight, coefficients in self._terms]
        return self._with(terms, self._ends, self._unpenalized)

    __rmul__ = __mul__

    def __repr__(self) -> str:  # in ASCII, which every console can print
        def summand(order: int, c: Any) -> str:
            factor = "c(t)*" if callable(c) else "" if c == 1 else f"{c:g}*"
            x = "(ln x)" if self._log else "x"
            return factor + x + ("'" * order if order < 4 else f"^({order})")

        squares = [
            ("" if weight == 1 else f"{weight:g}")
            + f"|{' + '.join(map(summand, c, c.values()))}|^2"
            for weight, c in self._terms
        ]
        parts = [" + ".join(squares)]
        for end, kinds in zip(("lower", "upper"), self._ends, strict=True):
            parts += [f"{' and '.join(sorted(kinds))} at the {end} end"] if kinds else []
        parts += [f"{len(self._unpenalized)} unpenalized"] if self._unpenalized else []
        parts += [f"axes weighted {self._axes}"] if self._axes else []
        return f"<Penalty {', '.join(parts)}>"


def _coefficients(operator: Any) -> dict[int, Any]:
    if isinstance(operator, np.ndarray) and operator.ndim:
        raise TypeError("a penalty is a derivative's order; for a matrix, use discrete.tikhonov")
    given = operator if isinstance(operator, Mapping) else None
    pairs = given.items() if given is not None else [(operator, 1.0)]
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
    pair = tuple(boundary) if isinstance(boundary, tuple | list) else (boundary, boundary)
    if len(pair) != 2:
        raise ValueError(f"boundary is one word, or a pair for the two ends, not {boundary!r}")
    if pair.count("periodic") == 1:
        raise ValueError('"periodic" ties the two ends together; write boundary="periodic"')
    lower, upper = (
        frozenset([] if kind is None else [one_of(kind, "boundary", BOUNDARIES)]) for kind in pair
    )
    return lower, upper


@dataclass(frozen=True, eq=False)
class ResolvedPenalty:
    """‖L(x − prior)‖² on a given interval, its functions resolved and its weights folded in."""

    terms: tuple[dict[int, Pieces], ...]
    ends: Ends
    unpenalized: tuple[Pieces, ...]
    prior: Pieces | None = None
    log: bool = False

    @property
    def functions(self) -> tuple[Pieces, ...]:
        """What x holds besides its penalized part."""
        return self.unpenalized if self.prior is None else (*self.unpenalized, self.prior)

    def prior_in(self, space: Space) -> Array | float:
        return 0.0 if self.prior is None else space.project(self.prior)

    @cached_property
    def order(self) -> int:
        return max(map(max, self.terms))

    @property
    def coefficients(self) -> Iterator[Pieces]:
        return (c for term in self.terms for c in term.values())

    @cached_property
    def edges(self) -> Array:
        return reduce(piecewise.merge_edges, (c.edges for c in self.coefficients))

    @cached_property
    def gain(self) -> float | None:
        """The c of a penalty ‖c·x⁽ᵐ⁾‖² with free ends; None for any other."""
        first, *others = self.coefficients
        plain = not others and not any(self.ends) and first.coefs.size == 1
        return abs(first.coefs.item()) if plain else None

    @cached_property
    def key(self) -> Hashable:
        arrays = [array for f in (*self.coefficients, *self.functions) for array in f]
        return (
            tuple(map(tuple, self.terms)),
            self.ends,
            len(self.unpenalized),
            self.log,
            fingerprint(*arrays),
        )

    def rows(self, derivative: Callable[[int], Any], nodes: Array, weights: Array) -> list[Any]:
        """Return each term's matrix under a quadrature rule, from the derivatives at its nodes."""
        roots = np.sqrt(weights)
        return [
            sum(
                derivative(j) * (roots * piecewise.evaluate(c, nodes))[:, None]
                for j, c in term.items()
            )
            for term in self.terms
        ]


@lru_cache(maxsize=64)
def _plain(order: int, domain: Interval, log: bool) -> ResolvedPenalty:
    """`log` is there for the cache, to which the two kinds of interval are equal tuples."""
    return resolve_penalty(Penalty(order), domain)


def resolve_penalty(penalty: Any, domain: Interval, prior: Any = None) -> ResolvedPenalty:
    """Return an order or a `Penalty`, with any prior, on this interval."""
    if type(penalty) is int and prior is None:
        return _plain(penalty, domain, domain.log)
    if not isinstance(penalty, Penalty):
        penalty = Penalty(penalty)
    if penalty._axes is not None:
        raise ValueError("axes= weighs the axes of a rectangle or a box; leave it out here")
    if any(penalty._ends) and not penalty.order:
        raise ValueError(
            "a penalty of order 0 cannot hold a boundary condition, since it lets x jump at the "
            "end; use order 1 or more"
        )

    def resolved(c: Any, weight: float) -> Pieces:
        if not callable(c):
            return Pieces(edges_of(domain)[[0, -1]], np.full((1, 1), weight**0.5 * c))
        edges, coefs = as_fun(c, domain, "the penalty's coefficient")._pieces
        return Pieces(edges, weight**0.5 * coefs)

    terms = tuple(
        {j: resolved(c, weight) for j, c in term.items()} for weight, term in penalty._terms
    )
    unpenalized = [as_fun(f, domain, "an unpenalized function") for f in penalty._unpenalized]
    return ResolvedPenalty(
        terms,
        penalty._ends,
        tuple((f / f.norm())._pieces for f in unpenalized if f.norm()),
        None if prior is None else as_fun(prior, domain, "the prior")._pieces,
        penalty._log,
    )


class PartialPenalty(NamedTuple):
    """`weight` times Σ ‖∂ᵅx‖² over one order, with each derivative times its axis's factor."""

    order: int
    weight: float
    axes: tuple[float, ...]


def partial_penalty(penalty: Any, axes: tuple[float, ...]) -> PartialPenalty:
    """Return an order or a `Penalty` in several dimensions, with these factors if it has none."""
    order, weight = penalty, 1.0
    if isinstance(penalty, Penalty) and not (
        any(penalty._ends) or penalty._unpenalized or penalty._log
    ):
        (weight, coefficients), *others = penalty._terms
        order = penalty.order if not others and coefficients == {penalty.order: 1} else None
        if penalty._axes and len(penalty._axes) != len(axes):
            raise ValueError(f"axes= needs a factor for each of the {len(axes)} dimensions")
        axes = penalty._axes or axes
    if not isinstance(order, Integral) or whole_number(order, "penalty") > MAX_PARTIAL_ORDER:
        raise ValueError(
            "in several dimensions the penalty is an order up to 3: 0 for the identity, 1 for the "
            "gradient, 2 for the thin-plate energy"
        )
    return PartialPenalty(int(order), weight, axes)
