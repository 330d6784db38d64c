import chaospy
import numpy as np
import pytest
from scipy import stats

import contreg as cr
from tests.support import UNIT, gauss, legendre, noisy_function, noisy_samples, problem


def test_band_and_standard_error_match_a_dense_posterior():
    K, (data, noise) = problem("gravity").kernel, noisy_samples("gravity", 50)
    solution = cr.solve(K, data, mu=1e-8, noise=noise)
    t, w = gauss(120)
    A, L = K(data.s[:, None], t) * w @ legendre(70, t), np.sqrt(w)[:, None] * legendre(70, t, 2)
    root = noise / np.sqrt(50) * np.linalg.inv(np.linalg.qr(np.vstack([A, 1e-4 * L]), mode="r"))
    lower, upper = solution.band(0.9)
    assert (upper - lower)(t) / 2 == pytest.approx(
        1.644854 * np.linalg.norm(legendre(70, t) @ root, axis=1), rel=1e-2
    )
    assert solution.uncertainty(np.exp) == pytest.approx(
        np.linalg.norm(w * np.exp(t) @ legendre(70, t) @ root), rel=1e-4
    )


@pytest.mark.parametrize("noisy", [noisy_samples, noisy_function])
def test_the_band_covers_smooth_solutions_and_is_not_far_wider_than_their_errors(noisy):
    covered, ratios = [], []
    for name in ("baart", "gravity", "shaw", "phillips", "heat"):
        p, t = problem(name), np.linspace(*problem(name).kernel.t, 100)
        for draw in range(2):
            solution = cr.solve(p.kernel, noisy(name, rng=draw)[0])
            lower, upper = solution.band()
            ratios.append((upper - lower).norm() / (2 * 1.96) / (solution.x - p.solution).norm())
            covered.append(np.mean((lower(t) <= p.solution(t)) & (p.solution(t) <= upper(t))))
    # The band allows for rough solutions too, so here it is about four times the errors.
    assert np.mean(covered) > 0.9 and 1 < np.median(ratios) < 6


def test_the_standard_error_of_a_bounded_total_matches_its_scatter():
    K, s = cr.kernels.relaxation(cr.LogInterval(0.1, 100)), np.linspace(0, 60, 150)
    clean = K.apply(lambda t: np.exp(-(np.log(t / 5) ** 2)), s)
    runs = [
        cr.solve(K, cr.Samples(s, cr.add_noise(clean, 0.01, rng=i)), bounds=(0, None))
        for i in range(30)
    ]
    scatter = np.std([run.x.integrate() for run in runs])
    assert 0.7 * scatter < np.median([run.uncertainty(1) for run in runs[:3]]) < 2.5 * scatter


def test_a_band_needs_a_probability_and_a_real_solution():
    data = noisy_samples("gravity")[0]
    with pytest.raises(ValueError, match="probability"):
        cr.solve(problem("gravity").kernel, data).band(95)
    with pytest.raises(TypeError, match="real=True"):
        cr.solve(problem("gravity").kernel, data.transform(lambda g: 1j * g)).band()


def test_sobol_indices_match_a_closed_form():
    model = lambda a, b: cr.Fun(lambda t: a * t + 2 * (b - 1000) + a * (b - 1000), UNIT)
    result = cr.propagate(model, chaospy.J(chaospy.Uniform(-1, 1), chaospy.Normal(1000, 0.5)))
    parts = np.array([1 / 9, 1, 1 / 12])
    assert result.sobol == pytest.approx(parts[:2] / parts.sum())
    assert result.sobol_total == pytest.approx((parts[:2] + parts[2]) / parts.sum())
    assert result.std(1.0) == pytest.approx(np.sqrt(1 / 3 + 1 + 1 / 12))


def test_propagation_agrees_with_a_fine_quadrature():
    data, t, calls = noisy_samples("gravity", 30)[0], np.linspace(0.05, 0.95, 7), []

    def model(depth, gain):
        calls.append(depth)
        return cr.solve(
            cr.Kernel(lambda s, t: gain * depth / (depth**2 + (s - t) ** 2) ** 1.5, t=UNIT),
            data,
            mu=1e-3,
        )

    result = cr.propagate(model, chaospy.J(chaospy.Uniform(0.2, 0.3), chaospy.Normal(1, 0.05)))
    assert len(calls) == result.solves <= 30
    (u, a), (z, b) = np.polynomial.legendre.leggauss(11), np.polynomial.hermite_e.hermegauss(8)
    runs = np.array([model(0.25 + 0.05 * p, 1 + 0.05 * q).x(t) for p in u for q in z])
    weights = np.outer(a, b).ravel() / (a.sum() * b.sum())
    mean, std = weights @ runs, np.sqrt(weights @ (runs - weights @ runs) ** 2)
    assert (abs(result.mean(t) - mean) < 0.01 * std).all()
    assert result.std(t) == pytest.approx(std, rel=0.01)


def test_propagation_says_when_it_cannot_be_trusted():
    with pytest.warns(cr.ResolutionWarning, match="order="):
        cr.propagate(lambda a: cr.Fun(np.sin(40 * a), UNIT), chaospy.Uniform(0, 1), order=4)
    with pytest.raises(TypeError, match="chaospy"):
        cr.propagate(abs, (0, 1))
    with pytest.raises(TypeError, match="must return"):
        cr.propagate(abs, chaospy.Uniform(0, 1))
    with pytest.raises(ValueError, match="independent"):
        cr.propagate(abs, chaospy.MvNormal([0, 0], [[1, 0.5], [0.5, 1]]))


def test_a_band_is_cut_at_bounds_that_x_itself_obeys():
    K, data = problem("deriv2").kernel, noisy_samples("deriv2", level=1e-2)[0]
    free = cr.solve(K, data)
    bounds = (free.x.min() - 1e-3, free.x.max() + 1e-3)
    lower, upper = cr.solve(K, data, bounds=bounds).band()
    assert (lower.min(), upper.max()) == pytest.approx(bounds)
    assert lower(0.5) < problem("deriv2").solution(0.5) < upper(0.5) <= free.band()[1](0.5)


@pytest.mark.parametrize(
    ("distribution", "deviation"),
    [
        (chaospy.Triangle(294, 295, 296), 6**-0.5),
        (chaospy.TruncNormal(294, 296, 295, 0.5), stats.truncnorm(-2, 2).std() / 2),
    ],
)
def test_propagation_stays_within_a_narrow_support(distribution, deviation):
    seen = []
    result = cr.propagate(lambda a: seen.append(a) or cr.Fun(a, UNIT), distribution)
    assert min(seen) > 294 and max(seen) < 296
    assert (result.mean(0.5), result.std(0.5)) == pytest.approx((295, deviation), rel=1e-6)
