"""``penalty="tv"``: the total variation ∫|∇x|, which `matrix.total_variation` fits on cells."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...errors import OptionError, RegularizationWarning
from ...matrix.rules import MuRule
from ...tikhonov.bases.basis import Basis, BasisSequence
from ...tikhonov.bases.cells import cell_bases
from ...tikhonov.bases.tensor import PANELS
from ...tikhonov.bounds import UNBOUNDED
from ...tikhonov.model import Concern, Model
from ...tikhonov.observations.curves import CurveObservations
from ...tikhonov.observations.grid import GridObservations
from ...tikhonov.refine import Solver
from ...tikhonov.setup import unit_free_factors
from .derivative import DerivativePenalty
from .kind import PenaltyKind

IMAGINARY_PART_IGNORED = (
    'penalty="tv" finds a real x, which under this kernel cannot fit the imaginary part of the '
    "data; solve for the two parts separately, or give real=True"
)


class VariationPenalty(PenaltyKind):
    name = 'penalty="tv"'
    refused_options = ("prior", "constraints", "method", "basis")
    rules = ("auto", "discrepancy")
    needs_real_x = True

    def stand_in(self) -> PenaltyKind:
        return DerivativePenalty.in_place_of(self, 1)

    def solver(self, observations: CurveObservations) -> Solver:
        cells = cell_bases([observations.domain], [1.0], self.bounds or UNBOUNDED)
        return self._on_cells(self.stand_in().solver(observations), cells)

    def field_solver(self, observations: GridObservations, mu_rule: MuRule) -> Solver:
        box = observations.domain
        if len(box) > 2 or observations.free_count:
            raise OptionError(
                "penalty", f"{self.name} works in one dimension, and in two without free="
            )
        operator = observations.operator(PANELS[2])
        cells = cell_bases(box, unit_free_factors(box), self.bounds or UNBOUNDED, operator)
        return self._on_cells(self.stand_in().field_solver(observations, MuRule("auto")), cells)

    def _on_cells(self, first: Solver, cells: Iterator[Basis]) -> Solver:
        bounds, splines = self.bounds or UNBOUNDED, BasisSequence(cells)
        return replace(first, bounds=bounds, splines=splines, quadratic=False, penalty_name="tv")

    def concerns(self, model: Model) -> list[Concern]:
        values = getattr(model.plain.observations.data, "values", 0)
        if self.real is None and np.any(np.imag(values)) and not np.any(np.imag(model.fit)):
            return [(IMAGINARY_PART_IGNORED, RegularizationWarning)]
        return []
