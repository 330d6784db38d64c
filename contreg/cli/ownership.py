"""Telling contreg's own unchanged outputs from other files, by their contents alone."""

import json
from pathlib import Path

from .._checksums import has_checksum
from .._files import read_at_most
from ..results.storage.encoding import MAX_BYTES
from ..results.storage.saving import FORMAT, checksum
from ..techniques.report import is_report

_SOLUTION_START = b'{"format":"%s",' % FORMAT.encode()
_SOLUTION_KEYS = {"format", "version", "library", "checksum", "solution"}


def is_solution(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_SOLUTION_START)) == _SOLUTION_START


def is_unchanged(path: Path, kind: str) -> bool:
    """Say whether a file is a "curve", "table", "solution", "plot" or "report", as we wrote it."""
    if (content := read_at_most(path, MAX_BYTES)) is None:
        return False
    if kind == "solution":
        return is_solution(path) and _is_intact(content)
    return is_report(path) if kind == "report" else has_checksum(content, kind)


def _is_intact(solution: bytes) -> bool:
    """The saved format has had a checksum of its own in every release."""
    try:
        whole = json.loads(solution)
        return whole.keys() == _SOLUTION_KEYS and whole["checksum"] == checksum(whole["solution"])
    except (ValueError, RecursionError):
        return False
