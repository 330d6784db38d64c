"""Least squares with bounds on the unknowns, by a block active-set method.

    minimise  ‖Az − b‖² + ‖√μ·Lz − d‖²    subject to  lower ≤ z ≤ upper.

An unknown is *active* if it lies on a bound, and *passive* otherwise. z is the minimiser if it
minimises over its passive unknowns, and the gradient pushes each active one outwards (the
Karush–Kuhn–Tucker conditions). Each round releases the active unknowns that are pushed inwards, and
minimises over them and the passive ones. The objective falls in every round, so no set comes twice.

This is the method of Lawson and Hanson (Solving Least Squares Problems, 1974, chapter 23), for two
bounds as in Stark and Parker (Comput. Statist. 10, 1995), but with many unknowns changing sides at
once. SciPy's `nnls` and `lsq_linear` cannot start from a guess. Here nearly every solve has a good
one, from a nearby μ or a coarser basis, and then needs two or three rounds.

The package `compiled` runs the method on the normal equations. A problem for which those have too
few digits goes on here, with the steps of `subproblems`.
"""

from typing import NamedTuple

import numpy as np
import scipy

from .._arrays import EPS, Array, norm
from .box_system import BoxSystem
from .gsvd import column_norms
from .subproblems import ByQR, InRowSpace, NoDigitsLeftError, Subproblem, nonnegative_fit
from .tolerances import MAX_ITERATIONS

# Past this many unknowns, the dual problem costs more than it saves.
MAX_DUAL = 400
# Beyond these, the objective would underflow or overflow.
MIN_VALUE, MAX_VALUE = 1e-156, 1e152


class BoxMinima(NamedTuple):
    """Each field has a row or an entry for each right-hand side."""

    z: Array
    misfit: Array  # ‖Az − b‖
    roughness: Array  # ‖Lz‖
    optimal: Array  # z is the minimiser
    dof: Array  # the trace of the influence matrix of the passive unknowns; NaN if not asked for


def minimise_in_box(
    system: BoxSystem, mus: Array, b: Array, d: Array | None, starts: Array, dof_rows: int = 0
) -> BoxMinima:
    """Minimise for each μ, with its row of b, of d and of the feasible `starts`.

    The dof count the first `dof_rows` of A.
    """
    sizes = np.abs(b).max(axis=1, initial=0)
    if ((sizes > MAX_VALUE) | ((sizes < MIN_VALUE) & (sizes > 0))).any():
        raise OverflowError(
            f"bounds take data of sizes from {MIN_VALUE:g} to {MAX_VALUE:g}; change their unit"
        )
    if starts_from_dual(system):
        starts = _from_dual(system, mus, b, d, starts)
    found = _by_normal_equations(system, mus, b, d, starts, dof_rows)
    for i in np.flatnonzero(~found.optimal):
        kind = InRowSpace if system.wide else ByQR
        subproblem = kind(system, mus[i], b[i], None if d is None else d[i])
        z, found.optimal[i] = _iterate(subproblem, found.z[i])
        found.z[i], found.misfit[i] = z, norm(system.A @ z - b[i])
        found.roughness[i] = norm(system.L @ z)
        found.dof[i] = subproblem.dof(z, dof_rows) if dof_rows else np.nan
    return found


def starts_from_dual(system: BoxSystem) -> bool:
    """Say whether the system gets its starts from the dual problem, and so needs no good ones."""
    return system.penalty.dense and len(system.lower) <= MAX_DUAL


def nonnegative_fits(A: Array, b: Array) -> Array:
    """Return the z ≥ 0 that minimises ‖Az − b‖ for each row of b, or NaN if none is found."""
    z, optimal = np.zeros((len(b), A.shape[1])), np.zeros(len(b), bool)
    if len(b) > 1 or len(A) >= A.shape[1]:  # a lone fit of few rows is done before this is set up
        system = BoxSystem.nonnegative(A)
        z, _, _, optimal, _ = _by_normal_equations(system, np.zeros(len(b)), b, None, z, 0)
    for i in np.flatnonzero(~optimal):
        z[i] = np.nan if (own := nonnegative_fit(A, b[i])) is None else own
    return z


def _max_rounds(system: BoxSystem) -> int:
    """Lawson and Hanson allow 3n."""
    return 3 * len(system.lower) + MAX_ITERATIONS


def _by_normal_equations(
    system: BoxSystem, mus: Array, b: Array, d: Array | None, starts: Array, dof_rows: int
) -> BoxMinima:
    from .compiled.sharing import minimise_all

    z, figures = minimise_all(
        system.for_compiled_code, mus, b, d, starts, dof_rows, _max_rounds(system)
    )
    misfit, roughness, optimal, dof = figures.T
    return BoxMinima(z, misfit, roughness, optimal > 0, dof)


def _from_dual(system: BoxSystem, mus: Array, b: Array, d: Array | None, starts: Array) -> Array:
    """Return feasible points near the minimisers, by way of the multipliers λ of the bounds.

    Under a Gaussian process, whose L is dense, x is smooth and touches its bounds at a few single
    points. The primal method takes up to a hundred factorizations to find them. With RᵀR the
    Hessian, y = Rz and the bounds written as Gz ≥ h, the problem is to find the y nearest to
    y₀ = R⁻ᵀ(Aᵀb + √μ·Lᵀd) with GR⁻¹y ≥ h. That is y₀ + (GR⁻¹)ᵀλ, where λ ≥ 0 solves a least squares
    problem (Lawson and Hanson, section 23.4).
    """
    lapack, starts = scipy.linalg.lapack, starts.copy()
    side = np.isfinite(system.lower).astype(int) - np.isfinite(system.upper)  # of a lone bound
    if not len(bound := np.flatnonzero(side)):
        return starts
    corner = np.select([side > 0, side < 0], [system.lower, system.upper], 0)
    gram, stiffness = system.A.T @ system.A, system.penalty.stiffness.toarray()
    loads = b @ system.A
    if d is not None:
        loads += np.sqrt(mus)[:, None] * (system.penalty.transposed @ d.T).T
    for mu in np.unique(mus):
        R, failed = lapack.dpotrf((gram + mu * stiffness).T, overwrite_a=True)
        if failed:
            continue
        inverse = lapack.dtrtri(R)[0]
        y, columns = loads[mus == mu] @ inverse - R @ corner, inverse[bound].T * side[bound]
        columns /= column_norms(columns)
        multipliers = np.nan_to_num(nonnegative_fits(columns, -y))
        z = (y + multipliers @ columns.T) @ inverse.T
        z[:, bound] *= multipliers == 0
        starts[mus == mu] = system.feasible(z + corner)
    return starts


def local_maxima(values: Array) -> Array:
    """Return a mask of the entries that neither neighbour exceeds."""
    mask = np.ones(len(values), bool)
    mask[1:] = values[1:] >= values[:-1]
    mask[:-1] &= values[:-1] >= values[1:]
    return mask


def _iterate(subproblem: Subproblem, z: Array) -> tuple[Array, bool]:
    """Return the best point reached from a feasible z, and whether it is the minimiser."""
    system, scales = subproblem.system, subproblem.column_norms
    movable, data_norm = system.lower < system.upper, np.sqrt(subproblem.b @ subproblem.b)
    try:
        z = subproblem.descend(z, system.passive(z))
        objective, gradient = subproblem.evaluate(z)
        for _ in range(_max_rounds(system)):
            passive, inwards = system.passive(z), np.where(z <= system.lower, -gradient, gradient)
            rounding = 8 * EPS * scales * (scales @ np.abs(z) + data_norm)
            # Where rounding hides the sign of the gradient, only a trial can tell.
            released = movable & ~passive & (inwards > -rounding)
            if not released.any():
                return z, True
            pushed = movable & ~passive & (inwards > rounding)
            hardest = pushed & local_maxima(np.where(pushed, inwards / (scales + 1e-300), 0))
            for trial in subproblem.trials(z, passive | released, passive | hardest):
                lower_objective, gradient = subproblem.evaluate(trial)
                if lower_objective < objective:
                    z, objective = trial, lower_objective
                    break
            else:  # in exact arithmetic a descent is certain, so only rounding is left
                return z, True
    except NoDigitsLeftError:
        pass
    return z, False
