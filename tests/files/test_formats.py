"""Each instrument's format gives its measurement, and nothing else that its files hold."""

import sys

import numpy as np
import pytest
from PIL import Image

import contreg as cr
from contreg.files.images import read_image
from contreg.files.reader import Reader
from tests.files import made_up

# These formats are plain tables, with nothing that marks their end.
UNMARKED = {made_up.ec_lab_text, made_up.zetasizer_graph}
WITH_AN_END = [write for write in made_up.CURVES if write not in UNMARKED]


@pytest.mark.parametrize("write", made_up.CURVES)
def test_the_first_block_is_the_measurement(tmp_path, write):
    path, s, values = write(tmp_path)
    data = cr.Samples.read(path, block=Reader(path).blocks()[0])
    assert data.s == pytest.approx(s, rel=1e-6)
    assert data.values == pytest.approx(values, rel=1e-5, abs=1e-6 * abs(values).max())


@pytest.mark.parametrize("write", [made_up.aborted_gamry, made_up.gnom, made_up.alv_sum])
def test_other_tables_of_a_format_bring_no_doubt(tmp_path, write):
    path, s, _ = write(tmp_path)
    assert cr.Samples.read(path).s == pytest.approx(s)


@pytest.mark.parametrize(
    ("write", "others"),
    [
        (made_up.alv_detectors, [made_up.correlation(90), made_up.correlation(140)]),
        (made_up.zetasizer_export, [made_up.correlation(173, 50)]),
        (made_up.cansas, [2 * made_up.INTENSITY]),
        (made_up.becker_hickl, [made_up.PULSE]),
        (made_up.picoquant, [made_up.PULSE]),
        (made_up.picoharp_text, [made_up.PULSE]),
        (made_up.mouse_profile, [2 * made_up.TRAIN]),
    ],
)
def test_a_file_of_several_curves_says_how_to_get_each(tmp_path, write, others):
    path, _, first = write(tmp_path)
    with pytest.warns(cr.FileFormatWarning, match=f"holds {len(others) + 1} curves") as caught:
        assert cr.Samples.read(path).values == pytest.approx(first)
    for block, values in zip(Reader(path).blocks()[1:], others, strict=True):
        assert f"block={block}," in str(caught[0].message)
        assert cr.Samples.read(path, block=block).values == pytest.approx(values)


@pytest.mark.parametrize("share", [0.55, 0.7])
@pytest.mark.parametrize("write", [w for w in WITH_AN_END if w is not made_up.aborted_gamry])
def test_a_file_that_is_cut_short_is_refused_by_name(tmp_path, write, share):
    path = write(tmp_path)[0]
    if write is made_up.mouse_profile:
        (path / "data-00200um.dat").unlink()
        (path / "data2D.dat").unlink()
    file = path / made_up.CURVES[write] if path.is_dir() else path
    raw = file.read_bytes()
    end = raw.index(b"P(R)") if write is made_up.gnom else len(raw)
    file.write_bytes(raw[: int(share * end)])
    with pytest.raises(cr.FileFormatError, match="cut short") as caught:
        cr.Samples.read(path)
    assert str(path) in str(caught.value)


def test_a_damaged_table_beside_a_whole_one_is_named(tmp_path):
    made_up.mouse_profile(tmp_path)
    (tmp_path / "data2D.dat").unlink()
    file = tmp_path / "data-00100um.dat"
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:25]))
    with pytest.warns(cr.FileFormatWarning, match="data-00100um.dat is cut short.*25 of the 40"):
        assert cr.Samples.read(tmp_path).values == pytest.approx(2 * made_up.TRAIN)


def test_columns_and_blocks_still_read_a_format_as_plain_tables(tmp_path):
    path = made_up.gamry(tmp_path)[0]
    assert cr.Samples.read(path, columns=("T", "Vf")).s == pytest.approx([0, 0.25, 0.5, 0.75])
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-5]))
    assert len(cr.Samples.read(path, columns=("Freq", "Zreal"))) == len(made_up.F) - 5


@pytest.mark.parametrize("write", [made_up.gnom, made_up.cansas])
def test_the_error_of_the_intensity_is_sigma(tmp_path, write):
    path = write(tmp_path)[0]
    data = cr.Samples.read(path, block=Reader(path).blocks()[0])
    assert data.sigma == pytest.approx(made_up.INTENSITY / 50)


@pytest.mark.parametrize(
    ("write", "package"), [(made_up.becker_hickl, "sdtfile"), (made_up.picoquant, "ptufile")]
)
def test_a_missing_package_is_named(tmp_path, monkeypatch, write, package):
    path = write(tmp_path)[0]
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(cr.FileFormatError, match=rf"contreg\[vendors\].*{package}"):
        cr.Samples.read(path)


def test_the_steps_of_a_topspin_folder_must_be_listed(tmp_path):
    made_up.topspin_recovery(tmp_path)
    (tmp_path / "vdlist").write_text("1m\n2m\n")
    with pytest.raises(cr.FileFormatError, match="vdlist is cut short"):
        cr.Samples.read(tmp_path)
    (tmp_path / "vdlist").unlink()
    with pytest.raises(cr.FileFormatError, match="no vdlist or difflist"):
        cr.Samples.read(tmp_path / "ser")


def test_a_tiff_gives_its_pixels_or_says_why_not(tmp_path):
    path, _, pixels = made_up.tiff(tmp_path)
    assert np.array_equal(read_image(Reader(path), None), pixels)
    with pytest.raises(cr.FileFormatError, match="a TIFF image, and no table"):
        cr.Samples.read(path)
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(cr.FileFormatError, match="a.tif is cut short"):
        read_image(Reader(path), None)
    Image.new("RGB", (20, 20), "red").save(path)
    with pytest.raises(cr.FileFormatError, match="in colour"):
        read_image(Reader(path), None)


def test_the_frames_of_a_tiff_are_blocks(tmp_path):
    first, second = (Image.fromarray(k * made_up.PIXELS.astype("f4")) for k in (1, 2))
    first.save(path := tmp_path / "a.tif", save_all=True, append_images=[second])
    with pytest.warns(cr.FileFormatWarning, match="2 frames"):
        assert np.array_equal(read_image(Reader(path), None), made_up.PIXELS)
    assert np.array_equal(read_image(Reader(path), 1), 2 * made_up.PIXELS)
    assert np.array_equal(read_image(Reader(path), "all"), 3 * made_up.PIXELS)


@pytest.mark.parametrize("pad", ["0,0", "0,-1"])
def test_rows_that_pad_a_buffer_are_left_out(read, pad):
    with pytest.warns(cr.FileFormatWarning, match="300 equal rows from line 11"):
        data = read([f"{i / 2},{0.8**i}" for i in range(10)] + [pad] * 300)
    assert data.s == pytest.approx(np.arange(10) / 2)


def test_equal_rows_at_the_start_are_data(read):
    assert len(read(["0,1"] * 3 + [f"{i / 2},{0.8**i}" for i in range(1, 8)])) == 10


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_signs_in_a_unit_survive_any_encoding(read, encoding):
    text = "t (µs)\td (Å)\n" + made_up.rows(made_up.Q, made_up.INTENSITY)
    assert read(text.encode(encoding), columns=("t (µs)", "d (Å)")).s == pytest.approx(made_up.Q)
