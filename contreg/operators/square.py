"""A kernel as a square matrix, for equations of the second kind and for eigenvalues.

Both need K to map functions on an interval to functions on the same one. In a space of piecewise
polynomials it becomes a matrix M. A kernel of finite rank has a space that holds it exactly. Any
other is collocated at Gauss's points, with exact integrals, on panels that are split until they
resolve the answer. Towards a singularity they shrink geometrically (Atkinson, The Numerical
Solution of Integral Equations of the Second Kind, 1997, ch. 3 and 4).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import EPS, Array
from ..functions import piecewise
from ..functions.legendre import Space, hull
from .rough import SAME_KINK, Rough
from .singular_value_expansion import Expansion

TERMS = 24  # on each panel
# The limits on refinement. The largest matrix takes some seconds to set up and to solve.
MAX_ROUNDS, MAX_UNKNOWNS = 30, 3000
# A kink of x causes others, as in a delay equation. They are followed for so many generations.
GENERATIONS, MAX_KINKS = 12, 48
# A panel with a singular end is cut at these shares of its length from that end.
GRADES = 4.0 ** -np.arange(1, 5)
# No panel is split that is shorter than these shares of its place and of the interval.
SHORTEST_PANEL = 1e-10, 1e-30
# Below this share of its place, the rounding of s − t shows in a panel, and halving is of no use.
ROUNDED_PANEL = 1e-5
# Once the error is below this, it grows again only through rounding.
NEARLY_RESOLVED = 1e-5
# The errors of M's entries, under a bounded kernel and under an unbounded one.
ENTRY_ROUNDING, SINGULAR_ROUNDING = 8 * EPS, 2e-11


class Answer(NamedTuple):
    """Functions that were computed from M."""

    coordinates: Array  # a column for each
    noise: Array  # the error to expect in each one's values; perhaps with a row for each panel
    found: Any  # whatever else the caller needs


Task = Callable[[Space, Array, float], Answer]  # takes the space, M, and M's relative error


def converged(
    analysis: Expansion | Rough,
    task: Task,
    edges: Array,
    tol: float | None,
    max_unknowns: int = MAX_UNKNOWNS,
) -> tuple[Space, Answer, float]:
    """Do the task on panels that start from these edges. Also return the relative error left."""
    if isinstance(analysis, Expansion):
        space = hull(analysis.s_space, analysis.t_space)
        matrix = analysis.between(space, space)
        return space, task(space, matrix, max(ENTRY_ROUNDING, tol or 0)), 0.0
    edges = piecewise.merge_edges(edges, _kinks(analysis, edges))
    errors = [np.inf]
    for _ in range(MAX_ROUNDS):
        space = Space(edges, TERMS)
        matrix = analysis.between(space, space)
        error = SINGULAR_ROUNDING if analysis.findings.unbounded else ENTRY_ROUNDING
        answer = task(space, matrix, max(error, analysis.quadrature.accuracy / 8))
        series = space.pieces(answer.coordinates).coefs
        tails = np.abs(series[-3:]).max(axis=0)
        errors.append(float((tails / (np.abs(series).max(axis=(0, 1)) + 1e-300)).max(initial=0)))
        if analysis.findings.unbounded and errors[-2] < min(errors[-1], NEARLY_RESOLVED):
            break  # the panels at a singularity have become so short that they only add rounding
        result = space, answer, errors[-1]
        edges = _refined(space, series, (tails > answer.noise).any(axis=1))
        if len(edges) == len(space.edges) or (len(edges) - 1) * TERMS > max_unknowns:
            break
    return result


def _kinks(analysis: Rough, edges: Array) -> Array:
    """Return where the kernel's own kinks, and those at these edges, make Kx less smooth."""
    kinks = edges if len(edges) < MAX_KINKS // 2 else edges[[0, -1]]
    for _ in range(GENERATIONS):
        more = piecewise.merge_edges(kinks, analysis.image_edges(kinks), SAME_KINK * np.ptp(edges))
        if not len(kinks) < len(more) <= MAX_KINKS:
            break
        kinks = more
    return kinks


def _refined(space: Space, series: Array, unresolved: Array) -> Array:
    """Halve the unresolved panels, or grade them towards an end at which they are singular.

    Chebyshev coefficients then decay slowly. They keep one sign for the upper end, and alternate
    for the lower.
    """
    lo, hi = space.edges[:-1], space.edges[1:]
    shortest = np.maximum(SHORTEST_PANEL[0] * np.abs(hi), SHORTEST_PANEL[1] * np.ptp(space.edges))
    cuts = [np.empty(0)]
    for i in np.flatnonzero(unresolved & (hi - lo > shortest)):
        late = series[TERMS // 2 : -2, i, np.abs(series[-3:, i]).max(axis=0).argmax()]
        signs, shares = np.sign((late[1:] * late[:-1].conj()).real), np.array([0.5])
        if abs(late[-1]) > abs(late[0]) / 100 and abs(signs.sum()) == len(signs):
            shares = GRADES if signs[0] < 0 else 1 - GRADES
        elif hi[i] - lo[i] < ROUNDED_PANEL * abs(hi[i]):
            continue
        cuts.append(lo[i] + shares * (hi[i] - lo[i]))
    return piecewise.merge_edges(space.edges, np.concatenate(cuts))
