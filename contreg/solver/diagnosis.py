"""Signs, in a finished solution, that the model or the interval is wrong."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import Array, norm
from ..data.samples import Samples
from ..functions import piecewise
from ..functions.fun import Fun
from ..functions.ndfun import NdFun

# Residuals this many times the noise, or the error bars, are no accident.
EXCESS = 2.0
# Residuals below this share of the data are numerical error, whatever their pattern.
EXACT = 1e-7
# x piles up where its size at an end is this many times its mean, and half of its largest.
PILE = 3.0
# A given noise is in doubt this many times below or above the estimate. Below does more harm.
TOO_SMALL, TOO_LARGE = 1.3, 3.0


def misfit(data: Any, fit: Any, residual_norm: float, noise: float) -> Iterator[str]:
    """Yield a sentence if the residuals show that the model does not fit."""
    verdict = "the model does not fit the data:"
    if isinstance(data, Fun | NdFun):
        size, residuals = data.norm(), None
    else:
        sigma = 1.0 if data.sigma is None else data.sigma
        size, residuals = norm(data.values / sigma), (data.values - fit) / sigma
    if residual_norm <= EXACT * size:
        return
    if residuals is not None and isinstance(data, Samples) and data.s.ndim == 1:
        correlation = _serial_correlation(residuals[np.argsort(data.s, kind="stable")])
        if correlation > 0.2 + 3 / np.sqrt(len(data)):
            yield (
                f"{verdict} neighbouring residuals run together (correlation {correlation:.2f}). "
                "Check the kernel, the interval, the bounds and any baseline, unless the noise is "
                "itself correlated"
            )
            return
    if residual_norm > EXCESS * noise > 0:
        yield (
            f"{verdict} the residual is {residual_norm / noise:.1f} times the noise. Check the "
            "bounds and mu"
        )
    elif residuals is not None and data.sigma is not None:
        count = residuals.size * (2 if residuals.dtype.kind == "c" else 1)
        if (ratio := residual_norm / np.sqrt(count)) > EXCESS:
            yield f"{verdict} the residuals are {ratio:.1f} times sigma, unless sigma is too small"


def doubtful_noise(given: float, estimated: float) -> Iterator[str]:
    """Yield a sentence if the noise that the user gave is not what the data show."""
    if given < estimated / TOO_SMALL or EXACT * given < estimated < given / TOO_LARGE:
        yield (
            f"noise={given:.3g} was given, but the data show about {estimated:.3g}. It is the "
            'absolute norm, not a relative level; or leave it out, and rule="auto" estimates it'
        )


def _serial_correlation(residuals: Array) -> float:
    unit = residuals / (norm(residuals) or 1)
    return float(np.vdot(unit[:-1], unit[1:]).real)


def pile_ups(x: Fun | NdFun) -> Iterator[str]:
    """Yield a sentence for each end of an interval against which x piles up."""
    for marginal in _marginals(x):
        pieces = marginal._pieces
        sizes = np.abs(
            piecewise.evaluate(pieces, np.linspace(pieces.edges[0], pieces.edges[-1], 512))
        )
        for end, name in ((0, "lower"), (-1, "upper")):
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
