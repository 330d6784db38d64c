"""The conventional analysis of a decay: fits of one and of two exponentials."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

import contreg as cr

from .._arrays import Array
from .analysis import Quantities
from .conventional import FewParameters, fit_few, sigma_of
from .selection import term_columns

# The search starts from the best of so many times, or of their pairs.
STARTS = 8


class Exponentials(NamedTuple):
    figures: Quantities
    adequate: FewParameters | None  # the simplest fit that is as good as the distribution's
    components: int

    def mean(self, f: Callable[[Array, Array], float]) -> cr.Estimate | None:
        """Return f(times, amplitudes) of the adequate fit."""
        n = self.components
        return self.adequate and self.adequate.estimate(lambda v: f(np.exp(v[:n]), v[n : 2 * n]))


def exponentials(
    solution: cr.Solution,
    kernel: Callable[[Array, Array], Array],
    terms: Sequence[cr.Term],
    name: str,
    unit: str,
) -> Exponentials:
    """Fit the solution's data by its own kernel and terms, at one and two values of t.

    `name` is the field's word for t, such as "time".
    """
    data, sigma = solution.data, sigma_of(solution)
    others, signed = term_columns(terms, data.s)
    low, high = np.log(solution.x.domain[0]), np.log(solution.x.domain[-1]) - 1e-5

    def shapes(logarithms: Array) -> Array:
        return np.hstack([kernel(data.s[:, None], np.exp(logarithms)), others])

    figures: Quantities = {}
    adequate = []
    for count, title in ((1, "one_exponential"), (2, "two_exponentials")):
        starts = combinations(np.linspace(low, high, STARTS + 2)[1:-1], count)
        fit = fit_few(shapes, data.values, sigma, starts, (low, high), [False] * count + signed)
        for place, i in enumerate(np.argsort(fit.values[:count]), 1):
            number, logarithm = str(place) if count > 1 else "", fit.parameter(i)
            value = np.exp(logarithm.value)
            figures[f"{title}_{name}{number}"] = cr.Estimate(value, value * logarithm.error), unit
            figures[f"{title}_amplitude{number}"] = fit.parameter(count + i), ""
        figures[f"{title}_reduced_chi2"] = fit.reduced_chi2, ""
        if fit.fits_as_well_as(solution, sigma):
            adequate.append((fit, count))
    return Exponentials(figures, *next(iter(adequate), (None, 0)))
