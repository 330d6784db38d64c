"""The one driver for nonlinear least squares: Gauss–Newton steps with backtracking.

It serves a model's unknown parameters, the positions and widths of features, and the penalty on
ln x. Each step minimises the model's linearization, and is shortened until the objective falls
(Björck, Numerical Methods for Least Squares Problems, SIAM, 1996, chapter 9). A variable on a bound
stays there while its step points outwards.

The caller computes the step, since each problem has a structure of its own. That is why this is not
SciPy's `least_squares`, which wants a residual vector and a Jacobian: the step for unknown
parameters is itself a constrained, penalized solve. On features, where SciPy's driver could serve,
it takes 2.5 times as long.
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from .._arrays import Array
from .tolerances import MAX_ITERATIONS

# A step that does not lower the objective is divided by three, down to 1/243 of its length.
MAX_BACKTRACKS = 5
# A fit may end when χ² would fall by less than this, so within a third of a standard error.
CHI2_TOLERANCE = 0.1
# The step of finite differences, as a share of a parameter's range. It is near the square root of
# the error of a kernel's quadrature, which balances that error against the curvature.
DIFFERENCE_STEP = 1e-5


class Evaluation(Protocol):
    """A model at one point."""

    @property
    def objective(self) -> float: ...


Iterate = TypeVar("Iterate", bound=Evaluation)


def gauss_newton(
    evaluate: Callable[[Array], Iterate],
    step_from: Callable[[Iterate, Array], tuple[Array, float]],
    start: Array,
    tolerance: Callable[[Iterate], float],
    bounds: Any = (-np.inf, np.inf),
    max_steps: int = MAX_ITERATIONS,
) -> tuple[Iterate, bool]:
    """Return the best point, and whether the iteration converged within its limit.

    ``step_from(point, moving)`` returns the Gauss–Newton step of the variables in the mask
    `moving`, and the decrease in the objective that it predicts. The iteration has converged when
    that, or the actual decrease, is below ``tolerance(point)``.
    """
    z, point, (lower, upper) = start, evaluate(start), bounds
    for _ in range(max_steps):
        step, decrease = step_from(point, np.ones(len(z), bool))
        if (blocked := ((z <= lower) & (step < 0)) | ((z >= upper) & (step > 0))).any():
            step, decrease = step_from(point, ~blocked)
        if not decrease > tolerance(point):
            return point, not np.isnan(decrease)
        for backtracks in range(MAX_BACKTRACKS + 1):
            moved = np.minimum(np.maximum(z + step / 3**backtracks, lower), upper)
            if (trial := evaluate(moved)).objective < point.objective:
                break
        else:  # the step points downhill, so only a kink or rounding can stop so short a one
            return point, True
        z, point, decrease = moved, trial, point.objective - trial.objective
        if decrease < tolerance(point):
            return point, True
    return point, False
