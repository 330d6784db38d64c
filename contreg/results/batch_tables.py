"""The errors and the peaks of every curve of a batch, as arrays."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, frozen, norm
from .._progress import progress
from ..data.estimate import Estimate
from ..data.frames import flattened, frame
from ..data.text_tables import MOST_LISTED, Rows, Tabular
from ..posterior.peaks.matching import matched
from ..posterior.peaks.table import FIELDS
from .solution import Solution


def index_columns(shape: tuple[int, ...]) -> dict[str, Array]:
    """Return the index of each curve, as a column for each axis."""
    names = ["curve"] if len(shape) == 1 else [f"index{k}" for k in range(1, len(shape) + 1)]
    return dict(zip(names, np.indices(shape).reshape(len(shape), math.prod(shape)), strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class MatchedPeaks(Tabular):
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

    def _rows(self) -> Rows:
        columns, count = self._columns(), math.prod(self.area.shape[:-1])
        names = [f"peak{k + 1}_{name}" for k in range(len(self)) for name in ("position", "area")]

        def cell(name: str, i: int) -> str:
            value, error = columns[name][i], columns[f"{name}_error"][i]
            return "" if np.isnan(value) else str(Estimate(value, error))

        rows = [[str(i), *(cell(n, i) for n in names)] for i in range(min(count, MOST_LISTED))]
        return [["curve", *names], *rows]

    def _remarks(self) -> list[str]:
        rest = math.prod(self.area.shape[:-1]) - MOST_LISTED
        return [f"and {rest} more curves"] if rest > 0 else []


def errors_of(curves: Callable[..., Solution], failed: Array, free_count: int) -> dict[str, Array]:
    """Return the `FIELDS` of the peaks, `total_error` and `free_error`, for a batch of curves."""
    total, free = np.full(failed.shape, np.nan), np.full((*failed.shape, free_count), np.nan)
    indices, tables, domains = list(map(tuple, np.argwhere(~failed))), [], []
    with progress("finding errors", "curves", len(indices)) as advance:
        for index in indices:
            solution = curves(index)
            tables.append(solution.peaks())
            domains.append(solution.x.domain)
            total[index] = solution.uncertainty()
            free[index] = norm(solution._posterior().free_root, axis=1)
            advance(1)
    numbers = matched(tables, domains)
    processes = max((k + 1 for own in numbers for k in own), default=0)
    arrays = {name: np.full((*failed.shape, processes), np.nan) for name in FIELDS}
    for index, peaks, own in zip(indices, tables, numbers, strict=True):
        for peak, k in zip(peaks, own, strict=True):
            values = flattened(vars(peak))
            for name in FIELDS:
                arrays[name][index][k] = values[name]
    arrays |= {"total_error": total, "free_error": free}
    return {name: frozen(array) for name, array in arrays.items()}
