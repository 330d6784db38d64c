"""Dynamic light scattering."""

import re
from functools import partial
from typing import Any

import numpy as np
import scipy

import contreg as cr

from ..errors import OptionError
from . import correlator
from .analysis import Analysis, Axis, Labels, Quantities
from .call import technique
from .measurement import Measurement, Roles, Source, trial
from .signals import mean_of
from .sources import curves_in

ROLES = Roles(
    r"(x )?lag( ?time)? or tau|τ or (delay|corr\w*) ?time or time or t",
    r"g_?\(?[2₂] or corr\w* or average or acf",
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
# The window ends at so many times the lag at which g₂ − 1 has fallen to a twentieth.
LAST_LAG = 4.0
# The fastest decay time is so many times the first lag. With 10, the errors of broad distributions
# cover only 83%, since small particles are cut off (benchmark `techniques`).
FASTEST = 2.0
# More lags than this, as a linear correlator has, would make the covariance slow.
MOST_LAGS = 300
# The Gauss–Newton steps on g₁². The first two find the covariance as well.
ROUNDS = 4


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
    **options: Any,
) -> Analysis:
    """Find the distribution of hydrodynamic radii from a light-scattering correlation function.

        g₂(s) − 1 = (∫ exp(−D·q²·s) x(R) d ln R)²,    D = kT/(6πηR),    q = 4πn·sin(θ/2)/λ

    R is in nm, and x is weighted by intensity. The quantities are the `radius` exp(∫x ln R / ∫x),
    the `log_width`, which is the standard deviation of ln R, and the `intercept` (∫x)². See Berne
    and Pecora, Dynamic Light Scattering, 1976.

    No root is taken of the noisy data, since that is biased where they are near zero. The square is
    linearized about the fit instead. The noise is strongly correlated, and its covariance follows
    from the decay and the duration (Schätzel, Quantum Opt. 2, 287, 1990).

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
    **options
        Those that all techniques take.
    """
    given = {name: value for name, value in locals().items() if name in SETTINGS}
    m = Measurement("dls", source, options | _detector_at(angle, source, options), ROLES)
    rate, time = _settings(m, given)  # Γ·R in nm/ms, and the duration in ms
    data = _correlation(m)

    reason = "in nm; the radii whose decay times lie within the window"
    t = m.interval(FASTEST * rate * data.s[0], rate * data.s[-1], reason, log=True)
    K = cr.Kernel(lambda s, R: np.exp(-rate * s / R), t=t)
    solution, fit = _solve_for_square(m, K, data, rate, time)

    labels = Labels(Axis("R", "nm"), Axis("intensity per ln R"), Axis("lag", "ms"), Axis("g₂ − 1"))
    return m.analysis(solution, _sizes(solution), labels, (data, fit))


def _detector_at(angle: float | None, source: Source, options: dict[str, Any]) -> dict[str, int]:
    """Return the block of the detector at this angle, if the file has several angles."""
    if angle is None or "block" in options:
        return {}
    curves = curves_in(source, options, ROLES).items()
    angles = {
        block: curve.settings["angle"] for block, curve in curves if "angle" in curve.settings
    }
    if len(set(angles.values())) < 2:
        return {}
    block = min(angles, key=lambda block: abs(angles[block] - angle))
    if abs(angles[block] - angle) > 0.5:  # a user may round it to whole degrees
        listed = ", ".join(f"{one:g}" for one in dict.fromkeys(angles.values()))
        reason = f"has no detector at {angle:g}°, but at {listed}; give one of those, or block="
        raise OptionError("angle", f"{source} {reason}")
    return {"block": block}


def _solve_for_square(
    m: Measurement, K: cr.Kernel, data: cr.Samples, rate: float, time: float
) -> tuple[cr.Solution, Any]:
    """Fit (Kx)² to the data by Gauss–Newton steps. Return the last step's solution, and the fit."""
    s, y = data.s, data.values
    # A start that needs no root where the data are small, and no weights.
    early = y > y[:5].mean() / 20
    x = trial(K, cr.Samples(s[early], np.sqrt(y[early])), bounds=(0, None)).x
    solving = m.solving(
        penalty=(2, '"auto" gives a smoother x, but a less accurate radius'),
        bounds=((0, None), "intensities are not negative"),
    )
    for round_ in range(ROUNDS):
        f = K.apply(x, s)  # with this g₁, (Kx)² ≈ 2f·Kx − f²
        if round_ < 2:
            radii, weights = correlator.gauss_rule(x)
            parts = correlator.noise_parts(s, min(x.integrate() ** 2, 1), rate / radii, weights)
            covariance = correlator.likeliest_covariance(parts, time, y - f**2)
        tangent = K.scaled(s=partial(np.interp, xp=s, fp=2 * f))
        shifted = cr.Samples(s, y + f**2, covariance=covariance)
        if not round_ and m.leaves_mu_open:
            # The data fix the mean of 1/R, so a wider x has a larger mean of ln R.
            solving["mu"] = m.small_mu(trial(tangent, shifted, **solving))
            solving["noise"] = len(s) ** 0.5  # that of the covariance; with μ, it fixes the prior
        if round_ < ROUNDS - 1:
            x = trial(tangent, shifted, **solving | {"penalty": 2}).x
    solution = cr.solve(tangent, shifted, **solving)
    if not y.max() / 4 < solution.x.integrate() ** 2 < 4 * y.max():
        raise m.fault("finds no sum of decays that fits; is this the right technique?")
    return solution, solution.fit - f**2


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


def _correlation(m: Measurement) -> cr.Samples:
    """Return g₂ − 1 against the lag in ms, as far as it stands out from the noise."""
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
    if abs(np.median(y[-len(y) // 8 :]) - 1) < 0.05 * y.max() and y.min() > 0.8:  # it is g₂
        y = y - 1
    smooth = scipy.ndimage.median_filter(y, 9, mode="mirror")
    top = np.median(smooth[s >= min(AFTERPULSES, s[len(s) // 4])][:9])
    if not 0 < top < 2 or smooth.min() > top / 2:
        raise m.fault(
            f"needs a g₂ − 1 that falls from about 1 or less towards 0, but this goes from "
            f"{top:.3g} to {smooth[-1]:.3g}; is this the right technique?"
        )
    half = s[np.argmax(smooth < top / 2)]
    end = LAST_LAG * s[np.argmax(np.append(smooth[:-1] < top / 20, True))]
    usable = (s >= min(AFTERPULSES, half / 100)) & (s > 0) & (s <= end)
    data = m.use(cr.Samples(s, y), usable, "after any afterpulses and until the decay is over")
    if len(data) <= MOST_LAGS:
        return data
    return data[np.unique(np.geomspace(1, len(data), MOST_LAGS).round().astype(int)) - 1]
