"""The posterior: what the data leave open about x, held as a set of draws.

Every band, standard error and peak error is a statistic of those draws. Their spread is measured
from x itself and not from their own mean, so that it includes any bias of x:

    deviation(t)² = mean over the draws xₖ of |xₖ(t) − x(t)|².

The statistics do not depend on the number of dimensions. How the draws are made is up to each
model: see `matrix.sampling` and `posterior.mixture`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from .._arrays import Array, norm
from ..functions import piecewise
from ..functions.coordinates import function_of
from ..functions.fun import Fun, wrap
from ..functions.ndfun import multilinear
from ..functions.roots import clipped
from ..tikhonov.draws import Draws

# A band's width is linear between at least this many points, which is finer than a plot shows,
MIN_BAND_POINTS = 512
# and between at most this many, besides the breakpoints of x.
MAX_POINTS = 8192
# In two and in three dimensions, a band is linear between so many points along each axis.
BAND_POINTS = {2: 193, 3: 41}
# A normal variable lies within this many standard deviations in 95% of cases.
Z95 = NormalDist().inv_cdf(0.975)
# Statistics that treat each draw as a function use at most this many, for an error right to 3%.
MAX_FUNCTIONS = 600
# A draw counts as at most this many times as far from x as the 97.5% quantile of them all. For a
# Gaussian that is 6.7 deviations, so it only catches the wild draws of a poorly determined feature.
WINSOR_RATIO = 3.0


def spread(differences: Array) -> Array:
    """Return the root mean square along the last axis, winsorized so that no lone draw sets it."""
    sizes = np.abs(differences)
    sizes = np.minimum(sizes, WINSOR_RATIO * np.quantile(sizes, 0.975, axis=-1, keepdims=True))
    return norm(sizes, axis=-1) / np.sqrt(sizes.shape[-1])


def free_root(groups: Sequence[Draws], free: Array) -> Array:
    """Return S such that SSᴴ is the mean square of the draws' distance from these coefficients."""
    drawn = np.hstack([group.free[: len(free)] for group in groups])
    return (drawn - free[:, None]) / np.sqrt(drawn.shape[1])


@dataclass(frozen=True, eq=False)
class Posterior:
    x: Any
    groups: Sequence[Draws]
    bounds: tuple[float, float] | None
    free_root: Array  # the norm of each row is the standard error of a free coefficient
    caveat: str = ""  # why the draws cannot be trusted, if so
    # Older files hold x at a far smaller μ, which shows the bias that all their draws share.
    unsmoothed: Fun | None = None

    def deviation(self, axes: Sequence[Array]) -> Array:
        """Return the root mean square distance from x, on the grid with these axes."""
        values = np.concatenate([group.on_grid(axes) for group in self.groups], axis=-1)
        return spread(values - Draws.of(self.x).on_grid(axes))

    def uncertainty(self, weight: Any) -> float:
        """Return the same for ∫ weight·x."""
        integrals = np.concatenate([group.integrals(weight) for group in self.groups])
        return float(spread(integrals - Draws.of(self.x).integrals(weight)))

    def _within_bounds(self, f: Any) -> Any:
        """Where x itself never met its bounds, its draws are Gaussian, and may cross them."""
        return wrap(f.domain, clipped(f._pieces, self.bounds)) if isinstance(f, Fun) else f

    def as_functions(self, groups: Sequence[Draws], most: int | None = None) -> list[Any]:
        each = [(g.spaces, c) for g in groups for c in np.moveaxis(g.coordinates, -1, 0)][:most]
        return [self._within_bounds(function_of(self.x.domain, *draw)) for draw in each]

    @cached_property
    def functions(self) -> list[Any]:
        return self.as_functions(self.groups, MAX_FUNCTIONS)

    def resampled(self, count: int, rng: np.random.Generator) -> list[Any]:
        """Return new draws where the problem is not at hand, by a smoothed bootstrap.

        Each is (1 − w)·xᵢ + w·xⱼ, which obeys every constraint that those two do. w is so small
        that the spread shrinks by only 2%.
        """
        draws = self.functions
        picks, shares = rng.integers(len(draws), size=(count, 2)), rng.uniform(0, 0.04, count)
        return [(1 - w) * draws[i] + w * draws[j] for (i, j), w in zip(picks, shares, strict=True)]

    def band(self, deviations: float) -> tuple[Any, Any]:
        """Return x less and plus this many deviations."""
        return self._of_curve(deviations) if isinstance(self.x, Fun) else self._of_field(deviations)

    def _of_field(self, deviations: float) -> tuple[Any, Any]:
        """The exact sum of x and a width on so many cells would take gigabytes."""
        count = BAND_POINTS[self.x.ndim]
        axes = [np.linspace(space.edges[0], space.edges[-1], count) for space in self.x._spaces]
        x, width = Draws.of(self.x).on_grid(axes)[..., 0], deviations * self.deviation(axes)
        lower, upper = np.clip([x - width, x + width], *self.bounds or (-np.inf, np.inf))
        return multilinear(self.x.domain, axes, lower), multilinear(self.x.domain, axes, upper)

    def _of_curve(self, deviations: float) -> tuple[Fun, Fun]:
        x = self.x._pieces
        count = np.clip(3 * x.coefs.size, MIN_BAND_POINTS, MAX_POINTS)
        edges = piecewise.merge_edges(x.edges, x.edges[:-1] + x.halves)
        edges = piecewise.subdivide(edges, np.ptp(edges) / count)
        inset = 1e-6 * np.diff(edges)  # the width may jump at a breakpoint
        ends = np.append(edges[:-1] + inset, edges[1:] - inset)
        left, right = np.split(deviations * self.deviation([ends]), 2)
        width = wrap(self.x.domain, piecewise.polyline(edges, left, right))
        return self._within_bounds(self.x - width), self._within_bounds(self.x + width)
