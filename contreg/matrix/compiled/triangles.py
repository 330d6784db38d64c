"""Cholesky's factorization and triangular solves, for banded and for full matrices.

All matrices are flat arrays, stored by rows. The indices of the innermost loops are unsigned.
Otherwise Numba would allow for negative ones, and those loops would not vectorise.
"""

import math
from typing import NamedTuple

from numba import uintp

from ..._arrays import Array
from .jit import compiled
from .rows import LANES, add_rows, at, padded

# A Gram matrix is summed over this many rows at a time, which then stay in the cache.
GRAM_ROWS = 96


class Band(NamedTuple):
    """The layout of an upper triangle R, or of the upper half of a symmetric matrix.

    Rᵢⱼ is at ``i * stride + j``. Each row is followed by so many zeros that it can be added to a
    later one without a test.
    """

    size: int
    width: int  # Rᵢⱼ is zero for j > i + width
    stride: int


@compiled
def cleared(R: Array, size: int, width: int) -> Band:
    """Make R a triangle of zeros."""
    stride = padded(min(2 * width, size) + LANES) - 1
    for j in range(size * (stride + 1)):
        R[j] = 0
    return Band(size, width, stride)


@compiled
def add_gram(M: Array, band: Band, X: Array, rows: int) -> None:
    """Add XᵀX to a full matrix M. The rows of X are `padded`."""
    length = padded(band.size)
    for first in range(0, rows, GRAM_ROWS):
        count, block = min(GRAM_ROWS, rows - first), first * length
        for i in range(band.size):
            j = i - i % LANES
            target, column, rest = at(M, i * band.stride + j), at(X, block + i), at(X, block + j)
            add_rows(target, 1.0, 1.0, column, length, rest, length, count, length - j)


@compiled
def cholesky(R: Array, band: Band, positive: int, E: Array, least: float) -> int:
    """Overwrite a matrix M by R, such that RᵀJR = M + J·diag(E). Count the Eᵢ that are not zero.

    J is diagonal, with 1 in its first `positive` places and −1 in the rest. E comes with the size
    of each pivot. That is set to zero, unless the pivot has cancelled to the share `least` of it.
    """
    (size, width, stride), raised = band, 0
    for i in range(size):
        row, length = at(R, i * stride + i), min(width + 1, size - i)
        first, sign = max(i - width, 0), 1.0 if i < positive else -1.0
        above = at(R, first * stride + i)
        add_rows(row, 1.0, -1.0, above, stride, above, stride, min(i, positive) - first, length)
        if i > positive:
            above = at(R, positive * stride + i)
            add_rows(row, 1.0, 1.0, above, stride, above, stride, i - positive, length)
        if sign * row[0] > least * E[i]:
            E[i] = 0
        else:
            row[0] += sign * E[i]
            raised += 1
        add_rows(row, sign / math.sqrt(sign * row[0]), 0.0, row, 0, row, 0, 0, length)
    return raised


@compiled
def forward_columns(R: Array, band: Band, X: Array, length: int) -> None:
    """Overwrite a matrix X, whose rows have a `padded` length, by R⁻ᵀX."""
    size, width, stride = band
    for i in range(size):
        first, scale = max(i - width, 0), 1 / R[i * stride + i]
        while R[uintp(first * stride + i)] == 0:  # on a surface, the band is far from full
            first += 1
        row, column, above = at(X, i * length), at(R, first * stride + i), at(X, first * length)
        add_rows(row, scale, -scale, column, stride, above, length, i - first, length)


@compiled
def forward(R: Array, band: Band, x: Array) -> None:
    """Overwrite a vector x by R⁻ᵀx."""
    size, width, stride = band
    for start in range(0, size, LANES):
        first, end = max(start - width, 0), min(start + LANES, size)
        above = at(R, first * stride + start)
        add_rows(at(x, start), 1.0, -1.0, at(x, first), 1, above, stride, start - first, LANES)
        for i in range(start, end):
            rest = x[uintp(i)]
            for k in range(start, i):
                rest -= R[uintp(k * stride + i)] * x[uintp(k)]
            x[uintp(i)] = rest * (1 / R[uintp(i * stride + i)])


@compiled
def backward(R: Array, band: Band, x: Array) -> None:
    """Overwrite a vector x by R⁻¹x."""
    size, width, stride = band
    for i in range(size - 1, -1, -1):
        rest = x[i]
        for j in range(uintp(i + 1), uintp(min(i + width + 1, size))):
            rest -= R[uintp(i * stride) + j] * x[j]
        x[i] = rest * (1 / R[i * stride + i])
