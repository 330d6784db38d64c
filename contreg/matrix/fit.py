"""`fit`: the minimiser of a small problem, with μ given or chosen.

Without constraints it is a filter on the GSVD. Otherwise it follows the `Paths` of all
curves, from an earlier fit of the same data. That fit also supplies the spectrum, from which the
noise is estimated: the estimate does not depend on the constraints.

On a path, a rule that reads the noise off the data has three cases. The earlier μ is kept once x
has nearly converged. Under constraints the path is scanned for the least risk. And conjugate
gradients, which know no degrees of freedom, apply the rule to their own approximate spectrum.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Array, norm
from .discrepancy import discrepancy_on_paths, mu_of_least_residual
from .paths import Paths
from .problem import SmallProblem
from .risk import TIE, least_risk_on_paths
from .rules import MuRule, by_criterion, choose, choose_on_paths
from .spectrum import Spectrum
from .white_noise import least_sigma, noise_level, with_error_bars

# An approximate spectrum predicts the residual within this factor, unless x has a sharp pattern.
PREDICTION_ERROR = 1.02


@dataclass(frozen=True, eq=False)
class Fit:
    """The minimisers. Each array has an entry or a row for each curve."""

    weights: Array
    modes: Array | None  # the unknowns are ``weights @ modes.T``, which takes less memory
    mu: Array  # NaN where the noise cannot be reached; the residual is then the least possible
    terms: Array | None
    residual_norm: Array
    penalty_norm: Array
    dof: Array
    doubtful: Array  # the rule had no proper answer
    optimal: Array  # the solver reached the minimiser within its limits
    spectrum: Spectrum  # of this problem, or of the same data without constraints

    @property
    def objective(self) -> Array:
        mu = np.where(np.isinf(self.mu), 0, self.mu)
        return self.residual_norm**2 + mu * self.penalty_norm**2

    @cached_property
    def unknowns(self) -> Array:
        return self.weights if self.modes is None else self.weights @ self.modes.T

    def select(self, mask: Array) -> Fit:
        """Return some of the curves."""
        names = ("weights", "mu", "residual_norm", "penalty_norm", "dof", "doubtful", "optimal")
        terms = None if self.terms is None else self.terms[mask]
        selected = {name: getattr(self, name)[mask] for name in names}
        return replace(self, terms=terms, spectrum=self.spectrum.select(mask), **selected)


class WarmStart(NamedTuple):
    """An earlier fit of the same curves."""

    fit: Fit
    unknowns: Array | None  # its solutions, in the unknowns of the new problem
    comparable: bool  # it solved the same problem in a coarser basis, and not one without bounds
    converged: Array  # the curves whose x has nearly stopped changing, and whose μ can stay


def fit(problem: SmallProblem, mu_rule: MuRule, start: WarmStart | None = None) -> Fit:
    """Choose μ as requested, and minimise. A problem that no filter solves needs a `start`."""
    if problem.design.filterable:
        return _by_filter(problem, mu_rule)
    assert start is not None
    return _on_paths(problem, mu_rule, start)


def _by_filter(problem: SmallProblem, mu_rule: MuRule) -> Fit:
    spectrum = problem.spectrum
    if mu_rule.name == "auto" and mu_rule.expected_noise:
        noise = with_error_bars(spectrum, spectrum.noise, mu_rule.expected_noise)
        spectrum = replace(spectrum, estimator=lambda _: noise)
    mu, terms, doubtful = choose(spectrum, mu_rule)
    reached = ~np.isnan(mu)
    f = spectrum.filter(np.where(reached, mu, np.inf), terms)
    filtered = f * spectrum.beta / spectrum.gamma
    residual = np.where(reached, spectrum.residual_norm(f), spectrum.outside_norm)
    weights, modes = problem.design.expansion(filtered, problem.data)
    penalty, dof, optimal = norm(filtered, axis=1), spectrum.dof(f), np.ones(len(mu), bool)
    return Fit(weights, modes, mu, terms, residual, penalty, dof, doubtful, optimal, spectrum)


def _on_paths(problem: SmallProblem, mu_rule: MuRule, start: WarmStart) -> Fit:
    constrained = problem.design.constraints is not None
    spectrum = start.fit.spectrum if constrained or start.converged.all() else problem.spectrum
    doubtful = start.fit.doubtful & (mu_rule.mu is None)
    if constrained and mu_rule.name == "auto":  # constraints make sense of exact data
        doubtful = doubtful & (spectrum.noise.sigma > least_sigma(spectrum))
    paths = problem.paths(start.unknowns, spectrum.mu_scale)
    # A curve starts afresh if it failed, or if its μ belongs to another kind of penalty.
    usable = ~np.isnan(start.fit.mu) & (start.comparable | (paths.mu_scale == spectrum.mu_scale))
    earlier = np.where(usable, start.fit.mu, paths.mu_scale)

    def estimated() -> Array:
        mu, curves = earlier.copy(), np.flatnonzero(~start.converged)
        if len(curves) and not constrained:
            mu[curves] = _by_approximate_spectrum(paths, spectrum, mu_rule)
        elif len(curves) and mu_rule.name in ("auto", "discrepancy"):  # the others need a filter
            mu[curves] = _least_risk(paths, start, curves, earlier[curves])
        return mu

    mu = choose_on_paths(paths, mu_rule, earlier, estimated)
    solved, unreached = mu.copy(), np.flatnonzero(np.isnan(mu))
    solved[unreached] = mu_of_least_residual(paths, unreached, earlier[unreached])
    unknowns, residual, penalty, optimal, dof = paths.at(solved, np.arange(paths.count))
    return Fit(unknowns, None, mu, None, residual, penalty, dof, doubtful, optimal, spectrum)


def _least_risk(paths: Paths, start: WarmStart, curves: Array, earlier: Array) -> Array:
    """Keep the earlier μ if the finer basis hardly changes χ² there, which halves the time."""
    spectrum, change, mu = start.fit.spectrum, np.full(len(curves), np.inf), earlier.copy()
    if start.comparable:
        now = paths.at(earlier, curves)
        objective = now.residual_norm**2 + paths.solvable(earlier, curves) * now.penalty_norm**2
        change = np.abs(start.fit.objective[curves] - objective)
    # `noise_level` is never smaller than the estimate, and takes longer.
    some = np.flatnonzero(~(change < TIE * spectrum.noise.sigma[curves] ** 2))
    sigma = noise_level(spectrum, curves[some], paths.least_residuals(curves[some]))
    changed = ~(change[some] < TIE * sigma**2)
    if changed.any():
        some, sigma = some[changed], sigma[changed]
        mu[some] = least_risk_on_paths(paths, curves[some], sigma, earlier[some])
    return mu


def _by_approximate_spectrum(paths: Paths, spectrum: Spectrum, mu_rule: MuRule) -> Array:
    """Apply the rule to the spectrum, and lower its μ until the residual is about as predicted.

    Such problems are in several dimensions, and have one curve.
    """
    mu, curve = by_criterion(spectrum, mu_rule.name or "auto")[0], np.arange(1)
    (allowed,) = PREDICTION_ERROR * spectrum.residual_norm(spectrum.filter(mu))
    if paths.at(mu, curve).residual_norm[0] <= allowed:
        return mu
    return np.fmin(discrepancy_on_paths(paths, curve, allowed, mu, tol=0.1), mu)
