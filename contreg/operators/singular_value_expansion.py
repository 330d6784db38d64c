"""The singular value expansion, k(s, t) = Σ σᵢ φᵢ(s) ψᵢ(t).

A cross approximation gives k as a short sum of products. Once its left factors are orthonormal, the
SVD of the right ones gives the expansion. Without a finite rank, `Rough.singular` finds its start.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import EPS, Array, adjoint, whole_number
from ..functions.legendre import Space
from .formula import Formula


@dataclass(frozen=True, eq=False)
class Expansion:
    """k(s, t) = Σ leftᵢ(s) rightᵢ(t), in the coordinates of two spaces; `left` is orthonormal."""

    formula: Formula
    s_space: Space
    left: Array
    t_space: Space
    right: Array

    @property
    def rank(self) -> int:
        return len(self.singular[1])

    def between(self, s_space: Space, t_space: Space) -> Array:
        """Return the operator's matrix from the coordinates of one space to those of another."""
        left = self.s_space.convert(self.left, s_space)
        return left @ self.t_space.convert(self.right, t_space).T

    @cached_property
    def singular(self) -> tuple[Array, Array, Array]:
        """The coordinates of φ, the values σ and the coordinates of ψ."""
        u, sigma, vh = np.linalg.svd(self.right.T, full_matrices=False)
        rank = int((sigma > 4 * EPS * sigma[:1]).sum())
        return self.left @ u[:, :rank], sigma[:rank], adjoint(vh[:rank])


class SingularExpansion(NamedTuple):
    """``K @ psi[i] = sigma[i] * phi[i]``, with orthonormal φ and ψ."""

    phi: Any
    sigma: Array
    psi: Any


def how_many(n: int | None, rank: int) -> int:
    """Return how many singular triples to give, of an expansion with this rank."""
    if n is not None and whole_number(n, "n") > rank:
        raise ValueError(f"n = {n} exceeds the rank, {rank}; any further values are rounding error")
    return rank if n is None else n
