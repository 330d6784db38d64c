"""Running the command: its files, its messages and its exit status."""

from __future__ import annotations

import argparse
import io
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import contreg as cr

from .._files import resolved, write_all
from .._progress import progress
from ..data.reader import Reader
from ..results.saving import encoded
from . import reports
from .arguments import PICTURES, parse
from .inversion import Inversion

MISTAKES = (ValueError, TypeError, OSError)
# Exit statuses. The last is what a shell reports after Ctrl-C.
SOME_FAILED, MISTAKE, INTERRUPTED = 1, 2, 130
# The library's messages name its keywords; here they are flags.
_KEYWORDS = re.compile(
    r"(?<![\w/\\.'-])(columns|imag|sigma|block|separator|decimal|skip|noise|mu|rule|tol|missing|sheet"
    r"|weights|penalty|conjugate|robust)=(True|\"\w+\"|[^,;. ]|)"
)
_PHRASES = {
    "bounds=(None, 0)": "--nonpositive",
    "bounds=(0, None)": "--nonnegative",
    "free=[1]": "--baseline",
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
        parts[i] = _KEYWORDS.sub(
            lambda m: f"--{m[1]} {m[2].removeprefix('True')}".strip(), parts[i]
        )
    return " ".join("".join(parts).splitlines())


def _reason(error: Exception) -> object:
    return (
        f"{error.filename}: {error.strerror}"
        if isinstance(error, OSError) and error.filename
        else error
    )


def _outputs(args: argparse.Namespace, file: Path) -> Iterator[tuple[str, Path]]:
    """Yield each flag that writes something about this file, and where to."""
    for flag, path in (("--out", args.out), ("--plot", args.plot), ("--save", args.save)):
        if path is not None:
            if flag == "--save" and path.is_dir():
                path = path / "{}.json"
            yield (
                flag,
                path.with_name(path.name.replace("{}", file.stem)) if "{}" in path.name else path,
            )


def _check_outputs(args: argparse.Namespace) -> None:
    def identity(path: Path) -> object:
        return (path.stat().st_dev, path.stat().st_ino) if path.exists() else os.path.realpath(path)

    taken = {identity(path): "the input" for path in filter(None, [*args.files, args.response])}
    wanted = [pair for file in args.files for pair in _outputs(args, file)]
    for flag, path in wanted + [("--table", args.table)] * bool(args.table):
        folder = resolved(path).parent
        if (role := taken.get(identity(path))) == flag:
            raise ValueError(
                f"{flag} {path} would be written for several files; put {{}} in its name, which "
                "stands for each file's own, and give those different names"
            )
        if role:
            raise ValueError(f"{flag} {path} would overwrite {role}; choose another name")
        if path.exists() and not path.is_file():
            raise ValueError(f"{flag} {path} is not a regular file; give a file's name")
        if not folder.is_dir():
            raise ValueError(
                f"{flag} {path}: the folder {path.parent} does not exist; create it first"
            )
        if not os.access(path if path.exists() else folder, os.W_OK):
            raise ValueError(f"{flag} {path} cannot be written; choose another place")
        taken[identity(path)] = flag
    if args.plot and args.plot.suffix[1:].lower() not in PICTURES:
        raise ValueError(f"--plot {args.plot} must end in one of {', '.join(PICTURES)}")


def _content(flag: str, path: Path, solution: cr.Solution, file: Path) -> bytes:
    if flag == "--plot":
        from ..plotting.solutions import rendered

        return rendered(solution, file.name, path.suffix[1:].lower())
    return reports.curve(solution) if flag == "--out" else encoded(solution)


class Run:
    """One call of the command. `caught` fills with the library's warnings."""

    def __init__(self, caught: list[warnings.WarningMessage]) -> None:
        self.caught, self.paths = caught, list[Path]()

    def say(self, kind: str, message: object) -> str:
        text = _in_flags(message, self.paths)
        print(f"contreg: {kind}: {text}", file=sys.stderr)
        return text

    def warn(self, prefix: str = "") -> list[str]:
        messages = dict.fromkeys(str(warning.message) for warning in self.caught)
        self.caught.clear()
        return [
            self.say("warning", ("" if text.startswith(prefix[:-2]) else prefix) + text)
            for text in messages
        ]

    def __call__(self, words: list[str]) -> int:
        self.paths = [
            Path(word.partition("=")[2] if word.startswith("--") else word) for word in words
        ]
        args = parse(words)
        if args.list:
            for file in args.files:
                reader = Reader(file, args.separator, args.decimal, args.skip, args.sheet)
                print(f"{file}\n{reader.listing()}")
            return 0
        _check_outputs(args)
        inversion, several, records = Inversion(args), len(args.files) > 1, []
        self.warn()
        with progress("inverting", "files", len(args.files)) as advance:
            for file in args.files:
                try:
                    records.append(self._invert(args, inversion, file))
                except MISTAKES as error:
                    if not several:
                        raise
                    self.warn(f"{file}: ")
                    reason = str(_reason(error))
                    text = self.say(
                        "error", reason if reason.startswith(str(file)) else f"{file}: {reason}"
                    )
                    records.append({"file": str(file), "error": text})
                advance(1)
        failed = sum("error" in record for record in records)
        if args.table and failed < len(records):
            write_all({args.table: reports.as_table(records)})
        if args.json:
            print(reports.as_json(records))
        if failed:
            self.say("error", f"{failed} of {len(records)} files failed")
        return SOME_FAILED if failed else 0

    def _invert(self, args: argparse.Namespace, inversion: Inversion, file: Path) -> reports.Record:
        several, solution = len(args.files) > 1, inversion.solve(file)
        record = reports.record(solution, str(file)) if args.table or args.json else {}
        record["notes"] = [_in_flags(note, self.paths) for note in solution.notes]
        quiet = args.json or (several and args.table)
        text = (
            ""
            if quiet
            else "\n".join([reports.summary(solution), *(f"note: {n}" for n in record["notes"])])
        )
        write_all(
            {path: _content(flag, path, solution, file) for flag, path in _outputs(args, file)}
        )
        if text:
            print(f"{file}\n{text}\n" if several else text)
        return record | {"warnings": self.warn(f"{file}: " if several else "")}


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
        except MISTAKES as error:
            run.caught[:] = [w for w in caught if w.category is cr.FileFormatWarning]
            run.warn()
            run.say("error", _reason(error))
            return MISTAKE
        except KeyboardInterrupt:
            return INTERRUPTED
