"""The shapes of features, as functions of z, which runs from 0 to 1 along the interval."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy

from ..._arrays import Array

# Features are fitted as means over so many even cells. No peak is narrower than one of them.
CELLS = 1024
CENTRES = (np.arange(CELLS) + 0.5) / CELLS
# A search evaluates a broad profile at fewer points, but at so many for each width.
_FEWER_POINTS, POINTS_PER_WIDTH = [np.linspace(0, 1, count) for count in (96, 256)], 3
# The largest width, and that on a background, which is there for anything broader.
WIDEST, WIDEST_FEATURE = 0.4, 0.13
# The widths that a search starts from, and one more for data that show fine detail.
FIRST_WIDTHS, NARROW = np.geomspace(0.008, 0.18, 7), 0.002
# A search starts from so many positions.
FIRST_POSITIONS = 96
# No profile is evaluated further than this many widths out, where exponentials would overflow.
FAR = 300.0


@dataclass(frozen=True, eq=False)
class Profile:
    """`curve` takes y = (z − position)/width and any `extras`, each given as start, least, most.

    The parameters are the position, then ln(width) if it `has_width`, and then those.
    """

    kind: str
    curve: Callable[..., Array]
    has_width: bool = True
    extras: tuple[tuple[float, float, float], ...] = ()
    widest: float = WIDEST

    @cached_property
    def limits(self) -> Array:
        position = (0.0, 1.0) if self.kind == "peak" else (0.02, 0.98)
        return np.array(
            [
                position,
                *[np.log([1 / CELLS, self.widest])] * self.has_width,
                *(e[1:] for e in self.extras),
            ]
        )

    def __call__(self, z: Array, parameters: Array) -> Array:
        """Return the values; further axes of `parameters` come first."""
        position, *others = parameters[..., None]
        if not self.has_width:
            return self.curve(z - position)
        y = (z - position) * np.exp(-others[0])
        return self.curve(np.minimum(np.maximum(y, -FAR), FAR), *others[1:])

    def points(self, parameters: Array) -> Array:
        """Return the fewest points from which this profile can be interpolated to the cells."""
        width = math.exp(parameters[1]) if self.has_width else 0.0
        return next((z for z in _FEWER_POINTS if width * len(z) > POINTS_PER_WIDTH), CENTRES)

    def means(self, parameters: Array, points: Array = CENTRES) -> Array:
        """Return the means over the cells, which move smoothly with the position."""
        if self.kind == "jump":
            return np.clip((CENTRES - parameters[0][..., None]) * CELLS + 0.5, 0, 1)
        return self(points, parameters)

    @cache  # noqa: B019 (the few profiles live for good)
    def starts(self, sharp: bool) -> tuple[Array, Array]:
        """Return the parameters to start from, and their means, as columns.

        Data that are `sharp` enough to show it also get a narrow start at many more positions.
        """
        usual = self._grid(FIRST_POSITIONS, FIRST_WIDTHS[self.widest > FIRST_WIDTHS])
        if sharp:
            both = np.hstack([usual, self._grid(round(1 / NARROW), np.array([NARROW]))])
            return both, self.means(both).T
        return usual, self.means(usual, _FEWER_POINTS[-1] if self.has_width else CENTRES).T

    def _grid(self, count: int, widths: Array) -> Array:
        positions = np.linspace(self.limits[0][0], self.limits[0][1], count)
        axes = [positions, *[np.log(widths)] * self.has_width, *([e[0]] for e in self.extras)]
        return np.reshape(np.meshgrid(*axes), (len(axes), -1))

    def width(self, parameters: Array) -> float:
        """Return a peak's full width at half height, or a front's from a quarter to three."""
        y = np.linspace(0, 8, 400)
        right, left = (self.curve(side * y, *parameters[2:]) for side in (1, -1))
        if self.kind == "front":
            return float(2 * np.interp(0.75, right, y) * np.exp(parameters[1]))
        return float(
            sum(np.interp(-0.5, -side, y) for side in (right, left)) * np.exp(parameters[1])
        )


@cache
def to_cells(count: int) -> Array:
    """Return the matrix from values at so many of a profile's `points` to those on the cells."""
    return scipy.interpolate.make_interp_spline(np.linspace(0, 1, count), np.eye(count), 5)(CENTRES)


def _bell(y: Array) -> Array:
    return np.exp(-np.minimum(y * y / 2, FAR))


def _tailed(y: Array, log_tail: Array | float = 0.0) -> Array:
    """1/cosh y at a tail of 1; towards a Lorentzian above that, as for an impedance's arcs."""
    tail = np.exp(log_tail)
    return 1 / (1 + 2 * tail * np.sinh(np.minimum(np.abs(y) / np.sqrt(tail), FAR) / 2) ** 2)


def _leaning(y: Array, skew: Array) -> Array:
    return y - skew * (np.sqrt(4 + y * y) - 2)


_TAIL, _SKEW = (1.0, -1.5, 6.0), (0.0, -0.85, 0.85)
JUMP = Profile("jump", lambda y: 1.0 * (y >= 0), has_width=False)
KINK = Profile("kink", lambda y: np.maximum(y, 0), has_width=False)
FRONT = Profile("front", lambda y: (1 + np.tanh(y)) / 2, widest=WIDEST_FEATURE)
BUMP = Profile("peak", _bell, widest=WIDEST_FEATURE)
GAUSSIAN = Profile("peak", _bell)
HEAVY = Profile("peak", _tailed)
FITTED_TAILS = Profile("peak", _tailed, extras=(_TAIL,))
SKEWED = Profile("peak", lambda y, skew: _bell(_leaning(y, skew)), extras=(_SKEW,))
