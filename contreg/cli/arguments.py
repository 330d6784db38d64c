"""The command's flags."""

import argparse
import re
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any, NoReturn

import contreg as cr

from .._arrays import suggestion
from .._files import FIRST_TWO, write_all
from ..files.reader import MISSING
from .constraints import EXAMPLES

KERNELS = ", ".join(cr.kernels.__all__)
TECHNIQUES = [name for name in cr.techniques.__all__ if name.islower()]
EXAMPLE = "decay.txt"
PICTURES = ("png", "pdf", "svg")
# So many values of these flags may start with a minus sign, as formulas and names of columns do.
DASHED = dict.fromkeys(("--kernel", "--free", "--imag", "--sigma"), 1)
DASHED |= dict.fromkeys(("--term", "--columns", "--response-columns"), 2)


def _index_or_name(text: str) -> int | str:
    return int(text) if re.fullmatch(r" ?-?\d+", text) else text.strip()


def _path(text: str) -> Path:
    return Path(text.lstrip() if text.startswith(" -") else text)  # `Parser.read` adds that blank


# The kinds of flag, as arguments of `add_argument`.
Kind = dict[str, Any]
SWITCH: Kind = {"action": "store_true"}
REPEATED: Kind = {"action": "append", "default": []}
RANGE: Kind = {"nargs": 2, "type": float, "metavar": ("LOW", "HIGH")}
COLUMN: Kind = {"type": _index_or_name, "metavar": "COLUMN"}
FILE: Kind = {"type": _path, "metavar": "FILE"}
Add = Callable[..., Any]


class Parser(argparse.ArgumentParser):
    """Takes files, and raises a ValueError for a mistake."""

    def __init__(self, prog: str, description: str, epilog: str) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(prog, None, description, epilog, [], formatter, allow_abbrev=False)
        about = "a file of measured data; give as many as you like"
        self.add_argument("files", nargs="+", type=_path, metavar="file", help=about)

    def group(self, title: str, description: str | None = None) -> Add:
        """Start a group of flags, and return what adds one, given its name, help and kind."""
        group = self.add_argument_group(title, description)
        return lambda flag, about, **kind: group.add_argument(flag, help=about, **kind)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")

    def read(self, words: list[str]) -> argparse.Namespace:
        """Return the arguments, and as `flags` the names of all that could have been given."""
        flags = ["--help", *re.findall(r"--[\w-]+", self.format_usage())]
        words, values_until = list(words), -1
        for i, word in enumerate(words[: words.index("--")] if "--" in words else words):
            flag = word.partition("=")[0]
            if re.fullmatch(r"--\w\S*", flag) and flag not in flags:
                longer = [known for known in flags if known.startswith(flag)]
                self.error(f"unknown flag {flag}{suggestion([*longer, flag][0], flags)}")
            # argparse takes -1e-3 or -s for a flag, but any word with a blank in it for a value.
            if re.match(r"-(?!-)" if i <= values_until else r"-(\.?\d|inf)", word):
                words[i] = f" {word}"
            if word in DASHED:
                values_until = i + DASHED[word]
        args = self.parse_args(words, argparse.Namespace(flags=flags))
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


def add_reading(parser: Parser) -> Add:
    """Add a group of flags. Like the next two, it returns the function that adds more to it."""
    add = parser.group("reading")
    add(
        "--columns",
        "read s and g from these two columns, each given by its number from 0 or by its name",
        nargs=2,
        default=FIRST_TWO,
        **COLUMN,
    )
    add("--list", "show the tables and columns of the files, and stop", **SWITCH)
    add("--sheet", "read this sheet of a workbook, by name or number from 0", type=_index_or_name)
    add("--missing", "stop at a row with a gap (the default), or skip such rows", choices=MISSING)
    add("--conjugate", "turn the sign of the imaginary part, for a file that holds -Z''", **SWITCH)
    add("--sigma", "read the standard deviation of each value from this column", **COLUMN)
    add("--imag", "read the imaginary part of each value from this column", **COLUMN)
    add("--window", "use only the rows whose s lies between these two", **RANGE)
    add(
        "--block",
        "read the table or sweep of this number, from 0; 'all' pools them, and 'each' "
        "solves them one by one",
        type=_index_or_name,
    )
    add("--separator", "split the columns at this character, if the file is ambiguous")
    add("--decimal", "take this character as the decimal mark, if the file is ambiguous")
    add("--skip", "ignore these lines, which count from 1", nargs="+", type=int, metavar="LINE")
    return add


def add_regularization(parser: Parser) -> Add:
    add = parser.group("regularization")
    add(
        "--penalty",
        "keep the derivative of this order small; 'auto' lets the data choose the shape of x, "
        "and 'tv' (total variation) keeps sharp edges",
        type=_order_or_word,
        metavar="ORDER",
    )
    add(
        "--rule",
        "choose the regularization parameter by this rule: auto (the default), "
        "discrepancy, gcv, lcurve, reml, quasi-optimality or cose",
    )
    add("--mu", "use this regularization parameter, and no rule", type=float)
    add("--noise", "fit to this norm of the noise, by the discrepancy principle", type=float)
    add("--tol", "compute x to this relative accuracy", type=float)
    add("--weights", "weight the rows for relative, poisson, rician or correlated noise")
    add("--robust", "leave out the rows that are far out of line", **SWITCH)
    return add


def add_results(parser: Parser) -> Add:
    add = parser.group(
        "results",
        "With several files, {} in a name stands for each file's. Tables are written as .csv, "
        ".tsv or .xlsx, according to the name.",
    )
    add("--out", "write t, x and its 95%% band as a table", **FILE)
    add("--plot", f"draw x, the fit and the residuals ({', '.join(PICTURES)})", **FILE)
    add("--save", "save the solution in this file or folder, for contreg.load", **FILE)
    add("--table", "write a row for each file, with its total, mean, peaks and parameters", **FILE)
    add(
        "--limits",
        "give 95%% limits of the area between these t, which assume no smoothness",
        **RANGE,
        **REPEATED,
    )
    add("--json", "print the figures as JSON, in place of the summary", **SWITCH)
    add("--force", "replace files that are not contreg's own unchanged output", **SWITCH)
    return add


def _add_model(parser: Parser) -> None:
    add = parser.group("the model")
    add("--kernel", f"use this kernel: a formula in s and t, or one of {KERNELS}")
    add("--kernel-table", "or read the kernel from a table of t and a column for each s", **FILE)
    add("--width", "give the kernel gaussian_blur this standard deviation", type=float)
    add("--t", "find x(t) for t between these two", **RANGE)
    add("--log", "use a logarithmic axis for t, and integrate over ln t", **SWITCH)
    sign = parser.add_mutually_exclusive_group().add_argument
    sign("--nonnegative", help="keep x at or above zero", **SWITCH)
    sign("--nonpositive", help="keep x at or below zero", **SWITCH)
    add(
        "--unknown",
        "fit this name, which appears in a formula, within this range",
        nargs=3,
        metavar=("NAME", "LOW", "HIGH"),
        **REPEATED,
    )
    add("--response", "convolve the kernel with this instrument response; fit its shift", **FILE)
    add("--response-columns", "read the response from these, not --columns", nargs=2, **COLUMN)
    add("--period", "take the response to repeat with this time between pulses", type=float)
    side = parser.add_mutually_exclusive_group().add_argument
    side("--two-sided", help="let the response smear the signal to both sides", **SWITCH)
    side("--causal", help="let the signal start at s = 0, as a decay does", **SWITCH)
    add("--baseline", "fit a constant baseline beside x", **SWITCH)
    add("--free", "fit a multiple of this function of s beside x", metavar="FORMULA", **REPEATED)
    add(
        "--term",
        "fit this function of s under a name, between these bounds, which may be -inf and inf",
        nargs=4,
        metavar=("NAME", "FORMULA", "LOW", "HIGH"),
        **REPEATED,
    )
    add("--blank", "fit a multiple of this measured curve, read like the data", **FILE, **REPEATED)
    add("--constraint", f"make x obey this, such as {EXAMPLES}", metavar="TEXT", **REPEATED)
    add(
        "--examples",
        "take these earlier solutions as the prior: saved ones, or tables of t and x",
        nargs="+",
        default=[],
        **FILE,
    )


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
    about = f"write {EXAMPLE}, a simulated decay, and stop"
    parser.add_argument("--example", action=_WriteExample, nargs=0, help=about)
    add = add_reading(parser)
    add("--s-unit", "multiply s by this, such as a channel's width", type=float, metavar="SIZE")
    add(
        "--bins-until",
        "treat the data as a histogram, in which s holds the lower edges of the bins and "
        "the last bin ends here",
        type=float,
        metavar="END",
    )
    _add_model(parser)
    add = add_regularization(parser)
    add("--boundary", "hold x to this condition at both ends: dirichlet, neumann or periodic")
    add_results(parser)
    parser.set_defaults(penalty=2, missing="error", skip=(), technique=None, report=None)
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
    if not args.response and (args.period is not None or args.causal or args.two_sided):
        parser.error("--period, --two-sided and --causal describe a --response; give one")
    if isinstance(args.penalty, str) and args.boundary:
        parser.error(f"--penalty {args.penalty} takes no --boundary; give the penalty's order")
    needed = () if args.list or args.kernel_table else ("kernel", "t")
    if absent := [f"--{name}" for name in needed if getattr(args, name) is None]:
        hint = "" if args.kernel else f"; or name a technique first, one of {', '.join(TECHNIQUES)}"
        if hint and not args.files[0].exists():
            hint += suggestion(words[0], TECHNIQUES)
        parser.error(f"the following arguments are required: {', '.join(absent)}{hint}")
    return args
