"""Fine structure is not taken for noise, nor noise for signal."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import contreg as cr
from tests.support import UNIT, differentiation, distance, normal, problem

S = np.linspace(0, 10, 300)


def moving_average(seed):
    return np.convolve(normal(304, seed), np.ones(5) / np.sqrt(5), "valid")


@settings(max_examples=6)
@given(half_waves=st.floats(2, 160), phase=st.floats(0, 6))
@example(half_waves=160, phase=0)
@example(half_waves=97, phase=0)
def test_waves_up_to_a_fifth_of_the_sampling_rate_are_recovered(half_waves, phase):
    s, w = np.linspace(0, 1, 400), np.pi * half_waves
    data = cr.Samples(s, np.sin(w * s + phase) + 0.01 * normal(400, 0))
    error = cr.solve(differentiation(1), data, free=[1]).error(lambda t: w * np.cos(w * t + phase))
    assert error < (0.03 if phase == 0 else 0.06)


def test_stripes_are_recovered():
    blur, s = cr.kernels.gaussian_blur(UNIT, width=0.006), np.linspace(0, 1, 120)
    wave = lambda u: np.sin(48 * np.pi * u)
    values = np.outer(blur.apply(wave, s), blur.apply(1, s)) + 0.01 * normal((120, 120), 0)
    solution = cr.solve(cr.kron(blur, blur), cr.GridSamples((s, s), values))
    assert solution.error(lambda u, v: wave(u)) < 0.05


@pytest.mark.parametrize(
    ("channels", "blur", "width", "places"),
    [(1000, 0.7, 0.6, [400.3]), (1200, 2, 1.3, [300, 811, 830, 1100])],
)
def test_narrow_lines_among_many_channels_are_found(channels, blur, width, places):
    s, both = np.arange(channels) + 0.5, np.hypot(blur, width)
    clean = sum(width / both * np.exp(-(((s - place) / both) ** 2) / 2) for place in places)
    K = cr.kernels.gaussian_blur((0, channels), width=blur)
    solution = cr.solve(K, cr.Samples(s, clean + 0.003 * normal(channels, 0)))
    assert solution.x.peaks(0.3) == pytest.approx(places, abs=0.1)
    assert solution.residual_norm < 0.003 * np.sqrt(channels)


@pytest.mark.parametrize("sigma", [0.01, None])
def test_correlated_noise_is_named_with_its_remedy(sigma):
    data = cr.Samples(S, np.sin(S) + 0.01 * moving_average(0), sigma)
    (note,) = cr.solve(differentiation(10), data, free=[1]).notes
    assert 'weights="correlated"' in note


def test_white_noise_draws_no_note():
    K = differentiation(10)
    runs = [cr.Samples(S, np.sin(3 * S) + 0.01 * normal(300, seed), 0.01) for seed in range(50)]
    assert sum(bool(cr.solve(K, data, free=[1], tol=1e-3).notes) for data in runs) <= 1


def test_copies_of_samples_change_nothing_and_true_repeats_help():
    K, s = differentiation(10), np.linspace(0, 10, 60)
    values, twice = np.sin(s) + 0.02 * normal(60, 0), np.repeat(s, 2)
    once = cr.solve(K, cr.Samples(s, values), free=[1])
    copied = cr.solve(K, cr.Samples(twice, np.repeat(values, 2)), free=[1])
    assert copied.error(once.x) < 1e-5 and copied.notes == ()
    rounded = (np.sin(twice) + 0.02 * normal(120, 1)).round(2)
    assert 3 < np.sum(rounded[::2] == rounded[1::2]) < 30
    assert cr.solve(K, cr.Samples(twice, rounded), free=[1]).noise == pytest.approx(
        np.linalg.norm(rounded - np.sin(twice)), rel=0.05
    )


def test_a_mirrored_profile_is_one_profile():
    K, s = cr.kernels.abel(UNIT), np.linspace(0.01, 1, 60)
    values = K.apply(lambda r: np.exp(-9 * r * r), s) + 0.01 * normal(60, 0)
    both = cr.Samples(np.append(-s, s), np.tile(values, 2))
    assert cr.solve(K, both).error(cr.solve(K, cr.Samples(s, values)).x) < 1e-4


UNSCALED = {}


@settings(max_examples=6)
@given(powers=st.tuples(*[st.integers(-4, 4)] * 4), bounds=st.sampled_from([None, (0, None)]))
@example(powers=(0, 3, 0, 3), bounds=(0, None))
def test_the_units_of_no_axis_matter(powers, bounds):
    s, hill = np.linspace(0, 1, 40), lambda t: np.exp(-15 * (t - 0.45) ** 2)
    line = cr.kernels.gaussian_blur(UNIT, width=0.08).apply(hill, s)
    values = cr.add_noise(np.outer(line, line), 0.01, rng=0)

    def x(a, b, c, d):
        blur = lambda p, q: cr.Kernel(
            lambda s, t: np.exp(-(((s / p - t / q) / 0.08) ** 2) / 2) / q, t=(0, q)
        )
        data = cr.GridSamples((a * s, b * s), values * 2 * np.pi * 0.08**2)
        return cr.solve(cr.kron(blur(a, c), blur(b, d)), data, bounds=bounds).x.on_grid(
            c * s, d * s
        )

    scaled = x(*10.0 ** np.array(powers))
    if bounds not in UNSCALED:
        UNSCALED[bounds] = x(1, 1, 1, 1)
    assert (
        distance(scaled, UNSCALED[bounds]) < 1e-5
        and distance(scaled, np.outer(hill(s), hill(s))) < 0.02
    )


def test_a_given_mu_weighs_the_axes_alike_unless_told_otherwise():
    s, k = np.linspace(0, 1, 12), lambda s, t: np.exp(-s * t)
    data = cr.GridSamples((s, s), np.cos(np.add.outer(s, 2 * s)))
    plain, wide = cr.Kernel(k, t=UNIT), cr.Kernel(lambda s, t: k(s, t / 9) / 9, t=(0, 9))
    x = cr.solve(cr.kron(plain, plain), data, mu=9e-3, penalty=1).x.on_grid(s, s)
    solve = lambda penalty: cr.solve(
        cr.kron(plain, wide), data, mu=1e-3, penalty=penalty
    ).x.on_grid(s, 9 * s)
    assert distance(solve(cr.Penalty(1, axes=(1, 9))), x) < 1e-6 < 0.01 < distance(solve(1), x)


def test_rounding_is_counted_and_warned_of():
    p, s = problem("gravity"), np.linspace(0, 1, 60)
    values = cr.add_noise(p.data(s), 0.01, rng=0)
    with pytest.warns(cr.ResolutionWarning, match="larger mu"):
        cr.solve(p.kernel, cr.Samples(s, values), mu=0)
    grid = cr.GridSamples((s, s), cr.add_noise(np.outer(p.data(s), p.data(s)), 0.01, rng=0))
    with pytest.warns(cr.ResolutionWarning, match="larger mu"):
        assert cr.solve(cr.kron(p.kernel, p.kernel), grid, mu=0, penalty=0).accuracy > 0.1


def test_zero_data_are_named():
    K, s = problem("gravity").kernel, np.linspace(0, 1, 20)
    assert "all zero" in cr.solve(K, cr.Samples(s, 0 * s)).notes[0]
    with pytest.warns(cr.RegularizationWarning, match="1 curve.*all zero"):
        cr.solve_many(K, s, [0 * s, cr.add_noise(s, 0.01, rng=0)])


def test_a_free_term_may_use_all_samples_but_then_cannot_predict():
    p, s = problem("gravity"), np.linspace(0, 1, 50_000)
    data = cr.Samples(s, p.kernel.apply(1, s) + s**3 + 1e-4 * normal(len(s), 0))
    solution = cr.solve(p.kernel, data, penalty=1, free=[lambda s: (s / s.max()) ** 3])
    assert (
        solution.free == pytest.approx([1], abs=1e-3) and distance(solution.fit, data.values) < 1e-4
    )
    with pytest.raises(ValueError, match="all the samples"):
        solution.predict([0.1, 0.2])


def test_mistaken_arguments_are_named():
    K, data = problem("gravity").kernel, cr.Samples([0.1, 0.5, 0.9], [1, 2, 3])
    with pytest.raises(TypeError, match=r"free.*free=\[1\]"):
        cr.solve(K, data, free=False)
    for unit in ("datetime64[s]", "timedelta64[s]"):
        with pytest.raises(TypeError, match="s holds dates or times.*timedelta64"):
            cr.Samples(np.arange(3).astype(unit), [1, 2, 3])
    repr(cr.Penalty({4: 2, 1: np.exp}, boundary="neumann") + cr.Penalty(2)).encode("cp1252")


def test_noise_in_the_real_part_alone_is_not_taken_for_fine_structure():
    waves, s = cr.Kernel(lambda s, t: np.exp(3j * s * t), t=(-1, 1)), np.linspace(0.05, 1, 30)
    clean = np.outer(2 * np.sin(3 * s) / (3 * s), s**2 / 2)
    data = cr.GridSamples((s, s), clean + 0j + 0.01 * normal(900, 0).reshape(30, 30))
    solution = cr.solve(cr.kron(waves, differentiation(1)), data)
    assert solution.x(0.0, 0.5) == pytest.approx(0.5, abs=0.02)
