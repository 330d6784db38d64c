"""Files that hold one column of counts, with a row for each channel."""

import re

from ..errors import OptionError
from .finding import FEW_ROWS
from .reader import Reader
from .text import could_be_grouped, is_blank, is_number


def with_numbered_rows(reader: Reader) -> Reader | None:
    """Return a reader of such a file with the channel before each count, and None for any other.

    All else is left to the reader of tables, which names a damaged line.
    """
    if len(reader.contents.sheets) > 1 or reader.contents.curves:
        return None
    lines = reader.text.split("\n")
    fields = [line.strip(' \t,;|"') for line in lines]
    # Between two whole numbers, a comma parts columns unless it is known to mark decimals.
    is_count = [is_number(f) and ("," not in f or reader.decimal == ",") for f in fields]
    rows = sum(bool(re.match(r"[-+.]?\d", field)) for field in fields)
    if sum(is_count) <= max(rows / 2, FEW_ROWS):
        return None
    # A header may hold lone numbers too, each after its name.
    filled = [i for i, line in enumerate(lines) if not is_blank(line)]
    runs = (filled[k : k + FEW_ROWS] for k in range(len(filled)))
    first = next((run[0] for run in runs if all(is_count[i] for i in run)), 0)
    last = max(i for i in filled if is_count[i])
    numbered = [""] * len(lines)
    for channel, i in enumerate(i for i in filled if first <= i <= last):
        numbered[i] = f"{channel}\t{fields[i]}"
    if reader.decimal is None:
        _refuse_doubtful_point(reader, [fields[i] for i in filled if i >= first and is_count[i]])
    contents = reader.contents._replace(sheets={"": "\n".join(numbered)})
    return reader.with_contents(contents, separator="\t", columns=(0, 1))


def _refuse_doubtful_point(reader: Reader, counts: list[str]) -> None:
    """Among counts such as 987, the point in 1.024 may well group thousands."""
    pointed = [count for count in counts if "." in count]
    if pointed and len(pointed) < len(counts) and all(could_be_grouped(c, ".") for c in pointed):
        raise OptionError(
            "decimal",
            f"{reader.path} has counts such as {pointed[0]}, whose point may mark decimals or "
            'thousands; say which mark is the decimal one, with decimal="." or decimal=","',
        )
