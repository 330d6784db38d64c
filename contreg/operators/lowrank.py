"""Kernels that polynomials resolve in s and in t: finding both degrees, and then the rank."""

from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np

from .._arrays import EPS, Array, frozen
from ..functions import singularities
from ..functions.construct import PROBES, Construction, construct
from ..functions.domain import edges_of, ends_of
from ..functions.legendre import Space, gauss
from ..functions.piecewise import staggered
from .cross_approximation import SAMPLE_ROUNDING, cross
from .formula import Formula
from .rough import SURVEYED_ROWS
from .singular_value_expansion import Expansion

# Past this many points in one variable, integrating row by row is cheaper than a low-rank form.
MAX_POINTS = 1000
# More are allowed where the rank is plainly small, as for √(st) with its many graded panels,
# and for rows at samples, which are resolved along t alone.
MAX_POINTS_OF_SMALL_RANK, SMALL_RANK = 1600, 32
# A kernel that needs more panels, or more rounds of checks, is integrated row by row.
MAX_PANELS, MAX_ROUNDS = 24, 5
# Every fit is checked on a grid of this many evenly spaced points a side, and along its diagonal.
CHECKS = 64
# Rows beyond the first few take turns at the probes of a fit, each at one in so many.
TURNS = 8
# A matrix that interpolates to the checks is kept up to this many entries.
KEPT_INTERPOLATION = 2**19
# So many steps of the search narrow a cell to a millionth of the interval; a kink then shows.
SHORT_ZOOM = 5
# At a front, eighth differences between probes exceed this share of k. Fronts that are so far
# apart, as a share of the interval, would need panels everywhere.
STEEP, APART = 1e-10, 0.03
# The mean error along any line of that grid, relative to the largest mean of |k|.
LINE_ERROR = 1e-13
# Cells in which to look for a singularity, with edges off any round number.
_SEARCH_CUTS = frozen(np.linspace(0, 1, 9) ** 1.07)
# Where the first slices are taken, as shares of the interval. Its ends are often the hardest.
_SLICES = frozen(np.array([0.0, 0.2763, 0.5412, 0.8187, 1.0]))


def resolve_slices(
    formula: Formula,
    v: Array,
    edges: Array,
    weights: Array | float = 1.0,
    suspects: Array | None = None,
    give_up: Callable[[], bool] = bool,
    probes: int = PROBES,
    panels: int = MAX_PANELS,
) -> Construction:
    """Fit the weighted slices u ↦ k(vᵢ, u) together."""
    diagonal = formula.diagonal(v)
    known = diagonal[~np.isnan(diagonal)]
    return construct(
        lambda u: formula.raw(v, u[..., None]) * weights,
        edges,
        lambda u: formula.describe(None, u),
        tol=formula.tol,
        at_least=128,  # for a few slices, a longer first grid costs less than a second try
        largest=1024,
        max_pieces=panels + len(edges),
        exhausted=give_up,
        probes=probes,
        suspects=known if suspects is None else np.concatenate([known, suspects]),
    )


def _space(fit: Construction) -> Space | None:
    edges, coefs = fit.pieces
    # Spare terms show whether other slices are resolved too; few distinct sizes keep caches small.
    space = Space(edges, 4 * -(-(len(coefs) + 4) // 4))
    failed = fit.stopped_at is not None or fit.noisy
    return None if failed or space.size > MAX_POINTS_OF_SMALL_RANK else space


def _singularities_move(formula: Formula, v: Array) -> bool:
    """Say whether these slices are plainly singular in different places. It is only a shortcut."""
    if formula.tol or len(v) < 2:
        return False
    a, b = ends_of(formula.t)
    rows, declared = formula.hints(v)
    if len(set(rows)) == len(v) and len(set(declared)) == len(declared):
        return True
    cuts = a + (b - a) * _SEARCH_CUTS
    rows, lo = np.repeat(v, len(cuts) - 1), np.tile(cuts[:-1], len(v))
    hi = np.tile(cuts[1:], len(v))
    spots = singularities.find(lambda cell, u: formula.raw(rows[cell], u), lo, hi, 0.0, SHORT_ZOOM)
    found = (spots.found & (spots.end == 0)).reshape(len(v), -1)
    if not found.any(axis=1).all() or found.mean() > 0.4:  # noise is singular everywhere
        return False
    places = spots.location.reshape(found.shape)
    first, *others = (places[i, found[i]] for i in range(len(v)))
    return all(np.abs(first[:, None] - other).min() > 1e-3 * (b - a) for other in others)


def _front_moves(formula: Formula, v: Array) -> bool:
    """Say whether each of these slices is steepest at a place of its own, well inside."""
    if len(v) < 2:
        return False
    values = formula(v, _checks(Space(edges_of(formula.t), 1), PROBES)[:, None])
    roughness = np.abs(np.diff(values, 8, axis=0))
    places = np.sort(np.append(roughness.argmax(axis=0) / len(roughness), [0, 1]))
    steep = roughness.max(axis=0) > STEEP * np.abs(values).max()
    return bool(steep.all() and np.diff(places).min() > APART)


def first_fit(formula: Formula, v: Array, probes: int = PROBES) -> Construction | None:
    """Fit a few slices, or return None if what makes them hard moves with s."""
    moving = cache(partial(_singularities_move, formula, v[1:-1]))
    edges = edges_of(formula.t)
    attempt = partial(resolve_slices, formula, v, edges, give_up=moving, probes=probes)
    fit = attempt(panels=-1)  # no splitting yet, since that is wasted on a front that moves
    if fit.unresolved_at is not None and not (moving() or _front_moves(formula, v[1:-1])):
        fit = attempt()
    if _space(fit) is None:
        return None
    if fit.singular and len(v) > 2 and formula.s:
        between, edges = (0.57 * v[1:] + 0.43 * v[:-1])[1:], fit.pieces.edges
        others = resolve_slices(formula, between, edges)
        if _space(others) is None or not np.isin(others.singular, edges).all():
            return None
    return fit


def _slices(formula: Formula) -> Array:
    """Return the first slices' values of v, keeping off any end at which k is undefined."""
    assert formula.s is not None
    a, b = ends_of(formula.s)
    return a + (b - a) * np.clip(_SLICES, 1e-13 + 8 * EPS * abs(a) / (b - a), 1 - 1e-9)


def expand(formula: Formula) -> Expansion | None:
    """Return the kernel's low-rank form, or None if it has none within the limits."""
    assert formula.s is not None
    sides = (formula, formula.transposed())
    fits = []
    for side in sides:
        fit = first_fit(side, _slices(side))
        if fit is None:
            return None
        fits.append(fit)
    for round_ in range(MAX_ROUNDS):
        t_space, s_space = _space(fits[0]), _space(fits[1])
        if t_space is None or s_space is None:
            return None
        if max(s_space.size, t_space.size) > MAX_POINTS:
            coarse = formula(s_space.nodes[::16, None], t_space.nodes[::16])
            if np.linalg.matrix_rank(coarse) > SMALL_RANK:
                return None
        accuracy = max(formula.tol or 0, *(8 * fit.noise for fit in fits))
        values = formula(s_space.nodes[:, None], t_space.nodes)
        miss = _worst_miss(formula, s_space, t_space, values, accuracy)
        if miss is None:
            return _expansion_of(formula, values, s_space, t_space, accuracy)
        # Each slice counts by its quadrature weight, so a singular corner needs only a few pieces.
        fits = []
        for side, space, v, u in zip(sides, (s_space, t_space), miss, miss[::-1], strict=True):
            nodes, weights = _weighted_slices(space, v, SURVEYED_ROWS if round_ < 2 else space.size)
            fits.append(resolve_slices(side, nodes, edges_of(side.t), weights, np.array([u])))
    return None


def _weighted_slices(space: Space, worst: float, count: int) -> tuple[Array, Array]:
    """Return some nodes, the worst place, and points that close in on the end nearer to it."""
    some = np.linspace(0, space.size - 1, min(space.size, count)).astype(int)
    a, b = space.edges[[0, -1]]
    gaps = (b - a) * 8.0 ** -np.arange(3, 9)
    closing = a + gaps if worst - a < b - worst else b - gaps
    nodes = np.concatenate([space.nodes[some], closing, [worst]])
    return nodes, np.concatenate([space.weights[some], gaps / 8, [space.weights.max()]])


def _expansion_of(
    formula: Formula, values: Array, s_space: Space, t_space: Space, accuracy: float
) -> Expansion:
    s_roots, t_roots = np.sqrt(s_space.weights)[:, None], np.sqrt(t_space.weights)[:, None]
    weighted = s_roots * values * t_roots.T
    # Rounding the points moves k by its slope, which the degree bounds.
    shake = max(s_space.remoteness, t_space.remoteness) * max(1.0, max(s_space.n, t_space.n) / 64)
    floor = max(accuracy / 4, SAMPLE_ROUNDING * shake) * np.abs(weighted).max()
    columns, rows, _ = cross(weighted, floor)
    q, r = np.linalg.qr(s_space.from_values(columns / s_roots))
    return Expansion(formula, s_space, q, t_space, t_space.from_values(rows.T / t_roots) @ r.T)


def _checks(space: Space, count: int = CHECKS) -> Array:
    """Return evenly spaced points, off any round number."""
    return staggered(space.edges, count, 0.382)


def _to_checks(space: Space, count: int = CHECKS) -> Array:
    """Return the matrix from values at the nodes to values at the checks."""
    if space.panels == 1 and space.n * count <= KEPT_INTERPOLATION:
        return _on_one_panel(space.n, count)
    return space.interpolation(_checks(space, count))


@lru_cache(maxsize=16)
def _on_one_panel(n: int, count: int) -> Array:
    space = Space(np.array([0.0, 1.0]), n)
    return frozen(space.interpolation(_checks(space, count)))


def _worst_miss(
    formula: Formula, s_space: Space, t_space: Space, values: Array, accuracy: float
) -> tuple[float, float] | None:
    """Return the point (v, u) at which the interpolant is worst, or None if it is good."""
    s_width, t_width = np.ptp(s_space.edges), np.ptp(t_space.edges)
    sizes = np.abs(values)
    row_means, column_means = sizes @ t_space.weights / t_width, s_space.weights @ sizes / s_width
    scale = max(row_means.max(), column_means.max())
    shake = max(space.remoteness * space.n for space in (s_space, t_space))
    allowed = scale * (max(LINE_ERROR, 4 * accuracy) + 4 * EPS * shake)
    v, u = _checks(s_space), _checks(t_space)
    fit = _to_checks(s_space) @ values @ _to_checks(t_space).T
    errors = np.abs(fit - formula(v[:, None], u))
    i, j = np.unravel_index(errors.argmax(), errors.shape)
    lines = max(errors.mean(axis=0).max(), errors.mean(axis=1).max())
    along_t = s_space.weights @ tails(t_space, values) / s_width
    along_s = t_space.weights @ tails(s_space, values.T) / t_width
    return (float(v[i]), float(u[j])) if max(lines, along_t, along_s) > allowed else None


def tails(space: Space, values: Array) -> Array:
    """Return, for each row of values at the nodes, an estimate of its interpolation error."""
    last = values.reshape(len(values), space.panels, space.n) @ gauss(space.n)[2][-2:].T
    # Where terms decay slowly, the ones cut off add up to about n/4 times the last.
    return np.abs(last).max(axis=(1, 2)) * (space.n / 4)


def space_for_rows(formula: Formula, v: Array) -> tuple[Space, float, float] | None:
    """Return a space that resolves k(vᵢ, ·) for these rows, their relative error and their size."""
    few = v[np.unique(np.linspace(0, len(v) - 1, len(_SLICES)).astype(int))]
    many = len(v) > len(few)  # then their check covers all of the probes
    found = _measured(formula, first_fit(formula, few, PROBES // (TURNS if many else 1)), v)
    if found and many and not _resolves(formula, v, *found):
        fit = resolve_slices(formula, v, edges_of(formula.t))
        found = _measured(formula, fit, v)
    return found and (*found[:2], float(np.abs(found[2]).max()))


def _measured(
    formula: Formula, fit: Construction | None, v: Array
) -> tuple[Space, float, Array] | None:
    """Return a fit's space, the relative error to expect in it, and the rows at its nodes."""
    if fit is None or (space := _space(fit)) is None:
        return None
    shake = space.remoteness * space.n
    allowed = max(LINE_ERROR, formula.tol or 0, 8 * fit.noise) + 4 * EPS * shake
    return space, allowed, formula(v[:, None], space.nodes)


def _resolves(formula: Formula, v: Array, space: Space, allowed: float, values: Array) -> bool:
    """Check these rows by their last terms, on the diagonal, and at the probes in turn."""
    room, diagonal = allowed * np.abs(values).max(), formula.diagonal(v)
    if tails(space, values).max() > room:
        return False
    rows = (np.arange(TURNS)[:, None] + np.arange(0, len(v), TURNS)) % len(v)
    probes = _checks(space, PROBES).reshape(-1, TURNS).T
    fit = values[rows] @ _to_checks(space, PROBES).reshape(-1, TURNS, space.size).transpose(1, 2, 0)
    errors = [fit - formula.raw(v[rows][..., None], probes[:, None])]
    if (on := ~np.isnan(diagonal)).any():
        fit = (space.interpolation(diagonal[on]) * values[on]).sum(axis=1)
        errors.append(fit - formula.raw(v[on], diagonal[on]))
    return not any((np.abs(error) > room).any() for error in errors)
