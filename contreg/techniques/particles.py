"""The possible models of a scattering curve: a largest distance, and the sign of a background.

Aggregates can be fitted by a long, low tail of p, which then dominates Rg. So p gets the shortest
range that fits, and no longer a tail than one particle can have. What remains lies at the lowest q.
"""

from typing import NamedTuple

import numpy as np

import contreg as cr

from .._arrays import Array
from .measurement import Measurement
from .selection import (
    GRID_STEP,
    PossibleModel,
    Screen,
    choose_model,
    ladder,
    log_grid,
    pooled,
    wild_count,
)

# ⟨r⁴⟩/⟨r²⟩² is 1.4 for a sphere, 2.4 for a thin rod and 2.5 for a Gaussian coil, by the series of
# their form factors. Above that, p has a long, low tail, as only a mixture of sizes gives.
MOST_KURTOSIS = 2.7
# The largest distances that are tried lie so many steps of the grid apart.
STEPS = 3
# Data show the whole particle if they start between these multiples of π/D, or below.
FIRST_CHANNEL = (0.8, 1.2)


class Particle(NamedTuple):
    size: float  # the least D that fits
    is_oversubtracted: bool  # the background is negative
    has_aggregates: bool


def _bumps(q: Array, r: Array) -> Array:
    """Return the scattering of a narrow Gaussian in p, which fills one step of the grid."""
    return np.sinc(q * r / np.pi) * np.exp(-((GRID_STEP * q * r / 2) ** 2) / 2)


def choose_particle(m: Measurement, background: bool) -> Particle:
    """Also leave out the lowest q, if they are wild or would give p a long tail."""
    data = pooled(m.data)
    r = log_grid(0.5 / data.s[-1], 1.5 * np.pi / data.s[0])
    screen = Screen(data, r, _bumps)
    # The shortest distances give a positive background, so only a negative one needs a term.
    backgrounds = [[], [cr.Term(1)]] if background else [[]]

    def fitted(first: int) -> tuple[PossibleModel, float]:
        """Return the best model from this sample on, and the kurtosis of its p."""
        models = [
            PossibleModel((r[0], D), terms, i / 4 + len(terms))
            for i, D in enumerate(r[r > 6 * r[0]][::STEPS])
            for terms in backgrounds
        ]
        fits = [screen(model, slice(first, None)) for model in models]
        # A longer p can follow more of the noise. Akaike's 2 for each value in use undoes that.
        models = [
            model._replace(complexity=model.complexity + np.count_nonzero(fit.amplitudes) / 3)
            for model, fit in zip(models, fits, strict=True)
        ]
        best = choose_model(models, fits).best
        own = r[screen.inside(best)]
        p = fits[models.index(best)].amplitudes[: len(own)] * (own * data.s[-1] > 2)
        return best, p.sum() * (p @ own**4) / (p @ own**2 + 1e-100) ** 2

    may_cut = not (m.options.get("window") or [None])[0]
    longest = PossibleModel((r[0], r[-1]), backgrounds[-1])
    counts = ladder(min(len(data) // 20, 10)) if may_cut else [0]
    wild = first = wild_count(lambda k: screen(longest, slice(k, None)), counts)
    best, kurtosis = fitted(first)
    has_tail = kurtosis > MOST_KURTOSIS
    # Where aggregates outweigh the particles, p is no longer low, but runs on out of sight.
    if has_tail or data.s[first] * best.ends[1] > np.pi:
        cut, size = first, best.ends[1]
        while cut < len(data) // 3:
            cut = max(cut + 1, int(np.searchsorted(data.s, r[STEPS] / r[0] * data.s[cut])))
            compact, kurtosis = fitted(cut)
            # Samples below q = π/D are not needed for the size D, by Shannon's sampling theorem.
            reach = data.s[cut] * compact.ends[1] / np.pi
            is_one_particle = kurtosis < MOST_KURTOSIS and (has_tail or compact.ends[1] < size / 2)
            if is_one_particle and reach > FIRST_CHANNEL[0]:
                if has_tail := has_tail or reach < FIRST_CHANNEL[1]:
                    first, best = cut, compact
                break
        else:
            has_tail = False  # no part of the curve is that of one particle

    if first and may_cut:
        m.leave_out(m.data.s < (data.s[first - 1] + data.s[first]) / 2, "above the upturn")
    if has_tail:
        m.notes.append(
            "the intensity turns up at low q by more than any one particle gives, as aggregates or "
            f"the beamstop make it. The analysis starts at q = {m.data.s[0]:.3g} and p(r) was cut "
            "off, so the largest distance is rough, and the radius may be a little too large. To "
            "keep the tail of p(r), give t="
        )
    elif wild:
        m.notes.append(
            f"the samples below q = {m.data.s[0]:.3g} are out of line with the others, as the "
            "beamstop or forces between the particles make them, and were left out; a window= with "
            "a start keeps them"
        )
    return Particle(best.ends[1], bool(best.terms), has_tail)
