"""`fit`: the minimiser of a small problem, with μ given or chosen, with or without bounds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Array, norm
from .discrepancy import match_residual
from .problem import SmallProblem
from .rules import Request, by_criterion, choose
from .search import Search, Searches, least_deviation, solvable
from .spectrum import Spectrum

# An approximate spectrum predicts the residual to within this factor, unless x has a sharp pattern.
APPROXIMATE = 1.02


@dataclass(frozen=True, eq=False)
class Fit:
    """The minimisers, with an entry or a row per curve. Their spread is in `spread.py`.

    μ is NaN where the noise cannot be reached, and the residual is then the least that can be.
    """

    weights: Array
    modes: Array | None  # the unknowns are ``weights @ modes.T``, which takes less room
    mu: Array
    terms: Array | None
    residual: Array
    penalty: Array
    freedom: Array  # the effective number of parameters
    doubtful: Array  # the rule had no proper answer
    optimal: Array  # the solver reached the minimiser within its limits
    spectrum: Spectrum  # of this problem, or of the one that guided its search
    used: Array  # the μ of the solve itself, which under bounds is never ∞ or NaN
    given: bool = False  # μ was not chosen

    @property
    def objective(self) -> Array:
        return self.residual**2 + np.where(np.isinf(self.mu), 0, self.mu) * self.penalty**2

    @cached_property
    def unknowns(self) -> Array:
        return self.weights if self.modes is None else self.weights @ self.modes.T

    def rows(self, index: Array) -> Fit:
        """Return some of the curves, picked by a mask."""
        if index.all():
            return self
        names = ("weights", "mu", "used", "residual", "penalty", "freedom", "doubtful", "optimal")
        terms = None if self.terms is None else self.terms[index]
        picked = {name: getattr(self, name)[index] for name in names}
        return replace(self, terms=terms, spectrum=self.spectrum.rows(index), **picked)


class Start(NamedTuple):
    """An earlier fit of the same curves, for a problem that has to be searched."""

    fit: Fit
    unknowns: Array | None  # its solutions, in the unknowns of the new problem
    keep: Array  # the curves whose μ has settled
    alike: bool  # it had the same bounds, in a coarser basis


def fit(problem: SmallProblem, asked: Request, start: Start | None = None) -> Fit:
    """Choose μ as asked, and minimise. A problem that no filter solves needs a `start`."""
    if problem.filterable:
        return _by_filter(problem, asked)
    assert start is not None
    return _by_search(problem, asked, start)


def _by_filter(problem: SmallProblem, asked: Request) -> Fit:
    spectrum = problem.spectrum
    mu, terms, doubtful = choose(spectrum, asked)
    reached = ~np.isnan(mu)
    kept = spectrum.factors(np.where(reached, mu, np.inf), terms)
    filtered = kept * spectrum.beta / spectrum.gamma
    residual = np.where(reached, spectrum.residual_norm(kept), spectrum.outside)
    figures = (residual, norm(filtered, axis=1), spectrum.tally(kept) + spectrum.null)
    optimal = np.ones(len(mu), bool)
    return Fit(*problem.unfiltered(filtered), mu, terms, *figures, doubtful, optimal, spectrum, mu)


def _corrected(search: Search, spectrum: Spectrum, mu: Array) -> Array:
    """Lower the μ of an approximate spectrum until it leaves about the residual it predicts."""
    allowed = APPROXIMATE * float(spectrum.residual_norm(spectrum.factors(mu))[0])
    if search.at(solvable(mu[0], spectrum.unit)).residual <= allowed:
        return mu
    lower = match_residual(lambda mu: search.at(mu).residual, allowed, mu[0], spectrum.unit, 0.1)
    return mu if np.isnan(lower) else np.array([lower])


def _by_search(problem: SmallProblem, asked: Request, start: Start) -> Fit:
    earlier, keep = start.fit, start.keep
    spectrum, mu, doubtful = earlier.spectrum, earlier.mu, earlier.doubtful
    if not problem.bounded:  # its own spectrum is approximate, but good enough to choose by
        if not keep.all():
            spectrum = problem.spectrum
            if asked.estimates:
                mu, doubtful = by_criterion(spectrum, asked.rule or "auto")
        keep = np.ones(len(mu), bool)
    elif asked.rule not in ("auto", "discrepancy"):  # the other rules have no bounded form
        keep = np.ones(len(mu), bool)
    elif asked.rule == "auto":  # the bounds make sense of exact data
        doubtful = doubtful & (spectrum.noise_model.deviation > least_deviation(spectrum))
    guesses = [None] * len(mu) if start.unknowns is None else start.unknowns
    searches = [problem.search(curve, guess) for curve, guess in enumerate(guesses)]
    if not problem.bounded and asked.estimates and not start.keep.all():
        mu = _corrected(searches[0], spectrum, mu)
    if not start.alike and searches[0].unit:  # the earlier μ is on another scale
        mu = np.full(len(mu), np.inf)
    objective = earlier.objective if start.alike else np.full(len(mu), np.nan)
    failed = np.isnan(mu) & start.alike
    starts = np.where(failed, earlier.used, mu)
    guided = Searches(searches, spectrum, starts, keep, objective, failed)
    mu = choose(spectrum, asked, guided).mu
    used = guided.used(mu)
    minima = [search.at(value) for search, value in zip(searches, used, strict=True)]
    unknowns, residual, penalty, optimal = map(np.array, zip(*minima, strict=True))
    freedom = np.array([search.freedom(v) for search, v in zip(searches, used, strict=True)])
    figures = (residual, penalty, freedom, doubtful, optimal)
    return Fit(unknowns, None, mu, None, *figures, spectrum, np.array(used), asked.mu is not None)
