"""From raw files with no options, against the ranges that other programs gave."""

from itertools import combinations

import numpy as np
import pytest

import contreg as cr

rough = pytest.mark.usefixtures("rough_errors")


def values(analysis, *names):
    return [analysis.quantities[name].value for name in names]


@rough
def test_t2_and_t1(measured):
    total, log_mean = values(cr.techniques.t2(measured / "cpmg.dps"), "total", "log_mean")
    assert 89 < total < 90.5 and 40 < log_mean < 44
    recovery = cr.techniques.t1(measured / "IR_bunter.txt")
    total, log_mean = values(recovery, "total", "log_mean")
    assert 50_100 < total < 50_450 and 17.3 < log_mean < 17.6 and recovery.units["log_mean"] == "ms"


@rough
def test_impedance(measured):
    analysis = cr.techniques.impedance(measured / "Circuit1_EIS_1.z")
    assert 75.5 < sum(values(analysis, "series_resistance", "polarization_resistance")) < 76.5
    peak = max(analysis.peaks(), key=lambda peak: peak["resistance"].value)
    assert 0.45e-3 < peak["time_constant"].value < 0.5e-3


def test_three_repeats_of_light_scattering_agree(measured):
    runs = [cr.techniques.dls(measured / f"080622_3_0033_000{i}.ASC") for i in (1, 2, 3)]
    radius, intercept = values(runs[0], "radius", "intercept")
    assert 122 < radius < 125.5 and 0.945 < intercept**0.5 < 0.955
    for a, b in combinations([run.quantities["radius"] for run in runs], 2):
        assert abs(a.value - b.value) < 2 * np.hypot(a.error, b.error)
        assert max(a.error, b.error) < 10  # the three scatter by 7


@rough
def test_scattering_with_aggregates(measured):
    analysis = cr.techniques.saxs(measured / "apoferritin.txt")
    assert 53 < values(analysis, "radius_of_gyration")[0] < 55 and "Aggregates" in analysis.notes[0]
    assert 1 < analysis.solution.residual_norm / len(analysis.solution.data) ** 0.5 < 1.2


@rough
def test_a_protein_by_deer(measured):
    analysis = cr.techniques.deer(measured / "experimental_mbp_protein_4pdeer.DTA")
    found = values(analysis, "zero_time", "modulation_depth", "median_distance")
    assert (np.abs(np.subtract(found, [0.35, 0.225, 4.04])) < [0.02, 0.025, 0.08]).all()


@pytest.mark.parametrize(("laboratory", "zero"), [(1, 0.130), (3, 0.294)])
def test_the_ring_test_gives_one_hump_and_names_its_artefact(measured, laboratory, zero):
    analysis = cr.techniques.deer(measured / f"data_multi_lab{laboratory}.DTA")
    median, zero_time = values(analysis, "median_distance", "zero_time")
    assert 2.28 < median < 2.47 and zero_time == pytest.approx(zero, abs=0.002)
    assert sum(peak["probability"] > 0.95 for peak in analysis.peaks()) <= 3
    assert "artefact" in analysis.notes[0]


@rough
def test_lifetime(measured):
    analysis = cr.techniques.lifetime(measured / "Atto550_DNA.txt", response=measured / "irf.txt")
    shift, amplitude, intensity = values(analysis, "shift", "amplitude_mean", "intensity_mean")
    assert 0.09 < shift < 0.125 and 2.85 < amplitude < 3.15 and 3.55 < intensity < 3.8


@rough
def test_a_packed_image_of_photoelectrons(measured):
    analysis = cr.techniques.abel(measured / "O2-ANU1024.txt.bz2")
    peaks = analysis.solution.x.peaks()
    assert all(abs(peaks - known).min() <= 1 for known in (267, 340, 360, 380, 398, 416))
    assert values(analysis, "centre")[0] == pytest.approx(512, abs=0.5)


@rough
def test_a_map_of_a_sandstone(measured):
    analysis = cr.techniques.t1t2(measured / "T1IRT2.dat")
    total, log_mean, factor = values(analysis, "total", "log_mean_t2", "factor")
    assert 54_000 < total < 55_800 and 2.5 < log_mean < 2.8 and 1.7 < factor < 1.8
    assert analysis.solution.residual_norm / 128 <= 39 and analysis.units["log_mean_t1"] == "ms"
    assert any("depart from the model" in note for note in analysis.notes)
