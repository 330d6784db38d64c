"""The support of x on an infinite interval: the finite stretch outside which x is zero.

Data cannot show how x behaves far out, so the prior has to say that it decays. Here x comes down to
zero, with zero slope, at a *cut* towards each infinite end. Under the penalty ∫|x″|² dt that makes
x a Gaussian process whose deviation grows as the 3/2 power of the distance from the cut. The cuts
are hyperparameters of this prior, as μ is, and are chosen by the marginal likelihood of the data
(Rasmussen and Williams, Gaussian Processes for Machine Learning, 2006, ch. 5). The rest of the
solver then sees a finite interval.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from .._arrays import Array, as_list
from ..data.samples import Samples
from ..errors import OptionError, held_warnings
from ..functions.domain import Interval, cut_at, edges_of, is_far
from ..functions.infinite import survey_points
from ..functions.legendre import Space
from ..matrix.gauss_newton import CHI2_TOLERANCE
from ..matrix.white_noise import best_likelihood
from ..operators.constraints import Integral, Value
from ..operators.infinite import DENSITY
from ..operators.kernel import Kernel
from ..operators.rows import representatives
from .observing import curve_data, observe_all
from .options import SolveOptions

# The search multiplies the support's length by each of these in turn. With the first, it goes on
# for so many steps without a gain, in case x has a second hump.
FACTORS, PATIENCE = (2.0, 2**0.5, 2**0.25), 3
# The limit on the steps in one direction, with one factor.
MAX_STEPS = 60
# Data that are a function are sampled at so many points for the search.
FUNCTION_SAMPLES = 64
# The likeliest cut lies where x sinks into the noise, and so loses its tail. Without this factor on
# the support's length, errors are up to four times as large (benchmark `equations`).
MARGIN = 1.3


def with_support(K: Any, data: Any, options: SolveOptions) -> tuple[Any, SolveOptions]:
    """Return the kernel or kernels with an infinite interval cut, and options to go with that."""
    kernels = list(K) if isinstance(K, list | tuple) else [K]
    of_one_variable = kernels and all(isinstance(one, Kernel) for one in kernels)
    if not (of_one_variable and is_far(kernels[0].t)):
        return K, options
    domain, (low, high) = kernels[0].t, options.x_range or (0, 0)
    if not low <= 0 <= high:
        raise OptionError("bounds", f"x decays to zero on {domain}, so its bounds must allow zero")

    def cut(ends: Any) -> Any:
        t = cut_at(domain, ends[0], ends[1], domain)
        made = [one._cut(t) if is_far(one.t) else one for one in kernels]
        return made if isinstance(K, list | tuple) else made[0]

    if isinstance(K, Kernel) and not isinstance(data, Samples | list | tuple):
        g: Any = curve_data(K, data)
        s = g.domain.map.to_t(Space(edges_of(g.domain), FUNCTION_SAMPLES).nodes)
        data = Samples(s, g(s))
    default_penalty = SolveOptions().penalty_kind.decaying(domain)
    search = SolveOptions(penalty=default_penalty, free=options.free, weights=options.weights)
    parts = observe_all(cut(edges_of(domain)[[0, -1]] / 2), data, search)  # this checks the data
    noise_model = search.noise_model(parts, several=len(parts) > 1)

    @cache
    def deviance(*ends: float) -> float:
        """Return −2 ln of the marginal likelihood, at the best μ and σ."""
        with held_warnings():
            observations = noise_model.applied(observe_all(cut(ends), data, search))
            spectrum = search.penalty_kind.pilot(observations).spectrum
        if observations.faults or not spectrum.modes:
            return np.inf
        return float(best_likelihood(spectrum).deviance[0])

    places = np.concatenate([_places(k, part.s) for k, part in zip(kernels, parts, strict=True)])
    ends = _least(deviance, _first_guess(domain, places), np.isinf([domain[0], domain[-1]]))
    pinned = [t for one in as_list(options.constraints) for t in _named_points(one)]
    ends = _widened(domain, [*ends, *pinned], MARGIN)
    return cut(ends), replace(options, penalty=options.penalty_kind.decaying(domain))


def _named_points(constraint: Any) -> list[float]:
    """Return the finite t that a constraint speaks of. They must lie before the cut."""
    if isinstance(constraint, Value):
        return [constraint.t]
    ends = constraint.weight if isinstance(constraint, Integral) else getattr(constraint, "on", ())
    return [t for t in ends if np.isfinite(t)] if isinstance(ends, list | tuple) else []


def _places(kernel: Kernel, s: Array) -> Array:
    """Return where rows have changed by half of their range, going out from an end or from zero."""
    edges, s = edges_of(kernel.t), representatives(s)
    t = np.union1d(survey_points(edges, DENSITY), np.clip(s, edges[0], edges[-1]))
    origin = next((end for end in (kernel.t[0], kernel.t[-1]) if np.isfinite(end)), 0.0)
    found = []
    for side in (t[t < origin][::-1], t[t > origin]):
        rows = np.nan_to_num(kernel._formula.k(s[:, None], side), posinf=0, neginf=0)
        changes = np.abs(rows - rows[:, :1])
        changed = changes > changes.max(axis=1, initial=0, keepdims=True) / 2
        found += [side[row.argmax()] for row in changed if row.any()]
    return np.array(found or [origin - 1, origin + 1])


def _widened(domain: Interval, points: Any, factor: float) -> Array:
    """Return the ends of a stretch that holds the points and any finite end, times a factor."""
    points = np.clip([*points, *filter(np.isfinite, domain)], domain[0], domain[-1])
    infinite, ends = np.isinf([domain[0], domain[-1]]), np.array([points.min(), points.max()])
    growth = np.ptp(ends) * (factor - 1) / infinite.sum() if np.ptp(ends) else 1.0
    return ends + infinite * [-growth, growth]


def _first_guess(domain: Interval, places: Array) -> Array:
    return _widened(domain, np.quantile(places, [0.1, 0.9]), 1)


def _least(deviance: Callable[..., float], ends: Array, movable: Array) -> Array:
    """Move each movable end in turn, outwards and inwards, by ever smaller factors."""
    order = [0, 1, 0, 1] if movable.all() else [int(movable.argmax())]  # each affects the other
    for factor in FACTORS:
        for end in order:
            for step in (factor, 1 / factor):
                trial, misses = ends.copy(), 0
                for _ in range(MAX_STEPS):
                    trial[end] = trial[1 - end] + step * (trial[end] - trial[1 - end])
                    # Without a tolerance, rounding would lead the search along a plateau.
                    if deviance(*trial) < deviance(*ends) - CHI2_TOLERANCE:
                        ends, misses = trial.copy(), 0
                    elif (misses := misses + 1) >= (PATIENCE if step == FACTORS[0] else 1):
                        break
    return ends
