"""Running the command: its files, its messages and its exit status."""

from __future__ import annotations

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import contreg as cr

from .._files import write_all
from .._progress import progress
from ..files.reader import Reader
from . import reports, techniques
from .arguments import TECHNIQUES, parse
from .inversion import Curve, Inversion, reader_of
from .outputs import check_outputs, outputs_of

MISTAKES = (ValueError, TypeError, OSError)
# Exit statuses. The last is what a shell reports after Ctrl-C.
SOME_FAILED, MISTAKE, INTERRUPTED = 1, 2, 130
# The library's messages name its keywords; here they are flags.
_KEYWORDS = re.compile(
    r"(?<![\w/\\.'-])(columns|imag|sigma|block|separator|decimal|skip|noise|mu|rule|tol|missing|sheet"
    r"|weights|penalty|conjugate|robust|period|examples)=(True|\"\w+\"|[^,;. ]|)"
)
# The options of techniques are named without a value, as in "give unit=".
_NAMES = {"t", "window", "unit"}.union(*map(techniques.own_options, TECHNIQUES))
_OPTIONS = re.compile(rf"(?<!\S)({'|'.join(_NAMES)})=(?![^,;. ])")
_PHRASES = {
    "bounds=(None, 0)": "--nonpositive",
    "bounds=(0, None)": "--nonnegative",
    "free=[1]": "--baseline",
    "causal=False": "--two-sided",
    "causal=True": "--causal",
    "with window()": "with --window",
    'pool them with block="all"': "pool them with --block all, or solve each with --block each",
    ", or give Samples their covariance=": "",
}


def _in_flags(message: object, paths: Sequence[Path]) -> str:
    """Return a message on one line, with flags for keywords, and the names of files untouched."""
    names = sorted({str(path) for path in paths if "=" in str(path)}, key=len, reverse=True)
    parts = (
        re.split(f"({'|'.join(map(re.escape, names))})", str(message)) if names else [str(message)]
    )
    for i in range(0, len(parts), 2):
        for phrase, flag in _PHRASES.items():
            parts[i] = parts[i].replace(phrase, flag)
        parts[i] = re.sub(r"LogInterval\(.*?\)$", "--log", parts[i])
        parts[i] = _KEYWORDS.sub(
            lambda m: f"--{m[1]} {m[2].removeprefix('True')}".strip(), parts[i]
        )
        parts[i] = _OPTIONS.sub(lambda m: f"--{m[1].replace('_', '-')}", parts[i])
    return " ".join("".join(parts).splitlines())


def _reason(error: Exception) -> object:
    return (
        f"{error.filename}: {error.strerror}"
        if isinstance(error, OSError) and error.filename
        else error
    )


def _about(curve: Curve, message: str) -> str:
    """Return a message that begins by naming its file."""
    return message if message.startswith(str(curve.file)) else f"{curve}: {message}"


def _reader(args: argparse.Namespace, file: Path) -> Reader:
    return techniques.reader_of(args, file) if args.technique else reader_of(args, file)


def _curves(args: argparse.Namespace, file: Path) -> list[Curve]:
    if args.block == "each":
        with suppress(*MISTAKES):  # it is reported when the file's turn comes
            return [Curve(file, block) for block in _reader(args, file).blocks()]
    return [Curve(file)]


class Run:
    """One call of the command. `caught` fills with the library's warnings."""

    def __init__(self, caught: list[warnings.WarningMessage]) -> None:
        self.caught, self.paths = caught, list[Path]()

    def say(self, kind: str, message: object) -> str:
        text = _in_flags(message, self.paths)
        print(f"contreg: {kind}: {text}", file=sys.stderr)
        return text

    def warn(self, curve: Curve | None = None) -> list[str]:
        messages = dict.fromkeys(str(warning.message) for warning in self.caught)
        self.caught.clear()
        return [self.say("warning", _about(curve, text) if curve else text) for text in messages]

    def __call__(self, words: list[str]) -> int:
        self.paths = [
            Path(word.partition("=")[2] if word.startswith("--") else word) for word in words
        ]
        args = techniques.parse(words) if techniques.is_technique(words) else parse(words)
        if args.list:
            for file in args.files:
                print(f"{file}\n{_reader(args, file).listing()}")
            return 0
        curves = [curve for file in args.files for curve in _curves(args, file)]
        check_outputs(args, curves)
        work = partial(techniques.analyse, args) if args.technique else Inversion(args).outcome
        several, records, peaks = len(curves) > 1, list[reports.Record](), {}
        unit = "blocks" if args.block == "each" else "files"
        self.warn()
        with progress("inverting", unit, len(curves)) as advance:
            for curve in curves:
                record: reports.Record = {"file": str(curve.file)}
                record |= {} if curve.block is None else {"block": curve.block}
                try:
                    record |= self._report(args, curve, outcome := work(curve), several)
                    if args.table:
                        peaks[len(records)] = outcome.solution.peaks(), outcome.solution.x.domain
                except MISTAKES as error:
                    if not several:
                        raise
                    self.warn(curve)
                    record["error"] = self.say("error", _about(curve, str(_reason(error))))
                records.append(record)
                advance(1)
        failed = sum("error" in record for record in records)
        if args.table and failed < len(records):
            write_all({args.table: reports.as_table(records, peaks, args.table.suffix)})
        if args.json:
            print(reports.as_json(records))
        if failed:
            self.say("error", f"{failed} of {len(records)} {unit} failed")
        return SOME_FAILED if failed else 0

    def _report(
        self, args: argparse.Namespace, curve: Curve, outcome: reports.Outcome, several: bool
    ) -> reports.Record:
        """Write and print what is asked about one curve, and return its record."""
        solution, analysis = outcome.solution, outcome.analysis
        record = reports.record(solution, analysis) if args.table or args.json else {}
        record["notes"] = [_in_flags(note, self.paths) for note in (analysis or solution).notes]
        record["limits"] = reports.limits(solution, args.limits)
        if analysis:
            for flag, bounds in (("--nonpositive", "-inf 0"), ("--nonnegative", "0 inf")):
                record["notes"] = [n.replace(flag, f"--bounds {bounds}") for n in record["notes"]]
            analysis = replace(analysis, notes=tuple(record["notes"]))
            self.caught.clear()  # its notes hold the warnings
        if args.json:
            lines = []
        elif several and args.table:
            lines = [f"{curve}: read {outcome.read}"]
            lines += [f"  note: {note}" for note in record["notes"] if analysis]
        elif analysis:
            lines = [str(analysis), *map("  ".join, reports.limit_lines(record["limits"]))]
        else:
            lines = [reports.summary(solution, record["limits"]), f"{'read':<9} {outcome.read}"]
            lines += [f"note: {note}" for note in record["notes"]]
        lines = [str(curve), *lines, ""] if several and lines and not args.table else lines
        title = str(curve._replace(file=Path(curve.file.name)))
        write_all(
            {one.path: one.content(solution, analysis, title) for one in outputs_of(args, curve)}
        )
        for line in lines:
            print(line)
        return record | {"warnings": self.warn(curve if several else None)} | outcome.source


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Its status is 0; 1 if some of several files failed; 2 after a mistake."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        for category in (cr.ResolutionWarning, cr.RegularizationWarning, cr.FileFormatWarning):
            warnings.simplefilter("always", category)
        run = Run(caught)
        try:
            return run(list(sys.argv[1:] if argv is None else argv))
        except BrokenPipeError:  # a reader such as `head` has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except MISTAKES as error:
            run.caught[:] = [w for w in caught if w.category is cr.FileFormatWarning]
            run.warn()
            run.say("error", _reason(error))
            return MISTAKE
        except KeyboardInterrupt:
            return INTERRUPTED
