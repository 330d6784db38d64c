"""`Solutions`: the result of `solve_many`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, frozen, numeric
from ..data.samples import Samples
from ..functions.domain import inside
from ..functions.fun import as_fun
from ..functions.legendre import Space
from .level import Batch, Columns
from .model import Model
from .problem import CurveProblem, answer_of
from .reduction import AtPoints
from .refine import Task
from .solution import Solution


@dataclass(frozen=True, eq=False)
class Curves:
    """The user's array, read a few curves at a time and never copied whole."""

    values: Any
    axis: int

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape[: self.axis]) + tuple(self.values.shape[self.axis + 1 :])

    def read(self, rows: Array) -> Array:
        curves = np.moveaxis(np.asanyarray(self.values), self.axis, -1)
        return numeric(
            curves[np.unravel_index(rows, self.shape)] if self.shape else curves[None], "values"
        )


class Solutions:
    """The solutions of many curves. Its arrays have the shape of the values without their s axis.

    ``many[i, j]`` is one curve's `Solution`. A failed curve has NaN in every array.

    Attributes
    ----------
    mu, terms, noise, residual_norm, penalty_norm, accuracy
        As for a `Solution`, with an entry per curve.
    failed
        Which curves held NaN, or had a noise that could not be reached.
    """

    def __init__(
        self, model: Model, task: Task, curves: Curves, batches: list[Batch], noise: Array
    ) -> None:
        self._source: tuple[Model, Curves] | None = (model, curves)
        self._asked, self._tol, self._domain = task.asked, task.tol, model.view.kernel.t
        self._free_count = len(model.view.free.terms)
        self._parts: list[tuple[Batch, Columns]] = [
            (b, task.level_of(b)) for b in batches if len(b.rows)
        ]
        self.shape: tuple[int, ...] = curves.shape
        mu = self._gather(lambda batch, _: batch.mu)
        self.failed = frozen(np.asarray(np.isnan(mu)))
        self.mu = None if task.asked.truncated else mu
        self.terms = self._gather(lambda batch, _: batch.terms) if task.asked.truncated else None
        self.noise = frozen(np.where(self.failed, np.nan, noise.reshape(self.shape)))
        self.residual_norm = self._gather(lambda batch, _: batch.residual)
        self.penalty_norm = self._gather(lambda batch, _: batch.penalty)
        self.accuracy = self._gather(lambda batch, _: batch.accuracy)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_source": None}

    def _gather(self, of: Callable[[Batch, Columns], Array], shape: tuple[int, ...] = ()) -> Array:
        result = np.full((math.prod(self.shape), math.prod(shape)), np.nan)
        for batch, level in self._parts:
            values = of(batch, level)
            result = result.astype(np.result_type(result, values), copy=False)
            result[batch.rows] = values.reshape(len(batch.rows), result.shape[1])
        return frozen(result.reshape(self.shape + shape))

    def _measure(self, rows: Callable[[Space], Array], shape: tuple[int, ...]) -> Array:
        """Apply linear functionals, given by their rows on a space, to every x."""
        maps = {}
        for level in {level for _, level in self._parts}:
            matrix = rows(level.space)
            maps[level] = (matrix @ level.columns[: level.space.size]).T, matrix @ level.offset
        return self._gather(
            lambda batch, level: batch.weights @ maps[level][0] + maps[level][1], shape
        )

    def x(self, t: Any) -> Array:
        """Return every solution's values at the points t, whose axes come last."""
        u = inside(self._domain, t)
        return self._measure(lambda space: space.basis_at(u.ravel()), u.shape)

    def integrate(self, weight: Any = 1.0) -> Array:
        """Return ∫ weight·x for every curve."""
        pieces = as_fun(weight, self._domain, "the weight")._pieces
        return self._measure(lambda space: space.project(pieces)[None], ())

    @property
    def free(self) -> Array:
        """The coefficients of the free terms, along a last axis."""
        return self._gather(
            lambda batch, level: (level.columns[level.space.size :] @ batch.weights.T).T,
            (self._free_count,),
        )

    def __len__(self) -> int:
        return len(self.failed)

    def __getitem__(self, index: Any) -> Solution:
        row = np.arange(self.failed.size).reshape(self.shape)[index]
        if np.ndim(row):
            raise TypeError(f"pick one curve, with a whole number for each axis of {self.shape}")
        for batch, level in self._parts:
            if (here := batch.rows == row).any():
                answer = answer_of(batch.where(here), level, self._domain, self._asked.truncated)
                solution = Solution(self._problem(int(row)), answer, self._asked)
                solution.__dict__["noise"] = float(self.noise[index])
                if self._source is None:
                    solution.__dict__["notes"] = ()
                return solution
        raise ValueError(
            f"the curve at {index} failed: it holds NaN, or its noise cannot be reached"
        )

    def _problem(self, row: int) -> CurveProblem | None:
        if self._source is None:
            return None
        model, curves = self._source
        assert isinstance(model.view, AtPoints)
        data = Samples(model.view.s, curves.read(np.array([row]))[0], model.view.sigma)
        return CurveProblem(model, data, self._tol)

    def __repr__(self) -> str:
        return f"<Solutions of shape {self.shape} on {self._domain}: {self.failed.sum()} failed>"
