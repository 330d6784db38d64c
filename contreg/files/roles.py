"""Which columns of a file a technique needs, and their units, from the names in its header."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .columns import FoundTable
from .reader import FIRST_TWO, Reader

# What may follow a name: its unit, or a remark in brackets.
_END = r"(?![a-z'′″\"])"
_UNIT = re.compile(r".*[(\[]\s*([^()\[\]]+?)\s*[)\]]\s*|[^/]*?/\s*(.+)|.*[ _]([^ _]+)")
# A line such as "Rate [kHz] : 306" may have as many words as the table has columns.
_SETTING = re.compile(r"^[^:=]*[:=]\s+[-+\d\"][^:=]*$")
_SIGMA = r"(.*[ _])?(σ|sig(ma)?|std|sd|stdev|dev|err(ors?)?|uncertainty|d[iy]|idev)(_?[giy])?\b"


class Roles(NamedTuple):
    """Patterns for the names of the columns that a technique reads, in lower case."""

    s: str
    g: str
    imag: str = ""
    third: str = ""  # "imag" or "sigma", if that is what a third column without a name holds
    alone: bool = False  # a file may hold g alone, with a row for each channel


def labels_of(table: FoundTable) -> list[str]:
    """Return the name of each column, followed by its unit if that has a line of its own."""
    lines = [names for names, own in table.headers[::-1] if own]
    lines = [names for names in lines if not _SETTING.search(" ".join(names))]
    cells = ([line[i] for line in lines if line[i:]] for i in range(table.count))
    return [" ".join(filter(None, parts)) for parts in cells]


def unit_of(label: str) -> str:
    """Return the "ms" of "Time (ms)", "t/ms" or "time_ms", or else an empty string."""
    found = _UNIT.fullmatch(label.strip())
    return "" if found is None else found[found.lastindex or 0]


def column_named(labels: list[str], patterns: str, taken: Collection[int] = ()) -> int | None:
    """Return the first column whose name fits. Earlier alternatives are preferred."""
    fitting = (
        i
        for pattern in patterns.split(" or ")
        for i, label in enumerate(labels)
        if pattern and re.match(rf"(?:{pattern}){_END}", label.lower().strip("# "))
    )
    return next((i for i in fitting if i not in taken), None)


def _named(labels: list[str], roles: Roles, taken: dict[str, int]) -> dict[str, int]:
    found = dict(taken)
    for role, patterns in (("sigma", _SIGMA), ("imag", roles.imag), ("s", roles.s), ("g", roles.g)):
        if (index := column_named(labels, patterns, found.values())) is not None:
            found[role] = index
    return found


def _by_position(table: FoundTable, roles: Roles, found: dict[str, int]) -> dict[str, int]:
    """Give the roles that have no name the other columns in turn, but none that only counts."""
    numeric = [i for i, is_number in enumerate(table.model.shape) if is_number]
    spare = [i for i in numeric if i not in found.values() and np.ptp(table.survey(i)) > 0]
    if "s" in found:
        spare = [i for i in spare if i > found["s"]] or spare
    elif len(spare) + ("g" in found) > 2:
        steps, following = (np.diff(table.survey(i)[:50]) for i in spare[:2])
        # s rises at an even or a growing pace, which a signal does not.
        like_s = (following > 0).all() and following[-1] >= 0.99 * following[0]
        if (steps == 1).all() and like_s:
            spare = spare[1:]
    # The words of a title may pass for names, so it is the roles that show if there are any.
    wanted = [role for role in ("s", "g") if role not in found]
    if roles.third not in ("", *found) and ("g" not in found or roles.third == "sigma"):
        wanted.append(roles.third)
    found = found | dict(zip(wanted, spare, strict=False))
    if "sigma" in found and not _are_deviations(table.survey(found["sigma"])):
        del found["sigma"]  # it holds something else, such as error codes
    return found


def _are_deviations(values: Array) -> bool:
    """A few zeros are allowed, since instruments mark masked rows so."""
    return bool((values >= 0).all() and (values > 0).mean() > 0.5)


def with_roles(
    reader: Reader, roles: Roles, block: int | str | None, taken: int | None = None
) -> tuple[Reader, FoundTable]:
    """Return a reader of the columns for these roles, and the table that has them.

    Columns that the user chose stay as they are. One that is `taken` gets no role.
    """
    tables = reader.tables
    if isinstance(block, int) and block < len(tables):
        tables = [tables[block]]
    if chosen := reader.columns is not FIRST_TWO:
        tables = [table for table in tables if table.has(reader.columns)]
    if not tables:
        return reader, reader.tables[0]  # reading it will say what is missing
    other = {} if taken is None else {"taken": taken}
    names = [_named(labels_of(table), roles, other) for table in tables]
    best = max(range(len(tables)), key=lambda i: len(names[i].keys() & {"s", "g", "imag"}) > 1)
    table = tables[best]
    found = _by_position(table, roles, names[best] | table.indices(reader.other_columns))
    found.pop("taken", None)
    columns = found.pop("s", None), found.pop("g", None)
    if chosen:
        s, g = table.indices({"s": reader.columns[0], "g": reader.columns[1]}).values()
        alike = g == columns[1] and s not in found.values()  # the other parts belong to this g
        return reader.with_columns(**found) if alike else reader, table
    if None in columns:
        raise table.fault(None, "has fewer than two columns that vary; choose them with columns=")
    return reader.with_columns(columns=columns, **found), table
