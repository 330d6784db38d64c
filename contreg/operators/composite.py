"""Kernels that are kept as their two parts: a product of operators, or a sum that holds one.

A value of a product is an integral, so sampling it as one does a formula would take minutes.
Instead, whatever is asked of the whole is passed on to the parts, which know their own kinks.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Array, fingerprint
from ..functions import piecewise
from ..functions.domain import edges_of, ends_of, require_finite
from ..functions.legendre import Space
from ..functions.piecewise import Pieces
from . import algebra
from .formula import Formula
from .operator import Operator
from .quadrature import RowQuadrature
from .rough import Rough
from .rows import Rows
from .singular_value_expansion import Expansion

if TYPE_CHECKING:
    from .kernel import Kernel

Change = Callable[["Kernel"], "Kernel"]

# So many rows are formed at a time, which bounds the memory for long data.
ROWS_PER_BATCH = 2048


def rows_of(K: Kernel, v: Array) -> Rows:
    """Return a part's rows. Without an s interval, finding them takes an analysis; keep it."""
    return K._rows(v) if K.s else K._cached(("rows", fingerprint(v)), lambda: K._rows(v))


def with_row_kinks(K: Kernel, edges: Array, v: Array) -> Array:
    """Add to these edges the u at which a part's rows v are not smooth."""
    rough = rows_of(K, v).rough
    return rough.with_kinks(edges, v) if rough else piecewise.merge_edges(edges, edges_of(K.t))


def image_edges(K: Kernel, edges: Array) -> Array:
    """Return the v at which a part's Kx is not smooth, for an x with these edges."""
    analysis = K._analysis
    return analysis.image_edges(edges) if isinstance(analysis, Rough) else analysis.s_space.edges


class Composite(Operator, ABC):
    """The k(s, t) of a kernel that is made of two others."""

    def __init__(self, first: Kernel, second: Kernel) -> None:
        super().__init__()
        self.parts = first, second
        for part in self.parts:
            part._formula.require_compact("products with other kernels, nor sums with those")
            for domain in (part.s, part.t):
                require_finite(domain, "a product of kernels")

    @property
    def _faults(self) -> list[str]:
        return [fault for part in self.parts for fault in part._faults]

    @abstractmethod
    def __call__(self, s: Array, t: Array) -> Array:
        """Return k(s, t)."""

    @abstractmethod
    def changed(self, along_s: Change, along_t: Change = lambda K: K) -> Kernel:
        """Return the kernel after linear changes that each concern one of its variables."""

    @abstractmethod
    def flipped(self, flip: Change) -> Kernel:
        """Return the transpose or the adjoint, given how to take that of a part."""

    @abstractmethod
    def roughs(self, v: Array) -> list[Rough]:
        """Return the parts' quadratures for the rows v; none if the whole has a finite rank."""

    @abstractmethod
    def image(self, x: Pieces) -> Pieces:
        """Return Kx."""

    @abstractmethod
    def apply(self, v: Array, x: Pieces) -> Array:
        """Return Kx at the points v."""

    @abstractmethod
    def rows(self, v: Array, space: Space) -> Array:
        """Return (K bⱼ)(vᵢ) for the space's basis."""

    @abstractmethod
    def with_kinks(self, edges: Array, v: Array) -> Array:
        """Add to these edges the kinks of the rows v."""

    @abstractmethod
    def image_edges(self, edges: Array) -> Array:
        """Return the v at which Kx is not smooth, for an x with these edges."""

    @abstractmethod
    def formula(self) -> Formula:
        """Return the formula whose k this is."""

    def expansion(self) -> Expansion | None:
        """Return the low-rank form, if the parts give it without any sampling."""
        return None

    def rough(self, v: Array) -> Rough | None:
        """Return the quadrature for these rows, or None if k is cheap to sample."""
        roughs = self.roughs(v)
        return RoughComposite(self, roughs) if roughs else None


class RoughComposite(Rough):
    """A composite of no finite rank. It is as accurate, and as singular, as its worst part."""

    def __init__(self, k: Composite, parts: list[Rough]) -> None:
        self.k, formula = k, k.formula()
        accuracy = max(part.quadrature.accuracy for part in parts)
        super().__init__(formula, RowQuadrature(formula, ends_of(formula.t), accuracy))
        self.findings.power = max(part.findings.power for part in parts)

    def rows(self, v: Array, space: Space) -> Iterator[Array]:
        for start in range(0, len(v), ROWS_PER_BATCH):
            yield self.k.rows(v[start : start + ROWS_PER_BATCH], space)

    def apply(self, v: Array, x: Pieces) -> Array:
        return self.k.apply(v, x)

    def with_kinks(self, edges: Array, v: Array) -> Array:
        return self.k.with_kinks(edges, v)

    def image_edges(self, edges: Array) -> Array:
        return self.k.image_edges(edges)


class Sum(Composite):
    """k₁ + k₂, where one of them is a composite."""

    def formula(self) -> Formula:
        plain = algebra.added(*(part._formula for part in self.parts))
        return replace(plain, k=self, quadrature=self.rough)

    def __call__(self, s: Array, t: Array) -> Array:
        return np.add(*(part._formula.k(s, t) for part in self.parts))

    def changed(self, along_s: Change, along_t: Change = lambda K: K) -> Kernel:
        return self.flipped(lambda part: along_t(along_s(part)))

    def flipped(self, flip: Change) -> Kernel:
        return flip(self.parts[0]) + flip(self.parts[1])

    def roughs(self, v: Array) -> list[Rough]:
        return [rough for part in self.parts if (rough := rows_of(part, v).rough)]

    def image(self, x: Pieces) -> Pieces:
        return piecewise.add(*(part._image(x) for part in self.parts))

    def apply(self, v: Array, x: Pieces) -> Array:
        return np.add(*(rows_of(part, v).apply(x) for part in self.parts))

    def rows(self, v: Array, space: Space) -> Array:
        return np.add(*(rows_of(part, v).on(space) for part in self.parts))

    def with_kinks(self, edges: Array, v: Array) -> Array:
        return with_row_kinks(self.parts[0], with_row_kinks(self.parts[1], edges, v), v)

    def image_edges(self, edges: Array) -> Array:
        first, second = (image_edges(part, edges) for part in self.parts)
        return piecewise.merge_edges(first, second)
