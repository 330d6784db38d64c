"""The compiled active set: its answers, its threads, and when it is loaded and compiled."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

import contreg as cr
from contreg.matrix import active_set
from contreg.matrix.box_system import BoxSystem
from contreg.matrix.compiled import jit, sharing
from contreg.matrix.subproblems import ByQR


def decays(seed, rows, size, order, top=np.inf, free=0):
    """Return a system whose A has a condition number of about 1e16, and noisy data of two peaks."""
    rng, u = np.random.default_rng(seed), np.linspace(0, 1, size)
    A = np.exp(-np.geomspace(0.3, 300, rows)[:, None] / 100**u) / size
    x = sum(np.exp(-(((u - centre) / 0.15) ** 2)) for centre in rng.uniform(0.1, 0.9, 2))
    b = A @ x + 10 ** rng.uniform(-6, -2) * rng.normal(size=rows)
    L = size ** (order - 0.5) * np.diff(np.eye(size), order, axis=0)
    A, L = np.hstack([A, np.ones((rows, free))]), np.pad(L, [(0, 0), (0, free)])
    lower, upper = (
        np.append(np.full(size, own), [far] * free) for own, far in ((0, -np.inf), (top, np.inf))
    )
    return BoxSystem(A, sparse.csr_array(L), lower, upper), b


def stacked(system, mu, b, d):
    rest = np.zeros(system.L.shape[0]) if d is None else d
    return np.vstack([system.A, mu**0.5 * system.L.toarray()]), np.append(b, rest)


def alone(solver, system, mu, b, d=None):
    """Return the one row of each field."""
    start, d = system.feasible(None)[None], None if d is None else d[None]
    return [field[0] for field in solver(system, np.array([mu]), b[None], d, start, len(b))]


@settings(max_examples=120)
@given(
    seed=st.integers(0, 999),
    rows=st.sampled_from([5, 17, 40]),
    size=st.sampled_from([9, 50, 170]),
    order=st.integers(0, 3),
    top=st.sampled_from([0.8, np.inf]),
    free=st.integers(0, 1),
    exponent=st.floats(-22, 6),
    drawn=st.booleans(),
)
# No few unknowns gain more than rounding hides.
@example(seed=323, rows=8, size=170, order=2, top=np.inf, free=0, exponent=6.0, drawn=False)
# The passive gradient stays far above rounding.
@example(seed=6, rows=8, size=170, order=1, top=np.inf, free=1, exponent=-19.3, drawn=False)
# Rounding hides the signs that matter.
@example(seed=155, rows=5, size=50, order=1, top=0.8, free=0, exponent=-17.0, drawn=False)
def test_it_meets_the_optimality_conditions_or_says_so(
    seed, rows, size, order, top, free, exponent, drawn
):
    (system, b), mu = decays(seed, rows, size, order, top, free), 10**exponent
    d = 1e-4 * np.random.default_rng(seed).normal(size=size - order) if drawn else None
    z, misfit, _, optimal, dof = alone(active_set._by_normal_equations, system, mu, b, d)
    assert (system.feasible(z) == z).all()
    if not optimal:
        z, misfit, _, optimal, dof = alone(active_set.minimise_in_box, system, mu, b, d)
    assert optimal and misfit == pytest.approx(
        np.linalg.norm(system.A @ z - b), rel=1e-6, abs=1e-13
    )

    M, target = stacked(system, mu, b, d)
    scales, passive = np.linalg.norm(M, axis=0), system.passive(z)
    gradient = (M @ z - target) @ M / scales / (scales @ abs(z) + np.linalg.norm(target))
    inwards = np.where(passive, abs(gradient), np.where(z == system.lower, -gradient, gradient))
    assert inwards.max() < 1e-10

    general = active_set._iterate(ByQR(system, mu, b, d), system.feasible(None))[0]
    ours, theirs = (np.linalg.norm(M @ one - target) for one in (z, general))
    assert ours <= (1 + 1e-6) * theirs + 1e-13
    assert dof == pytest.approx(np.sum(np.linalg.qr(M[:, passive])[0][:rows] ** 2), abs=1e-2)


@pytest.mark.parametrize(("order", "free"), [(0, 0), (1, 1), (2, 0), (2, 1)])
@pytest.mark.parametrize("offset", [0, 0.3])  # with it no bound is active, and LᵀL is singular
def test_it_takes_ordinary_problems_itself(order, free, offset):
    system, b = decays(1, 17, 170, order, free=free)
    b, mu = b + offset * system.A[:, :170].sum(axis=1), 1e-5 / 100**order
    z, _, roughness, optimal, _ = alone(active_set._by_normal_equations, system, mu, b)
    M, target = stacked(system, mu, b, None)
    best = optimize.lsq_linear(M, target, (system.lower, system.upper), "bvls", tol=1e-15).x
    assert optimal and z == pytest.approx(best, abs=1e-6)
    assert roughness == pytest.approx(np.linalg.norm(system.L @ best), rel=1e-6)


def test_a_wide_problem_that_it_cannot_take_goes_to_qr_in_the_row_space():
    system, b = decays(2, 17, 170, 2)
    b, mu = system.A @ np.linspace(-0.3, 1, 170).clip(0), 1e-26
    assert not alone(active_set._by_normal_equations, system, mu, b)[3]
    z, misfit, _, optimal, _ = alone(active_set.minimise_in_box, replace(system, wide=True), mu, b)
    assert optimal and z.min() >= 0 and misfit < 1e-9 * np.linalg.norm(b)


def test_many_fits_without_a_penalty_match_nnls():
    A = decays(0, 17, 50, 0)[0].A
    b = np.array([decays(seed, 17, 50, 0)[1] for seed in range(30)] + [A.sum(axis=1), 0 * A[:, 0]])
    residuals = np.linalg.norm(active_set.nonnegative_fits(A, b) @ A.T - b, axis=1)
    best = [optimize.nnls(A, own, maxiter=9999)[1] for own in b]
    assert residuals == pytest.approx(best, rel=1e-6, abs=1e-12)


def test_the_number_of_threads_changes_no_bit(monkeypatch):
    system, b = decays(0, 17, 50, 2)
    b = b + 1e-3 * np.random.default_rng(0).normal(size=(700, 17))
    found, calls, solve = [], [], sharing.minimise_each
    monkeypatch.setattr(sharing, "minimise_each", lambda *given: calls.append(solve(*given)))
    for cores in (1, 3):
        monkeypatch.setattr(sharing, "cores", lambda: cores)
        mus, starts = np.geomspace(1e-12, 1e-4, 700), np.zeros((700, 50))
        found.append(active_set.minimise_in_box(system, mus, b, None, starts, 17))
    assert len(calls) == 4 and all(map(np.array_equal, *found))


@pytest.mark.parametrize(("share", "cores"), [("", 8), ("2", 2), ("99", 8), ("0", 8), ("4,2", 8)])
def test_it_keeps_to_a_workers_share_of_the_cores(monkeypatch, share, cores):
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", 8)
    monkeypatch.setenv("OMP_NUM_THREADS", share)
    assert sharing.cores() == cores


@pytest.mark.parametrize("unit", [1e-200, 1e200])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_data_whose_squares_do_not_fit_are_refused(unit):
    s = np.geomspace(0.1, 100, 30)
    data = cr.Samples(s, unit * cr.add_noise(np.exp(-s / 8), 1e-3, rng=0))
    with pytest.raises(OverflowError, match="change their unit"):
        cr.solve(cr.kernels.relaxation(cr.LogInterval(0.1, 100)), data, bounds=(0, None))


SOLVES = """
import sys, numpy as np, contreg as cr
s = np.geomspace(0.1, 100, 30)
K = cr.kernels.relaxation(cr.LogInterval(0.1, 100))
data = cr.Samples(s, cr.add_noise(np.exp(-s / 8), 1e-3, rng=0))
cr.solve(K, data), cr.solve_many(K, s, [data.values])
print("numba" in sys.modules)
sys.stderr.isatty = lambda: True
cr.solve(K, data, bounds=(0, None))
from contreg.matrix.compiled.iteration import minimise_each
print(len(minimise_each.stats.cache_hits), len(minimise_each.stats.cache_misses))
"""


def test_only_bounds_load_it_and_a_later_process_does_not_compile():
    alone(active_set.minimise_in_box, decays(0, 5, 9, 1)[0], 1.0, np.ones(5))
    done = subprocess.run([sys.executable, "-c", SOLVES], capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["False", "1", "0"], "")


@pytest.mark.parametrize("at_terminal", [False, True])
def test_without_a_folder_for_the_cache_it_compiles_and_says_so(monkeypatch, capsys, at_terminal):
    monkeypatch.setattr("sys.stderr.isatty", lambda: at_terminal)
    names = {}
    exec("def double(x): return 2 * x", names)  # with no file, Numba finds no folder either
    double = jit.entry_point(names["double"])
    assert (double(2), double(3)) == (4, 6)
    assert capsys.readouterr().err.count("NUMBA_CACHE_DIR") == at_terminal
