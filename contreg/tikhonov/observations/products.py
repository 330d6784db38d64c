"""Operators in several dimensions, reduced together with their data.

A *separable* operator is a Kronecker product of one matrix for each axis. Its SVD is the product
of theirs, and the products of singular values that are not rounding error give the rows.

Each class gives the small problem for any product basis, whose functions along each axis are
columns of coordinates in that axis's space. The spaces serve for degrees up to its `reach`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..._arrays import Array, adjoint, along_each, norm, split_parts
from ...functions.legendre import Space
from ...functions.tensor import row_products
from ...matrix.gsvd import thin_svd
from ...matrix.kronecker import project_axes
from ...matrix.problem import Data, Design, SmallProblem
from ...matrix.tolerances import PRECISION
from .projectors import reduce_in_batches, side_by_side
from .reduced import split_data

# Scattered rows are taken at least this many at a time, which keeps LAPACK efficient.
BATCH = 4096


@dataclass(frozen=True, eq=False)
class ProductOperator:
    """The data are `count` numbers: `values` in these rows, and a rest of `outside_norm`."""

    spaces: Sequence[Space]
    values: Array
    outside_norm: float
    count: int
    reach: float
    real: bool

    def data(self, b: Array, outside_norm: float) -> Data:
        return Data(b[None], np.array([outside_norm]), self.count)

    def posed(self, A: Array, b: Array, outside_norm: float) -> SmallProblem:
        data = self.data(b, outside_norm)
        if self.real and (np.iscomplexobj(A) or np.iscomplexobj(b)):
            A, data = split_parts(A), split_data(data)
        return SmallProblem(Design(A), data)


def _significant_products(
    matrices: Sequence[Array], bases: Sequence[Array], cut: float
) -> tuple[list[Array], tuple[Array, ...], list[Array]]:
    """Factor each axis; return the left vectors, which products of them matter, and their rows."""
    factored = (thin_svd(matrix @ basis) for matrix, basis in zip(matrices, bases, strict=True))
    lefts, sigmas, rights = zip(*factored, strict=True)
    products = reduce(np.multiply.outer, sigmas)
    index = np.nonzero(products > cut * products.max(initial=0))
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

    def rows(self, bases: Sequence[Array], cut: float = PRECISION) -> int:
        return len(_significant_products(self.matrices, bases, cut)[1][0])

    def problem(self, bases: Sequence[Array], cut: float = PRECISION) -> SmallProblem:
        lefts, index, rows = _significant_products(self.matrices, bases, cut)
        values, outside = project_axes(lefts, self.values, self.outside_norm)
        b, rest = values[index], values.copy()
        rest[index] = 0
        return self.posed(row_products(rows), b, math.hypot(outside, norm(rest)))


@dataclass(frozen=True, eq=False)
class Scattered(ProductOperator):
    """A separable operator at scattered points: each axis's matrix has a row per point."""

    matrices: Sequence[Array]
    weights: Array

    def rows(self, bases: Sequence[Array], cut: float = PRECISION) -> int:
        return min(self.count, len(_significant_products(self.matrices, bases, cut)[1][0]))

    def problem(self, bases: Sequence[Array], cut: float = PRECISION) -> SmallProblem:
        lefts, index, rows = _significant_products(self.matrices, bases, cut)
        if self.count <= len(index[0]):
            A = row_products([m @ e for m, e in zip(self.matrices, bases, strict=True)])
            return self.posed(A * self.weights[:, None], self.values, 0.0)
        step = max(4 * len(index[0]), BATCH)

        def batches() -> Iterator[Array]:
            for part in (slice(i, i + step) for i in range(0, self.count, step)):
                design = math.prod(left[part][:, i] for left, i in zip(lefts, index, strict=True))
                yield side_by_side(design * self.weights[part, None], self.values[part, None])

        R, curve = reduce_in_batches(batches())
        return self.posed(R @ row_products(rows), curve.b, curve.outside_norm)


@dataclass(frozen=True, eq=False)
class LowRank(ProductOperator):
    """An operator of low rank: `core` acts on the inner products with the functions `right`."""

    right: Array
    core: Array

    def rows(self, bases: Sequence[Array], cut: float = PRECISION) -> int:
        return len(self.values)

    def problem(self, bases: Sequence[Array], cut: float = PRECISION) -> SmallProblem:
        overlaps = along_each(map(adjoint, bases), self.right)
        overlaps = overlaps.reshape(math.prod(overlaps.shape[:-1]), overlaps.shape[-1])
        return self.posed(self.core @ adjoint(overlaps), self.values, self.outside_norm)


Product = OnGrid | Scattered | LowRank
