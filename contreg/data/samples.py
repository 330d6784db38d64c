"""Measured values of g, at scattered points or on a grid."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array, finite, frozen
from .._files import FIRST_TWO
from .labelled import index_of, name_of, picked, unmasked_rows
from .whitening import Whitening

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# `transform` differentiates by central differences, with this step relative to each σ.
SLOPE_STEP = 1e-4


def _kept(values: Any, name: str, real: bool = False) -> Array:
    array = finite(values, name)
    if real and array.dtype.kind == "c":
        raise TypeError(f"{name} must be real")
    return frozen(array.copy())


def checked_sigma(sigma: Any, shape: tuple[int, ...]) -> Array | None:
    """Return positive standard deviations of this shape, from one or from one per value."""
    if sigma is None:
        return None
    array = _kept(sigma, "sigma", real=True)
    if array.ndim and array.shape != shape:
        raise ValueError(
            f"sigma has shape {array.shape} but the values {shape}; the lengths must agree"
        )
    if (array <= 0).any():
        first = int(np.argmax(array <= 0))
        where = f" at row {first}" if array.ndim == 1 else ""
        raise ValueError(f"sigma must be positive, but is {array.flat[first]:g}{where}")
    return np.broadcast_to(array, shape)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Samples:
    """Values of g at points s, in any order and with any repeats.

    Parameters
    ----------
    s
        The points; in two or three dimensions, a row per point. A pandas `Series` or an xarray
        `DataArray` may stand alone, and s is then its index.
    values
        The measured values, real or complex. The masked rows of a masked array are left out.
    sigma
        Their standard deviations, or one for all. For complex values, that of each part.
    covariance
        In place of `sigma`, the covariance matrix of noise that is correlated.
    names
        What plots call s and the values. By default these are the names of any columns given.

    Examples
    --------
    >>> data = cr.Samples([1, 2, 3, 4], [16, 9, 4, 1], sigma=0.1)
    >>> data.window(2, 3).transform(np.sqrt).values
    array([3., 2.])
    """

    s: Array
    values: Array
    sigma: Array | None
    covariance: Array | None
    names: tuple[str, str]
    _whitening: Whitening
    bins: Array | None = None
    """The two edges of each bin, a row for each, if these samples are `binned`."""

    def __init__(
        self,
        s: Any,
        values: Any = None,
        sigma: Any = None,
        *,
        covariance: Any = None,
        names: Sequence[str] | None = None,
    ) -> None:
        if values is None:
            s, values = index_of(s), s
        names = names or (name_of(s), name_of(values))
        if isinstance(names, str) or len(names) != 2:
            raise TypeError('names is a pair, for s and the values, such as ("time", "signal")')
        if callable(values):
            raise TypeError("values must be an array; evaluate the function first, as g(s)")
        if (rows := unmasked_rows(s, values, sigma)) is not None:
            s, values, sigma = (picked(array, rows) for array in (s, values, sigma))
            if covariance is not None:
                covariance = picked(picked(covariance, rows).T, rows)
        s, values = _kept(s, "s", real=True), _kept(values, "values")
        if s.ndim == 2 and s.shape[1] == 1:
            s = s[:, 0]
        if values.ndim != 1 or s.ndim not in (1, 2):
            raise ValueError(
                f"s and values must be lists of numbers, not of shapes {s.shape} and "
                f"{values.shape}; use GridSamples for a grid, or solve_many for many curves"
            )
        if len(s) != len(values):
            raise ValueError(
                f"s has {len(s)} rows but values has {len(values)}; the lengths must agree"
            )
        if not len(s):
            raise ValueError("there are no samples: s and values are empty")
        if covariance is None:
            whitening = Whitening(checked_sigma(sigma, values.shape))
        elif sigma is None:
            covariance = _kept(covariance, "covariance", real=True)
            whitening = Whitening.of_covariance(covariance, len(s))
        else:
            raise ValueError("give sigma or covariance, not both: the diagonal holds sigma squared")
        vars(self).update(s=s, values=values, covariance=covariance, names=tuple(map(str, names)))
        vars(self).update(sigma=whitening.sigma, _whitening=whitening)

    @classmethod
    def binned(cls, edges: Any, values: Any, sigma: Any = None) -> Samples:
        """Make a histogram: each value is the integral of g over its bin.

        Parameters
        ----------
        edges
            The edges in rising order, one more than the values; or the two of each bin, as rows.
        values
            The contents of the bins, such as counts. They are not divided by the widths.
        sigma
            Their standard deviations, or one for all.

        Returns
        -------
        Samples
            With the bins' midpoints as `s`.

        Examples
        --------
        >>> cr.Samples.binned([0, 1, 3, 7], [50, 40, 12]).s
        array([0.5, 2. , 5. ])
        """
        bins = _kept(edges, "edges", real=True)
        bins = np.column_stack([bins[:-1], bins[1:]]) if bins.ndim == 1 else bins
        if bins.shape != (np.size(values), 2):
            raise ValueError(
                f"{np.size(values)} bins need {np.size(values) + 1} edges, not {np.shape(edges)}"
            )
        rows = unmasked_rows(bins, values, sigma)
        return cls(bins.mean(axis=1), values, sigma)._in_bins(bins if rows is None else bins[rows])

    def _in_bins(self, bins: Array | None) -> Samples:
        """Give new samples these bins."""
        if bins is not None:
            ordered, room = bins[np.argsort(bins[:, 0])], 1e-9 * np.ptp(bins, axis=1).min()
            if (np.diff(bins) <= 0).any() or (ordered[1:, 0] < ordered[:-1, 1] - room).any():
                raise ValueError("the edges of the bins must rise, and no two bins may overlap")
            vars(self).update(bins=frozen(bins), s=frozen(bins.mean(axis=1)))
        return self

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str] | IO[Any],
        *,
        columns: Sequence[int | str] = FIRST_TWO,
        imag: int | str | None = None,
        sigma: int | str | None = None,
        block: int | str | None = None,
        separator: str | None = None,
        decimal: str | None = None,
        skip: Collection[int] = (),
        missing: str = "error",
        conjugate: bool = False,
        sheet: int | str | None = None,
    ) -> Samples:
        """Read a table, as an instrument or a spreadsheet saved it.

        Parameters
        ----------
        path
            A text file, or an .xlsx, .xls or .ods workbook, of at most 64 MB, by its name or as an
            open file. It may also be an instrument's file or folder, in a format that the manual
            lists. That gives its measurement by default, which may be complex, and a Spinsolve
            T1–T2 map gives `GridSamples`.
        columns
            The columns of s and of the values, by index from 0 or by name, in any case and with
            or without the unit. The default is the first two, after any unnamed column of row
            numbers. A warning says which were taken if that choice is doubtful.
        imag, sigma
            The columns of the imaginary part and of the standard deviation.
        block
            Which table of several, from 0; ``"all"`` joins them. The default is the first that has
            the names, with a warning if there are others. Where s starts again within a table, each
            sweep is a block too, and by default they are pooled with a warning. So is each curve
            of an instrument's file.
        separator, decimal
            The column separator (``" "`` for any blanks) and the decimal mark, where the file
            does not settle them.
        skip
            The numbers of lines to ignore, from 1.
        missing
            What to do with rows that have a gap, such as NaN or an empty cell: ``"error"``, or
            ``"skip"``, which drops them with a warning that counts them.
        conjugate
            Turn the sign of the imaginary part, for a file that holds −Z″.
        sheet
            The name or the index of a workbook's sheet. By default all are searched.

        Returns
        -------
        Samples

        Raises
        ------
        FileFormatError
            If a row is damaged or the file is ambiguous. It names the line and the remedy.
        """
        from ..files.reader import Reader  # on use, since that folder lies above this one

        reader = Reader(
            path, columns, imag, sigma, separator, decimal, skip, missing, conjugate, sheet
        )
        if block is None and (grid := reader.grid()):
            return GridSamples(*grid)  # type: ignore[return-value]
        reading = reader.read(block)
        return cls(reading.s, reading.values, reading.sigma, names=reading.labels)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> Samples:
        """Return the samples that a slice, a mask or a list of rows picks."""
        rows = np.atleast_1d(np.arange(len(self))[index])
        if self.covariance is None:
            noise = {"sigma": None if self.sigma is None else self.sigma[rows]}
        else:
            noise = {"covariance": self.covariance[np.ix_(rows, rows)]}
        some = Samples(self.s[rows], self.values[rows], names=self.names, **noise)
        return some._in_bins(None if self.bins is None else self.bins[rows])

    def window(self, lower: Any = None, upper: Any = None) -> Samples:
        """Return the samples with lower ≤ s ≤ upper. Either end may be None.

        Parameters
        ----------
        lower
            The least s to keep.
        upper
            The greatest s to keep.

        Returns
        -------
        Samples
            In the same order.
        """
        above = self.s >= (-np.inf if lower is None else lower)
        below = self.s <= (np.inf if upper is None else upper)
        within = (above & below).reshape(len(self), -1).all(axis=1)
        if not within.any():
            raise ValueError(
                f"no sample lies in the window from {lower} to {upper}; s runs from "
                f"{self.s.min():g} to {self.s.max():g}"
            )
        return self[within]

    def transform(
        self,
        values: Callable[[Array], Any] | None = None,
        *,
        s: Callable[[Array], Any] | None = None,
    ) -> Samples:
        """Apply a function to the values, or to the points, or one to each.

        The function of the values must act on each by itself, since σ is carried through its slope.

        Parameters
        ----------
        values
            A function of the values.
        s
            A function of the points.

        Returns
        -------
        Samples
            With any σ carried through the function's slope.
        """
        new, sigma = self.values, self.sigma
        if values is not None:
            with np.errstate(all="ignore"):
                new = finite(values(self.values.copy()), "the transformed data")
                if sigma is not None:
                    ways = (1, 1j) if self.values.dtype.kind == "c" else (1,)
                    steps = [way * SLOPE_STEP * sigma for way in ways]
                    changes = [values(self.values + h) - values(self.values - h) for h in steps]
                    parts = 2 if new.dtype.kind == "c" else 1
                    sigma = np.linalg.norm(changes, axis=0) / (2 * SLOPE_STEP * np.sqrt(parts))
        points = self.s if s is None else s(self.s.copy())
        names = self.names[0] if s is None else "", self.names[1] if values is None else ""
        if self.covariance is None:
            bins = self.bins if s is None or self.bins is None else np.sort(s(self.bins.copy()))
            return Samples(points, new, sigma, names=names)._in_bins(bins)
        slopes = sigma / self.sigma  # type: ignore[operator]
        if values is not None:  # a falling function turns a correlation round
            slopes = slopes * np.where((changes[0] * changes[0][0].conj()).real < 0, -1, 1)
        covariance = self.covariance * np.outer(slopes, slopes)
        return Samples(points, new, covariance=covariance, names=names)

    def with_sigma(self, sigma: Any) -> Samples:
        """Return the same samples with these standard deviations, or with none.

        Parameters
        ----------
        sigma
            One number, one for each sample, or None.

        Returns
        -------
        Samples
            The original is unchanged.
        """
        return Samples(self.s, self.values, sigma, names=self.names)._in_bins(self.bins)

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the samples as points, or bins as steps whose areas are their values.

        Parameters
        ----------
        ax
            The axes to draw on; by default new ones.
        **style
            `xlabel`, `ylabel`, and options for matplotlib.

        Returns
        -------
        Axes
            `ax`, or the new ones.
        """
        from ..plotting import functions

        return functions.samples(self, ax, **style)

    def __repr__(self) -> str:
        kind = "complex " if self.values.dtype.kind == "c" else ""
        bars = "" if self.sigma is None else ", with sigma"
        span = f"s from {self.s.min():g} to {self.s.max():g}"
        kind += "values" if self.bins is None else "bins"
        return f"<Samples: {len(self)} {kind}, {span}{bars}>"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class GridSamples:
    """Values of g on a grid: ``values[i, j]`` belongs to ``(s[0][i], s[1][j])``.

    Parameters
    ----------
    s
        The points along each of two or three axes.
    values
        The measured values, real or complex.
    sigma
        Their standard deviations, or one for all.

    Examples
    --------
    >>> cr.GridSamples(([0, 1], [0, 1, 2]), np.ones((2, 3)))
    <GridSamples: 2 × 3 values>
    """

    s: tuple[Array, ...]
    values: Array
    sigma: Array | None

    def __init__(self, s: Sequence[Any], values: Any, sigma: Any = None) -> None:
        axes = tuple(_kept(points, f"axis {i} of s", real=True) for i, points in enumerate(s))
        if len(axes) not in (2, 3) or any(points.ndim != 1 or not len(points) for points in axes):
            raise ValueError("s must hold one list of points for each of two or three dimensions")
        values = _kept(values, "values")
        if values.shape != (shape := tuple(map(len, axes))):
            raise ValueError(
                f"the grid has shape {shape} but the values {values.shape}; the dimensions must "
                "agree, in the same order"
            )
        self.__dict__.update(s=axes, values=values, sigma=checked_sigma(sigma, shape))

    def __repr__(self) -> str:
        return f"<GridSamples: {' × '.join(map(str, self.values.shape))} values>"
