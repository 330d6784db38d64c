"""The notes on a finished solution: whether it fits, and if not, the likeliest reason.

The residuals are tested for outliers, for a size beyond that of the noise, and for serial
correlation. Where a test fails, the usual mistakes are tried, to see whether one of them is to
blame.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from ..._arrays import Array, norm
from ...errors import Finding
from ...functions import piecewise
from ...matrix.rules import MuRule
from ...matrix.tolerances import SOLVER_ERROR
from ...matrix.white_noise import noise_level
from ...noise.correlation import autoregression
from ...noise.outliers import FALSE_ALARM, dead_rows, outlying_rows
from ...priors.average import Average
from ...tikhonov.bounds import ONE_SIGN
from ...tikhonov.constraints import NO_CONSTRAINTS, ResolvedConstraints
from ...tikhonov.model import EXCESS, Model, PenalizedModel
from ...tikhonov.observations.curves import CurveObservations
from ...tikhonov.observations.function import FunctionObservations
from ...tikhonov.observations.observations import each_set
from ...tikhonov.observations.samples import SampleObservations
from ...tikhonov.refine import Solver
from .interval import interval_notes

# A correlation between neighbouring residuals counts if it exceeds this by three standard errors.
MIN_CORRELATION = 0.2
# Above this correlation, the cause is a misfit: no instrument smooths its noise so much.
SYSTEMATIC_CORRELATION = 0.9
# A fit may have followed correlated noise if its degrees of freedom are this share of the samples.
FLEXIBLE_SHARE = 0.1
# A likelihood-ratio test shows that, unless each factorization takes more operations than this.
MAX_WORK = 3e8
# It needs this gain in −2 ln(likelihood). A signal that follows no power law can give 12.
CORRELATION_GAIN = 20.0
# Where that test is skipped, a residual below this share of what σ predicts counts,
LOW_RESIDUAL = 0.6
# but one below this share shows that σ holds only relative weights, such as |Z|.
RELATIVE_WEIGHTS = 0.1
# A given noise is in doubt this many times below the estimate, which makes x rough at once,
NOISE_TOO_SMALL = 1.3
# or this many times above it, which smooths x only slowly.
NOISE_TOO_LARGE = 3.0

# A function's residual is crowded if one of this many stretches of s holds half of its square,
# or if this many modes do.
STRETCHES, WAVE_MODES = 20, 3

NO_FIT = "the model does not fit the data:"
CORRELATION_REMEDY = 'use weights="correlated", or give Samples their covariance='
SMOOTH_NOISE = (
    'the noise seems to be smooth along s, as after filtering or rounding. rule="auto" takes a '
    "larger mu for that, and the band is wider; if this structure is signal, give noise= or mu="
)
TOO_FEW = (
    "there are too few samples to show the noise, so bands and errors are a guess; give them "
    "a sigma, or give noise="
)


def notes_on(model: Model) -> list[str]:
    """Only a model under one penalty has its residuals tested. An average defers to a member."""
    if isinstance(model, Average):
        return [*notes_on(model.noted), *model.own_notes]
    if isinstance(model, PenalizedModel):
        return list(_on_penalized(model))
    return [*_on_smooth_noise(model.plain), *interval_notes(model)]


def _on_penalized(model: PenalizedModel) -> Iterator[str]:
    observations, mu_rule, spectrum = model.observations, model.mu_rule, model.spectrum
    estimated, given = float(spectrum.noise_norm()[0]), mu_rule.noise
    if not spectrum.data_norm[0] and not model.x.norm():
        yield "the data are all zero, and so is x; check that the right column was read"
    elif model.too_few_samples:
        yield from [] if given or mu_rule.expected_noise else [TOO_FEW]
    elif spectrum.noise.smooth[0] and model.residual_norm < EXCESS * estimated:
        pass  # the tests of the residuals assume white noise
    elif model.residual_norm > EXCESS * SOLVER_ERROR * spectrum.data_norm[0]:
        note = _on_constraints(model) or _on_rows(model) or _on_crowded_residual(model)
        yield from filter(None, [note or _on_residuals(model, given or estimated)])
    yield from _on_small_mu(model)
    yield from _on_smooth_noise(model)
    yield from interval_notes(model)
    if given and mu_rule.name == "discrepancy":
        too_large = SOLVER_ERROR * given < estimated < given / NOISE_TOO_LARGE  # unless exact
        if too_large or given < estimated / NOISE_TOO_SMALL:
            yield (
                f"noise={given:.3g} was given, but the data show about {estimated:.3g}. It is the "
                'absolute norm, not a relative level; or leave it out, and rule="auto" estimates it'
            )
    complex_x = isinstance(observations, CurveObservations) and model.x.imag.norm()
    if complex_x and observations.kernel._probe(observations.some_points).imag.any():  # type: ignore[attr-defined]
        yield (
            "x is complex, since the kernel is. For a real distribution, as of an impedance, give "
            "real=True or bounds"
        )


def _on_smooth_noise(model: PenalizedModel) -> list[str]:
    """One who gives the norm of the noise needs no estimate of it, and no note."""
    smooth = model.spectrum.noise.smooth[0] and model.mu_rule.noise is None
    return [SMOOTH_NOISE] if smooth else []


def _on_constraints(model: PenalizedModel) -> str:
    """Return a sentence on the constraints without which χ² is far lower, if there are any."""
    if not (constraints := model.solver.constraints):
        return ""

    def residual(kept: ResolvedConstraints) -> float:
        splines: Any = model.solver.splines
        solver = replace(model.solver, constraints=kept, splines=splines.with_constraints(kept))
        return _usual_residual(solver)

    spectrum, least = model.spectrum, residual(NO_CONSTRAINTS)
    # A likelihood-ratio test. True constraints remove at most all of the fit's degrees of freedom.
    sigma = noise_level(spectrum, 0, 0.0, model.stated_sigma)
    allowed = least**2 + sigma**2 * scipy.special.chdtri(max(model.likeliest_dof, 1), FALSE_ALARM)
    if (own := residual(constraints)) ** 2 <= allowed:
        return ""
    mending = (
        one for one in constraints.items if residual(constraints.without(one)) ** 2 <= allowed
    )
    guilty = [one.source for one in mending]
    return (
        f"the data reject {' or '.join(map(str, guilty)) or constraints}: the residual is "
        f"{own:.4g}, and {least:.4g} without constraints. Check their values, and the "
        "kernel's scale"
    )


def _on_rows(model: PenalizedModel) -> str:
    """Return a sentence on any rows that are at fault."""
    samples = model.observations
    if not isinstance(samples, SampleObservations):
        return ""
    if runs := dead_rows(samples, model.fit):
        text = (
            f"rows {', '.join(f'{run.min()} to {run.max()}' for run in runs)} hold no counts, "
            "unlike their neighbours; if these channels are dead, cut them off, or use robust=True"
        )
        return Finding.of(text, "dead rows", rows=runs)
    if not (rows := outlying_rows(samples, model.final, model.fit)):
        return ""
    listed = f"rows {', '.join(map(str, rows[:8]))} are" if rows[1:] else f"row {rows[0]} is"
    text = (
        f"{listed} far out of line with the others; if that is a fault, use robust=True, and if x "
        'has a jump there, penalty="auto"'
    )
    return Finding.of(text, "outliers", rows=rows)


def _on_crowded_residual(model: PenalizedModel) -> str:
    """Noise is spread over s, and over many modes. Say so if a function's residual is not."""
    observations, spectrum = model.observations, model.spectrum
    testable = isinstance(observations, FunctionObservations) and observations.residual_is_noise
    if not testable or model.mu_rule.name != "auto":
        return ""
    data = observations.data
    residual = (data - model.fit)._pieces
    u = np.linspace(residual.edges[0], residual.edges[-1], STRETCHES * 200)
    squares = np.abs(piecewise.evaluate(residual, u)).reshape(STRETCHES, -1) ** 2
    in_modes = (1 - spectrum.filter(spectrum.noise.mu)[0]) * np.abs(spectrum.beta[0])
    if squares.sum(axis=1).max() > squares.sum() / 2:
        place = f"near s = {data.domain.map.to_t(u[squares.argmax()]):.3g}"
    elif norm(np.sort(in_modes)[-WAVE_MODES:]) ** 2 > model.residual_norm**2 / 2:
        place = "in one wave"
    else:
        return ""
    return (
        f"most of the residual lies {place}, so it is no noise, but a part of x that mu smooths "
        "away. If the data are exact, give a small noise="
    )


def _on_small_mu(model: PenalizedModel) -> list[str]:
    """The classical rules now and then fit the noise, and nothing in their residual shows it."""
    rule, spectrum = model.mu_rule.name, model.spectrum
    if rule in (None, "auto", "discrepancy") or model.dof <= model.likeliest_dof:
        return []
    usual = model.solve(model.solver, MuRule("auto")).x
    if spectrum.noise.doubtful[0] or (model.x - usual).norm() <= EXCESS * usual.norm():
        return []
    return [f'rule={rule!r} has chosen so small a mu that x is mostly noise; use rule="auto"']


def _on_residuals(model: PenalizedModel, noise: float) -> str:
    """Return a sentence on the size of the residuals or their correlation, if either is wrong."""
    observations, mu_rule, residual = model.observations, model.mu_rule, model.residual_norm
    parts = getattr(observations, "parts", ())
    correlation = max(map(_serial_correlation, parts, each_set(model.fit)), default=0.0)
    excess = residual / noise if residual > EXCESS * noise > 0 else 0.0
    over_sigma = residual / (mu_rule.expected_noise or np.nan)
    if (excess or correlation) and mu_rule.name != "auto":
        least = _usual_residual(model.solver)
        if least < residual * (1 / EXCESS if excess else np.sqrt(1 - correlation / 2)):
            return (
                f"mu smooths too much: the residual is {residual / noise:.3g} times the noise, and "
                'a smaller mu would fit; rule="auto" finds one'
            )
    if _follows_correlated_noise(model, over_sigma):
        return f"the noise seems correlated, so x may follow it; {CORRELATION_REMEDY}"
    hint = _sign_mistake(model) if excess or correlation or over_sigma > EXCESS else ""
    remedy = hint or "Check the kernel, the interval, the bounds and any baseline"
    together = f"neighbouring residuals run together (correlation {correlation:.2f})"
    if excess:
        return f"{NO_FIT} the residual is {excess:.3g} times the noise. {remedy}"
    if correlation > SYSTEMATIC_CORRELATION or (correlation and hint):
        return f"{NO_FIT} {together}. {remedy}"
    if correlation:
        return (
            f"{together}. If the noise is correlated, {CORRELATION_REMEDY}; otherwise check the "
            "kernel, the interval, the bounds and any baseline"
        )
    if over_sigma > EXCESS:
        remedy = hint or "Check sigma, and the model"
        return f"the residuals are {over_sigma:.3g} times sigma. {remedy}"
    return ""


def _serial_correlation(samples: SampleObservations, fitted: Array) -> float:
    """Return the correlation of neighbouring residuals, or 0 if chance explains it."""
    residuals = samples.weighted_residuals(fitted)
    if not samples.whitening.mixes:  # repeats of one point are no neighbours
        residuals = residuals[np.unique(samples.s, return_index=True)[1]]
    unit = residuals / (norm(residuals) or 1)
    correlation = float(np.vdot(unit[:-1], unit[1:]).real)
    return correlation if correlation > MIN_CORRELATION + 3 / np.sqrt(len(unit)) else 0.0


def _follows_correlated_noise(model: PenalizedModel, over_sigma: float) -> bool:
    """A flexible x can follow correlated noise, and then leaves residuals that look white."""
    samples, spectrum = model.observations, model.spectrum
    if not isinstance(samples, SampleObservations) or samples.whitening.mixes:
        return False
    if not model.likeliest_dof > FLEXIBLE_SHARE * samples.count or samples.count < len(samples.s):
        return False
    if samples.count * spectrum.modes**2 > MAX_WORK:
        expected = np.sqrt(max(1 - model.dof / samples.count, 0))
        return bool(RELATIVE_WEIGHTS < over_sigma < LOW_RESIDUAL * expected)
    lags, gain = autoregression(samples, model.final.without_bounds.basis, 1)
    return bool(gain > CORRELATION_GAIN and lags[0] > 0)


def _usual_residual(solver: Solver) -> float:
    return float(solver.solve(MuRule("auto"))[0].fit.residual_norm[0])


def _sign_mistake(model: PenalizedModel) -> str:
    """Try the usual mistakes of sign, and return a sentence on the one that mends the fit."""
    solver, samples = model.solver, model.observations
    if not isinstance(samples, SampleObservations):
        return ""
    values, tries = samples.values, {}
    if samples.complex_data:
        tries["The conjugate of the data would fit: read them with conjugate=True"] = values.conj()
    if solver.bounds in ONE_SIGN:
        other = "bounds=(None, 0)" if solver.bounds == ONE_SIGN[0] else "bounds=(0, None)"
        tries[f"An x of the other sign would fit: use {other}"] = -values
    for sentence, changed in tries.items():
        mended = replace(solver, observations=samples.changed(values=changed))
        if _usual_residual(mended) < model.residual_norm / EXCESS:
            return sentence
    return ""
