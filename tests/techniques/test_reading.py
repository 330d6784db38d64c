"""What a technique makes of a file's units, curves and settings."""

import numpy as np
import pytest

import contreg as cr
from contreg.techniques import nmr
from contreg.techniques.lifetime import ROLES as COUNTS
from contreg.techniques.measurement import Measurement
from contreg.techniques.saxs import ROLES as SCATTERING
from contreg.techniques.spectrum import ROLES as SPECTRUM
from contreg.techniques.spectrum import read_spectrum
from tests.files import made_up
from tests.files.made_up import DECAY, ECHOES, INTENSITY, TRAIN, B, F, Q, Z

pytestmark = pytest.mark.usefixtures("rough_errors")
Y, OMEGA = 1 / Z, 2 * np.pi * F


@pytest.fixture
def table(tmp_path):
    def write(head, *columns, separator="\t"):
        path = tmp_path / "a.txt"
        path.write_text(f"{head}\n{made_up.rows(*columns, separator=separator)}", "utf-8")
        return path

    return write


def spectrum(path, unit=None):
    m = Measurement("impedance", path, {}, SPECTRUM)
    return *read_spectrum(m, unit), m.notes


@pytest.mark.parametrize(
    ("head", "columns"),
    [
        ("f (Hz)\tZreal (KOhm)\tZimag (KOhm)", [F, Z.real / 1e3, Z.imag / 1e3]),
        ("f (Hz)\tZreal (milliohm)\tZimag (µΩ)", [F, 1e3 * Z.real, 1e6 * Z.imag]),
        ("f\tZ'\tZ''\nkHz\tKOhm\tKOhm", [F / 1e3, Z.real / 1e3, Z.imag / 1e3]),
        ("omega\tZreal (Ω)\tZimag (Ω)", [OMEGA, Z.real, Z.imag]),
        ("ω (1/s)\tZreal (Ω)\tZimag", [OMEGA, Z.real, Z.imag]),
        ("f (Hz)\tYreal (S)\tYimag (S)", [F, Y.real, Y.imag]),
        ("f (Hz)\tRe(Y)/mS\tIm(Y)/mS", [F, 1e3 * Y.real, 1e3 * Y.imag]),
        ("Phase (rad)\tf (Hz)\t|Z| (kOhm)", [np.angle(Z), F, abs(Z) / 1e3]),
    ],
)
def test_a_spectrum_comes_in_hertz_and_ohms(table, head, columns):
    data, unit, notes = spectrum(table(head, *columns))
    assert data.s == pytest.approx(F[::-1]) and data.values == pytest.approx(Z[::-1])
    assert unit == "Ω" and not notes


def test_an_area_stays_in_the_unit_and_a_missing_unit_is_noted(table):
    data, unit, _ = spectrum(table("f/Hz\tZ' (mΩ cm2)\tZ'' (mΩ cm2)", F, Z.real, Z.imag))
    assert unit == "Ω·cm²" and data.values == pytest.approx(Z[::-1] / 1000)
    path = table("f/Hz\tZre\tZim", F, Z.real, Z.imag)
    assert "taken as Ω" in spectrum(path)[2][0]
    assert spectrum(path, "kOhm")[0].values == pytest.approx(1000 * Z[::-1])


@pytest.mark.parametrize(
    ("head", "words"),
    [
        ("f (Hz)\tZreal (MOHM)\tZimag (MOHM)", "'MOHM'.*impedance_unit="),
        ("f (rpm)\tZreal\tZimag", "'rpm'.*unit="),
        ("omega (Hz)\tZreal\tZimag", "f or 2πf"),
        ("f (Hz)\tZreal (S)\tZimag (S)", "Z or Y"),
        ("f (Hz)\tZreal (Ω)\tPhase (deg)", "beside the phase"),
    ],
)
def test_a_doubtful_unit_is_quoted_and_asked_for(table, head, words):
    with pytest.raises(ValueError, match=words):
        cr.techniques.impedance(table(head, F, Z.real, Z.imag))


def test_the_factor_in_a_unit_applies_and_a_signals_unit_is_free(table):
    signal = cr.add_noise(np.exp(-3e-10 * B), 1e-3, rng=0)
    analysis = cr.techniques.diffusion(
        table("b/1e9 (s/m^2)\tsignal (a.u.)", B / 1e9, signal), penalty=2
    )
    assert analysis.quantities["log_mean"].value == pytest.approx(3e-10, rel=0.05)
    assert analysis.units["log_mean"] == "m²/s"


@pytest.mark.parametrize("name", ["q_err", "dQ", "Qdev", "sigma(q)", "Delta q", "Q resolution"])
def test_the_error_of_q_is_no_error_of_the_intensity(table, name):
    path = table(f"q\tI\t{name}", Q, INTENSITY, Q / 50)
    assert Measurement("saxs", path, {}, SCATTERING).data.sigma is None
    path = table(f"q\tI\t{name}\tI_err", Q, INTENSITY, Q / 50, INTENSITY / 20)
    assert Measurement("saxs", path, {}, SCATTERING).data.sigma == pytest.approx(INTENSITY / 20)


@pytest.mark.parametrize(
    "comment",
    [
        "# Number of datapoints 15",
        "# Standard error intensity included",
        "Error in the intensity",
        "### sample = 115 s",
    ],
)
def test_the_words_of_a_comment_name_no_columns(table, comment):
    path = table(comment, Q, INTENSITY, INTENSITY / 20, 0 * Q, separator=" ")
    m = Measurement("saxs", path, {}, SCATTERING)
    assert m.data.s == pytest.approx(Q) and m.data.sigma == pytest.approx(INTENSITY / 20)
    assert m.unit("1/nm") is None


@pytest.mark.parametrize(
    ("head", "columns"),
    [
        ("time (s)\t1\t2\t3", [TRAIN.real, 1.01 * TRAIN.real, 0.98 * TRAIN.real]),
        ("time (s)\toil\twater", [TRAIN.real, 0.4 * TRAIN.real]),
        ("", [TRAIN.real, 1.02 * TRAIN.real]),
        ("", [TRAIN.real, np.exp(-ECHOES / 30)]),
    ],
)
def test_repeats_and_samples_side_by_side_are_curves(table, head, columns):
    path = table(head, ECHOES, *columns)
    with pytest.warns(cr.FileFormatWarning, match=f"holds {len(columns)} curves"):
        assert Measurement("t2", path, {}, nmr.TIME_ROLES).data.values == pytest.approx(columns[0])
    last = Measurement("t2", path, {"block": len(columns) - 1}, nmr.TIME_ROLES)
    assert last.data.values == pytest.approx(columns[-1])


def test_a_curve_may_bring_its_own_times(table):
    path = table("time\tsignal\ttime\tsignal", ECHOES, TRAIN.real, 2 * ECHOES, 3 * TRAIN.real)
    data = Measurement("t2", path, {"block": 1}, nmr.TIME_ROLES).data
    assert data.s == pytest.approx(2 * ECHOES) and data.values == pytest.approx(3 * TRAIN.real)


@pytest.mark.parametrize("modulus", [[], [abs(TRAIN)]])
def test_an_unnamed_imaginary_part_shows_itself(table, modulus):
    path = table("", ECHOES, TRAIN.real, TRAIN.imag, *modulus)
    assert Measurement("t2", path, {}, nmr.TIME_ROLES).data.values == pytest.approx(TRAIN)


@pytest.mark.parametrize("form", ["{:.0f}", "{:.3f}", "{:.4e}", "{:.0f};"])
@pytest.mark.parametrize("head", ["", "Channels\n64\nCounts\n\n"])
def test_one_column_of_counts(tmp_path, form, head):
    (path := tmp_path / "a.dat").write_text(head + "\n".join(map(form.format, DECAY)))
    data = Measurement("lifetime", path, {}, COUNTS).data
    assert np.array_equal(data.values, DECAY) and np.array_equal(data.s, made_up.CHANNELS)


def test_counts_that_may_be_grouped_or_are_damaged_are_refused(tmp_path):
    lines = [f"{count:,.0f}".replace(",", ".") for count in DECAY]
    (path := tmp_path / "a.dat").write_text("\n".join(lines))
    with pytest.raises(ValueError, match="decimals or thousands"):
        Measurement("lifetime", path, {}, COUNTS)
    assert np.array_equal(
        Measurement("lifetime", path, {"decimal": ","}, COUNTS).data.values, DECAY
    )
    path.write_text("\n".join([*map(str, DECAY[:20]), "1O3", *map(str, DECAY[20:])]))
    with pytest.raises(cr.FileFormatError, match="line 21"):
        Measurement("lifetime", path, {}, COUNTS)


def test_an_angle_picks_its_detector(tmp_path):
    path = made_up.alv_detectors(tmp_path)[0]
    for choice in ({"angle": 140}, {"columns": (0, 3)}):
        analysis = cr.techniques.dls(path, **choice)
        assert analysis.quantities["radius"].value == pytest.approx(30, rel=0.02)
        assert analysis.choices["angle"].value == "140"
    with pytest.raises(ValueError, match="no detector at 100°, but at 60, 90, 140"):
        cr.techniques.dls(path, angle=100)


def test_summed_runs_are_averaged(tmp_path):
    analysis = cr.techniques.dls(made_up.alv_sum(tmp_path)[0])
    found = [analysis.quantities[name].value for name in ("radius", "intercept")]
    assert found == pytest.approx([30, 0.8], rel=0.02) and "sum of 3 runs" in analysis.notes[0]


def test_a_zetasizer_has_its_lags_in_microseconds(tmp_path):
    settings = {"viscosity": 0.89, "refractive_index": 1.33, "wavelength": 633, "duration": 30}
    path = made_up.zetasizer_graph(tmp_path)[0]
    analysis = cr.techniques.dls(path, angle=173, temperature=298.15, **settings)
    assert analysis.quantities["radius"].value == pytest.approx(30, rel=0.02)


def test_the_narrowest_curve_of_one_file_is_the_response(tmp_path):
    path = made_up.becker_hickl(tmp_path)[0]
    analysis = cr.techniques.lifetime(path, response=path)
    assert np.array_equal(analysis.solution.data.values, DECAY)
    assert analysis.quantities["intensity_mean"].value == pytest.approx(1.8, rel=0.1)


def test_topspin_gives_the_pulses_of_a_diffusion_experiment(tmp_path):
    analysis = cr.techniques.diffusion(made_up.topspin_diffusion(tmp_path)[0], noise=1e6)
    assert analysis.solution.data.s == pytest.approx(B)


def test_a_format_of_another_technique_is_refused(tmp_path):
    with pytest.raises(ValueError, match="GNOM, which t2 does not analyse; use saxs"):
        cr.techniques.t2(made_up.gnom(tmp_path)[0])
