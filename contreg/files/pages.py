"""A text or a sheet as lines of fields.

Long runs of regular rows go to NumPy in bulk. The careful reader sees only their first and last.
"""

import io
from collections.abc import Collection, Iterator, Sequence
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .summaries import LABEL
from .tables import Line, find_separator, parse
from .text import COMMENT, Cell, Cells, fields_of, is_blank, is_number, split

# Text is tried in blocks of so many characters, and halved down to the second size if irregular.
BLOCK, SMALLEST_BLOCK = 2**20, 2**13
# The lines at each end of a run that stay in view. No check looks at more.
MARGIN = 60
# The number of lines that are read to find a separator, or what kind of numbers a column holds.
SURVEYED_LINES = 500
# Without its numbers, a block has few distinct lines, and these show all its labels.
_WITHOUT_NUMBERS = str.maketrans("", "", "0123456789.+-")


class Bulk(NamedTuple):
    """Rows as numbers, with NaN in columns of text, and the decimal mark that they use, if any."""

    values: Array
    decimal: str


class Page(NamedTuple):
    """The lines in view, the number that each has in the file, and the bulk that follows some."""

    texts: list[str]
    numbers: list[int]
    lines: list[Line]  # those that are neither empty nor comments
    bulks: dict[int, Bulk]  # by the position in `texts` of the line before, from 1
    separator: str
    guessed: bool = False  # the separator is


def page_of_text(text: str, separator: str | None, skip: Collection[int], fast: bool) -> Page:
    """Split text into lines, less those to `skip` and, if `fast`, the inside of regular runs."""
    mark = separator or find_separator(_some_lines(text))
    text += "" if text.endswith("\n") else "\n"
    in_bulk = fast and len(text) > SMALLEST_BLOCK
    kept, bulks = list[tuple[int, str]](), {}
    for first, block, bulk in _blocks(text, 1, BLOCK, mark, skip) if in_bulk else [(1, text, None)]:
        if bulk is None:
            lines = enumerate(block[:-1].split("\n"), first)
            kept += ((number, line) for number, line in lines if number not in skip)
            continue
        kept += enumerate(block.split("\n", MARGIN)[:-1], first)
        bulks[len(kept)] = bulk._replace(values=bulk.values[MARGIN:-MARGIN])
        kept += enumerate(block[:-1].rsplit("\n", MARGIN)[1:], first + len(bulk.values) - MARGIN)
    numbers, texts = [number for number, _ in kept], [line for _, line in kept]
    return Page(texts, numbers, parse(texts, mark), bulks, mark, guessed=separator is None)


def page_of_cells(rows: Cells, skip: Collection[int], fast: bool) -> Page:
    """Do the same for cells. Their text serves only for headers and messages."""
    page = Page([], [], [], {}, "\t")
    runs = groupby(enumerate(rows, 1), lambda row: None if row[0] in skip else _kinds(row[1]))
    for kinds, group in runs:
        if kinds is None:
            continue
        run = list(group if kinds else islice(group, MARGIN))  # more empty rows change nothing
        if fast and len(run) > 2 * MARGIN and kinds.count(float) > 1:
            inside = (row for _, row in run[MARGIN:-MARGIN])
            values = [[np.nan if isinstance(cell, str) else cell for cell in row] for row in inside]
            page.bulks[len(page.texts) + MARGIN] = Bulk(np.array(values), "")
            del run[MARGIN:-MARGIN]
        for number, row in run:
            fields = fields_of(row)
            page.texts.append(text := "\t".join(fields))
            page.numbers.append(number)
            if any(map(is_number, fields)) or not (is_blank(text) or COMMENT.match(text)):
                page.lines.append(Line(len(page.texts), text, fields, len(fields)))
    return page


def _kinds(row: Sequence[Cell]) -> list[object]:
    """Return what rows must share to be regular: where they have numbers, and labels of totals."""
    return [LABEL.fullmatch(cell) and cell if isinstance(cell, str) else float for cell in row]


def _some_lines(text: str) -> list[str]:
    """Return lines from all over a text."""
    if len(text) < BLOCK:
        lines = text.split("\n")
        return lines[:: max(1, len(lines) // SURVEYED_LINES)]
    starts = (text.find("\n", at) + 1 for at in range(0, len(text), len(text) // SURVEYED_LINES))
    return [text[start : text.find("\n", start)][:SMALLEST_BLOCK] for start in starts]


def _parsed(block: str, separator: str, count: int) -> Bulk | None:
    """Return the block's numbers, if every line is a row just like the first."""
    first = block[: block.find("\n")]
    fields = split(first, separator)
    numeric = [i for i, field in enumerate(fields) if is_number(field)]
    marks = [mark for mark in ".," if mark != separator and any(mark in fields[i] for i in numeric)]
    has_quotes_or_comments = COMMENT.match(first) or any(sign in block for sign in '"#%!')
    if len(numeric) < 2 or len(marks) > 1 or has_quotes_or_comments:
        return None
    decimal = marks[0] if marks else ""
    delimiter = None if separator == " " else separator
    whole = len(numeric) == len(first.split(delimiter))
    if not whole:  # some columns hold text
        if separator == " " or block.count(separator) != count * first.count(separator):
            return None
        patterns = set(block.translate(_WITHOUT_NUMBERS).split("\n"))
        if any(LABEL.fullmatch(text.strip()) for one in patterns for text in one.split(separator)):
            return None
    if decimal == ",":
        if whole and "." in block:
            return None
        block = block.replace(".", "?").replace(",", ".")
    try:
        lines, used = io.StringIO(block), None if whole else numeric
        values = np.loadtxt(lines, delimiter=delimiter, comments=None, usecols=used, ndmin=2)
    except ValueError:
        return None
    if len(values) != count or not np.isfinite(values).all():
        return None
    if not whole:
        values, known = np.full((count, len(fields)), np.nan), values
        values[:, numeric] = known
    return Bulk(values, decimal or ("." if "." in block else ""))


def _blocks(
    text: str, line: int, size: int, separator: str, skip: Collection[int]
) -> Iterator[tuple[int, str, Bulk | None]]:
    """Yield stretches of whole lines: the number of the first, their text, and any bulk."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + size) + 1 or len(text)
        block, bulk = text[start:end], None
        count = block.count("\n")
        if count > 2 * MARGIN and not any(line <= number < line + count for number in skip):
            bulk = _parsed(block, separator, count)
        if bulk is None and size > SMALLEST_BLOCK and count > 4 * MARGIN:
            yield from _blocks(block, line, size // 4, separator, skip)
        else:
            yield line, block, bulk
        start, line = end, line + count
