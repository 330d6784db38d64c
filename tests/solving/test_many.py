import multiprocessing
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import contreg as cr
from benchmarks import voxels
from tests.support import distance

K = cr.kernels.relaxation(cr.LogInterval(1, 1000))
S, T = np.geomspace(0.5, 2000, 32), np.geomspace(1, 1000, 9)
CLEAN = np.array(
    [K.apply(lambda t: np.exp(-(np.log(t / c) ** 2)), S) for c in np.geomspace(8, 200, 6)]
)
VALUES = (CLEAN + 0.003 * np.random.default_rng(0).normal(size=CLEAN.shape)).reshape(2, 3, 32)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": 0.025, "penalty": 0},
        {"rule": "gcv", "free": [1], "prior": 0.1},
        {"method": "truncated"},
        {"mu": 1e-3, "penalty": cr.Penalty(2, boundary="dirichlet")},
        {"bounds": (0, None), "free": [1]},
    ],
)
def test_each_curve_agrees_with_solve(options):
    sigma = np.linspace(1, 1.2, 32)
    many = cr.solve_many(K, S, np.moveaxis(VALUES, 2, 1), axis=1, sigma=sigma, **options)
    assert many.x(T).shape == (2, 3, 9) and many.x(5.0).shape == many.shape == (2, 3)
    for index in np.ndindex(2, 3):
        one = cr.solve(K, cr.Samples(S, VALUES[index], sigma), **options)
        assert distance(many.x(T)[index], one.x(T)) < 1e-6 and many[index].error(one.x) < 1e-6
        assert (many.terms if one.mu is None else many.mu)[index] == pytest.approx(
            one.mu or one.terms, rel=1e-5
        )
        assert (many.noise[index], many.integrate()[index]) == pytest.approx(
            (one.noise, one.x.integrate()), rel=1e-5
        )
        assert many.free[index] == pytest.approx(one.free, abs=1e-6)
    assert many[1, 2].uncertainty(1) == pytest.approx(one.uncertainty(1), rel=1e-4)


def test_a_kernel_of_no_finite_rank_refines_each_curve_as_solve_does():
    rough, s = cr.Kernel(lambda s, t: 1.0 * (t < s), t=(0, 1)), np.linspace(0, 1, 40)
    values = cr.add_noise(np.sin(np.outer([1, 4, 15], s)), 1e-2, rng=0)
    many = cr.solve_many(rough, s, values)
    for i in range(3):
        assert many[i].error(cr.solve(rough, cr.Samples(s, values[i])).x) < 1e-6


def test_a_memory_map_is_read_in_chunks_and_bad_curves_lose_no_others(tmp_path):
    values = np.lib.format.open_memmap(tmp_path / "curves.npy", "w+", np.float32, (32, 5000))
    values[:] = np.tile(VALUES.reshape(6, 32), (834, 1))[:5000].T
    values[3, [7, 4500]] = np.nan, np.inf
    many = cr.solve_many(K, S, values, axis=0)
    assert (
        np.flatnonzero(many.failed).tolist()
        == np.flatnonzero(np.isnan(many.x(9.0))).tolist()
        == [7, 4500]
    )
    assert many.mu[4999] == pytest.approx(cr.solve(K, cr.Samples(S, values[:, 1])).mu, rel=1e-5)
    with pytest.raises(ValueError, match="failed"):
        many[7]


def test_unreachable_noise_marks_the_curve_and_warns_once():
    values = VALUES[0] * [[1], [100], [1]]
    with pytest.warns(cr.RegularizationWarning, match="1 curve"):
        assert cr.solve_many(K, S, values, noise=0.025).failed.tolist() == [False, True, False]


def test_results_survive_pickling():
    many = cr.solve_many(K, S, VALUES, bounds=(0, None))
    copy = pickle.loads(pickle.dumps(many))
    assert (
        (copy.x(T) == many.x(T)).all()
        and copy[0, 1].mu == many.mu[0, 1]
        and "mu" in repr(copy[0, 1])
    )


def check_executor(executor):
    for options in ({}, {"bounds": (0, None), "free": [lambda s: s]}):
        shared = cr.solve_many(K, S, VALUES, executor=executor, **options)
        assert shared.x(T) == pytest.approx(cr.solve_many(K, S, VALUES, **options).x(T), abs=1e-7)
    with pytest.raises(ValueError, match="null space") as caught:
        cr.solve_many(K, S, VALUES, executor=executor, free=[1, 2])
    return caught.value


def test_a_process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert "refine.py" in str(check_executor(pool).__cause__)


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_dask_cluster():
    distributed = pytest.importorskip("dask.distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert isinstance(check_executor(client.get_executor()), ValueError)


def test_mistakes_are_refused():
    for options, error, words in [
        ({"axis": 0}, ValueError, "check axis="),
        ({"axis": 3}, ValueError, "no axis"),
        ({"sigma": np.ones(5)}, ValueError, "sigma"),
        ({"penalties": 1}, TypeError, "did you mean 'penalty'"),
    ]:
        with pytest.raises(error, match=words):
            cr.solve_many(K, S, VALUES, **options)


def test_many_chunks_come_back_from_an_executor_in_place(monkeypatch):
    monkeypatch.setattr("contreg.solving.many.CHUNK", 2)
    values = np.outer(np.arange(1, 201), VALUES[0, 0]).tolist()
    with ThreadPoolExecutor(2) as pool:
        totals = cr.solve_many(K, S, values, executor=pool).integrate()
    assert totals / totals[0] == pytest.approx(np.arange(1, 201), rel=1e-6)


def test_doubts_are_counted_and_progress_shows_only_at_a_terminal(monkeypatch, capsys):
    monkeypatch.setattr("contreg._progress.PATIENCE", 0)
    with pytest.warns(cr.RegularizationWarning, match="for 6 curve"):
        cr.solve_many(K, S, VALUES, sigma=1e-6, rule="discrepancy")
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    cr.solve_many(K, S, VALUES)
    assert "curves" in capsys.readouterr().err


def test_masks_in_a_list_mark_their_curves():
    curves = [
        np.ma.masked_array(curve, (np.arange(32) == 5) * i) for i, curve in enumerate(VALUES[0, :2])
    ]
    assert cr.solve_many(K, S, curves).failed.tolist() == [False, True]


def test_each_curve_may_have_its_own_sigma():
    sigma = 0.003 * (1 + VALUES**2)
    many = cr.solve_many(K, S, VALUES, sigma=sigma, bounds=(0, None))
    one = cr.solve(K, cr.Samples(S, VALUES[1, 2], sigma[1, 2]), bounds=(0, None))
    assert many.x(T)[1, 2] == pytest.approx(one.x(T)) and many[1, 2].notes == one.notes
    with pytest.raises(ValueError, match=r"sigma has shape \(3, 31\) and the values \(2, 3, 32\)"):
        cr.solve_many(K, S, VALUES, sigma=np.ones((3, 31)))


def test_a_lazy_array_is_computed_once_and_the_shared_work_is_sent_once(monkeypatch):
    array = pytest.importorskip("dask.array")
    monkeypatch.setattr("contreg.solving.many.BOUNDED_CHUNK", 1)
    computed, sent = [], []
    lazy = array.from_array(VALUES).map_blocks(lambda v: computed.append(1) or v, meta=VALUES[:0])

    class Counting(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            sent.append(len(pickle.dumps(arguments)))
            return super().submit(function, *arguments)

    with Counting(1) as pool:
        many = cr.solve_many(K, S, lazy, bounds=(0, None), executor=pool)
    assert many[0, 0].data.values == pytest.approx(VALUES[0, 0])
    assert len(computed) == 1 and len(sent) == 6 and sum(size > 2000 for size in sent) == 1


def test_workers_need_no_kernel_of_infinite_rank():
    rough, s = cr.kernels.abel((0, 1)), np.linspace(0, 0.99, 40)
    values = cr.add_noise(np.exp(-np.outer([9, 30], s**2)), 1e-2, rng=0)
    with ThreadPoolExecutor(2) as pool:
        shared = cr.solve_many(rough, s, values, bounds=(0, None), executor=pool)
    assert shared[1].error(cr.solve(rough, cr.Samples(s, values[1]), bounds=(0, None)).x) < 1e-6


COUNTS = np.random.default_rng(0).poisson(300 * CLEAN[:3] + 5).astype(float)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("spoilt", "value", "options", "cause"),
    [
        ("values", -1, {"weights": "poisson", "bounds": (0, None)}, "not negative"),
        ("values", -1, {"weights": "rician"}, "not negative"),
        ("values", 1e300, {"bounds": (0, None)}, "too large"),
        ("sigma", 0, {}, "sigma must be positive, but is 0"),
        ("sigma", -2, {}, "sigma must be positive, but is -2"),
    ],
)
def test_one_bad_curve_fails_alone(spoilt, value, options, cause):
    arrays = {"values": COUNTS.copy()} | ({"sigma": np.sqrt(COUNTS)} if spoilt == "sigma" else {})
    arrays[spoilt][1, 3] = value
    with pytest.warns(cr.RegularizationWarning, match=rf"1 curve.*at \[1\].*{cause}"):
        many = cr.solve_many(K, S, **arrays, **options)
    assert many.failed.tolist() == [False, True, False]
    others = cr.solve_many(K, S, **{name: a[::2] for name, a in arrays.items()}, **options)
    assert many.integrate()[::2] == pytest.approx(others.integrate(), rel=1e-5)
    with pytest.raises(ValueError, match=cause):
        many[1]


def test_a_dark_pixel_is_zero_and_a_bad_one_is_found_by_its_index():
    image = np.array([[COUNTS[0], 0 * COUNTS[0]], [-COUNTS[0], np.nan * COUNTS[0]]])
    with ThreadPoolExecutor(1) as pool, pytest.warns(cr.RegularizationWarning) as caught:
        many = cr.solve_many(K, S, image, weights="poisson", bounds=(0, None), executor=pool)
    assert many.failed.tolist() == [[False, False], [True, True]]
    assert many.integrate()[0, 1] == pytest.approx(0, abs=1e-9)
    said = "\n".join(str(warning.message) for warning in caught)
    assert "for 1 curve(s), the data are all zero" in said and "first, at [1, 0]" in said


@pytest.mark.parametrize("options", [{"free": [1, 2]}, {"weights": "poisson"}])
def test_a_mistake_that_no_curve_escapes_is_still_raised(options):
    with pytest.raises(ValueError, match=r"null space|finds sigma itself"):
        cr.solve_many(K, S, COUNTS, sigma=np.sqrt(COUNTS), **options)


def test_an_image_gets_the_fractions_that_single_solves_do():
    clean, truth = voxels.image(300)
    values = clean + voxels.NOISE * np.random.default_rng(1).normal(size=clean.shape)
    kernel = cr.kernels.relaxation(cr.LogInterval(*voxels.RANGE))
    for options, distance_allowed in [({}, 1e-6), ({"noise": 0.036}, 1e-6), ({"penalty": 0}, 1e-2)]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*below any reachable")
            many = cr.solve_many(kernel, voxels.ECHOES, values, bounds=(0, None), **options)
        for i in np.flatnonzero(~many.failed)[::30]:
            one = cr.solve(
                kernel, cr.Samples(voxels.ECHOES, values[i]), bounds=(0, None), **options
            )
            assert many[i].error(one.x) < min(distance_allowed, many.accuracy[i])
    assert np.sqrt(np.mean((voxels.by_contreg(values) - truth) ** 2)) < 0.045


@pytest.mark.parametrize(
    "options", [{}, {"bounds": (0, None), "free": [1]}, {"bounds": (0, 2000)}, {"mu": 1e-7}]
)
def test_counts_share_weights_without_depending_on_each_other(options):
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.uniform(200, 2000, (40, 1)) * CLEAN[rng.integers(1, 3, 40)] + 5)
    many = cr.solve_many(K, S, counts, weights="poisson", **options)
    for i in (0, 17, 39):
        lone = cr.solve_many(K, S, counts[i], weights="poisson", **options)
        assert many.x(T)[i] == pytest.approx(lone.x(T), abs=1e-6 * abs(lone.x(T)).max())
        # The weights that it reports are those that it used, and near those of its fit.
        own = many[i]
        again = cr.solve(K, own.data, **options | {"mu": own.mu})
        assert own.error(again.x) < 3e-3 and own.free == pytest.approx(again.free, abs=1e-2)
        assert (own.residual_norm, own.penalty_norm) == pytest.approx(
            (again.residual_norm, again.penalty_norm), rel=1e-2
        )
        assert np.sqrt(np.mean(np.log(own.data.sigma / np.sqrt(own.fit)) ** 2)) < 0.1


def test_scaled_counts_are_counted_in_one_warning():
    with pytest.warns(cr.RegularizationWarning, match="for 2 curve.*not plain counts"):
        cr.solve_many(K, S, COUNTS * [[1], [1.5], [0.7]], weights="poisson", bounds=(0, None))
