"""Turning a kernel into a matrix on a chosen grid."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import ENTRIES_PER_BATCH, Array, finite, frozen, norm, one_of, whole_number
from ..functions.domain import Interval, ends_of, same_interval
from ..functions.fun import Fun, as_fun, wrap
from ..functions.legendre import Space
from ..functions.piecewise import locate, merge_edges, subdivide
from ..operators.kernel import Kernel
from ..operators.singular_value_expansion import Expansion
from ..solving.options import check_kernel
from .graph import GraphScheme
from .operands import MAX_DENSE

SCHEMES = ("midpoint", "galerkin", "gauss", "graph")


class Discretization:
    """A kernel as an n × n `matrix`, between vectors whose Euclidean norm is the L² norm.

    So its singular values, and μ, are on the scale of the continuous problem.
    """

    def __init__(self, kernel: Kernel, n: int, scheme: str | GraphScheme) -> None:
        check_kernel("discretize", kernel, remedy="discretize each factor of a product")
        kernel._require_finite("a grid")
        if whole_number(n, "n", 1) ** 2 > MAX_DENSE:
            raise ValueError(f"n can be at most {MAX_DENSE**0.5:.0f}, since the matrix is dense")
        if not isinstance(scheme, GraphScheme) and one_of(scheme, "scheme", SCHEMES) == "graph":
            scheme = GraphScheme()
        self.kernel, self.n, self.scheme = kernel, n, scheme
        self._space, self._sites = self._grid(kernel.t)

    def _grid(self, domain: Interval) -> tuple[Space, Array]:
        """Return the functions that vectors stand for, and the points that they belong to."""
        ends = ends_of(domain)
        if isinstance(self.scheme, GraphScheme):
            sites = np.linspace(ends[0], ends[1], self.n + 2)[1:-1]
            cells = np.concatenate([ends[:1], (sites[1:] + sites[:-1]) / 2, ends[1:]])
            return Space(cells, 1), sites
        cells = np.linspace(ends[0], ends[1], self.n + 1)
        space = Space(ends, self.n) if self.scheme == "gauss" else Space(cells, 1)
        return space, space.nodes

    @cached_property
    def _s_grid(self) -> tuple[Space, Array]:
        return self._grid(self.kernel._s_domain("the matrix"))

    @property
    def s(self) -> Array:
        """The point that each row belongs to."""
        return np.array(self.kernel._s_domain("the matrix").map.to_t(self._s_grid[1]))

    @property
    def t(self) -> Array:
        """The point that each column belongs to."""
        return np.array(self.kernel.t.map.to_t(self._sites))

    @cached_property
    def matrix(self) -> Array:
        """The matrix."""
        s_space, v = self._s_grid
        if self.scheme == "galerkin":
            return frozen(self._galerkin(s_space))
        return frozen(np.sqrt(s_space.weights)[:, None] * np.vstack(list(self._rows(v))))

    def _rows(self, v: Array) -> Iterator[Array]:
        """Yield the rows that give Kx at the points v."""
        space, step = self._space, max(4 * self.n, ENTRIES_PER_BATCH // self.n)
        roots = np.sqrt(space.weights)
        for start in range(0, len(v), step):
            part = v[start : start + step]
            if isinstance(self.scheme, GraphScheme):
                yield self._interpolated(part) / roots
            elif self.scheme == "galerkin":
                yield self.kernel._rows(part).on(space)
            else:
                yield self.kernel._formula(part[:, None], space.nodes) * roots

    def _galerkin(self, s_space: Space) -> Array:
        analysis = self.kernel._analysis
        if isinstance(analysis, Expansion):
            return analysis.between(s_space, self._space)
        # On a fine grid a few points per cell leave an error far below the scheme's own.
        edges, order = s_space.edges, 3
        if self.n <= 256:
            kinks = analysis.image_edges(self._space.edges)
            edges = merge_edges(edges, kinks, 1e-9 * np.ptp(edges))
            edges, order = subdivide(edges, np.ptp(edges) / 64), 6
        rule = Space(edges, order)
        return rule.convert(analysis.between(rule, self._space), s_space)

    @cached_property
    def _green(self) -> Array:
        """The graph's matrix, times the multiple of a Green's function that the kernel is."""
        kernel, scheme = self.kernel, self.scheme
        assert isinstance(scheme, GraphScheme)
        a, b = kernel.t[0], kernel.t[-1]
        fault = ValueError(
            "the graph scheme needs a multiple of the Green's function of −d² + q with Dirichlet "
            "ends, on one linear interval; give the kernel's q as GraphScheme(q)"
        )
        if kernel.t.map.axis == "log" or not same_interval(kernel.s or kernel.t, kernel.t):
            raise fault
        trial = Fun(lambda t: (t - a) * (b - t) * np.exp((t - a) / (b - a)), (a, b))
        source = as_fun(scheme.q, trial.domain, "q") * trial - trial.derivative(2)
        points = np.linspace(a, b, 9)
        image, expected = kernel.apply(source, points), trial(points)
        multiple = expected @ image / (expected @ expected)
        if not norm(image - multiple * expected) < 1e-6 * norm(image):
            raise fault
        return multiple * scheme.inverse(self._sites, b - a)

    def _interpolated(self, v: Array) -> Array:
        knots = np.concatenate([self._space.edges[:1], self._sites, self._space.edges[-1:]])
        rows, cell = np.pad(self._green, [(1, 1), (0, 0)]), locate(knots, v)
        share = ((v - knots[cell]) / np.diff(knots)[cell])[:, None]
        return (1 - share) * rows[cell] + share * rows[cell + 1]

    def vector(self, g: Any) -> Array:
        """Return a function of s as a right-hand side for the matrix, by L² projection.

        Parameters
        ----------
        g
            The function.

        Returns
        -------
        ndarray
            A value for each row.
        """
        space = self._s_grid[0]
        nearest = space.project(as_fun(g, self.kernel._s_domain("the matrix"), "the data")._pieces)
        return np.sqrt(space.weights) * space.values(nearest, space.nodes)

    def function(self, x: Any) -> Fun:
        """Return a solution of the matrix problem as a function of t.

        Parameters
        ----------
        x
            A value for each unknown.

        Returns
        -------
        Fun
            On the kernel's t interval.
        """
        x = finite(x, "x")
        if x.shape != (self.n,):
            raise ValueError(f"x must have shape {(self.n,)}, not {x.shape}")
        return wrap(self.kernel.t, self._space.pieces(coordinates(self._space, x)))

    def __repr__(self) -> str:
        return f"<Discretization: {self.scheme}, n = {self.n}>"


def coordinates(space: Space, vectors: Array) -> Array:
    """Return the coordinates of weighted values at the nodes, given as a vector or as columns."""
    return space.from_values((vectors.T / np.sqrt(space.weights)).T)


def discretize(K: Kernel, n: int, scheme: str | GraphScheme = "galerkin") -> Discretization:
    """Return the kernel on a grid of n points.

    The scheme is ``"midpoint"``, ``"galerkin"`` (orthonormal boxes), ``"gauss"``, or for Green's
    functions ``"graph"`` or a `GraphScheme`.

    Parameters
    ----------
    K
        A `Kernel`.
    n
        The number of points.
    scheme
        How to discretize.

    Returns
    -------
    Discretization
        The matrix, and the maps between functions and vectors.

    Examples
    --------
    >>> K = cr.Kernel(lambda s, t: s + t, s=(0, 2), t=(0, 2))
    >>> cr.discrete.discretize(K, 2, "midpoint").matrix.round(12)
    array([[1., 2.],
           [2., 3.]])
    """
    return Discretization(K, n, scheme)
