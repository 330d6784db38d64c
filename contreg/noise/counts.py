"""A very quick pilot, from which `noise_model` finds the Poisson weights of the curves of a batch.

The weights depend on the fit alone, and not on x, and any reasonable x gives nearly the same fit.
So here it comes from non-negative least squares on a few cells, in a small part of the time of one
solve.
"""

from types import SimpleNamespace

import numpy as np

from ..functions.domain import edges_of
from ..functions.legendre import Space
from ..matrix.gsvd import column_norms
from ..matrix.subproblems import nonnegative_fit
from ..tikhonov.observations.reduced import COARSEST_SPANS
from ..tikhonov.observations.samples import SampleObservations

# Such weights stand if the solution's own are within this share of them, in the root mean square.
# x then differs from that of `solve` by about a tenth of its uncertainty.
AGREEMENT = 0.1


class CellPilot:
    """The columns are the data of x on each cell, and of each free term with either sign."""

    def __init__(self, rows: SampleObservations) -> None:
        ends = edges_of(rows.domain)
        cells = Space(np.linspace(ends[0], ends[-1], COARSEST_SPANS + 1), 1)
        images = rows.sampled.apply(cells.pieces(np.eye(cells.size)))
        columns = np.hstack([images, rows.columns, -rows.columns]).real
        self.columns = columns / column_norms(columns)

    def __call__(self, samples: SampleObservations) -> SimpleNamespace:
        counts, whitening = samples.values.T, samples.whitening
        z = nonnegative_fit(whitening(self.columns), whitening(counts)[:, 0])
        return SimpleNamespace(fit=counts[:, 0] if z is None else self.columns @ z)
