"""Nonlinear equations, against closed forms and a dense grid."""

import json

import numpy as np
import pytest

import contreg as cr
from benchmarks import beyond_linear
from tests.support import normal

S = np.linspace(0, 1, 80)
SQUARE = cr.NonlinearKernel(lambda s, t, x: np.exp(-30 * (s - t) ** 2) * x**2, s=(0, 1), t=(0, 1))
ROOT = cr.NonlinearKernel(lambda s, t, x: (t < s) * np.sqrt(x), t=(0, 1))


def hill(t):
    return 1 + np.sin(3 * t) / 2


def test_the_operator_and_its_derivative_match_closed_forms():
    F = cr.NonlinearKernel(lambda s, t, x: (t < s) * np.exp(x), s=(0, 2), t=(0, 2))
    assert F.apply(np.log1p, 2 * S) == pytest.approx(2 * S + 2 * S**2, abs=1e-11)
    assert (F @ np.log1p)(1.5) == pytest.approx(1.5 + 1.5**2 / 2, abs=1e-11)
    assert F.derivative(np.log1p).apply(lambda t: t, 2.0) == pytest.approx(2 + 8 / 3, abs=1e-8)
    given = cr.NonlinearKernel(
        lambda s, t, x: s * x**3, t=(0, 1), derivative=lambda s, t, x: 3 * s * x**2
    )
    assert given.derivative(lambda t: t).apply(1, 2.0) == pytest.approx(2, abs=1e-13)


@pytest.mark.usefixtures("rough_errors")
@pytest.mark.parametrize("name", beyond_linear.NONLINEAR)
def test_the_error_is_near_that_of_a_grid_at_its_best_mu(name):
    ratio, covered, steps = beyond_linear.nonlinear(name, seed=11)
    assert ratio < 3 and covered >= 0.85 and 1 < steps < 15


def test_a_function_as_the_data_with_the_discrepancy_principle():
    g = SQUARE @ hill
    solution = cr.solve_nonlinear(
        SQUARE, cr.add_noise(g, 1e-3, rng=0), start=2, noise=1e-3 * g.norm()
    )
    assert solution.error(hill) < 0.01
    assert (solution.data - SQUARE @ solution.x).norm() == pytest.approx(
        1.01e-3 * g.norm(), rel=0.02
    )


def test_the_start_picks_among_solutions_and_free_terms_come_after_outer():
    K = cr.Kernel(lambda s, t: 1.0 * (t < s), t=(0, 1))
    data = cr.Samples(S, K.apply(hill, S) ** 2 + 0.3 + 1e-4 * normal(80, 0))
    for sign in (1, -1):
        solution = cr.solve_nonlinear(K, data, outer=np.square, start=sign, free=[1])
        assert solution.error(lambda t: sign * hill(t)) < 0.02
        assert solution.free[0] == pytest.approx(0.3, abs=1e-3)
    assert solution.predict(S) == pytest.approx(solution.fit, abs=1e-9)
    assert solution.with_mu(1e3 * solution.mu).residual_norm > 1.2 * solution.residual_norm


def test_a_step_that_leaves_the_domain_is_shortened():
    low = lambda t: 0.02 + 0.1 * t**2
    data = cr.Samples(S, ROOT.apply(low, S) + 1e-5 * normal(80, 0))
    assert cr.solve_nonlinear(ROOT, data, start=4).error(low) < 0.02  # a full step goes below 0


def test_counts_are_weighted_by_the_nonlinear_fit():
    K = cr.Kernel(lambda s, t: 1.0 * (t < s), t=(0, 1))
    beam = lambda y: 1e5 * np.exp(-4 * y)
    data = cr.Samples(S, np.random.default_rng(0).poisson(beam(K.apply(hill, S))))
    solution = cr.solve_nonlinear(K, data, outer=beam, weights="poisson", bounds=(0, None))
    assert solution.data.sigma == pytest.approx(np.sqrt(solution.fit), rel=0.01)
    assert solution.error(hill) < 0.05 and solution.residual_norm == pytest.approx(9, rel=0.25)


def test_data_that_no_x_reaches_say_so():
    data = cr.Samples(S, -SQUARE.apply(hill, S) + 1e-3 * normal(80, 0))
    with pytest.warns(cr.RegularizationWarning) as caught:
        solution = cr.solve_nonlinear(SQUARE, data, start=1)
    assert "another start=" in str(caught[-1].message) and "another start=" in solution.notes[0]


def test_a_start_at_which_nothing_changes_is_named():
    with pytest.raises(ValueError, match="start="):
        cr.solve_nonlinear(SQUARE, cr.Samples(S, SQUARE.apply(hill, S)))


@pytest.mark.usefixtures("rough_errors")
def test_a_solution_is_saved_with_its_steps_and_plotted(tmp_path):
    data = cr.Samples(S, SQUARE.apply(hill, S) + 1e-4 * normal(80, 0))
    solution = cr.solve_nonlinear(SQUARE, data, start=1)
    solution.save(path := tmp_path / "a.json")
    loaded = cr.load(path)
    assert json.loads(path.read_text("utf-8"))["version"] == 3 and loaded.steps == solution.steps
    assert loaded.fit == pytest.approx(SQUARE.apply(solution.x, S), abs=1e-9)
    assert loaded.plot()[1].lines[0].get_ydata() == pytest.approx(data.values)


@pytest.mark.parametrize(
    ("F", "options", "words"),
    [
        (cr.Kernel(np.add, t=(0, 1)), {}, "outer="),
        (np.add, {}, "NonlinearKernel"),
        (ROOT, {"start": -1}, "start="),
        (SQUARE, {"weights": "rician"}, "linear equation"),
    ],
)
def test_mistakes_are_named(F, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        cr.solve_nonlinear(F, cr.Samples(S, 1 + S), **options)
