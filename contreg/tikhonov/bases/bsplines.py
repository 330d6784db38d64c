"""B-splines, and the sparse matrices from their coefficients to values and to coordinates.

B-splines are not negative and add up to 1, so a spline stays within any bounds that its
coefficients obey (de Boor, A Practical Guide to Splines). That turns lower ≤ x(t) ≤ upper, at every
t, into bounds on finitely many unknowns.
"""

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ..._arrays import Array
from ...functions import piecewise
from ...functions.legendre import Space, gauss


class BSplines:
    """The B-splines of one degree on the spans between `edges`.

    Each inner edge is a knot as many times as `repeats` says, and so loses as many derivatives.
    The knots stop at the ends if `clamped`, and otherwise go on periodically.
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
        knots = self.knots = np.concatenate([before, inner, after])
        # The Greville abscissae: the points at which the coefficients approximate the values.
        self.sites = np.convolve(knots[1:-1], np.ones(degree) / degree, "valid")
        # The B-splines that are not zero on each span.
        self.support = np.concatenate([[0], np.cumsum(repeats)])[:, None] + np.arange(degree + 1)
        # No two B-splines of the same number modulo degree + 1 overlap. So SciPy gives the values
        # of all of them from degree + 1 splines, each the sum of one such class.
        classes = np.eye(degree + 1)[np.arange(len(self.sites)) % (degree + 1)]
        self._class_sums = scipy.interpolate.BSpline.construct_fast(knots, classes, degree)

    def _sparse(self, by_class: Array, spans: Array) -> Any:
        """Return a matrix with a column for each B-spline, from rows on these spans."""
        columns = self.support[spans]
        starts = np.arange(0, by_class.size + 1, self.space.n)
        entries = by_class.take(starts[:-1, None] + columns % self.space.n)
        shape = (len(spans), len(self.sites))
        return scipy.sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape)

    def values(self, order: int, u: Array) -> Any:
        """Return the matrix from coefficients to a derivative's values at u."""
        return self._sparse(self._class_sums(u, order), piecewise.locate(self.space.edges, u))

    def derivative(self, order: int, gain: float = 1.0) -> Any:
        """Return the matrix from coefficients to the coordinates of a derivative, times a gain."""
        space, terms = self.space, self.space.n - order
        values = self._class_sums(space.nodes, order).reshape(space.panels, space.n, space.n)
        blocks = gain * np.sqrt(space.halves)[:, None, None] * (gauss(space.n)[2][:terms] @ values)
        return self._sparse(blocks.reshape(-1, space.n), np.arange(space.panels).repeat(terms))

    @cached_property
    def synthesis(self) -> Any:
        """The matrix from coefficients to coordinates in `space`."""
        return self.derivative(0)

    def differences(self, order: int) -> tuple[Array, Array, Array]:
        """Return the matrix to the coefficients of a derivative, and the ends of their supports.

        Past the degree it gives divided differences at the `sites`, which stand for the derivative.
        """
        p, n = self.degree, len(self.sites)
        D, starts, ends = np.eye(n), self.knots[:n], self.knots[p + 1 :]
        for j in range(1, order + 1):
            if j <= p:
                starts, ends, factor = starts[1:], ends[:-1], p - j + 1
            else:
                starts, ends, factor = self.sites[:-j], self.sites[j:], j
            D = (factor / (ends - starts))[:, None] * np.diff(D, axis=0)
        return D, starts, ends

    def envelope(self, f: piecewise.Pieces) -> tuple[Array, Array]:
        """Return the coefficients of a spline that is nowhere above f, and of one nowhere below."""
        space, nearest = self.space, self.space.project(f)
        edges, error = piecewise.padded_sum(f, space.pieces(-nearest))
        room = np.zeros((space.panels, 1))
        spans = piecewise.locate(space.edges, (edges[1:] + edges[:-1]) / 2)
        np.maximum.at(room[:, 0], spans, np.abs(error).sum(axis=0))
        blocks = self.synthesis.data.reshape(space.panels, space.n, space.n)
        local = np.linalg.solve(blocks, nearest.reshape(space.panels, -1, 1))[..., 0]
        below, above = np.full((2, len(self.sites)), [[np.inf], [-np.inf]])
        np.minimum.at(below, self.support, local - room)
        np.maximum.at(above, self.support, local + room)
        return below, above


def resampled(sites: Array, old_sites: Array, coefficients: Array, axis: int = 0) -> Array:
    """Return coefficients at other sites, by straight lines between the old ones."""
    place = np.interp(sites, old_sites, np.arange(len(old_sites)))
    left = np.minimum(place.astype(int), len(old_sites) - 2)
    lower, upper = (np.moveaxis(coefficients.take(i, axis), axis, -1) for i in (left, left + 1))
    return np.moveaxis(lower + (place - left) * (upper - lower), -1, axis)
