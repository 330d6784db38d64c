"""Variable projection: the search for a model's nonlinear parameters θ, with the best x for each.

    minimise over θ:  min over x of  ‖K(θ)x + F(θ)c − g‖² + μ‖Lx‖²

(Golub and Pereyra, SIAM J. Numer. Anal. 10, 1973). A coarse scan of the ranges gives the starts.
The Gauss–Newton step in θ is itself a linear solve, with the derivatives of the fit by θ as further
free terms. μ is held fixed during a descent, and is then chosen again, until θ stays where it is.

Parameters are measured as *shares* of their ranges, from 0 to 1, in ln θ for a `LogInterval`.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, as_list, norm
from .._memo import Memo
from ..data.samples import Samples
from ..errors import raise_if_interruption
from ..functions.domain import Interval, edges_of
from ..functions.fun import Fun, wrap
from ..functions.piecewise import Pieces
from ..matrix.gauss_newton import CHI2_TOLERANCE, DIFFERENCE_STEP, gauss_newton
from ..matrix.risk import MODEL_DOF_PRICE, TIE, score
from ..matrix.rules import MuRule
from ..matrix.white_noise import least_sigma
from ..noise.noise_model import NoiseModel, Parts
from ..operators.kernel import Kernel
from ..operators.sampled import SampledKernel
from ..tikhonov.model import PenalizedModel
from ..tikhonov.observations.observations import each_set
from .observing import observe_all
from .options import SolveOptions

# The scan tries this many points for each unknown: even ones, or for several a Halton sequence.
SCAN_POINTS = 12
# A point of the scan is a second start if no better one lies within this share of the ranges.
START_DISTANCE = 0.2
# The limit on the steps of a descent or a profile, and on the choices of μ between descents.
MAX_STEPS = 20
# The model is taken to be near its tangent over this share of a range.
LINEAR_RANGE = 0.02


@dataclass(frozen=True, eq=False)
class Experiment:
    """The user's model and data."""

    model: Any
    data: Any
    ranges: dict[str, Interval]
    options: SolveOptions

    def __post_init__(self) -> None:
        if not callable(self.model) or isinstance(self.model, Kernel):
            raise TypeError("the model must be a function of the unknowns that returns a Kernel")
        sets = self.data if self.several else [self.data]
        if not all(isinstance(one, Samples) for one in sets):
            raise TypeError(
                "fit takes Samples, or a list of them; sample a function as Samples(s, g(s))"
            )

    @property
    def several(self) -> bool:
        return isinstance(self.data, list | tuple)

    @cached_property
    def ends(self) -> Array:
        return np.array([edges_of(interval)[[0, -1]] for interval in self.ranges.values()])

    def values(self, shares: Array) -> dict[str, float]:
        places = self.ends[:, 0] + shares * np.ptp(self.ends, axis=1)
        pairs = zip(self.ranges.items(), places, strict=True)
        return {
            name: float(np.clip(span.map.to_t(u), span[0], span[-1])) for (name, span), u in pairs
        }

    @cached_property
    def end_shifts(self) -> Array:
        """How far each parameter, over its range, moves an end of x's interval. Mostly it is 0."""
        middle, steps = np.full(len(self.ranges), 0.5), DIFFERENCE_STEP * np.eye(len(self.ranges))
        domains = (self.parts(shares)[0].domain for shares in (middle, *middle + steps))
        first, *others = (edges_of(domain)[[0, -1]] for domain in domains)
        return np.abs(others - first).max(axis=1) / DIFFERENCE_STEP

    def describe(self, shares: Array) -> str:
        return ", ".join(f"{name}={value:.6g}" for name, value in self.values(shares).items())

    def parts(self, shares: Array) -> Parts:
        """Call the model, and return the observations of each data set."""
        try:
            result = self.model(**self.values(shares))
        except Exception as error:
            raise_if_interruption(error)
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"the model raised {error!r} at {self.describe(shares)}") from error
        kernels, free = _kernels_and_terms(result, self.several)
        listed = kernels if self.several and isinstance(kernels, list | tuple) else [kernels]
        if not all(isinstance(kernel, Kernel) for kernel in listed):
            raise TypeError(
                f"the model must return a Kernel, or a Kernel and its free terms, "
                f"but gave {result!r:.80}"
            )
        if self.several:
            lists = [terms or [()] * len(listed) for terms in (free, self.options.free)]
            pairs = zip_longest(*lists, fillvalue=())  # `observe_all` checks their number
            free = [as_list(own) + as_list(given) for own, given in pairs]
        else:
            free = as_list(free) + as_list(self.options.free)
        return observe_all(kernels, self.data, replace(self.options, free=free))


def _kernels_and_terms(result: Any, several: bool) -> tuple[Any, Any]:
    """Part what a model returned. For several data sets, that may also be a pair for each."""

    def is_pair(item: Any) -> bool:
        return isinstance(item, list | tuple) and len(item) == 2 and not isinstance(item[1], Kernel)

    items = result if several and isinstance(result, list | tuple) else ()
    if items and all(is_pair(item) and isinstance(item[0], Kernel) for item in items):
        return [kernel for kernel, _ in items], [terms for _, terms in items]
    return tuple(result) if is_pair(result) else (result, ())


@dataclass(frozen=True, eq=False)
class Projection:
    """The model as a function of its parameters alone, with x projected out."""

    experiment: Experiment
    noise_model: NoiseModel
    analysed: Parts  # kernels whose analysis the others start from
    exact: bool  # if not, a plain quadrature has to do

    def parts(self, shares: Array) -> Parts:
        parts = self.experiment.parts(shares)
        like = SampledKernel.starting_like if self.exact else SampledKernel.by_plain_quadrature
        kernels = [like(a.sampled, b.sampled) for a, b in zip(parts, self.analysed, strict=True)]
        return [part.changed(sampled=K) for part, K in zip(parts, kernels, strict=True)]

    def fitted(
        self, observations: Any, like: ParameterPoint | None, mu: float | None = None
    ) -> PenalizedModel:
        """Under bounds, most of a solve goes into finding splines, so those of `like` serve."""
        if like and like.model.final.is_bounded and like.parts[0].domain == observations.domain:
            return like.model.again(observations, MuRule.at(mu))
        return self.experiment.options.penalty_kind.pilot(observations, mu)

    def at(
        self,
        shares: Array,
        like: ParameterPoint | None = None,
        mu: float | None = None,
        parts: Parts = (),
    ) -> ParameterPoint:
        parts = parts or self.parts(shares)
        try:
            model = self.fitted(self.noise_model.applied(parts), like, mu)
        except ValueError as error:
            raise type(error)(f"at {self.experiment.describe(shares)}, {error}") from None
        return ParameterPoint(self, shares, parts, model)


def _stretched(x: Fun, domain: Interval) -> Fun:
    """Return the function of the same shape on another interval."""
    edges, coefs = x._pieces
    edges = np.interp(edges, edges[[0, -1]], edges_of(domain)[[0, -1]])
    return x if domain == x.domain else wrap(domain, Pieces(edges, coefs))


def _variance(model: PenalizedModel) -> float:
    spectrum, misfit = model.spectrum, model.residual_norm**2
    return misfit / max(spectrum.penalized_count, 1) + least_sigma(spectrum)[0] ** 2 + 1e-300


def _score(model: PenalizedModel, dof: float | None = None) -> float:
    """With σ unknown, m·ln(misfit) takes the place of χ²."""
    return score(model.spectrum.count * math.log(_variance(model)), dof or model.dof)


@dataclass(frozen=True, eq=False)
class ParameterPoint:
    """Values of the parameters, and the best x for them."""

    projection: Projection
    shares: Array
    parts: Parts
    model: PenalizedModel
    _tangents: Memo = field(default_factory=Memo)  # each has its rows factored

    @property
    def objective(self) -> float:
        return float(self.model.final.fit.objective[0])

    @property
    def score(self) -> float:
        """Under bounds a needless stretch of interval costs no dof, so it is charged unbounded."""
        moves_ends = self.projection.experiment.end_shifts.any()
        return _score(self.model, self.model.likeliest_dof if moves_ends else None)

    @cached_property
    def slopes(self) -> list[Array]:
        """For each data set, the derivative of the fit by each parameter, as columns."""
        projection, model, columns = self.projection, self.model, []
        for unit, share in zip(np.eye(len(self.shares)), self.shares, strict=True):
            step = DIFFERENCE_STEP if share < 0.5 else -DIFFERENCE_STEP
            moved = projection.noise_model.applied(projection.parts(self.shares + step * unit))
            x = _stretched(model.x, moved.domain)  # the parameter may be an end of the interval
            pairs = zip(each_set(moved.fitted(x, model.free)), each_set(model.fit), strict=True)
            columns.append([(new - old) / step for new, old in pairs])
        return [np.column_stack(of_one_set) for of_one_set in zip(*columns, strict=True)]

    def tangent(self, moving: Array) -> Any:
        """Return the observations with the slopes of the `moving` parameters as free terms."""
        if not moving.any():
            return self.model.observations
        columns = [slopes[:, moving] for slopes in self.slopes]
        applied = self.projection.noise_model.applied
        return self._tangents(moving.tobytes(), lambda: applied(self.parts, columns))

    def _step(self, moving: Array) -> tuple[Array, float]:
        step = np.zeros(len(moving))
        if not moving.any():
            return step, 0.0
        tangent = self.projection.fitted(self.tangent(moving), self, self.model.mu)
        step[moving] = tangent.free[-moving.sum() :].real
        return step, self.objective - float(tangent.final.fit.objective[0])

    @cached_property
    def _full_step(self) -> tuple[Array, tuple[Array, float]]:
        size = sum(norm(part.values) for part in self.parts)
        used = norm(np.vstack(self.slopes), axis=0) > 1e-9 * size
        with suppress(ValueError):  # the step is not unique
            return used, self._step(used)
        kept = np.zeros(len(used), bool)
        for one in np.eye(len(used), dtype=bool)[used]:
            with suppress(ValueError):  # this one only repeats those before it
                self._step(kept | one)
                kept |= one
        return kept, self._step(kept)

    @property
    def identifiable(self) -> Array:
        """Which parameters change the fit in a way that nothing else does."""
        return self._full_step[0]

    def step(self, moving: Array) -> tuple[Array, float]:
        """Return the Gauss–Newton step of the `moving` parameters, and the gain it predicts."""
        return self._full_step[1] if moving.all() else self._step(moving & self.identifiable)

    def at_same_mu(self, shares: Array) -> ParameterPoint:
        return self if shares is self.shares else self.projection.at(shares, self, self.model.mu)

    def posterior_moments(self) -> tuple[Array, Array]:
        """Return each parameter's mean and deviation along the tangent, under exp(−score/2).

        Under bounds, x can often take over a parameter's work, with degrees of freedom that the
        score counts and the objective does not. With the objective's minimum instead, x is 60%
        further from the truth on dipolar traces (benchmark `truths --tuning`).
        """
        shares, deviations = self.shares.copy(), np.zeros(len(self.shares))
        for i in np.flatnonzero(self.identifiable).tolist():
            steps, scores = self._profile(i)
            if len(steps) > 1:
                weights = np.exp((scores.min() - scores) / 2) * np.gradient(steps)
                mean = np.average(steps, weights=weights)
                shares[i] += mean
                deviations[i] = np.sqrt(np.average((steps - mean) ** 2, weights=weights))
        return shares, deviations

    def _profile(self, i: int) -> Array:
        """Return steps of one parameter, which grow geometrically both ways, and their scores."""
        others = self.tangent(self.identifiable & (np.arange(len(self.shares)) != i))
        pairs = [(part, s[:, [i]]) for part, s in zip(others.parts, self.slopes, strict=True)]

        def score_at(step: float) -> float:
            parts = [part.with_values(part.values - step * slope.T) for part, slope in pairs]
            moved = replace(others, sets=parts) if self.projection.experiment.several else parts[0]
            return _score(self.projection.fitted(moved, self))

        # The first step is the standard error that the parameter would have if x were known.
        size = norm(np.vstack([part.whitening(slope) for part, slope in pairs]))
        first = math.sqrt(_variance(self.model)) / size + DIFFERENCE_STEP
        scores = {0.0: score_at(0)}
        for end in (-self.shares[i], 1 - self.shares[i]):
            step, limit = math.copysign(first, end), len(scores) + MAX_STEPS
            while abs(step) < abs(end) and len(scores) < limit:
                scores[step] = score_at(step)
                if scores[step] > min(scores.values()) + 2 * MODEL_DOF_PRICE:  # a weight of 0.002
                    break
                flat = abs(scores[step] - scores[0.0]) < TIE and abs(step) < LINEAR_RANGE
                step *= 4 if flat else 1.5
        return np.transpose(sorted(scores.items()))


def descend(start: ParameterPoint) -> tuple[ParameterPoint, bool]:
    """Descend at a fixed μ and choose μ again, in turn. Also return whether that converged."""

    def tolerance(point: ParameterPoint) -> float:
        return CHI2_TOLERANCE * _variance(point.model)

    for _ in range(MAX_STEPS):
        end, converged = gauss_newton(
            start.at_same_mu, ParameterPoint.step, start.shares, tolerance, (0, 1), MAX_STEPS
        )
        end = start if end is start else start.projection.at(end.shares, end, parts=end.parts)
        if end.score > start.score + 2 * MODEL_DOF_PRICE:  # at so small a μ, x fits for any θ
            return start, converged
        # μ has its values on a grid, and may alternate between two of them.
        if end.model.mu == start.model.mu or end.score > start.score - CHI2_TOLERANCE:
            return end, converged
        start = end
    return start, False


def _starts(projection: Projection) -> list[ParameterPoint]:
    """Return the best point of a coarse scan, and the best other local minimum, if any."""
    count = len(projection.experiment.ranges)
    places = (np.arange(SCAN_POINTS)[:, None] + 0.5) / SCAN_POINTS
    if count > 1:
        sequence = scipy.stats.qmc.Halton(count, scramble=False).fast_forward(1)
        places = sequence.random(SCAN_POINTS * count)
    first = projection.at(places[len(places) // 2])
    points = [projection.at(place, first) for place in places]
    points.sort(key=lambda point: point.score)
    best, *others = points
    for i, point in enumerate(others, 1):
        if all(np.abs(p.shares - point.shares).max() > START_DISTANCE for p in points[:i]):
            return [best, point]
    return [best]


def search(experiment: Experiment) -> tuple[ParameterPoint, bool]:
    """Scan and descend on a plain quadrature. Then finish on the exact kernel, reweighting."""
    options, middle = experiment.options, experiment.parts(np.full(len(experiment.ranges), 0.5))
    noise_model = options.noise_model(middle, experiment.several)
    plain = Projection(experiment, noise_model, middle, exact=False)
    best = min((descend(start)[0] for start in _starts(plain)), key=lambda point: point.score)
    exact = replace(plain, analysed=experiment.parts(best.shares), exact=True)
    for _ in range(2 if options.weights or options.robust or experiment.several else 1):
        parts = exact.parts(best.shares)
        noise_model = noise_model.refined(parts, options.penalty_kind.pilot)
        exact = replace(exact, noise_model=noise_model)
        best, converged = descend(exact.at(best.shares, parts=parts))
    return best, converged
