"""What the data leave open about x: a Gaussian around it, or an ensemble of other solutions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, norm
from ..functions import piecewise
from ..functions.legendre import Space
from ..functions.piecewise import Pieces
from ..functions.roots import clipped

# A band's width is linear between at least so many points: a few digits of it are plenty.
BAND_POINTS, MOST_BAND_POINTS = 512, 8192
# A Gaussian is summarised by at least so many draws, and at most the second number.
SURVEY, LARGEST_SURVEY = 200, 600
# Past its own size, an ensemble gives blends that hold up to this share of a second member.
BLEND = 0.1
# In a band, so rare a member counts as at most this many times as far off as the rest.
RARE, WILD = 0.025, 3.0


@dataclass(frozen=True, eq=False)
class Posterior(ABC):
    """`free` has a row per free coefficient, whose norm is its standard error."""

    x: Pieces
    bounds: tuple[float, float] | None
    free: Array
    caveat: str  # why it cannot be trusted, if so

    @abstractmethod
    def deviation(self, u: Array) -> Array:
        """Return the root mean square distance from x at the points u."""

    @abstractmethod
    def uncertainty(self, weight: Pieces) -> float:
        """Return the same for ∫ weight·x."""

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> list[Pieces]: ...

    @abstractmethod
    def survey(self) -> list[Pieces]:
        """Return draws whose distances from x have just the spread that `uncertainty` uses."""

    def grid(self) -> Array:
        """Return points that show every feature of x, with its breakpoints among them."""
        edges, coefs = self.x
        count = np.clip(3 * len(coefs) * (len(edges) - 1), BAND_POINTS, MOST_BAND_POINTS)
        return piecewise.subdivide(
            piecewise.merge_edges(edges, edges[:-1] + self.x.halves), np.ptp(edges) / count
        )

    def band(self, deviations: float) -> tuple[Pieces, Pieces]:
        edges = self.grid()
        inset = 1e-6 * np.diff(edges)  # the width may jump at a breakpoint
        left, right = np.split(
            deviations * self.deviation(np.append(edges[:-1] + inset, edges[1:] - inset)), 2
        )
        width = np.array([right + left, right - left]) / 2
        lower, upper = (piecewise.add(self.x, Pieces(edges, sign * width)) for sign in (-1, 1))
        return clipped(lower, self.bounds), clipped(upper, self.bounds)


@dataclass(frozen=True, eq=False)
class Gaussian(Posterior):
    """x, give or take `spread` times independent standard normal numbers, in `space`."""

    space: Space
    spread: Array

    def deviation(self, u: Array) -> Array:
        return norm(self.space.values(self.spread, u), axis=1)

    def uncertainty(self, weight: Pieces) -> float:
        return float(norm(self.space.project(weight) @ self.spread))

    def _moved(self, normals: Array) -> list[Pieces]:
        edges, coefs = self.space.pieces(self.spread @ normals)
        x = piecewise.refine(self.x, piecewise.merge_edges(edges, self.x.edges))
        moves = (Pieces(edges, column) for column in np.moveaxis(coefs, 2, 0))
        return [clipped(piecewise.add(x, move), self.bounds) for move in moves]

    def draw(self, count: int, rng: np.random.Generator) -> list[Pieces]:
        return self._moved(rng.standard_normal((self.spread.shape[1], count)))

    def survey(self) -> list[Pieces]:
        columns = self.spread.shape[1]
        count = min(max(columns, SURVEY), LARGEST_SURVEY)
        normals = np.random.default_rng(0).standard_normal((count, columns))
        if columns <= count:  # orthogonal columns have no sampling error
            normals = np.sqrt(count) * np.linalg.qr(normals)[0]
        return self._moved(normals.T)


@dataclass(frozen=True, eq=False)
class Ensemble(Posterior):
    """Equally plausible solutions. Their distance from x includes its bias.

    `sharp` is the solution with hardly any smoothing, if a fixed penalty gave them all.
    """

    members: list[Pieces]
    sharp: Pieces | None = None

    def deviation(self, u: Array) -> Array:
        values = np.array([piecewise.evaluate(member, u) for member in self.members])
        sizes = np.abs(values - piecewise.evaluate(self.x, u))
        sizes = np.minimum(sizes, WILD * np.quantile(sizes, 1 - RARE, axis=0))
        return norm(sizes, axis=0) / np.sqrt(len(values))

    def uncertainty(self, weight: Pieces) -> float:
        conjugate = Pieces(weight.edges, weight.coefs.conj())
        own, *others = (piecewise.inner(conjugate, f) for f in (self.x, *self.members))
        return float(norm(np.array(others) - own) / np.sqrt(len(others)))

    def draw(self, count: int, rng: np.random.Generator) -> list[Pieces]:
        size = len(self.members)
        drawn = [self.members[i] for i in rng.permutation(size)[:count]]
        for share in rng.uniform(0, BLEND, max(count - size, 0)):
            pair = [self.members[i] for i in rng.integers(size, size=2)]
            drawn.append(piecewise.combination(pair, [1 - share, share]))
        return drawn

    def survey(self) -> list[Pieces]:
        return self.members
