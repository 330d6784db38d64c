import numpy as np
import pytest

import contreg as cr
from tests.support import UNIT, noisy_function, problem

t = cr.Fun(lambda t: t, UNIT)
q = cr.Fun(lambda t: 30 * np.cos(3 * t), UNIT)
step = cr.Fun(lambda t: 1 + 3 * (t > 0.4), UNIT)
d = cr.Fun.derivative
P = cr.Penalty
# Each penalty, its terms as operators, and what makes a random function admissible.
FORMS = {
    "identity": (P(0), [lambda x: x], lambda v: v),
    "weighted identity": (P({0: 1 + t}), [lambda x: (1 + t) * x], lambda v: v),
    "third": (4 * P(3), [lambda x: 2 * d(x, 3)], lambda v: v),
    "variable": (P({2: -1, 0: q}), [lambda x: q * x - d(x, 2)], lambda v: v),
    "jumping weight": (P({1: step}), [lambda x: step * d(x)], lambda v: v),
    "sum": (P(2) + 9 * P(0), [lambda x: d(x, 2), lambda x: 3 * x], lambda v: v),
    "dirichlet": (P(1, boundary="dirichlet"), [d], lambda v: t * (1 - t) * v),
    "one end": (P(2, boundary=("dirichlet", None)), [lambda x: d(x, 2)], lambda v: t * v),
    "neumann": (
        P(2, boundary="neumann"),
        [lambda x: d(x, 2)],
        lambda v: (t * (1 - t) * v).antiderivative() + 1,
    ),
    "clamped": (
        P(2, boundary="dirichlet") + P(1, boundary="neumann"),
        [lambda x: d(x, 2), d],
        lambda v: (t * (1 - t)) ** 2 * v,
    ),
    "periodic": (
        P(2, boundary="periodic"),
        [lambda x: d(x, 2)],
        lambda v: v(0.5 + np.sin(2 * np.pi * t + 1) / 3),
    ),
}


@pytest.mark.parametrize("name", ["gravity", "deriv2"])
@pytest.mark.parametrize("form", FORMS)
def test_the_objective_is_stationary(form, name):
    (penalty, terms, admissible), K = FORMS[form], problem(name).kernel
    g = problem(name).data + 1e-3 * np.sin(17 * t)
    mu = 1e-4 if name == "gravity" else 1e-6
    solution = cr.solve(K, g, penalty=penalty, mu=mu)
    x, residual = solution.x, K @ solution.x - g
    for seed in range(2):
        v = admissible(cr.random_fun(UNIT, wavelength=0.4, rng=seed))
        image = K @ v
        slope = image.inner(residual) + mu * sum(L(v).inner(L(x)) for L in terms)
        assert abs(slope) < (1e-5 if form == "third" else 1e-7) * image.norm() * residual.norm()
    assert solution.penalty_norm**2 == pytest.approx(sum(L(x).norm() ** 2 for L in terms), rel=1e-5)


@pytest.mark.parametrize("bounds", [None, (None, 1.0)])
@pytest.mark.parametrize("name", ["gravity", "deriv2"])
def test_boundary_conditions_hold(name, bounds):
    def x(boundary):
        penalty = P(2, boundary=boundary)
        return cr.solve(
            problem(name).kernel, noisy_function(name)[0], penalty=penalty, mu=1e-4, bounds=bounds
        ).x

    mixed, periodic = x(("dirichlet", "neumann")), x("periodic")
    assert (mixed(0), d(mixed)(1)) == pytest.approx((0, 0), abs=1e-10)
    assert (periodic(0), d(periodic)(0)) == pytest.approx((periodic(1), d(periodic)(1)), abs=1e-10)


@pytest.mark.parametrize("name", ["gravity", "foxgood", "heat"])
@pytest.mark.parametrize("mu", [1e-6, 1e6, np.inf])
@pytest.mark.parametrize(
    ("penalty", "x"),
    [
        (3, 1 - t * t),
        (P({2: 1, 0: 9}), np.sin(3 * t + 1)),
        (P(2, unpenalized=[np.exp, lambda t: t]), 2 * np.exp(t) - t),
        (P(0, unpenalized=[step]), 2 * step),
        (P(1, boundary="dirichlet", unpenalized=np.cos), np.cos(t)),
    ],
)
def test_the_null_space_is_recovered_at_any_mu(name, mu, penalty, x):
    K = problem(name).kernel
    assert cr.solve(K, K @ x, penalty=penalty, mu=mu).error(x) < 1e-8


def test_only_the_rest_is_penalized_beside_an_unpenalized_function():
    K, (g, _) = problem("gravity").kernel, noisy_function("gravity")
    f = np.exp(3 * t)
    solution = cr.solve(K, g, penalty=P(1, unpenalized=[f]), mu=1e-2)
    u = solution.x - f * (d(f).inner(d(solution.x)) / d(f).norm() ** 2)
    residual, v = K @ solution.x - g, cr.random_fun(UNIT, wavelength=0.3, rng=0)
    assert (K @ v).inner(residual) == pytest.approx(-1e-2 * d(v).inner(d(u)), rel=1e-8)
    assert abs((K @ f).inner(residual)) < 1e-10


def test_a_prior_sets_the_boundary_values_and_the_limit():
    K, (g, _) = problem("gravity").kernel, noisy_function("gravity")
    assert cr.solve(K, g, penalty=0, prior=step, mu=np.inf).error(step) < 1e-14
    x = cr.solve(K, g, penalty=P(2, boundary="dirichlet"), prior=1 + t, mu=1e-3).x
    assert x([0, 1]) == pytest.approx([1, 2], abs=1e-10)


def test_a_null_space_that_the_kernel_cannot_see_is_an_error():
    K = cr.Kernel(lambda s, t: np.cos(2 * np.pi * (s - t)), s=UNIT, t=UNIT)
    gravity = problem("gravity")
    for action in [
        lambda: cr.solve(K, np.sin, penalty=1, mu=1),
        lambda: cr.solve(K, np.sin, penalty=P(0, unpenalized=[1]), mu=1),
        lambda: cr.solve(K, np.sin, penalty=P(2, boundary="periodic"), mu=1),
        lambda: cr.gsvd(K, 1),
        lambda: cr.solve(gravity.kernel, cr.Samples([0.5], [1]), mu=1),
        lambda: cr.solve(gravity.kernel, gravity.data, free=[1, 2], mu=1),
        lambda: cr.discrete.tikhonov([[1, -1]], [1], [[1, -1]], mu=1),
    ]:
        with pytest.raises(ValueError, match="cannot see .* null space"):
            action()


def test_mistakes_are_refused():
    for action, error, words in [
        (lambda: P(-1), ValueError, "at least 0"),
        (lambda: P(1.5), TypeError, "whole number"),
        (lambda: P(13), ValueError, "at most"),
        (lambda: P({2: 0}), ValueError, "not zero"),
        (lambda: P({2: np.ones(3)}), TypeError, "not an array"),
        (lambda: P(np.eye(3)), TypeError, "discrete.tikhonov"),
        (lambda: P(2, boundary="dirichlett"), ValueError, "did you mean 'dirichlet'"),
        (lambda: P(2, boundary=("periodic", None)), ValueError, "ties"),
        (lambda: -1 * P(2), ValueError, "positive"),
        (
            lambda: cr.gsvd(problem("shaw").kernel, P(0, boundary="dirichlet")),
            ValueError,
            "order 0",
        ),
        (lambda: cr.gsvd(problem("heat").kernel), ValueError, "how many"),
    ]:
        with pytest.raises(error, match=words):
            action()
