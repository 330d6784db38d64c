"""Kernels of no finite rank: Galerkin matrices on panels that follow the kernel's kinks."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._arrays import Array, adjoint, norm
from ..functions import noise, piecewise
from ..functions.domain import Interval, edges_of, ends_of
from ..functions.legendre import Space, space_of
from ..functions.piecewise import Pieces, merge_edges, staggered, subdivide
from .formula import Formula
from .principal_value import PrincipalValue, numerator
from .quadrature import ORDER, Findings, RowQuadrature

TERMS = 16  # per panel of a solution or a singular function
# Rows start from the fewest of these cells that see what the most do; each has `ORDER` points.
# A few rows might see a narrow feature by luck, so they must do so with the second counts too.
SEARCH_CELLS, TRIAL_CELLS = (8, 16, 64, 256), (2, 4, 16, 64)
# So many rows, spread over the s interval, nearly always show what all of them would.
SURVEYED_ROWS = 24
# A smooth feature this narrow, relative to the interval, is seen only by luck.
NARROW_RIDGE = 1e-4
# Kinks closer than this share of the interval are one; a sliver of a panel would add nothing.
SAME_KINK = 1e-6
# A singular value decomposition of this size takes seconds.
MAX_SINGULAR_BASIS = 2048


class Mesher:
    """Lays out the panels on which solutions are expanded, under a kernel of no finite rank."""

    def __init__(self, ends: Array, findings: Findings) -> None:
        self.ends, self.findings = ends, findings

    def even_panels(self, count: int, kinks: Array) -> Array:
        """Return about `count` panels that have these kinks among their edges."""
        return subdivide(kinks, np.ptp(self.ends) / count)

    def panels(self, count: int, kinks: Array, depth: int = 3) -> Array:
        """Return even panels, and `depth` more towards each end if the kernel is unbounded."""
        width, edges = np.ptp(self.ends), self.even_panels(count, kinks)
        if self.findings.unbounded:  # then solutions are singular at the ends
            distances = width / count * 5.0 ** -np.arange(1, depth + 1)
            graded = np.append(self.ends[0] + distances, self.ends[1] - distances)
            edges = merge_edges(edges, graded)
        return edges


class Rough(Mesher):
    """Integrates a kernel row by row, by a given quadrature or one calibrated on the rows v."""

    slow_values = False  # sampling k point by point would take minutes

    def __init__(self, formula: Formula, v: Array | RowQuadrature) -> None:
        super().__init__(ends_of(formula.t), Findings())
        self.formula = formula
        if isinstance(v, RowQuadrature):
            self.quadrature = v
        elif formula.pole:
            self.quadrature = PrincipalValue(**vars(Rough(numerator(formula), v).quadrature))
        else:
            self.quadrature = self._calibrate(v)

    @classmethod
    def uncalibrated(cls, formula: Formula, cells: int, accuracy: float, size: float) -> Rough:
        """Start each row from so many even cells. The other two are as in `RowQuadrature`."""
        edges = np.linspace(edges_of(formula.t)[0], edges_of(formula.t)[-1], cells + 1)
        if formula.pole:
            return cls(formula, PrincipalValue(numerator(formula), edges, accuracy, size))
        return cls(formula, RowQuadrature(formula, edges, accuracy, size))

    def _calibrate(self, v: Array) -> RowQuadrature:
        formula = self.formula
        some = v[:: max(1, len(v) // 8)]  # a very fast wave can pass for a slow one in a single row
        scale = np.abs(formula(some[:, None], Space(self.ends, 128).nodes)).max() or 1.0
        level = noise.level(lambda u: formula.raw(some, u[..., None]), self.ends, scale, v[:0])
        level /= scale
        noisy = level > noise.TOLERABLE_NOISE
        if noisy and level > (formula.tol or 0):
            formula.complain(f"it looks like noise at {level:.0e} of its size; smooth it first")
        elif formula.breaks is None and self._has_needle(v):
            self.formula.complain(
                f"it has a ridge narrower than {NARROW_RIDGE:g} of the interval, which can be "
                "missed; declare it with breaks=, or treat it as a multiple of the identity"
            )
        accuracy = max(RowQuadrature.accuracy, 8 * level, (self.formula.tol or 0) / 16)

        def rule(cells: int, size: float = 0.0) -> RowQuadrature:
            edges = np.linspace(self.ends[0], self.ends[1], cells + 1)
            return RowQuadrature(self.formula, edges, accuracy, size)

        if noisy:
            return rule(SEARCH_CELLS[1])
        space = Space(self.ends, 2)
        finest = np.vstack(list(rule(SEARCH_CELLS[-1]).moments(v, space, self.findings)))
        size = np.abs(finest).max() * np.sqrt(np.ptp(self.ends))
        allowed = max(50 * self.findings.accuracy, 100 * accuracy)
        for cells, tried in zip(SEARCH_CELLS, TRIAL_CELLS, strict=True):
            coarse = np.vstack(list(rule(tried).moments(v, space, Findings())))
            if np.abs(coarse - finest).max() <= allowed * np.abs(finest).max():
                return rule(cells, size)
        if self.formula.breaks is None:
            self.formula.complain(
                "it has features narrower than about 0.1% of the interval, which can be missed; "
                "declare where they lie with breaks="
            )
        return rule(SEARCH_CELLS[-1], size)

    def _has_needle(self, v: Array) -> bool:
        """Look for a smooth ridge along the diagonal that is too narrow to be found elsewhere."""
        centre = self.formula.diagonal(v)
        offsets = np.ptp(self.ends) * np.array([0, 1e-11, NARROW_RIDGE, 2 * NARROW_RIDGE])
        v, u = v[~np.isnan(centre)], centre[~np.isnan(centre)]
        sides = [self.formula.raw(v, u + sign * offsets[:, None]) for sign in (-1, 1)]
        with np.errstate(invalid="ignore"):
            top, drop, beyond = np.abs(np.diff(sides, axis=1)).swapaxes(0, 1)
            needle = (drop > 30 * (top + beyond)) & (drop > 1e-9 * np.abs(sides[0][0]))
        return bool(needle.all(axis=0).any())

    def rows(self, v: Array, space: Space) -> Iterator[Array]:
        """Yield (K bⱼ)(vᵢ) for the space's basis, a batch of rows at a time."""
        yield from self.quadrature.moments(v, space, self.findings)
        if place := self.findings.unresolved:
            self.formula.complain(f"{place} varies too fast; loosen tol=, or smooth it")

    def apply(self, v: Array, x: Pieces) -> Array:
        """Return Kx, less any `RowQuadrature.infinities`."""
        x = piecewise.shorten(x, ORDER)
        space = space_of(x)
        coordinates = space.project(x)
        batches = [rows @ coordinates for rows in self.rows(v, space)]
        return np.concatenate([coordinates[:0], *batches])

    def between(self, s_space: Space, t_space: Space) -> Array:
        """Return the operator's matrix, with each K bⱼ interpolated at the nodes in s."""
        return s_space.from_values(np.vstack(list(self.rows(s_space.nodes, t_space))))

    @cached_property
    def transposed(self) -> Rough:
        formula, own = self.formula.transposed(), self.quadrature
        size = own.size * np.ptp(edges_of(formula.t)) / np.ptp(self.ends)
        return Rough.uncalibrated(formula, len(own.edges) - 1, own.accuracy, size)

    def with_kinks(self, edges: Array, v: Array) -> Array:
        """Add to these edges the kinks of the rows v."""
        gap = SAME_KINK * np.ptp(self.ends)
        return merge_edges(edges, self.quadrature.breaks(v), gap)

    @cached_property
    def kinks(self) -> Array:
        """Where a solution is not smooth: where the kernel's curves leave the s interval."""
        return self.with_kinks(self.ends, just_inside(self.image_edges(self.ends)))

    def kinks_at(self, v: Array) -> Array:
        """The same as `kinks`, for samples at v: those of the outermost two rows."""
        return self.with_kinks(self.ends, np.array([v.min(), v.max()]))

    def crowded(self, count: int) -> Array:
        """Return kinks of `count` even rows where they crowd together, and so squeeze the noise."""
        s_ends = self.transposed.ends
        kinks = self.with_kinks(self.ends, np.linspace(s_ends[0], s_ends[1], count + 1)[1:-1])
        # Second neighbours, since two curves may cross the same stretch without crowding.
        return kinks[1:-1][kinks[2:] - kinks[:-2] < 0.8 * np.ptp(self.ends) / count]

    def image_edges(self, edges: Array) -> Array:
        """Return the s at which Kx is not smooth, for an x with these edges."""
        return self.transposed.with_kinks(self.transposed.ends, just_inside(edges))

    def s_space(self, space: Space) -> Space:
        """Return a space in s on whose panels every K bⱼ is smooth."""
        other = self.transposed
        edges = self.image_edges(space.edges)
        # Where curves are steep or absent, s needs panels as fine as those in t all the same.
        longest = np.ptp(other.ends) * np.diff(space.edges).max() / np.ptp(self.ends)
        return Space(subdivide(edges, longest), space.n + 2)

    def galerkin(self, space: Space) -> tuple[Space, Array]:
        """Return a space in s, and the operator's matrix from `space` to it."""
        s_space = self.s_space(space)
        return s_space, self.between(s_space, space)

    def singular(self, n: int) -> tuple[Pieces, Array, Pieces, str]:
        """Return the first n singular triples, and what to say if the values did not settle."""
        self.formula.require_compact("singular values")
        unsettled = ""
        count, previous = max(2, -(-2 * n // TERMS)), np.zeros(n)
        goal = max(self.findings.accuracy / 2, self.quadrature.accuracy * 10)
        while True:
            space = Space(self.panels(count, self.kinks, count.bit_length()), TERMS)
            s_space, matrix = self.galerkin(space)
            u, sigma, vh = np.linalg.svd(matrix, full_matrices=False)
            change = norm(sigma[:n] - previous) / (sigma[0] or 1)
            if change <= goal or self.formula.faults:
                break
            if 2 * space.size > max(MAX_SINGULAR_BASIS // (1 if change > 1e-6 else 2), 6 * n):
                if change > 1e-6:
                    unsettled = f"its singular values settled only to {change:.0e}; ask for fewer"
                break
            count, previous = 2 * count, sigma[:n]
        return s_space.pieces(u[:, :n]), sigma[:n], space.pieces(adjoint(vh[:n])), unsettled


def just_inside(edges: Array) -> Array:
    """Move the ends inwards by a hair, since a kernel may be undefined on its boundary."""
    room = 1e-13 * np.ptp(edges) + 1e-15 * np.abs(edges).max()
    return np.clip(edges, edges[0] + room, edges[-1] - room)


def typical_rows(domain: Interval) -> Array:
    return staggered(edges_of(domain), SURVEYED_ROWS, 0.618)
