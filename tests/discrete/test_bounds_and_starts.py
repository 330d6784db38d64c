"""The iterations under bounds and from a given start, and the variants of the test problems."""

import numpy as np
import pytest
from scipy import integrate, optimize

import contreg as cr
from contreg import discrete as d
from tests.support import distance

METHODS = [d.cgls, d.landweber, d.cimmino, d.kaczmarz]
RNG = np.random.default_rng(0)
A, X = RNG.standard_normal((30, 12)), np.clip(RNG.standard_normal(12), 0, 1)
B = A @ X + RNG.standard_normal(30)


@pytest.mark.parametrize("method", [d.cgls, d.landweber])
@pytest.mark.parametrize("scale", [1, 1e-100])
def test_the_limit_is_the_bounded_least_squares_solution(method, scale):
    expected = optimize.lsq_linear(A, B, (0, 0.6), method="bvls").x
    result = method(scale * A, scale * B, steps=300, bounds=(0, 0.6))
    assert result.x == pytest.approx(expected, abs=1e-7)
    assert result.residual_norm / scale == pytest.approx(np.linalg.norm(A @ expected - B))


@pytest.mark.parametrize("method", METHODS)
def test_every_iterate_is_within_the_bounds(method):
    seen = []
    result = method(A, A @ X, 1e-8, bounds=(0, 1), x0=np.full(12, 5), callback=seen.append)
    assert result.x == pytest.approx(X, abs=1e-7) and np.min(seen) >= 0 and np.max(seen) <= 1
    idle = method(A, B, steps=4, bounds=(-99, 99))
    assert idle.x == pytest.approx(method(A, B, steps=4).x, abs=1e-11)


@pytest.mark.parametrize("method", METHODS)
def test_a_start_shifts_the_problem(method):
    shifted = method(A, B - A @ X, steps=3).x
    assert method(A, B, steps=3, x0=X).x == pytest.approx(X + shifted, abs=1e-11)
    assert method(A, A @ X, 1e-6, x0=X).iterations == 0
    with pytest.raises(ValueError, match="x0 needs shape"):
        method(A, B, steps=1, x0=B)
    with pytest.raises(ValueError, match="real"):
        method(A, 1j * B, steps=1, bounds=(0, None))


def test_positivity_sharpens_a_picture():
    picture = cr.problems.blur(64)
    b = cr.add_noise(picture.data, 1e-2, rng=0)
    given = d.kronecker(*picture.factors), b.ravel(), np.linalg.norm(b - picture.data)
    plain, bounded = (d.cgls(*given, bounds=bounds).x for bounds in (None, (0, None)))
    assert distance(bounded, picture.solution) < 0.93 * distance(plain, picture.solution)


@pytest.mark.parametrize(
    ("name", "case", "s", "expected"),
    [
        ("deriv2", 1, 0.3, (0.3**3 - 0.3) / 6),
        ("deriv2", 2, 0.3, np.exp(0.3) + (1 - np.e) * 0.3 - 1),
        ("deriv2", 3, 0.3, (4 * 0.3**3 - 0.9) / 24),
        ("laplace", 1, 2, 1 / 2.5),
        ("laplace", 2, 2, 1 / 2 - 1 / 2.5),
        ("laplace", 3, 2, 2 / 2.5**3),
        ("laplace", 4, 2, np.exp(-4) / 2),
    ],
)
def test_the_cases_have_the_data_of_regularization_tools(name, case, s, expected):
    p = getattr(cr.problems, name)(case=case)
    assert p.kernel.apply(p.solution, s) == pytest.approx(expected, abs=1e-11)


def test_the_other_variants():
    p = cr.problems.heat(kappa=5)
    k = lambda lag: lag**-1.5 / (10 * np.sqrt(np.pi)) * np.exp(-1 / (100 * lag))
    expected = integrate.quad(lambda t: k(0.4 - t) * p.solution(t), 0, 0.4, epsabs=1e-12)[0]
    assert p.kernel.apply(p.solution, 0.4) == pytest.approx(expected, abs=1e-9)
    areas = [cr.problems.gravity(case=case).solution.integrate() for case in (1, 2, 3)]
    assert areas == pytest.approx([2 / np.pi, 29 / 24, 4 / 3])
    with pytest.raises(ValueError, match="cases 1 to 3"):
        cr.problems.deriv2(case=4)
