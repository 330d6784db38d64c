"""Piecewise Chebyshev series: one padded coefficient array for all pieces and columns."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Array, along, norm
from . import chebyshev
from .chebyshev import column


class Pieces(NamedTuple):
    """`coefs[k, i, ...]` multiplies Tₖ on the piece from `edges[i]` to `edges[i + 1]`."""

    edges: Array
    coefs: Array

    @property
    def halves(self) -> Array:
        return (self.edges[1:] - self.edges[:-1]) / 2

    @property
    def bound(self) -> float:
        """The largest sum of |cₖ| on a piece, which no value exceeds."""
        return np.abs(self.coefs).sum(axis=0).max()


def place(x: Array, lo: Array, hi: Array) -> Array:
    """Map points of [−1, 1] into each cell (lo, hi); the cells run along the second axis."""
    return lo + (hi - lo) * ((x[:, None] + 1) / 2)


def staggered(edges: Array, count: int, offset: float) -> Array:
    """Return a point in each of `count` even cells, at an `offset` that avoids round numbers."""
    return edges[0] + (edges[-1] - edges[0]) * (np.arange(count) + offset) / count


def local(u: Array, lo: Array, hi: Array) -> Array:
    """Map points of (lo, hi) to [−1, 1]."""
    return (u - lo) * (2 / (hi - lo)) - 1


def locate(edges: Array, u: Array) -> Array:
    """Return the piece that holds each point; an edge belongs to the piece on its right."""
    return np.searchsorted(edges[1:-1], u, side="right")


def magnitudes(values: Array) -> Array:
    """Return absolute values, taking the largest over any axes after the first two."""
    sizes = np.abs(values)
    return sizes if sizes.ndim == 2 else sizes.max(axis=tuple(range(2, sizes.ndim)), initial=0)


def lengths(coefs: Array, floor: Array | float = 0.0) -> Array:
    """Return how many coefficients each piece has, up to the last that exceeds its floor."""
    used = magnitudes(coefs) > floor
    used[0] = True
    return len(used) - used[::-1].argmax(axis=0)


def chop(coefs: Array, floor: Array | float) -> Array:
    """Drop each piece's trailing coefficients that do not exceed its floor."""
    kept = lengths(coefs, floor)
    if len(kept) == 1:
        return coefs[: kept[0]]
    coefs = coefs[: kept.max()]
    return coefs * column(np.arange(len(coefs))[:, None] < kept, coefs)


def simplify(coefs: Array) -> Array:
    """Drop the trailing coefficients that are rounding error on their piece."""
    return chop(coefs, EPS * magnitudes(coefs).sum(axis=0))


def evaluate(f: Pieces, u: Array) -> Array:
    """Return f at a flat array of points."""
    edges, coefs = f
    if len(edges) == 2:
        return chebyshev.evaluate(coefs[:, 0], local(u, edges[0], edges[1]))
    index = locate(edges, u)
    return evaluate_cells(coefs, index, local(u, edges[index], edges[index + 1]))


def evaluate_cells(coefs: Array, index: Array, x: Array) -> Array:
    """Return the series of piece `index[i]` at the point `x[i]` of [−1, 1]."""
    count = coefs.shape[1]
    # With few points on each of many pieces, one recurrence over all beats a loop over pieces.
    if coefs.ndim == 2 and len(coefs) < 8 * count and len(coefs) * len(x) < 8000 * count:
        return chebyshev.clenshaw(coefs[:, index], x)
    result = np.empty((len(x), *coefs.shape[2:]), coefs.dtype)
    order = np.argsort(index, kind="stable")
    starts = np.searchsorted(index[order], np.arange(count + 1))
    used = lengths(coefs)
    for i in np.flatnonzero(np.diff(starts)):
        members = order[starts[i] : starts[i + 1]]
        result[members] = chebyshev.evaluate(coefs[: used[i], i], x[members])
    return result


def merge_edges(edges: Array, extra: Array, gap: float = 0.0) -> Array:
    """Add to `edges` those extra points that differ from all others by more than rounding."""
    extra = np.sort(extra[(extra > edges[0]) & (extra < edges[-1])])
    if not len(extra):
        return edges
    room = gap + 8 * EPS * np.abs(extra)
    index = locate(edges, extra)
    apart = np.minimum(extra - edges[index], edges[index + 1] - extra) > room
    extra, room = extra[apart], room[apart]
    extra = extra[np.diff(extra, prepend=-np.inf) > room]
    return np.sort(np.concatenate([edges, extra]))


def subdivide(edges: Array, longest: float) -> Array:
    """Cut each cell evenly into the fewest parts that are no longer than `longest`."""
    parts = np.ceil(np.diff(edges) / longest - 1e-3).astype(int).clip(1)
    marks = np.concatenate([[0], np.cumsum(parts)])
    return np.interp(np.arange(marks[-1] + 1), marks, edges)


def split_evenly(edges: Array, parts: int) -> Array:
    """Cut each cell into this many equal parts."""
    return np.interp(np.arange((len(edges) - 1) * parts + 1) / parts, np.arange(len(edges)), edges)


def terms_on_part(terms: Array | int, left: Array, right: Array) -> int:
    """Return how many terms series of these lengths need on these parts of [−1, 1]."""
    # On an arc Δθ, Tₙ is no rougher than cos(n sin(Δθ/2) x), whose series ends soon after.
    reach = terms * np.sin((np.arccos(left) - np.arccos(right)) / 2)
    return int(np.minimum(terms, reach + 12 * np.cbrt(reach) + 8).max())


def within_pieces(edges: Array, finer: Array) -> tuple[Array, Array]:
    """Return the piece that holds each of the finer cells, and the cell's two ends in [−1, 1]."""
    lo, hi = finer[:-1], finer[1:]
    piece = locate(edges, (lo + hi) / 2)
    return piece, np.clip(local(np.array([lo, hi]), edges[piece], edges[piece + 1]), -1, 1)


def refine(f: Pieces, edges: Array) -> Pieces:
    """Re-expand f on cells that each lie within one of its pieces."""
    if len(edges) == len(f.edges) and (edges is f.edges or (edges == f.edges).all()):
        return f
    parent, ends = within_pieces(f.edges, edges)
    used = lengths(f.coefs)[parent]
    n = terms_on_part(used, *ends)
    x = place(chebyshev.points(n), *ends)
    values = evaluate_cells(f.coefs, np.tile(parent, n), x.ravel())
    coefs = chebyshev.to_coefs(values.reshape(*x.shape, *f.coefs.shape[2:]))
    return Pieces(edges, coefs * column(np.arange(n)[:, None] < used, coefs))


def extended(f: Pieces, ends: Array) -> Pieces:
    """Return f on the interval between these ends, with zero where it has no value of its own."""
    room = np.ptp(ends)
    edges = np.r_[min(f.edges[0], ends[0]) - room, f.edges, max(f.edges[-1], ends[1]) + room]
    return refine(Pieces(edges, np.pad(f.coefs, [(0, 0), (1, 1)])), merge_edges(ends, edges))


def joined(parts: Sequence[Pieces]) -> Pieces:
    """Return one function from parts of which each starts where the one before it ends."""
    edges = np.concatenate([parts[0].edges[:1], *(part.edges[1:] for part in parts)])
    return Pieces(edges, chebyshev.side_by_side([part.coefs for part in parts], axis=1))


def align(f: Pieces, g: Pieces) -> tuple[Pieces, Pieces]:
    if len(f.edges) == 2 == len(g.edges):
        return f, g
    edges = merge_edges(f.edges, g.edges[1:-1])
    return refine(f, edges), refine(g, edges)


def shorten(f: Pieces, longest: int, floor: float | None = None) -> Pieces:
    """Cut f into cells on which it needs at most `longest` coefficients.

    Those below the `floor`, by default rounding level, are dropped from the new cells.
    """
    if floor is None:
        floor = 4 * EPS * math.sqrt(len(f.coefs)) * magnitudes(f.coefs).sum(axis=0).max()
    for _ in range(60):  # each round halves the cells that are still too long
        long = lengths(f.coefs) > longest
        if not long.any():
            break
        f = refine(f, merge_edges(f.edges, (f.edges[:-1] + f.halves)[long]))
        f = Pieces(f.edges, chop(f.coefs, floor))
    return f


def padded_sum(f: Pieces, g: Pieces) -> Pieces:
    f, g = align(f, g)
    n = max(len(f.coefs), len(g.coefs))
    return Pieces(f.edges, chebyshev.pad(f.coefs, n) + chebyshev.pad(g.coefs, n))


def add(f: Pieces, g: Pieces) -> Pieces:
    edges, coefs = padded_sum(f, g)
    return Pieces(edges, chop(coefs, 0.0))


def combination(parts: Sequence[Pieces], weights: Sequence[float]) -> Pieces:
    """Return the sum of these functions, each times its weight."""
    return reduce(add, (Pieces(f.edges, w * f.coefs) for f, w in zip(parts, weights, strict=True)))


def multiply(f: Pieces, g: Pieces) -> Pieces:
    f, g = align(f, g)
    length = len(f.coefs) + len(g.coefs) - 1
    n = chebyshev.grid_size(length)
    values = chebyshev.to_values(f.coefs, n) * chebyshev.to_values(g.coefs, n)
    coefs = chebyshev.to_coefs(values)[:length]
    return Pieces(f.edges, chop(coefs, EPS * magnitudes(values).max(axis=0)))


def derivative(f: Pieces, order: int = 1) -> Pieces:
    coefs = f.coefs
    for _ in range(order):
        coefs = chebyshev.derivative(coefs) / column(f.halves[None], coefs)
    return Pieces(f.edges, coefs)


def antiderivative(f: Pieces) -> Pieces:
    coefs = chebyshev.antiderivative(f.coefs) * column(f.halves[None], f.coefs)
    if len(f.edges) > 2:
        coefs[0, 1:] += coefs[:, :-1].sum(axis=0).cumsum(axis=0)
    return Pieces(f.edges, coefs)


def cell_integrals(f: Pieces, edges: Array) -> Array:
    """Return the integral over each cell between these edges, a row for each."""
    return np.diff(evaluate(antiderivative(f), edges), axis=0)


def polyline(edges: Array, left: Array, right: Array | None = None) -> Pieces:
    """Return straight lines through values at the edges, or from `left` to `right` on each cell."""
    left, right = (left[:-1], left[1:]) if right is None else (left, right)
    return Pieces(edges, np.array([right + left, right - left]) / 2)


def integral(f: Pieces) -> Array:
    return f.halves @ along(chebyshev.integrals(len(f.coefs))[None], f.coefs, 0)[0]


def weighted_values(f: Pieces, length: int) -> Array:
    """Return √w·f at a rule that is exact for products of `length` coefficients."""
    n = chebyshev.grid_size(length)
    values = chebyshev.to_values(f.coefs, n)
    values = values * column(np.sqrt(chebyshev.weights(n)[:, None] * f.halves), values)
    return values.reshape(n * values.shape[1], *values.shape[2:])


def inner(f: Pieces, g: Pieces) -> Array:
    f, g = align(f, g)
    length = len(f.coefs) + len(g.coefs) - 1
    return weighted_values(f, length).conj().T @ weighted_values(g, length)


def l2_norm(f: Pieces) -> float:
    return float(norm(weighted_values(f, 2 * len(f.coefs) - 1)))
