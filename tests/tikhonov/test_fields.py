import itertools
from functools import reduce

import numpy as np
import pytest
from scipy import optimize

import contreg as cr
from tests.support import UNIT, distance, gauss, legendre, problem, stacked_solve

SQUARE = [UNIT] * 2
first = lambda s, t: np.exp(-4 * (s - t) ** 2)
second = lambda s, t: 1 / (1 + s + t * s)
PRODUCT = cr.kron(*(cr.Kernel(k, s=UNIT, t=UNIT) for k in (first, second)))
GENERAL = cr.NdKernel(lambda a, b, u, v: first(a, u) * second(b, v), s=SQUARE, t=SQUARE, tol=1e-12)
g = lambda a, b: np.cos(2 * a + b) + 0.01 * np.sin(9 * a * b)


def dense_reference(kernels, axes, weights, values, order, mu, n):
    """The minimiser over products of n Legendre polynomials, at Gauss points."""
    t, w = gauss(n + 4)
    fine, fine_weights = gauss(100)
    A = reduce(
        np.kron,
        [
            k(s[:, None], fine) * fine_weights @ legendre(n, fine)
            for k, s in zip(kernels, axes, strict=True)
        ],
    )
    roots = [
        np.linalg.qr(np.sqrt(w)[:, None] * legendre(n, t, j), mode="r") for j in range(order + 1)
    ]
    L = np.vstack(
        [
            reduce(np.kron, [roots[path.count(axis)] for axis in range(len(axes))])
            for path in itertools.product(range(len(axes)), repeat=order)
        ]
    )
    c = stacked_solve(np.ravel(weights)[:, None] * A, np.ravel(weights * values), L, mu)
    return t, reduce(np.kron, [legendre(n, t)] * len(axes)) @ c


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("kind", ["function", "grid", "weighted grid", "scattered"])
def test_each_penalty_matches_a_dense_reference(order, kind):
    axes, sigma = (np.linspace(0, 1, 13), np.linspace(0, 1, 9)), np.ones((13, 9))
    if kind == "function":
        s, w = gauss(30)
        axes, sigma = (s, s), np.outer(w, w) ** -0.5
    elif kind != "grid":
        sigma = np.outer(1 + axes[0], 2 - axes[1]) + (kind == "scattered")
    values = g(*np.ix_(*axes))
    t, expected = dense_reference((first, second), axes, 1 / sigma, values, order, 1e-4, 26)
    data = g if kind == "function" else cr.GridSamples(axes, values, sigma)
    for K in (PRODUCT, GENERAL):
        solution = cr.solve(K, data, penalty=order, mu=1e-4)
        assert distance(solution.x.on_grid(t, t), expected) < 1e-6
        fit = solution.fit.on_grid(*axes) if kind == "function" else solution.fit
        assert solution.residual_norm == pytest.approx(
            np.linalg.norm((fit - values) / sigma), rel=1e-7
        )


@pytest.mark.parametrize("order", [0, 1, 2])
def test_three_dimensions_match_a_dense_reference(order):
    k, s = lambda s, t: np.exp(s * t), np.linspace(0, 1, 5)
    values = np.fromfunction(lambda i, j, m: np.cos(i / 4 + j * m / 9), (5, 5, 5))
    t, expected = dense_reference([k] * 3, [s] * 3, np.ones_like(values), values, order, 1e-2, 10)
    x = cr.solve(
        cr.kron(*[cr.Kernel(k, t=UNIT)] * 3),
        cr.GridSamples([s] * 3, values),
        penalty=order,
        mu=1e-2,
    ).x
    assert (
        distance(x.on_grid(t, t, t), expected) < [1e-9, 2e-6, 2e-6][order]
    )  # the reference's own error


BLUR = cr.kron(*[cr.kernels.gaussian_blur(UNIT, s=UNIT, width=0.03)] * 2)
SPOTS = cr.NdFun(
    lambda u, v: np.exp(-((u - 0.4) ** 2 + (v - 0.6) ** 2) / 0.004) + u * v / 2, SQUARE
)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("rule", ["auto", "discrepancy"])
def test_the_iterative_route_finds_the_minimiser_and_a_good_mu(order, rule):
    s = np.linspace(0, 1, 150)
    clean = (BLUR @ SPOTS).on_grid(s, s)
    data, noise = (
        cr.GridSamples((s, s), cr.add_noise(clean, 1e-3, rng=0)),
        1e-3 * np.linalg.norm(clean),
    )
    solution = cr.solve(
        BLUR, data, penalty=order, rule=rule, noise=noise if rule != "auto" else None
    )
    x, v = solution.x, cr.random_fun(SQUARE, wavelength=0.3, rng=0)
    assert min(x.shape) > 40 and solution.error(SPOTS) < 0.012
    assert solution.noise == pytest.approx(noise, rel=0.03)
    if rule == "discrepancy":
        assert np.linalg.norm(solution.fit - data.values) == pytest.approx(1.01 * noise, rel=1e-6)
    along = lambda f, path: reduce(lambda f, axis: f.derivative(axis=axis), path, f)
    energy = sum(
        along(v, path).inner(along(x, path)) for path in itertools.product((0, 1), repeat=order)
    )
    assert np.sum((BLUR @ v).on_grid(s, s) * (data.values - solution.fit)) == pytest.approx(
        solution.mu * energy, rel=1e-3
    )


@pytest.mark.parametrize("order", [0, 2])
@pytest.mark.parametrize("rule", ["auto", "gcv", "reml", "lcurve", "cose"])
def test_rules_work_on_function_data(order, rule):
    K, x = (
        cr.kron(problem("gravity").kernel, problem("shaw").kernel),
        lambda u, v: np.sin(3 * u) * np.cos(v),
    )
    clean = K @ x
    solution = cr.solve(K, cr.add_noise(clean, 1e-2, rng=0), penalty=order, rule=rule, tol=1e-2)
    assert solution.error(x) < (0.4 if rule == "reml" else 0.1) and solution.noise == pytest.approx(
        1e-2 * clean.norm(), rel=0.02
    )


@pytest.mark.parametrize("order", [0, 1])
def test_factors_of_no_finite_rank(order):
    K, x = (
        cr.kron(problem("deriv2").kernel, PRODUCT.factors[0]),
        lambda u, v: np.sin(np.pi * u) * (1 + v),
    )
    clean, s = K @ x, np.linspace(0, 1, 60)
    for data in (
        cr.add_noise(clean, 1e-3, rng=0),
        cr.GridSamples((s, s), cr.add_noise(clean.on_grid(s, s), 1e-3, rng=0)),
    ):
        assert cr.solve(K, data, penalty=order).error(x) < 0.05


def test_two_dimensional_shaw_beats_the_paper():
    p = problem("shaw")
    x, s = p.solution + 1, np.pi * ((np.arange(1000) + 0.5) / 1000 - 0.5)
    line = p.kernel.apply(x, s)
    data = cr.GridSamples((s, s), cr.add_noise(np.outer(line, line), 1e-3, rng=0))
    assert cr.solve(cr.kron(p.kernel, p.kernel), data).error(lambda u, v: x(u) * x(v)) <= 0.045


def test_bounds_match_nnls_and_hold_everywhere():
    s, t = np.linspace(0, 1, 15), (np.arange(30) + 0.5) / 30
    values = (PRODUCT @ (lambda u, v: np.sin(5 * u) + v - 0.5)).on_grid(s, s)
    x = cr.solve(PRODUCT, cr.GridSamples((s, s), values), penalty=1, mu=1e-3, bounds=(0, None)).x
    D, identity = np.diff(np.eye(30), axis=0), np.eye(30)
    A = np.kron(first(s[:, None], t), second(s[:, None], t)) / 900
    stacked = np.vstack([A, 1e-3**0.5 * np.kron(D, identity), 1e-3**0.5 * np.kron(identity, D)])
    expected = optimize.nnls(
        stacked, np.append(values, np.zeros(len(stacked) - 225)), maxiter=30_000
    )[0]
    assert distance(x.on_grid(t, t), expected) < 0.01
    assert x.on_grid(*[np.linspace(0, 1, 500)] * 2).min() > -1e-12


@pytest.mark.parametrize("order", [0, 2])
def test_priors_complex_values_and_truncation(order):
    s, x = np.linspace(0, 1, 20), cr.NdFun(lambda u, v: np.exp(u * v), SQUARE)
    complex_product = cr.kron(PRODUCT.factors[0], cr.kernels.impedance(UNIT, s=UNIT))
    complex_general = cr.NdKernel(complex_product, s=SQUARE, t=SQUARE)
    data = cr.GridSamples((s, s), (complex_product @ x).on_grid(s, s))
    found = [
        cr.solve(K, data, penalty=order, mu=1e-4, real=True).x
        for K in (complex_product, complex_general)
    ]
    assert (
        (found[0] - found[1]).norm() < 1e-6
        and not found[0].imag.norm()
        and (found[0] - x).norm() < 0.05
    )
    assert cr.solve(complex_product, data, penalty=order, mu=1.0, prior=x).error(x) < 1e-9
    cut = cr.solve(PRODUCT, PRODUCT @ x, penalty=order, method="truncated", terms=30)
    assert cut.terms == 30 and cut.error(x) < 0.02


def test_what_is_for_one_dimension_is_refused():
    for options in [
        {"basis": "singular"},
        {"penalty": cr.Penalty(2, boundary="dirichlet")},
    ]:
        with pytest.raises(ValueError, match="dimension"):
            cr.solve(PRODUCT, g, **options)
    with pytest.raises(cr.UnreachableNoiseError):
        cr.solve(PRODUCT, cr.random_fun(SQUARE, rng=0), noise=0.1)


@pytest.mark.parametrize("real", [None, True])
def test_few_scattered_samples_of_a_kernel_of_high_rank_match_the_dual_solution(real):
    k = lambda s, t: np.exp(-(((s - t) / 0.15) ** 2))
    s, (t, w) = np.random.default_rng(0).uniform(size=(150, 2)), gauss(60)
    values, sigma = g(*s.T), 1 + s[:, 0]
    rows = [k(s[:, [axis]], t) for axis in (0, 1)]
    gram = (rows[0] * w @ rows[0].T) * (rows[1] * w @ rows[1].T)
    shares = np.linalg.solve(gram + 1e-4 * np.diag(sigma**2), values)
    K = cr.kron(*[cr.Kernel(k, t=UNIT)] * 2)
    x = cr.solve(K, cr.Samples(s, values, sigma), penalty=0, mu=1e-4, real=real).x
    assert distance(x.on_grid(t, t), rows[0].T * shares @ rows[1]) < 1e-7


def test_bounds_with_a_prior_and_bounds_that_already_hold():
    x, s = cr.NdFun(lambda u, v: u * v, SQUARE), np.linspace(0, 1, 20)
    data = cr.GridSamples((s, s), (PRODUCT @ x).on_grid(s, s) + 1e-9j)
    solve = lambda **options: cr.solve(PRODUCT, data, mu=1.0, **options)
    assert solve(prior=x, bounds=(0, None)).error(x) < 1e-8
    assert solve(bounds=(-9, 9)).error(solve().x.real) < 1e-9
    assert "piles up" in repr(cr.solve(PRODUCT, PRODUCT @ x, prior=x**9, mu=np.inf, penalty=0))
    with pytest.raises(ValueError, match="not in three"):
        cr.solve(cr.kron(*[PRODUCT.factors[0]] * 3), lambda a, b, c: a, bounds=(0, None))
    with pytest.raises(TypeError, match="GridSamples"):
        cr.solve(PRODUCT, data.values)
