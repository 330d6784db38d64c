"""Variable projection: the search for a model's parameters, with the best x for each."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._arrays import Array, as_list, norm
from ..data.samples import Samples
from ..functions.domain import Interval, edges_of, to_t
from ..linear.rules import Request
from ..linear.search import least_deviation
from ..operators.kernel import Kernel
from ..solver.bases.basis import Trial
from ..solver.options import Options
from .solve import observe_all
from .weighting import (
    Parts,
    Weighting,
    first_weighting,
    fits_of,
    parts_of,
    pilot,
    settled_weighting,
    with_values,
)

# The scan tries so many points for one unknown, and so many for each of several.
SCANNED, SCANNED_EACH = 9, 12
# The search goes on from so many of the best, if they lie this share of a range apart.
STARTS, APART = 2, 0.2
# The price of a degree of freedom in the score, in noise variances, as in the choice of μ.
PRICE_OF_FREEDOM = 4.0
# The score jumps as μ does, so a step may raise it by this much.
JITTER = 6.0
# A descent ends at a gain of so few variances, or after so many steps or halvings of one.
SLIGHT_GAIN, MAX_STEPS, MAX_HALVINGS = 0.1, 20, 4
# Derivatives take this share of the range as their step.
STEP = 1e-5
# The model is near its tangent over this share of a range.
LINEAR = 0.02
# Along the tangent, steps grow fast until the score has moved by the first figure, and end at the
# second.
SLIGHT_RISE, RISE = 0.3, 10.0


class Point(NamedTuple):
    """The parameters as shares of their ranges, and the best x for them."""

    shares: Array
    parts: Parts
    trial: Trial
    x: Any
    free: Array
    score: float


class Descent(NamedTuple):
    """Where Gauss–Newton steps end."""

    point: Point
    slopes: list[Array]
    seen: Array  # which parameters change the fit in a way that nothing else does
    converged: bool


def _kernels_and_terms(result: Any, several: bool) -> tuple[Any, Any]:
    """Part what a model returned. For several data sets, that may also be a pair for each."""

    def is_pair(item: Any) -> bool:
        return isinstance(item, list | tuple) and len(item) == 2 and not isinstance(item[1], Kernel)

    items = result if several and isinstance(result, list | tuple) else ()
    if items and all(is_pair(item) and isinstance(item[0], Kernel) for item in items):
        return [kernel for kernel, _ in items], [terms for _, terms in items]
    return tuple(result) if is_pair(result) else (result, ())


def _score(trial: Trial) -> float:
    """Return χ² plus the price of the fit's freedom, with the noise's level left open."""
    found, spectrum = trial.fit, trial.fit.spectrum
    count = spectrum.whole_count
    misfit = found.residual[0] ** 2 + count * least_deviation(spectrum)[0] ** 2 + 1e-300
    return count * math.log(misfit) + PRICE_OF_FREEDOM * float(found.freedom[0])


class Projection:
    """The model as a function of its parameters alone, with x projected out."""

    def __init__(
        self, model: Any, data: Any, ranges: dict[str, Interval], options: Options
    ) -> None:
        if not callable(model) or isinstance(model, Kernel):
            raise TypeError("the model must be a function of the unknowns that returns a Kernel")
        self.several = isinstance(data, list | tuple)
        if not all(isinstance(one, Samples) for one in (data if self.several else [data])):
            raise TypeError(
                "fit takes Samples, or a list of them; sample a function as Samples(s, g(s))"
            )
        self.model, self.data, self.ranges, self.options = model, data, ranges, options
        self.analysed: Parts = ()
        self.ends = np.array([edges_of(interval)[[0, -1]] for interval in ranges.values()])
        self.weighting: Weighting = first_weighting(
            self.parts(np.full(len(ranges), 0.5), False), options
        )

    def values(self, shares: Array) -> dict[str, float]:
        places = self.ends[:, 0] + shares * np.ptp(self.ends, axis=1)
        pairs = zip(self.ranges.items(), places, strict=True)
        return {name: float(np.clip(to_t(span, u), span[0], span[-1])) for (name, span), u in pairs}

    def _described(self, shares: Array) -> str:
        return ", ".join(f"{name}={value:.6g}" for name, value in self.values(shares).items())

    def parts(self, shares: Array, quick: bool) -> Parts:
        try:
            result = self.model(**self.values(shares))
        except Exception as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"the model raised {error!r} at {self._described(shares)}") from error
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
        parts = observe_all(kernels, self.data, replace(self.options, free=free))
        for part in parts:
            part.are_counts = self.options.weights == "poisson"
        if quick:
            return [part.by_plain_quadrature() for part in parts]
        for part, earlier in zip(parts, self.analysed, strict=False):
            part.start_like(earlier)
        return parts

    def at(self, shares: Array, quick: bool) -> Point:
        parts = self.parts(shares, quick)
        try:
            trial, x, free = pilot(self.weighting.applied(parts), self.options)
        except ValueError as error:
            raise type(error)(f"at {self._described(shares)}, {error}") from None
        return Point(shares, parts, trial, x, free, _score(trial))

    def slopes(self, point: Point, quick: bool) -> list[Array]:
        """Return, for each data set, the fit's derivative by each parameter as a column."""
        here, columns = fits_of(self.weighting.applied(point.parts), point.x, point.free), []
        for unit, share in zip(np.eye(len(point.shares)), point.shares, strict=True):
            step = STEP if share < 0.5 else -STEP
            moved = self.weighting.applied(self.parts(point.shares + step * unit, quick))
            columns.append(
                [
                    (new - old) / step
                    for new, old in zip(fits_of(moved, point.x, point.free), here, strict=True)
                ]
            )
        return [np.column_stack(set_columns) for set_columns in zip(*columns, strict=True)]

    def tangent(self, point: Point, slopes: list[Array], moving: Array) -> tuple[Array, float]:
        """Return the Gauss–Newton step of the `moving` parameters, and its gain in variances."""
        found, step = point.trial.fit, np.zeros(len(moving))
        if not moving.any():
            return step, 0.0
        observations = self.weighting.applied(point.parts, [s[:, moving] for s in slopes])
        fixed = Request(
            None,
            None if found.terms is not None else float(found.mu[0]),
            truncated=found.terms is not None,
            terms=None if found.terms is None else int(found.terms[0]),
        )
        trial, _, free = pilot(observations, self.options, fixed)
        step[moving] = free[-moving.sum() :].real
        variance = (
            found.residual[0] ** 2 / max(found.spectrum.count, 1)
            + least_deviation(found.spectrum)[0] ** 2
        )
        return step, float(found.objective[0] - trial.fit.objective[0]) / (variance or 1)

    def visible(self, point: Point, slopes: list[Array]) -> Array:
        """Say which parameters change the fit in a way that nothing else does."""
        size = sum(norm(part.values) for part in point.parts)
        seen = norm(np.vstack(slopes), axis=0) > 1e-9 * size
        for count in range(len(seen), 0, -1) if len(seen) > 1 or seen.any() else ():
            try:
                self.tangent(point, slopes, seen)
                break
            except ValueError:  # drop the last, until the rest are determined
                seen[count - 1] = False
        return seen

    def descend(self, point: Point, quick: bool) -> Descent:
        seen = None
        for steps in range(MAX_STEPS + 1):
            slopes = self.slopes(point, quick)
            seen = self.visible(point, slopes) if seen is None else seen
            try:
                step, gain = self.tangent(point, slopes, seen)
            except ValueError:
                return Descent(point, slopes, self.visible(point, slopes), True)
            blocked = ((point.shares <= 0) & (step < 0)) | ((point.shares >= 1) & (step > 0))
            if blocked.any():
                step, gain = self.tangent(point, slopes, seen & ~blocked)
            if gain < SLIGHT_GAIN or steps == MAX_STEPS:
                break
            for _ in range(MAX_HALVINGS + 1):
                moved = self.at(np.clip(point.shares + step, 0, 1), quick)
                if moved.score < point.score + (JITTER if steps < MAX_STEPS / 4 else 0):
                    break
                step = np.clip(step, -1, 1) / 3
            else:
                break
            point = moved
        assert seen is not None
        return Descent(point, slopes, seen, steps < MAX_STEPS)

    def simplest(self, point: Point, slopes: list[Array], seen: Array) -> Array:
        """Return the shares that the score favours, along the tangent at the least objective.

        Under bounds the two differ: x can often take over a parameter's work, at the price of
        freedom that the objective does not count. The score jumps, so it is averaged.
        """
        shares = point.shares.copy()
        for i in np.flatnonzero(seen):
            others = seen & (np.arange(len(seen)) != i)
            fixed = self.weighting.applied(point.parts, [s[:, others] for s in slopes])

            def score(step: float, i: Any = i, fixed: Any = fixed) -> float:
                moved = [
                    part.values - step * s[:, i]
                    for part, s in zip(point.parts, slopes, strict=True)
                ]
                return _score(pilot(with_values(fixed, moved), self.options)[0])

            # The parameter is known no better than if x were.
            size = norm(
                np.vstack(
                    [
                        part.whitening(s[:, [i]])
                        for part, s in zip(parts_of(fixed), slopes, strict=True)
                    ]
                )
            )
            least = point.trial.fit.spectrum.noise_model.deviation[0] / size + STEP
            scores = {0.0: score(0.0)}
            for end in (-shares[i], 1 - shares[i]):
                step = math.copysign(least, end)
                while abs(step) < abs(end) and len(scores) < MAX_STEPS * (1 + (end > 0)):
                    scores[step] = score(step)
                    if scores[step] > min(scores.values()) + RISE:
                        break
                    flat = abs(scores[step] - scores[0.0]) < SLIGHT_RISE and abs(step) < LINEAR
                    step *= 4 if flat else 1.5
            steps, values = np.transpose(sorted(scores.items()))
            if len(steps) > 1:
                shares[i] += np.average(
                    steps, weights=np.exp((values.min() - values) / 2) * np.gradient(steps)
                )
        return shares

    def scan(self) -> list[Point]:
        """Return the best of a coarse scan, and any rival far from it."""
        count = len(self.ranges)
        places = (np.arange(SCANNED)[:, None] + 0.5) / SCANNED
        if count > 1:
            sequence = scipy.stats.qmc.Halton(count, scramble=False).fast_forward(1)
            places = sequence.random(SCANNED_EACH * count)
        points = sorted((self.at(shares, True) for shares in places), key=lambda point: point.score)
        rivals = [p for p in points if np.abs(p.shares - points[0].shares).max() > APART]
        # A rival counts if it is no mere slope of the best: nothing better lies near it.
        dips = [
            p
            for p in rivals
            if not any(
                q.score < p.score and np.abs(q.shares - p.shares).max() < APART for q in points
            )
        ]
        return [points[0], *dips[: STARTS - 1]]

    def best(self) -> Descent:
        """Scan and descend on a plain quadrature; then finish on the exact kernel, reweighting."""
        point = min(
            (self.descend(start, True).point for start in self.scan()), key=lambda p: p.score
        )
        self.analysed = self.parts(point.shares, False)
        reweights = self.options.weights or self.options.robust or self.several
        for _ in range(2 if reweights else 1):
            if reweights:
                parts = self.parts(point.shares, False)
                self.weighting = settled_weighting(parts, self.options, self.weighting)
            descent = self.descend(self.at(point.shares, False), False)
            point = descent.point
        return descent
