"""A `Penalty` in the form that the bases need, on a given interval or box.

In one dimension the penalty is Σₖ ‖Σⱼ cₖⱼ(t)·x⁽ʲ⁾‖², with each term's weight folded into its
coefficients cₖⱼ. In several it is the sum of ‖∂ᵅx‖² over the partial derivatives of one order.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, fingerprint, whole_number
from ..functions import piecewise
from ..functions.domain import Interval, edges_of
from ..functions.fun import as_fun
from ..functions.legendre import Space
from ..functions.maps import Map
from ..functions.piecewise import Pieces
from ..operators.penalty import Ends, Penalty

# In several dimensions a higher order would leave the iterative solver too ill conditioned.
MAX_PARTIAL_ORDER = 3


@dataclass(frozen=True, eq=False)
class ResolvedPenalty:
    """‖L(x − prior)‖² on a given interval, its functions resolved and its weights folded in."""

    source: Penalty
    terms: tuple[dict[int, Pieces], ...]
    unpenalized: tuple[Pieces, ...]
    prior: Pieces | None

    @property
    def ends(self) -> Ends:
        return self.source._ends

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
        orders = tuple(map(tuple, self.terms))
        return orders, self.ends, len(self.unpenalized), self.source._log, fingerprint(*arrays)

    def rows(self, derivative: Callable[[int], Any], nodes: Array, weights: Array) -> list[Any]:
        """Return each term's matrix under a quadrature rule, from the derivatives at its nodes."""

        def weighted(order: int, c: Pieces) -> Any:
            return derivative(order) * (np.sqrt(weights) * piecewise.evaluate(c, nodes))[:, None]

        return [sum(weighted(order, c) for order, c in term.items()) for term in self.terms]


@lru_cache(maxsize=64)
def _plain(order: int, domain: Interval, axis: Map) -> ResolvedPenalty:
    """`axis` is there for the cache, to which intervals with other maps are equal tuples."""
    return resolve_penalty(Penalty(order), domain)


def resolve_penalty(penalty: Any, domain: Interval, prior: Any = None) -> ResolvedPenalty:
    """Return an order or a `Penalty`, with any prior, on this interval."""
    if type(penalty) is int and prior is None:
        return _plain(penalty, domain, domain.map)
    if not isinstance(penalty, Penalty):
        penalty = Penalty(penalty)
    if penalty._axes is not None:
        raise ValueError("axes= weighs the axes of a rectangle or a box; leave it out here")
    if any(penalty._ends) and not penalty.order:
        raise ValueError(
            "a penalty of order 0 cannot hold a boundary condition, since it lets x jump at the "
            "end; use order 1 or more"
        )

    penalty = penalty._on(domain)

    def pieces(c: Any, weight: float) -> Pieces:
        edges, coefs = c._pieces if callable(c) else (edges_of(domain)[[0, -1]], np.full((1, 1), c))
        return Pieces(edges, weight**0.5 * coefs)

    return ResolvedPenalty(
        penalty,
        tuple({j: pieces(c, weight) for j, c in term.items()} for weight, term in penalty._terms),
        tuple((f / f.norm())._pieces for f in penalty._unpenalized if f.norm()),
        None if prior is None else as_fun(prior, domain, "the prior")._pieces,
    )


class PartialPenalty(NamedTuple):
    """`weight` times Σ ‖∂ᵅx‖² over one order, with each derivative times its axis's factor."""

    order: int
    weight: float
    axes: tuple[float, ...]

    @property
    def source(self) -> Penalty:
        return self.weight * Penalty(self.order, axes=None if set(self.axes) == {1} else self.axes)


def partial_penalty(penalty: Any, axes: tuple[float, ...]) -> PartialPenalty:
    """Return an order or a `Penalty` in several dimensions, with these factors if it has none."""
    order, weight = penalty, 1.0
    if isinstance(penalty, Penalty) and not (any(penalty._ends) or penalty._unpenalized):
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
