"""Spaces of piecewise polynomials, in coordinates whose Euclidean norm is the L² norm."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np
import scipy

from .._arrays import EPS, Array, along, frozen
from . import chebyshev, piecewise
from .chebyshev import column
from .piecewise import Pieces, local, locate, place

# Series up to this length are projected by a kept matrix, which is faster than two transforms.
LONG_SERIES = 1024
# Onto panels with no more terms than this, as splines have, a projection goes cell by cell.
FEW_TERMS = 10
# On a small part of its interval, a kernel's row seldom needs more terms than this.
SHORT_TERMS = 16
# Panels are even if they differ by this share of the interval. A projection onto them is then the
# same on every interval, and is kept up to so many entries.
EVEN, KEPT_PROJECTION = 1e-14, 2**18


@lru_cache(maxsize=256)
def _recurrence(n: int) -> Array:
    """Return the aₖ of x pₖ = aₖ pₖ₊₁ + aₖ₋₁ pₖ₋₁, for the orthonormal polynomials."""
    k = np.arange(1.0, n + 1)
    return frozen(k / np.sqrt(4 * k**2 - 1))


def vandermonde(x: Array, n: int) -> Array:
    """Return the orthonormal Legendre polynomials of degree below n at x, one row per degree."""
    a = _recurrence(n)
    rows = np.empty((n + 1, *x.shape))
    rows[0], rows[1] = np.sqrt(0.5), np.sqrt(1.5) * x
    for k in range(1, n - 1):
        np.multiply(x, rows[k], out=rows[k + 1])
        rows[k + 1] -= a[k - 1] * rows[k - 1]
        rows[k + 1] /= a[k]
    return rows[:n]


@lru_cache(maxsize=64)
def gauss(n: int) -> tuple[Array, Array, Array]:
    """Return Gauss's points and weights, and the matrix from values there to coordinates."""
    x = scipy.special.roots_legendre(n)[0]
    rows = vandermonde(x, n)
    weights = 1 / (rows**2).sum(axis=0)
    analysis = rows * weights
    # The points are rounded, so the rule is not exact; one Newton step makes this the inverse.
    analysis += (np.eye(n) - analysis @ rows.T) @ analysis
    return frozen(x), frozen(weights), frozen(analysis)


@lru_cache(maxsize=64)
def _to_chebyshev(n: int) -> Array:
    """Return the Chebyshev coefficients of the orthonormal Legendre polynomials, as columns.

    Pₖ(cos θ) = Σⱼ gⱼ gₖ₋ⱼ cos((k − 2j)θ), where gⱼ = (2j choose j)/4ʲ.
    """
    k = np.arange(n)
    g = np.cumprod(np.concatenate([[1.0], 1 - 0.5 / k[1:]]))
    row = k[:, None]
    used = (k >= row) & ((k - row) % 2 == 0)
    matrix = np.where(used, 2 * g[abs(k - row) // 2] * g[(k + row) // 2], 0) * np.sqrt(k + 0.5)
    matrix[0] /= 2
    return frozen(matrix)


def moments(x: Array, weights: Array, n: int) -> Array:
    """Return Σ weights·pₖ(x) over the first axis, a row per degree, without storing the pₖ(x)."""
    sums, twice, ones = np.empty((n, x.shape[1]), weights.dtype), 2 * x, np.ones(len(x))
    term, following = weights, weights * x
    for k in range(n):  # Chebyshev's recurrence is the cheaper
        sums[k] = ones @ term
        term, following = following, twice * following - term
    return _to_chebyshev(n).T @ sums


@lru_cache(maxsize=64)
def _from_chebyshev(n: int) -> Array:
    return frozen(np.linalg.inv(_to_chebyshev(n)))


@lru_cache(maxsize=32)
def _from_long_series(n: int) -> Array:
    """Return the integrals of the first n Legendre polynomials against each Tⱼ."""
    k, j = np.arange(n)[:, None], np.arange(LONG_SERIES)
    integrals = chebyshev.integrals(n + LONG_SERIES)
    return frozen(_to_chebyshev(n).T @ (integrals[k + j] + integrals[abs(k - j)]) / 2)


def _leading_coordinates(coefs: Array, n: int) -> Array:
    """Return the first n Legendre coordinates of Chebyshev series on [−1, 1]."""
    if len(coefs) <= n:
        return along(_from_chebyshev(n)[:, : len(coefs)], coefs, 0)
    if n <= chebyshev.DENSE_TRANSFORM and len(coefs) <= LONG_SERIES:
        return along(_from_long_series(n)[:, : len(coefs)], coefs, 0)
    count = chebyshev.grid_size(len(coefs) + n)
    values = chebyshev.to_values(coefs, count)
    sums = chebyshev.to_coefs(values * column(chebyshev.weights(count), values))[:n]
    sums[0] *= 2
    return along(_to_chebyshev(n).T, sums, 0) * (count / 2)


@dataclass(frozen=True, eq=False)
class Space:
    """The polynomials of degree below n on each panel between `edges`.

    Coordinates run along an array's first axis, panel by panel. Further axes are columns.
    """

    edges: Array
    n: int

    @property
    def panels(self) -> int:
        return len(self.edges) - 1

    @property
    def size(self) -> int:
        return self.n * self.panels

    @cached_property
    def halves(self) -> Array:
        return (self.edges[1:] - self.edges[:-1]) / 2

    @property
    def remoteness(self) -> float:
        """The distance from zero over the length, by which the rounding of points is magnified."""
        return np.abs(self.edges).max() / (self.edges[-1] - self.edges[0])

    @cached_property
    def nodes(self) -> Array:
        return place(gauss(self.n)[0], self.edges[:-1], self.edges[1:]).T.ravel()

    @cached_property
    def weights(self) -> Array:
        return np.outer(self.halves, gauss(self.n)[1]).ravel()

    @cached_property
    def one(self) -> Array:
        """The coordinates of the constant 1, and so the integrals of the basis."""
        return np.outer(np.sqrt(2 * self.halves), np.arange(self.n) == 0).ravel()

    def local_basis(self, u: Array) -> tuple[Array, Array]:
        """Return each point's panel, and the values of that panel's basis, a row per point."""
        panel = locate(self.edges, u)
        values = vandermonde(local(u, self.edges[panel], self.edges[panel + 1]), self.n)
        return panel, (values / np.sqrt(self.halves[panel])).T

    def basis_at(self, u: Array) -> Array:
        """Return all the basis functions' values, a row per point."""
        return self._on_all_panels(*self.local_basis(u))

    def sparse_basis_at(self, u: Array) -> Any:
        """Return the same as a sparse matrix."""
        panel, values = self.local_basis(u)
        columns = (self.n * panel[:, None] + np.arange(self.n)).ravel()
        starts = self.n * np.arange(len(u) + 1)
        return scipy.sparse.csr_array((values.ravel(), columns, starts), (len(u), self.size))

    def _on_all_panels(self, panel: Array, values: Array) -> Array:
        if self.panels == 1:
            return values
        rows = np.zeros((len(panel), self.panels, self.n))
        rows[np.arange(len(panel)), panel] = values
        return rows.reshape(len(panel), self.size)

    def interpolation(self, u: Array) -> Array:
        """Return the matrix from values at the nodes to values at u, by the barycentric formula."""
        x, weights, _ = gauss(self.n)
        panel = locate(self.edges, u)
        gaps = local(u, self.edges[panel], self.edges[panel + 1])[:, None] - x
        terms = (-1.0) ** np.arange(self.n) * np.sqrt((1 - x * x) * weights) / (gaps + 1e-100)
        return self._on_all_panels(panel, terms / terms.sum(axis=1, keepdims=True))

    def blocks(self, coordinates: Array) -> Array:
        """Return a view with the degree along the first axis and the panel along the second."""
        return coordinates.reshape(self.panels, self.n, *coordinates.shape[1:]).swapaxes(0, 1)

    def _flat(self, blocks: Array) -> Array:
        return blocks.swapaxes(0, 1).reshape(self.panels * len(blocks), *blocks.shape[2:])

    def _root_halves(self, blocks: Array) -> Array:
        return column(np.sqrt(self.halves)[None], blocks)

    def _from_unit_panels(self, blocks: Array) -> Array:
        """Return coordinates, given those that each panel would have if it were [−1, 1]."""
        return self._flat(blocks * self._root_halves(blocks))

    def from_values(self, values: Array) -> Array:
        """Return the coordinates of the interpolant of values at the nodes."""
        return self._from_unit_panels(along(gauss(self.n)[2], self.blocks(values), 0))

    def nodal_weights(self, coordinates: Array) -> Array:
        """Return w with ∫ f·x = Σ wⱼ f(nodeⱼ), for this x and every f in the space."""
        return self._from_unit_panels(along(gauss(self.n)[2].T, self.blocks(coordinates), 0))

    def resize(self, coordinates: Array, n: int) -> Array:
        """Return the coordinates in the space with the same panels and n terms on each."""
        return self._flat(chebyshev.pad(self.blocks(coordinates), n)[:n])

    def pieces(self, coordinates: Array) -> Pieces:
        blocks = along(_to_chebyshev(self.n), self.blocks(coordinates), 0)
        return Pieces(self.edges, blocks / self._root_halves(blocks))

    def values(self, coordinates: Array, u: Array) -> Array:
        return piecewise.evaluate(self.pieces(coordinates), u)

    def project(self, f: Pieces) -> Array:
        """Return the coordinates of the nearest function in the space."""
        if len(f.edges) > 2 or self.panels > 1:
            f = piecewise.refine(f, piecewise.merge_edges(self.edges, f.edges))
        if len(f.edges) == len(self.edges):
            return self._from_unit_panels(_leading_coordinates(f.coefs, self.n))
        panel, ends = piecewise.within_pieces(self.edges, f.edges)
        count = chebyshev.grid_size(len(f.coefs) + piecewise.terms_on_part(self.n, *ends) - 1)
        x = place(chebyshev.points(count), *ends)
        weights = chebyshev.weights(count)[:, None] * f.halves / np.sqrt(self.halves[panel])
        values = chebyshev.to_values(f.coefs, count)
        weighted = (values * column(weights, values)).reshape(count, len(panel), -1)
        parts = np.empty((len(panel), self.n, weighted.shape[2]), weighted.dtype)
        step = max(1, 2**22 // (count * self.n))
        for i in range(0, len(panel), step):
            rows = vandermonde(x[:, i : i + step].T, self.n).swapaxes(0, 1)
            parts[i : i + step] = rows @ weighted[:, i : i + step].swapaxes(0, 1)
        sums = np.add.reduceat(parts, np.searchsorted(panel, np.arange(self.panels)))
        return sums.reshape(self.size, *f.coefs.shape[2:])

    def convert(self, coordinates: Array, target: Space) -> Array:
        """Project functions of this space onto another one."""
        if not coordinates.size:
            return np.zeros((target.size, *coordinates.shape[1:]), coordinates.dtype)
        if self.edges is target.edges or np.array_equal(self.edges, target.edges):
            return self.resize(coordinates, target.n)
        if target.n > FEW_TERMS:
            return target.project(self.pieces(coordinates))
        even = np.ptp(target.halves) < EVEN * self.halves[0]
        if even and self.panels == 1 and self.n * target.size <= KEPT_PROJECTION:
            return along(_onto_even_panels(self.n, target.panels, target.n), coordinates, 0)
        parts, rest = divmod(target.panels, self.panels)
        if self.n <= SHORT_TERMS and not rest and target.splits(self, parts):
            split = _onto_even_panels(self.n, parts, target.n) @ coordinates.reshape(
                self.panels, self.n, -1
            )
            return split.reshape(target.size, *coordinates.shape[1:])
        own = locate(self.edges, target.edges[:-1])
        if self.panels > 1 and (target.edges[1:] <= self.edges[own + 1]).all():
            return self._restrict(coordinates, target, own)
        return self._convert_by_cells(coordinates, target)

    def splits(self, other: Space, parts: int) -> bool:
        """Say whether our panels are those of another space, each cut into so many equal parts."""
        if not np.array_equal(self.edges[::parts], other.edges):
            return False
        misses = self.halves.reshape(-1, parts) - other.halves[:, None] / parts
        return bool(np.abs(misses).max() <= 2 * EPS * np.abs(self.edges[[0, -1]]).max())

    def _restrict(self, coordinates: Array, target: Space, own: Array) -> Array:
        """Project onto panels that each lie within the one of ours that `own` names."""
        x, _, analysis = gauss(max((self.n + target.n) // 2, target.n))
        u = place(x, target.edges[:-1], target.edges[1:])
        values = vandermonde(local(u, self.edges[own], self.edges[own + 1]), self.n)
        blocks = (analysis[: target.n] @ values) * np.sqrt(target.halves / self.halves[own])
        parts = self._panel_products(np.ascontiguousarray(blocks.T), own, coordinates)
        return parts.reshape(target.size, *coordinates.shape[1:])

    def _panel_products(self, blocks: Array, own: Array, coordinates: Array) -> Array:
        """Multiply each block by the coordinates on the panel that `own` names for it."""
        columns = coordinates.reshape(self.panels, self.n, -1)
        if self.n <= FEW_TERMS:
            return blocks @ columns[own]
        # With many terms, one dense product for each panel is quicker.
        groups = np.split(blocks, np.searchsorted(own, np.arange(1, self.panels)))
        return np.vstack([g.reshape(-1, self.n) @ c for g, c in zip(groups, columns, strict=True)])

    def shortened(self, coordinates: Array, panels: int) -> tuple[Space, Array]:
        """Return the same functions as short series on even panels, if those resolve them."""
        if self.panels == 1 and SHORT_TERMS < self.n <= KEPT_PROJECTION / (panels * SHORT_TERMS):
            space = Space(np.linspace(self.edges[0], self.edges[1], panels + 1), SHORT_TERMS)
            short = along(_onto_even_panels(self.n, panels, space.n), coordinates, 0)
            sizes = np.abs(space.blocks(short)).reshape(space.n, -1).max(axis=1, initial=0)
            if (sizes[-2:] <= 1e-14 * sizes.max()).all():
                n = np.flatnonzero(sizes > 1e-14 * sizes.max()).max(initial=0) + 1
                return Space(space.edges, n), space.resize(short, n)
        return self, coordinates

    def _convert_by_cells(self, coordinates: Array, target: Space) -> Array:
        """Integrate the two bases against each other first, so that columns cost one product."""
        own_key, target_key = (space.edges.astype(float).tobytes() for space in (self, target))
        blocks, own, other = _overlaps(own_key, self.n, target_key, target.n)
        parts = self._panel_products(blocks, own, coordinates).reshape(len(own), -1)
        if len(own) > target.panels:
            starts = np.searchsorted(other, np.arange(target.panels + 1))
            parts = scipy.sparse.csr_array((np.ones(len(own)), np.arange(len(own)), starts)) @ parts
        return parts.reshape(target.size, *coordinates.shape[1:])

    def distance(self, f: Pieces, coordinates: Array) -> float:
        """Return the L² distance from f to a function of the space, free of cancellation."""
        return piecewise.l2_norm(piecewise.padded_sum(f, self.pieces(-coordinates)))

    def integrate(self, coordinates: Array) -> Array:
        """Return antiderivatives that start at zero, exact if the top degree is unused."""
        blocks = np.ascontiguousarray(self.blocks(coordinates))
        # ∫ pₖ = bₖ pₖ₊₁ − bₖ₋₁ pₖ₋₁ with bₖ = aₖ/(k + 1), and p₀ more for k = 0.
        b = column(_recurrence(self.n)[:-1] / np.arange(1, self.n), blocks)
        result = np.zeros_like(blocks)
        result[1:] = b * blocks[:-1]
        result[:-1] -= b * blocks[1:]
        result[0] += blocks[0]
        result *= column(self.halves[None], blocks)
        if self.panels > 1:
            roots = column(np.sqrt(2 * self.halves), blocks[0])
            result[0, 1:] += roots[1:] * np.cumsum(roots * blocks[0], axis=0)[:-1]
        return self._flat(result)


@lru_cache(maxsize=4)
def _overlaps(
    source_edges: bytes, n: int, target_edges: bytes, terms: int
) -> tuple[Array, Array, Array]:
    """Return the integrals of two spaces' polynomials on each common cell, and its two panels."""
    source = Space(np.frombuffer(source_edges), n)
    target = Space(np.frombuffer(target_edges), terms)
    edges = piecewise.merge_edges(target.edges, source.edges)
    own, ends = piecewise.within_pieces(source.edges, edges)
    other, others = piecewise.within_pieces(target.edges, edges)
    x, weights, _ = gauss((piecewise.terms_on_part(source.n, *ends) + target.n + 1) // 2)
    scales = np.diff(edges) / 2 / np.sqrt(source.halves[own] * target.halves[other])
    weighted = vandermonde(place(x, *others), target.n) * (weights[:, None] * scales)
    # Contiguous operands let each small product go to BLAS.
    own_values = vandermonde(place(x, *ends).T.copy(), source.n).transpose(1, 2, 0)
    return frozen(weighted.transpose(2, 0, 1).copy() @ own_values), own, other


@lru_cache(maxsize=32)
def _onto_even_panels(n: int, panels: int, terms: int) -> Array:
    edges = np.linspace(-1, 1, panels + 1)
    return frozen(Space(edges[[0, -1]], n)._convert_by_cells(np.eye(n), Space(edges, terms)))


def space_of(f: Pieces) -> Space:
    """Return the space that holds f exactly."""
    return Space(f.edges, len(f.coefs))


def hull(*spaces: Space) -> Space:
    """Return the smallest space that holds all of these."""
    edges = reduce(piecewise.merge_edges, (space.edges for space in spaces))
    return Space(edges, max(space.n for space in spaces))


def polynomials(edges: Array, n: int) -> Pieces:
    """Return the orthonormal polynomials of degree below n on the whole interval."""
    return Space(edges[[0, -1]], n).pieces(np.eye(n))
