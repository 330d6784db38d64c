"""The constrained solver, against SciPy's BVLS and a dense quadratic program."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import optimize, sparse

from contreg.matrix.box_system import banded_triangle
from contreg.matrix.constrained import Constraints, InfeasibleError
from contreg.matrix.gsvd import numerical_range
from contreg.matrix.problem import Design

A = np.exp(-np.outer(np.linspace(0, 9, 8), np.linspace(0, 1, 30)))
L = np.diff(np.eye(30), axis=0)


def minimum(A, b, L, mu, constraints, wide=False):
    design = Design(A, L=sparse.csr_array(L), constraints=constraints, wide=wide)
    return design.path(b, 0.0, None, 1.0).at(mu)


@pytest.mark.parametrize("wide", [False, True])
@given(seed=st.integers(0, 999), exponent=st.floats(-8, 1), top=st.sampled_from([0.3, np.inf]))
@example(seed=624, exponent=-6, top=np.inf)  # no bound is active, so the null space is free
def test_the_minimum_and_the_dof_match_dense_references(wide, seed, exponent, top):
    b, mu = A @ np.random.default_rng(seed).normal(0.1, 0.3, 30), 10**exponent
    found = minimum(A, b, L, mu, Constraints(np.zeros(30), np.full(30, top)), wide)
    z, stacked, rhs = found.unknowns, np.vstack([A, mu**0.5 * L]), np.append(b, np.zeros(29))
    best = optimize.lsq_linear(stacked, rhs, (0, top), "bvls", tol=1e-15)
    assert z.min() >= 0 and z.max() <= top
    assert np.sum((stacked @ z - rhs) ** 2) <= 2 * best.cost * (1 + 1e-6)
    passive = (z > 0) & (z < top)
    influence = np.linalg.qr(stacked[:, passive])[0][:8]
    assert found.dof == pytest.approx(np.sum(influence**2), abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_two_bounds_and_a_tiny_mu_give_a_proved_minimum(seed):
    # Each row sums its own ten unknowns, so it can reach anything from 0 to 10.
    rng, A = np.random.default_rng(seed), np.kron(np.eye(30), np.ones(10))
    b, turn = rng.uniform(-3, 13, 30), np.linalg.qr(rng.normal(size=(30, 30)))[0]
    L, box = np.diff(np.eye(300), 2, axis=0), Constraints(np.zeros(300), np.ones(300))
    found = minimum(turn @ A, turn @ b, L, 1e-24, box)
    assert found.optimal
    assert found.residual_norm == pytest.approx(np.linalg.norm(b - b.clip(0, 10)), rel=1e-9)


def by_enumeration(M, rhs, G, h, equalities):
    """Solve the KKT system for every set of active rows, and keep the best feasible point."""
    best = (np.inf, None, None)
    for active in itertools.product([False, True], repeat=len(h) - equalities):
        rows = np.append(np.ones(equalities, bool), active).astype(bool)
        if rows.sum() <= M.shape[1]:
            kkt = np.block([[M.T @ M, G[rows].T], [G[rows], np.zeros((rows.sum(),) * 2)]])
            z = np.linalg.solve(kkt, np.append(rhs @ M, h[rows]))[: M.shape[1]]
            if (G @ z >= h - 1e-9).all():
                best = min(best, (np.linalg.norm(M @ z - rhs), z, rows), key=lambda one: one[0])
    return best[1:]


@given(
    seed=st.integers(0, 999),
    equalities=st.integers(0, 2),
    exponent=st.floats(-5, 1),
    unit=st.integers(-9, 9),
)
def test_equalities_and_inequalities_match_a_quadratic_program(seed, equalities, exponent, unit):
    rng, mu, A6, L6 = np.random.default_rng(seed), 10**exponent, A[:, ::5], L[:5, :6]
    b, G, inside = rng.normal(size=8), rng.normal(size=(5, 6)), rng.uniform(0, 1, 6)
    h = G @ inside - 0.2 * (np.arange(5) >= equalities)
    lower, M = np.array([0, 0, 0, *[-np.inf] * 3]), np.vstack([A6, mu**0.5 * L6])
    every = np.vstack([G, np.eye(3, 6)])
    z, active = by_enumeration(
        M, np.append(b, np.zeros(5)), every, np.append(h, np.zeros(3)), equalities
    )
    constraints = Constraints(lower, np.full(6, np.inf), 10.0**unit * G, 10.0**unit * h, equalities)
    found = minimum(A6, b, L6, mu, constraints)
    assert found.optimal and found.unknowns == pytest.approx(z, abs=1e-7)
    gaps = G @ found.unknowns - h
    assert gaps.min() > -1e-10 and np.abs(gaps[:equalities]).max(initial=0) < 1e-10
    tangent = np.linalg.svd(every[active])[2][active.sum() :].T if active.any() else np.eye(6)
    assert found.dof == pytest.approx(np.sum(np.linalg.qr(M @ tangent)[0][:8] ** 2), abs=0.01)


def test_a_rising_solution_of_unit_sum_matches_a_change_of_variables():
    b, none, steps = A @ np.sin(np.linspace(0, 5, 30)), np.full(30, np.inf), np.tri(30)
    G, h = np.vstack([np.ones(30), L]), np.append(1, np.zeros(29))
    found = minimum(A, b, L, 1e-3, Constraints(-none, none, G, h, 1))
    # z = steps·y rises if y[1:] ≥ 0, and y[0] follows from the sum.
    T = (steps - steps.mean(axis=0))[:, 1:]
    M, rhs = np.vstack([A, 1e-3**0.5 * L]), np.append(b, np.zeros(29))
    y = optimize.nnls(M @ T, rhs - M.mean(axis=1))[0]
    assert found.unknowns == pytest.approx(T @ y + 1 / 30, abs=1e-9)


def test_constraints_that_contradict_each_other_are_refused():
    negative_sum = Constraints(np.zeros(30), np.full(30, np.inf), np.ones((1, 30)), -np.ones(1), 1)
    with pytest.raises(InfeasibleError, match="contradict"):
        minimum(A, A.sum(axis=1), L, 1e-3, negative_sum)


def test_the_banded_triangle_keeps_the_normal_equations():
    rng = np.random.default_rng(0)
    L = np.repeat(np.diff(np.eye(100), 2, axis=0), 2, axis=0) * rng.normal(size=(196, 1))
    L[:, -1], d = rng.normal(size=196), rng.normal(size=196)
    R, rotated = np.split(banded_triangle(sparse.csr_array(L), d), [100], axis=1)
    assert not np.tril(R, -1).any() and np.allclose(R.T @ R, L.T @ L)
    assert np.allclose(R.T @ rotated[:, 0], L.T @ d)


@pytest.mark.parametrize("rank", [5, 47, 100, 160])
def test_the_range_of_a_large_matrix_is_found_to_rounding(rank):
    rng = np.random.default_rng(rank)
    left, right = (np.linalg.qr(rng.normal(size=(n, rank)))[0] for n in (160, 400))
    matrix = left * np.geomspace(1, 1e-10, rank) @ right.T
    basis = numerical_range(matrix)
    assert basis.T @ basis == pytest.approx(np.eye(rank), abs=1e-13)
    assert np.linalg.norm(matrix - basis @ (basis.T @ matrix)) < 1e-13
