import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import contreg as cr
from tests.support import UNIT, gauss

T = np.random.default_rng(1).uniform(size=500)
SHAPES = [np.exp, lambda t: abs(t - 0.3) + 1, lambda t: 2 + np.sin(30 * t), lambda t: 1 + (t > 0.6)]


@pytest.mark.parametrize("f", SHAPES)
@pytest.mark.parametrize(
    "operation",
    [
        lambda a, b: a + b,
        lambda a, b: 2 - a * b,
        lambda a, b: b / a,
        lambda a, b: 1 / a + a**2 - a**0.5,
        lambda a, b: abs(b) * 1j,
        lambda a, b: np.maximum(a - 2, b),
        lambda a, b: np.exp(-a) * np.sign(b),
        lambda a, b: 2**b / np.float64(3),
    ],
)
def test_arithmetic_agrees_with_numpy_across_pieces(f, operation):
    g = lambda t: np.cos(5 * t)
    result = operation(cr.Fun(f, UNIT), cr.Fun(g, UNIT))
    assert result(T) == pytest.approx(operation(f(T), g(T)), abs=2e-13)


def test_composition_follows_the_outer_breakpoints():
    outer, inner = cr.Fun(abs, (-1, 1)), cr.Fun(lambda t: np.sin(7 * t), UNIT)
    assert outer(inner)(T) == pytest.approx(abs(np.sin(7 * T)), abs=1e-13)
    with pytest.raises(ValueError, match="outside"):
        inner(outer - 1)


def test_calculus_matches_closed_forms():
    f = cr.Fun(lambda t: np.sin(3 * t), (1, 4))
    t = 1 + 3 * T
    assert f.derivative(2)(t) == pytest.approx(-9 * np.sin(3 * t), abs=1e-10)
    assert f.antiderivative()(t) == pytest.approx((np.cos(3) - np.cos(3 * t)) / 3, abs=1e-14)
    assert f.integrate(3, 2) == pytest.approx((np.cos(9) - np.cos(6)) / 3, abs=1e-14)
    assert f.restrict(2, 3)(2.5) == pytest.approx(np.sin(7.5), abs=1e-14)


@pytest.mark.parametrize("k", [5, 50, 700])
def test_roots_of_a_sine(k):
    roots = cr.Fun(lambda t: np.sin(k * t), UNIT).roots()
    assert roots == pytest.approx(np.pi * np.arange(k // np.pi + 1) / k, abs=1e-13)


def test_a_double_root_counts_once_and_a_jump_not_at_all():
    assert cr.Fun(lambda t: (t - 0.4) ** 2, UNIT).roots() == pytest.approx([0.4], abs=1e-7)
    assert cr.Fun(lambda t: abs(t - 0.4), UNIT).roots() == pytest.approx([0.4], abs=1e-14)
    assert not len(cr.Fun(lambda t: np.where(t < 0.4, -1, 1), UNIT).roots())


def test_extrema_and_peaks():
    f = cr.Fun(lambda t: t * np.exp(-4 * t), UNIT)
    assert (f.max(), f.argmax()) == pytest.approx((0.25 / np.e, 0.25), abs=1e-13)
    assert (f.min(), f.argmin()) == pytest.approx((0, 0), abs=1e-14)
    hills = lambda t: sum(
        h * np.exp(-(((t - c) / 0.03) ** 2)) for h, c in [(1, 0.2), (0.5, 0.5), (0.001, 0.8)]
    )
    assert cr.Fun(hills, UNIT).peaks() == pytest.approx([0.2, 0.5], abs=1e-9)


def test_norms_and_the_conjugated_inner_product():
    f = cr.Fun(lambda t: t - 0.5, UNIT)
    norms = [f.norm(p) for p in (1, 2, 3, np.inf)]
    assert norms == pytest.approx([0.25, 12**-0.5, 32 ** (-1 / 3), 0.5], rel=1e-13)
    assert (1e-200 * f).norm() == pytest.approx(1e-200 * 12**-0.5, rel=1e-13, abs=0)
    assert (1j * f).inner(f) == pytest.approx(-1j / 12)


@pytest.mark.parametrize("domain", [(0.1, 1), cr.LogInterval(0.1, 1)])
def test_round_trips_through_numpy_and_pickle(domain):
    f, t = cr.Fun(SHAPES[1], domain), 0.1 + 0.9 * T
    again = cr.Fun.from_numpy(f.to_numpy(), log=isinstance(domain, cr.LogInterval))
    assert again(t) == pytest.approx(SHAPES[1](t), abs=1e-13)
    assert pickle.loads(pickle.dumps(f)).integrate() == f.integrate()
    assert cr.Fun.from_numpy(np.polynomial.Polynomial([1, 2, 3]))(0.5) == pytest.approx(2.75)


def test_mistakes_are_refused():
    f = cr.Fun(np.exp, UNIT)
    for action, error, words in [
        (lambda: f(1.001), ValueError, "outside"),
        (lambda: f([0.5, np.nan]), ValueError, "row 1"),
        (lambda: f + cr.Fun(1, (0, 2)), ValueError, "different intervals"),
        (lambda: f * np.ones(3), TypeError, "evaluate it"),
        (lambda: f + np.nan, ValueError, "nan"),
        (lambda: 1 / (f - 2), ValueError, "unbounded"),
        (lambda: (1j * f).max(), TypeError, "complex"),
        (lambda: f.derivative(-1), ValueError, "at least 0"),
        (lambda: f.norm(0.5), ValueError, "p ≥ 1"),
        (lambda: bool(f), TypeError, "truth"),
    ]:
        with pytest.raises(error, match=words):
            action()


@given(st.floats(0.05, 0.95), st.floats(0.1, 40), st.sampled_from([1, 1.5, 2, 3]))
def test_the_integral_of_the_derivative_is_the_difference(kink, k, power):
    shape = lambda t: abs(t - kink) ** power + np.sin(k * t)
    assert cr.Fun(shape, UNIT).derivative().integrate() == pytest.approx(
        shape(1) - shape(0), abs=1e-10
    )


@given(st.sampled_from(SHAPES), st.floats(-5, 5), st.floats(-8, 8))
def test_shifting_and_scaling_the_interval_changes_nothing(f, shift, exponent):
    width = 10**exponent
    moved = cr.Fun(lambda t: f(t / width - shift), (shift * width, (shift + 1) * width))
    assert moved.integrate() / width == pytest.approx(cr.Fun(f, UNIT).integrate(), rel=1e-12)


def test_quasimatrix_factorizations_agree_with_quadrature():
    shapes = [np.exp, SHAPES[1], lambda t: np.exp(3j * t)]
    Q = cr.Quasimatrix([cr.Fun(f, UNIT) for f in shapes])
    t, w = np.hstack([gauss(30, 0, 0.3), gauss(30, 0.3, 1)])
    dense = np.column_stack([f(t) for f in shapes])
    assert Q(t) == pytest.approx(dense, abs=1e-13)
    assert Q.gram() == pytest.approx(dense.conj().T @ (w[:, None] * dense), abs=1e-13)
    q, r = Q.qr()
    assert q.gram() == pytest.approx(np.eye(3), abs=1e-13)
    assert (q @ r)(t) == pytest.approx(dense, abs=1e-13)
    assert Q.svd()[1] == pytest.approx(np.linalg.svd(np.sqrt(w)[:, None] * dense)[1], abs=1e-13)
    assert (Q.derivative() @ [1, 2, 0])(0.5) == pytest.approx(np.exp(0.5) + 2)


def test_random_functions_are_standard_normal_and_band_limited():
    rng = np.random.default_rng(0)
    values = np.array(
        [cr.random_fun(UNIT, wavelength=0.1, rng=rng)([0, 0.5, 1]) for _ in range(1500)]
    )
    assert np.cov(values.T) == pytest.approx(np.eye(3), abs=0.15)
    f = cr.random_fun((0, 10), rng=1)
    assert f.derivative().norm() / f.norm() == pytest.approx(2 * np.pi / 0.1 / 3**0.5, rel=0.15)


def test_the_root_of_a_function_that_touches_zero():
    f = np.sqrt(cr.Fun(lambda t: np.sin(3 * t - 1) ** 2, UNIT))
    assert f(T) == pytest.approx(abs(np.sin(3 * T - 1)), abs=1e-7)
