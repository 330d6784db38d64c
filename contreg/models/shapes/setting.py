"""What all candidates share: the data, the level of their noise, and the operator on fine cells."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...functions import piecewise
from ...linear.problem import SmallProblem
from ...linear.rules import Request
from ...linear.search import least_deviation, working_deviation
from ...results.posterior import Posterior
from ...results.shapes import Feature
from ...results.solution import Solution
from ...solver.bases.basis import Trial
from ...solver.observations.curves import Compressed, CurveObservations
from ...solver.options import Options
from ...solver.penalty import Penalty
from ...solver.refine import Solver
from ...solver.report import noise_level, posterior, solution
from ...solver.setup import curve_solver
from .profiles import CELLS, Profile, to_cells

# An average needs its parts no more exactly than this.
TOL = 3e-3
# With more rows than this, the data show far more than a few features could explain.
MOST_ROWS = 600
# Data that give x more degrees of freedom than this can show very narrow features.
SHARP_FREEDOM = 50


class Model(NamedTuple):
    """One fitted candidate. A function from a `Setting` to some of these is all that it takes."""

    name: str
    solution: Solution
    posterior: Callable[[int, int], Posterior]  # for a number of draws, and a seed
    features: Callable[[], list[Feature]] = list
    surcharge: float = 0.0  # added to its score


Family = Callable[["Setting"], Iterator[Model]]


class Setting:
    """The second derivative's solution, `plain`, finds the noise for all."""

    def __init__(self, observations: CurveObservations, options: Options, asked: Request) -> None:
        self.observations, self.bounds = observations, options.limits
        self.domain = observations.kernel.t
        self.options, self.asked = options, replace(asked, rule="auto")
        self._starts: dict[Profile, tuple[Array, Array]] = {}
        self._on_points: dict[int, Array] = {}
        solver = curve_solver(observations, replace(options, penalty=2))
        (self.trial,) = solver.solve(self.asked)
        self.plain_model = self._model("derivative 2", solver, self.trial)
        self.plain, spectrum = self.plain_model.solution, self.trial.fit.spectrum
        deviation, self.caveat = noise_level(
            self.asked, spectrum, self.trial.unbounded.fit.freedom[0]
        )
        if self.trial.guide:
            problem = solver.problem(self.trial.basis, self.trial.rows, False, self.trial.guide)
            working = working_deviation(problem.search(0, None), spectrum, 0)
            deviation = max(deviation * bool(asked.noise), working)
        self.deviation = max(deviation, float(least_deviation(spectrum)[0])) or 1.0

    def _model(self, name: str, solver: Solver, trial: Trial) -> Model:
        found = solution(solver, self.asked, trial)
        spread = partial(posterior, solver, self.asked, trial, trial.fit.spectrum, found.x)
        return Model(name, found, spread)

    def with_penalty(self, name: str, penalty: int | Penalty) -> Model:
        options = replace(self.options, penalty=penalty, tol=self.options.tol or TOL)
        solver = curve_solver(self.observations, options, thrifty=True)
        model = self._model(name, solver, *solver.solve(self.asked))
        # The tolerance was ours, so only what is far from it is of concern.
        if not self.options.tol and model.solution.accuracy <= self.trial.basis.acceptable + TOL:
            return model._replace(solution=model.solution._with(concerns=()))
        return model

    @property
    def nonnegative(self) -> bool:
        return self.bounds is not None and self.bounds[0] == 0

    @cached_property
    def operator(self) -> Compressed:
        plain = self.trial.unbounded.basis
        whole = self.observations.operator_for(None, plain)
        return whole._replace(problem=whole.problem.shortened())

    @property
    def allows_features(self) -> bool:
        real = self.plain.x._pieces.coefs.dtype.kind != "c"
        return real and not self.caveat and 0 < len(self.operator.problem.A) <= MOST_ROWS

    @cached_property
    def ends(self) -> Array:
        return self.operator.space.edges[[0, -1]]

    def starts(self, profile: Profile) -> tuple[Array, Array]:
        """Return a profile's starts and their images, in units of the noise, as columns."""
        if profile not in self._starts:
            parameters, means = profile.starts(self.plain.freedom > SHARP_FREEDOM)
            self._starts[profile] = parameters, self.on_points(len(means)) @ means
        return self._starts[profile]

    def on_points(self, count: int) -> Array:
        """Return the operator on so many of a profile's points, in units of the noise."""
        if count not in self._on_points:
            A = self.on_cells.A / self.deviation
            self._on_points[count] = A if count == CELLS else A @ to_cells(count)
        return self._on_points[count]

    @cached_property
    def on_cells(self) -> SmallProblem:
        """The problem whose unknowns are the means of x over the cells."""
        space, problem, _ = self.operator
        integrals = piecewise.antiderivative(space.pieces(problem.A.T))
        A = np.diff(
            piecewise.evaluate(integrals, np.linspace(self.ends[0], self.ends[1], CELLS + 1)),
            axis=0,
        ).T
        return self.observations.with_data(problem.with_unknowns(A), self.operator, np.arange(1))
