"""Instruments' own formats, against files that are written here byte by byte."""

import struct
import sys

import numpy as np
import pytest

import contreg as cr

Z = np.exp(-np.arange(1, 41) / 9) * (3 - 1j)
DESCRIPTOR = (
    "#DESC\t1.2\nDSRC\tEXP\nBSEQ\t{order}\nIKKF\tCPLX\nXTYP\tIDX\nYTYP\tNODATA\nZTYP\tNODATA\n"
    "IRFMT\tD\nIIFMT\tD\nXPTS\t40\nXMIN\t8\nXWID\t312\nXNAM\t'Time'\nXUNI\t'ns'\n"
)
ECHOES = 'experiment = "T2Bulk"\nechoTime = 250\nnrEchoes = 40\n'
DELAYS = 'experiment = "T1"\nminDelay = 1\nmaxDelay = 900\nnrSteps = 40\ndelaySpacing = "log"\n'
MAP = 'experiment = "T1IRT2"\nechoTime = 100\nnrEchoes = 10\n'
MAP += 'minTau = 1\nmaxTau = 1000\ntauSteps = 4\nlogspace = "yes"\n'


def bes3t(folder, order="BIG", change=lambda raw: raw):
    (folder / "a.DSC").write_text(DESCRIPTOR.format(order=order))
    (folder / "a.DTA").write_bytes(change(Z.astype(">c16" if order == "BIG" else "<c16").tobytes()))
    return folder / "a.DTA"


@pytest.mark.parametrize(("order", "suffix"), [("BIG", ".DTA"), ("LIT", ".DSC")])
def test_a_bruker_pair_gives_complex_values_against_microseconds(tmp_path, order, suffix):
    data = cr.Samples.read(bes3t(tmp_path, order).with_suffix(suffix))
    assert np.array_equal(data.values, Z) and data.s == pytest.approx(0.008 * np.arange(1, 41))


@pytest.mark.parametrize("change", [lambda raw: raw[:-16], lambda raw: raw + raw, lambda raw: b""])
def test_halves_that_do_not_match_are_refused(tmp_path, change):
    with pytest.raises(cr.FileFormatError, match="cut short"):
        cr.Samples.read(bes3t(tmp_path, change=change))


def test_a_missing_half_or_package_is_named(tmp_path, monkeypatch):
    file = bes3t(tmp_path)
    monkeypatch.setitem(sys.modules, "openreadout", None)
    with pytest.raises(cr.FileFormatError, match=r"contreg\[vendors\]"):
        cr.Samples.read(file)
    file.with_suffix(".DSC").unlink()
    with pytest.raises(cr.FileFormatError, match="put a.DSC beside"):
        cr.Samples.read(file)


def test_a_biologic_file_whole_and_cut_short(measured, tmp_path):
    data = cr.Samples.read(measured / "peis.mpr")
    assert len(data) == 32 and data.s[0] == pytest.approx(199_998, abs=0.5)
    assert data.values[0] == pytest.approx(10.5123 - 0.730477j, abs=1e-4)
    (tmp_path / "a.mpr").write_bytes((measured / "peis.mpr").read_bytes()[:9000])
    with pytest.raises(cr.FileFormatError, match="cut short"):
        cr.Samples.read(tmp_path / "a.mpr")


@pytest.mark.parametrize("form", ["pairs", "table", "binary"])
@pytest.mark.parametrize(
    ("parameters", "s"), [(ECHOES, np.arange(1, 41) / 4), (DELAYS, np.geomspace(1, 900, 40))]
)
def test_a_spinsolve_folder_gives_milliseconds(tmp_path, parameters, s, form):
    (tmp_path / "acqu.par").write_text(parameters)
    if form == "pairs":
        np.savetxt(tmp_path / "a.dat", Z.view(float)[None], delimiter=",")
    elif form == "table":
        np.savetxt(tmp_path / "data.csv", np.c_[s / 1000, Z.real, Z.imag], delimiter=",")
    else:
        head = b"SORPATAD1.1V" + struct.pack("<5i", 504, 40, 1, 1, 1)
        body = (1000 * s).astype("<f4").tobytes() + Z.astype("<c8").tobytes()
        (tmp_path / "data.1d").write_bytes(head + body)
    data = cr.Samples.read(tmp_path)
    assert data.s == pytest.approx(s, rel=1e-6) and data.values == pytest.approx(Z, rel=1e-6)


def test_a_spinsolve_map_whole_and_cut_short(tmp_path):
    (tmp_path / "acqu.par").write_text(MAP)
    np.savetxt(tmp_path / "T1IRT2.dat", rows := Z.view(float).reshape(4, 20), delimiter=",")
    data = cr.Samples.read(tmp_path)
    assert np.array_equal(data.values, Z.reshape(4, 10))
    assert [*data.s[0], data.s[1][-1]] == pytest.approx([1, 10, 100, 1000, 1])
    np.savetxt(tmp_path / "T1IRT2.dat", rows[:3], delimiter=",")
    with pytest.raises(cr.FileFormatError, match="4 × 10 values"):
        cr.Samples.read(tmp_path)
