"""Small problems whose matrix A = A₁ ⊗ A₂ (⊗ A₃) is too large to form.

The unknowns and the data are arrays with an axis for each factor, and A acts axis by axis. Under
the penalty ‖z‖², the SVD of A is the product of the factors' SVDs, so a filter solves the problem.
Under derivatives nothing diagonalises both terms, and preconditioned conjugate gradients solve the
normal equations (AᴴA + μLᴴL)z = Aᴴb at each μ.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import scipy

from .._arrays import Array, adjoint, along, along_each, norm
from .gsvd import thin_svd
from .path import Minimum, RegularizationPath, Solved
from .problem import Data, Design
from .spectrum import Spectrum, sorted_modes

# The limit on steps of conjugate gradients. A few hundred are usual.
MAX_STEPS = 2000
# They stop once the preconditioned residual is this share of the data, and x is about as accurate.
TOLERANCE = 1e-9
# For a draw from the posterior, this share of the first residual is enough.
DRAW_TOLERANCE = 1e-2


def project_axes(
    lefts: Sequence[Array | None], B: Array, outside_norm: float
) -> tuple[Array, float]:
    """Expand B in orthonormal columns along each axis, and add what is left to `outside_norm`."""
    for axis, left in enumerate(lefts):
        if left is not None:
            whole, B = B, along(adjoint(left), B, axis)
            outside_norm = math.hypot(outside_norm, norm(whole - along(left, B, axis)))
    return B, outside_norm


@dataclass(frozen=True, eq=False)
class KroneckerDesign(Design):
    """A is the list of factors. L is None, or an `Energy` of `tikhonov.bases`, to apply LᴴL."""

    @property
    def filterable(self) -> bool:
        return self.L is None

    @cached_property
    def _svd(self) -> tuple[Sequence[Array], Array, Sequence[Array]]:
        """The left vectors of each factor, the γ of all their products, and the right vectors.

        Under derivatives γ is approximate. Each γ² is then the variance that the penalty, read as a
        prior, gives to one of the data's coefficients, which are taken as independent.
        """
        lefts, sigmas, rights = zip(*map(thin_svd, self.A), strict=True)
        gamma = reduce(np.multiply.outer, sigmas)
        if self.L is not None:
            variances = 1 / np.maximum(self.L.diagonal, self.L.least_stiffness)
            gamma = gamma * np.sqrt(along_each([np.abs(vh) ** 2 for vh in rights], variances))
        return lefts, gamma.ravel(), rights

    @cached_property
    def _order(self) -> tuple[Array, Array]:
        # The largest γ are nearly the penalty's null space, whose size says nothing about μ.
        return sorted_modes(self._svd[1], self.null)

    def spectrum(self, data: Data) -> Spectrum:
        (lefts, gamma, _), (kept, lost) = self._svd, self._order
        B, outside_norm = project_axes(lefts, data.b[0], data.outside_norm[0])
        beta = B.ravel()
        rest, whole = np.hypot([[norm(beta[lost])], [norm(beta)]], outside_norm)
        return Spectrum(
            gamma[kept], beta[None, kept], rest, whole, data.size, self.null, data.sigma
        )

    def expansion(self, filtered: Array, data: Data) -> tuple[Array, None]:
        return self._synthesized(filtered)[None], None

    def penalized_unknowns(self, filtered: Array) -> Array:
        return self._synthesized(filtered)[:, None]

    def deviations(self, mu: float, sigma: float, count: int, rng: np.random.Generator) -> Array:
        """Return draws of the posterior less its mean, as columns, under the penalty ‖z‖²."""
        (_, gamma, rights), kept = self._svd, self._order[0]
        scales, draws = sigma / np.sqrt(gamma[kept] ** 2 + mu), []
        for _ in range(count):
            # Drawn for the unknowns, so that the signs of the singular vectors do not matter.
            normals = along_each(rights, rng.standard_normal([vh.shape[1] for vh in rights]))
            draws.append(self._synthesized(scales * normals.ravel()[None, kept]))
        return np.transpose(draws)

    def _synthesized(self, filtered: Array) -> Array:
        rights = self._svd[2]
        z = np.zeros([len(vh) for vh in rights], filtered.dtype)
        z.flat[self._order[0]] = filtered[0]
        return along_each(map(adjoint, rights), z).ravel()

    @property
    def penalty_rows(self) -> int:
        return self.L.rows

    def path(
        self, b: Array, outside_norm: float, start: Array | None, mu_scale: float
    ) -> RegularizationPath:
        assert start is not None
        return ConjugateGradients(self, b, outside_norm, start, mu_scale)


class ConjugateGradients(RegularizationPath):
    def __init__(
        self, design: Design, b: Array, outside_norm: float, start: Array, mu_scale: float
    ) -> None:
        super().__init__(b, outside_norm, start, mu_scale)
        self.factors, self.energy = design.A, design.L

    def solve(self, mu: float, start: Array, b: Array, d: Array | None = None) -> Solved:
        """`d` has a block for each term of the penalty; see `Energy.root_times`."""
        grams = [adjoint(matrix) @ matrix for matrix in self.factors]
        sizes = [np.linalg.norm(gram, 2) for gram in grams]
        # The preconditioner is the diagonal, in a basis for each axis that nearly diagonalises both
        # terms: the eigenvectors of their difference follow each term where it dominates.
        weight = mu * self.energy.weight / math.prod(sizes)
        rotations = [
            np.linalg.eigh(gram / size - weight * derivatives[-1])[1]
            for gram, size, derivatives in zip(grams, sizes, self.energy.grams, strict=True)
        ]
        energy = self.energy.rotated(rotations)
        matrices = [matrix @ q for matrix, q in zip(self.factors, rotations, strict=True)]
        grams = [adjoint(matrix) @ matrix for matrix in matrices]
        diagonal = reduce(np.multiply.outer, (gram.diagonal().real for gram in grams))
        scale = (diagonal + mu * energy.diagonal) ** -0.5

        def apply(y: Array) -> Array:
            z = scale * y.reshape(scale.shape)
            return (scale * (along_each(grams, z) + mu * energy.apply(z))).ravel()

        # Solving for the correction keeps the large, well-fitted part out of the stopping test.
        z = along_each(map(adjoint, rotations), start.reshape(scale.shape))
        z = z.astype(np.result_type(z, b, *matrices))
        slope = along_each(map(adjoint, matrices), b - along_each(matrices, z))
        slope = slope + (0 if d is None else math.sqrt(mu) * energy.root_times(d))
        load = (scale * (slope - mu * energy.apply(z))).ravel()
        goal = TOLERANCE * norm(b) * math.prod(sizes) ** -0.5 / scale.max()
        goal = goal if d is None else DRAW_TOLERANCE * norm(load)
        linalg = scipy.sparse.linalg
        operator = linalg.LinearOperator((len(load),) * 2, apply, dtype=load.dtype)
        correction, failed = linalg.cg(operator, load, rtol=0, atol=goal, maxiter=MAX_STEPS)
        z = z + scale * correction.reshape(z.shape)
        residual = math.hypot(norm(along_each(matrices, z) - b), self.outside_norm)
        penalty = math.sqrt(abs(np.vdot(z, energy.apply(z))))
        unknowns = along_each(rotations, z).ravel()
        return Minimum(unknowns, residual, penalty, not failed), lambda: math.nan
