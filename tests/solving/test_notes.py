"""Notes and warnings that appear when they help, and not otherwise."""

import numpy as np
import pytest
from scipy import ndimage

import contreg as cr
from tests.support import normal

NONNEGATIVE = {"bounds": (0, None)}
TIMES = np.linspace(0, 4, 251)


def dipolar(rate):
    background = lambda s: np.exp(-rate * abs(s))
    return cr.kernels.dipolar((1.5, 8)).scaled(s=background), [background]


def trace(rate, seed):
    K, (background,) = dipolar(rate)
    clean = 0.65 * background(TIMES) + K.apply(
        lambda r: 0.47 * np.exp(-5.6 * (r - 3.8) ** 2), TIMES
    )
    return clean + 0.005 * normal(251, seed)


def test_a_decay_on_a_plain_interval_is_sent_to_a_log_axis():
    K, s = cr.kernels.relaxation(cr.LogInterval(0.5, 2000)), np.geomspace(0.2, 3000, 300)
    x = lambda t: np.exp(-8 * np.log(t / 8) ** 2) + np.exp(-2 * np.log(t / 150) ** 2)
    data = cr.Samples(s, cr.add_noise(K.apply(x, s), 0.003, rng=0))
    (note,) = cr.solve(cr.kernels.relaxation((0.5, 2000)), data, **NONNEGATIVE).notes
    assert "LogInterval(0.5, 2000)" in note and not cr.solve(K, data, **NONNEGATIVE).notes


def test_a_blur_needs_no_log_axis_wherever_its_peak_is():
    K, s = cr.kernels.gaussian_blur((1, 200), width=3), np.arange(1.0, 200, 2)
    values = K.apply(lambda t: np.exp(-(((t - 12) / 4) ** 2)), s) + 0.01 * normal(100, 0)
    assert not cr.solve(K, cr.Samples(s, values), **NONNEGATIVE).notes


@pytest.mark.parametrize("first", [15, 40, 120, 246])
def test_a_bump_of_five_rows_is_left_out(first):
    (K, free), values = dipolar(0.07), trace(0.07, first)
    values[first : first + 5] += 0.05
    solution = cr.solve(K, cr.Samples(TIMES, values), free=free, robust=True, **NONNEGATIVE)
    assert solution.outliers == tuple(range(first, first + 5))
    assert solution.x.peaks(0.1) == pytest.approx([3.8], abs=0.05)


def test_a_parameter_near_the_edge_of_its_range_draws_no_warning():
    data = cr.Samples(TIMES, trace(0.015, 1))
    rate = cr.fit(dipolar, data, {"rate": (0, 1)}, **NONNEGATIVE).parameters["rate"]
    assert abs(rate.value - 0.015) < 2 * rate.error < 0.05


@pytest.mark.parametrize("options", [{}, NONNEGATIVE])
def test_the_end_of_the_interval_can_be_fitted(options):
    q = np.linspace(0.01, 0.3, 150)
    sphere = (3 * (np.sin(30 * q) - 30 * q * np.cos(30 * q)) / (30 * q) ** 3) ** 2
    data = cr.Samples(q, sphere + 1e-3 * normal(150, 0))
    model = lambda d: cr.kernels.small_angle_scattering((0, d))
    solution = cr.fit(model, data, {"d": (40, 120)}, **options)
    d = solution.parameters["d"]
    assert abs(d.value - 60) < 1.96 * d.error < 12 and solution.x.domain[-1] == d.value
    assert solution.peaks()[0].position.value == pytest.approx(31.5, abs=1.5)


@pytest.mark.parametrize("options", [{}, NONNEGATIVE])
def test_smoothed_noise_is_named_and_its_remedy_works(options):
    K, s = cr.kernels.abel((0, 1)), np.arange(200) / 200
    x = lambda t: np.exp(-(((t - 0.5) / 0.1) ** 2)) + 0.5 * np.exp(-((t / 0.2) ** 2))
    data = cr.Samples(s, K.apply(x, s) + ndimage.gaussian_filter1d(0.01 * normal(200, 0), 2))
    (note,) = cr.solve(K, data, tol=0.05, **options).notes
    assert 'weights="correlated"' in note
    assert cr.solve(K, data, weights="correlated", **options).error(x) < 0.06
    # In this draw the likelihood alone would take the whole signal for noise.
    data = cr.Samples(s, K.apply(x, s) + ndimage.gaussian_filter1d(0.01 * normal(200, 2), 2))
    assert cr.solve(K, data, weights="correlated", **options).error(x) < 0.06


def test_relative_weights_are_not_taken_for_error_bars():
    K, f = cr.kernels.impedance(cr.LogInterval(1e-7, 1e2)), np.geomspace(1e-2, 1e5, 71)
    Z = 5 + 50 / (1 + (0.02j * np.pi * f) ** 0.8)
    Z += 1e-3 * abs(Z) * ([1, 1j] @ normal((2, 71), 0))
    assert not cr.solve(K, cr.Samples(f, Z, abs(Z)), free=[1], **NONNEGATIVE).notes


def test_a_band_far_wider_than_x_says_why():
    K, s = cr.kernels.relaxation(cr.LogInterval(1e-3, 100)), np.linspace(5, 100, 50)
    solution = cr.solve(
        K, cr.Samples(s, 1e-3 + normal(50, 0) - normal(50, 0)[::-1]), penalty=0, mu=1e3
    )
    with pytest.warns(cr.RegularizationWarning, match="hardly determine"):
        solution.band()


@pytest.mark.parametrize(
    ("k", "g", "end"),
    [
        (lambda s, t: np.exp(-s * t), lambda s: 1 / (s + 0.5), np.inf),
        (lambda s, t: np.exp(-s * t), lambda s: 1 / (s + 0.5), 20),
        (lambda s, t: np.cos(s * t), lambda s: 1 / (s**2 + 1), 8),
    ],
)
def test_a_density_of_rates_may_be_largest_at_zero(k, g, end):
    s = np.linspace(0, 10, 100)
    data = cr.Samples(s, cr.add_noise(g(s), 1e-3, rng=0))
    solution = cr.solve(cr.Kernel(k, t=(0, end)), data)
    assert solution.x(0) == pytest.approx(1, abs=0.1) and solution.notes == ()


@pytest.mark.parametrize(("count", "seed"), [(12, 0), (12, 3), (10, 1), (14, 2)])
def test_few_bins_take_their_noise_from_their_error_bars(count, seed):
    K, edges = cr.kernels.gaussian_blur((0, 1), width=0.05), np.linspace(0, 1, count + 1)
    x = lambda t: np.exp(-(((t - 0.5) / 0.15) ** 2))
    totals = np.diff(cr.Fun(lambda s: K.apply(x, s), (0, 1)).antiderivative()(edges))
    data = cr.Samples.binned(edges, totals + 1e-4 * normal(count, seed), 1e-4)
    solution = cr.solve(K, data, **NONNEGATIVE)
    assert solution.error(x) < 0.03 and solution.notes == ()


def test_a_classical_rule_that_fits_the_noise_is_told():
    K, s = cr.kernels.laplace((0, 4)), np.linspace(0, 5, 40)
    x = lambda t: np.exp(-((t - 1.5) ** 2))
    for seed in range(12):
        data = cr.Samples(s, K.apply(x, s) + 0.005 * normal(40, seed))
        solution = cr.solve(K, data, rule="reml")
        told = any("mostly noise" in note for note in solution.notes)
        assert told == (solution.error(x) > 2) or 1 < solution.error(x) < 3
