"""Signs, in a finished solution, that the interval or the stated noise is wrong."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..functions import piecewise
from ..functions.fun import Fun
from ..functions.ndfun import NdFun

# x piles up where its size at an end is this many times its mean, and half of its largest.
PILE = 3.0
# A given noise is in doubt this many times below or above the estimate. Below does more harm.
TOO_SMALL, TOO_LARGE = 1.3, 3.0
# An estimate below this share of the given noise means exact data, and no mistake.
EXACT = 1e-7
# So many even points show the mean size of x.
POINTS = 512


def doubtful_noise(given: float, estimated: float) -> Iterator[str]:
    """Yield a sentence if the noise that the user gave is not what the data show."""
    if given < estimated / TOO_SMALL or EXACT * given < estimated < given / TOO_LARGE:
        yield (
            f"noise={given:.3g} was given, but the data show about {estimated:.3g}. It is the "
            'absolute norm, not a relative level; or leave it out, and rule="auto" estimates it'
        )


def pile_ups(x: Fun | NdFun, starts_at_centre: bool = False) -> Iterator[str]:
    """Yield a sentence for each end of an interval against which x piles up."""
    for marginal in _marginals(x):
        pieces = marginal._pieces
        sizes = np.abs(
            piecewise.evaluate(pieces, np.linspace(pieces.edges[0], pieces.edges[-1], POINTS))
        )
        for end, name in ((0, "lower"), (-1, "upper"))[starts_at_centre:]:
            if sizes[end] > max(PILE * sizes.mean(), sizes.max() / 2):
                yield (
                    f"x piles up against the {name} end of its interval, {marginal.domain[end]:g}. "
                    "If it can go on past that, widen the interval or add a free term"
                )


def _marginals(x: Any) -> list[Fun]:
    """Return x integrated over all axes but one, for each axis."""
    if isinstance(x, Fun):
        return [x]
    return [_marginals(x.integrate(-1))[0], *_marginals(x.integrate(0))]
