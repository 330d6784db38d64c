"""The notes of `solve`, which speak of x, s and a kernel, in the words of a technique's field."""

import re
from typing import Any

import contreg as cr

from ..data.text_tables import MOST_LISTED
from ..errors import Finding
from .analysis import Axis, Labels

# For the notes that hold no figure in the technique's units.
WORDS = {
    r"\bx\b(?![-_/.])": "the distribution",
    r" along s\b": "",
    r"(?<=heck )the kernel, the interval, the bounds and any baseline": (
        "for drift or an offset, and that this technique suits the data"
    ),
    r"\bthe kernel\b": "the model",
}


def in_plain_words(note: str) -> str:
    for pattern, words in WORDS.items():
        note = re.sub(pattern, words, note)
    return note


def in_the_fields_words(note: str, labels: Labels, solution: cr.Solution) -> str:
    if not isinstance(note, Finding):
        return in_plain_words(note)
    facts = note.facts
    if note.kind in ("outliers", "dead rows"):
        return _on_samples(note.kind, solution.data.s, facts["rows"], labels.s)
    t = labels.t2 if facts.get("axis") and labels.t2 else labels.t
    is_upper = facts["end"] == "upper"
    end = f"the {facts['end']} end of the range of {t.name}, {_with_unit(facts['place'], t)}"
    if note.kind == "confusion":
        term = (facts["term"] or "background").replace("_", " ")
        return f"the data cannot tell the {term} from the distribution at {end}; t= moves it"
    remedy = f"{labels.remedies[is_upper]}, or " if labels.remedies else ""
    remedy += "widen the range with t="
    return f"part of the signal lies at {end}, and may go on beyond it; {remedy}"


def _with_unit(value: float, axis: Axis) -> str:
    return f"{value:.4g} {axis.unit}".strip()


def _on_samples(kind: str, s: Any, rows: Any, axis: Axis) -> str:
    if kind == "dead rows":
        runs = (f"{s[run].min():.4g} to {_with_unit(s[run].max(), axis)}" for run in rows)
        return (
            f"the channels from {' and '.join(runs)} hold no counts, unlike their neighbours; if "
            "they are dead, leave them out with window=, or use robust=True"
        )
    places = ", ".join(f"{value:.4g}" for value in s[rows[:MOST_LISTED]])
    samples = "samples" if len(rows) > 1 else "sample"
    return (
        f"the fit misses the {samples} at {axis.name} {f'{places} {axis.unit}'.strip()} by far "
        "more than the noise; if that is a fault, use robust=True"
    )
