"""The regularization paths of several curves of one design, followed together.

A search over μ asks for one μ for each curve at a time. Under plain bounds, one call of the
compiled solver then serves them all, and Python's time is shared among them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .active_set import minimise_in_box
from .constrained import ConstrainedPath, residual_bounds
from .path import MAX_LAMBDA, MIN_LAMBDA, RegularizationPath


class Minima(NamedTuple):
    """The fields of a `Minimum`, with a row or an entry for each curve."""

    unknowns: Array
    residual_norm: Array
    penalty_norm: Array
    optimal: Array
    dof: Array


class Paths:
    """Any kind of path, one curve after another. Methods take the numbers of some `curves`."""

    def __init__(self, each: Sequence[RegularizationPath]) -> None:
        self.each, self.count = each, len(each)
        self.mu_scale = np.array([path.mu_scale for path in each])
        self.outside_norms = np.array([path.outside_norm for path in each])

    @property
    def large(self) -> bool:
        return self.each[0].large

    def solvable(self, mus: Array, curves: Array) -> Array:
        return np.clip(mus, MIN_LAMBDA * self.mu_scale[curves], MAX_LAMBDA * self.mu_scale[curves])

    def least_residuals(self, curves: Array) -> Array:
        return np.array([self.each[curve].least_residual for curve in curves])

    def at(self, mus: Array, curves: Array, rough: bool = False) -> Minima:
        """Return each curve's minimiser at its μ; see `RegularizationPath` for `rough`."""
        paths = (self.each[curve].rough if rough else self.each[curve] for curve in curves)
        minima = (path.at(mu) for path, mu in zip(paths, mus.tolist(), strict=True))
        return Minima(*map(np.array, zip(*minima, strict=True)))


class _Round(NamedTuple):
    """One call of the solver. The first two fields have an entry for every curve."""

    log_mus: Array  # ∞ for a curve that took no part
    rows: Array  # in the minima
    minima: Minima


class BoxPaths(Paths):
    """Paths under bounds alone. `first` is that of the first curve, and b has a row for each."""

    def __init__(
        self, first: ConstrainedPath, b: Array, outside_norms: Array, starts: Array | None
    ) -> None:
        self.system, self.b, self.outside_norms = first.system, b, outside_norms
        self.count, self.mu_scale = len(b), np.full(len(b), first.mu_scale)
        self.starts = np.broadcast_to(self.system.feasible(starts), (len(b), len(first.start)))
        self._rounds, self._least = list[_Round](), np.full(len(b), np.nan)

    @property
    def large(self) -> bool:
        return self.system.large

    def least_residuals(self, curves: Array) -> Array:
        if len(new := curves[np.isnan(self._least[curves])]):
            data = self.b[new], self.outside_norms[new]
            self._least[new] = 0.0 if self.large else residual_bounds(self.system, *data)
        return self._least[curves]

    def at(self, mus: Array, curves: Array, rough: bool = False) -> Minima:
        mus = self.solvable(mus, curves)
        if not self._rounds:
            return self._solved(mus, curves, self.starts[curves])
        # The nearest μ so far, in ratio. Of equally near ones, take μ itself, or else the larger.
        steps = np.array([one.log_mus[curves] for one in self._rounds]) - np.log(mus)
        nearest = (np.abs(steps).round(6) + 1e-7 * (steps < 0) - 1e-7 * (steps == 0)).argmin(axis=0)
        step = steps[nearest, np.arange(len(curves))]
        figures = (np.empty(len(curves), kind) for kind in (float, float, bool, float))
        found = Minima(self.starts[curves], *figures)
        for number in np.unique(nearest[np.isfinite(step)]).tolist():
            own, (_, rows, minima) = (nearest == number) & np.isfinite(step), self._rounds[number]
            for field, known in zip(found, minima, strict=True):
                field[own] = known[rows[curves[own]]]
        if (new := step != 0).any():
            solved = self._solved(mus[new], curves[new], found.unknowns[new])
            for field, own in zip(found, solved, strict=True):
                field[new] = own
        return found

    def _solved(self, mus: Array, curves: Array, starts: Array) -> Minima:
        found = minimise_in_box(self.system, mus, self.b[curves], None, starts, self.b.shape[1])
        residual = np.hypot(found.misfit, self.outside_norms[curves])
        minima = Minima(found.z, residual, found.roughness, found.optimal, found.dof)
        log_mus, rows = np.full(self.count, np.inf), np.zeros(self.count, int)
        log_mus[curves], rows[curves] = np.log(mus), np.arange(len(curves))
        self._rounds.append(_Round(log_mus, rows, minima))
        return minima
