"""Several unknowns, against a dense grid."""

import pickle

import numpy as np
import pytest

import contreg as cr
from benchmarks import beyond_linear
from benchmarks.beyond_linear import S, blur, bump
from tests.support import normal

V = cr.Kernel(beyond_linear.ramp, s=(0, 1), t=(0, 1))
BLUR = cr.Kernel(blur(0.05), s=(0, 1), t=(0, 1))


@pytest.mark.parametrize("name", beyond_linear.SYSTEMS)
@pytest.mark.filterwarnings("ignore:the data hardly tell")
def test_the_errors_are_near_those_of_a_grid_at_its_best_mus(name):
    ratios, covered = beyond_linear.system(name, seed=11).T
    assert ratios.max() < 3 and covered.mean() >= 0.85


@pytest.fixture(scope="module")
def decays():
    """One unknown has a log axis, and the second set is a hundred times as noisy."""
    K, s = cr.kernels.relaxation(cr.LogInterval(0.02, 2)), S
    first, second = lambda t: np.exp(-(np.log(t / 0.2) ** 2)), np.cos
    values = K.apply(first, s) + V.apply(second, s) + 1e-5 * normal(150, 0)
    others = V.apply(second, s) + 0.3 + 1e-3 * normal(150, 1)
    data = [cr.Samples(s, values), cr.Samples(s, others)]
    options = {"bounds": [(0, None), None], "free": [[], [cr.Term(1, name="offset")]]}
    return cr.solve_system([[K, V], [None, V]], data, **options), (first, second)


def test_each_unknown_has_its_own_interval_and_each_set_its_own_noise(decays):
    (first, second), truths = decays
    assert first.error(truths[0]) < 0.15 and second.error(truths[1]) < 0.02
    assert np.divide(first.noise, 150**0.5) == pytest.approx([1e-5, 1e-3], rel=0.3)
    offset = first.free_estimates[1]["offset"]
    assert abs(offset.value - 0.3) < 3 * offset.error < 0.01
    assert np.allclose(second.predict(S), second.fit, rtol=0, atol=1e-9)


def test_a_result_is_saved_pickled_and_plotted(decays, tmp_path):
    first = decays[0][0]
    first.save(tmp_path / "a.json")
    for copy in (cr.load(tmp_path / "a.json"), pickle.loads(pickle.dumps(first))):
        assert copy.band()[1](0.2) == pytest.approx(first.band()[1](0.2)) and copy.mu == first.mu
        assert copy.plot()[0].get_xscale() == "log" and "offset" in copy.summary()
    assert first.peaks()[0].position.value == pytest.approx(0.2, rel=0.15)


def test_a_band_includes_what_the_other_unknown_leaves_open():
    x, y = bump(0.5, 0.2), np.cos
    both = cr.Samples(S, BLUR.apply(x, S) + BLUR.apply(y, S) + 1e-5 * normal(150, 0))
    widths = []
    for noise in (1e-5, 1e-3):
        alone = cr.Samples(S, BLUR.apply(y, S) + noise * normal(150, 1))
        first, _ = cr.solve_system([[BLUR, BLUR], [None, BLUR]], [both, alone])
        widths.append(first.uncertainty())
    # ∫x is then known only as well as ∫y, whose blur is 0.086 of it, from 150 samples.
    assert (
        widths[1] == pytest.approx(1e-3 / 150**0.5 / 0.086, rel=0.3) and widths[0] < widths[1] / 20
    )


def test_the_units_of_the_unknowns_do_not_matter():
    both, alone = BLUR.apply(np.cos, S) + V.apply(np.exp, S), V.apply(np.exp, S)
    data = [cr.Samples(S, g + 1e-3 * normal(150, i)) for i, g in enumerate((both, alone))]
    first, _ = cr.solve_system([[BLUR, V], [None, V]], data)
    small, _ = cr.solve_system([[1e6 * BLUR, 1e-6 * V], [None, 1e-6 * V]], data)
    assert first.error(1e6 * small.x) < 1e-3


def test_functions_as_data_and_given_mus():
    data = [
        cr.add_noise(g, 1e-3, rng=i) for i, g in enumerate((V @ np.exp + BLUR @ np.cos, V @ np.cos))
    ]
    first, second = cr.solve_system([[V, BLUR], [None, V]], data)
    assert first.error(np.exp) < 0.02 and second.error(np.cos) < 0.02
    assert (
        first.with_mu(first.mu).error(first.x) < 1e-3 < first.with_mu(1e6 * first.mu).error(first.x)
    )


def test_unknowns_that_the_data_cannot_tell_apart_are_named():
    data = [cr.Samples(S, BLUR.apply(bump(0.5, 0.2), S) + 1e-4 * normal(150, 0))]
    with pytest.raises(ValueError, match="unknown 0 and unknown 1"):
        cr.solve_system([[BLUR, 2 * BLUR]], data)
    with pytest.warns(cr.RegularizationWarning, match="unknowns 0 and 1 apart"):
        cr.solve_system([[BLUR, BLUR]], data, penalty=cr.Penalty(2, boundary="dirichlet"))


@pytest.mark.parametrize(
    ("kernels", "options", "words"),
    [
        ([V, V], {}, "for each a row"),
        ([[V, None]], {}, "each row and column"),
        ([[V, np.add]], {}, "Kernel of one variable"),
        ([[V, BLUR]], {"penalty": [2]}, "a list of 2"),
        ([[V, BLUR]], {"penalty": "auto"}, "give an order"),
    ],
)
def test_mistakes_are_named(kernels, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        cr.solve_system(kernels, [cr.Samples(S, S)], **options)
