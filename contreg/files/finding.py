"""The tables of a whole file, or an error that says why it has none."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from ..errors import FileFormatError
from .columns import QUOTED
from .columns import FoundTable as FoundTable
from .headers import HEADER_LINES
from .pages import page_of_cells, page_of_text
from .tables import find_tables, parse
from .text import (
    COMMENT,
    GLANCE,
    NO_VALUE,
    SEPARATORS,
    Cells,
    fields_of,
    is_blank,
    is_gap,
    is_number,
)

# With fewer rows than this, numbers may be part of a header.
FEW_ROWS = 5
UNCALCULATED = "formulas with no stored value; recalculate them in a spreadsheet and save the file"
_NUMERIC_FIELD = re.compile(r'(^|[,;\t])[ "]*[+-]?[.,]?\d')


def tables_in(
    path: Any,
    sheets: Mapping[str, str | Cells],
    separator: str | None,
    skip: Collection[int],
    fast: bool = True,
) -> list[FoundTable]:
    """Return the tables of every sheet; there is at least one."""
    found: list[FoundTable] = []
    for sheet, content in sheets.items():
        if isinstance(content, str):
            page = page_of_text(content, separator, set(skip), fast)
        else:
            page = page_of_cells(content, set(skip), fast)
        above = 0
        for table in find_tables(page.lines, page.texts):
            new = FoundTable(path, sheet, page, table, above)
            if above and new.lacks_header and new.model.shape == found[-1].model.shape:
                new.headers += found[-1].headers[-HEADER_LINES:]
            found.append(new)
            above = table.rows[-1].number
    if not found:
        text = "\n".join(map(as_text, sheets.values()))
        separators = SEPARATORS if not text or page.guessed else [page.separator]
        raise FileFormatError(f"{path} {_why_no_table(text, separators)}")
    return found


def as_text(content: str | Cells) -> str:
    if isinstance(content, str):
        return content
    return "\n".join("\t".join(fields_of(row)) for row in content)


def _why_no_table(text: str, separators: Sequence[str]) -> str:
    lines = [line for line in text[:GLANCE].split("\n") if not is_blank(line)]
    if not lines:
        return "is empty, so it holds no table"
    if NO_VALUE in text:
        return f"holds no table of numbers, but {UNCALCULATED}"
    numeric = [line for line in lines if _NUMERIC_FIELD.search(line)]
    if len(numeric) < FEW_ROWS and not any(map(_NUMERIC_FIELD.match, numeric)):
        return "holds only a header, and no table of numbers below it"
    if all(map(COMMENT.match, numeric)):
        return "has numbers only in comments; remove the mark, such as #, that starts each row"
    for separator in separators:
        rows = [row for row in parse(numeric, separator) if sum(map(is_number, row.fields)) == 1]
        if 2 * len(rows) > len(numeric):
            words = [f for f in rows[-1].fields if not is_number(f) and not is_gap(f)]
            other = f", or is text such as {words[-1][:QUOTED]!r}" if words else ""
            lack = "has only one column of numbers, and s and g need two"
            return f"{lack}: the other is empty or missing{other}"
    return "holds no table with two or more columns of numbers; check separator="
