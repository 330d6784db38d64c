"""Piecewise polynomials as the basis: all that the penalty admits, or a span of some of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from ..._arrays import Array, fingerprint, frozen, norm
from ...functions import piecewise
from ...functions.legendre import Space, hull, space_of
from ...linear.gsvd import split_null_space
from ...linear.problem import SmallProblem
from ..observations.curves import Compressed, CurveObservations
from ..penalty import ResolvedPenalty
from .basis import Basis

# Up to this size, integrating by a kept matrix is faster than by the recurrence.
SMALL = 128
# The change at which to stop, by the size of the basis. The finer solution is usually far better.
GOALS = ((320, 1e-6), (640, 1e-4), (np.inf, 1e-3))
# Degrees start at the first figure at least, and end where a factorization takes about a second.
FEWEST_TERMS, MAX_BASIS = 24, 1200
# Unknowns that cancel to this share of their size stand for the zero function.
CANCELLED = 1e-6


class PolynomialBasis(Basis):
    """x is the prior, plus ``synthesis @ z`` in `space`, plus multiples of unpenalized functions.

    The penalty is ‖Lz‖², or without L the norm of all but the last `null` entries of z. A unit z
    gives an x of about the norm `scale`.
    """

    acceptable = 1e-3

    def __init__(
        self,
        space: Space,
        penalty: ResolvedPenalty,
        synthesis: Any,
        L: Array | None = None,
        null: int = 0,
        scale: float = 1.0,
    ) -> None:
        self.space, self.penalty, self.synthesis = space, penalty, synthesis
        self.L, self.null, self.scale = L, null, scale
        self.size = synthesis.shape[1] + len(penalty.unpenalized)
        self.spaces = (hull(space, *map(space_of, penalty.functions)),)
        self.offset = penalty.prior_in(self.spaces[0])

    def pose(self, operator: Compressed) -> SmallProblem:
        functions = self.penalty.unpenalized
        images = [self.scale * operator.image(f) for f in functions]
        return operator.problem.with_unknowns(
            np.column_stack([operator.on(self.space) @ self.synthesis, *images]),
            L=None if self.L is None else np.pad(self.L, [(0, 0), (0, len(functions))]),
            null=self.null + len(functions),
            shift=operator.image(self.penalty.prior),
        )

    def synthesize(self, z: Array) -> Array:
        own, (whole,) = self.synthesis.shape[1], self.spaces
        x = self.space.convert(self.synthesis @ z[:own], whole)
        for f, weights in zip(self.penalty.unpenalized, z[own:], strict=True):
            x = x + np.outer(self.scale * whole.project(f), weights)
        return x

    def goal(self, problem: SmallProblem) -> float:
        return next(goal for size, goal in GOALS if self.spaces[0].size <= size)

    def determines_x(self, problem: SmallProblem) -> bool:
        blind = problem.factors.blind[: self.size]
        if not blind.shape[1] or not self.penalty.unpenalized:
            return not blind.shape[1]
        # An unpenalized function may repeat the null space: that leaves x itself unique.
        sizes = self.scale * norm(blind, axis=0)
        return bool((norm(self.synthesize(blind), axis=0) < CANCELLED * sizes).all())


def polynomial_bases(observations: CurveObservations, penalty: ResolvedPenalty) -> Iterator[Basis]:
    """Yield ever larger bases; just one, where that holds the minimiser exactly."""
    exact = observations.exact_space
    for space in _degrees(exact, penalty) if exact else observations.panel_spaces(penalty):
        key = ("complete", penalty.key, fingerprint(space.edges), space.n)
        yield observations.kept_basis(key, partial(complete_basis, space, penalty))


def _degrees(kernel_space: Space, penalty: ResolvedPenalty) -> Iterator[Space]:
    """Yield spaces for a kernel of finite rank."""
    order = penalty.order
    if penalty.gain is not None:
        # x⁽ᵐ⁾ is an m-fold integral of the rows, so this space holds x exactly.
        yield Space(kernel_space.edges, kernel_space.n + 2 * order)
        return
    edges = piecewise.merge_edges(kernel_space.edges, penalty.edges)
    most = MAX_BASIS // (len(edges) - 1)
    n = max(order + 3, min(max(kernel_space.n + 2 * order, FEWEST_TERMS), most // 6))
    yield Space(edges, n)
    yield Space(edges, n := n * 3 // 2)
    while (n := n * 3 // 2) <= most:
        yield Space(edges, n)


@dataclass(frozen=True, eq=False)
class Integration:
    """The map from (y, p) to x = (Jᵐy + p)/gain, where J integrates and p has degree below m."""

    space: Space
    order: int
    gain: float
    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.space.size, self.space.size - self.order * (self.space.panels - 1)

    @property
    def scale(self) -> float:
        return float(np.ptp(self.space.edges) / 2) ** self.order / self.gain

    @cached_property
    def _polynomials(self) -> Array:
        if not self.order:
            return np.zeros((self.space.size, 0))
        whole = Space(self.space.edges[[0, -1]], self.order)
        return self.scale * self.space.from_values(whole.basis_at(self.space.nodes))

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


def complete_basis(space: Space, penalty: ResolvedPenalty) -> PolynomialBasis:
    """Return a basis of all the functions in the space that the penalty admits.

    The unknowns are the highest derivative and constants of integration, so that nothing is ever
    differentiated and the penalty's matrix is well conditioned.
    """
    order = penalty.order
    if penalty.gain is not None:
        integration = Integration(space, order, penalty.gain)
        small = space.panels == 1 and space.n <= SMALL
        synthesis = integration.scale * _small_integration(space.n, order) if small else integration
        return PolynomialBasis(space, penalty, synthesis, null=order, scale=integration.scale)
    inner = Space(space.edges, space.n - order)
    half = np.ptp(space.edges) / 2
    derivatives = [inner.resize(np.eye(inner.size, inner.size + order), space.n) / half**order]
    for j in reversed(range(order)):
        lower = space.integrate(derivatives[0])
        lower[:, inner.size + j] = space.one / norm(space.one) / half**j
        derivatives.insert(0, lower)
    # With as many points as y has terms, L keeps a null space of the operator's own dimension.
    return _constrained(space, derivatives, penalty, inner)


def spanned_basis(space: Space, columns: Array, penalty: ResolvedPenalty) -> PolynomialBasis:
    """Return a basis of the span of orthonormal functions, which the penalty differentiates."""
    if penalty.gain is not None and not penalty.order:
        return PolynomialBasis(space, penalty, columns / penalty.gain, scale=1 / penalty.gain)
    pieces = space.pieces(columns)
    derivatives = [space.project(piecewise.derivative(pieces, j)) for j in range(penalty.order + 1)]
    # Late singular functions are far rougher than early ones; equal sizes keep the digits of both.
    sizes = 1 + norm(derivatives[-1], axis=0) * np.ptp(space.edges) ** penalty.order
    degree = max(len(c.coefs) for c in penalty.coefficients)
    rule = Space(piecewise.merge_edges(space.edges, penalty.edges), space.n + degree - 1)
    return _constrained(space, [d / sizes for d in derivatives], penalty, rule)


def _constrained(
    space: Space, derivatives: list[Array], penalty: ResolvedPenalty, rule: Space
) -> PolynomialBasis:
    """Integrate the penalty by the Gauss points of `rule`, and impose the boundary conditions."""
    L = np.vstack(
        penalty.rows(lambda j: space.values(derivatives[j], rule.nodes), rule.nodes, rule.weights)
    )
    at_ends = [space.values(d, space.edges[[0, -1]]) for d in derivatives]
    conditions = [
        at_ends[j][end]
        for end, kinds in enumerate(penalty.ends)
        for j, kind in enumerate(("dirichlet", "neumann"))
        if kind in kinds
    ]
    if "periodic" in penalty.ends[0]:
        conditions += [values[1] - values[0] for values in at_ends[: penalty.order]]
    if not conditions:
        return PolynomialBasis(space, penalty, derivatives[0], L)
    admissible = split_null_space(np.array([row / (norm(row) or 1) for row in conditions]))[1]
    return PolynomialBasis(space, penalty, derivatives[0] @ admissible, L @ admissible)
