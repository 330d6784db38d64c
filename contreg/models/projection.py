"""Variable projection: the search for a model's nonlinear parameters θ, with the best x for each.

    minimise over θ:  min over x of  ‖K(θ)x + F(θ)c − g‖² + μ‖Lx‖²

(Golub and Pereyra, SIAM J. Numer. Anal. 10, 1973). A coarse scan of the ranges gives the starts.
The Gauss–Newton step in θ is itself a linear solve, with the derivatives of the fit by θ as further
free terms. μ is held fixed during a descent, and is then chosen again, until θ stays where it is.

Parameters are measured as *shares* of their ranges, from 0 to 1, in ln θ for a `LogInterval`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._arrays import Array, as_list, norm
from ..data.samples import Samples
from ..functions.domain import Interval, edges_of, to_t
from ..linear.gauss_newton import gauss_newton
from ..linear.noise import least_sigma
from ..linear.risk import score
from ..linear.rules import Request
from ..operators.kernel import Kernel
from ..solver.model import PenalizedModel
from ..solver.observations.stacked import StackedObservations
from ..solver.options import Options
from .noise_model import NoiseModel, Parts, fits_of, pilot
from .solve import observe_all

# The scan tries this many points for one unknown,
SCAN_POINTS = 9
# and for several, this many for each, from a Halton sequence.
SCAN_POINTS_EACH = 12
# A point of the scan is a second start if no better one lies within this share of the ranges.
START_DISTANCE = 0.2
# A descent ends when χ² would fall by less than this, so within a third of a standard error.
TOLERANCE = 0.1
# The limit on the steps of a descent, and on the choices of μ between descents.
MAX_STEPS = 20
# The step of the finite differences. It is far above the kernel's error, and far below its scale.
DIFFERENCE_STEP = 1e-5
# The model is taken to be near its tangent over this share of a range.
LINEAR_RANGE = 0.02
# Along the tangent, places whose score is this far above the least have a weight below 1%.
NEGLIGIBLE_SCORE = 10.0


@dataclass(frozen=True, eq=False)
class Experiment:
    """The user's model and data."""

    model: Any
    data: Any
    ranges: dict[str, Interval]
    options: Options

    def __post_init__(self) -> None:
        if not callable(self.model) or isinstance(self.model, Kernel):
            raise TypeError("the model must be a function of the unknowns that returns a Kernel")
        if not all(
            isinstance(one, Samples) for one in (self.data if self.several else [self.data])
        ):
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
        return {name: float(np.clip(to_t(span, u), span[0], span[-1])) for (name, span), u in pairs}

    def describe(self, shares: Array) -> str:
        return ", ".join(f"{name}={value:.6g}" for name, value in self.values(shares).items())

    def parts(self, shares: Array) -> Parts:
        """Call the model, and return the observations of each data set."""
        try:
            result = self.model(**self.values(shares))
        except Exception as error:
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
            free = [as_list(own) + as_list(given) for own, given in zip(*lists, strict=False)]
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


class Point(NamedTuple):
    """Values of the parameters, and the best x for them."""

    shares: Array
    parts: Parts
    model: PenalizedModel

    @property
    def objective(self) -> float:
        return float(self.model.final.fit.objective[0])

    @property
    def variance(self) -> float:
        spectrum, misfit = self.model.context.spectrum, self.model.residual_norm**2
        return misfit / max(spectrum.penalized_count, 1) + least_sigma(spectrum)[0] ** 2 + 1e-300

    @property
    def score(self) -> float:
        """The score with σ unknown, for which m·ln(misfit) takes the place of χ²."""
        return score(self.model.context.spectrum.count * math.log(self.variance), self.model.dof)

    @property
    def fixed_mu(self) -> Request:
        return Request(None, self.model.mu)


class Optimum(NamedTuple):
    point: Point
    slopes: list[Array]  # for each data set, the derivative of the fit by each parameter
    identifiable: Array  # which parameters change the fit in a way that nothing else does
    converged: bool


@dataclass(frozen=True, eq=False)
class Projection:
    """The model as a function of its parameters alone, with x projected out."""

    experiment: Experiment
    noise_model: NoiseModel
    # Kernels whose analysis the others start from. Without them, a plain quadrature has to do.
    analysed: Parts = ()

    def parts(self, shares: Array) -> Parts:
        parts = self.experiment.parts(shares)
        if not self.analysed:
            return [part.changed(sampled=part.sampled.by_plain_quadrature()) for part in parts]
        pairs = zip(parts, self.analysed, strict=True)
        return [
            part.changed(sampled=part.sampled.starting_like(like.sampled)) for part, like in pairs
        ]

    def at(self, shares: Array, request: Request | None = None, parts: Parts = ()) -> Point:
        parts = parts or self.parts(shares)
        try:
            return Point(
                shares,
                parts,
                pilot(self.noise_model.applied(parts), self.experiment.options, request),
            )
        except ValueError as error:
            raise type(error)(f"at {self.experiment.describe(shares)}, {error}") from None

    def slopes(self, point: Point) -> list[Array]:
        model, columns = point.model, []
        for unit, share in zip(np.eye(len(point.shares)), point.shares, strict=True):
            step = DIFFERENCE_STEP if share < 0.5 else -DIFFERENCE_STEP
            moved = self.noise_model.applied(self.parts(point.shares + step * unit))
            fits = moved.fitted(model.x, model.free)
            pairs = zip(fits if self.experiment.several else [fits], fits_of(model), strict=True)
            columns.append([(new - old) / step for new, old in pairs])
        return [np.column_stack(of_one_set) for of_one_set in zip(*columns, strict=True)]

    def step(self, point: Point, slopes: list[Array], moving: Array) -> tuple[Array, float]:
        """Return the Gauss–Newton step of the `moving` parameters, and its gain in the objective."""
        step = np.zeros(len(moving))
        if not moving.any():
            return step, 0.0
        observations = self.noise_model.applied(point.parts, [s[:, moving] for s in slopes])
        tangent = pilot(observations, self.experiment.options, point.fixed_mu)
        step[moving] = tangent.free[-moving.sum() :].real
        return step, point.objective - float(tangent.final.fit.objective[0])

    def identifiable(self, point: Point, slopes: list[Array]) -> tuple[Array, Array, float]:
        """Drop the last parameter until the others are determined. Also return their step."""
        size = sum(norm(part.values) for part in point.parts)
        kept = norm(np.vstack(slopes), axis=0) > 1e-9 * size
        while True:  # it ends, at the latest, with none
            try:
                return kept, *self.step(point, slopes, kept)
            except ValueError:
                kept[np.flatnonzero(kept)[-1]] = False

    def descend(self, start: Point) -> Optimum:
        """Descend at a fixed μ and choose μ again, in turn."""
        last: list[Any] = [
            None
        ]  # the point at which the model was last linearized, and the results

        def linearized(point: Point) -> list[Any]:
            if last[0] is not point:
                slopes = self.slopes(point)
                last[:] = point, slopes, *self.identifiable(point, slopes)
            return last[1:]

        def step_from(point: Point, moving: Array) -> tuple[Array, float]:
            slopes, kept, step, gain = linearized(point)
            return (step, gain) if moving.all() else self.step(point, slopes, kept & moving)

        def tolerance(point: Point) -> float:
            return TOLERANCE * point.variance

        for _ in range(MAX_STEPS):

            def evaluate(shares: Array, start: Point = start) -> Point:
                return start if shares is start.shares else self.at(shares, start.fixed_mu)

            end, converged = gauss_newton(
                evaluate, step_from, start.shares, tolerance, MAX_STEPS, 0, 1
            )
            again = end if end is start else self.at(end.shares, None, end.parts)
            if again.score > start.score + NEGLIGIBLE_SCORE:  # at so small a μ, x fits for any θ
                again = start
            # μ has its values on a grid, and may alternate between two of them.
            if again.model.mu == start.model.mu or again.score > start.score - TOLERANCE:
                break
            start, converged = again, False
        slopes, identifiable, *_ = linearized(again)
        return Optimum(again, slopes, identifiable, converged)

    def posterior_mean(self, optimum: Optimum) -> Array:
        """Average each parameter along the tangent, with the weight exp(−score/2).

        Under bounds, x can often take over a parameter's work, with degrees of freedom that the
        score counts and the objective does not. With the objective's minimum instead, x is 10 to 20%
        further from the truth (benchmarks `experiment` and `truths`).
        """
        (point, slopes, identifiable, _), shares = optimum, optimum.point.shares.copy()
        for i in np.flatnonzero(identifiable):
            others = identifiable & (np.arange(len(shares)) != i)
            fixed = self.noise_model.applied(point.parts, [s[:, others] for s in slopes])
            steps, scores = self._profile(point, fixed, [s[:, i] for s in slopes], shares[i])
            if len(steps) > 1:
                weights = np.exp((scores.min() - scores) / 2) * np.gradient(steps)
                shares[i] += np.average(steps, weights=weights)
        return shares

    def _profile(self, point: Point, fixed: Any, slopes: list[Array], share: float) -> Array:
        """Return steps of one parameter, which grow geometrically both ways, and their scores."""
        pairs = list(zip(fixed.parts, slopes, strict=True))

        def score_at(step: float) -> float:
            parts = [part.with_values(part.values - step * slope) for part, slope in pairs]
            moved = (
                replace(fixed, sets=parts) if isinstance(fixed, StackedObservations) else parts[0]
            )
            return point._replace(model=pilot(moved, self.experiment.options)).score

        # The first step is the standard error that the parameter would have if x were known.
        size = norm(np.vstack([part.whitening(slope[:, None]) for part, slope in pairs]))
        first, scores = math.sqrt(point.variance) / size + DIFFERENCE_STEP, {0.0: score_at(0.0)}
        for end in (-share, 1 - share):
            step = math.copysign(first, end)
            for _ in range(MAX_STEPS):
                if abs(step) >= abs(end):
                    break
                scores[step] = score_at(step)
                if scores[step] > min(scores.values()) + NEGLIGIBLE_SCORE:
                    break
                flat = abs(scores[step] - scores[0.0]) < 3 * TOLERANCE and abs(step) < LINEAR_RANGE
                step *= 4 if flat else 1.5
        return np.transpose(sorted(scores.items()))

    def starts(self) -> list[Point]:
        """Return the best point of a coarse scan, and the best other local minimum, if any."""
        count = len(self.experiment.ranges)
        places = (np.arange(SCAN_POINTS)[:, None] + 0.5) / SCAN_POINTS
        if count > 1:
            sequence = scipy.stats.qmc.Halton(count, scramble=False).fast_forward(1)
            places = sequence.random(SCAN_POINTS_EACH * count)
        points = sorted(map(self.at, places), key=lambda point: point.score)
        minima = [
            point
            for i, point in enumerate(points)
            if all(np.abs(p.shares - point.shares).max() > START_DISTANCE for p in points[:i])
        ]
        return minima[:2]


def search(experiment: Experiment) -> tuple[Projection, Optimum]:
    """Scan and descend on a plain quadrature. Then finish on the exact kernel, reweighting."""
    options, middle = experiment.options, experiment.parts(np.full(len(experiment.ranges), 0.5))
    rough = Projection(experiment, NoiseModel.first_guess(middle, options, experiment.several))
    best = min((rough.descend(start).point for start in rough.starts()), key=lambda p: p.score)
    exact = replace(rough, analysed=experiment.parts(best.shares))
    for _ in range(2 if options.weights or options.robust or experiment.several else 1):
        parts = exact.parts(best.shares)
        exact = replace(exact, noise_model=exact.noise_model.refined(parts))
        optimum = exact.descend(exact.at(best.shares, None, parts))
        best = optimum.point
    return exact, optimum
