"""Adaptive construction: raise the degree while that pays, then split at what is not smooth."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from .._arrays import EPS, Array, along, frozen
from . import chebyshev, noise, singularities
from .noise import TOLERABLE_NOISE
from .piecewise import Pieces, chop, evaluate_cells, lengths, local, locate, magnitudes, place
from .sampling import Sampler, mend
from .singularities import CellSampler, Singularities

# Every fit is checked at this many evenly spaced points, so no wider feature is stepped over.
PROBES = 1024
_PROBE_GRID = frozen(2 * (np.arange(PROBES) + 0.4142) / PROBES - 1)
# So many samples of each cell whose fit has failed are added to those points.
WITNESSES = 8
# Points on a piece: at first, after a split, and at most.
FIRST_GRID, SPLIT_GRID, LARGEST_GRID = 64, 128, 8192
# These limits end the work on a hopeless function within seconds.
MAX_PIECES, MAX_ROUNDS, MAX_RESTARTS = 4096, 150, 4
# The last quarter of the coefficients sums to less than this when it holds only rounding errors.
TAIL_ROUNDING = 32 * EPS
# A flat tail this low is the rounding of a function that takes many operations to evaluate.
PLATEAU = 1e-13
# A kink cannot be located so well that the ends of its pieces agree any better.
END_MISMATCH = 5e-13
# So many tiny jumps are the noise of an adaptive routine such as `quad`.
NOISY_JUMPS = 8
# Pieces shrink by this factor towards a singular end; `SPLIT_GRID` resolves each of them.
GRADING = 16
# The rounding of an argument, relative to the interval's ends, after a few operations.
ARGUMENT_ROUNDING = 2 * EPS
# Jumps this near the end of a cell, relative to the interval, may be the steps of that rounding.
HUDDLE = 1e-11
# Early coefficients within this factor of the last are noise; a jump's fall five times as far.
WHITE = 2.0


@dataclass
class Construction:
    """A fit, and what was learnt about the function on the way."""

    pieces: Pieces
    noise: float = 0.0  # relative to the function's size
    singular: list[float] = field(default_factory=list)
    unbounded_at: float | None = None
    unresolved_at: float | None = None

    @property
    def noisy(self) -> bool:
        return self.noise > TOLERABLE_NOISE

    @property
    def stopped_at(self) -> float | None:
        """The point at which the function was unbounded or unresolved, if there is one."""
        return self.unresolved_at if self.unbounded_at is None else self.unbounded_at


def construct(
    sample: Sampler, edges: Array, describe: Callable[[float], str], **options: Any
) -> Construction:
    """Fit `sample`, which maps points to values and may add a last axis of columns.

    `describe(u)` names the function at a point, for errors. `_Builder` lists the options.
    """
    builder = _Builder(sample, edges, describe, **options)
    restarts = 0
    while (result := builder.run(may_restart=restarts < MAX_RESTARTS)) is None:
        restarts += 1
    return result


@cache
def _probe_vandermonde(count: int) -> Array:
    return frozen(chebyshev.vandermonde(_PROBE_GRID[:: PROBES // count], SPLIT_GRID))


@dataclass
class _Trial:
    """The fits of a batch of cells."""

    lo: Array
    hi: Array
    coefs: Array
    error: Array
    good: Array
    stray: Array  # a probe that contradicts a cell whose own samples looked resolved, or NaN
    roughest: Array  # the column with the largest tail


class _Builder:
    """The state of one construction.

    The first grid has `at_least` points and no piece gets more than `largest`, or after a split
    `split_grid`. The fit is checked at `probes` even points, and at the `suspects`. Splitting ends
    at `max_pieces`, or once `exhausted()` is true. Errors are relative to the largest value, or to
    a larger `scale`.
    """

    def __init__(
        self,
        sample: Sampler,
        edges: Array,
        describe: Callable[[float], str],
        *,
        tol: float | None = None,
        at_least: int = 0,
        largest: int = LARGEST_GRID,
        split_grid: int = SPLIT_GRID,
        max_pieces: int = MAX_PIECES,
        suspects: Array | None = None,
        probes: int = PROBES,
        exhausted: Callable[[], bool] = bool,
        scale: float = 0.0,
    ) -> None:
        self.sample, self.edges, self.describe = sample, edges, describe
        self.first_grid = chebyshev.grid_size(max(at_least, FIRST_GRID))
        self.largest, self.split_grid = largest, split_grid
        self.tol, self.max_pieces, self.exhausted = tol or 0.0, max_pieces, exhausted
        self.width = float(edges[-1] - edges[0])
        self.regular = edges[0] + self.width * (_PROBE_GRID[:: PROBES // probes] + 1) / 2
        self.probes = self.regular if suspects is None else np.append(self.regular, suspects)
        values = sample(self.probes)
        # A suspect may be a singular point, and is then of no use as a probe.
        usable = np.isfinite(values).reshape(len(values), -1).all(axis=1)
        if not usable.all():
            usable |= np.arange(len(values)) < len(self.regular)
            self.probes = self.probes[usable]
            values = self._finite(self.probes, values[usable], self.width)
        self.probe_values = values
        self.scale = max(float(np.abs(values).max()), scale)
        self.noise, self.noise_measured = 0.0, False
        self.done: list[tuple[Array, Array]] = []

    def run(self, may_restart: bool) -> Construction | None:
        """Return the fit, or None after finding noise that calls for a fresh start."""
        self.done, previous, n = [], 0.0, self.first_grid
        lo, hi = self.edges[:-1], self.edges[1:]
        while True:
            trial = self._fit(lo, hi, n)
            bad = self._keep(trial, trial.good)
            if not bad.any():
                return self._result()
            if n >= 2 * FIRST_GRID and self.exhausted():
                return self._subdivide(trial, may_restart)
            if n >= 2 * FIRST_GRID and may_restart and self._measure_noise():
                return None
            lo, hi, error = lo[bad], hi[bad], trial.error[bad].max()
            algebraic = n >= 256 and 3 < previous / (error + 1e-300) < 100
            # Errors that are small and fall by a fixed factor mean a weak singularity.
            weakly_singular = algebraic and error < 1e-4 * self.scale
            if 2 * n > self.largest or n * len(lo) > 2**15 or weakly_singular:
                return self._subdivide(trial, may_restart)
            n, previous = 2 * n, error

    def _subdivide(self, trial: _Trial, may_restart: bool) -> Construction | None:
        singular: list[float] = []
        tiny_jumps: list[float] = []
        seen = None
        for _ in range(MAX_ROUNDS):
            bad = ~trial.good
            lo, hi = trial.lo[bad], trial.hi[bad]
            pieces = sum(len(starts) for starts, _ in self.done) + 2 * len(lo)
            if pieces > self.max_pieces or self.exhausted():
                break
            along_roughest = self._column_sampler(trial.roughest[bad])
            level = max(EPS * self.scale, 4 * self.noise, self.tol * self.scale / 64)
            seen = self._search(trial, level, seen)
            spots, steps = self._huddled(seen, lo, hi)
            cuts, exact = self._cuts(spots, lo, hi, trial.stray[bad])
            pole = self._pole(along_roughest, spots, exact, lo, hi)
            if pole is not None:
                self._keep(trial, bad)
                return self._result(singular=singular, unbounded_at=pole)
            singular += exact[spots.found].tolist()
            tiny = spots.jump & (spots.end == 0) & (trial.error[bad] < TOLERABLE_NOISE * self.scale)
            tiny &= hi - lo > HUDDLE**0.5 * self.width
            tiny_jumps += trial.error[bad][tiny].tolist()
            if may_restart and len(tiny_jumps) >= NOISY_JUMPS:
                self.noise = max(2 * self.noise, max(tiny_jumps) / 4)
                return None
            trial = self._fit(np.append(lo, cuts), np.append(cuts, hi), self.split_grid)
            width = trial.hi - trial.lo
            trial.good |= width <= np.maximum(512 * EPS * np.abs(trial.lo), 1e-60 * self.width)
            trial.good |= np.tile(steps, 2) & (width <= 8 * ARGUMENT_ROUNDING * self.width)
            if not self._keep(trial, trial.good).any():
                self._join(singular)
                return self._result(singular=singular)
        worst = np.argmax(np.where(trial.good, 0, trial.error))
        self._keep(trial, ~trial.good)
        middle = float(trial.lo[worst] + trial.hi[worst]) / 2
        return self._result(singular=singular, unresolved_at=middle)

    def _search(self, trial: _Trial, level: float, parents: Singularities | None) -> Singularities:
        """Return the singularities of the bad cells: the lower, then the upper parts of `parents`.

        A part that keeps its parent's singular end is not searched, which is most of the work.
        """
        bad = np.flatnonzero(~trial.good)
        known = np.zeros(len(bad), bool)
        if parents is not None:
            upper, parent = np.divmod(bad, len(parents.end))
            known = parents.found[parent] & (parents.end[parent] == 2 * upper - 1)
        new = bad[~known]
        sample = self._column_sampler(trial.roughest[new])
        found = singularities.find(sample, trial.lo[new], trial.hi[new], level)
        if parents is None:
            return found
        spots = Singularities(*(part[parent] for part in parents))
        for part, news in zip(spots, found, strict=True):
            part[~known] = news
        return spots

    def _huddled(self, spots: Singularities, lo: Array, hi: Array) -> tuple[Singularities, Array]:
        """Put jumps that huddle at an end onto it, so that cells are graded and not cut at each."""
        steps = spots.jump & (spots.end == 0)
        near = np.minimum(HUDDLE * self.width, (hi - lo) / GRADING)
        end = np.select([spots.location - lo < near, hi - spots.location < near], [-1, 1])
        huddles = steps & (end != 0)
        moved = spots._replace(end=np.where(huddles, end, spots.end), jump=spots.jump & ~huddles)
        return moved, steps

    def _join(self, singular: list[float]) -> None:
        """Undo the cuts that only served the search, where one piece reaches between kinks."""
        edges = np.union1d(self.edges, singular)
        starts = np.concatenate([lo for lo, _ in self.done])
        split = np.flatnonzero(np.bincount(locate(edges, starts)) > 1)
        if not singular or not len(split):
            return
        trial = self._fit(edges[split], edges[split + 1], SPLIT_GRID)
        kept = [~np.isin(locate(edges, lo), split[trial.good]) for lo, _ in self.done]
        self.done = [(lo[k], c[:, k]) for (lo, c), k in zip(self.done, kept, strict=True)]
        self._keep(trial, trial.good)

    def _finite(self, u: Array, values: Array, width: Array | float) -> Array:
        def resample(index: tuple[Array, ...], moved: Array) -> Array:
            again = self.sample(np.clip(moved, self.edges[0], self.edges[-1]))
            return again if again.ndim == 1 else again[np.arange(len(moved)), index[-1]]

        def describe(index: tuple[int, ...]) -> str:
            return self.describe(float(u[index[: u.ndim]]))

        if values.ndim > u.ndim:
            return mend(values, u[..., None], np.asarray(width)[..., None], resample, describe)
        return mend(values, u, width, resample, describe)

    def _fit(self, lo: Array, hi: Array, n: int) -> _Trial:
        u = place(chebyshev.points(n), lo, hi)
        width = hi - lo
        sampled = self.sample(np.concatenate([u, [lo, hi]]))
        values = self._finite(u, sampled[:n], width)
        self.scale = max(self.scale, float(np.abs(values).max()))
        coefs = chebyshev.to_coefs(values)
        sizes = magnitudes(coefs)
        tail = sizes[3 * n // 4 :]
        error = tail.sum(axis=0)
        # Rounding the points changes the values by their slope, here the mean slope.
        slope = magnitudes(values[1:] - values[:-1]).sum(axis=0) / width
        from_points = EPS * np.maximum(np.abs(lo), np.abs(hi)) * slope
        from_values = max(TAIL_ROUNDING, self.tol / 4) * self.scale
        allowed = from_values + n**0.5 * (from_points + self.noise)
        good = error <= allowed
        if not good.all():
            flat = sizes[n // 2 : 3 * n // 4].sum(axis=0) < 1.7 * error
            good |= flat & (error <= PLATEAU * self.scale)
            # Beside a singular point, rounding in the argument is magnified into local noise.
            white = sizes[n // 8 : n // 4].mean(axis=0) < WHITE * tail.mean(axis=0)
            local = (width <= self.width / GRADING) & (error <= TOLERABLE_NOISE * self.scale)
            good |= flat & white & local
            allowed = np.where(good, np.maximum(allowed, error), allowed)
        kept, stray = coefs, np.full(len(lo), np.nan)
        if good.any():
            floor = max(EPS, self.tol / n) * self.scale
            kept = chop(coefs, np.maximum(floor, 2.5 * tail.max(axis=0) * good))
            room = 4 * allowed + 8 * TAIL_ROUNDING * self.scale
            stray = self._stray_probes(lo, hi, kept, room, good)
            good &= np.isnan(stray)
            good &= self._ends_agree(lo, hi, kept, sampled[n:], room + END_MISMATCH * self.scale)
        roughest = np.zeros(len(lo), int)
        if not good.all():
            self._remember(u[:, ~good], values[:, ~good], coefs[:, ~good])
            roughest = np.abs(np.atleast_3d(coefs)[3 * n // 4 :]).sum(axis=0).argmax(axis=1)
        return _Trial(lo, hi, kept, error, good, stray, roughest)

    def _remember(self, u: Array, values: Array, coefs: Array) -> None:
        """Make probes of the roughest samples of failed cells.

        The next grid has other points, and could lose a narrow peak that this one has touched.
        """
        upper_half = coefs.copy()
        upper_half[: len(u) // 2] = 0
        roughness = magnitudes(chebyshev.to_values(upper_half, len(u)))
        rows = np.argpartition(roughness, -WITNESSES, axis=0)[-WITNESSES:].ravel()
        cells = np.tile(np.arange(u.shape[1]), WITNESSES)
        self.probes = np.append(self.probes, u[rows, cells])
        self.probe_values = np.concatenate([self.probe_values, values[rows, cells]])

    def _stray_probes(self, lo: Array, hi: Array, coefs: Array, room: Array, good: Array) -> Array:
        """Return, for each cell, the probe that its fit misses by most, or NaN."""
        stray = np.full(len(lo), np.nan)
        if hi[0] - lo[0] == self.width:
            if len(coefs) <= SPLIT_GRID:
                count = len(self.regular)
                fit = along(_probe_vandermonde(count)[: len(coefs)].T, coefs[:, 0], 0)
                if len(self.probes) > count:
                    x = local(self.probes[count:], lo[0], hi[0])
                    fit = np.concatenate([fit, chebyshev.evaluate(coefs[:, 0], x)])
            else:
                fit = chebyshev.evaluate(coefs[:, 0], local(self.probes, lo[0], hi[0]))
            miss = np.abs(fit - self.probe_values)
            if miss.max() > room[0]:
                stray[0] = self.probes[np.unravel_index(miss.argmax(), miss.shape)[0]]
            return stray
        cells = np.flatnonzero(good)[np.argsort(lo[good])]
        holder = cells[locate(np.append(lo[cells], np.inf), self.probes)]
        within = (self.probes > lo[holder]) & (self.probes < hi[holder])
        u, holder = self.probes[within], holder[within]
        fit = evaluate_cells(coefs, holder, local(u, lo[holder], hi[holder]))
        miss = magnitudes((fit - self.probe_values[within])[:, None])[:, 0]
        order = np.argsort(miss)
        order = order[miss[order] > room[holder[order]]]
        stray[holder[order]] = u[order]
        return stray

    def _ends_agree(self, lo: Array, hi: Array, coefs: Array, ends: Array, room: Array) -> Array:
        """Look for a jump or a boundary layer between the outermost points and the ends."""
        fit = np.array(chebyshev.end_values(coefs))
        # NaN at an end is 0/0, and values beside it would show only cancellation.
        with np.errstate(invalid="ignore"):
            differs = magnitudes(np.where(np.isnan(ends), 0, fit - ends)) > room
            if differs.any():
                beside = self.sample(np.array(singularities.inset(lo, hi)))
                differs &= ~(magnitudes(fit - beside) <= 4 * room)
        return np.logical_not(differs.any(axis=0))

    def _measure_noise(self) -> bool:
        """Measure the function's own noise, once, and say whether it has any."""
        if self.noise_measured:
            return False
        self.noise_measured = True
        roughness = magnitudes(np.diff(self.probe_values[: len(self.regular)], 8, axis=0)[:, None])
        # Cancellation is worst beside a 0/0, which is often at an end.
        outermost = self.edges[[0, -1]] + self.width * np.array([1.5e-4, -1.5e-4])
        suspects = np.append(outermost, self.probes[roughness.argmax() + 4])
        level = noise.level(self.sample, self.edges[[0, -1]], self.scale, suspects)
        self.noise = level or self.noise
        return level > 0

    def _column_sampler(self, columns: Array) -> CellSampler:
        def sample(cells: Array, u: Array) -> Array:
            values = self.sample(u)
            return values if values.ndim == 2 else values[:, np.arange(len(cells)), columns[cells]]

        return sample

    def _cuts(
        self, spots: Singularities, lo: Array, hi: Array, stray: Array
    ) -> tuple[Array, Array]:
        """Return where to split each cell, and where its singularity is."""
        exact = np.where(spots.end < 0, lo, hi)
        interior = spots.found & (spots.end == 0)
        for i in np.flatnonzero(interior):
            exact[i] = singularities.roundest(spots.location[i], spots.uncertainty[i])
        cuts = (lo + hi) / 2 + spots.end * (hi - lo) * (0.5 - 1 / GRADING)
        cuts = np.where(np.isnan(stray), cuts, stray)
        return np.where(interior & (exact > lo) & (exact < hi), exact, cuts), exact

    def _pole(
        self, sample: CellSampler, spots: Singularities, exact: Array, lo: Array, hi: Array
    ) -> float | None:
        cells = np.flatnonzero(spots.jump)
        if not len(cells):
            return None
        at = exact[cells]
        nearest = np.maximum(256 * EPS * np.abs(at), 1e-17 * self.width)
        typical = float(np.median(np.abs(self.probe_values[: len(self.regular)])))
        for side in (-1, 1):
            u = at + side * nearest * 4.0 ** np.arange(4)[:, None]
            within = (u[-1] > lo[cells]) & (u[-1] < hi[cells])
            values = sample(cells, np.clip(u, lo[cells], hi[cells]))
            poles = within & singularities.blows_up(values, typical)
            if poles.any():
                return float(at[poles][0])
        return None

    def _keep(self, trial: _Trial, cells: Array) -> Array:
        """Store the fits of these cells, and return the mask of the others."""
        if cells.all():
            self.done.append((trial.lo, trial.coefs))
        elif cells.any():
            coefs = trial.coefs[:, cells]
            self.done.append((trial.lo[cells], coefs[: lengths(coefs).max()]))
        return ~cells

    def _result(self, **findings: Any) -> Construction:
        starts, coefs = self.done[0]
        if len(self.done) > 1 or len(starts) > 1:
            starts = np.concatenate([lo for lo, _ in self.done])
            coefs = chebyshev.side_by_side([block for _, block in self.done], axis=1)
            order = np.argsort(starts)
            starts, coefs = starts[order], coefs[:, order]
            coefs = coefs[: lengths(coefs).max()]
        pieces = Pieces(np.concatenate([starts, self.edges[-1:]]), coefs)
        noise = self.noise / self.scale if self.noise else 0.0
        return Construction(pieces, noise, **findings)
