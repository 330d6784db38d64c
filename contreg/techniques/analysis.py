"""`Analysis`: what a technique found, and how."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import contreg as cr

from .._files import write_all
from ..data.text_tables import as_columns, as_html
from ..posterior.peaks.table import Peak, PeakTable, peak_table
from ..posterior.statistics import Z95
from .report import html_report, is_report


class Axis(NamedTuple):
    """A physical quantity, as a plot or a table names it."""

    name: str
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


class Labels(NamedTuple):
    """What the four letters of g(s) = ∫ k(s, t) x(t) dt stand for."""

    t: Axis
    x: Axis
    s: Axis
    g: Axis
    t2: Axis | None = None  # the second axes of a map
    s2: Axis | None = None
    remedies: tuple[str, str] | None = None  # how to see beyond the lower and the upper end of t


class PlotHints(NamedTuple):
    """How the field shows its data."""

    log_s: bool = False
    log_g: bool = False
    background: Any = None  # its values at the samples
    guinier: Any = None  # the samples of a Guinier fit, and its values there


class Choice(NamedTuple):
    """A value that an option took, and the reason."""

    value: str
    reason: str


# The numbers that a technique reports, by name, each with its unit.
Quantities = dict[str, tuple[cr.Estimate, str]]
# For each further column of the peak table, how it follows from a peak.
PeakColumns = Mapping[Axis, Callable[[Peak], cr.Estimate]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis:
    """The result of a technique. Print it for a summary, or write a `report`."""

    technique: str
    """Its name, such as ``"deer"``."""
    quantities: Mapping[str, cr.Estimate]
    """The numbers of the field, each with one standard error."""
    conventional: Mapping[str, cr.Estimate]
    """The field's textbook estimates from the same data, such as a fit of one exponential."""
    units: Mapping[str, str]
    """The unit of each quantity and estimate; empty for a pure number."""
    solution: cr.Solution
    """The distribution as `solution.x`, with its band, its peaks and its limits."""
    choices: Mapping[str, Choice]
    """The `value` and the `reason` of each choice, by the name of the option that overrides it."""
    notes: tuple[str, ...]
    """Sentences on any sign that something is wrong, with those of the solution."""
    command: str = ""
    """The command that repeats this analysis, or the call in Python if no command can."""

    _source: str  # the file, if there was one
    _labels: Labels
    _peak_columns: PeakColumns = field(default_factory=dict)
    _hints: PlotHints = PlotHints()  # noqa: RUF009
    _possible: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # ranges, by name

    @cached_property
    def _peaks(self) -> PeakTable:
        solution = self.solution
        return peak_table(solution._posterior(), solution._details.resolution, 0, as_plotted=True)

    def peaks(self) -> list[dict[str, Any]]:
        """List the peaks that the plot of the distribution shows, however improbable.

        Returns
        -------
        list of dict
            For each, the fields of a peak of `Solution.peaks`, and any that the technique adds.
        """
        own = {axis.name.replace(" ", "_"): f for axis, f in self._peak_columns.items()}
        return [vars(peak) | {name: f(peak) for name, f in own.items()} for peak in self._peaks]

    def _figure_table(self, figures: Mapping[str, cr.Estimate]) -> list[tuple[str, str, str]]:
        return [(name, self._as_text(name, e), self.units[name]) for name, e in figures.items()]

    def _as_text(self, name: str, estimate: cr.Estimate) -> str:
        """A given figure has no error to show, and one that the data leave open has no value."""
        value, reach = estimate.value, Z95 * estimate.error
        if math.isnan(value):
            return "not defined"
        if not reach:
            return f"{value:.4g}"
        low, high = self._possible.get(name, (-math.inf, math.inf))
        if math.isinf(reach) or (low >= 0 and reach > abs(value)):
            low, high = max(low, value - reach), min(high, value + reach)
            limits = f", from {low:.3g} to {high:.3g}" if low < high < math.inf else ""
            return f"not determined{limits}"
        return str(estimate)

    def _peak_table(self) -> list[list[str]]:
        """Return a header and a row for each peak, or nothing."""
        peaks, t, t2 = self._peaks, self._labels.t, self._labels.t2
        if t2:
            width = Axis("widths", f"ln {t.name}, ln {t2.name}")
        else:
            width = Axis("width", f"ln {t.name}" if self.solution.x.domain.log else t.unit)
        own = self._peak_columns or {t: lambda peak: peak.position}
        rows = [
            [str(f(peak)) for f in own.values()]
            + [peaks.cell(peak, name) for name in ("width", "share", "probability")]
            for peak in peaks
        ]
        if not rows:
            return []
        rest = max(1 - sum(peak.share.value for peak in peaks), 0)
        rows.append(["in no peak", *[""] * len(own), f"{rest:.3f}", ""])
        return [[*map(str, own), str(width), "share", "probability"], *rows]

    def plot(self, ax: Any = None, *, peaks: bool = False) -> Any:
        """Draw the distribution with its band, the data with the fit, and the residuals.

        Parameters
        ----------
        ax
            One `Axes` for the distribution alone, or three. A fourth takes the Nyquist plot of an
            impedance, or the Guinier plot of a scattering curve.
        peaks
            Mark the position of each peak, with its 95% interval.

        Returns
        -------
        Axes or array of Axes
            Those that were given, or new ones.
        """
        from ..plotting import analyses

        return analyses.overview(self, ax, peaks)

    def report(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the quantities, peaks, plots, notes and choices to one HTML file.

        Parameters
        ----------
        path
            The file. It needs no other, and no network. An unchanged report there is replaced.
        force
            Replace any other file too.
        """
        path = Path(path)
        if not force and path.is_file() and path.stat().st_size and not is_report(path):
            raise ValueError(
                f"{path} is no unchanged report of contreg; choose another name, or force=True"
            )
        write_all({path: html_report(self)})

    def summary(self) -> str:
        """Describe the analysis.

        Returns
        -------
        str
            The quantities, the conventional estimates, the peaks, the choices and the notes.
        """
        lines = []
        for title, rows in self._tables().items():
            lines += [title, *(f"  {line}" for line in as_columns(rows))]
        return "\n".join(lines + [f"Note: {note}." for note in self.notes])

    __repr__ = summary

    def _tables(self) -> dict[str, list[list[str]]]:
        def rows(figures: Mapping[str, cr.Estimate]) -> list[list[str]]:
            table = self._figure_table(figures)
            return [
                [n, f"{text} {unit}" if text[-1].isdigit() else text] for n, text, unit in table
            ]

        tables = {
            "Quantities": rows(self.quantities),
            "Conventional": rows(self.conventional),
            "Peaks": self._peak_table(),
            "Choices": [[name, f"{c.value}: {c.reason}"] for name, c in self.choices.items()],
        }
        return {title: rows for title, rows in tables.items() if rows}

    def _repr_html_(self) -> str:
        tables = (as_html(rows, name, (), name == "Peaks") for name, rows in self._tables().items())
        return "".join(tables) + as_html([], remarks=[f"Note: {note}." for note in self.notes])
