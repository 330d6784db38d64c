"""A checksum changes nothing for a file's readers, and shows any change to the file."""

import io
import re
import zipfile
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pytest
from matplotlib.figure import Figure
from PIL import Image

from contreg._checksums import has_checksum, with_checksum
from contreg.files.writing import table_bytes
from tests.support import normal

NUMBERS = normal(12, 0).reshape(4, 3) * [1e-30, 1, 1e25]


def plain_file(suffix):
    if suffix in ("csv", "tsv", "xlsx"):
        return table_bytes(["a", "b", "c"], NUMBERS, f".{suffix}")
    Figure(figsize=(0.1, 0.1)).savefig(buffer := io.BytesIO(), format=suffix)
    return buffer.getvalue()


def marked_file(suffix):
    return io.BytesIO(with_checksum(plain_file(suffix), "table"))


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "png", "pdf", "svg"])
def test_any_change_shows(suffix):
    marked = marked_file(suffix).read()
    assert has_checksum(marked, "table")
    assert not has_checksum(marked, "plot") and not has_checksum(plain_file(suffix), "table")
    assert not has_checksum(marked + b"\n", "table")
    for i in range(len(marked)):
        assert not has_checksum(marked[:i] + bytes([marked[i] ^ 1]) + marked[i + 1 :], "table")


@pytest.mark.parametrize("scale", [1e-30, 1e-3, 1, 1e25])
def test_a_table_of_text_keeps_its_shape_and_its_numbers(scale):
    pandas = pytest.importorskip("pandas")
    numbers = scale * normal(6, 0).reshape(3, 2)
    marked = with_checksum(table_bytes(["a", "b"], numbers, ".csv"), "table")
    assert has_checksum(marked, "table") and marked.count(b"\n") == 4
    assert np.array_equal(np.loadtxt(io.BytesIO(marked), delimiter=",", skiprows=1), numbers)
    frame = pandas.read_csv(io.BytesIO(marked))
    assert list(frame) == ["a", "b"] and frame.values == pytest.approx(numbers, rel=1e-12, abs=0)


def test_neither_text_nor_a_zero_is_touched():
    name = 'a",3.14159265358979323846,'
    marked = with_checksum(table_bytes(["file", "x"], [[name, 1 / 3]], ".csv"), "table")
    assert has_checksum(marked, "table") and b'"a"",3.14159265358979323846,",0.33' in marked
    assert with_checksum(b"x\n0.0\n", "table") == b"x\n0.0\n"


def test_the_other_formats_stay_valid():
    Image.open(marked_file("png")).verify()
    assert list(Image.open(marked_file("png")).text) == ["Software", "contreg checksum"]
    assert ElementTree.parse(marked_file("svg")).getroot().tag.endswith("svg")
    assert zipfile.ZipFile(marked_file("xlsx")).comment.startswith(b"contreg checksum")
    _, *rows = openpyxl.load_workbook(marked_file("xlsx")).active.values
    assert np.array(rows) == pytest.approx(NUMBERS, rel=1e-12, abs=0)
    pdf = marked_file("pdf").read()
    assert pdf[int(re.search(rb"\nstartxref\n(\d+)\n%%EOF\n$", pdf)[1]) :].startswith(b"xref")
