"""The work on one chunk of the curves of `solve_many`.

Curves that share their weights go through the refinement loop together, on one factorization. So do
counts whose weights have the same shape. Curves with weights of their own go through it one by one,
in the same bases. Otherwise each curve is solved as `solve` would.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, as_list
from .._memo import Memo
from .._threads import on_one_thread
from ..data.samples import Samples
from ..data.whitening import Whitening
from ..errors import (
    RegularizationWarning,
    UnreachableNoiseError,
    cause_of,
    held_warnings,
    raise_if_interruption,
)
from ..matrix.rules import MuRule
from ..noise.counts import AGREEMENT, CountWeigher, disagreement
from ..noise.noise_model import NOT_COUNTS, are_scaled
from ..operators.sampled import SampledKernel
from ..results.groups import Figures, Group
from ..tikhonov.bases.basis import Approximation
from ..tikhonov.bounds import ONE_SIGN
from ..tikhonov.draws import Draws
from ..tikhonov.model import Concern, PenalizedModel, concerns, free_part
from ..tikhonov.observations.samples import SampleObservations
from ..tikhonov.refine import Solver, accuracy
from .details import LiveDetails
from .examples import resolved_examples
from .notes.residuals import SMOOTH_NOISE
from .options import SolveOptions
from .solve import solve_samples

# Under a penalty of order 0, x has a kink wherever it meets a bound, and splines converge slowly.
# A batch stops at this change. At that of `solve`, it would take over ten times as long (`voxels`).
KINK_TOLERANCE = 8e-3
# The work on so many shapes of weights is kept for later chunks.
KEPT_SHAPES = 32

# The errors that the numbers of one curve can cause.
CURVE_FAULTS = (ValueError, ArithmeticError)
UNREACHED = (
    "the noise is below any reachable residual, so they are marked as failed; give a larger noise, "
    'or leave it out to let rule="auto" estimate it',
    RegularizationWarning,
)
SMOOTH = SMOOTH_NOISE, RegularizationWarning
ZERO = (
    "the data are all zero, and so is x; check that the right values were read",
    RegularizationWarning,
)


class Chunk(NamedTuple):
    rows: Array  # the curves' numbers
    values: Array
    sigma: Array | None  # if each curve has its own


@dataclass
class Troubles:
    """What went wrong in some curves."""

    concerns: Counter[Concern] = field(default_factory=Counter)  # how many curves have each
    faults: dict[int, str] = field(default_factory=dict)  # why a curve failed, by its number


Solved = tuple[list[Group], Troubles]


def _joined(parts: Iterable[Solved]) -> Solved:
    groups, troubles = list[Group](), Troubles()
    for own_groups, own in parts:
        groups += own_groups
        troubles.concerns.update(own.concerns)
        troubles.faults |= own.faults
    return groups, troubles


@dataclass(frozen=True, eq=False)
class Batch:
    """The work on a chunk. `observations` are the rows without any data."""

    observations: SampleObservations
    options: SolveOptions
    mu_rule: MuRule
    own_sigma: bool  # each curve has its own
    weigher: CountWeigher | None  # for counts
    _memo: Memo = field(default_factory=lambda: Memo(KEPT_SHAPES), init=False)

    @classmethod
    def of(
        cls, rows: SampleObservations, options: SolveOptions, has_sigma: bool, own_sigma: bool
    ) -> Batch:
        weigher, of_counts = None, rows.are_counts and not has_sigma and not rows.complex_data
        if of_counts and replace(options, weights=None).is_plain:
            # Data may be divided by their level only if x then merely scales with them.
            fixed = options.mu is not None or options.prior is not None or options.has_constraints
            weigher = CountWeigher(rows, not fixed and options.x_range in (None, *ONE_SIGN))
        mu_rule = options.mu_rule(rows.real_numbers if weigher or has_sigma else 0)
        return cls(rows, options, mu_rule, own_sigma, weigher)

    @property
    def together(self) -> bool:
        return bool(self.weigher) or (not self.own_sigma and self.options.is_plain)

    @cached_property
    def solver(self) -> Solver:
        solver = self.options.penalty_kind.solver(self.observations)
        kinked = not solver.penalty.order and not solver.tol
        return replace(solver, least_spline_tol=KINK_TOLERANCE) if kinked else solver

    def detached(self) -> Batch:
        """Return a copy for workers, with the kernel's values on every space that they may need."""
        # Work that the kernel has kept from earlier solves would not reach the copy.
        rows = self.observations.changed(sampled=self._unshared)
        given, domain = self.options, rows.domain
        constraints = [constraint._on(domain) for constraint in as_list(given.constraints)]
        examples = None if given.examples is None else resolved_examples(given.examples, domain)
        options = replace(given, free=(), constraints=constraints, examples=examples)
        solvers = options.penalty_kind.all_solvers(rows)
        bases: list[Any] = [basis for solver in solvers for basis in solver.bases]
        return replace(self, observations=rows.detached(b.space for b in bases), options=options)

    @on_one_thread
    def __call__(self, chunk: Chunk) -> tuple[int, list[Group], Troubles]:
        """Return the number of curves, their solutions, and what went wrong."""
        finite = np.isfinite(chunk.values + (0 if chunk.sigma is None else chunk.sigma))
        good = np.flatnonzero(finite.all(axis=1))
        groups, troubles = self._solved(chunk, good) if len(good) else ([], Troubles())
        zero = chunk.rows[good][~chunk.values[good].any(axis=1)]
        troubles.concerns[ZERO] = len(set(zero.tolist()) - troubles.faults.keys())
        return len(chunk.rows), groups, troubles

    def _solved(self, chunk: Chunk, good: Array) -> Solved:
        """The curves are halved until one that is at fault fails alone."""
        if self.together:
            try:
                return (self._by_shapes if self.weigher else self._all_at_once)(chunk, good)
            except CURVE_FAULTS as error:
                self._raise_if_shared(error)
            if len(good) > 1:
                return _joined(self._solved(chunk, half) for half in np.array_split(good, 2))
        return self._one_by_one(chunk, good)

    def _raise_if_shared(self, error: Exception) -> None:
        """Raise an error that a harmless curve meets too: the kernel or an option is at fault."""
        raise_if_interruption(error)
        if str(error) == self._shared_fault:
            raise error

    @cached_property
    def _shared_fault(self) -> str | None:
        shape, dtype = (1, len(self.observations.s)), self.observations.values.dtype
        sigma = np.ones(shape) if self.own_sigma else None
        try:
            with held_warnings():
                self.one(Chunk(np.array([0]), np.ones(shape, dtype), sigma), 0)
        except CURVE_FAULTS as error:
            raise_if_interruption(error)
            return str(error)
        return None

    def _all_at_once(self, chunk: Chunk, good: Array) -> Solved:
        curves = self.observations.with_values(chunk.values[good])
        finals = replace(self.solver, observations=curves).solve(self.mu_rule)
        return _joined(self._reported(final, chunk.rows[good]) for final in finals)

    def _by_shapes(self, chunk: Chunk, good: Array) -> Solved:
        """Solve for counts divided by their level, with the shape of their weights as σ."""
        assert self.weigher is not None
        counts = chunk.values[good]
        if (counts < 0).any():
            raise ValueError("counts are not negative")  # `solve` has the full message
        weights, parts = self.weigher(counts), list[Solved]()
        sigma, agreed = weights.sigma, np.zeros(len(good), bool)
        by_shape = defaultdict[bytes, list[int]](list)
        for curve, shape in enumerate(weights.shapes):
            by_shape[shape.tobytes()].append(curve)
        for key, alike in zip(by_shape, map(np.array, by_shape.values()), strict=True):
            levels, whitening = weights.levels[alike], Whitening(weights.shapes[alike[0]])
            shaped = partial(self.observations.changed, sampled=self._unshared, whitening=whitening)
            rows = self._memo(key, shaped)
            curves = rows.with_values(counts[alike] / levels[:, None])
            for final in replace(self.solver, observations=curves).solve(self.mu_rule):
                own = alike[final.curves]
                fits = weights.levels[own, None] * self._fits(final)
                agreed[own] = disagreement(sigma[own], counts[own], fits) < AGREEMENT
                if agreed[own].any():
                    parts.append(
                        self._reported(final.select(agreed[own]), chunk.rows[good[alike]], levels)
                    )
        doubts = Counter[Concern]({NOT_COUNTS: int(are_scaled(counts[agreed]).sum())})
        return _joined([*parts, ([], Troubles(doubts)), self._one_by_one(chunk, good[~agreed])])

    def _fits(self, final: Approximation) -> Array:
        """Return the real part of each curve's fit at the samples."""
        samples, free = len(self.observations.s), free_part(final.fit.unknowns.T, self.observations)
        unreduced = partial(self.observations.unreduced, final.space, np.arange(samples))
        operator = (unreduced() if final.space else self._memo("unreduced", unreduced))[0]
        fits = operator.on_spans(final.basis.spaces[0]) @ final.coordinates + operator.F @ free
        return fits[:samples].T.real

    def _reported(self, final: Approximation, rows: Array, levels: Array | None = None) -> Solved:
        """Return the solutions, times any `levels` by which the data were divided."""
        reached, doubts = ~np.isnan(final.fit.mu), Counter[Concern]()
        doubts[UNREACHED] += int((~reached).sum())
        if self.mu_rule.name == "auto":
            doubts[SMOOTH] += int(final.fit.spectrum.noise.smooth.sum())
        for has, text, category in concerns(final, self.mu_rule, self.solver.tol, figures=False):
            doubts[text, category] += int(has.sum())
        if not reached.any():
            return [], Troubles(doubts)
        group = self._group(final := final.select(reached), rows)
        return [group if levels is None else group.scaled(levels[final.curves])], Troubles(doubts)

    def _group(self, final: Approximation, rows: Array) -> Group:
        """Keep the solutions in whichever form takes the least memory."""
        found, given, count = final.fit, self.mu_rule.noise, len(final.curves)
        basis: Any = final.basis
        if found.modes is not None:
            columns, weights = basis.synthesize(found.modes[: basis.size]), found.weights
        elif basis.spaces[0] is basis.space:
            columns, weights = basis.synthesis, found.weights[:, : basis.size]
        else:
            columns, weights = basis.synthesize(found.weights.T[: basis.size]), np.eye(count)
        noise = found.spectrum.noise_norm() if given is None else np.full(count, given)
        terms = np.broadcast_to(0, count) if found.terms is None else found.terms
        norms = found.residual_norm, found.penalty_norm
        figures = Figures(found.mu, terms, noise, *norms, accuracy(final), found.dof)
        free, rows = free_part(found.unknowns.T, self.observations).T, rows[final.curves]
        return Group(rows, basis.spaces[0], columns, basis.offset, weights, free, figures)

    def one(self, chunk: Chunk, i: int) -> LiveDetails:
        """Solve for one curve of a chunk."""
        rows = self.observations
        sigma = rows.whitening.sigma if chunk.sigma is None else chunk.sigma[i]
        data = Samples(rows.s, chunk.values[i], sigma)
        samples = rows.changed(values=data.values[None], whitening=data._whitening, data=data)
        if not (self.weigher or self.options.is_plain):
            return solve_samples([samples], self.options)
        # No other curve has these weights, so the kernel need not keep the work on them.
        samples = (
            samples.changed(sampled=self._unshared) if self.weigher or self.own_sigma else samples
        )
        noise_model = self.options.noise_model([samples], several=False)
        found = self.weigher(samples.values).sigma[0] if self.weigher else None
        if found is not None:
            noise_model = replace(noise_model, whitenings=[Whitening(found)])
        solver = replace(self.solver, observations=noise_model.applied([samples]))
        model = PenalizedModel.solve(solver, self.mu_rule)
        if found is not None and not disagreement(found, data.values, model.fit) < AGREEMENT:
            return solve_samples([samples], self.options)
        return LiveDetails(model, self.options, noise_model)

    @cached_property
    def _unshared(self) -> SampledKernel:
        return replace(self.observations.sampled, shared=False)

    def _one_by_one(self, chunk: Chunk, good: Array) -> Solved:
        groups, troubles = [], Troubles()
        for i in good:
            try:
                report = self.one(chunk, i)
            except UnreachableNoiseError:
                troubles.concerns[UNREACHED] += 1
                continue
            except CURVE_FAULTS as error:
                self._raise_if_shared(error)
                troubles.faults[int(chunk.rows[i])] = cause_of(error)
                continue
            troubles.concerns.update(set(report.concerns))
            if self.mu_rule.name == "auto":
                troubles.concerns[SMOOTH] += int(report.model.plain.spectrum.noise.smooth[0])
            model = report.model
            in_splines = model.plain.solver.quadratic and model.plain.final.is_bounded
            if isinstance(model, PenalizedModel) and in_splines:
                groups.append(self._group(model.final, chunk.rows[[i]]))  # splines take less room
                continue
            norms = report.noise, model.residual_norm, model.penalty_norm, model.accuracy
            figures = Figures(*np.array([[model.mu or 0, model.terms or 0, *norms, model.dof]]).T)
            (space,), columns, _ = Draws.of(model.x)
            one, free = np.ones((1, 1)), model.free[None]
            groups.append(Group(chunk.rows[[i]], space, columns, 0.0, one, free, figures))
        return groups, troubles
