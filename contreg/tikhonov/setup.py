"""From a kernel, data and options to the observations and the bases that serve them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import as_list
from ..data.samples import Samples
from ..functions.domain import Interval, edges_of, require_same
from ..operators.kernel import Kernel
from ..operators.penalty import Penalty
from ..operators.sampled import SampledKernel
from ..solving.options import SolveOptions, curve_data
from .bases.basis import Basis, BasisSequence
from .bases.cells import cell_bases
from .bases.knots import SplineSequence
from .bases.polynomial import polynomial_bases
from .bases.row_space import row_spaces
from .bases.singular import singular_bases
from .bases.surface import surface_bases
from .bases.tensor import PANELS, tensor_bases
from .bounds import ONE_SIGN
from .constraints import ResolvedConstraints
from .observations.curves import CurveObservations
from .observations.free import FreeTerms
from .observations.function import FunctionObservations
from .observations.grid import GridObservations
from .observations.samples import SampleObservations
from .penalty import ResolvedPenalty, partial_penalty, resolve_penalty
from .refine import Solver


def observe(kernel: Kernel, data: Any, options: SolveOptions) -> CurveObservations:
    """Return the observations of a function, or of one curve of samples."""
    data, free, real = curve_data(kernel, data), FreeTerms(options.free), options.wants_real
    if not isinstance(data, Samples):
        return FunctionObservations(kernel=kernel, data=data, free=free, real=real)
    return SampleObservations(
        sampled=SampledKernel.of(
            kernel if data.bins is None else kernel._binned(data.bins), data.s
        ),
        unbinned=kernel,
        values=data.values[None],
        whitening=data._whitening,
        columns=free.at_samples(data.s, data.bins),
        data=data,
        are_counts=options.weights == "poisson",
        free=free,
        real=real,
    )


def observe_all(kernels: Any, data: Any, options: SolveOptions) -> list[Any]:
    """Return the observations of each set of samples, from one kernel or a list of them."""
    if isinstance(kernels, Kernel):
        if isinstance(data, list | tuple):
            raise TypeError("several data sets need a list of kernels, one for each")
        return [observe(kernels, data, options)]
    if not isinstance(data, list | tuple) or len(data) != len(kernels):
        raise ValueError(f"{len(kernels)} kernels need a list of as many data sets")
    if not all(
        isinstance(K, Kernel) and isinstance(one, Samples)
        for K, one in zip(kernels, data, strict=True)
    ):
        raise TypeError("several data sets must each be Samples, with a Kernel of one variable")
    free = as_list(options.free) or [()] * len(data)
    if len(free) != len(data) or not all(isinstance(terms, list | tuple) for terms in free):
        raise ValueError(
            f"free needs a list of terms for each of the {len(data)} data sets, as [[1], []]"
        )
    if options.noise is not None:
        raise ValueError("several data sets have no single noise; give each its sigma, or none")
    for kernel in kernels:
        require_same(kernels[0].t, kernel.t, "the kernels' solutions")
    return [
        observe(K, one, replace(options, free=terms))
        for K, one, terms in zip(kernels, data, free, strict=True)
    ]


def checked_penalty(domain: Interval, options: SolveOptions) -> ResolvedPenalty:
    penalty = resolve_penalty(1 if options.on_variation else options.penalty, domain, options.prior)
    known = (*penalty.functions, *penalty.coefficients)
    if options.wants_real and any(f.coefs.dtype.kind == "c" for f in known):
        raise ValueError("a real solution needs a real prior and penalty; take their real parts")
    if (options.x_range or options.has_constraints) and penalty.unpenalized and any(penalty.ends):
        raise ValueError("bounds work with boundary= or with unpenalized=, but not with both")
    return penalty


def curve_solver(
    observations: CurveObservations, options: SolveOptions, is_pilot: bool = False
) -> Solver:
    """Return the solver in one dimension. A pilot, which need not be exact, has fewer splines."""
    domain, bounds = observations.domain, options.x_range
    penalty = first_penalty = checked_penalty(domain, options)
    if options.on_logarithm:
        bounds, first_penalty = bounds or ONE_SIGN[0], resolve_penalty(2, domain)
    bases = singular_bases if options.basis == "singular" else polynomial_bases
    first = BasisSequence(bases(observations, first_penalty))
    if options.on_variation:
        return _by_variation(observations, penalty.source, first, options, [domain], [1.0])
    constraints = ResolvedConstraints.of(options.constraints, domain)
    if constraints.stretches and penalty.prior:
        raise ValueError("a Derivative constraint does not work with prior=; drop one of them")
    if constraints or observations.bounds_free_terms:
        bounds = bounds or (-np.inf, np.inf)
    splines = SplineSequence(domain, penalty, bounds, constraints, is_pilot) if bounds else None
    return Solver(observations, penalty.source, first, bounds, splines, options.tol, constraints)


def _by_variation(
    observations: Any,
    first_penalty: Penalty,
    first: BasisSequence,
    options: SolveOptions,
    *cells: Any,
) -> Solver:
    """`cells` are the box, the factor on each of its axes, and in two dimensions the operator."""
    bounds = options.x_range or (-np.inf, np.inf)
    bases = BasisSequence(cell_bases(cells[0], cells[1], bounds, *cells[2:]))
    return Solver(observations, first_penalty, first, bounds, bases, options.tol, on_variation=True)


def product_solver(kernel: Any, data: Any, options: SolveOptions) -> Solver:
    """Return the solver in two or three dimensions."""
    free = FreeTerms(options.free)
    if options.basis != "complete" or as_list(options.constraints):
        raise ValueError(
            'constraints= and basis="singular" are for one dimension only; leave them out'
        )
    bounds = options.x_range or ((-np.inf, np.inf) if options.has_constraints else None)
    if bounds and kernel.ndim > 2:
        raise ValueError("bounds work in one and two dimensions, not in three; leave them out")
    if options.on_variation and (kernel.ndim > 2 or len(free)):
        raise ValueError('penalty="tv" works in one dimension, and in two without free=')
    # Where a rule picks μ, the axes count as equally long, so that their units do not matter.
    lengths = np.array([np.ptp(edges_of(interval)) for interval in kernel.t])
    unitless = all(interval.map.axis == "log" for interval in kernel.t)
    fixed = options.mu is not None or options.terms is not None
    as_given = unitless or (fixed and not options.on_variation)
    factors = np.ones(kernel.ndim) if as_given else lengths / np.exp(np.log(lengths).mean())
    penalty = partial_penalty(options.quadratic_penalty, tuple(factors.round(15).tolist()))
    observations = GridObservations(kernel, data, options.prior, options.wants_real, free)
    prior, panels = observations.prior, PANELS[kernel.ndim]

    def surfaces() -> Iterator[Basis]:
        assert bounds is not None
        yield from surface_bases(observations.operator(panels), penalty, bounds, prior)

    if penalty.order or len(free):  # free terms spoil the Kronecker structure of the other routes
        operator = observations.operator(panels)
        bases = BasisSequence(tensor_bases(operator, penalty, prior, iterate=not len(free)))
    else:
        bases = BasisSequence(row_spaces(observations, penalty.weight))
    if options.on_variation:
        cells = kernel.t, penalty.axes, observations.operator(panels)
        return _by_variation(observations, penalty.source, bases, options, *cells)
    return Solver(
        observations, penalty.source, bases, bounds, BasisSequence(surfaces()), options.tol
    )
