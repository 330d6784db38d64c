"""Processors differ in the last bits of what they compute. No result may depend on those."""

import numpy as np
import pytest

import contreg as cr
from tests.support import normal, with_other_last_bits

ENDS = [1.0, np.nextafter(1, 2), np.nextafter(1, 0)]
S = np.linspace(0, 1, 60)


def blur(s, t):
    return np.exp(-(((s - t) / 0.08) ** 2))


def periodic_blur(s, t):
    """Its singular values come in equal pairs."""
    return np.exp(20 * (np.cos(2 * np.pi * (s - t) * 59 / 60) - 1))


def peaks(t):
    return np.exp(-(((t - 0.3) / 0.08) ** 2)) + 0.7 * np.exp(-(((t - 0.65) / 0.12) ** 2))


def test_values_are_changed_by_one_bit_at_most():
    values = np.exp(normal(100, 0))
    steps = (with_other_last_bits(values, 1) - values) / np.spacing(values)
    assert set(steps) == {-1, 0, 1}


@pytest.mark.parametrize(
    ("k", "options"),
    [
        (blur, {}),
        (blur, {"bounds": (0, None), "free": [1]}),
        (blur, {"penalty": "auto"}),
        (periodic_blur, {"prior": 0.3}),
        (periodic_blur, {"bounds": (0, None)}),
    ],
)
def test_x_and_its_errors_stay(k, options):
    values = cr.Kernel(k, t=(0, 1)).apply(peaks, S) + 0.002 * normal(len(S), 0)
    found = []
    for seed, end in enumerate(ENDS):
        data = cr.Samples(S, with_other_last_bits(values, seed))
        solution = cr.solve(cr.Kernel(k, t=(0, end)), data, **options)
        errors = [estimate.error for estimate in solution.free_estimates]
        found.append([solution.x(0.3), solution.uncertainty((0.2, 0.4)), *errors])
    assert np.ptp(found, axis=0) / found[0] == pytest.approx(0, abs=0.01)


def test_the_mu_of_total_variation_stays():
    values = cr.Kernel(blur, t=(0, 1)).apply(lambda t: abs(t - 0.4) < 0.15, S)
    values += 0.004 * normal(len(S), 0)
    first, second = (
        cr.solve(
            cr.Kernel(blur, t=(0, end)),
            cr.Samples(S, with_other_last_bits(values, seed)),
            penalty="tv",
            tol=0.2,
        )
        for seed, end in enumerate(ENDS[:2])
    )
    assert (first.mu, first.freedom) == pytest.approx((second.mu, second.freedom), rel=1e-4)


def sinc(x):
    return np.sinc(x / np.pi)


@pytest.mark.parametrize(
    ("naive", "stable"),
    [
        (
            lambda s, t: (np.cos(4 * s) - np.cos(4 * t)) / (s - t),
            lambda s, t: -4 * np.sin(2 * (s + t)) * sinc(2 * (s - t)),
        ),
        (
            lambda s, t: (np.sqrt(1 + s) - np.sqrt(1 + t)) / (s - t),
            lambda s, t: 1 / (np.sqrt(1 + s) + np.sqrt(1 + t)),
        ),
        (lambda s, t: (s**3 - t**3) / (s - t), lambda s, t: s * s + s * t + t * t),
    ],
)
def test_a_formula_that_cancels_has_its_rank_on_any_interval(naive, stable):
    for end in (*ENDS, 0.7, 1.1, 2):
        K, right = (cr.Kernel(k, s=(0, end), t=(0, end)) for k in (naive, stable))
        assert abs(K.rank - right.rank) <= 2
        assert K.sve(3).sigma == pytest.approx(right.sve(3).sigma, abs=1e-12)
