"""Functions that are constant on even cells, as the basis under the penalty of total variation."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._arrays import Array
from ...functions.domain import Interval, edges_of
from ...functions.legendre import Space
from ...functions.tensor import on_each
from ...matrix.constrained import Constraints
from ...matrix.problem import Design, SmallProblem
from ...matrix.total_variation import VariationDesign
from ..bounds import Bounds
from ..observations.products import OnGrid, Product
from ..observations.reduced import ReducedOperator
from .basis import Approximation, Basis, norms
from .surface import WEAKEST_MODE, strong_modes
from .tensor import PANELS

# The cells along each axis in turn, by dimension. They stop sooner if the kernel's matrix must be
# formed, and would have more entries than the second figure.
CELLS, MAX_ENTRIES = {1: (128, 256, 512, 1024), 2: (32, 64, 128, 256)}, 1e7
# From so many on, μ stays. Choosing it again triples the time for no gain (benchmark `maps`).
KEEPS_MU = {1: 512, 2: 256}
# Halving the cells moves an edge, and so changes x by the root of their length. These changes end
# the refinement, and draw a warning.
TOLERANCE, ACCEPTABLE_CHANGE = {1: 0.02, 2: 0.07}, 0.25


class CellBasis(Basis):
    """The unknowns are the values on the cells. Each axis's derivative counts times its factor."""

    acceptable_change, constrained, panels = ACCEPTABLE_CHANGE, True, PANELS[2]

    def __init__(
        self, box: Sequence[Interval], cells: int, factors: Sequence[float], bounds: Bounds
    ) -> None:
        ends = [edges_of(interval)[[0, -1]] for interval in box]
        self.spaces = tuple(Space(np.linspace(a, b, cells + 1), 1) for a, b in ends)
        self.space, self.shape, self.size = self.spaces[0], (cells,) * len(box), cells ** len(box)
        lengths = np.ptp(ends, axis=1) / cells
        self.volume, self.bounds = float(lengths.prod()), bounds
        self.keeps_mu = cells >= KEEPS_MU[len(box)]
        self.gains = (self.volume * np.divide(factors, lengths)).tolist()

    def _design(self, A: list[Array], **more: Any) -> Design:
        lower, upper = (np.broadcast_to(bound, self.size) for bound in self.bounds)
        return VariationDesign(
            A, constraints=Constraints(lower, upper), shape=self.shape, gains=self.gains, **more
        )

    def pose(self, operator: ReducedOperator | Product) -> Any:
        if isinstance(operator, ReducedOperator):
            return self._design([operator.on(self.space) * self.space.one], F=operator.F)
        pairs = zip(self.spaces, operator.spaces, strict=True)
        columns = [own.convert(np.diag(own.one), space) for own, space in pairs]
        if isinstance(operator, OnGrid) and operator.separable:
            factors = [matrix @ c for matrix, c in zip(operator.matrices, columns, strict=True)]
            data = operator.data(operator.values.ravel(), operator.outside_norm)
            return SmallProblem(self._design(factors), data)
        problem = operator.problem(columns, WEAKEST_MODE)
        return SmallProblem(self._design([problem.design.A]), problem.data)

    def synthesize(self, z: Array) -> Array:
        return z.reshape(*self.shape, -1) * self.volume**0.5

    def tolerance(self, design: Design) -> float:
        return TOLERANCE[len(self.shape)]

    def least_error(self, coordinates: Array) -> Array:
        """An edge may belong a quarter of a cell away. The iteration is slow to move it there."""
        jumps = [norms(np.diff(coordinates, axis=axis)) for axis in range(len(self.shape))]
        return norms(np.array(jumps)) / 2 / (norms(coordinates) + 1e-300)

    def guess(self, coarser: Approximation) -> Array:
        x = on_each(Space.convert, coarser.coordinates, coarser.basis.spaces, self.spaces)
        return x.reshape(self.size, -1).T / self.volume**0.5


def cell_bases(
    box: Sequence[Interval], factors: Sequence[float], bounds: Bounds, operator: Any = None
) -> Iterator[Basis]:
    """`operator` is that of data in two dimensions."""
    formed = operator and not (isinstance(operator, OnGrid) and operator.separable)
    rows = strong_modes(operator) if formed else 0
    for level, cells in enumerate(CELLS[len(box)]):
        if level < 2 or rows * cells ** len(box) <= MAX_ENTRIES:
            yield CellBasis(box, cells, factors, bounds)
