"""`Fun`: a function of one variable, held as a piecewise Chebyshev series."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from numbers import Integral, Number
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._arrays import Array, finite, non_negative, tolerance, whole_number
from ..errors import ResolutionWarning, warn
from . import chebyshev, convolution, infinite, interpolation, piecewise
from .conversion import from_series
from .domain import Interval, as_interval, edges_of, inside, is_far, require_same, uncut
from .legendre import Space
from .maps import Map
from .piecewise import Pieces
from .resolving import resolve, resolve_operation
from .roots import roots, turning_points
from .sampling import Vectorised

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# These have a kink or a jump where their argument, or the difference of their two, is zero.
_BREAK_AT_ZERO = {np.absolute, np.fabs, np.sign}
_BREAK_AT_CROSSING = {
    *(np.maximum, np.minimum, np.fmax, np.fmin),
    *(np.greater, np.greater_equal, np.less, np.less_equal),
}


class Arithmetic(NDArrayOperatorsMixin):
    """Sends the operators and NumPy's ufuncs of an immutable function to its `_apply_ufunc`."""

    __slots__ = ()
    _apply_ufunc: Callable[..., Any]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        out = options.pop("out", (self,))  # `f += g` rebinds f, since a function never changes
        pointwise = method == "__call__" and ufunc.nout == 1 and ufunc is not np.matmul
        if not pointwise or options or out[0] is not self:
            return NotImplemented
        operands = [x.item() if isinstance(x, np.ndarray) and not x.ndim else x for x in inputs]
        return self._apply_ufunc(ufunc, operands)

    def __eq__(self, other: object) -> bool:  # type: ignore[override]
        return self is other

    __ne__, __hash__ = object.__ne__, object.__hash__  # type: ignore[assignment]


class Fun(Arithmetic):
    """A function on an interval, resolved to rounding level.

    The degree and any breakpoints are found automatically. Arithmetic, NumPy ufuncs and
    composition give new functions. At a jump the value is the limit from the right.

    Parameters
    ----------
    f
        A callable, for arrays or for scalars only, real or complex; or a number.
    domain
        ``(a, b)``; ``(a, m, b)`` with a breakpoint; or ``LogInterval(a, b)``. An end of the first
        two kinds may be ``±np.inf``, if f has a limit there.
    tol
        The accuracy, relative to the largest value. The default is rounding level.

    Raises
    ------
    ResolutionError
        If f is unbounded, is NaN on a stretch, or oscillates for ever.

    Examples
    --------
    >>> f = cr.Fun(lambda t: abs(t - 0.3), (0, 1))
    >>> f.breakpoints
    array([0. , 0.3, 1. ])
    >>> round((2 * f).integrate(), 12)
    0.58
    >>> round(cr.Fun(lambda t: np.exp(-t / 1000), (0, np.inf)).integrate(), 9)
    1000.0
    """

    __slots__ = ("_domain", "_pieces")
    _domain: Interval
    _pieces: Pieces

    def __init__(self, f: Any, domain: Any, *, tol: float | None = None) -> None:
        if callable(domain) and not callable(f):
            raise TypeError("the arguments are swapped: write Fun(f, (a, b))")
        declared = as_interval(domain, may_be_infinite=True)
        pieces = _pieces_of(f, declared, tolerance(tol), "the function")
        self._domain, self._pieces = infinite.trimmed(declared, pieces)

    @property
    def domain(self) -> Interval:
        """The interval, as the tuple of its two ends."""
        return self._domain

    @property
    def breakpoints(self) -> Array:
        """The ends of all pieces, including the ends of the interval."""
        points = np.array(self._domain.map.reported(self._whole.edges))
        points[[0, -1]] = self._domain
        return points

    @property
    def size(self) -> int:
        """The number of coefficients over all pieces."""
        return int(piecewise.lengths(self._pieces.coefs).sum())

    @property
    def real(self) -> Fun:
        """The real part."""
        return self._with(self._pieces.coefs.real)

    @property
    def imag(self) -> Fun:
        """The imaginary part."""
        return self._with(self._pieces.coefs.imag)

    def conj(self) -> Fun:
        """Return the complex conjugate.

        Returns
        -------
        Fun
            On the same interval.
        """
        return self._with(self._pieces.coefs.conj())

    @property
    def _whole(self) -> Pieces:
        """The pieces, with those beyond the cuts of an infinite interval."""
        return infinite.padded(self._domain, self._pieces)

    def _with(self, coefs: Array) -> Fun:
        return wrap(self._domain, Pieces(self._pieces.edges, coefs))

    def __call__(self, t: Any) -> Any:
        """Return the values at the points t, or the composition with another `Fun`."""
        domain = self._domain
        if isinstance(t, float | int) and type(domain.map) is Map and domain[0] <= t <= domain[1]:
            edges, coefs = self._pieces
            i = 0 if len(edges) == 2 else bisect_right(edges, t, 1, len(edges) - 1) - 1
            lo, hi = edges[i : i + 2].tolist()
            return chebyshev.clenshaw(coefs[:, i].tolist(), 2 * (float(t) - lo) / (hi - lo) - 1)
        if isinstance(t, Fun):
            return self._after(t)
        u = inside(uncut(domain), t)
        values = piecewise.evaluate(self._whole, u.ravel())
        return values.reshape(u.shape) if u.ndim else values.item()

    def _after(self, inner: Fun) -> Fun:
        low, high = inner.min(), inner.max()
        a, b = self._domain
        room = 1e-13 * max(abs(low), abs(high))
        if low < a - room or high > b + room:
            raise ValueError(
                f"the inner function ranges over ({low:g}, {high:g}), outside the outer one's "
                f"interval {self._domain}; restrict it, or widen that interval"
            )
        crossings = [(inner - point)._zeros() for point in self.breakpoints[1:-1]]
        return _derive(lambda values: self(np.clip(values, a, b)), [inner], crossings)

    def _apply_ufunc(self, ufunc: np.ufunc, operands: list[Any]) -> Any:
        for x in operands:
            if isinstance(x, Fun):
                require_same(self._domain, x._domain, "the two functions")
            elif isinstance(x, np.ndarray) or callable(x):
                raise TypeError(
                    f"a Fun combines with numbers and other Funs, not with {type(x).__name__}; "
                    "evaluate it with f(t), or wrap a callable as Fun(g, f.domain)"
                )
            elif not isinstance(x, Number):
                return NotImplemented
            elif not math.isfinite(abs(x)):  # type: ignore[arg-type]
                raise ValueError(f"a Fun cannot be combined with {x}")
        exact = _exact_arithmetic(ufunc, *operands)
        if exact is not None:
            return exact
        zeros = []
        if ufunc in _BREAK_AT_ZERO:
            zeros = [self._zeros()]
        elif ufunc in _BREAK_AT_CROSSING:
            zeros = [(operands[0] - operands[1])._zeros()]
        return _derive(ufunc, operands, zeros)

    def __bool__(self) -> bool:
        raise TypeError("a Fun has no truth value; compare numbers, such as f.min() > 0")

    def derivative(self, order: int = 1) -> Fun:
        """Return the derivative, piece by piece: a jump contributes nothing.

        Parameters
        ----------
        order
            How many times to differentiate.

        Returns
        -------
        Fun
            On a `LogInterval`, the derivative by ln t.
        """
        return wrap(self._domain, piecewise.derivative(self._pieces, whole_number(order, "order")))

    def antiderivative(self, order: int = 1) -> Fun:
        """Return the integral from the lower end up to t.

        Parameters
        ----------
        order
            How many times to integrate.

        Returns
        -------
        Fun
            Zero at the lower end. On a `LogInterval` the integral is over ln t.
        """
        f = self
        for _ in range(whole_number(order, "order")):
            infinite.require_integrable(f._domain, f._pieces)
            f = wrap(f._domain, piecewise.antiderivative(f._whole))
        return f

    def convolve(self, other: Fun) -> Fun:
        """Return ∫ f(u) g(t − u) du, with each function taken as zero outside its interval.

        Parameters
        ----------
        other
            The function g, on any interval. On an infinite one, a function must die away.

        Returns
        -------
        Fun
            On (a + c, b + d), for f on (a, b) and g on (c, d).

        Examples
        --------
        >>> box = cr.Fun(1, (0, 1))
        >>> box.convolve(box)([0.5, 1, 1.75]).round(12)
        array([0.5 , 1.  , 0.25])
        """
        if not isinstance(other, Fun):
            raise TypeError("convolve needs the other function's interval; pass Fun(g, (c, d))")
        for domain in (self._domain, other._domain):
            if domain.log or is_far(domain):
                raise ValueError(
                    f"a function on {domain} cannot be convolved, as it has a log axis or does "
                    "not die away; build it on a plain, finite interval (a, b)"
                )
        domain = Interval(*np.add(self._domain, other._domain))
        return wrap(domain, convolution.convolve(self._pieces, other._pieces))

    def integrate(self, a: float | None = None, b: float | None = None) -> Any:
        """Return the integral over the interval, or from a to b.

        Parameters
        ----------
        a
            The lower limit.
        b
            The upper limit.

        Returns
        -------
        float or complex
            On a `LogInterval` the integral is over ln t.

        Raises
        ------
        ResolutionError
            If the integral diverges at an infinite end.
        """
        if a is None and b is None:
            infinite.require_integrable(self._domain, self._pieces)
            return piecewise.integral(self._pieces).item()
        a, b = self._domain[0] if a is None else a, self._domain[1] if b is None else b
        inside(self._domain, [a, b], "the limit")
        if a == b:
            return 0.0
        return self.restrict(a, b).integrate() if a < b else -self.restrict(b, a).integrate()

    def inner(self, other: Any) -> Any:
        """Return ∫ conj(f)·g.

        Parameters
        ----------
        other
            A function on the same domain.

        Returns
        -------
        float or complex
            On a `LogInterval` the integral is over ln t.
        """
        if self._domain.map.infinite:
            return self._conj_times(other).integrate()
        g = as_fun(other, self._domain, "the other function")
        return piecewise.inner(self._pieces, g._pieces).item()

    def _conj_times(self, g: Any) -> Fun:
        """Return conj(f)·g. On an infinite interval g may be no `Fun`, as t² and sin t are not."""
        if isinstance(g, Fun) or not callable(g):
            return self.conj() * g
        call, whole = Vectorised(g, "the other function"), uncut(self._domain)
        infinite.check_weight(self._domain, self._pieces, call, "the inner product")

        def product(t: Array) -> Array:
            values = self(t).conj()
            return values * np.where(values == 0, 0, call(t))

        return wrap(whole, resolve(product, whole, self._whole.edges, "the product"))

    def norm(self, p: float = 2) -> float:
        """Return the Lᵖ norm, for 1 ≤ p ≤ ∞.

        Parameters
        ----------
        p
            The exponent.

        Returns
        -------
        float
            (∫|f|ᵖ)^(1/p), or the largest |f|.
        """
        if p == 2:
            infinite.require_integrable(self._domain, self._pieces, power=2)
            return piecewise.l2_norm(self._pieces)
        if non_negative(p, "p", infinite=True) < 1:
            raise ValueError(f"a norm needs p ≥ 1, not {p}")
        scale = float(np.abs(self._pieces.coefs).max()) or 1.0
        unit = self / scale
        largest = math.sqrt(max((unit * unit.conj()).real.max(), 0))
        if math.isinf(p) or largest == 0:
            return scale * largest
        power = _derive(lambda v: np.abs(v / largest) ** p, [unit], [unit._zeros()])
        return float(scale * largest * power.integrate() ** (1 / p))

    def roots(self) -> Array:
        """Return the isolated zeros, each once. A jump across zero is not one.

        Returns
        -------
        ndarray
            Values of t, in order.
        """
        return np.asarray(self._domain.map.reported(self._zeros()))

    def _zeros(self) -> Array:
        return infinite.roots(self._whole) if self._domain.map.infinite else roots(self._pieces)

    def _turning_points(self) -> tuple[Array, Array]:
        if self._pieces.coefs.dtype.kind == "c":
            raise TypeError("a complex function has no order; take abs(f), f.real or f.imag first")
        places, values = turning_points(self._whole)
        return self._domain.map.reported(places), values

    def max(self) -> float:
        """Return the largest value.

        Returns
        -------
        float
            Over the whole interval, with its ends.
        """
        return float(self._turning_points()[1].max())

    def min(self) -> float:
        """Return the smallest value.

        Returns
        -------
        float
            Over the whole interval, with its ends.
        """
        return float(self._turning_points()[1].min())

    def argmax(self) -> float:
        """Return where the largest value is taken.

        Returns
        -------
        float
            A value of t, which may be an end.
        """
        places, values = self._turning_points()
        return float(places[values.argmax()])

    def argmin(self) -> float:
        """Return where the smallest value is taken.

        Returns
        -------
        float
            A value of t, which may be an end.
        """
        return (-self).argmax()

    def peaks(self, prominence: float = 0.02) -> Array:
        """Return where the prominent local maxima are, in order. The ends are never peaks.

        A peak is prominent if it stands above the valleys that separate it from higher ground by
        at least `prominence` times the function's range.

        Parameters
        ----------
        prominence
            How far a peak must stand above its valleys, as a share of the range.

        Returns
        -------
        ndarray
            Values of t.
        """
        places, values = self._turning_points()
        height = non_negative(prominence, "prominence") * np.ptp(values)
        # Rounding makes a flat top, and the two sides of a kink, exactly level.
        step = 1e-13 * np.abs(values).max() or 1.0
        levels, least = np.round(values / step), max(height / step, 4)
        _, tops = scipy.signal.find_peaks(levels, prominence=least, plateau_size=1)
        return (places[tops["left_edges"]] + places[tops["right_edges"]]) / 2

    def restrict(self, a: float, b: float) -> Fun:
        """Return the same function on the smaller interval (a, b).

        Parameters
        ----------
        a
            The new lower end.
        b
            The new upper end.

        Returns
        -------
        Fun
            With the breakpoints that lie inside.
        """
        domain = type(self._domain)(a, b)
        pieces = _between(self._whole, inside(uncut(self._domain), domain, "the end"))
        return wrap(domain, Pieces(pieces.edges, piecewise.simplify(pieces.coefs)))

    def to_numpy(self) -> list[np.polynomial.Chebyshev]:
        """Return one series per piece. On a `LogInterval` their variable is ln t.

        On an infinite interval, the function is zero beyond the first and the last.

        Returns
        -------
        list of numpy.polynomial.Chebyshev
            `from_numpy` restores the function from them.
        """
        edges, coefs = self._pieces
        return [
            np.polynomial.Chebyshev(coefs[:n, i], domain=edges[i : i + 2])
            for i, n in enumerate(piecewise.lengths(coefs))
        ]

    @classmethod
    def from_numpy(cls, series: Any, *, log: bool = False) -> Fun:
        """Build a function from a `numpy.polynomial` series, or a list of them that join up.

        With ``log=True`` their variable is ln t, and the result is on a `LogInterval`.

        Parameters
        ----------
        series
            Each covers its own `domain`.
        log
            The series are in ln t.

        Returns
        -------
        Fun
            With a piece for each series.
        """
        return wrap(*from_series(series, log))

    @classmethod
    def from_values(cls, values: Any, points: Any, *, log: bool = False) -> Fun:
        """Build a smooth function that takes these values at these points.

        On points that crowd towards the ends, as Chebyshev's do, it is the interpolating
        polynomial. On others it is a spline, of a degree from 3 to 11 that the values choose.
        It follows any noise in them; for measurements, `solve` with `Samples`.

        Parameters
        ----------
        values
            Real or complex.
        points
            Distinct values of t, in any order.
        log
            Interpolate in ln t, and return a function on a `LogInterval`.

        Returns
        -------
        Fun
            On the range of the points.

        Examples
        --------
        >>> t = np.linspace(0, np.pi, 30)
        >>> round(cr.Fun.from_values(np.sin(t), t).integrate(), 10)
        2.0
        """
        return wrap(*interpolation.interpolant(values, points, log))

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the function; `style` goes to matplotlib's ``plot``.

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

        return functions.function(self, ax, **style)

    def __repr__(self) -> str:
        count = len(self._pieces.edges) - 1
        kind = "complex " if self._pieces.coefs.dtype.kind == "c" else ""
        pieces = f" in {count} pieces" if count > 1 else ""
        return f"<Fun on {self._domain}: {self.size} {kind}coefficients{pieces}>"


def wrap(domain: Interval, pieces: Pieces) -> Fun:
    """Make a `Fun` from coefficients that are already known."""
    f = object.__new__(Fun)
    f._domain, f._pieces = infinite.trimmed(domain, pieces)
    return f


def from_coordinates(domain: Interval, space: Space, coordinates: Array) -> Fun:
    """Make a `Fun` from Legendre coordinates, without the terms that are rounding error."""
    edges, coefs = space.pieces(coordinates)
    return wrap(domain, Pieces(edges, piecewise.simplify(coefs)))


def as_fun(f: Any, domain: Interval, name: str, tol: float | None = None) -> Fun:
    """Return a Fun, callable or number as a `Fun` on this interval, and within any cuts of it."""
    if isinstance(f, Fun):
        require_same(f._domain, domain, f"{name} and what it is used with")
        if f._domain.map == domain.map or not domain.map.infinite:
            return f
    return wrap(domain, _pieces_of(f, domain, tol, name))


def _between(f: Pieces, points: Array) -> Pieces:
    """Return f from the first of these points to the last, with an edge at each."""
    return piecewise.refine(f, piecewise.merge_edges(points, f.edges))


def _pieces_of(f: Any, domain: Interval, tol: float | None, name: str) -> Pieces:
    edges = edges_of(domain)
    if not callable(f):
        if np.ndim(f):
            raise TypeError(
                f"{name} must be a callable or a number, not an array; write it as a lambda, or "
                "pass measured values to solve as Samples(s, values)"
            )
        return Pieces(edges, np.full((1, len(edges) - 1), finite(f, name)))
    if isinstance(f, Fun) and f._domain.map.axis == domain.map.axis and tol is None:
        return _between(f.restrict(domain[0], domain[-1])._whole, edges)
    call = Vectorised(f, name)
    pieces = resolve(lambda u: call(domain.map.to_t(u)), domain, edges, name, tol=tol)
    if is_far(domain) and not pieces.coefs.any():
        warn(
            f"{name} is zero wherever it was sampled; if it has a narrow feature far out, put a "
            "breakpoint there, as in (0, 1e7, np.inf)",
            ResolutionWarning,
        )
    return pieces


def _exact_arithmetic(ufunc: np.ufunc, x: Any, y: Any = None) -> Fun | None:
    """Return the result where it follows from the coefficients with no new fit."""
    if ufunc is np.negative:
        return x._with(-x._pieces.coefs)
    if ufunc is np.positive:
        return x
    if ufunc is np.conjugate:
        return x.conj()
    if ufunc is np.subtract:
        return _exact_arithmetic(np.add, x, -y)
    if ufunc is np.square or (ufunc is np.power and isinstance(y, Integral) and y == 2):
        return _exact_arithmetic(np.multiply, x, x)
    if ufunc is np.divide and not isinstance(y, Fun):
        if y == 0:
            raise ZeroDivisionError("a Fun cannot be divided by zero")
        return x._with(x._pieces.coefs / y)
    if ufunc is not np.add and ufunc is not np.multiply:
        return None
    f, other = (x, y) if isinstance(x, Fun) else (y, x)
    if isinstance(other, Fun):
        operation = piecewise.add if ufunc is np.add else piecewise.multiply
        alike = f._domain.map == other._domain.map
        pair = (f._pieces, other._pieces) if alike else (f._whole, other._whole)
        return wrap(f._domain, operation(*pair))
    number = other if isinstance(other, complex | np.complexfloating) else float(other)
    if ufunc is np.multiply:
        return f._with(f._pieces.coefs * number)
    edges, coefs = f._whole if number else f._pieces
    coefs = coefs + 0 * number
    coefs[0] += number
    return wrap(f._domain, Pieces(edges, coefs))


def _derive(operation: Callable[..., Any], operands: Sequence[Any], breaks: list[Array]) -> Fun:
    domain = next(uncut(x._domain) for x in operands if isinstance(x, Fun))
    parts = [x._whole if isinstance(x, Fun) else x for x in operands]
    return wrap(domain, resolve_operation(operation, parts, domain, breaks))
