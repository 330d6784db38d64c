"""An operator on functions of one variable, reduced to a few rows.

Let Q have orthonormal columns that span everything the model can fit. Then

    ‖Kx + Fc − g‖² = ‖QᴴKx + QᴴFc − Qᴴg‖² + ‖g − QQᴴg‖²,

and the first term has as many rows as Q has columns, however many samples there are. A *projector*
applies Qᴴ to data. Two more changes of rows may follow: real and imaginary parts are stacked, to
keep the unknowns real, and rows that hold only rounding error are dropped.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Array, norm, split_parts
from ...functions.legendre import Space
from ...functions.piecewise import Pieces
from ...matrix.gsvd import column_norms, numerical_range
from ...matrix.problem import Data

# The spans of the coarsest spline basis. Fewer would save no time. Rows are cut at the same knots.
COARSEST_SPANS = 40


def split_data(data: Data) -> Data:
    """Return complex data as twice as many real numbers."""
    return data._replace(b=split_parts(data.b, axis=1), size=2 * data.size)


@dataclass(frozen=True, eq=False)
class ReducedOperator:
    """A = QᴴK acts on the coordinates of x in `space`, and F holds the free terms."""

    space: Space
    A: Array
    F: Array
    projector: Any
    free_bounds: Array
    split: bool = False  # the rows are real parts, and then imaginary ones
    kept_rows: Array | None = None  # orthonormal combinations of the rows, once `truncated`

    def for_real_unknowns(self) -> ReducedOperator:
        return replace(self, A=split_parts(self.A), F=split_parts(self.F), split=True)

    @cached_property
    def truncated(self) -> ReducedOperator:
        """The real operator with only as many rows as its rank."""
        if self.kept_rows is not None:
            return self
        columns = np.hstack([self.A / (norm(self.A) or 1), self.F / column_norms(self.F)])
        q = numerical_range(columns)
        return replace(self, A=q.T @ self.A, F=q.T @ self.F, kept_rows=q)

    def on(self, space: Space) -> Array:
        """Return the matrix that acts on the coordinates of another space."""
        return self.space.convert(self.A.T, space).T

    @cached_property
    def _short_series(self) -> tuple[Space, Array]:
        return self.space.shortened(self.A.T, COARSEST_SPANS)

    def on_spans(self, space: Space) -> Array:
        """Return the same for the many spans of a spline. Short series meet those faster."""
        own, rows = self._short_series
        return own.convert(rows, space).T

    def image(self, f: Pieces | None) -> Array | float:
        return 0.0 if f is None else self.A @ self.space.project(f)

    def in_rows(self, data: Data) -> Data:
        """Return data that have passed the projector, in this operator's rows."""
        if self.split:
            data = split_data(data)
        if self.kept_rows is None:
            return data
        b = data.b @ self.kept_rows
        dropped = norm(data.b - b @ self.kept_rows.T, axis=1)
        return data._replace(b=b, outside_norm=np.hypot(data.outside_norm, dropped))

    def unsplit(self, rows: Array) -> Array:
        """Undo the stacking of real and imaginary parts."""
        return rows[: len(rows) // 2] + 1j * rows[len(rows) // 2 :] if self.split else rows
