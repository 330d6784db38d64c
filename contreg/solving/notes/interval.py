"""Notes on the interval of x: that it is too short or too long, or that it needs a log axis."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from ..._arrays import Array, norm
from ...errors import Finding
from ...functions import piecewise
from ...functions.fun import Fun
from ...functions.legendre import Space
from ...matrix.gsvd import column_norms, column_space, project_out
from ...tikhonov.model import Model
from ...tikhonov.observations.curves import CurveObservations

# x piles up where its size at an end is this many times its mean, and half of its largest. A
# straight ramp from zero reaches twice its mean, and is no fault.
PILE_RATIO = 3.0
# One of this many cells is like the free terms if they fit its data to within this share.
CELLS, ALIKE = 128, 0.05
# It matters if such cells hold this share of ∫|x| (benchmark `notes`).
NOTABLE_SHARE = 0.05
# An interval needs a log axis if its ends have at least this ratio, and its first tenth holds over
# this share of x and of the kernel's variation.
MIN_RATIO, START, CROWDED_SHARE = 50.0, 0.1, 0.3


def interval_notes(model: Model) -> Iterator[str]:
    x, confused = model.x, confusions(model)
    yield from (_confusion_note(model, end, change) for end, change in confused.items())
    yield from _pile_ups(model, confused)
    if isinstance(x, Fun) and _needs_log_axis(model):
        yield (
            f"x and most of the kernel's variation are crowded into the first {START:.0%} of the "
            "interval, where the penalty distorts x. Use a log axis, LogInterval"
            f"({x.domain.map.low:g}, {x.domain.map.high:g})"
        )


def _needs_log_axis(model: Model) -> bool:
    """The kernel's variation is the length of the curve that k(·, t) traces as t rises."""
    x = model.x
    low, high = x.domain.map.low, x.domain.map.high
    if x.domain.map.axis == "log" or not 0 < low <= high / MIN_RATIO:
        return False
    edges = piecewise.merge_edges(np.linspace(low, high, 201), np.geomspace(low, high, 101))
    at_start = edges[1:] <= low + START * (high - low)
    areas = np.abs(piecewise.cell_integrals(x._pieces, edges))
    if not areas[at_start].sum() > CROWDED_SHARE * areas.sum():
        return False
    cells = Space(edges, 1)
    means = model.plain.observations.operator(model.space).on(cells) / cells.one
    steps = norm(np.diff(means), axis=0)
    return bool(steps[at_start[1:]].sum() > CROWDED_SHARE * steps.sum())


def _pile_ups(model: Model, blamed: Collection[str]) -> Iterator[str]:
    """Yield a sentence for each end against which x piles up, unless it is `blamed` already."""
    x, observations = model.x, model.plain.observations
    if isinstance(x, Fun) and x.domain.map.infinite:  # x falls from its finite end, by assumption
        return
    # A radial profile may well be largest on its axis, and a density of rates at zero.
    of_curve = isinstance(observations, CurveObservations)
    starts_at_origin = of_curve and observations.kernel._starts_at_origin(observations.some_points)
    ends = {"upper": -1} if starts_at_origin else {"lower": 0, "upper": -1}
    for axis, marginal in enumerate(_marginals(x)):
        pieces = marginal._pieces
        points = np.linspace(pieces.edges[0], pieces.edges[-1], 512)
        sizes = np.abs(piecewise.evaluate(pieces, points))
        for name, end in ends.items():
            # One who constrains x at an end knows that it ends there.
            excused = name in blamed or pieces.edges[end] in model.plain.solver.constraints.places
            if not excused and sizes[end] > max(PILE_RATIO * sizes.mean(), sizes.max() / 2):
                place = marginal.domain[end]
                text = (
                    f"x piles up against the {name} end of its interval, {place:g}. If it can go "
                    "on past that, widen the interval or add a free term"
                )
                yield Finding.of(text, "pile-up", end=name, place=place, axis=axis)


def confusions(model: Model) -> dict[str, Array]:
    """Find the ends at which a notable part of x gives the same data as the free terms do.

    Return for each the change in their coefficients if they took that part over.
    """
    x, observations = model.x, model.plain.observations
    if not observations.free_count or not isinstance(x, Fun):
        return {}
    operator, found = observations.operator(model.space), {}
    cells = Space(np.linspace(x._pieces.edges[0], x._pieces.edges[-1], CELLS + 1), 1)
    images, z = operator.on(cells), cells.project(x._pieces)
    unlike_part = project_out(column_space(operator.F), images)
    alike = norm(unlike_part, axis=0) < ALIKE * norm(images, axis=0)
    for name, way in (("lower", 1), ("upper", -1)):
        stretch = np.logical_and.accumulate(alike[::way])[::way]
        if np.abs(z[stretch]).sum() > NOTABLE_SHARE * np.abs(z).sum() and not stretch.all():
            sizes = column_norms(operator.F)
            found[name] = np.linalg.lstsq(operator.F / sizes, images @ (z * stretch))[0] / sizes
    return found


def _confusion_note(model: Model, end: str, change: Array) -> str:
    x, observations = model.x, model.plain.observations
    i = int(np.argmax(np.abs(change) * column_norms(observations.operator(model.space).F)))
    names = [name for part in observations.parts or [observations] for name in part.free.names]
    name, place = names[i] if i < len(names) else None, x.domain[0 if end == "lower" else -1]
    term = f"the free term {name!r}" if name else f"free term {i + 1}"
    text = (
        f"the data cannot tell {term} from x at the {end} end of its interval, {place:g}, which "
        f"would add {change[i]:.3g} to it. Narrow the interval to what the data resolve"
    )
    return Finding.of(text, "confusion", end=end, place=place, term=name)


def _marginals(x: Any) -> list[Fun]:
    """Return x integrated over all axes but one, for each axis."""
    if isinstance(x, Fun):
        return [x]
    return [_marginals(x.integrate(-1))[0], *_marginals(x.integrate(0))]
