"""What the formats of photon counting share."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Array
from ...errors import FileFormatError
from .interface import Contents, InputFile, NewCurve, with_curves


def histograms(file: InputFile, counts: Sequence[Array], widths: Sequence[float]) -> Contents:
    """Return curves of counts, whose channels have these widths in ns.

    A card's memory is longer than its range of times, so the empty channels at the end are dropped.
    """
    curves = {}
    for number, (values, width) in enumerate(zip(counts, widths, strict=True), 1):
        if not width > 0:
            raise FileFormatError(f"{file.name} gives its channels no width; export it as text")
        if len(values := np.trim_zeros(values, "b")):
            times = width * np.arange(len(values))
            curves[f"curve {number}"] = NewCurve({"time/ns": times, "counts": values})
    if not curves:
        raise FileFormatError(f"{file.name} holds no counts; check that it is the right file")
    contents = Contents(title="a histogram of photon times", techniques=("lifetime",))
    return with_curves(contents, file, curves)
