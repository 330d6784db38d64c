"""The command on many files, and with the options of a whole experiment."""

import csv
import json

import numpy as np
import pytest

import contreg as cr
from contreg.cli import main
from tests.support import normal

S = np.geomspace(1e-4, 10, 200)
MODEL = ["--kernel", "relaxation", "--t", "1e-4", "10", "--log"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def write(name, values, s=S):
    np.savetxt(name, np.column_stack([s, values + 1e-3 * normal(len(s), 0)]))


def printed(capsys, *words):
    assert main([*words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)[0]


def test_a_bad_file_does_not_stop_the_rest(folder, capsys):
    write("=1+1.txt", np.exp(-S / 0.01))
    write("noise=0.1.txt", 2 * np.exp(-S / 0.1))
    (folder / "bad.txt").write_text("nothing")
    files = ["=1+1.txt", "bad.txt", "noise=0.1.txt"]
    assert main([*files, *MODEL, "--nonnegative", "--table", "all.csv", "--save", "{}.json"]) == 1
    assert "bad.txt" in capsys.readouterr().err
    first, bad, last = csv.DictReader((folder / "all.csv").read_text("utf-8-sig").splitlines())
    assert first["file"] == "'=1+1.txt" and not bad["total"]
    assert float(first["peak1_position"]) == pytest.approx(0.01, rel=0.05)
    assert float(last["peak2_position"]) == pytest.approx(0.1, rel=0.05)  # another process
    assert 0 < float(last["total_error"]) < 0.02
    assert cr.load("noise=0.1.json").x.integrate() == pytest.approx(float(last["total"]))


@pytest.mark.parametrize("flags", [["--nonpositive"], []])
def test_peaks_may_point_down(capsys, flags):
    write("rise.txt", 5 - 2 * np.exp(-S / 0.003) - np.exp(-S / 0.3))
    peaks = printed(capsys, "rise.txt", *MODEL, "--baseline", *flags)["peaks"]
    largest = sorted(peaks, key=lambda peak: peak["area"]["value"])[:2]
    assert [peak["position"]["value"] for peak in largest] == pytest.approx([0.003, 0.3], rel=0.15)


def test_an_unknown_in_a_formula_and_an_outlier(capsys):
    write("a.txt", np.exp(-S / 0.1) + 0.3 * np.sin(2 * S) + 0.5 * (np.arange(200) == 50))
    words = ["--nonnegative", "--free", "sin(w*s)", "--unknown", "w", "1", "3", "--robust"]
    found = printed(capsys, "a.txt", *MODEL, *words)
    assert found["parameters"]["w"]["value"] == pytest.approx(2, rel=0.01)
    assert found["outliers"] == [50]


def test_a_negated_imaginary_part(folder, capsys):
    f = np.geomspace(1e-2, 1e4, 50)
    z = cr.add_noise(3 / (1 + 2j * np.pi * f * 0.01), 1e-3, rng=0)
    np.savetxt(
        "z.txt",
        np.c_[f, z.real, -z.imag],
        delimiter="\t",
        header="freq/Hz\tRe(Z)/Ohm\t-Im(Z)/Ohm",
        comments="",
    )
    words = ["z.txt", *MODEL[2:], "--kernel", "impedance", "--nonnegative", "--imag", "-Im(Z)/Ohm"]
    assert printed(capsys, *words, "--conjugate")["total"]["value"] == pytest.approx(3, rel=0.01)
    assert main(["z.txt", "--list"]) == 0 and "-Im(Z)/Ohm" in capsys.readouterr().out


def test_a_loop_of_links_is_an_ordinary_error(folder, capsys):
    write("a.txt", np.exp(-S))
    (folder / "loop.csv").symlink_to("loop.csv")
    assert main(["a.txt", *MODEL, "--out", "loop.csv"]) != 0
    assert "loop.csv" in capsys.readouterr().err


def test_limits_and_the_errors_of_free_terms(folder, capsys):
    write("a.txt", 0.2 + np.exp(-S / 0.003) + 2 * np.exp(-S / 0.3))
    words = ["a.txt", *MODEL, "--nonnegative", "--baseline", "--limits", "0.03", "2"]
    found = printed(capsys, *words, "--table", "t.csv")
    (limits,), (baseline,) = found["limits"], found["free_estimates"]
    assert 1.9 < limits["low"] < 2 < limits["high"] < 2.1
    assert abs(baseline["value"] - 0.2) < 3 * baseline["error"] < 0.02
    (row,) = csv.DictReader((folder / "t.csv").read_text("utf-8-sig").splitlines())
    assert (float(row["limits1_low"]), float(row["free1_error"])) == (
        limits["low"],
        baseline["error"],
    )
    assert float(row["peak2_probability"]) > 0.95 and row["peak2_resolved"] == "0"
    assert main([*words[:-2], "0.03", "99"]) == 2 and "outside" in capsys.readouterr().err
