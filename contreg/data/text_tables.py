"""Rows of text as a table: lined up for a terminal, or as HTML for a notebook."""

from collections.abc import Sequence
from html import escape

Rows = Sequence[Sequence[str]]
# A message or a printed table lists so many entries, and counts the rest.
MOST_LISTED = 20
# Notebooks would otherwise typeset any text between two dollar signs.
_NO_MATH = "tex2jax_ignore mathjax_ignore"


def as_columns(rows: Rows) -> list[str]:
    """Return a line for each row, with the cells lined up."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def as_html(rows: Rows, title: str = "", remarks: Sequence[str] = (), header: bool = True) -> str:
    """Return a table with a title above it and remarks below. All text is escaped."""

    def element(tag: str, text: str) -> str:
        shown = escape(text).replace("+/-", "±").replace("$", "<span>$</span>")
        return f'<{tag} style="text-align: left">{shown}</{tag}>'

    lines = (
        "".join(element("th" if header and not i else "td", cell) for cell in row)
        for i, row in enumerate(rows)
    )
    parts = [element("strong", title)] if title else []
    parts += ["<table>", *(f"<tr>{line}</tr>" for line in lines), "</table>"]
    parts += [element("p", remark) for remark in remarks]
    return f'<div class="{_NO_MATH}">{"".join(parts)}</div>'


class Tabular:
    """Prints as a table with remarks below it, or as "none" if it is empty."""

    def _rows(self) -> Rows:
        """Return the header and the rows."""
        raise NotImplementedError

    def _remarks(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        return "\n".join(as_columns(self._rows()) + self._remarks()) if self else "none"

    def _repr_html_(self) -> str:
        return as_html(self._rows(), remarks=self._remarks()) if self else "none"
