"""The exceptions and warnings of the library."""

import os
import signal
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_PACKAGE = os.path.dirname(__file__) + os.sep
_held: ContextVar[dict[str, type[Warning]] | None] = ContextVar("held", default=None)


class ResolutionError(ValueError):
    """A function or kernel cannot be represented: it has a pole, is NaN, or is too large."""


class OptionError(ValueError):
    """An option has a wrong value, or does not go with another. `option` is its keyword."""

    def __init__(self, option: str, message: str) -> None:
        super().__init__(message)
        self.option = option

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return type(self), (self.option, self.args[0])


class UnreachableNoiseError(ValueError):
    """No solution has a residual as small as the stated noise."""


class FileFormatError(ValueError):
    """A file holds no table, or holds one that can be read in more than one way."""


class FileFormatWarning(UserWarning):
    """A file was read, but rows were left out, or another of its tables may have been meant."""


class ResolutionWarning(UserWarning):
    """A function, kernel or solution did not reach its tolerance."""


class RegularizationWarning(UserWarning):
    """A rule for μ, or for stopping an iteration, had no proper answer."""


class Finding(str):
    """A note that also holds its facts, so that a technique can say them in its field's words."""

    kind: str
    facts: dict[str, Any]

    @classmethod
    def of(cls, text: str, kind: str, **facts: Any) -> "Finding":
        finding = cls(text)
        finding.kind, finding.facts = kind, facts
        return finding


def cause_of(error: Exception) -> str:
    """Return an error's message. Python's own for an overflow would mean nothing to a user."""
    if isinstance(error, OverflowError):
        return "the numbers are too large or too small to compute with; check the values and sigma"
    return str(error)


def raise_if_interruption(error: BaseException) -> None:
    """Raise again an error that says nothing about the code in which it arose.

    That is a timeout, or whatever a signal's handler raised, as for a caller's alarm. Call this
    first wherever every exception is caught.
    """
    handlers = map(signal.getsignal, signal.valid_signals())
    functions = (getattr(handler, "func", handler) for handler in handlers)  # past any `partial`
    codes = {getattr(function, "__code__", None) for function in functions}
    in_handler = any(frame.f_code in codes for frame, _ in traceback.walk_tb(error.__traceback__))
    if in_handler or isinstance(error, TimeoutError):
        raise error


@contextmanager
def held_warnings() -> Iterator[dict[str, type[Warning]]]:
    """Collect our warnings, and issue none. Unlike `catch_warnings`, this suits threads."""
    held: dict[str, type[Warning]] = {}
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the caller's own line, however deep it arose."""
    if (held := _held.get()) is not None:
        held[message] = category
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
