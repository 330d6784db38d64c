"""Reading a matrix with its axes, as a kernel's table or a map has them."""

import os
from dataclasses import replace
from unicodedata import normalize

import numpy as np

from .._arrays import Array
from .columns import QUOTED, FoundTable
from .reader import Reader
from .text import is_number, likely_float


def read_kernel_table(
    path: str | os.PathLike[str], separator: str | None = None, decimal: str | None = None
) -> tuple[Array, Array, Array]:
    """Return s, t, and the table with a row for each s.

    The header gives s if its names after the first are numbers. Otherwise s is 0, 1, 2, ….
    """
    s, t, values = read_matrix(Reader(path, separator=separator, decimal=decimal))
    return np.arange(len(values.T), dtype=float) if s is None else s, t, values.T


def read_matrix(reader: Reader) -> tuple[Array | None, Array, Array]:
    """Return the header's numbers if it has any, the first column, and the other columns."""

    def table_of(skip: tuple[int, ...]) -> FoundTable:
        tables = replace(reader, skip=(*reader.skip, *skip), fast=False).tables
        return max(tables, key=lambda table: len(table.rows))

    table = table_of(())
    names, above = table.names, [names for names, own in table.headers if own]
    if not is_number((first := table.rows[0]).fields[0]):  # a header of numbers passes for a row
        above.append(first.fields)
        names, table = first.fields, table_of((table.number(first),))
    numbers = table.columns({str(i): i for i in range(table.count)}, reader.decimal, skips=False)
    if numbers.gaps:
        raise table.fault(None, f"has no number in line {min(numbers.gaps)}; fill that gap")
    first_column, others = numbers.values[:, 0], numbers.values[:, 1:]
    s = np.array([likely_float(normalize("NFKC", name)) for name in names[1:]], float)
    if np.isnan(s).all():
        return None, first_column, others
    several_headers = sum(len(header) == table.count for header in above) > 1
    if len(s) != table.count - 1 or not np.isfinite(s).all() or several_headers:
        raise table.fault(
            None,
            f"has the line {' '.join(names)[:QUOTED]!r}, which may be a damaged row; a matrix "
            "takes one header, with a number for every column but the first, or for none",
        )
    return s, first_column, others
