"""What samples show of their noise, once a model is fitted: outliers, and correlation."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from .._arrays import Array, adjoint
from ..data.scatter import MEDIAN_SIZE
from ..linear.noise import best_model
from ..linear.problem import SmallProblem
from .bases.basis import Trial
from .observations.samples import KEPT_ENTRIES, SampleObservations

# Among normal noise, a row is called an outlier once in so many data sets.
FALSE_ALARM = 1e-3
# With fewer samples than this, an outlier cannot be told from signal.
FEWEST_SAMPLES = 12
# A row with this leverage can pull the fit to itself, and so hide in it.
HIGH_LEVERAGE = 0.3
# The search for such a row takes no μ that fits more than this share of the samples.
MOST_FITTED = 0.75
# Noise of unequal size, or a misfit, makes large residuals common; an outlier exceeds the median
# of this many neighbours by the same margin too.
NEIGHBOURHOOD = 21
# Residuals below this share of the data are the solver's own error.
ROUNDING = 1e-6
# Below this μ/γ₁² the modes are not orthogonal enough to give a leverage h, and below this 1 − h
# is rounding.
LEAST_LAMBDA, LEAST_SPARE = 1e-16, 1e-7
# Partial correlations are sought up to this size, and one more must gain this in 2 ln(likelihood).
STRONGEST, WORTH_A_LAG = 0.97, 6.0


def outlier_limit(count: int, spare: float) -> float:
    """Return how many standard deviations none of `count` normal residuals should exceed."""
    # The level is itself uncertain: a median has a third of the efficiency of a mean.
    return float(-scipy.special.stdtrit(max(spare / 3, 3), FALSE_ALARM / (2 * count)))


def outlying_rows(observations: SampleObservations, trial: Trial, fitted: Array) -> list[int]:
    """Return the rows that are far out of line, worst first."""
    count, spare = len(fitted), observations.count - trial.fit.freedom[0]
    if count < FEWEST_SAMPLES or observations.whitening.mixes:
        return []
    sizes = np.abs(observations.whitening((observations.values[0] - fitted)[:, None])[:, 0])
    if observations.are_counts:  # Anscombe's roots of small counts are nearly normal
        roots = 2 * np.sqrt(np.maximum([observations.values[0], fitted.real], 0) + 3 / 8)
        sizes = np.minimum(sizes, np.abs(roots[0] - roots[1]))
    order, local = np.argsort(observations.s, kind="stable"), np.empty(count)
    local[order] = scipy.ndimage.median_filter(sizes[order], NEIGHBOURHOOD, mode="mirror")
    level = np.maximum(np.maximum(local, np.median(sizes)) / MEDIAN_SIZE, 1e-300)
    level = np.maximum(level, ROUNDING * trial.fit.spectrum.total[0] / np.sqrt(count))
    level = np.maximum(level * np.sqrt(count / max(spare, 1)), np.quantile(sizes, 0.9) / 2)
    excess = sizes / np.maximum(level, observations.are_counts) / outlier_limit(count, spare)
    worst = [row for row in np.argsort(-excess).tolist()[: count // 10] if excess[row] > 1]
    one_set = trial.fit.spectrum.count <= 2 * count
    alone = one_set and not observations.are_counts
    hidden = _hidden_outlier(observations, trial.unbounded.basis) if alone else None
    if hidden is not None:  # it has pulled the fit away from its neighbours, who are not to blame
        return [hidden]
    return [row for row in worst if excess[row] > excess[worst[0]] / 3]


def _design(observations: SampleObservations, basis: Any) -> SmallProblem:
    """Return the problem with a row for each sample."""
    weighted = observations.whitening(observations.values.T).T
    return basis.pose(observations.design(basis.space)).with_data(weighted, 0.0, observations.count)


def _hidden_outlier(observations: SampleObservations, basis: Any) -> int | None:
    """Return a row without which the others are far likelier, at any μ, if there is one.

    Leaving out row i lowers the objective by rᵢ²/(1 − hᵢ), where h is the influence's diagonal.
    """
    count = len(observations.s)
    if (
        count * basis.space.size > KEPT_ENTRIES // 2
        or observations.count + observations.ignored < count
    ):
        return None
    problem = _design(observations, basis)
    factors, spectrum, b = problem.factors, problem.spectrum, problem.b[0]
    if not spectrum.modes or spectrum.count < FEWEST_SAMPLES:
        return None
    damping = spectrum.damping(np.append(np.inf, spectrum.grid[spectrum.grid > LEAST_LAMBDA][::2]))
    damping = damping[(1 - damping).sum(axis=1) <= MOST_FITTED * spectrum.count]
    null = factors.null_left
    rest = b - null @ (adjoint(null) @ b) - ((1 - damping) * spectrum.beta) @ factors.left.T
    spare = 1 - (np.abs(null) ** 2).sum(axis=1) - (1 - damping) @ (np.abs(factors.left) ** 2).T
    sound, spare = spare > LEAST_SPARE, np.maximum(spare, LEAST_SPARE)
    objective = spectrum.noisy_power(damping).T
    drops = sound * np.abs(rest / spectrum.scale) ** 2 / spare
    without = np.maximum(objective - drops, 1e-12 * objective)
    misfit = (
        (spectrum.count - 1) * np.log(without)
        + np.log(spare)
        - np.log(damping).sum(axis=1)[:, None]
    )
    at = np.where(sound, misfit, np.inf).argmin(axis=0), np.arange(len(b))
    studentized = np.sqrt((spectrum.count - 1) * drops[at] / without[at])
    row = int(studentized.argmax())
    stands_out = studentized[row] > 1.5 * outlier_limit(count, spectrum.count)
    return row % count if stands_out and 1 - spare[at][row] > HIGH_LEVERAGE / 10 else None


def _log_likelihood(problem: SmallProblem) -> float:
    """Return 2 ln of the restricted likelihood at the best μ, but for a constant."""
    spectrum, null = problem.spectrum, problem.factors.null_right
    if not spectrum.modes or spectrum.count < 1:
        return 0.0
    misfit = best_model(spectrum.as_samples)[3][0] + 2 * spectrum.count * np.log(spectrum.scale[0])
    sizes = np.diagonal(np.linalg.qr(null, mode="r"))
    return float(2 * np.log(np.abs(sizes)).sum() - misfit)


def autoregression(observations: SampleObservations, basis: Any, lags: int) -> tuple[Any, float]:
    """Return the likeliest whitening of up to so many lags, and its gain in 2 ln(likelihood)."""
    count, order = len(observations.s), np.argsort(observations.s, kind="stable")
    plain, design = replace(observations.whitening, order=order), _design(observations, basis)
    factors, parts = design.factors, len(design.A) // count
    # In the white problem's own modes, the penalty is a plain norm and the columns are fewest.
    columns = np.column_stack([factors.left * factors.gamma, factors.null_left, design.b[0]])
    columns = columns.reshape(parts, count, -1)

    def likelihood(*correlations: float) -> float:
        whitening = replace(plain, sigma=None, lags=correlations)
        rows = np.linalg.qr(np.vstack([whitening(part) for part in columns]), mode="r")
        A, free, b = np.split(rows, [len(factors.gamma), -1], axis=1)
        problem = SmallProblem(A, free).with_data(b.T, 0.0, parts * count)
        return _log_likelihood(problem) - parts * whitening.log_determinant(count)

    best: tuple[float, ...] = ()
    white = reached = likelihood()
    for _ in range(lags):
        grid = np.tanh(np.linspace(-0.7, 1, 8) * np.arctanh(STRONGEST))
        i = int(np.argmax([likelihood(*best, value) for value in grid]))
        found = scipy.optimize.minimize_scalar(
            lambda value, best=best: -likelihood(*best, value),
            bounds=grid[[max(i - 1, 0), min(i + 1, len(grid) - 1)]],
            options={"xatol": 0.02},
        )
        if -found.fun < reached + WORTH_A_LAG:
            break
        best, reached = (*best, float(found.x)), -found.fun
    return replace(plain, lags=best), reached - white
