"""Running the command: its files, its messages and its exit status."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import contreg as cr

from .._progress import progress
from ..errors import cause_of
from ..results.storage.size import to_be_saved
from . import reports, techniques
from .arguments import parse
from .inversion import Curve, Inversion, reader_of
from .messages import Wording
from .outputs import Output, check_outputs, outputs_of, write_outputs

MISTAKES = (ValueError, TypeError, OSError, ArithmeticError)
# Exit statuses. The last is what a shell reports after Ctrl-C.
SOME_FAILED, MISTAKE, INTERRUPTED = 1, 2, 130


class Run:
    """One call of the command. `caught` fills with the library's warnings."""

    def __init__(self, caught: list[warnings.WarningMessage]) -> None:
        self.caught, self.wording = caught, Wording()

    def say(self, kind: str, message: str, curve: Curve | None = None, blame: str = "") -> str:
        """Print a message, which begins by naming the file of any curve, and return it."""
        if curve and not message.startswith(str(curve.file)):
            message = f"{curve}: {message}"
        text = blame + self.wording(message)
        print(f"contreg: {kind}: {text}", file=sys.stderr)
        return text

    def warn(self, curve: Curve | None = None) -> list[str]:
        messages = dict.fromkeys(str(warning.message) for warning in self.caught)
        self.caught.clear()
        return [self.say("warning", text, curve) for text in messages]

    def fail(self, error: Exception, curve: Curve | None = None) -> str:
        self.warn(curve)
        if isinstance(error, OSError) and error.filename:
            return self.say("error", f"{error.filename}: {error.strerror}", curve)
        return self.say("error", cause_of(error), curve, self.wording.blame(error))

    def __call__(self, words: list[str]) -> int:
        args = techniques.parse(words) if techniques.is_technique(words) else parse(words)
        typed = (word.partition("=")[2] if word.startswith("--") else word for word in words)
        self.wording = Wording(args.flags, (str(Path(word)) for word in typed))
        reader = partial(techniques.reader_of if args.technique else reader_of, args)
        if args.list:
            for file in args.files:
                print(f"{file}\n{reader(file).listing()}")
            return 0
        curves = []
        for file in args.files:
            blocks: Sequence[int | None] = [None]
            with suppress(*MISTAKES):  # it is reported when the file's turn comes
                blocks = reader(file).blocks() if args.block == "each" else blocks
            curves += [Curve(file, block) for block in blocks]
        check_outputs(args, curves)
        return self._solve_all(args, curves)

    def _solve_all(self, args: argparse.Namespace, curves: list[Curve]) -> int:
        work = partial(techniques.analyse, args) if args.technique else Inversion(args).outcome
        several, records, peaks = len(curves) > 1, list[reports.Record](), {}
        unit = "blocks" if args.block == "each" else "files"
        self.warn()
        try:
            with progress("inverting", unit, len(curves)) as advance:
                for number, curve in enumerate(curves):
                    record: reports.Record = {"file": str(curve.file)}
                    record |= {} if curve.block is None else {"block": curve.block}
                    try:
                        outcome = _solved(work, curve, args)
                        # These come first, so that a curve has its row as soon as it is printed.
                        found = outcome.peaks() if args.table else None
                        record |= self._report(args, curve, outcome, several)
                        peaks[number] = found, outcome.solution.x.domain
                    except MISTAKES as error:
                        if not several:
                            raise
                        record["error"] = self.fail(error, curve)
                    records.append(record)
                    advance(1)
        finally:  # Ctrl-C, or whatever else ends a batch, loses none of the finished curves
            if records:
                self._write_records(args, records, peaks)
            if 0 < len(records) < len(curves):
                self.say("error", f"stopped after {len(records)} of {len(curves)} {unit}")
        if failed := sum("error" in record for record in records):
            self.say("error", f"{failed} of {len(records)} {unit} failed")
        return SOME_FAILED if failed else 0

    def _write_records(
        self, args: argparse.Namespace, records: list[reports.Record], peaks: dict[int, Any]
    ) -> None:
        self.caught.clear()  # any that are left concern a curve that was not finished
        if args.table and any("error" not in record for record in records):
            table = reports.as_table(records, peaks, args.table.suffix)
            write_outputs({Output("--table", args.table): table}, args.force)
            self.warn()
        if args.json:
            print(reports.as_json(records))

    def _report(
        self, args: argparse.Namespace, curve: Curve, outcome: reports.Outcome, several: bool
    ) -> reports.Record:
        """Write and print what is asked about one curve, and return its record."""
        solution, analysis = outcome.solution, outcome.analysis
        record = reports.record(solution, analysis) if args.table or args.json else {}
        record["notes"] = notes = list(map(self.wording, (analysis or solution).notes))
        record["limits"] = limits = reports.limits(solution, args.limits)
        if analysis:
            analysis = replace(analysis, notes=tuple(notes))
            self.caught.clear()  # its notes hold the warnings
        if args.json:
            lines = []
        elif several and args.table:
            lines = [f"{curve}: read {outcome.read}"]
            lines += [f"  note: {note}" for note in notes if analysis]
        elif analysis:
            lines = [str(analysis), *map("  ".join, reports.limit_lines(limits))]
        else:
            lines = [reports.summary(solution, limits), f"{'read':<9} {outcome.read}"]
            lines += [f"note: {note}" for note in notes]
        if several and lines and not args.table:
            lines = [str(curve), *lines, ""]
        title, outputs = str(Curve(Path(curve.file.name), curve.block)), outputs_of(args, curve)
        contents = {output: output.content(solution, analysis, title) for output in outputs}
        write_outputs(contents, args.force)
        for line in lines:
            print(line)
        return record | {"warnings": self.warn(curve if several else None)} | outcome.source


def _solved(
    work: Callable[[Curve], reports.Outcome], curve: Curve, args: argparse.Namespace
) -> reports.Outcome:
    saved = any(output.kind == "solution" for output in outputs_of(args, curve))
    with to_be_saved() if saved else nullcontext():
        return work(curve)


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
            run.fail(error)
            return MISTAKE
        except KeyboardInterrupt:
            return INTERRUPTED
