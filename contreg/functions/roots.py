"""Roots of a piecewise Chebyshev series, as eigenvalues of colleague matrices (Good, 1961)."""

import numpy as np
import scipy

from .._arrays import EPS, Array
from . import chebyshev
from .piecewise import Pieces, derivative, evaluate, lengths, locate, merge_edges, refine, shorten

# Eigenvalues cost the cube of the length, so longer series are cut into cells first.
LONGEST = 50
# A double root splits into a complex pair about √ε apart, and a fourfold one ε^¼.
NEARLY_REAL = 1e-3
# A function that stays at rounding level over more than this share of the interval has a stretch
# of zeros there, not a root.
FLAT_STRETCH = 5e-3
# Balancing copes with coefficients that decay steadily, but not with a drop by this factor.
STEEP_DROP = 300.0
# The sign is compared this share of the interval to either side of a candidate.
SIGN_STEP = 1e-6


def _eigenvalues(coefs: Array) -> Array:
    """Return the roots of series of one length, given as columns."""
    degree = len(coefs) - 1
    if degree == 1:
        return (-coefs[0] / coefs[1])[:, None]
    colleague = np.zeros((coefs.shape[1], degree, degree), coefs.dtype)
    rows = np.arange(degree - 1)
    colleague[:, rows, rows + 1] = colleague[:, rows + 1, rows] = 0.5
    colleague[:, 0, 1] = 1
    envelope = np.maximum.accumulate(np.abs(coefs[::-1]), axis=0)
    gaps = (envelope[1:] > STEEP_DROP * envelope[:-1]).any(axis=0)
    colleague[~gaps, -1] -= (coefs[:-1, ~gaps] / (2 * coefs[-1, ~gaps])).T
    found = np.empty((len(colleague), degree), complex)
    found[~gaps] = np.linalg.eigvals(colleague[~gaps])
    for i in np.flatnonzero(gaps):  # a pencil needs no division by the leading coefficient
        c, leading = coefs[:, i] / envelope[-1, i], np.eye(degree, dtype=coefs.dtype)
        colleague[i, -1], leading[-1, -1] = c[-1] * colleague[i, -1] - c[:-1] / 2, c[-1]
        found[i] = scipy.linalg.eigvals(colleague[i], leading, check_finite=False)
    return found


def candidates(f: Pieces) -> Array:
    """Return sorted points among which are all the roots within the pieces of f."""
    edges, coefs = shorten(f, LONGEST) if len(f.coefs) > LONGEST else f
    sizes = np.abs(coefs).sum(axis=0)
    may_vanish = 2 * np.abs(coefs[0]) <= sizes * (1 + 1e-9)
    used = lengths(coefs, EPS * sizes)
    found = [np.empty(0)]
    for n in set(used[may_vanish & (used > 1)].tolist()):
        cells = np.flatnonzero(may_vanish & (used == n))
        x = _eigenvalues(coefs[:n, cells])
        rows, columns = np.nonzero((np.abs(x.imag) < NEARLY_REAL) & (np.abs(x.real) < 1 + 1e-7))
        lo, hi = edges[cells[rows]], edges[cells[rows] + 1]
        found.append(np.clip(lo + (hi - lo) * (x.real[rows, columns] + 1) / 2, lo, hi))
    return np.sort(np.concatenate(found))


def roots(f: Pieces) -> Array:
    """Return each isolated zero of f once."""
    u = candidates(f)
    if not len(u):
        return u
    a, b = f.edges[0], f.edges[-1]
    noise = 16 * EPS * np.sqrt(len(f.coefs)) * f.bound
    values, slopes = evaluate(f, u), evaluate(derivative(f), u)
    with np.errstate(all="ignore"):
        steps = (values / slopes).real
    simple = np.abs(steps) < 1e-9 * (b - a) + 4 * EPS * np.abs(u)
    if values.dtype.kind == "c":
        simple &= np.abs(values - np.where(simple, steps, 0) * slopes) <= noise
    small = np.abs(values) <= noise
    if len(f.edges) > 2:  # at a breakpoint, the limit from the left counts too
        small |= np.isin(u, f.edges[1:][np.abs(chebyshev.end_values(f.coefs)[1]) <= noise])
    if values.dtype.kind != "c":  # however flat f is there, a change of sign within a piece counts
        left, right = u - SIGN_STEP * (b - a), u + SIGN_STEP * (b - a)
        before, after = (np.sign(evaluate(f, np.clip(side, a, b))) for side in (left, right))
        small |= (before * after < 0) & (locate(f.edges, left) == locate(f.edges, right))
    u = np.sort(np.clip(u - np.where(simple, steps, 0), a, b)[simple | small])
    # Points between which f never rises above its noise are one root, or one flat stretch.
    fence = np.concatenate([[a], u, [b]])
    between = fence[:-1] + np.outer([0.31, 0.5, 0.73], fence[1:] - fence[:-1])
    risen = np.abs(evaluate(f, between.ravel())).reshape(3, -1).max(axis=0) > noise
    if risen.all():
        return u
    group = np.concatenate([[0], np.cumsum(risen)])
    extent = np.bincount(group[1:], np.diff(fence) * ~risen)
    counts = np.bincount(group[1:-1], minlength=len(extent))
    sums = np.bincount(group[1:-1], u, minlength=len(extent))
    isolated = (counts > 0) & (extent <= FLAT_STRETCH * (b - a))
    return sums[isolated] / counts[isolated]


def turning_points(f: Pieces) -> tuple[Array, Array]:
    """Return, in order, the places and values at which a real f may have an extremum.

    Each inner breakpoint comes twice, with the limits from both sides.
    """
    inner = candidates(derivative(f))
    left, right = chebyshev.end_values(f.coefs)
    places = np.concatenate([f.edges[1:], f.edges[:-1], inner])
    values = np.concatenate([right, left, evaluate(f, inner)])
    order = np.argsort(places, kind="stable")
    return places[order], values[order]


def clipped(f: Pieces, bounds: tuple[float, float] | None) -> Pieces:
    """Return a real f, cut off where it lies beyond the bounds."""
    for bound, side in zip(bounds or (), (1, -1), strict=False):
        if not np.isfinite(bound):
            continue
        excess = f.coefs.copy()
        excess[0] -= bound
        if (side * excess[0] >= np.abs(excess[1:]).sum(axis=0)).all():
            continue
        roots = candidates(Pieces(f.edges, excess))
        f = refine(f, merge_edges(f.edges, roots, 8 * EPS * np.ptp(f.edges)))
        beyond = side * (chebyshev.integrals(len(f.coefs)) @ f.coefs / 2 - bound) < 0
        coefs = np.where(beyond, 0, f.coefs)
        coefs[0, beyond] = bound
        f = Pieces(f.edges, coefs)
    return f
