"""The penalty ‖x‖², whose minimiser lies in the span of the operator's own rows."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from ..._arrays import EPS, Array, adjoint, along_each
from ...functions.tensor import row_products
from ...regularization.gsvd import Decomposition
from ...regularization.spectrum import in_order
from .linear import DEGREES, MAX_DENSE, Attempt, Linear
from .reduced import Dense, Factored, Reduced, Scattered, thin

# Under this penalty x is as rough as a factor of no finite rank, and converges slowly.
ROUGH_GOAL, GRAM_GOAL = 1e-4, 1e-3


def under_identity(linear: Linear, reduced: Reduced) -> Iterator[Attempt]:
    """Yield solutions on ever larger bases; just one, where that is exact."""
    gain = math.sqrt(linear.weight)
    if (separable := linear.separable(reduced)) is not None:
        yield _diagonal(linear, separable, gain)
        return
    if isinstance(reduced, Dense):
        yield _low_rank(linear, reduced, gain)
        return
    rows = (np.vstack([m.real, m.imag]) if linear.real else m for m in reduced.matrices)
    spans = [adjoint(thin(matrix)[2]) for matrix in rows]
    if math.prod(span.shape[1] for span in spans) <= MAX_DENSE // 4:
        yield _in_span(linear, reduced, spans, gain)
    elif isinstance(reduced, Scattered) and len(reduced.values) <= MAX_DENSE and not linear.real:
        yield _by_gram(linear, reduced, gain)
    else:
        for n in DEGREES[len(spans)]:
            bases = [span[:, :n] for span in spans]
            if math.prod(basis.shape[1] for basis in bases) <= MAX_DENSE:
                yield _in_span(linear, reduced, bases, gain)


def _in_span(linear: Linear, reduced: Reduced, bases: list[Array], gain: float) -> Attempt:
    small, shape = reduced.small(bases), [basis.shape[1] for basis in bases]
    small = replace(small, matrix=small.matrix / gain)
    return linear.direct(
        small, 0, reduced.spaces, lambda z: along_each(bases, z.reshape(shape)) / gain
    )


def _low_rank(linear: Linear, reduced: Dense, gain: float) -> Attempt:
    right, matrix = reduced.right, reduced.core.matrix / gain
    if linear.real and np.iscomplexobj(right):
        flat = right.reshape(-1, right.shape[-1])
        real = thin(np.hstack([flat.real, flat.imag]))[0]
        right, matrix = real.reshape(*right.shape[:-1], -1), matrix @ adjoint(flat) @ real
    return linear.direct(
        replace(reduced.core, matrix=matrix), 0, reduced.spaces, lambda z: right @ z / gain
    )


def _by_gram(linear: Linear, reduced: Scattered, gain: float) -> Attempt:
    """Work with the inner products of few samples' rows. Modes below 1e-7 of the first are lost."""
    weights, b = reduced.weights, reduced.weights * reduced.values
    gram = math.prod(matrix @ adjoint(matrix) for matrix in reduced.matrices)
    values, vectors = np.linalg.eigh(gram * np.outer(weights, weights))
    kept = np.flatnonzero(values > 50 * EPS * values[-1])[::-1]
    sigma, left, none = np.sqrt(values[kept]), vectors[:, kept], vectors[:, :0]
    spectrum = Decomposition(sigma / gain, left, left, none, none, none).spectrum(b[None])

    def synthesize(filtered: Array) -> Array:
        shares = weights * (left @ (filtered[0] / sigma / gain))
        first, *others = (matrix.conj() for matrix in reduced.matrices)
        slabs = (
            row_products([column[:, None] * shares[:, None], *others[:-1]]).T @ others[-1]
            for column in first.T
        )
        return np.array(list(slabs)).reshape([space.size for space in reduced.spaces])

    return linear.filter(spectrum, reduced.spaces, synthesize, GRAM_GOAL)


def _diagonal(linear: Linear, reduced: Factored, gain: float) -> Attempt:
    lefts, sigmas, rights = zip(*map(thin, reduced.matrices), strict=True)
    B, outside = reduced.rotated(lefts)
    gamma = reduce(np.multiply.outer, sigmas).ravel() / gain
    spectrum, kept = in_order(gamma, B.ravel(), outside, reduced.count)

    def synthesize(filtered: Array) -> Array:
        z = np.zeros(B.size, filtered.dtype)
        z[kept] = filtered[0] / gain
        return along_each(map(adjoint, rights), z.reshape(B.shape))

    return linear.filter(spectrum, reduced.spaces, synthesize, ROUGH_GOAL)
