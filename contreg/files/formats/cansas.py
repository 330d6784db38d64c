"""canSAS XML, versions 1.0 and 1.1. Each SASdata element is a curve, and each Idata a sample."""

from xml.etree import ElementTree

import numpy as np

from ...errors import FileFormatError
from ..text import likely_float
from .interface import Contents, InputFile, NewCurve, cut_short, with_curves

TAGS = {"s": "Q", "g": "I", "sigma": "Idev"}


def read(file: InputFile) -> Contents | None:
    if not file.has(r"<(\w+:)?SASroot\b"):
        return None
    try:
        root = ElementTree.fromstring(file.text.strip())
    except ElementTree.ParseError as error:
        raise cut_short(file.name, f"its XML has a fault ({error})") from None
    curves: dict[str, NewCurve] = {}
    for entry in root.iterfind("{*}SASentry"):
        title = " ".join(entry.findtext("{*}Title", "").split())
        for data in entry.iterfind("{*}SASdata"):
            if samples := data.findall("{*}Idata"):
                name = f"SASdata {len(curves) + 1} {title}".strip()
                curves[name] = _curve(file, samples)
    if not curves:
        raise FileFormatError(f"{file.name} is canSAS XML, but holds no Idata; export it again")
    return with_curves(Contents(title="a scattering curve", techniques=("saxs",)), file, curves)


def _curve(file: InputFile, samples: list[ElementTree.Element]) -> NewCurve:
    columns = {}
    for role, tag in TAGS.items():
        texts = (sample.findtext(f"{{*}}{tag}", "").strip() for sample in samples)
        values = np.array(list(map(likely_float, texts)), float)
        if role == "sigma" and not (values > 0).any():  # it is optional
            continue
        elements = (element for sample in samples for element in sample.iterfind(f"{{*}}{tag}"))
        units = {element.get("unit", "") for element in elements}
        if len(units) != 1:
            raise FileFormatError(f"{file.name} does not give {tag} in one unit; export it again")
        columns[f"{tag} ({unit})" if (unit := units.pop()) else tag] = values
    return NewCurve(columns, tuple(TAGS)[: len(columns)])
