"""Units as people write them. This is the only place that parses one.

A unit is a factor times a product of powers, each of a prefix and a base: "10^9 s/m^2", "KOhm·cm2"
or "A-1". The same letter can mean two things, as S does for seconds and siemens. So the caller
names examples of what it expects, and a text is understood if exactly one reading is like one.

General libraries of units do not serve, since they read 1/A as per ampere and reject KOhm.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple
from unicodedata import normalize

PREFIXES = {
    "": (1.0, ""),
    "f": (1e-15, "femto"),
    "p": (1e-12, "pico"),
    "n": (1e-9, "nano"),
    "µ": (1e-6, "micro|u|μ"),
    "m": (1e-3, "milli"),
    "c": (1e-2, "centi"),
    "k": (1e3, "kilo?"),
    "M": (1e6, "mega?"),
    "G": (1e9, "giga"),
}


class BaseUnit(NamedTuple):
    spellings: str  # a pattern, in any letter case
    prefixes: str  # those that are in use with it
    si: str  # it is `size` times this unit, to this `power`
    size: float = 1.0
    power: int = 1


BASES = {
    "s": BaseUnit("s|sec(ond)?s?|sek", "fpnµm", "s"),
    "min": BaseUnit("min(ute)?s?", "", "s", 60.0),
    "h": BaseUnit("h|hrs?|hours?", "", "s", 3600.0),
    "Hz": BaseUnit("hz|hertz", "µmkMG", "s", power=-1),
    "m": BaseUnit("m|met(er|re)s?", "pnµmc", "m"),
    "Å": BaseUnit("å|a|[aå]ng(str[oö]e?m)?s?", "", "m", 1e-10),
    "Ω": BaseUnit("ω|ohms?", "nµmkMG", "Ω"),
    "S": BaseUnit("s|siemens|mhos?", "pnµm", "Ω", power=-1),
    "T": BaseUnit("t|teslas?", "µm", "T"),
    "G": BaseUnit("g|gauss", "k", "T", 1e-4),
    # Angles are measured in turns, so that rad/s converts to Hz.
    "rad": BaseUnit("rad(ian)?s?", "m", "turn", 1 / (2 * math.pi)),
    "°": BaseUnit("°|deg(ree)?s?", "", "turn", 1 / 360),
    "px": BaseUnit("px|pix(el)?s?", "", "px"),
    "channel": BaseUnit("ch(an(nel)?)?s?|bins?", "", "channel"),
}
# A longer text is a remark, and its readings would be many.
LONGEST = 40

_FACTOR = r"(?:\d+(?:\.\d+)?)?e[-+]?\d{1,2}|10\^[-+]?\d{1,2}|10[-+]\d{1,2}|\d+(?:\.\d+)?"
_POWER = re.compile(r"(/?)([^\d/^*+ -]+)\^?([-+]?\d)?\*?")
_RAISED = re.compile("[⁺⁻]?[⁰¹²³⁴-⁹]+")
# Brackets that hold no unit: an argument, a part of a complex number, or ZPlot's (a) and (b).
_ARGUMENT = re.compile(r"(?<=\S)\(([ZzYyQqtfabwωτ]|tau)\)| ?[(\[](?i:re|im|real|imag\w*)[)\]]")
_BRACKETED = re.compile(r" ?[(\[](?:in )?((?:[^()\[\]]|\([^()]*\))*)[)\]]")
_BEFORE_UNIT = re.compile(r"^(?=1/|[^ _/]+$)|(?P<sure> */ *| in )|[ _,]+")
# At the end of a name, these are more likely its part than a unit: "Delay T1", "time 2 ms".
_PART_OF_NAME = re.compile(r"(?![smS]$)[A-Za-z]\d?$|(?!10*\b|1e)\d")
_SCALED_NAME = re.compile(rf"^(log|lg|ln)(?![a-z]{{2}})|[*×·]|[ _]x ?1|/ *(?P<by>{_FACTOR})[ /]*$")


class Unit(NamedTuple):
    powers: tuple[tuple[str, str, int], ...]  # a prefix, a base and an exponent
    factor: float = 1.0

    @property
    def size(self) -> float:
        """Its size in SI units."""
        sizes = ((PREFIXES[prefix][0] * BASES[base].size) ** n for prefix, base, n in self.powers)
        return self.factor * math.prod(sizes)

    @property
    def dimension(self) -> dict[str, int]:
        exponents = Counter[str]()
        for _, base, n in self.powers:
            exponents[BASES[base].si] += n * BASES[base].power
        return {si: n for si, n in exponents.items() if n}

    def is_like(self, *examples: str) -> bool:
        return any(self.dimension == standard(example).dimension for example in examples)

    def size_in(self, other: str) -> float:
        # Rounding makes ms in µs exactly 1000.
        return float(f"{self.size / standard(other).size:.15g}")

    def inverse(self) -> "Unit":
        return Unit(tuple((prefix, base, -n) for prefix, base, n in self.powers), 1 / self.factor)

    def __str__(self) -> str:
        above, below = list[str](), list[str]()
        for prefix, base, n in self.powers:
            exponent = {1: "", 2: "²", 3: "³"}.get(abs(n), f"^{abs(n)}")
            (above if n > 0 else below).append(prefix + base + exponent)
        name = "/".join(["·".join(above) or "1", *below])
        return name if self.factor == 1 else f"{self.factor:g} {name}"


def standard(text: str) -> Unit:
    """Return a unit that is spelled as in the tables above, where s and S differ."""
    return next(unit for unit in _readings(text) if str(unit) == text)


def unit_like(text: str, *examples: str) -> Unit | None:
    """Return the unit in a text, if it is understood and has the dimension of an example."""
    readings = {unit for unit in _readings(text) if unit.is_like(*examples)}
    return readings.pop() if len(readings) == 1 else None


def is_unit(text: str) -> bool:
    return any(_readings(text))


def unit_text(label: str) -> str:
    """Return what a column's label gives as its unit, whether or not it can be understood.

    That is the "ms" of "Time (ms)", "t/ms" or "time_ms", and the "1e9 s/m^2" of "b/1e9 (s/m^2)".
    It is the whole label where the column is a product or a logarithm: "t × 10³" is used for both
    1000·t and t/1000.
    """
    label = _ARGUMENT.sub("", label.strip())
    places = list(_places_of_units(label))
    known = [(name, unit) for name, unit, _ in places if is_unit(unit)]
    marked = [(name, unit) for name, unit, is_marked in places if is_marked]
    name, unit = next(iter(known + marked), (label, ""))
    if scaled := _SCALED_NAME.search(_plain(name).lower()):
        return f"{scaled['by']} {unit}".strip() if scaled["by"] else label
    return unit


def _places_of_units(label: str) -> Iterator[tuple[str, str, bool]]:
    """Yield each way to part a label into a name and a unit, and whether a mark says so."""
    for found in reversed(list(_BRACKETED.finditer(label))):
        yield label[: found.start()], found[1].strip(), True
    rest = _BRACKETED.sub("", label)
    for gap in _BEFORE_UNIT.finditer(rest):
        name, unit = rest[: gap.start()], rest[gap.end() :]
        if gap["sure"] or (not _PART_OF_NAME.match(unit) and len(rest) > 1):
            yield name, unit, bool(gap["sure"])


def _plain(text: str) -> str:
    """Write exponents with ^, and each sign in one way."""
    text = normalize("NFKC", _RAISED.sub(r"^\g<0>", text)).replace("**", "^").replace("−", "-")
    return re.sub(r"\^[({]([-+]?\d+)[)}]", r"^\1", text).strip()


def _readings(text: str) -> Iterator[Unit]:
    if len(text) > LONGEST:
        return
    text, factor = _plain(text), 1.0
    if found := re.match(rf"[x×*]? *({_FACTOR}) *[x×*·]? *", text, re.IGNORECASE):
        factor, text = (
            float(re.sub(r"^(10\^|10(?=[-+])|[eE])", "1e", found[1])),
            text[found.end() :],
        )
    text = re.sub(r"(?i)(^| )(per|inverse|inv\.?) | */ *", "/", text.replace("_", " "))
    text = re.sub(r"(?i)\b(milli|micro|kilo|mega|k)[ -](?=ohm|Ω|hertz|sec)", r"\1", text)
    # A blank, a dot or a hyphen between two units multiplies them, as does nothing after Ω.
    text = re.sub(r"(?i) *[*·⋅×] *|[ .]+|-(?!\d)|(?:(?<=ω)|(?<=ohm))(?=c?m)", "*", text)
    text = re.sub(r"^\((.*)\)$", r"\1", text).replace("*/", "/")
    parts = _POWER.findall(text)
    if not parts or _POWER.sub("", text) or not factor:
        return
    exponents = [int(n or 1) * (-1 if divides else 1) for divides, _, n in parts]
    for words in product(*(_prefixed(word) for _, word, _ in parts)):
        yield Unit(tuple((*word, n) for word, n in zip(words, exponents, strict=True)), factor)


def _prefixed(word: str) -> list[tuple[str, str]]:
    """Return each prefix and base that a word may be. In capitals, M may be milli or mega."""
    found = []
    for name, base in BASES.items():
        for prefix in ["", *base.prefixes]:
            keeps_case = prefix.swapcase() in base.prefixes and not re.fullmatch("[A-Z]+", word)
            letter = prefix if keeps_case else f"(?i:{prefix})"
            spelled = f"|(?i:{PREFIXES[prefix][1]})" if prefix else ""
            if re.fullmatch(f"({letter}{spelled})(?i:{base.spellings})", word):
                found.append((prefix, name))
    return found
