"""`solve_many`: a solution with its own μ for each of many curves.

Curves are read and solved in chunks. Where they share their weights, a chunk goes through the
refinement loop together, on one factorization. Curves with weights of their own go through it one
by one, in the same bases. Otherwise each curve is solved as `solve` would.
"""

from __future__ import annotations

import math
from collections import Counter
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, as_list, numeric, whole_number
from .._progress import progress
from .._threads import on_one_thread
from ..data.samples import Samples, checked_sigma
from ..data.whitening import Whitening
from ..errors import (
    RegularizationWarning,
    UnreachableNoiseError,
    cause_of,
    held_warnings,
    raise_if_interruption,
    warn,
)
from ..matrix.rules import MuRule
from ..noise.counts import AGREEMENT, CellPilot
from ..operators.kernel import Kernel
from ..operators.sampled import KEPT_ENTRIES, SampledKernel
from ..results.groups import Figures, Group
from ..results.solutions import Solutions
from ..tikhonov.bases.basis import Approximation
from ..tikhonov.draws import Draws
from ..tikhonov.model import Concern, PenalizedModel, concerns, free_part, kernel_concerns
from ..tikhonov.observations.free import FreeTerms
from ..tikhonov.observations.samples import SampleObservations
from ..tikhonov.refine import Solver, accuracy
from .details import LiveDetails
from .examples import resolved_examples
from .notes.residuals import SMOOTH_NOISE
from .options import SolveOptions, check_kernel
from .solve import solve_samples
from .workers import shared_map

# The curves in a chunk: few enough for the rules' work arrays to stay in the processor's cache.
CHUNK = 2048
# Under bounds a chunk has fewer, so that it still takes under a second, and workers share evenly.
BOUNDED_CHUNK = 128
# Likewise where each curve is solved alone; eight times as many if only their weights differ.
SINGLE_CHUNK = 4
# An array that is not NumPy's own, such as Dask's, is computed at once up to this size: 2 GB.
MAX_COMPUTED = 2**28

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


def solve_many(
    K: Kernel,
    s: Any,
    values: Any,
    *,
    axis: int = -1,
    sigma: Any = None,
    executor: Executor | None = None,
    **options: Any,
) -> Solutions:
    """Solve for every curve in an array, with a shared factorization and a μ for each.

    Parameters
    ----------
    K
        A `Kernel`.
    s
        The sample points, the same for all curves.
    values
        An array whose `axis` runs over s. It is read in chunks, so it may be memory-mapped. A
        curve that cannot be solved is marked as failed, and harms no other. That brings a warning,
        unless the curve holds NaN or a masked value.
    sigma
        The standard deviation at each s, or one for all; or an array with all the axes of
        `values`, for each curve's own. That takes a factorization for each curve.
    executor
        Any `concurrent.futures` executor. Workers get the kernel's values, never the kernel.
    **options
        Those of `solve`.

    Returns
    -------
    Solutions
        Arrays of each figure, and ``many[i]`` for one curve's `Solution`.

    Examples
    --------
    >>> K = cr.Kernel(lambda s, t: np.exp(-s * t), t=(0, 1))
    >>> s = np.linspace(0, 5, 32)
    >>> values = cr.add_noise(np.outer([1, 2, 3], K.apply(1, s)), 1e-4, rng=0)
    >>> cr.solve_many(K, s, values).integrate().round(2)
    array([1., 2., 3.])
    """
    check_kernel("solve_many", K, remedy="call solve for each data set")
    chosen = SolveOptions.given(options)
    if isinstance(s, Samples) or np.ndim(s) != 1:
        raise ValueError("s must be one list of points: write solve_many(K, s, values)")
    points = Samples(s, np.zeros(len(s))).s
    curves = Curves.of(values, sigma, axis, len(points))
    free, empty = FreeTerms(chosen.free), np.empty((0, len(points)), curves.values.dtype)
    observations = SampleObservations(
        sampled=SampledKernel.of(K, points),
        values=numeric(empty, "values"),
        whitening=Whitening(checked_sigma(sigma, points.shape) if curves.sigma is None else None),
        columns=free.at_samples(points),
        are_counts=chosen.weights == "poisson",
        free=free,
        real=chosen.wants_real,
    )
    plain_but_for_weights = replace(chosen, weights=None).is_plain
    of_counts = observations.are_counts and sigma is None and not observations.complex_data
    quick = CellPilot(observations) if of_counts and plain_but_for_weights else None
    mu_rule = chosen.mu_rule(observations.real_numbers if quick or sigma is not None else 0)
    batch = _Batch(observations, chosen, mu_rule, curves.sigma is not None, quick)
    step, count = batch.chunk_size, math.prod(curves.shape)
    chunks = (curves.read(np.arange(i, min(i + step, count))) for i in range(0, count, step))
    groups, doubts, faults = list[Group](), Counter[Concern](), dict[int, str]()
    with progress("solving", "curves", count) as advance:
        results = shared_map(batch.detached(), chunks, executor) if executor else map(batch, chunks)
        for done, found, troubles in results:
            groups += found
            doubts += troubles.concerns
            faults |= troubles.faults
            advance(done)
    for concern in kernel_concerns(observations):
        warn(*concern)
        del doubts[concern]
    for (text, category), affected in doubts.items():
        warn(f"for {affected} curve(s), {text}", category)
    if faults:
        index = ", ".join(map(str, np.unravel_index(min(faults), curves.shape or 1)))
        warn(
            f"{len(faults)} curve(s) could not be solved, and are marked as failed; for the first, "
            f"at [{index}], {faults[min(faults)]}",
            RegularizationWarning,
        )
    shared = {
        "rule": batch.mu_rule.name,
        "penalty": batch.solver.penalty_name or batch.solver.penalty,
        "_free_names": tuple(free.names),
        "_noise_given": chosen.noise is not None,
        "_options": chosen.described(),
    }

    def details(row: int) -> LiveDetails:
        return batch.one(curves.read(np.array([row])), 0)

    return Solutions(curves.shape, K.t, groups, len(free), shared, details)


@dataclass(frozen=True, eq=False)
class Curves:
    """The user's arrays, with s along their last axis, read a few curves at a time."""

    values: Any
    sigma: Array | None  # if each curve has its own

    @classmethod
    def of(cls, values: Any, sigma: Any, axis: int, count: int) -> Curves:
        if not hasattr(values, "shape") or not hasattr(values, "dtype"):
            values = numeric(values, "values")
        shape = tuple(values.shape)
        if not whole_number(axis, "axis", -len(shape)) < len(shape):
            raise ValueError(f"values has {len(shape)} dimension(s), so it has no axis {axis}")
        if shape[axis] != count:
            raise ValueError(
                f"s has {count} points but axis {axis} of values has {shape[axis]}; the lengths "
                "must agree, so check axis="
            )
        if not isinstance(values, np.ndarray) and math.prod(shape) > MAX_COMPUTED:
            raise ValueError(
                f"values would have to be computed whole, and has over {MAX_COMPUTED} entries; "
                "pass it a block at a time, or store it and pass a memory map"
            )
        own = None
        if np.ndim(sigma) > 1 or (np.ndim(sigma) == 1 and len(sigma) != count):
            try:
                own = numeric(sigma, "sigma")
                own = np.broadcast_to(own, shape if own.ndim == len(shape) else ())
            except ValueError:
                raise ValueError(
                    f"sigma has shape {np.shape(sigma)} and the values {shape}; give one number, "
                    f"one for each of the {count} points, or an array with all the values' axes"
                ) from None
            own = np.moveaxis(own, axis, -1)
        # Converting a Dask array directly would drop its mask.
        values = values.compute() if hasattr(values, "compute") else values
        return cls(np.moveaxis(np.asanyarray(values), axis, -1), own)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[:-1]

    def read(self, rows: Array) -> Chunk:
        index = np.unravel_index(rows, self.shape) if self.shape else None
        sigma = None if self.sigma is None else self.sigma[index]
        return Chunk(rows, numeric(self.values[index], "values"), sigma)


@dataclass(frozen=True, eq=False)
class _Batch:
    """The work on a chunk. `observations` are the rows without any data."""

    observations: SampleObservations
    options: SolveOptions
    mu_rule: MuRule
    own_sigma: bool  # each curve has its own
    quick: CellPilot | None  # for counts

    @property
    def together(self) -> bool:
        return not self.own_sigma and self.options.is_plain

    @cached_property
    def solver(self) -> Solver:
        return self.options.penalty_kind.solver(self.observations)

    @property
    def chunk_size(self) -> int:
        if self.together:
            size = BOUNDED_CHUNK if self.solver.bounds else CHUNK
        else:
            size = 8 * SINGLE_CHUNK if self.quick or self.options.is_plain else SINGLE_CHUNK
        return max(1, min(size, KEPT_ENTRIES // len(self.observations.s)))

    def detached(self) -> _Batch:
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

    def _solved(self, chunk: Chunk, good: Array) -> tuple[list[Group], Troubles]:
        if self.together:
            try:
                return self._all_at_once(chunk, good)
            except CURVE_FAULTS as error:  # one by one, the curve at fault fails alone
                self._raise_if_shared(error)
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

    def _all_at_once(self, chunk: Chunk, good: Array) -> tuple[list[Group], Troubles]:
        curves = self.observations.with_values(chunk.values[good])
        solver = replace(self.solver, observations=curves)
        groups, doubts = [], Counter[Concern]()
        for final in solver.solve(self.mu_rule):
            reached = ~np.isnan(final.fit.mu)
            doubts[UNREACHED] += int((~reached).sum())
            if self.mu_rule.name == "auto":
                doubts[SMOOTH] += int(final.fit.spectrum.noise.smooth.sum())
            for has, text, category in concerns(final, self.mu_rule, solver.tol, figures=False):
                doubts[text, category] += int(has.sum())
            if reached.any():
                groups.append(self._group(final.select(reached), chunk.rows[good]))
        return groups, Troubles(doubts)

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
        if not (self.quick or self.options.is_plain):
            return solve_samples([samples], self.options)
        # No other curve has these weights, so the kernel need not keep the work on them.
        samples = samples if self.together else samples.changed(sampled=self._unshared)
        noise_model = self.options.noise_model([samples], several=False)
        if self.quick:
            noise_model = noise_model.refined([samples], self.quick)
        solver = replace(self.solver, observations=noise_model.applied([samples]))
        model = PenalizedModel.solve(solver, self.mu_rule)
        if self.quick:
            (steps,) = noise_model.steps_in_sigma([samples], model.fit)
            if np.mean(steps**2) >= AGREEMENT**2:
                return solve_samples([samples], self.options)
        return LiveDetails(model, self.options, noise_model)

    @cached_property
    def _unshared(self) -> SampledKernel:
        return replace(self.observations.sampled, shared=False)

    def _one_by_one(self, chunk: Chunk, good: Array) -> tuple[list[Group], Troubles]:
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
