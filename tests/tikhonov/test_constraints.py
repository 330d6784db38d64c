"""Constraints and bounded terms, against a dense quadratic program written here."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import interpolate, optimize

import contreg as cr
from tests.support import UNIT, distance, gauss, normal

S, T = np.linspace(0, 1, 60), np.linspace(0, 1, 2001)
K = cr.kernels.gaussian_blur(UNIT, width=0.06)
NONNEGATIVE, MU = (0, None), 1e-6
bump = lambda t: np.exp(-(((t - 0.4) / 0.12) ** 2))
front = lambda t: 1 + np.tanh((t - 0.5) / 0.06)
bowl = lambda t: abs(t - 0.4)


def measured(x, offset=0.0):
    return cr.Samples(S, K.apply(x, S) + offset + 0.01 * normal(60, 0))


def rows_of(constraint, splines, nodes, weights):
    if isinstance(constraint, cr.Integral):
        w = constraint.weight(nodes) if callable(constraint.weight) else constraint.weight
        return ((weights * w) @ splines(nodes))[None]
    if isinstance(constraint, cr.Value):
        return splines([constraint.t], constraint.order)
    return splines(np.linspace(*constraint.on or UNIT, 801), constraint.order)


def dense_solution(data, constraints, bounds=None, baseline=None):
    """Cubic splines on 200 spans, and the least-distance program of Lawson and Hanson."""
    knots = np.r_[0, 0, 0, np.linspace(0, 1, 201), 1, 1, 1]
    splines = interpolate.BSpline(knots, np.eye(203, 204), 3)  # the last unknown is the baseline
    nodes, weights = np.hstack([gauss(5, a, a + 0.005) for a in knots[3:-4]])
    last = np.eye(204)[-1:]
    A = K(S[:, None], nodes) * weights @ splines(nodes) + last
    Q, R = np.linalg.qr(np.vstack([A, np.sqrt(MU * weights)[:, None] * splines(nodes, 2)]))
    ranges = [(rows_of(c, splines, nodes, weights), *c._range) for c in constraints]
    ranges += [(last, *(baseline or (0, 0))), *[(splines(T[::2]), 0, np.inf)] * bool(bounds)]
    G = np.vstack([sign * rows for rows, *_ in ranges for sign in (1, -1)])
    h = np.concatenate([[end - 1e-9] * len(r) for r, low, high in ranges for end in (low, -high)])
    free = np.linalg.solve(R, Q[:60].T @ data.values)
    G, h = G[np.isfinite(h)], h[np.isfinite(h)]
    E = np.vstack([np.linalg.solve(R.T, G.T), h - G @ free])
    E /= np.linalg.norm(E, axis=0)
    r = E @ optimize.nnls(E, np.eye(205)[-1], maxiter=10**5)[0] - np.eye(205)[-1]
    z = free - np.linalg.solve(R, r[:-1] / r[-1])
    return splines(T) @ z, z[-1]


def violation(x, constraint):
    if isinstance(constraint, cr.Integral):
        values = x.inner(cr.Fun(constraint.weight, UNIT))
    else:
        t = (
            constraint.t
            if isinstance(constraint, cr.Value)
            else np.linspace(*constraint.on or UNIT, 5001)
        )
        values = x.derivative(constraint.order)(t)
    return np.max(abs(values - np.clip(values, *constraint._range)))


CASES = {
    "total": (bump, [cr.Integral(equals=0.22)], NONNEGATIVE),
    "mean": (bump, [cr.Integral(equals=0.21), cr.Integral(lambda t: t, at_most=0.082)], None),
    "ends": (
        bump,
        [cr.Value(0, equals=0), cr.Value(1, equals=0), cr.Value(0.4, at_least=1.1)],
        None,
    ),
    "slope": (front, [cr.Value(0, equals=0.5, order=1)], None),
    "rising": (front, [cr.Derivative(1, at_least=0)], NONNEGATIVE),
    "not steep": (front, [cr.Derivative(1, at_least=0, at_most=12)], None),
    "convex": (bowl, [cr.Derivative(2, at_least=0)], None),
    "convex, touching zero": (
        lambda t: bowl(t) - 0.02,
        [cr.Derivative(2, at_least=0)],
        NONNEGATIVE,
    ),
    "both": (
        lambda t: bowl(t) + t,
        [cr.Derivative(2, at_least=0), cr.Derivative(1, at_least=0)],
        None,
    ),
    "one peak": (
        bump,
        [cr.Derivative(1, at_least=0, on=(0, 0.4)), cr.Derivative(1, at_most=0, on=(0.4, 1))],
        NONNEGATIVE,
    ),
    "empty stretch": (bump, [cr.Derivative(0, at_most=0, on=(0.7, 1))], None),
}


@pytest.mark.parametrize("case", CASES)
def test_each_kind_agrees_with_a_dense_program_and_holds(case):
    x, constraints, bounds = CASES[case]
    data = measured(x)
    found = cr.solve(K, data, constraints=constraints, bounds=bounds, mu=MU).x
    expected = dense_solution(data, constraints, bounds)[0]
    unconstrained = cr.solve(K, data, bounds=bounds, mu=MU).x(T)
    assert distance(found(T), expected) < min(2e-3, distance(unconstrained, expected) / 3)
    # A second derivative has the rounding of x over the square of a span.
    assert all(
        violation(found, c) < (1e-10 if getattr(c, "order", 0) < 2 else 1e-8) for c in constraints
    )


@pytest.mark.parametrize(
    ("case", "penalty"), [("total", "auto"), ("mean", "auto"), ("rising", 2), ("convex", 2)]
)
def test_averages_draws_and_limits_obey_them_too(case, penalty):
    x, constraints, bounds = CASES[case]
    solution = cr.solve(K, measured(x), constraints=constraints, bounds=bounds, penalty=penalty)
    assert all(
        violation(f, c) < 1e-8 for f in (solution.x, *solution.draw(8, rng=0)) for c in constraints
    )
    if isinstance(constraints[0], cr.Integral):
        assert solution.limits() == pytest.approx(constraints[0]._range, abs=1e-5)
    else:
        low, high = solution.limits((0.3, 0.45))
        assert low < cr.Fun(x, UNIT).integrate(0.3, 0.45) < high < low + 0.03


def test_a_convex_x_that_rests_on_its_bound_is_not_smoothed_away():
    trough = lambda t: np.maximum(abs(t - 0.5) - 0.2, 0) ** 2
    kernel, s = cr.Kernel(np.minimum, t=UNIT), np.linspace(0, 1, 50)
    data = cr.Samples(s, cr.add_noise(kernel.apply(trough, s), 0.01, rng=0))
    convex = cr.Derivative(2, at_least=0)
    assert cr.solve(kernel, data, bounds=NONNEGATIVE, constraints=[convex]).error(trough) < 0.08


def test_a_derivative_at_one_point_does_not_narrow_the_limits():
    flat = cr.Value(0.4, order=2, equals=-130)
    free, held = (
        cr.solve(K, measured(bump), bounds=NONNEGATIVE, constraints=c) for c in ([], [flat])
    )
    assert held.limits((0, 0.5)) == pytest.approx(free.limits((0, 0.5)), rel=0.01)


def test_a_derivative_beside_boundary_conditions_and_an_integral_beside_a_prior():
    rising, pinned = cr.Derivative(1, at_least=0), cr.Penalty(2, boundary=("dirichlet", "neumann"))
    x = cr.solve(K, measured(front), penalty=pinned, constraints=[rising]).x
    assert max(abs(x(0)), abs(x.derivative()(1)), violation(x, rising)) < 1e-9
    x = cr.solve(K, measured(bump), prior=bump, constraints=[cr.Integral((0, 0.4), equals=0.1)]).x
    assert x.integrate(0, 0.4) == pytest.approx(0.1, abs=1e-10)


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        (
            [cr.Integral(equals=1), cr.Value(0.3, equals=1), cr.Integral(at_most=0.5)],
            r"^Integral\(equals=1\) and Integral\(at_most=0.5\) contradict each",
        ),
        (
            [cr.Value(0.3, equals=1), cr.Integral(equals=-1)],
            r"^Integral\(equals=-1\) contradicts the bounds",
        ),
        (
            [cr.Derivative(1, at_least=1), cr.Derivative(1, at_most=0, on=(0, 0.1))],
            "and Derivative.*contradict",
        ),
        ([cr.Value(2, equals=0)], r"Value\(2.*outside"),
    ],
)
def test_impossible_constraints_are_named(constraints, words):
    with pytest.raises(ValueError, match=words):
        cr.solve(K, measured(bump), constraints=constraints, bounds=NONNEGATIVE)


@pytest.mark.parametrize(
    "make",
    [
        cr.Integral,
        lambda: cr.Integral(equals=1, at_most=2),
        lambda: cr.Value(0, at_least=2, at_most=1),
        lambda: cr.Value(0, equals=np.nan),
        lambda: cr.Derivative(-1, at_least=0),
        lambda: cr.Derivative(1, at_least=0, on=(2, 1)),
        lambda: cr.Term(1, bounds=(1, 0)),
        lambda: cr.solve(K, measured(bump), constraints=[(0, 1)]),
        lambda: cr.solve(K, measured(bump), free=[cr.Term(1, name="a"), cr.Term(np.sin, name="a")]),
        lambda: cr.solve(K, measured(bump), free=[cr.Samples([0, 0.5], [1, 2])]),
    ],
)
def test_bad_arguments_are_refused(make):
    with pytest.raises((TypeError, ValueError)):
        make()


def test_a_constraint_that_the_data_reject_is_named_and_a_true_one_is_not():
    falling, start = cr.Derivative(1, at_most=0), cr.Value(0, at_least=0)
    (note,) = cr.solve(K, measured(front), constraints=[start, falling]).notes
    assert f"reject {falling}:" in note
    assert not cr.solve(K, measured(front), constraints=[cr.Derivative(1, at_least=0)]).notes


def test_a_decay_whose_start_is_given_does_not_pile_up_there():
    data = measured(lambda t: np.exp(-8 * t))
    assert "piles up" in cr.solve(K, data, bounds=NONNEGATIVE).notes[0]
    assert not cr.solve(K, data, bounds=NONNEGATIVE, constraints=[cr.Value(0, equals=1)]).notes


def test_a_bounded_term_agrees_with_a_dense_program_and_keeps_its_name(tmp_path):
    data, ends = measured(bump, 0.1), [cr.Value(0, equals=0), cr.Value(1, equals=0)]
    term = cr.Term(1, bounds=(None, 0.05), name="dark")
    solution = cr.solve(K, data, free=[term], constraints=ends, mu=MU)
    x, baseline = dense_solution(data, ends, baseline=(-np.inf, 0.05))
    assert distance(solution.x(T), x) < 2e-3 and solution.free[0] == 0.05 == pytest.approx(baseline)
    solution.save(tmp_path / "x.json")
    again = cr.load(tmp_path / "x.json")
    assert again.free_estimates["dark"].value == 0.05 and "dark = " in again.summary()
    assert again.options["constraints"][0] == "Value(0, equals=0)"


def test_a_blank_is_a_free_term():
    s = np.linspace(1, 0, 400)
    data = measured(bump, 0.3 * np.cos(70 * S))
    assert cr.solve(K, data, free=[cr.Samples(s, np.cos(70 * s))]).free == pytest.approx(
        [0.3], abs=0.006
    )


def test_a_resistance_that_x_can_stand_in_for_has_a_note_and_a_wide_error():
    f, kernel = np.geomspace(1, 5e4, 48), cr.kernels.impedance(cr.LogInterval(1e-8, 1))
    Z = 29 + 47 / (1 + 1e-3j * np.pi * f) + 0.01 * ([1, 1j] @ normal((2, 48), 0))
    term = cr.Term(1, bounds=(None, 0), name="R")
    solution = cr.solve(kernel, cr.Samples(f, Z), free=[term], bounds=NONNEGATIVE, tol=0.1)
    assert (
        "cannot tell the free term 'R'" in solution.notes[-1] and "widen" not in solution.summary()
    )
    assert abs(solution.free[0] - 29) < 1.96 * solution.free_estimates["R"].error


def test_they_hold_in_fit_and_in_batches_on_workers():
    total, values = cr.Integral(lambda t: 1 + 0 * t, equals=0.2127), measured(bump).values
    model = lambda gain: (gain * K, [cr.Term(1, bounds=NONNEGATIVE)])
    solution = cr.fit(
        model, cr.Samples(S, 3 * values), {"gain": (1, 9)}, constraints=[total], bounds=NONNEGATIVE
    )
    gain = solution.parameters["gain"]
    assert violation(solution.x, total) < 1e-10 and abs(gain.value - 3) < 3 * gain.error < 1
    with ProcessPoolExecutor(1) as pool:
        many = cr.solve_many(K, S, [values, values[::-1]], constraints=[total], executor=pool)
    assert many.integrate() == pytest.approx([0.2127] * 2, abs=1e-10)


def test_the_draws_of_a_saved_solution_obey_them(tmp_path):
    x, constraints, bounds = CASES["rising"]
    cr.solve(K, measured(x), constraints=constraints, bounds=bounds).save(tmp_path / "x.json")
    draws = cr.load(tmp_path / "x.json").draw(8, rng=0)
    assert all(violation(draw, constraints[0]) < 1e-8 for draw in draws)


@pytest.mark.parametrize(("boundary", "order"), [("dirichlet", 0), ("neumann", 1)])
def test_a_value_that_a_boundary_condition_fixes(boundary, order):
    def solve(value):
        known, penalty = cr.Value(0, order=order, equals=value), cr.Penalty(2, boundary=boundary)
        return cr.solve(K, measured(bump), constraints=[known], penalty=penalty)

    assert solve(0).error(bump) < 0.05
    with pytest.raises(ValueError, match="contradicts the boundary conditions"):
        solve(1)


def test_an_inequality_alone_leaves_an_unseen_area_without_limits():
    kernel, s = cr.kernels.laplace((0, 8)), np.linspace(0, 5, 60)
    data = cr.Samples(s, cr.add_noise(4 / (s + 2) ** 2, 0.01, rng=0))
    known = [cr.Integral(equals=1), cr.Integral(lambda t: t, at_least=0.95, at_most=1.05)]
    assert cr.solve(kernel, data, constraints=known).limits((0, 1)) == (-np.inf, np.inf)


def test_an_area_may_be_far_narrower_than_a_span():
    known = [cr.Integral((0.4, 0.4001), equals=0.05), cr.Integral(equals=0.21)]
    x = cr.solve(K, measured(bump), bounds=NONNEGATIVE, constraints=known, mu=1e-20, tol=0.5).x
    assert (x.integrate(0.4, 0.4001), x.integrate()) == pytest.approx((0.05, 0.21), rel=1e-7)
