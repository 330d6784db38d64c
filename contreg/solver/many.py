"""`solve_many`: one factorization, and a solution with its own μ for each of many curves."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array, numeric, whole_number
from .._progress import progress
from ..data.samples import Samples, checked_sigma
from ..errors import RegularizationWarning, warn
from ..operators.kernel import Kernel
from .level import Batch
from .options import Options, check_operator
from .penalty import as_list
from .problem import estimated_noise, unsettled, warn_unsettled
from .reduction import AtPoints, FreeTerms
from .refine import Task
from .solutions import Curves, Solutions

# Curves per chunk: few enough for the rules' work arrays to stay in the processor's cache, and
# under bounds for the work to be shared out evenly.
CHUNK, BOUNDED_CHUNK, CHUNK_ENTRIES = 2048, 128, 2**21
CHUNKS_IN_FLIGHT = 64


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
        curve that holds NaN, or whose noise cannot be reached, is marked as failed.
    sigma
        The standard deviation at each s, or one for all.
    executor
        Any `concurrent.futures` executor. Its workers receive only arrays.
    **options
        Those of `solve`.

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
    if not hasattr(values, "shape") or not hasattr(values, "dtype"):
        values = numeric(values, "values")
    ndim = len(values.shape)
    if not whole_number(axis, "axis", -ndim) < ndim:
        raise ValueError(f"values has {ndim} dimension(s), so it has no axis {axis}")
    if np.ndim(s) != 1:
        raise ValueError("s must be one list of points: write solve_many(K, s, values)")
    points = Samples(s, np.zeros(len(s))).s
    if values.shape[axis] != len(points):
        raise ValueError(
            f"s has {len(points)} points but axis {axis} of values has {values.shape[axis]}; the "
            "lengths must agree, so check axis="
        )
    sigma = checked_sigma(sigma, points.shape)
    complex_data = values.dtype.kind == "c"
    asked = chosen.request(sigma, complex_data)
    model = chosen.model(
        AtPoints(K, FreeTerms(as_list(chosen.free)), points, sigma, None), complex_data
    )
    task = Task(model.levels, model.box_levels, model.bounds, asked, chosen.tol)
    curves = Curves(values, axis % ndim)
    step = max(1, min(BOUNDED_CHUNK if model.bounds else CHUNK, CHUNK_ENTRIES // len(points)))
    batches: list[Batch] = []
    noise = np.full(math.prod(curves.shape), np.nan)
    with progress("solving", "curves", len(noise)) as advance:
        for rows, (solved, estimates) in _results(task, curves, step, executor):
            batches += [replace(batch, rows=rows[batch.rows]) for batch in solved]
            noise[rows] = estimates
            advance(len(rows))
    _report(batches, task)
    batches = [batch.where(~np.isnan(batch.mu)) for batch in batches]
    return Solutions(model, task, curves, batches, noise)


def _results(
    task: Task, curves: Curves, step: int, executor: Executor | None
) -> Iterator[tuple[Array, tuple[list[Batch], Array]]]:
    """Yield each chunk's rows and results, with only so many chunks in memory at once."""
    count = math.prod(curves.shape)
    chunks = (np.arange(start, min(start + step, count)) for start in range(0, count, step))
    if executor is None:
        yield from ((rows, _solve_chunk(task, curves.read(rows))) for rows in chunks)
        return
    task = replace(task, levels=tuple(task.levels), box_levels=tuple(task.box_levels))
    pending: deque[tuple[Array, Future[Any]]] = deque()
    try:
        for rows in chunks:
            pending.append((rows, executor.submit(_solve_chunk, task, curves.read(rows))))
            if len(pending) >= CHUNKS_IN_FLIGHT:
                oldest, future = pending.popleft()
                yield oldest, future.result()
        while pending:
            oldest, future = pending.popleft()
            yield oldest, future.result()
    finally:
        for _, future in pending:
            future.cancel()


def _solve_chunk(task: Task, values: Array) -> tuple[list[Batch], Array]:
    good = np.flatnonzero(np.isfinite(values).all(axis=1))
    noise = np.full(len(values), np.nan)
    batches = task.solve(values[good]) if len(good) else []
    batches = [replace(batch, rows=good[batch.rows]) for batch in _joined(batches)]
    for batch in batches:
        if task.asked.noise is None:
            spectrum = task.levels[batch.linear_level].expand(values[batch.rows])[1]
            noise[batch.rows] = estimated_noise(spectrum, spectrum)
        else:
            noise[batch.rows] = task.asked.noise
    return batches, noise


def _joined(batches: list[Batch]) -> list[Batch]:
    """Merge the batches that are on the same level."""
    groups: dict[tuple[Any, ...], list[Batch]] = {}
    for batch in batches:
        groups.setdefault((batch.bounded, batch.level, batch.linear_level), []).append(batch)
    return [Batch.join(group) for group in groups.values()]


def _report(batches: list[Batch], task: Task) -> None:
    """Warn once of each kind of trouble, however many curves have it."""
    if unreached := sum(int(np.isnan(batch.mu).sum()) for batch in batches):
        warn(
            f"the noise is below any reachable residual for {unreached} curve(s), which are marked "
            'as failed; give a larger noise, or leave it out to let rule="auto" estimate it',
            RegularizationWarning,
        )
    if doubtful := sum(int(batch.doubtful.sum()) for batch in batches):
        warn(f"for {doubtful} curve(s), {batches[0].doubt}", RegularizationWarning)
    poor = [
        b.accuracy[unsettled(b.accuracy, task.tol, b.bounded) & ~np.isnan(b.mu)] for b in batches
    ]
    if count := sum(map(len, poor)):
        warn_unsettled(np.concatenate(poor).max(), f"for {count} curve(s), the solution")
