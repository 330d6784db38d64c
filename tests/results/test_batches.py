"""A batch as one result: its peaks, its tables, its plots and its file."""

import csv
from types import SimpleNamespace

import numpy as np
import pytest

import contreg as cr
from contreg.cli import main
from contreg.functions.domain import Interval
from contreg.posterior.peaks.matching import matched

pytestmark = pytest.mark.usefixtures("rough_errors")
HERTZ, RESISTANCES = np.geomspace(1, 1e6, 61), (20, 21, 22)
NOISE = 0.02 * np.random.default_rng(0).normal(size=(3, 61, 2)) @ [1, 1j]
SPECTRA = 5 + np.outer(RESISTANCES, 1 / (1 + 2j * np.pi * HERTZ * 1e-3)) + NOISE
K = cr.kernels.impedance(cr.LogInterval(1e-7, 10))


@pytest.fixture(scope="module")
def many():
    spectra = np.insert(SPECTRA, 1, np.nan, axis=0)
    return cr.solve_many(K, HERTZ, spectra, bounds=(0, None), free=[cr.Term(1, name="R0")])


def test_one_process_keeps_one_column(many):
    peaks, good = many.peaks(), ~many.failed
    assert (abs(peaks.area[good, 0] - RESISTANCES) < 3 * peaks.area_error[good, 0]).all()
    assert peaks.position[good, 0] == pytest.approx(1e-3, rel=0.02)
    table = many.to_frame()
    assert table["R0"][good].to_numpy() == pytest.approx(5, abs=0.05)
    assert table["R0_error"][good].between(1e-3, 0.1).all()
    assert table.iloc[1, 1:].isna().all() and table["peak1_area"].equals(
        peaks.to_frame().peak1_area
    )


def test_in_the_commands_table_too(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for i, z in enumerate(SPECTRA):
        np.savetxt(f"{i}.txt", np.c_[HERTZ, z.real, z.imag])
    model = "--kernel impedance --imag 2 --t 1e-7 10 --log --nonnegative --baseline --table t.csv"
    assert main(["0.txt", "1.txt", "2.txt", *model.split()]) == 0
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines()))
    assert [float(row["peak1_area"]) for row in rows] == pytest.approx(RESISTANCES, rel=0.01)


def test_a_drifting_process_is_followed_past_a_ripple():
    def peak(position, share):
        numbers = (cr.Estimate(value, 0) for value in (position, 0.02, share))
        return SimpleNamespace(**dict(zip(("position", "width", "share"), numbers, strict=True)))

    curves = [[peak(0.3 + 0.05 * i, 0.7), peak(0.9, 0.3)] for i in range(6)]
    curves[2].insert(0, peak(0.36, 0.01))  # nearer to where the first process was
    numbers = matched(curves, [Interval(0, 1)] * 6)
    assert numbers == [[0, 1]] * 2 + [[2, 0, 1]] + [[0, 1]] * 3


def test_a_batch_comes_back_from_its_file(many, tmp_path):
    many.save(path := tmp_path / "many.json")
    loaded = cr.load(path)
    assert loaded.to_frame().equals(many.to_frame()) and loaded[2].x(1e-3) == many[2].x(1e-3)
    path.write_bytes(path.read_bytes().replace(b'"shape":[4]', b'"shape":[2]'))
    with pytest.raises(cr.FileFormatError, match="checksum"):
        cr.load(path)


def test_plots_show_x_and_any_quantity(many):
    assert many.plot().collections[0].get_array().shape[0] == 4
    assert np.array_equal(many.plot(quantity="R0").lines[0].get_ydata(), many.free[:, 0], True)
    with pytest.raises(ValueError, match="did you mean 'total'"):
        many.plot(quantity="totl")


def test_counts_in_a_batch_get_the_solution_of_a_single_solve():
    s, decay = np.linspace(0.1, 12, 64), cr.kernels.relaxation(cr.LogInterval(0.3, 6))
    counts = np.random.default_rng(0).poisson(500 * np.exp(-s / 2), (2, 3, 64))
    options = {"weights": "poisson", "bounds": (0, None)}
    image = cr.solve_many(decay, s, counts, **options)
    single = cr.solve(decay, cr.Samples(s, counts[1, 2]), **options)
    assert abs(image.integrate()[1, 2] - single.x.integrate()) < 0.3 * single.uncertainty()
    assert np.asarray(image.plot().images[0].get_array()) == pytest.approx(2, rel=0.1)


def test_a_notebook_shows_a_row_for_each_curve(many):
    assert many._repr_html_().count("<tr>") == 5 and "R0" in many._repr_html_()


def test_a_complex_figure_takes_two_columns_of_a_table(tmp_path):
    s = np.linspace(0, 5, 30)
    values = cr.add_noise([(1 + 2j) * -np.expm1(-s - 0.1) / (s + 0.1)], 1e-4, rng=0)
    cr.solve_many(cr.kernels.laplace((0, 1)), s + 0.1, values).save(tmp_path / "a.csv")
    (row,) = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert (float(row["total"]), float(row["total_imag"])) == pytest.approx((1, 2), abs=1e-3)
