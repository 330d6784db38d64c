"""`fit`: a few nonlinear parameters of the model, found together with x, with their errors.

`projection` finds the parameters. For their errors, the model is replaced by its tangent there: the
derivative of the fit by each parameter becomes one more free term, whose coefficient is the change
in that parameter. The one posterior then gives that coefficient's error, and a band that includes
it.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array, norm
from .._threads import on_one_thread
from ..data.estimate import Estimate
from ..errors import RegularizationWarning
from ..functions.domain import Interval, as_interval, edges_of
from ..noise.noise_model import SIGMA_FROM_FIT
from ..posterior.mixture import own_posterior
from ..posterior.statistics import free_root
from ..priors.average import Average
from ..results.solution import Solution
from ..results.storage.size import check_room
from ..tikhonov.draws import Draws
from .details import FittedParameters, LiveDetails
from .options import SolveOptions
from .projection import LINEAR_RANGE, Experiment, ParameterPoint, search
from .solve import solve_whitened

# The scan grows with each unknown, and past this many it would miss too much.
MAX_UNKNOWNS = 8
# A parameter is not determined if its error exceeds this share of its range. One that is spread
# evenly over its range has 0.29.
MAX_ERROR = 0.25
# A range is too narrow if the data would put its parameter so many errors beyond it.
EDGE_ERRORS = 2.0


@on_one_thread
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
    experiment = Experiment(model, data, _ranges(unknowns), SolveOptions.given(options))
    check_room(data, experiment.options.weights in SIGMA_FROM_FIT)
    return _solution(*search(experiment))


def _ranges(unknowns: Mapping[str, Any]) -> dict[str, Interval]:
    if not isinstance(unknowns, Mapping) or not all(isinstance(name, str) for name in unknowns):
        raise TypeError('unknowns gives each name a range, as {"rate": (0, 1)}')
    if not 0 < len(unknowns) <= MAX_UNKNOWNS:
        raise ValueError(f"fit takes from 1 to {MAX_UNKNOWNS} unknowns; with none, use solve")
    ranges = {}
    for name, given in unknowns.items():
        try:
            ranges[name] = as_interval(given)
        except (TypeError, ValueError) as error:
            raise type(error)(f"the range of {name!r} is not usable: {error}") from None
    return ranges


def _solution(point: ParameterPoint, converged: bool) -> Solution:
    """All places, steps and errors here are shares of the parameters' ranges."""
    projection, identifiable, own = point.projection, point.identifiable, len(point.model.free)
    noise_model, experiment = projection.noise_model, projection.experiment
    options = experiment.options
    solved = partial(solve_whitened, noise_model=noise_model, options=options)
    tangent = solved(point.tangent(identifiable))
    is_average = isinstance(tangent, Average)
    draws = own_posterior(tangent).survey()
    step, errors = 0 * point.shares, np.full(len(identifiable), np.inf)
    step[identifiable] = tangent.free[own:].real
    errors[identifiable] = norm(free_root(draws, tangent.free)[own:], axis=1)
    deviations = np.zeros(len(errors))

    # The search point is corrected by the tangent's step, unless that leaves the range or goes too
    # far. An average of shapes may go further, since the search used only the second derivative.
    shares, reach = point.shares + step, LINEAR_RANGE * (5 if is_average else 1)
    at_edge = (np.abs(point.shares - 0.5) >= 0.5 - reach) & ((shares <= 0) | (shares >= 1))
    at_edge &= identifiable
    beyond = np.abs(shares - 0.5) - 0.5 > EDGE_ERRORS * errors
    on_tangent = not at_edge.any() and np.abs(step).max() <= reach
    if point.model.final.is_bounded and not is_average:
        # Under bounds the posterior mean is better, unless the data press firmly on an edge.
        pinned = at_edge & (errors < MAX_ERROR / 100)
        means, deviations = point.posterior_moments()
        shares = np.where(pinned, point.shares, means)
        at_edge &= np.abs(shares - point.shares) < LINEAR_RANGE
        errors = np.hypot(errors, shares - point.shares - step * ~at_edge)
    elif not on_tangent:
        shares = point.shares
        if not options.penalty_kind.is_quadratic:  # it disagrees with the search's stand-in
            errors = np.hypot(errors, step)
    if point.model.final.is_bounded:
        # Cut-off draws may all lie at one end, so the deviation along the tangent is a floor.
        cut = np.maximum(errors * _share_in_range(point, draws, shares), deviations)
        errors = np.where(at_edge, errors, np.minimum(errors, cut))
    # An end of x's interval is known only to within one resolved cell, whose deviation is 1/√12.
    cell = np.ptp(edges_of(point.model.x.domain)) / max(point.model.likeliest_dof, 1)
    shifts = experiment.end_shifts
    errors = np.hypot(errors, np.divide(cell / 12**0.5, shifts, out=0 * shifts, where=shifts > 0))
    if shifts.any():  # x and its draws need one interval, so they take the search's as given
        shares, others = np.where(shifts > 0, point.shares, shares), identifiable & (shifts == 0)
        tangent = solved(point.tangent(others))
    values, fitted = experiment.values(shares), noise_model.applied(projection.parts(shares))
    # Each candidate of an average has found its own best parameters along the tangent.
    model = tangent if on_tangent and is_average else solved(fitted)

    per_share = [span.map.slope(values[name]) for name, span in experiment.ranges.items()]
    estimates = map(Estimate, values.values(), errors * np.ptp(experiment.ends, axis=1) * per_share)
    found = FittedParameters(dict(zip(values, estimates, strict=True)), tangent)
    report = LiveDetails(model, options, noise_model, fitted, found)
    doubts = list(_doubts(point, values, errors, at_edge & beyond))
    if not converged:
        doubts.append("the parameters did not converge; narrow their ranges")
    return report.announced(*((text, RegularizationWarning) for text in doubts))


def _share_in_range(point: ParameterPoint, draws: list[Draws], shares: Array) -> Array:
    """Return how much of the draws' spread about these shares is left when the ranges cut them off.

    Bounds on x skew the draws, often to far outside the range, where no parameter can be.
    """
    left, known = np.ones(len(shares)), point.identifiable
    steps = np.hstack([group.free[len(point.model.free) :].real for group in draws])
    drawn, centres = point.shares[known, None] + steps, shares[known, None]
    cut, whole = (norm(own - centres, axis=1) + 1e-300 for own in (drawn.clip(0, 1), drawn))
    left[known] = cut / whole
    return left


def _doubts(
    point: ParameterPoint, values: dict[str, float], errors: Array, at_edge: Array
) -> Iterator[str]:
    used = norm(np.vstack(point.slopes), axis=0) > 1e-290
    for i, (name, value) in enumerate(values.items()):
        if errors[i] > MAX_ERROR:
            why = "is not determined by the data" if used[i] else "does not change the fit"
            yield f"the parameter {name!r} {why}; check that the model uses it, or fix it"
        elif at_edge[i]:
            yield f"the parameter {name!r} ended at the edge of its range, {value:.6g}; widen that"
