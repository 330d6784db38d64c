import pickle
import warnings

import numpy as np
import pytest

import contreg as cr
from tests.support import UNIT, noisy_function, noisy_samples, problem

RULES = ["auto", "discrepancy", "gcv", "lcurve", "reml", "quasi-optimality", "cose"]
gravity = lambda s, t: 0.25 / (0.0625 + (s - t) ** 2) ** 1.5


def best_error(solution, exact):
    return min(
        solution.with_mu(mu).error(exact) for mu in [*10.0 ** np.arange(-12, 4, 0.5), np.inf]
    )


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("as_function", [True, False])
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_do_not_matter(rule, as_function, factor):
    data, noise = (noisy_function if as_function else noisy_samples)("gravity")
    points = np.linspace(0, 1, 11)

    def values(a=1, b=1, c=1, e=1):
        K = cr.Kernel(lambda s, t: c * gravity(s / a, t / b), s=(0, a), t=(0, b))
        g = (
            cr.Fun(lambda s: e * data(s / a), (0, a))
            if as_function
            else cr.Samples(a * data.s, e * data.values)
        )
        given = e * noise * (a**0.5 if as_function else 1) if rule == "discrepancy" else None
        return cr.solve(K, g, rule=rule, noise=given).x(b * points) * b * c / e

    for name in "abce":
        assert values(**{name: factor}) == pytest.approx(values(), abs=1e-6)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("name", ["gravity", "deriv2"])
@pytest.mark.parametrize("method", ["tikhonov", "truncated"])
def test_every_rule_copes_with_odd_data(rule, name, method):
    p, s = problem(name), np.linspace(0.01, 0.99, 50)
    white = np.random.default_rng(0).normal(size=50)

    def solve(data, noise):
        return cr.solve(
            p.kernel, data, rule=rule, method=method, noise=noise if rule == "discrepancy" else None
        )

    assert solve(cr.Samples(s, 0 * s), 0).x.norm() == solve(lambda s: 0, 0).x.norm() == 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.RegularizationWarning)
        warnings.simplefilter("ignore", cr.ResolutionWarning)
        assert solve(
            cr.Samples(s, white), np.linalg.norm(white)
        ).residual_norm > 0.7 * np.linalg.norm(white)
        assert solve(cr.Samples(s, p.data(s)), 1e-9).error(p.solution) < 0.05
        assert solve(p.data, 1e-9).error(p.solution) < 0.05
        assert solve(*noisy_samples(name, 6)).error(p.solution) < 0.5
        assert solve(*noisy_samples(name, 2)).residual_norm < 1e-12


@pytest.mark.parametrize("rule", ["auto", "discrepancy", "lcurve", "quasi-optimality", "cose"])
def test_mu_is_infinite_without_a_warning_where_the_null_space_fits(rule):
    for data, noise in (noisy_function("foxgood", 1e-2), noisy_samples("foxgood", level=1e-2)):
        solution = cr.solve(problem("foxgood").kernel, data, rule=rule, noise=noise)
        assert solution.mu == np.inf and solution.penalty_norm == 0
        assert solution.error(lambda t: t) < 0.02


@pytest.mark.parametrize("name", ["gravity", "shaw", "phillips", "abel"])
@pytest.mark.parametrize("noisy", [noisy_function, noisy_samples])
def test_auto_is_near_the_best_and_finds_the_noise(name, noisy):
    data, noise = noisy(name, level=1e-2)
    solution = cr.solve(problem(name).kernel, data, tol=1e-3)
    assert solution.noise == pytest.approx(noise, rel=0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.ResolutionWarning)
        assert solution.error(problem(name).solution) < 2.5 * best_error(
            solution, problem(name).solution
        )


@pytest.mark.parametrize(("name", "count", "level"), [("phillips", 40, 1e-3), ("abel", 200, 1e-2)])
def test_noise_is_not_taken_for_signal_under_a_weak_penalty(name, count, level):
    for draw in range(4):
        data, noise = noisy_samples(name, count, level, draw)
        solution = cr.solve(problem(name).kernel, data, penalty=0, tol=0.1)
        assert solution.noise == pytest.approx(noise, rel=0.3)


def test_mu_does_not_depend_on_how_a_function_is_stored():
    K, (g, _) = problem("gravity").kernel, noisy_function("gravity")
    assert cr.solve(K, cr.Fun(g, (0, 0.1, 0.37, 1))).mu == pytest.approx(
        cr.solve(K, g).mu, rel=1e-6
    )


def test_error_bars_count_by_their_ratios():
    K, (data, _) = problem("shaw").kernel, noisy_samples("shaw")
    first, second = (cr.solve(K, data.with_sigma(size * (2 + data.s))).x for size in (1e-3, 8e-3))
    assert (first - second).norm() < 1e-6


def test_discrepancy_from_error_bars_does_not_undersmooth():
    p, s, rng = problem("gravity"), np.linspace(0, 1, 200), np.random.default_rng(0)
    ratios = []
    for _ in range(100):
        data = cr.Samples(s, p.data(s) + 0.01 * rng.normal(size=200), 0.01)
        solution = cr.solve(p.kernel, data, rule="discrepancy")
        ratios.append(solution.error(p.solution) / best_error(solution, p.solution))
    assert np.mean(np.array(ratios) > 10) <= 0.01
    with pytest.warns(cr.RegularizationWarning, match="error bars"):
        cr.solve(p.kernel, data.with_sigma(1e-3), rule="discrepancy")


def test_a_solution_survives_pickling_with_what_it_computed():
    solution = cr.solve(problem("shaw").kernel, noisy_samples("shaw")[0])
    upper = solution.band()[1]
    copy = pickle.loads(pickle.dumps(solution))
    assert (copy.x(0.3), copy.mu, copy.noise, copy.band()[1](0.3)) == (
        solution.x(0.3),
        solution.mu,
        solution.noise,
        upper(0.3),
    )
    assert repr(pickle.loads(pickle.dumps(copy))) == repr(solution) and len(copy.plot()) == 3
    with pytest.raises(ValueError, match="before pickling"):
        copy.predict(0.1)
    with pytest.raises(AttributeError, match="with_mu"):
        solution.mu = 1


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"mu": -1}, ValueError, "mu must .* not negative"),
        ({"noise": -1}, ValueError, "noise must .* not negative"),
        ({"noise": np.ones(3)}, TypeError, "one real number"),
        ({"mu": 1, "rule": "gcv"}, ValueError, "both mu and rule"),
        ({"rule": "l-curve"}, ValueError, "did you mean 'lcurve'"),
        ({"rule": "discrepancy"}, ValueError, "needs noise="),
        ({"noise": 1e-3}, cr.UnreachableNoiseError, r"smallest residual is 0\.00.*absolute"),
        ({"noise": 1e-3, "method": "truncated"}, cr.UnreachableNoiseError, "smallest residual"),
        ({"terms": 3}, ValueError, "truncated"),
        ({"mu": 1, "method": "truncated"}, ValueError, "terms="),
        ({"basis": "full"}, ValueError, "complete, singular"),
        ({"bounds": (1, 0)}, ValueError, "bounds .* cross"),
        ({"bounds": 0}, TypeError, "pair"),
        ({"bounds": (0, None), "real": False}, ValueError, "real"),
        ({"bounds": (0, None), "method": "truncated"}, ValueError, "tikhonov"),
        (
            {"bounds": (1, None), "penalty": cr.Penalty(2, boundary="dirichlet")},
            ValueError,
            "outside its bounds",
        ),
        ({"free": [np.ones(3)]}, TypeError, "not an array"),
        ({"tol": 2}, ValueError, "between 0 and 1"),
    ],
)
def test_bad_options_name_the_cause(options, error, words):
    with pytest.raises(error, match=words):
        cr.solve(problem("gravity").kernel, noisy_function("gravity")[0], **options)


def test_bad_arguments_name_the_cause():
    K, g = problem("gravity").kernel, problem("gravity").data
    for arguments, error, words in [
        ((g, K), TypeError, "swapped"),
        ((gravity, g), TypeError, r"Kernel\(k"),
        ((np.eye(3), np.ones(3)), TypeError, "discrete.tikhonov"),
        ((K, np.ones(3)), TypeError, r"Samples\(s, values\)"),
        ((K, cr.Fun(1, (0, 2))), ValueError, "different intervals"),
        ((K, lambda s: np.nan * s), ValueError, "the data .* NaN"),
        ((K, cr.Samples([0, 0.5, 2], [1, 2, 3])), ValueError, "row 2.* outside"),
        ((cr.Kernel(gravity, t=UNIT), g), ValueError, "s interval"),
    ]:
        with pytest.raises(error, match=words):
            cr.solve(*arguments)


@pytest.mark.parametrize(("name", "factor"), [("deriv2", 10), ("abel", 0.5)])
def test_the_summary_doubts_a_noise_that_the_data_do_not_show(name, factor):
    K, (data, noise) = problem(name).kernel, noisy_samples(name)
    assert "absolute norm" in repr(cr.solve(K, data, noise=factor * noise, tol=0.5))
    assert cr.solve(K, data, noise=noise).notes == ()


def test_truncation_by_error_bars_keeps_no_more_terms_than_auto():
    K, (data, noise) = problem("shaw").kernel, noisy_samples("shaw")
    cut = lambda **options: cr.solve(
        K, data.with_sigma(0.095 * noise), method="truncated", **options
    )
    assert 3 < cut(rule="discrepancy").terms <= cut().terms
