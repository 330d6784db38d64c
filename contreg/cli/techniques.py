"""``contreg TECHNIQUE FILE…``. Its flags and help come from a signature and a docstring."""

import argparse
import inspect
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import contreg as cr

from .._files import FIRST_TWO
from ..files.reader import Reader
from ..techniques.call import FLAGS
from ..techniques.sources import reader_with_roles
from .arguments import FILE, RANGE, TECHNIQUES, Parser, add_reading, add_regularization, add_results
from .inversion import Curve
from .reports import Outcome


def is_technique(words: list[str]) -> bool:
    """A file may be called t2 as well. The flags then show that the command is the general one."""
    if not words or words[0] not in TECHNIQUES:
        return False
    flags = {word.partition("=")[0] for word in words}
    listed = "--list" in flags and Path(words[0]).exists()
    return not (listed or flags & {"--kernel", "--kernel-table", "--version"})


def _own_options(name: str) -> dict[str, inspect.Parameter]:
    parameters = inspect.signature(getattr(cr.techniques, name)).parameters.items()
    return {option: one for option, one in parameters if one.kind is one.KEYWORD_ONLY}


def _kind(annotation: Any) -> dict[str, Any]:
    """Return the arguments of `add_argument` for an option of this type."""
    if get_origin(annotation) is Sequence:
        return {"nargs": "+", "type": float, "metavar": "VALUE"}
    first = (*get_args(annotation), annotation)[0]  # what is left of "float | None"
    if get_origin(first) is Literal:
        return {"choices": get_args(first)}
    if first is bool:
        return {"action": argparse.BooleanOptionalAction}
    return (
        FILE
        if first is str and os.PathLike[str] in get_args(annotation)
        else {"type": first, "metavar": "VALUE"}
    )


def parse(words: list[str]) -> argparse.Namespace:
    name, *words = words
    docstring = (inspect.getdoc(getattr(cr.techniques, name)) or "").replace("`", "")
    about, _, options = docstring.partition("\nParameters")
    helps = dict(re.findall(r"^(\w+)\n((?:    .*\n)+)", options, re.MULTILINE))
    example = f"example: contreg {name} FILE --report report.html"
    parser = Parser(f"contreg {name}", about, example)
    add = parser.group(name)
    for option, parameter in _own_options(name).items():
        text = helps.get(option, "").replace("%", "%%")
        add(f"--{option.replace('_', '-')}", text, **_kind(parameter.annotation))
    add("--t", "find the distribution between these two values", **RANGE)
    add("--bounds", "keep the distribution between these, which may be -inf and inf", **RANGE)
    add = add_reading(parser)
    add("--no-conjugate", "keep the imaginary part's sign", dest="conjugate", action="store_false")
    add("--unit", "take this as the unit of s in the file, such as ms")
    add_regularization(parser)
    add_results(parser)("--report", "write a report as one HTML file", **FILE)
    parser.set_defaults(technique=name, conjugate=None, robust=None)
    return parser.read(words)


def _options_of(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options that flags gave."""
    names = [*_own_options(args.technique), *sorted(FLAGS)]
    values = {name: getattr(args, name) for name in names}
    return {name: one for name, one in values.items() if one is not None and one is not FIRST_TWO}


def reader_of(args: argparse.Namespace, file: Path) -> Reader:
    """Return a reader of the columns that the technique would read."""
    roles = inspect.getmodule(getattr(cr.techniques, args.technique)).ROLES  # type: ignore[union-attr]
    return reader_with_roles(file, _options_of(args), roles)


def analyse(args: argparse.Namespace, curve: Curve) -> Outcome:
    options = _options_of(args) | ({"block": curve.block} if args.block == "each" else {})
    analysis = getattr(cr.techniques, args.technique)(curve.file, **options)
    read = analysis.choices.get("columns") or analysis.choices["rows"]
    return Outcome(analysis.solution, read.reason, {}, analysis)
