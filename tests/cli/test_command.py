import subprocess
import sys

import matplotlib
import numpy as np
import pytest

import contreg as cr
from contreg._checksums import with_checksum
from contreg.cli import main

pytestmark = pytest.mark.usefixtures("rough_errors")
S = np.linspace(0, 500, 200)
K = cr.kernels.relaxation(cr.LogInterval(1, 1000))
VALUES = cr.add_noise(K.apply(lambda t: np.exp(-(np.log(t / 40) ** 2)), S), 0.003, rng=0)
MODEL = ["--t", "1", "1e3", "--log"]
USUAL = ["decay.txt", "--columns", "1", "2", "--kernel", "relaxation", *MODEL]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt(
        "decay.txt",
        np.column_stack([np.arange(200), S, VALUES, 0 * S + 0.002]),
        header="i time signal error",
    )
    return tmp_path


@pytest.mark.parametrize("kernel", ["relaxation", "exp(-s/t)", "-where(t > 0, -e^(-s/t), 0)"])
def test_the_command_gives_what_the_library_does(folder, capsys, kernel):
    words = [
        "decay.txt",
        "--columns",
        "1",
        "signal",
        "--kernel",
        kernel,
        *MODEL,
        "--nonnegative",
        "--out",
        "x.csv",
    ]
    assert main(words) == 0
    expected = cr.solve(K, cr.Samples(S, VALUES), bounds=(0, None))
    t, x, lower, upper = np.loadtxt("x.csv", delimiter=",", skiprows=1).T
    assert (
        x == pytest.approx(expected.x(t), abs=1e-6)
        and (lower <= x + 1e-12).all()
        and (x <= upper + 1e-12).all()
    )
    printed = dict(line.split()[:2] for line in capsys.readouterr().out.splitlines())
    assert float(printed["total"]) == pytest.approx(np.sqrt(np.pi), rel=0.01)
    assert float(printed["peaks"]) == pytest.approx(40, rel=0.05)
    assert [float(printed[k]) for k in ("mu", "noise", "residual")] == pytest.approx(
        [expected.mu, expected.noise, expected.residual_norm], rel=1e-4
    )


def test_options_reach_the_solver_and_a_name_stays_text(folder):
    name = r"$\oops{ 50%$.txt"
    (folder / "decay.txt").rename(name)
    options = "--columns 1 2 --sigma 3 --window -1e-3 400 --penalty 1 --baseline"
    options += " --free s --mu 5 --plot x.png"
    command = [
        sys.executable,
        "-m",
        "contreg",
        name,
        "--kernel",
        "relaxation",
        *MODEL,
        *options.split(),
    ]
    done = subprocess.run(
        command,
        capture_output=True,
        text=True,
        check=True,
        env={"PYTHONPATH": cr.__path__[0] + "/..", "MPLCONFIGDIR": matplotlib.get_cachedir()},
    )
    expected = cr.solve(
        K, cr.Samples(S, VALUES, 0.002).window(0, 400), penalty=1, mu=5, free=[1, lambda s: s]
    )
    assert f"{expected.x.integrate():.6g}" in done.stdout
    assert (folder / "x.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        ("--kernel relaxtion", "one of"),
        ("--kernel __import__('os').getcwd()", "not allowed"),
        ("--kernel s.real", "not allowed"),
        ("--kernel exp(s,t)", "not allowed"),
        ("--kernel exp(-s/", "not a formula"),
        ("--kernel s*9**9**9**9", "NaN|infinite"),
        ("--kernel gaussian_blur", "--width"),
        ("--columns 1 9", "no column 9"),
        ("--sigma spread", "error: argument --sigma: decay.txt has no column named 'spread'"),
        ("--sheet 1", "error: argument --sheet: "),
        ("--separator ab", "error: argument --separator: "),
        ("--conjugate", "needs --imag"),
        ("--term a 1 -inf x", "not -inf x"),
        ("--t 5 1", "reversed"),
        ("--t 1", "expected 2"),
        ("--rule gvc", "gcv"),
        ("--rule discrepancy", "needs --noise"),
        ("--mu 1 --rule gcv", "both"),
        ("--window 900 999", "no sample"),
        ("--out decay.txt", "overwrite the input"),
        ("--out link.txt", "overwrite the input"),
        ("--plot kept.csv", "overwrite --out"),
        ("--plot nowhere/x.png", "does not exist"),
        ("--plot x.doc", "png"),
        ("--out .", "regular file"),
    ],
)
def test_a_mistake_gives_one_line_and_changes_no_file(folder, capsys, words, hint):
    (folder / "kept.csv").write_bytes(with_checksum(b"t,x\n1,2.718281828\n", "curve"))
    (folder / "link.txt").hardlink_to("decay.txt")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main([*USUAL, "--out", "kept.csv", *words.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert any(word in line for word in hint.split("|"))
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_missing_file_and_a_warning_are_one_line_each(folder, capsys):
    assert main(["absent.txt", "--kernel", "laplace", *MODEL]) == 2
    assert main([*USUAL, "--mu", "0", "--tol", "1e-12"]) == 0
    first, second = capsys.readouterr().err.splitlines()
    assert "absent.txt" in first and second.startswith("contreg: warning")


def test_files_and_numbers_may_start_with_a_minus_sign(folder):
    (folder / "decay.txt").rename("-5C.txt")
    words = ["-5C.txt", *USUAL[1:], "--window", "-inf", "1e2", "--mu", "1", "--save", "-5C.json"]
    assert main(words) == 0 and len(cr.load("-5C.json").data) == (S <= 100).sum()
