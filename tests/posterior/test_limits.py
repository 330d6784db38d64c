"""Limits and the resolution, against dense references written here."""

import numpy as np
import pytest
from scipy import optimize, stats

import contreg as cr
from tests.support import gauss, normal

S = np.geomspace(0.3, 3000, 100)
K = cr.kernels.relaxation(cr.LogInterval(1, 1000))
LINES = 0.3 * np.exp(-S / 10) + 0.7 * np.exp(-S / 130)


def decay(seed=0, noise=2e-3):
    return cr.Samples(S, LINES + noise * normal(100, seed), noise)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_limits_lie_where_the_least_chi2_has_risen_by_3_84(sign):
    data, t = decay(), np.union1d(np.geomspace(1, 1000, 1500), [39.9999, 40.0001])
    A, b = K(S[:, None], t) / 2e-3, data.values / 2e-3

    def chi2(area):
        return optimize.nnls(np.vstack([A, 1e7 * (t > 40)]), np.append(b, 1e7 * area))[1] ** 2

    bounds = (0, None) if sign > 0 else (None, 0)
    found = cr.solve(K, cr.Samples(S, sign * data.values, 2e-3), bounds=bounds).limits((40, 1000))
    rises = [chi2(sign * end) - optimize.nnls(A, b)[1] ** 2 for end in found]
    assert rises == pytest.approx([3.84, 3.84], abs=0.15) and found[0] < sign * 0.7 < found[1]


def test_the_limits_do_not_depend_on_the_penalty_and_widen_with_the_level():
    first, other = (cr.solve(K, decay(), bounds=(0, None), **o) for o in ({}, {"mu": 1e4}))
    assert first.limits(np.log) == pytest.approx(other.limits(np.log), rel=1e-4)
    assert np.ptp(first.limits(np.log, 0.68)) < 0.8 * np.ptp(first.limits(np.log))
    assert first.limits((0, np.inf)) == first.limits(1) and first.limits((400, 1000))[0] == 0


def test_without_bounds_only_what_the_kernel_measures_has_limits():
    kernel, s = cr.Kernel(lambda s, t: 1 + s * t, t=(0, 1)), np.linspace(0, 1, 12)
    values = 2 + s + 0.01 * normal(12, 0)
    line, solution = stats.linregress(s, values), cr.solve(kernel, cr.Samples(s, values, 0.01))
    half = 1.959964 * 0.01 / np.sqrt(12 * s.var())
    assert solution.limits(lambda t: t) == pytest.approx((line.slope - half, line.slope + half))
    assert solution.limits((0, 0.5)) == (-np.inf, np.inf)


def test_a_stretch_that_the_kernel_cannot_see_has_no_upper_limit():
    kernel = cr.kernels.relaxation(cr.LogInterval(1e-4, 1000))
    solution = cr.solve(kernel, decay(), bounds=(0, None))
    assert solution.limits((1e-4, 1e-2)) == (0, np.inf)
    low, high = solution.limits((1e-4, 40))
    assert 0.25 < low < 0.3 and high == np.inf


def test_two_bounds_limit_even_an_unseen_area():
    kernel, s = cr.Kernel(lambda s, t: 1.0 * (t < s), t=(0, 2)), np.linspace(0.02, 1, 50)
    solution = cr.solve(kernel, cr.Samples(s, s / 2 + 1e-3 * normal(50, 0)), bounds=(0.1, 0.9))
    assert solution.limits((1.5, 2)) == pytest.approx((0.05, 0.45), abs=1e-4)


@pytest.mark.parametrize(
    ("weight", "level", "words"),
    [((5, 2), 0.95, "a below b"), ((5, 5000), 0.95, "outside"), (1, 95, "probability")],
)
def test_bad_limits_are_explained(weight, level, words):
    with pytest.raises(ValueError, match=words):
        cr.solve(K, decay()).limits(weight, level)


@pytest.mark.parametrize("bounds", [None, (0, None)])
@pytest.mark.parametrize("penalty", [0, 2])
def test_the_resolution_is_the_width_that_a_line_gets(bounds, penalty):
    solution = cr.solve(K, decay(), bounds=bounds, penalty=penalty)
    t = np.geomspace(1, 1000, 3001)
    for at in (10, 130):
        exact = cr.Samples(S, np.exp(-S / at), 2e-3)
        line = cr.solve(K, exact, bounds=bounds, penalty=penalty, mu=solution.mu).x(t)
        width = np.ptp(np.log(t[line > line.max() / 2]))
        assert solution.resolution()(at) == pytest.approx(width, rel=0.1)


def test_the_band_without_bounds_covers_a_narrow_peak():
    kernel, s = cr.kernels.relaxation(cr.LogInterval(0.5, 2000)), np.geomspace(0.2, 3000, 300)
    x = lambda t: np.exp(-8 * np.log(t / 8) ** 2) + np.exp(-2 * np.log(t / 150) ** 2)
    data, t = (
        cr.Samples(s, cr.add_noise(kernel.apply(x, s), 0.003, rng=0)),
        np.exp(gauss(99, 0, 7)[0]),
    )
    lower, upper = cr.solve(kernel, data).band()
    assert upper(8) > 1 and np.mean((lower(t) < x(t)) & (x(t) < upper(t))) > 0.95


def laplace_data(count, seed):
    K, s = cr.kernels.laplace((0, 10)), np.linspace(0, 5, count)
    clean = K.apply(lambda t: np.exp(-((t - 2) ** 2)), s)
    return K, cr.Samples(s, cr.add_noise(clean, 0.01, rng=seed))


@pytest.mark.parametrize("area", [(0.5, 2), (0, 1), (3, 10)])
def test_an_area_that_the_data_do_not_bound_has_no_limits(area):
    for seed in range(12):
        assert cr.solve(*laplace_data(400, seed)).limits(area) == (-np.inf, np.inf)


def test_limits_between_two_bounds_and_with_a_free_term():
    K, data = laplace_data(200, 0)
    solution = cr.solve(K, data, bounds=(0, 1.3), free=[1])
    sigma, t = solution.noise / np.sqrt(200), (np.arange(200) + 0.5) / 20
    A = np.c_[np.exp(-np.outer(data.s, t)) / 20, np.ones(200)] / sigma
    w = np.append((abs(t - 1.25) < 0.75) / 20, 0)
    box = np.append(0 * t, -1), np.append(0 * t + 1.3, 1)

    def chi2(weight, area):
        rows, b = np.vstack([A, weight * w]), np.append(data.values / sigma, weight * area)
        return 2 * optimize.lsq_linear(rows, b, box, "bvls", 1e-14, max_iter=5000).cost

    rises = [chi2(1e4, limit) - chi2(0, 0) for limit in solution.limits((0.5, 2))]
    assert rises == pytest.approx([3.89, 3.89], abs=0.4)
