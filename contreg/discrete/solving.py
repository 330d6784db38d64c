"""`solve` on a grid that the user chooses, through the same machinery as the continuous path."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array
from ..functions import piecewise
from ..functions.legendre import Space, polynomials
from ..functions.piecewise import Pieces
from ..operators.kernel import Kernel
from ..solver.bases import Basis, complete_basis, right_vectors, spanned_basis
from ..solver.box_level import BoxLevel
from ..solver.frames import FunctionFrame
from ..solver.level import Level
from ..solver.model import Ladder, Model
from ..solver.options import Options, curve_data, is_complex
from ..solver.problem import CurveProblem
from ..solver.reduction import AtPoints, Reduction
from ..solver.solution import Solution
from .cells import cell_controls
from .graph import GraphScheme
from .schemes import Discretization, coordinates

# The first so many Legendre terms of the data are taken to hold all of their signal.
SIGNAL_TERMS = 64


@dataclass(frozen=True, eq=False)
class GridFrame(FunctionFrame):
    """A grid's view of a function.

    What the grid misses of the noise counts towards the residual, so that the same noise norm
    serves on every grid. What it misses of the signal is the scheme's error, and does not.
    """

    noise: float = np.inf

    def reduce(self, g: Pieces) -> tuple[Array, Array]:
        smooth = Space(self.space.edges[[0, -1]], SIGNAL_TERMS)
        rough = piecewise.add(g, smooth.pieces(-smooth.project(g)))
        missed = self.space.distance(rough, self.space.project(rough))
        return self.space.project(g)[None], np.array([missed if missed < self.noise else 0.0])

    def window(self, count: int) -> Array:
        if count >= self.space.size:
            return np.eye(self.space.size)
        return np.linalg.qr(self.space.project(polynomials(self.space.edges, count)))[0].T

    def through_window(self, g: Pieces, coefficients: Array) -> Array:
        return self.window(len(coefficients)) @ self.space.project(g)


@dataclass(frozen=True, eq=False, kw_only=True)
class GridModel(Model):
    """A model whose ladders have one rung: the grid."""

    grid: Discretization
    noise: float

    @classmethod
    def of(cls, model: Model, grid: Discretization, noise: float | None) -> GridModel:
        def on_grid(f: Pieces) -> Pieces:
            return grid._space.pieces(grid._space.project(f))

        form = replace(model.form, unpenalized=tuple(map(on_grid, model.form.unpenalized)))
        projected = replace(model, form=form, prior=model.prior and on_grid(model.prior))
        return cls(**vars(projected), grid=grid, noise=np.inf if noise is None else noise)

    @cached_property
    def _on_grid(self) -> Reduction:
        view, grid, space = self.view, self.grid, self.grid._space
        if isinstance(view, AtPoints):
            nodal = view.assemble(space, grid._rows(view.v))
        else:
            s_space = grid._s_grid[0]
            free = np.column_stack([np.empty((grid.n, 0)), *map(s_space.project, view.pieces)])
            frame = GridFrame(s_space, noise=self.noise)
            nodal = Reduction(space, coordinates(s_space, grid.matrix), free, frame)
        return self._finish(replace(nodal, matrix=coordinates(space, nodal.matrix.T).T))

    def _basis(self) -> Basis:
        space, form = self.grid._space, self.form
        span = right_vectors(self._on_grid.matrix) if self.singular else None
        if space.n > 1 or (form.gain and not form.order):
            if space.n <= form.order:
                raise ValueError(
                    f"a penalty of order {form.order} needs n above that, not {space.n}"
                )
            return complete_basis(space, form) if span is None else spanned_basis(space, span, form)
        L = cell_controls(space, self.grid._sites, form).L.toarray() / np.sqrt(space.weights)
        return Basis(space, np.eye(space.size), L) if span is None else Basis(space, span, L @ span)

    @cached_property
    def levels(self) -> Ladder[Level]:
        return Ladder(
            [lambda: Level(self._on_grid, self._basis(), self.form.unpenalized, self.prior)]
        )

    @cached_property
    def box_levels(self) -> Ladder[BoxLevel]:
        grid, bounds = self.grid, self.bounds
        if bounds is None:
            return Ladder([])
        if grid.scheme == "gauss":
            raise ValueError('a polynomial cannot be held within bounds; use scheme="galerkin"')
        controls = cell_controls(grid._space, grid._sites, self.form)
        return Ladder(
            [
                lambda: BoxLevel(
                    self._on_grid.shortened(), controls, bounds, self.form.unpenalized, self.prior
                )
            ]
        )


def solve(
    K: Kernel, data: Any, n: int, scheme: str | GraphScheme = "galerkin", **options: Any
) -> Solution:
    """Discretize on n points, and then regularize. The options are those of `contreg.solve`.

    x is constant in each cell, or for ``"gauss"`` a polynomial. μ is on the continuous scale.
    `accuracy` refers to the discrete minimiser, and says nothing of the grid's error.

    Examples
    --------
    >>> problem = cr.problems.gravity()
    >>> solution = cr.discrete.solve(problem.kernel, problem.data, 64, mu=1e-10)
    >>> round(solution.error(problem.solution), 2)
    0.02
    """
    chosen, grid = Options.given(options), Discretization(K, n, scheme)
    data = curve_data(K, data)
    asked = chosen.request(getattr(data, "sigma", None), is_complex(data))
    model = GridModel.of(chosen.model(chosen.view(K, data), is_complex(data)), grid, asked.noise)
    problem = CurveProblem(model, data, None)
    return Solution(problem, problem.answer(asked), asked)
