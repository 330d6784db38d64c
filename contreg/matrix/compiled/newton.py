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

from numba import uintp

from ..._arrays import Array
from ..tolerances import MIN_PIVOT
from .arrays import MAX_DIRECT, MAX_RAISED, Matrices, Work
from .jit import compiled
from .rows import add_rows, at, dot, padded
from .triangles import Band, add_gram, backward, cholesky, cleared, forward, forward_columns

# A pivot of K that has cancelled to this share is raised. Any share is exact, and this one costs at
# most three digits.
SMALL_PIVOT = 1e-3


class Factors(NamedTuple):
    """The layout of R, and that of T, with TᵀJT = J + WᵀW. Their entries are in the `Work`."""

    R: Band
    T: Band
    in_row_space: bool
    sound: bool  # no pivot has lost too many digits


UNSOUND = Factors(Band(0, 0, 0), Band(0, 0, 0), False, False)


@compiled
def _bandwidth(matrices: Matrices, work: Work, p: int) -> int:
    (starts, columns, _), index, place, width = matrices.stiffness, work.index, work.place, 0
    for i in range(p):
        for entry in range(starts[index[i]], starts[index[i] + uintp(1)]):
            width = max(width, place[columns[entry]] - i)
    return width


@compiled
def _set_stiffness(matrices: Matrices, work: Work, mu: float, p: int, width: int) -> Band:
    """Make R the upper half of K."""
    (starts, columns, values), index, R = matrices.stiffness, work.index, work.R
    band = cleared(R, p, width)
    for i in range(p):
        for entry in range(starts[index[i]], starts[index[i] + uintp(1)]):
            j = work.place[columns[entry]]
            if j >= 0:
                R[uintp(i * band.stride + j)] = mu * values[entry]
    return band


@compiled
def _set_columns(matrices: Matrices, work: Work, p: int, length: int) -> None:
    """Make W the matrix Aᵀ, with rows that zeros fill up to this length."""
    W, own = work.W, uintp(padded(matrices.m))
    for i in range(p):
        row, first = uintp(i * length), work.index[i] * own
        for j in range(own):
            W[row + j] = matrices.A_transposed[first + j]
        for j in range(own, uintp(length)):
            W[row + j] = 0


@compiled
def _set_rows(matrices: Matrices, work: Work, p: int) -> None:
    """Make W the matrix A, with `padded` rows."""
    length, own = padded(p), padded(matrices.n)
    for i in range(matrices.m):
        for j in range(length):
            work.W[i * length + j] = matrices.A[uintp(i * own) + work.index[j]] if j < p else 0.0


@compiled
def _directly(matrices: Matrices, work: Work, mu: float, p: int, sizes: Array) -> Factors:
    R, index, gram = work.R, work.index, matrices.gram
    band = _set_stiffness(matrices, work, mu, p, p)
    if len(gram):
        for i in range(p):
            row, first = uintp(i * band.stride), index[i] * uintp(matrices.n)
            for j in range(uintp(i), uintp(p)):
                R[row + j] += gram[first + index[j]]
    else:
        _set_rows(matrices, work, p)
        add_gram(R, band, work.W, matrices.m)
    for i in range(p):
        sizes[i] = R[i * band.stride + i]
    return Factors(band, band, False, cholesky(R, band, p, sizes, MIN_PIVOT) == 0)


@compiled
def _in_row_space(
    matrices: Matrices, work: Work, mu: float, p: int, width: int, sizes: Array
) -> Factors:
    R, W, T, m = work.R, work.W, work.T, matrices.m
    band = _set_stiffness(matrices, work, mu, p, width)
    for i in range(p):
        sizes[i] = R[i * band.stride + i] or matrices.diagonals[0, work.index[i]] or 1.0
    rows = m + cholesky(R, band, p, sizes, SMALL_PIVOT)
    if rows > m + MAX_RAISED:
        return UNSOUND
    length, row = padded(rows), m
    _set_columns(matrices, work, p, length)
    for i in range(p):
        if sizes[i] != 0:
            W[i * length + row] = math.sqrt(sizes[i])
            row += 1
    forward_columns(R, band, W, length)
    small = cleared(T, rows, rows)
    add_gram(T, small, W, p)
    for i in range(rows):
        sizes[i] = 1 + T[i * small.stride + i]
        T[i * small.stride + i] += 1 if i < m else -1
    return Factors(band, small, True, cholesky(T, small, m, sizes, MIN_PIVOT) == 0)


@compiled
def _row_space_cost(p: int, m: int, width: int) -> float:
    """Its operations count twice, since its loops are shorter than those of the direct way."""
    return 2 * (p * (m + width) * (m + width) + p * width * width + m * m * m / 3)


@compiled
def factorize(matrices: Matrices, work: Work, mu: float, p: int, row_space: bool) -> Factors:
    """Factor the Hessian of the first p unknowns of `work.index`, which are in rising order."""
    m, sizes, width = matrices.m, work.vectors[-1], 0
    for j in range(matrices.n):
        work.place[j] = -1
    for i in range(p):
        work.place[work.index[i]] = i
    if p > m and not mu:  # the Hessian is singular
        return UNSOUND
    direct_cost = p * p * p / 3 + (0 if len(matrices.gram) else p * p * m)
    if p > MAX_DIRECT:
        direct_cost, row_space = math.inf, True
    if row_space and _row_space_cost(p, m, width) < direct_cost:  # only then is the width needed
        width = _bandwidth(matrices, work, p)
    if row_space and _row_space_cost(p, m, width) < direct_cost:
        factors = _in_row_space(matrices, work, mu, p, width, sizes)
        if factors.sound or p > MAX_DIRECT:
            return factors
    return _directly(matrices, work, mu, p, sizes)


@compiled
def newton_step(
    work: Work, factors: Factors, m: int, misfit: Array, pull: Array, gradient: Array, step: Array
) -> None:
    """Set `step` to −δ, from r, q and Aᵀr + q. The last two have an entry for every unknown."""
    R, W, T, y = work.R, work.W, work.T, work.vectors[-1]
    p, rows, length = factors.R.size, factors.T.size, padded(factors.T.size)
    for i in range(p):
        step[i] = pull[work.index[i]] if factors.in_row_space else gradient[work.index[i]]
    forward(R, factors.R, step)
    if factors.in_row_space:
        for j in range(length):
            y[j] = misfit[j] if j < m else 0.0
        add_rows(at(y, 0), 1.0, -1.0, at(step, 0), 1, at(W, 0), length, p, length)
        forward(T, factors.T, y)
        for j in range(m, rows):
            y[j] = -y[j]
        backward(T, factors.T, y)
        for i in range(p):
            step[i] += dot(W, i * length, y, length)
    backward(R, factors.R, step)


@compiled
def influence(matrices: Matrices, work: Work, factors: Factors, rows: int) -> float:
    """Return the trace of A(AᵀA + K)⁻¹Aᵀ over the first rows. This overwrites W.

    Directly that is ‖R⁻ᵀAᵀ‖², and in the row space the trace of I − (J + WᵀW)⁻¹.
    """
    Y, size, length = work.W, factors.T.size, padded(matrices.m)
    if factors.in_row_space:
        for j in range(size * length):
            Y[j] = 0
        for i in range(rows):
            Y[i * length + i] = 1
    else:
        _set_columns(matrices, work, size, length)
    forward_columns(work.T if factors.in_row_space else work.R, factors.T, Y, length)
    trace = float(rows if factors.in_row_space else 0)
    for i in range(size):
        sign = -1.0 if factors.in_row_space and i < matrices.m else 1.0
        for j in range(uintp(i * length), uintp(i * length + rows)):
            trace += sign * Y[j] * Y[j]
    return trace
