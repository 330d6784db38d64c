"""An impedance spectrum in Hz and Ω, from a table of Z or of Y = 1/Z, in parts or in polar form."""

import re

import numpy as np

import contreg as cr

from ..files.roles import column_named
from ..files.units import Unit, standard, unit_like
from .measurement import Measurement, Roles

ANGULAR = r"ω or omega or w or ang\w*\.?[ _]?freq\w*"
REAL = r"{0} ?[_(]?re(al)? or re(al)?[ _(]*{0} or {0} ?['′]|{0}_?r|{0}1"
IMAGINARY = r"[-−]? ?({0} ?[_(]?im(ag|g)?|im(ag)?[ _(]*{0}|{0} ?(''|\"|″|′′)|{0}_?i|{0}2)"
MODULUS = r"\|[zy]\||[zy][ _]?(mod|mag|abs)\w* or (mod|mag|abs)\w*"
PHASE = r"[-−]? ?([zy][ _]?)?(pha?[sz]\w*|angle|theta|phi|θ|φ|deg\w*)"
ROLES = Roles(
    rf"freq\w* or f or {ANGULAR}",
    f"{REAL.format('z')} or {REAL.format('y')} or re(al)? or {MODULUS}",
    rf"{IMAGINARY.format('z')} or {IMAGINARY.format('y')} or [-−]?im(ag\w*)? or {PHASE}",
    "imag",
    always_complex=True,
    words=("the frequency", "Z"),
)
IMPEDANCES, ADMITTANCES = ("Ω", "Ω·cm²", "Ω·cm"), ("S", "S/cm²", "S/cm")


def read_spectrum(m: Measurement, given_unit: str | None) -> tuple[cr.Samples, str]:
    """Return Z against the frequency in Hz, and its unit, which has no prefix."""
    if not np.iscomplexobj(m.data.values):
        raise m.fault("needs f, Z′ and Z″; name their columns with columns= and imag=")
    hertz = _frequency_unit(m).size_in("Hz")
    data = m.convert(lambda f: hertz * f, "Hz")

    unit = _unit_of_values(m, given_unit)
    if _is_named(m, "imag", PHASE):
        if _is_named(m, "g", f"{REAL.format('[zy]')} or re(al)?"):
            raise m.fault("needs Z″ beside Z′, or |Z| beside the phase; give columns= and imag=")
        radians = _phase_unit(m).size_in("rad")
        data = data.transform(lambda z: z.real * np.exp(1j * radians * z.imag))
    elif _is_named(m, "g", MODULUS) and "columns" not in m.options:
        raise m.fault("needs the phase beside |Z|, or Z′ beside Z″; give columns= and imag=")
    elif not given_unit and m.file.units.get("imag"):
        other = _understood(m, m.file.units["imag"])
        if other.dimension != unit.dimension:
            raise m.fault(f"finds Z′ in {unit} and Z″ in {other}; give columns= and imag=")
        if other != unit:
            data = data.transform(lambda z: z.real + 1j * z.imag * other.size / unit.size)
    data = m.use(data, (data.s > 0) & (data.values != 0), "with a frequency and an impedance")

    if unit.is_like(*ADMITTANCES):
        data, unit = data.transform(lambda y: 1 / y), unit.inverse()
    # Any area or length stays as it is written, as in Ω·cm².
    ohm = Unit((("", "Ω", 1), *(power for power in unit.powers if power[1] == "m")))
    m.data = data.transform(lambda z: unit.size_in(str(ohm)) * z)
    return m.data, str(ohm)


def _is_named(m: Measurement, role: str, pattern: str) -> bool:
    return column_named([m.file.names.get(role, "")], pattern) is not None


def _frequency_unit(m: Measurement) -> Unit:
    unit = m.unit("Hz", "rad/s")
    if "unit" in m.options or not _is_named(m, "s", ANGULAR):
        return unit or m.assume_unit("Hz", "as is usual")
    if unit is None or str(unit) == "1/s":
        return standard(m.choose("unit", "rad/s", "the column is named as an angular frequency"))
    if not unit.is_like("rad/s"):
        name = m.file.names["s"]
        raise m.fault(f'cannot tell if {name!r} is f or 2πf; give unit="{unit}" or unit="rad/s"')
    return unit


def _understood(m: Measurement, text: str) -> Unit:
    if unit := unit_like(text, *IMPEDANCES, *ADMITTANCES):
        return unit
    raise m.fault(
        f"needs a unit such as Ω, kΩ·cm² or mS for its values, and does not understand {text!r} "
        "as one; give impedance_unit="
    )


def _unit_of_values(m: Measurement, given: str | None) -> Unit:
    is_admittance = _is_named(m, "g", REAL.format("y") + r" or \|y\||y[ _]?(mod|mag|abs)\w*")
    if text := given or m.file.units.get("g"):
        unit = _understood(m, text)
        is_named = is_admittance or re.search(r"(?i)\bz", m.file.names.get("g", ""))
        if not given and is_named and unit.is_like(*ADMITTANCES) != is_admittance:
            name = m.file.names["g"]
            raise m.fault(f"cannot tell if {name!r} is Z or Y = 1/Z; give impedance_unit=")
        reason = "as given" if given else "from the file"
    else:
        unit, reason = standard("S" if is_admittance else "Ω"), "as is usual"
        if m.path:
            m.notes.append(
                f"the file gives no unit for its values; it was taken as {unit}. impedance_unit= "
                "sets it"
            )
    if unit.is_like(*ADMITTANCES):
        reason += "; the values are admittances, and Z is their inverse"
    m.choose("impedance_unit", str(unit), reason)
    return unit


def _phase_unit(m: Measurement) -> Unit:
    text, phases = m.file.units.get("imag"), m.data.values.imag
    if not text:
        # A phase in radians stays within π. One in degrees does so only if Z is nearly real.
        text = "°" if np.abs(phases).max() > np.pi else "rad"
        m.notes.append(f"the file gives no unit for the phase; by its size, it was taken as {text}")
    if not (unit := unit_like(text, "°")):
        raise m.fault(f"does not understand {text!r} as the unit of a phase; write deg or rad")
    return unit
