"""`Measurement`: what every technique does before and after its own work.

It finds the columns and their units, keeps a record of the choices and notes, lets the user's
options override each choice, and builds the `Analysis`.
"""

import inspect
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

import contreg as cr

from .._arrays import known_keywords
from ..errors import held_warnings as held_warnings
from ..files.roles import Roles as Roles
from ..files.text import likely_float
from ..files.units import Unit, standard, unit_like
from ..matrix import risk
from .analysis import Analysis, Choice, Labels, PeakColumns, PlotHints, Quantities
from .conventional import disagree
from .sources import READING, FileData, read_file
from .sources import Source as Source
from .wording import in_the_fields_words

SOLVING = [*inspect.signature(cr.solve).parameters][2:]
COMMON = ["t", "window", "unit", *READING, *SOLVING]
# With fewer samples, no distribution can be told from noise.
FEWEST_SAMPLES = 6
# With the usual μ, a radius from light scattering is up to 5% too large. With this share of it, up
# to 2.5% (benchmark `techniques`).
MU_SHARE = 1e-4
# A trial may be this far from its minimiser, since only its residuals and integrals matter.
TRIAL_TOLERANCE = 0.2
# These options of `solve` need a penalty of a fixed order.
FIXED_PENALTY = {"mu", "rule", "terms", "method", "basis", "prior"}
AS_GIVEN = "as given"
# For these figures, 0 is as good a result as any. Others are not determined if they may be 0.
SIGNED = re.compile(
    "fraction|shift|zero_time|centre|background|baseline|dark|inductance|squared|width|index|chi2"
)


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


def trial(kernel: Any, data: Any, **options: Any) -> cr.Solution:
    """Return a rough solution that only serves to make a choice, and so gives no warnings."""
    options.setdefault("tol", TRIAL_TOLERANCE)
    with held_warnings():
        return cr.solve(kernel, data, **options)


def score(solution: cr.Solution) -> float:
    """Return m·ln χ² + 6·dof, by which `fit` compares models too. Less is better."""
    count = len(solution.data) * (2 if np.iscomplexobj(solution.data.values) else 1)
    return risk.score(count * np.log(solution.residual_norm**2 + 1e-300), solution.freedom)


class Measurement:
    """A technique's data and options. `data` has s as the file has it, until `use` changes that."""

    def __init__(
        self,
        technique: str,
        source: Source,
        options: dict[str, Any],
        roles: Roles,
        read: FileData | None = None,
    ) -> None:
        """`read` is for a technique that has read the file in a way of its own."""
        own = list(inspect.signature(getattr(cr.techniques, technique)).parameters)[1:-1]
        known_keywords(options, f"option of {technique}", [*own, *COMMON])
        options = {name: v for name, v in options.items() if name != "window" or v is not None}
        if str(options.get("weights")) == "none":
            options = options | {"weights": None}
        self.technique, self.options, self._converted_to = technique, options, ""
        self.axis = roles.words[0]  # the field's word for s
        if isinstance(source, cr.Samples):
            if clash := options.keys() & set(READING):
                raise TypeError(f"{clash.pop()}= is for reading a file, but these are Samples")
            self.path, self.file = "", FileData(source)
        elif isinstance(source, str | os.PathLike):
            self.path = os.fspath(source)
            self.file = read or read_file(technique, source, options, roles)
        else:
            raise TypeError(f"{technique} takes a path or Samples, not {type(source).__name__}")
        self.data, self._count = self.file.data, len(self.file.data)
        self.choices, self.notes = dict(self.file.choices), list(self.file.notes)
        if self.data.s.ndim > 1 or not np.ptp(self.data.values):
            raise self.fault("needs values that vary along one axis; check the columns")
        if self.data.values.dtype.kind == "c" and not (roles.imag or roles.third == "imag"):
            raise self.fault("needs real values; is this the right technique?")

    def fault(self, reason: str) -> ValueError:
        where = f"{self.path}: " if self.path else ""
        return ValueError(f"{where}{self.technique} {reason}")

    def setting(self, name: str, pattern: str = "(?!)") -> float | None:
        """Return a setting that the format knows, or else the number after a header's pattern."""
        if name in self.file.settings:
            return self.file.settings[name]
        number = r"[\s:=\",;|]*([-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
        found = re.search(f"^\\W*(?:{pattern}){number}", self.file.header, re.M | re.I)
        return likely_float(found[1]) if found else None

    def choose(self, name: str, value: Any, reason: str, given: Any = None) -> Any:
        """Record a choice, and return it. What the user has `given` overrides it."""
        if name in self.options or given is not None:
            unit = re.findall(r"^in [^,;]+(?=[,;])", reason)  # a reason starts with any unit
            value, reason = self.options.get(name, given), ", ".join([*unit, AS_GIVEN])
        self.choices[name] = Choice(in_words(value, 8 if AS_GIVEN in reason else 4), reason)
        return value

    def unit(self, *examples: str) -> Unit | None:
        """Return the unit of s that the user or the file states, which must be like an example.

        Any factor in it, as in "1e9 s/m²", is applied to s.
        """
        if not (text := str(self.options.get("unit") or self.file.units.get("s", ""))):
            return None
        if not (unit := unit_like(text, *examples)):
            raise self.fault(
                f"needs a unit such as {' or '.join(examples)} for {self.axis}, and does not "
                f"understand {text!r} as one; check that this is the right technique, or give unit="
            )
        reason = AS_GIVEN if self.options.get("unit") else "from the file"
        self.choices["unit"] = Choice(str(unit), reason)
        plain = unit._replace(factor=1.0)
        if unit != plain:
            self.convert(lambda s: unit.factor * s, str(plain))
        return plain

    def assume_unit(self, unit: str, reason: str) -> Unit:
        """Say which unit is taken where none is stated. One who passes Samples knows their unit."""
        self.choices["unit"] = Choice(unit, reason)
        if self.path:
            self.notes.append(
                f"the file gives no unit for {self.axis}; it was taken as {unit}, {reason}. unit= "
                "sets it"
            )
        return standard(unit)

    def keep_unit(self) -> str:
        """Where no unit is stated and none is needed, results are in that of s, whatever it is."""
        self.choices["unit"] = Choice("unknown", f"the results follow that of {self.axis}")
        if self.path:
            self.notes.append(
                f"the file gives no unit for {self.axis}, so the results have none; unit= names it"
            )
        return f"unit of {self.axis.removeprefix('the ')}"

    def unit_and_inverse(self, unit: Unit | None) -> tuple[str, str]:
        if unit is None:
            return (kept := self.keep_unit()), f"1/({kept})"
        return str(unit), str(unit.inverse())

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
            values = f"{FEWEST_SAMPLES} different values of {self.axis} or more"
            raise self.fault(f"needs {values}, and has {len(np.unique(kept.s))}")
        why = "all samples" if len(kept) == len(data) else f"{len(kept)} of {len(data)} samples"
        why = f"in {self._converted_to}; {why}" if self._converted_to else why
        if len(kept) < len(data) and window is None:
            why += f", {reason}"
        self.choices["window"] = Choice(in_words([float(kept.s.min()), float(kept.s.max())]), why)
        self.data = kept[np.argsort(kept.s, kind="stable")]
        return self.data

    @property
    def start_is_given(self) -> bool:
        """Whether the user's window says where the samples start, so that none may be left out."""
        start = self.options.get("window", [None])[0]
        return start is not None and start > 0

    def leave_out(self, rows: Any, reason: str) -> cr.Samples:
        """Drop more of the samples in use, and add the reason to that of the window."""
        before, self.data = self.choices["window"].reason, self.data[~rows]
        why = re.sub(
            r"all samples|\d+ of \d+ samples", f"{len(self.data)} of {self._count} samples", before
        )
        ends = [float(self.data.s.min()), float(self.data.s.max())]
        self.choices["window"] = Choice(in_words(ends), f"{why}, {reason}")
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

    def check_against(
        self, name: str, ours: cr.Estimate, theirs: cr.Estimate | None, method: str, cause: str
    ) -> None:
        """Add a note if a conventional estimate disagrees with the distribution's."""
        if theirs is not None and disagree(ours, theirs):
            self.notes.append(
                f"the {name} is {ours} from the distribution, but {theirs} from {method}; {cause}"
            )

    def analysis(
        self,
        solution: cr.Solution,
        quantities: Quantities,
        labels: Labels,
        *,
        conventional: Quantities | None = None,
        peak_columns: PeakColumns | None = None,
        hints: PlotHints = PlotHints(),  # noqa: B008
        possible: Mapping[str, tuple[float, float]] | None = None,
    ) -> Analysis:
        """Each figure comes with its unit, and may have a `possible` range."""
        if not solution.x.norm():
            raise self.fault("finds no signal; check the file and the options")
        figures = quantities | (conventional or {})
        ranges = {name: (0, np.inf) for name in figures if not SIGNED.search(name)}
        worded = (in_the_fields_words(note, labels, solution) for note in solution.notes)
        return Analysis(
            technique=self.technique,
            quantities={name: e for name, (e, _) in quantities.items()},
            conventional={name: e for name, (e, _) in (conventional or {}).items()},
            units={name: unit for name, (_, unit) in figures.items()},
            solution=solution,
            choices=self.choices,
            notes=(*self.notes, *worded),
            _source=self.path,
            _labels=labels,
            _peak_columns=peak_columns or {},
            _hints=hints,
            _possible=ranges | dict(possible or {}),
        )
