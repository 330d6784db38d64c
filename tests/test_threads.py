"""A solve limits the BLAS threads while it works, and leaves the user's setting as it was."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  (its pool must be there before the limits are set)
from threadpoolctl import ThreadpoolController

import contreg as cr
from contreg._threads import on_one_thread

POOLS = ThreadpoolController().select(user_api="blas")
pytestmark = pytest.mark.skipif(not POOLS.info(), reason="this BLAS has no setting for its threads")


def threads():
    return {pool["num_threads"] for pool in POOLS.info()}


@pytest.fixture(autouse=True)
def _users_setting():
    with POOLS.limit(limits=3):
        yield


def test_a_solve_runs_on_one_thread_and_restores_the_setting():
    seen, s = set(), np.linspace(0, 1, 30)

    def k(s, t):
        seen.update(threads())
        return np.exp(-s * t)

    K = cr.Kernel(k, t=(0, 1))
    seen.clear()
    cr.solve(K, cr.Samples(s, cr.add_noise(np.exp(-s / 2), 1e-3, rng=0)))
    assert 1 in seen and threads() == {3}


def test_an_error_restores_the_setting():
    with pytest.raises(ValueError):
        cr.techniques.t2(cr.Samples([1, 2], [2, 1]))
    assert threads() == {3}


def test_calls_that_overlap_restore_the_setting():
    second_began, first_ended = threading.Event(), threading.Event()

    @on_one_thread
    def second():
        second_began.set()
        first_ended.wait(10)

    @on_one_thread
    def first(pool):
        future = pool.submit(second)
        second_began.wait(10)
        return future

    with ThreadPoolExecutor(1) as pool:
        future = first(pool)
        first_ended.set()
        future.result()
    assert threads() == {3}
