"""The possible models of an impedance spectrum, by the features that it shows.

A distribution of relaxation times can imitate any tail, and with both signs any drift. So it gets
the slow end of its range, or a negative sign, only where the Nyquist plot shows a reason. The
direction in which Z runs as f falls is given as a share of 90°. It is α all along the tail
1/(Q(iω)^α), and falls from 1 to −1 along a semicircle.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import scipy

import contreg as cr

from .._arrays import Array
from .conventional import BEYOND_CHANCE
from .selection import PossibleModel, Screen, Screened, log_grid

Tail = Literal["none", "capacitive", "diffusion", "both", "cpe"]
SERIES = [
    cr.Term(1, bounds=(0, None), name="series_resistance"),
    cr.Term(lambda f: 2j * np.pi * f, name="inductance"),
]
CAPACITOR = cr.Term(lambda f: 1 / (2j * np.pi * f), bounds=(0, None), name="elastance")
WARBURG = cr.Term(lambda f: (1 - 1j) / np.sqrt(2 * np.pi * f), bounds=(0, None), name="warburg")
FIXED_TAILS = {
    "none": [],
    "capacitive": [CAPACITOR],
    "diffusion": [WARBURG],
    "both": [CAPACITOR, WARBURG],
}
# The flattest tail is that of diffusion in pores (de Levie, Electrochim. Acta 8, 751, 1963).
EXPONENTS = (0.25, 1.0)
# A direction is taken over this ratio of frequencies. Z turns if it changes by the second figure.
STRIDE, TURN = 3.0, 0.15
# An arc shows itself over about this ratio of frequencies to either side of its top.
DECADE = 10.0
# A blocking electrode's spike, which a leak may bend, is at least so many times the arc before it.
DWARFS = 30.0


class SlowEnd(NamedTuple):
    """What the spectrum does at its lowest frequencies."""

    rises: bool  # −Z″ grows as f falls
    last_feature: float = 0.0  # the lowest frequency that is not yet on a straight tail, if any
    direction: float = 0.0  # of that tail


def slow_end(data: cr.Samples) -> SlowEnd:
    """`data` are in order of f, with their σ."""
    f, Z, sigma = data.s, data.values, np.asarray(data.sigma)
    later = np.clip(np.searchsorted(f, STRIDE * f[:-1]), None, len(f) - 1)
    steps = Z[:-1] - Z[later]
    rising = -steps.imag > BEYOND_CHANCE * np.hypot(sigma[:-1], sigma[later])
    if not rising[0]:
        return SlowEnd(False)
    directions = -np.angle(steps[: np.append(rising, False).argmin()]) / (np.pi / 2)
    steepest = directions.max()
    if directions[0] > max(steepest - TURN, EXPONENTS[0]):  # it runs straight to the end
        straight = np.append(np.abs(directions - directions[0]) < TURN, False).argmin()
        return SlowEnd(True, float(f[straight]), float(directions[0]))
    # It bends. That is an arc, unless it is still steep, and dwarfs an arc that came before it.
    valley = len(directions)
    follows_an_arc = (steps.imag[valley:] > BEYOND_CHANCE * sigma[valley:-1]).any()
    if directions[0] > 0.5 and follows_an_arc and abs(Z[0]) > DWARFS * abs(Z[valley]):
        return SlowEnd(True, float(f[np.flatnonzero(directions > steepest - TURN)[-1] + 1]))
    return SlowEnd(True)


def shows_loop(data: cr.Samples) -> bool:
    """Say whether Z′ falls with f, below any leads. No positive relaxation can make it do so."""
    below_leads = data[data.s <= data.s[data.values.imag < 0].max(initial=data.s[0])]
    real = scipy.ndimage.median_filter(below_leads.values.real, 5, mode="mirror")
    fall = real - np.minimum.accumulate(real)
    return bool((fall > 2 * BEYOND_CHANCE * np.asarray(below_leads.sigma)).any())


def times_of(data: cr.Samples) -> tuple[float, float]:
    return 1 / (2 * np.pi * data.s[-1]), 1 / (2 * np.pi * data.s[0])


def constant_phase(alpha: float) -> cr.Term:
    return cr.Term(lambda f: (2j * np.pi * f) ** -alpha, bounds=(0, None), name="cpe")


def with_exponent(alpha: float) -> list[cr.Term]:
    """Return a constant-phase element and its derivative by α, so that a fit can correct α."""
    slope = cr.Term(lambda f: -np.log(2j * np.pi * f) / (2j * np.pi * f) ** alpha, name="cpe_slope")
    return [constant_phase(alpha), slope]


class Circuits:
    """Screens the models of one spectrum, with a distribution of one sign or of both."""

    def __init__(self, data: cr.Samples, loops: bool, given: tuple[float, float] | None) -> None:
        self.data, self.loops, self.given = data, loops, given
        fastest, slowest = times_of(data)
        self.widest = PossibleModel(given or (fastest, DECADE * slowest), [*SERIES, CAPACITOR])
        t = log_grid(*self.widest.ends)
        self._screen = Screen(data, t, lambda f, tau: 1 / (1 + 2j * np.pi * f * tau))
        self.least_noise = self._screen.least_noise
        self.exponents: dict[tuple[float, float], float] = {}  # of a constant phase, by the range

    def __call__(self, model: PossibleModel, rows: slice = slice(None)) -> Screened:
        if self.loops:  # a few broad relaxations of either sign
            times = np.geomspace(*model.ends, 2 + int(np.log(model.ends[1] / model.ends[0])))
            inverse = [lambda f, tau=tau: -1 / (1 + 2j * np.pi * f * tau) for tau in times]
            model = model._replace(
                terms=[*model.terms, *(cr.Term(z, bounds=(0, None)) for z in inverse)]
            )
        return self._screen(model, rows)

    def model(self, tail: str, slowest: float, complexity: float = 0.0) -> PossibleModel:
        fastest = self.widest.ends[0]
        ends = self.given or (fastest, max(slowest, STRIDE * fastest))
        if tail != "cpe":
            terms = FIXED_TAILS[tail]
            return PossibleModel(ends, [*SERIES, *terms], complexity + len(terms), tail)

        def misfit(alpha: float) -> float:
            return self(PossibleModel(ends, [*SERIES, constant_phase(alpha)])).chi2

        search = scipy.optimize.minimize_scalar(misfit, bounds=EXPONENTS, options={"xatol": 1e-3})
        alpha = self.exponents[ends] = float(search.x)
        return PossibleModel(ends, [*SERIES, *with_exponent(alpha)], complexity + 2, tail)

    def randles(self, slowest: float, complexity: float) -> PossibleModel:
        """Return diffusion within the last arc, whose double layer shunts it at high frequencies.

        To first order in W/R, 1/(iωC + 1/(R + W)) = R/(1 + iωτ) + W/(1 + iωτ)², with τ = RC.
        """
        plain = self.model("diffusion", slowest, complexity)

        def shunted(logarithm: float) -> PossibleModel:
            tau = np.exp(logarithm)
            shape = lambda f: WARBURG.shape(f) / (1 + 2j * np.pi * f * tau) ** 2
            term = cr.Term(shape, bounds=(0, None), name="warburg")
            return plain._replace(terms=[*SERIES, term], complexity=plain.complexity + 0.5)

        scan, step = np.linspace(np.log(plain.ends[0]), np.log(plain.ends[1]), 12, retstep=True)
        best = min(scan, key=lambda logarithm: self(shunted(logarithm)).chi2)
        misfit, bounds = lambda x: self(shunted(x)).chi2, (best - step, best + step)
        return shunted(
            scipy.optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 0.02}).x
        )

    def possible(self, end: SlowEnd, given_tail: str | None) -> Iterator[PossibleModel]:
        """With no tail, the range may go on for a decade, for an arc that is not closed."""
        slowest = times_of(self.data)[1]
        if given_tail == "none" or not (given_tail or end.last_feature):
            yield self.model("none", DECADE * slowest, 0 if end.rises else 0.5)
            if not (end.rises or self.given):
                yield self.model("none", slowest)
        tails = [given_tail] if given_tail else ["capacitive", "diffusion", "both", "cpe"]
        if given_tail == "none" or not (given_tail or end.rises):
            return
        last = 1 / (2 * np.pi * end.last_feature) if end.last_feature else slowest
        limits: Array = np.unique(np.minimum(last * np.array([STRIDE, DECADE]), slowest))
        for steps, limit in enumerate(limits[-1:] if self.given else limits):
            for tail in tails:
                # Beside a steeper element, x would have to make up a tail that runs at 45°.
                unlike = tail != "diffusion" and abs(end.direction - 0.5) < TURN / 2
                yield self.model(tail, limit, steps / 2 + 2 * unlike)
            if "diffusion" in tails:
                yield self.randles(limit, steps / 2)
