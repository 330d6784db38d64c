"""From a kernel, data and options to the observations and the bases that serve them."""

from __future__ import annotations

from functools import cache, partial
from typing import Any

import numpy as np

from ..data.samples import Samples
from ..functions.domain import edges_of
from ..operators.kernel import Kernel
from .bases.basis import Ladder
from .bases.logarithmic import LogSplineBasis
from .bases.polynomial import polynomial_bases
from .bases.row_space import row_spaces
from .bases.singular import singular_bases
from .bases.spline import SplineLadder
from .bases.surface import surface_bases
from .bases.tensor import PANELS, tensor_bases
from .observations.curves import CurveObservations
from .observations.free import FreeTerms
from .observations.function import FunctionObservations
from .observations.grid import GridObservations
from .observations.samples import SampleObservations
from .options import Options, curve_data
from .penalty import ResolvedPenalty, partial_penalty, resolve_penalty
from .refine import Solver

# Each step in μ is slow for ln x, so where many solves are needed μ rises by at most this factor.
THRIFTY_CALMING = 12.0


def observe(kernel: Kernel, data: Any, options: Options) -> CurveObservations:
    """Return the observations of a function, or of one curve of samples."""
    data, free, real = curve_data(kernel, data), FreeTerms(options.free), options.wants_real
    if not isinstance(data, Samples):
        return FunctionObservations(kernel, data, free, real)
    observations = SampleObservations(
        kernel, data.s, data.values[None], data._whitening, free, real
    )
    observations.data = data
    return observations


def checked_penalty(kernel: Kernel, options: Options) -> ResolvedPenalty:
    penalty = resolve_penalty(options.penalty, kernel.t, options.prior)
    known = (*penalty.functions, *penalty.coefficients)
    if options.wants_real and any(f.coefs.dtype.kind == "c" for f in known):
        raise ValueError("a real solution needs a real prior and penalty; take their real parts")
    if options.limits and penalty.unpenalized and any(penalty.ends):
        raise ValueError("bounds work with boundary= or with unpenalized=, but not with both")
    return penalty


def curve_solver(
    observations: CurveObservations, options: Options, thrifty: bool = False
) -> Solver:
    domain, bounds = observations.kernel.t, options.limits
    penalty = checked_penalty(observations.kernel, options)
    if penalty.log:  # the plain second derivative finds the noise
        ladder = Ladder(polynomial_bases(observations, resolve_penalty(2, domain)))
        splines = SplineLadder(domain, penalty, (0.0, np.inf), LogSplineBasis, thrifty)
        calming = THRIFTY_CALMING if thrifty else np.inf
        return Solver(observations, ladder, (0.0, np.inf), splines, options.tol, True, calming)
    bases = singular_bases if options.basis == "singular" else polynomial_bases
    bounded = SplineLadder(domain, penalty, bounds, thrifty=thrifty) if bounds else None
    return Solver(observations, Ladder(bases(observations, penalty)), bounds, bounded, options.tol)


def product_solver(kernel: Any, data: Any, options: Options) -> Solver:
    """Return the solver in two or three dimensions."""
    if len(FreeTerms(options.free)) or options.basis != "complete":
        raise ValueError('free= and basis="singular" are for one dimension only; leave them out')
    if (bounds := options.limits) is not None and kernel.ndim > 2:
        raise ValueError("bounds work in one and two dimensions, not in three; leave them out")
    # Where a rule picks μ, the axes count as equally long, so that their units do not matter.
    lengths = np.array([np.ptp(edges_of(interval)) for interval in kernel.t])
    unitless = options.mu is not None or options.terms is not None or all(d.log for d in kernel.t)
    factors = np.ones(kernel.ndim) if unitless else lengths / np.exp(np.log(lengths).mean())
    penalty = partial_penalty(options.penalty, tuple(factors.round(15).tolist()))
    observations = GridObservations(kernel, data, options.prior, options.wants_real)
    operator = cache(partial(observations.operator, PANELS[kernel.ndim]))
    if penalty.order:
        bases = tensor_bases(operator(), penalty)
    else:
        bases = row_spaces(observations, penalty.weight)

    def with_prior() -> Any:
        for basis in bases:
            yield basis.around(observations.prior)

    def surfaces() -> Any:
        yield from surface_bases(operator(), penalty, bounds, observations.prior)  # type: ignore[arg-type]

    return Solver(observations, Ladder(with_prior()), bounds, Ladder(surfaces()), options.tol)
