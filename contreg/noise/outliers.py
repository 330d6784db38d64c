"""Samples that do not belong: outliers, and the dead channels of a counter.

A row is an outlier if its residual is too large for the largest of m normal ones (a Bonferroni
test), on a robust scale. A row of high leverage, such as a first echo, pulls the fit to itself and
has a small residual. It is found by its deletion residual instead (Cook and Weisberg, Residuals and
Influence in Regression, 1982).
"""

from typing import Any

import numpy as np
import scipy

from .._arrays import EPS, Array
from ..data.scatter import MEDIAN_SIZE
from ..matrix.gsvd import project_out
from ..matrix.problem import SmallProblem
from ..matrix.tolerances import SOLVER_ERROR
from ..matrix.white_noise import MIN_NOISE_SAMPLES
from ..operators.sampled import KEPT_ENTRIES
from ..tikhonov.bases.basis import Approximation
from ..tikhonov.observations.samples import SampleObservations

# The share of data sets with normal noise in which one of these tests finds a fault.
FALSE_ALARM = 1e-3
# Noise of unequal size, or a misfit, makes large residuals common. So the scale is at least the
# median of this many neighbours, which tolerates ten bad rows in a run.
NEIGHBOURHOOD = 21


def outlier_limit(count: int, residual_dof: float) -> float:
    """Return how many standard deviations none of `count` normal residuals should exceed."""
    # The scale is itself uncertain: a median has a third of the efficiency of a mean.
    return float(-scipy.special.stdtrit(max(residual_dof / 3, 3), FALSE_ALARM / (2 * count)))


def _anscombe(counts: Array) -> Array:
    """Anscombe's transform, which gives even small counts a nearly normal noise of variance 1."""
    return 2 * np.sqrt(np.maximum(counts.real, 0) + 3 / 8)


def _running_median(values: Array) -> Array:
    return scipy.ndimage.median_filter(values, NEIGHBOURHOOD, mode="mirror")


def suspect_run(samples: SampleObservations, fitted: Array) -> list[int]:
    """Return the run of rows whose mean residual is furthest from zero, if that is no chance.

    Several bad rows together pull the fit towards them, and so mask each other. Only a fit without
    them can tell which are outliers. The scale comes from differences, which feel little pull.
    """
    order = np.argsort(samples.s, kind="stable")
    if len(order) < 2 * NEIGHBOURHOOD or samples.whitening.mixes:
        return []
    residuals = samples.weighted_residuals(fitted)[order]
    steps = np.abs(np.gradient(residuals)) * np.sqrt(2) / MEDIAN_SIZE
    scale = np.maximum(_running_median(steps), max(np.median(steps), samples.are_counts, 1e-300))
    lengths = np.arange(2, NEIGHBOURHOOD // 2 + 1)
    scores = residuals / scale
    sums = [np.abs(np.convolve(scores, np.ones(n), "same")) / np.sqrt(n) for n in lengths]
    which, middle = np.unravel_index(np.argmax(sums), np.shape(sums))
    if sums[which][middle] < outlier_limit(len(order), samples.count):
        return []
    reach = lengths[which] // 2 + 2  # the fit may have followed the rows at its edges
    return order[max(middle - reach, 0) : middle + reach + 1].tolist()


def outlying_rows(samples: SampleObservations, final: Approximation, fitted: Array) -> list[int]:
    """Return the rows that are far out of line, worst first."""
    count, spectrum = len(fitted), final.fit.spectrum
    if count < MIN_NOISE_SAMPLES or samples.whitening.mixes:
        return []
    alone = spectrum.penalized_count <= 2 * count and not samples.are_counts
    if alone and (row := _influential_outlier(samples, final.without_bounds.basis)) is not None:
        return [row]  # it has pulled the fit away from its neighbours, which are not to blame
    sizes = np.abs(samples.weighted_residuals(fitted))
    residual_dof = samples.count - final.fit.dof[0]
    if samples.are_counts:
        sizes = np.minimum(sizes, np.abs(_anscombe(samples.values[0]) - _anscombe(fitted)))
    order, local = np.argsort(samples.s, kind="stable"), np.empty(count)
    local[order] = _running_median(sizes[order])
    least = 10 * SOLVER_ERROR * spectrum.data_norm[0] / np.sqrt(count) + 1e-300
    scale = np.maximum(np.maximum(local, np.median(sizes)) / MEDIAN_SIZE, least)
    scale *= np.sqrt(count / max(residual_dof, 1))  # the fit has absorbed a part of the noise
    scale = np.maximum(scale, max(np.quantile(sizes, 0.9) / 2, samples.are_counts))
    excess = sizes / scale / outlier_limit(count, residual_dof)
    # A bad row spoils its neighbours' fit too, so those that are far less bad have to wait.
    worst = np.argsort(-excess)[: count // 10]
    return worst[excess[worst] > max(1, excess.max() / 3)].tolist()


def _influential_outlier(samples: SampleObservations, basis: Any) -> int | None:
    """Return a row without which the others are far likelier, if there is one.

    Leaving out row i lowers the objective by rᵢ²/(1 − hᵢ), where hᵢ is its leverage. That gives the
    restricted likelihood without each row at each μ, so each row is judged at its own best μ.
    """
    count = len(samples.s)
    if count * basis.space.size > KEPT_ENTRIES // 2 or samples.count + samples.left_out < count:
        return None
    operator, data = samples.unreduced(basis.space, np.arange(count))
    design, rows = basis.pose(operator), data.size * samples.count // count
    problem = SmallProblem(design, data._replace(b=data.b - design.prior_image, size=rows))
    factors, spectrum = design.factors, problem.spectrum
    m = spectrum.penalized_count
    if not spectrum.modes or m < MIN_NOISE_SAMPLES:
        return None
    d = spectrum.residual_factors(np.append(np.inf, spectrum.grid[spectrum.grid > EPS][::2]))
    d = d[(1 - d).sum(axis=1) <= 3 * m / 4]  # a fit of nearly every row shows nothing
    residuals = project_out(factors.null_left, problem.data.b[0])
    residuals = (residuals - ((1 - d) * spectrum.beta) @ factors.left.T) / spectrum.scale
    unpenalized_leverage = (np.abs(factors.null_left) ** 2).sum(axis=1)
    leverage = unpenalized_leverage + (1 - d) @ np.abs(factors.left.T) ** 2
    sound, rest = 1 - leverage > SOLVER_ERROR, np.maximum(1 - leverage, SOLVER_ERROR)
    objective, drops = spectrum.noisy_power(d).T, sound * np.abs(residuals) ** 2 / rest
    without = np.maximum(objective - drops, 1e-12 * objective)
    deviance = (m - 1) * np.log(without) + np.log(rest) - np.log(d).sum(axis=1)[:, None]
    best = np.where(sound, deviance, np.inf).argmin(axis=0), np.arange(leverage.shape[1])
    studentized = np.sqrt((m - 1) * drops[best] / without[best])
    row = int(studentized.argmax())
    # The choice of μ for each row inflates the statistic, so the limit is half as high again.
    stands_out = studentized[row] > 1.5 * outlier_limit(count, m)
    return row % count if stands_out else None


def dead_rows(samples: SampleObservations, fitted: Array) -> list[Array]:
    """Return the runs of zero counts that end too abruptly for chance, and for the model.

    If the rate were even across the edge of a run, all of N counts would fall on its live side with
    a probability of 2⁻ᴺ. A true rate may rise that steeply, but then the model fits the edge.
    """
    if not samples.are_counts:
        return []
    order = np.argsort(samples.s, kind="stable")
    counts, fit = samples.values[0, order], fitted.real[order]
    # The transform hides a fit that has gone negative, so that is counted too.
    squares = (_anscombe(counts) - _anscombe(fit)) ** 2 + np.minimum(fit, 0) ** 2
    sigma = np.ones(len(fit)) if samples.whitening.sigma is None else samples.whitening.sigma[order]
    squares *= sigma < 1e3 * np.sqrt(counts + np.abs(fit) + 1)  # not the rows already left out
    runs = []
    for start, end in np.flatnonzero(np.diff(np.r_[False, counts == 0, False])).reshape(-1, 2):
        k = min(end - start, NEIGHBOURHOOD // 2)
        for edge in {start, end} - {0, len(counts)} if k > 1 else ():
            window = slice(max(edge - k, 0), edge + k)
            abrupt = 0.5 ** counts[window].sum() < FALSE_ALARM / len(counts)
            if abrupt and scipy.special.chdtrc(2 * k, squares[window].sum()) < FALSE_ALARM:
                runs.append(order[start:end])
                break
    return runs
