"""A solution is as accurate as it says, or comes with a warning or a note."""

import numpy as np
import pytest

import contreg as cr
from tests.support import UNIT, differentiation, noisy_function, noisy_samples, problem

INTEGRAL = cr.Kernel(lambda s, t: 1.0 * (t < s), s=UNIT, t=UNIT)
T = (np.arange(3000) + 0.5) / 3000


@pytest.mark.parametrize("terms", [60, 120, 128, 200])
def test_a_truncation_keeps_the_first_terms_of_the_sine_series(terms):
    p, k = problem("deriv2"), np.pi * np.arange(1, terms + 1)
    solution = cr.solve(p.kernel, p.data, penalty=0, method="truncated", terms=terms)
    series = np.sin(np.outer(T, k)) @ (2 * k * (1 - np.e * np.cos(k)) / (1 + k**2))
    assert solution.terms == terms
    assert solution.x(T) == pytest.approx(series, abs=1e-3)
    assert np.std(solution.x(T) - series) < 2 * solution.accuracy + 1e-11


def test_more_terms_than_any_basis_holds_are_told():
    p = problem("deriv2")
    with pytest.warns(cr.ResolutionWarning, match="fewer terms"):
        solution = cr.solve(p.kernel, p.data, penalty=0, method="truncated", terms=2000)
    assert 0.0145 < solution.accuracy < 0.1  # the rest of the series has the norm 0.0145


# The minimiser is 1 − cosh(t/√μ)/cosh(1/√μ), whose layer has the norm (√μ/2)^½. For a step at 0.5
# there are two more layers, each of half the height.
@pytest.mark.parametrize(
    ("g", "mu", "error"),
    [
        (lambda s: s, 1e-10, (1e-5 / 2) ** 0.5),
        (lambda s: s, 1e-14, (1e-7 / 2) ** 0.5),
        (lambda s: np.minimum(s, 0.5), 1e-12, (1e-6 / 2) ** 0.5),
    ],
)
def test_a_layer_that_no_basis_resolves_is_told_with_its_size(g, mu, error):
    with pytest.warns(cr.ResolutionWarning, match="layer"):
        solution = cr.solve(INTEGRAL, g, penalty=0, mu=mu)
    assert error / 2 < solution.accuracy < 2 * error


def test_a_layer_that_a_basis_resolves_is_right():
    solution = cr.solve(INTEGRAL, lambda s: s, penalty=0, mu=1e-6)
    assert solution.x(T) == pytest.approx(1 - np.exp((T - 1) / 1e-3), abs=1e-4)


def with_memory(height, time, length):
    """x(0) is g′(0)/(1 + height), and x changes within a few times `time`·(1 + height)."""
    k = lambda s, t: np.where(t < s, 1 + height * np.exp(-abs(s - t) / time), 0)
    return cr.Kernel(k, s=(0, length), t=(0, length))


def test_exact_data_are_not_taken_for_noise():
    with pytest.warns(cr.RegularizationWarning, match="may be exact"):
        solution = cr.solve(with_memory(9, 0.1, 100), lambda s: s)
    assert solution.x(100 * T) == pytest.approx(1 - 0.9 * np.exp(-100 * T), abs=1e-4)
    with pytest.warns(cr.RegularizationWarning, match="may be exact"):
        solution = cr.solve(with_memory(4, 0.2, 50), lambda s: 5 * np.sin(s / 5))
    assert solution.x(0) == pytest.approx(0.2, abs=1e-4)


@pytest.mark.parametrize(
    ("g", "where"), [(np.log1p, "near s = 0"), (lambda s: 2 * np.sin(s / 2), "in one wave")]
)
def test_a_residual_that_is_no_noise_is_told_and_the_remedy_works(g, where):
    K = with_memory(9, 0.1, 100)
    assert where in cr.solve(K, g).notes[0]
    assert cr.solve(K, g, noise=1e-6).x(0) == pytest.approx(0.1, abs=1e-3)


@pytest.mark.parametrize("penalty", [0, 1])
def test_the_picard_plot_has_only_the_modes_of_the_operator(penalty):
    g, noise = noisy_function("deriv2", 1e-2)
    penalty = cr.Penalty(penalty, boundary="dirichlet" if penalty else None)
    solution = cr.solve(problem("deriv2").kernel, g, penalty=penalty, noise=noise)
    i, gamma = solution.plot_picard().lines[0].get_data()
    assert len(gamma) > 2 * solution.freedom
    assert gamma == pytest.approx((np.pi * i) ** -(2.0 + penalty.order), rel=1e-3)


def test_the_modes_that_are_left_out_count_in_the_residual():
    solution = cr.solve(problem("heat").kernel, noisy_samples("heat")[0])
    gamma, beta, outside = solution.modes
    left = np.linalg.norm(beta * solution.mu / (gamma**2 + solution.mu))
    assert np.hypot(left, outside) == pytest.approx(solution.residual_norm, rel=1e-3)


def test_total_variation_does_not_claim_an_edge_more_finely_than_its_cells():
    """The minimiser is the step itself, but for a change of height of 4μ or less."""
    step, s = lambda t: 1.0 * (t > 1 / 3), np.linspace(0, 1, 46)
    data = cr.Samples(s, np.maximum(s - 1 / 3, 0))
    solution = cr.solve(differentiation(1), data, penalty="tv", mu=1e-4)
    assert 1 / 3 < solution.accuracy / solution.error(step) < 3
