"""`Solutions`: the result of `solve_many`."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, frozen
from ..functions.domain import Interval, inside
from ..functions.fun import as_fun, from_coordinates
from ..functions.legendre import Space
from .solution import Later, Solution

FIGURES = ("mu", "terms", "noise", "residual_norm", "penalty_norm", "accuracy", "freedom")


class Group(NamedTuple):
    """Curves whose solutions have the coordinates ``columns @ weights.T + offset`` in one space."""

    rows: Array
    space: Space
    columns: Any
    offset: Any
    weights: Array
    free: Array
    figures: dict[str, Array]  # an entry per curve for each of FIGURES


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

    mu: Array | None
    terms: Array | None
    noise: Array
    residual_norm: Array
    penalty_norm: Array
    accuracy: Array
    freedom: Array

    def __init__(
        self,
        shape: tuple[int, ...],
        domain: Interval,
        groups: list[Group],
        free_count: int,
        shared: dict[str, Any],
        solve: Callable[[int], Solution] | None,
    ) -> None:
        """`shared` has the fields that all solutions share, and `solve` does one curve in full."""
        self.shape, self._domain, self._shared, self._solve = shape, domain, shared, solve
        self._groups, self._free_count = groups, free_count
        for name in FIGURES:
            setattr(self, name, self._gather(lambda group, name=name: group.figures.pop(name)))  # type: ignore[misc]
        self.failed = frozen(np.asarray(np.isnan(self.residual_norm)))
        setattr(self, "mu" if shared["options"].get("method") == "truncated" else "terms", None)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_solve": None}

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
        row = np.arange(self.failed.size).reshape(self.shape)[index]
        if np.ndim(row):
            raise TypeError(f"pick one curve, with a whole number for each axis of {self.shape}")
        group = next((group for group in self._groups if row in group.rows), None)
        if group is None:
            raise ValueError(
                f"the curve at {index} failed: it holds NaN, or its noise cannot be reached"
            )
        i = int(np.argmax(group.rows == row))
        coordinates = group.columns @ group.weights[i] + group.offset
        arrays = {name: getattr(self, name) for name in FIGURES}
        fields = {name: None if a is None else float(a[index]) for name, a in arrays.items()}
        fields["terms"] = None if self.terms is None else int(self.terms[index])
        x = from_coordinates(self._domain, group.space, coordinates)
        known = self._shared | fields | {"x": x, "free": group.free[i]}
        if self._solve is None:
            return Solution(**known, notes=())
        whole = Solution(whole=Later(partial(self._solve, int(row))))
        rest = ("data", "fit", "notes", "modes", "posterior", "again", "predictor")
        later = {
            name: Later(lambda name=name: whole._get("whole")._get(name))  # type: ignore[misc]
            for name in (*rest, "candidates", "features", "outliers")
        }
        return Solution(**known | later)

    def __repr__(self) -> str:
        return f"<Solutions of shape {self.shape} on {self._domain}: {self.failed.sum()} failed>"
