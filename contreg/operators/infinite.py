"""Kernels on infinite intervals.

A kernel alone need not decay, as e^(−st) does not at s = 0, and neither need x. So Kx is found from
the whole integrand k(s, t)·x(t): a survey of it (see `functions.infinite`) shows where it matters,
and each decade there is integrated as for a kernel with kinks. The expansions of a kernel, which
need no x, exist only where it does decay.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from .._arrays import Array
from ..errors import ResolutionError
from ..functions.domain import Interval, cut_at, edges_of, is_far
from ..functions.fun import Fun, as_fun
from ..functions.infinite import SECOND_LOOK, Survey, check_tail, check_weight, survey_points
from ..functions.maps import FAR
from ..functions.piecewise import Pieces, merge_edges
from ..functions.resolving import resolve
from ..functions.sampling import Vectorised
from .formula import Formula
from .quadrature import Findings, RowQuadrature
from .rough import Rough, typical_rows
from .rows import representatives

# The points in a decade of a survey, and the even cells from which an integral starts.
DENSITY, CELLS = 32, 16
# So many decades of t make one finite interval. With more, its own limits on accuracy would show.
DECADES_AT_ONCE = 6
# Each decade of Kx is checked at so many points.
IMAGE_PROBES = 32
# A survey skips points this near the diagonal, relative to s. A singularity there would make the
# integrand seem huge, and so its tails negligible.
SINGULAR_GAP = 1e-4
# A kernel is cut where its tail has this share of its norm.
NEGLIGIBLE = 1e-15


def _envelope(k: Callable[[Array, Array], Array], s: Array, edges: Array, tol: float) -> Survey:
    """Survey the largest |k| over the rows s. A ridge on the diagonal is among the points."""
    return Survey.of(partial(_largest, k, s, gap=SINGULAR_GAP), edges, DENSITY, tol, s)


def _largest(k: Callable[[Array, Array], Array], s: Array, t: Array, gap: float = 0) -> Array:
    """Return the largest |k| at each t, counting k as 0 where 0 < |t − s| < gap·|s|."""
    s = s[:, None]
    beside = (t != s) & (np.abs(t - s) < gap * np.abs(s))
    with np.errstate(all="ignore"):
        return np.where(beside, 0, np.abs(k(s, t))).max(axis=0)


def _integrand(formula: Formula, x: Callable[[Array], Array]) -> Formula:
    """Return the kernel k(s, t)·x(t), in which a zero of x hides an overflow of k."""

    def product(s: Array, t: Array) -> Array:
        factor = x(np.asarray(t))
        with np.errstate(all="ignore"):
            return np.where(factor == 0, 0, formula.k(s, t) * factor)

    return replace(formula, k=product)


def _parts(integrand: Formula, edges: Array, s: Array) -> list[Interval]:
    """Return finite intervals that hold the integrals of these rows, the largest part first."""
    if not is_far(integrand.t):
        return [integrand.t]
    few = np.append(representatives(s)[::8], s.max())
    survey = _envelope(integrand.k, few, edges, integrand.tol or 0)
    if not all(_largest(integrand.k, few[[i]], survey.t, SINGULAR_GAP).any() for i in (0, -1)):
        # A row that seems to be zero may be narrow, or lie on one side of the diagonal.
        beside = np.outer(few, [1 - 1e-12, 1, 1 + 1e-12]).ravel()
        sample = partial(_largest, integrand.k, few)
        survey = Survey.of(sample, edges, SECOND_LOOK * DENSITY, integrand.tol or 0, beside)
    for end in survey.infinite_ends:
        check_tail(survey.last_share(end), f"the integral near s = {s[0]:.3g}")
    decades = merge_edges(survey.decades(), edges_of(integrand.t))
    if integrand.pole and s.any():  # then the integrand changes on every scale from |s| outwards
        scales = 10.0 ** np.arange(np.ceil(np.log10(np.abs(s).max())), np.log10(FAR))
        decades = merge_edges(decades, np.append(-scales, scales))
    cuts = np.r_[: len(decades) : DECADES_AT_ONCE, len(decades) - 1]
    if integrand.pole:  # the residue is accurate only on a short interval around the pole
        around = np.searchsorted(decades, [s.min(), s.max()]) + np.array([-2, 1])
        cuts = np.r_[cuts[(cuts < around[0]) | (cuts > around[1])], around]
    cuts = np.unique(cuts.clip(0, len(decades) - 1))
    cells = [Interval(*decades[i : j + 1]) for i, j in pairwise(cuts)]
    areas = np.histogram(survey.t, decades[cuts], weights=survey.values * survey.widths)[0]
    return [cells[i] for i in np.argsort(-areas)]


def _finite_integral(
    formula: Formula, s: Array, x: Pieces, size: float, findings: Findings
) -> Array:
    """Integrate over a finite interval, to rounding level of this size or of the result."""
    accuracy = max(RowQuadrature.accuracy, (formula.tol or 0) / 16)
    height = x.bound + 1e-300
    rough = Rough.uncalibrated(formula, CELLS, accuracy, min(size / height, 1e300))
    rough.findings = findings
    values = rough.apply(s, x)
    if formula.faults:
        raise ResolutionError(f"{formula.faults[0]}, or give s and t finite intervals")
    return values


def integrals(formula: Formula, v: Array, x: Any, findings: Findings) -> Array:
    """Return Kx at the rows v. Each decade of s is taken alone, to be accurate for its own size."""
    s, formula = formula.s_of(v), replace(formula, s=None, faults=[])
    if callable(x) and not isinstance(x, Fun):  # it may be no `Fun`, as t² and sin t are not
        formula, x = _integrand(formula, Vectorised(x, "x")), 1.0
    x = as_fun(x, formula.t, "x")
    edges, values = merge_edges(edges_of(formula.t), x._pieces.edges), np.zeros(len(s))
    decades = np.copysign(1000 + np.floor(np.log10(np.abs(s) + 1e-300)), s)
    for decade in sorted(set(decades.tolist()), key=abs):
        rows, total = decades == decade, np.zeros(1)
        check_weight(x.domain, x._pieces, partial(_largest, formula.k, s[rows][[0, -1]]), "Kx")
        for t in _parts(_integrand(formula, x), edges, s[rows]):
            own = x.restrict(t[0], t[-1])._pieces
            size = float(np.abs(total).max())
            pole = formula.pole and bool(t[0] <= s[rows].max() and s[rows].min() <= t[-1])
            part = replace(formula, t=t, pole=pole)
            total = total + _finite_integral(part, s[rows], own, size, findings)
        values = values.astype(np.result_type(values, total))
        values[rows] = total
    return values


def image(formula: Formula, x: Any) -> Pieces:
    """Return Kx as a function, where s or t has an infinite interval."""
    assert formula.s is not None
    findings, edges = Findings(), edges_of(formula.s)
    some = np.clip([-0.7, 0.7], *edges[[0, -1]]) if is_far(formula.s) else typical_rows(formula.s)
    integrals(formula, some, x, findings)  # these show what accuracy can be had
    return resolve(
        lambda v: integrals(formula, v.ravel(), x, findings).reshape(v.shape),
        formula.s,
        edges,
        "K @ x",
        tol=max(findings.accuracy, formula.tol or 0),
        probes=IMAGE_PROBES,
    )


def _cut_where_negligible(formula: Formula) -> Interval:
    assert formula.s is not None
    if not is_far(formula.t):
        return formula.t
    rows = formula.s_of(survey_points(edges_of(formula.s), DENSITY // 8))
    squared = _envelope(
        lambda s, t: np.nan_to_num(formula.k(s, t)) ** 2, rows, edges_of(formula.t), NEGLIGIBLE**2
    )
    if any(squared.last_share(end) > NEGLIGIBLE for end in squared.infinite_ends):
        raise ResolutionError(
            "this kernel does not die away at infinity, as its rank, its expansions and equations "
            "of the second kind need it to; give it finite intervals"
        )
    return cut_at(formula.t, squared.extent[0], squared.extent[1], [*squared.decades(), *formula.t])


def decayed(formula: Formula, alike: bool = False) -> Formula:
    """Cut each infinite interval where the kernel is negligible in L²; if `alike`, both as one."""
    s, t = map(_cut_where_negligible, (formula.transposed(), formula))
    if alike and is_far(formula.t):
        s = t = cut_at(t, min(s.map.low, t.map.low), max(s.map.high, t.map.high), [*s, *t])
    return replace(formula, s=s, t=t)
