"""The problem that every prior is fitted to: the reduced operator, the data and their noise."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, norm
from ..functions.fun import Fun, wrap
from ..functions.legendre import Space
from ..functions.piecewise import Pieces, cell_integrals
from ..matrix.constrained import Constraints
from ..matrix.problem import Data
from ..noise.outliers import FALSE_ALARM
from ..tikhonov.bases.bsplines import BSplines
from ..tikhonov.bounds import UNBOUNDED, Bounds
from ..tikhonov.constraints import ResolvedConstraints, is_feasible
from ..tikhonov.model import Model, PenalizedModel
from ..tikhonov.observations.curves import CurveObservations
from ..tikhonov.observations.reduced import ReducedOperator
from ..tikhonov.penalty import resolve_penalty
from ..tikhonov.setup import curve_solver
from .images import Images

# An average needs its parts no more exactly than this.
TOLERANCE = 3e-3
# With more rows than this, the data show far more than a few features could explain.
MAX_ROWS = 600
# Data that give x more degrees of freedom than this can show features narrower than a hundredth.
DETAILED_DOF = 55
# The nodes for each degree of freedom, and their limits. A draw takes the cube of their number.
NODES_PER_DOF, MIN_NODES, MAX_NODES = 4, 200, 320


@dataclass(frozen=True, eq=False)
class ReducedProblem:
    """`plain` is a model under one penalty, usually the second derivative. It finds the noise."""

    plain: PenalizedModel

    @property
    def observations(self) -> CurveObservations:
        return self.plain.observations

    @cached_property
    def space(self) -> Space | None:
        """The space through which `operator` meets the kernel."""
        return self.observations.space_for(None, self.plain.final.without_bounds.basis)

    @property
    def bounds(self) -> Bounds:
        return self.plain.solver.bounds or UNBOUNDED

    @property
    def sign(self) -> int:
        """1 if x may rest on zero from above, −1 if from below, and otherwise 0."""
        lower, upper = self.bounds
        return 1 if lower == 0 else -1 if upper == 0 else 0

    @property
    def constraints(self) -> ResolvedConstraints:
        return self.plain.solver.constraints

    @property
    def has_ends(self) -> bool:
        """Whether the penalty has boundary conditions."""
        return any(self.plain.solver.penalty._ends)

    def on_hats(self, hats: BSplines, slopes: bool = True) -> Constraints:
        """Return the bounds and the constraints, on the values at the nodes of these hats.

        Without `slopes`, those on a derivative at one point are left out.
        """
        lower, upper = np.outer(self.bounds, np.ones(len(hats.sites)))
        kept = (c for c in self.constraints.items if slopes or c.is_stretch or not c.order)
        return ResolvedConstraints(tuple(kept)).on_splines(Constraints(lower, upper), hats)

    @property
    def is_real(self) -> bool:
        return self.plain.x._pieces.coefs.dtype.kind != "c"

    @property
    def is_detailed(self) -> bool:
        return self.plain.dof > DETAILED_DOF

    @property
    def has_few_rows(self) -> bool:
        return 0 < len(self.operator.A) <= MAX_ROWS

    @property
    def allows_features(self) -> bool:
        """Features have no derivatives to constrain."""
        simple = not (self.constraints.order or self.constraints.stretches)
        return self.is_real and not self.plain.noise_is_unknown and self.has_few_rows and simple

    @cached_property
    def _trusts_error_bars(self) -> bool:
        """Whether the data have error bars, and a χ² test of the residuals does not reject them."""
        dof = self._residual_dof
        p = scipy.special.chdtr(dof, dof * self.plain.sigma**2)
        return bool(self.plain.mu_rule.expected_noise) and FALSE_ALARM < p < 1 - FALSE_ALARM

    @property
    def _residual_dof(self) -> float:
        return max(self.plain.spectrum.count - self.plain.likeliest_dof, 1)

    @property
    def sigma(self) -> float:
        """The noise in each row: that of the error bars if they hold, or else the plain model's."""
        return 1.0 if self._trusts_error_bars else self.plain.sigma

    @property
    def sigma_dof(self) -> float:
        """The degrees of freedom from which `sigma` is estimated; ∞ if it is known."""
        known = self._trusts_error_bars or self.plain.mu_rule.noise is not None
        return np.inf if known else self._residual_dof

    @cached_property
    def operator(self) -> ReducedOperator:
        operator = self.observations.operator(self.space)
        return operator.truncated if self.is_real else operator

    @cached_property
    def data(self) -> Data:
        return self.observations.data_for(self.operator, np.arange(1))

    @cached_property
    def images(self) -> Images:
        return Images(self.operator, self.is_detailed)

    @cached_property
    def allows_nodes(self) -> bool:
        """Whether `hats` can show all that the data do, and obey the constraints."""
        # Straight lines have no second derivative, and an envelope that vanishes no differences.
        smooth = self.constraints.order > 1 or (self.constraints.stretches and self.has_ends)
        if smooth or not self.has_few_rows or 2 * self.plain.likeliest_dof > MAX_NODES:
            return False
        return not self.constraints or is_feasible(self.on_hats(self.hats))

    @cached_property
    def hats(self) -> BSplines:
        """The piecewise linear functions on even nodes."""
        count = int(np.clip(NODES_PER_DOF * self.plain.likeliest_dof, MIN_NODES, MAX_NODES))
        return BSplines(np.linspace(*self.images.ends, count), 1)

    @cached_property
    def on_nodes(self) -> Array:
        """The operator, acting on the values of such a function at its nodes."""
        return self.operator.on_spans(self.hats.space) @ self.hats.synthesis

    def at_nodes(self, f: Fun) -> Array:
        """Return the mean of f around each node, which loses no narrow line."""
        nodes = self.hats.sites
        cells = np.r_[nodes[0], (nodes[1:] + nodes[:-1]) / 2, nodes[-1]]
        return cell_integrals(f._pieces, cells) / np.diff(cells)

    def residual(self, x: Pieces, free: Array) -> tuple[Array, float]:
        """Return the residual in the operator's rows, and the norm of the whole residual."""
        rows = self.data.b[0] - self.operator.image(x) - self.operator.F @ free
        return rows, float(np.hypot(norm(rows), self.data.outside_norm[0]))

    def with_order(self, order: int) -> PenalizedModel:
        """Return a quick solution under the penalty on another derivative."""
        own, penalty = self.plain.solver, resolve_penalty(order, self.observations.domain)
        tol = own.tol or TOLERANCE
        solver = curve_solver(
            self.observations, penalty, own.bounds, own.constraints, tol, is_pilot=True
        )
        model = PenalizedModel.solve(solver, self.plain.mu_rule)
        # The tolerance was ours, so only an error far above it is of concern.
        acceptable = self.plain.final.basis.acceptable_change + TOLERANCE
        harmless = not own.tol and model.accuracy <= acceptable
        return replace(model, concerns=()) if harmless else model


@dataclass(frozen=True, eq=False, kw_only=True)
class PriorModel(Model):
    """A model of x that was fitted to a `ReducedProblem`."""

    reduced: ReducedProblem

    @classmethod
    def of_pieces(cls, reduced: ReducedProblem, x: Pieces, free: Array, **fields: Any) -> Any:
        """Return the model with this x, and the residual that follows from it."""
        fields["residual_norm"] = reduced.residual(x, free)[1]
        function = wrap(reduced.observations.domain, x)
        return cls(reduced=reduced, space=reduced.space, x=function, free=free, **fields)

    @property
    def plain(self) -> PenalizedModel:
        return self.reduced.plain
