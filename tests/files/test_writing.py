"""Tables that we write, read back by other programs."""

import csv
import io

import numpy as np
import openpyxl
import pytest

from contreg.files.writing import table_bytes

NAMES = ["=1+1", "@SUM(A1)", "-2+3", 'a,"b";\tc', "#N/A", "µs"]


@pytest.mark.parametrize(("suffix", "separator"), [(".csv", ","), (".TSV", "\t"), (".txt", ",")])
def test_numbers_keep_every_digit_under_a_plain_header(suffix, separator):
    numbers = np.random.default_rng(0).normal(size=(5, 2))
    header, *lines = table_bytes(["t", "x"], numbers, suffix).decode().splitlines()
    assert header == f"t{separator}x"
    assert np.array_equal(np.loadtxt(lines, delimiter=separator), numbers)


def test_text_that_a_spreadsheet_would_run_gets_an_apostrophe():
    text = table_bytes(["name", "x"], [[name, -1.5] for name in NAMES], ".csv").decode()
    _, *rows = csv.reader(io.StringIO(text), quoting=csv.QUOTE_NONNUMERIC)
    assert rows == [["'" * (i < 3) + name, -1.5] for i, name in enumerate(NAMES)]


def test_a_workbook_holds_numbers_as_numbers_and_text_as_text():
    rows = [[name, np.float64(0.25)] for name in NAMES] + [["a\x07\udcff", np.nan], [None, 3]]
    sheet = openpyxl.load_workbook(io.BytesIO(table_bytes(["name", "x"], rows, ".xlsx"))).active
    expected = [("name", "x"), *((name, 0.25) for name in NAMES), ("a??", "nan"), (None, 3)]
    assert list(sheet.values) == expected
    assert {cell.data_type for cell in sheet["A"][:-1]} == {"s"}
