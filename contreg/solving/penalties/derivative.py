"""The usual penalty: ‖L(x − prior)‖², where L is a derivative, or any `Penalty` on x itself."""

import math
from dataclasses import replace

from ...errors import OptionError
from ...functions.domain import Interval
from ...matrix.rules import MuRule
from ...operators.penalty import Penalty
from ...tikhonov.constraints import ResolvedConstraints
from ...tikhonov.observations.curves import CurveObservations
from ...tikhonov.observations.grid import GridObservations
from ...tikhonov.penalty import partial_penalty, resolve_penalty
from ...tikhonov.refine import Solver
from ...tikhonov.setup import curve_solver, field_solver, unit_free_factors
from .kind import PenaltyKind


class DerivativePenalty(PenaltyKind):
    name = "a penalty on a derivative"
    is_quadratic = True

    @classmethod
    def in_place_of(cls, other: PenaltyKind, order: int) -> "DerivativePenalty":
        """Return the penalty of this order, with the other one's options."""
        return replace(cls(**vars(other)), penalty=order)

    def solver(self, observations: CurveObservations) -> Solver:
        penalty = resolve_penalty(self.penalty, observations.domain, self.prior)
        constraints = ResolvedConstraints.of(self.constraints, observations.domain)
        kinds = {"singular": self.basis == "singular", "is_pilot": self.is_pilot}
        return curve_solver(observations, penalty, self.bounds, constraints, self.tol, **kinds)

    def field_solver(self, observations: GridObservations, mu_rule: MuRule) -> Solver:
        # A given μ refers to the axes as they are. A chosen one must not depend on their units.
        box = observations.domain
        factors = unit_free_factors(box) if mu_rule.name else (1.0,) * len(box)
        penalty = partial_penalty(self.penalty, factors)
        return field_solver(observations, penalty, self.bounds, self.tol)

    def decaying(self, domain: Interval) -> Penalty:
        """x is 0 at each cut, and so is x′ if the order is high enough."""
        given = self.penalty if isinstance(self.penalty, Penalty) else Penalty(self.penalty)
        refuse_periodic(given, domain)
        conditions = frozenset(("dirichlet", "neumann")[: given.order])
        ends = zip(given._ends, (domain[0], domain[-1]), strict=True)
        lower, upper = (own | conditions if math.isinf(end) else own for own, end in ends)
        return given._of(given._terms, (lower, upper), given._unpenalized, False, given._axes)


def refuse_periodic(penalty: Penalty, domain: Interval) -> None:
    if "periodic" in penalty._ends[0]:
        raise OptionError(
            "penalty", f"x cannot be periodic on {domain}; drop that boundary condition"
        )
