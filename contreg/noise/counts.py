"""A quick estimate of the Poisson weights, for the curves of a batch.

`noise_model` finds weights by solving several times. But they depend on the fit alone, and not on
x, and any reasonable x gives nearly the same fit. So here they come from non-negative least squares
on a few cells, reweighted, which takes a small part of the time of one solve.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ..functions.domain import edges_of
from ..functions.legendre import Space
from ..matrix.gsvd import column_norms
from ..matrix.subproblems import nonnegative_fit
from ..tikhonov.observations.samples import SampleObservations
from .noise_model import SIGMA_FROM_FIT

CELLS, ROUNDS = 40, 3
# The estimate stands if the solution's own weights are within this share of it, in the root mean
# square. x then differs from that of `solve` by about a tenth of its uncertainty.
TOLERANCE = 0.1

_sigma = SIGMA_FROM_FIT["poisson"]


@dataclass(frozen=True, eq=False)
class QuickWeights:
    """The columns are the data of x on each cell, and of each free term with either sign."""

    columns: Array

    @classmethod
    def of(cls, rows: SampleObservations) -> "QuickWeights":
        ends = edges_of(rows.domain)
        cells = Space(np.linspace(ends[0], ends[-1], CELLS + 1), 1)
        images = rows.sampled.apply(cells.pieces(np.eye(CELLS)))
        columns = np.hstack([images, rows.columns, -rows.columns]).real
        return cls(columns / column_norms(columns))

    def sigma(self, counts: Array) -> Array:
        sigma = _sigma(counts, None)
        for _ in range(ROUNDS):
            z = nonnegative_fit(self.columns / sigma[:, None], counts / sigma)
            sigma = sigma if z is None else _sigma(counts, self.columns @ z)
        return sigma


def agrees(sigma: Array, counts: Array, fit: Array) -> bool:
    return bool(np.mean(np.log(_sigma(counts, fit) / sigma) ** 2) < TOLERANCE**2)
