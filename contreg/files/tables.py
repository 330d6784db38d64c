"""Finding the tables among a file's titles, comments and footers.

A line that may be a damaged row counts as a row. Reading it then fails by name, where leaving it
out would lose data silently.
"""

import re
from dataclasses import dataclass, field
from itertools import accumulate, compress, groupby, pairwise

import numpy as np

from .text import COMMENT, SEPARATORS, is_blank, is_gap, is_number, likely_float, split

# What spreadsheets and instruments write in place of a number, and numbers with a slip in them.
_DAMAGED = re.compile(
    r"|[-?*.#]+|[+-]?(nan|inf|infinity)|n/?a|null|none|err(or)?|over(flow)?|#\S+|[<>~+-]?[.,]?\d\S*",
    re.IGNORECASE,
)
# Fewer rows than this look like a table, a sweep or the source of a statistic by chance.
SHORTEST_RUN = 3


@dataclass
class Line:
    number: int  # its position among the lines in view, from 1
    text: str
    fields: list[str]
    cells: int = 0  # how many fields there are, with any empty ones at the end

    def __post_init__(self) -> None:
        # Which fields are numbers, or stand for one as NaN does.
        self.shape = tuple(is_number(f) or is_gap(f, dashes=False) for f in self.fields)

    def at(self, index: int) -> str:
        """Return the field in a column, which is empty if the line ends before it."""
        return self.fields[index] if index < len(self.fields) else ""

    @property
    def is_row(self) -> bool:
        numbers = sum(self.shape)
        return numbers >= 2 and 2 * numbers >= sum(map(bool, self.fields))

    @property
    def lead(self) -> float | None:
        """The first number on the line."""
        return likely_float(self.fields[self.shape.index(True)]) if any(self.shape) else None


@dataclass
class Table:
    rows: list[Line]
    model: Line  # a row that is intact
    doubts: list[tuple[Line, str]] = field(default_factory=list)


def parse(lines: list[str], separator: str) -> list[Line]:
    """Return the lines, numbered from 1, leaving out empty ones and comments."""
    parsed = []
    for number, text in enumerate(lines, 1):
        if not is_blank(text) and not COMMENT.match(text):
            fields = split(text, separator)
            cells = len(fields) if separator == " " or '"' in text else text.count(separator) + 1
            parsed.append(Line(number, text, fields, cells))
    return parsed


def find_separator(lines: list[str]) -> str:
    """Return the separator under which the most lines are rows of numbers."""

    def score(separator: str) -> float:
        rows = [line for line in parse(lines, separator) if line.is_row]
        # A blank splits any line with tabs or padding too, but loses its empty fields.
        bonus = 1.0 if separator == " " else 1.1
        return bonus * sum((sum(row.shape) / sum(map(bool, row.fields))) ** 2 for row in rows)

    return max(SEPARATORS, key=score)


def _direction(rows: list[Line]) -> int:
    """Return 1 if the rows' first numbers ascend, −1 if they descend, and 0 otherwise."""
    leads = [row.lead for row in rows[:: max(1, len(rows) // 200)]]
    steps = np.diff([lead for lead in leads if lead is not None])
    return 0 if not steps.any() else 1 if (steps >= 0).all() else -1 if (steps <= 0).all() else 0


def _continues(line: Line, nearest: list[Line]) -> bool:
    """Say whether a line's first number is about where the rows nearest to it lead."""
    if not line.shape[0] or len(nearest) < 2:
        return False
    own, last, before = line.lead, nearest[0].lead, nearest[1].lead
    if own is None or last is None or before is None or last == before:
        return False
    return 0 <= (own - last) / (last - before) <= 3


def _is_annotated_row(line: Line, model: Line, nearest: list[Line]) -> bool:
    """Say whether the line is a row in sequence but for one word, as in "about 0.5, 12.5"."""
    parts = [part for text in line.fields for part in text.split()]
    numbers = [part for part in parts if is_number(part)]
    has_one_word = len(parts) - 1 == len(numbers) == len(model.fields)
    if not has_one_word or all(map(str.isdigit, numbers)):
        return False
    bare = Line(line.number, line.text, numbers)
    return _continues(bare, nearest) or _direction([bare, *nearest[:50]]) != 0


def _misfits(line: Line, model: Line) -> list[str]:
    """Return the fields of a line that are no numbers, where the model has one."""
    columns = zip(line.fields, line.shape, model.shape, strict=False)
    return [text for text, is_numeric, should_be in columns if should_be and not is_numeric]


def _may_be_row(line: Line, model: Line, nearest: list[Line]) -> bool:
    if not any(line.shape):
        return False
    if _is_annotated_row(line, model, nearest):
        return True
    alike = len(line.fields) == len(model.fields)
    fractional = line.shape[0] and not line.fields[0].lstrip("+-").isdigit()
    if all(_DAMAGED.fullmatch(f) or is_gap(f) for f in _misfits(line, model)):
        return alike or fractional or _continues(line, nearest)
    unordered = fractional and not _direction(nearest[:50])
    return alike and (unordered or _continues(line, nearest))


def find_tables(lines: list[Line], raw: list[str]) -> list[Table]:
    runs = [list(run) for _, run in groupby(lines, key=lambda line: line.shape)]
    longest = max((len(run) for run in runs if _has_numbers(run)), default=0)
    tables, taken = list[Table](), 0
    for run, start in zip(runs, accumulate(map(len, runs), initial=0), strict=False):
        if start < taken or not _has_numbers(run) or len(run) < min(SHORTEST_RUN, longest):
            continue
        model, stop = run[0], start + len(run)
        while start > taken and _joins(lines, start - 1, -1, model):
            start -= 1
        start = _below_a_header(lines, start, taken, model) or start
        while stop < len(lines) and _joins(lines, stop, 1, model):
            stop += 1
        table = Table(lines[start:stop], model)
        _note_stray_ends(table, lines[max(taken, start - 2) : start], lines[stop : stop + 2])
        tables += _split_at_restarts(table)
        taken = stop
    _note_interruptions(tables, raw)
    return tables


def _has_numbers(run: list[Line]) -> bool:
    """Say whether lines of one shape can found a table. Rows of gaps alone can only join one."""
    return run[0].is_row and any(is_number(field) for line in run for field in line.fields)


def _as_wide(line: Line, model: Line) -> bool:
    return len(line.fields) == len(model.fields) or line.cells == model.cells


def _only_gaps(line: Line, model: Line) -> bool:
    """Say whether a line would be a row if its gaps were filled."""
    return _as_wide(line, model) and all(map(is_gap, _misfits(line, model)))


def _below_a_header(lines: list[Line], start: int, taken: int, model: Line) -> int | None:
    """Return the first of any lines between a header and a table that hold words and numbers."""
    i = start
    while i > taken and any(lines[i - 1].shape) and _as_wide(lines[i - 1], model):
        i -= 1
    damaged = sum(not _only_gaps(line, model) for line in lines[i:start])
    if i in (start, taken) or damaged > SHORTEST_RUN:
        return None
    header, first = lines[i - 1], lines[i]
    # Between blanks, words of a title pass for fields, so a number must look like the table's.
    spaced = len(model.text.split()) == len(model.fields) and "\t" not in model.text
    whole = spaced and all(map(str.isdigit, compress(first.fields, first.shape)))
    if whole and not _only_gaps(first, model) and not any(map(str.isdigit, model.fields)):
        return None
    named = not any(header.shape) and len(header.fields) >= len(model.fields)
    return i if named and lines[start].number - header.number == start - i + 1 else None


def _joins(lines: list[Line], i: int, way: int, model: Line) -> bool:
    """Say whether line i, just before (way −1) or after (way 1) a table, belongs to it."""
    line = lines[i]
    nearest = lines[max(i - 50, 0) : i][::-1] if way > 0 else lines[i + 1 : i + 51]
    nearest = [row for row in nearest if row.shape == model.shape]
    adjacent = abs(line.number - lines[i - way].number) == 1
    if line.shape == model.shape:
        return True
    if all(map(is_gap, line.fields)):
        if sum(line.shape) > 1:  # NaN or errors throughout, even where the table has labels
            return adjacent or way > 0
        if way > 0 and len(line.fields) == len(model.fields):  # dashes, which may be a rule
            return i + 1 < len(lines) and lines[i + 1].shape == model.shape
    if way > 0 and adjacent and any(line.shape) and _only_gaps(line, model):
        return True
    beyond = lines[i + way] if 0 <= i + way < len(lines) else None
    if beyond and beyond.shape == model.shape and adjacent and any(line.shape):
        # Wedged between rows, a line is a row, unless it is the title of a new table.
        if len(line.fields) == len(model.fields) or all(line.shape):
            return True
    elif beyond and beyond.shape == line.shape and line.is_row and not adjacent:
        return False
    return _may_be_row(line, model, nearest) and (adjacent or _continues(line, nearest))


def _note_stray_ends(table: Table, before: list[Line], after: list[Line]) -> None:
    rows = table.rows
    for ordered, outside in ((rows, before[::-1]), (rows[::-1], after)):
        end, rest = ordered[0], ordered[1:40]
        whole = [all(f.isdigit() for f in row.fields) for row in (end, *rest)]
        if whole[0] and not any(whole[1:]) and _direction(rest) and not _direction([end, *rest]):
            table.doubts.append((end, "may be a count and not a row; leave it out with skip="))
        beyond = outside[1] if len(outside) == 2 and outside[1].shape == table.model.shape else None
        if beyond and _continues(beyond, ordered) and any(f.strip("0") for f in beyond.fields):
            table.doubts.append((outside[0], _INTERRUPTS))


_INTERRUPTS = "interrupts the table; leave it out with skip=, or choose a part with block="


def _split_at_restarts(table: Table) -> list[Table]:
    """Split where s starts over after empty lines or comments."""
    rows = table.rows
    gaps = [i for i in range(1, len(rows)) if rows[i].number > rows[i - 1].number + 1]
    tables, start = [], 0
    for i, following in pairwise([*gaps, len(rows)]):
        if i - start < SHORTEST_RUN or following - i < SHORTEST_RUN:
            continue
        both_in_order = _direction(rows[max(start, i - 50) : i]) and _direction(rows[i:following])
        if both_in_order and not _direction(rows[i - 2 : i + 1]):
            tables.append(Table(rows[start:i], table.model))
            start = i
    tables.append(Table(rows[start:], table.model))
    tables[0].doubts += table.doubts
    return tables


def _note_interruptions(tables: list[Table], raw: list[str]) -> None:
    """Note where mere text, with no empty line, parts rows that seem to belong together."""
    for first, second in pairwise(tables):
        last = first.rows[-1].number
        between = raw[last : second.rows[0].number - 1]
        titled = any(not text.strip() or COMMENT.match(text) for text in between)
        restarts = _direction(first.rows) and not _direction(first.rows[-2:] + second.rows[:1])
        if first.model.shape == second.model.shape:
            if (not titled and not restarts) or _continues(second.rows[0], first.rows[::-1]):
                at = next((i for i, text in enumerate(between, last) if text.strip()), last)
                first.doubts.append((Line(at + 1, raw[at], []), _INTERRUPTS))
        elif not between:
            first.doubts.append((second.rows[0], "changes the columns; choose a part with block="))
