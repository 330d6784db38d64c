"""Which columns of a plain table a technique needs, from the names in its header or by position."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..errors import FileFormatWarning, warn
from .columns import FoundTable
from .formats.interface import StoredCurve
from .reader import FIRST_TWO, Reader
from .text import COMMENT
from .units import is_unit, unit_text

# What may follow a name: its unit, or a remark in brackets.
_END = r"(?![a-z'′″\"])"
# A line such as "Rate [kHz] : 306" may have as many words as the table has columns.
_SETTING = re.compile(r"^[^:=]*[:=]\s+[-+\d\"][^:=]*$")
_ERROR = "σ|sig(ma)?|std|sd|stdev|dev|err(ors?)?|uncertainty"
_SIGMA = rf"(.*[ _])?({_ERROR}|[dδ][iy]|idev)(_?[giy])?\b"
# The two channels of a receiver.
_QUADRATURE = {("x", "y"), ("i", "q")}
# The parts of one signal with a constant phase leave no more than this share of it, or else only
# noise, in the direction across that phase. Repeats of a real signal have the phase 45°, give or
# take the second figure.
MOST_ACROSS, NEAR_45 = 0.05, 6.0


class Roles(NamedTuple):
    """Patterns for the names of the columns that a technique reads, in lower case."""

    s: str
    g: str
    imag: str = ""
    third: str = ""  # "imag" or "sigma", if that is what a third column without a name may hold
    alone: bool = False  # a file may hold g alone, with a row for each channel
    always_complex: bool = False
    words: tuple[str, str] = ("the time", "the signal")  # the field's own, for s and g


def labels_of(table: FoundTable) -> list[str]:
    """Return the name of each column, followed by its unit if that has a line of its own."""
    lines = [names for names, own in table.headers[::-1] if own]
    lines = [names for names in lines if not _SETTING.search(" ".join(names))]
    labels = []
    for i in range(table.count):
        name, *units = [line[i] for line in lines if line[i:] and line[i]] or [""]
        units = [unit for unit in units if unit.strip("-=_#")]  # without rules and placeholders
        labels.append(" ".join([name, *(u if u[0] in "([" else f"({u})" for u in units)]))
    return labels


def column_named(labels: list[str], patterns: str, taken: Collection[int] = ()) -> int | None:
    """Return the first column whose name fits. Earlier alternatives are preferred."""
    fitting = (
        i
        for pattern in patterns.split(" or ")
        for i, label in enumerate(labels)
        if pattern and re.match(rf"(?:{pattern}){_END}", label.lower().strip("# "))
    )
    return next((i for i in fitting if i not in taken), None)


def _errors_of_s(labels: list[str], roles: Roles) -> list[int]:
    """Return the columns such as q_err, dQ or "sigma(q)", which no technique uses."""
    s = f"({roles.s.replace(' or ', '|')})"
    patterns = rf"{s}[ _]?({_ERROR}|res(olution)?) or ({_ERROR}|[dδ]|delta)[ _(]?{s} or resolution"
    found = (i for i, label in enumerate(labels) if column_named([label], patterns) is not None)
    return [i for i in found if not re.match(rf"({_ERROR})s?\b(?! ?\(?{s}\b)", labels[i].lower())]


def _named(labels: list[str], roles: Roles, taken: Collection[int]) -> dict[str, int]:
    found, taken = dict[str, int](), {*taken, *_errors_of_s(labels, roles)}
    for role, patterns in (("sigma", _SIGMA), ("imag", roles.imag), ("s", roles.s), ("g", roles.g)):
        if (index := column_named(labels, patterns, {*taken, *found.values()})) is not None:
            found[role] = index
    return found


def _may_be_prose(table: FoundTable) -> bool:
    """Say whether a header may be a sentence, which has as many words as there are columns."""
    has_unit = any(is_unit(unit_text(name)) for name in table.names)
    return not has_unit and any(" ".join(table.names) in line for line in table.lines_above)


def trusted_labels(table: FoundTable, roles: Roles) -> list[str]:
    """Return the labels, or empty ones if the words above the table do not fit its columns."""
    labels = labels_of(table)
    s = _named(labels, roles, ()).get("s")
    if s is None:
        fits = not _may_be_prose(table)
    else:  # a comment does not move s from an ordered first column to one in no order
        is_comment = any(COMMENT.match(line) for line in table.lines_above if labels[s] in line)
        first = table.survey(0)
        fits = not (is_comment and (first % 1).any() and _is_ordered(first))
        fits = fits or _is_ordered(table.survey(s)) or is_unit(unit_text(labels[s]))
    return labels if fits else [""] * len(labels)


def _is_ordered(values: Array) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _spare(table: FoundTable, taken: Collection[int]) -> list[int]:
    """Return the other columns of numbers that vary."""
    numeric = (i for i, is_number in enumerate(table.model.shape) if is_number and i not in taken)
    return [i for i in numeric if len(values := table.survey(i)) and np.ptp(values) > 0]


def _by_position(table: FoundTable, found: dict[str, int], spare: list[int]) -> dict[str, int]:
    """Give s and g, if they have no names, the spare columns in turn, but none that only counts."""
    if "s" in found:
        spare = [i for i in spare if i > found["s"]] or spare
    elif len(spare) + ("g" in found) > 2:
        steps, following = (np.diff(table.survey(i)[:50]) for i in spare[:2])
        # s rises at an even or a growing pace, which a signal does not.
        like_s = (following > 0).all() and following[-1] >= 0.99 * following[0]
        if (steps == 1).all() and like_s:
            spare = spare[1:]
    wanted = [role for role in ("s", "g") if role not in found]
    return found | dict(zip(wanted, spare, strict=False))


def _are_deviations(values: Array) -> bool:
    """A few zeros are allowed, since instruments mark masked rows so."""
    return bool((values >= 0).all() and (values > 0).mean() > 0.5)


def _is_sigma(g: Array, other: Array) -> bool:
    """A standard deviation is well below the signal where that is strong. Another curve is not."""
    if len(g) != len(other):
        return _are_deviations(other)
    strong = np.abs(g) >= np.quantile(np.abs(g), 0.75)
    return _are_deviations(other) and bool(np.median(other[strong]) < np.median(g[strong]) / 4)


def _is_imaginary(table: FoundTable, labels: list[str], g: int, later: list[int]) -> bool:
    """Say whether the next column is the imaginary part of g, though it is not named so."""
    real, imag, *others = (table.survey(i) for i in (g, *later[:2]))
    if any(len(column) != len(real) for column in (imag, *others)):
        return False
    if others:  # a complex signal is followed by its modulus, if by anything
        modulus = np.hypot(real, imag)
        return bool(np.allclose(others[0], modulus, 1e-2, 1e-3 * modulus.max()))
    names = tuple(re.split(r"\W", labels[i].lower())[0] for i in (g, later[0]))
    if any(names):
        return names in _QUADRATURE
    z = real + 1j * imag
    angle = np.angle(np.sum(z**2)) / 2
    across = (z * np.exp(-1j * angle)).imag
    allowed = max(MOST_ACROSS * np.linalg.norm(z), 2 * np.linalg.norm(np.diff(across)))
    return bool(np.linalg.norm(across) < allowed and abs(np.degrees(angle) - 45) > NEAR_45)


def _side_by_side(
    table: FoundTable, labels: list[str], roles: Roles, first: dict[str, int], later: list[int]
) -> list[dict[str, int]]:
    """Return the columns of each further curve. It may bring its own s, and has its own parts."""
    curves: list[dict[str, int]] = []
    s, own = first["s"], [labels[first["g"]]]
    # If g was found by its name, other curves have a name of the same kind.
    kind = next((one for one in roles.g.split(" or ") if column_named(own, one) == 0), None)
    for i in later:
        named = _named([labels[i]], roles, ())
        if "s" in named or np.array_equal(table.survey(i), table.survey(first["s"])):
            s = i
        elif part := next((role for role in ("imag", "sigma") if role in named), ""):
            if curves:
                curves[-1].setdefault(part, i)
        elif kind is None or column_named([labels[i]], kind) == 0:
            curves.append({"s": s, "g": i})
    return [curve for curve in curves if curve.keys() >= first.keys()]


def _curves_of(
    table: FoundTable, roles: Roles, given: dict[str, int], taken: Collection[int]
) -> list[dict[str, int]]:
    """Return the columns of the table's curves by their roles. The first may lack s or g."""
    labels = trusted_labels(table, roles)
    named = _named(labels, roles, [*taken, *given.values()]) | given
    taken = [*taken, *_errors_of_s(labels, roles)]
    found = _by_position(table, named, _spare(table, [*taken, *named.values()]))
    if "sigma" in found and not _are_deviations(table.survey(found["sigma"])):
        taken.append(found.pop("sigma"))  # it holds something else, such as error codes
    if not found.keys() >= {"s", "g"}:
        return [found]
    later = [i for i in _spare(table, [*taken, *found.values()]) if i > found["g"]]
    if later and roles.third not in ("", *found):
        if roles.third == "sigma":
            is_part = _is_sigma(table.survey(found["g"]), table.survey(later[0]))
        elif roles.always_complex:
            is_part = "g" not in named
        else:
            is_part = _is_imaginary(table, labels, found["g"], later)
        if is_part:
            return [found | {roles.third: later[0]}]
    return [found, *_side_by_side(table, labels, roles, found, later)]


def with_roles(
    reader: Reader, roles: Roles, block: int | str | None, taken: int | None = None
) -> tuple[Reader, FoundTable]:
    """Return a reader of the columns for these roles, and the table that has them.

    Columns that the user chose stay as they are. One that is `taken` gets no role.
    """
    reader.check_whole()
    if reader.contents.curves and reader.columns is FIRST_TWO:
        return _of_format(reader, roles), reader.tables[next(iter(reader.curves()))]
    tables = reader.tables
    if isinstance(block, int) and block < len(tables):
        tables = [tables[block]]
    if chosen := reader.columns is not FIRST_TWO:
        tables = [table for table in tables if table.has(reader.columns)]
    if not tables:
        return reader, reader.tables[0]  # reading it will say what is missing
    reserved = [] if taken is None else [taken]
    names = [_named(labels_of(table), roles, reserved) for table in tables]
    best = max(range(len(tables)), key=lambda i: len(names[i].keys() & {"s", "g", "imag"}) > 1)
    table = tables[best]
    curves = _curves_of(table, roles, table.indices(reader.other_columns), reserved)
    parts = dict(curves[0])
    columns = parts.pop("s", None), parts.pop("g", None)
    if chosen:
        s, g = table.indices({"s": reader.columns[0], "g": reader.columns[1]}).values()
        alike = g == columns[1] and s not in parts.values()  # the other parts belong to this g
        return reader.with_columns(**parts) if alike else reader, table
    if None in columns:
        raise table.fault(None, "has fewer than two columns that vary; choose them with columns=")
    if _may_be_prose(table) and len(names[best]) == 2 and columns != (0, 1):
        doubt = f"the words {' '.join(table.names)!r} were taken to name the columns"
        warn(f"{reader.path}: {doubt}; if they do not, give columns=", FileFormatWarning)
    if len(curves) == 1 or reader.other_columns:
        return reader.with_columns(columns=columns, **parts), table
    found = [
        StoredCurve(other.label(curve["g"]) + other.place, i, curve)
        for i, other in enumerate(reader.tables)
        if (other.names, other.count) == (table.names, table.count)
        for curve in curves
    ]
    return reader.with_columns(found_curves=found), table


def _of_format(reader: Reader, roles: Roles) -> Reader:
    """The format knows its columns. Only an imaginary part may be unwanted."""
    if roles.imag:
        return reader
    real = [
        curve._replace(columns={role: i for role, i in curve.columns.items() if role != "imag"})
        for curve in reader.contents.curves
    ]
    return reader.with_columns(found_curves=real)
