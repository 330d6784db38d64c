"""Files as instruments and spreadsheets save them: several tables, gaps and groups."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import contreg as cr
from tests.files.test_reader import ROWS, G, S, assert_clean
from tests.support import normal

CSV = [row.replace(" ", ",") for row in ROWS]
SWAPPED = [",".join(row.split()[::-1]) for row in ROWS]


@pytest.mark.parametrize("between", [[], [""], ["User,", ""]])
def test_a_name_is_not_taken_from_the_settings_above(read, between):
    lines = ["Shown,Level", *between, "Level (mV),Delay (s)", *SWAPPED]
    assert_clean(read(lines, columns=("Delay (s)", "Level")))
    assert_clean(read(lines, columns=(1, "level")))
    with pytest.raises(cr.FileFormatError, match="its names are Echo, Delay"):
        read(["Shown,Level", *between, "Echo,Delay", *SWAPPED], columns=(1, "Level"))


def test_names_find_their_table_and_indices_warn(read):
    rest = [f"{i}\t-0.{i}5\t7" for i in range(1, 9)]
    sweep = [f"{i}\t" + row.replace(" ", "\t") for i, row in enumerate(ROWS)]
    lines = ["REST", "Pt\tE\tRange", "#\tV\t-", *rest, "SWEEP", "Pt\tFreq\tZ", "#\tHz\tohm", *sweep]
    assert_clean(read(lines, columns=("freq", "Z")))
    assert_clean(read(lines, columns=("freq", 2)))
    with pytest.warns(
        cr.FileFormatWarning, match=r"8 rows.*Pt, E, Range.*lines 4 to 11.*6 rows.*Freq"
    ):
        assert len(read(lines, columns=(1, 2))) == 8
    with pytest.raises(cr.FileFormatError, match="tables are.*Range.*Freq"):
        read(lines, columns=("freq", "E"))


def test_a_word_in_the_first_row_is_no_second_header(read):
    with pytest.raises(cr.FileFormatError, match="line 2.*'begin'"):
        read(["t,g", "begin,11.5", *CSV])
    assert_clean(read(["time,298", *CSV]))


@pytest.mark.parametrize("mark", [" ", "\xa0", "\u202f", "\u2009", "'", "’"])
@pytest.mark.parametrize(
    ("separator", "decimal"), [("\t", ","), (";", ","), (",", "."), ("   ", ".")]
)
def test_grouped_thousands_are_read_or_refused(read, mark, separator, decimal):
    values = [23456.5, 4321.25, 1007.125]
    numbers = [f"{v:_}".replace("_", mark).replace(".", decimal) for v in values]
    lines = [f"{i + 1}{decimal}5{separator}{number}" for i, number in enumerate(numbers)]
    if separator.isspace() and separator != "\t" and mark == " ":
        with pytest.raises(cr.FileFormatError, match="group thousands"):
            read(lines)
    else:
        assert read(lines).values.tolist() == values


def test_names_with_brackets_quotes_and_a_turned_sign(read):
    rows = [f"{row},{-s}" for row, s in zip(CSV, S, strict=True)]
    for header in ("f/Hz,Re(Y)/S,-Im(Y)/S", '"f/Hz   Re(Y)/S   -Im(Y)/S"'):
        data = read([header, *rows], columns=("f", "re(y)"), imag="-Im(Y)", conjugate=True)
        assert data.values.tolist() == (G + 1j * S).tolist()
    with pytest.raises(cr.FileFormatError, match="all named"):
        read(["f,Z(real),Z(imag)", *rows], columns=("f", "Z"))
    with pytest.raises(ValueError, match="needs imag="):
        read(rows, conjugate=True)


@pytest.mark.parametrize(
    "gap", ["", "NaN", "-inf", "n/a", "---", "#N/A", "#DIV/0!", "#NAME?", "#WERT!"]
)
@pytest.mark.parametrize("column", [0, 1])
def test_gaps_are_listed_together_or_skipped(read, gap, column):
    rows = [row.split(",") for row in CSV]
    for i in (0, 2, 5):
        rows[i][column] = gap
    lines = ["t,g", *map(",".join, rows)]
    with pytest.raises(cr.FileFormatError, match='line 2 .*line 4 .*line 7 .*missing="skip"'):
        read(lines)
    with pytest.warns(cr.FileFormatWarning, match="skipped 3 row"):
        assert read(lines, missing="skip").s.tolist() == S[[1, 3, 4]].tolist()


@pytest.mark.parametrize(
    ("lines", "words"), [([], "is empty"), (["Run 7", "t,g"], "only a header")]
)
def test_a_file_without_rows_is_called_that(read, lines, words):
    with pytest.raises(cr.FileFormatError, match=words) as caught:
        read(lines)
    assert "separator" not in str(caught.value)


@settings(max_examples=300)
@given(
    dialect=st.sampled_from(
        [(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (" ", "."), ("  ", ",")]
    ),
    count=st.sampled_from([3, 4, 7, 30, 30, 30, 900]),
    width=st.integers(2, 4),
    style=st.sampled_from(["{!r}", "{:.3f}", "{:.0f}", "{:.5E}", "{:_.2f}"]),
    title=st.sampled_from([[], ["Sample 12"], ["Plotted|c1", "Gain|2.5", ""], ["# 2024 7 1"]]),
    footer=st.sampled_from([[], ["done"], ["", "Elapsed 12 s"], ["-----"]]),
    gaps=st.dictionaries(
        st.integers(0, 899), st.sampled_from(["", "NaN", "#N/A", "---", "oops"]), max_size=4
    ),
    named=st.booleans(),
    missing=st.sampled_from(["error", "skip"]),
    seed=st.integers(0, 999),
)
def test_a_random_table_gives_its_numbers_or_an_error(
    read, dialect, count, width, style, title, footer, gaps, named, missing, seed
):
    separator, decimal = dialect
    numbers = normal((count, width), seed) * 10.0 ** (seed % 5)
    numbers[:, 0] = np.cumsum(1 + abs(numbers[:, 0]))
    cells = [[style.format(x) for x in row] for row in numbers.tolist()]
    exact = np.array([[float(cell) for cell in row[:2]] for row in cells])
    cells = [[cell.replace(".", decimal).replace("_", " ") for cell in row] for row in cells]
    for i, gap in gaps.items():
        cells[i % count][1] = gap
    header = [separator.join(f"c{j}" for j in range(width))] * (named or bool(gaps))
    lines = [line.replace("|", separator) for line in title] + header
    lines += [separator.join(row) for row in cells] + footer
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            data = read(lines, columns=("c0", "c1") if named else (0, 1), missing=missing)
        except cr.FileFormatError:
            assert gaps or "_" in style or (decimal, style) == (",", "{:.3f}") or style == "{:.0f}"
            return
    assert bool(caught) == bool(gaps)
    assert (
        np.c_[data.s, data.values].tolist()
        == np.delete(exact, [i % count for i in gaps], 0).tolist()
    )


@pytest.mark.parametrize(
    ("separator", "decimal", "label"), [(" ", ".", ""), (";", ",", ""), (",", ".", ",ok")]
)
def test_a_long_table_is_read_in_bulk_with_the_same_care(read, separator, decimal, label):
    numbers = np.c_[np.arange(60_000) / 8, normal(60_000, 0)]
    rows = [f"{s!r}{separator}{g!r}".replace(".", decimal) + label for s, g in numbers.tolist()]
    lines = ["Run 1", f"t{separator}g{label}", *rows, "", "End"]
    data = read(lines, columns=("t", "g"))
    assert np.array_equal(np.c_[data.s, data.values], numbers)
    lines[31_234] = f"7{separator}nan{label}"
    with pytest.raises(cr.FileFormatError, match="line 31235 "):
        read(lines)
    assert read(lines, skip=[31_235]).s.tolist() == np.delete(numbers[:, 0], 31_232).tolist()
