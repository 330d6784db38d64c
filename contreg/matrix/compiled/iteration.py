"""The iteration of `active_set`, with the steps of `newton`."""

import math
from typing import NamedTuple

from ..._arrays import EPS, Array
from ..tolerances import MIN_PIVOT
from .arrays import MAX_DIRECT, Matrices, Point, Work
from .jit import compiled, entry_point, inlined
from .newton import Factors, factorize, influence, newton_step, no_factors
from .pointers import Pointer, as_pointers, at
from .rows import add_rows, dot, padded

# A step is refined until another could lower the objective by less than this share of it, but at
# most so often.
SETTLED, REFINEMENTS = 1e-9, 5
# Of the active unknowns that the gradient pushes inwards, a trial releases none, all, those that
# are pushed harder than their neighbours, or the one that is pushed hardest. The first two kinds
# clip their steps at the bounds. The others are Lawson and Hanson's, which are certain to descend.
NONE, ALL, LOCALLY_HARDEST, HARDEST = range(4)


class Problem(NamedTuple):
    mu: float
    b: Pointer
    d: Pointer
    has_d: bool  # otherwise it is zero


@entry_point
def minimise_each(
    arrays: Matrices,
    room: Work,
    mus: Array,
    b: Array,
    d: Array,
    z: Array,
    figures: Array,
    dof_rows: int,
    max_rounds: int,
) -> None:
    """Overwrite each row of z, a feasible start, by the minimiser for that row of the others.

    The row of `figures` gets ‖Az − b‖, ‖Lz‖, whether z is the minimiser, and the dof. A d of no
    columns stands for zeros.
    """
    matrices, work = as_pointers(arrays), as_pointers(room)
    for k in range(len(mus)):
        problem = Problem(mus[k], as_pointers(b[k]), as_pointers(d[k]), d.shape[1] > 0)
        _solve(
            matrices,
            problem,
            work,
            as_pointers(z[k]),
            as_pointers(figures[k]),
            dof_rows,
            max_rounds,
        )


@inlined
def _solve(
    matrices: Matrices,
    problem: Problem,
    work: Work,
    z: Pointer,
    figures: Pointer,
    dof_rows: int,
    max_rounds: int,
) -> None:
    """Make trials until none descends. One that lacks digits is followed by a more careful one."""
    point, trial, factors = work.first, work.second, no_factors(work)
    for j in range(matrices.n):
        work.scales[j] = math.sqrt(
            matrices.data_diagonal[j] + problem.mu * matrices.penalty_diagonal[j]
        )
        point.z[j], work.base.z[j] = z[j], math.nan
    objective, rounding, kind, boldest = math.inf, 0.0, NONE, ALL
    optimal = descended = False
    for _ in range(2 * max_rounds):  # a round may take two trials
        p, released = _working_set(matrices, work, point, rounding, kind)
        if kind != NONE and not released:
            # Signs that rounding hides are left to the general solver, if they could matter.
            hidden = _working_set(matrices, work, point, rounding, ALL)[1] if kind != ALL else 0
            optimal = not hidden or rounding * rounding <= MIN_PIVOT * SETTLED * objective
            break
        for j in range(matrices.n):
            trial.z[j] = point.z[j]
        factors, reached, its_rounding = _descend(matrices, problem, work, trial, p, kind <= ALL)
        descended = reached < objective
        if descended:
            point, trial, objective, rounding = trial, point, reached, its_rounding
            kind = min(boldest, LOCALLY_HARDEST)
        elif math.isnan(reached):
            if kind in (NONE, HARDEST):
                break
            kind = boldest = kind + 1
        elif kind == ALL:
            kind = LOCALLY_HARDEST
        else:  # rounding hides the gain of a few unknowns, which all together may still be large
            break

    dof = math.nan
    if optimal and dof_rows:
        p = _working_set(matrices, work, point, rounding, NONE)[0]
        if not descended or p != factors.R.size:
            factors = factorize(matrices, work, problem.mu, p, True)
        optimal, dof = factors.sound, influence(matrices, work, factors, dof_rows)
    for j in range(matrices.n):
        z[j] = point.z[j]
    Lz, root = point.roughness, math.sqrt(problem.mu)
    for i in range(matrices.penalty_rows):
        Lz[i] = (Lz[i] + (problem.d[i] if problem.has_d else 0.0)) / root
    figures[0] = math.sqrt(dot(point.misfit, point.misfit, matrices.m))
    figures[1] = math.sqrt(dot(Lz, Lz, matrices.penalty_rows))
    figures[2], figures[3] = 1.0 if optimal else 0.0, dof


@compiled
def _working_set(
    matrices: Matrices, work: Work, point: Point, rounding: float, kind: int
) -> tuple[int, int]:
    """Choose the passive unknowns and those to release. Count them all, and the latter."""
    n, lower, upper = matrices.n, matrices.lower, matrices.upper
    z, push, hardest = point.z, work.spare, 0
    for j in range(n):
        movable = ((z[j] <= lower[j]) != (z[j] >= upper[j])) & (work.scales[j] > 0)
        inwards = -point.gradient[j] if z[j] <= lower[j] else point.gradient[j]
        push[j] = inwards / work.scales[j] if movable else -math.inf
    if kind == HARDEST:
        for j in range(n):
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
        work.working[p] = j
        p += release | ((lower[j] < z[j]) & (z[j] < upper[j]))
        released += release
    return p, released


@inlined
def _descend(
    matrices: Matrices, problem: Problem, work: Work, trial: Point, p: int, clip: bool
) -> tuple[Factors, float, float]:
    """Move the trial to a feasible point that minimises over its passive unknowns.

    Those are all in the working set. Return their factors, and what `_evaluate` does, or NaN for
    that if digits were lacking.
    """
    index, step, factors, row_space, refinements = (
        work.working,
        work.step,
        no_factors(work),
        True,
        0,
    )
    while True:  # each round makes an unknown active, or is one of a few refinements
        if not refinements:
            factors = factorize(matrices, work, problem.mu, p, row_space)
            row_space = factors.in_row_space
            if not factors.sound:
                return factors, math.nan, math.nan
            if _moved_base(matrices.n, work, trial):
                _evaluate(matrices, problem, work.scales, work.base)
        origin, gain = trial if refinements else work.base, 0.0
        newton_step(work, factors, matrices.m, origin)
        for i in range(p):
            gain += step[i] * origin.gradient[index[i]]
            step[i] = origin.z[index[i]] - step[i]
        count = _move(matrices, index, p, trial.z, step, clip)
        if count < p:
            p, refinements = count, 0
            continue
        objective, rounding = _evaluate(matrices, problem, work.scales, trial)
        # A step gains gᵀH⁻¹g. Scaled to a unit diagonal, a factor of H shows no eigenvalue below ε.
        negligible, squares = SETTLED * objective + rounding * rounding, 0.0
        for i in range(p):
            slope = trial.gradient[index[i]] / work.scales[index[i]]
            squares += slope * slope
        if squares / EPS <= negligible or (refinements > 0 and abs(gain) <= negligible):
            # What is left of the passive gradient shows the error of the active one too.
            return factors, objective, max(rounding, math.sqrt(squares))
        refinements += 1
        if refinements > REFINEMENTS:
            if not row_space or p > MAX_DIRECT:
                return factors, math.nan, math.nan
            row_space, refinements = False, 0


@compiled
def _moved_base(n: int, work: Work, trial: Point) -> bool:
    """Make the base the trial with zeros in its working set, and say whether that is a change.

    Steps start from the base, since it needs no new gradient while all active bounds are zero.
    """
    moved = False
    for j in range(n):
        value = trial.z[j] if work.place[j] < 0 else 0.0
        moved |= value != work.base.z[j]
        work.base.z[j] = value
    return moved


@compiled
def _move(
    matrices: Matrices, index: Pointer, p: int, z: Pointer, target: Pointer, clip: bool
) -> int:
    """Move the working set towards its target. Keep in it those that met no bound, and count them.

    Without `clip`, all stop when the first meets its bound.
    """
    lower, upper, share, count = matrices.lower, matrices.upper, 1.0, 0
    if not clip:
        for i in range(p):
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
def _evaluate(
    matrices: Matrices, problem: Problem, scales: Pointer, point: Point
) -> tuple[float, float]:
    """Fill in a point from its z. Return the objective, and the rounding of gradient/scale."""
    n, m, (starts, rows, values) = matrices.n, matrices.m, matrices.L_transposed
    z, misfit, roughness, pull, gradient = point
    length, root, penalty_rows = padded(m), math.sqrt(problem.mu), matrices.penalty_rows
    for i in range(m):
        misfit[i] = -problem.b[i]
    for i in range(penalty_rows):
        roughness[i] = -problem.d[i] if problem.has_d else 0.0
    size, first = math.sqrt(dot(misfit, misfit, m) + dot(roughness, roughness, penalty_rows)), 0
    for j in range(n + 1):
        if j < n and z[j] != 0:
            size += scales[j] * abs(z[j])
            for entry in range(starts[j], starts[j + 1]):
                roughness[rows[entry]] += root * z[j] * values[entry]
            continue
        if first < j:  # a stretch of unknowns that are not zero ends here
            columns = at(matrices.A_transposed, first * length)
            add_rows(misfit, 1.0, 1.0, at(z, first), 1, columns, length, j - first, m)
        first = j + 1

    penalty = dot(roughness, roughness, penalty_rows)
    for j in range(n):
        total = 0.0
        if penalty != 0:
            for entry in range(starts[j], starts[j + 1]):
                total += values[entry] * roughness[rows[entry]]
        pull[j] = gradient[j] = root * total
    add_rows(gradient, 1.0, 1.0, misfit, 1, matrices.A, padded(n), m, n)
    return dot(misfit, misfit, m) + penalty, 8 * EPS * size
