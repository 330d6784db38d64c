"""How much error bars change with the rounding of the data, their unit, and the draws' seed."""

from unittest import mock

import numpy as np

import contreg as cr
from contreg.posterior.mixture import Mixture

from .measure import in_parallel, row
from .simulated import DIPOLAR_RATE, dipolar, dipolar_model
from .threads import decay

SEEDS = 12


def peak_errors(digits=17, unit=1):
    """Return the errors of the area, position and width of both peaks of a decay."""
    data = decay()
    rounded = (
        np.char.mod(f"%.{digits}g", own).astype(float) for own in (unit * data.s, data.values)
    )
    K = cr.kernels.relaxation(cr.LogInterval(0.3 * unit, 2700 * unit))
    peaks = cr.solve(K, cr.Samples(*rounded), bounds=(0, None)).peaks()
    return [e for p in peaks for e in (p.area.error, p.position.error / unit, p.width.error)]


def with_seed(seed):
    survey = lambda mixture: mixture.draw(mixture.count, np.random.default_rng(seed))
    with mock.patch.object(Mixture, "survey", survey):
        return peak_errors()


def rate(run, penalty):
    found = cr.fit(dipolar_model, run, {"rate": (0, 1)}, bounds=(0, None), penalty=penalty)
    return abs(found.parameters["rate"].value - DIPOLAR_RATE), found.parameters["rate"].error


def main():
    cases = [(digits, unit) for digits in (17, 5, 6, 7) for unit in (1, 1e-3, 1e3)]
    row("the errors of two peaks", "most/least", "least scatter", "most scatter")
    for name, errors in [
        ("  rounded, in other units", np.array([peak_errors(*case) for case in cases])),
        ("  with other seeds", np.array([with_seed(seed) for seed in range(SEEDS)])),
    ]:
        scatter = errors.std(axis=0) / errors.mean(axis=0)
        row(name, max(errors.max(axis=0) / errors.min(axis=0)), min(scatter), max(scatter))
    row(
        "a dipolar background's rate", "largest miss", "median error", "largest error", "95% covers"
    )
    for penalty in (2, "auto"):
        miss, error = np.transpose(in_parallel(rate, [run.data for run in dipolar()], penalty))
        row(
            f"  penalty {penalty}",
            max(miss),
            np.median(error),
            max(error),
            np.mean(miss < 1.96 * error),
        )
