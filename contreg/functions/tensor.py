"""Tensor products of one-dimensional spaces, and the adaptive choice of their sizes."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import scipy

from .._arrays import ENTRIES_PER_BATCH, EPS, Array
from ..errors import ResolutionError
from .construct import construct
from .domain import Interval, as_interval, edges_of, ends_of
from .legendre import Space
from .piecewise import staggered
from .sampling import mend

Box = tuple[Interval, ...]

# Values of this many points take 134 MB.
MAX_ENTRIES = 2**24
# Panels along an axis multiply, so they and the rounds that add them are few.
MAX_PANELS, MAX_ROUNDS = 16, 4
# Each axis is resolved along this many lines at first, and a fit is checked on a grid this fine.
LINES = 12
# By dimension, the points a side at which a fit is checked.
CHECKS = {2: 256, 3: 48}
# What an unresolved function gets along each axis.
LAST_RESORT = {2: 512, 3: 96}
# The transforms along two or three axes leave errors of about this size.
TRANSFORM_ROUNDING = 5e-13
# A maximum is sought from a grid with so many points for each coefficient along an axis. So many of
# its local maxima climb by steps that are halved so many times, and the best by so many more steps.
OVERSAMPLING, MAX_CANDIDATES, HALVINGS, MAX_CLIMB = 3, 256, 12, 1000


def is_box(domain: Any) -> bool:
    return np.iterable(domain) and {np.iterable(d) for d in domain} == {True}


def as_box(domain: Any, name: str = "the domain") -> Box:
    if isinstance(domain, str) or not is_box(domain):
        raise TypeError(f"{name} must be a list of intervals, such as [(0, 1), (0, 1)]")
    if len(domain) not in (2, 3):
        raise ValueError(f"{name} must have two or three dimensions, not {len(domain)}")
    return tuple(as_interval(interval) for interval in domain)


def on_axis(operation: Callable[[Array], Array], array: Array, axis: int) -> Array:
    """Apply an operation on columns to one axis of an array."""
    moved = np.moveaxis(array, axis, 0)
    result = operation(moved.reshape(len(moved), math.prod(moved.shape[1:])))
    return np.moveaxis(result.reshape(len(result), *moved.shape[1:]), 0, axis)


def on_each(operation: Callable[..., Array], array: Array, *per_axis: Sequence[Any]) -> Array:
    """Apply ``operation(first[i], columns, *others[i])`` along each axis i."""
    for axis, arguments in enumerate(zip(*per_axis, strict=True)):
        first, *others = arguments
        array = on_axis(lambda c, f=first, o=others: operation(f, c, *o), array, axis)  # type: ignore[misc]
    return array


def row_products(factors: Sequence[Array]) -> Array:
    """Return the Kronecker product of the matrices, row by row."""
    product = factors[0]
    for factor in factors[1:]:
        columns = product.shape[1] * factor.shape[1]
        product = (product[:, :, None] * factor[:, None, :]).reshape(len(product), columns)
    return product


def values_at(
    rows: Sequence[Callable[[Array], Array]], coordinates: Array, u: Sequence[Array]
) -> Array:
    """Return values at scattered points, given for each axis the function that makes its rows.

    A further axis of `coordinates` is kept.
    """

    def batches(width: int) -> Iterator[list[Array]]:
        step = max(1, 2**22 // width)
        for i in range(0, len(u[0]), step):
            yield [make(points[i : i + step]) for make, points in zip(rows, u, strict=True)]

    rest = coordinates.shape[len(rows) :]
    if rest:  # for many functions at once, one product with the rows of the whole basis is fastest
        size = math.prod(coordinates.shape[: len(rows)])
        flat = coordinates.reshape(size, *rest)
        return np.concatenate([row_products(factors) @ flat for factors in batches(size)])
    flat = coordinates.reshape(len(coordinates), -1)
    parts = [np.empty(0)]
    for first, *others in batches(max(flat.shape)):
        values = first @ flat
        for matrix in others:
            values = (matrix[:, None, :] @ values.reshape(*matrix.shape, -1))[:, 0]
        parts.append(values[:, 0])
    return np.concatenate(parts)


def maximum(spaces: Sequence[Space], coordinates: Array) -> tuple[float, list[Array]]:
    """Return a function's largest value, and its place.

    The local maxima on a grid climb together by a compass search, which ranks them. Nelder and
    Mead's method, which can follow a ridge, finishes the best.
    """

    def place(space: Space, a: Array) -> Array:
        """a counts panels. Even steps in it crowd at their edges, as a polynomial's waves do."""
        return np.interp(a - np.sin(math.tau * a) / math.tau, range(len(space.edges)), space.edges)

    def height(a: Array) -> Array:
        u = list(map(place, spaces, a.reshape(-1, len(spaces)).T))
        return values_at([s.basis_at for s in spaces], coordinates, u).reshape(a.shape[:-1])

    step = 1 / np.array([OVERSAMPLING * space.n for space in spaces])
    axes = [place(s, np.linspace(0, s.panels, OVERSAMPLING * s.size + 1)) for s in spaces]
    grid = on_each(Space.values, coordinates, spaces, axes)
    tops = grid == scipy.ndimage.maximum_filter(grid, 3)
    a = step * np.argwhere(tops)[np.argsort(-grid[tops])[:MAX_CANDIDATES]]
    compass = np.array(list(product((0, -1, 1), repeat=len(spaces))))
    for halvings in range(1, HALVINGS + 1):
        trials = a[:, None] + compass * step / 2**halvings
        a = trials[np.arange(len(a)), height(trials).argmax(axis=1)]
    simplex = a[height(a).argmax()] + step * np.eye(len(spaces) + 1, len(spaces), -1) / 4
    options = {"initial_simplex": simplex, "xtol": 1e-10, "ftol": np.inf, "maxiter": MAX_CLIMB}
    best = scipy.optimize.fmin(lambda a: -height(a), simplex[0], disp=False, **options)
    return float(height(best)), list(map(place, spaces, best))


class BoxSampler:
    """A user's function of several variables, seen in the reference variables."""

    def __init__(self, f: Callable[..., Array], box: Box, name: str) -> None:
        self.f, self.box, self.name = f, box, name
        self.ends = np.array([ends_of(interval) for interval in box])

    def _in_t(self, u: Any) -> list[Any]:
        return [interval.map.to_t(one) for interval, one in zip(self.box, u, strict=True)]

    def raw(self, *u: Array) -> Array:
        return self.f(*self._in_t(u))

    def __call__(self, *u: Array) -> Array:
        """Return finite values, with isolated cases of 0/0 mended."""
        values = self.raw(*u)
        points = np.broadcast_arrays(*u)

        def resample(index: tuple[Array, ...], moved: Array) -> Array:
            return self.raw(np.clip(moved, *self.ends[0]), *(p[index] for p in points[1:]))

        def describe(index: tuple[int, ...]) -> str:
            return self.describe([p[index] for p in points])

        return mend(values, points[0], np.ptp(self.ends[0]), resample, describe)

    def describe(self, u: Sequence[float]) -> str:
        place = ", ".join(f"{t:.6g}" for t in self._in_t(u))
        return f"{self.name} at ({place})"

    def on_grid(self, nodes: Sequence[Array]) -> Array:
        step = max(1, ENTRIES_PER_BATCH // math.prod(map(len, nodes[1:])))
        slabs = (nodes[0][i : i + step] for i in range(0, len(nodes[0]), step))
        return np.concatenate([self(*np.ix_(slab, *nodes[1:])) for slab in slabs])

    def scatter(self, count: int) -> Array:
        """Return reproducible points in the box, a row each."""
        lower, upper = self.ends.T
        return np.random.default_rng(0).uniform(lower, upper, (count, len(self.box)))

    def space_along(
        self, axis: int, through: Array, tol: float | None, largest: int
    ) -> tuple[Space | None, float]:
        """Resolve the lines along an axis through these points; return the space and the noise."""

        def sample(u: Array) -> Array:
            return self.raw(*(u[..., None] if i == axis else c for i, c in enumerate(through.T)))

        def describe(u: float) -> str:
            return f"{self.name}, where variable {axis + 1} is {self.box[axis].map.to_t(u):.6g},"

        edges = edges_of(self.box[axis])
        most = MAX_PANELS + len(edges)
        fit = construct(sample, edges, describe, tol=tol, largest=largest, max_pieces=most)
        if fit.unbounded_at is not None:
            raise ResolutionError(
                f"{describe(fit.unbounded_at)} is unbounded; keep the pole outside"
            )
        if fit.unresolved_at is not None or fit.noisy:
            return None, 0.0
        n = len(fit.pieces.coefs)
        spare = 1 + n // 24 if n > 4 else 0
        return Space(fit.pieces.edges, n + spare), fit.noise


def fit(field: BoxSampler, tol: float | None) -> tuple[tuple[Space, ...], Array, float | None]:
    """Return spaces, coordinates, and the relative error if it exceeds the tolerance."""
    d = len(field.box)
    checks = [staggered(ends, CHECKS[d], 0.382) for ends in field.ends]
    expected = field.on_grid(checks)
    scale = np.abs(expected).max() or 1.0

    def attempt(spaces: Sequence[Space]) -> tuple[Array, Array]:
        coordinates = on_each(Space.from_values, field.on_grid([s.nodes for s in spaces]), spaces)
        values = on_each(Space.values, coordinates, spaces, checks)
        return coordinates, np.abs(values - expected) / scale

    def worst(sizes: Array) -> Array:
        index = np.unravel_index(sizes.argmax(), sizes.shape)
        return np.array([points[i] for points, i in zip(checks, index, strict=True)])

    through = np.vstack([field.scatter(LINES), worst(np.abs(expected))])
    for _ in range(MAX_ROUNDS):
        found = [field.space_along(axis, through, tol, 2048) for axis in range(d)]
        spaces = tuple(space for space, _ in found if space is not None)
        if len(spaces) < d or math.prod(space.size for space in spaces) > MAX_ENTRIES:
            break
        coordinates, errors = attempt(spaces)
        shake = max(s.remoteness * s.n for s in spaces)
        allowed = max(TRANSFORM_ROUNDING, 4 * (tol or 0), *(50 * noise for _, noise in found))
        if errors.max() <= allowed + 32 * EPS * shake:
            return spaces, coordinates, None
        through = np.vstack([through, worst(errors)])
    spaces = tuple(Space(ends, LAST_RESORT[d]) for ends in field.ends)
    coordinates, errors = attempt(spaces)
    missed = errors.max() > max(tol or 0, 20 * TRANSFORM_ROUNDING)
    return spaces, coordinates, errors.max() if missed else None
