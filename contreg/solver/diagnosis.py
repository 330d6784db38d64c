"""The notes on a finished solution: whether it fits, and if not, the likeliest reason."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array, norm
from ..linear.rules import Request
from ..linear.search import EXACT
from ..linear.spectrum import Spectrum
from ..results.notes import doubtful_noise, pile_ups
from .bases.basis import Trial
from .observations.curves import CurveObservations
from .observations.samples import SampleObservations
from .observations.stacked import StackedObservations
from .refine import Solver
from .residuals import autoregression, outlying_rows

# Residuals this many times the noise, or the error bars, are no accident.
EXCESS = 2.0
# Neighbouring residuals that correlate by more than this, and three standard errors, run together.
# Above the second figure, no instrument's smoothing explains it.
CORRELATED, SYSTEMATIC = 0.2, 0.9
# A fit may have followed correlated noise if it takes this share of the data's freedom.
BUSY = 0.1
# Then a residual below this share of σ shows it, or so large a gain in 2 ln(likelihood).
FAR_BELOW, CORRELATION_GAIN = 0.6, 14.0
# The search for that gain is skipped past so many operations for each try.
MOST_WORK = 3e8
# With fewer samples than this beyond the fit's freedom, the noise is not known.
FEWEST_SPARE = 2.5
NO_FIT = "the model does not fit the data:"
CORRELATION_REMEDY = 'use weights="correlated", or give Samples their covariance='
TOO_FEW = (
    "there are too few samples to show the noise, so bands and errors are a guess; give them "
    "a sigma, or give noise="
)


def too_few(spectrum: Spectrum, freedom: float) -> bool:
    return spectrum.deviation is None and spectrum.whole_count - freedom < FEWEST_SPARE


def notes(
    solver: Solver,
    asked: Request,
    trial: Trial,
    spectrum: Spectrum,
    x: Any,
    fitted: Callable[[], Any],
) -> Iterator[str]:
    observations, estimated = solver.observations, float(spectrum.noise_norm()[0])
    if not spectrum.total[0] and not x.norm():
        yield "the data are all zero, and so is x; check that the right column was read"
    elif too_few(spectrum, trial.unbounded.fit.freedom[0]):
        yield from [] if asked.noise or asked.expected_noise else [TOO_FEW]
    elif trial.fit.residual[0] > EXCESS * EXACT * spectrum.total[0]:
        yield from _on_the_fit(solver, asked, trial, asked.noise or estimated, fitted)
    v = observations.some_points if isinstance(observations, CurveObservations) else None
    yield from pile_ups(x, v is not None and observations.kernel._starts_at_centre(v))
    if asked.noise and asked.rule == "discrepancy":
        yield from doubtful_noise(asked.noise, estimated)
    if v is not None and x.imag.norm() and observations.kernel._probe(v).imag.any():
        yield (
            "x is complex, since the kernel is. For a real distribution, as of an impedance, give "
            "real=True or bounds"
        )


def _serial_correlation(observations: SampleObservations, fitted: Array) -> float:
    """Return the correlation of neighbouring residuals, or 0 if chance explains it."""
    residuals = observations.whitening((observations.values[0] - fitted)[:, None])[:, 0]
    if not observations.whitening.mixes:  # repeats of one point are no neighbours
        residuals = residuals[np.unique(observations.s, return_index=True)[1]]
    unit = residuals / (norm(residuals) or 1)
    correlation = float(np.vdot(unit[:-1], unit[1:]).real)
    return correlation if correlation > CORRELATED + 3 / np.sqrt(len(unit)) else 0.0


def _on_the_fit(
    solver: Solver, asked: Request, trial: Trial, noise: float, fitted: Callable[[], Any]
) -> Iterator[str]:
    observations, residual = solver.observations, float(trial.fit.residual[0])
    samples = observations if isinstance(observations, SampleObservations) else None
    correlation = _serial_correlation(samples, fitted()) if samples else 0.0
    if isinstance(observations, StackedObservations):
        correlation = max(map(_serial_correlation, observations.parts, fitted()))
    if samples and (rows := outlying_rows(samples, trial, fitted())):
        listed = (
            f"row {rows[0]} is" if len(rows) == 1 else f"rows {', '.join(map(str, rows[:8]))} are"
        )
        yield (
            f"{listed} far out of line with the others; if that is a fault, use robust=True, "
            'and if x has a jump there, penalty="auto"'
        )
        return
    excess = residual / noise if residual > EXCESS * noise > 0 else 0.0
    bars = residual / (asked.expected_noise or np.nan)
    if (excess or correlation) and asked.rule != "auto":
        least = _least_residual(solver)
        if least < residual * (1 / EXCESS if excess else np.sqrt(1 - correlation / 2)):
            yield (
                f"mu smooths too much: the residual is {residual / noise:.3g} times the noise, and "
                'a smaller mu would fit; rule="auto" finds one'
            )
            return
    hint = _what_would_fit(solver, residual) if excess or correlation or bars > EXCESS else ""
    remedy = hint or "Check the kernel, the interval, the bounds and any baseline"
    together = f"neighbouring residuals run together (correlation {correlation:.2f})"
    if excess:
        yield f"{NO_FIT} the residual is {excess:.3g} times the noise. {remedy}"
    elif correlation > SYSTEMATIC or (correlation and hint):
        yield f"{NO_FIT} {together}. {remedy}"
    elif correlation:
        yield (
            f"{together}. If the noise is correlated, {CORRELATION_REMEDY}; otherwise check the "
            "kernel, the interval, the bounds and any baseline"
        )
    elif bars > EXCESS:
        yield f"the residuals are {bars:.3g} times sigma. {hint or 'Check sigma, and the model'}"
    elif samples and trial.fit.freedom[0] > BUSY * samples.count and not samples.whitening.mixes:
        spare = np.sqrt(max(1 - trial.fit.freedom[0] / samples.count, 0))
        low = f"the residual is far below the given sigma, at {bars:.2f} of it, and "
        low = low if bars < FAR_BELOW * spare else ""
        if low or _seems_correlated(samples, trial.unbounded):
            yield f"{low}the noise seems correlated, so x may follow it; {CORRELATION_REMEDY}"


def _seems_correlated(samples: SampleObservations, trial: Trial) -> bool:
    spectrum = trial.fit.spectrum
    costly = samples.count * spectrum.modes**2 > MOST_WORK
    if costly or samples.count < len(samples.s) or spectrum.noise_model.wavy[0]:
        return False
    whitening, gain = autoregression(samples, trial.basis, 1)
    return gain > CORRELATION_GAIN and whitening.lags[0] > 0


def _least_residual(solver: Solver) -> float:
    return float(solver.solve(Request("auto"))[0].fit.residual[0])


def _what_would_fit(solver: Solver, residual: float) -> str:
    """Try the usual mistakes of sign, and return a sentence on the one that mends the fit."""
    observations = solver.observations
    if not isinstance(observations, SampleObservations):
        return ""
    values, tries = observations.values, {}
    if observations.complex_data:
        tries["The conjugate of the data would fit: read them with conjugate=True"] = values.conj()
    if solver.bounds in ((0, np.inf), (-np.inf, 0)) and not solver.splines_only:
        other = "bounds=(None, 0)" if solver.bounds and solver.bounds[1] else "bounds=(0, None)"
        tries[f"An x of the other sign would fit: use {other}"] = -values
    for sentence, changed in tries.items():
        mended = replace(solver, observations=observations.changed(values=changed))
        if _least_residual(mended) < residual / EXCESS:
            return sentence
    return ""
