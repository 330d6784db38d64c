"""The distribution of relaxation times of an electrochemical impedance spectrum."""

import math
from collections.abc import Callable
from operator import attrgetter
from typing import Any, get_args

import numpy as np
import scipy

import contreg as cr

from .._arrays import Array
from ..data.scatter import MEDIAN_SIZE
from . import circuits
from .analysis import Analysis, Axis, Labels, PeakColumns, Quantities
from .arcs import conventional_estimates
from .call import technique
from .circuits import CAPACITOR, DECADE, SERIES, Circuits, Tail
from .conventional import BEYOND_CHANCE, disagree
from .measurement import FEWEST_SAMPLES, Measurement, Source, trial
from .selection import ModelChoice, PossibleModel, as_real, choose_model, ladder, wild_count
from .spectrum import ROLES, read_spectrum

# The data overrule a column's name if its sign leaves a residual this many times larger.
CLEARLY = 2.0
# The losses of leads are taken to fall no slower than this power of f. With 1, the interval of the
# series resistance holds the truth in only half of the runs (benchmark `techniques`).
LEAD_EXPONENT = 0.7
# The Kramers–Kronig test fails at this root mean square of the relative residuals, or at a tenth of
# it if neighbouring residuals run together.
KRAMERS_KRONIG_LIMIT = 0.02
# A range or a sign that the data show no feature for counts as so many more terms.
UNSUPPORTED = 4.0
# An arc that the data do not show whole gets a note if it is this share of a resistance.
NOTABLE = 0.1


@technique
def impedance(
    source: Source,
    *,
    tail: Tail | None = None,
    loops: bool | None = None,
    impedance_unit: str | None = None,
    **options: Any,
) -> Analysis:
    """Find the distribution of relaxation times (DRT) from an impedance spectrum.

        Z(f) = R∞ + iωL + 1/(iωC) + σ(1 − i)/√ω + ∫ x(τ)/(1 + iωτ) d ln τ,    ω = 2πf

    f is in Hz, τ in s and Z in Ω. The quantities are the `series_resistance` R∞, the
    `polarization_resistance` ∫x and the `inductance` L, and for a tail the `series_capacitance` C
    or the `warburg_coefficient` σ. The tail may instead be a constant-phase element 1/(Q(iω)^α),
    with the `cpe_coefficient` Q and the `cpe_exponent` α. Each peak has a resistance R, a time
    constant τ and a capacitance τ/R. See Ciucci and Chen, Electrochim. Acta 167, 439, 2015.

    With x of either sign, the formula fits any spectrum that obeys the Kramers–Kronig relations
    (Boukamp, J. Electrochem. Soc. 142, 1885, 1995). The `kramers_kronig_residual` is the root mean
    square of what that fit leaves, relative to |Z|. The same fit settles the sign of Z″.

    Parameters
    ----------
    source
        A BioLogic .mpr file, a table such as those of Gamry and ZPlot, or complex `Samples`.
    tail
        What Z does at low frequencies. By default the data decide.
    loops
        Let the distribution be negative, as for an inductive loop. By default the data decide.
    impedance_unit
        The unit of the values in the file, such as kOhm, or mS for an admittance.
    **options
        Those that all techniques take. `conjugate` says that the file holds −Z″.
    """
    conjugate = options.pop("conjugate", None)
    m = Measurement("impedance", source, options, ROLES)
    whole, ohm = read_spectrum(m, impedance_unit)

    if tail is not None and tail not in get_args(Tail):
        raise ValueError(f"unknown tail {tail!r}; choose from {', '.join(get_args(Tail))}")

    whole, causal = _with_physical_sign(m, whole, conjugate)
    scaled = _with_noise(whole, causal, _median_size)[0]
    may_loop = circuits.shows_loop(scaled) if loops is None else loops
    kept, leads = _without_wild_ends(m, scaled, may_loop)
    if not kept.all():
        causal = _causal_fit(whole[kept])
    scaled, is_relative = _with_noise(whole[kept], causal, _root_mean_square)
    residual = _kramers_kronig(m, causal)

    scaled, choice, loops, exponents = _choose_circuit(m, scaled, tail, loops, may_loop)
    data = _weighted(m, scaled, is_relative, whole.sigma is not None)
    best = choice.best
    t = m.interval(*best.ends, f"in s, {_reach_in_words(best, data)}", log=True)
    defaults: dict[str, Any] = {"penalty": ("auto", "it is the most accurate on impedances")}
    if not loops:
        defaults["bounds"] = (0, None), "a relaxation has a positive resistance"
    solving = m.solving(best.terms, **defaults)
    solution = cr.solve(cr.kernels.impedance(t), data, **solving)

    def figures(model: PossibleModel) -> dict[str, float]:
        K = cr.kernels.impedance(cr.LogInterval(*model.ends))
        rough = trial(K, data, free=model.terms, bounds=solving.get("bounds"), real=True)
        return {"series_resistance": rough.free[0], "polarization_resistance": rough.x.integrate()}

    farad = ohm.replace("Ω·", "F/").replace("Ω", "F")
    found = choice.with_spread(_series_elements(m, solution, leads, ohm), figures)
    found |= _tail_elements(solution, best.name, exponents.get(best.ends, 1.0), ohm, farad)
    found["kramers_kronig_residual"] = residual, ""
    possible = {}
    if not loops:  # Z′ is at least R∞, so that is no less certain than anything up to there
        possible["series_resistance"] = 0.0, (most := max(data.values.real.min(), 0))
        series = found["series_resistance"][0]
        found["series_resistance"] = (
            cr.Estimate(series.value, min(series.error, most or np.inf)),
            ohm,
        )
    peaks: PeakColumns = {
        Axis("resistance", ohm): attrgetter("area"),
        Axis("time constant", "s"): attrgetter("position"),
        Axis("capacitance", farad): _capacitance,
    }
    axes = Axis("τ", "s"), Axis("DRT", ohm), Axis("frequency", "Hz"), Axis("Z", ohm)
    return m.analysis(
        solution,
        found,
        Labels(*axes, remedies=("measure to higher frequencies", "measure to lower frequencies")),
        conventional=conventional_estimates(m, solution, best.terms, found, ohm),
        peak_columns=peaks,
        possible=possible,
    )


def _with_physical_sign(
    m: Measurement, data: cr.Samples, given: bool | None
) -> tuple[cr.Samples, cr.Solution]:
    """Return the data with the sign of Z″ that is causal, and their causal fit."""
    named = m.file.names.get("imag", "")[:1] in ("-", "−")
    versions = {False: data, True: data.transform(np.conj)}
    fits = {conjugate: _causal_fit(version) for conjugate, version in versions.items()}
    ratio = fits[not named].residual_norm / (fits[named].residual_norm + 1e-300)
    reason = "with this sign, Z″ obeys the Kramers–Kronig relations better"
    if 1 / CLEARLY < ratio < CLEARLY:
        reason = "as the column is named; the data do not show it"
    better = not named if ratio < 1 / CLEARLY else named
    conjugate = bool(m.choose("conjugate", better, reason, given))
    return versions[conjugate], fits[conjugate]


def _series_elements(m: Measurement, solution: cr.Solution, leads: float, ohm: str) -> Quantities:
    """An arc may go on past either end of the data, by about the area that x has near there.

    `leads` is what lossy leads may still add to Z′ at the highest frequency that is left.
    """
    x, free, total = solution.x, solution.free_estimates, solution.x.integrate()
    low, high = x.domain[0], x.domain[-1]
    fast = math.hypot(x.integrate(low, min(math.e * low, high)), leads)
    slowest = circuits.times_of(solution.data)[1]
    slow = x.integrate(max(min(slowest, high / math.e), low), high)
    if abs(slow) > NOTABLE * max(abs(total), NOTABLE * np.abs(solution.data.values).min()):
        m.notes.append(
            "the last arc does not close before the spectrum ends or its tail begins, so the "
            "polarization resistance may be larger than its error says; measure to lower "
            "frequencies, or set tail="
        )
    # To first order, an arc above the highest frequency is a resistor and a negative inductance.
    series, hidden = free["series_resistance"], -free["inductance"].value / low
    if hidden > NOTABLE * series.value > 0 and disagree(free["inductance"], cr.Estimate(0, 0)):
        fast = math.hypot(fast, series.value / 2)
        m.notes.append(
            "an arc lies mostly above the highest frequency, so the series resistance holds a part "
            "of it, or nearly all; measure to higher frequencies"
        )
    error = math.hypot(solution.uncertainty(), fast, slow)
    return {
        "series_resistance": (cr.Estimate(series.value, math.hypot(series.error, fast)), ohm),
        "polarization_resistance": (cr.Estimate(total, error), ohm),
        "inductance": (free["inductance"], ohm.replace("Ω", "H")),
    }


def _tail_elements(
    solution: cr.Solution, tail: str, alpha: float, ohm: str, farad: str
) -> Quantities:
    free, found = solution.free_estimates, {}
    if tail in ("capacitive", "both"):
        found["series_capacitance"] = _ratio(cr.Estimate(1, 0), free["elastance"]), farad
    if tail in ("diffusion", "both"):
        found["warburg_coefficient"] = free["warburg"], f"{ohm}/√s"
    if tail == "cpe":
        change = _ratio(free["cpe_slope"], free["cpe"])
        found["cpe_coefficient"] = _ratio(cr.Estimate(1, 0), free["cpe"]), f"{farad}·s^(α−1)"
        found["cpe_exponent"] = cr.Estimate(alpha + change.value, change.error), ""
    return found


def _capacitance(peak: Any) -> cr.Estimate:
    return _ratio(peak.position, peak.area)


def _ratio(a: cr.Estimate, b: cr.Estimate) -> cr.Estimate:
    """Return a/b, with errors that add as if they were independent."""
    with np.errstate(all="ignore"):
        value = np.divide(a.value, b.value)
        return cr.Estimate(value, np.hypot(a.error, value * b.error) / np.abs(b.value))


def _moduli(data: cr.Samples) -> Any:
    """Return |Z|, smoothed so that no sample gains weight by being wrong."""
    return scipy.ndimage.median_filter(np.abs(data.values), 5, mode="nearest")


def _causal_fit(data: cr.Samples, relative: bool = True) -> cr.Solution:
    """Return the fit with no bounds, and with every term. Only the fit matters, not x."""
    K = cr.kernels.impedance(cr.LogInterval(*np.array([0.1, 10]) / (2 * np.pi * data.s[[-1, 0]])))
    free = [term.shape for term in (*SERIES, CAPACITOR)]
    data = data.with_sigma(_moduli(data) if relative else None)
    return trial(K, data, free=free, real=True, penalty=0, rule="reml")


def _kramers_kronig(m: Measurement, causal: cr.Solution) -> cr.Estimate:
    rest = (causal.data.values - causal.fit) / causal.data.sigma
    size = float(np.sqrt(np.mean(np.abs(rest) ** 2) / 2))
    chance = 3 / np.sqrt(2 * len(rest))
    together = np.vdot(rest[:-1], rest[1:]).real > chance * np.vdot(rest, rest).real
    if size > KRAMERS_KRONIG_LIMIT / (10 if together else 1):
        m.notes.append(
            f"the data fail the Kramers–Kronig test, by {size:.1%} of |Z| and most of all at "
            f"{causal.data.s[np.abs(rest).argmax()]:.3g} Hz; the cell may drift, respond "
            "nonlinearly or pick up noise. Leave those frequencies out with window="
        )
    return cr.Estimate(size, size / np.sqrt(4 * len(rest)))


def _median_size(residuals: Array) -> float:
    """Return the standard deviation in a way that wild samples cannot sway."""
    return float(np.median(np.abs(residuals))) / MEDIAN_SIZE


def _root_mean_square(residuals: Array) -> float:
    return float(np.sqrt(np.mean(residuals**2)))


def _with_noise(
    data: cr.Samples, relative: cr.Solution, size_of: Callable[[Array], float]
) -> tuple[cr.Samples, bool]:
    """Give the samples a σ that is constant or in proportion to |Z|, whichever is likelier.

    Also say if it is in proportion.
    """
    if data.sigma is not None:
        return data, False
    constant, moduli = _causal_fit(data, relative=False), _moduli(data)

    def level(fit: cr.Solution, scale: Any) -> float:
        typical = size_of(as_real(fit.residuals / scale))
        return typical / np.sqrt(max(1 - fit.freedom / (2 * len(data)), 1 / len(data)))

    share, size = max(level(relative, moduli), 1e-7), level(constant, 1.0)
    if 0 < size < share * np.exp(np.log(moduli).mean()):
        return data.with_sigma(np.full(len(data), size)), False
    return data.with_sigma(share * moduli), True


def _weighted(m: Measurement, scaled: cr.Samples, is_relative: bool, given: bool) -> cr.Samples:
    """Return the samples to solve for. They keep a σ that was given, or that varies with |Z|."""
    if given:
        return scaled
    if "weights" in m.options or not is_relative:
        m.choose("weights", None, "the noise is the same at all frequencies")
        return scaled.with_sigma(None)
    share = np.median(np.asarray(scaled.sigma) / np.abs(scaled.values))
    m.choose("weights", "relative", f"the noise is {share:.2%} of |Z|")
    return scaled


def _without_wild_ends(m: Measurement, data: cr.Samples, loops: bool) -> tuple[Array, float]:
    """Return a mask of the samples to keep, and what lossy leads may still add to Z′ in them."""
    count, kept, leads = len(data), np.ones(len(data), bool), 0.0
    if "window" in m.options:
        return kept, leads
    screen = Circuits(data, loops, None)
    # An arc may lie partly above the highest frequency, and that is no fault of the samples.
    screen = Circuits(data, loops, (screen.widest.ends[0] / DECADE, screen.widest.ends[1]))
    # Lossy leads make Z inductive, and Z′ rise with f. Even a little of that would bias R∞.
    inductive = int(np.append(data.values.imag[::-1] > 0, False).argmin())
    rise = data.values[-1].real - scipy.ndimage.median_filter(data.values.real, 5).min()
    rise_like_leads = (
        inductive > 2
        and np.all(np.diff(data.values.imag[-inductive:]) > 0)
        and rise > 2 * BEYOND_CHANCE * np.asarray(data.sigma)[-1]
    )
    least = 0 if rise_like_leads else screen.least_noise(-1)
    top = wild_count(
        lambda k: screen(screen.widest, slice(count - k)), ladder(2 * count // 5), least
    )
    if rise_like_leads and 0 < top <= 2 * inductive:
        top = min(max(top, inductive), count // 2)
        excess = data.values[-1].real - data.values.real.min()
        leads = excess * (data.s[-top - 1] / data.s[-1]) ** LEAD_EXPONENT
        cause = "Z is that of leads with a lossy inductance"
    else:
        cause = "Z fits no circuit, as happens at the limit of an instrument or of its cables"
    counts, least = ladder(count // 20), screen.least_noise(0)
    bottom = wild_count(lambda k: screen(screen.widest, slice(k, count - top)), counts, least)
    if top:
        m.notes.append(
            f"above {data.s[-top - 1]:.3g} Hz, {cause}, and was left out; window= keeps it"
        )
    if bottom:
        m.notes.append(
            f"below {data.s[bottom]:.3g} Hz, Z fits no circuit, as happens when the cell drifts, "
            "and was left out; window= keeps it"
        )
    kept[:bottom] = kept[count - top :] = False
    if top or bottom:
        m.leave_out(~kept, "without the wild ones")
    return kept, leads


def _choose_circuit(
    m: Measurement, data: cr.Samples, tail: str | None, loops: bool | None, may_loop: bool
) -> tuple[cr.Samples, ModelChoice, bool, dict[tuple[float, float], float]]:
    """Return the samples to fit, the model, whether x may be negative, and each range's α."""
    t = m.interval(0, 0, "", log=True) if "t" in m.options else None
    given, end = (t[0], t[-1]) if t else None, circuits.slow_end(data)
    if loops is None and may_loop:
        screens = [Circuits(data, signed, given) for signed in (False, True)]
        models = [screens[0].widest, screens[0].widest._replace(complexity=UNSUPPORTED)]
        fits = [screen(screen.widest) for screen in screens]
        may_loop = bool(choose_model(models, fits).best.complexity)
    reason = "the spectrum shows an inductive loop" if may_loop else "the spectrum shows none"
    loops = bool(m.choose("loops", may_loop, reason, loops))

    screen = Circuits(data, loops, given)
    models = list(screen.possible(end, tail))
    fits = list(map(screen, models))
    # A real electrode's tail follows no formula for long. Its first decade is all that is needed.
    on_far_tail = data.s < end.last_feature / DECADE
    if on_far_tail.any() and "window" not in m.options and (~on_far_tail).sum() >= FEWEST_SAMPLES:
        free_form = screen.widest._replace(complexity=UNSUPPORTED)
        if choose_model([*models, free_form], [*fits, screen(free_form)]).best is free_form:
            m.leave_out(on_far_tail, "without the far part of the tail")
            data = data[~on_far_tail]
            m.notes.append(
                f"below {data.s[0]:.3g} Hz, Z is only a tail, as of a blocking electrode. No "
                "simple element fits all of it, so that part was left out; window= keeps it"
            )
            screen = Circuits(data, loops, given)
            models = list(screen.possible(end, tail))
            fits = list(map(screen, models))
    choice = choose_model(models, fits)
    m.choose("tail", choice.best.name, "it is the simplest that fits", tail)
    return data, choice, loops, screen.exponents


def _reach_in_words(model: PossibleModel, data: cr.Samples) -> str:
    ratio = model.ends[1] / circuits.times_of(data)[1]
    ending = ", and a decade more" if ratio > 2 else "" if ratio > 0.99 else ", up to the tail"
    return f"the times 1/(2πf) of the data{ending}"
