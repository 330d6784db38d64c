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

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from ..data.whitening import Whitening
from ..errors import RegularizationWarning
from ..matrix.rules import MuRule
from ..solving.options import SolveOptions
from ..tikhonov.model import Concern, PenalizedModel
from ..tikhonov.observations.curves import CurveObservations
from ..tikhonov.observations.observations import each_set
from ..tikhonov.observations.samples import SampleObservations
from ..tikhonov.observations.stacked import StackedObservations
from ..tikhonov.refine import PILOT_TOLERANCE
from ..tikhonov.setup import curve_solver
from .correlation import autoregression
from .outliers import dead_rows, outlier_limit, outlying_rows, suspect_run
from .rician import Magnitudes

Parts = Sequence[SampleObservations]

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

UNSETTLED = (
    "the weights did not settle; check that the model fits, or give each sample a sigma",
    RegularizationWarning,
)


def _poisson_sigma(values: Array, fit: Array | None) -> Array:
    return np.sqrt(np.maximum(values + 1 if fit is None else fit.real, MIN_VARIANCE))


def _relative_sigma(values: Array, fit: Array | None) -> Array:
    size = np.abs(values)
    size = np.where(size > 0, size, size[size > 0].min() if size.any() else 1)
    return size if fit is None else np.maximum(np.abs(fit), MIN_SIZE * size)


# The cases whose σ follows from the fit, or before there is one, from the data.
SIGMA_FROM_FIT = {"poisson": _poisson_sigma, "relative": _relative_sigma}


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """For each data set: its whitening, the rows to leave out, and the level of its noise."""

    options: SolveOptions
    several: bool  # the user gave a list of data sets, and gets lists back
    whitenings: list[Whitening]
    outliers: list[tuple[int, ...]]
    levels: list[float]
    concerns: tuple[Concern, ...] = ()
    working: Sequence[Array] = ()  # values to fit in place of the data, if any

    @classmethod
    def first_guess(cls, parts: Parts, options: SolveOptions, several: bool) -> NoiseModel:
        """Return what the data suggest before any fit."""
        whitenings, levels, concerns = [], [], []
        for part in parts:
            concerns += _checked(part, options)
            sigma = SIGMA_FROM_FIT.get(options.weights or "")
            whitenings.append(Whitening(sigma(part.values[0], None)) if sigma else part.whitening)
            alone = _level_is_known(part, options) or len(parts) == 1
            levels.append(1.0 if alone else _scatter(part.changed(whitening=whitenings[-1])))
        return cls(options, several, whitenings, [()] * len(parts), levels, tuple(concerns))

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

    def mu_rule(self, observations: CurveObservations) -> MuRule:
        """Return how μ is to be chosen, with the norm of the whitened noise if that is known."""
        parts = observations.parts
        known = len(parts) > 1 or _level_is_known(parts[0], self.options, self.whitenings[0])
        count = sum((len(part.s) - part.left_out) * (1 + part.complex_data) for part in parts)
        return self.options.mu_rule(count if known else 0)

    def refined(self, parts: Parts) -> NoiseModel:
        """Fit and reweight in turn, until nothing changes."""
        model, kind = self._with_levels(parts), self.options.weights
        if kind in SIGMA_FROM_FIT or self.options.robust:
            model = model._reweighted(parts)
        if kind == "rician":
            model = model._of_magnitudes(parts)
        if kind == "correlated":
            model = model._with_correlation(parts)
        return model._with_levels(parts) if kind or self.options.robust else model

    def _reweighted(self, parts: Parts) -> NoiseModel:
        model, options, readmitted, trials = self, self.options, False, MAX_RUNS
        sigma_of, step, damping = SIGMA_FROM_FIT.get(options.weights or ""), np.zeros(1), 1.0
        for _ in range(MAX_ROUNDS * (4 if options.robust else 1)):
            observations, before, change = model.applied(parts), model, 0.0
            found = pilot(observations, options)
            fits = each_set(found.fit)
            if sigma_of:
                pairs = zip(parts, fits, model.whitenings, strict=True)
                steps = [np.log(sigma_of(part.values[0], fit) / w.sigma) for part, fit, w in pairs]
                # Where counts are few, the weights overshoot and swing. Shorter steps end that.
                step, previous = np.concatenate(steps), step
                damping /= 2 if np.sum(step * previous) < -np.sum(previous**2) / 2 else 1
                change = damping * max(np.sqrt(np.mean(own**2)) for own in steps)
                sigmas = zip(model.whitenings, steps, strict=True)
                whitenings = [Whitening(w.sigma * np.exp(damping * own)) for w, own in sigmas]
                model = replace(model, whitenings=whitenings)
            if options.robust:
                each = list(zip(observations.parts, fits, before.outliers, strict=True))
                rows = [_more_outliers(found, *one) for one in each]
                if rows == before.outliers and trials and not readmitted:
                    rows = [
                        tuple(sorted({*old, *suspect_run(part, fit)})) for part, fit, old in each
                    ]
                    trials -= 1
                if rows == before.outliers and not readmitted:  # some only looked bad beside worse
                    rows, readmitted = [_still_outliers(*one) for one in each], True
                model = replace(model, outliers=rows)
            if change < TOLERANCE and model.outliers == before.outliers:
                return model
        return replace(model, concerns=(*model.concerns, UNSETTLED))

    def _of_magnitudes(self, parts: Parts) -> NoiseModel:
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
            found, before = pilot(model().applied(parts), self.options), sets
            share, dof = 1 / (1 + round_ // 3), found.dof / len(sets)  # μ may swing between rounds
            fits = each_set(found.fit)
            sets = [one.towards(fit.real, share, dof) for one, fit in zip(sets, fits, strict=True)]
            if max(map(Magnitudes.distance, sets, before)) < TOLERANCE:
                return model()
        return replace(model(), concerns=(*self.concerns, UNSETTLED))

    def _with_levels(self, parts: Parts) -> NoiseModel:
        levels = list(self.levels)
        for i, part in enumerate(self.applied(parts).parts if len(parts) > 1 else ()):
            if not _level_is_known(parts[i], self.options) and (own := _alone(part, self.options)):
                spectrum = own.context.spectrum
                if not spectrum.noise.doubtful[0] and spectrum.penalized_count > 2:
                    levels[i] = float(spectrum.noise.sigma[0]) or levels[i]
        return replace(self, levels=levels)

    def _with_correlation(self, parts: Parts) -> NoiseModel:
        whitenings = list(self.whitenings)
        for i, part in enumerate(self.applied(parts).parts):
            if own := _alone(part, self.options):
                lags = autoregression(part, own.final.without_bounds.basis, MAX_LAGS)[0]
                order = np.argsort(part.s, kind="stable") if lags else None
                whitenings[i] = replace(whitenings[i], lags=lags, order=order)
        return replace(self, whitenings=whitenings)


def _checked(part: SampleObservations, options: SolveOptions) -> list[Concern]:
    """Refuse data that contradict the options, and return any doubts about them."""
    kind, values = options.weights, part.values[0]
    if part.whitening.root is not None and (kind or options.robust):
        raise ValueError("samples with a covariance take neither weights= nor robust=; drop one")
    if kind == "correlated" and len(np.unique(part.s)) < len(part.s):
        raise ValueError('weights="correlated" needs each s once; average the repeats first')
    if kind in SIGMA_FROM_FIT and part.whitening.sigma is not None:
        raise ValueError(f"weights={kind!r} finds sigma itself; use samples.with_sigma(None)")
    if kind == "rician" and (part.complex_data or values.min() < 0):
        raise ValueError(
            'weights="rician" needs magnitudes, which are real and not negative; if you have the '
            "complex data, turn their phase and solve the real part, with no weights"
        )
    if kind != "poisson":
        return []
    if part.complex_data or values.min() < 0:
        raise ValueError(
            'weights="poisson" needs counts, which are not negative; do not subtract a '
            "background, but fit it with free=[1]"
        )
    # Twenty different counts have a common factor by chance once in a million data sets.
    counts = np.unique(values.round())
    multiples = len(counts) > 20 and np.gcd.reduce(counts.clip(max=2**62).astype(int)) > 1
    text = (
        'weights="poisson" takes the variance to equal the value, but these values are not plain '
        "counts; undo any scaling or correction, or give each sample its sigma"
    )
    scaled = multiples or np.abs(values - values.round()).max() > 1e-6
    return [(text, RegularizationWarning)] if scaled else []


def _level_is_known(
    part: SampleObservations, options: SolveOptions, whitening: Whitening | None = None
) -> bool:
    return options.weights in ("poisson", "rician") or (
        (whitening or part.whitening).sigma is not None and options.weights != "relative"
    )


def _scatter(part: SampleObservations) -> float:
    """Return a level for the noise that needs no fit."""
    size = float(np.abs(part.whitening(part.values.T)).mean()) or 1.0
    return float(np.clip(part.scatter[0], 1e-9 * size, size))


def pilot(
    observations: CurveObservations, options: SolveOptions, mu_rule: MuRule | None = None
) -> PenalizedModel:
    """Return a quick fit, under a quadratic penalty."""
    bounds = (options.bounds or (0, None)) if options.on_logarithm else options.bounds
    tol = max(options.tol or 0, PILOT_TOLERANCE)
    quick = replace(options, penalty=options.quadratic_penalty, bounds=bounds, tol=tol)
    return PenalizedModel.solve(
        curve_solver(observations, quick, is_pilot=True), mu_rule or MuRule("auto")
    )


def _alone(part: SampleObservations, options: SolveOptions) -> PenalizedModel | None:
    """Return one set's own fit with x unconstrained, unless it is too small to determine one."""
    try:
        plain = replace(options, bounds=None, constraints=(), penalty=options.quadratic_penalty)
        return pilot(part, plain)
    except ValueError:
        return None


def _more_outliers(
    found: PenalizedModel, part: SampleObservations, fit: Array, known: tuple[int, ...]
) -> tuple[int, ...]:
    dead = {row for run in dead_rows(part, fit) for row in run.tolist()} - set(known)
    return tuple(sorted({*known, *(dead or outlying_rows(part, found.final, fit))}))


def _still_outliers(part: SampleObservations, fit: Array, rows: tuple[int, ...]) -> tuple[int, ...]:
    sizes = np.abs(part.weighted_residuals(fit))
    limit = outlier_limit(len(sizes), part.count) * np.sqrt(sizes @ sizes / part.count)
    dead = part.are_counts & (part.values[0] == 0)
    return tuple(row for row in rows if LEFT_OUT * sizes[row] > limit or dead[row])
