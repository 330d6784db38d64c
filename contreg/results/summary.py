"""The text that a printed `Solution` shows.

`Solution` calls this module, so the `solution` that its functions take is not typed as one.
"""

import math
from itertools import zip_longest
from typing import Any

import numpy as np

from .._arrays import norm
from ..data.estimate import Estimate
from ..data.text_tables import as_html


def summary(solution: Any) -> str:
    title, rows, notes = _parts(solution)
    return "\n  ".join([title, *map(" ".join, rows), *notes])


def html_summary(solution: Any) -> str:
    title, rows, notes = _parts(solution)
    return as_html([(name, text.removeprefix("= ")) for name, text in rows], title, notes, False)


def _parts(solution: Any) -> tuple[str, list[tuple[str, str]], list[str]]:
    """Return the title, the figures with their names, and the notes."""
    if solution.candidates:
        best = solution.candidates[0]
        how = f"an average of {len(solution.candidates)} models, "
        how += f"led by {best.name} ({best.weight:.0%})"
    else:
        how = f"{solution.terms} terms" if solution.mu is None else f"mu = {solution.mu:.4g}"
        how += f", by rule {solution.rule!r}" if solution.rule else ", as given"
    several = isinstance(solution.free, list)

    def each_set(value: Any) -> Any:
        return value if several else [value]

    data = each_set(solution._details.data) or [None] * len(solution.free)
    noises = map(_noise, each_set(solution.noise), data)
    rows = [
        ("residual", f"{solution.residual_norm:.4g}, penalty {solution.penalty_norm:.4g}"),
        ("noise", f"{'; '.join(noises)} ({'given' if solution._noise_given else 'estimated'})"),
        ("numerical error", f"{solution.accuracy:.0e} (not the uncertainty of x)"),
    ]
    if solution.steps:
        rows.append(("steps", str(solution.steps)))
    if len(free := np.concatenate(each_set(solution.free))):
        rows.append(("free terms", free_terms(solution, free)))
    rows += [(name, f"= {value}") for name, value in solution.parameters.items()]
    rows += feature_lines(solution)
    if any(map(len, outliers := each_set(solution.outliers))):
        rows.append(("outliers", f"in rows {', '.join(str(list(own)) for own in outliers)}"))
    notes = [f"Note: {note}." for note in solution.notes]
    return f"Solution on {solution.x.domain}: {how}", rows, notes


def _noise(size: float, data: Any) -> str:
    """Describe a noise of this norm, for samples also by its standard deviation."""
    if not hasattr(data, "values"):
        return f"{size:.4g}"
    parts, where = (2, " in each part") if np.iscomplexobj(data.values) else (1, "")
    each, unit = size / math.sqrt(parts * data.values.size), "" if data.sigma is None else " sigma"
    return f"{size:.4g}, or {each:.3g}{unit} per sample{where}"


def feature_lines(solution: Any) -> list[tuple[str, str]]:
    return [(f.kind, f"at {f.position}, of size {f.size}") for f in solution.features]


def free_terms(solution: Any, free: Any) -> str:
    """Complex terms have no errors, nor do those of a solution that was pickled without draws."""
    if np.iscomplexobj(free) or not (posterior := solution._details.posterior):
        texts = [f"{value:.6g}" for value in free]
    else:
        texts = list(map(str, map(Estimate, free, norm(posterior.free_root, axis=1))))
    pairs = zip_longest(solution._free_names, texts)
    return ", ".join(f"{name} = {text}" if name else text for name, text in pairs)
