"""Operators in several dimensions, compressed together with their data.

Each gives the small problem for any product basis, whose functions along each axis are columns of
coordinates in that axis's space. The spaces serve for degrees up to its `reach`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..._arrays import EPS, Array, adjoint, along_each, norm
from ...functions.legendre import Space
from ...functions.tensor import row_products
from ...linear.gsvd import thin_svd
from ...linear.kronecker import projected
from ...linear.problem import SmallProblem
from .frames import absorb

# Products of singular values below this share of the largest carry only rounding error.
WEAK = 16 * EPS
# Scattered rows are taken so many at a time, at least.
BATCH = 4096


@dataclass(frozen=True, eq=False)
class ProductOperator:
    """The data are `count` numbers: `values` in this operator's rows, and the rest `outside`."""

    spaces: Sequence[Space]
    values: Array
    outside: float
    count: int
    reach: float
    real: bool

    def posed(self, A: Array, b: Array, outside: float) -> SmallProblem:
        problem = SmallProblem(A).real(np.iscomplexobj(b)) if self.real else SmallProblem(A)
        return problem.with_data(b[None], outside, self.count)


def _strong_products(
    matrices: Sequence[Array], bases: Sequence[Array], weak: float
) -> tuple[list[Array], tuple[Array, ...], list[Array]]:
    """Factor each axis; return the left vectors, which products of them matter, and their rows."""
    lefts, sigmas, rights = zip(
        *(thin_svd(m @ e) for m, e in zip(matrices, bases, strict=True)), strict=True
    )
    products = reduce(np.multiply.outer, sigmas)
    index = np.nonzero(products > weak * products.max(initial=0))
    rows = [(s[:, None] * vh)[i] for s, vh, i in zip(sigmas, rights, index, strict=True)]
    return list(lefts), index, rows


@dataclass(frozen=True, eq=False)
class OnGrid(ProductOperator):
    """A separable operator on a grid: the Kronecker product of `matrices` should give `values`."""

    matrices: Sequence[Array]

    @property
    def separable(self) -> bool:
        """Whether it stays a Kronecker product under the choice of `real`."""
        return not self.real or not any(map(np.iscomplexobj, self.matrices))

    def rows(self, bases: Sequence[Array], weak: float = WEAK) -> int:
        return len(_strong_products(self.matrices, bases, weak)[1][0])

    def problem(self, bases: Sequence[Array], weak: float = WEAK) -> SmallProblem:
        lefts, index, rows = _strong_products(self.matrices, bases, weak)
        values, outside = projected(lefts, self.values, self.outside)
        b, rest = values[index], values.copy()
        rest[index] = 0
        return self.posed(row_products(rows), b, math.hypot(outside, norm(rest)))


@dataclass(frozen=True, eq=False)
class Scattered(ProductOperator):
    """A separable operator at scattered points: each axis's matrix has a row per point."""

    matrices: Sequence[Array]
    weights: Array

    def rows(self, bases: Sequence[Array], weak: float = WEAK) -> int:
        return min(self.count, len(_strong_products(self.matrices, bases, weak)[1][0]))

    def problem(self, bases: Sequence[Array], weak: float = WEAK) -> SmallProblem:
        lefts, index, rows = _strong_products(self.matrices, bases, weak)
        if self.count <= len(index[0]):
            A = row_products([m @ e for m, e in zip(self.matrices, bases, strict=True)])
            return self.posed(A * self.weights[:, None], self.values, 0.0)
        step = max(4 * len(index[0]), BATCH)

        def batches() -> Iterator[tuple[Array, Array]]:
            for part in (slice(i, i + step) for i in range(0, self.count, step)):
                design = math.prod(left[part][:, i] for left, i in zip(lefts, index, strict=True))
                yield design * self.weights[part, None], self.values[part, None]

        triangle, frame = absorb(batches())
        return self.posed(triangle @ row_products(rows), frame.b, frame.outside)


@dataclass(frozen=True, eq=False)
class LowRank(ProductOperator):
    """An operator of low rank: `core` acts on the inner products with the functions `right`."""

    right: Array
    core: Array

    def rows(self, bases: Sequence[Array], weak: float = WEAK) -> int:
        return len(self.values)

    def problem(self, bases: Sequence[Array], weak: float = WEAK) -> SmallProblem:
        seen = along_each(map(adjoint, bases), self.right)
        seen = seen.reshape(math.prod(seen.shape[:-1]), seen.shape[-1])
        return self.posed(self.core @ adjoint(seen), self.values, self.outside)


Product = OnGrid | Scattered | LowRank
