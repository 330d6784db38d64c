"""The errors and the peaks of every curve of a batch, as arrays."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, frozen, norm
from ..data.estimate import Estimate
from ..data.frames import flattened, frame
from ..data.text_tables import as_columns, as_html
from ..posterior.peaks.matching import matched
from ..posterior.peaks.table import Peak
from .solution import Solution

ESTIMATES = Peak.COLUMNS[:4]
FIELDS = (*(name + end for name in ESTIMATES for end in ("", "_error")), "probability", "resolved")
# A printed table shows at most so many curves.
SHOWN_CURVES = 20


def index_columns(shape: tuple[int, ...]) -> dict[str, Array]:
    """Return the index of each curve, as a column for each axis."""
    names = ["curve"] if len(shape) == 1 else [f"index{k}" for k in range(1, len(shape) + 1)]
    return dict(zip(names, np.indices(shape).reshape(len(shape), math.prod(shape)), strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class MatchedPeaks:
    """The peaks of a batch. Each array has the batch's shape, and a last axis over the processes.

    A process is a peak that keeps its place from curve to curve, or drifts slowly. The main ones
    come first, in order of t. Where a curve lacks one, its entries are NaN.

    Attributes
    ----------
    position, width, area, share, probability, resolved
        As for the peak of one solution.
    position_error, width_error, area_error, share_error
        Their standard errors.
    """

    _arrays: Mapping[str, Array]

    def __getattr__(self, name: str) -> Array:
        if name not in FIELDS:
            raise AttributeError(f"the peaks have no {name!r}, but {', '.join(FIELDS)}")
        return self._arrays[name]

    def __dir__(self) -> list[str]:
        return [*FIELDS, "to_frame"]

    def __len__(self) -> int:
        """The number of processes."""
        return self.area.shape[-1]

    def _columns(self) -> dict[str, Array]:
        each = ((k, name) for k in range(len(self)) for name in FIELDS)
        return {f"peak{k + 1}_{name}": self._arrays[name][..., k].ravel() for k, name in each}

    def to_frame(self) -> Any:
        """Return a `pandas.DataFrame` with a row for each curve, and columns such as peak1_area."""
        return frame(index_columns(self.area.shape[:-1]) | self._columns())

    def _shown(self) -> tuple[list[list[str]], list[str]]:
        """Return the rows that are printed, and a remark on any others."""
        columns, count = self._columns(), math.prod(self.area.shape[:-1])
        names = [f"peak{k + 1}_{name}" for k in range(len(self)) for name in ("position", "area")]

        def cell(name: str, i: int) -> str:
            value, error = columns[name][i], columns[f"{name}_error"][i]
            return "" if np.isnan(value) else str(Estimate(value, error))

        rows = [[str(i), *(cell(n, i) for n in names)] for i in range(min(count, SHOWN_CURVES))]
        more = [f"and {count - len(rows)} more curves"] * (count > len(rows))
        return [["curve", *names], *rows], more

    def __repr__(self) -> str:
        rows, more = self._shown()
        return "\n".join(as_columns(rows) + more) if len(self) else "none"

    def _repr_html_(self) -> str:
        rows, more = self._shown()
        return as_html(rows, remarks=more) if len(self) else "none"


def errors_of(
    solutions: Iterable[tuple[int, Solution]], shape: tuple[int, ...], free_count: int
) -> dict[str, Array]:
    """Return the `FIELDS` of the peaks, `total_error` and `free_error`, from numbered curves."""
    count, found = math.prod(shape), {}
    arrays = {
        "total_error": np.full(count, np.nan),
        "free_error": np.full((count, free_count), np.nan),
    }
    for row, solution in solutions:
        found[row] = solution.peaks(), solution.x.domain
        arrays["total_error"][row] = solution.uncertainty()
        arrays["free_error"][row] = norm(solution._posterior().free_root, axis=1)
    numbers = matched([peaks for peaks, _ in found.values()], [axis for _, axis in found.values()])
    processes = max((k + 1 for own in numbers for k in own), default=0)
    arrays |= {name: np.full((count, processes), np.nan) for name in FIELDS}
    for (row, (peaks, _)), own in zip(found.items(), numbers, strict=True):
        for peak, k in zip(peaks, own, strict=True):
            values = flattened(vars(peak))
            for name in FIELDS:
                arrays[name][row, k] = values[name]
    return {name: frozen(a.reshape(shape + a.shape[1:])) for name, a in arrays.items()}
