"""A kernel that an instrument has smeared along s: the new one is ∫ wₛ(u) k(u, t) du.

The weight wₛ is a box for a bin of a histogram, and the reflected response for a `convolution`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, fingerprint
from .._memo import Memo
from ..functions import piecewise
from ..functions.construct import construct
from ..functions.domain import Interval, edges_of
from ..functions.legendre import Space
from ..functions.piecewise import Pieces, merge_edges
from .formula import Formula
from .lowrank import space_for_rows
from .rough import SURVEYED_ROWS, Rough, typical_rows

# On each cell, k(·, t) has at most so many terms, which Gauss's rule integrates.
KERNEL_TERMS = 14
# The accuracy of k along u.
TOL = 1e-12
# So many tables of rows are kept, since a kernel's analysis asks for the same ones again.
KEPT_TABLES = 8
# The rows that show how k varies with t reach down to this share of the range of u.
NEAREST_ROW = 1e-9


class ResolvedSpan(NamedTuple):
    """What is known of the old kernel over a range of u."""

    span: Interval
    space: Space | None  # in t; None if the kernel's kinks move with u
    cells: Array  # along u


class Smearing(ABC):
    """The new k(s, t). It is computed at the nodes of a space that resolves the old one in t."""

    def __init__(self, formula: Formula, outer_s: Interval | None) -> None:
        self.inner, self.outer_s = replace(formula, s=None, faults=[]), outer_s
        self.known: list[ResolvedSpan] = []  # the latest, which smearings of one kernel may share
        self._tables = Memo(KEPT_TABLES)

    @abstractmethod
    def span(self, s: Array) -> tuple[float, float]:
        """Return the range of u that these points need."""

    @abstractmethod
    def weight(self, s: float) -> Pieces:
        """Return wₛ. It is zero beyond its edges, and only its part within the `span` counts."""

    def formula(self) -> Formula:
        plain = Formula(self, self.outer_s, self.inner.t, faults=self.inner.faults)
        return replace(plain, tol=self.inner.tol, quadrature=self.rough, space=self.inner.space)

    def _resolve(self, s: Array) -> ResolvedSpan:
        low, high = self.span(s)
        for known in self.known:
            if known.span[0] <= low and high <= known.span[1]:
                return known
            # A search for a shift asks for a little more each time.
            low, high = min(low, known.span[0]), max(high + (high - low) / 16, known.span[1])
        inner, cells = self.inner, np.array([low, high])
        shares = np.union1d(np.geomspace(NEAREST_ROW, 1, 24), np.arange(1, 25) / 24)
        u = np.interp(shares, [0, 1], cells)
        space = inner.space
        if not (space or (inner.quadrature and inner.quadrature(u))):
            space = (space_for_rows(inner, u) or [None])[0]
        if space is not None:
            t = np.append(space.nodes[:: max(1, space.size // 48)], space.nodes[-1])
            fit = construct(
                lambda u: inner.raw(u[..., None], t),
                cells,
                lambda u: inner.describe(u, t[0]),
                tol=TOL,
                largest=64,
            )
            if fit.stopped_at is not None:
                raise ValueError(
                    "the kernel cannot be convolved or binned: along s it has a pole or varies too "
                    f"fast, near {fit.stopped_at:.6g}"
                )
            floor = TOL * fit.pieces.bound
            chopped = Pieces(fit.pieces.edges, piecewise.chop(fit.pieces.coefs, floor))
            cells = piecewise.shorten(chopped, KERNEL_TERMS, floor).edges
        known = ResolvedSpan(Interval(low, high), space, cells)
        self.known[:] = [known]
        return known

    def rough(self, v: Array) -> Rough | None:
        """Return the quadrature for these rows, if the kernel's kinks move with s."""
        outer = Formula(self, self.outer_s, self.inner.t, faults=self.inner.faults)
        span, space, _ = self._resolve(outer.s_of(v))
        return None if space else RoughSmearing(outer, self, span)

    def weight_on(self, s: float, span: Interval) -> Pieces:
        return piecewise.extended(self.weight(s), edges_of(span))

    def __call__(self, s: Any, t: Any) -> Array:
        points, row = np.unique(s, return_inverse=True)
        places, column = np.unique(t, return_inverse=True)
        entries = row.reshape(np.shape(s)), column.reshape(np.shape(t))
        span, space, cells = self._resolve(points)
        u = self.inner.t.map.to_u(places)
        if space is None:  # each t is a row of the transpose
            transposed = replace(self.inner, s=span).transposed()
            rough = Rough(transposed, u[:: -(-len(u) // SURVEYED_ROWS)])
            return np.array([rough.apply(u, self.weight_on(p, span)) for p in points])[entries]
        table = self._tables((fingerprint(points), span), lambda: self._table(points, space, cells))
        return (table @ space.interpolation(u).T)[entries]

    def _table(self, points: Array, space: Space, cells: Array) -> Array:
        """Return the new kernel at the nodes of the space, with a row for each point."""
        return np.array([self._at(point, space, cells) for point in points])

    def _at(self, s: float, space: Space, cells: Array) -> Array:
        weight = self.weight(s)
        ends = weight.edges[[0, -1]].clip(cells[0], cells[-1])
        if ends[0] >= ends[1]:
            return np.zeros(space.size)
        edges = merge_edges(ends, np.append(weight.edges, cells))
        rule = Space(edges, (KERNEL_TERMS + len(weight.coefs) + 1) // 2)
        weights = rule.weights * piecewise.evaluate(weight, rule.nodes)
        return weights @ self.inner(rule.nodes[:, None], space.nodes)


class Binning(Smearing):
    """Integrates over bins, each of which is known by its midpoint s."""

    def __init__(self, formula: Formula, bins: Array) -> None:
        super().__init__(formula, None)
        self.bins = bins[np.argsort(bins.mean(axis=1))]

    def span(self, s: Array) -> tuple[float, float]:
        return self.bins.min(), self.bins.max()

    def edges_at(self, s: Any) -> Array:
        """Return the lower and the upper edges of the bins with these midpoints."""
        return np.array([np.interp(s, self.bins.mean(axis=1), side) for side in self.bins.T])

    def weight(self, s: float) -> Pieces:
        return Pieces(self.edges_at(s), np.ones((1, 1)))


class RoughSmearing(Rough):
    """Integrates the old kernel over t first, and then over u, which rounds its kinks off."""

    slow_values = True

    def __init__(self, formula: Formula, smearing: Smearing, span: Interval) -> None:
        self.inner = Rough(replace(smearing.inner, s=span), typical_rows(span))
        self.smearing, self.span = smearing, span
        super().__init__(formula, self.inner.quadrature)

    def rows(self, v: Array, space: Space) -> Iterator[Array]:
        along_u, matrix = self.inner.galerkin(space)
        weights = (self.smearing.weight_on(s, self.span) for s in self.formula.s_of(v))
        yield np.array([along_u.project(weight) for weight in weights]) @ matrix

    def with_kinks(self, edges: Array, v: Array) -> Array:
        return edges

    def image_edges(self, edges: Array) -> Array:
        assert self.formula.s is not None
        return edges_of(self.formula.s)
