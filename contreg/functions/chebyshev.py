"""Chebyshev series on [−1, 1], as plain arrays whose first axis runs over the degree.

Values sit at Chebyshev points of the first kind. These avoid the ends, where a function may jump,
be singular or be 0/0.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, along, frozen

# Up to this length a cached matrix product is faster than a call to the FFT.
DENSE_TRANSFORM = 128
# Below this many points, one cosine per entry is faster than a Python loop over the degree.
FEW_POINTS = 160


def column(vector: Array, like: Array) -> Array:
    """Shape a vector so that it scales the leading axis of `like`."""
    return vector.reshape(vector.shape + (1,) * (like.ndim - vector.ndim))


@lru_cache(maxsize=128)
def points(n: int) -> Array:
    return frozen(np.sin(np.pi * np.arange(1 - n, n, 2) / (2 * n)))


@lru_cache(maxsize=DENSE_TRANSFORM)
def _transforms(n: int) -> tuple[Array, Array]:
    # Reducing the angle in integers keeps every cosine right to rounding.
    angles = np.outer(np.arange(2 * n - 1, 0, -2), np.arange(n)) % (4 * n)
    synthesis = np.cos(np.pi * angles / (2 * n))
    analysis = synthesis.T * (2 / n)
    analysis[0] /= 2
    return frozen(analysis), frozen(synthesis)


def to_coefs(values: Array) -> Array:
    n = len(values)
    if n <= DENSE_TRANSFORM:
        return along(_transforms(n)[0], values, 0)
    coefs = scipy.fft.dct(values[::-1], axis=0) / n
    coefs[0] /= 2
    return coefs


def to_values(coefs: Array, n: int) -> Array:
    """Return the series' values at n ≥ len(coefs) points."""
    if n <= DENSE_TRANSFORM:
        return along(_transforms(n)[1][:, : len(coefs)], coefs, 0)
    return (scipy.fft.dct(coefs, type=3, n=n, axis=0)[::-1] + coefs[0]) / 2


def grid_size(n: int) -> int:
    """Round a number of points up to one that transforms quickly."""
    return n if n <= DENSE_TRANSFORM else scipy.fft.next_fast_len(n, real=True)


@lru_cache(maxsize=256)
def integrals(n: int) -> Array:
    """Return ∫ Tₖ over [−1, 1] for k < n."""
    result = np.zeros(n)
    result[::2] = 2 / (1 - np.arange(0, n, 2.0) ** 2)
    return frozen(result)


@lru_cache(maxsize=128)
def weights(n: int) -> Array:
    """Return Fejér's quadrature weights, exact for degrees below n."""
    return frozen((2 * to_values(integrals(n), n) - 2) / n)


def vandermonde(x: Array, n: int) -> Array:
    """Return Tₖ(x) for k < n, one row per degree."""
    if x.size <= FEW_POINTS:
        return np.cos(np.multiply.outer(np.arange(n), np.arccos(np.clip(x, -1, 1))))
    rows = np.empty((max(n, 2), *x.shape))
    rows[0], rows[1], twice = 1, x, 2 * x
    for k in range(2, n):
        np.multiply(twice, rows[k - 1], out=rows[k])
        rows[k] -= rows[k - 2]
    return rows[:n]


def clenshaw(coefs: Any, x: Any) -> Any:
    """Return Σ cₖ Tₖ(x); x and each cₖ may be numbers or arrays that broadcast."""
    twice, current, previous = 2 * x, 0.0, 0.0
    for c in coefs[:0:-1]:
        current, previous = twice * current - previous + c, current
    return x * current - previous + coefs[0]


def evaluate(coefs: Array, x: Array) -> Array:
    """Return the series at the points x, with any further axes of `coefs` last."""
    n = len(coefs)
    if coefs.ndim > 1 or x.size <= FEW_POINTS or n < 9:
        return along(vandermonde(x, n).T, coefs, 0)
    # Write the series as Σⱼ qⱼ(x) Tⱼ(Tₘ(x)) with each qⱼ of degree below m ≈ √(2n), by
    # T_{jm+i} = 2 Tᵢ T_{jm} − T_{jm−i}. One matrix product then does most of the work.
    m = math.isqrt(2 * n)
    blocks = pad(coefs, -(-n // m) * m).reshape(-1, m).copy()
    for j in range(len(blocks) - 1, 0, -1):
        blocks[j - 1, 1:] -= blocks[j, :0:-1]
    blocks[1:, 1:] *= 2
    result = np.empty(len(x), coefs.dtype)
    step = max(256, 2**16 // m)  # keeps the rows in the processor's cache
    for start in range(0, len(x), step):
        rows = vandermonde(x[start : start + step], m + 1)
        result[start : start + step] = clenshaw(blocks @ rows[:m], rows[m])
    return result


def pad(coefs: Array, n: int) -> Array:
    if len(coefs) >= n:
        return coefs
    padded = np.zeros((n, *coefs.shape[1:]), coefs.dtype)
    padded[: len(coefs)] = coefs
    return padded


def side_by_side(blocks: Sequence[Array], axis: int) -> Array:
    """Join arrays of coefficients along another axis, padding the shorter series with zeros."""
    n = max(map(len, blocks))
    return np.concatenate([pad(block, n) for block in blocks], axis=axis)


def derivative(coefs: Array) -> Array:
    n = len(coefs)
    if n == 1:
        return np.zeros_like(coefs)
    terms = (coefs * column(np.arange(0.0, 2 * n, 2), coefs))[:0:-1]
    result = np.empty_like(terms)
    result[::2] = terms[::2].cumsum(axis=0)
    result[1::2] = terms[1::2].cumsum(axis=0)
    result[-1] /= 2
    return result[::-1]


def antiderivative(coefs: Array) -> Array:
    """Return the antiderivative that is zero at −1."""
    n = len(coefs)
    result = np.empty((n + 1, *coefs.shape[1:]), coefs.dtype)
    result[1:] = coefs
    result[1] *= 2
    result[1:-2] -= coefs[2:]
    result[1:] /= column(np.arange(2.0, 2 * n + 1, 2), coefs)
    result[0] = result[1::2].sum(axis=0) - result[2::2].sum(axis=0)
    return result


def end_values(coefs: Array) -> tuple[Array, Array]:
    even, odd = coefs[::2].sum(axis=0), coefs[1::2].sum(axis=0)
    return even - odd, even + odd
