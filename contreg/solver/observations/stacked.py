"""Several sets of samples, each with its own kernel, that one x has to fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ..._arrays import Array
from ...functions.legendre import Space, hull
from ...functions.piecewise import merge_edges
from ...linear.problem import SmallProblem
from ...operators.rough import Rough
from .curves import Compressed, CurveObservations
from .samples import SampleObservations


class StackedObservations(CurveObservations):
    """Each part's rows count by its weight. Its last `tied` free columns share coefficients."""

    spline_size, private = SampleObservations.spline_size, True

    def __init__(
        self, parts: Sequence[SampleObservations], weights: Sequence[float], tied: int = 0
    ) -> None:
        first = parts[0]
        super().__init__(first.kernel, first.free, first.real, first.complex_data)
        self.parts, self.weights, self.tied = parts, weights, tied
        self.data = [part.data for part in parts]
        self.own_counts = [part.free_count - tied for part in parts]
        self.free_count = sum(self.own_counts) + tied

    @property
    def faults(self) -> list[str]:
        return [fault for part in self.parts for fault in part.faults]

    @cached_property
    def kernel_error(self) -> float:
        return max(part.kernel_error for part in self.parts)

    @property
    def some_points(self) -> Array:
        return self.parts[0].some_points

    def _source(self) -> Compressed | Rough:
        for part in self.parts:
            if part.rough:
                return part.rough
        return self._integrate(hull(*(part.fine_space for part in self.parts)))

    def _own_kinks(self) -> Array:
        return reduce(merge_edges, (part._own_kinks() for part in self.parts if part.rough))

    def _integrate(self, space: Space) -> Compressed:
        operators = [part.compressed(space) for part in self.parts]
        own, shared = [], []
        for operator, weight, count in zip(operators, self.weights, self.own_counts, strict=True):
            weighted = SmallProblem(operator.on(space), operator.problem.free).reweighted(weight)
            assert weighted.free is not None
            own.append(replace(weighted, free=weighted.free[:, :count]))
            shared.append(weighted.free[:, count:])
        return Compressed(space, SmallProblem.stacked(own).extended(np.vstack(shared)), operators)

    def with_data(self, problem: SmallProblem, operator: Compressed, rows: Array) -> SmallProblem:
        b, outside, count = [], 0.0, 0
        for part, own, weight in zip(self.parts, operator.frame, self.weights, strict=True):
            posed = part.with_data(own.problem, own, rows)
            b.append(weight * posed.b)
            outside, count = np.hypot(outside, weight * posed.outside), count + (posed.count or 0)
        return problem.with_data(np.hstack(b), outside, count)

    def as_real(self) -> StackedObservations:
        return StackedObservations([part.as_real() for part in self.parts], self.weights, self.tied)  # type: ignore[misc]

    def split(self, free: Array) -> list[Array]:
        """Return the coefficients of each part's free columns."""
        *own, shared = np.split(free, np.cumsum(self.own_counts))
        return [np.append(coefficients, shared) for coefficients in own]

    def fitted(self, x: Any, free: Array) -> list[Array]:
        return [part.fitted(x, c) for part, c in zip(self.parts, self.split(free), strict=True)]

    def predict(self, x: Any, free: Array, s: Any) -> list[Any]:
        return [part.predict(x, c, s) for part, c in zip(self.parts, self.split(free), strict=True)]
