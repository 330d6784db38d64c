"""`NdFun`: a function on a rectangle or a box."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from numbers import Number
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array, finite, norm, tolerance, whole_number
from ..errors import ResolutionWarning, warn
from . import piecewise, tensor
from .domain import edges_of, inside, require_same, without_breakpoints
from .fun import Arithmetic, Fun, wrap
from .legendre import Space, hull, space_of
from .sampling import Vectorised
from .tensor import Box, BoxSampler, as_box, on_axis, on_each

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class NdFun(Arithmetic):
    """A function of two or three variables, as a polynomial of adaptive degree in each.

    Kinks and jumps are found where they run parallel to an axis. Arithmetic and NumPy ufuncs
    give new functions.

    Parameters
    ----------
    f
        A callable of two or three arguments, or a number.
    domain
        An interval for each variable; any of them may be a `LogInterval`.
    tol
        The accuracy, relative to the largest value. The default is rounding level.

    Examples
    --------
    >>> F = cr.NdFun(lambda u, v: u * v**2, [(0, 1), (0, 3)])
    >>> round(F.integrate(), 10), round(F.derivative(axis=1)(0.5, 2), 10)
    (4.5, 2.0)
    """

    __slots__ = ("_coordinates", "_domain", "_spaces")
    _domain: Box
    _spaces: tuple[Space, ...]
    _coordinates: Array

    def __init__(self, f: Any, domain: Any, *, tol: float | None = None) -> None:
        if callable(domain) and not callable(f):
            raise TypeError("the arguments are swapped: write NdFun(f, [(a, b), (c, d)])")
        box = as_box(domain)
        self._domain = tuple(map(without_breakpoints, box))
        if callable(f):
            field = BoxSampler(Vectorised(f, "the function", len(box)), box, "the function")
            self._spaces, self._coordinates, error = tensor.fit(field, tolerance(tol))
            if error is not None:
                warn(
                    f"the function was resolved only to {error:.0e} of its size: it is too rough, "
                    "or has a kink that is not parallel to an axis; accept that with tol=",
                    ResolutionWarning,
                )
        elif np.ndim(f):
            raise TypeError("f must be a callable or a number; pass an array as GridSamples")
        else:
            self._spaces = tuple(Space(edges_of(d), 1) for d in self._domain)
            value = np.full((1,) * len(box), finite(f, "f"))
            self._coordinates = on_each(Space.from_values, value, self._spaces)

    @property
    def domain(self) -> Box:
        """The interval of each variable."""
        return self._domain

    @property
    def ndim(self) -> int:
        """The number of variables."""
        return len(self._domain)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of coefficients along each axis."""
        return self._coordinates.shape

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self._coordinates.size

    @property
    def real(self) -> NdFun:
        """The real part."""
        return self._with(self._coordinates.real)

    @property
    def imag(self) -> NdFun:
        """The imaginary part."""
        return self._with(self._coordinates.imag)

    def _with(self, coordinates: Array) -> NdFun:
        return wrap_nd(self._domain, self._spaces, coordinates)

    def _in(self, spaces: Sequence[Space]) -> Array:
        """Return the coordinates of the nearest function in a product of other spaces."""
        return on_each(Space.convert, self._coordinates, self._spaces, spaces)

    def _u(self, points: Sequence[Any]) -> list[Array]:
        if len(points) != self.ndim:
            raise ValueError(f"a function of {self.ndim} dimensions got {len(points)} coordinates")
        axes = enumerate(zip(self._domain, points, strict=True), 1)
        return [inside(interval, t, f"variable {number}") for number, (interval, t) in axes]

    def _axis(self, axis: int) -> int:
        if not whole_number(axis, "axis", -self.ndim) < self.ndim:
            raise ValueError(f"a function of {self.ndim} dimensions has no axis {axis}")
        return axis % self.ndim

    def __call__(self, *points: Any) -> Any:
        """Return the values at points whose coordinates broadcast against each other."""
        u = np.broadcast_arrays(*self._u(points))
        if u[0].size > 4096:  # many points usually lie on a grid, which is far cheaper
            distinct = [np.unique(c.ravel(), return_inverse=True) for c in u]
            levels, index = zip(*distinct, strict=True)
            if math.prod(map(len, levels)) <= 4 * u[0].size:
                grid = on_each(Space.values, self._coordinates, self._spaces, levels)
                return grid[index].reshape(u[0].shape)
        bases = [space.basis_at for space in self._spaces]
        values = tensor.values_at(bases, self._coordinates, [c.ravel() for c in u])
        return values.reshape(u[0].shape) if u[0].ndim else values.item()

    def on_grid(self, *axes: Any) -> Array:
        """Return the values at every combination of the points given for each axis.

        Parameters
        ----------
        *axes
            The points along each axis.

        Returns
        -------
        ndarray
            With an axis for each of the function's.
        """
        u = [points.ravel() for points in self._u(axes)]
        return on_each(Space.values, self._coordinates, self._spaces, u)

    def _apply_ufunc(self, ufunc: np.ufunc, operands: list[Any]) -> Any:
        if not all(isinstance(x, NdFun | Number) for x in operands):
            raise TypeError("an NdFun combines with numbers and other NdFuns only")
        scalars = [finite(x, "the number") for x in operands if not isinstance(x, NdFun)]
        if ufunc in (np.negative, np.positive, np.conjugate):
            return self._with(ufunc(self._coordinates))
        if scalars and (ufunc is np.multiply or (ufunc is np.divide and operands[0] is self)):
            if ufunc is np.divide and scalars[0] == 0:
                raise ZeroDivisionError("an NdFun cannot be divided by zero")
            return self._with(ufunc(self._coordinates, scalars[0]))
        funs = [as_ndfun(x, self._domain, "the other function") for x in operands]
        spaces = tuple(map(hull, *(f._spaces for f in funs)))
        if ufunc in (np.add, np.subtract):
            return wrap_nd(self._domain, spaces, ufunc(*(f._in(spaces) for f in funs)))
        if ufunc is np.multiply:
            degrees = [f.n + g.n - 1 for f, g in zip(*(f._spaces for f in funs), strict=True)]
            spaces = tuple(Space(s.edges, n) for s, n in zip(spaces, degrees, strict=True))
            nodes = [space.nodes for space in spaces]
            first, second = (on_each(Space.values, f._coordinates, f._spaces, nodes) for f in funs)
            return wrap_nd(self._domain, spaces, on_each(Space.from_values, first * second, spaces))
        axes = zip(self._domain, spaces, strict=True)
        box = [type(d)(d[0], *d.map.to_t(space.edges[1:-1]), d[-1]) for d, space in axes]
        return NdFun(
            lambda *t: ufunc(*(x(*t) if isinstance(x, NdFun) else x for x in operands)), box
        )

    def derivative(self, order: int = 1, *, axis: int) -> NdFun:
        """Return a partial derivative.

        Parameters
        ----------
        order
            How many times to differentiate.
        axis
            The axis, counted from 0.

        Returns
        -------
        NdFun
            On the same domain.
        """
        space, order = self._spaces[self._axis(axis)], whole_number(order, "order")

        def differentiate(columns: Array) -> Array:
            return space.project(piecewise.derivative(space.pieces(columns), order))

        return self._with(on_axis(differentiate, self._coordinates, axis))

    def integrate(self, axis: int | None = None) -> Any:
        """Return the integral over the domain, or along one axis as a function of the others.

        Parameters
        ----------
        axis
            The axis, counted from 0.

        Returns
        -------
        number, Fun or NdFun
            By how many axes are left.
        """
        if axis is None:
            return self.integrate(0).integrate()
        axis = self._axis(axis)
        return self._without(axis, self._spaces[axis].one)

    def slice(self, at: float, *, axis: int) -> Any:
        """Return the function of the other variables, with one held fixed.

        Parameters
        ----------
        at
            The value of that variable.
        axis
            Its axis, counted from 0.

        Returns
        -------
        Fun or NdFun
            By how many axes are left.
        """
        axis = self._axis(axis)
        u = inside(self._domain[axis], at, "at")
        if u.ndim:
            raise TypeError("at is one number; for the values on many lines, use on_grid")
        return self._without(axis, self._spaces[axis].basis_at(u[None])[0])

    def _without(self, axis: int, weights: Array) -> Any:
        """Return what is left once the coordinates along an axis are summed with these weights."""
        rest = np.tensordot(weights, self._coordinates, (0, axis))
        domain = self._domain[:axis] + self._domain[axis + 1 :]
        spaces = self._spaces[:axis] + self._spaces[axis + 1 :]
        if rest.ndim == 1:
            return wrap(domain[0], spaces[0].pieces(rest))
        return wrap_nd(domain, spaces, rest)

    def inner(self, other: Any) -> Any:
        """Return ∫ conj(F)·G.

        Parameters
        ----------
        other
            A function on the same domain.

        Returns
        -------
        float or complex
            Along a `LogInterval` the integral is over ln t.
        """
        partner = as_ndfun(other, self._domain, "the other function")
        return np.vdot(self._coordinates, partner._in(self._spaces)).item()

    def norm(self) -> float:
        """Return the L² norm.

        Returns
        -------
        float
            √∫|F|².
        """
        return float(norm(self._coordinates))

    def _highest(self) -> tuple[float, list[Array]]:
        if self._coordinates.dtype.kind == "c":
            raise TypeError("a complex function has no order; take abs(F), F.real or F.imag first")
        return tensor.maximum(self._spaces, self._coordinates)

    def max(self) -> float:
        """Return the largest value.

        Returns
        -------
        float
            Over the whole domain, with its boundary.
        """
        return self._highest()[0]

    def min(self) -> float:
        """Return the smallest value.

        Returns
        -------
        float
            Over the whole domain, with its boundary.
        """
        return -(-self).max()

    def argmax(self) -> tuple[float, ...]:
        """Return where the largest value is taken.

        Returns
        -------
        tuple of float
            A value for each variable, to about 1e-7 of its interval.
        """
        axes = zip(self._domain, self._highest()[1], strict=True)
        return tuple(float(interval.map.to_t(u)) for interval, u in axes)

    def argmin(self) -> tuple[float, ...]:
        """Return where the smallest value is taken.

        Returns
        -------
        tuple of float
            As for `argmax`.
        """
        return (-self).argmax()

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw a colour map; in three dimensions, of the slice halfway along the last axis.

        Parameters
        ----------
        ax
            The axes to draw on; by default new ones.
        **style
            `xlabel`, `ylabel`, and options for matplotlib.

        Returns
        -------
        Axes
            `ax`, or the new ones.
        """
        from ..plotting import functions

        return functions.field(self, ax, **style)

    def __repr__(self) -> str:
        box = " × ".join(map(repr, self._domain))
        return f"<NdFun on {box}: {' × '.join(map(str, self.shape))} coefficients>"


def wrap_nd(domain: Box, spaces: Sequence[Space], coordinates: Array) -> NdFun:
    """Make an `NdFun` from coordinates that are already known."""
    f = object.__new__(NdFun)
    f._domain = tuple(map(without_breakpoints, domain))
    f._spaces, f._coordinates = tuple(spaces), coordinates
    return f


def outer_product(factors: Sequence[Fun]) -> NdFun:
    """Return f₁(t₁)·f₂(t₂)·…"""
    spaces = [space_of(f._pieces) for f in factors]
    vectors = (space.project(f._pieces) for space, f in zip(spaces, factors, strict=True))
    return wrap_nd(tuple(f.domain for f in factors), spaces, reduce(np.multiply.outer, vectors))


def multilinear(domain: Box, axes: Sequence[Array], values: Array) -> NdFun:
    """Return the function that is linear along each axis between values on a grid in u."""
    spaces = [Space(points, 2) for points in axes]

    def interpolate(space: Space, columns: Array) -> Array:
        return space.project(piecewise.polyline(space.edges, columns))

    return wrap_nd(domain, spaces, on_each(interpolate, values, spaces))


def as_ndfun(f: Any, domain: Box, name: str) -> NdFun:
    """Return an NdFun, callable or number as an `NdFun` on this box."""
    if hasattr(f, "domain"):
        dimensions = f.ndim if isinstance(f, NdFun) else 1
        if dimensions != len(domain):
            raise ValueError(f"{name} has {dimensions} dimension(s) where {len(domain)} are needed")
    if not isinstance(f, NdFun):
        return NdFun(f, domain)
    for own, other in zip(f.domain, domain, strict=True):
        require_same(own, other, f"{name} and what it is used with")
    return f
