"""The problem with bounds, in one basis of splines."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from .._arrays import Array, norm
from ..functions.legendre import hull
from ..functions.piecewise import Pieces
from ..regularization.bounded import Box, Search
from .level import Columns
from .reduction import Reduction
from .splines import Controls

Bounds = tuple[float, float]


class BoxLevel(Columns):
    """The unknowns are the coefficients less the prior's, then the unpenalized and free terms."""

    def __init__(
        self,
        reduction: Reduction,
        controls: Controls,
        bounds: Bounds,
        unpenalized: tuple[Pieces, ...],
        prior: Pieces | None,
    ) -> None:
        sparse = scipy.sparse
        self.reduction, self.controls, self.space = reduction, controls, controls.space
        self.bounds = bounds
        self._comparisons: dict[BoxLevel, list[Any]] = {}
        self.prior = np.zeros(len(controls.sites)) if prior is None else controls.fit(prior)
        self.tied = np.flatnonzero(controls.owner >= 0)
        _, first, owner = np.unique(
            controls.owner[self.tied], return_index=True, return_inverse=True
        )
        self.leaders = self.tied[first]
        shape = (len(controls.sites), len(first))
        self.members = sparse.csr_array((np.ones(len(owner)), (self.tied, owner)), shape=shape)

        image = reduction.on(self.space) @ controls.synthesis
        extra, free = len(unpenalized), reduction.free.shape[1]
        A = np.hstack([image @ self.members, np.zeros((len(image), extra)), reduction.free])
        spared = np.zeros((controls.L.shape[0], extra + free), controls.L.dtype)
        for j, f in enumerate(unpenalized):
            spared[:, j] = -(controls.L @ controls.fit(f))
        L = sparse.hstack([controls.L @ self.members, sparse.csr_array(spared)], format="csr")
        self.box = Box(A, L, *self._limits(owner, extra + free))
        self.shift, self.offset = image @ self.prior, controls.synthesis @ self.prior
        synthesis = controls.synthesis @ self.members
        self.columns = sparse.block_diag([synthesis, sparse.eye(free, extra + free, extra)], "csr")

    def _limits(self, owner: Array, unbounded: int) -> tuple[Array, Array]:
        lower, upper = np.full((2, len(self.leaders) + unbounded), [[-np.inf], [np.inf]])
        np.maximum.at(lower, owner, self.bounds[0] - self.prior[self.tied])
        np.minimum.at(upper, owner, self.bounds[1] - self.prior[self.tied])
        held = np.delete(self.prior, self.tied)
        room = 1e-3 * np.abs(self.prior).max()  # the prior is only fitted
        if (lower > upper).any() or (np.abs(np.clip(held, *self.bounds) - held) > room).any():
            raise ValueError(
                "the boundary conditions hold x outside its bounds; widen the bounds, or give a "
                "prior with the end values that x should have"
            )
        self.prior[self.controls.owner < 0] = np.clip(held, *self.bounds)
        return lower, upper

    def coefficients(self, weights: Array) -> Array:
        return self.members @ weights[: len(self.leaders)] + self.prior

    def search(self, data: tuple[Array, float], start: Array) -> Search:
        return Search(self.box, data[0] - self.shift, data[1], start)

    def start_from(self, coarser: BoxLevel, weights: Array) -> Array:
        """Return a first guess, from the solution on another level."""
        sites = self.controls.sites[self.leaders]
        guess = np.interp(sites, coarser.controls.sites, coarser.coefficients(weights))
        return np.concatenate([guess - self.prior[self.leaders], weights[len(coarser.leaders) :]])

    def change_from(self, coarser: BoxLevel, old: Array, new: Array) -> float:
        """Return the relative L² distance between the solutions on two levels."""
        if coarser not in self._comparisons:
            rule = hull(self.space, coarser.space)
            roots = np.sqrt(rule.weights)[:, None]
            self._comparisons[coarser] = [
                (level.controls.values(rule.nodes) * roots).tocsr() for level in (self, coarser)
            ]
        here, there = self._comparisons[coarser]
        x = here @ self.coefficients(new)
        return float(norm(x - there @ coarser.coefficients(old)) / (norm(x) or 1))

    def spread(self, data: Any, weights: Array, mu: float, least: float, deviation: float) -> Array:
        """Return B, with BBᵀ the approximate posterior covariance of the coefficients."""
        b, outside = self.reduction.reduce(data)
        search = self.search((b[0], outside[0]), weights)
        search.solve(mu)
        return self.members @ search.spread(least, deviation)[: len(self.leaders)]
