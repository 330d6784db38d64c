"""Limits on φ = ∫ w·x that assume only the noise model and the constraints.

They are the least and the greatest φ over all x that obey the constraints and have

    χ²(x) ≤ min χ² + q²,

where q is the normal quantile of the level, or Student's if σ is estimated. No penalty enters (Rust
and Burrus, Mathematical Programming and the Numerical Solution of Linear Equations, 1972; Stanley,
Patil and Kuusela, JINST 17, P10013, 2022). Without constraints the level is exact. With them it is
nearly always exceeded, but that is not a theorem (Batlle and others, arXiv:2310.02461).

x is constant on each of many cells. Without constraints the limits have a closed form. With them,
one more row, of great weight, holds φ at a trial value, and a bounded fit gives the least χ² there.
That profile is convex, so each limit is the one root on its side of the minimum.
"""

from __future__ import annotations

import math

import numpy as np
import scipy

from ..._arrays import Array, norm
from ...functions import piecewise
from ...functions.legendre import Space
from ...functions.piecewise import Pieces
from ...linear.gsvd import column_space, project_out, svd
from ...linear.limits import MAX_ITERATIONS, PRECISION
from ...linear.subproblems import bounded_fit, dilated
from ..shapes.setting import Setting

# There are at least this many cells, and this many for each row of the problem.
MIN_CELLS, CELLS_PER_ROW = 160, 2
# Where the best fit has a sharp line, the cells are cut into this many, twice over.
SPLIT, REFINEMENTS = 4, 2
# The extreme x has a sharp line at each jump of w, so the cells there are this much narrower.
SLIVER = 1e-3
# What the kernel damps below this share of its norm is lost in its own error, and counts as unseen.
UNSEEN = 10 * PRECISION
# The row for φ is this many times as heavy as the kernel. No step of the search grows by more.
ROW_WEIGHT = 1e3
# A limit is reached once √Δχ² is within this of q.
TOLERANCE = 0.01


class Cells:
    """The problem for an x that is constant between the `edges`, in orthonormal coordinates z.

    The free terms are projected out, and the rows are divided by σ.
    """

    def __init__(self, setting: Setting, edges: Array) -> None:
        self.setting, self.space = setting, Space(edges, 1)
        free, A = column_space(setting.operator.F), setting.operator.on_spans(self.space)
        self.gain = float(norm(A)) / setting.sigma or 1.0
        self.A, self.b = (project_out(free, a) / setting.sigma for a in (A, setting.data.b[0]))
        self.box = np.outer(setting.options.limits or (-np.inf, np.inf), self.space.one)
        self.A[
            :, norm(self.A, axis=0) < UNSEEN * self.gain * self.space.one / norm(self.space.one)
        ] = 0

    def best_fit(self) -> Array:
        return bounded_fit(self.A, self.b, *self.box)[0]

    def refined(self) -> Cells:
        """Cut the cells on and beside each line of the best fit."""
        edges, lines = self.space.edges, dilated(self.best_fit() != 0, 1)
        inner = piecewise.split_evenly(edges, SPLIT)[:-1][lines.repeat(SPLIT)]
        return Cells(self.setting, np.union1d(edges, inner))

    def without_constraints(self, w: Array, quantile: float) -> tuple[float, float]:
        """With A = UΓVᵀ, φ = wᵀVΓ⁻¹Uᵀb, and its standard error is ‖Γ⁻¹Vᵀw‖."""
        U, gamma, Vt = svd(self.A)
        seen = gamma > UNSEEN * self.gain
        factors = Vt[seen] @ w / gamma[seen]
        if norm(project_out(Vt[seen].T, w)) > UNSEEN * self.gain * norm(factors):
            return -math.inf, math.inf
        centre, half = factors @ (self.b @ U[:, seen]), quantile * norm(factors)
        return float(centre - half), float(centre + half)

    def greatest(self, w: Array, quantile: float, best: Array) -> float:
        """Return the upper limit, by Newton's method on √Δχ², kept within a bracket."""
        heavy, least = ROW_WEIGHT * self.gain / norm(w), norm(self.A @ best - self.b) ** 2
        A, centre = np.vstack([self.A, heavy * w]), w @ best
        step = quantile * norm(w) / self.gain  # the error of φ is at least this
        inside, outside, distance = 0.0, math.inf, step
        for _ in range(MAX_ITERATIONS):
            b = np.append(self.b, heavy * (centre + distance))
            residual = b - A @ (z := bounded_fit(A, b, *self.box)[0])
            rise = math.sqrt(max(residual @ residual - least, 0))
            if abs(rise - quantile) < TOLERANCE or outside - inside < PRECISION * distance:
                break
            inside, outside = (distance, outside) if rise < quantile else (inside, distance)
            if inside > step / UNSEEN:
                return math.inf
            slope = heavy * residual[-1] / rise if rise else 0.0
            distance += (quantile - rise) / slope if slope > 0 else math.inf
            if not inside < distance < min(outside, ROW_WEIGHT * inside or math.inf):
                distance = min((inside + outside) / 2, ROW_WEIGHT * inside or math.inf)
        return float(w @ z)


def _first_edges(setting: Setting, weight: Pieces) -> Array:
    count = max(MIN_CELLS, CELLS_PER_ROW * len(setting.operator.A))
    width = np.ptp(weight.edges) / count
    jumps = weight.edges if len(weight.edges) < count / 4 else weight.edges[[0, -1]]
    slivers = np.append(jumps - SLIVER * width, jumps + SLIVER * width)
    return piecewise.merge_edges(piecewise.subdivide(jumps, width), slivers)


def limits(setting: Setting, weight: Pieces, level: float) -> tuple[float, float]:
    """Return the least and the greatest ∫ weight·x."""
    cells = Cells(setting, _first_edges(setting, weight))
    for _ in range(REFINEMENTS if setting.sign else 0):
        cells = cells.refined()
    if not norm(w := cells.space.project(weight)):
        return 0.0, 0.0
    quantile = -scipy.special.stdtrit(setting.sigma_dof, (1 - level) / 2)
    if setting.options.limits is None:
        return cells.without_constraints(w, quantile)
    best = cells.best_fit()
    return 0 - cells.greatest(-w, quantile, best), cells.greatest(w, quantile, best)
