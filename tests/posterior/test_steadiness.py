"""Error bars do not change with the rounding of the data or their unit, nor follow wild draws."""

import numpy as np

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
