"""Splines for ln x, as the basis under a penalty on the logarithm."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._arrays import Array
from ...functions.fun import wrap
from ...functions.legendre import Space
from ...functions.roots import clipped
from ...linear.exponential import ExponentialProblem
from ...linear.problem import SmallProblem
from ..observations.curves import Compressed
from .spline import SplineBasis

# The exponential of a spline is interpolated by so many terms on each span.
TERMS = 8


class LogSplineBasis(SplineBasis):
    """x is the exponential of a spline, known by its values at the nodes of `spaces`."""

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        (fine,) = self.spaces = (Space(self.space.edges, TERMS),)
        values = self.splines.values(0, fine.nodes)
        self.values = values if self.members is None else values @ self.members

    def pose(self, operator: Compressed) -> SmallProblem:
        operator = operator._replace(problem=operator.problem.shortened())
        nodal = self.spaces[0].nodal_weights(operator.on(self.spaces[0]).T).T
        fields: dict[str, Any] = vars(operator.problem) | {"A": nodal, "L": self.L, "_work": {}}
        fields.pop("spectrum", None)
        return ExponentialProblem(**fields, exponents=self.values)

    def synthesize(self, z: Array) -> Array:
        return self.spaces[0].from_values(np.exp(self.values @ z))

    def function(self, domain: Any, coordinates: Array) -> Any:
        # Where x falls steeply, its interpolant can dip below zero by a hair.
        return wrap(domain, clipped(super().function(domain, coordinates)._pieces, self.bounds))
