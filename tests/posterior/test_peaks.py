"""Peak tables against closed forms: which peaks there are, and whether their errors hold."""

import numpy as np
import pytest

import contreg as cr
from contreg.posterior.peaks.shapes import measure
from tests.support import normal

NONNEGATIVE = {"bounds": (0, None)}
F = np.geomspace(1e-2, 1e5, 71)
W, IMPEDANCE = 2j * np.pi * F, cr.kernels.impedance(cr.LogInterval(1e-7, 1e2))


def spectrum(Z, noise, **options):
    data = cr.Samples(F, Z + noise * ([1, 1j] @ normal((2, 71), 0)))
    return cr.solve(IMPEDANCE, data, free=[1], **NONNEGATIVE, **options)


def covers(estimate, exact, most):
    return abs(estimate.value - exact) < 2.5 * estimate.error and estimate.error < most


@pytest.fixture(scope="module")
def line_and_arc():
    return spectrum(5 + 20 / (1 + 1e-3 * W) + 50 / (1 + (0.1 * W) ** 0.85), 0.02)


def test_a_low_peak_is_listed_and_keeps_its_area():
    solution = spectrum(5 + 10 / (1 + (1e-4 * W) ** 0.7) + 50 / (1 + 0.1 * W), 0.01, penalty="auto")
    low, high = solution.peaks()
    assert covers(low.area, 10, 0.5) and covers(low.position, 1e-4, 2e-5) and low.probability > 0.95
    # The arc's tail reaches under the line. Cole and Cole's distribution gives its area there.
    angle = np.arctan(np.tan(0.35 * np.pi) * np.tanh(0.35 * np.log(high.interval[0] / 1e-4)))
    tail = 10 * (1 / 2 - angle / (0.7 * np.pi))
    assert covers(high.area, 50 + tail, 0.5) and covers(high.position, 0.1, 0.005)
    assert solution.peaks(0.02) == (high,)


def test_ripples_are_merged(line_and_arc):
    line, arc = line_and_arc.peaks()
    assert len(line_and_arc.x.peaks(0.005)) > 3
    assert covers(line.area, 20, 1) and covers(arc.area, 50, 1) and covers(arc.position, 0.1, 0.02)
    assert line_and_arc.x.integrate(*arc.interval) == pytest.approx(arc.area.value)


def test_the_table_has_its_units_and_marks_a_width_that_is_the_methods(line_and_arc):
    line, arc = peaks = line_and_arc.peaks()
    _, first, second, key, _ = str(peaks).splitlines()
    assert not line.resolved and arc.resolved and "<" in first and "<" not in second
    assert "in ln t" in key


def test_free_terms_have_errors(line_and_arc):
    (resistance,) = line_and_arc.free_estimates
    assert resistance.value == line_and_arc.free[0] and covers(resistance, 5, 0.2)
    assert f"free terms {resistance}" in line_and_arc.summary()


def test_the_summary_gives_the_noise_of_a_sample_and_no_accuracy(line_and_arc):
    text = line_and_arc.summary()
    each = float(text.split(" per sample in each part")[0].split()[-1])
    assert each == pytest.approx(0.02, rel=0.15) and "accuracy" not in text


def test_a_loaded_solution_has_the_same_table_and_resolution(line_and_arc, tmp_path):
    line_and_arc.save(tmp_path / "x.json")
    again = cr.load(tmp_path / "x.json")
    assert again.peaks() == line_and_arc.peaks()
    assert again.resolution()(0.01) == line_and_arc.resolution()(0.01)
    assert again.free_estimates == line_and_arc.free_estimates
    with pytest.raises(ValueError, match="needs the kernel"):
        again.limits()


def test_the_error_of_an_area_counts_what_smoothing_moves_between_peaks():
    s, kernel = np.arange(1.0, 2001), cr.kernels.relaxation(cr.LogInterval(1, 3000))
    peak = lambda t, at, width: np.exp(-((np.log(t / at) / width) ** 2) / 2) / width
    clean = kernel.apply(lambda t: 0.6 * peak(t, 25, 0.7) + 0.4 * peak(t, 400, 0.1), s)
    errors = []
    for seed in range(4):
        data = cr.Samples(s, clean / np.sqrt(2 * np.pi) + 3e-3 * normal(2000, seed))
        _, narrow = cr.solve(kernel, data, **NONNEGATIVE).peaks()
        errors.append([abs(narrow.area.value - 0.4), narrow.area.error])
    actual, stated = np.median(errors, axis=0)
    assert actual < 1.96 * stated < 4 * actual


def test_a_feature_and_its_peak_have_one_error():
    K, s = cr.kernels.dipolar((1.5, 8)), np.linspace(0, 4, 251)
    x = lambda r: 0.5 * np.exp(-22 * (r - 3) ** 2) + 0.3 * np.exp(-12 * (r - 4) ** 2)
    data = cr.Samples(s, K.apply(x, s) + 0.005 * normal(251, 0))
    solution = cr.solve(K, data, free=[1], penalty="auto", **NONNEGATIVE)
    for feature, peak, at in zip(solution.features, solution.peaks(), (3, 4), strict=True):
        assert (feature.position, feature.width) == (peak.position, peak.width)
        assert covers(peak.position, at, 0.06)


def test_like_lines_keep_like_widths():
    K, s = cr.kernels.gaussian_blur((0, 1), width=0.012), np.linspace(0, 1, 200)
    x = lambda t: sum(np.exp(-(((t - at) / 0.012) ** 2)) for at in np.linspace(0.1, 0.9, 8))
    data = cr.Samples(s, K.apply(x, s) + 0.01 * normal(200, 0))
    widths = [p.width.value for p in cr.solve(K, data, penalty="auto", **NONNEGATIVE).peaks()]
    assert len(widths) == 8 and max(widths) < 1.4 * min(widths)


def test_pure_noise_has_no_peaks():
    K, s = cr.kernels.gaussian_blur((0, 1), width=0.03), np.linspace(0, 1, 100)
    assert not cr.solve(K, cr.Samples(s, normal(100, 0)), mu=1e-6).peaks()


def test_a_smooth_peak_is_measured_as_it_is_and_a_comb_by_its_outline():
    z = np.arange(1000) + 0.5
    bell = np.exp(-(((z - 400.3) / 50) ** 2) / 2)
    spike = 9.0 * (z == 900.5)
    found = measure(np.c_[bell, bell * np.cos(z / 5) ** 2, bell + spike], 0.0, 1.0)
    assert found.position == pytest.approx(400.3, abs=8) and found.bandwidth[0] == 0
    assert found.width == pytest.approx(117.74, rel=0.05)
    assert (found.position[0], found.width[0]) == pytest.approx((400.3, 117.741), abs=5e-3)
