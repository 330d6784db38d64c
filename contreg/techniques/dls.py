"""Dynamic light scattering."""

import re
from contextlib import suppress
from functools import partial
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import scipy

import contreg as cr

from .._arrays import Array
from ..data.scatter import MEDIAN_SIZE
from ..errors import OptionError
from . import correlator
from .analysis import Analysis, Axis, Choice, Labels, PlotHints, Quantities
from .call import technique
from .conventional import BEYOND_CHANCE
from .cumulants import cumulants
from .floors import DECAYED, LAST_LAG, choose_floor
from .measurement import Measurement, Roles, Source, held_warnings, trial
from .selection import ModelChoice, PossibleModel
from .signals import mean_of
from .sources import curves_in

ROLES = Roles(
    r"(x )?lag( ?time)? or tau|τ or (delay|corr\w*) ?time or time or t",
    r"g_?\(?[2₂] or corr\w* or average or acf",
    words=("the lag", "the correlation"),
)
# For each setting, its unit and the line of an ALV header that holds it.
SETTINGS = {
    "temperature": ("in K", r"Temperature *[(\[]K[)\]]"),
    "viscosity": ("in mPa·s", r"Viscosity *[(\[](?:cp|mPa.?s)[)\]]"),
    "refractive_index": ("a pure number", r"Refractive Index"),
    "wavelength": ("in nm", r"Wavelength *[(\[]nm[)\]]"),
    "angle": ("in degrees", r"(?:Scattering )?Angle *(?:[(\[][^)\]]*[)\]])?"),
    "duration": ("in s", r"Duration *[(\[]s[)\]]"),
}
# Detectors fire a second time within this many ms of a photon, which distorts shorter lags.
AFTERPULSES = 1e-3
# A floor is sought up to so many times the lag at which the decay is over.
FLOOR_LAGS = 10.0
# The fastest decay time is so many times the first lag. With 10, the errors of broad distributions
# cover only 83%, since small particles are cut off (benchmark `techniques`).
FASTEST = 2.0
# More lags than this, as a linear correlator has, would make the covariance slow.
MOST_LAGS = 300
Floor = Literal["none", "baseline", "static"]
FLOOR_NOTES = {
    "baseline": "g₂ − 1 stays at {:.2g} after the decay, as when the intensity drifts",
    "static": "a share of {:.2g} of the field does not decay, as when dust is in the beam",
}


class Inverted(NamedTuple):
    """One detector's distribution, before any of its errors are computed."""

    m: Measurement
    solution: cr.Solution
    baseline: float
    rate: float
    choice: ModelChoice
    figures: dict[PossibleModel, dict[str, float]]

    @property
    def log_radius(self) -> float:
        return self.solution.x.inner(np.log) / self.solution.x.integrate()


@technique
def dls(
    source: Source,
    *,
    temperature: float | None = None,
    viscosity: float | None = None,
    refractive_index: float | None = None,
    wavelength: float | None = None,
    angle: float | None = None,
    duration: float | None = None,
    floor: Floor | None = None,
    **options: Any,
) -> Analysis:
    """Find the distribution of hydrodynamic radii from a light-scattering correlation function.

        g₂(s) − 1 = (∫ exp(−D·q²·s) x(R) d ln R)²,    D = kT/(6πηR),    q = 4πn·sin(θ/2)/λ

    R is in nm, and x is weighted by intensity. The quantities are the `radius` exp(∫x ln R / ∫x),
    the `log_width`, which is the standard deviation of ln R, and the `intercept` (∫x)². See Berne
    and Pecora, Dynamic Light Scattering, 1976.

    No root is taken of the noisy data, since that is biased where they are near zero. The square is
    fitted instead. The noise is strongly correlated, and its covariance follows
    from the decay and the duration (Schätzel, Quantum Opt. 2, 287, 1990).

    Detectors at several angles give one radius, without any that disagrees with the others.

    Parameters
    ----------
    source
        An ALV .ASC file, whose header has the settings below; a Zetasizer's export; or a table or
        `Samples` of g₂ − 1 or of g₂, with a `unit` for the lags.
    temperature
        T, in K.
    viscosity
        η of the solvent, in mPa·s.
    refractive_index
        n of the solvent.
    wavelength
        λ of the laser in a vacuum, in nm.
    angle
        θ, the scattering angle in degrees. In a file of several detectors, it chooses one.
    duration
        How long photons were counted, in s, over all runs.
    floor
        What remains after the decay: a baseline under g₂ − 1, as a drift leaves, or a static part
        of g₁, as dust leaves. By default the data decide.
    **options
        Those that all techniques take.
    """
    given = {name: value for name, value in locals().items() if name in SETTINGS}
    if floor is not None and floor not in get_args(Floor):
        raise OptionError(
            "floor", f"unknown floor {floor!r}; choose from {', '.join(get_args(Floor))}"
        )
    blocks = _detectors(angle, source, options)

    def inverted(block: int | None) -> Inverted:
        own = options if block is None else options | {"block": block}
        return _invert(Measurement("dls", source, own, ROLES), given, floor)

    if len(blocks) < 2:
        return _analysis(inverted(next(iter(blocks), None)))
    runs = {}
    for block, at in blocks.items():
        with held_warnings(), suppress(ValueError):  # one that fails is named as left out
            runs[at] = block, inverted(block).log_radius
    if not runs:
        return _analysis(inverted(next(iter(blocks))))
    middle = sorted(runs.values(), key=lambda run: run[1])[(len(runs) - 1) // 2][0]
    radii = {at: runs[at][1] if at in runs else np.nan for at in blocks.values()}
    return _analysis(inverted(middle), radii)


def _detectors(angle: float | None, source: Source, options: dict[str, Any]) -> dict[int, float]:
    """In a file of several angles, return that of every block, or of the one that is named."""
    curves = {} if "block" in options else curves_in(source, options, ROLES)
    angles = {
        block: one.settings["angle"] for block, one in curves.items() if "angle" in one.settings
    }
    if len(set(angles.values())) < max(len(angles), 2):  # repeats at one angle are other samples
        return {}
    if angle is None:
        return angles
    block = min(angles, key=lambda block: abs(angles[block] - angle))
    if abs(angles[block] - angle) > 0.5:  # a user may round it to whole degrees
        listed = ", ".join(f"{one:g}" for one in angles.values())
        reason = f"has no detector at {angle:g}°, but at {listed}; give one of those, or block="
        raise OptionError("angle", f"{source} {reason}")
    return {block: angles[block]}


def _invert(m: Measurement, given: dict[str, Any], floor: str | None) -> Inverted:
    rate, time = _settings(m, given)  # Γ·R in nm/ms, and the duration in ms
    whole, usable, end = _correlation(m)
    long = _thinned(
        m.use(whole, usable & (whole.s <= FLOOR_LAGS * end), "until well after the decay")
    )
    data = _thinned(
        m.use(whole, usable & (whole.s <= end), "after any afterpulses and until the decay is over")
    )

    reason, is_over = "in nm; the radii whose decay the window shows", whole.s[-1] > end / LAST_LAG
    t = m.interval(
        FASTEST * rate * data.s[0], rate * (data.s[-1] if is_over else end), reason, log=True
    )
    # A start that needs no root where the data are small, and no weights.
    early = data[data.values > DECAYED * data.values[:5].mean()]
    first = trial(_kernel(rate, t), early.transform(np.sqrt).with_sigma(None), bounds=(0, None)).x

    choice, figures = choose_floor(long, first, rate, time, "t" not in m.options)
    if floor is not None or not is_over:  # only what follows the decay can show a floor
        choice = ModelChoice(PossibleModel((t[0], t[-1]), name=floor or "none"))
    m.choose("floor", choice.best.name, "it is the simplest that fits", floor)
    if choice.best.complexity or choice.best.name != "none":
        reason = "after any afterpulses and until well after the decay"
        data = _thinned(m.use(whole, usable & (whole.s <= FLOOR_LAGS * end), reason))
    if choice.best.ends != (t[0], t[-1]):
        t = m.interval(*choice.best.ends, "in nm; the radii whose decay the data show", log=True)
    kind = choice.best.name
    size = next((one["floor"] for model, one in figures.items() if model.name == kind), 0.0)
    size = figures.get(choice.best, {}).get("floor", size)
    solution = _solve_for_square(m, t, data, first, (kind, size), (rate, time))

    level = float(solution.free[0]) + (size if kind == "static" else 0) if kind != "none" else 0.0
    if level and floor is None:
        size = level if choice.best.name == "baseline" else level / (level + solution.x.integrate())
        m.notes.append(
            f"{FLOOR_NOTES[choice.best.name].format(size)}. That was fitted apart, and is not in "
            'the radius; floor="none" counts it as large particles'
        )
    baseline = level if choice.best.name == "baseline" else 0.0
    return Inverted(m, solution, baseline, rate, choice, figures)


def _kernel(rate: float, t: Any) -> cr.Kernel:
    return cr.Kernel(lambda s, R: np.exp(-rate * s / R), t=t)


def _analysis(run: Inverted, log_radii: dict[float, float] | None = None) -> Analysis:
    m, solution = run.m, run.solution
    found = run.choice.with_spread(_sizes(solution), run.figures.__getitem__)
    decay = cr.Samples(solution.data.s, solution.data.values - run.baseline)
    conventional = cumulants(decay, solution.fit - run.baseline, run.rate)
    harmonic = mean_of(solution, np.reciprocal, then=np.reciprocal)
    cause = "usually dust or aggregates add a slow decay, which cumulants follow only in part"
    m.check_against(
        "harmonic mean radius", harmonic, conventional["z_average_radius"][0], "cumulants", cause
    )
    if log_radii:
        found["radius"] = _common_radius(m, found["radius"][0], log_radii), "nm"
    axes = Axis("R", "nm"), Axis("intensity per ln R"), Axis("lag", "ms"), Axis("g₂ − 1")
    return m.analysis(
        solution,
        found,
        Labels(*axes, remedies=("check for afterpulses", "filter out any dust")),
        conventional=conventional,
        hints=PlotHints(log_s=True),
    )


def _common_radius(m: Measurement, middle: cr.Estimate, logs: dict[float, float]) -> cr.Estimate:
    """Return the geometric mean of the detectors' radii, but for any far from the `middle` one."""
    offsets = {angle: value - np.log(middle.value) for angle, value in logs.items()}
    error = middle.error / middle.value
    scatter = np.hypot(error, np.nanmedian(np.abs(list(offsets.values()))) / MEDIAN_SIZE)
    kept = [offset for offset in offsets.values() if abs(offset) <= BEYOND_CHANCE * scatter]
    for angle, offset in offsets.items():
        if offset not in kept:
            result = "no radius" if np.isnan(offset) else f"{middle.value * np.exp(offset):.3g} nm"
            m.notes.append(
                f"the detector at {angle:g}° gives {result}, unlike the others, as when dust "
                "crosses its view, and was left out; angle= picks one detector"
            )
    shown = m.choices["angle"].value
    reason = f"in degrees; the radius is the mean of {len(kept)} detectors, the rest is this one's"
    m.choices["angle"] = Choice(shown, reason)
    value = middle.value * np.exp(np.mean(kept))
    return cr.Estimate(value, value * np.hypot(error, np.std(kept)) / np.sqrt(len(kept)))


def _solve_for_square(
    m: Measurement, t: Any, data: cr.Samples, x: cr.Fun, floor: tuple[str, float], rates: Any
) -> cr.Solution:
    """Fit (Kx + static)² + baseline, from this x. The `floor` has a kind and a first size.

    A static part is inside the square, so its change from that size is fitted along the tangent.
    `rates` holds Γ·R and the duration, which set the noise.
    """
    (kind, size), (rate, duration), s, y = floor, rates, data.s, data.values
    static, K = size if kind == "static" else 0.0, _kernel(rate, t)
    solving = m.solving(
        penalty=(2, '"auto" is smoother, but gives a less accurate radius'),
        bounds=((0, None), "intensities are not negative"),
    )

    def solved(x: cr.Fun, residuals: Array | None) -> cr.Solution:
        """The noise follows from the decay, so from the x and the residuals before."""
        field = _kernel(rate, x.domain).apply(x, s) + static
        if residuals is None:
            residuals = y - field**2 - (size if kind == "baseline" else 0)
        radii, weights = correlator.gauss_rule(x)
        parts = correlator.noise_parts(s, min(x.integrate() ** 2, 1), rate / radii, weights)
        noisy = cr.Samples(
            s, y, covariance=correlator.likeliest_covariance(parts, duration, residuals)
        )
        terms = {
            "none": [],
            "baseline": [cr.Term(1, name="baseline")],
            "static": [
                cr.Term(partial(np.interp, xp=s, fp=2 * field), name="change_of_static_part")
            ],
        }
        start = x if x.domain == K.t else x.integrate() / np.log(t[-1] / t[0])
        options = solving | {"free": [*terms[kind], *solving["free"]]}
        return cr.solve_nonlinear(
            K, noisy, start=start, outer=lambda g: (g + static) ** 2, **options
        )

    with held_warnings():
        usual = solved(x, None)
    if m.leaves_mu_open:  # the data fix the mean of 1/R, so a wider x has a larger mean of ln R
        solving["mu"] = m.small_mu(usual)
        solving["noise"] = len(s) ** 0.5  # that of the covariance; with μ, it fixes the prior
    solution = solved(usual.x, usual.residuals)
    if not y.max() / 4 < solution.fit[0] < 4 * y.max():
        raise m.fault("finds no sum of decays that fits; is this the right technique?")
    return solution


def _sizes(solution: cr.Solution) -> Quantities:
    logarithm = cr.Fun(np.log, solution.x.domain)
    squared = logarithm**2

    def log_width(x: cr.Fun) -> float:
        total = np.float64(x.integrate())
        return np.sqrt(max(x.inner(squared) / total - (x.inner(logarithm) / total) ** 2, 0))

    return {
        "radius": (mean_of(solution, np.log, then=np.exp), "nm"),
        "log_width": (solution.estimate(log_width), ""),
        "intercept": (solution.estimate(lambda x: x.integrate() ** 2), ""),
    }


def _settings(m: Measurement, given: dict[str, Any]) -> tuple[float, float]:
    """Return the decay rate of a radius of 1 nm, in 1/ms, and the duration in ms."""
    header = {name: m.setting(name, pattern) for name, (_, pattern) in SETTINGS.items()}
    if header["duration"]:  # that is the time of one run
        header["duration"] *= max(m.setting("runs", "Runs") or 1, m.setting("summed_runs") or 1)
    values = {
        name: m.choose(name, header[name], f"{unit}; from the file", given[name])
        for name, (unit, _) in SETTINGS.items()
    }
    missing = [f"{name}= ({SETTINGS[name][0]})" for name, v in values.items() if not (v or 0) > 0]
    if missing:
        raise m.fault(f"needs a positive number for {', '.join(missing)}")
    T, eta, n, wavelength, angle, duration = values.values()
    if not (150 < T < 1000 and eta > 0.01 and wavelength > 100 and angle <= 180):
        raise m.fault("needs temperature= in K, viscosity= in mPa·s and wavelength= in nm")
    q = 4 * np.pi * n * np.sin(np.radians(angle) / 2) / (1e-9 * wavelength)
    return 1e6 * q**2 * scipy.constants.k * T / (6e-3 * np.pi * eta), 1e3 * duration


def _correlation(m: Measurement) -> tuple[cr.Samples, Array, float]:
    """Return g₂ − 1 against the lag in ms, a mask without afterpulses, and where the decay ends."""
    if not (unit := m.unit("ms")):
        raise m.fault("needs the unit of the lags, as unit=")
    m.convert(lambda s: s * unit.size_in("ms"), "ms")
    s, first = np.unique(m.data.s, return_index=True)
    y = m.data.values[first]
    if (runs := m.setting("summed_runs") or 1) > 1:
        m.notes.append(
            f"g₂ − 1 starts above {runs - 1}, so it was taken as the sum of {runs} runs, which is "
            "what the ALV software saves as their average. The sizes do not depend on that"
        )
        y = y / runs
    if re.fullmatch(r"\|?g_?\(?[1₁]\)?\|?(\(.*\))?", m.file.names.get("g", "").lower()):
        m.notes.append("the column is named g₁, so its square was taken as g₂ − 1")
        y = y**2
    last = np.median(y[-len(y) // 8 :])
    if abs(last - 1) < DECAYED * y.max() and y.min() > 0.8:  # it is g₂
        y, last = y - 1, last - 1
    smooth = scipy.ndimage.median_filter(y, 9, mode="mirror")
    top = np.median(smooth[s >= min(AFTERPULSES, s[len(s) // 4])][:9])
    if not 0 < top < 2 or smooth.min() > top / 2:
        raise m.fault(
            f"needs a g₂ − 1 that falls from about 1 or less towards 0, but this goes from "
            f"{top:.3g} to {smooth[-1]:.3g}; is this the right technique?"
        )
    half = s[np.argmax(smooth < top / 2)]
    # Only lags long after the decay show a floor. Earlier ones would pass its own end off as one.
    level = np.clip(last, 0, top / 2) if s[-1] > 100 * half else 0
    is_over = smooth - level < DECAYED * (top - level)
    end = LAST_LAG * s[np.argmax(np.append(is_over[:-1], True))]
    return cr.Samples(s, y), (s >= min(AFTERPULSES, half / 100)) & (s > 0), end


def _thinned(data: cr.Samples) -> cr.Samples:
    if len(data) <= MOST_LAGS:
        return data
    return data[np.unique(np.geomspace(1, len(data), MOST_LAGS).round().astype(int)) - 1]
