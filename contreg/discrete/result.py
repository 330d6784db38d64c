"""What every matrix solver returns, and the loop that every iterative one runs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, frozen, non_negative, positive, whole_number
from ..errors import RegularizationWarning, warn
from ..matrix.spectrum import DATA_ROUNDING

Callback = Callable[[Array], Any] | None


@dataclass(frozen=True, eq=False, repr=False)
class MatrixSolution:
    """The result of a matrix solver.

    Attributes
    ----------
    x
        The solution.
    mu
        Tikhonov's parameter; None for a method that regularizes by stopping or truncating.
    residual_norm
        ‖Ax − b‖.
    iterations
        The number of steps; 0 for a direct method.
    history
        The residual's norm after each step. A solver's ``callback=`` sees each step's x.
    terms
        How many terms a truncated decomposition kept.
    """

    x: Array
    mu: float | None
    residual_norm: float
    iterations: int
    history: Array
    terms: int | None = None

    def __repr__(self) -> str:
        mu = "" if self.mu is None else f", mu = {self.mu:.4g}"
        return (
            f"<MatrixSolution of shape {self.x.shape}{mu}, residual {self.residual_norm:.4g}, "
            f"{self.iterations} iterations>"
        )


class Step(NamedTuple):
    """One iterate. x is a function, since forming it can cost more than the step."""

    x: Callable[[], Array]
    residual: float
    done: bool = False
    mu: float | None = None
    doubt: str = ""  # why it is no proper answer, should it be the last


@dataclass(frozen=True)
class Stopping:
    """When an iteration ends: by its own rule within `max_steps`, or after exactly `steps`."""

    steps: int | None
    max_steps: int
    callback: Callback

    def run(self, iterates: Iterator[Step]) -> MatrixSolution:
        """Follow the iterates, the first of which is the start, until they end or one is done."""
        fixed = self.steps is not None
        if fixed:
            limit = whole_number(self.steps, "steps")
        else:
            limit = whole_number(self.max_steps, "max_steps", 1)
        history: list[float] = []
        step = next(iterates)
        while (fixed or not step.done) and len(history) < limit:
            following = next(iterates, None)
            if following is None:
                break
            step = following
            history.append(step.residual)
            if self.callback is not None:
                self.callback(step.x())
        doubt = step.doubt
        if len(history) == limit and not step.done:
            doubt = (
                f"the iteration reached its limit of {limit} steps; raise max_steps, or check "
                f"noise (the residual is {step.residual:.4g})"
            )
        if doubt and not fixed:
            warn(doubt, RegularizationWarning)
        residuals = frozen(np.array(history))
        return MatrixSolution(step.x(), step.mu, float(step.residual), len(history), residuals)


UNREACHED = (
    "the iteration can go no further, and its residual is still above the noise; check that noise "
    "is the absolute norm, or try a method on the normal equations"
)


def discrepancy_target(noise: float | None, eta: float, steps: int | None, size: float) -> float:
    """Return the residual at which to stop, for data of this size."""
    if noise is None and steps is None:
        raise ValueError("this method regularizes by stopping early, so give noise= or steps=")
    given = 0.0 if noise is None else positive(eta, "eta") * non_negative(noise, "noise")
    return max(given, DATA_ROUNDING * size)


def stopped_step(x: Callable[[], Array], residual: float, target: float) -> Step:
    """Return an iterate that is done once it meets the discrepancy principle."""
    return Step(x, residual, residual <= target, doubt="" if residual <= target else UNREACHED)
