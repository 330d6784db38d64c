"""The basis of singular functions, by Alqahtani, Mach and Reichel: (μΨ + Σ²)β = g.

Expand the kernel in its singular functions, k(s, t) = Σ σᵢ φᵢ(s) ψᵢ(t), and look for x in the span
of the right ones, x = Σ βᵢ ψᵢ. Then ‖Kx − data‖² + μ‖Lx‖² is least where

    (μΨ + Σ²) β = g,    Σ = diag(σᵢ),    Ψᵢⱼ = ∫ Lψᵢ Lψⱼ dt,    gᵢ = σᵢ ∫ φᵢ · data ds.

These are the normal equations of the small problem with A = Σ and LᴴL = Ψ. `matrix.fit` solves
them for every μ at once by the GSVD of that pair, which keeps the digits that forming them loses.
"""

from collections.abc import Hashable, Iterator
from functools import partial

from ..._arrays import EPS, Array, adjoint
from ...functions.legendre import Space, space_of
from ...matrix.gsvd import thin_svd
from ...operators.rough import TERMS
from ..observations.curves import CurveObservations
from ..penalty import ResolvedPenalty
from .basis import Basis
from .polynomial import spanned_basis

# The sum over i is cut after these many terms in turn, if the kernel has no finite rank.
LENGTHS = (32, 64, 128)


def singular_bases(observations: CurveObservations, penalty: ResolvedPenalty) -> Iterator[Basis]:
    """Yield the span of all the ψᵢ, or of ever more of them if they have no end."""

    def span(length: int | None, key: Hashable) -> Basis:
        return spanned_basis(*_right_functions(observations, penalty, length), penalty, key)

    for length in (None,) if observations.exact_space else LENGTHS:
        key = ("singular", penalty.key, length)
        yield observations.cached(key, partial(span, length, key), observations.max_terms)


def _right_functions(
    observations: CurveObservations, penalty: ResolvedPenalty, length: int | None
) -> tuple[Space, Array]:
    """Return a space, and the coordinates of the ψᵢ in it."""
    space = observations.exact_space
    split = observations.operator(space).split if space else observations.real
    if not split and (psi := observations.singular_functions(length)):
        return space_of(psi), space_of(psi).project(psi)
    # Without an s interval, or for a real x under complex values, the rows define the ψᵢ.
    if space is None:
        assert observations.mesher and length
        space = Space(observations.mesher.panels(length // 4, observations.kinks(penalty)), TERMS)
    return space, row_space(observations.operator(space).on(space))[:, :length]


def row_space(matrix: Array) -> Array:
    """Return the right singular vectors that are not rounding error."""
    return adjoint(thin_svd(matrix, 4 * EPS)[2])
