"""How techniques find columns and units, and what they do with files that are not theirs."""

import numpy as np
import pytest

import contreg as cr
from contreg.techniques.dls import ROLES as CORRELATION
from contreg.techniques.impedance import ROLES as IMPEDANCE
from contreg.techniques.lifetime import RESPONSE_ROLES
from contreg.techniques.lifetime import ROLES as DECAY
from contreg.techniques.measurement import Measurement
from contreg.techniques.nmr import TIME_ROLES
from contreg.techniques.saxs import ROLES as SAXS

pytestmark = pytest.mark.usefixtures("rough_errors")
F = np.geomspace(1e4, 0.1, 30)
Z = 10 + 50 / (1 + 2j * np.pi * F * 0.01) + 0.02 * np.random.default_rng(0).normal(size=30)
ROWS, ZERO = np.arange(30), np.zeros(30)
OPEN_CIRCUIT = "OCVCURVE\tTABLE\t9\n\tPt\tT\tVf\n\t#\ts\tV\n" + "".join(
    f"\t{i}\t{i / 4}\t-0.29{i}\n" for i in range(9)
)


def write(folder, head, columns, separator="\t", start=""):
    rows = (start + separator.join(f"{v:.10g}" for v in row) for row in np.transpose(columns))
    (folder / "a.DTA").write_text("\n".join([head, *rows]), "utf-8")
    return folder / "a.DTA"


@pytest.mark.parametrize(
    ("head", "columns", "separator", "start", "unit"),
    [
        (
            f"EXPLAIN\n{OPEN_CIRCUIT}EOC\tQUANT\t-0.29\tOpen Circuit (V)\nZCURVE\tTABLE\n"
            "\tPt\tTime\tFreq\tZreal\tZimag\tZsig\tZmod\n\t#\ts\tHz\tohm\tohm\tV\tohm",
            [ROWS, 2 * ROWS, F, Z.real, Z.imag, ZERO + 1, abs(Z)],
            "\t",
            "\t",
            "Hz",
        ),
        (
            '"ZPlotW Data File"\n0,3,0,1,300000,0.005\n30\n'
            "\"  Freq(Hz)    Ampl     Time(Sec)   Z'(a)    Z''(b)    Err\"",
            [F, ZERO + 0.01, ROWS, Z.real, Z.imag, ZERO],
            ", ",
            "",
            "Hz",
        ),
        ("Freq/kHz, Z'/ohm, Z\"/ohm, Z/ohm\n", [F, Z.real, Z.imag, abs(Z)], ", ", "", "kHz"),
        ("Frequency\t Zre\t Zimg", [F, Z.real, Z.imag], "\t", "", None),
        ("Z_imag;Z_real;f_Hz", [Z.imag, Z.real, F], ";", "", "Hz"),
        ("", [F, Z.real, Z.imag], " ", "", None),
    ],
)
def test_the_columns_of_an_impedance_are_found(tmp_path, head, columns, separator, start, unit):
    m = Measurement("impedance", write(tmp_path, head, columns, separator, start), {}, IMPEDANCE)
    assert m.data.s == pytest.approx(F) and m.data.values == pytest.approx(Z)
    assert str(m.unit("Hz")) == str(unit)
    printed = tuple(map(int, m.choices["columns"].value.split(", ")))
    again = Measurement("impedance", m.path, {"columns": printed}, IMPEDANCE)
    assert again.data.values == pytest.approx(Z)


@pytest.mark.parametrize(
    ("head", "roles", "like", "unit"),
    [
        ("Time (usec)\tSignal\tStd dev", TIME_ROLES, "s", "µs"),
        ("time_ms\tamplitude\terror", TIME_ROLES, "s", "ms"),
        ("# q(A^-1)\tI(q)\tError", SAXS, "1/Å", "1/Å"),
        ("Q [1/nm]\tI\tdI", SAXS, "1/Å", "1/nm"),
        ("Sample description: lysozyme", SAXS, "1/Å", None),
    ],
)
def test_units_and_error_bars_are_found(tmp_path, head, roles, like, unit):
    m = Measurement("t2", write(tmp_path, head, [1 / F, Z.real, abs(Z) / 100]), {}, roles)
    assert str(m.unit(like)) == str(unit) and m.data.sigma == pytest.approx(abs(Z) / 100)


def test_a_minus_sign_and_prefixes_in_the_names_count(tmp_path):
    head, z = "freq/kHz\tRe(Z)/kOhm\t-Im(Z)/kOhm", Z / 1000
    analysis = cr.techniques.impedance(
        write(tmp_path, head, [F / 1000, z.real, -z.imag]), penalty=2
    )
    peak = max(analysis.peaks(), key=lambda peak: peak["share"].value)
    found = [peak[name].value for name in ("resistance", "time_constant", "capacitance")]
    assert found == pytest.approx([50, 0.01, 2e-4], rel=0.03)


@pytest.mark.parametrize(
    ("technique", "head", "options", "words"),
    [
        ("t2", "ALV-7004\n\nlag\tg", {}, "ALV correlator.*use dls"),
        ("t2", "Frequency (Hz)\tg", {}, "does not understand 'Hz'"),
        ("t2", "t\tg", {"cutoffs": [1e9], "penalty": 2}, "cut-off 1e"),
        ("t2", "t\tg", {"cutof": [1]}, "did you mean 'cutoffs'"),
        ("t1", "t\tg", {}, "needs a recovery"),
        ("impedance", "f\tg", {}, "imag="),
        ("dls", "lag\tg", {"angle": 90}, r"temperature= \(in K\).*duration="),
        ("lifetime", "Chan\tData", {}, "response="),
        ("lifetime", "Chan\tData", {"response": "irf.txt"}, "channel_width="),
        ("deer", "time/ms\tV", {}, "check unit="),
        ("deer", "time/µs\tV", {"window": (0, 20_000)}, "window= in µs"),
    ],
)
def test_what_cannot_be_known_is_asked_for_by_name(tmp_path, technique, head, options, words):
    file = write(tmp_path, head, [ROWS + 1, np.exp(-ROWS / 7) + 0.01 * (Z.real - abs(Z)) / 9])
    with pytest.raises((ValueError, TypeError), match=words):
        getattr(cr.techniques, technique)(file, **options)


def test_a_modulus_and_a_phase_are_an_impedance_too(tmp_path):
    file = write(tmp_path, "f (Hz)\t|Z| (Ohm)\tPhase (deg)", [F, abs(Z), np.angle(Z, deg=True)])
    assert cr.techniques.impedance(file, penalty=2).solution.data.values == pytest.approx(Z[::-1])


def test_counts_alone_and_a_response_beside_its_decay(tmp_path):
    counts = np.round(1000 * np.exp(-ROWS / 7))
    file = write(tmp_path, "#channels\n30\n#ns/channel\n0.016\n#counts", [counts])
    m = Measurement("lifetime", file, {}, DECAY)
    assert np.array_equal(m.data.values, counts) and m.data.s == pytest.approx(0.016 * ROWS)
    file = write(tmp_path, "Time\tIRF\tDecay", [ROWS, counts[::-1], counts])
    found = [
        Measurement("lifetime", file, {}, roles).data.values for roles in (DECAY, RESPONSE_ROLES)
    ]
    assert np.array_equal(found, [counts, counts[::-1]])


def test_a_unit_that_is_not_stated_is_not_guessed(tmp_path):
    file = write(tmp_path, "", [ROWS, ROWS + 0.5, cr.add_noise(np.exp(-ROWS / 7), 0.01, rng=0)])
    analysis = cr.techniques.t2(file, penalty=2)
    assert "unit=" in analysis.notes[0] and analysis.units["log_mean"] == "unit of time"
    assert analysis.choices["columns"].value == "1, 2"


def test_a_setting_above_the_table_is_no_line_of_names(tmp_path):
    head = 'ALV-5000/E-WIN Data\nMeanCR1 [kHz]   :\t  306.44\n\n"Correlation"'
    m = Measurement("dls", write(tmp_path, head, [ROWS + 1, np.exp(-ROWS / 7)]), {}, CORRELATION)
    assert str(m.unit("s")) == "ms"


def test_masked_rows_are_left_out_and_the_others_keep_their_sigma(tmp_path):
    sigma = np.where(ROWS == 0, 0, 0.01)
    m = Measurement("saxs", write(tmp_path, "", [1 / F, Z.real * (ROWS > 0), sigma]), {}, SAXS)
    assert m.data.sigma == pytest.approx(sigma[1:]) and "left out" in m.notes[0]


def test_a_second_run_is_another_curve(tmp_path):
    runs = [cr.add_noise(np.exp(-(ROWS + 1) / 7), 0.003, rng=seed) for seed in (0, 1)]
    file = write(tmp_path, "time/ms\trun1\trun2", [ROWS + 1, *runs])
    with pytest.warns(cr.FileFormatWarning, match=r"2 curves.*block=1, column 2 \(run2\)"):
        first = cr.techniques.t2(file, penalty=2)
    assert first.quantities["total"].value == pytest.approx(1, abs=0.02)
    second = cr.techniques.t2(file, penalty=2, block=1)
    assert second.solution.data.values == pytest.approx(runs[1]) and not second.notes


def test_the_printed_window_keeps_every_sample(tmp_path):
    file = write(tmp_path, "", [(ROWS + 2) / 3, np.exp(-ROWS / 7)])
    m = Measurement("t2", file, {"window": (0.6667, 10.33)}, TIME_ROLES)
    assert len(m.use(m.data)) == len(ROWS)
