"""A problem on a rectangle or a box."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property, partial
from numbers import Integral
from typing import Any

import numpy as np

from ..._arrays import EPS, whole_number
from ..._progress import progress
from ...data.samples import GridSamples, Samples
from ...errors import RegularizationWarning, warn
from ...functions.legendre import Space
from ...functions.ndfun import NdFun, as_ndfun, wrap_nd
from ...functions.tensor import on_each
from ...operators.kronecker import Kronecker
from ...operators.ndkernel import NdKernel
from ...regularization import rules
from ...regularization.bounded_rule import BoundedRule
from ...regularization.criteria import noise_model
from ...regularization.discrepancy import unreachable
from ...regularization.spectrum import Spectrum
from ..model import Ladder
from ..options import Options
from ..penalty import Penalty, as_list
from ..problem import Answer, Problem, warn_unsettled
from ..refine import climb_bounded
from .derivatives import under_derivatives
from .identity import under_identity
from .linear import Attempt, Linear, change
from .observed import PANELS, SMOOTH_PANELS, noise_density, on_grid, reduce_to
from .surfaces import SurfaceLevel, affordable_spans

# Under bounds, the change between bases at which to stop.
BOUNDED_GOAL = 1e-2
# Without a tol, a solution that settled no better than this warns; the second is under bounds.
ACCEPTABLE, BOUNDED_ACCEPTABLE = 2e-2, 0.1
MAX_ORDER = 3


class FieldProblem(Problem):
    def __init__(self, kernel: Kronecker | NdKernel, data: Any, options: Options) -> None:
        self.kernel, self.options = kernel, options
        self.data = _checked(kernel, data)
        self.order, self.weight = _isotropic(options.penalty)
        if as_list(options.free) or options.basis != "complete":
            raise ValueError(
                'free= and basis="singular" are for one dimension only; leave them out'
            )
        if options.limits is not None and kernel.ndim > 2:
            raise ValueError("bounds work in one and two dimensions, not in three; leave them out")
        self.prior = (
            None if options.prior is None else as_ndfun(options.prior, kernel.t, "the prior")
        )
        self._target = self._less_prior()
        self._reduced = cache(partial(reduce_to, kernel, self._target))

    def _less_prior(self) -> Any:
        data = self.data
        known = 0 if self.prior is None else self._image(self.prior)
        if isinstance(data, NdFun):
            return data if self.prior is None else data - known
        values = data.values if self.prior is None else data.values - known
        return (
            on_grid(data, values)
            if isinstance(data, GridSamples)
            else Samples(data.s, values, data.sigma)
        )

    def _image(self, x: NdFun) -> Any:
        if isinstance(self.data, GridSamples):
            return self.kernel._on_grid(x, self.data.s)
        return (
            self.kernel.apply(x, self.data.s) if isinstance(self.data, Samples) else self.kernel @ x
        )

    @cached_property
    def _density(self) -> float | None:
        return noise_density(self.data) if isinstance(self.data, NdFun) else None

    def _attempts(self, linear: Linear) -> Iterator[Attempt]:
        panels = PANELS[self.kernel.ndim]
        if self.order:
            yield from under_derivatives(linear, self._reduced(SMOOTH_PANELS[self.kernel.ndim]))
            return
        for count in panels[-3:-1] if isinstance(self._target, Samples) else panels:
            yield from under_identity(linear, self._reduced(count))
            if math.isinf(self._reduced(count).reach):  # no factor depends on the count
                return

    def _unbounded(self, linear: Linear) -> tuple[Attempt, float]:
        previous, accuracy = None, 0.0
        with progress("solving", "bases") as advance:
            for attempt in self._attempts(linear):
                advance(1)
                if previous is not None:
                    accuracy = change(previous, attempt)
                    if accuracy <= (self.options.tol or attempt.goal):
                        break
                    # Where x breaks its bounds, it only has to guide the splines.
                    if accuracy <= BOUNDED_GOAL and not self._obeys(self._function(attempt)):
                        break
                previous = attempt
        return attempt, accuracy if attempt.converged else max(accuracy, 2 * ACCEPTABLE)

    def answer(self, asked: rules.Request) -> Answer:
        options = self.options
        linear = Linear(asked, self.order, self.weight, options.wants_real, self._density)
        attempt, accuracy = self._unbounded(linear)
        choice, spectra = attempt.choice, (attempt.spectrum, linear.white(attempt.spectrum))
        choice.require_reached(asked, attempt.spectrum)
        if choice.doubtful[0]:
            warn(choice.doubt, RegularizationWarning)
        x, acceptable = self._function(attempt), ACCEPTABLE
        figures = (attempt.residual, attempt.penalty, max(accuracy, EPS))
        answer = Answer(x, np.empty(0), choice.first_mu, choice.first_terms, *figures, spectra)
        if not self._obeys(x):
            answer, acceptable = self._bounded(asked, answer), BOUNDED_ACCEPTABLE
        if answer.accuracy > (options.tol or acceptable):
            warn_unsettled(answer.accuracy)
        return answer

    def _function(self, attempt: Attempt) -> NdFun:
        assert attempt.coordinates is not None
        x = wrap_nd(self.kernel.t, attempt.spaces, attempt.coordinates)
        return x if self.prior is None else x + self.prior

    def _obeys(self, x: NdFun) -> bool:
        return self.options.limits is None or _safely_within(x, self.options.limits)

    def _bounded(self, asked: rules.Request, unbounded: Answer) -> Answer:
        spectrum, white = unbounded.work
        (least,), (deviation,) = noise_model(white)
        rule = BoundedRule(asked, spectrum, unbounded.mu or 0, least, deviation)
        goal = self.options.tol or BOUNDED_GOAL
        found = climb_bounded(self._surfaces, None, rule, goal, BOUNDED_ACCEPTABLE)
        if np.isnan(found.mu):
            raise unreachable(asked.eta * (asked.noise or 0), found.residual, spectrum.total[0])
        return replace(
            unbounded,
            x=self._surfaces[found.level].function(found.weights),
            mu=found.mu,
            residual_norm=found.residual,
            penalty_norm=found.penalty,
            accuracy=max(found.accuracy, EPS),
        )

    @cached_property
    def _surfaces(self) -> Ladder[SurfaceLevel]:
        reduced, bounds = self._reduced(SMOOTH_PANELS[2]), self.options.limits
        assert bounds is not None
        shared = (self.order, self.weight, bounds, self.prior)
        return Ladder(
            [
                partial(SurfaceLevel, reduced, self.kernel.t, spans, *shared)
                for spans in affordable_spans(reduced)
            ]
        )

    def spectra(self, answer: Answer) -> tuple[Spectrum, Spectrum]:
        return answer.work

    def predict(self, answer: Answer, s: Any) -> Any:
        return self.kernel.apply(answer.x, s)

    def fit(self, answer: Answer) -> Any:
        return self._image(answer.x)


def _safely_within(x: NdFun, bounds: tuple[float, float]) -> bool:
    """Say whether x is sure to obey the bounds everywhere.

    On a Chebyshev grid of 8n points a polynomial of degree n strays from the middle of its range
    by at most 2% more than it does at the points (Ehlich and Zeller, 1964).
    """
    if x.size > 40_000:
        return False
    angles = [np.pi * (np.arange(8 * s.n)[:, None] + 0.5) / (8 * s.n) for s in x._spaces]
    points = [
        (s.edges[:-1] + s.halves * (1 + np.cos(a))).ravel()
        for s, a in zip(x._spaces, angles, strict=True)
    ]
    values = on_each(Space.values, x._coordinates, x._spaces, points)
    margin = 0.02 * np.ptp(values)
    return bool(values.min() - margin >= bounds[0] and values.max() + margin <= bounds[1])


def _checked(kernel: Kronecker | NdKernel, data: Any) -> NdFun | GridSamples | Samples:
    if isinstance(data, GridSamples | Samples):
        given = len(data.s) if isinstance(data, GridSamples) else np.size(data.s[0])
        if given != kernel.ndim:
            raise ValueError(
                f"the samples have {given} dimension(s) but the kernel has {kernel.ndim}"
            )
        return data
    if not callable(data):
        raise TypeError(
            "the data must be a function or samples; pass an array as GridSamples(axes, values)"
        )
    box = tuple(domain for domain in kernel.s if domain is not None)
    if len(box) < kernel.ndim:
        raise ValueError(
            "data given as a function need every factor's s interval; give Kernel(k, s=…)"
        )
    return as_ndfun(data, box, "the data")


def _isotropic(penalty: Any) -> tuple[int, float]:
    """Return the order and the weight of a penalty that is a multiple of one derivative's."""
    order, weight = penalty, 1.0
    if isinstance(penalty, Penalty) and not any(penalty._ends) and not penalty._unpenalized:
        (weight, coefficients), *others = penalty._terms
        order = penalty.order if not others and coefficients == {penalty.order: 1} else None
    if not isinstance(order, Integral) or whole_number(order, "penalty") > MAX_ORDER:
        raise ValueError(
            "in several dimensions the penalty is an order up to 3: 0 for the identity, 1 for the "
            "gradient, 2 for the thin-plate energy"
        )
    return int(order), weight
