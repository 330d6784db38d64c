from functools import reduce

import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator

import contreg as cr
from contreg import discrete as d
from tests.support import distance, problem, stacked_solve

A = d.discretize(problem("gravity").kernel, 60, "midpoint").matrix
X = np.sin(np.linspace(0, 3, 60))
B = cr.add_noise(A @ X, 1e-2, rng=0)
NOISE = np.linalg.norm(B - A @ X)
SKEW = A * np.exp(np.linspace(0, 1, 60))
STOPPED = [d.cgls, d.rrgmres, d.landweber, d.cimmino, d.kaczmarz, d.filtered_krylov]
ALL = [*STOPPED, d.arnoldi_tikhonov, d.hybrid_lsqr, d.hybrid_gmres]


def krylov(matrix, start, steps):
    return linalg.orth(
        np.column_stack([np.linalg.matrix_power(matrix / 6, k) @ start for k in range(steps)])
    )


@pytest.mark.parametrize("matrix", [SKEW, SKEW * np.exp(1j * np.arange(60) / 30)])
def test_each_method_minimises_over_its_krylov_space(matrix):
    H, L = matrix.conj().T, np.diff(np.eye(60), axis=0)
    normal, plain, shifted = (
        krylov(H @ matrix / 6, H @ B, 3),
        krylov(matrix, B, 3),
        krylov(matrix, matrix @ B, 3),
    )
    for result, V, penalty, mu in [
        (d.cgls(matrix, B, steps=3), normal, L, 0),
        (d.rrgmres(matrix, B, steps=3), shifted, L, 0),
        (d.hybrid_lsqr(matrix, B, L, mu=9, steps=3), normal, L, 9),
        (d.hybrid_gmres(matrix, B, L, mu=9, steps=3), plain, L, 9),
        (d.arnoldi_tikhonov(matrix, B, mu=9, steps=3), shifted, np.eye(60), 9),
    ]:
        assert distance(result.x, V @ stacked_solve(matrix @ V, B, penalty @ V, mu)) < 1e-9
        assert result.residual_norm == pytest.approx(np.linalg.norm(matrix @ result.x - B))


def test_stationary_steps_match_their_definitions():
    matrix, b, x = np.tile(SKEW, (5, 1)), np.tile(B, 5), np.zeros(60)
    for row, value in [*zip(matrix, b, strict=True)] * 2:
        x += 0.25 * (value - row @ x) / (row @ row) * row
    assert distance(d.kaczmarz(sparse.csr_array(matrix), b, steps=2, damping=0).x, x) < 1e-12
    assert (
        distance(d.landweber(SKEW, B, steps=1).x, 1.8 * SKEW.T @ B / np.linalg.norm(SKEW, 2) ** 2)
        < 1e-9
    )
    sizes = np.linalg.norm(SKEW, axis=1)
    assert (
        distance(
            d.cimmino(SKEW, B, steps=4, damping=0).x,
            d.landweber(SKEW / sizes[:, None], B / sizes, steps=4).x,
        )
        < 1e-9
    )


@pytest.mark.parametrize("method", ALL)
def test_every_method_stops_at_the_noise_reports_its_history_and_ignores_units(method):
    seen = []
    result = method(A, B, noise=1.1 * NOISE, callback=seen.append)
    assert result.residual_norm <= 1.1 * 1.01 * NOISE * (1 + 1e-9) and distance(result.x, X) < 0.15
    assert result.history == pytest.approx([np.linalg.norm(A @ x - B) for x in seen])
    assert result.iterations == len(seen) > 1
    if method in STOPPED:
        assert result.history[-2] > 1.1 * 1.01 * NOISE
    for a, b in [(1e6, 1), (1e-6, 1), (1, 1e6), (1, 1e-6)]:
        assert (
            distance(
                method(sparse.csr_array(a * A), b * B, noise=1.1 * b * NOISE).x * a / b, result.x
            )
            < 1e-7
        )
    assert not method(A, 0 * B, noise=0).x.any()
    with pytest.warns(cr.RegularizationWarning, match="limit of 2 steps"):
        method(A, B, noise=NOISE / 100, max_steps=2)
    with pytest.raises(ValueError, match=r"b must have shape \(60,\)"):
        method(A, B[1:], noise=NOISE)


@pytest.mark.parametrize("method", [d.arnoldi_tikhonov, d.hybrid_lsqr, d.hybrid_gmres])
def test_a_rule_needs_no_noise_norm(method):
    assert distance(method(aslinearoperator(A), B).x, X) < 0.06


@pytest.mark.parametrize(
    "method",
    [d.cgls, d.rrgmres, d.filtered_krylov, d.arnoldi_tikhonov, d.hybrid_lsqr, d.hybrid_gmres],
)
def test_a_breakdown_returns_the_exact_solution(method):
    diagonal = np.repeat([1.0, 2.0, 4.0], 10)
    result = method(np.diag(diagonal), np.ones(30), noise=0)
    assert result.iterations == 3 and result.x == pytest.approx(1 / diagonal)


def test_a_breakdown_above_the_noise_warns():
    with pytest.warns(cr.RegularizationWarning, match="no further"):
        assert d.arnoldi_tikhonov(np.diag([2.0, 0]), [1, 1], noise=0.1).x == pytest.approx([0.5, 0])


@pytest.mark.parametrize("process", ["lanczos", "arnoldi", "normal"])
def test_the_filter_tends_to_the_dense_matrix_function(process):
    matrix = A if process == "lanczos" else SKEW
    values, vectors = np.linalg.eig(matrix.T @ matrix if process == "normal" else matrix)
    sizes = np.sqrt(abs(values)) if process == "normal" else values.real
    gain = (1 + np.tanh(200 * (sizes - 0.3))) / 2 / values
    expected = vectors @ (
        gain * np.linalg.solve(vectors, matrix.T @ B if process == "normal" else B)
    )
    run = lambda steps: (
        d.filtered_krylov(matrix, B, process=process, threshold=0.3, sharpness=200, steps=steps).x
    )
    assert distance(run(25), expected) < 1e-8 < distance(run(5), expected)


def test_the_filter_stops_when_the_residual_stagnates():
    result = d.filtered_krylov(A, B, threshold=0.1, stop="stagnation")
    changes = abs(np.diff(result.history)) / np.linalg.norm(B)
    assert changes[-1] < 1e-5 < changes[:-1].min()


@pytest.mark.parametrize("variant", ["projected", "printed"])
def test_global_arnoldi_in_three_dimensions_matches_a_dense_solve(variant):
    rng = np.random.default_rng(0)
    factors = [np.eye(n) + 0.3 * rng.normal(size=(n, n)) for n in (3, 4, 5)]
    L = [
        d.first_difference(3, alpha=1),
        None,
        d.with_range(d.second_difference(5, "dirichlet"), np.eye(5)[:, 0]),
    ]
    data = rng.normal(size=(3, 4, 5))
    penalty = reduce(np.kron, [L[0].toarray(), np.eye(4), L[2].toarray()])
    result = d.global_arnoldi_tikhonov(factors, data, L, mu=0.1, variant=variant, steps=60)
    assert result.x.shape == (3, 4, 5)
    assert (
        distance(result.x, stacked_solve(reduce(np.kron, factors), data.ravel(), penalty, 0.1))
        < 1e-8
    )


def test_mistakes_are_refused():
    for action, error, words in [
        (lambda: d.arnoldi_tikhonov(A[1:], B[1:], noise=1), ValueError, "square"),
        (lambda: d.filtered_krylov(A[1:], B[1:], 1, "arnoldi"), ValueError, "square"),
        (lambda: d.filtered_krylov(SKEW, B, 1), ValueError, "symmetric"),
        (lambda: d.filtered_krylov(A, B), ValueError, "noise="),
        (lambda: d.cgls(A, B), ValueError, "noise= or steps="),
        (lambda: d.arnoldi_tikhonov(A, B, np.eye(5), noise=1), ValueError, "60 columns"),
        (lambda: d.tikhonov(A, B, np.eye(5)), ValueError, "60 columns"),
        (lambda: d.tikhonov(A * np.nan, B), ValueError, "NaN"),
        (lambda: d.tikhonov(A[:, :3], B, noise=1e-9), cr.UnreachableNoiseError, "smallest"),
        (lambda: d.tikhonov(problem("shaw").kernel, B), TypeError, "discretize"),
        (lambda: d.global_arnoldi_tikhonov([A, A], B), ValueError, "shape"),
        (lambda: d.global_arnoldi_tikhonov([A, A], A, [A]), ValueError, "2 matrices"),
        (lambda: d.kaczmarz(aslinearoperator(A), B, 1), TypeError, "rows"),
        (lambda: d.landweber(A, B, 1, relaxation=2), ValueError, "between 0 and 2"),
    ]:
        with pytest.raises(error, match=words):
            action()


def test_a_null_space_that_a_cannot_see_and_an_operator_that_gives_nan():
    with pytest.raises(ValueError, match="null space"):
        d.arnoldi_tikhonov(A - A.mean(axis=1)[:, None], B, d.first_difference(60), NOISE)
    with pytest.raises(ValueError, match="NaN"):
        d.hybrid_gmres(aslinearoperator(A * np.nan), B, noise=NOISE)


@pytest.mark.parametrize("n", [10, 50])
@pytest.mark.parametrize("options", [{"noise": 1e-6}, {"threshold": 1e-3, "steps": 10}])
def test_the_filter_copes_with_a_defective_matrix(n, options):
    A = np.eye(n) + 0.5 * np.eye(n, k=-1)
    x = cr.discrete.filtered_krylov(A, np.eye(n)[0], process="arnoldi", **options).x
    assert x[:10] == pytest.approx((-0.5) ** np.arange(10), abs=1e-9)


def test_a_soft_filter_of_a_nonnormal_matrix_matches_its_eigenvalues():
    rng, values = np.random.default_rng(0), np.array([2, 1, 0.12, 0.1, 0.07, -3])
    V, b = np.eye(6) + 0.3 * rng.normal(size=(6, 6)), rng.normal(size=6)
    gains = (1 + np.tanh(40 * (values - 0.1))) / 2 / values
    A, options = V * values @ np.linalg.inv(V), {"threshold": 0.1, "sharpness": 40, "steps": 6}
    x = cr.discrete.filtered_krylov(A, b, process="arnoldi", **options).x
    assert x == pytest.approx(V @ (gains * np.linalg.solve(V, b)), rel=1e-8)
