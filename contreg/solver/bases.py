"""Bases for x, each with the matrix of the penalty in it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._arrays import EPS, Array, adjoint, frozen, norm
from ..functions import piecewise
from ..functions.legendre import Space, polynomials
from ..regularization.gsvd import split_null_space, svd
from .penalty import Form

# Up to this size, integrating by a kept matrix is faster than by the recurrence.
SMALL = 128


@dataclass(frozen=True, eq=False)
class Basis:
    """x has the coordinates ``synthesis @ z`` in `space`, and the penalty is ‖Lz‖².

    Without L, the penalty is the norm of all but the last `null` entries of z.
    """

    space: Space
    synthesis: Any
    L: Array | None = None
    null: int = 0
    smoothing: bool = True  # the penalty holds a derivative
    scale: float = 1.0  # about the norm of the x that a unit z gives


@dataclass(frozen=True, eq=False)
class Integration:
    """The map from (y, p) to x = (Jᵐy + p)/gain, where J integrates and p has degree below m."""

    space: Space
    order: int
    gain: float
    __array_ufunc__ = None

    @property
    def scale(self) -> float:
        return float(np.ptp(self.space.edges) / 2) ** self.order / self.gain

    @cached_property
    def _polynomials(self) -> Array:
        if not self.order:
            return np.zeros((self.space.size, 0))
        return self.scale * self.space.project(polynomials(self.space.edges, self.order))

    def __matmul__(self, z: Array) -> Array:
        inner = Space(self.space.edges, self.space.n - self.order)
        x = inner.resize(z[: inner.size], self.space.n)
        for _ in range(self.order):
            x = self.space.integrate(x)
        return x / self.gain + self._polynomials @ z[inner.size :]

    def __rmatmul__(self, matrix: Array) -> Array:
        space, rows = self.space, matrix.T
        for _ in range(self.order):  # the adjoint of J integrates from the upper end
            rows = np.outer(space.one, space.one @ rows) - space.integrate(rows)
        inner = space.resize(rows, space.n - self.order).T / self.gain
        return np.hstack([inner, matrix @ self._polynomials])


@lru_cache(maxsize=32)
def _small_integration(n: int, order: int) -> Array:
    return frozen(Integration(Space(np.array([-1.0, 1.0]), n), order, 1.0) @ np.eye(n))


def complete_basis(space: Space, form: Form) -> Basis:
    """Return a basis of all the functions in the space that the penalty admits.

    The unknowns are the highest derivative and constants of integration, so that nothing is ever
    differentiated and the penalty's matrix is well conditioned.
    """
    order = form.order
    if form.gain is not None:
        integration = Integration(space, order, form.gain)
        small = space.panels == 1 and space.n <= SMALL
        synthesis = integration.scale * _small_integration(space.n, order) if small else integration
        return Basis(space, synthesis, null=order, smoothing=order > 0, scale=integration.scale)
    inner = Space(space.edges, space.n - order)
    half = np.ptp(space.edges) / 2
    derivatives = [inner.resize(np.eye(inner.size, inner.size + order), space.n) / half**order]
    for j in reversed(range(order)):
        lower = space.integrate(derivatives[0])
        lower[:, inner.size + j] = space.one / norm(space.one) / half**j
        derivatives.insert(0, lower)
    # With as many points as y has terms, L keeps a null space of the operator's own dimension.
    return _constrained(space, derivatives, form, inner)


def spanned_basis(space: Space, columns: Array, form: Form) -> Basis:
    """Return a basis of the span of orthonormal functions, which the penalty differentiates."""
    if form.gain is not None and not form.order:
        return Basis(space, columns / form.gain, smoothing=False, scale=1 / form.gain)
    pieces = space.pieces(columns)
    derivatives = [space.project(piecewise.derivative(pieces, j)) for j in range(form.order + 1)]
    # Late singular functions are far rougher than early ones; equal sizes keep the digits of both.
    sizes = 1 + norm(derivatives[-1], axis=0) * np.ptp(space.edges) ** form.order
    degree = max(len(c.coefs) for c in form.coefficients)
    rule = Space(piecewise.merge_edges(space.edges, form.edges), space.n + degree - 1)
    return _constrained(space, [d / sizes for d in derivatives], form, rule)


def _constrained(space: Space, derivatives: list[Array], form: Form, rule: Space) -> Basis:
    """Integrate the penalty by the Gauss points of `rule`, and impose the boundary conditions."""
    L = np.vstack(
        form.rows(lambda j: space.values(derivatives[j], rule.nodes), rule.nodes, rule.weights)
    )
    at_ends = [space.values(d, space.edges[[0, -1]]) for d in derivatives]
    conditions = [
        at_ends[j][end]
        for end, kinds in enumerate(form.ends)
        for j, kind in enumerate(("dirichlet", "neumann"))
        if kind in kinds
    ]
    if "periodic" in form.ends[0]:
        conditions += [values[1] - values[0] for values in at_ends[: form.order]]
    if not conditions:
        return Basis(space, derivatives[0], L, smoothing=form.order > 0)
    admissible = split_null_space(np.array([row / (norm(row) or 1) for row in conditions]))[1]
    return Basis(space, derivatives[0] @ admissible, L @ admissible)


def right_vectors(matrix: Array) -> Array:
    """Return the right singular vectors that are not rounding error."""
    _, sigma, vh = svd(matrix)
    return adjoint(vh[sigma > 4 * EPS * sigma[:1]])
