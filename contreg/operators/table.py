"""A kernel that is known only as a table, from a calibration or a simulation.

It is linear between the table's entries, in s and in t (or ln t). So it never overshoots, and a
table that is not negative gives a kernel that is not negative.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, finite
from ..functions.domain import Interval, as_interval, edges_of
from ..functions.legendre import Space
from ..functions.piecewise import locate, merge_edges
from .formula import Formula

# A point within this share of an axis's length beyond its end is there by rounding alone.
END_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Bilinear:
    s: Array
    u: Array
    table: Array
    domain: Interval

    def __call__(self, s: Any, t: Any) -> Array:
        room = END_SLACK * max(np.ptp(self.s), np.abs(self.s).max() * END_SLACK)
        if np.size(s) and (np.min(s) < self.s[0] - room or np.max(s) > self.s[-1] + room):
            raise ValueError(
                f"the kernel's table has s from {self.s[0]:g} to {self.s[-1]:g}, but is needed "
                f"from {np.min(s):g} to {np.max(s):g}; check the units, or cut the data with "
                "window()"
            )
        i, k, down = _neighbours(self.s, s)
        j, n, across = _neighbours(self.u, self.domain.map.to_u(t))
        upper = self.table[i, j] * (1 - across) + self.table[i, n] * across
        lower = self.table[k, j] * (1 - across) + self.table[k, n] * across
        return upper * (1 - down) + lower * down


def _neighbours(axis: Array, points: Any) -> tuple[Array, Array, Array]:
    """Return the entries before and after each point, and its share of the way between them."""
    before = locate(axis, points)
    after = np.minimum(before + 1, len(axis) - 1)
    lengths = np.where(after > before, axis[after] - axis[before], 1)
    return before, after, np.clip((points - axis[before]) / lengths, 0, 1)


def _sorted_axis(values: Any, name: str, least: int) -> tuple[Array, Array]:
    """Return the values in rising order, and that order."""
    values = finite(values, name)
    if values.ndim != 1 or values.dtype.kind == "c" or len(values) < least:
        raise ValueError(f"{name} must be a list of at least {least} real numbers")
    order = np.argsort(values)
    if not (steps := np.diff(values[order])).all():
        raise ValueError(f"{name} holds {values[order][steps.argmin()]:g} twice; keep one of them")
    return values[order], order


def tabulated(s_values: Any, t_values: Any, table: Any, t: Any) -> Formula:
    s, rows = _sorted_axis(s_values, "s_values", 1)
    t_values, columns = _sorted_axis(t_values, "t_values", 2)
    table, shape = finite(table, "the table"), (len(s), len(t_values))
    if table.shape != shape:
        remedy = "transpose it" if table.shape == shape[::-1] else "it needs a row for each s"
        raise ValueError(f"the table has shape {table.shape} in place of {shape}; {remedy}")
    domain = as_interval(t_values[[0, -1]] if t is None else t)
    usable = t_values > domain.map.least
    columns, u, ends = columns[usable], domain.map.to_u(t_values[usable]), edges_of(domain)
    room = END_SLACK * np.ptp(ends)
    if not len(u) or ends[0] < u[0] - room or ends[-1] > u[-1] + room:
        raise ValueError(f"the table's t_values do not span {domain}; narrow that interval")
    k = Bilinear(s, u, table[np.ix_(rows, columns)], domain)
    return Formula(k, None, domain, space=Space(merge_edges(ends, u, room), 2))
