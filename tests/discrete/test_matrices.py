import itertools

import numpy as np
import pytest
from scipy import linalg, sparse

import contreg as cr
from contreg import discrete as d
from tests.support import distance, stacked_solve

N = 12
T = np.linspace(0, 1, N)
ENDS = ["dirichlet", "reflective", "antireflective"]
LINES = np.column_stack([T**0, T])
DIRICHLET = d.second_difference(N, "dirichlet")
MATRICES = {
    **{f"{a} {b}": d.second_difference(N, (a, b)) for a, b in itertools.product(ENDS, ENDS)},
    "invertible antireflective": d.second_difference(N, alpha=1e-3),
    "high order": d.high_order_difference(np.exp(T)),
    "invertible high order": d.high_order_difference(np.exp(T), alpha=1e-3),
    "circulant": d.weighted_circulant(N, delta=1e-3),
    "forward": d.first_difference(N),
    "backward": 0.5 * d.first_difference(N, "backward", alpha=1),
    "null space": d.with_null_space(DIRICHLET, LINES),
    "range": d.with_range(DIRICHLET, LINES),
}


@pytest.mark.parametrize("name", MATRICES)
def test_null_space_and_pseudoinverse_match_dense_algebra(name):
    L = MATRICES[name]
    matrix, null = L.toarray(), linalg.null_space(L.toarray(), 1e-12)
    assert distance(L.pinv @ np.eye(N), np.linalg.pinv(matrix, 1e-12)) < 1e-9
    assert distance(L.pinv.T @ np.eye(N), np.linalg.pinv(matrix, 1e-12).T) < 1e-9
    assert L.null_space @ L.null_space.T == pytest.approx(null @ null.T, abs=1e-10)
    assert pytest.approx(1j * matrix.T @ T) == L.T @ (1j * T)


def high_order_factors(h):
    angles = (2 * np.arange(N) - 1) * np.pi / (2 * N - 4)
    j = np.arange(N - 2)
    return np.column_stack([T, np.cos(np.outer(angles, j)), h]), np.pad(
        2 - 2 * np.cos(j * np.pi / (N - 2)), 1
    )


def test_entries_match_the_definitions():
    basis, values = high_order_factors(np.exp(T))
    for name, zero in (("high order", 0), ("invertible high order", 1e-3)):
        assert MATRICES[name].toarray() == pytest.approx(
            basis * np.where(values, values, zero) @ np.linalg.inv(basis), abs=1e-10
        )
    assert MATRICES["antireflective antireflective"].toarray() == pytest.approx(
        np.pad(-np.diff(np.eye(N), 2, axis=0), [(1, 1), (0, 0)])
    )
    values, vectors = np.linalg.eigh(linalg.circulant([2, -1, *[0] * (N - 3), -1]))
    inverse = vectors[:, 3:] / values[3:] @ vectors[:, 3:].T / [1e-3, *[1] * (N - 2), 1e-3]
    assert distance(MATRICES["circulant"].pinv @ np.eye(N), inverse) < 1e-10
    P = np.eye(N) - LINES @ np.linalg.pinv(LINES)
    assert MATRICES["null space"].toarray() == pytest.approx(DIRICHLET.toarray() @ P)
    assert MATRICES["range"].toarray() == pytest.approx(P @ DIRICHLET.toarray())


@pytest.mark.parametrize(
    "name",
    ["dirichlet dirichlet", "reflective reflective", "antireflective antireflective", "high order"],
)
def test_two_dimensional_forms(name):
    L, one = MATRICES[name], np.eye(N)
    inverse = np.linalg.pinv(L.toarray(), 1e-12)
    assert (
        distance(
            d.pseudoinverse_sum(L, L).pinv @ np.eye(N * N),
            np.kron(inverse, one) + np.kron(one, inverse),
        )
        < 1e-9
    )
    natural, form = np.kron(L.toarray(), one) + np.kron(one, L.toarray()), d.kronecker_sum(L, L)
    G = form.pinv @ np.eye(N * N)
    # Inverting in the eigenvectors gives the group inverse, which these three laws define.
    for left, right in (
        (natural @ G @ natural, natural),
        (G @ natural @ G, G),
        (G @ natural, natural @ G),
    ):
        assert distance(left, right) < 1e-9
    assert np.abs(natural @ form.null_space).max(initial=0) < 1e-12


@pytest.mark.parametrize(
    "L", [*MATRICES.values(), np.diff(np.eye(N), axis=0), sparse.vstack([sparse.eye(N)] * 2)]
)
def test_the_standard_form_has_the_same_minimiser(L):
    A, b = 1 / (1 + np.add.outer(np.arange(15), 3 * T) ** 2), np.cos(np.arange(15))
    form = d.standard_form(A, b, L)
    y = stacked_solve(form.A @ np.eye(N), form.b, np.eye(N), 1e-3)
    assert distance(form.restore(y), stacked_solve(A, b, L @ np.eye(N), 1e-3)) < 1e-6


def test_a_large_sparse_difference_needs_no_dense_matrix():
    n = 20_000
    L, b = sparse.diags([1, -1], [0, 1], (n - 1, n), dtype=float), np.sin(np.linspace(0, 3, n))
    expected = sparse.linalg.spsolve((sparse.eye(n) + 1e6 * L.T @ L).tocsc(), b)
    form = d.standard_form(sparse.eye(n), b, L)
    assert (
        distance(form.restore(d.hybrid_lsqr(form.A, form.b, mu=1e6, tol=1e-9).x), expected) < 1e-6
    )


def test_the_graph_laplacian_matches_its_definition():
    g = np.random.default_rng(0).normal(size=(4, 5))
    i, j = np.indices(g.shape).reshape(2, -1)
    near = np.maximum(abs(i - i[:, None]), abs(j - j[:, None])) <= 2
    W = near * np.exp(-((g.ravel() - g.reshape(-1, 1)) ** 2) / 0.49)
    assert d.graph_laplacian(g, radius=2, width=0.7, potential=3).toarray() == pytest.approx(
        np.diag(W.sum(axis=1) + 3) - W
    )
    assert d.graph_laplacian(T, radius=3, width=1, null_vector=1 + T) @ (1 + T) == pytest.approx(
        0 * T, abs=1e-14
    )


def test_tomography_measures_chords_and_blur_is_a_convolution():
    x = np.arange(64) - 31.5
    data = cr.problems.tomography(1.0 * (np.hypot(x, x[:, None]) < 25), angles=7, rays=91).data
    offsets = np.hypot(64, 64) * ((np.arange(91) + 0.5) / 91 - 0.5)
    assert distance(data, np.tile(2 * np.sqrt(np.maximum(625 - offsets**2, 0)), (7, 1))) < 0.03
    spot = cr.problems.blur(np.pad([[1.0]], 10), width=1.5).data
    assert spot[10, 12] == pytest.approx(np.exp(-4 / 4.5) / (4.5 * np.pi))


def test_mistakes_are_refused():
    for action, words in [
        (lambda: d.second_difference(9, "neumann"), "reflective"),
        (lambda: d.second_difference(9, "dirichlet", alpha=1), "antireflective"),
        (lambda: d.high_order_difference(2 * T), "proportional"),
        (lambda: d.with_null_space(d.second_difference(N), T), "invertible"),
        (lambda: d.with_range(DIRICHLET, np.ones(3)), "length 12"),
        (lambda: d.with_range(DIRICHLET, np.ones((N, 2))), "depend"),
        (lambda: d.kronecker_sum(DIRICHLET, MATRICES["circulant"]), "pseudoinverse_sum"),
        (lambda: d.graph_laplacian(T, 1, 1, null_vector=T), "no zeros"),
        (lambda: d.green_matrix(5, np.ones(4)), "5 points"),
    ]:
        with pytest.raises(ValueError, match=words):
            action()


def test_a_sparse_matrix_of_integers_is_solved_and_left_as_it_was():
    A = sparse.csr_array(np.diag([1, 2]))
    assert cr.discrete.tikhonov(A, [1, 1], mu=0).x == pytest.approx([1, 0.5])
    assert A.dtype.kind == "i"
