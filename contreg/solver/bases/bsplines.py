"""B-splines, which stay within any bounds that their coefficients do."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ..._arrays import Array
from ...functions import piecewise
from ...functions.legendre import Space, gauss


class BSplines:
    """The B-splines of one degree on given spans: clamped at the ends, or running on past them.

    Each inner edge is a knot as many times as `repeats` says, and so loses as many derivatives.
    """

    def __init__(
        self, edges: Array, degree: int, repeats: Array | None = None, clamped: bool = True
    ) -> None:
        self.space, self.degree = Space(edges, degree + 1), degree
        repeats = np.ones(len(edges) - 2, int) if repeats is None else repeats
        inner = np.concatenate([edges[:1], np.repeat(edges[1:-1], repeats), edges[-1:]])
        before, after = np.full(degree, edges[0]), np.full(degree, edges[-1])
        if not clamped:
            before = inner[-degree - 1 : -1] - np.ptp(edges)
            after = inner[1 : degree + 1] + np.ptp(edges)
        self.knots = np.concatenate([before, inner, after])
        self.sites = np.convolve(self.knots[1:-1], np.ones(degree) / degree, "valid")
        # Which B-splines are not zero on each span.
        self.active = np.concatenate([[0], np.cumsum(repeats)])[:, None] + np.arange(degree + 1)

    def _derivative(self, order: int) -> Array:
        """Return the coordinates of a derivative of each span's active B-splines, as columns.

        It is Cox and de Boor's recurrence, whose last steps differentiate.
        """
        space, last = self.space, self.active[:, -1:]
        u = space.nodes.reshape(space.panels, space.n, 1)
        values = np.ones(u.shape)
        for k in range(1, self.degree + 1):
            ends = last + np.arange(1, k + 1)
            left, right = self.knots[ends - k][:, None], self.knots[ends][:, None]
            differentiates = k > self.degree - order
            rising = values * ((k if differentiates else u - left) / (right - left))
            falling = -rising if differentiates else values - rising
            values = np.concatenate([falling, np.zeros(u.shape)], axis=2)
            values[:, :, 1:] += rising
        return np.sqrt(space.halves)[:, None, None] * (gauss(space.n)[2] @ values)

    @cached_property
    def blocks(self) -> Array:
        return self._derivative(0)

    def _sparse(self, blocks: Array, spans: Any = slice(None)) -> Any:
        """Spread rows over the B-splines that are active on their spans."""
        columns = np.broadcast_to(self.active[spans, None], blocks.shape).ravel()
        starts = np.arange(0, blocks.size + 1, self.space.n)
        shape = (len(starts) - 1, len(self.sites))
        return scipy.sparse.csr_array((blocks.ravel(), columns, starts), shape)

    @cached_property
    def synthesis(self) -> Any:
        """The sparse matrix from coefficients to coordinates in `space`."""
        return self._sparse(self.blocks)

    def roughness(self, order: int, gain: float = 1.0) -> Any:
        """Return a sparse L with ‖Lc‖ the norm of this derivative, times the gain."""
        return self._sparse(gain * self._derivative(order)[:, : self.space.n - order])

    def values(self, order: int, u: Array) -> Any:
        """Return the sparse matrix from coefficients to a derivative's values at u."""
        spans, rows = self.space.local_basis(u)
        return self._sparse(rows[:, None] @ self._derivative(order)[spans], spans)

    def envelope(self, f: piecewise.Pieces) -> tuple[Array, Array]:
        """Return the coefficients of a spline that is nowhere above f, and of one nowhere below."""
        near = self.space.project(f)
        edges, gap = piecewise.padded_sum(f, self.space.pieces(-near))
        room = np.zeros((self.space.panels, 1))
        spans = piecewise.locate(self.space.edges, (edges[1:] + edges[:-1]) / 2)
        np.maximum.at(room[:, 0], spans, np.abs(gap).sum(axis=0))
        local = np.linalg.solve(self.blocks, near.reshape(self.space.panels, -1, 1))[..., 0]
        below, above = np.full((2, len(self.sites)), [[np.inf], [-np.inf]])
        np.minimum.at(below, self.active, local - room)
        np.maximum.at(above, self.active, local + room)
        return below, above


def resampled(sites: Array, old_sites: Array, coefficients: Array, axis: int = 0) -> Array:
    """Return coefficients at other sites, by straight lines between the old ones."""
    place = np.interp(sites, old_sites, np.arange(len(old_sites)))
    left = np.minimum(place.astype(int), len(old_sites) - 2)
    lower, upper = (np.moveaxis(coefficients.take(i, axis), axis, -1) for i in (left, left + 1))
    return np.moveaxis(lower + (place - left) * (upper - lower), -1, axis)
