"""A folder of a Magritek Spinsolve relaxation experiment: `acqu.par`, and a file of values.

The values are in a text file (.dat or .csv), or in Prospa's binary format (.1d). `acqu.par` gives
their axes: the delays of a recovery, the times of a train of echoes, or both. We return them in ms.
"""

import os
import re
from pathlib import Path

import numpy as np

from ..._arrays import Array
from ...errors import FileFormatError
from ..text import Cells, read_bytes, text_of
from .vendors import as_cells, opened

# The names of the first and last delay, in ms, and of their number, in two versions of acqu.par.
DELAYS = (("minTau", "maxTau", "tauSteps"), ("minDelay", "maxDelay", "nrSteps"))


def _axes(folder: Path) -> dict[str, Array]:
    if not (file := folder / "acqu.par").is_file():
        raise FileFormatError(
            f"{folder} is a folder, but has no acqu.par as a Spinsolve folder does; name a file"
        )
    text, axes = text_of(read_bytes(file), file), {}
    given = dict(re.findall(r'^\s*(\w+)\s*=\s*"?(.*?)"?\s*$', text, re.MULTILINE))
    experiment = given.get("experiment", given.get("Protocol", ""))
    try:
        if re.match("T1|IR|SR", experiment):
            first, last, count = (float(given[name]) for name in DELAYS[DELAYS[0][0] not in given])
            log = given.get("logspace") == "yes" or given.get("delaySpacing", "").startswith("log")
            axes["delay/ms"] = (np.geomspace if log else np.linspace)(first, last, int(count))
        if re.match("T2(?!T2)|CPMG|T1IRT2", experiment):  # the time between echoes is in µs
            echoes = np.arange(1, min(int(given["nrEchoes"]), 2**24) + 1)
            axes["echo time/ms"] = echoes * float(given["echoTime"]) / 1000
    except (KeyError, ValueError) as error:
        raise FileFormatError(f"{file} has no usable value for {error}; copy it again") from None
    if not axes:
        raise FileFormatError(
            f"{file} describes the experiment {experiment!r}, but we know only T1, T2 and T1IRT2; "
            "name the file that holds its table"
        )
    return axes


def _numbers(file: Path) -> Array:
    """Return a file's rows."""
    if file.suffix == ".1d":
        with opened(file.parent, "a Spinsolve folder") as folder:
            return folder.read_trace([trace["name"] for trace in folder.traces].index(file.name)).T
    lines = text_of(read_bytes(file), file).replace(",", " ").splitlines()
    rows = [line for line in lines if re.match(r"\s*[-+.\d]", line)]
    try:
        return np.loadtxt(rows or ["0"], ndmin=2)
    except ValueError:
        raise FileFormatError(f"{file} has a damaged or a short row; copy it again") from None


def read_spinsolve(path: str | os.PathLike[str]) -> tuple[dict[str, Array], Array]:
    """Return the one or two axes by their names, and the values, of a folder or a file in it."""
    folder = path if (path := Path(path)).is_dir() else path.parent
    axes, files = _axes(folder), sorted(folder.iterdir()) if path.is_dir() else [path]
    shape = tuple(map(len, axes.values()))
    files = [f for suffix in (".dat", ".csv", ".1d") for f in files if f.suffix == suffix]
    for file in (file for file in files if not file.name.startswith("spectrum")):
        rows = _numbers(file)
        if rows.shape == (np.prod(shape[:-1]), 2 * shape[-1]):  # pairs of real and imaginary parts
            return axes, (rows[:, ::2] + 1j * rows[:, 1::2]).reshape(shape)
        if rows.shape[:1] == shape and rows.shape[1] <= 3:
            name, first = next(iter(axes)), rows[:, 0]
            if rows.shape[1] > 1 and (np.diff(first) > 0).all() and (first >= 0).all():
                # The file has the axis too, in s, ms or µs.
                axes = {name: first * 1000 ** np.round(np.log10(axes[name][-1] / first[-1]) / 3)}
                rows = rows[:, 1:]
            return axes, rows[:, 0] if rows.shape[1] == 1 else rows[:, 0] + 1j * rows[:, 1]
    raise FileFormatError(
        f"{folder} has no .dat, .csv or .1d file with the {' × '.join(map(str, shape))} values "
        "that its acqu.par describes; they may be cut short, or from another experiment"
    )


def spinsolve_cells(folder: str | os.PathLike[str]) -> Cells:
    """Return the table of a folder. A map has a sweep of echoes for each delay."""
    axes, values = read_spinsolve(folder)
    *delays, times = zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True)
    parts = {"real": values.real} | ({"imaginary": values.imag} if np.iscomplexobj(values) else {})
    columns = dict([times]) | parts | dict(delays)
    return as_cells("Magritek Spinsolve", {name: c.ravel() for name, c in columns.items()})
