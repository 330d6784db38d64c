"""Piecewise polynomials as the basis: all that the penalty admits, or a span of some of them.

Under the penalty ‖x⁽ᵐ⁾‖², the unknowns are y = x⁽ᵐ⁾ and m constants of integration:

    x = Jᵐy + p,    where J integrates, and p is a polynomial of degree below m.

The penalty is then the plain norm ‖y‖², and nothing is ever differentiated. This is the continuous
form of the transformation to standard form. A general operator Σ cⱼx⁽ʲ⁾ uses the same unknowns, in
which its matrix L is well conditioned.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from ..._arrays import Array, fingerprint, frozen, norm
from ...functions import piecewise
from ...functions.legendre import Space, hull, space_of
from ...matrix.gsvd import split_null_space
from ...matrix.problem import Design
from ...matrix.tolerances import SOLVER_ERROR
from ..observations.curves import MAX_TERMS, CurveObservations
from ..observations.reduced import ReducedOperator
from ..penalty import ResolvedPenalty
from .basis import Basis

# Up to this many terms, integrating by a kept matrix is faster than by the recurrence.
MATRIX_TERMS = 128
# The change at which to stop, by the size of the basis: each is as tight as takes about 0.1 s.
TOLERANCES = ((320, 1e-6), (640, 1e-4), (np.inf, 1e-3))


class PolynomialBasis(Basis):
    """x is the prior, plus ``synthesis @ z`` in `space`, plus multiples of unpenalized functions.

    L and `null` are as in `Design`. A z of norm 1 gives an x of about the norm `scale`.
    """

    acceptable_change = 1e-3

    def __init__(
        self,
        space: Space,
        penalty: ResolvedPenalty,
        synthesis: Any,
        L: Array | None = None,
        null: int = 0,
        scale: float = 1.0,
        key: Hashable = None,
    ) -> None:
        self.space, self.penalty, self.synthesis = space, penalty, synthesis
        self.L, self.null, self.scale, self.key = L, null, scale, key
        self.size = synthesis.shape[1] + len(penalty.unpenalized)
        self.spaces = (hull(space, *map(space_of, penalty.functions)),)
        self.offset = penalty.prior_in(self.spaces[0])

    def pose(self, operator: ReducedOperator) -> Design:
        functions = self.penalty.unpenalized
        images = [self.scale * operator.image(f) for f in functions]
        A = np.column_stack([operator.on(self.space) @ self.synthesis, *images])
        L = None if self.L is None else np.pad(self.L, [(0, 0), (0, len(functions))])
        prior_image = operator.image(self.penalty.prior)
        return Design(A, operator.F, L, self.null + len(functions), prior_image=prior_image)

    def synthesize(self, z: Array) -> Array:
        own, (whole,) = self.synthesis.shape[1], self.spaces
        x = self.space.convert(self.synthesis @ z[:own], whole)
        for f, weights in zip(self.penalty.unpenalized, z[own:], strict=True):
            x = x + np.outer(self.scale * whole.project(f), weights)
        return x

    def in_fixed_order(self, unknowns: Array) -> Array:
        """Rounding decides how many terms resolve the kernel, so the highest degrees come last."""
        by_degree = self.spaces[0].blocks(self.synthesize(unknowns[: self.size]))
        return np.vstack([unknowns[self.size :], *by_degree])

    def tolerance(self, design: Design) -> float:
        return next(tol for size, tol in TOLERANCES if self.spaces[0].size <= size)

    def determines_x(self, design: Design) -> bool:
        null = design.factors.common_null[: self.size]
        if not null.shape[1] or not self.penalty.unpenalized:
            return not null.shape[1]
        # An unpenalized function may repeat the null space of L. That leaves x itself unique.
        sizes = self.scale * norm(null, axis=0)
        return bool((norm(self.synthesize(null), axis=0) < 10 * SOLVER_ERROR * sizes).all())


def polynomial_bases(observations: CurveObservations, penalty: ResolvedPenalty) -> Iterator[Basis]:
    """Yield ever larger bases; just one, where that holds the minimiser exactly."""
    exact = observations.exact_space
    for space in _degrees(exact, penalty) if exact else observations.panel_spaces(penalty):
        key = ("complete", penalty.key, fingerprint(space.edges), space.n)
        yield observations.cached(key, partial(complete_basis, space, penalty, key))


def _degrees(kernel_space: Space, penalty: ResolvedPenalty) -> Iterator[Space]:
    """Yield spaces for a kernel of finite rank."""
    order = penalty.order
    if penalty.gain is not None:
        # x⁽ᵐ⁾ is an m-fold integral of the rows, so this space holds x exactly.
        yield Space(kernel_space.edges, kernel_space.n + 2 * order)
        return
    edges = piecewise.merge_edges(kernel_space.edges, penalty.edges)
    most = MAX_TERMS // (len(edges) - 1)
    n = max(order + 3, min(kernel_space.n + 2 * order, most // 6))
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


def complete_basis(space: Space, penalty: ResolvedPenalty, key: Hashable = None) -> PolynomialBasis:
    """Return a basis of all the functions in the space that the penalty admits."""
    order = penalty.order
    if penalty.gain is not None:
        integration = Integration(space, order, penalty.gain)
        small = space.panels == 1 and space.n <= MATRIX_TERMS
        synthesis = integration.scale * _small_integration(space.n, order) if small else integration
        return PolynomialBasis(space, penalty, synthesis, None, order, integration.scale, key)
    inner = Space(space.edges, space.n - order)
    half = np.ptp(space.edges) / 2
    derivatives = [inner.resize(np.eye(inner.size, inner.size + order), space.n) / half**order]
    for j in reversed(range(order)):
        lower = space.integrate(derivatives[0])
        lower[:, inner.size + j] = space.one / norm(space.one) / half**j
        derivatives.insert(0, lower)
    # With as many points as y has terms, L keeps a null space of the operator's own dimension.
    return _general_basis(space, derivatives, penalty, inner, key)


def spanned_basis(
    space: Space, columns: Array, penalty: ResolvedPenalty, key: Hashable = None
) -> PolynomialBasis:
    """Return a basis of the span of orthonormal functions, which the penalty differentiates."""
    if penalty.gain is not None and not penalty.order:
        scale = 1 / penalty.gain
        return PolynomialBasis(space, penalty, scale * columns, scale=scale, key=key)
    pieces = space.pieces(columns)
    derivatives = [space.project(piecewise.derivative(pieces, j)) for j in range(penalty.order + 1)]
    # Late singular functions are far rougher than early ones; equal sizes keep the digits of both.
    sizes = 1 + norm(derivatives[-1], axis=0) * np.ptp(space.edges) ** penalty.order
    degree = max(len(c.coefs) for c in penalty.coefficients)
    rule = Space(piecewise.merge_edges(space.edges, penalty.edges), space.n + degree - 1)
    return _general_basis(space, [d / sizes for d in derivatives], penalty, rule, key)


def _general_basis(
    space: Space, derivatives: list[Array], penalty: ResolvedPenalty, rule: Space, key: Hashable
) -> PolynomialBasis:
    """Integrate the penalty by the Gauss points of `rule`, and impose the boundary conditions."""
    at_nodes = [space.values(derivative, rule.nodes) for derivative in derivatives]
    L = np.vstack(penalty.rows(at_nodes.__getitem__, rule.nodes, rule.weights))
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
        return PolynomialBasis(space, penalty, derivatives[0], L, key=key)
    admissible = split_null_space(np.array([row / (norm(row) or 1) for row in conditions]))[1]
    return PolynomialBasis(space, penalty, derivatives[0] @ admissible, L @ admissible, key=key)
