"""The files that the command writes: their names, their contents, and what they may replace."""

import argparse
import os
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path
from typing import NamedTuple

import contreg as cr

from .._checksums import with_checksum
from .._files import check_place, resolved, write_all
from ..errors import warn
from ..files.writing import TABLE_SUFFIXES, names_a_format
from ..results.storage.saving import as_json, as_table
from ..techniques import Analysis
from ..techniques.report import html_report
from .arguments import PICTURES
from .inversion import Curve
from .ownership import is_unchanged

_KINDS = {
    "--out": "curve",
    "--table": "table",
    "--save": "solution",
    "--plot": "plot",
    "--report": "report",
}


class Output(NamedTuple):
    flag: str
    path: Path

    def __str__(self) -> str:
        return f"{self.flag} {self.path}"

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    @property
    def kind(self) -> str:
        """What is written. Like `Solution.save`, --save writes the curve under a table's suffix."""
        is_table = self.flag == "--save" and self.suffix in TABLE_SUFFIXES
        return "curve" if is_table else _KINDS[self.flag]

    def content(self, solution: cr.Solution, analysis: Analysis | None, title: str) -> bytes:
        if self.kind == "plot":
            from ..plotting import analyses, solutions

            if analysis:
                return analyses.rendered(analysis, title, self.suffix[1:])
            return solutions.rendered(solution, title, self.suffix[1:])
        if analysis and self.kind == "report":
            return html_report(analysis)
        return as_table(solution, self.suffix) if self.kind == "curve" else as_json(solution)

    def would_destroy(self) -> bool:
        """Say whether its place holds anything but our own unchanged output."""
        if not (self.path.is_file() and self.path.stat().st_size):
            return False
        return not any(is_unchanged(self.path, kind) for kind in {self.kind, _KINDS[self.flag]})


def outputs_of(args: argparse.Namespace, curve: Curve) -> Iterator[Output]:
    """Yield what is written about one curve."""
    for flag in ("--out", "--plot", "--save", "--report"):
        if (path := getattr(args, flag[2:])) is not None:
            if flag == "--save" and path.is_dir():
                path = path / "{}.json"
            if "{}" in path.name:
                path = path.with_name(path.name.replace("{}", curve.stem))
            yield Output(flag, path)


def check_outputs(args: argparse.Namespace, curves: Iterable[Curve]) -> None:
    """Refuse, before anything is solved, outputs that would fail or would destroy something."""

    def identity(path: Path) -> object:
        return (path.stat().st_dev, path.stat().st_ino) if path.exists() else os.path.realpath(path)

    given = vars(args)  # a technique has only some of these flags
    inputs = [*args.files, given.get("response"), given.get("kernel_table")]
    inputs += [*given.get("blank", ()), *given.get("examples", ())]
    taken = {identity(path): "the input" for path in filter(None, inputs)}
    outputs = [output for curve in curves for output in outputs_of(args, curve)]
    outputs += [Output("--table", args.table)] if args.table else []
    for output in outputs:
        if (role := taken.get(identity(output.path))) == output.flag:
            raise ValueError(
                f"{output} would be written for several files or blocks; put {{}} in its name, "
                "which stands for each file's own, and give those different names"
            )
        if role:
            raise ValueError(f"{output} would overwrite {role}; choose another name")
        taken[identity(output.path)] = output.flag
    for output in outputs:
        check_place(path := output.path, output)
        # A draft is written beside the file, so its folder must allow that too.
        places = [resolved(path).parent, path] if path.exists() else [resolved(path).parent]
        if not all(os.access(place, os.W_OK) for place in places):
            raise ValueError(f"{output} cannot be written; choose another place")
        _check_suffix(output)
        if not args.force and output.would_destroy():
            raise ValueError(
                f"{output} would replace a file that may hold your work, since it lacks the "
                f"checksum of an unchanged {output.kind} from contreg; choose another name, or add "
                "--force to replace it"
            )


def _check_suffix(output: Output) -> None:
    suffix = output.suffix
    if output.kind == "plot":
        if suffix[1:] not in PICTURES:
            raise ValueError(f"{output} must end in one of {', '.join(PICTURES)}")
        return
    formats = {"solution": ("JSON", (".json",)), "report": ("HTML", (".html", ".htm"))}
    written, known = formats.get(output.kind, ("CSV", TABLE_SUFFIXES))
    if names_a_format(suffix) and suffix not in known:
        warn(
            f"{output.flag} cannot write {suffix} files, and writes {written} under that name; "
            f"end the name in {' or '.join(known)}",
            cr.FileFormatWarning,
        )


def write_outputs(contents: dict[Output, bytes], force: bool) -> None:
    """Write each with its checksum, and beside any file that was changed during the work."""
    files = {}
    for output, content in contents.items():
        path = output.path
        if not force and output.would_destroy():
            others = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
            path = next(other for other in others if not os.path.lexists(other))
            warn(
                f"{output.path} was changed while contreg ran, and is kept; the new {output.kind} "
                f"is in {path}",
                cr.FileFormatWarning,
            )
        has_its_own = output.kind in ("solution", "report")
        files[path] = content if has_its_own else with_checksum(content, output.kind)
    write_all(files)
