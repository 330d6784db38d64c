"""Products of polynomials as the basis in two and three dimensions, under partial derivatives."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from ..._arrays import Array, adjoint, along_each
from ...functions.legendre import Space, hull
from ...functions.ndfun import NdFun
from ...functions.tensor import on_each
from ...linear.kronecker import KroneckerProblem
from ...linear.problem import SmallProblem
from ..observations.products import OnGrid, Product
from ..penalty import PartialPenalty
from .basis import Basis, Trial
from .energy import Energy

# By dimension: the degrees to try, and the panels that integrate a factor of no finite rank.
DEGREES = {2: (8, 12, 18, 27, 40, 60, 90, 135, 200, 300), 3: (4, 6, 8, 12, 16, 24, 36, 54, 80)}
PANELS = {2: 16, 3: 8}
# A direct solve may have so many unknowns; where iterating is possible, only so many operations.
MAX_DIRECT, CHEAP_WORK = 4200, 2e9
# The change at which to stop: for a direct solve by its operations, and otherwise by its unknowns.
DIRECT_GOALS = ((3e8, 1e-8), (2e9, 1e-6), (math.inf, 1e-4))
ITERATIVE_GOALS = ((20_000, 1e-5), (math.inf, 1e-3))


class ProductBasis(Basis):
    """A basis in several dimensions, for the operator that is integrated on so many `panels`."""

    acceptable = 2e-2
    panels: int
    own_spaces: tuple[Space, ...]

    def around(self, prior: NdFun | None) -> ProductBasis:
        """Make this the basis for x less the prior."""
        self.spaces = self.own_spaces
        if prior is not None:
            self.spaces = tuple(map(hull, self.own_spaces, prior._spaces))
            self.offset = prior._in(self.spaces)
        return self

    @abstractmethod
    def _combine(self, z: Array) -> Array:
        """Return the coordinates in `own_spaces` for one vector of unknowns."""

    def synthesize(self, z: Array) -> Array:
        return on_each(Space.convert, self._combine(z[:, 0]), self.own_spaces, self.spaces)[
            ..., None
        ]

    def goal(self, problem: SmallProblem) -> float:
        if isinstance(problem, KroneckerProblem):
            return next(goal for most, goal in ITERATIVE_GOALS if self.size <= most)
        rows, unknowns = problem.A.shape
        work = max(rows * unknowns * min(rows, unknowns), unknowns**3 / 10)
        return next(goal for most, goal in DIRECT_GOALS if work <= most)

    def determines_x(self, problem: SmallProblem) -> bool:
        return isinstance(problem, KroneckerProblem) or not problem.factors.blind.shape[1]


class TensorBasis(ProductBasis):
    """Solved directly in the penalty's standard form, or else iteratively on the factors."""

    def __init__(self, operator: Product, n: int, penalty: PartialPenalty) -> None:
        self.energy = Energy([space.edges[[0, -1]] for space in operator.spaces], n, penalty)
        self.own_spaces, self.size = tuple(self.energy.spaces), n ** len(operator.spaces)
        parts = zip(self.own_spaces, self.energy.bases, operator.spaces, strict=True)
        self.columns = [own.convert(basis, space) for own, basis, space in parts]
        self.panels, self.direct = PANELS[len(self.own_spaces)], True

    def pose(self, operator: Product) -> SmallProblem:
        null = int((~self.energy.penalized).sum())
        if self.direct:
            problem = operator.problem(self.columns)
            return problem.with_unknowns(self.energy.standard_form(problem.A), null=null)
        assert isinstance(operator, OnGrid)
        factors = [m @ columns for m, columns in zip(operator.matrices, self.columns, strict=True)]
        data = {"b": operator.values, "outside": operator.outside, "count": operator.count}
        return KroneckerProblem(factors, L=self.energy, null=null, **data)  # type: ignore[arg-type]

    def _combine(self, z: Array) -> Array:
        if self.direct:
            return self.energy.coordinates(z)
        return along_each(self.energy.bases, z.reshape(self.energy.shape))

    def guess(self, coarser: Trial) -> Array:
        rest = coarser.coordinates[..., 0] - coarser.basis.offset
        start = on_each(Space.convert, rest, coarser.basis.spaces, self.own_spaces)
        return np.reshape(along_each(map(adjoint, self.energy.bases), start), (1, -1))


def tensor_bases(operator: Product, penalty: PartialPenalty) -> Iterator[ProductBasis]:
    """Yield bases of ever higher degree, as far as they can be solved."""
    separable, first = isinstance(operator, OnGrid) and operator.separable, True
    for n in DEGREES[len(operator.spaces)]:
        if not penalty.order + 1 < n <= operator.reach:
            continue
        basis = TensorBasis(operator, n, penalty)
        size, rows = basis.size, operator.rows(basis.columns)
        work = size * rows * min(size, rows) + (penalty.order > 1) * size**3 / 30
        basis.direct = size <= MAX_DIRECT and (work <= CHEAP_WORK or not separable)
        if not basis.direct and (first or not separable):
            return
        first = False
        yield basis
