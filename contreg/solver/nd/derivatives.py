"""Penalties on derivatives: direct while the basis is small, and iterative after that."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Array, adjoint, along_each
from ...errors import UnreachableNoiseError
from ...functions.legendre import Space
from ...functions.tensor import on_each
from ...regularization import rules
from ...regularization.discrepancy import match_residual
from .energy import Energy
from .iterative import Iterative
from .linear import DEGREES, MAX_DENSE, Attempt, Linear, change
from .reduced import Factored, Reduced

# Where iterating is possible, a direct solve may take only so many operations.
CHEAP_WORK = 2e9
# A direct solution that changes by less than this has a μ that a finer basis will not alter.
NEARLY_SETTLED = 3e-2
# The change between bases at which iterating stops: the fine one, up to so many unknowns.
MANY_UNKNOWNS, FINE_GOAL, COARSE_GOAL = 20_000, 1e-5, 1e-3


def under_derivatives(linear: Linear, reduced: Reduced) -> Iterator[Attempt]:
    """Yield solutions under a penalty on derivatives, for ever higher degrees."""
    ends = [space.edges[[0, -1]] for space in reduced.spaces]
    separable = None if linear.asked.truncated else linear.separable(reduced)
    last = fixed = None
    for n in DEGREES[len(ends)]:
        if not linear.order + 1 < n <= reduced.reach:
            continue
        energy = Energy(ends, n, linear.order, linear.weight)
        parts = zip(energy.spaces, energy.bases, reduced.spaces, strict=True)
        bases = [own.convert(basis, space) for own, basis, space in parts]
        size, rows = n ** len(ends), reduced.rows(bases)
        cheap = size * rows * min(size, rows) + (linear.order > 1) * size**3 / 30 <= CHEAP_WORK
        if size <= MAX_DENSE and (cheap or separable is None):
            small = reduced.small(bases)
            attempt = linear.direct(
                replace(small, matrix=energy.whiten(small.matrix)),
                int((~energy.penalized).sum()),
                energy.spaces,
                energy.colour,
            )
            if last is not None and change(last, attempt) < NEARLY_SETTLED:
                fixed = attempt
        elif separable is None or last is None:
            return
        else:
            attempt = _iterate(linear, separable, energy, bases, last, fixed)
        last = attempt
        yield attempt


def _iterate(
    linear: Linear,
    reduced: Factored,
    energy: Energy,
    bases: Sequence[Array],
    last: Attempt,
    fixed: Attempt | None,
) -> Attempt:
    start = np.zeros(energy.shape)
    if last.coordinates is not None:
        start = on_each(Space.convert, last.coordinates, last.spaces, energy.spaces)
        start = along_each(map(adjoint, energy.bases), start)
    solver, asked = Iterative(reduced, energy, bases, start), linear.asked
    spectrum = solver.spectrum() if fixed is None else fixed.spectrum
    choice = (
        rules.choose(spectrum, asked, linear.white(spectrum)) if fixed is None else fixed.choice
    )
    if not choice.reached:
        return Attempt(spectrum, choice)
    mu = choice.first_mu or 0.0
    if asked.rule == "discrepancy" and asked.noise is not None:
        guess = last.choice.first_mu if last.choice.reached else mu
        try:
            mu = match_residual(
                solver.residual_norm, asked.eta * asked.noise, guess or mu, spectrum, 1e-7
            )
        except UnreachableNoiseError:
            return Attempt(spectrum, replace(choice, mu=np.array([np.nan])))
    used = float(np.clip(mu, 1e-26 * spectrum.unit, rules.STIFFEST * spectrum.unit))
    z = solver.solve(used)
    return Attempt(
        spectrum,
        replace(choice, mu=np.array([mu])),
        energy.spaces,
        along_each(energy.bases, z),
        solver.residual_norm(used),
        math.sqrt(abs(np.vdot(z, energy.apply(z)))),
        COARSE_GOAL if z.size > MANY_UNKNOWNS else FINE_GOAL,
        solver.converged,
    )
