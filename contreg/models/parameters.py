"""`fit`: a few nonlinear parameters of the model, found together with x, with their errors."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array, norm
from ..errors import RegularizationWarning
from ..functions.domain import Interval, as_interval
from ..results.estimate import Estimate
from ..results.solution import Later, Solution
from ..solver.options import Options
from .projection import LINEAR, Descent, Projection
from .solve import solve_weighted

# The scan grows with each unknown, and past this many it would miss too much.
MOST_UNKNOWNS = 8
# A parameter is not determined if its error exceeds this share of its range.
VAGUE = 0.25


def fit(
    model: Callable[..., Any], data: Any, unknowns: Mapping[str, Any], **options: Any
) -> Solution:
    """Find x together with a few parameters on which the kernel or the free terms depend.

    A coarse scan of the ranges comes first, so no starting values are needed.

    Parameters
    ----------
    model
        Takes the parameters by name. It returns a `Kernel`, or a kernel and its free terms; for
        several data sets, a list in the place of each.
    data
        `Samples`, or a list of them.
    unknowns
        The range of each parameter, by name: ``(low, high)`` or a `LogInterval`.
    **options
        Those of `solve`.

    Returns
    -------
    Solution
        With an `Estimate` for each name in `parameters`. Its band includes their uncertainty.

    Warns
    -----
    RegularizationWarning
        If a parameter ends at the edge of its range, or the data do not determine it.

    Examples
    --------
    >>> s = np.linspace(0, 10, 200)
    >>> hum = lambda pitch: (cr.kernels.laplace((0.1, 3)), [lambda s: np.sin(pitch * s)])
    >>> data = cr.Samples(s, cr.add_noise(np.exp(-s) + 0.1 * np.sin(4 * s), 0.01, rng=0))
    >>> pitch = cr.fit(hum, data, {"pitch": (3, 5)}).parameters["pitch"]
    >>> abs(pitch.value - 4) < 3 * pitch.error < 0.01
    True
    """
    search = Projection(model, data, _ranges(unknowns), Options.given(options))
    return _solution(search, search.best())._announced()


def _ranges(unknowns: Mapping[str, Any]) -> dict[str, Interval]:
    if not isinstance(unknowns, Mapping) or not all(isinstance(name, str) for name in unknowns):
        raise TypeError('unknowns gives each name a range, as {"rate": (0, 1)}')
    if not 0 < len(unknowns) <= MOST_UNKNOWNS:
        raise ValueError(f"fit takes from 1 to {MOST_UNKNOWNS} unknowns; with none, use solve")
    ranges = {}
    for name, given in unknowns.items():
        try:
            ranges[name] = as_interval(given)
        except (TypeError, ValueError) as error:
            raise type(error)(f"the range of {name!r} is not usable: {error}") from None
    return ranges


def _solution(search: Projection, descent: Descent) -> Solution:
    (point, slopes, seen, _), options, weighting = descent, search.options, search.weighting
    # Each slope is one more free column, which gives its parameter's error and widens the band.
    wide = solve_weighted(point.parts, options, weighting, [s[:, seen] for s in slopes])
    own, step, errors = len(point.free), np.zeros(len(seen)), np.full(len(seen), np.inf)
    step[seen], posterior = wide.free[own:].real, wide._get("posterior")
    errors[seen] = norm(posterior.free[own:], axis=1)
    shares, near_edge = point.shares + step, np.abs(point.shares - 0.5) >= 0.5 - LINEAR
    edge = seen & near_edge & ((shares <= 0) | (shares >= 1))
    if point.trial.guide and not options.chooses_shape:  # its candidates count their own freedom
        pinned = edge & (errors < VAGUE / 100)
        shares = np.where(pinned, point.shares, search.simplest(point, slopes, seen))
        edge &= np.abs(shares - point.shares) < LINEAR
        solution = solve_weighted(search.parts(shares, False), options, weighting)
        errors = np.hypot(errors, shares - point.shares - step * ~edge)
    elif edge.any() or np.abs(step).max() > LINEAR * (1 + 4 * options.chooses_shape):
        shares, solution = point.shares, solve_weighted(point.parts, options, weighting)
    else:
        shares = np.clip(shares, 0, 1)
        solution = _without_slopes(search, wide, own, shares)
    values = search.values(shares)
    stretch = [values[name] if span.log else 1 for name, span in search.ranges.items()]
    estimates = map(Estimate, values.values(), errors * np.ptp(search.ends, axis=1) * stretch)
    doubts = tuple((text, RegularizationWarning) for text in _doubts(descent, values, errors, edge))
    solution = solution._with(
        parameters=dict(zip(values, estimates, strict=True)),
        posterior=replace(posterior, x=solution.x._pieces, free=posterior.free[:own]),
        options=options.described(),
        concerns=solution._get("concerns") + doubts,
    )
    return weighting.reported(solution, point.parts, options, search.several)


def _doubts(
    descent: Descent, values: dict[str, float], errors: Array, edge: Array
) -> Iterator[str]:
    """Yield what to warn of. The errors are shares of the ranges."""
    used = norm(np.vstack(descent.slopes), axis=0) > 1e-290
    for i, (name, value) in enumerate(values.items()):
        if errors[i] > VAGUE:
            why = "is not determined by the data" if used[i] else "does not change the fit"
            yield f"the parameter {name!r} {why}; check that the model uses it, or fix it"
        elif edge[i]:
            yield f"the parameter {name!r} ended at the edge of its range, {value:.6g}; widen that"
    if not descent.converged:
        yield "the parameters did not converge; narrow their ranges"


def _without_slopes(search: Projection, wide: Solution, own: int, shares: Array) -> Solution:
    """Return the solution of the model at these parameters, to which its tangent is close."""
    parts = search.parts(shares, False)
    observations = search.weighting.applied(parts)

    def trimmed(one: Solution) -> Solution:
        free = one.free[:own]
        return one._with(free=free, predictor=lambda s: observations.predict(one.x, free, s))

    def again(mu: float) -> Solution:
        fixed = replace(search.options, mu=mu, rule=None, terms=None, method="tikhonov")
        return solve_weighted(parts, fixed, search.weighting)._with(parameters={})

    candidates = type(wide.candidates)(
        replace(c, solution=trimmed(c.solution)) for c in wide.candidates
    )
    return trimmed(wide)._with(again=again, candidates=candidates, fit=Later(lambda: wide.fit))
