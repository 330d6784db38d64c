"""Problems for which every μ takes a solve of its own, and the choice of μ among those solves."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .discrepancy import match_residual
from .spectrum import SOFTEST, STIFFEST, Spectrum

# The prices of a degree of freedom off the bounds, and of a factor e in 1/μ, in noise variances.
# They are lower than without bounds, because a bound keeps a small μ from doing much harm.
PRICE_OF_FREEDOM, PRICE_OF_GAIN = 3.0, 0.8
# The risk jumps as unknowns meet their bounds, so a scan goes on until it has risen by this much.
RISE = 6.0
# The risk is compared at values of μ/γ₁² that are whole powers of this.
MU_STEP = 10**0.5
# Past this power, the penalty leaves little but its null space, and the scan skips to μ = ∞.
NEARLY_STIFF = 4
# A residual below this share of the data is numerical error, so no noise is taken to be smaller.
EXACT = 1e-7
# Chance lets the bounds raise the misfit by so many variances, and more for many modes.
USUAL_EXCESS = 12.0
# A finer basis that lowers the objective by fewer variances than this does not move μ.
SLIGHT_GAIN = 0.3
# A costly search goes no lower than this share of the likeliest μ without bounds.
BELOW_LIKELIEST = 0.1
# And it descends at most so many steps in one basis, since the next starts slowly at a small μ.
COSTLY_DESCENT = 4
# Where the noise is out of reach, μ/γ₁² falls from the first by the second, until the residual
# keeps this share: an error message gives only four digits of it.
FIRST_SOFT, SOFT_STRIDE, STALLED = 1e-9, 1e3, 1 - 1e-4
# Up to this many entries in A, the fit without a penalty takes less time than a scan of μ saves.
CHEAP_ENTRIES = 100_000


class Minimum(NamedTuple):
    """The minimiser at one μ."""

    unknowns: Array
    residual: float
    penalty: float
    optimal: bool  # the solver proved it within its limits


class Search(ABC):
    """Solves one problem at one μ after another, each from the nearest answer so far.

    The misfit is to `b`. With a `pull`, the penalty is ‖Lc − pull/√μ‖².
    """

    unit: float | None = None  # the scale of μ, if it is not that of the spectrum that guides it
    price_of_gain = PRICE_OF_GAIN
    entries = 0  # of its dense matrix
    costly = False  # its solves are slow at a small μ

    def __init__(self, b: Array, outside: float, penalty_rows: int, start: Array) -> None:
        self.b, self.outside, self.penalty_rows, self._start = b, outside, penalty_rows, start
        self.pull: Array | None = None
        self._freedoms: dict[float, float] = {}
        self._found: dict[float, Minimum] = {}

    @abstractmethod
    def _minimise(self, mu: float, start: Array) -> Minimum: ...

    def at(self, mu: float) -> Minimum:
        found = self._found
        if mu not in found:
            nearest = min(found, key=lambda other: abs(math.log(other / mu)), default=None)
            found[mu] = self._minimise(mu, found[nearest].unknowns if nearest else self._start)
        return found[mu]

    def freedom(self, mu: float) -> float:
        """Return the effective number of parameters, or NaN if it is not known."""
        return math.nan

    def floor(self) -> float:
        """Return a residual that no μ goes below."""
        return 0.0

    @cached_property
    def least_residual(self) -> float:
        """The `floor`, where that is cheap; otherwise 0."""
        return self.floor() if self.entries <= CHEAP_ENTRIES else 0.0

    def perturbed(self, mu: float, deviation: float, rng: np.random.Generator) -> Array:
        """Return the minimiser with fresh noise in the data, and in the penalty's rows."""
        other = copy.copy(self)
        other.b = self.b + deviation * rng.standard_normal(len(self.b))
        other.pull = deviation * rng.standard_normal(self.penalty_rows)
        other._freedoms = {}
        return other._minimise(mu, self.at(mu).unknowns).unknowns


def solvable(mu: float, unit: float) -> float:
    return min(max(mu, SOFTEST * unit), STIFFEST * unit)


def softest_of_use(search: Search, start: float, unit: float) -> float:
    """Return a μ below which the residual falls no further. Solves at the very least are slow."""
    mu = solvable(start, unit)
    while (lower := mu / SOFT_STRIDE) > SOFTEST * unit:
        if search.at(mu).residual * STALLED <= search.at(lower).residual:
            break
        mu = lower
    return mu


def least_deviation(spectrum: Spectrum) -> Array:
    return EXACT * spectrum.total / math.sqrt(max(spectrum.whole_count, 1))


def working_deviation(search: Search, spectrum: Spectrum, curve: int) -> float:
    """Return the noise's level, raised where the bounds or the basis leave far more than noise."""
    noise, modes = float(spectrum.noise_model.deviation[curve]), spectrum.modes
    floor = float(least_deviation(spectrum)[curve])
    excess = search.least_residual**2 - spectrum.outside[curve] ** 2 - modes * noise**2
    unexplained = math.sqrt(max(excess, 0) / (USUAL_EXCESS + 3 * math.sqrt(modes)))
    return max(noise, floor, unexplained) or 1.0


def risks(
    search: Search, spectrum: Spectrum, curve: int, start: float, refined: bool = False
) -> dict[float, float]:
    """Return the risk at values of μ around the best, scanning both ways from `start`.

    The scan takes two steps at once, and then single ones beside the best, or if `refined` all.
    """
    deviation, unit = working_deviation(search, spectrum, curve), search.unit or spectrum.unit
    softest = SOFTEST
    if search.costly:
        softest = np.clip(
            BELOW_LIKELIEST * spectrum.noise_model.mu[curve] / unit, SOFTEST, BELOW_LIKELIEST**4
        )
    lowest, highest = (round(math.log(end, MU_STEP)) for end in (softest, STIFFEST))
    least_misfit = (search.least_residual / deviation) ** 2
    misfits: dict[int, float] = {}
    found: dict[int, float] = {}

    def visit(step: int) -> float:
        if step not in found:
            mu = unit * MU_STEP**step
            misfits[step] = (search.at(mu).residual / deviation) ** 2
            price = PRICE_OF_FREEDOM * search.freedom(mu)
            found[step] = misfits[step] + price + search.price_of_gain * math.log1p(unit / mu)
        return found[step] - min(found.values())

    first = round(
        math.log(solvable(min(start, MU_STEP**NEARLY_STIFF * unit), unit) / unit, MU_STEP)
    )
    first = max(first, lowest)
    if search.costly:
        lowest = max(lowest, first - COSTLY_DESCENT)
    for step in range(first, lowest - 1, -2):
        # Further down, the misfit can fall only to its least value.
        if visit(step) > RISE + min((misfits[step] - least_misfit) / 2, 4 * RISE):
            break
        if misfits[step] - least_misfit < PRICE_OF_GAIN and not refined:
            break
    for step in range(first + 2, highest + 2, 2):
        if found[step - 2] > min(found.values()) + RISE:
            break
        visit(step if step <= NEARLY_STIFF else highest)
        if step > NEARLY_STIFF:
            break
    best = min(found, key=found.__getitem__)
    between = [step - 1 for step in found if step < highest] if refined else [best - 1, best + 1]
    for step in between if best < highest else ():
        visit(max(step, lowest))
    return {unit * MU_STEP**step if step < highest else math.inf: found[step] for step in found}


@dataclass(frozen=True, eq=False)
class Searches:
    """A search for each curve, guided by a similar problem that a filter solves.

    That gives the `spectrum`. Each curve starts at its `mu`, and keeps it where `keep` says so.
    """

    searches: list[Search]
    spectrum: Spectrum
    mu: Array
    keep: Array
    objective: Array  # at that μ in a coarser basis, or NaN
    failed: Array  # that basis did not reach the noise

    def match(self, target: float) -> Array:
        def match(search: Search, start: float, outside: float, failed: bool) -> float:
            # After a failure, any floor costs less than another scan to the smallest μ.
            if outside > target or target < (search.floor() if failed else search.least_residual):
                return math.nan
            return match_residual(
                lambda mu: search.at(mu).residual, target, start, search.unit or self.spectrum.unit
            )

        curves = (self.searches, self.mu, self.spectrum.outside, self.failed)
        return np.array(list(map(match, *curves)))

    def used(self, mu: Array) -> list[float]:
        """Return the μ at which to solve, for chosen ones that may be ∞, or NaN for a failure."""
        used = []
        for search, chosen, start, failed in zip(
            self.searches, mu.tolist(), self.mu, self.failed, strict=True
        ):
            unit = search.unit or self.spectrum.unit
            if math.isnan(chosen):
                chosen = softest_of_use(search, start if failed else FIRST_SOFT * unit, unit)
            used.append(solvable(chosen, unit))
        return used

    def automatic(self) -> Array:
        mu = np.nan_to_num(self.mu, nan=self.spectrum.unit, posinf=np.inf)
        for curve in np.flatnonzero(~self.keep).tolist():
            search = self.searches[curve]
            unit = search.unit or self.spectrum.unit
            if not np.isnan(self.objective[curve]):
                used = solvable(mu[curve], unit)
                _, residual, penalty, _ = search.at(used)
                gain = self.objective[curve] - residual**2 - used * penalty**2
                scale = math.sqrt(abs(gain) / SLIGHT_GAIN)
                noise = self.spectrum.noise_model.deviation[curve]  # the cheaper test comes first
                if scale < noise or scale < working_deviation(search, self.spectrum, curve):
                    continue
            found = risks(search, self.spectrum, curve, mu[curve])
            mu[curve] = min(found, key=found.__getitem__)
        return mu
