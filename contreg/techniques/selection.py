"""The one way in which techniques choose a model, and find wild samples at the ends of the data.

At each end of its range, a distribution can imitate something that is not the sample. So a
technique lists its possible models: a range, and named terms for what lies beyond it. Each is
screened by non-negative least squares on a fine grid, which needs no μ, and gets the score

    m′·ln χ² + 2·p + 6·complexity,        m′ = m·(1 − ρ)/(1 + ρ).

The fit follows some noise with its p non-zero amplitudes, and Akaike's 2·p undoes that. The
complexity counts terms, and steps by which the range is longer, at the price that `fit` sets on a
degree of freedom. Real instruments leave smooth residuals, which any wider model would follow a
little. m′ is the number of independent ones among m with the serial correlation ρ (Bayley and
Hammersley, J. R. Stat. Soc. Suppl. 8, 184, 1946).

The least score wins. Models that fit alike have weights in proportion to exp(−score/2), and their
spread joins each error (Buckland, Burnham and Augustin, Biometrics 53, 603, 1997).
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

import contreg as cr

from .._arrays import Array
from ..matrix.risk import score
from ..noise.outliers import outlier_limit
from .analysis import Quantities

# The grid's step in ln t, and how closely a line between its points is then fitted.
GRID_STEP, GRID_ERROR = 0.05, 1e-4
# Longer data are screened as about so many means of neighbours.
MOST_SCREENED = 600
# The spread counts so many rivals at most, and none with less than this weight.
MOST_RIVALS, LEAST_WEIGHT = 4, 0.01
# In the search for wild samples, the noise counts as at least this share of the signal. Those that
# are off by less than about 2% change no result by much.
LEAST_NOISE = 0.005


class PossibleModel(NamedTuple):
    ends: tuple[float, float]  # of the distribution's range
    terms: Sequence[cr.Term] = ()
    complexity: float = 0.0
    name: str = ""

    def holds(self, t: Array) -> Array:
        """Return a mask of the points within the range, whose ends may have been rounded."""
        return np.isclose(t, np.clip(t, *self.ends), rtol=1e-3, atol=0)


class Screened(NamedTuple):
    """A fit without smoothing. The residuals are whitened, and real; any imaginary parts follow."""

    amplitudes: Array  # of the columns, followed by those of the terms
    residuals: Array
    size: float  # the norm of the whitened data

    @property
    def chi2(self) -> float:
        return float(self.residuals @ self.residuals) + 1e-300

    @property
    def misfit(self) -> float:
        """χ², but no less than the grid itself may cause. That matters for exact data."""
        return self.chi2 + (GRID_ERROR * self.size) ** 2

    @property
    def used(self) -> int:
        return int(np.count_nonzero(self.amplitudes))


class ModelChoice(NamedTuple):
    best: PossibleModel
    rivals: Sequence[tuple[PossibleModel, float]] = ()  # each with its weight

    def with_spread(
        self, found: Quantities, figures: Callable[[PossibleModel], Mapping[str, float]]
    ) -> Quantities:
        """Widen the errors by the spread of the `figures` that quick solves of the rivals give."""
        if not self.rivals:
            return found
        own, found = figures(self.best), dict(found)
        for model, weight in self.rivals:
            for name, value in figures(model).items():
                if name in found and math.isfinite(change := value - own[name]):
                    estimate, unit = found[name]
                    error = math.hypot(estimate.error, weight**0.5 * change)
                    found[name] = cr.Estimate(estimate.value, error), unit
        return found


def log_grid(low: float, high: float) -> Array:
    return np.geomspace(low, high, math.ceil(math.log(high / low) / GRID_STEP) + 1)


def pooled(data: cr.Samples) -> cr.Samples:
    """Average neighbours in ordered data, in groups that grow from one sample at the start."""
    if len(data) <= MOST_SCREENED:
        return data
    starts = np.unique(np.geomspace(1, len(data), MOST_SCREENED).astype(int)) - 1
    weights = np.ones(len(data)) if data.sigma is None else (data.sigma.min() / data.sigma) ** 2
    totals = np.add.reduceat(weights, starts)
    s, values = (np.add.reduceat(weights * v, starts) / totals for v in (data.s, data.values))
    return cr.Samples(s, values, totals**-0.5)


def as_real(values: Array) -> Array:
    return np.concatenate([values.real, values.imag]) if np.iscomplexobj(values) else values


def bounded_fit(columns: Array, values: Array, signed: Any = False) -> Screened:
    """Fit whitened values by columns whose amplitudes are not negative, unless `signed`."""
    A, b = as_real(columns), as_real(values)
    sizes = np.linalg.norm(A, axis=0) + 1e-300
    A, free = A / sizes, np.broadcast_to(signed, len(sizes))
    basis, amplitudes = scipy.linalg.orth(A[:, free]), np.zeros(len(sizes))
    if not free.all():
        rest, target = (v - basis @ (basis.T @ v) for v in (A[:, ~free], b))
        amplitudes[~free] = scipy.optimize.nnls(rest, target, maxiter=100 * len(sizes))[0]
    amplitudes[free] = np.linalg.lstsq(A[:, free], b - A @ amplitudes)[0]
    return Screened(amplitudes / sizes, b - A @ amplitudes, float(np.linalg.norm(b)))


def term_columns(terms: Sequence[cr.Term], s: Array) -> tuple[Array, list[bool]]:
    """Return the terms at these points, and whether each may have either sign."""
    shapes = [term.shape(s) if callable(term.shape) else term.shape + 0 * s for term in terms]
    signed = [term.bounds is None or term.bounds[0] != 0 for term in terms]
    return np.reshape(shapes, (len(terms), len(s))).T, signed


class Screen:
    """Data, and the kernel's values for them on a grid t that holds the range of every model."""

    def __init__(self, data: cr.Samples, t: Array, kernel: Callable[[Array, Array], Array]) -> None:
        self.data, self.t, self.matrix = data, t, kernel(data.s[:, None], t)

    def least_noise(self, row: int) -> float:
        """Return `LEAST_NOISE` for this sample, in the units of the whitened residuals."""
        sigma = 1 if self.data.sigma is None else self.data.sigma[row]
        return LEAST_NOISE * abs(self.data.values[row]) / sigma

    def __call__(self, model: PossibleModel, rows: slice = slice(None)) -> Screened:
        data, own = self.data[rows], self.matrix[rows, model.holds(self.t)]
        terms, signed = term_columns(model.terms, data.s)
        weights = np.ones(len(data)) if data.sigma is None else 1 / data.sigma
        columns = weights[:, None] * np.hstack([own, terms])
        return bounded_fit(columns, weights * data.values, [False] * own.shape[1] + signed)


def independent_share(residuals: Array) -> float:
    """Return m′/m, with only the part of the serial correlation that chance does not explain."""
    correlation = residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300)
    rho = max(correlation - 1 / math.sqrt(len(residuals)), 0)
    return float((1 - rho) / (1 + rho))


def _optimism(fit: Screened) -> float:
    """Return 2·p, as Hurvich and Tsai correct it for few samples (Biometrika 76, 297, 1989)."""
    count = len(fit.residuals)
    return 2 * fit.used * count / max(count - fit.used - 1, 0.1)


def choose_model(models: Sequence[PossibleModel], fits: Sequence[Screened]) -> ModelChoice:
    """Return the simplest model that fits, and those that fit alike."""
    closest = min(fits, key=lambda fit: fit.chi2)
    # What the closest fit has used up is no evidence, but smooth residuals still show that much.
    used = closest.used
    count = max(independent_share(closest.residuals) * (len(closest.residuals) - used), used)
    scores = np.array(
        [
            score(count * math.log(fit.misfit) + _optimism(fit), model.complexity)
            for model, fit in zip(models, fits, strict=True)
        ]
    )
    weights = scipy.special.softmax(-scores / 2)
    best, *others = np.argsort(scores, kind="stable")[: MOST_RIVALS + 1]
    rivals = [(models[i], float(weights[i])) for i in others if weights[i] > LEAST_WEIGHT]
    return ModelChoice(models[best], rivals)


def ladder(most: int, step: int = 1) -> list[int]:
    """Return multiples of `step` from 0 to `most`, which are further apart as they grow."""
    if most < step:
        return [0]
    return [0, *(step * np.unique(np.geomspace(1, most // step, 10).round().astype(int))).tolist()]


def wild_count(
    without: Callable[[int], Screened], counts: Sequence[int], least_noise: float = 0.0
) -> int:
    """Return how many samples at one end are wild. `without(k)` is the fit that lacks k of them.

    Leaving a sample out must lower χ² by as much as an outlier would add to it. The noise is that
    of the fit with the fewest samples, so that wild ones do not hide each other, or `least_noise`.
    """
    fits = list(map(without, counts))
    rest = fits[-1].residuals
    dof = max(len(rest) - fits[-1].used, 1)
    variance = max(fits[-1].misfit / dof / independent_share(rest), least_noise**2)
    price = outlier_limit(len(counts), dof) ** 2
    misfits = np.array([fit.chi2 / variance + _optimism(fit) for fit in fits])
    return counts[int(np.argmin(misfits + price * np.array(counts)))]
