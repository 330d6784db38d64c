"""Binary files of instruments, as tables whose first columns are s and the parts of g.

The package openreadout decodes them. It is optional, since it is larger than all of contreg.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Array
from ...errors import FileFormatError
from ..text import Cells

# The name of the third column, if it holds the imaginary part of the second.
IMAGINARY = ("imaginary", "Im(Z)/Ohm")
BIOLOGIC_SIGNATURE = b"BIO-LOGIC MODULAR FILE"
# The length of each unit in µs, which is the unit of `kernels.dipolar`.
_MICROSECONDS = {"ns": 1e-3, "us": 1.0, "µs": 1.0, "ms": 1e3, "s": 1e6}


def as_cells(title: str, columns: Mapping[str, Array]) -> Cells:
    """Return these columns as a table, below a title and their names."""
    rows = np.column_stack(list(columns.values())).astype(float).tolist()
    return [[title], [], list(columns), *rows]


@contextmanager
def opened(path: Path, kind: str) -> Iterator[Any]:
    """Open a file in openreadout, and turn its errors into ours."""
    try:
        import openreadout
    except ImportError:
        raise FileFormatError(
            f"{path} is {kind}, which needs the extra contreg[vendors]; install that, or run "
            "pip install openreadout"
        ) from None
    try:
        with openreadout.File(os.fspath(path)) as file:
            for finding in file.check()["findings"]:
                if finding["severity"] == "error" or finding["code"] == "trailing_data":
                    raise openreadout.CorruptFileError(finding["message"])
            if not file.traces or not file.traces[0]["sample_count"]:
                raise openreadout.CorruptFileError("it holds no samples")
            yield file
    except openreadout.OpenReadoutError as error:
        reason = str(error).partition(" (hint:")[0].rpartition("corrupt file: ")[2]
        reason = reason.removesuffix("; they are ignored")
        raise FileFormatError(
            f"{path} cannot be read as {kind}: {reason}. It may be cut short, or its files may "
            "not belong together; copy it again, or export it as text"
        ) from None


def vendor_cells(path: str | os.PathLike[str], raw: bytes) -> Cells | None:
    """Return the table of a Bruker BES3T or a BioLogic file, and None for any other."""
    path = Path(path)
    if raw.startswith(BIOLOGIC_SIGNATURE):
        return _biologic(path)
    suffix = path.suffix.lower()
    partner = {".dta": ".dsc", ".dsc": ".dta"}.get(suffix)
    # Gamry's files end in .DTA too, but are text.
    binary = b"\0" in raw[2:] and not raw.startswith((b"\xff\xfe", b"\xfe\xff"))
    if partner is None or (suffix == ".dta" and raw.lstrip().startswith(b"EXPLAIN")):
        return None
    if any(path.with_suffix(one).is_file() for one in (partner, partner.upper())):
        return _bes3t(path)
    if binary or raw.startswith(b"#DESC"):
        raise FileFormatError(
            f"{path} is one half of a Bruker BES3T pair; put "
            f"{path.with_suffix(partner.upper()).name} beside it"
        )
    return None


def _bes3t(path: Path) -> Cells:
    """Times are given in µs. The rows of a two-dimensional set follow each other as sweeps."""
    with opened(path, "a Bruker BES3T file") as file:
        trace, s = file.traces[0], file.trace_axis(0)
        parts = np.hstack([file.read_trace(0, sweep) for sweep in range(trace["sweep_count"])])
    axis = trace["extra"]["axis"]
    name = f"{axis['quantity']}/{(unit := axis.get('unit', ''))}".rstrip("/")
    if unit in _MICROSECONDS:
        name, s = "time/µs", np.round(s * _MICROSECONDS[unit], 12)
    channels = zip((channel["name"] for channel in trace["channels"]), parts, strict=True)
    columns = {name: np.tile(s, trace["sweep_count"]) + 0.0}
    return as_cells("Bruker BES3T", columns | {n: c for n, c in channels if n != axis["quantity"]})


def _biologic(path: Path) -> Cells:
    """Rows without a frequency belong to the rests between sweeps, and are left out."""
    with opened(path, "a BioLogic .mpr file") as file:
        labels = [c.get("extra", {}).get("label", c["name"]) for c in file.traces[0]["channels"]]
        columns = dict(zip(labels, file.read_trace(0), strict=True))
    if {"freq/Hz", "Re(Z)/Ohm", "-Im(Z)/Ohm"} <= columns.keys():
        first = {name: columns[name] for name in ("freq/Hz", "Re(Z)/Ohm")}
        columns = first | {"Im(Z)/Ohm": -columns["-Im(Z)/Ohm"]} | columns
        columns = {name: column[first["freq/Hz"] > 0] for name, column in columns.items()}
    return as_cells("BioLogic EC-Lab", columns)
