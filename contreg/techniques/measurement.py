"""`Measurement`: what every technique does before and after its own work.

It finds the columns and their units, keeps a record of the choices and notes, lets the user's
options override each choice, and builds the `Analysis`.
"""

import inspect
import os
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

import contreg as cr

from .._arrays import known_keywords
from ..errors import held_warnings as held_warnings
from ..files.columns import label
from ..files.maps import GridReading, read_map
from ..files.reader import Reader
from ..files.roles import Roles as Roles
from ..files.roles import column_named, labels_of, unit_of, with_roles
from ..matrix import risk
from .analysis import Analysis, Choice, Labels, PeakColumns, Quantities
from .units import any_known, known_as

Source = str | os.PathLike[str] | cr.Samples
READING = [*inspect.signature(cr.Samples.read).parameters][1:]
SOLVING = [*inspect.signature(cr.solve).parameters][2:]
COMMON = ["t", "window", "unit", *READING, *SOLVING]
# With fewer samples, no distribution can be told from noise.
FEWEST_SAMPLES = 6
# With the usual μ, a radius from light scattering is up to 5% too large. With this share of it, up
# to 2.5% (benchmark `techniques`).
MU_SHARE = 1e-4
# A trial may be this far from its minimiser, since only its residuals and integrals matter.
TRIAL_TOLERANCE = 0.2
# A table of at least so many columns is an image.
FEWEST_PIXELS = 16
# These options of `solve` need a penalty of a fixed order.
FIXED_PENALTY = {"mu", "rule", "terms", "method", "basis", "prior"}


class FileKind(NamedTuple):
    """A kind of file that shows by its first lines what it holds."""

    signature: str
    name: str
    techniques: tuple[str, ...]
    unit: str = ""  # of s, where the header leaves it out
    block: int | None = None


FORMATS = (
    FileKind(r"\A\W*ALV-", "a file of an ALV correlator", ("dls",), "ms", 0),
    FileKind(r"\[GITData\][\s\S]*^TestType=3\b", "a T2 decay from a GeoSpec", ("t2",), "ms"),
    FileKind(r"\[GITData\][\s\S]*^TestType=7\b", "a T1 recovery from a GeoSpec", ("t1",), "ms"),
    FileKind(r"\[GITData\][\s\S]*^TestType=106\b", "a T1–T2 map from a GeoSpec", ("t1t2",), "ms"),
    FileKind(
        r"\A\W*(?i:ZPLOT|Z60W)|^ZCURVE\b|Im\(Z\)/Ohm", "an impedance spectrum", ("impedance",)
    ),
    FileKind(r"^Time calibration:.*/ch", "a histogram of photon times", ("lifetime",)),
    FileKind(r"\(F12\.5,2E16\.6\)", "a scattering curve from ISIS", ("saxs",), "1/Å"),
    FileKind(r"\ABruker BES3T", "a Bruker EPR file", ("deer", "t1", "t2")),
    FileKind(r"\AMagritek.*\s+echo time.*delay", "a T1–T2 map", ("t1t2",)),
    FileKind(r"\AMagritek.*\s+echo time", "a T2 decay from a Spinsolve", ("t2",)),
    FileKind(r"\AMagritek", "a T1 recovery from a Spinsolve", ("t1",)),
)
UNKNOWN_FORMAT = FileKind("", "", ())
AS_GIVEN = "as given"


def with_infinite_ends(pair: Any) -> list[Any]:
    """Return a range as the command takes it, with an infinity in place of None."""
    low, high = pair
    return [-np.inf if low is None else low, np.inf if high is None else high]


def in_words(value: Any, digits: int = 4) -> str:
    """Return the value of an option, as a choice shows it."""
    if isinstance(value, tuple) and len(value) == 2 and None in value:
        value = with_infinite_ends(value)
    if isinstance(value, list | tuple):
        return ", ".join(in_words(part, digits) for part in value) or "none"
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return "none" if value is None else str(value)


def stated_unit(name: str) -> str:
    """Return the unit in the name of a column, or an empty string."""
    return next(filter(any_known, map(unit_of, [name, *name.split()])), "")


def trial(kernel: Any, data: Any, **options: Any) -> cr.Solution:
    """Return a rough solution that only serves to make a choice, and so gives no warnings."""
    options.setdefault("tol", TRIAL_TOLERANCE)
    with held_warnings():
        return cr.solve(kernel, data, **options)


def score(solution: cr.Solution) -> float:
    """Return m·ln χ² + 6·dof, by which `fit` compares models too. Less is better."""
    count = len(solution.data) * (2 if np.iscomplexobj(solution.data.values) else 1)
    return risk.score(count * np.log(solution.residual_norm**2 + 1e-300), solution.freedom)


def format_of(header: str) -> FileKind:
    return next((f for f in FORMATS if re.search(f.signature, header, re.M)), UNKNOWN_FORMAT)


def reader_of(path: Any, options: Mapping[str, Any]) -> Reader:
    given = {name: options[name] for name in READING if name in options and name != "block"}
    if options.get("imag") == "none":
        given["imag"] = None
    return Reader(path, unpack=True, zero_sigma=True, **given)


def image_in(source: Source, options: Mapping[str, Any]) -> Any:
    """Return the pixels of a file that holds an image, and otherwise None."""
    if isinstance(source, cr.Samples) or "columns" in options:
        return None
    return reader_of(source, options).matrix(FEWEST_PIXELS)


def map_in(source: Any, options: Mapping[str, Any], first_axis: str, roles: Roles) -> GridReading:
    found = read_map(reader := reader_of(source, options), first_axis, roles)
    unit = "" if os.path.isdir(source) else format_of(reader.head).unit
    return found._replace(names=[f"{name} ({unit})" for name in found.names]) if unit else found


class Measurement:
    """A technique's data and options. `data` has s as the file has it, until `use` changes that."""

    def __init__(
        self,
        technique: str,
        source: Source,
        options: dict[str, Any],
        roles: Roles,
        data: cr.Samples | None = None,
    ) -> None:
        """`data` are for a technique that has read the file in a way of its own."""
        own = list(inspect.signature(getattr(cr.techniques, technique)).parameters)[1:-1]
        known_keywords(options, f"option of {technique}", [*own, *COMMON])
        if str(options.get("weights")) == "none":
            options = options | {"weights": None}
        self.technique, self.options, self.header, self._file_unit = technique, options, "", ""
        self._converted_to = ""
        self.choices: dict[str, Choice] = {}
        self.notes: list[str] = []
        self.names: dict[str, str] = {}  # of the columns, by their roles
        self.guessed_imag = False  # a column is the imaginary part only by its position
        if isinstance(source, cr.Samples):
            if clash := options.keys() & set(READING):
                raise TypeError(f"{clash.pop()}= is for reading a file, but these are Samples")
            self.path, self.data = "", source
        elif isinstance(source, str | os.PathLike):
            self.path, self.data = os.fspath(source), data or self._read(source, roles)
        else:
            raise TypeError(f"{technique} takes a path or Samples, not {type(source).__name__}")
        if self.data.s.ndim > 1 or not np.ptp(self.data.values):
            raise self.fault("needs values that vary along one axis; check the columns")
        if self.data.values.dtype.kind == "c" and not (roles.imag or roles.third == "imag"):
            raise self.fault("needs real values; is this the right technique?")

    def _read(self, path: Any, roles: Roles) -> cr.Samples:
        reader, block = reader_of(path, self.options), self.options.get("block")
        self.header = reader.head
        if roles.alone and (values := reader.lone_column()) is not None:
            self.choices["columns"] = Choice("0", "g from the only column, and s from its rows")
            return cr.Samples(np.arange(len(values)), values)
        kind = format_of(self.header)
        if kind.name and self.technique not in kind.techniques and "columns" not in self.options:
            raise ValueError(
                f"{path} is {kind.name}, which {self.technique} does not analyse; use "
                f"{' or '.join(kind.techniques)}, or say what to read with columns="
            )
        if self.options.get("imag") == "none":
            roles = roles._replace(imag="", third="")
        block = kind.block if block is None and len(reader.tables) > 1 else block
        reader, table = with_roles(reader, roles, block)
        # Where several tables have the same names, the reader warns that it took the first.
        alike = [other for other in reader.tables if other.names == table.names]
        if block is None and len(reader.tables) > 1 and table.names and alike != reader.tables:
            block = self.choose("block", reader.tables.index(table), "it has the columns' names")
            if len(alike) > 1:
                self.notes.append(f"the first of {len(alike)} tables was read; block= picks one")
        reading, labels = reader.read(block), labels_of(table)
        self.names = {role: "".join(labels[i : i + 1]) for role, i in reading.indices.items()}
        read = (f"{role} from {label(i, self.names[role])}" for role, i in reading.indices.items())
        columns = in_words([reading.indices["s"], reading.indices["g"]])
        self.was_read(", ".join(read), stated_unit(self.names["s"]) or kind.unit, columns)
        self.guessed_imag = (
            "imag" in self.names
            and "imag" not in self.options
            and column_named([self.names["imag"]], roles.imag) is None
        )
        if reading.sigma is None or reading.sigma.all() or not reading.sigma.any():
            return cr.Samples(reading.s, reading.values, reading.sigma)
        kept = reading.sigma != 0
        self.notes.append(f"{(~kept).sum()} row(s) with a standard deviation of 0 were left out")
        return cr.Samples(reading.s[kept], reading.values[kept], reading.sigma[kept])

    def was_read(self, how: str, unit: str, columns: str = "all") -> None:
        """Record what was taken from the file, and any unit of s that it states."""
        self.choices["columns"], self._file_unit = Choice(columns, how), unit

    def fault(self, reason: str) -> ValueError:
        where = f"{self.path}: " if self.path else ""
        return ValueError(f"{where}{self.technique} {reason}")

    def setting(self, pattern: str) -> float | None:
        """Return the number that follows this pattern in the header, if any does."""
        number = r"[\s:=\"]*([-+]?\d+[.,]?\d*(?:e[-+]?\d+)?)"
        found = re.search(f"^\\W*(?:{pattern}){number}", self.header, re.M | re.I)
        return float(found[1].replace(",", ".")) if found else None

    def choose(self, name: str, value: Any, reason: str, given: Any = None) -> Any:
        """Record a choice, and return it. What the user has `given` overrides it."""
        if name in self.options or given is not None:
            unit = re.findall(r"^in [^,;]+(?=[,;])", reason)  # a reason starts with any unit
            value, reason = self.options.get(name, given), ", ".join([*unit, AS_GIVEN])
        self.choices[name] = Choice(in_words(value, 8 if AS_GIVEN in reason else 4), reason)
        return value

    def unit(self, table: Mapping[str, float]) -> str | None:
        """Return the unit of s that the user or the file states, which must be in the table."""
        if not (text := self.options.get("unit") or self._file_unit):
            return None
        if not (unit := known_as(str(text), table)):
            raise self.fault(
                f"needs s in one of {', '.join(table)}, not in {text}; check that this is the "
                "right technique, or give unit="
            )
        reason = AS_GIVEN if self.options.get("unit") else "from the file"
        self.choices["unit"] = Choice(unit, reason)
        return unit

    def assume_unit(self, unit: str, reason: str) -> str:
        """Say which unit is taken where none is stated. One who passes Samples knows their unit."""
        self.choices["unit"] = Choice(unit, reason)
        if self.path:
            self.notes.append(
                f"the file gives no unit for s; it was taken as {unit}, {reason}. unit= sets it"
            )
        return unit

    def keep_unit(self) -> str:
        """Where no unit is stated and none is needed, results are in that of s, whatever it is."""
        self.choices["unit"] = Choice("unknown", "the results are in the unit of s, or its inverse")
        if self.path:
            self.notes.append(
                "the file gives no unit for s, so the results have none; unit= names it"
            )
        return "unit of s"

    def convert(self, f: Any, unit: str) -> cr.Samples:
        """Replace s by f(s), which has this unit. A window is in that unit too."""
        self.data, self._converted_to = self.data.transform(s=f), unit
        return self.data

    def use(self, data: cr.Samples, usable: Any = True, reason: str = "") -> cr.Samples:
        """Keep the samples in the user's window, or else the `usable` ones, in order of s."""
        if (window := self.options.get("window")) is not None:
            if np.shape(window) != (2,):
                raise TypeError(f"window is a pair (low, high), not {window!r}")
            # An end that was copied from the printed choices is rounded, and must lose no sample.
            pairs = zip(window, (float(data.s.min()), float(data.s.max())), strict=True)
            limits = [None if given == float(in_words(end)) else given for given, end in pairs]
            kept = data.window(*limits)
            if self._converted_to and 100 * data.s.max() < (window[1] or 0) < np.inf:
                raise self.fault(f"needs window= in {self._converted_to}, up to {data.s.max():.4g}")
        elif np.any(usable):
            kept = data[np.broadcast_to(usable, len(data))]
        else:
            raise self.fault(f"needs {reason}, and finds none; check the columns")
        if len(np.unique(kept.s)) < FEWEST_SAMPLES:
            raise self.fault(f"needs {FEWEST_SAMPLES} samples or more, and has {len(kept)}")
        why = "all samples" if len(kept) == len(data) else f"{len(kept)} of {len(data)} samples"
        why = f"in {self._converted_to}; {why}" if self._converted_to else why
        if len(kept) < len(data) and window is None:
            why += f", {reason}"
        self.choices["window"] = Choice(in_words([float(kept.s.min()), float(kept.s.max())]), why)
        self.data = kept[np.argsort(kept.s, kind="stable")]
        return self.data

    def interval(
        self,
        low: float,
        high: float,
        reason: str,
        log: bool = False,
        name: str = "t",
        given: Any = None,
    ) -> Any:
        """Return the interval of x, which the option of this name overrides."""
        ends = self.choose(name, (float(low), float(high)), reason, given)
        if np.ndim(ends) != 1 or len(ends) < 2:
            raise TypeError(f"{name} is a pair (low, high), not {ends!r}")
        return cr.LogInterval(*ends) if log else tuple(ends)

    def solving(self, free: Any = (), **defaults: tuple[Any, str]) -> dict[str, Any]:
        """Return the options of `solve`. Each default comes with its reason."""
        if defaults.get("penalty", [None])[0] == "auto" and self.options.keys() & FIXED_PENALTY:
            defaults["penalty"] = (2, "the other options need a fixed order")
        defaults |= {name: (None, "") for name in SOLVING if name in self.options}
        options = {name: self.choose(name, *default) for name, default in defaults.items()}
        return options | {"free": [*free, *options.get("free", ())]}

    @property
    def leaves_mu_open(self) -> bool:
        return not self.options.keys() & {"penalty", "noise", *FIXED_PENALTY}

    def small_mu(self, usual: cr.Solution) -> float:
        """Return a μ that hardly smooths, for a mean that any widening of x would bias."""
        reason = f"{MU_SHARE:g} of the usual one, whose smoothing would bias the mean"
        return self.choose("mu", MU_SHARE * (usual.mu or 0.0), reason)

    def analysis(
        self,
        solution: cr.Solution,
        quantities: Quantities,
        labels: Labels,
        curve: tuple[cr.Samples, Any] | None = None,
        peak_columns: PeakColumns | None = None,
    ) -> Analysis:
        """Each quantity comes with its unit. `curve` has data and a fit to show, if not x's own."""
        if undefined := [name for name, (e, _) in quantities.items() if np.isnan(e.value)]:
            raise self.fault(
                f"finds no signal, and so no {undefined[0]}; check the file and the options"
            )
        return Analysis(
            technique=self.technique,
            quantities={name: e for name, (e, _) in quantities.items()},
            units={name: unit for name, (_, unit) in quantities.items()},
            solution=solution,
            choices=self.choices,
            notes=(*self.notes, *solution.notes),
            _source=self.path,
            _labels=labels,
            _curve=curve or (solution.data, solution.fit),
            _peak_columns=peak_columns or {},
        )
