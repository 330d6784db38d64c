import numpy as np
import pytest

import contreg as cr
from tests.support import (
    UNIT,
    distance,
    gauss,
    legendre,
    noisy_function,
    noisy_samples,
    problem,
    stacked_solve,
)

# x three tenths of the way along its interval, for orders 0 to 2, from an independent code.
MINIMISERS = {
    "baart": "0.8149837162 0.8191690757 0.8182791024",
    "foxgood": "0.3017487 0.2728582064 0.3005646823",
    "gravity": "1.036457620 1.274370540 1.288484158",
    "shaw": "0.9338874938 0.9545739367 1.007367358",
    "wing": "0.6143634392 0.7009549402 0.7070318421",
    "phillips": "0.209 0.189855 0.1907242",
    "deriv2": "1.589902470 1.325355829 1.352504713",
    "heat": "0.9394931745 0.9028697996 0.5519403144",
    "laplace": "0.05779306056 0.0598485935 0.0618359237",
}
# The noise level, and the median errors for the identity, d² in the span of ψ, and d².
MEDIANS = {
    "foxgood": (1e-2, 0.031, 0.013, 0.0041),
    "gravity": (1e-3, 0.017, 0.0067, 0.0067),
    "baart": (1e-3, 0.14, 0.10, 0.030),
    "shaw": (1e-3, 0.050, 0.12, 0.12),
    "wing": (1e-3, 0.60, 0.60, 0.66),
}


@pytest.mark.parametrize("name", MINIMISERS)
def test_minimisers_match_the_reference(name):
    p = problem(name)
    (a, b), g = p.kernel.t, p.data + cr.Fun(lambda s: 1e-3 * np.sin(40 * s), p.kernel.s)
    for order, digits in enumerate(MINIMISERS[name].split()):
        found = cr.solve(p.kernel, g, penalty=order, mu=1e-6).x(a + 0.3 * (b - a))
        assert found == pytest.approx(float(digits), abs=max(1e-7, 0.5 * 10.0 ** (2 - len(digits))))


@pytest.mark.parametrize("name", MEDIANS)
def test_median_errors_match_the_reference(name):
    p, (level, *medians) = problem(name), MEDIANS[name]
    choices = [{"penalty": 0}, {"basis": "singular"}, {}]
    errors = []
    for draw in range(100):
        g = cr.add_noise(p.data, level, wavelength=0.01, rng=draw)
        errors.append(
            [
                cr.solve(p.kernel, g, noise=level * p.data.norm(), **c).error(p.solution)
                for c in choices
            ]
        )
    assert (np.median(errors, axis=0) <= 1.25 * np.array(medians)).all()
    assert (
        np.median(errors, axis=0)[1] >= 0.75 * medians[1]
    )  # the paper's method, and no better one


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("name", ["gravity", "shaw", "baart", "foxgood"])
def test_the_singular_basis_solves_the_papers_equation(name, order):
    K, (g, noise) = problem(name).kernel, noisy_function(name)
    solution = cr.solve(K, g, penalty=order, noise=noise, basis="singular")
    phi, sigma, psi = K.sve()
    # Ψ has a condition number of up to 1e14, so the equation is solved through its square root.
    root = psi.derivative(order).qr()[1]
    beta = stacked_solve(np.diag(sigma), phi.inner(g), root, solution.mu)
    assert distance(psi.inner(solution.x), beta) < 1e-7
    assert (K @ solution.x - g).norm() == pytest.approx(1.01 * noise, rel=1e-8)


@pytest.mark.parametrize("name", ["gravity", "foxgood", "deriv2", "phillips"])
def test_reported_figures_are_those_of_x(name):
    K, (g, noise) = problem(name).kernel, noisy_function(name)
    solution = cr.solve(K, g, penalty=1, noise=noise)
    assert (K @ solution.x - g).norm() == pytest.approx(1.01 * noise, rel=1e-8)
    assert (solution.residual_norm, solution.noise, solution.rule) == (
        pytest.approx(1.01 * noise),
        noise,
        "discrepancy",
    )
    assert solution.penalty_norm == pytest.approx(solution.x.derivative().norm(), rel=1e-8)
    assert (solution.fit - K @ solution.x).norm() < 1e-9 * g.norm()
    assert solution.predict(0.5) == pytest.approx(solution.fit(0.5), rel=1e-8)
    assert solution.with_mu(1e-3).error(cr.solve(K, g, penalty=1, mu=1e-3).x) < 1e-12


@pytest.mark.parametrize("count", [7, 300, 60_000])
@pytest.mark.parametrize("real", [None, True])
def test_weighted_complex_samples_with_free_terms_match_a_dense_solve(count, real):
    rng, k = np.random.default_rng(0), lambda s, t: 1 / (1 + 3j * s * t)
    s, sigma = rng.uniform(size=count).round(3), rng.uniform(0.5, 2, count)
    values = np.cos(s) + 1j * s**2 + 0.01 * rng.normal(size=count)
    t, w = gauss(60)
    A = np.column_stack([k(s[:, None], t) * w @ legendre(30, t), 1j * s**3]) / sigma[:, None]
    L = np.column_stack([np.sqrt(w)[:, None] * legendre(30, t, 1), np.zeros(60)])
    b = (values - k(s[:, None], t) * w @ np.exp(t)) / sigma
    c = stacked_solve(
        *((np.vstack([A.real, A.imag]), np.append(b.real, b.imag)) if real else (A, b)), L, 1e-3
    )
    solution = cr.solve(
        cr.Kernel(k, t=UNIT),
        cr.Samples(s, values, sigma),
        penalty=1,
        mu=1e-3,
        free=[lambda s: 1j * s**3],
        real=real,
        prior=np.exp,
    )
    assert distance(solution.x(t), legendre(30, t) @ c[:-1] + np.exp(t)) < 1e-8
    assert solution.free == pytest.approx(c[-1:], rel=1e-7)
    assert np.isrealobj(solution.x(t)) == bool(real)
    assert np.linalg.norm((solution.fit - values) / sigma) == pytest.approx(
        solution.residual_norm, rel=1e-8
    )


@pytest.mark.parametrize("name", ["gravity", "heat"])
def test_free_terms_beside_function_data_are_fitted(name):
    p, extra = problem(name), lambda s: np.sin(60 * s)
    solution = cr.solve(
        p.kernel, cr.add_noise(p.data, 1e-4, rng=0) + 0.3 * cr.Fun(extra, UNIT), free=[extra]
    )
    assert solution.free == pytest.approx([0.3], abs=1e-3)
    assert abs((solution.data - solution.fit).inner(extra)) < 1e-11
    assert solution.error(p.solution) < 0.02


def test_samples_of_a_volterra_kernel_give_the_exact_staircase():
    s, values = np.array([0.2, 0.5, 1.0]), np.array([0.4, 0.1, 0.6])
    x = cr.solve(
        cr.Kernel(lambda s, t: 1.0 * (t < s), t=UNIT), cr.Samples(s, values), penalty=0, mu=0
    ).x
    assert x([0.199, 0.201, 0.499, 0.9]) == pytest.approx([2, -1, -1, 1])


@pytest.mark.parametrize(("name", "n"), [("gravity", 12), ("deriv2", 8), ("laplace", 6)])
@pytest.mark.parametrize("order", [0, 2])
def test_the_generalized_expansion_has_its_defining_properties(name, n, order):
    K = problem(name).kernel
    left, gamma, right, null = cr.gsvd(K, order, n)
    assert left.gram() == pytest.approx(np.eye(n), abs=1e-11)
    assert right.derivative(order).gram() == pytest.approx(np.eye(n), abs=1e-7)
    assert max((K @ right[i] - gamma[i] * left[i]).norm() for i in (0, n - 1)) < 1e-9 * gamma[0]
    assert len(null) == order and all(f.derivative(2).norm() < 1e-9 for f in null)
    assert np.abs(left.inner(K @ null)).max(initial=0) < 1e-9


def test_generalized_values_of_a_greens_function():
    gamma = cr.gsvd(problem("deriv2").kernel, cr.Penalty(2, boundary="dirichlet"), 10).gamma
    assert gamma == pytest.approx((np.pi * np.arange(1, 11)) ** -4.0, rel=1e-9)


@pytest.mark.parametrize("order", [0, 2])
def test_truncation_keeps_the_leading_terms(order):
    K, (g, noise) = problem("gravity").kernel, noisy_function("gravity")
    solution = cr.solve(K, g, penalty=order, method="truncated", noise=noise)
    left, gamma, right, null = cr.gsvd(K, order, solution.terms)
    rest = solution.x - right @ (left.inner(g) / gamma)
    assert (rest - null @ null.inner(rest)).norm() < 1e-9 and solution.mu is None
    fewer = cr.solve(K, g, penalty=order, method="truncated", terms=solution.terms - 1)
    assert solution.residual_norm <= 1.01 * noise < fewer.residual_norm


@pytest.mark.parametrize("name", ["deriv2", "heat"])
def test_the_singular_basis_grows_for_kernels_of_no_finite_rank(name):
    K, (data, noise) = problem(name).kernel, noisy_samples(name, level=1e-2)
    expected = cr.solve(K, problem(name).data, penalty=0, mu=1e-4).x
    assert (
        cr.solve(K, problem(name).data, penalty=0, mu=1e-4, basis="singular").error(expected) < 1e-3
    )
    assert (
        cr.solve(
            cr.Kernel(K, t=UNIT), data, penalty=1, noise=noise, basis="singular", tol=0.1
        ).error(problem(name).solution)
        < 0.4
    )


def test_accuracy_bounds_the_distance_to_a_tighter_solve():
    K, (g, _) = problem("heat").kernel, noisy_function("heat")
    loose, tight = (cr.solve(K, g, mu=1e-9, tol=tol) for tol in (1e-2, 1e-9))
    assert 0 < loose.error(tight.x) < loose.accuracy < 1e-2
    with pytest.warns(cr.ResolutionWarning, match="settled only"):
        cr.solve(problem("shaw").kernel, noisy_function("shaw")[0], mu=1e-25, penalty=0, tol=1e-10)


def test_a_row_that_the_first_look_missed_is_resolved():
    k = lambda s, t: np.cos(np.where(abs(s - 0.3137) < 2e-4, 90, 1) * t)
    s, K = np.linspace(0, 1, 5000), cr.Kernel(k, t=UNIT)
    rates = np.where(abs(s - 0.3137) < 2e-4, 90, 1)
    values = np.sin(rates) / rates
    assert K.apply(1, s) == pytest.approx(values, abs=1e-13)
    assert cr.solve(K, cr.Samples(s, values), penalty=1, mu=1).error(1) < 1e-10
