"""Roots under a tiny leading term, singular points under rounding, and callables that cheat."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import contreg as cr
from tests.support import UNIT

t = cr.Fun(lambda t: t, UNIT)


def test_a_tiny_leading_coefficient_loses_no_root():
    assert cr.Fun(lambda t: t - 0.3 + 1e-9 * t**2, UNIT).roots() == pytest.approx(
        [0.3 - 9e-11], abs=1e-15
    )
    assert cr.Fun(lambda t: 1 - (t - 0.45) ** 2 + 1e-13 * t**3, UNIT).argmax() == pytest.approx(
        0.45, abs=1e-10
    )
    assert cr.Fun(lambda t: np.log(t / 1e9), (1e9 - 3, 1e9 + 10)).roots() == pytest.approx(
        [1e9], abs=1e-6
    )


@settings(max_examples=150)
@given(
    places=st.sets(st.integers(1, 19), min_size=1, max_size=6),
    leading=st.floats(-16, -1),
    extra=st.integers(1, 3),
    shift=st.sampled_from([0, 1, -50, 1e6]),
    powers=st.tuples(st.integers(-9, 9), st.integers(-100, 100)),
)
def test_every_change_of_sign_gives_a_root(places, leading, extra, shift, powers):
    zeros, (width, size) = np.array(sorted(places)) / 20.3, 10.0 ** np.array(powers)

    def f(t):
        z = t / width - shift
        return size * np.prod(z[:, None] - zeros, axis=1) * (1 + 10**leading * z**extra)

    found = cr.Fun(f, (width * shift, width * (shift + 1))).roots()
    assert found / width - shift == pytest.approx(zeros, abs=1e-9 * (1 + abs(shift) / 1e3))


NEAR_ENDS = np.concatenate([[0, 1], np.geomspace(1e-30, 1, 300), 1 - np.geomspace(1e-16, 1, 200)])
SINGULAR = [
    lambda t, a: np.sqrt(a * t),
    lambda t, a: np.arcsin(2 * t - 1),
    lambda t, a: np.sqrt(1 - np.exp(-a * t)),
    lambda t, a: np.arccos(1 - a * t),
    lambda t, a: np.sqrt(np.sin(a * t)),
    lambda t, a: np.sqrt(a - a * t**2),
    lambda t, a: np.cbrt(a * t),
]


@pytest.mark.parametrize("f", SINGULAR)
@settings(max_examples=3)
@given(a=st.sampled_from([1.0, 0.7, 1.9]))
def test_beside_a_singular_point_only_the_arguments_rounding_is_lost(f, a):
    exact, step = f(NEAR_ENDS, a), 4 * np.finfo(float).eps
    moved = (f(np.clip(NEAR_ENDS + h, 0, 1), a) for h in (-step, step))
    conditioning = max(abs(other - exact).max() for other in moved)
    for g in (f(t, a), cr.Fun(lambda t: f(t, a), UNIT)):
        assert abs(g(NEAR_ENDS) - exact).max() < 10 * conditioning
        assert g(0.37) == pytest.approx(f(0.37, a), abs=1e-12)


@pytest.mark.parametrize(
    "f", [lambda t: t - t.mean(), lambda t: t / t.max(), np.cumsum, lambda t: t - t[0]]
)
def test_a_callable_that_is_not_pointwise_is_refused(f):
    K, data = cr.Kernel(np.minimum, t=UNIT), cr.Samples([0.2, 0.5, 0.9], [1, 2, 3], 0.1)
    for action in [
        lambda: cr.Fun(f, UNIT),
        lambda: cr.NdFun(lambda u, v: f(u) + v, [UNIT] * 2),
        lambda: cr.Kernel(lambda s, t: s + f(t), t=UNIT).apply(1, 0.5),
        lambda: cr.solve(K, data, prior=f, mu=1),
        lambda: cr.solve(K, data, penalty=cr.Penalty({1: f}), mu=1),
        lambda: cr.solve(K, data, mu=1).uncertainty(f),
    ]:
        with pytest.raises(ValueError, match="its own point alone"):
            action()


def test_an_end_in_float32_is_that_end():
    f = cr.Fun(np.exp, (0.7, 1.1))
    assert f(np.float32([0.7, 1.1])) == pytest.approx(np.exp([0.7, 1.1]), rel=1e-14)
    with pytest.raises(ValueError, match="outside"):
        f(1.1 + 1e-9)


@pytest.mark.parametrize(
    ("formula", "domain"),
    [
        (lambda t: np.arccosh(t - 1), (2, 5)),
        (lambda t: np.arcsin(t - 2), (1, 3)),
        (lambda t: np.arccos(np.cos(t)), (0, 2)),
    ],
)
def test_an_argument_may_touch_the_edge_of_a_ufuncs_domain(formula, domain):
    t = np.linspace(*domain, 999)
    assert formula(cr.Fun(lambda t: t, domain))(t) == pytest.approx(formula(t), abs=3e-7)


@pytest.mark.parametrize(
    ("f", "domain", "integral"),
    [
        (lambda t: np.exp(-t * t), (-1e5, 45), np.sqrt(np.pi)),
        (lambda t: np.cosh(t) ** -2.0, (-2e5, 300), 2),
        (lambda t: np.exp(-((abs(t - 5e4) - 49970) ** 2)), (0, 1e5), 2 * np.sqrt(np.pi)),
        (lambda t: 1e-5 + np.exp(-((t - 15) ** 2)), (0, 1e5), 1 + np.sqrt(np.pi)),
    ],
)
def test_a_peak_that_one_grid_has_touched_is_not_lost_by_the_next(f, domain, integral):
    assert cr.Fun(f, domain).integrate() == pytest.approx(integral, rel=1e-10)
