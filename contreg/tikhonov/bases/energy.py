"""The penalty Σ ‖∂ᵅx‖² over all partial derivatives of one order, on products of polynomials.

For x = Σ z·(a product of one polynomial for each axis), the penalty is zᴴSz. The stiffness matrix S
is a sum of Kronecker products of small Gram matrices, one for each axis and order of derivative, so
it can be applied without being formed. Order 2 is the energy of a thin plate.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np
import scipy

from ..._arrays import Array, adjoint, along, along_each, frozen
from ...functions import piecewise
from ...functions.legendre import Space
from ...matrix.gsvd import decompose
from ..penalty import PartialPenalty
from .polynomial import Integration


def partial_derivatives(order: int, ndim: int) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Yield how often each mixed derivative occurs, and its order along each axis."""
    for orders in itertools.product(range(order + 1), repeat=ndim):
        if sum(orders) == order:
            yield math.factorial(order) // math.prod(map(math.factorial, orders)), orders


@lru_cache(maxsize=32)
def _reference(n: int, order: int) -> tuple[Array, tuple[Array, ...]]:
    """Return a basis on (−1, 1) in which the highest derivative's Gram matrix is diagonal.

    The basis is orthonormal and starts with the polynomials that the derivative annihilates. The
    Gram matrices of all its derivatives come with it.
    """
    space = Space(np.array([-1.0, 1.0]), n)
    integration = Integration(space, order, 1.0)
    factors = decompose(np.eye(n) @ integration, null=order)
    largest = factors.left[np.abs(factors.left).argmax(axis=0), np.arange(n - order)]
    basis = np.hstack([np.eye(n, order), factors.left * np.sign(largest)])  # on any processor
    grams = []
    for j in range(order):
        derivative = space.project(piecewise.derivative(space.pieces(basis), j))
        grams.append(frozen(derivative.T @ derivative))
    highest = np.diag(np.concatenate([np.zeros(order), factors.gamma**-2.0]))
    return frozen(basis), (*grams, frozen(highest))


@dataclass(frozen=True, eq=False)
class Energy:
    """S, for the polynomials that are the columns of `bases`, in Legendre coordinates."""

    order: int
    weight: float
    bases: Sequence[Array]
    grams: Sequence[Sequence[Array]]  # for each axis, of the derivatives from 0 to `order`

    @classmethod
    def of(cls, spaces: Sequence[Space], penalty: PartialPenalty) -> Energy:
        """Each space has one panel, and all have the same number of terms."""
        basis, grams = _reference(spaces[0].n, penalty.order)
        scaled = [
            [gram * (factor / space.halves[0]) ** (2 * j) for j, gram in enumerate(grams)]
            for space, factor in zip(spaces, penalty.axes, strict=True)
        ]
        return cls(penalty.order, penalty.weight, [basis] * len(spaces), scaled)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(basis.shape[1] for basis in self.bases)

    def rotated(self, rotations: Sequence[Array]) -> Energy:
        """Return the same penalty, in orthogonal combinations of each axis's basis."""
        axes = list(zip(self.bases, self.grams, rotations, strict=True))
        grams = [[adjoint(q) @ gram @ q for gram in grams] for _, grams, q in axes]
        return Energy(self.order, self.weight, [basis @ q for basis, _, q in axes], grams)

    def _terms(self) -> Iterator[tuple[float, list[Array], tuple[int, ...]]]:
        for count, orders in partial_derivatives(self.order, len(self.shape)):
            factors = [grams[j] for grams, j in zip(self.grams, orders, strict=True)]
            yield self.weight * count, factors, orders

    def apply(self, z: Array) -> Array:
        total = np.zeros_like(z)
        for weight, factors, orders in self._terms():
            term = z
            for axis in np.flatnonzero(orders).tolist():
                term = along(factors[axis], term, axis)
            total += weight * term
        return total

    @property
    def rows(self) -> int:
        """Those of an L with LᴴL = S, which has a square block for each term."""
        return len(list(self._terms())) * math.prod(self.shape)

    def root_times(self, d: Array) -> Array:
        """Return Lᴴd."""
        total: Any = 0
        blocks = d.reshape(-1, *self.shape)
        for (weight, factors, _), block in zip(self._terms(), blocks, strict=True):
            eigenpairs = map(np.linalg.eigh, factors)
            roots = (q * np.sqrt(np.abs(values)) @ adjoint(q) for values, q in eigenpairs)
            total = total + math.sqrt(weight) * along_each(roots, block)
        return total

    @cached_property
    def diagonal(self) -> Array:
        diagonals = ((w, [f.diagonal().real for f in factors]) for w, factors, _ in self._terms())
        return np.asarray(sum(w * reduce(np.multiply.outer, each) for w, each in diagonals))

    @cached_property
    def penalized(self) -> Array:
        """Which products are not polynomials of a degree below the order."""
        return np.indices(self.shape).sum(axis=0).ravel() >= self.order

    @cached_property
    def _root(self) -> Array:
        """The Cholesky factor of S on the penalized products; its diagonal, if that is all."""
        if self.order == 1:
            return np.sqrt(self.diagonal.ravel()[self.penalized])
        matrix = np.zeros((self.penalized.size,) * 2)
        for weight, factors, _ in self._terms():
            matrix += reduce(np.kron, [weight * factors[0], *factors[1:]])
        block = matrix[np.ix_(self.penalized, self.penalized)]
        return scipy.linalg.cholesky(block.T, overwrite_a=True, check_finite=False)

    def _divide(self, columns: Array, trans: int) -> Array:
        if self._root.ndim == 1:
            return columns / self._root[:, None]
        return scipy.linalg.solve_triangular(self._root, columns, trans, check_finite=False)

    def standard_form(self, matrix: Array) -> Array:
        """Return the matrix on unknowns whose norm is the penalty, followed by the unpenalized."""
        penalized = self._divide(matrix[:, self.penalized].T, 1).T
        # The unpenalized unknowns get the scale of the smoothest penalized one.
        return np.hstack([penalized, matrix[:, ~self.penalized] / self.least_stiffness**0.5])

    def coordinates(self, unknowns: Array) -> Array:
        """Return the coordinates of the x that such unknowns stand for."""
        z, count = np.empty_like(unknowns), self.penalized.sum()
        z[self.penalized] = self._divide(unknowns[:count, None], 0)[:, 0]
        z[~self.penalized] = unknowns[count:] / self.least_stiffness**0.5
        return along_each(self.bases, z.reshape(self.shape))

    @cached_property
    def least_stiffness(self) -> float:
        return float(self.diagonal.ravel()[self.penalized].min())
