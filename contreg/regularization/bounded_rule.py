"""The choice of μ under bounds, where every μ takes a solve of its own."""

import numpy as np

from ..errors import UnreachableNoiseError
from . import rules
from .bounded import Search
from .criteria import PRICE_OF_FREEDOM, risk
from .discrepancy import match_residual
from .spectrum import Spectrum

# The risk is compared at values of μ this factor apart, and over at most so many of them.
MU_STEP, MAX_MU_STEPS = 10**0.5, 80
# Once a finer basis changes the solution by less than this, it no longer changes the risk's μ.
SETTLED_ENOUGH = 0.1


class BoundedRule:
    """Chooses μ under bounds, on one basis after another, helped by the unbounded problem.

    That problem gives the `spectrum`, its own choice `mu`, REML's `least` μ and the noise's
    standard `deviation`. Rules with no bounded form keep its choice.
    """

    def __init__(
        self, asked: rules.Request, spectrum: Spectrum, mu: float, least: float, deviation: float
    ) -> None:
        self.asked, self.spectrum, self.mu = asked, spectrum, float(mu)
        self.most = rules.STIFFEST * spectrum.unit
        # The null space may fit the data, and still do so only by breaking the bounds.
        self.least = float(least) if np.isfinite(least) else 1e-4 * spectrum.unit
        self.deviation = float(deviation) or 1.0
        self.safe: float | None = None
        self.repeated = False

    def finite(self, mu: float) -> float:
        return min(mu, self.most)

    def choose(self, search: Search, settled: float) -> float:
        """Return μ, given how much the last refinement changed the solution."""
        asked = self.asked
        if asked.rule not in ("auto", "discrepancy"):
            return self.mu
        if asked.estimates and not self.repeated and settled > SETTLED_ENOUGH:
            safe = self._least_risk(search)
            safe = np.inf if safe == self.most else safe
            self.safe, self.repeated = safe, safe == self.safe
        if asked.rule == "discrepancy":
            noise = asked.expected_noise if asked.noise is None else asked.noise
            assert noise is not None
            try:
                self.mu = match_residual(
                    search.residual_norm, asked.eta * noise, self.mu, self.spectrum, 1e-9
                )
            except UnreachableNoiseError:
                if self.safe is None:
                    raise
                return self.safe
            return max(self.mu, self.safe or 0)
        assert self.safe is not None
        return self.safe

    def _least_risk(self, search: Search) -> float:
        """Return the μ of least risk, of those from `least` upwards, and leave the search there."""
        best = (np.inf, self.least, search.c)
        for mu in np.minimum(self.least * MU_STEP ** np.arange(MAX_MU_STEPS), self.most).tolist():
            misfit = (search.residual_norm(mu) / self.deviation) ** 2
            if misfit >= best[0]:  # the misfit only grows from here on
                break
            cost = float(risk(misfit, search.freedom(), mu / self.spectrum.unit))
            if cost < best[0]:
                best = (cost, mu, search.c)
            if mu == self.most or cost > best[0] + 2 * PRICE_OF_FREEDOM:
                break
        search.c, search.mu = best[2], np.nan
        return best[1]
