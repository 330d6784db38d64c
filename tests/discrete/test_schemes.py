import numpy as np
import pytest

import contreg as cr
from tests.support import UNIT, distance, noisy_function, noisy_samples, problem

SCHEMES = ["midpoint", "galerkin", "gauss"]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("noisy", [noisy_function, noisy_samples])
@pytest.mark.parametrize(
    "options",
    [
        {"penalty": 0},
        {"penalty": 2},
        {
            "penalty": cr.Penalty({2: -1, 0: np.exp}, boundary=("neumann", "dirichlet")),
            "prior": np.cos,
        },
        {"penalty": cr.Penalty(2, boundary="periodic") + cr.Penalty(0), "free": [np.square]},
    ],
)
def test_grids_converge_to_the_continuous_solution(scheme, noisy, options):
    K, data = problem("gravity").kernel, noisy("gravity")[0]
    x = cr.solve(K, data, mu=1e-2, **options).x
    errors = [
        cr.discrete.solve(K, data, n, scheme, mu=1e-2, **options).error(x) for n in (16, 64, 256)
    ]
    if scheme == "gauss":
        assert errors[2] < 1e-9 < errors[0]
    else:
        assert errors[2] < errors[1] / 3 < errors[0] / 9 and errors[2] < 0.01


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("rule", ["discrepancy", "auto"])
def test_mu_is_on_the_continuous_scale(scheme, rule):
    K, (g, noise) = problem("gravity").kernel, noisy_function("gravity")
    mu = cr.solve(K, g, noise=noise, rule=rule).mu
    assert cr.discrete.solve(K, g, 400, scheme, noise=noise, rule=rule).mu == pytest.approx(
        mu, rel=0.15
    )


def test_bounds_on_a_grid_converge_too():
    K, data = problem("shaw").kernel, noisy_samples("shaw")[0]
    options = {"mu": 1e-4, "bounds": (0.3, 1.8)}
    solution = cr.discrete.solve(K, data, 400, **options)
    assert solution.error(cr.solve(K, data, **options).x) < 0.01 and solution.x.max() < 1.8 + 1e-12


def test_galerkin_entries_of_a_kinked_kernel_are_exact():
    matrix = cr.discrete.discretize(cr.Kernel(lambda s, t: 1.0 * (t < s), s=UNIT, t=UNIT), 5).matrix
    assert matrix == pytest.approx((np.tri(5) - np.eye(5) / 2) / 5, abs=1e-13)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_matrix_has_the_operators_scale_and_maps_vectors_to_functions(scheme):
    p = problem("baart")
    grid = cr.discrete.discretize(p.kernel, 200, scheme)
    assert np.linalg.norm(grid.matrix, 2) == pytest.approx(3.22868093705, rel=1e-4)
    x = grid.function(cr.discrete.tikhonov(grid.matrix, grid.vector(p.data), mu=1e-4).x)
    assert (x - cr.solve(p.kernel, p.data, penalty=0, mu=1e-4).x).norm() < 0.01
    assert grid.s[-1] < np.pi / 2 < grid.t[-1] < np.pi


def test_compare_measures_each_solution_and_notes_a_grid_that_is_too_coarse():
    p, (data, noise) = problem("gravity"), noisy_samples("gravity", level=1e-4)
    table = cr.compare(p.kernel, data, p.solution, n=(4, 64), noise=noise)
    assert table.rows[0].error == pytest.approx(
        cr.solve(p.kernel, data, noise=noise).error(p.solution)
    )
    nodes = (np.arange(64) + 0.5) / 64
    values = cr.discrete.solve(p.kernel, data, 64, "midpoint", noise=noise).x(nodes)
    assert table.rows[2].error == pytest.approx(distance(values, p.solution(nodes)))
    fine = (np.arange(6400) + 0.5) / 6400
    staircase = distance(values.repeat(100), p.solution(fine))
    assert table.rows[2].l2_error == pytest.approx(staircase, rel=1e-3)
    assert f"{table.rows[2].l2_error:.3e}" in str(table).splitlines()[3] and "too coarse" in str(
        table
    )
    assert len(str(table).splitlines()) == 9 and len(table.rows[2]) == 5

    solutions, by_size, by_time = table.plot().figure.axes
    assert [line.get_label() for line in solutions.lines][-2:] == ["continuous", "exact"]
    assert by_size.lines[0].get_xydata()[-1] == pytest.approx([64, staircase], rel=1e-3)
    assert by_size.lines[-1].get_ydata()[0] == table.rows[0].l2_error
    assert by_time.lines[-1].get_xdata()[0] == 1e3 * table.rows[0].seconds


def test_compare_gives_grids_the_default_penalty_in_place_of_auto():
    p, (data, _) = problem("gravity"), noisy_samples("gravity")
    table = cr.compare(p.kernel, data, p.solution, n=32, scheme="gauss", penalty="auto")
    assert table.rows[0].solution.candidates and "the grids the default" in str(table)
    assert table.rows[1].l2_error == pytest.approx(cr.solve(p.kernel, data).error(p.solution), 0.01)


def test_the_graph_scheme_enters_compare():
    K = cr.Kernel(
        lambda s, t: np.sin(1 - np.maximum(s, t)) * np.sin(np.minimum(s, t)) / np.sin(1),
        s=UNIT,
        t=UNIT,
    )
    s = np.linspace(0, 1, 50)
    for data in (K @ np.exp, cr.Samples(s, K.apply(np.exp, s))):
        rows = cr.compare(K, data, n=(25, 200), scheme=cr.discrete.GraphScheme(-1), mu=1e-5).rows
        assert rows[2].error < rows[1].error / 3 < 0.05
    assert cr.discrete.discretize(problem("deriv2").kernel, 9, "graph").matrix[
        4, 4
    ] == pytest.approx(-cr.discrete.green_matrix(9)[4, 4])
    with pytest.raises(ValueError, match="GraphScheme"):
        cr.discrete.solve(K, np.exp, 20, "graph")


def test_mistakes_are_refused():
    K, g = problem("gravity").kernel, problem("gravity").data
    for action, words in [
        (lambda: cr.discrete.discretize(K, 0), "at least 1"),
        (lambda: cr.discrete.discretize(K, 10**5), "at most"),
        (lambda: cr.discrete.discretize(K, 5, "gaus"), "did you mean"),
        (lambda: cr.discrete.solve(K, g, 2), "needs n above"),
        (lambda: cr.discrete.solve(K, g, 9, "gauss", bounds=(0, None)), "galerkin"),
    ]:
        with pytest.raises(ValueError, match=words):
            action()
