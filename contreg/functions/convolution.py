"""The convolution (f ∗ g)(t) = ∫ f(u) g(t − u) du of functions that are zero off their intervals.

For polynomials of degrees m and n on (a, b) and (c, d), it is a polynomial of degree m + n + 1
between any two of a + c, a + d, b + c and b + d (Hale and Townsend, SIAM J. Sci. Comput. 36, 2014).
Gauss's rule gives its values exactly, and piecewise functions add up over their pairs of pieces.
"""

from itertools import product

import numpy as np

from .._arrays import EPS, Array
from . import chebyshev, piecewise
from .legendre import gauss
from .piecewise import Pieces, place

# Up to so many pairs of pieces, and this degree of the result, the work takes seconds.
MAX_PAIRS, MAX_TERMS = 2048, 4096


def convolve(f: Pieces, g: Pieces) -> Pieces:
    pairs, terms = f.coefs.shape[1] * g.coefs.shape[1], len(f.coefs) + len(g.coefs)
    if pairs > MAX_PAIRS or terms > MAX_TERMS:
        raise ValueError(f"{pairs} pairs of pieces, of {terms} terms, are too many; loosen tol=")
    edges = _sums(f.edges, g.edges)
    t = place(chebyshev.points(terms), edges[:-1], edges[1:])
    values = np.zeros(t.shape, np.result_type(f.coefs, g.coefs))
    for first, second in product(_each_piece(f), _each_piece(g)):
        low, high = first.edges + second.edges
        if (reached := (t > low) & (t < high)).any():
            values[reached] += piecewise.evaluate(_of_two_pieces(first, second), t[reached])
    coefs = chebyshev.to_coefs(values)
    return Pieces(edges, piecewise.chop(coefs, 2 * EPS * np.abs(values).max(axis=0)))


def _sums(first: Array, second: Array) -> Array:
    """Return the sums of two sets of edges, without those that differ by rounding alone."""
    sums = np.add.outer(first, second).ravel()
    return piecewise.merge_edges(sums[[0, -1]], sums)


def _each_piece(f: Pieces) -> list[Pieces]:
    lengths = enumerate(piecewise.lengths(f.coefs))
    return [Pieces(f.edges[i : i + 2], f.coefs[:n, i : i + 1]) for i, n in lengths]


def _of_two_pieces(f: Pieces, g: Pieces) -> Pieces:
    if f.halves[0] > g.halves[0]:  # t − u is rounded, which the longer piece feels less
        f, g = g, f
    edges, terms = _sums(f.edges, g.edges), len(f.coefs) + len(g.coefs)
    t = place(chebyshev.points(terms), edges[:-1], edges[1:]).ravel()
    low, high = np.clip(t - g.edges[::-1, None], *f.edges)
    x, weights, _ = gauss((terms + 1) // 2)
    u = place(x, low, high)
    lags = np.clip(t - u, *g.edges)
    products = piecewise.evaluate(f, u.ravel()) * piecewise.evaluate(g, lags.ravel())
    values = weights @ products.reshape(u.shape) * (high - low) / 2
    return Pieces(edges, chebyshev.to_coefs(values.reshape(terms, -1)))
