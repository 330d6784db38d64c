"""The ``contreg`` command: invert a table of measurements."""

from __future__ import annotations

import argparse
import io
import os
import re
import sys
import uuid
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

import contreg as cr

from . import _expression

CSV_POINTS = 501
KERNELS = ", ".join(cr.kernels.__all__)
PICTURES = ("png", "pdf", "svg")
# The library's messages name its keywords; here they are flags.
_KEYWORDS = re.compile(
    r"\b(columns|imag|sigma|block|separator|decimal|skip|noise|mu|rule|tol)=([^,;. ])?"
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see contreg --help)")


def _index_or_name(text: str) -> int | str:
    return int(text) if re.fullmatch(r"-?\d+", text) else text


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="contreg",
        description="Solve g(s) = ∫ k(s, t) x(t) dt for x, from a table of measured g.",
        epilog="example: contreg decay.txt --kernel relaxation --t 0.1 1e4 --log --nonnegative",
        allow_abbrev=False,
    )
    parser._negative_number_matcher = re.compile(r"-(\.?\d|inf)")  # as it is, it refuses -1e-3
    parser.add_argument("file", type=Path, help="a text table")
    parser.add_argument("--version", action="version", version=f"contreg {cr.__version__}")
    add = parser.add_argument_group("reading").add_argument
    column: dict[str, Any] = {"type": _index_or_name, "metavar": "COLUMN"}
    add(
        "--columns",
        nargs=2,
        default=(0, 1),
        help="of s and g, by number from 0 or by name (0 1)",
        **column,
    )
    add("--sigma", help="of the standard deviations", **column)
    add("--imag", help="of the imaginary part", **column)
    add("--window", nargs=2, type=float, metavar=("LOW", "HIGH"), help="use only these s")
    add("--block", type=_index_or_name, help="which table of several, from 0; or all")
    add("--separator", help="the column separator, where the file does not settle it")
    add("--decimal", help="the decimal mark, likewise")
    add("--skip", nargs="+", type=int, default=(), metavar="LINE", help="lines to ignore, from 1")
    add = parser.add_argument_group("the model").add_argument
    add(
        "--kernel",
        required=True,
        help=f"a formula in s and t, or one of {KERNELS}",
    )
    add("--width", type=float, help="the standard deviation of gaussian_blur")
    add(
        "--t", nargs=2, type=float, required=True, metavar=("LOW", "HIGH"), help="the interval of x"
    )
    add("--log", action="store_true", help="integrate over ln t")
    add("--nonnegative", action="store_true", help="keep x at or above zero")
    add("--baseline", action="store_true", help="fit a constant as well")
    add(
        "--free",
        action="append",
        default=[],
        metavar="FORMULA",
        help="fit this function of s as well",
    )
    add = parser.add_argument_group("regularization").add_argument
    add("--penalty", type=int, default=2, metavar="ORDER", help="the derivative to keep small (2)")
    add("--boundary", help="dirichlet, neumann or periodic")
    add(
        "--rule",
        help="auto (the default), discrepancy, gcv, lcurve, reml, quasi-optimality or cose",
    )
    add("--mu", type=float, help="use this regularization parameter")
    add("--noise", type=float, help="the norm of the noise, for the discrepancy principle")
    add("--tol", type=float, help="the relative accuracy of x")
    add = parser.add_argument_group("results").add_argument
    add("--out", type=Path, help="write t, x and its 95%% band as CSV")
    add("--plot", type=Path, help=f"draw x, the fit and the residuals ({', '.join(PICTURES)})")
    return parser


def _kernel(args: argparse.Namespace) -> cr.Kernel:
    t = cr.LogInterval(*args.t) if args.log else tuple(args.t)
    name = args.kernel.lower().replace("-", "_")
    if (name == "gaussian_blur") != (args.width is not None):
        raise ValueError("--kernel gaussian_blur and --width go together")
    if name in cr.kernels.__all__:
        return getattr(cr.kernels, name)(t, **({} if args.width is None else {"width": args.width}))
    if name.isidentifier() and len(name) > 2:
        raise ValueError(
            f"unknown kernel {args.kernel!r}; give a formula in s and t, or one of {KERNELS}"
        )
    return cr.Kernel(_expression.parse(args.kernel, ["s", "t"]), t=t)


def _check_outputs(args: argparse.Namespace) -> None:
    taken = [args.file]
    for flag, path in (("--out", args.out), ("--plot", args.plot)):
        if path is None:
            continue
        for other in taken:
            if path.resolve() == other.resolve() or (
                path.exists() and other.exists() and path.samefile(other)
            ):
                role = "the input" if other is args.file else "--out"
                raise ValueError(f"{flag} {path} would overwrite {role}; choose another name")
        if path.exists() and not path.is_file():
            raise ValueError(f"{flag} {path} is not a regular file; give a file's name")
        if not path.resolve().parent.is_dir():
            raise ValueError(
                f"{flag} {path}: the folder {path.parent} does not exist; create it first"
            )
        if not os.access(path if path.exists() else path.resolve().parent, os.W_OK):
            raise ValueError(f"{flag} {path} cannot be written; choose another place")
        taken.append(path)
    if args.plot and args.plot.suffix[1:].lower() not in PICTURES:
        raise ValueError(f"--plot {args.plot} must end in one of {', '.join(PICTURES)}")


def _solve(args: argparse.Namespace) -> cr.Solution:
    kernel, penalty = _kernel(args), cr.Penalty(args.penalty, boundary=args.boundary)
    free = [1.0] * args.baseline + [_expression.parse(text, ["s"]) for text in args.free]
    reading = ("columns", "imag", "sigma", "block", "separator", "decimal", "skip")
    data = cr.Samples.read(args.file, **{name: getattr(args, name) for name in reading})
    return cr.solve(
        kernel,
        data if args.window is None else data.window(*args.window),
        penalty=penalty,
        bounds=(0, None) if args.nonnegative else None,
        free=free,
        real=True,
        **{name: getattr(args, name) for name in ("rule", "mu", "noise", "tol")},
    )


def _report(solution: cr.Solution) -> str:
    def with_rms(size: float) -> str:
        unit = "" if solution.data.sigma is None else " sigma"
        return f"{size:.6g} (rms {size / np.sqrt(len(solution.data)):.4g}{unit})"

    lines = {
        "mu": f"{solution.mu:.6g} ({f'rule {solution.rule}' if solution.rule else 'given'})",
        "noise": with_rms(solution.noise),
        "residual": with_rms(solution.residual_norm),
        "total": f"{solution.x.integrate():.6g} +/- {solution.uncertainty(1):.2g}",
        "peaks": ", ".join(f"{t:.5g}" for t in solution.x.peaks()) or "none",
    }
    if len(solution.free):
        lines["free"] = ", ".join(f"{c:.6g}" for c in solution.free)
    return "\n".join(
        [f"{name:<10}{text}" for name, text in lines.items()]
        + [f"note: {n}" for n in solution.notes]
    )


def _table(solution: cr.Solution) -> bytes:
    domain = solution.x.domain
    t = (np.geomspace if domain.log else np.linspace)(domain[0], domain[1], CSV_POINTS)
    columns = np.column_stack([t, *(f(t) for f in (solution.x, *solution.band()))])
    buffer = io.BytesIO()
    np.savetxt(buffer, columns, fmt="%.15g", delimiter=",", header="t,x,lower,upper", comments="")
    return buffer.getvalue()


def _picture(solution: cr.Solution, title: str, kind: str) -> bytes:
    from .plotting.solutions import rendered

    return rendered(solution, title, kind)


def _write(contents: dict[Path, bytes]) -> None:
    """Write every file in full beside its place, and only then move them all there."""
    drafts = {
        path.resolve(): path.resolve().with_name(f".{uuid.uuid4().hex}.part") for path in contents
    }
    try:
        for draft, content in zip(drafts.values(), contents.values(), strict=True):
            draft.write_bytes(content)
        for path, draft in drafts.items():
            if path.exists():
                draft.chmod(path.stat().st_mode)
            draft.replace(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _say(kind: str, message: object) -> None:
    text = _KEYWORDS.sub(lambda m: f"--{m[1]} {m[2] or ''}".strip(), " ".join(str(message).split()))
    print(f"contreg: {kind}: {text}", file=sys.stderr)


def _run(words: list[str]) -> str:
    for i in reversed(range(len(words) - 1)):  # a formula may start with a minus sign
        if words[i] in ("--kernel", "--free") and not words[i + 1].startswith("--"):
            words[i : i + 2] = ["=".join(words[i : i + 2])]
    args = _parser().parse_args(words)
    _check_outputs(args)
    solution = _solve(args)
    report, contents = _report(solution), {}
    if args.out:
        contents[args.out] = _table(solution)
    if args.plot:
        contents[args.plot] = _picture(solution, args.file.name, args.plot.suffix[1:].lower())
    _write(contents)
    return report


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 0, or 2 after a mistake."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        for category in (cr.ResolutionWarning, cr.RegularizationWarning):
            warnings.simplefilter("always", category)
        try:
            report = _run(list(sys.argv[1:] if argv is None else argv))
        except (ValueError, TypeError, OSError) as error:
            named = isinstance(error, OSError) and error.filename
            _say("error", f"{error.filename}: {error.strerror}" if named else error)  # type: ignore[union-attr]
            return 2
        except KeyboardInterrupt:
            return 130
    print(report)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _say("warning", message)
    return 0
