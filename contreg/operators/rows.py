"""A kernel at given values of s, as a matrix that acts on coordinates in t."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from .._arrays import ENTRIES_PER_BATCH, Array
from ..functions.legendre import Space
from ..functions.piecewise import Pieces
from .formula import Formula
from .lowrank import space_for_rows, tails
from .removable import without_cancellation
from .rough import Rough
from .singular_value_expansion import Expansion

# A space is chosen on so many rows, and a quadrature on so many of those; both then check all.
REPRESENTATIVE_ROWS, CALIBRATED_ROWS = 48, 12
# Rows that keep defeating a larger space are integrated one by one.
MAX_RETRIES = 4


Result = TypeVar("Result")


class _Unresolved(Exception):
    """Rows turned up that the space does not resolve. It has been enlarged, so start again."""


class Rows:
    """The rows k(vᵢ, ·). `space` resolves them all, or is None if they need `rough` quadrature."""

    def __init__(self, formula: Formula, v: Array, analysis: Expansion | Rough | None) -> None:
        self.formula, self.v = (formula if analysis is None else analysis.formula), v
        self.space: Space | None = analysis.t_space if isinstance(analysis, Expansion) else None
        self.rough = analysis if isinstance(analysis, Rough) else None
        self.allowed: float | None = None
        self.scale = np.nan  # the largest value of the rows that `space` was fitted to
        if analysis is None and formula.space:
            self.space = formula.space
        elif analysis is None and len(v):
            self.rough = formula.quadrature(v) if formula.quadrature else None
            if not self.rough:
                self.known, self.retries = representatives(v), 0
                self._fit()

    @classmethod
    def on_trust(cls, formula: Formula, v: Array, space: Space) -> Rows:
        """Return the rows at this space's nodes, whether or not it resolves them."""
        rows = cls(formula, v[:0], None)
        rows.v, rows.space = v, space
        return rows

    def for_formula(self, formula: Formula) -> Rows:
        """Return the rows of a similar kernel, starting from this space. It is still checked."""
        rows = copy.copy(self)
        rows.formula, rows.retries = formula, 0
        return rows

    def _fit(self) -> None:
        hopeful = self.retries <= MAX_RETRIES and not self.formula.pole
        found = space_for_rows(self.formula, self.known) if hopeful else None
        if found is None and (mended := without_cancellation(self.formula, self.known)):
            self.formula, found = mended, space_for_rows(mended, self.known)
        self.space, self.allowed, self.scale = found or (None, None, np.nan)
        if self.space is None:
            self.rough = Rough(self.formula, self.known[:: -(-len(self.known) // CALIBRATED_ROWS)])

    def _batches(self, points: Array) -> Iterator[Array]:
        """Yield the rows' values at the nodes of `space`, checking that it resolves them."""
        assert self.space is not None
        step = max(4 * self.space.size, ENTRIES_PER_BATCH // self.space.size)
        for start in range(0, len(points), step):
            v = points[start : start + step]
            values = self.formula(v[:, None], self.space.nodes)
            if self.allowed is not None:
                errors = tails(self.space, values)
                if errors.max() > self.allowed * self.scale:
                    worst = representatives(v[errors > self.allowed * self.scale])
                    self.known, self.retries = np.union1d(self.known, worst), self.retries + 1
                    self._fit()
                    raise _Unresolved
            yield values

    def consume(
        self, use: Callable[[Space, Iterator[Array]], Result], v: Array | None = None
    ) -> Result | None:
        """Return ``use(space, batches)``, or None if no space resolves the rows.

        The batches hold the values of the rows, or of those at `v`, at the nodes of the space. If
        one shows that the space is too small, `use` is called again with a larger one.
        """
        while (space := self.space) is not None:
            try:
                return use(space, self._batches(self.v if v is None else v))
            except _Unresolved:
                continue
        return None

    def times(self, weights: Callable[[Space], Array]) -> Array | None:
        """Return the rows times the coordinates ``weights(space)``; None if they are rough."""

        def product(space: Space, batches: Iterator[Array]) -> Array:
            nodal = space.nodal_weights(weights(space))
            return np.concatenate([nodal[:0], *(rows @ nodal for rows in batches)])

        return self.consume(product)

    def apply(self, x: Pieces) -> Array:
        """Return Kx at the points, for one function or for columns."""
        if not len(self.v):
            return np.empty((0, *x.coefs.shape[2:]))
        values = self.times(lambda space: space.project(x))
        if values is None:
            assert self.rough is not None
            return self.rough.apply(self.v, x)
        return values

    def on(self, target: Space) -> Array:
        """Return the rows as a matrix that acts on the coordinates of a space."""
        values = self.times(lambda space: space.convert(np.eye(space.size), target).T)
        if values is None:
            assert self.rough is not None
            return np.vstack(list(self.rough.rows(self.v, target)))
        return values


def representatives(v: Array) -> Array:
    """Pick points spread by rank, by value and geometrically from both ends."""
    ordered = np.unique(v if len(v) < 2**16 else np.append(v[:: len(v) >> 15], [v.min(), v.max()]))
    if len(ordered) <= REPRESENTATIVE_ROWS:
        return ordered
    last, count = len(ordered) - 1, REPRESENTATIVE_ROWS // 4
    shares = np.arange(count) / (count - 1)
    near = (last**shares).astype(int) - 1
    by_value = np.searchsorted(ordered[:-1], ordered[0] + (ordered[-1] - ordered[0]) * shares)
    chosen = np.zeros(len(ordered), bool)
    chosen[np.concatenate([near, last - near, (last * shares).astype(int), by_value])] = True
    return ordered[chosen]
