"""`solve_many`: a solution with its own μ for each of many curves.

Curves are read in chunks, and `batch` solves each chunk.
"""

from __future__ import annotations

import math
from collections import Counter
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, numeric, whole_number
from .._progress import progress
from ..data.samples import Samples, checked_sigma
from ..data.whitening import Whitening
from ..errors import (
    RegularizationWarning,
    warn,
)
from ..operators.kernel import Kernel
from ..operators.sampled import KEPT_ENTRIES, SampledKernel
from ..results.groups import Group
from ..results.solutions import Solutions
from ..tikhonov.model import Concern, kernel_concerns
from ..tikhonov.observations.free import FreeTerms
from ..tikhonov.observations.samples import SampleObservations
from .batch import Batch, Chunk
from .details import LiveDetails
from .options import SolveOptions, check_kernel
from .workers import shared_map

# The curves in a chunk: few enough for the rules' work arrays to stay in the processor's cache.
CHUNK = 2048
# Under bounds alone, a chunk has about so many values, and then takes under a second. Under
# constraints, and for workers to share evenly, it has the second number of curves.
BOUNDED_VALUES, BOUNDED_CHUNK = 2**16, 128
# Likewise where each curve is solved alone; eight times as many if only their weights differ.
SINGLE_CHUNK = 4
# An array that is not NumPy's own, such as Dask's, is computed at once up to this size: 2 GB.
MAX_COMPUTED = 2**28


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
    batch = Batch.of(observations, chosen, sigma is not None, curves.sigma is not None)
    step, count = _chunk_size(batch, bool(executor)), math.prod(curves.shape)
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


def _chunk_size(batch: Batch, shared_out: bool) -> int:
    samples = len(batch.observations.s)
    if not batch.together:
        size = 8 * SINGLE_CHUNK if batch.options.is_plain else SINGLE_CHUNK
    elif not batch.solver.bounds:
        size = CHUNK
    elif shared_out or not batch.solver.only_bounds:
        size = BOUNDED_CHUNK
    else:
        size = min(max(BOUNDED_VALUES // samples, BOUNDED_CHUNK), CHUNK)
    return max(1, min(size, KEPT_ENTRIES // samples))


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
