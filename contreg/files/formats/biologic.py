"""BioLogic's binary .mpr files. The columns go by EC-Lab's names."""

import numpy as np

from .interface import Contents, InputFile, NewCurve, with_curves
from .vendors import opened

SIGNATURE = b"BIO-LOGIC MODULAR FILE"
FREQUENCY = "freq/Hz"


def read(file: InputFile) -> Contents | None:
    if not file.raw.startswith(SIGNATURE):
        return None
    with opened(file.path, "a BioLogic .mpr file") as run:
        labels = [c.get("extra", {}).get("label", c["name"]) for c in run.traces[0]["channels"]]
        columns = dict(zip(labels, run.read_trace(0), strict=True))
    if {FREQUENCY, "Re(Z)/Ohm", "-Im(Z)/Ohm"} <= columns.keys():
        Z = columns["Re(Z)/Ohm"] - 1j * columns["-Im(Z)/Ohm"]
    elif {FREQUENCY, "|Z|/Ohm", "Phase(Z)/deg"} <= columns.keys():
        Z = columns["|Z|/Ohm"] * np.exp(1j * np.radians(columns["Phase(Z)/deg"]))
    else:
        contents = Contents(title="a BioLogic run without an impedance spectrum")
        return with_curves(contents, file, {"": NewCurve(columns)})
    columns = {FREQUENCY: columns[FREQUENCY], "Re(Z)/Ohm": Z.real, "Im(Z)/Ohm": Z.imag} | columns
    measured = columns[FREQUENCY] > 0  # the other rows belong to the steps between sweeps
    columns = {name: column[measured] for name, column in columns.items()}
    contents = Contents(title="an impedance spectrum", techniques=("impedance",))
    return with_curves(contents, file, {"": NewCurve(columns, ("s", "g", "imag"))})
