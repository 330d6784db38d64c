"""Bruker's BES3T format for EPR: the values in a .DTA file, and their description in a .DSC."""

import numpy as np

from ...errors import FileFormatError
from ..units import unit_like
from .interface import Contents, InputFile, NewCurve, with_curves
from .vendors import opened


def read(file: InputFile) -> Contents | None:
    path, raw = file.path, file.raw
    suffix = path.suffix.lower()
    partner = {".dta": ".dsc", ".dsc": ".dta"}.get(suffix)
    # Gamry's files end in .DTA too, but are text.
    binary = b"\0" in raw[2:] and not raw.startswith((b"\xff\xfe", b"\xfe\xff"))
    if partner is None or (suffix == ".dta" and raw.lstrip().startswith(b"EXPLAIN")):
        return None
    if any(path.with_suffix(one).is_file() for one in (partner, partner.upper())):
        contents = Contents(title="a Bruker EPR file", techniques=("deer", "t1", "t2"))
        return with_curves(contents, file, {"": _trace(file)})
    if binary or raw.startswith(b"#DESC"):
        raise FileFormatError(
            f"{path} is one half of a Bruker BES3T pair; put "
            f"{path.with_suffix(partner.upper()).name} beside it"
        )
    return None


def _trace(file: InputFile) -> NewCurve:
    """Times are given in µs. The rows of a two-dimensional set follow each other as sweeps."""
    with opened(file.path, "a Bruker BES3T file") as pair:
        trace, s = pair.traces[0], pair.trace_axis(0)
        parts = np.hstack([pair.read_trace(0, sweep) for sweep in range(trace["sweep_count"])])
    axis = trace["extra"]["axis"]
    label = f"{axis['quantity']}/{axis.get('unit', '')}".rstrip("/")
    if unit := unit_like(axis.get("unit", ""), "s"):
        label, s = "time/µs", np.round(s * unit.size_in("µs"), 12)
    channels = zip((channel["name"] for channel in trace["channels"]), parts, strict=True)
    columns = {label: np.tile(s, trace["sweep_count"]) + 0.0}
    columns |= {name: values for name, values in channels if name != axis["quantity"]}
    is_complex = list(columns)[2:3] == ["imaginary"]
    return NewCurve(columns, ("s", "g", "imag") if is_complex else ("s", "g"))
