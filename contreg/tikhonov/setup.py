"""The `Solver` for a penalty that is quadratic in x: which bases serve which observations."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import OptionError
from ..functions.domain import edges_of
from .bases.basis import Basis, BasisSequence
from .bases.knots import SplineSequence
from .bases.polynomial import polynomial_bases
from .bases.row_space import row_spaces
from .bases.singular import singular_bases
from .bases.surface import surface_bases
from .bases.tensor import PANELS, tensor_bases
from .bounds import UNBOUNDED, Bounds
from .constraints import NO_CONSTRAINTS, ResolvedConstraints
from .observations.curves import CurveObservations
from .observations.grid import GridObservations
from .penalty import PartialPenalty, ResolvedPenalty
from .refine import Solver


def check_penalty(penalty: ResolvedPenalty, real: bool, bounded: bool) -> None:
    """Refuse a penalty that no basis can hold for a `real` or a `bounded` x."""
    known = (*penalty.functions, *penalty.coefficients)
    if real and any(f.coefs.dtype.kind == "c" for f in known):
        raise ValueError("a real solution needs a real prior and penalty; take their real parts")
    if bounded and penalty.unpenalized and any(penalty.ends):
        raise OptionError(
            "bounds", "bounds work with boundary= or with unpenalized=, but not with both"
        )


def curve_solver(
    observations: CurveObservations,
    penalty: ResolvedPenalty,
    bounds: Bounds | None = None,
    constraints: ResolvedConstraints = NO_CONSTRAINTS,
    tol: float | None = None,
    *,
    singular: bool = False,
    is_pilot: bool = False,
) -> Solver:
    """Return the solver in one dimension.

    With `singular`, x stays in the span of the kernel's singular functions. A pilot, which need
    not be exact, has fewer splines.
    """
    if constraints or observations.bounds_free_terms:
        bounds = bounds or UNBOUNDED
    check_penalty(penalty, observations.real, bool(bounds))
    if constraints.stretches and penalty.prior:
        raise OptionError(
            "prior", "a Derivative constraint does not work with prior=; drop one of them"
        )
    bases = BasisSequence((singular_bases if singular else polynomial_bases)(observations, penalty))
    domain = observations.domain
    splines = SplineSequence(domain, penalty, bounds, constraints, is_pilot) if bounds else None
    return Solver(observations, penalty.source, bases, bounds, splines, tol, constraints)


def unit_free_factors(box: Any) -> tuple[float, ...]:
    """Return a factor for each axis's derivative, with which the axes count as equally long."""
    if all(interval.map.axis == "log" for interval in box):  # these have no units
        return (1.0,) * len(box)
    lengths = np.array([np.ptp(edges_of(interval)) for interval in box])
    return tuple((lengths / np.exp(np.log(lengths).mean())).round(15).tolist())


def field_solver(
    observations: GridObservations,
    penalty: PartialPenalty,
    bounds: Bounds | None,
    tol: float | None,
) -> Solver:
    """Return the solver in two or three dimensions."""
    if observations.bounds_free_terms:
        bounds = bounds or UNBOUNDED
    if bounds and observations.kernel.ndim > 2:
        raise OptionError(
            "bounds", "bounds work in one and two dimensions, not in three; leave them out"
        )
    prior, panels = observations.prior, PANELS[observations.kernel.ndim]

    def surfaces() -> Iterator[Basis]:
        assert bounds is not None
        yield from surface_bases(observations.operator(panels), penalty, bounds, prior)

    # Free terms spoil the Kronecker structure, which the row spaces and the iteration rely on.
    structured = not observations.free_count
    bases: Iterator[Basis]
    if structured and not penalty.order:
        bases = row_spaces(observations, penalty.weight)
    else:
        bases = tensor_bases(observations.operator(panels), penalty, prior, iterate=structured)
    splines = BasisSequence(surfaces())
    return Solver(observations, penalty.source, BasisSequence(bases), bounds, splines, tol)
