"""What the command writes, what it may replace, and what it says about its input."""

import csv
import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from matplotlib.figure import Figure

import contreg as cr
from contreg.cli import main
from tests.support import normal

pytestmark = pytest.mark.usefixtures("rough_errors")
S = np.geomspace(1e-2, 10, 30)
DECAY = np.exp(-S) + 1e-3 * normal(30, 0)
MODEL = ["--kernel", "relaxation", "--t", "0.1", "10", "--log", "--mu", "1e-4"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for i in (1, 2, 3):
        np.savetxt(
            f"r{i}.csv", np.c_[S, i * DECAY], delimiter=",", header="time,signal", comments=""
        )
    return tmp_path


def run(words):
    return main([*MODEL, *words.split()])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("words", "victim"),
    [
        ("--table r1.csv r2.csv r3.csv", "r1.csv"),
        ("--out r1.csv r2.csv", "r1.csv"),
        ("--save r1.csv r2.csv", "r1.csv"),
        ("r1.csv r2.csv --save .", "r2.json"),
        ("r1.csv --table lab.xlsx", "lab.xlsx"),
        ("r1.csv --out curves.csv", "curves.csv"),
        *((f"r1.csv --plot figure.{kind}", f"figure.{kind}") for kind in ("png", "pdf", "svg")),
    ],
)
def test_another_file_is_replaced_only_by_force(folder, capsys, words, victim):
    Path("r2.json").write_text('{"format": "settings"}')
    Path("curves.csv").write_text("t,x,lower,upper,mine\n1,2,3,4,5\n")
    openpyxl.Workbook().save("lab.xlsx")
    if victim.startswith("figure"):
        Figure().savefig(victim)
    before = contents(folder)
    assert run(words) == 2 and contents(folder) == before
    out, err = capsys.readouterr()
    assert not out and victim in err and "--force" in err
    assert run(f"{words} --force") == 0 and contents(folder)[victim] != before[victim]


def test_not_even_force_replaces_an_input(folder):
    before = contents(folder)
    assert run("r1.csv --out r1.csv --force") == 2 and contents(folder) == before


@pytest.mark.parametrize(
    "outputs",
    [
        "--out x.csv --table all.xlsx --save x.json --plot x.png",
        "--out x.xlsx --table all.tsv --save y.csv --plot x.svg",
        "--out x.tsv --table all.csv --plot x.pdf --imag 1",
    ],
)
def test_a_command_can_be_run_again(outputs):
    assert run(f"r1.csv {outputs}") == 0
    assert run(f"r2.csv {outputs}") == 0


@pytest.mark.parametrize(
    ("flag", "name", "earlier"),
    [
        ("--out", "x.xlsx", "t,x,lower,upper\n1,2,1,3\n"),
        ("--out", "x.csv", ""),
        ("--save", "x.csv", '{"format":"contreg solution","version":1,"library":"0.2.0"}'),
        ("--save", "x.json", '{"format":"contreg solution","version":12,"library":"9"}'),
        (
            "--table",
            "x.csv",
            '"file","total","total_error","mean","mean_error","residual","notes","failure"\r\n',
        ),
    ],
)
def test_an_empty_file_or_the_output_of_another_release_is_replaced(flag, name, earlier):
    Path(name).write_bytes(earlier.encode())
    assert run(f"r1.csv {flag} {name}") == 0 and Path(name).read_bytes() != earlier.encode()


def test_our_output_of_another_kind_or_with_a_new_sheet_is_kept():
    assert run("r1.csv --out x.xlsx --table all.csv") == 0
    book = openpyxl.load_workbook("x.xlsx")
    book.create_sheet("Mine")["A1"] = "a week of work"
    book.save("x.xlsx")
    assert run("r1.csv --out x.xlsx") == 2 and run("r1.csv --out all.csv") == 2


def test_the_suffix_chooses_the_format(capsys):
    Path("r1.csv").rename("=r1.csv")
    assert run("=r1.csv --out x.xlsx --save x.tsv --table all.xlsx") == 0
    assert not capsys.readouterr().err
    header, *rows = openpyxl.load_workbook("x.xlsx").active.values
    assert header == ("t", "x", "lower", "upper")
    assert np.array_equal(rows, np.loadtxt("x.tsv", delimiter="\t", skiprows=1))
    name, total, *_ = openpyxl.load_workbook("all.xlsx").active[2]
    assert (name.value, name.data_type) == ("=r1.csv", "s")
    assert total.value == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize(
    ("flag", "name", "start"),
    [("--out", "x.ods", "t,x,"), ("--table", "x.xls", '"file"'), ("--save", "x.h5", '{"format"')],
)
def test_a_format_that_we_cannot_write_brings_a_warning(capsys, flag, name, start):
    assert run(f"r1.csv {flag} {name}") == 0 and Path(name).read_text("utf-8").startswith(start)
    assert f"warning: {flag} cannot write {name[1:]}" in capsys.readouterr().err


def test_the_columns_and_rows_that_were_read_are_always_reported(capsys):
    said = "s from column 0 (time), g from column 1 (signal)"
    run("r1.csv --window 0 1.01")
    assert f"read      30 rows (20 in the window): {said}" in capsys.readouterr().out
    run("r1.csv r2.csv --table all.csv")
    assert (
        capsys.readouterr().out == f"r1.csv: read 30 rows: {said}\nr2.csv: read 30 rows: {said}\n"
    )
    run("r1.csv --json")
    (record,) = json.loads(capsys.readouterr().out)
    assert record["rows"] == 30 and record["columns"]["g"] == {"index": 1, "name": "signal"}


def test_each_sweep_is_solved(capsys):
    rows = np.vstack([np.c_[0 * S + i, S, i * DECAY] for i in (1, 2, 3)])
    np.savetxt("cell.txt", rows, header="cycle time signal")
    assert run("cell.txt --columns time signal") == 0
    assert "--block each" in capsys.readouterr().err
    assert run("cell.txt --columns time signal --list") == 0
    assert "block 2: a sweep of 30 rows in lines 62 to 91" in capsys.readouterr().out
    each = "cell.txt r2.csv --columns time signal --block each"
    for _ in range(2):
        assert run(f"{each} --table all.csv --save .") == 0
    table = list(csv.DictReader(Path("all.csv").read_text("utf-8").splitlines()))
    assert [row["block"] for row in table] == ["0", "1", "2", "0"]
    assert [float(row["total"]) for row in table] == pytest.approx([1, 2, 3, 2], rel=0.02)
    assert cr.load("cell_block2.json").data.values.tolist() == (3 * DECAY).tolist()
    assert run(f"{each} --out x.csv") == 2


@pytest.mark.parametrize("block", ["0", "each"])
def test_a_bad_workbook_does_not_end_a_batch(capsys, block):
    book = openpyxl.Workbook()
    for row in np.c_[S, DECAY].tolist():
        book.active.append(row)
    book.active["B5"], book.active["B5"].number_format = -1e12, "[h]:mm"
    book.save("bad.xlsx")
    Path("cut.xlsx").write_bytes(Path("bad.xlsx").read_bytes()[:900])
    assert run(f"bad.xlsx cut.xlsx r2.csv --json --block {block}") == 1
    bad, cut, good = json.loads(capsys.readouterr().out)
    assert "line 5" in bad["error"] and "no workbook" in cut["error"] and good["rows"] == 30
