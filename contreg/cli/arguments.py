"""The command's flags."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from importlib import resources
from itertools import takewhile
from pathlib import Path
from typing import Any, NoReturn

import contreg as cr

from .._arrays import suggestion
from .._files import write_all
from ..files.reader import FIRST_TWO
from .constraints import EXAMPLES

KERNELS = ", ".join(cr.kernels.__all__)
TECHNIQUES = [name for name in cr.techniques.__all__ if name.islower()]
EXAMPLE = "decay.txt"
PICTURES = ("png", "pdf", "svg")
# The values of these flags may start with a minus sign, as formulas and names of columns do.
DASHED = {
    "--kernel": 1,
    "--free": 1,
    "--term": 2,
    "--imag": 1,
    "--sigma": 1,
    "--columns": 2,
    "--response-columns": 2,
}


class Parser(argparse.ArgumentParser):
    """Takes files, and raises a ValueError for a mistake."""

    def __init__(self, prog: str, description: str, epilog: str) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(prog, None, description, epilog, [], formatter, allow_abbrev=False)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")  # as it is, it refuses -1e-3
        self.add_argument(
            "files",
            nargs="+",
            type=Path,
            metavar="file",
            help="a file of measured data; give as many as you like",
        )

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")

    def read(self, words: list[str]) -> argparse.Namespace:
        words = list(words)
        for i, word in enumerate(words):  # argparse takes any word with a blank in it for a value
            for j in range(i + 1, min(i + 1 + DASHED.get(word, 0), len(words))):
                if re.match(r"-(?!-)", words[j]):
                    words[j] = f" {words[j]}"
        flags = self._option_string_actions
        for word in takewhile("--".__ne__, words):
            if re.fullmatch(r"--\w\S*", flag := word.partition("=")[0]) and flag not in flags:
                longer = [known for known in flags if known.startswith(flag)]
                self.error(f"unknown flag {flag}{suggestion([*longer, flag][0], flags)}")
        args = self.parse_args(words)
        if isinstance(args.block, str) and args.block not in ("all", "each"):
            self.error(f"--block takes a number from 0, all or each, not {args.block!r}")
        return args


class _WriteExample(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> None:  # type: ignore[override]
        path, content = Path(EXAMPLE), resources.files(__package__).joinpath(EXAMPLE).read_bytes()
        if path.exists() and path.read_bytes() != content:
            raise ValueError(f"--example would replace your {EXAMPLE}; run it in another folder")
        write_all({path: content})
        parser.exit()


def _index_or_name(text: str) -> int | str:
    return int(text) if re.fullmatch(r" ?-?\d+", text) else text.strip()


COLUMN: dict[str, Any] = {"type": _index_or_name, "metavar": "COLUMN"}
Add = Callable[..., Any]


def add_reading(parser: argparse.ArgumentParser) -> Add:
    """Add a group of flags. Like the next two, it returns the function that adds more to it."""
    add = parser.add_argument_group("reading").add_argument
    add(
        "--columns",
        nargs=2,
        default=FIRST_TWO,
        help="read s and g from these two columns, each given by its number from 0 or by its name",
        **COLUMN,
    )
    add("--list", action="store_true", help="show the tables and columns of the files, and stop")
    add(
        "--sheet",
        type=_index_or_name,
        help="read this sheet of a workbook, given by its name or by its number from 0",
    )
    add(
        "--missing",
        choices=("error", "skip"),
        default="error",
        help="stop with an error at a row that has a gap (the default), or skip such rows",
    )
    add(
        "--conjugate",
        action="store_true",
        help="turn the sign of the imaginary part, for a file that holds -Z''",
    )
    add("--sigma", help="read the standard deviation of each value from this column", **COLUMN)
    add("--imag", help="read the imaginary part of each value from this column", **COLUMN)
    add(
        "--window",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help="use only the rows whose s lies between these two",
    )
    add(
        "--block",
        type=_index_or_name,
        help="read the table or sweep of this number, from 0; 'all' pools them, and 'each' "
        "solves them one by one",
    )
    add("--separator", help="split the columns at this character, if the file is ambiguous")
    add("--decimal", help="take this character as the decimal mark, if the file is ambiguous")
    add(
        "--skip",
        nargs="+",
        type=int,
        default=(),
        metavar="LINE",
        help="ignore the lines with these numbers, which count from 1",
    )
    return add


def add_regularization(parser: argparse.ArgumentParser) -> Add:
    add = parser.add_argument_group("regularization").add_argument
    add(
        "--penalty",
        type=_order_or_word,
        metavar="ORDER",
        help="keep the derivative of this order small; 'auto' lets the data choose the shape of x, "
        "and 'tv' (total variation) keeps sharp edges",
    )
    add(
        "--rule",
        help="choose the regularization parameter by this rule: auto (the default), "
        "discrepancy, gcv, lcurve, reml, quasi-optimality or cose",
    )
    add("--mu", type=float, help="use this regularization parameter, and no rule")
    add(
        "--noise",
        type=float,
        help="take this as the norm of the noise, and fit to it by the discrepancy principle",
    )
    add("--tol", type=float, help="compute x to this relative accuracy")
    add(
        "--weights",
        help="weight the rows for this kind of noise: relative, poisson, rician or correlated",
    )
    add("--robust", action="store_true", help="leave out the rows that are far out of line")
    return add


def add_results(parser: argparse.ArgumentParser) -> Add:
    add = parser.add_argument_group(
        "results",
        "With several files, {} in a name stands for each file's. Tables are written as .csv, "
        ".tsv or .xlsx, according to the name.",
    ).add_argument
    add("--out", type=Path, help="write t, x and its 95%% band as a table")
    add("--plot", type=Path, help=f"draw x, the fit and the residuals ({', '.join(PICTURES)})")
    add("--save", type=Path, help="save the solution in this file or folder, for contreg.load")
    add(
        "--table",
        type=Path,
        help="write a table with a row for each file: its total, mean, peaks and parameters",
    )
    add(
        "--limits",
        nargs=2,
        type=float,
        action="append",
        default=[],
        metavar=("LOW", "HIGH"),
        help="give 95%% limits of the area between these t, which assume no smoothness",
    )
    add("--json", action="store_true", help="print the figures as JSON, in place of the summary")
    add("--force", action="store_true", help="replace files that are not contreg's own output")
    return add


def _parser() -> Parser:
    parser = Parser(
        "contreg",
        "Solve g(s) = ∫ k(s, t) x(t) dt for x, from a table of measured g.\n\n"
        "Or name a technique first, and it chooses the model; each has its own --help:\n"
        f"  {', '.join(TECHNIQUES)}",
        "examples:\n  contreg deer trace.DTA --report trace.html\n"
        "  contreg decay.txt --kernel relaxation --t 0.1 1e4 --log --nonnegative",
    )
    parser.add_argument("--version", action="version", version=f"contreg {cr.__version__}")
    parser.add_argument(
        "--example",
        action=_WriteExample,
        nargs=0,
        help=f"write {EXAMPLE}, a simulated decay, and stop",
    )
    add = add_reading(parser)
    add(
        "--s-unit",
        type=float,
        metavar="SIZE",
        help="multiply s by this number, for example by the width of a channel",
    )
    add(
        "--bins-until",
        type=float,
        metavar="END",
        help="treat the data as a histogram, in which s holds the lower edges of the bins and "
        "the last bin ends here",
    )
    add = parser.add_argument_group("the model").add_argument
    add(
        "--kernel",
        help=f"use this kernel: a formula in s and t, or one of {KERNELS}",
    )
    add(
        "--kernel-table",
        type=Path,
        metavar="FILE",
        help="read the kernel from a table of t and a column for each s, in place of --kernel",
    )
    add("--width", type=float, help="give the kernel gaussian_blur this standard deviation")
    add(
        "--t",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help="find x(t) for t between these two",
    )
    add("--log", action="store_true", help="use a logarithmic axis for t, and integrate over ln t")
    sign = parser.add_mutually_exclusive_group().add_argument
    sign("--nonnegative", action="store_true", help="keep x at or above zero")
    sign("--nonpositive", action="store_true", help="keep x at or below zero")
    add(
        "--unknown",
        nargs=3,
        action="append",
        default=[],
        metavar=("NAME", "LOW", "HIGH"),
        help="fit this name, which appears in a formula, within this range",
    )
    add(
        "--response",
        type=Path,
        metavar="FILE",
        help="convolve the kernel with the instrument response in this file, and fit its shift",
    )
    add(
        "--response-columns",
        nargs=2,
        help="read the response from these two columns; the default is those of --columns",
        **COLUMN,
    )
    add("--period", type=float, help="take the response to repeat with this time between pulses")
    side = parser.add_mutually_exclusive_group().add_argument
    side(
        "--two-sided",
        dest="causal",
        action="store_const",
        const=False,
        help="let the response smear the signal to both sides",
    )
    side(
        "--causal",
        action="store_const",
        const=True,
        help="let the signal start at s = 0, as a decay does",
    )
    add("--baseline", action="store_true", help="fit a constant baseline beside x")
    add(
        "--free",
        action="append",
        default=[],
        metavar="FORMULA",
        help="fit a multiple of this function of s beside x",
    )
    add(
        "--term",
        nargs=4,
        action="append",
        default=[],
        metavar=("NAME", "FORMULA", "LOW", "HIGH"),
        help="fit this function of s under a name, between these bounds, which may be -inf and inf",
    )
    add(
        "--blank",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="fit a multiple of this measured curve, which is read as the data are",
    )
    add(
        "--constraint",
        action="append",
        default=[],
        metavar="TEXT",
        help=f"make x obey this, such as {EXAMPLES}",
    )
    add(
        "--examples",
        type=Path,
        nargs="+",
        default=[],
        metavar="FILE",
        help="take these earlier solutions as the prior: saved ones, or tables of t and x",
    )
    add_regularization(parser)(
        "--boundary", help="hold x to this condition at both ends: dirichlet, neumann or periodic"
    )
    parser.set_defaults(penalty=2, technique=None, report=None)
    add_results(parser)
    return parser


def _order_or_word(text: str) -> int | str:
    if text not in ("auto", "tv") and not re.fullmatch(r"[+-]?\d+", text.strip()):
        raise argparse.ArgumentTypeError(f"{text!r} is neither an order nor auto or tv")
    return text if text.isalpha() else int(text)


def parse(words: list[str]) -> argparse.Namespace:
    parser = _parser()
    args = parser.read(words)
    if args.kernel and args.kernel_table:
        parser.error("give --kernel or --kernel-table, not both")
    if not args.response and (args.period is not None or args.causal is not None):
        parser.error("--period, --two-sided and --causal describe a --response; give one")
    needed = () if args.list or args.kernel_table else ("kernel", "t")
    if absent := [f"--{name}" for name in needed if getattr(args, name) is None]:
        hint = f"; or name a technique first, one of {', '.join(TECHNIQUES)}" * (not args.kernel)
        hint += suggestion(words[0], TECHNIQUES) if hint and not args.files[0].exists() else ""
        parser.error(f"the following arguments are required: {', '.join(absent)}{hint}")
    return args
