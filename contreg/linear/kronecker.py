"""Small problems whose matrix is a Kronecker product that is too large to form."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, adjoint, along, along_each, norm
from .gsvd import thin_svd
from .problem import SmallProblem
from .search import Minimum, Search
from .spectrum import Spectrum, in_order

# Conjugate gradients stop after so many steps, or once the preconditioned residual has fallen by
# the second factor, which leaves x right to about as much.
MAX_STEPS, REDUCTION = 2000, 1e-9


def projected(lefts: Sequence[Array | None], B: Array, outside: float) -> tuple[Array, float]:
    """Return B's coefficients in orthonormal columns for each axis, and the norm of the rest."""
    for axis, left in enumerate(lefts):
        if left is not None:
            coefficients = along(adjoint(left), B, axis)
            B, outside = (
                coefficients,
                math.hypot(outside, norm(B - along(left, coefficients, axis))),
            )
    return B, outside


@dataclass(frozen=True, eq=False)
class KroneckerProblem(SmallProblem):
    """A is a list of factors, and b one array with an axis for each.

    Without L the factors' SVDs diagonalise the problem. Otherwise L is an object that applies
    LᴴL, and conjugate gradients solve it.
    """

    @property
    def filterable(self) -> bool:
        return self.L is None

    @cached_property
    def _modes(self) -> tuple[Spectrum, Array, tuple[Array, ...]]:
        """The spectrum, which products of singular vectors it holds, and the right vectors.

        Under a penalty it is approximate: the data's modes are taken as independent, and each γ²
        is the variance that the penalty, read as a prior, gives one of them.
        """
        lefts, sigmas, rights = zip(*map(thin_svd, self.A), strict=True)
        B, outside = projected(lefts, self.b, self.outside)
        gamma, null = reduce(np.multiply.outer, sigmas), 0
        if self.L is not None:
            stiffness = np.maximum(self.L.diagonal, self.L.softest)
            gamma = gamma * np.sqrt(along_each([np.abs(vh) ** 2 for vh in rights], 1 / stiffness))
            # The strongest modes are nearly the null space, whose size says nothing about μ.
            null = self.null
        spectrum, kept = in_order(gamma.ravel(), B.ravel(), outside, self.count or B.size, null)
        return replace(spectrum, deviation=self.deviation), kept, rights

    @cached_property
    def spectrum(self) -> Spectrum:
        return self._modes[0]

    def unfiltered(self, filtered: Array) -> tuple[Array, None]:
        _, kept, rights = self._modes
        z = np.zeros([len(vh) for vh in rights], filtered.dtype)
        z.flat[kept] = filtered[0]
        return along_each(map(adjoint, rights), z).reshape(1, -1), None

    def search(self, curve: int, start: Array | None) -> Search:
        assert start is not None
        return ConjugateGradients(self.A, self.L, self.b, self.outside, start)


class ConjugateGradients(Search):
    """Solves (AᴴA + μLᴴL)z = Aᴴb on the factors."""

    def __init__(self, factors: Any, energy: Any, b: Array, outside: float, start: Array) -> None:
        super().__init__(b, outside, 0, start)
        self.factors, self.energy = factors, energy

    def _minimise(self, mu: float, start: Array) -> Minimum:
        normals = [adjoint(matrix) @ matrix for matrix in self.factors]
        tops = [np.linalg.norm(normal, 2) for normal in normals]
        # One basis per axis nearly diagonalises both terms: each is diagonal where it dominates.
        rotations = [
            np.linalg.eigh(normal / top - mu * self.energy.weight / math.prod(tops) * grams[-1])[1]
            for normal, top, grams in zip(normals, tops, self.energy.grams, strict=True)
        ]
        energy = self.energy.rotated(rotations)
        matrices = [matrix @ q for matrix, q in zip(self.factors, rotations, strict=True)]
        normals = [adjoint(matrix) @ matrix for matrix in matrices]
        diagonal = reduce(np.multiply.outer, (normal.diagonal().real for normal in normals))
        scale = (diagonal + mu * energy.diagonal) ** -0.5

        def apply(y: Array) -> Array:
            z = scale * y.reshape(scale.shape)
            return (scale * (along_each(normals, z) + mu * energy.apply(z))).ravel()

        # Solving for the correction keeps the large, well-fitted part out of the stopping test.
        z = along_each(map(adjoint, rotations), start.reshape(scale.shape))
        z = z.astype(np.result_type(z, self.b, *matrices))
        rest = self.b - along_each(matrices, z)
        load = (scale * (along_each(map(adjoint, matrices), rest) - mu * energy.apply(z))).ravel()
        goal = REDUCTION * norm(self.b) * math.prod(tops) ** -0.5 / scale.max()
        linalg = scipy.sparse.linalg
        operator = linalg.LinearOperator((len(load),) * 2, apply, dtype=load.dtype)
        correction, failed = linalg.cg(operator, load, rtol=0, atol=goal, maxiter=MAX_STEPS)
        z = z + scale * correction.reshape(z.shape)
        residual = math.hypot(norm(along_each(matrices, z) - self.b), self.outside)
        penalty = math.sqrt(abs(np.vdot(z, energy.apply(z))))
        return Minimum(along_each(rotations, z).ravel(), residual, penalty, not failed)
