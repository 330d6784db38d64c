"""Test problems with known solutions. Most come from Hansen's Regularization Tools.

Examples
--------
>>> problem = cr.problems.deriv2()
>>> round(problem.data(0.5), 6)
-0.21042
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ._arrays import Array, positive, whole_number
from .discrete.images import ImageProblem, blur, phantom, tomography
from .functions.fun import Fun
from .operators.kernel import Kernel

__all__ = [
    "ImageProblem",
    "Problem",
    "abel",
    "baart",
    "blur",
    "deriv2",
    "foxgood",
    "gravity",
    "heat",
    "laplace",
    "phantom",
    "phillips",
    "shaw",
    "tomography",
    "wing",
]


@dataclass(frozen=True, eq=False)
class Problem:
    """A `kernel`, a `solution`, and the exact `data` that they give."""

    name: str
    kernel: Kernel
    solution: Fun

    @cached_property
    def data(self) -> Fun:
        """The kernel applied to the solution."""
        return self.kernel @ self.solution


def _problem(name: str, k: Callable[..., Any], x: Any, s: Any = (0, 1), t: Any = (0, 1)) -> Problem:
    return Problem(name, Kernel(k, s=s, t=t), Fun(x, t))


def _case(case: int, *solutions: Any) -> Any:
    """Return the solution with this number, counted from 1 as in Regularization Tools."""
    if whole_number(case, "case", 1) > len(solutions):
        raise ValueError(f"this problem has the cases 1 to {len(solutions)}, not {case}")
    return solutions[case - 1]


def baart() -> Problem:
    """k = exp(s cos t) and x = sin t.

    Returns
    -------
    Problem
        The `kernel`, the exact `solution` and its exact `data`.
    """
    return _problem("baart", lambda s, t: np.exp(s * np.cos(t)), np.sin, (0, np.pi / 2), (0, np.pi))


def foxgood() -> Problem:
    """Fox and Goodwin's k = √(s² + t²), which is not smooth at the origin, and x = t.

    Returns
    -------
    Problem
        The `kernel`, the exact `solution` and its exact `data`.
    """
    return _problem("foxgood", lambda s, t: np.sqrt(s**2 + t**2), lambda t: t)


def gravity(depth: float = 0.25, *, case: int = 1) -> Problem:
    """The vertical pull at the surface of a mass distribution x at this depth.

    Parameters
    ----------
    depth
        A greater one makes the problem harder.
    case
        1 has x = sin πt + ½ sin 2πt. 2 has straight lines through the heights 0, 2, 1 and 0 at
        t = 0, ⅓, ⅞ and 1. 3 has x = 2 up to t = ⅓, and 1 beyond.

    Returns
    -------
    Problem
        The `kernel`, the exact `solution` and its exact `data`.
    """
    depth = positive(depth, "depth")
    x = _case(
        case,
        lambda t: np.sin(np.pi * t) + 0.5 * np.sin(2 * np.pi * t),
        lambda t: np.interp(t, [0, 1 / 3, 7 / 8, 1], [0, 2, 1, 0]),
        lambda t: np.where(t < 1 / 3, 2.0, 1.0),
    )
    return _problem("gravity", lambda s, t: depth / (depth**2 + (s - t) ** 2) ** 1.5, x)


def shaw() -> Problem:
    """Light through a slit, from two sources.

    Returns
    -------
    Problem
        The `kernel`, the exact `solution` and its exact `data`.
    """
    angles = (-np.pi / 2, np.pi / 2)
    return _problem(
        "shaw",
        lambda s, t: ((np.cos(s) + np.cos(t)) * np.sinc(np.sin(s) + np.sin(t))) ** 2,
        lambda t: 2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2),
        angles,
        angles,
    )


def wing() -> Problem:
    """k = t exp(−st²), and an x that is 1 on the middle third and 0 elsewhere.

    Returns
    -------
    Problem
        The `kernel`, the exact `solution` and its exact `data`.
    """
    return _problem("wing", lambda s, t: t * np.exp(-s * t**2), lambda t: abs(t - 0.5) < 1 / 6)


def laplace(*, case: int = 1) -> Problem:
    """The Laplace transform, cut off at t = 20.

    Parameters
    ----------
    case
        From 1 to 4, x is exp(−t/2), 1 − exp(−t/2), t²·exp(−t/2), or a step from 0 to 1 at t = 2.

    Returns
    -------
    Problem
        The `kernel`, the exact `solution` and its exact `data`.
    """
    decay = lambda t: np.exp(-t / 2)
    x = _case(case, decay, lambda t: 1 - decay(t), lambda t: t**2 * decay(t), lambda t: t > 2)
    return _problem("laplace", lambda s, t: np.exp(-s * t), x, (0, 10), (0, 20))


def phillips() -> Problem:
    """A raised cosine, convolved with itself.

    Returns
    -------
    Problem
        The `kernel`, the exact `solution` and its exact `data`.
    """

    def bump(u: Array) -> Array:
        return np.where(abs(u) < 3, 1 + np.cos(np.pi * u / 3), 0.0)

    kernel = Kernel(lambda s, t: bump(s - t), s=(-6, 6), t=(-6, 6), breaks=lambda s: (s - 3, s + 3))
    return Problem("phillips", kernel, Fun(bump, (-6, -3, 3, 6)))


def deriv2(*, case: int = 2) -> Problem:
    """Green's function of the second derivative.

    Parameters
    ----------
    case
        From 1 to 3, x is t, exp t, or min(t, 1 − t).

    Returns
    -------
    Problem
        The `kernel`, the exact `solution` and its exact `data`.
    """
    x = _case(case, lambda t: t, np.exp, lambda t: np.minimum(t, 1 - t))
    return _problem("deriv2", lambda s, t: np.minimum(s, t) * (np.maximum(s, t) - 1), x)


def heat(*, kappa: float = 1.0) -> Problem:
    """The temperature inside a bar, from a pulse in the temperature at its end.

    Parameters
    ----------
    kappa
        The square root of the bar's diffusivity. 1 gives an ill-conditioned problem, and 5 a
        well-conditioned one.

    Returns
    -------
    Problem
        The `kernel`, the exact `solution` and its exact `data`.
    """
    rate = positive(kappa, "kappa") ** 2

    def response(s: Array, t: Array) -> Array:
        lag = np.maximum(rate * (s - t), 1e-4)  # the response is exactly zero long before this
        return rate * np.exp(-1 / (4 * lag)) / (2 * np.sqrt(np.pi * lag**3))

    return _problem("heat", response, lambda t: np.exp(-(((t - 0.3) / 0.1) ** 2)))


def abel() -> Problem:
    """Abel's equation, k = (s − t)^(−1/2) for t < s, and x = sin πt.

    Returns
    -------
    Problem
        The `kernel`, the exact `solution` and its exact `data`.
    """
    return _problem(
        "abel", lambda s, t: np.where(t < s, (s - t) ** -0.5, 0.0), lambda t: np.sin(np.pi * t)
    )


def __dir__() -> list[str]:
    return __all__
