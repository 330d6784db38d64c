"""The command with constraints, terms, tables, bins, pulses and examples."""

import json

import numpy as np
import pytest

import contreg as cr
from contreg.cli import main
from contreg.files.matrices import read_kernel_table
from tests.support import normal

pytestmark = pytest.mark.usefixtures("rough_errors")
S = np.geomspace(0.01, 50, 40)
K = cr.kernels.relaxation(cr.LogInterval(0.1, 10))
X = cr.Fun(lambda t: np.exp(-2 * np.log(t) ** 2), K.t)
MODEL = ["--kernel", "relaxation", "--t", "0.1", "10", "--log"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("a.txt", np.c_[S, K.apply(X, S) + 1e-3 * normal(40, 0)])
    return tmp_path


def solved(*words):
    assert main([*words, "--save", "x.json"]) == 0
    return cr.load("x.json")


def test_constraints_a_named_term_and_a_blank(capsys):
    np.savetxt("blank.txt", np.c_[S, np.sin(S)])
    np.savetxt("b.txt", np.loadtxt("a.txt") + np.c_[0 * S, 0.5 * np.sin(S) - 0.002])
    texts = ("integral = 1.25", "x(0.1) = 0", "x' <= 0 on 1 10", "integral(log(t)) <= 0")
    words = [word for text in texts for word in ("--constraint", text)]
    words += ["--term", "dark", "1", "0", "inf", "--blank", "blank.txt", "--json"]
    x = solved("b.txt", *MODEL, *words).x
    dark, blank = json.loads(capsys.readouterr().out)[0]["free_estimates"]
    assert (x.integrate(), x(0.1)) == pytest.approx((1.25, 0), abs=1e-10) and x.inner(
        np.log
    ) < 1e-10
    assert x.derivative().restrict(1, 10).max() < 1e-9
    assert (
        dark["name"] == "dark"
        and dark["value"] >= 0
        and blank["value"] == pytest.approx(0.5, abs=0.01)
    )


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        (["--constraint", "total is 1"], "not of the form"),
        (["--term", "a", "1", "low", "1"], "two numbers"),
        (["--period", "1"], "--response"),
        (["--kernel-table", "a.txt"], "not both"),
        (["--bins-until", "1"], "must rise"),
        (["--blank", "b.txt", "--out", "b.txt", "--force"], "overwrite the input"),
    ],
)
def test_mistakes_are_explained(words, reason, capsys):
    assert main(["a.txt", *MODEL, *words]) == 2 and reason in capsys.readouterr().err


@pytest.mark.parametrize(
    ("header", "s"),
    [
        ("", [0, 1, 2]),
        ("E;a;b;c\n", [0, 1, 2]),
        ("# spheres\nE;2;3,5;8\n", [2, 3.5, 8]),
        (";2;4;8\n", [2, 4, 8]),
    ],
)
def test_the_header_of_a_kernels_table_may_give_s(header, s, folder):
    (folder / "k.csv").write_text(header + "".join(f"{t};1;{t},5;3\n" for t in range(1, 7)))
    found, t, table = read_kernel_table("k.csv")
    assert list(found) == s and list(t) == [1, 2, 3, 4, 5, 6] and list(table[:, 1]) == [1, 2.5, 3]


@pytest.mark.parametrize(
    "header", ["E;a;b;c\nNaN;1;2;3\n", "E;2;n/a;8\n", "E;a;b;c\nabout 1;1;2;3\n"]
)
def test_a_damaged_line_does_not_pass_for_the_values_of_s(header, folder):
    (folder / "k.csv").write_text(header + "".join(f"{t};1;{t};3\n" for t in range(2, 9)))
    with pytest.raises(cr.FileFormatError):
        read_kernel_table("k.csv")


def test_a_kernel_from_a_file_with_examples():
    t = np.geomspace(0.1, 10, 150)
    header = " ".join(["t", *map(repr, S.tolist())])
    np.savetxt("k.txt", np.c_[t, np.exp(-S / t[:, None])], header=header, comments="")
    np.savetxt("x.txt", np.c_[t, X(t)])
    solution = solved("a.txt", "--kernel-table", "k.txt", "--log", "--examples", "x.txt")
    assert solution.error(X) < 0.04 and solution.candidates[0].name == "examples"


def test_a_histogram():
    cumulative = cr.Kernel(lambda s, t: -t * np.exp(-s / t), t=K.t).apply(X, S)
    np.savetxt("h.txt", np.c_[S[:-1], np.diff(cumulative) + 1e-5 * normal(39, 0)])
    assert solved("h.txt", *MODEL, "--bins-until", "50").error(X) < 0.05


def test_a_period():
    s = np.arange(50) / 10
    response = cr.Samples(s[:20], np.exp(-20 * (s[:20] - 1) ** 2))
    np.savetxt("r.txt", np.c_[response.s, response.values])
    np.savetxt(
        "p.txt", np.c_[s, K.convolved(response, period=5).apply(X, s) + 1e-4 * normal(50, 0)]
    )
    assert (
        solved("p.txt", *MODEL, "--response", "r.txt", "--period", "5", "--nonnegative").error(X)
        < 0.1
    )
