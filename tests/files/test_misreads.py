"""Tables that hold more than their samples: row numbers, summaries and repeated sweeps."""

import numpy as np
import pytest

import contreg as cr
from tests.files.test_reader import G, S, assert_clean
from tests.support import normal

PAIRS = list(zip(S.tolist(), G.tolist(), strict=True))
NAMES = ("time", "signal")
F = np.geomspace(1e4, 1, 9)


def numbered(form, numbers=range(6)):
    return [form.format(i, s, g) for i, (s, g) in zip(numbers, PAIRS, strict=True)]


@pytest.mark.parametrize(
    "lines",
    [
        [",time,signal", *numbered("{},{},{}")],
        ["\ttime\tsignal", *numbered("{}\t{}\t{}", [8, 3, 4, 12, 20, 5])],
        [",Unnamed: 0,time,signal", *numbered("{0},{0},{1},{2}")],
        [",sample,time,signal", *numbered("{},A,{},{}")],
        ['"","time","signal"', *numbered('"{}",{},{}', range(1, 7))],
        ['"time" "signal"', *numbered('"{}" {} {}', range(1, 7))],
    ],
    ids=["pandas", "filtered", "twice", "labelled", "write.csv", "write.table"],
)
def test_the_row_numbers_of_a_data_frame_are_passed_over(read, lines):
    with pytest.warns(cr.FileFormatWarning, match=r"s was read from .*\(time\) and g .*\(signal\)"):
        assert_clean(read(lines))
    assert_clean(read(lines, columns=NAMES))


def test_chosen_columns_are_taken_as_they_are(read):
    lines = [",time,signal", *numbered("{},{},{}")]
    assert read(lines, columns=(0, 1)).s.tolist() == list(range(6))
    assert_clean(read(lines, columns=(1, 2)))


@pytest.mark.parametrize(
    "lines",
    [
        ["Pt,time,signal", *numbered("{},{},{}")],
        numbered("{} {} {}"),
        ["cycle,time,signal", *numbered("{},{},{}", [1] * 6)],
        [",time", *numbered("{},{}")],
        ["signal,Time (s)", *numbered("{2},{1}")],
    ],
)
def test_a_doubtful_first_column_is_taken_with_a_warning(read, lines):
    with pytest.warns(cr.FileFormatWarning, match="s was read from column 0.*columns="):
        assert read(lines).values.tolist() == S.tolist()


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (["channel,counts,error", *numbered("{0},{2},{1}")], {}),
        (["n,counts", *numbered("{0},{2}")], {}),
        (numbered("{0} {2} {1}"), {"sigma": 2}),
        ([",signal,error", *numbered("{1},{2},0.1")], {}),
    ],
)
def test_a_first_column_that_is_plainly_s_brings_no_warning(read, lines, options):
    assert read(lines, **options).values.tolist() == G.tolist()


@pytest.mark.parametrize(
    "summaries",
    [
        ["Total,6,24"],
        ["Mean,2,8", "Std. Dev.,1,2", "Max,3,10"],
        ["Grand total,,24"],
        ["Razem,6,24"],
        [",2,8"],
        ["Media,2,8", "Scarto,1,2"],
    ],
)
def test_summary_rows_are_left_out_with_a_warning(read, summaries):
    lines = ["sample,time,signal", "A,1,10", "A,2,8", "A,3,6", *summaries]
    with pytest.warns(cr.FileFormatWarning, match=f"line {len(lines)} as a total"):
        assert read(lines, columns=NAMES).values.tolist() == [10, 8, 6]
    assert len(read(lines, columns=NAMES, skip=range(5, 9))) == 3


@pytest.mark.parametrize("statistic", [np.sum, np.mean])
@pytest.mark.parametrize("label", ["", ",all"])
def test_a_rounded_sum_or_mean_is_found_without_a_label_before_it(read, statistic, label):
    rows = numbered("{1},{2}" + label.replace("all", "ok"))
    with pytest.warns(cr.FileFormatWarning, match="line 7 as a total"):
        assert_clean(read([*rows, f"{statistic(S):.2f},{statistic(G):.2f}{label}"]))


@pytest.mark.parametrize("summary", ["8,17.5,Total", "2.8,3.7,SD"])
def test_a_label_after_the_numbers_marks_a_last_row_that_is_out_of_sequence(read, summary):
    with pytest.warns(cr.FileFormatWarning, match="line 7 as a total"):
        assert_clean(read([*numbered("{1},{2},A"), summary]))
    assert_clean(read(numbered("{1},{2},{0}", [*"AAAAA", "max"])))


def test_a_subtotal_is_found_deep_in_a_long_table(read):
    rows = [f"A,{i / 8},{g!r}" for i, g in enumerate(normal(3000, 0).tolist())]
    rows.insert(1500, "A Total,7.5,9.5")
    with pytest.warns(cr.FileFormatWarning, match="line 1501 as a total"):
        assert read(rows, columns=(1, 2)).s.tolist() == (np.arange(3000) / 8).tolist()


@pytest.mark.parametrize(
    "lines",
    [
        numbered("mean,{1},{2}"),
        numbered("{},{},{}", ["parallel"] * 3 + ["total"] * 3),
        numbered("{},{},{}", [f"{i} min" for i in range(6)]),
        numbered("A,{1},{2},{0}", ["ok", "max", "ok", "ok", "average", "ok"]),
    ],
)
def test_measurements_with_such_words_are_kept(read, lines):
    assert_clean(read(lines, columns=(1, 2)))


def test_a_row_that_continues_the_table_is_kept_although_it_is_the_sum(read):
    assert len(read(["0 0", "1 2", "2 4", "3 6"])) == 4


def test_a_comment_that_may_be_a_labelled_row_is_named(read):
    lines = ["id,time,signal", *numbered("{},{},{}", ["#1", "a", "b", "!", "c", "d"])]
    with pytest.warns(cr.FileFormatWarning, match="line 2, line 5 as a comment"):
        assert len(read(lines, columns=NAMES)) == 4
    assert_clean(read([*numbered("{1},{2}"), "#9.5,0.1"]))


@pytest.mark.parametrize(
    "sweeps",
    [
        [F, F, F],
        [F[::-1], F[::-1] * 1.001, F[:4:-1]],
        [F, F[::-1], F],
        [np.arange(3.0), np.arange(3.0)],
        [np.linspace(0, 1, 2000)] * 3,
    ],
    ids=["alike", "the last cut short", "there and back", "tiny", "long"],
)
def test_sweeps_are_pooled_with_a_warning_or_chosen(read, sweeps):
    z = [normal(len(f), i) for i, f in enumerate(sweeps)]
    lines = ["cycle,f,z"]
    for i, columns in enumerate(zip(sweeps, z, strict=True)):
        lines += [f"{i},{a!r},{b!r}" for a, b in np.transpose(columns).tolist()]
    with pytest.warns(cr.FileFormatWarning, match=f"s starts again in line {len(z[0]) + 2}"):
        assert read(lines, columns=("f", "z")).values.tolist() == np.concatenate(z).tolist()
    assert (
        read(lines, columns=("f", "z"), block="all").s.tolist() == np.concatenate(sweeps).tolist()
    )
    for i in range(len(sweeps)):
        assert read(lines, columns=("f", "z"), block=i).values.tolist() == z[i].tolist()
    with pytest.raises(cr.FileFormatError, match=f"{len(sweeps)} sweeps.*no block=3"):
        read(lines, columns=("f", "z"), block=3)


@pytest.mark.parametrize("between", ["", "# sweep 2", "Second sweep"])
def test_sweeps_that_are_set_apart_share_their_header(read, between):
    lines = ["time,signal", between, *numbered("{1},7.5"), between, *numbered("{1},{2}")]
    with pytest.warns(cr.FileFormatWarning, match="several tables"):
        read(lines, columns=NAMES)
    assert_clean(read(lines, columns=NAMES, block=1))


def test_a_gap_concerns_only_its_own_sweep(read):
    lines = [*numbered("{1},{2}"), *numbered("{1},{0}", [1, 2, "NaN", 4, 5, 6])]
    assert_clean(read(lines, block=0))
    with pytest.raises(cr.FileFormatError, match="line 9 "):
        read(lines, block=1)


def test_sweeps_do_not_renumber_the_tables_after_them(read):
    lines = [*numbered("{1},7.5"), *numbered("{1},8.5"), "", "Second", *numbered("{1},{2},0.1")]
    assert_clean(read(lines, block=1))
    with pytest.warns(cr.FileFormatWarning, match="block=3, 6 rows in lines 7 to 12"):
        read(lines, block=0)
    assert read(lines, block=3).values.tolist() == [8.5] * 6


@pytest.mark.parametrize(
    "s",
    [normal(40, 0), np.repeat(F, 3), [*F, F[0]], [*F[:4], F[5], F[4], *F[6:]], [*F[4:], *F[:4]]],
    ids=["no order", "replicates", "a check of drift", "a swap", "two ranges"],
)
def test_other_orders_of_s_are_no_sweeps(read, s):
    lines = [f"{a},{b}" for a, b in zip(s, normal(len(s), 1), strict=True)]
    assert read(lines).s.tolist() == list(s)


@pytest.mark.parametrize(
    ("form", "words"),
    [
        ("{1},", "only one column.*empty"),
        ("{1}\t\t", "only one column.*empty"),
        ("A,{1},", "only one column.*empty"),
        (";{2}", "only one column.*empty"),
        ("{1},{2} mV", "only one column.*'0.03 mV'"),
        ("{1},,{2}", r"column 1 \(signal\): it is empty"),
    ],
)
def test_an_empty_column_is_called_that(read, form, words):
    with pytest.raises(cr.FileFormatError, match=words) as caught:
        read(["time,signal,error", *numbered(form)])
    assert "separator" not in str(caught.value)


@pytest.mark.parametrize("row", [0, 3, 5])
@pytest.mark.parametrize("note", ['"new\nlamp"', '"a ""b""\r\n\r\nc, d"'])
def test_a_line_break_in_quoted_text_loses_no_row(read, note, row):
    notes = [note if i == row else "ok" for i in range(6)]
    lines = ['note,"time\n(s)","signal\n(V)"', *numbered("{},{},{}", notes)]
    assert_clean(read(lines, columns=NAMES))
    with pytest.raises(cr.FileFormatError, match=f"line {10 + note.count(chr(10))} "):
        read([*lines, "ok,9.5,NaN"], columns=NAMES)


@pytest.mark.parametrize("mark", ['"', '5" cell'])
def test_ditto_and_inch_marks_join_no_rows(read, mark):
    assert_clean(read(["time,signal,note", *numbered("{1},{2},{0}", [mark] * 6)]))
