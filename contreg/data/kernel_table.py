"""Reading a kernel's table: t in the first column, and one further column for each s."""

import os

import numpy as np

from .._arrays import Array
from .columns import FoundTable
from .reader import Reader
from .text import is_number, to_float


def read_kernel_table(
    path: str | os.PathLike[str], separator: str | None = None, decimal: str | None = None
) -> tuple[Array, Array, Array]:
    """Return s, t, and the table with a row for each s.

    The header gives s if its names after the first are numbers. Otherwise s is 0, 1, 2, ….
    """

    def table_of(skip: tuple[int, ...]) -> FoundTable:
        tables = Reader(path, separator=separator, decimal=decimal, skip=skip, fast=False).tables
        return max(tables, key=lambda table: len(table.rows))

    table = table_of(())
    names = table.names
    if not is_number((first := table.rows[0]).fields[0]):  # a header of numbers passes for a row
        names, table = first.fields, table_of((table.lines.numbers[first.number - 1],))
    count = len(table.model.fields)
    numbers = table.columns({f"column {i}": i for i in range(count)}, decimal, skips=False)
    if numbers.gaps:
        raise table.fault(None, f"has no number in line {min(numbers.gaps)}; fill that gap")
    s = [to_float(name, "," if "," in name else ".") for name in names[1:]]
    known = len(s) == count - 1 and None not in s
    return (
        np.array(s if known else range(count - 1), float),
        numbers.values[:, 0],
        numbers.values[:, 1:].T,
    )
