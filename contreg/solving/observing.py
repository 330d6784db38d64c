"""From the kernel and the data that a user gives, to the observations in one dimension."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import as_list
from ..data.samples import GridSamples, Samples
from ..errors import OptionError
from ..functions.domain import require_finite, require_same
from ..functions.fun import Fun, as_fun
from ..operators.kernel import Kernel
from ..operators.sampled import SampledKernel
from ..tikhonov.observations.curves import CurveObservations
from ..tikhonov.observations.free import FreeTerms
from ..tikhonov.observations.function import FunctionObservations
from ..tikhonov.observations.samples import SampleObservations
from .options import SolveOptions


def observe(kernel: Kernel, data: Any, options: SolveOptions) -> CurveObservations:
    """Return the observations of a function, or of one curve of samples."""
    data, free, real = curve_data(kernel, data), FreeTerms(options.free), options.wants_real
    if not isinstance(data, Samples):
        return FunctionObservations(kernel=kernel, data=data, free=free, real=real)
    as_measured = kernel if data.bins is None else kernel._binned(data.bins)
    return SampleObservations(
        sampled=SampledKernel.of(as_measured, data.s),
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
    of_one_variable = all(isinstance(K, Kernel) for K in kernels)
    if not (of_one_variable and all(isinstance(one, Samples) for one in data)):
        raise TypeError("several data sets must each be Samples, with a Kernel of one variable")
    free = as_list(options.free) or [()] * len(data)
    if len(free) != len(data) or not all(isinstance(terms, list | tuple) for terms in free):
        raise OptionError(
            "free",
            f"free needs a list of terms for each of the {len(data)} data sets, as [[1], []]",
        )
    if options.noise is not None:
        raise OptionError(
            "noise", "several data sets have no single noise; give each its sigma, or none"
        )
    for kernel in kernels:
        require_same(kernels[0].t, kernel.t, "the kernels' solutions")
    sets = zip(kernels, data, free, strict=True)
    return [observe(K, one, replace(options, free=terms)) for K, one, terms in sets]


def curve_data(kernel: Kernel, data: Any) -> Fun | Samples:
    """Return the data of a problem in one variable as a `Fun` or as `Samples`."""
    if isinstance(data, Samples):
        return data
    if isinstance(data, GridSamples) or hasattr(data, "on_grid"):
        raise ValueError(
            "the data have several dimensions but the kernel has one; use kron or NdKernel"
        )
    if not callable(data):
        raise TypeError(
            f"the data must be a function or Samples, not {type(data).__name__}; pass measured "
            "values with their points, as Samples(s, values)"
        )
    require_finite(kernel.s, "a function as the data, unlike Samples,")
    return as_fun(data, kernel._s_domain("data given as a function"), "the data")


def unit_noises(data: Any) -> int:
    """Return how many real numbers samples hold, if they have error bars, and otherwise 0."""
    if getattr(data, "sigma", None) is None:
        return 0
    return 2 * data.values.size if np.iscomplexobj(data.values) else data.values.size
