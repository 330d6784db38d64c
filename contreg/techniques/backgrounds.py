"""The possible models of a DEER trace: a range of distances, and a background.

A background can pass for long distances. Of the models that fit alike, the one with the most
compact P is taken (Fábregas-Ibáñez, Jeschke and Stoll, J. Magn. Reson. 339, 107218, 2022). The
measure is the variance of P. Doubling it counts as one more term, and so do two steps of range.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

import contreg as cr

from .._arrays import Array
from .selection import (
    MOST_SCREENED,
    ModelChoice,
    PossibleModel,
    Screened,
    bounded_fit,
    choose_model,
)

# The background may fall by up to e^−this over the trace.
MOST_DECAY = 4.0
# The ranges that are tried end at these shares of the longest distance that a trace can show.
REACHES = np.linspace(0.4, 1, 7)
# Crowding lowers the dimension of a solution's background, and excluded volume raises it.
DIMENSIONS = (2.0, 4.0)


class Compact(NamedTuple):
    choice: ModelChoice
    figures: dict[PossibleModel, dict[str, float]]  # of each model's fit, with its dimension


def background(trace: cr.Samples, dimension: float, decay: float) -> Any:
    """Return a background that falls by e^−decay over the trace."""
    return lambda s: np.exp(-decay * np.abs(s / trace.s[-1]) ** (dimension / 3))


def distance_limit(length: float) -> float:
    """Return the largest mean distance in nm that a trace of this length in µs supports."""
    return 5 * (length / 2) ** (1 / 3)


def most_compact(
    trace: cr.Samples, r: Array, matrix: Array, dimension: float, whole_range: bool
) -> Compact:
    """`matrix` is the kernel on the grid r. A dimension of 3 is itself in doubt."""
    weights = np.ones(len(trace)) if trace.sigma is None else 1 / trace.sigma
    ends = [r[-1]] if whole_range else np.unique(np.maximum(REACHES * r[-1], min(2 * r[0], r[-1])))
    blocks = np.arange(0, len(trace), -(-len(trace) // MOST_SCREENED))
    fits: list[Screened] = []
    figures: dict[PossibleModel, dict[str, float]] = {}

    def fitted(own: Array, decay: float, d: float) -> Screened:
        shape = weights * background(trace, d, decay)(trace.s)
        columns = shape[:, None] * np.c_[matrix[:, : len(own)], np.ones(len(trace))]
        return bounded_fit(*(np.add.reduceat(v, blocks) for v in (columns, weights * trace.values)))

    def enter(own: Array, complexity: float, decay: float, d: float) -> None:
        fits.append(fit := fitted(own, decay, d))
        P = fit.amplitudes[:-1] + 1e-12
        mean = np.average(own, weights=P)
        variance = np.average((own - mean) ** 2, weights=P) + (r[1] - r[0]) ** 2
        figures[PossibleModel((r[0], own[-1]), (), complexity + np.log2(variance))] = {
            "median_distance": np.interp(0.5, (np.cumsum(P) - P / 2) / P.sum(), own),
            "mean_distance": mean,
            "modulation_depth": P.sum() / (P.sum() + fit.amplitudes[-1]),
            "decay": decay,
            "dimension": d,
        }

    for steps, own in enumerate(r[r <= end] for end in ends):
        search = scipy.optimize.minimize_scalar(
            lambda decay, own: fitted(own, decay, dimension).chi2,
            args=(own,),
            bounds=(0, MOST_DECAY),
            options={"xatol": 1e-3},
        )
        enter(own, steps / 2, search.x, dimension)
    first = choose_model(list(figures), fits)

    # Distances that the trace cannot support may be a background of another shape.
    limit = distance_limit(trace.s[-1])
    if dimension == 3 and not whole_range and first.best.ends[1] > limit:
        shorter = [(i, m) for i, m in enumerate(figures) if m.ends[1] <= limit]
        for steps, model in shorter:
            own = r[r <= model.ends[1]]
            search = scipy.optimize.least_squares(
                lambda x, own: fitted(own, *x).residuals,
                [figures[model]["decay"], 3],
                args=(own,),
                bounds=np.transpose([(0, MOST_DECAY), DIMENSIONS]),
                max_nfev=8,
            )
            enter(own, steps / 2 + 1, *search.x)
    choice = choose_model(list(figures), fits)

    # P needs room to fall to zero, so its range is one step longer.
    longer = min([end for end in ends if end > choice.best.ends[1] + r[1] - r[0]] or [r[-1]])
    roomy = choice.best._replace(ends=(r[0], longer))
    return Compact(choice._replace(best=roomy), figures | {roomy: figures[choice.best]})
