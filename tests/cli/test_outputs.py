"""What the command writes, what it may replace, and what it says about its input."""

import csv
import errno
import json
import os
import signal
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from matplotlib.figure import Figure

import contreg as cr
from contreg.cli import main
from contreg.cli.ownership import is_unchanged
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
        Figure(figsize=(12.6, 3.8)).savefig(victim, dpi=120)  # the size of ours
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


def test_an_empty_file_or_a_solution_from_an_earlier_release_is_replaced():
    name = "x.csv"  # early releases saved JSON under any name
    earlier = (Path(__file__).parents[1] / "results" / "version-1.json").read_bytes()
    Path(name).write_bytes(earlier)
    Path("empty.csv").touch()
    assert run(f"r1.csv --save {name} --out empty.csv") == 0
    assert Path(name).read_bytes() != earlier and Path("empty.csv").stat().st_size


def test_our_output_is_kept_once_the_user_has_changed_it(folder, capsys):
    assert run("r1.csv --out x.tsv --table all.csv --save x.json --plot x.svg") == 0
    for flag, name, old, new in [
        ("--table", "all.csv", b'""\n', b'""\n"by hand",1.5\n'),
        ("--table", "all.csv", b"r1.csv", b"quartz"),
        ("--out", "x.tsv", b"\n0.1\t", b"\n0.2\t"),
        ("--save", "x.json", b'"notes":[', b'"notes":[["mine"]],"old":['),
        ("--save", "x.json", b'"library"', b'"comment":"mine","library"'),
        ("--plot", "x.svg", b"</svg>", b"<text>mine</text></svg>"),
    ]:
        ours = Path(name).read_bytes()
        Path(name).write_bytes(changed := ours.replace(old, new))
        assert run(f"r2.csv {flag} {name}") == 2 and Path(name).read_bytes() == changed != ours
        assert "--force" in capsys.readouterr().err
        Path(name).write_bytes(ours)


def test_a_report_is_kept_once_the_user_has_changed_it():
    words = ["t2", "r1.csv", "--penalty", "2", "--mu", "1e-4", "--report", "x.html"]
    report = Path("x.html")
    assert main(words) == 0 and is_unchanged(report, "report")
    report.write_bytes(changed := report.read_bytes().replace(b"</body>", b"<p>Mine</p></body>"))
    assert main(words) == 2 and report.read_bytes() == changed


def before_second_curve(monkeypatch, act):
    solve, calls = cr.solve, []

    def counted(*arguments, **options):
        calls.append(1)
        if len(calls) == 2:
            act()
        return solve(*arguments, **options)

    monkeypatch.setattr(cr, "solve", counted)


def totals_in(name):
    rows = csv.DictReader(Path(name).read_text("utf-8").splitlines())
    return [float(row["total"]) for row in rows]


def test_a_file_that_is_changed_during_the_work_is_kept_too(monkeypatch, capsys):
    before_second_curve(monkeypatch, lambda: Path("all.csv").write_text("mine"))
    assert run("r1.csv r2.csv --table all.csv") == 0 and Path("all.csv").read_text() == "mine"
    assert totals_in("all-2.csv") == pytest.approx([1, 2], rel=0.02)
    assert "all-2.csv" in capsys.readouterr().err


def test_ctrl_c_in_a_batch_writes_the_finished_rows(monkeypatch, capsys):
    before_second_curve(monkeypatch, lambda: signal.default_int_handler(signal.SIGINT, None))
    assert run("r3.csv r2.csv r1.csv --table all.csv --json") == 130
    assert totals_in("all.csv") == pytest.approx([3], rel=0.02)
    out, err = capsys.readouterr()
    assert [record["file"] for record in json.loads(out)] == ["r3.csv"]
    assert "stopped after 1 of 3 files" in err


@pytest.mark.parametrize(
    "words", [MODEL, [*MODEL, "--free", "s^a", "--unknown", "a", "1", "2"], []]
)
def test_too_much_to_save_is_refused_before_it_is_solved(monkeypatch, capsys, words):
    # s, the values and the fit take 32 bytes for each sample.
    monkeypatch.setattr("contreg.results.storage.encoding.MAX_BYTES", 31 * len(S))
    monkeypatch.setattr("contreg.tikhonov.refine.Solver.solve", None)
    assert main([*(words or ["t2"]), "r1.csv", "--save", "x.json"]) == 2
    assert "as a table" in capsys.readouterr().err


def test_a_table_can_be_saved_however_many_the_samples(monkeypatch):
    monkeypatch.setattr("contreg.results.storage.encoding.MAX_BYTES", 1)
    assert run("r1.csv --save x.csv") == 0


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_an_error_from_the_disk_names_the_file(folder, monkeypatch, capsys, step):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os if step == "fsync" else Path, step, full)
    before = contents(folder)
    assert run("r1.csv --out x.csv") == 2 and contents(folder) == before
    assert capsys.readouterr().err == "contreg: error: x.csv: No space left on device\n"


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
