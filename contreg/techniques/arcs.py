"""The conventional analysis of an impedance spectrum: its intercept, and a fit of one arc."""

from collections.abc import Sequence

import numpy as np

import contreg as cr

from .._arrays import Array
from .analysis import Quantities
from .conventional import fit_few, sigma_of
from .measurement import Measurement
from .selection import term_columns

# The search starts from the best of so many time constants.
STARTS = 12


def conventional_estimates(
    m: Measurement, solution: cr.Solution, terms: Sequence[cr.Term], found: Quantities, ohm: str
) -> Quantities:
    """Fit R/(1 + (iωτ)^φ) beside the same terms as the distribution has, and check it by that."""
    data, sigma = solution.data, sigma_of(solution)
    others, signed = term_columns(terms, data.s)
    low, high = np.log([solution.x.domain[0] / 10, solution.x.domain[-1]])

    def shapes(theta: Array) -> Array:
        arc = 1 / (1 + (2j * np.pi * data.s * np.exp(theta[0])) ** theta[1])
        return np.column_stack([arc, others])

    starts = [(place, 0.85) for place in np.linspace(low, high, STARTS)]
    fit = fit_few(shapes, data.values, sigma, starts, ([low, 0.2], [high, 1]), [False, *signed])
    intercept, resistance = _intercept(data, sigma), fit.parameter(2)
    if fit.fits_as_well_as(solution, sigma):
        cause = "usually the arc goes on beyond the frequencies that were measured"
        ours = found["polarization_resistance"][0]
        m.check_against("polarization resistance", ours, resistance, "a fit of one arc", cause)
    series = found["series_resistance"][0]
    if series.value > intercept.value:  # relaxations only add to Z′, so a lower R∞ is no conflict
        cause = "usually an inductive loop or the leads lower Z′ there"
        m.check_against("series resistance", series, intercept, "the real axis", cause)
    return {
        "real_axis_intercept": (intercept, ohm),
        "one_arc_series_resistance": (fit.parameter(3), ohm),
        "one_arc_resistance": (resistance, ohm),
        "one_arc_time_constant": (fit.estimate(lambda v: np.exp(v[0])), "s"),
        "one_arc_exponent": (fit.parameter(1), ""),
        "one_arc_reduced_chi2": (fit.reduced_chi2, ""),
    }


def _intercept(data: cr.Samples, sigma: Array) -> cr.Estimate:
    """Return Z′ where the spectrum meets the real axis, at its high frequencies.

    If it ends above the axis, that is Z′ at the end, and its distance from the axis is the error.
    """
    Z = data.values
    capacitive = np.flatnonzero(Z.imag < 0)
    i = capacitive[-1] if len(capacitive) else int(Z.imag.argmin())
    if i == len(Z) - 1 or not len(capacitive):
        return cr.Estimate(Z[i].real, np.hypot(Z[i].imag, sigma[i]))
    return cr.Estimate(np.interp(0, Z.imag[i : i + 2], Z.real[i : i + 2]), sigma[i])
