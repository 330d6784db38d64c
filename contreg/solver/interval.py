"""The sign that the interval of x is too short: x piles up against one of its ends."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..functions import piecewise
from ..functions.fun import Fun
from .observations.curves import CurveObservations
from .observations.observations import Observations

# x piles up where its size at an end is this many times its mean, and half of its largest. A
# straight ramp from zero reaches twice its mean, and is no fault.
PILE_RATIO = 3.0


def pile_ups(x: Any, observations: Observations) -> Iterator[str]:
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
