"""Poisson weights for the curves of a batch, in a form that lets like curves share their work.

The weights depend on the fit alone, and not on x, and any reasonable x gives nearly the same fit.
So here it comes from non-negative least squares on a few cells.

Nor need they be exact. An error δ in ln σ, in the root mean square, raises the variance of an
estimate by a share of about 4δ². So σ is written as level·shape, and ln(shape) is rounded to a
lattice. Its axes are the principal components of the shapes that the kernel gives to single lines.
An image then has only a few shapes, and each curve's still depends on its own counts alone.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..functions.domain import edges_of
from ..functions.legendre import Space
from ..matrix.gsvd import column_norms, thin_svd
from ..matrix.subproblems import nonnegative_fit
from ..matrix.tolerances import SOLVER_ERROR
from ..tikhonov.observations.reduced import COARSEST_SPANS
from ..tikhonov.observations.samples import SampleObservations
from .noise_model import MAX_ROUNDS, poisson_sigma

# Such weights stand if the solution's own are within this δ of them. x then differs from that of
# `solve` by about a tenth of its uncertainty.
AGREEMENT = 0.1
# The lattice has so many axes, and this spacing. An image then has 10 to 25 shapes (benchmarks
# `voxels` and `curves`). A shape that is further from it than the last δ is not rounded.
AXES, SPACING, MAX_ROUNDING = 24, 0.05, 0.07
# The single lines stand on these backgrounds, as shares of their height.
BACKGROUNDS = np.geomspace(1e-5, 1, 6)


class CountWeights(NamedTuple):
    """σ = level·shape. Each field has an entry or a row for each curve."""

    levels: Array
    shapes: Array

    @property
    def sigma(self) -> Array:
        return self.levels[:, None] * self.shapes


def disagreement(sigma: Array, counts: Array, fits: Array) -> Array:
    """Return each curve's δ between this σ and the one that follows from its fit."""
    return np.sqrt(np.mean(np.log(poisson_sigma(counts, fits) / sigma) ** 2, axis=-1))


class CountWeigher:
    """Finds the weights of counts in these rows. Without `any_level`, all levels are 1."""

    def __init__(self, rows: SampleObservations, any_level: bool) -> None:
        ends = edges_of(rows.domain)
        cells = Space(np.linspace(ends[0], ends[-1], COARSEST_SPANS + 1), 1)
        images = rows.sampled.apply(cells.pieces(np.eye(cells.size)))
        # The data of x on each cell, and of each free term with either sign.
        columns = np.hstack([images, rows.columns, -rows.columns]).real
        self.columns, self.any_level = columns / column_norms(columns), any_level
        lines = np.abs(images.T) / (np.abs(images).max(axis=0)[:, None] + 1e-300)
        logs = np.log(np.vstack([lines + background for background in BACKGROUNDS])) / 2
        self.axes = thin_svd(logs - logs.mean(axis=1, keepdims=True), SOLVER_ERROR)[2][:AXES]

    def __call__(self, counts: Array) -> CountWeights:
        logs = np.log(self._sigma(counts))
        log_levels = logs.mean(axis=1, keepdims=True)
        step = SPACING * logs.shape[1] ** 0.5  # along an axis of norm 1
        rounded = ((logs - log_levels) @ self.axes.T / step).round() * step @ self.axes
        if not self.any_level:
            rounded, log_levels = rounded + (log_levels / SPACING).round() * SPACING, 0 * log_levels
        near = np.mean((log_levels + rounded - logs) ** 2, axis=1, keepdims=True) < MAX_ROUNDING**2
        # Equal shapes must be equal to the last bit.
        shapes = np.exp(np.where(near, rounded, logs - log_levels).round(9))
        return CountWeights(np.exp(log_levels[:, 0]), shapes)

    def _sigma(self, counts: Array) -> Array:
        """Fit and reweight in turn. Weights of few counts swing, so the steps get shorter."""
        sigma, curves = poisson_sigma(counts, None), np.arange(len(counts))
        for round_ in range(MAX_ROUNDS):
            own, before = counts[curves], sigma[curves]
            fits = np.array([*map(self._fit, own, before)]).reshape(own.shape)
            sigma[curves] *= (poisson_sigma(own, fits) / before) ** (1 / (1 + round_ // 2))
            if not len(curves := curves[disagreement(before, own, fits) > AGREEMENT]):
                break
        return sigma

    def _fit(self, counts: Array, sigma: Array) -> Array:
        z = nonnegative_fit(self.columns / sigma[:, None], counts / sigma)
        return counts if z is None else self.columns @ z
