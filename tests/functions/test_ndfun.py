import numpy as np
import pytest

import contreg as cr

SQUARE = [(0, 1), (0, 1)]
U, V, W = np.random.default_rng(0).uniform(size=(3, 300))


@pytest.mark.parametrize(
    "f",
    [
        lambda u, v: np.sin(9 * u * v) + v,
        lambda u, v: abs(u - 0.3) * np.exp(v),
        lambda u, v: np.exp(-((u - 0.6) ** 2 + (v - 0.3) ** 2) / 1e-3),
        lambda u, v: np.exp(3j * u) + 0 * v,
        lambda u, v: u,
    ],
)
def test_values_at_points_and_on_grids(f):
    F = cr.NdFun(f, SQUARE)
    assert F(U, V) == pytest.approx(f(U, V), abs=2e-12)
    assert F.on_grid(U, V) == pytest.approx(F(U[:, None], V))
    assert F.on_grid(U, V)[:, 7] == pytest.approx(f(U, V[7]), abs=2e-12)


def test_calculus_in_three_dimensions_with_a_log_axis():
    F = cr.NdFun(lambda u, v, w: np.exp(u * v) * w, [(0, 1), (0, 1), cr.LogInterval(1, 5)])
    assert F.derivative(axis=0)(U, V, 2.0) == pytest.approx(2 * V * np.exp(U * V), abs=1e-10)
    assert F.derivative(2, axis=-1)(U, V, 3.0) == pytest.approx(3 * np.exp(U * V), abs=1e-8)
    assert F.integrate(2)(U, V) == pytest.approx(4 * np.exp(U * V), abs=1e-12)
    assert F.integrate() == pytest.approx(4 * 1.3179021514544038, rel=1e-13)  # Ei(1) − γ


def test_arithmetic_and_norms():
    F, G = cr.NdFun(lambda u, v: u * v, SQUARE), cr.NdFun(lambda u, v: 2 + abs(u - 0.5), SQUARE)
    result = np.exp(F) / G - 3 * F * G + 1
    g = 2 + abs(U - 0.5)
    assert result(U, V) == pytest.approx(np.exp(U * V) / g - 3 * U * V * g + 1, abs=1e-12)
    assert (F.norm(), (1j * F).inner(F)) == pytest.approx((1 / 3, -1j / 9))
    assert cr.NdFun(2, [(0, 2), (0, 3)]).integrate() == pytest.approx(12)


@pytest.mark.parametrize("box", [SQUARE, [(0, 1)] * 3])
def test_noise_has_unit_variance_and_the_stated_norm(box):
    assert cr.random_fun(box, rng=0).norm() == pytest.approx(1, abs=0.03)
    F = cr.NdFun(lambda *t: sum(t), box)
    assert (cr.add_noise(F, 0.01, rng=0) - F).norm() == pytest.approx(0.01 * F.norm())


def test_a_slanted_kink_warns_and_mistakes_are_refused():
    with pytest.warns(cr.ResolutionWarning, match="kink"):
        cr.NdFun(lambda u, v: abs(u - v), SQUARE)
    F = cr.NdFun(1, SQUARE)
    for action, words in [
        (lambda: F(0.5), "2 dimensions"),
        (lambda: F(0.5, 2), "outside"),
        (lambda: F.integrate(2), "no axis"),
        (lambda: F + cr.NdFun(1, [(0, 1)] * 3), "3 dimension"),
        (lambda: cr.NdFun(lambda u, v: np.sqrt(u - 0.5), SQUARE), "NaN"),
        (lambda: cr.NdFun(1, [(0, 1)] * 4), "two or three"),
    ]:
        with pytest.raises(ValueError, match=words):
            action()
