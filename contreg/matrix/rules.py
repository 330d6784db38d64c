"""`MuRule`, and the choice of μ that follows from it.

The rules themselves are in `risk`, `discrepancy` and `criteria`. `choose` applies them to a filter,
and `choose_on_paths` to problems in which each μ takes a solve. Both take many curves at once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import EPS, Array, non_negative, one_of, positive, whole_number
from ..errors import OptionError
from .criteria import HEURISTIC, STATISTICAL
from .discrepancy import discrepancy_of_filter, discrepancy_on_paths
from .paths import Paths
from .risk import least_risk_of_filter
from .spectrum import Spectrum

# The norm of m normal numbers exceeds √m·(1 + 4/√m) less than once in a million draws.
NORM_DEVIATIONS = 4.0

RULES = ("discrepancy", "auto", *STATISTICAL, *HEURISTIC)


@dataclass(frozen=True)
class MuRule:
    """How the amount of regularization is set. `name` is None if that amount is given."""

    name: str | None
    mu: float | None = None
    noise: float | None = None
    eta: float = 1.01
    truncated: bool = False
    terms: int | None = None
    expected_noise: float | None = None  # the noise's norm as error bars predict it

    @classmethod
    def at(cls, mu: float | None) -> "MuRule":
        """Return the rule that takes this μ, or without one the default rule."""
        return cls("auto") if mu is None else cls(None, mu)

    @property
    def target(self) -> float:
        """The residual that the discrepancy principle aims at."""
        return self.eta * ((self.expected_noise if self.noise is None else self.noise) or 0)

    @property
    def doubt(self) -> str:
        """What to tell the user when the rule has no proper answer."""
        if self.name == "discrepancy":
            return (
                "no solution fits within the error bars, so rule='auto' chose; check sigma and "
                "the model"
            )
        fault = "found no corner" if self.name == "lcurve" else "found no minimum inside its range"
        return (
            f"rule={self.name!r} {fault}, so the amount of regularization is a guess. The data may "
            "be exact, or too few to show their noise; give noise= or mu=, or try another rule"
        )


class ChosenMu(NamedTuple):
    """Each field has an entry for each curve. μ is NaN where the noise cannot be reached."""

    mu: Array  # for a truncation, the last γ² that it keeps
    terms: Array | None
    doubtful: Array  # the rule had no proper answer


def checked_rule(
    noise: float | None,
    mu: float | None,
    rule: str | None,
    eta: float = 1.01,
    method: str = "tikhonov",
    terms: int | None = None,
    expected_noise: float | None = None,
) -> MuRule:
    """Check the options that choose μ, and fill in the default rule."""
    truncated = one_of(method, "method", ("tikhonov", "truncated")) == "truncated"
    noise = None if noise is None else non_negative(noise, "noise")
    if mu is not None:
        mu = non_negative(mu, "mu", infinite=True)
        if truncated:
            raise OptionError(
                "mu", 'method="truncated" has no mu; give terms=, or let a rule pick them'
            )
    if terms is not None:
        terms = whole_number(terms, "terms")
        if not truncated:
            raise OptionError(
                "terms", 'terms= belongs to method="truncated"; add that, or give mu='
            )
    if mu is not None or terms is not None:
        if rule is not None:
            fixed = "terms" if truncated else "mu"
            raise OptionError(
                "rule", f"both {fixed} and rule were given; the rule picks {fixed}, so drop one"
            )
    elif rule is None:
        rule = "auto" if noise is None else "discrepancy"
    elif one_of(rule, "rule", RULES) == "discrepancy" and noise is None and not expected_noise:
        raise OptionError(
            "rule",
            'rule="discrepancy" needs noise=, or samples with sigma; without them use rule="auto"',
        )
    return MuRule(rule, mu, noise, positive(eta, "eta"), truncated, terms, expected_noise)


def choose(spectrum: Spectrum, mu_rule: MuRule) -> ChosenMu:
    """Return μ, and for a truncation the number of terms, for each curve."""
    no = np.zeros(len(spectrum), bool)
    if mu_rule.mu is not None:
        return ChosenMu(np.full(len(no), mu_rule.mu), None, no)
    if mu_rule.terms is not None:
        return _truncation(spectrum, np.full(len(no), min(mu_rule.terms, spectrum.modes)), no)
    if mu_rule.name == "discrepancy":
        return _by_discrepancy(spectrum, mu_rule)
    mu, doubtful = by_criterion(spectrum, mu_rule.name or "auto")
    if mu_rule.truncated:
        return _truncation(spectrum, _terms_above(spectrum, mu), doubtful)
    return ChosenMu(mu, None, doubtful)


def choose_on_paths(
    paths: Paths, mu_rule: MuRule, start: Array, estimated: Callable[[], Array]
) -> Array:
    """Return μ for each curve. `estimated` gives that of the rule which reads the noise."""
    if mu_rule.mu is not None:
        return np.full(paths.count, mu_rule.mu, float)
    if mu_rule.name != "discrepancy":
        return estimated()
    least = np.maximum(paths.outside_norms, paths.least_residuals(np.arange(paths.count)))
    mu, reachable = np.full(paths.count, np.nan), np.flatnonzero(mu_rule.target >= least)
    if len(reachable):
        mu[reachable] = discrepancy_on_paths(paths, reachable, mu_rule.target, start[reachable])
    return mu if mu_rule.noise is not None else np.fmax(mu, estimated())


def by_criterion(spectrum: Spectrum, rule: str) -> tuple[Array, Array]:
    """Return the μ of a rule that needs no noise norm, and where it had no proper answer."""
    if not spectrum.modes:
        return np.full(len(spectrum), np.inf), np.zeros(len(spectrum), bool)
    if rule in STATISTICAL:
        lam, doubtful = STATISTICAL[rule](spectrum.as_samples)
    else:
        lam, doubtful = least_risk_of_filter(spectrum, spectrum.noise), spectrum.noise.doubtful
    if rule in HEURISTIC:  # "auto" stands in where these find nothing, or where μ = ∞ is right
        own, failed = HEURISTIC[rule](spectrum.binned())
        lam, doubtful = np.where(failed | np.isinf(lam), lam, own), failed & np.isfinite(lam)
    return lam * spectrum.as_samples.mu_scale, doubtful


def _terms_above(spectrum: Spectrum, mu: Array) -> Array:
    """Return how many of Tikhonov's filter factors are at least ½."""
    return np.searchsorted(-(spectrum.gamma**2), -mu, side="right")


def _truncation(spectrum: Spectrum, terms: Array, doubtful: Array) -> ChosenMu:
    """−1 terms stand for a noise that cannot be reached."""
    return ChosenMu(np.concatenate([[np.inf], spectrum.gamma**2, [np.nan]])[terms], terms, doubtful)


def _by_discrepancy(spectrum: Spectrum, mu_rule: MuRule) -> ChosenMu:
    """The noise exceeds what error bars predict half of the time, so "auto" then sets a floor."""
    floor, doubtful = np.full(len(spectrum), np.nan), np.zeros(len(spectrum), bool)
    target = mu_rule.target
    if mu_rule.noise is None:
        floor = by_criterion(spectrum, "auto")[0]
        chance = NORM_DEVIATIONS / np.sqrt(max(spectrum.penalized_count, 1))
        doubtful = spectrum.outside_norm > target * (1 + chance)
    if not mu_rule.truncated:
        return ChosenMu(np.fmax(discrepancy_of_filter(spectrum, target), floor), None, doubtful)
    fits = spectrum.truncated_misfits <= (target / spectrum.scale[:, None]) ** 2 + EPS**2
    terms = np.where(fits[:, -1], fits.argmax(axis=1), -1)
    if mu_rule.noise is None:
        most = _terms_above(spectrum, floor)
        terms = np.where(terms < 0, most, np.minimum(terms, most))
    return _truncation(spectrum, terms, doubtful)
