"""``penalty="auto"``: fit the models of `priors.candidates`, and take their `priors.average`."""

from dataclasses import replace
from typing import Any

from ...matrix.risk import MODEL_DOF_PRICE
from ...matrix.rules import MuRule
from ...priors.average import Average
from ...priors.candidates import FAMILIES, ORDERS
from ...priors.reduced_problem import ReducedProblem
from ...tikhonov.model import Model, PenalizedModel
from ...tikhonov.observations.curves import CurveObservations
from ...tikhonov.observations.samples import SampleObservations
from ...tikhonov.observations.stacked import StackedObservations
from ...tikhonov.refine import Solver
from .derivative import DerivativePenalty
from .kind import PenaltyKind


class AutomaticPenalty(PenaltyKind):
    name = 'penalty="auto"'
    refused_options = ("mu", "terms", "method", "basis", "prior")  # each model has its own
    rules = ("auto",)

    def stand_in(self) -> PenaltyKind:
        return DerivativePenalty.in_place_of(self, 2)

    def solver(self, observations: CurveObservations) -> Solver:
        return replace(self.stand_in().solver(observations), penalty_name="auto")

    def all_solvers(self, observations: CurveObservations) -> list[Solver]:
        return [DerivativePenalty.in_place_of(self, n).solver(observations) for n in ORDERS]

    def model(self, observations: CurveObservations, mu_rule: MuRule) -> Model:
        def reduced_problem(rows: CurveObservations) -> ReducedProblem:
            solver = self.stand_in().solver(rows)
            return ReducedProblem(PenalizedModel.solve(solver, replace(mu_rule, name="auto")))

        reduced = reduced_problem(observations)
        # Features are real, so x is taken to be real unless the data clearly need a complex one.
        if self.real is None and not reduced.is_real:
            real, plain = reduced_problem(_as_real(observations)), reduced.plain
            excess = real.plain.residual_norm**2 - plain.residual_norm**2
            if excess < MODEL_DOF_PRICE * max(plain.dof, 1) * plain.sigma**2:
                reduced = real
        return Average.of(reduced, [one for family in FAMILIES for one in family(reduced)])

    def beside_grids(self) -> Any:
        return self.stand_in().penalty


def _as_real(observations: CurveObservations) -> Any:
    if isinstance(observations, StackedObservations):
        return replace(observations, real=True, sets=list(map(_as_real, observations.sets)))
    if isinstance(observations, SampleObservations):
        return observations.changed(real=True)
    return replace(observations, real=True)
