"""The shapes of features, as functions of z, which runs from 0 to 1 along the interval.

The parameters of a profile are its position, then the logarithm of its width if it has one, and
then any parameter of its shape.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array

# No feature is narrower than the narrowest that a kernel's analysis is sure to find.
MIN_WIDTH = 1e-3
# A peak of this width already spans the whole interval.
MAX_WIDTH = 0.4
# On a smooth background a feature is at most this wide, since the background can be the rest.
# Without this and the next limit, errors are 4% larger (benchmark `shapes`).
MAX_FEATURE_WIDTH = 0.13
# A jump, kink or front stays this far from the ends, where it would be a part of the background.
MARGIN = 0.02
# No profile is evaluated further out than this many widths, where exponentials would overflow.
FAR = 300.0


@dataclass(frozen=True, eq=False)
class Profile:
    """`curve` takes y = (z − position)/width, and any parameter of the shape."""

    kind: str
    curve: Callable[..., Array]
    max_width: float | None = MAX_WIDTH  # None if it has no width
    shape: tuple[float, float, float] | None = None  # that parameter's start, least and most

    @cached_property
    def ranges(self) -> Array:
        """The least values of the parameters, and the largest."""
        limits = [(0.0, 1.0) if self.kind == "peak" else (MARGIN, 1 - MARGIN)]
        limits += [tuple(np.log([MIN_WIDTH, self.max_width]))] if self.max_width else []
        return np.transpose(limits + ([self.shape[1:]] if self.shape else []))

    def __call__(self, z: Array, parameters: Array) -> Array:
        """Return the values. Further axes of `parameters` come first."""
        position, *others = parameters[..., None]
        if not self.max_width:
            return self.curve(z - position)
        y = (z - position) * np.exp(-others[0])
        return self.curve(np.minimum(np.maximum(y, -FAR), FAR), *others[1:])

    def at_even_positions(self, count: int, width: float) -> Array:
        """Return parameters to start a search from, as columns."""
        positions = np.linspace(self.ranges[0, 0], self.ranges[1, 0], count)
        log_width = [np.log(width)] if self.max_width else []
        shape = [self.shape[0]] if self.shape else []
        return np.array(np.broadcast_arrays(positions, *log_width, *shape))

    def full_width(self, parameters: Array) -> float:
        """Return a peak's full width at half height, or a front's from a quarter to three."""
        y = np.linspace(0, 8, 400)
        right, left = (self.curve(side * y, *parameters[2:]) for side in (1, -1))
        if self.kind == "front":
            return float(2 * np.interp(0.75, right, y) * np.exp(parameters[1]))
        halves = (np.interp(-0.5, -side, y) for side in (right, left))
        return float(sum(halves) * np.exp(parameters[1]))


def _gaussian(y: Array) -> Array:
    return np.exp(-np.minimum(y * y / 2, FAR))


def _tailed(y: Array, log_tail: Array) -> Array:
    """1/cosh y at a tail of 1, and towards a Lorentzian above that, as for an impedance's arcs."""
    tail = np.exp(log_tail)
    return 1 / (1 + 2 * tail * np.sinh(np.minimum(np.abs(y) / np.sqrt(tail), FAR) / 2) ** 2)


def _skewed(y: Array, skew: Array) -> Array:
    """A Gaussian whose flanks have the widths 1/(1 ± skew)."""
    return _gaussian(y - skew * (np.sqrt(4 + y * y) - 2))


JUMP = Profile("jump", lambda y: 1.0 * (y >= 0), None)
KINK = Profile("kink", lambda y: np.maximum(y, 0), None)
FRONT = Profile("front", lambda y: (1 + np.tanh(y)) / 2, MAX_FEATURE_WIDTH)
BUMP = Profile("peak", _gaussian, MAX_FEATURE_WIDTH)
GAUSSIAN = Profile("peak", _gaussian)
HEAVY = Profile("peak", lambda y: 1 / np.cosh(y))
TAILED = Profile("peak", _tailed, shape=(1.0, -1.5, 6.0))
SKEWED = Profile("peak", _skewed, shape=(0.0, -0.85, 0.85))
