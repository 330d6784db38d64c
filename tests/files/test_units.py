"""A unit is understood in any usual spelling, and never taken for another."""

import math

import pytest

from contreg.files.units import unit_like, unit_text


@pytest.mark.parametrize(
    ("label", "like", "size"),
    [
        ("Time (usec)", "s", 1e-6),
        ("t/ms", "s", 1e-3),
        ("time_min", "s", 60),
        ("TIME IN MS", "s", 1e-3),
        ("Time (10^-3 s)", "s", 1e-3),
        ("time (s) [raw]", "s", 1),
        ("Zreal (KOhm)", "Ω", 1e3),
        ("Z'/milliohm", "Ω", 1e-3),
        ("Z [µΩ]", "Ω", 1e-6),
        ("Z(Re) [k-ohm]", "Ω", 1e3),
        ("Z/kΩ (real)", "Ω", 1e3),
        ("Z (Mohm)", "Ω", 1e6),
        ("Z (mohm)", "Ω", 1e-3),
        ("Z/Ohm cm2", "Ω·m²", 1e-4),
        ("Yreal (mS)", "S", 1e-3),
        ("Re(Y)/Ohm-1", "S", 1),
        ("f_kHz", "Hz", 1e3),
        ("ω (rad s⁻¹)", "rad/s", 1),
        ("b/1e9 (s/m^2)", "s/m²", 1e9),
        ("b_s_per_mm2", "s/m²", 1e6),
        ("b (ms/um**2)", "s/m²", 1e9),
        ("grad mT/m", "T/m", 1e-3),
        ("G (Gauss/cm)", "T/m", 1e-2),
        ("Q 1/A", "1/nm", 10),
        ("q(A^-1)", "1/nm", 10),
        ("q (inverse Angstrom)", "1/nm", 10),
        ("q / (1/nm)", "1/nm", 1),
        ("Phase(Z)/deg", "rad", math.pi / 180),
    ],
)
def test_the_size_of_a_labels_unit(label, like, size):
    assert unit_like(unit_text(label), like).size_in(like) == pytest.approx(size, rel=1e-12)


@pytest.mark.parametrize("label", ["Delay T1", "T2", "s", "Sample A", "Z'(a)", "Z (real)", "I(q)"])
def test_a_name_is_not_taken_for_a_unit(label):
    assert unit_text(label) == ""


@pytest.mark.parametrize(
    ("label", "like"),
    [
        ("time (days)", "s"),
        ("t × 10³ (s)", "s"),  # people mean either 1000·t or t/1000
        ("log(f/Hz)", "Hz"),
        ("Z (MOHM)", "Ω"),
        ("q (A)", "1/nm"),
        ("b/1e9", "s/m²"),
    ],
)
def test_a_doubtful_unit_is_found_but_not_understood(label, like):
    assert unit_text(label) and unit_like(unit_text(label), like) is None
