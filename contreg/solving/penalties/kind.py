"""`PenaltyKind`: what every kind of penalty offers, so that no other code asks which it has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from ...errors import OptionError
from ...functions.domain import Interval
from ...matrix.rules import RULES, MuRule
from ...posterior.mixture import Mixture, own_posterior
from ...priors.reduced_problem import ReducedProblem
from ...tikhonov.bounds import Bounds
from ...tikhonov.model import Concern, Model, PenalizedModel
from ...tikhonov.observations.curves import CurveObservations
from ...tikhonov.observations.grid import GridObservations
from ...tikhonov.refine import PILOT_TOLERANCE, Solver


@dataclass(frozen=True, eq=False)
class PenaltyKind(ABC):
    """The user's penalty, with the other options of `solve` that say what x is like."""

    penalty: Any
    prior: Any
    bounds: Bounds | None
    constraints: Any
    basis: str
    real: bool | None
    tol: float | None
    is_pilot: bool = False  # its bases may then be coarser

    name: ClassVar[str]  # as a message calls it
    refused_options: ClassVar[tuple[str, ...]] = ()  # these must keep their defaults
    rules: ClassVar[tuple[str, ...]] = RULES  # those that can choose its μ
    needs_real_x: ClassVar = False
    is_quadratic: ClassVar = False  # in x, so that one small problem serves for any data

    def stand_in(self) -> PenaltyKind:
        """Return a quadratic penalty that gives about the same fit. Other kinds override this."""
        return self

    @abstractmethod
    def solver(self, observations: CurveObservations) -> Solver:
        """Return the bases in which x is sought."""

    def all_solvers(self, observations: CurveObservations) -> list[Solver]:
        """Return every solver that `model` may use."""
        return [self.solver(observations)]

    def model(self, observations: CurveObservations, mu_rule: MuRule) -> Model:
        """Solve in one dimension."""
        return PenalizedModel.solve(self.solver(observations), mu_rule)

    def field_solver(self, observations: GridObservations, mu_rule: MuRule) -> Solver:
        """Return the bases in two or three dimensions."""
        raise OptionError("penalty", f"{self.name} is for one dimension only; give an order")

    def pilot(
        self, observations: CurveObservations, mu: float | None = None, constrained: bool = True
    ) -> PenalizedModel:
        """Return a quick fit, from which weights or parameters are found."""
        quick = replace(self.stand_in(), tol=max(self.tol or 0, PILOT_TOLERANCE), is_pilot=True)
        if not constrained:
            quick = replace(quick, bounds=None, constraints=())
        return PenalizedModel.solve(quick.solver(observations), MuRule.at(mu))

    def posterior(self, model: Model, reduced: ReducedProblem) -> Mixture | PenalizedModel:
        """Return what draws for a solution in one dimension.

        Other priors join in, unless the user has said more of x than they could respect.
        """
        used, mu_rule = reduced.plain.solver.penalty, reduced.plain.mu_rule
        # The prior's variance is σ²/μ, so these two together fix it.
        fixes_scale = mu_rule.mu is not None and mu_rule.noise is not None
        fixes_shape = self.prior is not None or "periodic" in used._ends[0] or used._unpenalized
        if fixes_scale or fixes_shape or not reduced.is_real:
            return own_posterior(model)
        return Mixture.with_other_priors(model, reduced)

    def concerns(self, model: Model) -> list[Concern]:
        """Return any warnings that only this kind knows of."""
        return []

    def decaying(self, domain: Interval) -> Any:
        """Return the ``penalty=`` to use once this infinite interval has been cut."""
        return self.penalty

    def beside_grids(self) -> Any:
        """Return the ``penalty=`` that `compare` gives to its grids."""
        return self.penalty
