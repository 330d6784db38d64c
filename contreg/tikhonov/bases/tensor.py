"""Products of polynomials as the basis in two and three dimensions, under partial derivatives.

While it is cheap, the problem is brought to standard form and solved by a filter. Larger ones keep
their Kronecker structure, and are solved by conjugate gradients.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from ..._arrays import Array, adjoint, along_each
from ...functions.legendre import Space, hull
from ...functions.ndfun import NdFun
from ...functions.tensor import on_each
from ...matrix.kronecker import KroneckerDesign
from ...matrix.problem import Design, SmallProblem
from ..observations.products import OnGrid, Product
from ..penalty import PartialPenalty
from .basis import Approximation, Basis
from .energy import Energy

# The terms along each axis, in turn, by dimension. Each is about half as many again as the last.
DEGREES = {2: (8, 12, 18, 27, 40, 60, 90, 135, 200, 300), 3: (4, 6, 8, 12, 16, 24, 36, 54, 80)}
# The panels on which a factor of no finite rank is integrated, by dimension.
PANELS = {2: 16, 3: 8}
# The limit on the unknowns of a direct solve. Its matrices then take 140 MB each.
MAX_DIRECT = 4200
# Where iterating is possible, a direct solve may take this many operations: about half a second.
CHEAP_WORK = 2e9
# The change at which a direct solve stops, by its operations.
DIRECT_TOLERANCES = ((3e8, 1e-8), (CHEAP_WORK, 1e-6), (math.inf, 1e-4))
# The change at which an iterative one stops, by its unknowns.
ITERATIVE_TOLERANCES = ((20_000, 1e-5), (math.inf, 1e-3))


class ProductBasis(Basis):
    """A basis for x less the prior, under the operator that is integrated on so many `panels`."""

    acceptable_change = 2e-2

    def __init__(self, spaces: Sequence[Space], panels: int, prior: NdFun | None) -> None:
        self.own_spaces, self.panels = tuple(spaces), panels
        self.spaces = self.own_spaces if prior is None else tuple(map(hull, spaces, prior._spaces))
        self.offset = 0.0 if prior is None else prior._in(self.spaces)

    @abstractmethod
    def _combine(self, z: Array) -> Array:
        """Return the coordinates in `own_spaces` for one vector of unknowns."""

    def synthesize(self, z: Array) -> Array:
        own = np.stack([self._combine(column) for column in z.T], axis=-1)
        return on_each(Space.convert, own, self.own_spaces, self.spaces)

    def tolerance(self, design: Design) -> float:
        if isinstance(design, KroneckerDesign):
            return next(tol for most, tol in ITERATIVE_TOLERANCES if self.size <= most)
        rows, unknowns = design.A.shape
        work = max(rows * unknowns * min(rows, unknowns), unknowns**3 / 10)
        return next(tol for most, tol in DIRECT_TOLERANCES if work <= most)

    def determines_x(self, design: Design) -> bool:
        return isinstance(design, KroneckerDesign) or not design.factors.common_null.shape[1]


class TensorBasis(ProductBasis):
    def __init__(
        self, operator: Product, n: int, penalty: PartialPenalty, prior: NdFun | None, iterate: bool
    ) -> None:
        spaces = [Space(space.edges[[0, -1]], n) for space in operator.spaces]
        super().__init__(spaces, PANELS[len(spaces)], prior)
        self.energy, self.size = Energy.of(spaces, penalty), n ** len(spaces)
        parts = zip(spaces, self.energy.bases, operator.spaces, strict=True)
        self.columns = [own.convert(basis, space) for own, basis, space in parts]
        size, rows = self.size, operator.rows(self.columns)
        factoring_penalty = size**3 / 30 if penalty.order > 1 else 0  # else it is diagonal
        work = size * rows * min(size, rows) + factoring_penalty
        self.separable = iterate and isinstance(operator, OnGrid) and operator.separable
        self.direct = size <= MAX_DIRECT and (work <= CHEAP_WORK or not self.separable)

    def pose(self, operator: Product) -> SmallProblem:
        null = int((~self.energy.penalized).sum())
        if self.direct:
            problem = operator.problem(self.columns)
            A = self.energy.standard_form(problem.design.A)
            return SmallProblem(Design(A, null=null), problem.data)
        assert isinstance(operator, OnGrid)
        factors = [m @ columns for m, columns in zip(operator.matrices, self.columns, strict=True)]
        data = operator.data(operator.values, operator.outside_norm)
        return SmallProblem(KroneckerDesign(factors, L=self.energy, null=null), data)

    def in_rows(self, operator: Product) -> Array:
        return (operator.problem(self.columns) if self.direct else self.pose(operator)).data.b[0]

    def _combine(self, z: Array) -> Array:
        if self.direct:
            return self.energy.coordinates(z)
        return along_each(self.energy.bases, z.reshape(self.energy.shape))

    def guess(self, coarser: Approximation) -> Array:
        x = coarser.coordinates[..., 0] - coarser.basis.offset
        start = on_each(Space.convert, x, coarser.basis.spaces, self.own_spaces)
        return np.reshape(along_each(map(adjoint, self.energy.bases), start), (1, -1))


def tensor_bases(
    operator: Product, penalty: PartialPenalty, prior: NdFun | None, iterate: bool
) -> Iterator[Basis]:
    """Yield bases of ever higher degree, as far as they can be solved, if allowed by iterating."""
    degrees = (n for n in DEGREES[len(operator.spaces)] if penalty.order + 1 < n <= operator.reach)
    for level, n in enumerate(degrees):
        basis = TensorBasis(operator, n, penalty, prior, iterate)
        if not basis.direct and not (level and basis.separable):  # iterating needs a start
            return
        yield basis
