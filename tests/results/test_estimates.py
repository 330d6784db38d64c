"""Peaks, estimates and draws."""

import numpy as np
import pytest

import contreg as cr
from tests.support import normal

S = np.linspace(0, 1, 200)
K = cr.Kernel(lambda s, t: np.exp(-((s - t) ** 2) / 0.002), t=(0, 1))
bell = lambda t, at: np.exp(-((t - at) ** 2) / (2 * 0.05**2))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_peak_table(sign):
    values = K.apply(lambda t: sign * (3 * bell(t, 0.3) + bell(t, 0.7)), S) + 1e-3 * normal(200, 0)
    peaks = cr.solve(K, cr.Samples(S, values), bounds=(0, None) if sign > 0 else (None, 0)).peaks()
    assert len(peaks) == 2 and "+/-" in str(peaks)
    for peak, at, height in zip(peaks, (0.3, 0.7), (3, 1), strict=True):
        area = sign * height * 0.05 * np.sqrt(2 * np.pi)
        for found, exact in zip(
            (peak.position, peak.width, peak.area, peak.share),
            (at, 0.05 * 2.3548, area, height / 4),
            strict=True,
        ):
            assert abs(found.value - exact) < 3 * found.error < 0.4 * abs(exact)


@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_estimates_draws_and_bands_agree(bounds):
    values = K.apply(lambda t: bell(t, 0.5), S) + 1e-3 * normal(200, 0)
    solution = cr.solve(K, cr.Samples(S, values), bounds=bounds)
    total, draws = solution.estimate(lambda x: x.integrate()), solution.draw(200, rng=0)
    assert total.error == pytest.approx(solution.uncertainty(), rel=0.2)
    (lower, upper), values = solution.band(), np.array([x(S) for x in draws])
    assert np.mean((lower(S) - 1e-9 <= values) & (values <= upper(S) + 1e-9)) > 0.9
    assert bounds is None or values.min() > -1e-14
    assert np.array_equal(solution.draw(200, rng=0)[3](S), values[3])


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(42.123, 3.4, "42.1 +/- 3.4"), (0.10512, 0.0021, "0.1051 +/- 0.0021")],
)
def test_an_estimate_prints_the_digits_that_count(value, error, text):
    assert str(cr.Estimate(value, error)) == text and float(cr.Estimate(value, error)) == value


def test_notes_point_to_the_other_sign_and_to_a_real_solution():
    data = cr.Samples(S, -K.apply(lambda t: bell(t, 0.5), S) + 1e-3 * normal(200, 0))
    assert "bounds=(None, 0)" in cr.solve(K, data, bounds=(0, None)).summary()
    kernel, f = cr.kernels.impedance(cr.LogInterval(1e-4, 1)), np.geomspace(0.1, 1e4, 40)
    data = cr.Samples(f, cr.add_noise(kernel.apply(1.0, f), 1e-3, rng=0))
    assert "real=True" in cr.solve(kernel, data).summary()


@pytest.mark.parametrize("noise", [1e-2, 1e-3, 1e-4])
def test_the_side_lobes_of_a_peak_are_no_peaks(noise):
    s = np.geomspace(1e-4, 10, 200)
    g = 5 - 2 * np.exp(-s / 0.003) - np.exp(-s / 0.3) + noise * normal(200, 0)
    K = cr.kernels.relaxation(cr.LogInterval(1e-4, 10))
    peaks = cr.solve(K, cr.Samples(s, g), free=[1]).peaks()
    assert [peak.position.value for peak in peaks] == pytest.approx([0.003, 0.3], rel=0.1)
    assert all(
        abs(p.area.value - a) < 2 * p.area.error for p, a in zip(peaks, (-2, -1), strict=True)
    )


def test_a_small_peak_of_the_other_sign_stays_where_the_data_show_it():
    K, s = cr.kernels.gaussian_blur((0, 1), width=0.02), np.linspace(0, 1, 200)
    x = lambda t: np.exp(-300 * (t - 0.4) ** 2) - 0.15 * np.exp(-300 * (t - 0.55) ** 2)
    peaks = cr.solve(K, cr.Samples(s, cr.add_noise(K.apply(x, s), 0.01, rng=0))).peaks()
    assert [peak.position.value for peak in peaks] == pytest.approx([0.4, 0.55], abs=0.01)
