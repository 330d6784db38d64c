"""Several sets of samples, each with its own kernel, that one x has to fit.

Each set is reduced alone, divided by the level of its noise, and stacked on the others. The free
terms form a block-diagonal matrix, followed by any columns whose coefficients all sets share.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy

from ..._arrays import Array
from ...functions.legendre import Space, hull
from ...functions.piecewise import merge_edges
from ...matrix.constrained import unbounded
from ...matrix.problem import Data
from ...operators.rough import Mesher
from .curves import CurveObservations
from .reduced import ReducedOperator
from .samples import SampleObservations


@dataclass(frozen=True, eq=False, kw_only=True)
class StackedObservations(CurveObservations):
    sets: Sequence[SampleObservations]
    levels: Sequence[float]
    shared: int = 0  # how many of each set's last free columns share their coefficients

    @property
    def parts(self) -> Sequence[SampleObservations]:
        return self.sets

    @property
    def kernel(self) -> Any:  # type: ignore[override]
        return self.sets[0].kernel

    @property
    def free_count(self) -> int:
        return sum(part.free_count - self.shared for part in self.sets) + self.shared

    @property
    def free_bounds(self) -> Array:
        return np.hstack([*(part.free.bounds for part in self.sets), unbounded(self.shared)])

    @property
    def faults(self) -> list[str]:
        return [fault for part in self.sets for fault in part.faults]

    @property
    def kernel_error(self) -> float:
        return max(part.kernel_error for part in self.sets)

    @property
    def some_points(self) -> Array:
        return self.sets[0].some_points

    def _source(self) -> ReducedOperator | Mesher:
        mesher = next((part.mesher for part in self.sets if part.mesher), None)
        return mesher or self._integrate(hull(*(part.fine_space for part in self.sets)))

    def _kinks(self) -> Array:
        return reduce(merge_edges, (part._kinks() for part in self.sets if part.mesher))

    def _integrate(self, space: Space) -> ReducedOperator:
        operators, A, own, shared = [part.operator(space) for part in self.sets], [], [], []
        for operator, level in zip(operators, self.levels, strict=True):
            F = operator.F / level
            A.append(operator.on(space) / level)
            own.append(F[:, : F.shape[1] - self.shared])
            shared.append(F[:, F.shape[1] - self.shared :])
        F = np.hstack([scipy.linalg.block_diag(*own), np.vstack(shared)])
        return ReducedOperator(space, np.vstack(A), F, operators, self.free_bounds)

    def projected(self, projector: Any, curves: Array) -> Data:
        """The projector is the list of the sets' own operators."""
        b, outside_norm, count = [], np.zeros(len(curves)), 0
        for part, operator, level in zip(self.sets, projector, self.levels, strict=True):
            data = part.data_for(operator, curves)
            b.append(data.b / level)
            outside_norm = np.hypot(outside_norm, data.outside_norm / level)
            count = count + data.size
        return Data(np.hstack(b), outside_norm, count)

    def split(self, free: Array) -> list[Array]:
        """Return the coefficients of each set's free columns."""
        *own, shared = np.split(free, np.cumsum([p.free_count - self.shared for p in self.sets]))
        return [np.append(coefficients, shared) for coefficients in own]

    def fitted(self, x: Any, free: Array, space: Space | None = None) -> list[Array]:
        return [part.fitted(x, c) for part, c in zip(self.sets, self.split(free), strict=True)]

    def predict(self, x: Any, free: Array, s: Any) -> list[Any]:
        return [part.predict(x, c, s) for part, c in zip(self.sets, self.split(free), strict=True)]
