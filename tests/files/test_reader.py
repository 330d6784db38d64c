import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import contreg as cr

S = np.array([0.5, 1.25, 2.0, 3.75, 5.5, 8.0])
G = np.array([9.5, 4.25, -2.5e-3, 1.0625, 0.5, 0.03])
ROWS = [f"{s} {g}" for s, g in zip(S, G, strict=True)]


def assert_clean(samples):
    assert samples.s.tolist() == S.tolist() and samples.values.tolist() == G.tolist()


@pytest.mark.parametrize(
    ("separator", "mark"),
    [
        (",", "."),
        (";", "."),
        (";", ","),
        ("\t", "."),
        ("\t", ","),
        ("   ", "."),
        (" ", ","),
        (", ", "."),
    ],
)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "latin-1"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(
        [
            [],
            ["Run at 25 °C"],
            ["2024 run 7", "# 1 2 3"],
            ["6 points", ""],
            ["6"],
            ["21.12.2026 14:03"],
        ]
    ),
    named=st.booleans(),
    gap=st.booleans(),
    footer=st.sampled_from([[], [""], ["End of data"], ["", "6 rows written"]]),
    form=st.sampled_from(["{}", "{:.6E}", "fortran"]),
)
def test_every_way_of_saving_gives_the_same_numbers(
    read, separator, mark, encoding, end, title, named, gap, footer, form
):
    text = lambda x: (
        f"{x:.6E}".replace("E", "D") if form == "fortran" else form.format(x)
    ).replace(".", mark)
    rows = [text(s) + separator + text(g) for s, g in zip(S, G, strict=True)]
    rows[3:3] = [separator.strip(" ")] * gap
    lines = title + [f"Time{separator}Signal"] * named + rows + footer
    columns = ("time", "SIGNAL") if named else (0, 1)
    assert_clean(read(end.join(lines).encode(encoding), columns=columns))


def test_blocks_are_chosen_and_counts_before_a_table_are_not_rows(read):
    lines = [
        "6 0 0 1",
        "0 0 0",
        "first",
        *ROWS,
        "",
        "second",
        "1.0 2.0 3.0",
        "2.0 3.0 4.0",
        "3.0 4.0 5.0",
    ]
    with pytest.warns(cr.FileFormatWarning, match="several tables"):
        assert_clean(read(lines))
    second = read(lines, block=1, imag=2, sigma=0)
    assert second.values.tolist() == [2 + 3j, 3 + 4j, 4 + 5j] and second.sigma.tolist() == [1, 2, 3]
    with pytest.raises(cr.FileFormatError, match="2 table"):
        read(lines, block=2)


def test_a_table_ends_where_s_starts_over_and_a_tiny_first_one_is_in_doubt(read):
    with pytest.warns(cr.FileFormatWarning, match="several tables"):
        assert_clean(read([*ROWS, "", *ROWS[1:]]))
    with pytest.raises(cr.FileFormatError, match="only 3 rows.*block=1"):
        read([*ROWS[:3], "", "data", *(f"{i}.5 1 2" for i in range(30))])


def test_quotes_units_and_text_columns(read):
    lines = [
        '"Name","Time (ms)","Signal [V]"',
        *(f'"a, b","{s}","{g}"' for s, g in zip(S, G, strict=True)),
    ]
    assert_clean(read(lines, columns=("time", "signal [v]")))
    with pytest.raises(cr.FileFormatError, match="its names are Name, Time"):
        read(lines, columns=("t", 2))


@pytest.mark.parametrize(
    "damage",
    [
        "{} NaN",
        "{} n/a",
        "{}",
        "{} 1.O5",
        "{} 1.0 2.0",
        "{} #DIV/0!",
        "{} 1e999",
        "{} oops",
        "about {} 1.5",
    ],
)
@pytest.mark.parametrize("row", [0, 2, 5])
def test_a_damaged_row_is_named_and_can_be_skipped(read, damage, row):
    lines = ["t g", *ROWS]
    lines[row + 1] = damage.format(S[row])
    with pytest.raises(cr.FileFormatError, match=f"line {row + 2}.*skip="):
        read(lines)
    assert read(lines, skip=[row + 2]).s.tolist() == np.delete(S, row).tolist()


def test_grouped_thousands_and_an_empty_last_column(read):
    lines = ["t;g;note", "0,5;1.250,75;", "1,5;980,5;", "2,5;3;"]
    assert read(lines, columns=("t", "g")).values.tolist() == [1250.75, 980.5, 3]


def test_text_in_the_middle_of_a_table_loses_no_rows(read):
    lines = [*ROWS[:3], "paused", *ROWS[3:]]
    with pytest.raises(cr.FileFormatError, match="line 4"):
        read(lines)
    assert_clean(read(lines, block="all"))


def test_an_ambiguous_comma_needs_the_decimal_option(read):
    lines = ["1\t1,250", "2\t2,500", "3\t4,750"]
    with pytest.raises(cr.FileFormatError, match="line 1.*decimal="):
        read(lines)
    assert read(lines, decimal=",").values[0] == 1.25 and read(lines, decimal=".").values[0] == 1250
    with pytest.raises(cr.FileFormatError, match="separator="):
        read(["0,5,1,05", "1,5,2,25", "2,5,3,75"])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty|no table"),
        (b"only words\n", "no table"),
        (bytes(range(256)) * 9, "binary"),
        (gzip.compress(b"1 2\n3 4\n", mtime=0), "save it as CSV"),
    ],
)
def test_what_is_no_table_is_refused(read, content, words):
    with pytest.raises(cr.FileFormatError, match=words):
        read(content)


def test_a_huge_file_and_a_missing_column_are_refused(read, tmp_path):
    with (tmp_path / "huge.txt").open("wb") as file:
        file.truncate(2**27)
    with pytest.raises(cr.FileFormatError, match="64 MB"):
        cr.Samples.read(tmp_path / "huge.txt")
    with pytest.raises(cr.FileFormatError, match="no column 2"):
        read(ROWS, columns=(0, 2))
    with pytest.raises(cr.FileFormatError, match="line 3.*sigma"):
        read(ROWS, sigma=1)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["6 2", *ROWS], "line 1.*may be a count"),
        (["0.25 1.5", "paused", *ROWS], "line 2.*interrupts"),
        ([*ROWS[:3], "3,75 1,0625", *ROWS[4:]], "line 4.*decimal"),
        ([*ROWS, "9.5 1 2", "10.5 1 2", "11.5 1 2"], "line 7"),
    ],
)
def test_a_doubtful_line_is_named(read, lines, words):
    with pytest.raises(cr.FileFormatError, match=words):
        read(lines)


def test_bad_options_are_refused(read):
    for options, words in [
        ({"columns": "t"}, "columns must name"),
        ({"columns": ("t", "a")}, "no line of names"),
        ({"separator": "ab"}, "one character"),
        ({"skip": 3}, "list of line numbers"),
    ]:
        with pytest.raises((ValueError, TypeError), match=words):
            read(ROWS, **options)
    with pytest.raises(cr.FileFormatError, match="all named"):
        read(["a a", *ROWS], columns=("a", 1))
