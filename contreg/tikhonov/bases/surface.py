"""Products of B-splines as the basis under bounds in two dimensions.

As in one dimension, bounds on the coefficients hold x within the same bounds everywhere. L stacks a
Kronecker product of banded matrices for each partial derivative, so it is banded too.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from ..._arrays import Array, along_each, norm, triangle
from ...functions.ndfun import NdFun
from ...matrix.constrained import Constraints
from ...matrix.problem import Design, SmallProblem
from ..bounds import Bounds
from ..observations.products import Product
from ..penalty import PartialPenalty
from .basis import Approximation, Basis
from .bsplines import BSplines, resampled
from .energy import partial_derivatives
from .tensor import PANELS

# The numbers of spans along each axis, in turn.
SPANS = (12, 24, 48, 96)
# The last takes seconds only under a kernel of at most this many modes, as for relaxation data.
MAX_MODES_FOR_FINEST = 900
# A mode weaker than this share of the strongest would need a μ that no spline could resolve.
WEAKEST_MODE = 1e-9
# With this many times more unknowns than rows, solving in the rows' space takes fewer operations.
WIDE_RATIO = 3
# Each doubling has four times the unknowns, so only a percent is within reach.
TOLERANCE = 1e-2


class SurfaceBasis(Basis):
    """The unknowns are the splines' coefficients less the prior's, flattened."""

    acceptable_change, constrained, panels = 0.1, True, PANELS[2]

    def __init__(
        self, axes: list[BSplines], penalty: PartialPenalty, bounds: Bounds, prior: NdFun | None
    ) -> None:
        self.axes, self.penalty, self.bounds = axes, penalty, bounds
        self.spaces = tuple(splines.space for splines in axes)
        self.columns = [splines.synthesis.toarray() for splines in axes]
        self.prior = np.zeros([len(splines.sites) for splines in axes])
        if prior is not None:
            self.prior = along_each(map(np.linalg.pinv, self.columns), prior._in(self.spaces))
        self.size, self.offset = self.prior.size, along_each(self.columns, self.prior)
        if axes[0].space.panels == SPANS[-1]:
            # The next smaller μ about doubles the change. If that were not acceptable, μ would only
            # be raised again, which takes a third of the time of a measured map (benchmark `maps`).
            self.keeps_mu, self.chooses_mu_below = True, self.acceptable_change / 2

    def pose(self, operator: Product) -> SmallProblem:
        sparse, (order, weight, factors) = scipy.sparse, self.penalty
        problem = self._without_penalty(operator)
        terms = [
            (weight * count) ** 0.5 * sparse.kron(*map(_root, self.axes, orders, factors))
            for count, orders in partial_derivatives(order, 2)
        ]
        lower, upper = (bound - self.prior.ravel() for bound in self.bounds)
        A, L = problem.design.A, sparse.csr_array(sparse.vstack(terms))
        wide = 0 < WIDE_RATIO * len(A) < self.size
        design = Design(A, L=L, constraints=Constraints(lower, upper), wide=wide)
        return SmallProblem(design, problem.data)

    def _without_penalty(self, operator: Product) -> SmallProblem:
        parts = zip(self.spaces, self.columns, operator.spaces, strict=True)
        return operator.problem([own.convert(c, space) for own, c, space in parts], WEAKEST_MODE)

    def in_rows(self, operator: Product) -> Array:
        return self._without_penalty(operator).data.b[0]

    def synthesize(self, z: Array) -> Array:
        return along_each(self.columns, z.reshape(*self.prior.shape, -1))

    def tolerance(self, design: Design) -> float:
        return TOLERANCE

    def guess(self, coarser: Approximation) -> Array | None:
        other = coarser.basis
        if not isinstance(other, SurfaceBasis):
            return None
        own, free = np.split(coarser.fit.unknowns[0], [other.size])
        c = own.reshape(other.prior.shape) + other.prior
        for axis, (new, old) in enumerate(zip(self.axes, other.axes, strict=True)):
            c = resampled(new.sites, old.sites, c, axis)
        return np.append(c - self.prior, free)[None]


def strong_modes(operator: Product) -> int:
    return operator.rows([np.eye(space.size) for space in operator.spaces], WEAKEST_MODE)


def surface_bases(
    operator: Product, penalty: PartialPenalty, bounds: Bounds, prior: NdFun | None
) -> Iterator[Basis]:
    few = strong_modes(operator) <= MAX_MODES_FOR_FINEST
    degree = max(3, penalty.order + 1)
    for spans in SPANS if few else SPANS[:-1]:
        edges = (np.linspace(s.edges[0], s.edges[-1], spans + 1) for s in operator.spaces)
        yield SurfaceBasis([BSplines(e, degree) for e in edges], penalty, bounds, prior)


def _root(splines: BSplines, order: int, factor: float) -> Any:
    """Return a banded R with ‖Rc‖ the norm of the spline's derivative."""
    root = triangle(splines.derivative(order, factor**order).toarray())
    band = np.tril(root, splines.degree)[: len(splines.sites) - order]
    return scipy.sparse.csr_array(band * (np.abs(band) > 1e-15 * norm(band)))
