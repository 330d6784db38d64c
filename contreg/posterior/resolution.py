"""How wide a sharp line would appear: the width of the point spread function.

For a line at t, the exact data k(·, t) are inverted with the solution's own penalty and μ, and the
full width at half height of the result is measured (Backus and Gilbert, Geophys. J. R. Astr. Soc.
16, 1968, for the linear case). If x is of one sign, that bound is kept, and it narrows the line a
good deal. The result does not depend on the line's area, but assumes that nothing lies beneath it.
"""

from dataclasses import replace

import numpy as np

from .._arrays import Array, bounds_pair
from ..functions import piecewise
from ..functions.fun import Fun, wrap
from ..functions.legendre import Space
from ..matrix.fit import fit
from ..matrix.problem import Data, SmallProblem
from ..matrix.rules import MuRule
from ..priors.reduced_problem import NODES_PER_DOF, ReducedProblem
from ..tikhonov.bases.spline import SplineBasis, spline_parts
from ..tikhonov.bounds import ONE_SIGN
from ..tikhonov.model import PenalizedModel
from ..tikhonov.penalty import resolve_penalty
from ..tikhonov.setup import curve_solver
from .peaks.shapes import CELLS, half_height_widths

# The width is found for this many lines, and is linear between them.
LINES = 20
# Under a bound, a line is built from at least so many splines.
MIN_SPANS = 400


def resolution(reduced: ReducedProblem) -> Fun:
    plain = reduced.plain
    if not plain.solver.quadratic:  # its lines depend on their area, so the default stands in
        default = resolve_penalty(2, plain.x.domain)
        bounds, tol = bounds_pair(reduced.bounds), plain.solver.tol
        solver = curve_solver(reduced.observations, default, bounds, tol=tol)
        return resolution(ReducedProblem(PenalizedModel.solve(solver, MuRule("auto"))))
    edges = np.linspace(*reduced.images.ends, CELLS + 1)  # a line is a box that fills one cell
    cells = (np.arange(LINES) + 0.5) * CELLS // LINES
    boxes = Space(np.union1d(edges[[0, -1]], edges[np.append(cells, cells + 1).astype(int)]), 1)
    space, coordinates = (_one_signed if reduced.sign else _filtered)(reduced, boxes)
    means = piecewise.cell_integrals(space.pieces(coordinates), edges).real
    widths = np.maximum(half_height_widths(means), 1) * (edges[1] - edges[0])
    places = np.r_[edges[0], boxes.nodes[1::2], edges[-1]]
    return wrap(plain.x.domain, piecewise.polyline(places, np.pad(widths, 1, "edge")))


def _filtered(reduced: ReducedProblem, boxes: Space) -> tuple[Space, Array]:
    """Return the solutions without bounds, for a line in every other one of these cells."""
    plain, observations = reduced.plain, reduced.observations
    found = plain.final.without_bounds
    problem = observations.problem(found.basis, found.curves, found.space)
    images = observations.operator(found.space).on(boxes)[:, 1::2]
    data = Data(images.T, np.zeros(LINES), problem.data.size)
    mu_rule = MuRule(None, plain.mu, truncated=plain.mu is None, terms=plain.terms)
    unknowns = fit(SmallProblem(problem.design, data), mu_rule).unknowns
    return found.basis.spaces[0], found.basis.synthesize(unknowns.T[: found.basis.size])


def _one_signed(reduced: ReducedProblem, boxes: Space) -> tuple[Space, Array]:
    """Return the same under x ≥ 0."""
    plain, ends = reduced.plain, reduced.images.ends
    penalty = resolve_penalty(plain.solver.penalty, plain.x.domain)
    spans = max(MIN_SPANS, int(NODES_PER_DOF * reduced.plain.likeliest_dof))
    parts = spline_parts(np.linspace(*ends, spans + 1), np.array(ends), penalty)
    basis = SplineBasis(*parts, penalty, ONE_SIGN[0])
    design = replace(basis.pose(reduced.operator), free_bounds=None)
    data = Data(reduced.operator.on(boxes).T[1::2], np.zeros(LINES), 0)
    paths = SmallProblem(design, data).paths(None, plain.spectrum.mu_scale)
    lines = paths.at(np.full(LINES, plain.mu or 0.0), np.arange(LINES)).unknowns
    return basis.spaces[0], basis.synthesize(lines.T[: basis.size])
