"""`Solutions`: the result of `solve_many`."""

import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Array, frozen, numeric, one_of
from .._files import write_all
from ..data.frames import frame
from ..data.text_tables import MOST_LISTED, as_html
from ..errors import cause_of
from ..files.writing import TABLE_SUFFIXES, table_bytes
from ..functions.domain import Interval, inside
from ..functions.fun import as_fun, from_coordinates
from ..functions.legendre import Space
from ..posterior.peaks.table import FIELDS
from .batch_tables import MatchedPeaks, errors_of, index_columns
from .details import StoredDetails, needs_kernel
from .groups import Figures, Group
from .solution import Solution
from .storage import batch_file
from .storage.saving import BATCH_FORMAT, FIGURES, as_file

# Errors take about a second for each curve, so a larger batch gets them only if they are asked for.
FEW_CURVES = 64


def _figure(name: str) -> "cached_property[Array]":
    """Return the property of `Solutions` that gathers one of the `Figures` from its groups."""
    return cached_property(lambda many: many._gather(lambda group: getattr(group.figures, name)))


@dataclass(frozen=True, eq=False, repr=False)
class Solutions:
    """The solutions of many curves. Its arrays have the shape of the values without their s axis.

    ``many[i, j]`` is one curve's `Solution`. A failed curve has NaN in every array.

    Attributes
    ----------
    mu, terms, noise, residual_norm, penalty_norm, accuracy, freedom
        As for a `Solution`, with an entry per curve.
    free
        The coefficients of the free terms, along a last axis.
    failed
        Which curves could not be solved. Asking for one of them gives an error that says why.
    """

    shape: tuple[int, ...]
    _domain: Interval
    _groups: list[Group]
    _free_count: int
    _shared: dict[str, Any]  # the fields that all its solutions share
    _solve: Callable[[int], Any] | None  # solves one curve again, for its details
    _known_errors: dict[str, Array] = field(default_factory=dict)  # from `errors_of`, once asked

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_solve": None}

    noise = _figure("noise")
    residual_norm = _figure("residual_norm")
    penalty_norm = _figure("penalty_norm")
    accuracy = _figure("accuracy")
    freedom = _figure("freedom")

    @cached_property
    def mu(self) -> Array | None:
        is_truncated = self._shared["_options"].get("method") == "truncated"
        return None if is_truncated else self._gather(lambda group: group.figures.mu)

    @cached_property
    def terms(self) -> Array | None:
        return self._gather(lambda group: group.figures.terms) if self.mu is None else None

    @cached_property
    def failed(self) -> Array:
        return frozen(np.asarray(self._places[..., 0] < 0))

    @cached_property
    def _places(self) -> Array:
        """Each curve's group and its place in that, along a last axis; −1 if it failed."""
        places = np.full((math.prod(self.shape), 2), -1)
        for number, group in enumerate(self._groups):
            places[group.rows, 0], places[group.rows, 1] = number, np.arange(len(group.rows))
        return places.reshape(*self.shape, 2)

    def _gather(self, of: Callable[[Group], Array], shape: tuple[int, ...] = ()) -> Array:
        result = np.full((math.prod(self.shape), math.prod(shape)), np.nan)
        for group in self._groups:
            values = of(group)
            result = result.astype(np.result_type(result, values), copy=False)
            result[group.rows] = values.reshape(len(group.rows), result.shape[1])
        return frozen(result.reshape(self.shape + shape))

    def _measure(self, rows: Callable[[Space], Array], shape: tuple[int, ...]) -> Array:
        """Apply linear functionals, given by their rows on a space, to every x."""

        def measure(group: Group) -> Array:
            matrix = rows(group.space)
            return group.weights @ (matrix @ group.columns).T + (matrix * group.offset).sum(axis=1)

        return self._gather(measure, shape)

    def x(self, t: Any) -> Array:
        """Evaluate every solution at the points t.

        Returns
        -------
        ndarray
            The values, with the axes of t last.
        """
        u = inside(self._domain, t)
        return self._measure(lambda space: space.basis_at(u.ravel()), u.shape)

    def integrate(self, weight: Any = 1.0) -> Array:
        """Integrate every solution against a number or a function of t.

        Returns
        -------
        ndarray
            ∫ weight·x for each curve.
        """
        pieces = as_fun(weight, self._domain, "the weight")._pieces
        return self._measure(lambda space: space.project(pieces)[None], ())

    @property
    def free(self) -> Array:
        return self._gather(lambda group: group.free, (self._free_count,))

    def _errors(self) -> dict[str, Array]:
        if not self._known_errors:
            needs_kernel(self._solve)
            self._known_errors.update(errors_of(self.__getitem__, self.failed, self._free_count))
        return self._known_errors

    def _wants_errors(self, errors: bool | None) -> bool:
        real = all(np.isrealobj(g.weights) and np.isrealobj(g.columns) for g in self._groups)
        quick = self._solve is not None and self.failed.size <= FEW_CURVES and real
        return bool(self._known_errors or quick) if errors is None else errors

    def peaks(self) -> MatchedPeaks:
        """Find the peaks of every curve, and match them so that one process keeps one column.

        This takes about a second for each curve.

        Returns
        -------
        MatchedPeaks
            It has arrays such as `area` and `area_error`, with a last axis over the processes. It
            prints as a table, and has `to_frame`.
        """
        return MatchedPeaks({name: self._errors()[name] for name in FIELDS})

    def _quantities(self) -> dict[str, Any]:
        """Return what makes each figure of a curve, by its name."""

        def mean() -> Array:
            with np.errstate(all="ignore"):
                return np.asarray(self.integrate(lambda t: t) / self.integrate())

        names = ("mu" if self.terms is None else "terms", "noise", "residual_norm", "freedom")
        found: dict[str, Any] = {"total": self.integrate, "mean": mean}
        found |= {name: partial(getattr, self, name) for name in names}
        for i, name in enumerate(self._shared["_free_names"]):
            name = name or f"free{i + 1}"
            found[f"{name}_" if name in found else name] = lambda i=i: self.free[..., i]
        return found

    def _columns(self, errors: bool | None) -> dict[str, Array]:
        columns, wanted = index_columns(self.shape), self._wants_errors(errors)
        names, spreads = list(self._quantities()), {}
        if wanted:
            free = np.moveaxis(self._errors()["free_error"], -1, 0)
            spreads = dict(zip(names[len(names) - len(free) :], free, strict=True))
            spreads["total"] = self._errors()["total_error"]
        for name, make in self._quantities().items():
            columns[name] = make().ravel()
            columns |= {f"{name}_error": spreads[name].ravel()} if name in spreads else {}
        return columns | (self.peaks()._columns() if wanted else {})

    def to_frame(self, *, errors: bool | None = None) -> Any:
        """Tabulate the batch, with a row for each curve. This needs pandas.

        Parameters
        ----------
        errors
            Add the errors and the matched `peaks`, which take about a second for each curve. By
            default they are added for up to 64 curves, or if they have been found already.

        Returns
        -------
        pandas.DataFrame
            With the index, the `total` ∫x, the `mean` ∫t·x/∫x, the figures and the free terms.
        """
        return frame(self._columns(errors))

    def save(self, path: str | os.PathLike[str], *, errors: bool | None = None) -> None:
        """Write every x with its figures to a JSON file, which `load` reads in any later release.

        Parameters
        ----------
        path
            An earlier file there is replaced, once the new one is complete. A name that ends in
            .csv, .tsv or .xlsx gets the table of `to_frame` instead, which `load` cannot read.
        errors
            As for `to_frame`. The data and the bands of single curves are not saved.
        """
        if (suffix := Path(path).suffix.lower()) in TABLE_SUFFIXES:
            columns = {}
            for name, values in self._columns(errors).items():
                columns[name] = values.real
                columns |= {f"{name}_imag": values.imag} if np.iscomplexobj(values) else {}
            cells = ([None if np.isnan(v) else v for v in column] for column in columns.values())
            rows = zip(*cells, strict=True)
            write_all({Path(path): table_bytes(list(columns), rows, suffix)})
            return
        if self._wants_errors(errors):
            self._errors()
        fields = self.shape, self._domain, self._groups, self._shared, self._known_errors
        write_all({Path(path): as_file(BATCH_FORMAT, batch_file.encode(*fields))})

    def plot(
        self, ax: Any = None, *, quantity: Any = None, xlabel: str = "", ylabel: str = ""
    ) -> Any:
        """Draw a series as a map of x against t and the index, or an image of one quantity.

        Parameters
        ----------
        ax
            The axes to draw on; by default new ones.
        quantity
            The name of a column of `to_frame`, such as ``"total"``; or an array of the batch's
            shape. For a batch with two axes or more, the default is ``"mean"``.
        xlabel, ylabel
            The labels of the axes.

        Returns
        -------
        Axes
            `ax`, or the new ones.
        """
        from ..plotting import batches, style

        ax = style.named(style.new_axes(ax), xlabel, ylabel)
        if quantity is None and len(self.shape) < 2:
            return batches.series(self, ax)
        name, values = "value", "mean" if quantity is None else quantity
        if isinstance(values, str):
            name, known = values, self._quantities()
            columns = self._columns(True) if re.match(r"peak\d|.*_error$", name) else {}
            one_of(name, "quantity", known | columns)
            values = known[name]() if name in known else columns[name].reshape(self.shape)
        if (values := numeric(values, "quantity")).shape != self.shape or np.iscomplexobj(values):
            raise ValueError(
                f"quantity needs a real number for each curve, in the shape {self.shape}"
            )
        return batches.quantity(values, name, ax)

    def __len__(self) -> int:
        return len(self.failed)

    def __getitem__(self, index: Any) -> Solution:
        number, i = self._places[..., 0][index], self._places[..., 1][index]
        if np.ndim(i):
            raise TypeError(f"pick one curve, with a whole number for each axis of {self.shape}")
        if i < 0:
            raise ValueError(f"the curve at {index} failed: {self._fault_of(index)}")
        group = self._groups[number]
        own = Figures(*(float(values[i]) for values in group.figures))
        figures: dict[str, Any] = {name: getattr(own, name) for name in FIGURES}
        coordinates = group.columns @ group.weights[i] + group.offset
        details = StoredDetails if self._solve is None else partial(self._solve, int(group.rows[i]))
        return Solution(
            x=from_coordinates(self._domain, group.space, coordinates),
            free=frozen(group.free[i]),
            mu=None if self.mu is None else float(own.mu),
            terms=None if self.terms is None else int(own.terms),
            **figures,
            **self._shared,
            _known_noise=own.noise,
            _get_details=details,
        )

    def _fault_of(self, index: Any) -> str:
        """A batch keeps no messages, so the curve is tried again."""
        if self._solve is not None:
            try:
                self._solve(int(np.arange(self.failed.size).reshape(self.shape)[index]))
            except (ValueError, ArithmeticError) as error:
                return cause_of(error)
        return "it holds NaN or another fault; solve it alone to see which"

    def _repr_html_(self) -> str:
        columns = self._columns(bool(self._known_errors))
        shown = zip(*(values[:MOST_LISTED] for values in columns.values()), strict=True)
        rows = [list(columns), *([f"{value:.4g}" for value in row] for row in shown)]
        return as_html(rows, remarks=[repr(self).strip("<>")])

    def __repr__(self) -> str:
        return f"<Solutions of shape {self.shape} on {self._domain}: {self.failed.sum()} failed>"
