"""Interpolation, convolution, least squares and extrema, against closed forms."""

import numpy as np
import pytest

import contreg as cr
from tests.support import UNIT

T, FINE = np.linspace(0, 1, 23), np.linspace(-1, 1, 1001)
runge = lambda t: 1 / (1 + 25 * t**2)


def exactly(expected):
    return pytest.approx(expected, abs=1e-11, rel=0)


def test_quasimatrices_add_scale_and_integrate():
    t = cr.Fun(lambda t: t, UNIT)
    A, B = cr.Quasimatrix([t**0, t]), cr.Quasimatrix([abs(t - 0.5), t**2])
    assert (2 * A - B / 2 + A * 1j)(T) == exactly((2 + 1j) * A(T) - B(T) / 2)
    assert B.integrate() == exactly([1 / 4, 1 / 3]) and A.norm() == exactly(np.sqrt(4 / 3))
    with pytest.raises(ValueError, match="equally many columns"):
        A + B[:1]


def test_least_squares_with_scaled_complex_and_dependent_columns():
    t = cr.Fun(lambda t: t, UNIT)
    line = np.array([4 * np.e - 10, 18 - 6 * np.e])  # the nearest to exp
    assert cr.Quasimatrix([t**0, 1e-20j * t]).lstsq(np.exp) * [1, 1e-20j] == exactly(line)
    assert cr.Quasimatrix([t, 2 * t]).lstsq(5 * t) == exactly([1, 2])
    A = cr.Quasimatrix([t**0, 3 * t])
    assert A.lstsq(A @ [[1, 2], [3, 4]]) == exactly(np.array([[1, 2], [3, 4]]))


@pytest.mark.parametrize(
    ("points", "error"),
    [
        (np.cos(np.linspace(0, np.pi, 161)), 1e-11),
        (np.linspace(-1, 1, 9), 0.06),  # the polynomial is wrong by 1
        (np.linspace(-1, 1, 21), 0.004),  # and here by 60
        (np.linspace(-1, 1, 201), 1e-11),
    ],
)
def test_interpolation_converges_on_chebyshev_and_on_even_points(points, error):
    f = cr.Fun.from_values(runge(points), points)
    assert f.domain == (-1, 1) and f(points) == exactly(runge(points))
    assert np.abs(f(FINE) - runge(FINE)).max() < error


def test_interpolation_on_a_log_axis_and_its_refusals():
    t = np.geomspace(1, 1e4, 80)
    assert cr.Fun.from_values(t**1j, t, log=True)(50) == exactly(50**1j)
    for values, points in (([1, 2], [0, 0]), ([1], [0]), ([1, 2, 3], [0, 1]), ([1, np.nan], UNIT)):
        with pytest.raises(ValueError, match="values"):
            cr.Fun.from_values(values, points)


def test_convolutions():
    box, wave = cr.Fun(1, UNIT), cr.Fun(lambda t: np.exp(1j * t), (2, 5))
    assert box.convolve(box).convolve(box)(1 + T) == exactly(0.75 - (T - 0.5) ** 2)
    both = box.convolve(wave)
    assert both.breakpoints == exactly([2, 3, 5, 6])
    assert both(2 + T) == exactly(1j * np.exp(2j) * (1 - np.exp(1j * T)))
    assert cr.Fun(np.sqrt, UNIT).convolve(box)(T) == exactly(2 / 3 * T**1.5)
    decay = cr.Fun(lambda t: np.exp(-t), (0, np.inf))
    assert decay.convolve(decay)(60 * T) == exactly(60 * T * np.exp(-60 * T))
    for f in (cr.Fun(1, cr.LogInterval(1, 2)), cr.Fun(1, (0, np.inf))):
        with pytest.raises(ValueError, match="cannot be convolved"):
            box.convolve(f)


def test_repeated_antiderivatives():
    f = cr.Fun(np.cos, UNIT)
    assert f.antiderivative(order=3)(T) == exactly(T - np.sin(T))
    assert f.antiderivative(order=0)(T) == exactly(np.cos(T))


def test_the_highest_of_many_nearly_equal_peaks():
    u0, v0 = np.pi / 5, 4 * np.pi / 37
    ripples = lambda u, v: np.cos(40 * u) * np.cos(37 * v) - 1e-4 * np.hypot(u - u0, v - v0) ** 2
    F = cr.NdFun(ripples, [UNIT, UNIT])
    assert F.max() == exactly(1) and F.argmax() == pytest.approx((u0, v0), abs=1e-6)


def test_extrema_on_a_ridge_a_kink_and_the_boundary():
    ridge = cr.NdFun(lambda u, v: -200 * (u - v + 0.1) ** 2 - (u + v - 0.7) ** 2, [UNIT, UNIT])
    assert (ridge.max(), ridge.min()) == exactly((0, -242.09))
    assert ridge.argmin() == pytest.approx((1, 0), abs=1e-7)
    F = cr.NdFun(
        lambda u, v, w: np.sin(3 * v) * w - abs(u - 0.3), [UNIT, UNIT, cr.LogInterval(1, 2)]
    )
    assert F.max() == exactly(2)
    assert F.slice(1.5, axis=-1).slice(0.1, axis=0)(T) == exactly(1.5 * np.sin(3 * T) - 0.2)
    with pytest.raises(TypeError, match="no order"):
        (1j * ridge).max()
    with pytest.raises(ValueError, match="outside"):
        ridge.slice(2, axis=0)
