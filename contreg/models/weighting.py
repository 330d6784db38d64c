"""Weights that depend on the fit: counts, relative or correlated noise, outliers, data sets."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from .._arrays import Array
from ..data.whitening import Whitening
from ..errors import RegularizationWarning
from ..linear.rules import Request
from ..results.solution import Later, Solution
from ..solver.bases.basis import Trial
from ..solver.observations.curves import CurveObservations
from ..solver.observations.samples import SampleObservations
from ..solver.observations.stacked import StackedObservations
from ..solver.options import Options
from ..solver.residuals import autoregression, outlier_limit, outlying_rows
from ..solver.setup import curve_solver

Parts = Sequence[SampleObservations]

# Weights have settled when none changes by this share. The limits on rounds are for weights, and
# for outliers, of which a round may find only one.
SETTLED, MAX_ROUNDS, MAX_OUTLIER_ROUNDS = 0.02, 15, 60
# A fit that only serves to find weights needs no better accuracy than this.
PILOT_TOL = 1e-2
# A count is taken to have at least this variance, or a stretch of zeros would pin the fit.
LEAST_VARIANCE = 0.2
# A relative error is taken of at least this share of the data's size nearby, where the fit is zero.
LEAST_SHARE = 0.3
# The first weights come from the data, averaged over so many neighbours.
NEIGHBOURS = 9
# An outlier's σ is multiplied by this, which leaves it out and keeps the rows in place.
IGNORED = 1e9
# Noise is modelled by up to so many lags.
LAGS = 6


@dataclass(frozen=True, eq=False)
class Weighting:
    """For each data set: its whitening, the rows to leave out, and the level of its noise."""

    whitenings: list[Whitening]
    outliers: list[tuple[int, ...]]
    levels: list[float]
    settled: bool = True

    def applied(self, parts: Parts, columns: Sequence[Array] | None = None) -> CurveObservations:
        """Return the weighted observations, with any more free `columns` that all sets share."""
        weighted = []
        for i, (part, whitening, rows) in enumerate(
            zip(parts, self.whitenings, self.outliers, strict=True)
        ):
            if rows:
                sigma = np.ones(len(part.s)) if whitening.sigma is None else whitening.sigma.copy()
                sigma[list(rows)] *= IGNORED
                whitening = replace(whitening, sigma=sigma)
            if whitening is not part.whitening or columns is not None:
                part = part.changed(
                    whitening, None if columns is None else np.hstack([part.columns, columns[i]])
                )
                part.ignored = len(rows)
            weighted.append(part)
        if len(parts) == 1:
            return weighted[0]
        tied = 0 if columns is None else columns[0].shape[1]
        return StackedObservations(weighted, [1 / level for level in self.levels], tied)

    def reported(
        self, solution: Solution, parts: Parts, options: Options, several: bool
    ) -> Solution:
        """Return the solution with its data's σ and its outliers, and lists for `several` sets."""
        data = [
            part.data.with_sigma(whitening.sigma)
            if options.weights in ("poisson", "relative")
            else part.data
            for part, whitening in zip(parts, self.whitenings, strict=True)
        ]
        unsettled = (
            "the weights did not settle; check that the model fits, or give each sample a sigma"
        )
        concerns = solution._get("concerns") + ((unsettled, RegularizationWarning),) * (
            not self.settled
        )
        solution = solution._with(concerns=concerns)
        fields: dict[str, Any] = {"data": data[0], "outliers": self.outliers[0]}
        if several:
            counts = np.array([len(part.s) * (1 + part.complex_data) for part in parts])
            shares = np.sqrt(counts / counts.sum()) * (self.levels if len(parts) > 1 else 1)
            listed = (lambda value: value) if len(parts) > 1 else lambda value: [value]
            fields = {
                "data": data,
                "outliers": self.outliers,
                "free": np.split(solution.free, np.cumsum([part.free_count for part in parts]))[
                    :-1
                ],
                "noise": Later(lambda: (shares * solution.noise).tolist()),
                "fit": Later(lambda: listed(solution.fit)),
                "predictor": lambda s: listed(solution.predict(s)),
            }
        again = solution._get("again")
        return solution._with(
            **fields, again=lambda mu: self.reported(again(mu), parts, options, several)
        )


def _nearby(part: SampleObservations, values: Array, average: Any) -> Array:
    order, smooth = np.argsort(part.s, kind="stable"), np.empty(len(values))
    smooth[order] = average(values[order], NEIGHBOURS, mode="nearest")
    return smooth


def _sigma(part: SampleObservations, kind: str, fit: Array | None) -> Array:
    """Return σ from the fit. The noisy data would give low values too much weight."""
    values = part.values[0]
    if kind == "poisson":
        mean = (
            _nearby(part, values, scipy.ndimage.uniform_filter1d) + 1 if fit is None else fit.real
        )
        return np.sqrt(np.maximum(mean, LEAST_VARIANCE))
    size = _nearby(part, np.abs(values), scipy.ndimage.median_filter)
    size = np.where(size > 0, size, size[size > 0].min() if size.any() else 1)
    return size if fit is None else np.maximum(np.abs(fit), LEAST_SHARE * size)


def first_weighting(parts: Parts, options: Options) -> Weighting:
    """Return the weights that the data suggest before any fit."""
    kind, whitenings = options.weights, [part.whitening for part in parts]
    for i, part in enumerate(parts):
        if part.whitening.root is not None and (kind or options.robust):
            raise ValueError(
                "samples with a covariance take neither weights= nor robust=; drop one"
            )
        if kind == "correlated" and len(np.unique(part.s)) < len(part.s):
            raise ValueError('weights="correlated" needs each s once; average the repeats first')
        if kind in ("poisson", "relative"):
            if part.whitening.sigma is not None:
                raise ValueError(
                    f"weights={kind!r} finds sigma itself; use samples.with_sigma(None)"
                )
            if kind == "poisson" and (part.complex_data or part.values.min() < 0):
                raise ValueError(
                    'weights="poisson" needs counts, which are not negative; do not subtract a '
                    "background, but fit it with free=[1]"
                )
            whitenings[i], part.are_counts = Whitening(_sigma(part, kind, None)), kind == "poisson"
    levels = [
        1.0 if _is_known(part, options) or len(parts) == 1 else _rough_level(part.changed(w))
        for part, w in zip(parts, whitenings, strict=True)
    ]
    return Weighting(whitenings, [()] * len(parts), levels)


def _is_known(part: SampleObservations, options: Options) -> bool:
    return part.whitening.sigma is not None or options.weights == "poisson"


def _rough_level(part: SampleObservations) -> float:
    size = float(np.abs(part.whitening(part.values.T)).mean()) or 1.0
    return float(np.clip(part.scatter[0], 1e-9 * size, size))


def pilot(
    observations: CurveObservations, options: Options, asked: Request | None = None
) -> tuple[Trial, Any, Array]:
    """Return a quick fit, with its x and its free coefficients."""
    penalty = 2 if options.chooses_shape or options.on_logarithm else options.penalty
    bounds = (0, None) if options.on_logarithm else options.bounds
    quick = replace(options, penalty=penalty, bounds=bounds, tol=max(options.tol or 0, PILOT_TOL))
    solver = curve_solver(observations, quick, thrifty=True)
    (trial,) = solver.solve(asked or Request("auto"))
    return trial, *solver.answer(trial)


def parts_of(observations: Any) -> Parts:
    return getattr(observations, "parts", [observations])


def with_values(observations: Any, values: Sequence[Array]) -> CurveObservations:
    """Return the same rows for other values of each data set."""
    parts = [part.with_values(v) for part, v in zip(parts_of(observations), values, strict=True)]
    if len(parts) == 1:
        return parts[0]
    other = copy.copy(observations)
    other.parts = parts
    return other


def fits_of(observations: CurveObservations, x: Any, free: Array) -> list[Array]:
    fitted = observations.fitted(x, free)
    return fitted if isinstance(fitted, list) else [fitted]


def settled_weighting(parts: Parts, options: Options, weighting: Weighting) -> Weighting:
    """Fit and reweight in turn until nothing changes."""
    if len(parts) > 1:
        weighting = _with_levels(parts, options, weighting)
    kind, readmitted = options.weights, False
    for _ in range(MAX_OUTLIER_ROUNDS if options.robust else MAX_ROUNDS):
        if kind in (None, "correlated") and not options.robust:
            break
        observations = weighting.applied(parts)
        trial, x, free = pilot(observations, options)
        fits, before = fits_of(observations, x, free), weighting
        change = 0.0
        if kind in ("poisson", "relative"):
            sigmas = [_sigma(part, kind, fit) for part, fit in zip(parts, fits, strict=True)]
            pairs = list(zip(sigmas, (w.sigma for w in weighting.whitenings), strict=True))
            change = max(np.sqrt(np.mean(np.log(new / old) ** 2)) for new, old in pairs)
            weighting = replace(weighting, whitenings=list(map(Whitening, sigmas)))
        if options.robust:
            each = list(zip(parts_of(observations), fits, before.outliers, strict=True))
            rows = [
                tuple(sorted({*known, *outlying_rows(part, trial, fit)}))
                for part, fit, known in each
            ]
            # Some only looked bad beside a worse one.
            if rows == before.outliers and not readmitted:
                rows, readmitted = [_still_out(*one) for one in each], True
            weighting = replace(weighting, outliers=rows)
        if change < SETTLED and weighting.outliers == before.outliers:
            break
    else:
        weighting = replace(weighting, settled=False)
    if kind == "correlated":
        weighting = _with_correlation(parts, options, weighting)
    return (
        _with_levels(parts, options, weighting)
        if len(parts) > 1 and (kind or options.robust)
        else weighting
    )


def _still_out(part: SampleObservations, fit: Array, rows: tuple[int, ...]) -> tuple[int, ...]:
    sizes = np.abs(part.whitening((part.values[0] - fit)[:, None])[:, 0])
    limit = outlier_limit(len(sizes), part.count) * np.sqrt(sizes @ sizes / part.count)
    return tuple(row for row in rows if IGNORED * sizes[row] > limit)


def _alone(part: SampleObservations, options: Options) -> Trial | None:
    """Return one set's own fit without bounds, if it can be had."""
    try:
        return pilot(
            part,
            replace(options, bounds=None, penalty=2 if options.on_logarithm else options.penalty),
        )[0]
    except ValueError:  # it is too small to determine the penalty's null space
        return None


def _with_levels(parts: Parts, options: Options, weighting: Weighting) -> Weighting:
    levels = list(weighting.levels)
    for i, part in enumerate(parts_of(weighting.applied(parts))):
        if not _is_known(parts[i], options) and (own := _alone(part, options)):
            deviation, doubtful = own.fit.spectrum.noise_model[1:3]
            levels[i] = (
                levels[i]
                if doubtful[0] or own.fit.spectrum.count < 3
                else float(deviation[0]) or levels[i]
            )
    return replace(weighting, levels=levels)


def _with_correlation(parts: Parts, options: Options, weighting: Weighting) -> Weighting:
    whitenings = list(weighting.whitenings)
    for i, part in enumerate(parts_of(weighting.applied(parts))):
        if own := _alone(part, options):
            whitenings[i] = replace(
                autoregression(part, own.basis, LAGS)[0], sigma=whitenings[i].sigma
            )
    return replace(weighting, whitenings=whitenings)
