"""Climbing the ladder of bases until each curve's solution settles."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, norm
from ..errors import UnreachableNoiseError
from ..functions import chebyshev
from ..functions.legendre import Space, hull
from ..functions.roots import turning_points
from ..regularization import rules
from ..regularization.bounded import Search
from ..regularization.bounded_rule import MU_STEP, BoundedRule
from ..regularization.criteria import noise_model
from .box_level import Bounds
from .level import BLIND, Batch, Level

# The change between levels at which to stop, by the size of the basis: as tight as is cheap.
# The change is the coarser level's error; the finer one is usually far better.
GOALS = ((320, 1e-6), (640, 1e-4), (np.inf, 1e-3))
# Splines converge slowly at the edge of a bound. The finer level is some three times better still.
BOUNDED_GOAL = 1.5e-3
# Without a tol, a solution that settled no better than this warns; the second is under bounds.
ACCEPTABLE, BOUNDED_ACCEPTABLE = 1e-3, 1e-2
# A basis of this size resolves all that the reading of a function's noise looks at.
AMPLE_SIZE = 340
# Rounding may take a solution this far past a bound, relative to its size.
BOUND_SLACK = 1e-13


@dataclass(frozen=True, eq=False)
class Task:
    """What it takes to solve for any data: arrays only, once its ladders are built."""

    levels: Any
    box_levels: Any
    bounds: Bounds | None
    asked: rules.Request
    tol: float | None

    def solve(self, data: Any) -> list[Batch]:
        """Solve for a function, or for samples with a row per curve."""
        batches = self._climb(data)
        if self.bounds is None:
            return batches
        return [part for batch in batches for part in self._enforce(batch, _some(data, batch.rows))]

    def level_of(self, batch: Batch) -> Any:
        return (self.box_levels if batch.bounded else self.levels)[batch.level]

    def _climb(self, data: Any) -> list[Batch]:
        rows = np.arange(len(data) if isinstance(data, np.ndarray) else 1)
        done, previous = [], None
        for index in range(len(self.levels)):
            level, last = self.levels[index], index == len(self.levels) - 1
            if not level.sees_all:
                if last or index >= 2:
                    raise ValueError(BLIND)
                continue
            batch = replace(
                level.solve(_some(data, rows), self.asked, noise_reader(self.levels, index)),
                rows=rows,
                level=index,
                linear_level=index,
            )
            if len(self.levels) == 1:
                return [batch]
            x = level.unknowns(batch.weights)[0]
            change = np.ones(len(rows)) if previous is None else _change(*previous, level.space, x)
            goal: Any = self.tol or next(goal for size, goal in GOALS if level.space.size <= size)
            if self.bounds and not self.tol:
                goal = np.where(self._may_obey(level.space, x, 1e-2), goal, BOUNDED_GOAL)
            settled = (change <= goal) | last
            done.append(replace(batch, accuracy=change).where(settled))
            rows, previous = rows[~settled], (level.space, x[:, ~settled])
            if not len(rows):
                break
        return [batch for batch in done if len(batch.rows)]

    def _may_obey(self, space: Space, x: Array, slack: float) -> Array:
        """Check the bounds at some points only, which is cheap and rules out most curves."""
        assert self.bounds is not None
        values = chebyshev.to_values(space.pieces(x).coefs, space.n).reshape(space.size, -1)
        return _within(values, self.bounds, slack)

    def _enforce(self, batch: Batch, data: Any) -> list[Batch]:
        """Keep the solutions that obey the bounds, and solve the other curves again with them."""
        assert self.bounds is not None
        level: Level = self.levels[batch.level]
        x = level.unknowns(batch.weights)[0]
        keep = self._may_obey(level.space, x, BOUND_SLACK)
        for i in np.flatnonzero(keep).tolist():
            keep[i] = _within(
                turning_points(level.space.pieces(x[:, i]))[1], self.bounds, BOUND_SLACK
            )
        keep |= np.isnan(batch.mu)
        parts = [batch.where(keep)] if keep.any() else []
        if keep.all():
            return parts
        batch, data = batch.where(~keep), _some(data, np.flatnonzero(~keep))
        spectrum = level.expand(data)[1]
        least, deviation = noise_model(noise_reader(self.levels, batch.level).white(data, spectrum))
        reduction = self.box_levels[0].reduction
        b, outside = reduction.reduce(data)
        # Finer splines cannot show what the operator's own space misses; the unbounded x can.
        x, missed = x[:, ~keep], np.zeros(len(b))
        if not reduction.exact and level.space.size > reduction.space.size:
            missed = _change(
                reduction.space, level.space.convert(x, reduction.space), level.space, x
            )
        batch = replace(batch, accuracy=missed)
        for i, mu in enumerate(batch.mu):
            one = slice(i, i + 1)
            rule = BoundedRule(self.asked, spectrum.rows(one), mu, least[i], deviation[i])
            parts.append(self._climb_bounded(batch.where(one), (b[i], outside[i]), rule))
        return parts

    def _climb_bounded(self, linear: Batch, data: tuple[Array, float], rule: BoundedRule) -> Batch:
        found = climb_bounded(
            self.box_levels, data, rule, self.tol or BOUNDED_GOAL, BOUNDED_ACCEPTABLE
        )
        return replace(
            linear,
            weights=found.weights[None],
            mu=np.array([found.mu]),
            residual=np.array([found.residual]),
            penalty=np.array([found.penalty]),
            accuracy=np.maximum(found.accuracy, linear.accuracy),
            level=found.level,
            bounded=True,
        )


class Bounded(NamedTuple):
    """Where a climb under bounds ended. μ is NaN if the noise cannot be reached."""

    level: int
    weights: Array
    mu: float
    residual: float
    penalty: float
    accuracy: float


def climb_bounded(
    levels: Any, data: Any, rule: BoundedRule, goal: float, acceptable: float
) -> Bounded:
    """Solve on ever finer splines, each time from the solution before, until it settles.

    Under ``rule="auto"``, μ is raised until the finest splines settle to `acceptable`.
    """
    searches: list[Search] = []
    change = 1.0
    for index in range(len(levels)):
        level = levels[index]
        start = (
            level.start_from(levels[index - 1], searches[-1].c)
            if searches
            else np.zeros(len(level.box.lower))
        )
        search = level.search(data, start)
        try:
            mu = rule.choose(search, settled=change)
        except UnreachableNoiseError:
            mu, searches = np.nan, []
            continue
        search.solve(rule.finite(mu))
        if searches:
            change = level.change_from(levels[index - 1], searches[-1].c, search.c)
        searches = [*searches[-1:], search]
        if change <= goal:
            break
    if rule.asked.rule == "auto" and len(searches) == 2:
        while change > acceptable and (mu * MU_STEP) < rule.most:
            mu *= MU_STEP
            change = level.change_from(levels[index - 1], *(each.solve(mu) for each in searches))
    accuracy = 1.0 if not search.converged else 0.0 if len(levels) == 1 else change
    penalty = float(norm(level.box.L @ search.c))
    return Bounded(index, search.c, mu, search.residual_norm(search.mu), penalty, accuracy)


def noise_reader(levels: Any, index: int) -> Level:
    """Return the level that reads a function's noise for this one. Past a size, all would agree."""
    return levels[next((i for i in range(index) if levels[i].space.size >= AMPLE_SIZE), index)]


def _some(data: Any, rows: Array) -> Any:
    return data[rows] if isinstance(data, np.ndarray) and len(rows) < len(data) else data


def _within(values: Array, bounds: Bounds, slack: float) -> Any:
    room = slack * np.abs(values).max(axis=0)
    return (values.min(axis=0) >= bounds[0] - room) & (values.max(axis=0) <= bounds[1] + room)


def _change(old_space: Space, old: Array, space: Space, new: Array) -> Array:
    """Return the relative L² distance between columns; 1 where either is missing."""
    both = hull(space, old_space)
    missing = np.isnan(old[0]) | np.isnan(new[0])
    old, new = np.nan_to_num(old), np.nan_to_num(new)
    gap = norm(space.convert(new, both) - old_space.convert(old, both), axis=0)
    return np.where(missing, 1, gap / np.maximum(norm(new, axis=0), 1e-300))
