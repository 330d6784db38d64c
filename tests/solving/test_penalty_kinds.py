"""Each kind of penalty knows what it refuses, and serves every road that takes it."""

import pickle

import numpy as np
import pytest

import contreg as cr
from contreg.errors import OptionError
from tests.support import UNIT, normal

LOGARITHM = cr.Penalty(2, log=True)
K, S = cr.kernels.gaussian_blur(UNIT, width=0.1), np.linspace(0, 1, 40)
X = cr.Fun(lambda t: 1 + np.sin(3 * t), UNIT)
DATA = cr.Samples(S, K.apply(X, S) + 1e-3 * normal(40, 0))


@pytest.mark.parametrize(
    ("options", "at_fault"),
    [
        ({"penalty": "auto", "mu": 1}, "mu"),
        ({"penalty": "auto", "rule": "gcv"}, "rule"),
        ({"penalty": "tv", "prior": 1}, "prior"),
        ({"penalty": "tv", "free": [cr.Term(1, bounds=(0, None))]}, "free"),
        ({"penalty": LOGARITHM, "constraints": [cr.Integral(equals=1)]}, "constraints"),
        ({"penalty": LOGARITHM, "bounds": (0, 5)}, "bounds"),
        ({"penalty": LOGARITHM, "real": False}, "real"),
        ({"penalty": "smooth"}, "penalty"),
        ({"weights": "poison"}, "weights"),
        ({"bounds": (0, None), "basis": "singular"}, "basis"),
    ],
)
def test_a_refusal_carries_the_option_at_fault_also_from_a_worker(options, at_fault):
    with pytest.raises(OptionError) as caught:
        cr.solve(K, DATA, **options)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.option, str(copy)) == (at_fault, str(caught.value))


@pytest.mark.parametrize("penalty", ["auto", LOGARITHM])
def test_kinds_for_one_dimension_refuse_a_map(penalty):
    with pytest.raises(OptionError, match="one dimension only"):
        cr.solve(cr.kron(K, K), cr.GridSamples((S, S), normal((40, 40), 0)), penalty=penalty)


@pytest.mark.parametrize("factor", [1, 1 + 1j])
def test_auto_makes_x_complex_only_if_the_data_need_that(factor):
    waves = cr.Kernel(lambda s, t: np.exp(8j * s * t), t=UNIT)
    noise = 1e-4 * ([1, 1j] @ normal((2, 40), 0))
    solution = cr.solve(waves, cr.Samples(S, waves.apply(factor * X, S) + noise), penalty="auto")
    assert solution.error(factor * X) < 0.02
    assert bool(solution.x.imag.norm()) == (factor != 1)


def test_the_logarithm_follows_an_exponential_on_a_half_line():
    s = np.linspace(0, 5, 60)
    data = cr.Samples(s, 1 / (s + 1) + 1e-4 * normal(60, 0))
    x = cr.solve(cr.kernels.laplace((0, np.inf)), data, penalty=LOGARITHM).x
    assert x(np.array([0.5, 1, 2])) == pytest.approx(np.exp([-0.5, -1, -2]), rel=0.03)


@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_a_batch_of_counts_agrees_with_single_solves(bounds):
    counts = np.random.default_rng(0).poisson(300 * K.apply(X, S), (2, 40))
    many = cr.solve_many(K, S, counts, weights="poisson", bounds=bounds)
    for total, one in zip(many.integrate(), counts, strict=True):
        single = cr.solve(K, cr.Samples(S, one), weights="poisson", bounds=bounds)
        # The counts fix the total to 1/√(their sum), and the weights must matter far less.
        assert total == pytest.approx(single.x.integrate(), rel=0.2 / np.sqrt(one.sum()))
