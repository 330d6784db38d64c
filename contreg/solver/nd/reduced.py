"""Operators in several dimensions, reduced together with their data.

Each form gives the small problem for any product basis, whose functions along each axis are given
as columns of coordinates in that axis's space. The spaces serve for degrees up to its `reach`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..._arrays import EPS, Array, adjoint, along, along_each, norm, split_parts
from ...functions.legendre import Space
from ...functions.tensor import row_products
from ...regularization.gsvd import svd
from ..frames import absorb

# Products of singular values below this share of the largest carry only rounding error.
WEAK = 16 * EPS


@dataclass(frozen=True, eq=False)
class Small:
    """The misfit ‖matrix·z − b‖² + outside², of data that are `count` numbers."""

    matrix: Array
    b: Array
    outside: float
    count: int

    def real(self) -> Small:
        if not (np.iscomplexobj(self.matrix) or np.iscomplexobj(self.b)):
            return self
        return Small(split_parts(self.matrix), split_parts(self.b), self.outside, 2 * self.count)


def thin(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the singular value decomposition, without what is rounding error."""
    u, sigma, vh = svd(matrix)
    kept = sigma > 2 * EPS * sigma[:1]
    return u[:, kept], sigma[kept], vh[kept]


def project(left: Array, array: Array, axis: int) -> tuple[Array, float]:
    """Return the coefficients in orthonormal columns along one axis, and the norm of the rest."""
    coefficients = along(adjoint(left), array, axis)
    return coefficients, float(norm(array - along(left, coefficients, axis)))


def _strong_products(
    matrices: Sequence[Array], bases: Sequence[Array], weak: float
) -> tuple[list[Array], tuple[Array, ...], list[Array]]:
    """Factor each axis; return the left vectors, which products of them matter, and their rows."""
    lefts, sigmas, rights = zip(
        *(thin(m @ e) for m, e in zip(matrices, bases, strict=True)), strict=True
    )
    products = reduce(np.multiply.outer, sigmas)
    index = np.nonzero(products > weak * products.max(initial=0))
    rows = [(s[:, None] * vh)[i] for s, vh, i in zip(sigmas, rights, index, strict=True)]
    return list(lefts), index, rows


@dataclass(frozen=True, eq=False)
class Factored:
    """A separable operator on a grid of data: the Kronecker product of `matrices` should give B."""

    spaces: Sequence[Space]
    matrices: Sequence[Array]
    B: Array
    outside: float
    count: int
    reach: float

    def rows(self, bases: Sequence[Array], weak: float = WEAK) -> int:
        return len(_strong_products(self.matrices, bases, weak)[1][0])

    def rotated(self, lefts: Sequence[Array]) -> tuple[Array, float]:
        B, outside = self.B, self.outside
        for axis, left in enumerate(lefts):
            B, rest = project(left, B, axis)
            outside = math.hypot(outside, rest)
        return B, outside

    def small(self, bases: Sequence[Array], weak: float = WEAK) -> Small:
        lefts, index, rows = _strong_products(self.matrices, bases, weak)
        B, outside = self.rotated(lefts)
        b, rest = B[index], B.copy()
        rest[index] = 0
        return Small(row_products(rows), b, math.hypot(outside, norm(rest)), self.count)


@dataclass(frozen=True, eq=False)
class Scattered:
    """A separable operator at scattered points: each axis's matrix has a row per point."""

    spaces: Sequence[Space]
    matrices: Sequence[Array]
    weights: Array
    values: Array
    reach: float

    def rows(self, bases: Sequence[Array], weak: float = WEAK) -> int:
        return min(len(self.values), len(_strong_products(self.matrices, bases, weak)[1][0]))

    def small(self, bases: Sequence[Array], weak: float = WEAK) -> Small:
        lefts, index, rows = _strong_products(self.matrices, bases, weak)
        if len(self.values) <= len(index[0]):
            matrix = row_products([m @ e for m, e in zip(self.matrices, bases, strict=True)])
            return Small(
                matrix * self.weights[:, None], self.values * self.weights, 0.0, len(matrix)
            )
        count, step = len(self.values), max(4 * len(index[0]), 4096)

        def batches() -> Iterator[tuple[Array, Array]]:
            for part in (slice(i, i + step) for i in range(0, count, step)):
                design = math.prod(left[part][:, i] for left, i in zip(lefts, index, strict=True))
                yield design * self.weights[part, None], (self.values * self.weights)[part, None]

        triangle, frame = absorb(batches())
        return Small(triangle @ row_products(rows), frame.b, frame.outside, count)


@dataclass(frozen=True, eq=False)
class Dense:
    """An operator of low rank: `core` acts on the inner products with the functions `right`."""

    spaces: Sequence[Space]
    right: Array
    core: Small
    reach: float = math.inf

    def rows(self, bases: Sequence[Array], weak: float = WEAK) -> int:
        return len(self.core.b)

    def small(self, bases: Sequence[Array], weak: float = WEAK) -> Small:
        seen = along_each(map(adjoint, bases), self.right)
        seen = seen.reshape(math.prod(seen.shape[:-1]), seen.shape[-1])
        return replace(self.core, matrix=self.core.matrix @ adjoint(seen))


Reduced = Factored | Scattered | Dense
