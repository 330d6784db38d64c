"""`solve_many`: one factorization, and a solution with its own μ for each of many curves."""

from __future__ import annotations

import math
from collections import Counter
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array, numeric, whole_number
from .._progress import progress
from ..data.samples import Samples, checked_sigma
from ..data.whitening import Whitening
from ..errors import RegularizationWarning, ResolutionWarning, UnreachableNoiseError, warn
from ..functions.legendre import space_of
from ..linear.rules import Request
from ..operators.kernel import Kernel
from ..results.solution import Solution
from ..results.solutions import FIGURES, Group, Solutions
from ..solver.bases.basis import Trial
from ..solver.observations.free import FreeTerms
from ..solver.observations.samples import SampleObservations
from ..solver.options import Options, check_operator
from ..solver.refine import Solver
from ..solver.report import accuracy_of, concerns
from ..solver.setup import curve_solver
from .solve import solve_observed
from .workers import shared_map

# Curves per chunk: few enough for the rules' work arrays to stay in the processor's cache, and
# for slower work to be shared out evenly.
CHUNK, BOUNDED_CHUNK, SLOW_CHUNK, CHUNK_ENTRIES = 2048, 128, 4, 2**21
# An array that is not NumPy's own, such as Dask's, is computed at once up to this many values.
MOST_COMPUTED = 2**28

UNREACHED = (
    "the noise is below any reachable residual, so they are marked as failed; give a larger noise, "
    'or leave it out to let rule="auto" estimate it'
)
ZERO = "the data are all zero, and so is x; check that the right values were read"

Outcome = tuple[list[Group], Counter[tuple[str, type[Warning]]]]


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
        curve that holds NaN or a masked value, or whose noise cannot be reached, is marked as
        failed.
    sigma
        The standard deviation at each s, or one for all; or an array that broadcasts against
        `values`, for each curve's own. That takes a factorization for each curve.
    executor
        Any `concurrent.futures` executor. The kernel may be a lambda.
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
    check_operator(K)
    if not isinstance(K, Kernel):
        raise TypeError("solve_many takes a Kernel of one variable; call solve for each data set")
    chosen = Options.given(options)
    if np.ndim(s) != 1:
        raise ValueError("s must be one list of points: write solve_many(K, s, values)")
    points = Samples(s, np.zeros(len(s))).s
    curves = Curves.of(values, sigma, axis, len(points))
    own_sigma, empty = curves.sigma is not None, np.empty((0, len(points)), curves.values.dtype)
    whitening = Whitening(None if own_sigma else checked_sigma(sigma, points.shape))
    free = FreeTerms(chosen.free)
    rows = SampleObservations(
        K, points, numeric(empty, "values"), whitening, free, chosen.wants_real, False
    )
    asked = chosen.request(
        np.ones(len(points)) if own_sigma else whitening.sigma, rows.complex_data
    )
    singly = _Singly(rows, chosen, whitening.sigma)
    work: Any = singly
    if not own_sigma and chosen.is_plain:
        work = _Together(curve_solver(rows, chosen), asked)
    step = SLOW_CHUNK if work is singly else BOUNDED_CHUNK if chosen.limits else CHUNK
    step, count = max(1, min(step, CHUNK_ENTRIES // len(points))), math.prod(curves.shape)
    chunks = (curves.read(np.arange(i, min(i + step, count))) for i in range(0, count, step))
    groups: list[Group] = []
    troubles: Counter[tuple[str, type[Warning]]] = Counter()
    with progress("solving", "curves", count) as advance:
        results = shared_map(work.detached(), chunks, executor) if executor else map(work, chunks)
        for done, (found, trouble) in results:
            groups += found
            troubles += trouble
            advance(done)
    for fault in rows.faults[:1]:
        warn(fault, ResolutionWarning)
    for (text, category), curves_with in troubles.items():
        warn(f"for {curves_with} curve(s), {text}", category)

    def solve_one(row: int) -> Solution:
        _, values, sigma = curves.read(np.array([row]))
        return singly.solution(values[0], None if sigma is None else sigma[0])

    shared = {
        "rule": asked.rule,
        "noise_given": asked.noise is not None,
        "options": chosen.described(),
    }
    return Solutions(curves.shape, K.t, groups, len(free), shared, solve_one)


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
        if not isinstance(values, np.ndarray) and math.prod(shape) > MOST_COMPUTED:
            raise ValueError(
                f"values would have to be computed whole, and has over {MOST_COMPUTED} entries; "
                "pass it a block at a time, or store it and pass a memory map"
            )
        own = None
        if np.ndim(sigma) > 1 or (np.ndim(sigma) == 1 and len(sigma) != count):
            try:
                own = np.broadcast_to(
                    numeric(sigma, "sigma"), shape if np.ndim(sigma) == len(shape) else ()
                )
            except ValueError:
                raise ValueError(
                    f"sigma has shape {np.shape(sigma)} and the values {shape}; give one number, "
                    f"one for each of the {count} points, or an array with all the values' axes"
                ) from None
            own = np.moveaxis(own, axis, -1)
        return cls(np.moveaxis(np.asanyarray(values), axis, -1), own)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[:-1]

    def read(self, rows: Array) -> tuple[Array, Array, Array | None]:
        index = np.unravel_index(rows, self.shape) if self.shape else None
        return (
            rows,
            numeric(self.values[index], "values"),
            None if self.sigma is None else self.sigma[index],
        )


@dataclass(frozen=True, eq=False)
class _Together:
    """Solves a chunk of curves at once."""

    solver: Solver
    asked: Request

    def detached(self) -> _Together:
        observations: Any = self.solver.observations
        spaces = [basis.space for basis in self.solver.ladder.all()]  # type: ignore[attr-defined]
        spaces += [observations.fine_space] if self.solver.bounds else []
        return replace(
            self, solver=replace(self.solver, observations=observations.detached(spaces))
        )

    def __call__(self, chunk: tuple[Array, Array, Any]) -> tuple[int, Outcome]:
        (rows, values, _), observations = chunk, self.solver.observations
        good = np.isfinite(values).all(axis=1)
        solver = replace(self.solver, observations=observations.with_values(values[good]))  # type: ignore[attr-defined]
        groups = []
        troubles = Counter({(ZERO, RegularizationWarning): int((~values.any(axis=1)).sum())})
        for trial in solver.solve(self.asked) if good.any() else ():
            reached = ~np.isnan(trial.fit.mu)
            troubles[UNREACHED, RegularizationWarning] += int((~reached).sum())
            for has, text, category in concerns(trial, self.asked, solver.tol, figures=False):
                troubles[text, category] += int(has.sum())  # type: ignore[index]
            if reached.any():
                groups.append(self._group(trial.where(reached), rows[good]))
        return len(rows), (groups, +troubles)  # type: ignore[return-value]

    def _group(self, trial: Trial, rows: Array) -> Group:
        found, basis, given = trial.fit, trial.basis, self.asked.noise
        noise = found.spectrum.noise_norm() if given is None else np.full(len(found.mu), given)
        terms = np.zeros(len(noise)) if found.terms is None else found.terms
        figures = (
            found.mu,
            terms,
            noise,
            found.residual,
            found.penalty,
            accuracy_of(trial),
            found.freedom,
        )
        free = found.unknowns[:, found.unknowns.shape[1] - self.solver.observations.free_count :]
        if found.modes is not None:
            columns, weights = basis.synthesize(found.modes[: basis.size]), found.weights
        elif basis.spaces[0] is basis.space:  # type: ignore[attr-defined]
            columns, weights = basis.synthesis, found.weights[:, : basis.size]  # type: ignore[attr-defined]
        else:
            columns, weights = basis.synthesize(found.weights.T[: basis.size]), np.eye(len(noise))
        named = dict(zip(FIGURES, figures, strict=True))
        return Group(
            rows[trial.rows], basis.spaces[0], columns, basis.offset, weights, free.copy(), named
        )


@dataclass(frozen=True, eq=False)
class _Singly:
    """Solves one curve after another, where each has its own weights or its own model."""

    observations: SampleObservations
    options: Options
    sigma: Array | None

    def detached(self) -> _Singly:
        return self

    def solution(self, values: Array, sigma: Array | None) -> Solution:
        data = Samples(self.observations.s, values, self.sigma if sigma is None else sigma)
        observations = self.observations.changed(data._whitening, values=data.values[None])
        observations.data = data
        return solve_observed(observations, self.options)

    def __call__(self, chunk: tuple[Array, Array, Any]) -> tuple[int, Outcome]:
        (rows, values, sigmas), groups = chunk, []
        troubles: Counter[tuple[str, type[Warning]]] = Counter()
        for i, row in enumerate(rows):
            sigma = None if sigmas is None else sigmas[i]
            if not np.isfinite(values[i] + (0 if sigma is None else sigma)).all():
                continue
            try:
                one = self.solution(values[i], sigma)
            except UnreachableNoiseError:
                troubles[UNREACHED, RegularizationWarning] += 1
                continue
            troubles.update(
                set(one._get("concerns"))
                | ({(ZERO, RegularizationWarning)} if not values[i].any() else set())
            )
            space = space_of(one.x._pieces)
            figures = {name: np.array([getattr(one, name) or 0]) for name in FIGURES}
            columns = space.project(one.x._pieces)[:, None]
            groups.append(
                Group(row[None], space, columns, 0.0, np.ones((1, 1)), one.free[None], figures)
            )
        return len(rows), (groups, troubles)
