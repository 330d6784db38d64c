"""Tables, bins, pulses, two-sided smearing, magnitudes and examples, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import contreg as cr
from contreg.noise.rician import moments
from tests.support import gauss, normal

NONNEGATIVE = {"bounds": (0, None)}
DECAYS = cr.kernels.relaxation(cr.LogInterval(0.2, 20))


def test_a_table_is_linear_in_s_and_in_ln_t_and_is_integrated_exactly():
    t, table = np.array([100.0, 1, 10]), np.array([[2.0, 0, 0], [0, 0, 4]])
    K = cr.Kernel.from_table([3, 1], t, table, t=cr.LogInterval(1, 100))
    assert K([1, 2, 3], 10**1.5) == pytest.approx([2, 1.5, 1])
    assert K.apply(1, [1, 3]) == pytest.approx(np.log(10) * np.array([4, 1]), rel=1e-13)
    assert K(2.5, np.geomspace(1, 100, 999)).min() == 0
    assert K.scaled(s=2, t=np.log).apply(1, 1) == pytest.approx(8 * np.log(10) ** 2)
    with pytest.raises(ValueError, match="s from 1 to 3"):
        K.apply(1, [4])


@pytest.mark.parametrize(
    ("s", "t", "table", "domain", "words"),
    [
        ([0, 1], [0, 1, 2], np.ones((3, 2)), None, "transpose"),
        ([0, 0], [0, 1], np.ones((2, 2)), None, "0 twice"),
        ([0], [0, 1], [[1, np.nan]], None, "table"),
        ([0], [1, 2], [[1, 1]], (0, 2), "do not span"),
    ],
)
def test_a_bad_table_is_explained(s, t, table, domain, words):
    with pytest.raises(ValueError, match=words):
        cr.Kernel.from_table(s, t, table, t=domain)


def test_a_fine_table_gives_what_its_formula_gives():
    s, t = np.geomspace(0.05, 60, 40), np.geomspace(0.2, 20, 400)
    K = cr.Kernel.from_table(s, t, np.exp(-s[:, None] / t), t=DECAYS.t)
    data = cr.Samples(
        s, DECAYS.apply(lambda t: np.exp(-(np.log(t / 2) ** 2)), s) + 1e-3 * normal(40, 0)
    )
    assert cr.solve(K, data).error(cr.solve(DECAYS, data).x) < 2e-3


def test_a_histogram_of_counts_with_wide_bins(tmp_path):
    edges, x = np.r_[0, np.geomspace(0.1, 100, 14)], lambda t: 1e5 * np.exp(-2 * np.log(t / 2) ** 2)
    cumulative = cr.Kernel(lambda s, t: -t * np.exp(-s / t), t=DECAYS.t).apply(x, edges)
    counts = np.random.default_rng(0).poisson(np.diff(cumulative) + 20 * np.diff(edges))
    data, options = cr.Samples.binned(edges, counts), {"free": [1], "weights": "poisson"}
    solution = cr.solve(DECAYS, data, **options, **NONNEGATIVE)
    (rate,) = solution.free_estimates
    assert (
        abs(rate.value - 20) < 3 * rate.error < 5 and solution.error(x) < 0.1 and not solution.notes
    )
    assert solution.predict(1.0) == pytest.approx(DECAYS.apply(x, 1.0) + 20, rel=0.01)
    steps = solution.plot()[1].lines[0]
    assert steps.get_xdata()[1:-1:2] == pytest.approx(edges[1:-1])
    assert steps.get_ydata()[::2] == pytest.approx(counts / np.diff(edges))
    solution.save(tmp_path / "x.json")
    assert np.array_equal(cr.load(tmp_path / "x.json").data.bins, data.bins)


def test_bins_under_a_singular_kernel_and_with_gaps():
    edges = np.linspace(0, 1, 31) ** 1.5
    disc = np.diff(edges * np.sqrt(1 - edges**2) + np.arcsin(edges))
    data = cr.Samples.binned(edges, disc, 1e-6)[np.arange(30) % 7 != 3]
    assert cr.solve(cr.kernels.abel((0, 1)), data, mu=1e9).error(1) < 1e-5
    assert data.window(0.5).transform(s=lambda s: 2 * s).bins[-1, 1] == 2


@pytest.mark.parametrize("edges", [[0, 1], [0, 2, 1], [[0, 2], [1, 3]]])
def test_bad_edges_are_refused(edges):
    with pytest.raises(ValueError, match="edges"):
        cr.Samples.binned(edges, [1, 2])


@pytest.mark.parametrize("options", [{"causal": True}, {"causal": False}, {"period": 2.5}])
def test_bins_of_a_convolved_kernel_are_its_integrals(options):
    u, edges = np.linspace(0, 2, 21), np.array([-0.5, 0.4, 1, 1.2, 3, 7])
    K = DECAYS.convolved(cr.Samples(u, np.exp(-10 * (u - 1) ** 2)), 0.3, **options)
    nodes, weights = np.hstack([gauss(6, a, a + 0.1) for a in np.arange(-5, 70) / 10])
    expected = np.histogram(nodes, edges, weights=weights * K.apply(np.log, nodes))[0]
    data = cr.Samples.binned(edges, expected)
    fit = cr.solve(K, data, prior=np.log, penalty=0, mu=np.inf).fit
    assert fit == pytest.approx(expected, rel=1e-9)


def pulsed(s, lifetime, period):
    """A decay under a Gaussian response at 1.5, of deviation 0.1, summed over the pulses."""
    u = s[:, None] - 1.5 + period * np.arange(-3, 800)
    return np.exp(
        0.005 / lifetime**2 - u / lifetime + special.log_ndtr(u / 0.1 - 0.1 / lifetime)
    ).sum(1)


RESPONSE = cr.Fun(lambda s: np.exp(-50 * (s - 1.5) ** 2), (0.7, 2.3))


@pytest.mark.parametrize("period", [12.5, 1.0])
def test_earlier_pulses_are_summed(period):
    s, K = np.linspace(0, 1.2 * period, 25), DECAYS.convolved(RESPONSE, period=period)
    for lifetime in (0.2, 4, 20):
        assert K(s, lifetime) == pytest.approx(pulsed(s, lifetime, period), abs=1e-9)


def test_a_decay_that_outlasts_the_period():
    s = 0.025 * np.arange(500)
    counts = np.random.default_rng(0).poisson(400 * pulsed(s, 4, 12.5) + 2)
    K = DECAYS.convolved(cr.Samples(s[28:93], RESPONSE(s[28:93].clip(0.7, 2.3))), period=12.5)
    solution = cr.solve(K, cr.Samples(s, counts), free=[1], weights="poisson", **NONNEGATIVE)
    (peak,), (baseline,) = solution.peaks(), solution.free_estimates
    assert abs(peak.position.value - 4) < 1.96 * peak.position.error < 0.8
    assert abs(baseline.value - 2) < min(1.96 * baseline.error, 12)


def test_smearing_to_both_sides():
    K, gaussian = (
        cr.kernels.small_angle_scattering((0, 100)),
        cr.Fun(stats.norm(0, 0.01).pdf, (-0.08, 0.08)),
    )
    exact = integrate.quad(lambda u: gaussian(u) * np.sinc((0.005 - u) * 30 / np.pi), -0.08, 0.08)[
        0
    ]
    assert K.convolved(gaussian, causal=False)(0.005, 30) == pytest.approx(exact, abs=1e-10)
    assert exact == pytest.approx(0.982, abs=5e-4)
    with pytest.warns(cr.RegularizationWarning, match="loses 31%.*causal=False"):
        assert K.convolved(gaussian)(0.005, 30) == pytest.approx(0.676, abs=1e-3)
    assert K.convolved(gaussian)(0.1, 30) == pytest.approx(
        K.convolved(gaussian, causal=False)(0.1, 30)
    )


def test_the_moments_of_a_magnitude():
    nu = np.array([0, 0.5, 3, 20])
    mean, slope, variance = moments(2 * nu, 2.0)
    assert np.array([mean, variance]) == pytest.approx(np.array(stats.rice(nu, scale=2).stats()))
    assert slope == pytest.approx((moments(2 * nu + 1e-6, 2.0)[0] - mean) / 1e-6, abs=1e-5)


@pytest.mark.parametrize("sigma", [None, 0.02])
def test_the_floor_of_magnitudes_is_no_slow_decay(sigma):
    s, K = np.arange(10.0, 481, 10), cr.kernels.relaxation(cr.LogInterval(5, 2000))
    data = cr.Samples(s, abs(np.exp(-s / 45) + 0.02 * ([1, 1j] @ normal((2, 48), 0))), sigma)
    assert cr.solve(K, data, **NONNEGATIVE).x.integrate(200, 2000) > 0.015
    solution = cr.solve(K, data, weights="rician", **NONNEGATIVE)
    assert solution.x.integrate(200, 2000) < min(0.003, solution.uncertainty((200, 2000)))
    with pytest.raises(ValueError, match="magnitudes"):
        cr.solve(K, data.transform(np.negative), weights="rician")


BLUR, T = cr.kernels.gaussian_blur((0, 1), width=0.15), np.linspace(0, 1, 200)


def doublet(at):
    return lambda t: (
        np.exp(-(((t - at) / 0.03) ** 2)) + 0.6 * np.exp(-(((t - at - 0.12) / 0.03) ** 2))
    )


def blurred(x):
    s = np.linspace(0, 1, 30)
    return cr.Samples(s, 7 * (BLUR.apply(x, s) + 1e-3 * normal(30, 0)))


@pytest.mark.parametrize("penalty", [2, "auto"])
def test_examples_supply_what_the_kernel_cannot_resolve(penalty, tmp_path):
    x, places = doublet(0.435), np.linspace(0.2, 0.7, 26)
    examples = [cr.Samples(T, doublet(at)(T)) for at in places[::2]] + list(
        map(doublet, places[1::2])
    )
    solution = cr.solve(BLUR, blurred(x), examples=examples, penalty=penalty, **NONNEGATIVE)
    truth = 7 * cr.Fun(x, (0, 1))
    assert solution.error(truth) < 0.4 * cr.solve(BLUR, blurred(x), **NONNEGATIVE).error(truth)
    assert solution.candidates[0].name == "examples" and not solution.notes
    if penalty == 2:
        solution.save(tmp_path / "x.json")
        lower, upper = cr.load(tmp_path / "x.json").band()
        assert np.mean((lower(T) - 0.01 <= truth(T)) & (truth(T) <= upper(T) + 0.01)) > 0.95


def test_data_that_fit_no_example_fall_back_and_say_so():
    data = blurred(lambda t: 1 + np.sin(4 * t))
    solution = cr.solve(BLUR, data, examples=[doublet(0.2), doublet(0.25)], **NONNEGATIVE)
    assert "none of the examples" in solution.notes[-1]
    assert solution.error(cr.solve(BLUR, data, **NONNEGATIVE).x) < 0.01


@pytest.mark.parametrize(
    "examples", [[], np.sin, [T], [lambda t: 0 * t], [cr.Samples([2, 3], [1, 1])]]
)
def test_bad_examples_are_refused(examples):
    with pytest.raises((TypeError, ValueError), match="example"):
        cr.solve(BLUR, blurred(np.exp), examples=examples)
