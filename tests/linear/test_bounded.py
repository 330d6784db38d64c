import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import optimize, sparse

from contreg.linear.active_set import ActiveSet, BoundedSystem, WideActiveSet


@pytest.mark.parametrize("kind", [ActiveSet, WideActiveSet])
@given(seed=st.integers(0, 999), exponent=st.floats(-8, 1), top=st.sampled_from([0.3, np.inf]))
@example(seed=624, exponent=-6, top=np.inf)  # no bound is active, so the null space is free
def test_the_minimum_and_the_freedom_match_dense_references(kind, seed, exponent, top):
    rng, mu = np.random.default_rng(seed), 10**exponent
    A = np.exp(-np.outer(np.linspace(0, 9, 8), np.linspace(0, 1, 30)))
    b, L = A @ rng.normal(0.1, 0.3, 30), np.diff(np.eye(30), axis=0)
    search = kind(
        BoundedSystem(A, sparse.csr_array(L), np.zeros(30), np.full(30, top)), b, 0.0, np.zeros(30)
    )
    c = search.at(mu).unknowns
    stacked, rhs = np.vstack([A, mu**0.5 * L]), np.append(b, np.zeros(29))
    best = optimize.lsq_linear(stacked, rhs, (0, top), "bvls", tol=1e-15)
    assert c.min() >= 0 and c.max() <= top
    assert np.sum((stacked @ c - rhs) ** 2) <= 2 * best.cost * (1 + 1e-6)
    free = (c > 0) & (c < top)
    assert search.freedom(mu) == pytest.approx(
        np.sum(np.linalg.qr(stacked[:, free])[0][:8] ** 2), abs=1e-3
    )


@pytest.mark.parametrize("seed", range(3))
def test_two_bounds_and_a_tiny_mu_give_a_proved_minimum(seed):
    # Each row sums its own ten unknowns, so it can reach anything from 0 to 10.
    rng, A = np.random.default_rng(seed), np.kron(np.eye(30), np.ones(10))
    b, turn = rng.uniform(-3, 13, 30), np.linalg.qr(rng.normal(size=(30, 30)))[0]
    L = sparse.csr_array(np.diff(np.eye(300), 2, axis=0))
    system = BoundedSystem(turn @ A, L, np.zeros(300), np.ones(300))
    found = ActiveSet(system, turn @ b, 0.0, None).at(1e-24)
    assert found.optimal
    assert found.residual == pytest.approx(np.linalg.norm(b - b.clip(0, 10)), rel=1e-9)
