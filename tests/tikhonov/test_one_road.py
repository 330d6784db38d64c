"""What must hold alike for every kind of solve: symmetry, repetition, seeds and immutability."""

import dataclasses
import pickle

import numpy as np
import pytest

import contreg as cr
from contreg.posterior.statistics import spread
from tests.support import UNIT, distance, normal

S = np.linspace(0, 1, 120)
K = cr.kernels.gaussian_blur(UNIT, width=0.05)
HILLS = cr.Fun(lambda t: np.exp(-200 * (t - 0.3) ** 2) + np.exp(-40 * (t - 0.7) ** 2) / 2, UNIT)
DATA = cr.Samples(S, K.apply(HILLS, S) + 0.003 * normal(120, 0))


@pytest.mark.parametrize("penalty", ["auto", cr.Penalty(2, log=True)])
@pytest.mark.parametrize("top", [None, 2.0])
def test_negating_the_data_and_the_bounds_negates_x(penalty, top):
    if top and penalty != "auto":
        with pytest.raises(ValueError, match="no bounds but"):
            cr.solve(K, DATA, penalty=penalty, bounds=(0, top))
        return
    above = cr.solve(K, DATA, penalty=penalty, bounds=(0, top))
    below = cr.solve(K, DATA.transform(np.negative), penalty=penalty, bounds=(top and -top, 0))
    assert above.error(-below.x) < 1e-6 and above.error(HILLS) < 0.05
    assert [c.name for c in below.candidates] == [c.name for c in above.candidates]


@pytest.mark.parametrize("penalty", [2, "auto"])
def test_each_seed_gives_new_draws_that_obey_the_bounds(penalty, tmp_path):
    solution = cr.solve(K, DATA, penalty=penalty, bounds=(0, None))
    solution.save(tmp_path / "x.json")
    for one in (solution, cr.load(tmp_path / "x.json")):
        draws = [x for seed in (1, 2) for x in one.draw(100, rng=seed)]
        totals = [x.integrate() for x in draws]
        assert len(set(totals)) == 200 and min(x.min() for x in draws[:20]) > -1e-12
        reach = spread(np.array(totals) - one.x.integrate())  # a mixture has heavy tails
        assert reach == pytest.approx(one.uncertainty(), rel=0.3)
        assert one.draw(3, rng=1)[0].integrate() == one.draw(3, rng=1)[0].integrate()


@pytest.mark.parametrize("options", [{}, {"penalty": 1}, {"bounds": (0, None)}])
def test_mu_and_penalty_repeat_a_solve_on_axes_of_unequal_length(options):
    long = cr.kernels.gaussian_blur((0, 30), width=3)
    s, product = np.linspace(0, 1, 30), cr.kron(cr.kernels.gaussian_blur(UNIT, width=0.1), long)
    clean = np.outer(np.exp(-9 * (s - 0.4) ** 2), np.exp(-12 * (s - 0.6) ** 2))
    data = cr.GridSamples((s, 30 * s), clean + 0.01 * normal((30, 30), 0))
    first = cr.solve(product, data, **options)
    again = cr.solve(product, data, **options | {"mu": first.mu, "penalty": first.penalty})
    assert again.error(first.x) < 1e-3
    assert cr.solve(product, data, mu=first.mu, **options).error(first.x) > 0.01


def test_the_penalty_is_kept_whole_by_saving_and_pickling(tmp_path):
    operator = cr.Penalty(
        {2: lambda t: 1 + t, 0: 3}, boundary=("neumann", None), unpenalized=[np.exp]
    )
    first = cr.solve(K, DATA, penalty=operator + 0.5 * cr.Penalty(1))
    first.save(tmp_path / "x.json")
    for kept in (first, cr.load(tmp_path / "x.json"), pickle.loads(pickle.dumps(first))):
        assert cr.solve(K, DATA, mu=kept.mu, penalty=kept.penalty).error(first.x) < 1e-6
    assert cr.solve(K, DATA, mu=first.mu).error(first.x) > 1e-3


def test_a_solution_has_fields_and_none_can_change():
    solution = cr.solve(K, DATA, free=[1])
    assert {"x", "mu", "penalty", "freedom"} <= {f.name for f in dataclasses.fields(solution)}
    for name in ("x", "notes", "new"):
        with pytest.raises(AttributeError, match="does not change"):
            setattr(solution, name, 0)
    for array in (solution.free, solution.fit):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


@pytest.mark.parametrize(("width", "count"), [(0.01, 250), (0.008, 300)])
def test_rows_that_outgrow_their_first_space_do_not_stop_a_correlated_solve(width, count):
    blur, s = cr.kernels.gaussian_blur(UNIT, width=width), np.linspace(0, 1, count)
    x, noise = (
        (lambda t: 1 + t * np.sin(9 * t)),
        np.convolve(normal(count + 6, 0), np.ones(7), "valid"),
    )
    data = cr.Samples(s, blur.apply(x, s) + 0.01 * noise / np.sqrt(7))
    white, correlated = (cr.solve(blur, data, weights=w).error(x) for w in (None, "correlated"))
    assert correlated < min(white, 0.02)


@pytest.mark.parametrize("options", [{"penalty": "auto"}, {"mu": 0, "tol": 0.9}, {"penalty": 4}])
def test_nnls_at_its_limit_of_steps_does_not_reach_the_user(options, monkeypatch):
    expected = cr.solve(K, DATA, bounds=(0, None), **options)

    def exhausted(*arguments, **keywords):
        raise RuntimeError("Maximum number of iterations reached.")

    monkeypatch.setattr("scipy.optimize.nnls", exhausted)
    assert distance(cr.solve(K, DATA, bounds=(0, None), **options).fit, expected.fit) < 0.01
