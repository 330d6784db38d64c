"""A penalty on ln x. Then x is ± the exponential of a spline, which `matrix.exponential` fits."""

from dataclasses import replace
from typing import Any

from ...errors import OptionError
from ...functions.domain import Interval
from ...tikhonov.bases.knots import SplineSequence
from ...tikhonov.bases.spline import LogSplineBasis
from ...tikhonov.bounds import ONE_SIGN
from ...tikhonov.observations.curves import CurveObservations
from ...tikhonov.penalty import resolve_penalty
from ...tikhonov.refine import Solver
from ...tikhonov.setup import check_penalty
from .derivative import DerivativePenalty, refuse_periodic
from .kind import PenaltyKind


class LogarithmPenalty(PenaltyKind):
    name = "a penalty on ln x"
    refused_options = ("prior", "constraints", "method", "basis")
    rules = ("auto", "discrepancy")
    needs_real_x = True

    def stand_in(self) -> PenaltyKind:
        if self.bounds not in (None, *ONE_SIGN):
            raise OptionError("bounds", f"{self.name} takes no bounds but (0, None) or (None, 0)")
        return replace(DerivativePenalty.in_place_of(self, 2), bounds=self.bounds or ONE_SIGN[0])

    def solver(self, observations: CurveObservations) -> Solver:
        first, domain = self.stand_in().solver(observations), observations.domain
        penalty, bounds = resolve_penalty(self.penalty, domain), self.bounds or ONE_SIGN[0]
        check_penalty(penalty, real=True, bounded=bool(self.bounds))
        splines = SplineSequence(
            domain, penalty, bounds, first.constraints, basis_type=LogSplineBasis
        )
        return replace(first, penalty=penalty.source, splines=splines, quadratic=False)

    def decaying(self, domain: Interval) -> Any:
        """An exponential cannot be 0 at the cut."""
        refuse_periodic(self.penalty, domain)
        return self.penalty
