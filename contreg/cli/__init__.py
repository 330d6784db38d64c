"""The ``contreg`` command: invert tables of measurements."""

from .command import main

__all__ = ["main"]
