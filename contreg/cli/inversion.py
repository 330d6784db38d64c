"""From the command's arguments to the solution of one file."""

import argparse
import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import contreg as cr

from .._arrays import suggestion
from ..files.matrices import read_kernel_table
from ..files.reader import Reader, Reading
from ..functions.coordinates import as_weight
from ..functions.domain import as_interval
from ..techniques.measurement import READING
from . import constraints, reports
from .arguments import KERNELS
from .expression import CONSTANTS, FUNCTIONS, Expression
from .ownership import is_solution

# The shift of a response is sought within this share of its width at half height, by default.
SHIFTS = 2.0
# These flags go to `solve` as they are.
SOLVING = ("rule", "mu", "noise", "tol", "weights", "robust")
# People call a kernel after the technique that uses it.
TECHNIQUE_KERNELS = {
    "t2": "relaxation",
    "lifetime": "relaxation",
    "t1": "inversion_recovery",
    "diffusion": "laplace",
    "dls": "laplace",
    "saxs": "small_angle_scattering",
    "deer": "dipolar",
}


class Curve(NamedTuple):
    """What is solved at one time: a file, or under ``--block each`` one of its blocks."""

    file: Path
    block: int | None = None

    def __str__(self) -> str:
        return str(self.file) if self.block is None else f"{self.file}, block {self.block}"

    @property
    def stem(self) -> str:
        """What {} stands for in the name of an output."""
        return self.file.stem + ("" if self.block is None else f"_block{self.block}")


def reader_of(args: argparse.Namespace, file: Path) -> Reader:
    return Reader(file, **{name: getattr(args, name) for name in READING if name != "block"})


class Inversion:
    """The model, built once so that a mistake in it shows before any file is read."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.args = args
        self._reader = lru_cache(1)(partial(reader_of, args))  # the blocks of a file share one
        self.unknowns = _unknowns(args.unknown)
        names = [name for name in self.unknowns if name != "shift" or not args.response]
        self.kernel, used = _kernel(args, names)
        self.terms: list[Any] = [(Expression(text, ["s", *names]), {}) for text in args.free]
        self.terms += [_named_term(names, *words) for words in args.term]
        used = used.union(*(formula.names for formula, _ in self.terms))
        if unused := [name for name in names if name not in used]:
            raise ValueError(f"--unknown {unused[0]} appears in no formula of --kernel or --free")
        self.blanks = [self._samples(reader_of(args, file).read()) for file in args.blank]
        if args.response:
            reading = {name: getattr(args, name) for name in ("separator", "decimal", "missing")}
            reading["columns"] = args.response_columns or args.columns
            self.response = self._scaled(cr.Samples.read(args.response, **reading))
            self.unknowns.setdefault("shift", _shifts(self.response))
        self.options = _options(args)
        self._fixed = None if self.unknowns else self.model()

    def model(self, **unknowns: float) -> tuple[cr.Kernel, list[Any]]:
        """Return the kernel and the free terms, for these values of the unknowns."""
        args, kernel = self.args, self.kernel(unknowns)
        if args.response:
            causal = True if args.causal else False if args.two_sided else None
            shift = unknowns["shift"]
            kernel = kernel.convolved(self.response, shift, period=args.period, causal=causal)
        free: list[Any] = [1.0] if args.baseline else []
        for formula, marks in self.terms:
            free.append(cr.Term(lambda s, f=formula: f(unknowns | {"s": s}), **marks))
        return kernel, free + self.blanks

    def _scaled(self, data: cr.Samples) -> cr.Samples:
        size = self.args.s_unit
        return data if size is None else data.transform(s=lambda s: size * s)

    def _samples(self, reading: Reading) -> cr.Samples:
        if (end := self.args.bins_until) is None:
            data = cr.Samples(reading.s, reading.values, reading.sigma, names=reading.labels)
        else:
            data = cr.Samples.binned([*reading.s, end], reading.values, reading.sigma)
        return self._scaled(data)

    def outcome(self, curve: Curve) -> reports.Outcome:
        args = self.args
        reading = self._reader(curve.file).read(curve.block if args.block == "each" else args.block)
        data = self._samples(reading)
        data = data if args.window is None else data.window(*args.window)
        if self._fixed is None:
            solution = cr.fit(self.model, data, self.unknowns, **self.options)
        else:
            solution = cr.solve(self._fixed[0], data, free=self._fixed[1], **self.options)
        return reports.with_source(solution, reading)


def _options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options of `solve`."""
    is_order = isinstance(args.penalty, int)
    return {name: getattr(args, name) for name in SOLVING} | {
        "penalty": cr.Penalty(args.penalty, boundary=args.boundary) if is_order else args.penalty,
        "bounds": (0, None) if args.nonnegative else (None, 0) if args.nonpositive else None,
        "real": True,
        "constraints": tuple(map(constraints.parse, args.constraint)),
        "examples": list(map(_example, args.examples)) or None,
    }


def _interval(args: argparse.Namespace, ends: Any) -> Any:
    interval = as_interval(cr.LogInterval(*ends) if args.log else ends)
    for stretch in args.limits:
        as_weight(stretch, interval)  # refuses one that lies outside
    return interval


def _kernel(args: argparse.Namespace, names: list[str]) -> tuple[Callable[..., Any], set[str]]:
    """Return what makes the kernel from a mapping of the unknowns, and the names that it uses."""
    if args.kernel_table:
        s, t, table = read_kernel_table(args.kernel_table, args.separator, args.decimal)
        domain = _interval(args, args.t or (t.min(), t.max()))
        return lambda known: cr.Kernel.from_table(s, t, table, t=domain), set()
    name, domain = args.kernel.lower().replace("-", "_"), _interval(args, args.t)
    if name == "gaussian_blur" and (args.width is not None or "width" in names):
        blur = partial(cr.kernels.gaussian_blur, domain)
        return lambda known: blur(width=known.get("width", args.width)), {"width"}
    if name == "gaussian_blur" or args.width is not None:
        raise ValueError("--kernel gaussian_blur and --width go together")
    if name in cr.kernels.__all__:
        return lambda known: getattr(cr.kernels, name)(domain), set()
    if name.isidentifier() and name not in ("s", "t", *CONSTANTS, *names):
        raise ValueError(
            f"unknown kernel {args.kernel!r}{_nearest_kernel(name)}; give a formula in s "
            f"and t, or one of {KERNELS}"
        )
    k = Expression(args.kernel, ["s", "t", *names])
    return lambda known: cr.Kernel(lambda s, t: k(known | {"s": s, "t": t}), t=domain), k.names


def _shifts(response: cr.Samples) -> tuple[float, float]:
    s, heights = response.s, response.values.real
    top = s[heights >= heights.max() / 2]
    reach = SHIFTS * (top.max() - top.min() + abs(s[1] - s[0]))
    return -reach, reach


def _nearest_kernel(name: str) -> str:
    if name in TECHNIQUE_KERNELS:
        return f" (did you mean {TECHNIQUE_KERNELS[name]!r}, or the command contreg {name} FILE?)"
    starting = [kernel for kernel in cr.kernels.__all__ if name in kernel]
    return suggestion(starting[0] if starting else name, cr.kernels.__all__)


def _pair(words: Sequence[str], fault: str) -> tuple[float, float]:
    try:
        return float(words[0]), float(words[1])
    except ValueError:
        raise ValueError(f"{fault}, not {' '.join(map(str.strip, words))}") from None


def _named_term(names: list[str], name: str, text: str, *ends: str) -> tuple[Expression, Any]:
    """Return the formula of a --term, and its name and bounds."""
    bounds = _pair(ends, f"--term {name} needs two numbers as bounds")
    return Expression(text, ["s", *names]), {"name": name, "bounds": bounds}


def _example(file: Path) -> Any:
    return cr.load(file).x if is_solution(file) else cr.Samples.read(file, columns=(0, 1))


def _unknowns(given: list[list[str]]) -> dict[str, tuple[float, float]]:
    unknowns: dict[str, tuple[float, float]] = {}
    for name, *ends in given:
        if not name.isidentifier() or name in ("s", "t", *CONSTANTS, *FUNCTIONS, *unknowns):
            raise ValueError(f"--unknown {name}: that name is taken, or is no name; choose another")
        fault = f"--unknown {name} needs two finite numbers, the lower first"
        low, high = _pair(ends, fault)
        if not -math.inf < low < high < math.inf:
            raise ValueError(f"{fault}, not {low:g} {high:g}")
        unknowns[name] = (low, high)
    return unknowns
