"""Sums, multiples, scalings and convolutions of kernels, against closed forms."""

import copy
import pickle

import numpy as np
import pytest
from scipy import special

import contreg as cr
from tests.support import differentiation

S = np.linspace(0.05, 0.95, 7)
DECAYS = cr.kernels.relaxation(cr.LogInterval(1e-4, 10))


def test_kinks_and_singularities_survive():
    step, abel = differentiation(1), cr.kernels.abel((0, 1))
    assert (2 * step + abel).apply(1.0, S) == pytest.approx(2 * S + 2 * np.sqrt(1 - S**2), abs=1e-9)
    assert step.scaled(s=np.exp, t=np.cos).apply(1.0, S) == pytest.approx(
        np.exp(S) * np.sin(S), abs=1e-11
    )


@pytest.mark.parametrize("t", [1e-4, 0.02, 3])
def test_a_sampled_response_is_exact_for_short_decays(t):
    triangle, s = cr.Samples([1, 2, 3], [0, 1, 0]), np.linspace(0.3, 6, 20)
    ramp = lambda u: t * u + t**2 * np.expm1(-u / t)  # a ramp from 0, convolved with the decay
    expected = sum(c * ramp(np.maximum(s - 0.17 - a, 0)) for a, c in ((1, 1), (2, -2), (3, 1)))
    assert DECAYS.convolved(triangle, 0.17)(s, t) == pytest.approx(expected, abs=1e-8 * t)


def test_a_response_that_is_a_function():
    response = cr.Fun(lambda u: np.exp(-(u**2) / 0.02) / np.sqrt(0.02 * np.pi), (-1, 1))
    s, t = np.linspace(-0.3, 3, 12)[:, None], np.array([0.05, 2])
    expected = np.exp(0.005 / t**2 - s / t) * special.erfc((0.1 / t - s / 0.1) / 2**0.5) / 2
    assert DECAYS.convolved(response, causal=True)(s, t) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("kernel", [DECAYS, cr.kernels.abel((0, 1)), cr.kernels.impedance((1, 2))])
def test_catalogue_kernels_pickle(kernel):
    assert np.array_equal(pickle.loads(pickle.dumps(kernel)).apply(1.0, S), kernel.apply(1.0, S))


def test_a_copied_solution_keeps_its_kernel():
    solution = cr.solve(DECAYS, cr.Samples(S, cr.add_noise(np.exp(-S), 1e-3, rng=0)))
    assert copy.copy(solution).predict(S) == pytest.approx(np.exp(-S), rel=0.01)
