"""A kernel convolved along s with a measured response: ∫ r(s − shift − u) k(u, t) du, u ≥ 0."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, fingerprint
from ..functions import piecewise
from ..functions.construct import construct
from ..functions.domain import Interval, edges_of, to_u
from ..functions.fun import Fun
from ..functions.legendre import Space
from ..functions.piecewise import Pieces, merge_edges
from .formula import Formula
from .lowrank import space_for_rows
from .rough import SURVEYED_ROWS, Rough, typical_rows

# On each cell, k(·, t) and the response have at most so many terms, which Gauss's rule integrates.
KERNEL_TERMS, RESPONSE_TERMS = 14, 16
# The accuracy of k along u.
TOL = 1e-12
# Points within this share of the response's spacing of a lattice are taken to lie on it.
ON_LATTICE = 1e-9
# A lattice pays for at least so many points, and may have up to so many cells.
FEWEST_ON_LATTICE, LONGEST_LATTICE = 4, 2**17
# So many tables of rows are kept, since a kernel's analysis asks for the same ones again.
KEPT_TABLES = 8
# The rows that show how k varies with t reach down to this share of the longest delay.
SHORTEST = 1e-9


def unit_response(response: Any) -> Pieces:
    """Return samples joined by straight lines, or a function, scaled to unit area."""
    if isinstance(response, Fun) and not response.domain.log:
        pieces = piecewise.shorten(response._pieces, RESPONSE_TERMS)
    elif np.ndim(getattr(response, "s", 0)) == 1:
        order = np.argsort(response.s)
        s, values = response.s[order], response.values[order]
        if len(s) < 2 or not np.diff(s).all():
            raise ValueError("a response needs two or more samples, each at a point of its own")
        pieces = Pieces(s, np.array([values[1:] + values[:-1], values[1:] - values[:-1]]) / 2)
    else:
        raise TypeError(
            "the response must be Samples, or a Fun on a plain interval: Fun(r, (a, b))"
        )
    area = piecewise.integral(pieces)
    if not abs(area) > 1e-9 * (pieces.halves @ np.abs(pieces.coefs).sum(axis=0)):
        raise ValueError("the response has no area, so it cannot be scaled to 1; check its column")
    return Pieces(pieces.edges, pieces.coefs / area)


def convolved(formula: Formula, response: Pieces, shift: float) -> Formula:
    convolution = Convolution(formula, Pieces(response.edges + shift, response.coefs))
    return Formula(
        convolution,
        formula.s,
        formula.t,
        None,
        formula.tol,
        False,
        convolution.inner.faults,
        convolution.rough,
    )


class Convolution:
    """The new k(s, t). It is computed at the nodes of a space that resolves the old one in t."""

    def __init__(self, formula: Formula, response: Pieces) -> None:
        self.inner, self.response = replace(formula, s=None, faults=[]), response
        self.outer_s = formula.s
        self._resolved: tuple[float, Space | None, Array] = (0.0, None, np.empty(0))
        self._tables: dict[Any, Array] = {}

    def _resolve(self, s: Array) -> tuple[float, Space | None, Array]:
        """Return the longest delay u, the space in t unless k is rough, and the cells along u."""
        reach = max(float(s.max() - self.response.edges[0]), float(np.ptp(self.response.edges)))
        if reach > self._resolved[0]:
            u = reach * np.union1d(np.geomspace(SHORTEST, 1, 24), np.linspace(0, 1, 25)[1:])
            found = (
                None
                if self.inner.quadrature and self.inner.quadrature(u)
                else space_for_rows(self.inner, u)
            )
            space, cells = found and found[0], np.array([0.0, reach])
            if space is not None:
                t = space.nodes[:: max(1, space.size // 48)]
                t = np.append(t, space.nodes[-1])
                fit = construct(
                    lambda u: self.inner.raw(u[..., None], t),
                    cells,
                    lambda u: self.inner.describe(u, t[0]),
                    tol=TOL,
                    largest=64,
                )
                if fit.unbounded_at is not None or fit.unresolved_at is not None:
                    raise ValueError(
                        "the kernel cannot be convolved: along s it has a pole or varies too fast, "
                        f"near {fit.unbounded_at or fit.unresolved_at or 0:.6g}"
                    )
                cells = _halved(fit.pieces)
            self._resolved = (reach, space, cells)
        return self._resolved

    def rough(self, v: Array) -> Rough | None:
        """Return the quadrature for these rows, if the kernel's kinks move with s."""
        outer = Formula(self, self.outer_s, self.inner.t, faults=self.inner.faults)
        reach, space, _ = self._resolve(outer.s_of(v))
        return None if space else RoughConvolution(outer, self, reach)

    def reflected(self, s: float, reach: float) -> Pieces:
        """Return u ↦ r(s − u) for u from 0 to `reach`."""
        edges, coefs = self.response
        signs = (-1.0) ** np.arange(len(coefs))[:, None]
        edges = np.concatenate([[min(s - edges[-1], 0) - reach], s - edges[::-1], [3 * reach]])
        whole = Pieces(edges, np.pad(signs * coefs[:, ::-1], [(0, 0), (1, 1)]))
        return piecewise.refine(whole, merge_edges(np.array([0.0, reach]), edges))

    def __call__(self, s: Any, t: Any) -> Array:
        (points, row), (places, column) = (np.unique(a, return_inverse=True) for a in (s, t))
        row, column = row.reshape(np.shape(s)), column.reshape(np.shape(t))
        reach, space, cells = self._resolve(points)
        u = to_u(self.inner.t, places)
        if space is None:  # each t is a row of the transpose
            across = replace(self.inner, s=Interval(0, reach)).transposed()
            rough = Rough(across, u[:: -(-len(u) // SURVEYED_ROWS)])
            return np.array([rough.apply(u, self.reflected(p, reach)) for p in points])[row, column]
        key = (fingerprint(points), reach)
        if (table := self._tables.get(key)) is None:
            table = self._table(points, space, cells)
            self._tables = {**dict(list(self._tables.items())[1 - KEPT_TABLES :]), key: table}
        return (table @ space.interpolation(u).T)[row, column]

    def _table(self, points: Array, space: Space, cells: Array) -> Array:
        edges, coefs = self.response
        step = np.ptp(edges) / (len(edges) - 1)
        places = (points - edges[0]) / step
        even = len(coefs) == 2 and np.abs(np.diff(edges) - step).max() < ON_LATTICE * step
        phases = np.round(places % 1 / ON_LATTICE) * ON_LATTICE % 1
        if even and places.max() < LONGEST_LATTICE:
            groups = np.unique(phases.round(7) % 1, return_inverse=True)[1]
        else:
            groups = np.arange(len(points))
        rows: list[Any] = [None] * len(points)
        for members in np.split(
            np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1]
        ):
            if len(members) >= FEWEST_ON_LATTICE:
                found = self._on_lattice(places[members], step, space, cells)
            else:
                found = np.array([self._at(point, space, cells) for point in points[members]])
            for i, values in zip(members, found, strict=True):
                rows[i] = values
        return np.array(rows)

    def _at(self, s: float, space: Space, cells: Array) -> Array:
        edges, coefs = self.response
        if s <= edges[0]:
            return np.zeros(space.size)
        ends = np.array([max(s - edges[-1], 0), s - edges[0]])
        rule = Space(
            merge_edges(ends, np.append(s - edges, cells)), (KERNEL_TERMS + len(coefs)) // 2
        )
        weights = rule.weights * piecewise.evaluate(self.response, s - rule.nodes)
        return weights @ self.inner(rule.nodes[:, None], space.nodes)

    def _on_lattice(self, places: Array, step: float, space: Space, cells: Array) -> Array:
        """For points that lie alike between the response's samples, the sum is a discrete one."""
        index = np.round(places - places[0] % 1).astype(int)
        phase = float(np.mean(places - index))
        count = max(index.max(), 0) + 1
        lattice = step * np.maximum(phase + np.arange(-1, count), 0)
        if not lattice[-1]:
            return np.zeros((len(places), space.size))
        rule = Space(
            merge_edges(lattice[[0, -1]], np.append(lattice, cells)), KERNEL_TERMS // 2 + 1
        )
        cell = np.clip(np.ceil(rule.nodes / step - phase).astype(int), 0, count - 1)
        # r's own variable runs from −1 to 1 across each of its pieces, as u falls.
        local, spots = 1 - 2 * (rule.nodes / step - phase - cell + 1), (cell, np.arange(rule.size))
        values, total = self.inner(rule.nodes[:, None], space.nodes), 0
        for coefs, weights in zip(
            self.response.coefs, (rule.weights, rule.weights * local), strict=True
        ):
            moments = scipy.sparse.csr_array((weights, spots), (count, rule.size)) @ values
            total = total + scipy.signal.fftconvolve(coefs[:count, None], moments, axes=0)
        return np.where(index[:, None] >= 0, np.asarray(total)[np.maximum(index, 0)], 0)


def _halved(f: Pieces) -> Array:
    """Return cells on which f needs few terms to reach the tolerance."""
    floor = TOL * np.abs(f.coefs).sum(axis=0).max()
    for _ in range(40):  # each round halves the cells that are still too long
        f = Pieces(f.edges, piecewise.chop(f.coefs, floor))
        if not (long := piecewise.lengths(f.coefs) > KERNEL_TERMS).any():
            break
        f = piecewise.refine(f, merge_edges(f.edges, (f.edges[:-1] + f.halves)[long]))
    return f.edges


class RoughConvolution(Rough):
    """Integrates the old kernel over t first, and then convolves, which rounds its kinks off."""

    def __init__(self, formula: Formula, convolution: Convolution, reach: float) -> None:
        delays = Interval(0, reach)
        self.inner = Rough(replace(convolution.inner, s=delays), typical_rows(delays))
        self.convolution, self.reach = convolution, reach
        super().__init__(formula, self.inner.quadrature)

    def rows(self, v: Array, space: Space) -> Iterator[Array]:
        delays, matrix = self.inner.galerkin(space)
        reflected = (self.convolution.reflected(s, self.reach) for s in self.formula.s_of(v))
        yield np.array([delays.project(r) for r in reflected]) @ matrix

    def with_kinks(self, edges: Array, v: Array) -> Array:
        return edges

    def image_edges(self, edges: Array) -> Array:
        assert self.formula.s is not None
        return edges_of(self.formula.s)
