"""The choice of μ, written once on the generalized singular values, for many curves at a time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._arrays import EPS, Array, non_negative, one_of, positive, whole_number
from .criteria import GEOMETRIC, STATISTICAL, least_risk
from .discrepancy import discrepancy
from .spectrum import Spectrum

# The noise's norm strays from its expected value by this many over √count, once in a million runs.
NOISE_STRAY = 4.0

RULES = ("discrepancy", "auto", *STATISTICAL, *GEOMETRIC)


@dataclass(frozen=True)
class Request:
    """How the user asked for the amount of regularization to be chosen."""

    rule: str | None
    mu: float | None = None
    noise: float | None = None
    eta: float = 1.01
    truncated: bool = False
    terms: int | None = None
    expected_noise: float | None = None  # from error bars, where the noise's norm is not known

    @property
    def estimates(self) -> bool:
        """Whether the rule reads the noise off the data."""
        return self.rule is not None and (self.rule != "discrepancy" or self.noise is None)

    @property
    def target(self) -> float:
        """The residual that the discrepancy principle aims at."""
        return self.eta * ((self.expected_noise if self.noise is None else self.noise) or 0)

    @property
    def doubt(self) -> str:
        """What to tell the user when the rule has no proper answer."""
        if self.rule == "discrepancy":
            return (
                "no solution fits within the error bars, so rule='auto' chose; check sigma and "
                "the model"
            )
        fault = "found no corner" if self.rule == "lcurve" else "found no minimum inside its range"
        return (
            f"rule={self.rule!r} {fault}, so the amount of regularization is a guess. The data may "
            "be exact, or too few to show their noise; give noise= or mu=, or try another rule"
        )


class Choice(NamedTuple):
    """What was chosen for each curve. μ is NaN where the noise cannot be reached.

    For a truncation, μ is the last γ² that it keeps.
    """

    mu: Array
    terms: Array | None
    doubtful: Array  # the rule had no proper answer


class Matcher(Protocol):
    """The two choices of μ for a problem that a filter on its spectrum does not solve."""

    def match(self, target: float) -> Array: ...

    def automatic(self) -> Array: ...


def request(
    noise: float | None,
    mu: float | None,
    rule: str | None,
    eta: float = 1.01,
    method: str = "tikhonov",
    terms: int | None = None,
    expected_noise: float | None = None,
) -> Request:
    """Check the options that choose μ, and fill in the default rule."""
    truncated = one_of(method, "method", ("tikhonov", "truncated")) == "truncated"
    noise = None if noise is None else non_negative(noise, "noise")
    if mu is not None:
        mu = non_negative(mu, "mu", infinite=True)
        if truncated:
            raise ValueError('method="truncated" has no mu; give terms=, or let a rule pick them')
    if terms is not None:
        terms = whole_number(terms, "terms")
        if not truncated:
            raise ValueError('terms= belongs to method="truncated"; add that, or give mu=')
    if mu is not None or terms is not None:
        if rule is not None:
            fixed = "terms" if truncated else "mu"
            raise ValueError(
                f"both {fixed} and rule were given; the rule picks {fixed}, so drop one"
            )
    elif rule is None:
        rule = "auto" if noise is None else "discrepancy"
    elif one_of(rule, "rule", RULES) == "discrepancy" and noise is None and not expected_noise:
        raise ValueError(
            'rule="discrepancy" needs noise=, or samples with sigma; without them use rule="auto"'
        )
    return Request(rule, mu, noise, positive(eta, "eta"), truncated, terms, expected_noise)


def choose(spectrum: Spectrum, asked: Request, matcher: Matcher | None = None) -> Choice:
    """Return μ, and for a truncation the number of terms, for each curve."""
    sure = np.zeros(len(spectrum), bool)
    if asked.mu is not None:
        return Choice(np.full(len(spectrum), asked.mu), None, sure)
    if asked.terms is not None:
        return _truncation(spectrum, np.full(len(sure), min(asked.terms, spectrum.modes)), sure)
    if asked.rule == "discrepancy":
        return _by_discrepancy(spectrum, asked, matcher)
    if matcher is not None:
        return Choice(matcher.automatic(), None, sure)
    mu, doubtful = by_criterion(spectrum, asked.rule or "auto")
    if asked.truncated:
        return _truncation(spectrum, _terms_above(spectrum, mu), doubtful)
    return Choice(mu, None, doubtful)


def by_criterion(spectrum: Spectrum, rule: str) -> tuple[Array, Array]:
    """Return the μ of a rule that needs no noise norm, and where it had no proper answer."""
    if not spectrum.modes:
        return np.full(len(spectrum), np.inf), np.zeros(len(spectrum), bool)
    samples = spectrum.as_samples
    if rule in STATISTICAL:
        lam, doubtful = STATISTICAL[rule](samples)
    else:
        lam, doubtful = least_risk(samples, spectrum.noise_model)
    if rule in GEOMETRIC:  # these cannot see that μ = ∞ is right, and may find nothing
        own, failed = GEOMETRIC[rule](spectrum.pooled())
        lam, doubtful = np.where(failed | np.isinf(lam), lam, own), failed & np.isfinite(lam)
    return lam * samples.unit, doubtful


def _terms_above(spectrum: Spectrum, mu: Array) -> Array:
    """Return how many modes Tikhonov's filter keeps at least half of."""
    return np.searchsorted(-(spectrum.gamma**2), -mu, side="right")


def _truncation(spectrum: Spectrum, terms: Array, doubtful: Array) -> Choice:
    return Choice(np.concatenate([[np.inf], spectrum.gamma**2, [np.nan]])[terms], terms, doubtful)


def _by_discrepancy(spectrum: Spectrum, asked: Request, matcher: Matcher | None) -> Choice:
    """The noise exceeds what error bars predict half of the time, so then "auto" guards μ."""
    guard, doubtful = np.full(len(spectrum), np.nan), np.zeros(len(spectrum), bool)
    if asked.noise is None:
        guard = by_criterion(spectrum, "auto")[0] if matcher is None else matcher.automatic()
        stray = NOISE_STRAY / np.sqrt(max(spectrum.count, 1))
        doubtful = spectrum.outside > asked.target * (1 + stray)
    if not asked.truncated:
        mu = discrepancy(spectrum, asked.target) if matcher is None else matcher.match(asked.target)
        return Choice(np.fmax(mu, guard), None, doubtful)
    met = spectrum.truncated_misfits <= (asked.target / spectrum.scale[:, None]) ** 2 + EPS**2
    terms = np.where(met[:, -1], met.argmax(axis=1), -1)
    if asked.noise is None:
        most = _terms_above(spectrum, guard)
        terms = np.where(terms < 0, most, np.minimum(terms, most))
    return _truncation(spectrum, terms, doubtful)
