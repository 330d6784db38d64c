import numpy as np
import pytest
from scipy import optimize

import contreg as cr
from tests.support import UNIT, distance, gauss, noisy_function, noisy_samples, problem

blur = lambda s, t: np.exp(-(((s - t) / 0.1) ** 2))
HILLS = cr.Fun(
    lambda t: np.exp(-(((t - 0.3) / 0.05) ** 2)) + np.exp(-(((t - 0.7) / 0.08) ** 2)) / 2, UNIT
)
K = cr.Kernel(blur, s=UNIT, t=UNIT)
S = np.linspace(0, 1, 80)
SAMPLES = cr.Samples(S, cr.add_noise(K.apply(HILLS, S), 0.02, rng=0))


def on_fine_grid(A, b, order, mu, n):
    L = np.diff(np.eye(n), order, axis=0) * n ** (order - 0.5)
    return optimize.nnls(
        np.vstack([A, mu**0.5 * L]), np.append(b, np.zeros(len(L))), maxiter=50 * n
    )[0]


@pytest.mark.parametrize(("order", "mu"), [(0, 1e-3), (1, 1e-6), (2, 1e-9)])
def test_a_bounded_solution_matches_nnls_on_a_fine_grid(order, mu):
    t = (np.arange(700) + 0.5) / 700
    x = cr.solve(K, SAMPLES, penalty=order, mu=mu, bounds=(0, None)).x
    assert (
        distance(x(t), on_fine_grid(blur(S[:, None], t) / 700, SAMPLES.values, order, mu, 700))
        < 1e-3
    )
    assert x.min() >= -1e-12 * x.max()


def test_function_data_of_a_kinked_kernel_match_nnls():
    k = lambda s, t: np.exp(-5 * abs(s - t))
    rough = cr.Kernel(k, s=UNIT, t=UNIT)
    g, t, (s, w) = rough @ (HILLS - 0.1), (np.arange(600) + 0.5) / 600, gauss(400)
    solution = cr.solve(rough, g, penalty=1, mu=1e-7, bounds=(0, None))
    expected = on_fine_grid(
        np.sqrt(w)[:, None] * k(s[:, None], t) / 600, np.sqrt(w) * g(s), 1, 1e-7, 600
    )
    assert distance(solution.x(t), expected) < 1e-3
    assert (solution.fit - g).norm() == pytest.approx(solution.residual_norm, rel=1e-6)


def test_a_solution_finer_than_a_kinked_kernels_space_warns():
    volterra = cr.Kernel(lambda s, t: 1.0 * (t < s), s=UNIT, t=UNIT)
    with pytest.warns(cr.ResolutionWarning, match="settled only"):
        cr.solve(
            volterra,
            lambda s: s / 2 + np.sin(1000 * s) / 1000,
            penalty=0,
            mu=1e-8,
            bounds=(0, None),
        )


def test_bounds_that_already_hold_change_nothing():
    data = noisy_samples("deriv2")[0]
    free, bounded = (cr.solve(problem("deriv2").kernel, data, bounds=b) for b in (None, (0, 5)))
    assert bounded.error(free.x) < 1e-12 and bounded.mu == free.mu


@pytest.mark.parametrize("rule", ["auto", "discrepancy", "gcv"])
def test_mu_is_chosen_under_bounds_and_they_help(rule):
    noise = np.linalg.norm(SAMPLES.values - K.apply(HILLS, S))
    free, bounded = (
        cr.solve(K, SAMPLES, rule=rule, noise=noise, bounds=b) for b in (None, (0, None))
    )
    assert bounded.error(HILLS) < 0.8 * free.error(HILLS)
    assert np.linalg.norm(bounded.fit - SAMPLES.values) == pytest.approx(
        bounded.residual_norm, rel=1e-8
    )
    if rule == "discrepancy":
        assert bounded.residual_norm == pytest.approx(1.01 * noise, rel=1e-8)


def test_two_bounds_hold_everywhere():
    solution = cr.solve(
        problem("wing").kernel, noisy_function("wing", 1e-5)[0], penalty=1, bounds=(0, 1)
    )
    assert solution.x.min() >= -1e-12 and solution.x.max() <= 1 + 1e-12
    assert solution.error(problem("wing").solution) < 0.3
    lower, upper = solution.band()
    assert lower.min() >= -1e-12 and upper.max() <= 1 + 1e-12


@pytest.mark.parametrize(
    "options",
    [{"prior": HILLS}, {"penalty": cr.Penalty(1, unpenalized=[HILLS])}],
)
def test_a_prior_or_an_unpenalized_function_works_under_bounds(options):
    x = cr.solve(K, SAMPLES, mu=1e3, bounds=(1e-3, None), **options).x
    assert x.min() >= 1e-3 - 1e-12 and (x - HILLS).norm() < 0.02


def test_a_baseline_is_not_bounded():
    solution = cr.solve(K, SAMPLES.transform(lambda g: g - 3), free=[1], bounds=(0, None))
    assert solution.free == pytest.approx([-3], abs=0.01)


def test_an_infinite_mu_gives_the_best_admissible_line():
    x = cr.solve(K, K @ (lambda t: t - 0.3), mu=np.inf, bounds=(0, None)).x
    image, g = K @ (lambda t: t), K @ (lambda t: t - 0.3)
    assert x([0, 0.5, 1]) == pytest.approx(
        np.array([0, 0.5, 1]) * image.inner(g) / image.norm() ** 2, abs=1e-4
    )


def test_noise_that_only_a_negative_x_could_reach_is_an_error():
    with pytest.raises(cr.UnreachableNoiseError, match="smallest residual"):
        cr.solve(K, SAMPLES.transform(np.negative), noise=0.02, bounds=(0, None))


def test_the_summary_tells_of_a_misfit_and_a_pile_up():
    s = np.linspace(0, 50, 300)
    data = cr.Samples(s, cr.add_noise(np.exp(-s / 20), 1e-3, rng=0))
    short = cr.solve(
        cr.kernels.relaxation(cr.LogInterval(0.1, 10)), data, bounds=(0, None), tol=0.1
    )
    assert "does not fit" in repr(short) and "piles up against the upper end" in short.summary()
    assert cr.solve(K, SAMPLES, bounds=(0, None)).notes == ()
    assert "times sigma" in cr.solve(K, SAMPLES.with_sigma(1e-5)).notes[0]
    assert "times the noise" in cr.solve(K, cr.add_noise(K @ HILLS, 1e-3, rng=0), mu=1).notes[0]
