"""Every two options of `solve` give a sane answer together, or a refusal that names one of them."""

import pickle
import warnings
from itertools import combinations

import numpy as np
import pytest

import contreg as cr
from contreg.errors import OptionError
from tests.support import normal

K = cr.Kernel(lambda s, t: 1000 * np.exp(-((s - t) ** 2)), s=(0, 4), t=(0, 4))
X = cr.Fun(lambda t: 0.2 + np.exp(-((t - 1.5) ** 2)), (0, 4))
S = np.linspace(0, 4, 30)
DATA = cr.Samples(S, np.round(K.apply(X, S) + 5 * normal(len(S), 0)))
AREA = np.diff(X.antiderivative()([1, 2]))[0]
OPTIONS = [
    {"penalty": 0},
    {"penalty": "auto"},
    {"penalty": "tv", "mu": 300.0},  # choosing μ would take seconds for each pair
    {"penalty": cr.Penalty(2, log=True)},
    {"noise": 33.0},
    {"mu": 1e3},
    {"rule": "reml"},
    {"eta": 1.1},
    {"basis": "singular"},
    {"method": "truncated"},
    {"terms": 4, "method": "truncated"},
    {"prior": 0.3},
    {"bounds": (0, None)},
    {"bounds": (0, 1.3)},
    {"free": [1]},
    {"free": [cr.Term(1, bounds=(0, None))]},
    {"real": True},
    {"tol": 0.05},
    *({"weights": kind} for kind in ("poisson", "relative", "correlated", "rician")),
    {"robust": True},
    {"constraints": [cr.Integral(1, equals=X.integrate())]},
    {"constraints": [cr.Derivative(1, at_most=0, on=(2, 4))]},
    {"examples": [X, lambda t: t * np.exp(-t)]},
]
PAIRS = [a | b for a, b in combinations(OPTIONS, 2) if not a.keys() & b.keys()]


def solved(options):
    """Return the solution, or None if the options are refused in their own words."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.RegularizationWarning)
        try:
            return cr.solve(K, DATA, **options)
        except ValueError as error:
            assert type(error) in (ValueError, OptionError)
            assert getattr(error, "option", None) in (*options, None)
            assert any(name.rstrip("s") in str(error) for name in options)
            return None


def use_every_method(solution, folder):
    lower, upper = solution.band()
    assert lower(1.5) <= solution.x(1.5) + 1e-9 <= upper(1.5) + 2e-9 < lower(1.5) + 5
    assert 0 < solution.uncertainty((1, 2)) < 1
    assert solution.estimate(lambda x: x(1.5)).value == pytest.approx(1.2, abs=0.4)
    assert all(draw.norm() < 100 for draw in solution.draw(2, rng=0))
    assert all(0 <= peak.position.value <= 4 for peak in solution.peaks())
    low, high = solution.limits((1, 2), level=0.999)
    assert low < AREA < high
    assert 0 < solution.resolution()(1.5) < 4
    assert solution.predict(S) == pytest.approx(solution.fit, abs=1e-6)
    assert len(solution.free_estimates) == len(solution.free)
    assert len(solution.to_frame()) > 100 and "noise" in solution.summary()
    assert pickle.loads(pickle.dumps(solution)).x(1.5) == solution.x(1.5)
    solution.save(folder / "saved.json")
    assert cr.load(folder / "saved.json").x(1.5) == solution.x(1.5)
    solution.plot(), solution.plot_picard(), solution.plot_lcurve()
    if solution.candidates:
        with pytest.raises(ValueError, match="each candidate has its own mu"):
            solution.with_mu(1e3)
    else:
        assert solution.with_mu(1e3).mu == 1e3


def test_the_pairs_hold_every_option():
    assert {name for pair in PAIRS for name in pair} == set(cr.solve.__kwdefaults__)


def name_of(pair):
    return ",".join(f"{name}={value}"[:24] for name, value in pair.items())


@pytest.mark.parametrize("pair", PAIRS, ids=name_of)
def test_two_options_give_a_sane_answer_or_a_clear_refusal(pair, request, tmp_path):
    """Errors take a second, so the methods get a seeded share of the pairs, or `--all-pairs`."""
    if (solution := solved(pair)) is None:
        return
    assert solution.error(X) < 0.5 or solution.notes  # `noise` and `mu` do not suit all weights
    turn = np.random.default_rng(PAIRS.index(pair)).integers(25)
    if turn == 0 or request.config.getoption("all_pairs"):
        use_every_method(solution, tmp_path)
