"""The technique t1t2, and the layouts in which it finds a map."""

import csv
import json

import numpy as np
import pytest

import contreg as cr
from contreg.cli import main
from contreg.techniques.t1t2 import _prepared

DELAYS, ECHOES = np.geomspace(1, 3000, 12), 2.0 * np.arange(1, 41)
PAR = 'experiment = "T1IRT2"\nechoTime = 2000\nnrEchoes = 40\nminTau = 1\nmaxTau = 3000\n'
PAR += 'tauSteps = 12\nlogspace = "yes"\n'
# ln T1 and ln T2 are normal about 100 and 20 ms, and the factor is 1.8.
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
RECOVERY, DECAY = (
    np.exp(-s[:, None] / (t * np.exp(0.4 * NODES))) @ WEIGHTS / WEIGHTS.sum()
    for s, t in ((DELAYS, 100), (ECHOES, 20))
)
VALUES = 50 * np.outer(1 - 1.8 * RECOVERY, DECAY) + np.random.default_rng(0).normal(
    0, 0.3, (12, 40)
)
LISTED = np.c_[np.repeat(DELAYS, 40), np.tile(ECHOES, 12), VALUES.ravel()]
PAIRS = (VALUES * np.exp(2j)).view(float)


def spinsolve(folder):
    (folder / "acqu.par").write_text(PAR)
    np.savetxt(folder / "T1IRT2.dat", PAIRS, delimiter=",")
    return folder


def table(rows, header=""):
    def write(folder):
        np.savetxt(folder / "map.csv", rows, delimiter=",", header=header, comments="")
        return folder / "map.csv"

    return write


@pytest.mark.parametrize(
    ("write", "unit"),
    [
        (spinsolve, "ms"),
        (lambda folder: spinsolve(folder) / "T1IRT2.dat", "ms"),
        (table(LISTED), "unit of time"),
        (table(LISTED[:, [1, 0, 2]], "[GITData]\nTestType=106\n[Data]\nX,Y,Real"), "ms"),
        (table(LISTED[::-1, [1, 2, 0]] * [1000, 1, 1], "echo time/us,signal,delay/ms"), "ms"),
        (table(np.c_[LISTED[:, :2], PAIRS.reshape(-1, 2)], "tau (s),t (s),real,imag"), "s"),
        (table(np.c_[DELAYS, VALUES], ",".join(["delay", *map(str, ECHOES)])), "unit of time"),
        (table(np.c_[DELAYS, VALUES], ",".join(["", *map(str, ECHOES)])), "unit of time"),
        (table(np.c_[DELAYS, VALUES], ",".join(["0", *map(str, ECHOES)])), "unit of time"),
        (
            table(np.c_[DELAYS, VALUES], "A title\n\ndelay," + ",".join(f'"{e}"' for e in ECHOES)),
            "unit of time",
        ),
    ],
)
def test_each_layout_gives_the_map(write, unit, tmp_path):
    _, data, found = _prepared(write(tmp_path), None, {})
    assert found == unit and data.values == pytest.approx(VALUES)
    assert data.s[0] == pytest.approx(DELAYS) and data.s[1] == pytest.approx(ECHOES)


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (table(LISTED[:-1]), "each pair once"),
        (table(LISTED[:40, 1:]), "use t1 or t2"),
        (table(VALUES), "without axes"),
        (table(LISTED[:120]), "6 or more delays"),
        (table(np.abs(LISTED)), "not as magnitudes"),
    ],
)
def test_what_is_no_map_is_refused(write, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        cr.techniques.t1t2(write(tmp_path))


@pytest.mark.usefixtures("rough_errors")
def test_one_command_gives_the_numbers_the_table_and_the_report(tmp_path, capsys):
    outputs = [
        f"--{flag}={tmp_path / name}" for flag, name in (("table", "t.csv"), ("report", "r"))
    ]
    assert main(["t1t2", str(spinsolve(tmp_path)), "--json", *outputs]) == 0
    found = json.loads(capsys.readouterr().out)[0]["quantities"]
    for name, exact in {"total": 50, "log_mean_t1": 100, "log_mean_t2": 20, "factor": 1.8}.items():
        assert abs(found[name]["value"] - exact) < 3 * found[name]["error"] < exact / 2
    (row,) = csv.DictReader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines())
    assert float(row["peak1_position2"]) == pytest.approx(20, rel=0.15)
    assert "T2 (ms)" in (tmp_path / "r").read_text("utf-8")


def test_sharp_lines_are_fitted_down_to_the_noise():
    delays, echoes = np.geomspace(1, 3000, 16), np.geomspace(0.2, 400, 60)
    values = np.random.default_rng(1).normal(0, 0.3, (16, 60))
    for amount, t1, t2 in [(40, 30, 5), (60, 400, 80)]:
        values += amount * np.outer(1 - 1.8 * np.exp(-delays / t1), np.exp(-echoes / t2))
    box = cr.LogInterval(0.5, 6000), cr.LogInterval(0.2, 4000)
    K = cr.kron(cr.kernels.inversion_recovery(box[0], factor=1.8), cr.kernels.relaxation(box[1]))
    solution = cr.solve(K, cr.GridSamples((delays, echoes), values), bounds=(0, None))
    assert solution.residual_norm < 1.1 * 0.3 * np.sqrt(values.size)
    assert solution.x.integrate() == pytest.approx(100, abs=0.5)
