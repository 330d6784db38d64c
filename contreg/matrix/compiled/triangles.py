"""Cholesky's factorization and triangular solves, for banded and for full matrices."""

import math
from typing import NamedTuple

from .jit import compiled
from .pointers import Pointer, at
from .rows import LANES, add_rows, padded

# A Gram matrix is summed over this many rows at a time, which then stay in the cache.
GRAM_ROWS = 96


class Triangle(NamedTuple):
    """An upper triangle R, or the upper half of a symmetric matrix.

    Rᵢⱼ is ``entries[i * stride + j]``. Each row is followed by so many zeros that it can be added
    to a later one without a test.
    """

    entries: Pointer
    size: int
    width: int  # Rᵢⱼ is zero for j > i + width
    stride: int


@compiled
def room_for(size: int, width: int) -> int:
    """Return how many entries a triangle takes."""
    return size * padded(min(2 * width, size) + LANES)


@compiled
def zero_triangle(entries: Pointer, size: int, width: int) -> Triangle:
    room = room_for(size, width)
    for j in range(room):
        entries[j] = 0
    return Triangle(entries, size, width, room // max(size, 1) - 1)


@compiled
def add_gram(matrix: Triangle, X: Pointer, rows: int) -> None:
    """Add XᵀX to a full matrix. The rows of X are `padded`."""
    length = padded(matrix.size)
    for first in range(0, rows, GRAM_ROWS):
        count, block = min(GRAM_ROWS, rows - first), at(X, first * length)
        for i in range(matrix.size):
            j = i - i % LANES
            row = at(matrix.entries, i * matrix.stride + j)
            add_rows(row, 1.0, 1.0, at(block, i), length, at(block, j), length, count, length - j)


@compiled
def cholesky(matrix: Triangle, positive: int, E: Pointer, least: float) -> int:
    """Overwrite a matrix M by R, such that RᵀJR = M + J·diag(E). Count the Eᵢ that are not zero.

    J is diagonal, with 1 in its first `positive` places and −1 in the rest. E comes with the size
    of each pivot. That is set to zero, unless the pivot has cancelled to the share `least` of it.
    """
    (R, size, width, stride), raised = matrix, 0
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
        add_rows(
            row, sign / math.sqrt(sign * row[0]), 0.0, row, 0, row, 0, 0, length
        )  # only scales
    return raised


@compiled
def forward_columns(triangle: Triangle, X: Pointer, length: int) -> None:
    """Overwrite a matrix X, whose rows have a `padded` length, by R⁻ᵀX."""
    R, size, width, stride = triangle
    for i in range(size):
        first, scale = max(i - width, 0), 1 / R[i * stride + i]
        while first < i and R[first * stride + i] == 0:  # on a surface, the band is far from full
            first += 1
        row, column, above = at(X, i * length), at(R, first * stride + i), at(X, first * length)
        add_rows(row, scale, -scale, column, stride, above, length, i - first, length)


@compiled
def forward(triangle: Triangle, x: Pointer) -> None:
    """Overwrite a `padded` vector x by R⁻ᵀx."""
    R, size, width, stride = triangle
    for start in range(0, size, LANES):
        first = max(start - width, 0)
        above = at(R, first * stride + start)
        add_rows(at(x, start), 1.0, -1.0, at(x, first), 1, above, stride, start - first, LANES)
        for i in range(start, min(start + LANES, size)):
            rest = x[i]
            for k in range(start, i):
                rest -= R[k * stride + i] * x[k]
            x[i] = rest * (1 / R[i * stride + i])  # this division need not wait for the sum


@compiled
def backward(triangle: Triangle, x: Pointer) -> None:
    """Overwrite a vector x by R⁻¹x."""
    R, size, width, stride = triangle
    for i in range(size - 1, -1, -1):
        rest = x[i]
        for j in range(i + 1, min(i + width + 1, size)):
            rest -= R[i * stride + j] * x[j]
        x[i] = rest * (1 / R[i * stride + i])
