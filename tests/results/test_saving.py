"""Saved solutions come back whole, in another process and in later releases."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import contreg as cr
from tests.support import noisy_function, normal, problem

pytestmark = pytest.mark.usefixtures("rough_errors")
VERSION_1 = Path(__file__).with_name("version-1.json")
S = np.geomspace(0.1, 100, 30)
K = cr.kernels.relaxation(cr.LogInterval(1, 100))
VALUES = K.apply(lambda t: np.exp(-2 * np.log(t / 10) ** 2), S) + 1e-3 * normal(30, 0)
DATA = cr.Samples(S, VALUES)
FINGERPRINT = """
import hashlib, matplotlib.pyplot as plt, numpy as np
def fingerprint(solution):
    figure = np.ravel(solution.plot())[0].figure
    figure.canvas.draw()
    picture = hashlib.md5(figure.canvas.buffer_rgba()).hexdigest()
    plt.close(figure)
    t = np.linspace(1, 99, 50) if "Log" in str(solution.x.domain) else np.linspace(0, 1, 50)
    x = solution.x(t, t[::-1]) if hasattr(solution.x, "on_grid") else solution.x(t)
    peaks = str(solution.has_band and solution.peaks())
    return [x.tobytes().hex(), solution.summary(), picture, peaks]
"""


def kinds():
    impedance = cr.kernels.impedance(K.t)
    spectrum = cr.Samples(S / 100, cr.add_noise(impedance.apply(1.0, S / 100), 1e-3, rng=0))
    yield cr.solve(problem("gravity").kernel, noisy_function("gravity")[0])
    yield cr.solve(K, DATA.with_sigma(1e-3), method="truncated")
    yield cr.solve(K, DATA, bounds=(0, np.inf), robust=True)
    yield cr.solve(K, DATA, bounds=(0, None), penalty="auto")
    shifted = cr.Samples(S, VALUES + np.sin(S / 7))
    yield cr.fit(lambda a: (K, [lambda s: np.sin(s / a)]), shifted, {"a": (6, 9)})
    yield cr.solve(impedance, spectrum)
    yield cr.solve([K, K], [DATA, DATA.window(1)])
    grid = cr.GridSamples((S, S), np.outer(VALUES, VALUES) + 1e-2 * normal((30, 30), 0))
    yield cr.solve(cr.kron(K, K), grid, tol=1e-2)


def test_every_kind_comes_back_in_a_fresh_process(tmp_path):
    names, expected = {}, []
    exec(FINGERPRINT, names)
    for i, solution in enumerate(kinds()):
        solution.save(tmp_path / f"{i}.json")
        expected.append(names["fingerprint"](solution))
    code = "import contreg, json, sys, matplotlib; matplotlib.use('Agg')" + FINGERPRINT
    code += "print(json.dumps([fingerprint(contreg.load(path)) for path in sys.argv[1:]]))"
    paths = sorted(tmp_path.iterdir())
    assert json.loads(subprocess.check_output([sys.executable, "-c", code, *paths])) == expected


def test_a_gaussian_of_version_1_keeps_its_band_and_its_errors():
    path = VERSION_1.with_name("version-1-gaussian.json")
    stored, solution = json.loads(path.read_text())["solution"], cr.load(path)
    assert stored["spread"]["kind"] == "gaussian" and solution.penalty.order == 1
    assert solution.band()[0](stored["band"]["t"]) == pytest.approx(
        stored["band"]["lower"], abs=1e-9
    )


def test_a_file_of_version_2_still_opens():
    path = VERSION_1.with_name("version-2.json")
    stored, solution = json.loads(path.read_text()), cr.load(path)
    band = stored["solution"]["band"]
    assert stored["version"] == 2 and "dirichlet" in repr(solution.penalty)
    assert solution.peaks()[0].position.value == pytest.approx(10, rel=0.1)
    assert solution.error(lambda t: np.exp(-2 * np.log(t / 10) ** 2)) < 0.1
    assert solution.band()[1](band["t"]) == pytest.approx(band["upper"], abs=1e-9)


def test_a_file_of_version_3_still_opens():
    path = VERSION_1.with_name("version-3.json")
    stored, solution = json.loads(path.read_text()), cr.load(path)
    band = stored["solution"]["band"]
    assert stored["version"] == 3 and solution.steps == stored["solution"]["steps"] > 1
    assert solution.error(lambda t: 1 + t**2) < 0.05
    assert solution.band()[1](band["t"]) == pytest.approx(band["upper"], abs=1e-9)


@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_candidates_come_back_with_their_fit_peaks_and_plot(tmp_path, bounds):
    solution = cr.solve(K, DATA, bounds=bounds, penalty="auto")
    solution.save(tmp_path / "x.json")
    for old, new in zip(solution.candidates, cr.load(tmp_path / "x.json").candidates, strict=True):
        assert np.array_equal(new.solution.fit, old.solution.fit)
        assert new.solution.summary() == old.solution.summary()
        assert str(new.solution.peaks()) == str(old.solution.peaks())
    assert len(new.solution.plot()) == 3


def test_the_candidates_fits_give_way_where_there_is_no_room(tmp_path, monkeypatch):
    solution = cr.solve(K, DATA, penalty="auto")
    monkeypatch.setattr("contreg.results.storage.size.RESERVED_SHARE", 1)
    solution.save(tmp_path / "x.json")
    loaded = cr.load(tmp_path / "x.json")
    assert np.array_equal(loaded.fit, solution.fit)
    assert loaded.candidates[0].solution.x(9.0) == solution.candidates[0].solution.x(9.0)
    with pytest.raises(ValueError, match="solve again"):
        _ = loaded.candidates[0].solution.fit


@pytest.mark.parametrize(("suffix", "separator"), [(".csv", ","), (".TSV", "\t"), (".xlsx", None)])
def test_the_suffix_of_a_table_gives_a_table(tmp_path, suffix, separator):
    solution, path = cr.solve(K, DATA), tmp_path / f"x{suffix}"
    solution.save(path)
    if separator:
        rows = np.loadtxt(path, delimiter=separator, skiprows=1)
    else:
        rows = np.array(list(openpyxl.load_workbook(path).active.values)[1:])
    assert rows[:, 1] == pytest.approx(solution.x(rows[:, 0]))
    assert rows[:, 3] == pytest.approx(solution.band()[1](rows[:, 0]))
    with pytest.raises(cr.FileFormatError, match="is a table"):
        cr.load(path)


@pytest.mark.parametrize(("name", "factor"), [("x.h5", 1), ("x.npz", 1), ("x.csv", 1j)])
def test_a_format_that_cannot_be_written_warns_and_gives_json(tmp_path, name, factor):
    solution = cr.solve(K, cr.Samples(S, factor * VALUES))
    with pytest.warns(cr.FileFormatWarning, match="holds JSON"):
        solution.save(tmp_path / name)
    assert cr.load(tmp_path / name).x(9.0) == solution.x(9.0)


def test_a_large_covariance_is_saved_exactly_or_refused_before_any_work(tmp_path, monkeypatch):
    s, rows = np.geomspace(0.1, 100, 500), np.arange(500)
    covariance = 1e-6 * 0.5 ** abs(rows - rows[:, None])
    values = np.exp(-s / 10) + np.linalg.cholesky(covariance) @ normal(500, 0)
    solution = cr.solve(K, cr.Samples(s, values, covariance=covariance))
    solution.save(tmp_path / "x.json")
    assert np.array_equal(cr.load(tmp_path / "x.json").data.covariance, covariance)
    stored = json.loads((tmp_path / "x.json").read_text())["solution"]["data"]
    assert len(json.dumps(stored)) < 1.5 * covariance.nbytes
    monkeypatch.setattr("contreg.results.storage.encoding.MAX_BYTES", covariance.nbytes)
    monkeypatch.setattr("base64.b64encode", None)
    with pytest.raises(ValueError, match="as a table"):
        solution.save(tmp_path / "y.json")
    assert not (tmp_path / "y.json").exists()


def test_a_file_of_version_1_still_opens(tmp_path):
    stored, solution = json.loads(VERSION_1.read_text()), cr.load(VERSION_1)
    band = stored["solution"]["band"]
    assert stored["version"] == 1 and solution.data.values == pytest.approx(VALUES + np.sin(S / 7))
    assert solution.error(lambda t: np.exp(-2 * np.log(t / 10) ** 2)) < 0.1
    assert solution.band()[1](band["t"]) == pytest.approx(band["upper"], abs=1e-9)
    assert solution.parameters["a"].value == pytest.approx(7, rel=0.01) and solution.candidates
    assert solution.peaks()[0].position.value == pytest.approx(10, rel=0.1)
    solution.save(tmp_path / "again.json")
    assert cr.load(tmp_path / "again.json").summary() == solution.summary()
    for needs_kernel in (solution.predict, solution.with_mu):
        with pytest.raises(ValueError, match="needs the kernel"):
            needs_kernel(1.0)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: text[:-100], "damaged"),
        (lambda text: text.replace('"terms":null', '"terms":1'), "checksum"),
        (lambda text: text.replace('"version":1', '"version":4'), "newer"),
        (lambda text: "[" * 100_000, "damaged"),
        (lambda text: "[1, 2]", "not a saved solution"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, spoil, words):
    (tmp_path / "bad.json").write_text(spoil(VERSION_1.read_text()))
    with pytest.raises(cr.FileFormatError, match=words):
        cr.load(tmp_path / "bad.json")


def test_an_oversized_file_is_not_read(tmp_path):
    with open(tmp_path / "big.json", "wb") as file:
        file.truncate(2**29)
    with pytest.raises(cr.FileFormatError, match="too large"):
        cr.load(tmp_path / "big.json")
