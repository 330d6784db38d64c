"""From the command's arguments to the solution of one file."""

from __future__ import annotations

import argparse
import math
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import contreg as cr

from .._arrays import suggestion
from ..files.matrices import read_kernel_table
from ..files.reader import Reader, Reading
from ..functions.coordinates import as_weight
from ..functions.domain import as_interval
from . import constraints, expression, reports
from .arguments import KERNELS
from .ownership import kind_of

READING = (
    "columns",
    "imag",
    "sigma",
    "separator",
    "decimal",
    "skip",
    "missing",
    "conjugate",
    "sheet",
)
# The shift of a response is sought within this share of its width at half height, by default.
SHIFTS = 2.0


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
    return Reader(file, **{name: getattr(args, name) for name in READING})


class Inversion:
    """The model, built once so that a mistake in it shows before any file is read."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.args, self.table = args, None
        self._reader = lru_cache(1)(partial(reader_of, args))  # the blocks of a file share one
        if args.kernel_table:
            self.table = read_kernel_table(args.kernel_table, args.separator, args.decimal)
        ends = args.t or (self.table[1].min(), self.table[1].max())  # type: ignore[index]
        self.t = as_interval(cr.LogInterval(*ends) if args.log else ends)
        for ends in args.limits:
            as_weight(ends, self.t)
        self.unknowns = _unknowns(args.unknown)
        names = [name for name in self.unknowns if name != "shift" or not args.response]
        formulas = [*args.free, *(formula for _, formula, *_ in args.term)]
        self.free = [expression.parse(text, ["s", *names]) for text in formulas]
        self.marks: list[dict[str, Any]] = [{}] * len(args.free) + [
            _marks(*term) for term in args.term
        ]
        self.blanks = [self._samples(reader_of(args, file).read()) for file in args.blank]
        self.names = names
        self.formula: Any = None if self.table else self._formula(names)
        used = set().union(
            *map(expression.names_in, [*formulas, *[args.kernel] * bool(self.formula)])
        )
        if unused := [
            name for name in names if name not in used and (name, self.formula) != ("width", None)
        ]:
            raise ValueError(f"--unknown {unused[0]} appears in no formula of --kernel or --free")
        self.response = None
        if args.response:
            reading = {name: getattr(args, name) for name in ("separator", "decimal", "missing")}
            self.response = self._scaled(
                cr.Samples.read(
                    args.response, columns=args.response_columns or args.columns, **reading
                )
            )
            top = self.response.s[self.response.values.real >= self.response.values.real.max() / 2]
            reach = SHIFTS * (top.max() - top.min() + abs(self.response.s[1] - self.response.s[0]))
            self.unknowns.setdefault("shift", (-reach, reach))
        if isinstance(args.penalty, str) and args.boundary:
            raise ValueError(
                f"--penalty {args.penalty} takes no --boundary; give the penalty's order"
            )
        self.options: dict[str, Any] = {
            "penalty": args.penalty
            if isinstance(args.penalty, str)
            else cr.Penalty(args.penalty, boundary=args.boundary),
            "bounds": (0, None) if args.nonnegative else (None, 0) if args.nonpositive else None,
            "real": True,
            "constraints": tuple(map(constraints.parse, args.constraint)),
            "examples": list(map(_example, args.examples)) or None,
            **{
                name: getattr(args, name)
                for name in ("rule", "mu", "noise", "tol", "weights", "robust")
            },
        }
        self._fixed = None if self.unknowns else self.model()

    def _formula(self, names: list[str]) -> Any:
        args, name = self.args, self.args.kernel.lower().replace("-", "_")
        if (name == "gaussian_blur") != (
            args.width is not None or ("width" in names and name == "gaussian_blur")
        ):
            raise ValueError("--kernel gaussian_blur and --width go together")
        if name in cr.kernels.__all__:
            return None
        if name.isidentifier() and name not in ("s", "t", *expression.CONSTANTS, *names):
            raise ValueError(
                f"unknown kernel {args.kernel!r}{_nearest_kernel(name)}; give a formula in s "
                f"and t, or one of {KERNELS}"
            )
        return expression.parse(args.kernel, ["s", "t", *names])

    def _scaled(self, data: cr.Samples) -> cr.Samples:
        return (
            data if self.args.s_unit is None else data.transform(s=lambda s: self.args.s_unit * s)
        )

    def model(self, **unknowns: float) -> tuple[cr.Kernel, list[Any]]:
        args, values = self.args, [unknowns[name] for name in self.names]
        if self.table:
            kernel = cr.Kernel.from_table(*self.table, t=self.t)
        elif self.formula:
            kernel = cr.Kernel(lambda s, t: self.formula(s, t, *values), t=self.t)
        else:
            name = args.kernel.lower().replace("-", "_")
            width = {"width": unknowns.get("width", args.width)} if name == "gaussian_blur" else {}
            kernel = getattr(cr.kernels, name)(self.t, **width)
        if self.response is not None:
            kernel = kernel.convolved(
                self.response, unknowns["shift"], period=args.period, causal=args.causal
            )
        pairs = zip(self.free, self.marks, strict=True)
        terms = [cr.Term(lambda s, f=f: f(s, *values), **marks) for f, marks in pairs]
        return kernel, [1.0] * args.baseline + terms + self.blanks

    def _samples(self, reading: Reading) -> cr.Samples:
        if (end := self.args.bins_until) is None:
            return self._scaled(
                cr.Samples(reading.s, reading.values, reading.sigma, names=reading.labels)
            )
        return self._scaled(cr.Samples.binned([*reading.s, end], reading.values, reading.sigma))

    def outcome(self, curve: Curve) -> reports.Outcome:
        reading = self._reader(curve.file).read(
            curve.block if self.args.block == "each" else self.args.block
        )
        solution = self._solve(reading)
        return reports.Outcome(
            solution, reports.source_line(reading, len(solution.data)), reports.source(reading)
        )

    def _solve(self, reading: Reading) -> cr.Solution:
        args, data = self.args, self._samples(reading)
        data = data if args.window is None else data.window(*args.window)
        if self._fixed is None:
            return cr.fit(self.model, data, self.unknowns, **self.options)
        return cr.solve(self._fixed[0], data, free=self._fixed[1], **self.options)


def _nearest_kernel(name: str) -> str:
    if name in TECHNIQUE_KERNELS:
        return f" (did you mean {TECHNIQUE_KERNELS[name]!r}, or the command contreg {name} FILE?)"
    starting = [kernel for kernel in cr.kernels.__all__ if name in kernel]
    return suggestion(starting[0] if starting else name, cr.kernels.__all__)


def _marks(name: str, formula: str, *ends: str) -> dict[str, Any]:
    """Return the name and the bounds of a --term."""
    try:
        return {"name": name, "bounds": tuple(map(float, ends))}
    except ValueError:
        raise ValueError(
            f"--term {name} needs two numbers as bounds, not {' '.join(ends)}"
        ) from None


def _example(file: Path) -> Any:
    return cr.load(file).x if kind_of(file) == "solution" else cr.Samples.read(file, columns=(0, 1))


def _unknowns(given: list[list[str]]) -> dict[str, tuple[float, float]]:
    unknowns: dict[str, tuple[float, float]] = {}
    for name, *ends in given:
        if not name.isidentifier() or name in (
            "s",
            "t",
            *expression.CONSTANTS,
            *expression.FUNCTIONS,
            *unknowns,
        ):
            raise ValueError(f"--unknown {name}: that name is taken, or is no name; choose another")
        try:
            low, high = map(float, ends)
        except ValueError:
            low = high = math.nan
        if not -math.inf < low < high < math.inf:
            raise ValueError(
                f"--unknown {name} needs two numbers, the lower first, not {' '.join(ends)}"
            )
        unknowns[name] = (low, high)
    return unknowns
