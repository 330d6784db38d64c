"""The decorator that gives an analysis its warnings as notes, and the command that repeats it."""

import inspect
import os
import shlex
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import wraps
from numbers import Real
from typing import Any, ParamSpec

import numpy as np

from .._threads import on_one_thread
from ..errors import FileFormatWarning, held_warnings, warn
from .analysis import Analysis
from .measurement import with_infinite_ends
from .sources import READING
from .wording import in_plain_words

Arguments = ParamSpec("Arguments")
# The options of all techniques that the command has a flag for.
FLAGS = {"t", "window", "unit", *READING}
FLAGS |= {"penalty", "bounds", "weights", "robust", "rule", "mu", "noise", "tol"}


def technique(function: Callable[Arguments, Analysis]) -> Callable[Arguments, Analysis]:
    @wraps(function)
    @on_one_thread
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Analysis:
        try:
            with held_warnings() as held:
                analysis = function(*arguments, **options)
        finally:
            # A warning about a file holds the user's own words.
            worded = {
                text if kind is FileFormatWarning else in_plain_words(text): kind
                for text, kind in held.items()
            }
            for message, category in worded.items():
                warn(message, category)
        notes = tuple(dict.fromkeys([*analysis.notes, *worded]))
        options.pop("source", None)
        return replace(analysis, notes=notes, command=_command(function, analysis._source, options))

    return call


def _command(function: Callable[..., Any], path: str, options: dict[str, Any]) -> str:
    flags = FLAGS | inspect.signature(function).parameters.keys()
    try:
        if path and options.keys() <= flags:
            words = [word for option in options.items() for word in _words(*option)]
            file = f"./{path}" if path.startswith("-") else path
            return shlex.join(["contreg", function.__name__, file, *words])
    except TypeError:
        pass
    given = "".join(f", {name}={value!r}" for name, value in options.items())
    return f"contreg.techniques.{function.__name__}({repr(path) if path else 'samples'}{given})"


def _words(name: str, value: Any) -> Iterator[str]:
    """Yield an option as a flag with its values, or raise a TypeError if it has no such form."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        yield f"--{flag}" if value else f"--no-{flag}"
        return
    if name in ("bounds", "window"):
        value = with_infinite_ends((None, None) if value is None else value)
    value = "none" if name == "weights" and value is None else value
    values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
    if not all(isinstance(one, str | Real | os.PathLike) for one in values):
        raise TypeError
    yield from [f"--{flag}", *map(str, values)] if values else []
