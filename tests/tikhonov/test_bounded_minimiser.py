"""Bounded solves that are hard: badly scaled, nearly exact, very stiff, or with a rough prior."""

import warnings
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import interpolate, optimize

import contreg as cr
from benchmarks import simulated
from tests.support import UNIT, gauss, normal, problem

NONNEGATIVE = {"bounds": (0, None)}
GRAVITY, S = problem("gravity"), np.linspace(0, 1, 60)
THERMAL = cr.Kernel(lambda s, t: np.exp(-s * t) / (1 + np.exp(-8 * t)), t=(-10, 10))
TIMES = np.linspace(0, 8, 65)


def objective(solution):
    return solution.residual_norm**2 + solution.mu * solution.penalty_norm**2


def test_a_gels_modulus_adds_up():
    w = np.geomspace(2e-3, 13, 165)
    g = 900 + 60 * normal(165, 1) + 15j * w**-0.17
    K = cr.Kernel(lambda w, t: 1j * w * t / (1 + 1j * w * t), t=cr.LogInterval(0.015, 2300))
    solution = cr.solve(K, cr.Samples(w, g, abs(g)), free=[1], **NONNEGATIVE)
    assert solution.x.integrate() + solution.free[0] == pytest.approx(900, rel=0.02)


def test_exact_data_with_a_small_sigma_give_their_total():
    angle, w = gauss(200, 0, np.pi)
    g = THERMAL(TIMES[:, None], 2 * np.cos(angle)) @ (w * np.sin(angle) ** 2) * 2 / np.pi
    x = cr.solve(THERMAL, cr.Samples(TIMES, g, 1e-5), **NONNEGATIVE).x
    assert x.integrate() == pytest.approx(1, abs=1e-4)


def test_a_single_line_is_found_as_a_narrow_peak():
    solution = cr.solve(THERMAL, cr.Samples(TIMES, 0 * TIMES + 0.5, 1e-5), **NONNEGATIVE)
    x = solution.x
    assert x.integrate(-0.01, 0.01) == pytest.approx(1, abs=1e-4)
    assert np.ptp((x - x.max() / 2).roots()) < 0.003 and solution.residual_norm < np.sqrt(65)


@pytest.mark.parametrize(
    ("kernel", "data", "free"), [(1e15, 1, 1), (1e18, 1, 1), (1e-18, 1e12, 1e-20), (1, 1e-15, 1e15)]
)
def test_units_do_not_matter(kernel, data, free):
    values = cr.add_noise(GRAVITY.data(S), 0.01, rng=0) + 1
    plain = cr.solve(GRAVITY.kernel, cr.Samples(S, values), free=[1], **NONNEGATIVE)
    K = kernel * GRAVITY.kernel
    scaled = cr.solve(K, cr.Samples(S, data * values), free=[free], **NONNEGATIVE)
    assert plain.error(scaled.x * (kernel / data)) < 1e-6
    assert scaled.free * free / data == pytest.approx(plain.free, rel=1e-6)
    assert plain.x.integrate() == pytest.approx(2 / np.pi, rel=0.06)


@pytest.mark.parametrize("mu", [1e3, 1e-3])
def test_a_stiff_penalty_between_two_bounds_beats_the_best_cubic(mu):
    values, t = GRAVITY.data(S) + 0.01 * normal(60, 0), np.linspace(0, 1, 400)
    A = np.column_stack([GRAVITY.kernel.apply(lambda t, k=k: t**k, S) for k in range(4)])
    within = optimize.LinearConstraint(np.vander(t, 4, increasing=True), 0, 1)
    cubic = optimize.minimize(
        lambda c: np.sum((A @ c - values) ** 2), np.zeros(4), constraints=within
    )
    solution = cr.solve(GRAVITY.kernel, cr.Samples(S, values), penalty=4, bounds=(0, 1), mu=mu)
    assert objective(solution) < 1.001 * cubic.fun
    assert solution.x.min() > -1e-12 and solution.x.max() < 1 + 1e-12


def test_a_prior_with_jumps_is_kept_whole():
    box = cr.Fun(lambda t: abs(t - 0.5) < 0.2, UNIT)
    clean = GRAVITY.kernel.apply(box, S)
    data = cr.Samples(S, cr.add_noise(clean, 1e-3, rng=0))
    solution = cr.solve(GRAVITY.kernel, data, prior=box, **NONNEGATIVE)
    assert solution.residual_norm <= 1e-3 * np.linalg.norm(clean)
    assert solution.error(box) < 0.01 and solution.x.min() > -1e-12


@pytest.mark.parametrize("level", [1e-4, 1e-5])
def test_two_precise_exponentials_are_fitted_to_their_noise(level):
    s, noise = np.geomspace(0.1, 1e3, 200), level * normal(200, 0)
    data = cr.Samples(s, 0.5 * np.exp(-s / 10) + 0.5 * np.exp(-s / 40) + noise)
    solution = cr.solve(cr.kernels.relaxation(cr.LogInterval(1, 1000)), data, **NONNEGATIVE)
    assert solution.residual_norm < 1.02 * np.linalg.norm(noise) and solution.notes == ()
    assert solution.x.peaks() == pytest.approx([10, 40], rel=0.01)


def test_a_constant_beside_one_exponential():
    s = np.linspace(0, 3, 37)
    data = cr.Samples(s, 0.6 * np.exp(-s) + 0.08 + 1e-4 * normal(37, 0))
    solution = cr.solve(cr.kernels.laplace(cr.LogInterval(0.1, 10)), data, free=[1], **NONNEGATIVE)
    assert solution.free[0] == pytest.approx(0.08, abs=0.002)


KERNELS = [
    lambda s, t: np.exp(-8 * s * t),
    lambda s, t: np.exp(-(((s - t) / 0.15) ** 2)),
    lambda s, t: np.cos(9 * s * t),
    lambda s, t: np.exp(-3 * abs(s - t)),
]


def dense_minimiser(k, values, order, mu, bounds, prior, free, spans=96):
    """Return the objective and x that SciPy's B-splines and its BVLS give."""
    degree, edges = max(3, order + 1), np.linspace(0, 1, spans + 1)
    knots = np.r_[[0] * degree, edges, [1] * degree]
    splines = interpolate.BSpline(knots, np.eye(spans + degree), degree)
    cuts = np.union1d(edges, S)
    t, w = np.hstack([gauss(6, a, b) for a, b in pairwise(cuts)])
    A = np.column_stack([k(S[:, None], t) * w @ splines(t), np.ones((60, free))])
    L = np.linalg.qr(np.sqrt(w)[:, None] * splines(t, order), mode="r")
    M = np.vstack([A, np.pad(mu**0.5 * L, [(0, 0), (0, free)])])
    b = np.append(values - prior * k(S[:, None], t) @ w, np.zeros(len(L)))
    limits = [
        np.append(
            np.full(len(L), side * np.inf if end is None else end - prior), [side * np.inf] * free
        )
        for end, side in zip(bounds, (-1, 1), strict=True)
    ]
    found = optimize.lsq_linear(M, b, limits, "bvls", tol=1e-14)
    return 2 * found.cost, lambda t: splines(t) @ found.x[: len(L)] + prior


@settings(max_examples=40)
@given(
    k=st.sampled_from(KERNELS),
    order=st.integers(0, 4),
    bounds=st.sampled_from([(0, None), (0, 0.7), (None, 0.5), (0.1, None)]),
    prior=st.sampled_from([0, 0.3]),
    free=st.integers(0, 1),
    power=st.integers(-6, 1),
    units=st.tuples(st.integers(-12, 12), st.integers(-12, 12)),
    seed=st.integers(0, 99),
)
def test_no_dense_solve_finds_a_lower_objective(k, order, bounds, prior, free, power, units, seed):
    truth, mu = cr.random_fun(UNIT, wavelength=0.4, rng=seed) / 2 + 0.2, 10.0 ** (power - 2 * order)
    values = cr.Kernel(k, t=UNIT).apply(truth, S) + 0.003 * normal(60, seed)
    best, _ = dense_minimiser(k, values, order, mu, bounds, prior, free)
    gain, size = 10.0 ** np.array(units)  # of the kernel, and of x
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = cr.solve(
            gain * cr.Kernel(k, t=UNIT),
            cr.Samples(S, gain * size * values),
            penalty=order,
            mu=mu * gain**2,
            bounds=tuple(None if end is None else size * end for end in bounds),
            prior=size * prior or None,
            free=[1] * free,
        )
    assert objective(solution) / (gain * size) ** 2 <= 1.001 * best
    assert np.linalg.norm(solution.fit - solution.data.values) == pytest.approx(
        solution.residual_norm, rel=1e-4
    )
    assert [str(warning.message) for warning in caught] == [] and solution.accuracy <= 1e-2


@pytest.mark.parametrize(("order", "mu"), [(0, 1e-4), (1, 1e-7), (2, 1e-11)])
def test_accuracy_is_not_far_below_the_true_distance(order, mu):
    k, t = KERNELS[1], np.linspace(0, 1, 999)
    values = k(S, 0.4) / 20 + 0.003 * normal(60, 0)
    solution = cr.solve(
        cr.Kernel(k, t=UNIT), cr.Samples(S, values), penalty=order, mu=mu, tol=0.03, **NONNEGATIVE
    )
    exact = dense_minimiser(k, values, order, mu, (0, None), 0, 0, spans=480)[1](t)
    assert np.linalg.norm(solution.x(t) - exact) < 2 * solution.accuracy * np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("field", "most"), [("dipolar", 0.138), ("impedance", 0.13), ("relaxation", 0.175)]
)
def test_errors_and_bands_on_simulated_measurements(field, most):
    runs = list(simulated.FIELDS[field]())
    solutions = [cr.solve(run.kernel, run.data, **run.options) for run in runs]
    pairs = list(zip(runs, solutions, strict=True))
    assert simulated.geometric_mean([run.error(one.x) for run, one in pairs]) <= most
    # One draw of each truth. The bands allow fine structure, which these truths do not have.
    covered, width = np.mean([run.coverage(one) for run, one in pairs[:: len(pairs) // 5 + 1]], 0)
    assert covered >= 0.9 and width <= 0.5


def test_a_generous_sigma_widens_the_band():
    run = next(run for run in simulated.relaxation() if run.name == "two broad")
    solve = lambda sigma: cr.solve(
        run.kernel, run.data.with_sigma(sigma), rule="discrepancy", **NONNEGATIVE
    )
    right, generous = solve(1e-3), solve(3e-3)
    assert generous.mu > 10 * right.mu and generous.uncertainty(1) > right.uncertainty(1)
    covered, width = run.coverage(generous)
    assert covered > 0.85 and width > run.coverage(right)[1]


@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_two_samples_cannot_show_their_noise(bounds):
    data = cr.Samples([0.2, 0.7], [1.0, 1.3])
    solution = cr.solve(GRAVITY.kernel, data, bounds=bounds)
    with pytest.warns(cr.RegularizationWarning, match="too few samples"):
        assert solution.uncertainty(1) > 0.01
    assert "too few" in solution.notes[0]
    assert cr.solve(GRAVITY.kernel, data.with_sigma(0.1), bounds=bounds).uncertainty(1) > 0.005


def test_notes_blame_the_model_only_when_nothing_fits():
    data = cr.Samples(S, cr.add_noise(GRAVITY.data(S), 1e-3, rng=0))
    (smooth,) = cr.solve(GRAVITY.kernel, data, mu=1e3, **NONNEGATIVE).notes
    assert "smooths too much" in smooth and "does not fit" not in smooth
    assert "does not fit" in cr.solve(GRAVITY.kernel, data, bounds=(0, 0.5)).notes[0]


def test_a_profile_may_peak_on_the_axis():
    K = cr.kernels.abel(UNIT)
    data = cr.Samples(S, cr.add_noise(K.apply(lambda r: np.exp(-30 * r * r), S), 1e-3, rng=0))
    assert cr.solve(K, data, **NONNEGATIVE).notes == ()


def test_a_solver_at_its_limit_reports_no_accuracy(monkeypatch):
    monkeypatch.setattr("contreg.matrix.active_set.MAX_ITERATIONS", -(10**6))
    with pytest.warns(cr.ResolutionWarning, match="limit of steps"):
        solution = cr.solve(GRAVITY.kernel, cr.Samples(S, np.cos(9 * S)), mu=1e-3, **NONNEGATIVE)
    assert solution.accuracy == np.inf


@pytest.mark.parametrize("bounds", [(0, np.inf), (-np.inf, 0.9), (-0.5, 0.8)])
def test_an_unreachable_noise_is_reported_with_the_least_residual(bounds):
    s, cells = np.linspace(0, 1, 80), (np.arange(400) + 0.5) / 400
    K = cr.Kernel(np.minimum, t=UNIT)
    g = cr.add_noise(K.apply(lambda t: 1.5 * np.sin(6 * t), s), 1e-3, rng=0)
    dense = optimize.lsq_linear(np.minimum.outer(s, cells) / 400, g, bounds, "bvls", 1e-14)
    with pytest.raises(cr.UnreachableNoiseError) as error:
        cr.solve(K, cr.Samples(s, g), noise=1e-3 * np.linalg.norm(g), bounds=bounds)
    least = float(str(error.value).split("smallest residual is ")[1].split(". ")[0])
    assert least == pytest.approx(np.linalg.norm(dense.fun), rel=0.01)


def test_an_upper_bound_is_the_mirror_image_of_a_lower_one():
    g = cr.add_noise(GRAVITY.kernel.apply(lambda t: np.sin(4 * t), S), 1e-3, rng=0)
    above = cr.solve(GRAVITY.kernel, cr.Samples(S, g), bounds=(0, None))
    below = cr.solve(GRAVITY.kernel, cr.Samples(S, -g), bounds=(None, 0))
    assert below.mu == pytest.approx(above.mu) and above.error(-below.x) < 1e-6
