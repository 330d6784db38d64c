"""The one refinement loop: solve in ever larger bases until each curve's x stops changing.

    for each basis of a sequence:
        pose the small problem, and `fit` it, starting from the basis before
        stop if ‖x − x_before‖ ≤ tolerance·‖x‖, and the residual holds nothing but noise

Curves of a batch go through it together, and part ways where they need different bases. Under
bounds it runs twice. The first run ignores them, and estimates the noise. If its x breaks the
bounds, a second run in splines enforces them.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays import EPS, Array
from ..matrix.constrained import InfeasibleError
from ..matrix.fit import Fit, WarmStart, fit
from ..matrix.gsvd import deflation_threshold
from ..matrix.path import MAX_LAMBDA
from ..matrix.problem import SmallProblem
from ..matrix.risk import MU_STEP
from ..matrix.rules import NORM_DEVIATIONS, MuRule
from ..operators.penalty import Penalty
from .bases.basis import Approximation, Basis, BasisSequence, norms
from .bounds import ONE_SIGN, Bounds, may_obey, obeys
from .constraints import NO_CONSTRAINTS, ResolvedConstraints
from .convergence import unseen_error
from .observations.observations import Observations

NOT_UNIQUE = (
    "the kernel cannot see all of the penalty's null space (nor tell it apart from any free or "
    "unpenalized terms), so the solution is not unique; lower the penalty's order, add a small "
    "multiple of Penalty(0), drop the term that repeats another, or take more samples"
)
# A coarse basis may be too small for a unique or a feasible x, so this many more are tried.
RETRIES = 2
# Once a finer basis changes x by less than this, a μ that is costly to choose is kept.
SETTLED_CHANGE = 3e-2
# The tolerance of a pilot solve, which only leads to another: one that breaks its bounds, or finds
# weights.
PILOT_TOLERANCE = 1e-2
# The noise has settled once σ changes by this times σ/√m, a seventh of its standard error.
SETTLED_NOISE = 0.1
# An error that no basis shows sits in a thin layer, where it is far larger than in the mean. So it
# has a tolerance of its own, which does not ease as the basis grows.
UNSEEN_TOLERANCE = 1e-5
# At a given μ, a finer spline must also lower the objective by less than this share.
OBJECTIVE_TOLERANCE = 1e-3
# Finer splines will not reach the noise if the last ones closed less than this share of the gap.
# Without this test, such a failure takes 10 to 300 times as long to report.
MIN_PROGRESS = 0.03


@dataclass(frozen=True, eq=False)
class Solver:
    """Observations, and the bases to try: `bases` without the bounds, and `splines` with them."""

    observations: Observations
    penalty: Penalty
    bases: BasisSequence
    bounds: Bounds | None = None
    splines: BasisSequence | None = None
    tol: float | None = None
    constraints: ResolvedConstraints = NO_CONSTRAINTS
    # If the penalty is not quadratic in x, `splines` hold it, and `bases` one that stands in.
    quadratic: bool = True
    penalty_name: str = ""  # what a solution reports in the place of `penalty`, if anything
    least_spline_tol: float = 0.0  # the splines stop at this change, if not before

    @property
    def only_bounds(self) -> bool:
        """Whether an x that happens to obey the bounds needs no splines."""
        return self.quadratic and not (self.constraints or self.observations.bounds_free_terms)

    def solve(self, mu_rule: MuRule) -> list[Approximation]:
        """Return the final approximations, which hold each curve once."""
        # If the penalty is not quadratic, the first run has one that is, and only finds the noise.
        first = self._refine(self.bases, mu_rule if self.quadratic else MuRule("auto"), 0, None)
        if self.bounds is None or self.splines is None:
            return first
        done = []
        for found in first:
            final = np.isnan(found.fit.mu)
            final |= self.only_bounds and obeys(found.basis.spaces, found.coordinates, self.bounds)
            if final.any():
                done.append(found.select(final))
            levels = np.where(final, -1, self.splines.first_levels(found))
            for level in np.unique(levels[~final]).tolist():
                some = found.select(levels == level)
                for bounded in self._refine(self.splines, mu_rule, level, some):
                    done += self._resolvable(bounded) if mu_rule.name == "auto" else [bounded]
        return done

    def again(self, earlier: Approximation, mu_rule: MuRule) -> Approximation:
        """Solve in the splines of a bounded solution to like data, from it and with its noise.

        That spares the run without bounds, and all refinement. Any further free terms start at 0.
        """
        basis, observations = earlier.basis, self.observations
        problem = observations.problem(basis, earlier.curves, earlier.space)
        own = basis.size + len(self.penalty._unpenalized)
        guess = np.pad(earlier.fit.unknowns, [(0, 0), (0, observations.free_count)])
        guess = guess[:, : own + observations.free_count]
        found = fit(problem, mu_rule, WarmStart(earlier.fit, guess, False, earlier.change < 0))
        return replace(earlier, fit=found, coordinates=basis.coordinates(found.unknowns.T))

    def _refine(
        self, bases: BasisSequence, mu_rule: MuRule, first_level: int, start: Approximation | None
    ) -> list[Approximation]:
        """`start` is the solution without bounds, if these bases have them."""
        pending, done = [(bases.at(first_level), first_level, start)], []
        while pending:
            basis, level, earlier = pending.pop()
            assert basis is not None
            try:
                problem, current = self._solve_in(basis, level, mu_rule, earlier)
            except InfeasibleError as error:
                may_retry = earlier is start and level < first_level + RETRIES
                if not (may_retry and bases.at(level + 1)):
                    raise ValueError(bases.contradiction() or error.args[0]) from None
                pending.append((bases.at(level + 1), level + 1, start))
                continue
            tol = self.tol or basis.tolerance(problem.design)
            tol = max(tol, self.least_spline_tol) if basis.constrained else tol
            following = bases.after(current, self._converged(current, tol, mu_rule), tol)
            pending += [(finer, level + 1, current.select(mask)) for finer, mask in following]
            finished = ~sum((mask for _, mask in following), np.zeros(len(current.curves), bool))
            if finished.any():
                done.append(self._with_rounding(current, problem).select(finished))
        return done

    def _solve_in(
        self, basis: Basis, level: int, mu_rule: MuRule, earlier: Approximation | None
    ) -> tuple[SmallProblem, Approximation]:
        """`earlier` is the solution in a coarser basis, or else the one without bounds."""
        observations = self.observations
        curves = earlier.curves if earlier else np.arange(len(observations))
        coarser = earlier if earlier and earlier.basis.constrained == basis.constrained else None
        plain = earlier.without_bounds if earlier and basis.constrained else None
        space = observations.space_for(basis, plain.basis if plain else None)
        problem = observations.problem(basis, curves, space)
        if self.bounds in ONE_SIGN and self.quadratic and problem.noise_estimator:
            estimator = partial(self._noise_under_bounds, problem.noise_estimator, basis, curves)
            problem = replace(problem, noise_estimator=estimator)
        if not basis.determines_x(problem.design):
            raise InfeasibleError(NOT_UNIQUE)
        start, zero = None, np.zeros(len(curves))
        if earlier and not problem.design.filterable:
            settled = earlier.change + earlier.unresolved < SETTLED_CHANGE
            keep_mu = (settled | basis.keeps_mu) & bool(coarser)
            start = WarmStart(earlier.fit, basis.guess(earlier), bool(coarser), keep_mu)
        found = fit(problem, mu_rule, start)
        x, change = _with_change(basis, found, coarser)
        if start and mu_rule.name == "auto" and (change < basis.chooses_mu_below).all():
            found = fit(
                problem, mu_rule, start._replace(unknowns=found.unknowns, converged=settled)
            )
            x, change = _with_change(basis, found, coarser)
        if coarser and (len(curves) > 1 or len(basis.spaces) > 1):  # to save memory
            coarser = replace(coarser, coarser=None)
        unresolved = zero if plain else observations.unresolved(basis, curves, found.spectrum)
        current = Approximation(
            basis, level, space, curves, found, x, change, unresolved, zero, zero, coarser, plain
        )
        return problem, replace(current, unseen=unseen_error(current, problem))

    def _noise_under_bounds(self, estimate: Any, basis: Basis, curves: Array, spectrum: Any) -> Any:
        """What looks like smooth noise is signal, if an x of one sign leaves only white noise."""
        if not (noise := estimate(spectrum)).smooth.any() or spectrum.sigma or not self.splines:
            return noise
        splines: Any = self.splines.at(2)
        space, white = self.observations.space_for(splines, basis), spectrum.white_noise()
        problem = self.observations.problem(splines, curves, space)
        least = [problem.path(i, None, 1.0).residual_bound() for i in range(len(curves))]
        return noise.replaced(least < white.sigma * (spectrum.count**0.5 + NORM_DEVIATIONS), white)

    def _converged(self, current: Approximation, tol: Array | float, mu_rule: MuRule) -> Array:
        if current.coarser is None:
            return np.zeros(len(current.curves), bool)
        unseen_tol: Array | float = self.tol or UNSEEN_TOLERANCE
        now, before = current.fit, current.coarser.fit
        is_pilot = np.zeros(len(current.curves), bool)
        if self.bounds and not current.is_bounded:
            spaces = current.basis.spaces
            final = may_obey(spaces, current.coordinates, self.bounds, PILOT_TOLERANCE)
            is_pilot = ~(final & self.only_bounds)
            tol = np.where(is_pilot, np.maximum(tol, PILOT_TOLERANCE), tol)
            unseen_tol = np.where(is_pilot, tol, unseen_tol)
        converged = (current.change <= tol) & (current.unseen <= unseen_tol)
        if is_pilot.any() and len(current.basis.spaces) > 1 and mu_rule.name == "auto":
            # Each further basis takes several times as long, and only σ is wanted from it.
            sigma, earlier = now.spectrum.noise.sigma, before.spectrum.noise.sigma
            converged |= np.abs(sigma - earlier) < SETTLED_NOISE * sigma / now.spectrum.count**0.5
        if current.is_bounded and mu_rule.mu is not None and len(current.basis.spaces) == 1:
            converged &= before.objective <= (1 + OBJECTIVE_TOLERANCE) * now.objective
        return (converged | _hopeless(current, now, before, mu_rule)) & (current.unresolved == 0)

    def _with_rounding(self, current: Approximation, problem: SmallProblem) -> Approximation:
        """Estimate how far a relative error ε in the operator moves x.

        To first order, mode i moves by ε(γᵢ‖b‖ + γ₁‖residual‖)/(γᵢ² + μ), as in the perturbation
        theory of least squares.
        """
        design, found, spectrum = problem.design, current.fit, current.fit.spectrum
        if not design.filterable:
            return current
        gamma, basis = spectrum.gamma, current.basis
        # A mode that the GSVD has deflated adds nothing to the rounding of the others.
        largest = np.minimum(gamma[:1], deflation_threshold(design.A, design.L))
        moves = gamma * spectrum.data_norm[:, None] + largest * found.residual_norm[:, None]
        moves /= gamma**2 + np.fmin(found.mu, np.inf)[:, None]  # a NaN counts as ∞
        z = design.penalized_unknowns(moves)
        kernel_error = max(self.observations.kernel_error, 2 * EPS)
        error = kernel_error * norms(basis.synthesize(z[: basis.size]))
        size = norms(current.coordinates)
        return replace(current, rounding=np.minimum(error, size) / (size + 1e-300))

    def _resolvable(self, bounded: Approximation) -> list[Approximation]:
        """Where the finest splines do not resolve x, raise an automatic μ until they do.

        The risk may favour spikes, as for a single exponential or a measured T1–T2 map.
        """
        acceptable = max(bounded.basis.acceptable_change, self.tol or 0)
        spiky = (bounded.change > acceptable) & bounded.fit.optimal & bool(bounded.coarser)
        done = [] if spiky.all() else [bounded.select(~spiky)]
        for curve in np.flatnonzero(spiky):
            fine: Any
            original = fine = bounded.select(np.arange(len(spiky)) == curve)
            while fine.coarser and fine.change[0] > acceptable:
                mu = MU_STEP * fine.fit.mu[0]
                if not mu < MAX_LAMBDA * fine.fit.spectrum.mu_scale:
                    fine = original
                    break
                at_mu = MuRule(None, mu)
                coarse = self._solve_in(fine.coarser.basis, fine.level - 1, at_mu, fine.coarser)[1]
                fine = self._solve_in(fine.basis, fine.level, at_mu, coarse)[1]
            done.append(fine)
        return done


def _with_change(basis: Basis, found: Fit, coarser: Approximation | None) -> tuple[Array, Array]:
    """Return the coordinates of each x, and its relative distance from the coarser one, or 1."""
    x = basis.coordinates(found.unknowns.T)
    if not coarser:
        return x, np.ones(len(found.mu))
    distance = norms(coarser.subtracted_from(basis.spaces, x)[1]) / (norms(x) + 1e-300)
    return x, np.where(np.isnan(found.mu + coarser.fit.mu), 1, distance)


def _hopeless(current: Approximation, now: Fit, before: Fit, mu_rule: MuRule) -> Array:
    """Say for which curves no finer basis will bring the residual down to the noise."""
    unreached = np.isnan(now.mu)
    if not (current.is_bounded and unreached.any()):
        # A basis of twice the kernel's rank holds all that the kernel sees.
        return unreached & (2 * now.spectrum.modes < current.basis.size)
    progress = before.residual_norm**2 - now.residual_norm**2
    return unreached & (progress < MIN_PROGRESS * (now.residual_norm**2 - mu_rule.target**2))


def truncation_error(final: Approximation) -> Array:
    """Estimate the relative distance from the minimiser. A basis that has no coarser is exact."""
    error = np.maximum(final.change, final.unseen) if final.coarser else final.unseen
    if final.unconstrained and final.space:
        # The splines meet the kernel through a space, and cannot show what that one misses.
        missed = truncation_error(final.unconstrained)
        error = np.maximum(error, np.where(missed > PILOT_TOLERANCE, missed, 0))
    return np.where(final.fit.optimal, np.maximum(error, EPS), np.inf)


def accuracy(final: Approximation) -> Array:
    error = np.maximum(truncation_error(final), final.rounding)
    return np.maximum(error, final.basis.least_error(final.coordinates))
