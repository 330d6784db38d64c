"""The one refinement loop: solve on ever larger bases until each curve's solution settles."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import EPS, Array, norm
from ..linear.fit import Start, fit
from ..linear.gsvd import usual_ceiling
from ..linear.problem import SmallProblem
from ..linear.rules import Request
from ..linear.search import MU_STEP
from ..linear.spectrum import STIFFEST
from .bases.basis import Basis, Ladder, Trial
from .bases.spline import Infeasible
from .bounds import Bounds, may_obey, obeys
from .observations.observations import Observations

BLIND = (
    "the kernel cannot see all of the penalty's null space (nor tell it apart from any free or "
    "unpenalized terms), so the solution is not unique; lower the penalty's order, add a small "
    "multiple of Penalty(0), drop the term that repeats another, or take more samples"
)
# A coarse basis may be blind, or too stiff for the bounds, where one of these first few is not.
SECOND_CHANCES = 2
# Once a finer basis changes x by less than this, it no longer changes a μ that is costly to find.
MU_SETTLED = 3e-2
# A solution that breaks its bounds by this share only guides the splines, and need be no better.
GUIDE_GOAL = 1e-2
# An objective that rises by this factor has done so by more than its own rounding.
WORSE = 1 + 1e-6
# Finer splines will not reach the noise if the last ones closed less than this share of the gap.
SLOW_APPROACH = 0.03


@dataclass(frozen=True, eq=False)
class Solver:
    """Observations and the bases to try. If x breaks its bounds, it goes on to `splines`."""

    observations: Observations
    ladder: Ladder
    bounds: Bounds | None = None
    splines: Ladder | None = None
    tol: float | None = None
    splines_only: bool = False  # the first ladder only finds the noise
    most_calming: float = np.inf  # the factor by which μ may rise so that x settles

    def solve(self, asked: Request) -> list[Trial]:
        """Return the finished trials, which hold each curve once."""
        first = replace(asked, rule="auto", mu=None) if self.splines_only else asked
        trials = self.refine(self.ladder, first, np.arange(len(self.observations)), 0)
        if self.bounds is None:
            return trials
        done = []
        for trial in trials:
            fine = np.isnan(trial.fit.mu) | (not self.splines_only and obeys(trial, self.bounds))
            done += [trial.where(fine)] if fine.any() else []
            done += [] if fine.all() else self._within_bounds(trial.where(~fine), asked)
        return done

    def _within_bounds(self, guide: Trial, asked: Request) -> list[Trial]:
        assert self.splines is not None
        ladder, done = self.splines, []
        rungs = ladder.first_rungs(guide)
        for rung in np.unique(rungs).tolist():
            some = guide.where(rungs == rung)
            for trial in self.refine(ladder, asked, some.rows, rung, some):
                done += self._calmed(trial) if asked.rule == "auto" else [trial]
        return done

    def refine(
        self, ladder: Ladder, asked: Request, rows: Array, rung: int, guide: Trial | None = None
    ) -> list[Trial]:
        pending: list[tuple[Basis | None, int, Array, Trial | None]]
        pending, done = [(ladder.rung(rung), rung, rows, None)], []
        while pending:
            basis, rung, rows, coarser = pending.pop()
            assert basis is not None
            guide = coarser.guide if coarser else guide
            try:
                problem = self.problem(basis, rows, asked.estimates, guide)
                if not basis.determines_x(problem):
                    raise Infeasible(BLIND)
            except Infeasible as error:
                if coarser or rung >= SECOND_CHANCES or not ladder.rung(rung + 1):
                    raise ValueError(*error.args) from None
                pending.append((ladder.rung(rung + 1), rung + 1, rows, None))
                continue
            trial = self._attempt(problem, asked, basis, rung, rows, coarser, guide)
            if coarser and self._lost_in_rounding(trial, coarser):
                done.append(self._assessed(coarser, problem))
                continue
            following = ladder.after(trial, self._settled(trial, problem, asked))
            pending += [(b, rung + 1, rows[mask], trial.where(mask)) for b, mask in following]
            finished = ~sum((mask for _, mask in following), np.zeros(len(rows), bool))
            if finished.any():
                done.append(self._assessed(trial, problem).where(finished))
        return done

    def answer(self, trial: Trial) -> tuple[Any, Array]:
        """Return the x and the free coefficients of a trial of one curve."""
        observations, unknowns = self.observations, trial.fit.unknowns[0]
        x = trial.basis.function(observations.kernel.t, trial.coordinates[..., 0])
        return x, unknowns[len(unknowns) - observations.free_count :]

    def problem(
        self, basis: Basis, rows: Array, estimates: bool, guide: Trial | None = None
    ) -> SmallProblem:
        return self.observations.problem(basis, rows, estimates, guide and guide.basis)

    def _attempt(
        self,
        problem: SmallProblem,
        asked: Request,
        basis: Basis,
        rung: int,
        rows: Array,
        coarser: Trial | None,
        guide: Trial | None,
    ) -> Trial:
        start, ones = None, np.ones(len(rows))
        if not problem.filterable:
            earlier = coarser or guide
            assert earlier is not None
            change = coarser.accuracy + coarser.leftover if coarser else ones
            start = Start(earlier.fit, basis.guess(earlier), change < MU_SETTLED, bool(coarser))
        coarser = coarser and replace(coarser, coarser=None)
        trial = Trial(basis, rung, rows, fit(problem, asked, start), ones, 0 * ones, coarser, guide)
        if coarser:
            ones[:] = trial.distance(coarser)
        if not guide:
            trial.leftover[:] = self.observations.leftover(trial)
        elif len(rows) == 1 and ones[0] < MU_SETTLED:
            return replace(trial, sketch=(coarser and coarser.sketch) or trial)
        return trial

    def _lost_in_rounding(self, trial: Trial, coarser: Trial) -> bool:
        """Say whether finer splines did worse than good ones that they contain, at the same μ."""
        comparable = trial.guide and trial.fit.given and np.isfinite(trial.fit.mu).all()
        good = (coarser.accuracy <= coarser.basis.acceptable).all()
        return bool(
            comparable and good and (trial.fit.objective > WORSE * coarser.fit.objective).all()
        )

    def _settled(self, trial: Trial, problem: SmallProblem, asked: Request) -> Array:
        if trial.coarser is None:
            return np.zeros(len(trial.rows), bool)
        goal: Array | float = self.tol or trial.basis.goal(problem)
        if self.bounds and not trial.guide:
            needed = not self.splines_only and may_obey(trial, self.bounds, GUIDE_GOAL)
            goal = np.where(needed, goal, max(goal, GUIDE_GOAL))
        done = (trial.accuracy <= goal) | self._out_of_reach(trial, trial.coarser, asked)
        return done & (trial.leftover == 0)

    def _out_of_reach(self, trial: Trial, coarser: Trial, asked: Request) -> Array:
        """Say for which curves no finer basis will bring the residual down to the noise."""
        unreached = np.isnan(trial.fit.mu)
        if not (trial.guide and unreached.any()):  # twice the kernel's rank is all that it sees
            return unreached & (2 * trial.fit.spectrum.modes < trial.basis.size)
        now, before = trial.fit.residual**2, coarser.fit.residual**2
        return unreached & (before - now < SLOW_APPROACH * (now - asked.target**2))

    def _assessed(self, trial: Trial, problem: SmallProblem) -> Trial:
        """Count in the accuracy all that the change between two bases does not show."""
        accuracy = trial.accuracy * (trial.coarser is not None)  # a lone basis is exact
        if trial.guide and self.observations.approximate:
            missed = trial.guide.accuracy  # splines cannot show what the operator's space misses
            accuracy = np.maximum(accuracy, np.where(missed > GUIDE_GOAL, missed, 0))
        rounding = self._rounding(trial, problem) if problem.filterable else np.zeros_like(accuracy)
        accuracy = np.where(trial.fit.optimal, np.maximum(accuracy, EPS), np.inf)
        assessed = replace(trial, accuracy=accuracy, rounding=rounding)
        vars(assessed)["coordinates"] = trial.coordinates
        return assessed

    def _rounding(self, trial: Trial, problem: SmallProblem) -> Array:
        """Estimate the relative change in x from the relative error of the operator."""
        found, spectrum = trial.fit, trial.fit.spectrum
        gamma, count = spectrum.gamma, len(trial.rows)
        strongest = np.minimum(gamma[:1], usual_ceiling(problem.A, problem.L))
        push = gamma * spectrum.total[:, None] + strongest * found.residual[:, None]
        filtered = push / (gamma**2 + np.fmin(found.mu, np.inf)[:, None])
        weights, modes = problem.unfiltered(filtered)
        z = weights.T if modes is None else modes[:, : len(gamma)] @ filtered.T
        moved = norm(trial.basis.synthesize(z[: trial.basis.size]).reshape(-1, count), axis=0)
        size = norm(trial.coordinates.reshape(-1, count), axis=0)
        error = max(self.observations.kernel_error, 2 * EPS) * moved
        return np.minimum(error, size) / np.maximum(size, 1e-300)

    def _calmed(self, trial: Trial) -> list[Trial]:
        """Raise an automatic μ until the finest bases agree, where they did not."""
        rough = np.isfinite(trial.accuracy) & (trial.accuracy > trial.basis.acceptable)
        done = [] if rough.all() else [trial.where(~rough)]
        for curve in np.flatnonzero(rough):
            one = trial.where(np.arange(len(rough)) == curve)
            calm = one
            stiffest = min(STIFFEST * one.fit.spectrum.unit, self.most_calming * one.fit.mu[0])
            while calm.coarser and calm.accuracy[0] > one.basis.acceptable:
                if not (mu := MU_STEP * calm.fit.mu[0]) < stiffest:
                    calm = one
                    break
                assert calm.coarser is not None
                coarse, fine = (self._again(t, Request(None, mu)) for t in (calm.coarser, calm))
                calm = replace(fine, coarser=coarse, accuracy=fine.distance(coarse))
            done.append(calm)
        return done

    def _again(self, trial: Trial, asked: Request) -> Trial:
        problem = self.problem(trial.basis, trial.rows, False, trial.guide)
        start = Start(trial.fit, trial.fit.unknowns, np.ones(1, bool), True)
        return replace(trial, fit=fit(problem, asked, start))
