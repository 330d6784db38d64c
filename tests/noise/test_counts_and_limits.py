"""Counts that are not what they claim, long correlated series, workers, and discrete parameters."""

import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import chaospy
import cloudpickle
import numpy as np
import pytest
from scipy import signal

import contreg as cr
from tests.support import UNIT, normal

S = np.linspace(0, 25, 250)
K = cr.kernels.relaxation(cr.LogInterval(0.2, 20))
MEAN = K.apply(lambda t: 400 * np.exp(-8 * np.log(t / 3) ** 2), S) + 20
COUNTS = np.random.default_rng(0).poisson(MEAN).astype(float)
POISSON = {"weights": "poisson", "free": [1], "bounds": (0, None)}


@pytest.mark.parametrize("factor", [1 / COUNTS.max(), 1000, 0.5])
def test_scaled_counts_draw_a_warning(factor):
    with pytest.warns(cr.RegularizationWarning, match="not plain counts"):
        cr.solve(K, cr.Samples(S, factor * COUNTS), **POISSON)


@pytest.mark.parametrize(("first", "last"), [(12, 20), (4, 40)])
def test_dead_channels_at_both_ends_are_named_or_left_out(first, last):
    counts = COUNTS.copy()
    counts[:first] = counts[-last:] = 0
    notes = cr.solve(K, cr.Samples(S, counts), **POISSON).notes
    assert f"rows 0 to {first - 1}, {250 - last} to 249 hold no counts" in notes[0]
    mended = cr.solve(K, cr.Samples(S, counts), robust=True, **POISSON)
    assert mended.outliers == (*range(first), *range(250 - last, 250))
    assert mended.free[0] == pytest.approx(20, abs=2)


@pytest.mark.parametrize("seed", range(4))
def test_true_zeros_before_a_steep_rise_and_in_a_tail_are_not_dead(seed):
    response = cr.Samples(S[:40], np.exp(-(((S[:40] - 2) / 0.15) ** 2)))
    kernel = K.convolved(response, 0)
    mean = kernel.apply(lambda t: 3000 * np.exp(-8 * np.log(t / 1.5) ** 2), S)
    counts = np.random.default_rng(seed).poisson(np.maximum(mean, 0))
    assert not counts[:10].any() and (counts[-50:] == 0).sum() > 25
    assert cr.solve(kernel, cr.Samples(S, counts), weights="poisson", bounds=(0, None)).notes == ()


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_long_correlated_series_takes_little_memory_and_matches_least_squares(shuffled):
    count, kernel = 200_000, cr.Kernel(lambda s, t: np.exp(-s * t), t=UNIT)
    s, noise = np.linspace(0, 5, count), signal.lfilter([0.6], [1, -0.8], normal(count, 0))
    columns = np.column_stack([kernel.apply(f, s) for f in (1.0, lambda t: t)])
    values = columns @ [1, 2] + 0.01 * noise
    order = np.random.default_rng(0).permutation(count) if shuffled else np.arange(count)
    data = cr.Samples(s[order], values[order])
    tracemalloc.start()
    solution = cr.solve(kernel, data, weights="correlated", mu=np.inf)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    whitened = signal.lfilter([1, -0.8], [0.6], np.column_stack([columns, values]), axis=0)[1:]
    (a, b), (misfit,), *_ = np.linalg.lstsq(whitened[:, :2], whitened[:, 2])
    assert solution.x([0, 1]) == pytest.approx([a, a + b], abs=1e-4) and peak < 1000 * count
    assert solution.residual_norm == pytest.approx(misfit**0.5, rel=0.05)


class Locked:
    """A kernel that cannot be pickled."""

    def __init__(self, formula):
        self.formula, self.lock = formula, threading.Lock()

    def __call__(self, s, t):
        with self.lock:
            return self.formula(s, t)


@pytest.mark.parametrize("formula", [lambda s, t: np.exp(-5 * s * t), lambda s, t: 1.0 * (t < s)])
@pytest.mark.parametrize(
    "options",
    [
        {"weights": "poisson", "bounds": (0, None)},
        {"sigma": 5 + np.arange(120).reshape(3, 40) / 50},
        {"penalty": "auto", "robust": True},
        {"weights": "correlated", "penalty": 1},
        {"penalty": 0, "tol": 0.1},
        {"weights": "relative", "penalty": 0, "tol": 0.1},
        {"weights": "poisson", "basis": "singular", "tol": 0.1},
    ],
)
def test_workers_never_receive_the_kernel(formula, options):
    kernel, s = cr.Kernel(Locked(formula), s=UNIT, t=UNIT), np.linspace(0.1, 1, 40)
    with pytest.raises(TypeError, match="lock"):
        cloudpickle.dumps(kernel)
    mean = kernel.apply(lambda t: 3000 * (1 + np.sin(4 * t)), s)
    values = np.random.default_rng(0).poisson(mean, (3, 40))
    alone = cr.solve_many(kernel, s, values, **options)
    with ThreadPoolExecutor(2) as pool:
        shared = cr.solve_many(kernel, s, values, executor=pool, **options)
    assert shared.integrate() == pytest.approx(alone.integrate(), rel=1e-4)


@pytest.mark.parametrize("chunks", [(1, 250), (3, 100)])
def test_a_masked_dask_array_marks_its_curves(chunks):
    array = pytest.importorskip("dask.array")
    values = np.array([COUNTS, COUNTS, COUNTS])
    values[1, 7] = -9999
    lazy = array.ma.masked_equal(array.from_array(values, chunks), -9999)
    assert cr.solve_many(K, S, lazy, free=[1]).failed.tolist() == [False, True, False]
    assert cr.solve_many(K, S, list(lazy), free=[1]).failed.tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("distribution", "values", "mean", "variance"),
    [
        (chaospy.Binomial(1, 0.3), {0, 1}, 0.3, 0.21),
        (chaospy.Binomial(12, 0.25), set(range(13)), 3, 2.25),
        (chaospy.DiscreteUniform(2, 4), {2, 3, 4}, 3, 2 / 3),
    ],
)
def test_a_discrete_parameter_takes_only_its_own_values(distribution, values, mean, variance):
    seen = set()
    result = cr.propagate(lambda a: seen.add(a) or cr.Fun(a, UNIT), distribution)
    assert seen == values
    assert (result.mean(0.5), result.std(0.5)) == pytest.approx((mean, variance**0.5))


def test_a_discrete_parameter_beside_a_continuous_one_and_inside_a_formula():
    both = chaospy.J(chaospy.Binomial(1, 0.3), chaospy.Normal(0, 0.3))
    assert cr.propagate(lambda a, b: cr.Fun(a + b, UNIT), both).sobol == pytest.approx([0.7, 0.3])
    with pytest.raises(ValueError, match="discrete"):
        cr.propagate(lambda a: cr.Fun(a, UNIT), 0.5 * chaospy.Binomial(1, 0.3) + 0.1)
