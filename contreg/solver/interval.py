"""Notes on the interval of x: that it is too short, or that it needs a log axis."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import norm
from ..functions import piecewise
from ..functions.fun import Fun
from ..functions.legendre import Space
from .observations.curves import CurveObservations
from .observations.observations import Observations

# x piles up where its size at an end is this many times its mean, and half of its largest. A
# straight ramp from zero reaches twice its mean, and is no fault.
PILE_RATIO = 3.0
# An interval needs a log axis if its ends have at least this ratio, and its first tenth holds over
# this share of x and of the kernel's variation. For decays over two decades, the latter is a half.
MIN_RATIO, START, CROWDED_SHARE = 50.0, 0.1, 0.3


def interval_notes(x: Any, context: Any) -> Iterator[str]:
    """`context` is that of the model whose solution is x."""
    yield from _pile_ups(x, context.observations)
    if isinstance(x, Fun) and _needs_log_axis(x, context):
        yield (
            f"x and most of the kernel's variation are crowded into the first {START:.0%} of the "
            "interval, where the penalty distorts x. Use a log axis, LogInterval"
            f"({x.domain[0]:g}, {x.domain[-1]:g})"
        )


def _needs_log_axis(x: Fun, context: Any) -> bool:
    """The kernel's variation is the length of the curve that k(·, t) traces as t rises."""
    low, high = x.domain[0], x.domain[-1]
    if x.domain.log or not 0 < low <= high / MIN_RATIO:
        return False
    edges = piecewise.merge_edges(np.linspace(low, high, 201), np.geomspace(low, high, 101))
    at_start = edges[1:] <= low + START * (high - low)
    areas = np.abs(piecewise.cell_integrals(x._pieces, edges))
    if not areas[at_start].sum() > CROWDED_SHARE * areas.sum():
        return False
    cells = Space(edges, 1)
    means = context.observations.operator(context.space).on(cells) / cells.one
    steps = norm(np.diff(means), axis=0)
    return bool(steps[at_start[1:]].sum() > CROWDED_SHARE * steps.sum())


def _pile_ups(x: Any, observations: Observations) -> Iterator[str]:
    """Yield a sentence for each end of an interval against which x piles up."""
    # A radial profile may well be largest on its axis.
    starts_at_centre = isinstance(observations, CurveObservations) and (
        observations.kernel._starts_at_centre(observations.some_points)
    )
    for marginal in _marginals(x):
        pieces = marginal._pieces
        sizes = np.abs(
            piecewise.evaluate(pieces, np.linspace(pieces.edges[0], pieces.edges[-1], 512))
        )
        for end, name in ((0, "lower"), (-1, "upper"))[starts_at_centre:]:
            if sizes[end] > max(PILE_RATIO * sizes.mean(), sizes.max() / 2):
                yield (
                    f"x piles up against the {name} end of its interval, {marginal.domain[end]:g}. "
                    "If it can go on past that, widen the interval or add a free term"
                )


def _marginals(x: Any) -> list[Fun]:
    """Return x integrated over all axes but one, for each axis."""
    if isinstance(x, Fun):
        return [x]
    return [_marginals(x.integrate(-1))[0], *_marginals(x.integrate(0))]
