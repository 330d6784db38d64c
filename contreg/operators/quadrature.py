"""Integrals of k(s, ·) against piecewise polynomials, for kernels with kinks or singularities.

Every row is cut at its own singularities, which are found as they are for a `Fun`, and all rows
are handled together.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from .._arrays import ENTRIES_PER_BATCH, EPS, Array
from ..errors import ResolutionError
from ..functions import singularities
from ..functions.domain import edges_of
from ..functions.legendre import Space, gauss, moments, vandermonde
from ..functions.piecewise import Pieces, local, locate, merge_edges, place, subdivide
from ..functions.singularities import Singularities
from .formula import Formula

ORDER = 32  # Gauss points per cell; a basis may have this many terms per panel
# Past these limits a row is noise, or varies too fast, and gets a warning.
MAX_ROUNDS, MAX_CELLS_PER_ROW = 40, 400
# The error of a cell, relative to ∫ |k(s, t)| dt over the whole row.
CELL_ERROR = 1e-14
# Cells that resist so many rounds mostly hold rounding noise, and may keep an error this large.
STUBBORN_ROUNDS, STUBBORN_ERROR = 6, 1e-8
# Cells shrink fourfold towards a singularity this many times; a power law covers the rest.
GRADED_CELLS = 15
# An edge this near a singularity, relative to the interval, is moved onto it; among tiny cells, one
# that is nearer still.
SNAP = 1e-9
# Rounding can lead the search for a singularity so many floats astray.
DRIFT = 128
# Jumps this near the end of a cell, relative to the interval, are taken for rounding.
STAIRCASE = 1e-13
# A cell's last terms are below this share of one at a third of its degree only if it has no kink.
FAST_DECAY = 1e-3


class Cells(NamedTuple):
    row: Array
    lo: Array
    hi: Array

    def where(self, mask: Array) -> Cells:
        return Cells(self.row[mask], self.lo[mask], self.hi[mask])


@dataclass
class Findings:
    """What the quadrature noticed."""

    breaks: list[Array] = field(default_factory=list)
    power: float = -1.0  # the largest α of a singularity d^(−α); 0 for a logarithm
    unresolved: str | None = None
    cells: int = 0  # a measure of the work done

    @property
    def unbounded(self) -> bool:
        return self.power > -0.01

    @property
    def accuracy(self) -> float:
        """What the integrals reach. Beside a strong singularity, rounding t costs digits."""
        return max(1e-8, 2e-4 * 4e-12 ** (1 - self.power)) if self.unbounded else 2e-13


@dataclass(frozen=True, eq=False)
class RowQuadrature:
    formula: Formula
    edges: Array  # rows start from these even cells, which set the narrowest feature that is seen
    accuracy: float = CELL_ERROR
    # About the largest ∫ |k(s, t)| dt. Far smaller rows need no relative accuracy.
    size: float = 0.0

    def moments(self, v: Array, space: Space, findings: Findings) -> Iterator[Array]:
        """Yield ∫ k(vᵢ, u) bⱼ(u) du over the space's basis, for a batch of rows at a time."""
        edges = subdivide(merge_edges(space.edges, self._declared()), self.edges[1] - self.edges[0])
        order = ORDER if len(edges) < 100 or space.n > 8 else ORDER // 2
        step = max(1, ENTRIES_PER_BATCH // (order * (len(edges) + GRADED_CELLS)))
        lo, hi = edges[:-1], edges[1:]
        _, x, roots = _in_panels(space, lo, hi, place(gauss(order)[0], lo, hi))
        shared = (vandermonde(x, space.n) / roots).T.copy()
        for start in range(0, len(v), step):
            rows = v[start : start + step]
            total = np.zeros((len(rows) * space.panels, space.n))
            integrands = self._integrands(rows, edges, order, findings)
            for round_, (cells, u, weighted) in enumerate(integrands):
                total = total.astype(np.result_type(total, weighted), copy=False)
                if not round_:  # most cells are still whole, and all rows share their basis values
                    index = locate(edges, cells.lo)
                    whole = (cells.lo == edges[index]) & (cells.hi == edges[index + 1])
                    table = np.zeros((len(edges) - 1, len(rows), order), weighted.dtype)
                    table[index[whole], cells.row[whole]] = weighted.T[whole]
                    sums = np.add.reduceat(table @ shared, np.searchsorted(edges, space.edges[:-1]))
                    total += sums.swapaxes(0, 1).reshape(total.shape)
                    cut = np.flatnonzero(~whole)
                    cells, u, weighted = cells.where(cut), u.take(cut, 1), weighted.take(cut, 1)
                panel, x, roots = _in_panels(space, cells.lo, cells.hi, u)
                sums = moments(x, weighted / roots, space.n).T
                _add_rows(total, cells.row * space.panels + panel, sums)
            yield total.reshape(len(rows), space.size)

    def breaks(self, v: Array) -> Array:
        """Return the u at which any of these rows is singular."""
        # Off any round number, so that no singularity hides on the edge of a first cell.
        inner = self.edges[1:-1] + 0.1273 * np.diff(self.edges)[1:]
        findings = Findings()
        edges = np.concatenate([self.edges[:1], inner, self.edges[-1:]])
        if self.formula.breaks is not None:
            findings.breaks.append(self.formula.hints(v)[1])
        for _ in self._rules(v, edges, ORDER, findings, diagonal=False):
            pass
        return np.concatenate([self._declared(), *findings.breaks])

    def _declared(self) -> Array:
        return edges_of(self.formula.t)[1:-1]

    def infinities(self, v: Array, x: Pieces) -> Array | float:
        """Return what `moments` cannot show of Kx, since it is not finite."""
        return 0.0

    def _integrands(
        self, v: Array, edges: Array, order: int, findings: Findings
    ) -> Iterator[tuple[Cells, Array, Array]]:
        return self._rules(v, edges, order, findings)

    def _cuts(self, v: Array, diagonal: bool) -> tuple[Array, Array]:
        """Return where the first cells are cut, as rows and their values of u."""
        rows, cuts = self.formula.hints(v)
        if not diagonal:
            return rows, cuts
        on_diagonal = np.nan_to_num(self.formula.diagonal(v), nan=self.edges[0])
        return np.append(rows, np.arange(len(v))), np.append(cuts, on_diagonal)

    def _first_cells(self, v: Array, edges: Array, diagonal: bool, unbounded: bool) -> Cells:
        rows, cuts = self._cuts(v, diagonal)
        own = np.tile(edges, (len(v), 1))
        if unbounded:  # a power law fitted at an edge just short of the singularity would be wrong
            nearest = locate(np.pad((edges[1:] + edges[:-1]) / 2, 1), cuts)
            cells = np.pad(np.diff(edges), 1, "edge")
            room = np.minimum(SNAP * np.ptp(edges), SNAP**0.5 * np.minimum(cells[1:], cells[:-1]))
            close = np.abs(edges[nearest] - cuts) < room[nearest]
            close &= (nearest > 0) & (nearest < len(edges) - 1)
            own[rows[close], nearest[close]] = cuts[close]
        row = np.repeat(np.arange(len(v)), len(edges) - 1)
        whole = Cells(row, own[:, :-1].ravel(), own[:, 1:].ravel())
        return _split(whole, rows * (len(edges) - 1) + locate(edges, cuts), cuts)

    def _rules(
        self, v: Array, edges: Array, order: int, findings: Findings, diagonal: bool = True
    ) -> Iterator[tuple[Cells, Array, Array]]:
        """Yield cells with their points, and k times the weights there, until rows are covered."""
        cells = self._first_cells(v, edges, diagonal, findings.unbounded)
        scale = np.full(len(v), self.size / 16)
        for round_ in range(MAX_ROUNDS + 1):
            u, weighted, error, smooth = self._sample(v, cells, order)
            # A narrow ridge shows its size only in a later round.
            seen = np.bincount(cells.row, np.abs(weighted).sum(axis=0), len(v))
            scale = np.maximum(scale, np.maximum(seen, seen.mean() / 16))
            good = error <= self.accuracy * scale[cells.row]
            if round_ >= STUBBORN_ROUNDS:
                good |= error <= STUBBORN_ERROR * scale.max()
            findings.cells += len(good)
            if round_ == MAX_ROUNDS or (~good).sum() > MAX_CELLS_PER_ROW * len(v):
                worst = np.argmax(error)
                findings.unresolved = self.formula.describe(v[cells.row[worst]], cells.lo[worst])
                good[:] = True
            if good.all():
                yield cells, u, weighted
                return
            yield cells.where(good), u[:, good], weighted[:, good]
            cells, smooth = cells.where(~good), smooth[~good]
            if order < ORDER:
                order = ORDER
                continue
            noise = self.accuracy / 32 * scale[cells.row] / np.ptp(edges)
            if smooth.all():  # the search for singularities would take most of the time
                cells = _quarters(cells)
                continue
            cells, tips, at_top = self._subdivide(v, cells, noise, findings)
            if len(tips.row):
                yield tips, *self._power_law(v, tips, at_top, findings)

    def _sample(self, v: Array, cells: Cells, order: int) -> tuple[Array, Array, Array, Array]:
        """Return points, k times the weights, a bound on each cell's error, and if it is smooth."""
        x, weights, _ = gauss(order)
        row, lo, hi = cells
        u, width = place(x, lo, hi), hi - lo
        values = self.formula(v[row], u, width)
        checks = _error_probes(order) @ values
        # A jump may hide between the outermost point and the end, in 0.2% of the cell or so.
        beside = self.formula.raw(v[row], np.array(singularities.inset(lo, hi)))
        hidden = np.abs(np.where(np.isfinite(beside), checks[4:] - beside, 0)).max(axis=0)
        error = width * np.maximum(np.abs(checks[:3]).max(axis=0), hidden * (1 + x[0]) / 2)
        # Rounding the points costs their ulp times the variation; no subdivision recovers that.
        variation = np.abs(values[1:] - values[:-1]).sum(axis=0)
        error -= 8 * EPS * np.maximum(np.abs(lo), np.abs(hi)) * variation
        smooth = error < FAST_DECAY * width * np.abs(checks[3])
        return u, values * weights[:, None] * (width / 2), error, smooth

    def _subdivide(
        self, v: Array, cells: Cells, noise: Array, findings: Findings
    ) -> tuple[Cells, Cells, Array]:
        """Return the next cells, the tips that touch a singularity, and which do so at the top."""
        row, lo, hi = cells

        def sample(which: Array, u: Array) -> Array:
            findings.cells += 2 * len(which)  # a step of the search costs as much as two cells
            return self.formula.raw(v[row[which]], u)

        spots = self._sharpened(v, cells, singularities.find(sample, lo, hi, noise))
        interior = spots.found & (spots.end == 0)
        findings.breaks.append(spots.location[interior])
        cuts = np.where(interior, spots.location, (lo + hi) / 2 + spots.end * (hi - lo) * 3 / 8)
        graded = spots.found & ~interior
        plain = _split(cells.where(~graded), np.arange((~graded).sum()), cuts[~graded])

        row, lo, hi = cells.where(graded)
        at_top = spots.end[graded] > 0
        point, sign = np.where(at_top, hi, lo), np.where(at_top, -1, 1)
        nearest = np.maximum((hi - lo) * 4.0**-GRADED_CELLS, 2**14 * EPS * np.abs(point))
        # A power of two, so that distances from the singularity are exact.
        nearest = 2 ** np.floor(np.log2(np.minimum(nearest, (hi - lo) / 8)))
        distances = nearest * 4.0 ** np.arange(GRADED_CELLS + 1)[:, None]
        level, owner = np.nonzero(distances < 0.8 * (hi - lo))
        marks = point[owner] + sign[owner] * distances[level, owner]
        inner = point + sign * nearest
        tips = Cells(row, np.minimum(point, inner), np.maximum(point, inner))
        rest = Cells(row, np.where(at_top, lo, inner), np.where(at_top, inner, hi))
        rest = _split(rest, owner, marks)
        return Cells(*map(np.concatenate, zip(plain, rest, strict=True))), tips, at_top

    def _sharpened(self, v: Array, cells: Cells, spots: Singularities) -> Singularities:
        """Correct the last few floats of each place: they hold much of a singularity's integral."""
        spot, room = spots.location.copy(), 2 * DRIFT * np.spacing(np.abs(spots.location))
        end = np.where(spot - cells.lo <= room, -1, np.where(cells.hi - spot <= room, 1, spots.end))
        which = np.flatnonzero(spots.jump & (end == 0))
        if len(which):
            floats = np.arange(-DRIFT, DRIFT + 1)[:, None]
            u = spot[which] + np.spacing(np.abs(spot[which])) * floats
            sizes = np.nan_to_num(np.abs(self.formula.raw(v[cells.row[which]], u)))
            peaked = sizes.max(axis=0) > 1.1 * np.maximum(sizes[0], sizes[-1])
            spot[which[peaked]] = u[sizes.argmax(axis=0), np.arange(len(which))][peaked]
            # Where s − t is rounded, a singular end has a staircase beside it, and no place to cut.
            steps, room = which[~peaked], STAIRCASE * np.ptp(self.edges)
            at_ends = [(spot - cells.lo)[steps] < room, (cells.hi - spot)[steps] < room]
            end[steps] = np.select(at_ends, [-1, 1])
        return spots._replace(location=spot, end=end)

    def _power_law(
        self, v: Array, tips: Cells, at_top: Array, findings: Findings
    ) -> tuple[Array, Array]:
        """Integrate C·d^(−α) + D, fitted at distances δ, 2δ and 4δ, over the last δ.

        The limit α → 0 is a logarithm.
        """
        delta = tips.hi - tips.lo
        point, step = np.where(at_top, tips.hi, tips.lo), np.where(at_top, -delta, delta)
        near, middle, far = self.formula(v[tips.row], point + step * [[1], [2], [4]], delta)
        with np.errstate(all="ignore"):
            alpha = np.log2(((near - middle) / (middle - far)).real)
        alpha = np.where(np.isfinite(alpha) & (abs(near - middle) > 1e-9 * abs(near)), alpha, -1)
        if (alpha > 0.999).any():
            i = int(np.argmax(alpha))
            # A steep but bounded kernel shows no such power twice in a row.
            closer = self.formula.raw(v[tips.row[i]], point[i] + step[i] / np.array([4.0, 16.0]))
            if abs(closer[1]) >= 3.9 * abs(closer[0]) > 0:
                raise ResolutionError(
                    f"{self.formula.describe(v[tips.row[i]], point[i])} has a singularity that is "
                    "not integrable; for a simple pole at t = s, give principal_value=True, or "
                    "else integrate by parts to weaken it"
                )
            alpha = np.where(alpha > 0.999, -1, alpha)
        findings.power = max(findings.power, float(alpha.max()))
        alpha = np.where(abs(alpha) < 1e-9, 1e-9, alpha)
        gain = alpha / ((alpha - 1) * np.expm1(-alpha * np.log(2)))
        centroid = point + step * (1 - alpha) / (2 - alpha)
        return centroid[None], (delta * (near + (near - middle) * gain))[None]


def _split(cells: Cells, owner: Array, cuts: Array) -> Cells:
    """Cut the cells `owner` at these points, ignoring any within rounding of another edge."""
    room = 32 * EPS * np.abs(cuts)
    apart = (cuts > cells.lo[owner] + room) & (cuts < cells.hi[owner] - room)
    owner, cuts = owner[apart], cuts[apart]
    order = np.lexsort((cuts, owner))
    owner, cuts = owner[order], cuts[order]
    new = np.ones(len(cuts), bool)
    new[1:] = (owner[1:] > owner[:-1]) | (cuts[1:] - cuts[:-1] > room[apart][order][1:])
    owner, cuts = owner[new], cuts[new]
    parts = np.bincount(owner, minlength=len(cells.row)) + 1
    row, lo, hi = (np.repeat(array, parts) for array in cells)
    below = owner + np.arange(len(owner))
    hi[below] = lo[below + 1] = cuts
    return Cells(row, lo, hi)


def _quarters(cells: Cells) -> Cells:
    """Halves would need twice the rounds, and a round of few cells costs as much as one of many."""
    edges = np.linspace(cells.lo, cells.hi, 5)
    return Cells(np.tile(cells.row, 4), edges[:-1].ravel(), edges[1:].ravel())


@cache
def _error_probes(order: int) -> Array:
    """Return the matrix from a cell's values to its last three terms, one more, and its ends."""
    analysis = gauss(order)[2]
    to_ends = vandermonde(np.array([-1.0, 1.0]), order).T @ analysis
    return np.vstack([analysis[-3:], analysis[order // 3], to_ends])


def _in_panels(space: Space, lo: Array, hi: Array, u: Array) -> tuple[Array, Array, Array]:
    """Return the panel that holds each cell, the cell's points in it, and its basis's divisor."""
    panel = locate(space.edges, (lo + hi) / 2)
    x = local(u, space.edges[panel], space.edges[panel + 1])
    return panel, x, np.sqrt(space.halves[panel])


def _add_rows(total: Array, index: Array, rows: Array) -> None:
    order = np.argsort(index, kind="stable")
    starts = np.flatnonzero(np.diff(index[order], prepend=-1))
    if len(starts):
        total[index[order][starts]] += np.add.reduceat(rows[order], starts)
