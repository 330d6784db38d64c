"""Each technique on a simulated instrument, which shares no formula with it."""

import numpy as np
import pytest
from scipy import integrate

import contreg as cr
from benchmarks import instruments
from benchmarks import techniques as simulations
from contreg.techniques import correlator
from tests.support import normal

rough = pytest.mark.usefixtures("rough_errors")


def agrees(analysis, truth, share=0.1):
    """Each value is within three errors of the truth, and these are below a share of it."""
    pairs = [(analysis.quantities[name], value) for name, value in truth.items()]
    return all(abs(e.value - v) < 3 * e.error < 3 * share * max(abs(v), 0.1) for e, v in pairs)


@pytest.mark.parametrize(
    ("simulate", "kind"),
    [
        (simulations.impedance, "diffusion"),
        (simulations.impedance, "loop"),
        (simulations.lifetime, "period"),
        (simulations.abel, ""),
        (simulations.saxs, ""),
    ],
)
def test_the_quantities_hold_the_truth(simulate, kind):
    analysis, truth, *right_choice = simulate(kind, 5)
    assert agrees(analysis, truth) and all(right_choice) and not analysis.notes


def test_fractions_and_an_imperfect_inversion_at_any_phase():
    s = np.geomspace(0.5, 5000, 40)
    clean = 1 - 1.7 * (0.3 * np.exp(-s / 8) + 0.7 * np.exp(-s / 200))
    data = cr.Samples(s, 50 * np.exp(2j) * (clean + 1e-3 * normal(40, 0)))
    analysis = cr.techniques.t1(data, cutoffs=[40, 1000], penalty=2)
    truth = {"total": 50, "factor": 1.7, "fraction_below_40": 0.3, "fraction_40_to_1000": 0.7}
    assert agrees(analysis, truth | {"log_mean": 8**0.3 * 200**0.7})


@rough
def test_gradients_become_b_by_stejskal_and_tanner():
    gradients = np.linspace(2, 50, 20)  # G/cm; with δ = 2 ms and Δ = 50 ms, b is 1.412e6·G² s/m²
    data = cr.Samples(gradients, np.exp(-1.4122e6 * gradients**2 * 1e-9) + 1e-3 * normal(20, 0))
    with pytest.raises(ValueError, match="pulse_length="):
        cr.techniques.diffusion(data, unit="G/cm")
    options = {"unit": "G/cm", "pulse_length": 2, "diffusion_time": 50, "penalty": 2}
    analysis = cr.techniques.diffusion(data, **options)
    assert analysis.quantities["log_mean"].value == pytest.approx(1e-9, rel=0.01, abs=0)
    assert analysis.units["log_mean"] == "m²/s"


@rough
def test_a_drifting_cell_fails_the_kramers_kronig_test():
    f = np.geomspace(1e4, 0.1, 41)
    z = 10 + np.linspace(30, 45, 41) ** 3 / 900 / (1 + 2j * np.pi * f * 0.01) + 0.02 * normal(41, 0)
    assert "Kramers–Kronig" in cr.techniques.impedance(cr.Samples(f, z), penalty=2).notes[0]


def test_a_membrane_background_in_nanoseconds_from_its_zero_time_on():
    r, s = np.linspace(2, 5, 200), np.linspace(0, 2.5, 150)
    clean = 0.7 + 0.3 * instruments.dipolar_trace(r, np.exp(-8 * (r - 3.2) ** 2), s)
    data = cr.Samples(
        1000 * s, 7e4 * (clean * np.exp(-((0.1 * s) ** (2 / 3))) + 0.002 * normal(150, 0))
    )
    analysis = cr.techniques.deer(data, dimension=2)
    assert agrees(analysis, {"median_distance": 3.2, "modulation_depth": 0.3, "zero_time": 0})
    assert analysis.choices["unit"].value == "ns" and not analysis.notes


def test_the_correlators_covariance_is_that_of_simulated_photons():
    rng, radii, shares = np.random.default_rng(0), np.array([10.0, 30]), np.array([0.4, 0.6])
    runs = [instruments.correlogram(radii, shares, 0.1, rng, 400, 2, 0.02) for _ in range(400)]
    lags, scatter = runs[0][0][:16], np.cov([y[:16] for _, y in runs], rowvar=False)
    parts = correlator.noise_parts(lags, 0.5, instruments.RATE / radii, shares)
    theory = sum(part / 400**i for i, part in enumerate(parts)) / 100
    # Whitened by the theory, the scatter is the identity, to within what 400 runs can show, and
    # what the theory leaves out: terms in 1/T², and the width of the channels.
    whitened = np.linalg.eigvals(np.linalg.solve(theory, scatter)).real
    assert (
        whitened.mean() == pytest.approx(1, abs=0.1)
        and 0.55 < whitened.min() < whitened.max() < 1.6
    )


def test_the_integral_of_four_decays_is_exact():
    points, rates, weights = [0, 0.3, -0.8, -0.5], np.array([0.5, 4.0]), np.array([0.2, 0.8])
    product = lambda u: np.prod(np.exp(-np.abs(u - np.c_[points]) * rates) @ weights)
    expected = integrate.quad(product, -30, 30, points=points)[0]
    assert correlator._integral(points, rates, weights) == pytest.approx(expected, rel=1e-8)


def test_a_blocking_electrode_gets_a_constant_phase_tail():
    f = np.geomspace(1e5, 0.1, 61)
    z = 10 + 100 / (1 + 2e-4j * np.pi * f) + 1e3 / (2j * np.pi * f) ** 0.85
    data = cr.Samples(f, z * (1 + 0.002 * (normal(61, 0) + 1j * normal(61, 1))))
    analysis = cr.techniques.impedance(data)
    truth = {"polarization_resistance": 100, "cpe_exponent": 0.85, "cpe_coefficient": 1e-3}
    assert agrees(analysis, truth, share=0.3)


@rough
def test_lossy_leads_are_left_out_and_not_taken_for_a_loop():
    f = np.geomspace(1e5, 0.1, 61)
    z = 0.015 + 0.01 / (1 + 0.06j * np.pi * f) + 1 / (2 + 1 / (4e-7j * np.pi * f))
    data = cr.Samples(f, z * (1 + 0.002 * (normal(61, 0) + 1j * normal(61, 1))))
    analysis = cr.techniques.impedance(data, penalty=2)
    assert "lossy inductance" in analysis.notes[0]
    found = [analysis.quantities[f"{name}_resistance"].value for name in ("series", "polarization")]
    assert found == pytest.approx([0.015, 0.01], rel=0.02)


@rough
def test_a_faint_background_of_a_projection_is_named():
    s = np.linspace(-10, 10, 121)
    clean = 30 * np.exp(-(s**2) / 9) + 0.1 * normal(121, 0)
    notes = [cr.techniques.abel(cr.Samples(s, clean + b), penalty=2).notes for b in (0, 0.3)]
    assert not notes[0] and "subtract any background" in notes[1][0]


@rough
def test_a_trace_that_is_no_correlation_function_gets_no_radius():
    s = np.linspace(0.01, 3, 200)
    settings = {"temperature": 298, "viscosity": 0.89, "refractive_index": 1.33, "angle": 90}
    data = cr.Samples(s, 1.6 + 0.3 * np.exp(-s) * np.cos(8 * s) + 0.002 * normal(200, 0))
    with pytest.raises(ValueError, match="right technique"):
        cr.techniques.dls(data, unit="ms", wavelength=633, duration=10, **settings)
