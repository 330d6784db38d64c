"""Long runs of regular rows, parsed by NumPy. The careful reader sees only their first and last."""

from __future__ import annotations

import io
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .summaries import LABEL
from .text import COMMENT, is_number, split

# Text is tried in blocks of so many characters, and halved down to the second size if irregular.
BLOCK, SMALLEST_BLOCK = 2**20, 2**13
# The lines at each end of a run that stay in view. No check looks at more.
MARGIN = 60
# The lines, taken from all over a file, from which its separator is found.
SURVEYED_LINES = 500
# Without its numbers, a block has few distinct lines, and these show all its labels.
_WITHOUT_NUMBERS = str.maketrans("", "", "0123456789.+-")


class Bulk(NamedTuple):
    """Rows as numbers, with NaN in columns of text, and the decimal mark that they use, if any."""

    values: Array
    decimal: str


class Lines(NamedTuple):
    """The lines in view, the number that each has in the file, and the bulk that follows some."""

    texts: list[str]
    numbers: list[int]
    bulks: dict[int, Bulk]  # by the position in `texts` of the line before, from 1


def some_lines(text: str) -> list[str]:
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
    if (
        len(numeric) < 2
        or len(marks) > 1
        or COMMENT.match(first)
        or any(c in block for c in '"#%!')
    ):
        return None
    decimal = marks[0] if marks else ""
    whole = len(numeric) == len(first.split(None if separator == " " else separator))
    if not whole and (separator == " " or block.count(separator) != count * first.count(separator)):
        return None
    if not whole and any(
        LABEL.fullmatch(label.strip())
        for line in set(block.translate(_WITHOUT_NUMBERS).split("\n"))
        for label in line.split(separator)
    ):
        return None
    if decimal == ",":
        if whole and "." in block:
            return None
        block = block.replace(".", "?").replace(",", ".")
    try:
        values = np.loadtxt(
            io.StringIO(block),
            delimiter=None if separator == " " else separator,
            comments=None,
            usecols=None if whole else numeric,
            ndmin=2,
        )
    except ValueError:
        return None
    if len(values) != count or not np.isfinite(values).all():
        return None
    if not whole:
        values, known = np.full((count, len(fields)), np.nan), values
        values[:, numeric] = known
    return Bulk(values, decimal or "." * ("." in block))


def _blocks(
    text: str, start: int, stop: int, line: int, size: int, separator: str, skip: Collection[int]
) -> Iterator[tuple[int, int, int, Bulk | None]]:
    """Yield stretches of whole lines: where each starts and stops, its count, and any numbers."""
    while start < stop:
        end = min(text.find("\n", start + size) + 1 or stop, stop)
        count, bulk = text.count("\n", start, end), None
        if count > 2 * MARGIN and not any(line <= number < line + count for number in skip):
            bulk = _parsed(text[start:end], separator, count)
        if bulk is None and size > SMALLEST_BLOCK and count > 4 * MARGIN:
            yield from _blocks(text, start, end, line, size // 4, separator, skip)
        else:
            yield start, end, count, bulk
        start, line = end, line + count


def condensed(text: str, separator: str, skip: Collection[int], fast: bool) -> Lines:
    """Split text into lines, less those to `skip` and, if `fast`, the inside of regular runs."""
    text += "" if text.endswith("\n") else "\n"
    lines, line = Lines([], [], {}), 1
    stretches = [(0, len(text), text.count("\n"), None)]
    for start, stop, count, bulk in (
        _blocks(text, 0, len(text), 1, BLOCK, separator, skip)
        if fast and len(text) > SMALLEST_BLOCK
        else stretches
    ):
        block = text[start : stop - 1]
        if bulk is None:
            kept = [(n, part) for n, part in enumerate(block.split("\n"), line) if n not in skip]
        else:
            lines.bulks[len(lines.texts) + MARGIN] = bulk._replace(
                values=bulk.values[MARGIN:-MARGIN]
            )
            kept = list(enumerate(block.split("\n", MARGIN)[:-1], line))
            kept += enumerate(block.rsplit("\n", MARGIN)[1:], line + count - MARGIN)
        lines.numbers.extend(n for n, _ in kept)
        lines.texts.extend(part for _, part in kept)
        line += count
    return lines
