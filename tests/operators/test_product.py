"""Products of kernels, against closed forms."""

import pickle

import numpy as np
import pytest

import contreg as cr
from tests.support import UNIT, problem

S, T = np.linspace(0.03, 0.97, 5)[:, None], np.linspace(0.011, 0.98, 4)
STEP = lambda s, t: 1.0 * (t < s)
V, E = cr.Kernel(STEP, s=UNIT, t=UNIT), cr.Kernel(lambda s, t: np.exp(s * t), s=UNIT, t=UNIT)
SQUARES = 1 / (np.pi * (np.arange(5) + 0.5)) ** 2  # of the singular values of V


def exactly(expected, tolerance=1e-11):
    return pytest.approx(expected, abs=tolerance, rel=0)


def test_repeated_integration_has_cauchys_kernels():
    lag = np.maximum(S - T, 0)
    assert (V @ V)(S, T) == exactly(lag) and (V @ V).T(T, S) == exactly(lag)
    assert (V @ (V @ V))(S, T) == exactly(lag**2 / 2)
    assert (V @ V @ np.cos)(S) == exactly(1 - np.cos(S)) and (V @ V).rank is None
    assert cr.solve_second_kind(V @ V, 1, factor=-1)(S) == exactly(np.cos(S))


def test_the_normal_operator_has_the_squared_singular_values():
    normal = V.T @ V
    values, functions = normal.eigs(5)
    assert values == pytest.approx(SQUARES, rel=1e-11) and functions.gram() == exactly(np.eye(5))
    assert (normal @ normal).sve(3).sigma == pytest.approx(SQUARES[:3] ** 2, rel=1e-11)
    with pytest.raises(ValueError, match="eigenvalues"):
        (V @ V).eigs(2)


@pytest.mark.parametrize("s", [UNIT, None])
def test_smooth_and_kinked_factors_in_either_order(s):
    step, smooth = cr.Kernel(STEP, s=s, t=UNIT), cr.Kernel(lambda s, t: np.exp(s * t), s=s, t=UNIT)
    assert (smooth @ smooth)(S, T) == exactly(np.expm1(S + T) / (S + T))
    assert (step @ smooth)(S, T) == exactly(np.expm1(S * T) / T)
    assert (smooth @ step)(S, T) == exactly((np.exp(S) - np.exp(S * T)) / S)
    assert (smooth @ step).apply(1, S) == exactly((np.exp(S) * (S - 1) + 1) / S**2)
    assert (step @ step).apply(1, S) == exactly(S**2 / 2)


def test_a_smooth_factor_gives_a_finite_rank_between_other_intervals():
    outer = cr.Kernel(lambda s, t: np.sin(s - t), s=(2, 5), t=UNIT)
    K = outer @ cr.Kernel(lambda s, t: np.abs(s - t), s=UNIT, t=(-1, 2))
    assert (K.s, K.t, K.rank) == ((2, 5), (-1, 2), 2)
    assert K(3, -1) == exactly(2 * np.cos(2) - np.cos(3) + np.sin(2) - np.sin(3))


def test_abel_twice_is_an_integration():
    abel = problem("abel").kernel
    assert (abel @ abel)(S, T) == exactly(np.pi * (T < S), 1e-8)
    assert (abel @ abel).apply(np.cos, S) == exactly(np.pi * np.sin(S), 1e-8)
    assert (abel.T @ abel)(0.5, [0.5, 0.75]) == exactly([np.inf, 2 * np.arcsinh(1)], 1e-8)


def test_kinks_off_the_diagonal():
    window = cr.Kernel(lambda s, t: 1.0 * (abs(s - t) < 0.2), s=UNIT, t=UNIT)
    assert (window @ window)(0.5, T) == exactly(np.maximum(0.4 - abs(T - 0.5), 0))
    assert (window @ window).apply(1, 0.5) == exactly(0.16)


def test_a_log_axis_is_integrated_over_the_logarithm():
    axis = cr.LogInterval(1, np.exp(2))
    K = cr.Kernel(STEP, s=axis, t=axis)
    assert (K @ K)(6, 2) == exactly(np.log(3))
    assert (K.T @ K).eigs(2).values == exactly(4 * SQUARES[:2])


def test_complex_factors():
    K = cr.Kernel(lambda s, t: (t < s) * np.exp(1j * (s - t)), s=UNIT, t=UNIT)
    assert (K @ K)(S, T) == exactly(np.maximum(S - T, 0) * np.exp(1j * (S - T)))
    assert (K.H @ K).eigs(2).values == exactly(SQUARES[:2])
    expected = np.exp(-1j * T) * (np.exp(S + 1j) - np.exp((S + 1j) * T)) / (S + 1j)
    assert (1j * E @ K)(S, T) == exactly(1j * expected)
    assert (E @ K).H(T, S) == exactly(expected.conj())


def test_a_product_is_scaled_convolved_and_added():
    assert (V @ V).scaled(s=np.exp, t=2).apply(1, S) == exactly(np.exp(S) * S**2)
    assert (V @ V).convolved(cr.Fun(1, (0, 0.1))).apply(1, 0.5) == exactly((0.5**3 - 0.4**3) / 0.6)
    assert (E @ E - E).apply(1, 0.0) == exactly(0.3179021514544039)  # Ei(1) − γ − 1
    assert (V @ E - E)(S, T) == exactly(np.expm1(S * T) / T - np.exp(S * T))


@pytest.mark.parametrize("samples", [True, False])
def test_a_product_solves_as_its_closed_form_does(samples):
    closed = cr.Kernel(lambda s, t: np.maximum(s - t, 0), s=UNIT, t=UNIT)
    s, g = np.linspace(0, 1, 40), cr.Fun(lambda s: 1 - np.cos(3 * s), UNIT)
    data = cr.Samples(s, cr.add_noise(g(s), 1e-3, rng=0)) if samples else g
    x, expected = (cr.solve(K, data, mu=1e-9).x for K in (V @ V, closed))
    assert (x - expected).norm() < 1e-6 * expected.norm()


def test_a_product_pickles_and_warns_for_its_factors():
    K = cr.Kernel(np.minimum, s=UNIT, t=UNIT)
    normal = K.H @ K
    assert normal.eigs(1).values == exactly(SQUARES[:1] ** 2)
    assert pickle.loads(pickle.dumps(normal)).eigs(1).values == exactly(SQUARES[:1] ** 2)
    K._formula.complain("a made-up fault")
    with pytest.warns(cr.ResolutionWarning, match="made-up"):
        normal.apply(1, 0.5)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (cr.Kernel(STEP, s=(0, 2), t=UNIT), r"\(0, 1\) and \(0, 2\)"),
        (cr.Kernel(STEP, s=UNIT, t=(0, np.inf)), "finite interval"),
        (cr.Kernel(lambda s, t: 1 / (t - s), t=UNIT, principal_value=True), "principal value"),
        (cr.kron(V, V), "one dimension"),
    ],
)
def test_what_has_no_product_is_refused(other, message):
    with pytest.raises((ValueError, TypeError), match=message):
        V @ other


def test_a_sum_that_would_take_minutes_is_refused():
    for K in (problem("abel").kernel, problem("phillips").kernel):
        with pytest.raises(ValueError, match="last step"):
            (K @ K + K).T.apply(1, 0.5)
