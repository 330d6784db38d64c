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
from . import chebyshev, piecewise
from .conversion import from_series
from .domain import (
    Interval,
    as_interval,
    edges_of,
    inside,
    require_same,
    to_t,
    without_breakpoints,
)
from .legendre import Space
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


class Fun(NDArrayOperatorsMixin):
    """A function on an interval, resolved to rounding level.

    The degree and any breakpoints are found automatically. Arithmetic, NumPy ufuncs and
    composition give new functions. At a jump the value is the limit from the right.

    Parameters
    ----------
    f
        A callable, for arrays or for scalars only, real or complex; or a number.
    domain
        ``(a, b)``; ``(a, m, b)`` with a breakpoint; or ``LogInterval(a, b)``.
    tol
        The accuracy, relative to the largest value. The default is rounding level.

    Raises
    ------
    ResolutionError
        If f is unbounded, or NaN on a stretch.

    Examples
    --------
    >>> f = cr.Fun(lambda t: abs(t - 0.3), (0, 1))
    >>> f.breakpoints
    array([0. , 0.3, 1. ])
    >>> round((2 * f).integrate(), 12)
    0.58
    """

    __slots__ = ("_domain", "_pieces")
    _domain: Interval
    _pieces: Pieces

    def __init__(self, f: Any, domain: Any, *, tol: float | None = None) -> None:
        if callable(domain) and not callable(f):
            raise TypeError("the arguments are swapped: write Fun(f, (a, b))")
        declared = as_interval(domain)
        self._domain = without_breakpoints(declared)
        self._pieces = _pieces_of(f, declared, tolerance(tol), "the function")

    @property
    def domain(self) -> Interval:
        """The interval, as the tuple of its two ends."""
        return self._domain

    @property
    def breakpoints(self) -> Array:
        """The ends of all pieces, including the ends of the interval."""
        points = np.array(to_t(self._domain, self._pieces.edges))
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

    def _with(self, coefs: Array) -> Fun:
        return wrap(self._domain, Pieces(self._pieces.edges, coefs))

    def __call__(self, t: Any) -> Any:
        """Return the values at the points t, or the composition with another `Fun`."""
        domain = self._domain
        if isinstance(t, float | int) and domain[0] <= t <= domain[1] and not domain.log:
            edges, coefs = self._pieces
            i = 0 if len(edges) == 2 else bisect_right(edges, t, 1, len(edges) - 1) - 1
            lo, hi = edges[i : i + 2].tolist()
            return chebyshev.clenshaw(coefs[:, i].tolist(), 2 * (float(t) - lo) / (hi - lo) - 1)
        if isinstance(t, Fun):
            return self._after(t)
        u = inside(domain, t)
        values = piecewise.evaluate(self._pieces, u.ravel())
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
        crossings = [roots((inner - point)._pieces) for point in self.breakpoints[1:-1]]
        return _derive(lambda values: self(np.clip(values, a, b)), [inner], crossings)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or ufunc.nout != 1 or ufunc is np.matmul:
            return NotImplemented
        out = options.pop("out", None)  # `f += g` rebinds f, since a Fun never changes
        if options or (out is not None and out[0] is not self):
            return NotImplemented
        operands = [x.item() if isinstance(x, np.ndarray) and not x.ndim else x for x in inputs]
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
            zeros = [roots(self._pieces)]
        elif ufunc in _BREAK_AT_CROSSING:
            zeros = [roots((operands[0] - operands[1])._pieces)]
        return _derive(ufunc, operands, zeros)

    def __eq__(self, other: object) -> bool:  # type: ignore[override]
        return self is other

    def __ne__(self, other: object) -> bool:  # type: ignore[override]
        return self is not other

    __hash__ = object.__hash__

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

    def antiderivative(self) -> Fun:
        """Return the integral from the lower end up to t.

        Returns
        -------
        Fun
            Zero at the lower end. On a `LogInterval` the integral is over ln t.
        """
        return wrap(self._domain, piecewise.antiderivative(self._pieces))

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
        """
        if a is None and b is None:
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
        g = as_fun(other, self._domain, "the other function")
        return piecewise.inner(self._pieces, g._pieces).item()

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
            return piecewise.l2_norm(self._pieces)
        if non_negative(p, "p", infinite=True) < 1:
            raise ValueError(f"a norm needs p ≥ 1, not {p}")
        scale = float(np.abs(self._pieces.coefs).max()) or 1.0
        unit = self / scale
        largest = math.sqrt(max((unit * unit.conj()).real.max(), 0))
        if math.isinf(p) or largest == 0:
            return scale * largest
        power = _derive(lambda v: np.abs(v / largest) ** p, [unit], [roots(unit._pieces)])
        return float(scale * largest * power.integrate() ** (1 / p))

    def roots(self) -> Array:
        """Return the isolated zeros, each once. A jump across zero is not one.

        Returns
        -------
        ndarray
            Values of t, in order.
        """
        return np.asarray(to_t(self._domain, roots(self._pieces)))

    def _turning_points(self) -> tuple[Array, Array]:
        if self._pieces.coefs.dtype.kind == "c":
            raise TypeError("a complex function has no order; take abs(f), f.real or f.imag first")
        places, values = turning_points(self._pieces)
        return to_t(self._domain, places), values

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
        _, tops = scipy.signal.find_peaks(
            np.round(values / step), prominence=max(height / step, 4), plateau_size=1
        )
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
        ends = inside(self._domain, domain, "the end")
        pieces = piecewise.refine(self._pieces, piecewise.merge_edges(ends, self._pieces.edges))
        return wrap(domain, Pieces(pieces.edges, piecewise.simplify(pieces.coefs)))

    def to_numpy(self) -> list[np.polynomial.Chebyshev]:
        """Return one series per piece. On a `LogInterval` their variable is ln t.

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

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the function; `style` goes to matplotlib's ``plot``.

        Parameters
        ----------
        ax
            The axes to draw on; by default new ones.
        **style
            Options for matplotlib.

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
    f._domain, f._pieces = without_breakpoints(domain), pieces
    return f


def from_coordinates(domain: Interval, space: Space, coordinates: Array) -> Fun:
    """Make a `Fun` from Legendre coordinates, without the terms that are rounding error."""
    edges, coefs = space.pieces(coordinates)
    return wrap(domain, Pieces(edges, piecewise.simplify(coefs)))


def as_fun(f: Any, domain: Interval, name: str) -> Fun:
    """Return a Fun, callable or number as a `Fun` on this interval."""
    if isinstance(f, Fun):
        require_same(f._domain, domain, f"{name} and what it is used with")
        return f
    return wrap(domain, _pieces_of(f, domain, None, name))


def _pieces_of(f: Any, domain: Interval, tol: float | None, name: str) -> Pieces:
    edges = edges_of(domain)
    if not callable(f):
        if np.ndim(f):
            raise TypeError(
                f"{name} must be a callable or a number, not an array; write it as a lambda, or "
                "pass measured values to solve as Samples(s, values)"
            )
        return Pieces(edges, np.full((1, len(edges) - 1), finite(f, name)))
    if isinstance(f, Fun) and f._domain.log == domain.log and tol is None:
        known = f.restrict(domain[0], domain[-1])._pieces
        return piecewise.refine(known, piecewise.merge_edges(edges, known.edges))
    call = Vectorised(f, name)
    return resolve(lambda u: call(to_t(domain, u)), domain, edges, name, tol=tol)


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
        return wrap(f._domain, operation(f._pieces, other._pieces))
    number = other if isinstance(other, complex | np.complexfloating) else float(other)
    if ufunc is np.multiply:
        return f._with(f._pieces.coefs * number)
    coefs = f._pieces.coefs + 0 * number
    coefs[0] += number
    return f._with(coefs)


def _derive(operation: Callable[..., Any], operands: Sequence[Any], breaks: list[Array]) -> Fun:
    domain = next(x._domain for x in operands if isinstance(x, Fun))
    parts = [x._pieces if isinstance(x, Fun) else x for x in operands]
    return wrap(domain, resolve_operation(operation, parts, domain, breaks))
