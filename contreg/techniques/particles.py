"""The possible models of a scattering curve: a largest distance, and the sign of a background.

Aggregates can be fitted by a long, low tail of p, which then dominates Rg. So p gets the shortest
range that fits, and no longer a tail than one particle can have. What remains lies at the lowest q.
"""

from collections.abc import Callable, Sequence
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
# The far ends of a particle scatter little, so its D may be this many times the least that fits.
ROOM = 1.15
# Far above q = 1/size, any particle with a surface scatters by Porod's law.
POROD = cr.Term(lambda q: q**-4.0, bounds=(0, None), name="aggregates")


class Particle(NamedTuple):
    size: float  # the least D that fits
    is_oversubtracted: bool  # the background is negative
    has_aggregates: bool
    terms: Sequence[cr.Term]  # for what aggregates still add to the samples that are left


def _bumps(q: Array, r: Array) -> Array:
    """Return the scattering of a narrow Gaussian in p, which fills one step of the grid."""
    return np.sinc(q * r / np.pi) * np.exp(-((GRID_STEP * q * r / 2) ** 2) / 2)


def choose_particle(m: Measurement, background: bool) -> Particle:
    """Also leave out the lowest q, if they are wild or would give p a long tail."""
    data = pooled(m.data)
    # Samples a step apart cannot tell distances beyond π/step from shorter ones.
    step = np.median(np.diff(np.unique(data.s))[:10])
    r = log_grid(0.5 / data.s[-1], np.pi / max(data.s[0] / 1.5, 1.5 * step))
    screen = Screen(data, r, _bumps)
    # The shortest distances give a positive background, so only a negative one needs a term.
    constant = cr.Term(1)
    backgrounds = [[], [constant]] if background else [[]]

    def fitted(
        first: int, choices: Sequence[list[cr.Term]] = backgrounds
    ) -> tuple[PossibleModel, float]:
        """Return the best model from this sample on, and the kurtosis of its p."""
        models = [
            PossibleModel((r[0], D), terms, i / 4 + len(terms))
            for i, D in enumerate(r[r > 6 * r[0]][::STEPS])
            for terms in choices
        ]
        fits = [screen(model, slice(first, None)) for model in models]
        best = choose_model(models, fits).best
        own = r[best.holds(r)]
        p = fits[models.index(best)].amplitudes[: len(own)] * (own * data.s[-1] > 2)
        return best, p.sum() * (p @ own**4) / (p @ own**2 + 1e-100) ** 2

    may_cut = not m.start_is_given
    longest = PossibleModel((r[0], r[-1]), backgrounds[-1])
    counts = ladder(min(len(data) // 20, 10)) if may_cut else [0]
    wild = first = wild_count(
        lambda k: screen(longest, slice(k, None)), counts, screen.least_noise(0)
    )
    best, kurtosis = fitted(first)
    has_tail = kurtosis > MOST_KURTOSIS
    # Where aggregates outweigh the particles, the tail is not low, but runs on out of sight.
    if has_tail or data.s[first] * best.ends[1] > np.pi:
        choices = [*backgrounds, [*backgrounds[-1], POROD]]
        compact = _without_tail(data.s, first, lambda cut: fitted(cut, choices))
        has_tail = compact is not None and (has_tail or compact.ends[1] < best.ends[1] / 2)
        if compact and has_tail:
            best = compact._replace(ends=(r[0], ROOM * compact.ends[1]))
            first = max(int(np.searchsorted(data.s, np.pi / (ROOM * best.ends[1]))), first)

    if first and may_cut:
        m.leave_out(m.data.s < (data.s[first - 1] + data.s[first]) / 2, "above the upturn")
    if has_tail:
        m.notes.append(
            "the intensity at low q is not that of any one particle. Aggregates, forces between "
            "the particles or the beamstop do that, so the analysis starts at "
            f"q = {m.data.s[0]:.3g} and p(r) was cut off. The largest distance is rough, and in a "
            "true mixture of sizes the results are those of the smaller part. To keep the tail of "
            "p(r), give t="
        )
    elif wild:
        m.notes.append(
            f"the samples below q = {m.data.s[0]:.3g} are out of line with the others, as the "
            "beamstop or forces between the particles make them, and were left out; a window= with "
            "a start keeps them"
        )
    others = [term for term in best.terms if term is POROD]
    return Particle(best.ends[1], len(best.terms) == 1 and not others, has_tail, others)


def _without_tail(
    q: Array, first: int, fitted: Callable[[int], tuple[PossibleModel, float]]
) -> PossibleModel | None:
    """Return the particle that the data show from the last start at which they show it whole.

    By Shannon's sampling theorem, the size D needs the samples from q = π/D on, and no others.
    """
    found = None
    misses = 0  # the size may fall in steps, so a miss does not end the search
    while first < len(q) // 3 and misses < 3:
        first = max(first + 1, int(np.searchsorted(q, np.exp(STEPS * GRID_STEP) * q[first])))
        model, kurtosis = fitted(first)
        if kurtosis < MOST_KURTOSIS and q[first] * model.ends[1] < ROOM * np.pi:
            found, misses = model, 0
        elif found:
            misses += 1
    return found
