"""What real samples and instruments add to a technique's model is handled, or named."""

import pickle
import re

import numpy as np
import pytest
import scipy

import contreg as cr
from benchmarks import instruments
from contreg.cli import main
from contreg.techniques import correlator
from tests.files import made_up
from tests.support import normal

rough = pytest.mark.usefixtures("rough_errors")


def value(analysis, name):
    return (analysis.quantities | analysis.conventional)[name].value


def says(analysis, words):
    """Say whether a note has these words. No note or choice may have those of the mathematics."""
    texts = [*analysis.notes, *(choice.reason for choice in analysis.choices.values())]
    assert not [text for text in texts if re.search(r"\b(x|kernel|rows? \d+|(for|of) s)\b", text)]
    return any(words in note for note in analysis.notes)


def echo_train(count, spacing, t2, t1, angle):
    """Return the echoes of an extended phase graph (Hennig, J. Magn. Reson. 78, 397, 1988)."""
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    pulse = np.array([[1 + c, 1 - c, 2 * s], [1 - c, 1 + c, -2 * s], [-s, s, 2 * c]]) / 2
    losses = np.exp(-spacing / 2 / np.array([[t2], [t2], [t1]]))
    states, echoes = np.zeros((3, 2 * count + 1)), []
    states[:2, 0] = 1

    def evolved(states):
        ahead, behind, stored = losses * states
        return np.array([np.r_[behind[1], ahead[:-1]], np.r_[behind[1:], 0], stored])

    for _ in range(count):
        states = evolved(pulse @ evolved(states))
        echoes.append(states[0, 0])
    return spacing * np.arange(1, count + 1), np.array(echoes)


@rough
@pytest.mark.parametrize(("angle", "is_named"), [(130, True), (180, False)])
def test_stimulated_echoes_are_named(angle, is_named):
    times, echoes = echo_train(32, 14, 50, 1000, angle)
    analysis = cr.techniques.t2(cr.Samples(times, echoes + 0.002 * normal(32, 0)), penalty=2)
    assert says(analysis, "stimulated echoes") == is_named
    assert is_named or value(analysis, "log_mean") == pytest.approx(50, rel=0.04)


@rough
@pytest.mark.parametrize("robust", [False, True])
def test_a_low_and_a_high_first_echo_make_no_fast_component(robust):
    times = 0.4 * np.arange(1, 801)
    signal = 0.5 * np.exp(-times / 6) + 0.5 * np.exp(-times / 60) + 0.004 * normal(800, 1)
    signal[:2] *= [0.85, 1.08]
    analysis = cr.techniques.t2(cr.Samples(times, signal), penalty=2, robust=robust)
    assert says(analysis, "the first 2 sample(s)")
    found = [value(analysis, name) for name in ("total", "log_mean")]
    assert found == pytest.approx([1, np.sqrt(360)], rel=0.06)


@rough
@pytest.mark.parametrize("offset", [-0.03, 0.03])
def test_an_offset_is_no_part_of_the_total(offset):
    times = np.linspace(1, 900, 300)
    data = cr.Samples(times, np.exp(-times / 150) + offset + 0.003 * normal(300, 2))
    analysis = cr.techniques.t2(data, penalty=2)
    assert says(analysis, "offset") and value(analysis, "total") == pytest.approx(1, abs=0.02)
    assert "baseline" not in cr.techniques.t2(data, penalty=2, baseline=False).quantities


@rough
def test_the_signs_of_a_recovery_are_restored():
    delays = np.linspace(100, 4000, 14)
    magnitudes = np.abs(1 - 2 * np.exp(-delays / 900) + 0.005 * normal(14, 0))
    analysis = cr.techniques.t1(cr.Samples(delays, magnitudes))
    assert says(analysis, "the first 2 were given a minus sign")
    assert value(analysis, "log_mean") == pytest.approx(900, rel=0.04)


def sphere(q, radius):
    return (3 * (np.sin(q * radius) - q * radius * np.cos(q * radius)) / (q * radius) ** 3) ** 2


@rough
def test_samples_that_the_beamstop_raised_are_left_out():
    q = np.linspace(0.006, 0.3, 300)
    intensity = sphere(q, 30) * (1 + 0.01 * normal(300, 0)) * np.r_[6, 3, 1.6, np.ones(297)]
    analysis = cr.techniques.saxs(cr.Samples(q, intensity, 0.01 * intensity), penalty=2)
    assert says(analysis, "beamstop")
    for name in ("radius_of_gyration", "guinier_radius"):
        assert value(analysis, name) == pytest.approx(30 * np.sqrt(0.6), rel=0.03)
    assert value(analysis, "guinier_forward_scattering") == pytest.approx(1, rel=0.02)
    assert 1.2 < value(analysis, "guinier_last_q") * value(analysis, "guinier_radius") <= 1.31


@rough
@pytest.mark.parametrize(("share", "miss"), [(0.3, 0.03), (3, 0.12)])
def test_aggregates_make_no_tail(share, miss):
    q = np.linspace(0.006, 0.25, 150)
    sigma = 0.004 * np.sqrt(sphere(q, 40) + 0.01)
    intensity = sphere(q, 40) + share / (1 + (200 * q) ** 2 / 6) ** 2 + sigma * normal(150, 0)
    analysis = cr.techniques.saxs(cr.Samples(q, intensity, sigma), penalty=2)
    assert says(analysis, "Aggregates")
    assert value(analysis, "radius_of_gyration") == pytest.approx(40 * np.sqrt(0.6), rel=miss)


def test_a_background_is_not_traded_against_short_distances():
    q = np.linspace(0.01, 0.25, 200)
    data = cr.Samples(q, sphere(q, 16) + 0.003 * normal(200, 0), np.full(200, 0.003))
    forward = cr.techniques.saxs(data, penalty=2).quantities["forward_scattering"]
    # The error is 0.0098 ± 0.0004, over the seeds of the draws.
    assert abs(forward.value - 1) < 3 * forward.error < 0.033


@rough
def test_a_negative_squared_radius_is_reported_as_that():
    q = np.linspace(0.005, 0.25, 120)
    amplitudes = [3 * (np.sin(q * R) - q * R * np.cos(q * R)) / (q * R) ** 3 for R in (15, 30)]
    intensity = (2 * amplitudes[0] - amplitudes[1]) ** 2 + 1e-3 * normal(120, 0)
    options = {"bounds": None, "t": (0, 60), "penalty": 2, "background": False}
    analysis = cr.techniques.saxs(cr.Samples(q, intensity), **options)
    exact = 0.6 * (2 * 15**2 - 30**2)
    assert value(analysis, "radius_of_gyration_squared") == pytest.approx(exact, rel=0.05)
    assert np.isnan(value(analysis, "radius_of_gyration")) and says(analysis, "Rg² is negative")


TIMES = np.arange(0, 30, 0.05)


def histogram(lifetime, photons, start=2.0):
    shape = instruments.pulsed_decay(TIMES, [lifetime], [1], start, 0.1)
    return photons * shape / shape.sum()


def pulse(start=2.0, floor=0):
    shape = 1e5 * np.exp(-(((TIMES - start) / 0.1) ** 2) / 2) + floor
    return cr.Samples(TIMES, np.random.default_rng(0).poisson(shape))


@rough
def test_pile_up_is_undone():
    rates, pulses = histogram(3, -np.log(0.8)), 1e7
    first_photons = pulses * np.exp(rates - np.cumsum(rates)) * -np.expm1(-rates)
    data = cr.Samples(TIMES, np.random.default_rng(1).poisson(first_photons))
    options = {"response": pulse(), "unit": "ns", "shift": 0}
    analysis = cr.techniques.lifetime(data, pulses=pulses, **options)
    for name in ("amplitude_mean", "intensity_mean", "one_exponential_time"):
        assert value(analysis, name) == pytest.approx(3, rel=0.015)
    with pytest.raises(ValueError, match="more pulses="):
        cr.techniques.lifetime(data, pulses=1e5, **options)


@rough
@pytest.mark.parametrize(("sample", "reference"), [(3, 0.6), (1, 4)])
def test_a_dye_of_known_lifetime_stands_in_for_the_response(sample, reference):
    rng = np.random.default_rng(2)
    data, dye = (cr.Samples(TIMES, rng.poisson(histogram(t, 2e6) + 2)) for t in (sample, reference))
    analysis = cr.techniques.lifetime(data, response=dye, unit="ns", reference_lifetime=reference)
    assert value(analysis, "intensity_mean") == pytest.approx(sample, rel=0.02)
    assert value(analysis, "amplitude_mean") == pytest.approx(sample, rel=0.04)


@rough
def test_the_noise_of_a_dye_joins_the_errors():
    rng = np.random.default_rng(2)
    data, dye = (
        cr.Samples(TIMES, rng.poisson(histogram(*one) + 2)) for one in ((3, 1e6), (4, 1e5))
    )
    counted, scaled = (
        cr.techniques.lifetime(data, response=response, unit="ns", reference_lifetime=4, shift=0)
        for response in (dye, dye.transform(lambda counts: counts / 7))
    )
    mean = counted.quantities["intensity_mean"]
    assert says(scaled, "leave out its noise") and not says(counted, "leave out its noise")
    assert abs(mean.value - 3) < 3 * mean.error < 0.15
    assert mean.error > 1.5 * scaled.quantities["intensity_mean"].error


@rough
def test_the_floor_of_a_response_is_found_from_few_channels():
    data = cr.Samples(TIMES, np.random.default_rng(3).poisson(histogram(3, 1e6, 1.1) + 5))
    analysis = cr.techniques.lifetime(data, response=pulse(1.1, 300), unit="ns", shift=0)
    assert value(analysis, "intensity_mean") == pytest.approx(3, rel=0.02)


F = np.geomspace(1e6, 0.1, 57)


def measured_spectrum(z, noise=0.002):
    return cr.Samples(F, z * (1 + noise * (normal(57, 0) + 1j * normal(57, 1))))


@rough
def test_a_blocking_spike_that_follows_no_formula_is_no_arc():
    w = 2j * np.pi * F
    spike = 1 / (3e-7 * w**0.92 + 1e-7 * w**0.6)
    analysis = cr.techniques.impedance(
        measured_spectrum(30 + 800 / (1 + 2e-6 * w) + spike), penalty=2
    )
    assert says(analysis, "blocking electrode")
    for name in ("polarization_resistance", "one_arc_resistance"):
        assert value(analysis, name) == pytest.approx(800, rel=0.05)


@rough
def test_a_blocking_spike_that_a_leak_bends_is_no_arc():
    f = np.geomspace(3e6, 0.1, 70)
    w = 2j * np.pi * f
    z = 20 + 800 / (1 + (1e-6 * w) ** 0.9) + 1e6 / (1 + (3 * w) ** 0.95)
    noise = 0.005 * abs(z) * (normal(70, 0) + 1j * normal(70, 1))
    analysis = cr.techniques.impedance(cr.Samples(f, z + noise), penalty=2)
    assert value(analysis, "polarization_resistance") == pytest.approx(800, rel=0.1)


@rough
@pytest.mark.parametrize("tau", [0.05, 5])
def test_an_arc_that_is_closed_or_only_bends_gets_no_tail(tau):
    data = measured_spectrum(5 + instruments.spectrum([(40, tau, 0.95)], F))
    analysis = cr.techniques.impedance(data, penalty=2)
    assert analysis.choices["tail"].value == "none"
    assert value(analysis, "polarization_resistance") == pytest.approx(40, rel=0.1)
    names = ("real_axis_intercept", "one_arc_time_constant", "one_arc_exponent")
    assert [value(analysis, name) for name in names] == pytest.approx([5, tau, 0.95], rel=0.02)


@rough
def test_wild_top_frequencies_move_nothing():
    z = 2 + instruments.spectrum([(6, 0.01, 0.9)], F)
    z[:7] *= 1 + 0.5 * (normal(7, 2) + 1j * normal(7, 3))
    analysis = cr.techniques.impedance(measured_spectrum(z), penalty=2)
    found = [value(analysis, f"{name}_resistance") for name in ("series", "polarization")]
    assert says(analysis, "fits no circuit") and found == pytest.approx([2, 6], rel=0.01)


def test_a_drift_makes_no_loop_and_an_open_quantity_is_printed_as_that():
    arcs = [(3000, 2e-7, 0.8), (2e4, 0.3, 0.8)]
    z = instruments.spectrum(arcs, F) * (1 + 0.2 * np.linspace(0, 1, 57) ** 8)
    analysis = cr.techniques.impedance(measured_spectrum(z), penalty=2)
    assert analysis.choices["loops"].value == "False" and says(analysis, "drift")
    limits = re.search(r"series_resistance +not determined, from 0 to (\S+) Ω", analysis.summary())
    assert 0 < float(limits[1]) <= z.real.min() * 1.01


@rough
def test_a_steep_background_makes_no_long_distances():
    r, s = np.linspace(2, 6, 200), np.linspace(0, 5, 160)
    signal = 0.5 + 0.5 * instruments.dipolar_trace(r, np.exp(-20 * (r - 3.6) ** 2), s)
    # The background is not quite the model's, as in a crowded sample.
    trace = signal * np.exp(-((0.45 * s) ** 1.05)) + 0.002 * normal(160, 0)
    analysis = cr.techniques.deer(cr.Samples(s, trace), zero_time=0)
    for name, truth in (("mean_distance", 3.6), ("modulation_depth", 0.5)):
        assert value(analysis, name) == pytest.approx(truth, rel=0.05)
    assert value(analysis, "one_gaussian_distance") == pytest.approx(3.6, rel=0.01)
    assert value(analysis, "one_gaussian_standard_deviation") == pytest.approx(40**-0.5, rel=0.15)


@rough
@pytest.mark.parametrize(("baseline", "static", "cause"), [(0.02, 0, "drifts"), (0, 0.12, "dust")])
def test_a_floor_makes_no_large_particles(baseline, static, cause):
    lags = np.geomspace(0.002, 300, 110)
    field = 0.8 * np.exp(-instruments.RATE / 50 * lags) + static
    data = cr.Samples(lags, field**2 + baseline + 3e-4 * normal(110, 0))
    analysis = cr.techniques.dls(data, unit="ms", duration=300, **instruments.OPTICS)
    assert says(analysis, cause) and value(analysis, "radius") == pytest.approx(50, rel=0.03)


@rough
def test_a_decay_that_the_lags_cut_short_is_no_floor():
    lags = np.geomspace(0.002, 0.5 * 80 / instruments.RATE, 90)
    squared = 0.8 * np.exp(-2 * instruments.RATE / 80 * lags)
    data = cr.Samples(lags, squared + 1e-3 * normal(90, 0))
    analysis = cr.techniques.dls(data, unit="ms", duration=300, **instruments.OPTICS)
    assert analysis.choices["floor"].value == "none"
    assert value(analysis, "radius") == pytest.approx(80, rel=0.04)


@rough
def test_cumulants_give_the_harmonic_mean_and_the_variance_of_the_rate():
    lags, radii = np.geomspace(0.002, 30, 90), np.array([40, 70])
    field = 0.45 * np.exp(-instruments.RATE / radii * lags[:, None]).sum(axis=1)
    data = cr.Samples(lags, field**2 + 1e-4 * normal(90, 0))
    analysis = cr.techniques.dls(data, unit="ms", duration=300, **instruments.OPTICS)
    rates = 1 / radii
    assert value(analysis, "z_average_diameter") == pytest.approx(2 / rates.mean(), rel=0.005)
    index = rates.var() / rates.mean() ** 2
    assert value(analysis, "polydispersity_index") == pytest.approx(index, rel=0.1)


def test_detectors_give_one_radius_without_the_one_that_sees_dust(tmp_path):
    angles = "".join(f"Angle({k})[°] :\t{a}\n" for k, a in enumerate((50, 90, 130), 1))
    pairs = zip((50, 90, 130), (90, 30, 30.3), strict=True)
    curves = [made_up.correlation(*pair) + 1e-3 * normal(60, pair[0]) for pair in pairs]
    analysis = cr.techniques.dls(made_up.alv(tmp_path, angles, curves)[0])
    assert says(analysis, "the detector at 50°")
    assert value(analysis, "radius") == pytest.approx(30.15, rel=0.03)


def test_the_photon_noise_is_that_of_a_simulated_correlator():
    """It is what counted photons add to the correlation of the intensity that they came from."""
    rng, count, step, rate = np.random.default_rng(0), 10_000, 0.05, 200.0
    channels, a, noises = np.array([2, 3, 5, 9]), np.exp(-step), []

    def correlation(first, second):
        return (
            np.array([np.mean(first[:-k] * second[k:]) for k in channels])
            / first.mean()
            / second.mean()
        )

    for _ in range(1000):
        field = scipy.signal.lfilter(
            [np.sqrt((1 - a * a) / 2)], [1, -a], rng.normal(size=(2, count + 100))
        )
        intensity = (field[:, 100:] ** 2).sum(axis=0)
        photons = rng.poisson(rate * step * intensity, (2, count))
        noises.append(correlation(*photons) - correlation(intensity, intensity))
    theory = correlator.noise_parts(step * channels, 1, np.ones(1), np.ones(1))[1]
    apart = ~np.eye(4, dtype=bool)  # the other part of the noise is on the diagonal
    scatter = np.cov(noises, rowvar=False)[apart].mean()
    assert scatter == pytest.approx(theory[apart].mean() / (rate * step * count), rel=0.1)


@rough
@pytest.mark.parametrize("tilt", [0, 0.03])
def test_two_sides_of_a_profile_that_differ_are_named(tilt):
    s = np.linspace(-10, 10, 121)
    profile = 30 * np.exp(-((s / 6) ** 6)) * (1 + tilt * s) + 0.1 * normal(121, 0)
    analysis = cr.techniques.abel(cr.Samples(s, profile), penalty=2)
    assert says(analysis, "two sides") == bool(tilt)


def test_exponentials_and_the_peak_table_of_a_decay():
    times = 0.5 * np.arange(1, 601)
    signal = 0.6 * np.exp(-times / 8) + 0.4 * np.exp(-times / 70) + 0.01 * normal(600, 0)
    analysis = cr.techniques.t2(cr.Samples(times, signal), unit="ms", penalty=2)
    for name, truth in {"time1": 8, "time2": 70, "amplitude1": 0.6, "reduced_chi2": 1}.items():
        found = analysis.conventional[f"two_exponentials_{name}"]
        assert abs(found.value - truth) < 3 * found.error < 0.2 * truth
    assert value(analysis, "one_exponential_reduced_chi2") > 5
    assert analysis.units["one_exponential_time"] == "ms" and "Conventional" in analysis.summary()


def test_the_peak_table_lists_what_the_plot_shows(tmp_path):
    times = 0.1 * np.arange(1, 1201)
    signal = 0.7 * np.exp(-times / 7) + 0.3 * np.exp(-times / 40) + 0.04 * normal(1200, 3)
    analysis = cr.techniques.t2(cr.Samples(times, signal), penalty=2)
    shown = analysis.solution.x(np.geomspace(0.1, 360, 2000))
    tops = scipy.signal.find_peaks(shown, prominence=0.01 * shown.max())[0]
    assert len(analysis.peaks()) == len(tops) > len(analysis.solution.peaks())
    np.savetxt(tmp_path / "a.txt", np.c_[times, signal], header="t/ms signal")
    assert main(["t2", f"{tmp_path}/a.txt", "--penalty", "2", "--table", f"{tmp_path}/a.csv"]) == 0
    assert {"peak2_probability", "one_exponential_time"} <= {
        *(tmp_path / "a.csv").read_text("utf-8").split('"')
    }
    rest = float(re.search(r"in no peak +(\S+)", analysis.summary())[1])
    assert rest + sum(peak["share"].value for peak in analysis.peaks()) == pytest.approx(
        1, abs=1e-3
    )


@rough
def test_few_even_samples_give_no_aliased_distances():
    q = np.linspace(0.008, 0.35, 30)
    sigma = 0.005 * np.sqrt(sphere(q, 30) + 0.01)
    data = cr.Samples(q, sphere(q, 30) + sigma * normal(30, 0), sigma)
    analysis = cr.techniques.saxs(data, penalty=2, window=np.array([0, 1]))
    assert value(analysis, "radius_of_gyration") == pytest.approx(30 * np.sqrt(0.6), rel=0.02)


@rough
def test_a_randles_cell_has_its_diffusion_within_the_arc():
    w = 2j * np.pi * F
    z = 20 + 1 / (3e-5 * w + 1 / (180 + 120 * np.sqrt(2 / w)))
    analysis = cr.techniques.impedance(measured_spectrum(z), penalty=2)
    found = [value(analysis, name) for name in ("polarization_resistance", "warburg_coefficient")]
    assert found == pytest.approx([180, 120], rel=0.03)
    assert pickle.loads(pickle.dumps(analysis)).quantities == analysis.quantities


@rough
def test_an_ideal_inductance_keeps_its_samples_and_a_hidden_arc_is_named():
    z = 0.02 + 3e-7j * F + instruments.spectrum([(0.015, 0.01, 0.85)], F)
    assert len(cr.techniques.impedance(measured_spectrum(z), penalty=2).solution.data) == len(F)
    z = 10 + instruments.spectrum([(1000, 3e-8, 1), (2000, 0.01, 0.9)], F)
    assert says(cr.techniques.impedance(measured_spectrum(z), penalty=2), "above the highest")


@rough
@pytest.mark.parametrize(("time", "words"), [(3000, "hardly decays"), (0.7, "shorter echo time")])
def test_components_beyond_the_usual_range_are_no_offset_and_no_wild_echoes(time, words):
    times = np.arange(1.0, 301)
    signal = 0.6 * np.exp(-times / 40) + 0.4 * np.exp(-times / time) + 0.002 * normal(300, 0)
    analysis = cr.techniques.t2(cr.Samples(times, signal), penalty=2, window=None)
    assert says(analysis, words) and len(analysis.solution.data) == 300
    assert "baseline" not in analysis.quantities


@rough
def test_one_side_of_a_profile_is_enough():
    s = np.linspace(0, 10, 60)
    analysis = cr.techniques.abel(
        cr.Samples(s, np.exp(-(s**2) / 9) + 2e-3 * normal(60, 0)), penalty=2
    )
    assert value(analysis, "total") == pytest.approx(3 * np.sqrt(np.pi), rel=0.01)


@rough
@pytest.mark.parametrize("shadow", [[0.3, 0.7], [0.02, 0.1, 0.4, 0.8]])
def test_samples_in_the_shadow_of_the_beamstop_are_left_out(shadow):
    q = np.linspace(0.01, 0.4, 250)
    clean = sphere(q, 20) + 1e-3
    values = clean * (1 + 0.01 * normal(250, 0))
    values[: len(shadow)] *= shadow
    analysis = cr.techniques.saxs(cr.Samples(q, values, 0.01 * clean), penalty=2)
    assert says(analysis, "beamstop")
    assert value(analysis, "radius_of_gyration") == pytest.approx(20 * 0.6**0.5, rel=0.01)
