"""The Newton step over a working set of p unknowns, from the normal equations.

With A and K = μLᵀL restricted to that set, the step δ solves

    (AᵀA + K)δ = −(Aᵀr + q),

where r = Az − b is the misfit, and q is half of the penalty's gradient. There are two ways to
factor the Hessian. The one of fewer operations is tried first.

- *Directly*, as RᵀR. This takes p³/3 operations.
- *In the row space* of A, which has m rows. With the banded RᵀR = K, W = R⁻ᵀAᵀ and u = R⁻ᵀq,
  Woodbury's identity gives

      −Rδ = u + W(J + WᵀW)⁻¹(Jr − Wᵀu),    J = I.

  This takes about pm² operations. K may be singular, since L has a null space, and has nothing for
  a free term. Then a pivot of K is raised by some Eᵢ. A further row √Eᵢ·eᵢᵀ of A, with −1 in J and
  0 in r, takes that off again exactly.
"""

import math
from typing import NamedTuple

from ..tolerances import MIN_PIVOT
from .arrays import MAX_DIRECT, MAX_RAISED, Matrices, Point, Work
from .jit import compiled
from .pointers import at
from .rows import add_rows, dot, padded
from .triangles import (
    Triangle,
    add_gram,
    backward,
    cholesky,
    forward,
    forward_columns,
    room_for,
    zero_triangle,
)

# A pivot of K that has cancelled to this share is raised. Any share is exact, and this one costs at
# most three digits.
SMALL_PIVOT = 1e-3


class Factors(NamedTuple):
    R: Triangle
    T: Triangle  # in the row space, TᵀJT = J + WᵀW; otherwise it is R
    in_row_space: bool
    sound: bool  # no pivot has lost too many digits


@compiled
def no_factors(work: Work) -> Factors:
    empty = Triangle(work.R, 0, 0, 0)
    return Factors(empty, empty, False, False)


@compiled
def factorize(matrices: Matrices, work: Work, mu: float, p: int, row_space: bool) -> Factors:
    """Factor the Hessian of p working unknowns; without `row_space`, directly if they fit."""
    m, width = matrices.m, 0
    for j in range(matrices.n):
        work.place[j] = -1
    for i in range(p):
        work.place[work.working[i]] = i
    if p > m and mu == 0:  # the Hessian is singular
        return no_factors(work)
    direct_cost = p * p * (p / 3 + (0 if matrices.has_gram else m))
    if p > MAX_DIRECT:
        direct_cost, row_space = math.inf, True
    if row_space and _row_space_cost(p, m, width) < direct_cost:  # only then is the width needed
        width = _bandwidth(matrices, work, p)
    if row_space and _row_space_cost(p, m, width) < direct_cost:
        factors = _in_row_space(matrices, work, mu, p, width)
        if factors.sound or p > MAX_DIRECT:
            return factors
    return _directly(matrices, work, mu, p)


@compiled
def _row_space_cost(p: int, m: int, width: int) -> float:
    """Its operations count twice, since its loops are shorter than those of the direct way."""
    return 2 * (p * (m + width) * (m + width) + p * width * width + m * m * m / 3)


@compiled
def _bandwidth(matrices: Matrices, work: Work, p: int) -> int:
    (starts, columns, _), index, width = matrices.stiffness, work.working, 0
    for i in range(p):
        for entry in range(starts[index[i]], starts[index[i] + 1]):
            width = max(width, work.place[columns[entry]] - i)
    return width


@compiled
def _stiffness(matrices: Matrices, work: Work, mu: float, p: int, width: int) -> Triangle:
    """Return K, in the place of R."""
    (starts, columns, values), index = matrices.stiffness, work.working
    K = zero_triangle(work.R, p, width)
    for i in range(p):
        for entry in range(starts[index[i]], starts[index[i] + 1]):
            j = work.place[columns[entry]]
            if j >= 0:
                K.entries[i * K.stride + j] = mu * values[entry]
    return K


@compiled
def _set_columns(matrices: Matrices, work: Work, p: int, length: int) -> None:
    """Put Aᵀ in the place of W, with rows that zeros fill up to this length."""
    own = padded(matrices.m)
    for i in range(p):
        row, column = at(work.W, i * length), at(matrices.A_transposed, work.working[i] * own)
        for j in range(own):
            row[j] = column[j]
        for j in range(own, length):
            row[j] = 0


@compiled
def _directly(matrices: Matrices, work: Work, mu: float, p: int) -> Factors:
    R, index, sizes = _stiffness(matrices, work, mu, p, p), work.working, work.spare
    if matrices.has_gram:
        for i in range(p):
            row, gram = at(R.entries, i * R.stride), at(matrices.gram, index[i] * matrices.n)
            for j in range(i, p):
                row[j] += gram[index[j]]
    else:
        for i in range(matrices.m):
            row, whole = at(work.W, i * padded(p)), at(matrices.A, i * padded(matrices.n))
            for j in range(padded(p)):
                row[j] = whole[index[j]] if j < p else 0.0
        add_gram(R, work.W, matrices.m)
    for i in range(p):
        sizes[i] = R.entries[i * R.stride + i]
    return Factors(R, R, False, cholesky(R, p, sizes, MIN_PIVOT) == 0)


@compiled
def _in_row_space(matrices: Matrices, work: Work, mu: float, p: int, width: int) -> Factors:
    if room_for(p, width) > work.room:
        return no_factors(work)
    R, W, E, m = _stiffness(matrices, work, mu, p, width), work.W, work.spare, matrices.m
    for i in range(p):
        E[i] = R.entries[i * R.stride + i] or matrices.data_diagonal[work.working[i]] or 1.0
    rows = m + cholesky(R, p, E, SMALL_PIVOT)
    if rows > m + MAX_RAISED:
        return no_factors(work)

    length, row = padded(rows), m
    _set_columns(matrices, work, p, length)
    for i in range(p):
        if E[i] != 0:
            W[i * length + row] = math.sqrt(E[i])
            row += 1
    forward_columns(R, W, length)

    T, sizes = zero_triangle(work.T, rows, rows), work.spare
    add_gram(T, W, p)
    for i in range(rows):
        sizes[i] = 1 + T.entries[i * T.stride + i]
        T.entries[i * T.stride + i] += 1 if i < m else -1
    return Factors(R, T, True, cholesky(T, m, sizes, MIN_PIVOT) == 0)


@compiled
def newton_step(work: Work, factors: Factors, m: int, origin: Point) -> None:
    """Set `work.step` to −δ, for a step from this point."""
    R, T, W, step, y = factors.R, factors.T, work.W, work.step, work.spare
    load = origin.pull if factors.in_row_space else origin.gradient
    for i in range(R.size):
        step[i] = load[work.working[i]]
    forward(R, step)
    if factors.in_row_space:
        length = padded(T.size)
        for j in range(length):
            y[j] = origin.misfit[j] if j < m else 0.0
        add_rows(y, 1.0, -1.0, step, 1, W, length, R.size, length)
        forward(T, y)
        for j in range(m, T.size):
            y[j] = -y[j]
        backward(T, y)
        for i in range(R.size):
            step[i] += dot(at(W, i * length), y, length)
    backward(R, step)


@compiled
def influence(matrices: Matrices, work: Work, factors: Factors, rows: int) -> float:
    """Return the trace of A(AᵀA + K)⁻¹Aᵀ over the first rows. This overwrites W.

    Directly that is ‖R⁻ᵀAᵀ‖², and in the row space the trace of I − (J + WᵀW)⁻¹.
    """
    Y, size, length, trace = work.W, factors.T.size, padded(matrices.m), 0.0
    if factors.in_row_space:
        for j in range(size * length):
            Y[j] = 0
        for i in range(rows):
            Y[i * length + i] = 1
        trace += rows
    else:
        _set_columns(matrices, work, size, length)
    forward_columns(factors.T, Y, length)
    for i in range(size):
        sign = -1.0 if factors.in_row_space and i < matrices.m else 1.0
        trace += sign * dot(at(Y, i * length), at(Y, i * length), rows)
    return trace
