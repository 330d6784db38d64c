"""Unknown parameters, real noise and several data sets, against known truths."""

import numpy as np
import pytest
from scipy import signal

import contreg as cr
from tests.support import differentiation, normal

NONNEGATIVE = {"bounds": (0, None)}
S = np.geomspace(0.1, 1e3, 200)
K = cr.kernels.relaxation(cr.LogInterval(1, 1000))
X = cr.Fun(lambda t: np.exp(-2 * np.log(t / 30) ** 2), K.t)
CLEAN = K.apply(X, S)
RINGING = cr.Samples(S, CLEAN + 0.2 * np.cos(0.31 * S) * np.exp(-S / 50) + 1e-3 * normal(200, 0))


def ringing(omega, unused=0):
    return K, [lambda s: np.cos(omega * s) * np.exp(-s / 50)]


def test_a_frequency_is_found_among_local_minima():
    solution = cr.fit(ringing, RINGING, {"omega": (0.1, 1)}, **NONNEGATIVE)
    omega = solution.parameters["omega"]
    assert abs(float(omega) - 0.31) < 3 * omega.error < 1e-3 and "omega = 0.3" in solution.summary()
    assert solution.error(X) < 0.1 and solution.free[0] == pytest.approx(0.2, rel=0.02)


def test_a_costly_kernel_is_evaluated_far_less_often_than_it_is_scaled():
    sizes, models = [], []
    costly = cr.Kernel(lambda s, t: (sizes.append(np.size(s * t)), np.sinc(s * t))[1], t=(0, 3))
    s = np.linspace(0, 30, 200)

    def model(rate):
        models.append(rate)
        return costly.scaled(s=lambda s: np.exp(-rate * s))

    values = model(0.1).apply(lambda t: np.exp(-200 * (t - 1) ** 2), s)
    data, known = cr.Samples(s, values + 1e-5 * normal(200, 0)), cr.Integral((0, 0.7), equals=0)
    cr.fit(model, data, {"rate": (0, 0.15)}, constraints=[known], **NONNEGATIVE)
    assert sum(size > 2**14 for size in sizes) < len(models) / 2


def test_the_band_includes_the_parameters():
    s = np.linspace(0, 1, 100)
    blur = lambda width: cr.Kernel(lambda s, t: np.exp(-(((s - t) / width) ** 2)), t=(0.3, 0.7))
    data = cr.Samples(s, cr.add_noise(blur(0.1).apply(lambda t: 1 + t, s), 0.01, rng=0))
    solution = cr.fit(blur, data, {"width": (0.03, 0.3)})
    width = solution.parameters["width"]
    assert abs(width.value - 0.1) < 3 * width.error
    assert solution.uncertainty() > 1.2 * cr.solve(blur(width.value), data).uncertainty()


def test_an_edge_and_an_ignored_parameter_are_named():
    with pytest.warns(cr.RegularizationWarning, match="'omega'.*edge"):
        cr.fit(ringing, RINGING, {"omega": (0.25, 0.305)})
    with pytest.warns(cr.RegularizationWarning, match="'unused'"):
        cr.fit(ringing, RINGING, {"omega": (0.25, 0.4), "unused": (0, 1)})


def test_a_parameter_that_repeats_another_does_not_cost_a_later_one():
    def model(a, b, omega):
        return K, [lambda s: np.cos(omega * s) * np.exp(-s * (a + b))]

    unknowns = {"a": (0.005, 0.015), "b": (0.005, 0.015), "omega": (0.28, 0.34)}
    with pytest.warns(cr.RegularizationWarning, match="parameter '[ab]'"):
        omega = cr.fit(model, RINGING, unknowns).parameters["omega"]
    assert abs(omega.value - 0.31) < 3 * omega.error < 1e-3


@pytest.mark.parametrize(
    ("model", "unknowns", "words"),
    [
        (lambda a: 1 / 0, {"a": (0, 1)}, "division.*a="),
        (lambda a: 3, {"a": (0, 1)}, "must return a Kernel"),
        (ringing, {"omega": (1, 1)}, "'omega'"),
        (ringing, {"rate": (0, 1)}, "rate"),
    ],
)
def test_bad_models(model, unknowns, words):
    with pytest.raises((TypeError, ValueError), match=words):
        cr.fit(model, RINGING, unknowns)


@pytest.mark.parametrize("fault", [-0.4, 0.4])
def test_a_bad_first_echo(fault):
    values = 0.5 * np.exp(-S / 10) + 0.5 * np.exp(-S / 40) + 1e-3 * normal(200, 0)
    data = cr.Samples(S, values + fault * (np.arange(200) == 0))
    solution = cr.solve(K, data, robust=True, **NONNEGATIVE)
    assert solution.outliers == (0,) and solution.x.peaks() == pytest.approx([10, 40], rel=0.15)
    assert any(
        "row 0" in note and "robust=True" in note for note in cr.solve(K, data, **NONNEGATIVE).notes
    )


def test_robustness_costs_little_on_clean_data():
    sets = [cr.Samples(S, CLEAN + 1e-3 * normal(200, seed)) for seed in range(8)]
    plain, robust = (
        [cr.solve(K, d, robust=r, **NONNEGATIVE).error(X) for d in sets] for r in (False, True)
    )
    assert np.mean(robust) < 1.1 * np.mean(plain)


def test_low_counts_are_not_biased():
    s, rng = np.linspace(0, 1, 200), np.random.default_rng(0)
    kernel = cr.Kernel(lambda s, t: np.exp(-((s - t) ** 2) / 0.005), t=(0, 1))
    x = cr.Fun(lambda t: np.exp(-((t - 0.5) ** 2) / 0.03), kernel.t)
    x = 30 * x / kernel.apply(x, s).max()
    sets = [cr.Samples(s, rng.poisson(kernel.apply(x, s))) for _ in range(20)]
    assert (sets[0].values == 0).any()
    totals = [cr.solve(kernel, d, weights="poisson", **NONNEGATIVE).x.integrate() for d in sets]
    assert np.mean(totals) == pytest.approx(x.integrate(), rel=0.02)


def test_relative_weights_are_those_of_the_fit():
    s = S[:160]
    values = CLEAN[:160] * (1 + 0.02 * normal(160, 0))
    solution = cr.solve(K, cr.Samples(s, values), weights="relative", **NONNEGATIVE)
    shares = solution.data.sigma / CLEAN[:160]
    assert shares.std() < 0.01 * shares.mean()
    assert solution.error(X) < cr.solve(K, cr.Samples(s, values), **NONNEGATIVE).error(X)


def test_correlated_noise_estimated_or_known():
    s, kernel, errors = np.linspace(0, 10, 300), differentiation(10), []
    covariance = 1e-4 * 0.8 ** abs(np.subtract.outer(range(300), range(300)))
    for seed in range(3):
        values = np.sin(s) + 0.01 * signal.lfilter([0.6], [1, -0.8], normal(400, seed))[100:]
        cases = ((None, None), (None, "correlated"), (covariance, None))
        errors.append(
            [
                cr.solve(kernel, cr.Samples(s, values, covariance=c), weights=w, free=[1]).error(
                    np.cos
                )
                for c, w in cases
            ]
        )
    white, estimated, known = np.mean(errors, axis=0)
    assert estimated < 0.8 * white and known < 0.8 * white


def test_a_covariance_is_a_change_of_rows():
    s = S[::5]
    covariance = 1e-6 * np.exp(-abs(np.subtract.outer(range(40), range(40))) / 3)
    values = CLEAN[::5] + np.linalg.cholesky(covariance) @ normal(40, 0)
    solution = cr.solve(K, cr.Samples(s, values, covariance=covariance), mu=np.inf)
    A, inverse = np.column_stack([K.apply(f, s) for f in (1.0, np.log)]), np.linalg.inv(covariance)
    a, b = np.linalg.solve(A.T @ inverse @ A, A.T @ inverse @ values)
    assert solution.x([2, 200]) == pytest.approx(a + b * np.log([2, 200]), rel=1e-6)


def test_two_data_sets_each_with_its_noise_and_baseline():
    other = cr.kernels.inversion_recovery(K.t)
    first = cr.Samples(S, CLEAN + 0.5 + 1e-3 * normal(200, 0))
    second = cr.Samples(S, other.apply(X, S) - 0.2 + 0.1 * normal(200, 1))
    solution = cr.solve([K, other], [first, second], free=[[1], [1]], **NONNEGATIVE)
    assert np.divide(solution.noise, 200**0.5) == pytest.approx([1e-3, 0.1], rel=0.15)
    assert np.concatenate(solution.free) == pytest.approx([0.5, -0.2], abs=0.03)
    assert solution.error(X) < 0.1
    fitted = cr.fit(
        lambda gain: [K, gain * other], [first, second], {"gain": (0.5, 3)}, free=[[1], [1]]
    )
    assert fitted.parameters["gain"].value == pytest.approx(1, abs=0.03)


def test_a_kernel_of_full_rank_invents_no_outlier():
    s, background = np.linspace(0, 4, 251), lambda s: np.exp(-0.07 * s)
    kernel = cr.kernels.dipolar((1.5, 8)).scaled(s=background)
    clean = kernel.apply(lambda r: 0.5 * np.exp(-22 * (r - 3) ** 2), s) + 0.65 * background(s)
    for seed in range(4):
        data = cr.Samples(s, clean + 0.005 * normal(251, seed))
        solution = cr.solve(
            kernel, data, free=[background, lambda s: s * np.interp(s, data.s, clean)]
        )
        assert not any("out of line" in note for note in solution.notes)


@pytest.mark.parametrize("end", [50, 150, 300])
@pytest.mark.parametrize("count", [100, 300, 1000])
def test_first_echoes_that_alone_see_fast_decays_are_no_outliers(end, count):
    K, s = cr.kernels.relaxation(cr.LogInterval(0.1, 30)), np.linspace(0, end, count)
    clean = K.apply(lambda t: np.exp(-(np.log(t / 3) ** 2)), s)
    for seed in range(3):
        notes = cr.solve(K, cr.Samples(s, cr.add_noise(clean, 1e-3, rng=seed))).notes
        assert not any("out of line" in note for note in notes)
