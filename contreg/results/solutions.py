"""`Solutions`: the result of `solve_many`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, frozen
from ..functions.domain import Interval, inside
from ..functions.fun import as_fun, from_coordinates
from ..functions.legendre import Space
from .details import Stored
from .saving import FIGURES
from .solution import Solution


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


@dataclass(frozen=True, eq=False, repr=False)
class Solutions:
    """The solutions of many curves. Its arrays have the shape of the values without their s axis.

    ``many[i, j]`` is one curve's `Solution`. A failed curve has NaN in every array.

    Attributes
    ----------
    mu, terms, noise, residual_norm, penalty_norm, accuracy, freedom
        As for a `Solution`, with an entry per curve.
    free
        The coefficients of the free terms, along a last axis.
    failed
        Which curves held NaN, or had a noise that could not be reached.
    """

    shape: tuple[int, ...]
    _domain: Interval
    _groups: list[Group]
    _free_count: int
    _shared: dict[str, Any]  # the fields that all its solutions share
    _solve: Callable[[int], Any] | None  # solves one curve again, for its details

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_solve": None}

    def _figure(self, name: str) -> Array:
        return self._gather(lambda group: getattr(group.figures, name))

    @cached_property
    def mu(self) -> Array | None:
        return None if self._shared["_options"].get("method") == "truncated" else self._figure("mu")

    @cached_property
    def terms(self) -> Array | None:
        return self._figure("terms") if self.mu is None else None

    @cached_property
    def noise(self) -> Array:
        return self._figure("noise")

    @cached_property
    def residual_norm(self) -> Array:
        return self._figure("residual_norm")

    @cached_property
    def penalty_norm(self) -> Array:
        return self._figure("penalty_norm")

    @cached_property
    def accuracy(self) -> Array:
        return self._figure("accuracy")

    @cached_property
    def freedom(self) -> Array:
        return self._figure("freedom")

    @cached_property
    def failed(self) -> Array:
        return frozen(np.asarray(self._places[..., 0] < 0))

    @cached_property
    def _places(self) -> Array:
        """Each curve's group and its place in that, along a last axis; −1 if it failed."""
        places = np.full((math.prod(self.shape), 2), -1)
        for number, group in enumerate(self._groups):
            places[group.rows, 0], places[group.rows, 1] = number, np.arange(len(group.rows))
        return places.reshape(*self.shape, 2)

    def _gather(self, of: Callable[[Group], Array], shape: tuple[int, ...] = ()) -> Array:
        result = np.full((math.prod(self.shape), math.prod(shape)), np.nan)
        for group in self._groups:
            values = of(group)
            result = result.astype(np.result_type(result, values), copy=False)
            result[group.rows] = values.reshape(len(group.rows), result.shape[1])
        return frozen(result.reshape(self.shape + shape))

    def _measure(self, rows: Callable[[Space], Array], shape: tuple[int, ...]) -> Array:
        """Apply linear functionals, given by their rows on a space, to every x."""

        def measure(group: Group) -> Array:
            matrix = rows(group.space)
            return group.weights @ (matrix @ group.columns).T + (matrix * group.offset).sum(axis=1)

        return self._gather(measure, shape)

    def x(self, t: Any) -> Array:
        """Evaluate every solution at the points t.

        Returns
        -------
        ndarray
            The values, with the axes of t last.
        """
        u = inside(self._domain, t)
        return self._measure(lambda space: space.basis_at(u.ravel()), u.shape)

    def integrate(self, weight: Any = 1.0) -> Array:
        """Integrate every solution against a number or a function of t.

        Returns
        -------
        ndarray
            ∫ weight·x for each curve.
        """
        pieces = as_fun(weight, self._domain, "the weight")._pieces
        return self._measure(lambda space: space.project(pieces)[None], ())

    @property
    def free(self) -> Array:
        return self._gather(lambda group: group.free, (self._free_count,))

    def __len__(self) -> int:
        return len(self.failed)

    def __getitem__(self, index: Any) -> Solution:
        number, i = self._places[..., 0][index], self._places[..., 1][index]
        if np.ndim(i):
            raise TypeError(f"pick one curve, with a whole number for each axis of {self.shape}")
        if i < 0:
            raise ValueError(
                f"the curve at {index} failed: it holds NaN, or its noise cannot be reached"
            )
        group = self._groups[number]
        own = Figures(*(float(values[i]) for values in group.figures))
        figures: dict[str, Any] = {name: getattr(own, name) for name in FIGURES}
        return Solution(
            x=from_coordinates(
                self._domain, group.space, group.columns @ group.weights[i] + group.offset
            ),
            free=frozen(group.free[i]),
            mu=None if self.mu is None else float(own.mu),
            terms=None if self.terms is None else int(own.terms),
            **figures,
            **self._shared,
            _known_noise=own.noise,
            _get_details=Stored
            if self._solve is None
            else partial(self._solve, int(group.rows[i])),
        )

    def __repr__(self) -> str:
        return f"<Solutions of shape {self.shape} on {self._domain}: {self.failed.sum()} failed>"
