"""From a finished trial to a `Solution`, with its warnings and its uncertainty."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from .._arrays import Array
from ..errors import RegularizationWarning, ResolutionWarning
from ..functions.fun import Fun
from ..linear.discrepancy import unreachable
from ..linear.fit import fit
from ..linear.rules import Request
from ..linear.spectrum import Spectrum
from ..linear.spread import DRAWS, gaussian_spread, refits
from ..results.posterior import Ensemble, Gaussian, Posterior
from ..results.solution import Later, Modes, Solution
from .bases.basis import Trial
from .diagnosis import TOO_FEW, notes, too_few
from .refine import Solver

Concern = tuple[str, type[Warning]]

# Without a tol, rounding warns only at this size, since its estimate is a generous one.
HARMFUL_ROUNDING = 0.1
# A basis that leaves this many times the noise has missed part of the signal.
HARMFUL_LEFTOVER = 2.0


def accuracy_of(trial: Trial) -> Array:
    return np.maximum(trial.accuracy, trial.rounding)


def concerns(
    trial: Trial, asked: Request, tol: float | None, figures: bool = True
) -> Iterator[tuple[Array, str, type[Warning]]]:
    """Yield each kind of trouble: which curves have it, what to say, and the warning's class."""
    found, reached = trial.fit, ~np.isnan(trial.fit.mu)
    yield found.doubtful, asked.doubt, RegularizationWarning
    yield (
        reached & ~found.optimal,
        "the iterative solver reached its limit of steps, so the accuracy of x is not known; use a "
        "larger mu, or a penalty of lower order",
        ResolutionWarning,
    )
    poor = (trial.accuracy > (tol or trial.basis.acceptable)) | (
        trial.rounding > (tol or HARMFUL_ROUNDING)
    )
    poor &= reached & found.optimal
    level = f"{accuracy_of(trial)[0]:.0e} of its size" if figures else "what `accuracy` says"
    yield (
        poor,
        f"the solution settled only to {level} within the largest basis; use a larger mu, a "
        "penalty of higher order or a narrower interval, or accept this with tol=",
        ResolutionWarning,
    )
    yield (
        ~poor & (trial.unbounded.leftover > HARMFUL_LEFTOVER),
        "the data hold finer structure than the largest basis can follow; solve for shorter "
        "stretches of the interval, unless that structure is correlated noise",
        ResolutionWarning,
    )


def solution(solver: Solver, asked: Request, trial: Trial | None = None) -> Solution:
    """Solve for one curve. Its warnings wait in the solution, until that is announced."""
    trial = trial or solver.solve(asked)[0]
    found, observations = trial.fit, solver.observations
    if np.isnan(found.mu[0]):
        raise unreachable(asked.target, found.residual[0], found.spectrum.total[0])
    x, free = solver.answer(trial)

    @cache
    def spectrum() -> Spectrum:
        """The spectrum without bounds, able to estimate the noise."""
        plain = trial.unbounded
        if asked.estimates or not callable(observations.data):
            return found.spectrum
        return replace(
            found.spectrum, deviation=solver.problem(plain.basis, plain.rows, True).deviation
        )

    trouble: list[tuple[str, type[Warning]]] = [
        (fault, ResolutionWarning) for fault in observations.faults[:1]
    ]
    trouble += [(text, kind) for has, text, kind in concerns(trial, asked, solver.tol) if has[0]]
    fitted = cache(lambda: observations.fitted(x, free))
    return Solution(
        x=x,
        free=free,
        mu=None if asked.truncated else float(found.mu[0]),
        terms=None if found.terms is None else int(found.terms[0]),
        rule=asked.rule,
        residual_norm=float(found.residual[0]),
        penalty_norm=float(found.penalty[0]),
        freedom=float(found.freedom[0]),
        accuracy=float(accuracy_of(trial)[0]),
        data=observations.data,
        concerns=tuple(trouble),
        noise_given=asked.noise is not None,
        noise=Later(lambda: float(spectrum().noise_norm()[0]))
        if asked.noise is None
        else asked.noise,
        fit=Later(fitted),
        notes=Later(lambda: tuple(notes(solver, asked, trial, spectrum(), x, fitted))),
        modes=Modes(found.spectrum.gamma, found.spectrum.beta[0], float(found.spectrum.outside[0])),
        posterior=Later(lambda: posterior(solver, asked, trial, spectrum(), x))
        if isinstance(x, Fun)
        else None,
        predictor=partial(observations.predict, x, free),
        again=lambda mu: solution(
            solver, Request(None, mu, asked.noise, expected_noise=asked.expected_noise)
        ),
    )


def noise_level(asked: Request, spectrum: Spectrum, freedom: float) -> tuple[float, str]:
    """Return the noise in each row for a band, and the caveat if the data cannot show it."""
    deviation, count = float(spectrum.noise_model.deviation[0]), spectrum.whole_count
    if spectrum.deviation is not None:
        return deviation, ""
    if asked.noise is not None:
        return asked.noise / np.sqrt(count), ""
    if asked.expected_noise and (asked.rule == "discrepancy" or too_few(spectrum, freedom)):
        return max(deviation, asked.expected_noise / np.sqrt(count)), ""
    if too_few(spectrum, freedom):  # then all of the data might be noise
        return max(deviation, float(spectrum.total[0]) / np.sqrt(count)), TOO_FEW
    return deviation, ""


def posterior(
    solver: Solver,
    asked: Request,
    trial: Trial,
    spectrum: Spectrum,
    x: Any,
    draws: int = DRAWS,
    seed: int = 0,
) -> Posterior:
    """Return a Gaussian; or under bounds an ensemble of up to so many `draws`."""
    trial = trial.sketch or trial  # a band needs no finer basis
    found, basis = replace(trial.fit, spectrum=spectrum), trial.basis
    count = solver.observations.free_count
    deviation, caveat = noise_level(asked, spectrum, trial.unbounded.fit.freedom[0])
    problem = solver.problem(basis, trial.rows, True, trial.guide)
    if trial.guide:
        fits, sharp = refits(problem, found, deviation, draws, np.random.default_rng(seed))
        free = (fits - found.unknowns).T[fits.shape[1] - count :] / np.sqrt(len(fits))
        columns = basis.coordinates(np.vstack([fits, sharp]))
        *members, spiky = (basis.function(x.domain, column)._pieces for column in columns.T)
        return Ensemble(x._pieces, solver.bounds, free, caveat, members, spiky)
    # Under a penalty of order 0 the prior is white noise, whose unseen part has no values.
    mu = min(found.mu[0], spectrum.noise_model.mu[0])
    spread = gaussian_spread(problem, mu, deviation, unseen=basis.penalty.order > 0)  # type: ignore[attr-defined]
    if asked.rule != "auto" and found.mu[0] > (usual := fit(problem, Request("auto"))).mu[0]:
        spread = np.column_stack([spread, usual.unknowns[0] - found.unknowns[0]])  # the bias
    coordinates, free = basis.synthesize(spread[: basis.size]), spread[len(spread) - count :]
    return Gaussian(x._pieces, solver.bounds, free, caveat, basis.spaces[0], coordinates)
