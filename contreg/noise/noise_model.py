"""The noise model: what makes the residuals of samples white, with the same level throughout.

| Case | Whitening |
|---|---|
| white, or with error bars | divide by the given σ, or by the Cholesky factor of a covariance |
| "poisson" | divide by √fit |
| "relative" | divide by the size of the fit |
| "rician" | fit the mean of the magnitudes, and divide by their deviation (`rician`) |
| "correlated" | take the innovations of an autoregression (`noise.correlation`) |

On top of any of these, outliers get no weight, and each of several data sets is divided by its own
level. What level is left, `matrix.white_noise` estimates.

Where σ depends on the fit, the two are found in turn. That is iteratively reweighted least squares,
whose fixed point for counts is the maximum of the penalized Poisson likelihood (Green, J. R.
Statist. Soc. B 46, 1984). Taking σ from the noisy data instead would give low values too much
weight, and bias x downwards.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array
from ..data.whitening import Whitening
from ..errors import OptionError, RegularizationWarning
from ..tikhonov.model import Concern, PenalizedModel
from ..tikhonov.observations.curves import CurveObservations
from ..tikhonov.observations.observations import each_set
from ..tikhonov.observations.samples import SampleObservations
from ..tikhonov.observations.stacked import StackedObservations
from .correlation import autoregression
from .outliers import dead_rows, outlier_limit, outlying_rows, suspect_run
from .rician import Magnitudes

Parts = Sequence[SampleObservations]
RowNumbers = tuple[int, ...]
# A quick fit of whitened observations. With ``constrained=False``, it leaves x without bounds.
Pilot = Callable[..., Any]

WEIGHTS = ("relative", "poisson", "correlated", "rician")

# The weights have converged when they change by less than this share, in the root mean square.
TOLERANCE = 0.02
# The limit on rounds. Outliers get four times as many, since a round may find only one.
MAX_ROUNDS = 15
# At most so many runs of suspect rows are left out on trial.
MAX_RUNS = 3
# A count is given at least this variance, or a stretch of zeros would pin the fit.
MIN_VARIANCE = 0.2
# Where the fit crosses zero, a relative error is taken of this share of the measured value.
MIN_SIZE = 0.3
# An outlier's σ is multiplied by this, which leaves it out and keeps the rows in place.
LEFT_OUT = 1e9
# The most lags of an autoregression. They follow a moving average of five (benchmark `experiment`).
MAX_LAGS = 6

NOT_COUNTS = (
    'weights="poisson" takes the variance to equal the value, but these values are not plain '
    "counts; undo any scaling or correction, or give each sample its sigma",
    RegularizationWarning,
)
UNSETTLED = (
    "the weights did not settle; check that the model fits, or give each sample a sigma",
    RegularizationWarning,
)


def poisson_sigma(values: Array, fit: Array | None) -> Array:
    return np.sqrt(np.maximum(values + 1 if fit is None else fit.real, MIN_VARIANCE))


def _relative_sigma(values: Array, fit: Array | None) -> Array:
    size = np.abs(values)
    size = np.where(size > 0, size, size[size > 0].min() if size.any() else 1)
    return size if fit is None else np.maximum(np.abs(fit), MIN_SIZE * size)


# The cases whose σ follows from the fit, or before there is one, from the data.
SIGMA_FROM_FIT = {"poisson": poisson_sigma, "relative": _relative_sigma}


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """For each data set: its whitening, the rows to leave out, and the level of its noise."""

    weights: str | None  # as `solve` takes it, like the next
    robust: bool
    several: bool  # the user gave a list of data sets, and gets lists back
    whitenings: list[Whitening]
    outliers: list[RowNumbers]
    levels: list[float]
    concerns: tuple[Concern, ...] = ()
    working: Sequence[Array] = ()  # values to fit in place of the data, if any

    @classmethod
    def first_guess(
        cls, parts: Parts, weights: str | None, robust: bool, several: bool
    ) -> NoiseModel:
        """Return what the data suggest before any fit."""
        whitenings, levels, concerns = [], [], []
        for part in parts:
            concerns += _checked(part, weights, robust)
            sigma = SIGMA_FROM_FIT.get(weights or "")
            whitenings.append(Whitening(sigma(part.values[0], None)) if sigma else part.whitening)
            alone = _level_is_known(part.whitening, weights) or len(parts) == 1
            levels.append(1.0 if alone else _scatter(part.changed(whitening=whitenings[-1])))
        return cls(weights, robust, several, whitenings, [()] * len(parts), levels, tuple(concerns))

    def applied(self, parts: Parts, columns: Sequence[Array] | None = None) -> CurveObservations:
        """Return the whitened observations, with any more free `columns` that all sets share."""
        weighted = []
        for i, part in enumerate(parts):
            whitening, rows = self.whitenings[i], list(self.outliers[i])
            part = part.changed(values=self.working[i][None]) if self.working else part
            if rows:
                sigma = np.ones(len(part.s)) if whitening.sigma is None else whitening.sigma.copy()
                sigma[rows] *= LEFT_OUT
                whitening = replace(whitening, sigma=sigma)
            if whitening is not part.whitening or columns is not None:
                F = part.columns if columns is None else np.hstack([part.columns, columns[i]])
                part = part.changed(whitening=whitening, columns=F, left_out=len(rows))
            weighted.append(part)
        if not self.several:
            return weighted[0]
        shared, first = 0 if columns is None else columns[0].shape[1], parts[0]
        return StackedObservations(
            sets=weighted, levels=self.levels, shared=shared, free=first.free, real=first.real
        )

    def unit_noises(self, parts: Parts) -> int:
        """Return how many real numbers the whitened data hold, or 0 if their σ is not known."""
        if len(parts) == 1 and not _level_is_known(self.whitenings[0], self.weights):
            return 0
        return sum(part.real_numbers for part in parts)

    def refined(self, parts: Parts, pilot: Pilot) -> NoiseModel:
        """Fit and reweight in turn, until nothing changes."""
        model = self._with_levels(parts, pilot)
        if self.weights in SIGMA_FROM_FIT or self.robust:
            model = model._reweighted(parts, pilot)
        if self.weights == "rician":
            model = model._of_magnitudes(parts, pilot)
        if self.weights == "correlated":
            model = model._with_correlation(parts, pilot)
        return model._with_levels(parts, pilot) if self.weights or self.robust else model

    def steps_in_sigma(self, parts: Parts, fit: Any) -> list[Array]:
        """Return for each data set the logarithm of the σ that follows from this fit, over ours."""
        sigma_of = SIGMA_FROM_FIT[self.weights or ""]
        sets = zip(parts, each_set(fit), self.whitenings, strict=True)
        return [np.log(sigma_of(part.values[0], own) / w.sigma) for part, own, w in sets]

    def _reweighted(self, parts: Parts, pilot: Pilot) -> NoiseModel:
        model, readmitted, trials = self, False, MAX_RUNS
        step, damping = np.zeros(1), 1.0
        for _ in range(4 * MAX_ROUNDS if self.robust else MAX_ROUNDS):
            observations, before, change = model.applied(parts), model, 0.0
            found = pilot(observations)
            if self.weights in SIGMA_FROM_FIT:
                steps = model.steps_in_sigma(parts, found.fit)
                step, previous = np.concatenate(steps), step
                # Where counts are few, the weights overshoot and swing. Shorter steps end that.
                if np.sum(step * previous) < -np.sum(previous**2) / 2:
                    damping /= 2
                change = damping * max(np.sqrt(np.mean(own**2)) for own in steps)
                sigmas = zip(model.whitenings, steps, strict=True)
                whitenings = [Whitening(w.sigma * np.exp(damping * own)) for w, own in sigmas]
                model = replace(model, whitenings=whitenings)
            if self.robust:
                fits = each_set(found.fit)
                each = list(zip(observations.parts, fits, before.outliers, strict=True))
                rows = [_more_outliers(found, *one) for one in each]
                if rows == before.outliers and trials and not readmitted:
                    rows = [_with_suspect_run(*one) for one in each]
                    trials -= 1
                if rows == before.outliers and not readmitted:  # some only looked bad beside worse
                    rows, readmitted = [_still_outliers(*one) for one in each], True
                model = replace(model, outliers=rows)
            if change < TOLERANCE and model.outliers == before.outliers:
                return model
        return replace(model, concerns=(*model.concerns, UNSETTLED))

    def _of_magnitudes(self, parts: Parts, pilot: Pilot) -> NoiseModel:
        """Alternate between the fit, and the working values that follow from it."""
        sets = [
            Magnitudes.at_start(part.values[0], part.whitening.sigma, _scatter(part), rows)
            for part, rows in zip(parts, self.outliers, strict=True)
        ]

        def model() -> NoiseModel:
            working, sigmas = zip(*(one.working_values() for one in sets), strict=True)
            whitenings = list(map(Whitening, sigmas))
            return replace(self, working=working, whitenings=whitenings, levels=[1.0] * len(sets))

        for round_ in range(2 * MAX_ROUNDS):
            found, before = pilot(model().applied(parts)), sets
            share, dof = 1 / (1 + round_ // 3), found.dof / len(sets)  # μ may swing between rounds
            fits = each_set(found.fit)
            sets = [one.towards(fit.real, share, dof) for one, fit in zip(sets, fits, strict=True)]
            if max(map(Magnitudes.distance, sets, before)) < TOLERANCE:
                return model()
        return replace(model(), concerns=(*self.concerns, UNSETTLED))

    def _with_levels(self, parts: Parts, pilot: Pilot) -> NoiseModel:
        levels = list(self.levels)
        for i, part in enumerate(self.applied(parts).parts if len(parts) > 1 else ()):
            known = _level_is_known(parts[i].whitening, self.weights)
            if not known and (own := _alone(part, pilot)):
                spectrum = own.spectrum
                if not spectrum.noise.doubtful[0] and spectrum.penalized_count > 2:
                    levels[i] = float(spectrum.noise.sigma[0]) or levels[i]
        return replace(self, levels=levels)

    def _with_correlation(self, parts: Parts, pilot: Pilot) -> NoiseModel:
        whitenings = list(self.whitenings)
        for i, part in enumerate(self.applied(parts).parts):
            if own := _alone(part, pilot):
                lags = autoregression(part, own.final.without_bounds.basis, MAX_LAGS)[0]
                order = np.argsort(part.s, kind="stable") if lags else None
                whitenings[i] = replace(whitenings[i], lags=lags, order=order)
        return replace(self, whitenings=whitenings)


def _checked(part: SampleObservations, weights: str | None, robust: bool) -> list[Concern]:
    """Refuse data that contradict the options, and return any doubts about them."""
    values, fault = part.values[0], ""
    has_sign = part.complex_data or values.min() < 0
    if part.whitening.root is not None and (weights or robust):
        fault = "samples with a covariance take neither weights= nor robust=; drop one"
    elif weights == "correlated" and len(np.unique(part.s)) < len(part.s):
        fault = 'weights="correlated" needs each s once; average the repeats first'
    elif weights in SIGMA_FROM_FIT and part.whitening.sigma is not None:
        fault = f"weights={weights!r} finds sigma itself; use samples.with_sigma(None)"
    elif weights == "rician" and has_sign:
        fault = (
            'weights="rician" needs magnitudes, which are real and not negative; if you have the '
            "complex data, turn their phase and solve the real part, with no weights"
        )
    elif weights == "poisson" and has_sign:
        fault = (
            'weights="poisson" needs counts, which are not negative; do not subtract a '
            "background, but fit it with free=[1]"
        )
    if fault:
        raise OptionError("weights" if weights else "robust", fault)
    return [NOT_COUNTS] if weights == "poisson" and are_scaled(part.values)[0] else []


def are_scaled(values: Array) -> Array:
    """Say which rows cannot be plain counts."""
    counts = np.sort(values.round(), axis=1)
    # Twenty different counts have a common factor by chance once in a million data sets.
    varied = np.count_nonzero(np.diff(counts, axis=1), axis=1) >= 20
    multiples = varied & (np.gcd.reduce(counts.clip(max=2**62).astype(int), axis=1) > 1)
    return multiples | (np.abs(values - values.round()).max(axis=1) > 1e-6)


def _level_is_known(whitening: Whitening, weights: str | None) -> bool:
    has_error_bars = whitening.sigma is not None and weights != "relative"
    return has_error_bars or weights in ("poisson", "rician")


def _scatter(part: SampleObservations) -> float:
    """Return a level for the noise that needs no fit."""
    size = float(np.abs(part.whitening(part.values.T)).mean()) or 1.0
    return float(np.clip(part.scatter[0], 1e-9 * size, size))


def _alone(part: SampleObservations, pilot: Pilot) -> PenalizedModel | None:
    """Return one set's own fit with x unconstrained, unless it is too small to determine one."""
    try:
        return pilot(part, constrained=False)
    except ValueError:
        return None


def _more_outliers(
    found: PenalizedModel, part: SampleObservations, fit: Array, known: RowNumbers
) -> RowNumbers:
    dead = {row for run in dead_rows(part, fit) for row in run.tolist()} - set(known)
    return tuple(sorted({*known, *(dead or outlying_rows(part, found.final, fit))}))


def _with_suspect_run(part: SampleObservations, fit: Array, known: RowNumbers) -> RowNumbers:
    return tuple(sorted({*known, *suspect_run(part, fit)}))


def _still_outliers(part: SampleObservations, fit: Array, rows: RowNumbers) -> RowNumbers:
    sizes = np.abs(part.weighted_residuals(fit))
    limit = outlier_limit(len(sizes), part.count) * np.sqrt(sizes @ sizes / part.count)
    dead = part.are_counts & (part.values[0] == 0)
    return tuple(row for row in rows if LEFT_OUT * sizes[row] > limit or dead[row])
