"""`NonlinearKernel`: Urysohn's operator (Fx)(s) = ∫ k(s, t, x(t)) dt.

For a fixed x, the integrand is a kernel in s and t, and so is its derivative by x. So both are
integrated as any `Kernel` is, with its care for kinks and singularities.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import Array
from ..functions.domain import as_interval
from ..functions.fun import as_fun
from ..functions.sampling import Vectorised
from .algebra import with_points
from .kernel import Kernel

# Central differences of fourth order, with this relative step, are right to the second figure.
STEP, DIFFERENCE_ERROR = 1e-3, 1e-9


def slope(f: Callable[[Array], Array], y: Array, size: float) -> Array:
    """Return f′(y), where `size` is typical of |y|. Only the least y are stepped past 0."""
    h = STEP * np.hypot(np.abs(y), STEP * size if size else 1.0)
    # In one call, a factor of f that does not depend on y is computed once.
    far_below, below, above, far_above = f(y + np.multiply.outer([-2, -1, 1, 2], h))
    return (8 * (above - below) - (far_above - far_below)) / (12 * h)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class NonlinearKernel:
    """The operator (Fx)(s) = ∫ k(s, t, x(t)) dt, for `solve_nonlinear`.

    Parameters
    ----------
    k
        A callable ``k(s, t, x)``.
    s, t, breaks
        As for a `Kernel`, on finite intervals.
    derivative
        A callable ``derivative(s, t, x)`` for ∂k/∂x. By default it is found by differences.

    Examples
    --------
    >>> F = cr.NonlinearKernel(lambda s, t, x: s * x**2, t=(0, 1))
    >>> round(F.apply(lambda t: t, 6.0), 9), round(F.derivative(lambda t: t)(6.0, 0.5), 9)
    (2.0, 6.0)
    """

    s: Any
    """The interval of the data, if one was given."""
    t: Any
    """The interval of the solution."""
    _k: Any
    _derivative: Any
    _breaks: Any = field(default=None)

    def __init__(
        self,
        k: Callable[..., Any],
        *,
        s: Any = None,
        t: Any,
        derivative: Callable[..., Any] | None = None,
        breaks: Callable[[float], Any] | None = None,
    ) -> None:
        if not callable(k) or not (derivative is None or callable(derivative)):
            raise TypeError("k and derivative must be callables of s, t and x")
        vars(self).update(s=None if s is None else as_interval(s), t=as_interval(t), _breaks=breaks)
        vars(self).update(_k=Vectorised(k, "the kernel", 3))
        vars(self).update(_derivative=derivative and Vectorised(derivative, "the derivative", 3))

    def _at(self, x: Any, k: Any, s: Any, tol: float | None = None) -> Kernel:
        """Return the kernel k(s, t, x(t)), cut where x is."""
        t = with_points(self.t, x.domain.map.to_t(x._pieces.edges[1:-1]))
        return Kernel(lambda s, t: k(s, t, x(t)), s=s, t=t, breaks=self._breaks, tol=tol)

    def apply(self, x: Any, s: Any) -> Any:
        """Return the values of Fx at the points s.

        Parameters
        ----------
        x
            A function, a callable or a number.
        s
            The points.

        Returns
        -------
        ndarray
            ∫ k(s, t, x(t)) dt, in the shape of s.
        """
        return self._at(as_fun(x, self.t, "x"), self._k, None).apply(1, s)

    def __matmul__(self, x: Any) -> Any:
        return self._at(as_fun(x, self.t, "x"), self._k, self.s) @ 1

    def derivative(self, x: Any) -> Kernel:
        """Find the Fréchet derivative.

        Parameters
        ----------
        x
            The function at which it is taken.

        Returns
        -------
        Kernel
            That of ∂k/∂x at (s, t, x(t)). By differences, it is right to about 1e-9.
        """
        x = as_fun(x, self.t, "x")
        if self._derivative:
            return self._at(x, self._derivative, self.s)
        size = x.norm(np.inf)

        def by_differences(s: Array, t: Array, value: Array) -> Array:
            return slope(lambda y: self._k(s, t, y), value, size)

        return self._at(x, by_differences, self.s, DIFFERENCE_ERROR)

    def __repr__(self) -> str:
        return f"<NonlinearKernel from t in {self.t} to s in {self.s or 'any samples'}>"
