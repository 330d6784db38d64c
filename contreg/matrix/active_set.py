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
"""

import numpy as np
import scipy

from .._arrays import EPS, Array
from .gsvd import column_norms
from .subproblems import (
    BoxSystem,
    ByCholesky,
    ByQR,
    InRowSpace,
    NoDigitsLeftError,
    Subproblem,
    nonnegative_fit,
)
from .tolerances import MAX_ITERATIONS

# Past this many unknowns, the dual problem costs more than it saves.
MAX_DUAL = 400


def minimise_in_box(
    system: BoxSystem, mu: float, b: Array, d: Array | None, start: Array
) -> tuple[Array, bool, Subproblem]:
    """Return the minimiser, whether it was reached, and the subproblem that can give its dof."""
    subproblem: Subproblem = (InRowSpace if system.wide else ByCholesky)(system, mu, b, d)
    if isinstance(subproblem, ByCholesky) and system.dense_penalty and len(start) <= MAX_DUAL:
        start = _from_dual(subproblem, start)
    z, optimal = _iterate(subproblem, start)
    if not optimal and not system.wide:
        subproblem = ByQR(system, mu, b, d)
        z, optimal = _iterate(subproblem, z)
    return z, optimal, subproblem


def _from_dual(subproblem: ByCholesky, start: Array) -> Array:
    """Return a feasible point near the minimiser, by way of the multipliers λ of the bounds.

    Under a Gaussian process, whose L is dense, x is smooth and touches its bounds at a few single
    points. The primal method takes thirty factorizations to find them, and this takes one. With
    RᵀR the Hessian, y = Rz and the bounds written as Gz ≥ h, the problem is to find the y nearest
    to y₀ = R⁻ᵀ·load with GR⁻¹y ≥ h. That is y₀ + (GR⁻¹)ᵀλ, for the λ ≥ 0 that `nnls` finds.
    """
    system, index = subproblem.system, np.arange(len(start))
    side = np.isfinite(system.lower).astype(int) - np.isfinite(system.upper)  # of a lone bound
    if not side.any() or (factor := subproblem.factor(index)[1]) is None:
        return start
    inverse, bound = np.triu(scipy.linalg.lapack.dtrtri(factor)[0]), np.flatnonzero(side)
    corner = np.select([side > 0, side < 0], [system.lower, system.upper], 0)
    y = subproblem.load @ inverse - np.triu(factor) @ corner
    columns = inverse[bound].T * side[bound]
    columns /= column_norms(columns)
    if (multipliers := nonnegative_fit(columns, -y)) is None:
        return start
    z = inverse @ (y + columns @ multipliers)
    z[bound[multipliers > 0]] = 0
    return np.clip(z + corner, system.lower, system.upper)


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
        for _ in range(3 * len(z) + MAX_ITERATIONS):  # Lawson and Hanson allow 3n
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
