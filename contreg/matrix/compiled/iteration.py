"""The iteration of `active_set`, with the steps of `newton`."""

import math
from typing import NamedTuple

from ..._arrays import EPS, Array
from .arrays import MAX_DIRECT, Matrices, Work
from .jit import compiled, entry_point
from .newton import UNSOUND, Factors, factorize, influence, newton_step
from .rows import add_rows, at, dot, padded

# A step is refined until another could lower the objective by less than this share of it, but at
# most so often.
SETTLED, REFINEMENTS = 1e-9, 5
# A trial releases none of the active unknowns that are pushed inwards, all of them, those that are
# pushed harder than their neighbours, or the one that is pushed hardest.
NONE, ALL, LOCALLY_HARDEST, HARDEST = range(4)

# A *point* is five rows of `Work.vectors`, and is known by the first. They hold z, Az − b,
# √μ·Lz − d, and half of the gradients of the penalty and of the whole objective.
Z, MISFIT, ROUGHNESS, PULL, GRADIENT = range(5)
# Steps start from the base point, which is a trial with zeros in its working set. So the base
# stays the same, and needs no new gradient, as long as all active bounds are zero.
FIRST, SECOND, BASE = 0, 5, 10
# The other rows hold the norms of the columns of [A; √μL], a step, and what `newton` needs.
SCALES, STEP, VECTORS = 15, 16, 18


class Problem(NamedTuple):
    mu: float
    b: Array
    d: Array  # empty if it is zero


@compiled
def _evaluate(matrices: Matrices, problem: Problem, V: Array, point: int) -> tuple[float, float]:
    """Fill in a point from its z. Return the objective, and the rounding of gradient/scale."""
    n, m, (starts, rows, values) = matrices.n, matrices.m, matrices.L_transposed
    A_transposed, length, root = matrices.A_transposed, padded(m), math.sqrt(problem.mu)
    z, misfit, roughness = V[point + Z], V[point + MISFIT], V[point + ROUGHNESS]
    pull, gradient, scales = V[point + PULL], V[point + GRADIENT], V[SCALES]
    for i in range(m):
        misfit[i] = -problem.b[i]
    for i in range(matrices.penalty_rows):
        roughness[i] = -problem.d[i] if len(problem.d) else 0.0
    size = math.sqrt(dot(misfit, 0, misfit, m) + dot(roughness, 0, roughness, len(problem.d)))
    first = 0
    for j in range(n + 1):
        if j < n and z[j] != 0:
            size += scales[j] * abs(z[j])
            for entry in range(starts[j], starts[j + 1]):
                roughness[rows[entry]] += root * z[j] * values[entry]
            continue
        if first < j:  # a stretch of unknowns that are not zero ends here
            columns = at(A_transposed, first * length)
            add_rows(at(misfit, 0), 1.0, 1.0, at(z, first), 1, columns, length, j - first, m)
        first = j + 1
    penalty = dot(roughness, 0, roughness, matrices.penalty_rows)
    for j in range(n):
        total = 0.0
        for entry in range(starts[j], starts[j + 1] if penalty else starts[j]):
            total += values[entry] * roughness[rows[entry]]
        pull[j] = gradient[j] = root * total
    add_rows(at(gradient, 0), 1.0, 1.0, at(misfit, 0), 1, at(matrices.A, 0), padded(n), m, n)
    objective = dot(misfit, 0, misfit, m) + penalty
    return objective, 8 * EPS * size


@compiled
def _move(bounds: Array, index: Array, p: int, z: Array, target: Array, clip: bool) -> int:
    """Move the working set towards its target. Keep in it those that met no bound, and count them.

    Without `clip`, all stop when the first meets its bound.
    """
    lower, upper, share, count = bounds[0], bounds[1], 1.0, 0
    for i in range(0 if clip else p):
        j = index[i]
        if not lower[j] <= target[i] <= upper[j]:
            bound = lower[j] if target[i] < lower[j] else upper[j]
            share = min(share, (bound - z[j]) / (target[i] - z[j]))
    for i in range(p):
        j = index[i]
        inside = min(max(target[i], lower[j]), upper[j])
        stops = inside != target[i] and (clip or (inside - z[j]) / (target[i] - z[j]) <= share)
        if stops or share == 1:
            z[j] = inside
        else:
            z[j] = min(max(z[j] + share * (target[i] - z[j]), lower[j]), upper[j])
        index[count] = j
        count += not stops
    return count


@compiled
def _descend(
    matrices: Matrices, problem: Problem, work: Work, trial: int, p: int, clip: bool
) -> tuple[Factors, float, float]:
    """Move the trial to a feasible point that minimises over its passive unknowns.

    Those are all in the working set. Return their factors, and what `_evaluate` does, or NaN for
    that if digits were lacking.
    """
    V, index, row_space, refinements = work.vectors, work.index, True, 0
    z, base, step = V[trial + Z], V[BASE + Z], V[STEP]
    factors = UNSOUND
    while True:  # each round makes an unknown active, or is one of a few refinements
        if not refinements:
            factors = factorize(matrices, work, problem.mu, p, row_space)
            row_space, changed = factors.in_row_space, False
            if not factors.sound:
                return factors, math.nan, math.nan
            for j in range(matrices.n):
                value = z[j] if work.place[j] < 0 else 0.0
                changed, base[j] = changed | (value != base[j]), value
            if changed:
                _evaluate(matrices, problem, V, BASE)
        origin, gain = trial if refinements else BASE, 0.0
        misfit, pull, gradient = V[origin + MISFIT], V[origin + PULL], V[origin + GRADIENT]
        newton_step(work, factors, matrices.m, misfit, pull, gradient, step)
        for i in range(p):
            gain += step[i] * gradient[index[i]]
            step[i] = V[origin + Z, index[i]] - step[i]
        count = _move(matrices.bounds, index, p, z, step, clip)
        if count < p:
            p, refinements = count, 0
            continue
        objective, rounding = _evaluate(matrices, problem, V, trial)
        # A step gains gᵀH⁻¹g. Scaled to a unit diagonal, a factor of H hides no eigenvalue below ε.
        negligible, most = SETTLED * objective + rounding * rounding, 0.0
        for i in range(p):
            slope = V[trial + GRADIENT, index[i]] / V[SCALES, index[i]]
            most += slope * slope / EPS
        if most <= negligible or (refinements > 0 and abs(gain) <= negligible):
            return factors, objective, rounding
        refinements += 1
        if refinements > REFINEMENTS:
            if not row_space or p > MAX_DIRECT:
                return factors, math.nan, math.nan
            row_space, refinements = False, 0


@compiled
def _working_set(
    bounds: Array, work: Work, point: int, rounding: float, kind: int
) -> tuple[int, int]:
    """Choose the passive unknowns and those to release. Count them all, and the latter."""
    V, (_, n), hardest = work.vectors, bounds.shape, 0
    z, gradient, scales, push = V[point + Z], V[point + GRADIENT], V[SCALES], V[STEP]
    lower, upper = bounds[0], bounds[1]
    for j in range(n):
        movable = ((z[j] <= lower[j]) != (z[j] >= upper[j])) & (scales[j] > 0)
        inwards = (-gradient[j] if z[j] <= lower[j] else gradient[j]) / scales[j]
        push[j] = inwards if movable else -math.inf
    for j in range(n if kind == HARDEST else 0):
        hardest = j if push[j] > push[hardest] else hardest
    p = released = 0
    for j in range(n):
        if kind == ALL:  # where rounding hides the sign of the gradient, only a trial can tell
            release = push[j] > -rounding
        elif kind == LOCALLY_HARDEST:
            beside = max(push[max(j - 1, 0)], push[min(j + 1, n - 1)])
            release = push[j] > rounding and push[j] >= beside
        else:
            release = kind == HARDEST and push[j] > rounding and j == hardest
        work.index[p] = j
        p += release | ((lower[j] < z[j]) & (z[j] < upper[j]))
        released += release
    return p, released


@compiled
def _minimise(
    matrices: Matrices, problem: Problem, work: Work, dof_rows: int, max_rounds: int
) -> tuple[int, bool, float]:
    """Start from the FIRST point. Return the best one, whether it is the minimiser, and its dof."""
    V, point, trial, objective, rounding = work.vectors, FIRST, SECOND, math.inf, 0.0
    kind, boldest, optimal, factored = NONE, ALL, False, False
    factors = UNSOUND
    for _ in range(2 * max_rounds):  # a round may take two trials
        p, released = _working_set(matrices.bounds, work, point, rounding, kind)
        if kind != NONE and not released:
            # After a trial that lacked digits, signs that rounding hides have not been tested.
            hidden = (
                boldest != ALL and _working_set(matrices.bounds, work, point, rounding, ALL)[1] > 0
            )
            optimal = not hidden
            break
        for j in range(matrices.n):
            V[trial + Z, j] = V[point + Z, j]
        factors, lower, its_rounding = _descend(matrices, problem, work, trial, p, kind <= ALL)
        factored = lower < objective
        if factored:
            point, trial, objective, rounding, kind = trial, point, lower, its_rounding, boldest
            kind = min(kind, LOCALLY_HARDEST)
        elif math.isnan(lower):
            if kind in (NONE, HARDEST):
                break
            kind = boldest = kind + 1
        elif kind == ALL:
            kind = LOCALLY_HARDEST
        else:  # in exact arithmetic a descent is certain, so only rounding is left
            optimal = True
            break
    if not (optimal and dof_rows):
        return point, optimal, math.nan
    p = _working_set(matrices.bounds, work, point, rounding, NONE)[0]
    if not factored or p != factors.R.size:
        factors = factorize(matrices, work, problem.mu, p, True)
    return point, factors.sound, influence(matrices, work, factors, dof_rows)


@entry_point
def minimise_each(
    matrices: Matrices,
    work: Work,
    mus: Array,
    b: Array,
    d: Array,
    z: Array,
    figures: Array,
    dof_rows: int,
    max_rounds: int,
) -> None:
    """Overwrite each row of z, a feasible start, by the minimiser for that row of the others.

    The row of `figures` gets ‖Az − b‖, ‖Lz‖, whether z is the minimiser, and the dof.
    """
    V, diagonals = work.vectors, matrices.diagonals
    for k in range(len(mus)):
        for j in range(matrices.n):
            V[SCALES, j] = math.sqrt(diagonals[0, j] + mus[k] * diagonals[1, j])
            V[FIRST + Z, j], V[BASE + Z, j] = z[k, j], math.nan
        point, optimal, dof = _minimise(
            matrices, Problem(mus[k], b[k], d[k]), work, dof_rows, max_rounds
        )
        for j in range(matrices.n):
            z[k, j] = V[point + Z, j]
        misfit, roughness, root = V[point + MISFIT], V[point + ROUGHNESS], math.sqrt(mus[k])
        for i in range(matrices.penalty_rows):
            roughness[i] = (roughness[i] + (d[k, i] if d.shape[1] else 0.0)) / root
        figures[k, 0] = math.sqrt(dot(misfit, 0, misfit, matrices.m))
        figures[k, 1] = math.sqrt(dot(roughness, 0, roughness, matrices.penalty_rows))
        figures[k, 2], figures[k, 3] = optimal, dof
