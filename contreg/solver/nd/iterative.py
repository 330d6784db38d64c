"""Conjugate gradients on the factors, for separable problems too large to diagonalise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy

from ..._arrays import Array, adjoint, along_each, norm
from ...regularization.spectrum import Spectrum, in_order
from .energy import Energy
from .reduced import Factored, thin

MAX_STEPS = 2000
# The preconditioned residual falls by this factor, which leaves x right to about as much.
REDUCTION = 1e-9


class Iterative:
    """Solves (AᴴA + μS)z = Aᴴb for one μ after another, each from the answer before."""

    def __init__(
        self, reduced: Factored, energy: Energy, bases: Sequence[Array], start: Array
    ) -> None:
        self.reduced, self.energy, self.z = reduced, energy, start
        self.matrices = [
            matrix @ basis for matrix, basis in zip(reduced.matrices, bases, strict=True)
        ]
        self.mu, self.converged = math.nan, True

    def spectrum(self) -> Spectrum:
        """Return an approximate spectrum: the data's modes, taken as if they were independent.

        Each γ² is the variance that the penalty, read as a prior, gives that mode of the data.
        """
        lefts, sigmas, rights = zip(*map(thin, self.matrices), strict=True)
        B, outside = self.reduced.rotated(lefts)
        stiffness = self.energy.diagonal
        softest = stiffness.ravel()[self.energy.penalized].min()
        variances = along_each(
            [np.abs(vh) ** 2 for vh in rights], 1 / np.maximum(stiffness, softest)
        )
        gamma = (reduce(np.multiply.outer, sigmas) * np.sqrt(variances)).ravel()
        # The strongest modes are nearly the null space, whose size says nothing about μ.
        null = int((~self.energy.penalized).sum())
        return in_order(gamma, B.ravel(), outside, self.reduced.count, null)[0]

    def solve(self, mu: float) -> Array:
        if mu == self.mu:
            return self.z
        normals = [adjoint(matrix) @ matrix for matrix in self.matrices]
        tops = [np.linalg.norm(normal, 2) for normal in normals]
        # One basis per axis nearly diagonalises both terms: each is diagonal where it dominates.
        rotations = [
            np.linalg.eigh(normal / top - mu * self.energy.weight / math.prod(tops) * grams[-1])[1]
            for normal, top, grams in zip(normals, tops, self.energy.grams, strict=True)
        ]
        energy = self.energy.rotated(rotations)
        matrices = [matrix @ q for matrix, q in zip(self.matrices, rotations, strict=True)]
        normals = [adjoint(matrix) @ matrix for matrix in matrices]
        diagonal = reduce(np.multiply.outer, (normal.diagonal().real for normal in normals))
        scale = (diagonal + mu * energy.diagonal) ** -0.5

        def apply(y: Array) -> Array:
            z = scale * y.reshape(scale.shape)
            return (scale * (along_each(normals, z) + mu * energy.apply(z))).ravel()

        # Solving for the correction keeps the large, well-fitted part out of the stopping test.
        z = along_each(map(adjoint, rotations), self.z).astype(
            np.result_type(self.z, self.reduced.B, *matrices)
        )
        rest = self.reduced.B - along_each(matrices, z)
        load = (scale * (along_each(map(adjoint, matrices), rest) - mu * energy.apply(z))).ravel()
        goal = REDUCTION * norm(self.reduced.B) * math.prod(tops) ** -0.5 / scale.max()
        correction, self.converged = _conjugate_gradients(apply, load, goal)
        self.z, self.mu = along_each(rotations, z + scale * correction.reshape(z.shape)), mu
        return self.z

    def residual_norm(self, mu: float) -> float:
        rest = along_each(self.matrices, self.solve(mu)) - self.reduced.B
        return math.hypot(norm(rest), self.reduced.outside)


def _conjugate_gradients(apply: object, load: Array, goal: float) -> tuple[Array, bool]:
    """Solve until the residual is below `goal`, and say whether it got there."""
    linalg = scipy.sparse.linalg
    operator = linalg.LinearOperator((len(load),) * 2, apply, dtype=load.dtype)
    solution, failed = linalg.cg(operator, load, rtol=0, atol=goal, maxiter=MAX_STEPS)
    return solution, not failed
