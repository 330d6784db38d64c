"""Error bars do not change with the rounding of the data or their unit, nor follow wild draws."""

import numpy as np
import pytest

import contreg as cr
from benchmarks.simulated import DIPOLAR_RATE, dipolar, dipolar_model
from benchmarks.steadiness import peak_errors


def test_rounding_and_the_unit_of_time_leave_the_errors_of_peaks():
    errors = np.array([peak_errors(*case) for case in [(17, 1), (5, 1e-3), (6, 1e3)]])
    assert errors.shape == (3, 6) and (errors.max(axis=0) < 1.1 * errors.min(axis=0)).all()


def test_a_parameters_error_counts_no_draw_from_outside_its_range():
    run = list(dipolar())[15]  # narrow and noisy; its draws put the rate as low as −0.3
    rate = cr.fit(dipolar_model, run.data, {"rate": (0, 1)}, bounds=(0, None)).parameters["rate"]
    assert abs(rate.value - DIPOLAR_RATE) < rate.error < 0.1


def test_a_second_exponential_that_is_absent_leaves_the_errors_of_the_first(rough_errors):
    delay = np.geomspace(0.5, 5000, 32)
    signal = 100 * (1 - 1.8 * np.exp(-delay / 150)) + np.random.default_rng(0).normal(0, 0.3, 32)
    fits = cr.techniques.t1(cr.Samples(delay, signal)).conventional
    absent, other = sorted("12", key=lambda i: fits[f"two_exponentials_amplitude{i}"].value)
    assert fits[f"two_exponentials_amplitude{absent}"].error == np.inf
    error = fits[f"two_exponentials_time{other}"].error
    assert error == pytest.approx(fits["one_exponential_time"].error, rel=0.05)
