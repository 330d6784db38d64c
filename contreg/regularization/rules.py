"""The choice of μ, written once on the generalized singular values, for many curves at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import EPS, Array, non_negative, one_of, positive, whole_number
from .criteria import GEOMETRIC, STATISTICAL, auto
from .discrepancy import discrepancy, unreachable
from .spectrum import Spectrum

# Where μ = ∞ cannot be solved for directly, this multiple of γ₁² stands in for it.
STIFFEST = 1e8

RULES = ("discrepancy", *STATISTICAL, *GEOMETRIC)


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


@dataclass(frozen=True)
class Choice:
    """What was chosen, with one entry per curve."""

    mu: Array | None
    terms: Array | None
    doubtful: Array  # the rule had no proper answer
    doubt: str = ""

    @property
    def first_mu(self) -> float | None:
        return None if self.mu is None else float(self.mu[0])

    @property
    def first_terms(self) -> int | None:
        return None if self.terms is None else int(self.terms[0])

    @property
    def reached(self) -> bool:
        """Whether the first curve's noise could be reached."""
        return self.first_terms != -1 and not np.isnan(self.first_mu or 0)

    def require_reached(self, asked: Request, spectrum: Spectrum) -> None:
        if not self.reached:
            raise unreachable(
                asked.eta * (asked.noise or 0), spectrum.outside[0], spectrum.total[0]
            )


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


def choose(spectrum: Spectrum, asked: Request, white: Spectrum | None = None) -> Choice:
    """Return μ, or the number of terms, for each curve.

    The statistical rules use `white` where it is given: data that are a function have no count of
    samples of their own. Curves whose noise cannot be reached get NaN for μ, or −1 terms.
    """
    sure = np.zeros(len(spectrum), bool)
    if asked.mu is not None:
        return Choice(np.full(len(spectrum), asked.mu), None, sure)
    if asked.terms is not None:
        return Choice(None, np.full(len(spectrum), min(asked.terms, len(spectrum.gamma))), sure)
    white = spectrum if white is None else white
    if asked.rule == "discrepancy":
        return _by_discrepancy(spectrum, white, asked)
    assert asked.rule is not None
    if not len(white.gamma) or not len(spectrum.gamma):
        mu, doubtful = np.full(len(spectrum), np.inf), sure
    else:
        white = white.pooled()
        lam, doubtful = (
            STATISTICAL[asked.rule](white)
            if asked.rule in STATISTICAL
            else _geometric(asked.rule, spectrum.pooled(), white)
        )
        mu = lam * white.unit
    fault = "found no corner" if asked.rule == "lcurve" else "found no minimum inside its range"
    doubt = (
        f"rule={asked.rule!r} {fault}, so the amount of regularization is a guess. The data may "
        "be exact, or too few to show their noise; give noise= or mu=, or try another rule"
    )
    if asked.truncated:
        return Choice(None, _terms_above(spectrum, mu), doubtful, doubt)
    return Choice(mu, None, doubtful, doubt)


def _terms_above(spectrum: Spectrum, mu: Array) -> Array:
    """Return how many modes Tikhonov's filter keeps at least half of."""
    return np.searchsorted(-(spectrum.gamma**2), -mu, side="right")


def _by_discrepancy(spectrum: Spectrum, white: Spectrum, asked: Request) -> Choice:
    noise = asked.noise if asked.noise is not None else asked.expected_noise
    assert noise is not None
    target = asked.eta * noise
    if asked.truncated:
        met = spectrum.truncated_misfits <= (target / spectrum.scale[:, None]) ** 2 + EPS**2
        found = np.where(met[:, -1], met.argmax(axis=1), -1)
    else:
        found = discrepancy(spectrum, target)
    doubtful = np.zeros(len(spectrum), bool)
    if asked.noise is None:
        # The noise exceeds its expected norm half of the time, and then μ would collapse.
        guard = choose(spectrum, replace(asked, rule="auto"), white)
        if guard.terms is not None:
            found = np.where(found < 0, guard.terms, np.minimum(found, guard.terms))
        elif guard.mu is not None:
            found = np.fmax(found, guard.mu)
        doubtful = spectrum.outside > target * (1 + 4 / np.sqrt(max(spectrum.count, 1)))
    doubt = (
        "no solution fits within the error bars, so rule='auto' chose; check sigma and the model"
    )
    if asked.truncated:
        return Choice(None, found, doubtful, doubt)
    return Choice(found, None, doubtful, doubt)


def _geometric(rule: str, spectrum: Spectrum, white: Spectrum) -> tuple[Array, Array]:
    """Complete a rule that cannot itself see that μ = ∞ is right, or that may find nothing."""
    lam, failed = GEOMETRIC[rule](spectrum)
    fallback, _ = auto(white)
    infinite = np.isinf(fallback)
    return np.where(failed | infinite, fallback, lam), failed & ~infinite
