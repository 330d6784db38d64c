"""Limits on φ = ∫ w·x that assume only the noise model and the constraints.

They are the least and the greatest φ over all x that obey the constraints and have

    χ²(x) ≤ min χ² + q²,

where q is the normal quantile of the level, or Student's if σ is estimated. No penalty enters (Rust
and Burrus, Mathematical Programming and the Numerical Solution of Linear Equations, 1972; Stanley,
Patil and Kuusela, JINST 17, P10013, 2022). Without constraints the level is exact. With them it is
usually exceeded, but can be missed: Batlle and others (arXiv:2310.02461) give a counterexample.

x is linear between many nodes. One more row, of great weight, holds φ at a trial value, and a
bounded fit gives the least χ² there. That profile is convex, so each limit is the one root on its
side of the minimum. With no penalty the active sets are tiny, and SciPy's `nnls` finds them five
times as fast as `matrix.constrained` does. So the user's constraints are heavy rows too.
"""

import math

import numpy as np
import scipy

from .._arrays import Array, norm
from ..errors import ResolutionWarning, warn
from ..functions import piecewise
from ..functions.piecewise import Pieces
from ..matrix.gsvd import column_norms, column_space, project_out
from ..matrix.subproblems import NoDigitsLeftError, bounded_fit, dilated
from ..matrix.substitution import Substitution, anchor_for
from ..matrix.tolerances import MAX_ITERATIONS, PRECISION, SOLVER_ERROR
from ..priors.reduced_problem import ReducedProblem
from ..tikhonov.bases.bsplines import BSplines

# There are at least this many spans, and this many for each row of the problem.
MIN_SPANS, SPANS_PER_ROW = 160, 2
# Where the best fit has a sharp line, the spans are cut into this many, twice over.
SPLIT, REFINEMENTS = 4, 2
# The extreme x has a sharp line at each jump of w, so the spans there are this much narrower.
SLIVER = 1e-3
# What the kernel damps below this share of its norm is lost in its own error, and counts as unseen.
UNSEEN = 10 * PRECISION
# A heavy row is this many times as heavy as the kernel. No step of the search grows by more.
ROW_WEIGHT = 1e3
# A limit is reached once √Δχ² is within this of q.
TOLERANCE = 0.01


class Chi2Profile:
    """χ²(φ) = min ‖b + φ·p − Az‖² over z within `box`.

    φ·p is the datum of the heavy row. All unbounded unknowns are projected out, of p too.
    """

    def __init__(self, reduced: ReducedProblem, edges: Array, weight: Pieces) -> None:
        operator, hats = reduced.operator, BSplines(edges, 1)
        sizes = np.sqrt(hats.space.one @ hats.synthesis)  # of the hats, whose unknowns get norm 1
        synthesis = hats.synthesis / sizes
        A = operator.on_spans(hats.space) @ synthesis / reduced.sigma
        gain, w = float(norm(A)) or 1.0, hats.space.project(weight) @ synthesis
        A[:, norm(A, axis=0) < UNSEEN * gain * sizes / norm(sizes)] = 0
        self.heavy = ROW_WEIGHT * gain / norm(w)
        self.step = norm(w) / gain  # no error of φ is smaller

        M = np.pad(np.vstack([self.heavy * w, A]), [(0, 0), (0, operator.F.shape[1])])
        M[1:, len(w) :] = operator.F / reduced.sigma
        b = np.append(0, reduced.data.b[0] / reduced.sigma)
        # A derivative at one point says nothing of an x that need not be smooth, and is left out.
        on_values = reduced.on_hats(hats, slopes=False)
        constraints = on_values.scaled(1 / sizes).extended(operator.free_bounds)
        if constraints.differences:
            substitution = Substitution(constraints, anchor_for(constraints, None))
            M, constraints = M @ substitution.inverse, substitution.on_y
        box = np.array([constraints.lower, constraints.upper])
        if constraints.G is not None and constraints.h is not None:
            weights = ROW_WEIGHT * norm(M[1:]) / column_norms(constraints.G.T)
            slacks = -np.diag(weights)[:, constraints.equalities :]
            heavy_rows = np.hstack([weights[:, None] * constraints.G, slacks])
            M = np.vstack([np.pad(M, [(0, 0), (0, slacks.shape[1])]), heavy_rows])
            b = np.append(b, weights * constraints.h)
            box = np.hstack([box, np.tile([[0], [np.inf]], slacks.shape[1])])
        loose, fixed = np.isinf(box).all(axis=0), box[0] == box[1]
        b, p = b - M[:, fixed] @ box[0, fixed], self.heavy * np.eye(len(b))[0]
        span, self.box = column_space(M[:, loose]), box[:, ~loose & ~fixed]
        self.A, self.b, self.p = (project_out(span, a) for a in (M[:, ~loose & ~fixed], b, p))

    def _fit(self, A: Array, b: Array) -> tuple[Array, Array]:
        return bounded_fit(A, b, *self.box) if A.size else (np.zeros(0), np.zeros(0))

    def best_fit(self) -> tuple[Array, Array]:
        """Return the z of least χ² at any φ, and −1 or 1 where it lies on a bound."""
        along = self.p[:, None] / (norm(self.p) or 1)
        A = project_out(along, self.A)
        A[:, norm(A, axis=0) < PRECISION * norm(self.A, axis=0)] = 0
        return self._fit(A, project_out(along, self.b))

    def limits(self, quantile: float) -> tuple[float, float]:
        # An unbounded x may change φ and no data. Heavy rows cost digits in seeing that.
        if norm(self.p) * self.step < UNSEEN * ROW_WEIGHT:
            return -math.inf, math.inf
        residual = self.b - self.A @ self.best_fit()[0]
        centre = -(self.p @ residual) / (self.p @ self.p)
        least = norm(residual + centre * self.p) ** 2
        return self._limit(-1, centre, least, quantile), self._limit(1, centre, least, quantile)

    def _limit(self, side: int, centre: float, least: float, quantile: float) -> float:
        """Find where √Δχ² reaches the quantile, by Newton's method within a bracket."""
        # Further out, rounding in the heavy row would pass for a rise.
        farthest = self.step * max(1 / (UNSEEN * ROW_WEIGHT), ROW_WEIGHT * norm(self.b))
        inside, outside, distance = 0.0, math.inf, quantile * self.step
        if side * centre > farthest:
            return side * math.inf
        for _ in range(MAX_ITERATIONS):
            b = self.b + (phi := centre + side * distance) * self.p
            residual = b - self.A @ self._fit(self.A, b)[0]
            rise = math.sqrt(max(residual @ residual - least, 0))
            if abs(rise - quantile) < TOLERANCE or outside - inside < PRECISION * distance:
                break
            inside, outside = (distance, outside) if rise < quantile else (inside, distance)
            if rise < quantile and side * phi > farthest:
                return side * math.inf
            slope = side * (self.p @ residual) / rise if rise else 0.0
            distance += (quantile - rise) / slope if slope > 0 else math.inf
            if not inside < distance < min(outside, ROW_WEIGHT * inside or math.inf):
                distance = min((inside + outside) / 2, ROW_WEIGHT * inside or math.inf)
            distance = min(distance, 2 * farthest - side * centre)
        else:
            warn(
                f"the search for a limit did not end in {MAX_ITERATIONS} steps, so that limit is "
                "rough; narrow the interval of x, or ask for a wider area",
                ResolutionWarning,
            )
        phi -= residual[0] / self.heavy  # the heavy row gives a little
        return float(phi) if abs(phi) > SOLVER_ERROR * self.step else 0.0


def _first_edges(reduced: ReducedProblem, weight: Pieces) -> Array:
    count = max(MIN_SPANS, SPANS_PER_ROW * len(reduced.operator.A))
    width = np.ptp(weight.edges) / count
    jumps = weight.edges if len(weight.edges) < count / 4 else weight.edges[[0, -1]]
    jumps = piecewise.merge_edges(jumps, reduced.constraints.places, 4 * SLIVER * width)
    slivers = jumps + SLIVER * width * np.array([[-2], [-1], [1], [2]])
    return piecewise.merge_edges(piecewise.subdivide(jumps, width), slivers.ravel())


def limits(reduced: ReducedProblem, weight: Pieces, level: float) -> tuple[float, float]:
    """Return the least and the greatest ∫ weight·x."""
    if not weight.coefs.any():
        return 0.0, 0.0
    try:
        profile = _refined_profile(reduced, weight)
        return profile.limits(-scipy.special.stdtrit(reduced.sigma_dof, (1 - level) / 2))
    except NoDigitsLeftError:
        warn(
            "rounding has defeated the search for the limits, so they are given as infinite; keep "
            "only one of the bounds on x, or narrow its interval",
            ResolutionWarning,
        )
        return -math.inf, math.inf


def _refined_profile(reduced: ReducedProblem, weight: Pieces) -> Chi2Profile:
    profile = Chi2Profile(reduced, edges := _first_edges(reduced, weight), weight)
    for _ in range(REFINEMENTS if reduced.sign and not reduced.constraints.stretches else 0):
        lines = profile.best_fit()[1][: len(edges)] == 0  # these unknowns are off their bounds
        spans = dilated(lines[1:] | lines[:-1], 1).repeat(SPLIT)
        edges = np.union1d(edges, piecewise.split_evenly(edges, SPLIT)[:-1][spans])
        profile = Chi2Profile(reduced, edges, weight)
    return profile
