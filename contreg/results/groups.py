"""The arrays in which a batch keeps the curves that ended in one basis."""

from typing import Any, NamedTuple

from .._arrays import Array
from ..functions.legendre import Space


class Figures(NamedTuple):
    """As in a `Solution`, with an entry for each curve."""

    mu: Any
    terms: Any
    noise: Any
    residual_norm: Any
    penalty_norm: Any
    accuracy: Any
    freedom: Any


class Group(NamedTuple):
    """Curves whose solutions have the coordinates ``columns @ weights.T + offset`` in one space."""

    rows: Array
    space: Space
    columns: Any
    offset: Any
    weights: Array
    free: Array
    figures: Figures

    def scaled(self, factors: Array) -> "Group":
        """Return the solutions to data and σ that are both so many times as large.

        The factors must be 1 if there is an `offset`.
        """
        own, column = self.figures, factors[:, None]
        figures = own._replace(mu=own.mu / factors**2, penalty_norm=own.penalty_norm * factors)
        return self._replace(
            weights=column * self.weights, free=column * self.free, figures=figures
        )
