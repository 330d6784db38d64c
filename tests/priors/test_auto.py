"""penalty="auto" and the penalty on ln x, against known truths."""

import numpy as np
import pytest
from scipy import optimize

import contreg as cr
from tests.support import gauss, noisy_function, normal, problem

S = np.linspace(0, 1, 200)
K = cr.Kernel(lambda s, t: np.exp(-((s - t) ** 2) / 0.005), s=(0, 1), t=(0, 1))
JUMP = cr.Fun(lambda t: 1 + t + (t > 0.4137), (0, 0.4137, 1))
PEAKS = cr.Fun(
    lambda t: np.exp(-(((t - 0.3) / 0.03) ** 2)) + np.exp(-(((t - 0.6) / 0.15) ** 2)), K.t
)


def measured(x, level=1e-3, rng=0):
    return cr.Samples(S, cr.add_noise(K.apply(x, S), level, rng=rng))


def test_a_jump_is_found_between_any_grid_points():
    data = measured(JUMP)
    solution = cr.solve(K, data, penalty="auto")
    (jump,) = solution.features
    assert (
        jump.kind == "jump" and abs(jump.position.value - 0.4137) < 3 * jump.position.error < 0.01
    )
    assert abs(jump.size.value - 1) < 3 * jump.size.error < 0.2
    assert solution.x(jump.position.value + 1e-9) - solution.x(jump.position.value - 1e-9) > 0.3
    assert solution.error(JUMP) < 0.35 * cr.solve(K, data).error(JUMP)
    assert "jump" in solution.summary() and "weight" in str(solution.candidates)
    assert sum(c.weight for c in solution.candidates) == pytest.approx(1)
    assert np.array_equal(cr.solve(K, data, penalty="auto").x(S), solution.x(S))


def test_a_narrow_peak_beside_a_broad_one():
    data, t = measured(PEAKS), np.linspace(0, 1, 5001)
    solution = cr.solve(K, data, penalty="auto", bounds=(0, None))
    assert solution.error(PEAKS) < 0.5 * cr.solve(K, data, bounds=(0, None)).error(PEAKS)
    lower, upper = solution.band()
    assert solution.x(t).min() >= 0 and lower(t).min() >= 0
    assert np.mean((lower(t) - 1e-3 <= PEAKS(t)) & (PEAKS(t) <= upper(t) + 1e-3)) > 0.85
    assert all(c.solution.x(t).min() > -1e-14 for c in solution.candidates)


@pytest.mark.parametrize("rng", range(3))
def test_nothing_is_invented(rng):
    for data in (measured(np.exp, 1e-2, rng), cr.Samples(S, normal(200, rng))):
        assert not cr.solve(K, data, penalty="auto").features


def test_an_upper_bound_and_a_free_term():
    box = cr.Fun(lambda t: 1.0 * (abs(t - 0.5) < 0.2), (0, 0.3, 0.7, 1))
    data = measured(box).transform(lambda values: values + 0.3)
    solution = cr.solve(K, data, penalty="auto", bounds=(0, 1), free=[1])
    values = solution.x(np.linspace(0, 1, 5001))
    assert abs(values - 0.5).max() < 0.5 + 1e-14 and solution.error(box) < 0.08
    assert solution.free[0] == pytest.approx(0.3, abs=1e-3)


def test_function_data():
    gravity = problem("gravity")
    assert (
        cr.solve(gravity.kernel, noisy_function("gravity")[0], penalty="auto").error(
            gravity.solution
        )
        < 0.02
    )


def test_complex_data_on_a_log_axis():
    kernel, f = cr.kernels.impedance(cr.LogInterval(1e-5, 10)), np.geomspace(1e-2, 1e5, 60)
    x = cr.Fun(lambda t: np.exp(-(np.log(t / 0.01) ** 2)), kernel.t)
    data = cr.Samples(f, kernel.apply(x, f) + 1e-3 * (normal(60, 0) + 1j * normal(60, 1)))
    assert cr.solve(kernel, data, penalty="auto", bounds=(0, None)).error(x) < 0.02


def test_many_curves():
    curves = [measured(JUMP, rng=rng).values for rng in range(2)]
    many = cr.solve_many(K, S, curves, penalty="auto")
    assert many[1].x(S) == pytest.approx(cr.solve(K, cr.Samples(S, curves[1]), penalty="auto").x(S))


@pytest.mark.parametrize("option", [{"mu": 1}, {"method": "truncated"}, {"basis": "singular"}])
def test_options_without_meaning_are_refused(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        cr.solve(K, measured(JUMP), penalty="auto", **option)


def test_the_log_penalty_against_a_general_minimiser():
    data, mu = measured(lambda t: np.exp(2 * np.sin(4 * t)), 1e-2), 1e-5
    t, w = gauss(120)
    terms = [np.polynomial.Legendre.basis(k, (0, 1)) for k in range(24)]
    P, D = (np.array([p.deriv(d)(t) for p in terms]).T for d in (0, 2))
    A = K(S[:, None], t) * w
    misfit = lambda c: np.append(A @ np.exp(P @ c) - data.values, np.sqrt(mu * w) * (D @ c))
    expected = np.exp(P @ optimize.least_squares(misfit, np.zeros(24)).x)
    assert cr.solve(K, data, penalty=cr.Penalty(2, log=True), mu=mu).x(t) == pytest.approx(
        expected, rel=3e-3
    )


@pytest.mark.usefixtures("rough_errors")
def test_lines_two_samples_wide_are_found_as_peaks():
    kernel, s = cr.kernels.gaussian_blur((0, 1), width=0.003), np.linspace(0, 1, 400)
    places = np.array([0.213, 0.517, 0.764])
    x = lambda t: np.cos(60 * t) + sum(6 * np.exp(-(((t - at) / 0.003) ** 2)) for at in places)
    data = cr.Samples(s, cr.add_noise(kernel.apply(x, s), 0.01, rng=0))
    features = cr.solve(kernel, data, penalty="auto").features
    assert [feature.kind for feature in features] == ["peak"] * 3
    assert [feature.position.value for feature in features] == pytest.approx(places, abs=2e-4)


def test_a_single_exponential_with_almost_no_noise_keeps_its_area():
    s = np.linspace(1, 1000, 200)
    data = cr.Samples(s, np.exp(-s / 100) + 1e-8 * np.random.default_rng(0).normal(size=200))
    K = cr.kernels.relaxation(cr.LogInterval(1, 3000))
    x = cr.solve(K, data, penalty="auto", bounds=(0, None)).x
    assert x.integrate() == pytest.approx(1, abs=1e-5)
