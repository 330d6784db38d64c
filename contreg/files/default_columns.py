"""The columns of s and g when none are chosen: the first two, unless the first only counts."""

import re
from itertools import takewhile

import numpy as np

from .._arrays import Array
from .columns import Column, FoundTable

# What pandas and R call their column of row numbers when they write it, or write it once more.
_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.\d+")
# A column with one of these names, or with a unit, is meant as s even if it runs 1, 2, 3.
_AXIS = re.compile(
    r"[fqrstx]|.*(time|zeit|freq|chan|pixel|lag|delay|tau|bin\b|angle|[(\[/]).*", re.IGNORECASE
)
# A column with one of these names is hardly ever g.
_SURELY_S = re.compile(r"(t|(?i:time|zeit|freq(uency)?|lag|delay))\s*($|[(\[/_])")


def default_columns(table: FoundTable, others: dict[str, Column]) -> tuple[int, int, str]:
    """Return the columns of s and g, and a remark if they are in doubt. `others` are not free."""
    taken = table.indices(others).values()
    free = [i for i, numeric in enumerate(table.model.shape) if numeric and i not in taken]
    passed = len(list(takewhile(lambda i: _is_row_index(table, i), free[:-2])))
    if passed:
        s, g = free[passed : passed + 2]
        reason = f"column {free[0]} has no name and only numbers the rows"
    elif (len(free) > 2 or table.name(0) == "") and _may_only_count(table.name(0), table.survey(0)):
        s, g, reason = 0, 1, "the first may only count rows or cycles"
    elif _SURELY_S.match(table.name(1) or "") and not _SURELY_S.match(table.name(0) or ""):
        s, g, reason = 0, 1, "the name of the second suggests that it is s"
    else:
        return 0, 1, ""
    taken_from = f"s was read from {table.label(s)} and g from {table.label(g)}"
    return s, g, f": {taken_from}; {reason}. Choose the columns with columns="


def _is_row_index(table: FoundTable, index: int) -> bool:
    """Say whether a column is the index of a data frame, whose rows may be filtered or sorted."""
    if (name := table.name(index)) is None or not _UNNAMED.fullmatch(name):
        return False
    values = table.survey(index)
    return bool((values % 1 == 0).all() and (np.diff(np.sort(values)) == 1).any())


def _may_only_count(name: str | None, values: Array) -> bool:
    """Say whether a column seems to count rows or cycles, by going up in steps of 0 or 1."""
    if _AXIS.fullmatch(name or "") or (values % 1).any():
        return False
    return name == "" or 2 * int(np.isin(np.diff(values), (0, 1)).sum()) >= len(values)
