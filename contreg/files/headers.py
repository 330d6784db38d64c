"""The names of a table's columns, and the column that a name or an index means."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .text import SEPARATORS, is_blank, is_number, split
from .units import is_unit

# Names are looked for in this many lines above a table; units may stand between.
HEADER_LINES = 6
# What a line of units may hold, beside the units that `units.py` can convert.
_UNIT = re.compile(
    r"|[-=_#%1]+|[(\[].*[)\]]|a\.?u\.?|arb\.?( u.*)?|counts?|cps|deg.*|sec|min|rad|ohms?|"
    r"(1/)?[pnuµμmckMG]?(s|Hz|V|A|Ω|Ohm|m|Å|F|S|K|°C?|Pa|T|eV)([/*·^ -].{0,8}|[²³⁻¹]+)?"
)
# Words between blanks are a sentence, and no names, if one of these is among them.
_PROSE = re.compile(r"[=:]|of|the|and|for|with|by|from|at|is|are|was|were|on|to", re.IGNORECASE)


class Header(NamedTuple):
    names: list[str]
    own: bool  # nothing but units stands between it and the table


def _names(text: str, separator: str, count: int) -> list[str] | None:
    """Split a line in any way that gives a name to every column."""
    text = re.sub(r"^ *(#|%|//|!)+ *", "", text)
    texts = [text, *re.findall(r'^\s*"([^"]*)"[\s,;]*$', text)]
    ways = [split(text, mark) for text in texts for mark in (separator, *SEPARATORS)]
    gaps = r"\s{2,}", r"\s+(?![(\[/])(?<!/ )"
    ways += [re.split(gap, text.strip()) for text in texts[::-1] for gap in gaps]

    def is_prose(names: list[str]) -> bool:
        return " ".join(names) in text and any(map(_PROSE.fullmatch, names))

    found = [names for names in ways if len(names) == count and not is_prose(names)]
    if separator != " " and len(ways[0]) > count:  # the last columns may be empty
        found.insert(0, ways[0])
    return found[0] if found and not all(map(is_number, found[0])) else None


def _is_unit(cell: str) -> bool:
    """A letter or two, such as t or T2, is more likely a name."""
    return bool(_UNIT.fullmatch(cell)) or (len(cell) > 2 and is_unit(cell))


def headers_above(lines: Sequence[str], separator: str, count: int) -> list[Header]:
    """Return the lines that may name the columns, nearest first."""
    found: list[Header] = []
    own, parted = True, False
    for text in lines[::-1]:
        if is_blank(text):
            parted = bool(found) and not own
            continue
        names = _names(text, separator, count)
        if parted or len(found) == HEADER_LINES:
            break
        if names:
            found.append(Header(names, own))
        cells = names or split(text, separator)
        # A line with the separator is a setting, and one without is a remark or a rule. A long line
        # of units may hold a few that are unknown.
        remark = names is None and (separator == " " or separator not in text)
        own &= remark or not cells or 3 * sum(map(_is_unit, cells)) > 2 * len(cells)
    return found


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())


def _without_unit(name: str, target: str) -> bool:
    name, target = _folded(name), _folded(target)
    return name.startswith(target) and bool(re.match(r" ?[(\[/,]| in ", name[len(target) :]))


_MATCHES: tuple[Callable[[str, str], bool], ...] = (
    str.__eq__,
    lambda name, target: _folded(name) == _folded(target),
    lambda name, target: _folded(name).replace(" ", "") == _folded(target).replace(" ", ""),
    _without_unit,
)


def matching(names: Sequence[str], target: str) -> list[int]:
    """Return the columns that fit a name in the strictest way that any does."""
    ways = ([i for i, name in enumerate(names) if fits(name, target)] for fits in _MATCHES)
    return next((found for found in ways if found), [])


def header_for(headers: Sequence[Header], targets: Sequence[str]) -> list[str] | None:
    """Return the line that holds all these names, if it can be trusted to be the table's own."""
    for names, own in headers:
        found = [bool(matching(names, target)) for target in targets]
        # Two names together are no accident, also further up, where one may be a setting's value.
        if all(found) and (own or len(set(targets)) > 1):
            return names
        if any(found) and not all(map(_is_unit, names)):
            break
    return None
