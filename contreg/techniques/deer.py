"""Distances between spin labels, from pulsed dipolar EPR (DEER, or PELDOR)."""

from functools import partial
from typing import Any

import numpy as np
import scipy

import contreg as cr

from .._arrays import Array
from .analysis import Analysis, Axis, Labels, PlotHints, Quantities
from .backgrounds import MOST_DECAY, background, distance_limit, most_compact
from .call import technique
from .conventional import BEYOND_CHANCE, fit_few, sigma_of
from .measurement import Measurement, Roles, Source, held_warnings, score, trial
from .nmr import IMAGINARY, SIGNAL
from .selection import MOST_SCREENED, PossibleModel, bounded_fit, choose_model
from .signals import centre_of_symmetry, mean_of, real_part
from .wording import in_plain_words

ROLES = Roles("time or t or x", SIGNAL + " or v", IMAGINARY, "imag", words=("the time", "the echo"))
# ν·r³, in MHz·nm³.
DIPOLAR = 52.04
# At shorter distances in nm, exchange and the pulses' bandwidth break the model.
SHORTEST = 1.5
# An artefact is sought in this share of the trace, as a polyline of so many pieces.
END_SHARE, END_TERMS = 0.2, 6
# It must lower the score by this much, since the steps of μ alone move that by about 10.
ARTEFACT_GAIN = 15.0
# The kernel is faded out after so many periods. The signal of any line wider than 1% of its r has
# died by then, and a trace of 16 µs would otherwise take a minute.
PERIODS = 20.0
# The kernel's relative accuracy. It is far below any trace's noise, and takes fewer terms.
KERNEL_TOLERANCE = 1e-6


@technique
def deer(
    source: Source,
    *,
    dimension: float = 3.0,
    zero_time: float | None = None,
    phase: float | None = None,
    **options: Any,
) -> Analysis:
    """Find the distribution of distances from a four-pulse DEER trace.

        V(s) = V₀·exp(−(κ|s − s₀|)^(d/3))·(1 − λ + λ·∫ k(s − s₀, r) P(r) dr)

    k is `kernels.dipolar`, with s in µs and r in nm. The trace is scaled to about V₀ = 1, so the
    solution x is λ·P. The quantities are the `median_distance` and the `mean_distance` under P, the
    `modulation_depth` λ, the `zero_time` s₀, and the `background_rate` κ. The `distance_limit` is
    5 nm·(T/2 µs)^⅓, the largest mean distance that a trace of the length T supports. See Jeschke,
    Annu. Rev. Phys. Chem. 63, 419, 2012.

    Of the ranges and backgrounds that fit alike, the one with the most compact P is taken.

    If the last fifth of the trace holds an artefact, it is left out, and a note says so.

    Parameters
    ----------
    source
        A Bruker .DTA file with its .DSC, a table or `Samples`, with real or complex values.
    dimension
        d, that of the space in which the other spins lie: 3 for a solution, 2 for a membrane.
    zero_time
        s₀, in µs. By default it is the time about which the top of the trace is symmetric.
    phase
        The phase of complex data, in degrees. By default it is found from them.
    **options
        Those that all techniques take.
    """
    m = Measurement("deer", source, options, ROLES)
    _read_trace(m, dimension)

    zero, top, reach = _zero_time(m, real_part(m, phase), zero_time)
    whole = m.data.transform(lambda v: v / top)
    # Long before the zero time, the pump pulse runs into an observer pulse.
    usable, reason = whole.s >= zero.value - reach, "from the rise to the top"
    trace = m.use(whole, usable, reason).transform(s=lambda s: s - zero.value)
    K = _faded_kernel(m, trace)
    if "window" not in options and _ends_in_artefact(K, trace, dimension):
        end = zero.value + (1 - END_SHARE) * trace.s[-1]
        usable, reason = usable & (whole.s <= end), f"{reason}, without the artefact"
        trace = m.use(whole, usable, reason).transform(s=lambda s: s - zero.value)
        K = _faded_kernel(m, trace)
        m.notes.append(
            f"the end of the trace, from {end:.3g} µs, holds an artefact such as the 2+1 signal of "
            "overlapping pulses, and was left out; window= keeps more or less of it"
        )

    r = np.linspace(K.t[0], K.t[-1], 150)
    matrix = K(trace.s[:, None], r)
    choice, figures = most_compact(trace, r, matrix, dimension, "t" in options)
    if (fitted := figures[choice.best]["dimension"]) != dimension:
        dimension = m.choose("dimension", fitted, "fitted, since 3 leaves false long distances")
        m.notes.append(
            f"the background is not that of an even solution, but has the dimension {fitted:.3g}, "
            "as crowding or excluded volume make it; t= keeps the long distances that 3 would need"
        )
    if choice.best.ends[1] < r[-1]:
        K = _faded_kernel(m, trace, choice.best.ends[1])
    solution = _fit_with_background(m, K, trace, dimension)

    found = _quantities(m, solution, trace.s[-1], zero, dimension)
    found = choice.with_spread(found, figures.__getitem__)
    shape = background(trace, dimension, solution.parameters["decay"].value)
    axes = Axis("r", "nm"), Axis("λ·P(r)", "1/nm"), Axis("time after zero", "µs"), Axis("V")
    return m.analysis(
        solution,
        found,
        Labels(*axes, remedies=("measure in shorter steps", "measure a longer trace")),
        conventional=_one_gaussian(m, solution, found, r, matrix, dimension),
        hints=PlotHints(background=solution.free[0] * shape(trace.s)),
        possible={"modulation_depth": (0, 1), "one_gaussian_modulation_depth": (0, 1)},
    )


def _one_gaussian(
    m: Measurement, solution: cr.Solution, found: Quantities, r: Array, matrix: Array, d: float
) -> Quantities:
    """Fit a Gaussian P with its own background, and check the median by it if it fits as well."""
    trace, sigma = solution.data, sigma_of(solution)

    def shapes(theta: Array) -> Array:
        P = np.exp(-(((r - theta[0]) / theta[1]) ** 2) / 2)
        columns = np.c_[matrix @ P / P.sum(), np.ones(len(trace))]
        return background(trace, d, theta[2])(trace.s)[:, None] * columns

    median, decay = found["median_distance"][0], solution.parameters["decay"].value
    starts = [(place, width, decay) for place in (median.value, *r[::10]) for width in (0.1, 0.4)]
    bounds = [r[0], r[1] - r[0], 0], [r[-1], np.ptp(r), MOST_DECAY]
    fit = fit_few(shapes, trace.values, sigma, starts, bounds)
    if fit.fits_as_well_as(solution, sigma):
        cause = "usually a part of the background has passed for long distances"
        m.check_against("median distance", median, fit.parameter(0), "one Gaussian", cause)
    return {
        "one_gaussian_distance": (fit.parameter(0), "nm"),
        "one_gaussian_standard_deviation": (fit.parameter(1), "nm"),
        "one_gaussian_modulation_depth": (fit.estimate(lambda v: v[3] / (v[3] + v[4])), ""),
        "one_gaussian_reduced_chi2": (fit.reduced_chi2, ""),
    }


def _read_trace(m: Measurement, dimension: float) -> None:
    """Bring the times to µs, and check that they can be those of a trace."""
    # Traces last from 0.2 to 100 µs, so their numbers show which of the two units is meant.
    likely = "ns" if np.ptp(m.data.s) > 150 else "µs"
    unit = m.unit("µs") or m.assume_unit(likely, "by the length of the trace")
    times = m.use(m.convert(lambda s: s * unit.size_in("µs"), "µs")).s
    if not 0.1 < np.ptp(times) < 150 or not 1 <= dimension <= 6:
        raise m.fault("needs a trace of 0.1 to 150 µs, and a dimension= from 1 to 6; check unit=")
    if np.diff(times).max() > np.ptp(times) / 10:
        raise m.fault("needs a trace without wide gaps; is this the right technique?")
    m.choose("dimension", dimension, "of the space in which the background's spins lie")


def _fit_with_background(
    m: Measurement, K: cr.Kernel, trace: cr.Samples, dimension: float
) -> cr.Solution:
    solving = m.solving(
        penalty=(2, 'it is quick; "auto" is more accurate, but slower'),
        bounds=((0, None), "probabilities are not negative"),
    )
    with held_warnings() as held:
        model = partial(_with_background, K, trace, dimension)
        solution = cr.fit(model, trace, {"decay": (0, MOST_DECAY)}, **solving)
    # In a dilute sample the background does not decay, and that edge of the range is no fault.
    steep = solution.parameters["decay"].value > MOST_DECAY / 2
    m.notes += [in_plain_words(text) for text in held if "edge" not in text or steep]
    return solution


def _quantities(
    m: Measurement, solution: cr.Solution, length: float, zero: cr.Estimate, dimension: float
) -> Quantities:
    """Return the quantities, with a note if a trace of this length does not support them."""
    decay, start = solution.parameters["decay"], solution.x.integrate() + solution.free[0]
    depth = cr.Estimate(solution.x.integrate() / start, solution.uncertainty() / abs(start))
    decays = np.maximum(decay.value + np.array([0, -1, 1]) * decay.error, 0)
    rates = decays ** (3 / dimension) / length
    r = np.linspace(solution.x.domain[0], solution.x.domain[-1], 1001)
    median = solution.estimate(lambda x: np.interp(x.integrate() / 2, x.antiderivative()(r), r))
    limit = distance_limit(length)
    if median.value > limit or not BEYOND_CHANCE * depth.error < depth.value < 0.9:
        m.notes.append(
            f"the trace hardly tells a dipolar signal from its background: the depth is {depth}, "
            f"and {length:.3g} µs support distances up to {limit:.2g} nm. Measure a longer trace, "
            "or check that this is the right technique"
        )
    return {
        "median_distance": (median, "nm"),
        "mean_distance": (mean_of(solution, lambda r: r), "nm"),
        "modulation_depth": (depth, ""),
        "zero_time": (zero, "µs"),
        "background_rate": (cr.Estimate(rates[0], np.abs(rates - rates[0]).max()), "1/µs"),
        "distance_limit": (cr.Estimate(limit, 0), "nm"),
    }


def _faded_kernel(m: Measurement, trace: cr.Samples, compact: float | None = None) -> cr.Kernel:
    """r runs from where the fastest period takes two steps, to the limit of detection."""
    shortest = max(SHORTEST, (4 * DIPOLAR * np.ptp(trace.s) / len(np.unique(trace.s))) ** (1 / 3))
    longest = max(6 * (trace.s[-1] / 2) ** (1 / 3), 2 * shortest)
    reason = "in nm, the distances that the time steps and the length show"
    if compact:
        longest, reason = compact, "in nm; the most compact range that fits, and a little more"
    t = m.interval(shortest, longest, reason)
    dipolar = cr.kernels.dipolar(t)

    def k(s: Any, r: Any) -> Any:
        periods = DIPOLAR * np.abs(s) / r**3
        return dipolar(s, r) * np.exp(-np.minimum((periods / PERIODS) ** 6, 100))

    # Pieces of the interval that hold equally many oscillations take the fewest terms.
    r = np.geomspace(t[0], t[-1], 200)
    waves = np.cumsum(np.minimum(DIPOLAR * trace.s[-1] / r**3, 1.4 * PERIODS) + 2)
    inner = np.interp(np.arange(1, 6) / 6, waves / waves[-1], r)
    return cr.Kernel(k, t=(t[0], *inner, t[-1]), tol=KERNEL_TOLERANCE)


def _with_background(
    K: cr.Kernel, trace: cr.Samples, dimension: float, decay: float
) -> tuple[cr.Kernel, list[Any]]:
    """Return the kernel and the free term under that background."""
    shape = background(trace, dimension, decay)
    return K.scaled(s=shape), [shape]


def _zero_time(
    m: Measurement, data: cr.Samples, given: float | None
) -> tuple[cr.Estimate, float, float]:
    """Return the zero time, the height there, and the time that the first steep fall takes."""
    s, smooth = data.s, scipy.ndimage.gaussian_filter1d(data.values, 1, mode="mirror")
    top, noise = int(smooth.argmax()), np.median(np.abs(np.diff(data.values)))
    if top > len(s) / 2 or smooth.min() < -0.3 * smooth[top]:
        raise m.fault("needs a positive trace that peaks early; is this the right technique?")
    # The chord from the top is steepest where that fall ends.
    later = np.arange(top + 3, len(s))
    reach = s[later[np.argmax((smooth[top] - smooth[later] - 4 * noise) / (later - top))]] - s[top]
    near = data.window(s[top] - reach, s[top] + reach)
    ends = max(s[top] - reach / 3, s[0]), s[top] + reach / 3
    zero = centre_of_symmetry(near, *ends, min(4, len(near) // 2))
    reason = "in µs; the top is symmetric about it"
    if zero.value - s[0] < max(2 * zero.error, reach / 10):
        zero, reason = cr.Estimate(s[0], zero.error), "in µs; the trace starts at its top"
        if given is None and (later_zero := _fitted_zero_time(data)):
            zero, reason = later_zero, "in µs; the trace fits best about it"
            reach = max(reach, zero.value - s[0])
    value = m.choose("zero_time", zero.value, reason, given)
    if not s[0] - reach <= value < s[len(s) // 2 + 1]:
        raise m.fault(f"needs a zero_time= in µs near the start of the trace, not {value:g}")
    return zero if given is None else cr.Estimate(given, 0), smooth[top], reach


def _fitted_zero_time(data: cr.Samples) -> cr.Estimate | None:
    """Return a zero time after the start, if the trace needs one. Noise can hide a flat top."""
    early = data.window(None, data.s[0] + np.ptp(data.s) / 3)
    early = early[:: -(-len(early) // MOST_SCREENED)]
    r = np.geomspace(SHORTEST, 6 * (np.ptp(data.s) / 2) ** (1 / 3), 60)
    lags = np.linspace(0, np.ptp(early.s), 4 * len(early))
    kernel = scipy.interpolate.make_interp_spline(
        lags, cr.kernels.dipolar(r[[0, -1]])(lags[:, None], r)
    )
    zeros, step = np.linspace(early.s[0], early.s[len(early) // 4], 25, retstep=True)
    times = (np.abs(early.s - zero) for zero in zeros)
    fits = [bounded_fit(np.c_[kernel(t), np.ones(len(t)), -t], early.values) for t in times]
    models = [PossibleModel((zero, zero), (), float(zero > zeros[0])) for zero in zeros]
    choice = choose_model(models, fits)
    if not choice.best.complexity:
        return None
    zero = choice.best.ends[0]
    spread = sum(weight * (rival.ends[0] - zero) ** 2 for rival, weight in choice.rivals)
    return cr.Estimate(zero, np.sqrt(spread + step**2))


def _ends_in_artefact(K: cr.Kernel, trace: cr.Samples, dimension: float) -> bool:
    """Say whether the trace is explained better if its end may take any smooth shape.

    The residuals cannot show that, since a comb of false peaks fits nearly any artefact.
    """
    trace, end = trace[:: -(-len(trace) // MOST_SCREENED)], trace.s[-1]
    late = trace.window(end / 3, (1 - END_SHARE) * end)
    times, logarithms = (late.s / end) ** (dimension / 3), np.log(np.maximum(late.values, 1e-3))
    slope = np.polyfit(times, logarithms, 1)[0]
    K, (shape,) = _with_background(K, trace, dimension, max(-slope, 0))
    free = [shape, lambda s: np.abs(s) ** (dimension / 3) * shape(s)]
    knots = np.linspace((1 - END_SHARE) * end, end, END_TERMS + 1)
    hats = [partial(np.interp, xp=knots, fp=values) for values in np.eye(END_TERMS + 1)[1:]]
    plain = trial(K, trace, free=free, bounds=(0, None))
    freed = trial(K, trace, free=free + hats, bounds=(0, None))
    return score(freed) < score(plain) - ARTEFACT_GAIN
