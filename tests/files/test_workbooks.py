"""Workbooks: their sheets, errors and formulas, and their size."""

import datetime
import tracemalloc
import zipfile

import openpyxl
import pytest
import python_calamine
from odf import opendocument, table
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import contreg as cr
from contreg.files.formats import sheets
from tests.files.books import SUFFIXES, ods_cell, write_workbook
from tests.files.test_reader import G, S, assert_clean

HEADER = ["time", "signal"]
PAIRS = [[s, g] for s, g in zip(S.tolist(), G.tolist(), strict=True)]
MEMORY = 100 * 2**20


@pytest.fixture(params=SUFFIXES)
def book(request, tmp_path):
    return lambda rows: write_workbook(tmp_path / f"book{request.param}", {"Run": rows})


@pytest.fixture
def little_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < MEMORY


def rewritten(path, *replacements):
    """Change the XML in a workbook, to what other programs write."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for old, new in replacements:
        assert any(old in part for part in parts.values())
        parts = {name: part.replace(old, new) for name, part in parts.items()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return path


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_workbook_follows_the_rules_of_text(tmp_path, suffix):
    rows = [[s, g] for s, g in zip(S.tolist(), G.tolist(), strict=True)]
    rows[1], rows[3][1] = ["1,25", "4,25"], " 1,0625 "
    decay = [["Run 3"], [], ["Time (s)", "Echo"], *rows[:2], [], *rows[2:]]
    other = [["a", "b"], *([1.0 * i, 2.0] for i in range(9))]
    path = write_workbook(
        tmp_path / f"book{suffix}", {"Notes": [["brine"]], "Decay": decay, "Log": other}
    )
    for options in ({"columns": ("time", "echo")}, {"sheet": "decay"}, {"sheet": 1}):
        assert_clean(cr.Samples.read(path, **options))
    with pytest.warns(cr.FileFormatWarning, match="lines 4 to 10 of sheet 'Decay'.*sheet 'Log'"):
        assert_clean(cr.Samples.read(path))
    with pytest.raises(cr.FileFormatError, match="sheets are Notes, Decay, Log"):
        cr.Samples.read(path, sheet="Data")


@pytest.mark.parametrize("bad", [["#REF!", "#N/A"], ["=1+1", "=2+2"], ["#DIV/0!", "=2+2"]])
@pytest.mark.parametrize("places", [[0], [2, 4], [6], [6, 7, 8, 9, 10, 11, 12]])
def test_rows_of_errors_or_of_uncalculated_formulas_are_named(book, bad, places):
    rows = list(PAIRS)
    for i in places:
        rows.insert(i, bad)
    path, named = book([HEADER, *rows]), ".*".join(f"line {i + 2} " for i in places)
    if "=2+2" in bad:
        named += ".*no stored value"
    with pytest.raises(cr.FileFormatError, match=named):
        cr.Samples.read(path)
    with pytest.warns(cr.FileFormatWarning, match=f"skipped {len(places)} row"):
        assert_clean(cr.Samples.read(path, missing="skip"))


@pytest.mark.parametrize("label", ["B", "#REF!"])
def test_errors_at_the_end_of_a_table_with_labels_are_named(book, label):
    path = book([["id", *HEADER], *(["A", *pair] for pair in PAIRS), [label, "#REF!", "#N/A"]])
    with pytest.raises(cr.FileFormatError, match="line 8 "):
        cr.Samples.read(path, columns=HEADER)


def test_a_formula_counts_by_its_stored_value(tmp_path):
    def read(stored, *more):
        path = write_workbook(tmp_path / "a.xlsx", {"Run": [*PAIRS, [9.5, "=A1"]]})
        return cr.Samples.read(rewritten(path, (b"<f>A1</f><v />", b"<f>A1</f>" + stored), *more))

    assert read(b"<v>0.5</v>").values[-1] == 0.5
    assert read(b"<v>0</v>", (b' fullCalcOnLoad="1"', b"")).values[-1] == 0
    with pytest.raises(cr.FileFormatError, match="line 7 .*no stored value"):
        read(b"<v>0</v>")  # the placeholder of XlsxWriter


@pytest.mark.parametrize("column", [0, 1, 2])
@pytest.mark.parametrize("ids", [["a", "#3", "b", "!", "c", "#4"], ["%", "//", "1 #2"] * 2])
def test_a_cell_that_starts_with_a_comment_mark_loses_no_row(book, ids, column):
    rows = [
        [*row[:column], name, *row[column:]]
        for row, name in zip([HEADER, *PAIRS], ["id", *ids], strict=True)
    ]
    rows.insert(3, ["# the lamp was changed"])
    assert_clean(cr.Samples.read(book(rows), columns=HEADER))


def test_a_far_cell_costs_no_memory(book, little_memory):
    last, width = (65_535, 255) if book([]).suffix == ".xls" else (199_999, 181)
    rows = dict(enumerate([HEADER, *PAIRS])) | {last: [*[None] * width, "x"]}
    assert_clean(cr.Samples.read(book(rows)))


def test_a_note_and_a_formatted_empty_cell_do_not_count(tmp_path):
    book = openpyxl.Workbook()
    for row in (HEADER, *PAIRS):
        book.active.append(row)
    book.active["AB1"] = "checked"
    book.active["A1048576"].font = openpyxl.styles.Font(bold=True)
    book.save(tmp_path / "a.xlsx")
    assert_clean(cr.Samples.read(tmp_path / "a.xlsx"))


@pytest.mark.parametrize(
    ("value", "rows", "columns", "words"),
    [
        (1.5, 10**6, 99, "cells that hold values"),
        (1.5, 10**7, 2, "rows"),
        (1.5, 1, 10**6, "columns"),
        ("long " * 2000, 10**5, 2, "MB of values"),
    ],
    ids=["cells", "rows", "columns", "text"],
)
def test_repeated_cells_are_counted_before_they_are_made(
    tmp_path, little_memory, value, rows, columns, words
):
    book = opendocument.OpenDocumentSpreadsheet()
    book.spreadsheet.addElement(sheet := table.Table(name="Run"))
    sheet.addElement(row := table.TableRow(numberrowsrepeated=rows))
    row.addElement(ods_cell(value, numbercolumnsrepeated=columns))
    book.save(str(tmp_path / "a.ods"))
    with pytest.raises(cr.FileFormatError, match=f"too large.*{words}"):
        cr.Samples.read(tmp_path / "a.ods")


def test_a_truncated_workbook_is_refused(book):
    path = book(PAIRS)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(cr.FileFormatError, match="no workbook"):
        cr.Samples.read(path)


def test_a_workbook_that_unpacks_to_too_much_is_refused(tmp_path):
    with zipfile.ZipFile(
        tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b" " * (257 * 2**20))
    with pytest.raises(cr.FileFormatError, match="256 MB"):
        cr.Samples.read(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("value", "style"), [(-1e12, "[h]:mm"), (1e300, "yyyy-mm-dd"), (3.5, "mm:ss")]
)
def test_a_date_is_never_a_measured_number(tmp_path, value, style):
    book = openpyxl.Workbook()
    for row in (HEADER, *PAIRS):
        book.active.append(row)
    book.active["B3"], book.active["B3"].number_format = value, style
    book.active["B4"].number_format = '[Red]0.00E+00 "ms"'
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(cr.FileFormatError, match="line 3"):
        cr.Samples.read(tmp_path / "a.xlsx")
    assert cr.Samples.read(tmp_path / "a.xlsx", skip=[3]).values[1] == G[2]


def test_a_panic_in_calamine_is_an_ordinary_error(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    for row in (HEADER, *PAIRS):
        book.active.append(row)
    book.save(tmp_path / "good.xlsx")
    book.active["B3"], book.active["B3"].number_format = -1e12, "[h]:mm"
    book.save(tmp_path / "bad.xlsx")
    monkeypatch.setattr(
        sheets.Xlsx, "sheets", lambda self: {}
    )  # as for .xlsb, which none can write
    assert_clean(cr.Samples.read(tmp_path / "good.xlsx"))
    with pytest.raises(cr.FileFormatError):
        cr.Samples.read(tmp_path / "bad.xlsx")


@pytest.mark.filterwarnings("ignore:.*load_merged_cells:DeprecationWarning")
def test_cells_are_those_that_calamine_finds(tmp_path):
    book = openpyxl.Workbook()
    rich = CellRichText("T", TextBlock(InlineFont(vertAlign="subscript"), "2"))
    book.active.append([rich, None, "a & <b>", True, datetime.datetime(2024, 2, 29, 12), -1e-300])
    book.active["AA3"] = 7
    book.save(path := tmp_path / "a.xlsx")
    rewritten(path, (b'<c r="A1"', b"<c"), (b'<c r="D1"', b"<c"), (b'<row r="1"', b"<row"))
    theirs = python_calamine.CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
    with zipfile.ZipFile(path) as archive:
        ours = list(sheets.Xlsx(archive).sheets()["Sheet"])
    assert {(row.number, i): str(value) for row in ours for i, (value, _) in row.cells.items()} == {
        (number, i): str(value)
        for number, row in enumerate(theirs, 1)
        for i, value in enumerate(row)
        if value != ""
    }


@pytest.mark.parametrize("decimal", [None, ","])
def test_a_stored_number_keeps_its_value_under_any_decimal_mark(book, decimal):
    rows = [HEADER, [0.125, 1.234], ["0,5", 2.5], [1.125, "1 234,5"], [2.0, 1e-7]]
    data = cr.Samples.read(book(rows), decimal=decimal)
    assert data.s.tolist() == [0.125, 0.5, 1.125, 2]
    assert data.values.tolist() == [1.234, 2.5, 1234.5, 1e-7]


def test_nothing_hides_in_the_middle_of_a_long_sheet(book):
    rows = [["run A", i / 8, 1 / (i + 1)] for i in range(900)]
    rows[200][0], rows[400][2], rows[600][2] = "Total", "#REF!", "0.25"
    path = book([["id", *HEADER], *rows])
    with pytest.warns(cr.FileFormatWarning) as caught:
        data = cr.Samples.read(path, columns=HEADER, missing="skip", skip=[752])
    kept = [row for i, row in enumerate(rows) if i not in (200, 400, 750)]
    assert data.s.tolist() == [row[1] for row in kept]
    assert data.values == pytest.approx([float(row[2]) for row in kept], rel=1e-15)
    gap, total = (str(warning.message) for warning in caught)
    assert "line 402 " in gap and "line 202 " in total


@pytest.mark.parametrize(
    ("option", "value"),
    [("sheet", "Other"), ("block", 3), ("columns", (0, 7)), ("sigma", "error"), ("imag", 5)],
)
def test_an_option_that_asks_for_what_the_file_lacks_is_named(book, option, value):
    with pytest.raises(cr.FileFormatError) as caught:
        cr.Samples.read(book([HEADER, *PAIRS]), **{option: value})
    assert caught.value.option == option
