"""The distribution of relaxation times of an electrochemical impedance spectrum."""

import math
from typing import Any, Literal, get_args

import numpy as np
import scipy

import contreg as cr

from .analysis import Analysis, Axis, Labels, Quantities
from .call import technique
from .measurement import Measurement, Source, score, trial
from .spectrum import ROLES, read_spectrum

SERIES = [
    cr.Term(1, bounds=(0, None), name="series_resistance"),
    cr.Term(lambda f: 2j * np.pi * f, name="inductance"),
]
CAPACITOR = cr.Term(lambda f: 1 / (2j * np.pi * f), bounds=(0, None), name="elastance")
WARBURG = cr.Term(lambda f: (1 - 1j) / np.sqrt(2 * np.pi * f), bounds=(0, None), name="warburg")
Tail = Literal["none", "capacitive", "diffusion", "both", "cpe"]
FIXED_TAILS = {
    "none": [],
    "capacitive": [CAPACITOR],
    "diffusion": [WARBURG],
    "both": [CAPACITOR, WARBURG],
}
# τ ends at 1/(2πf) of the lowest frequency, since beyond it x would take the place of a tail. With
# no tail it goes on, for an arc that is not closed. A constant-phase element is itself a spread of
# relaxations, so its last decade is left to it alone.
REACHES = {"none": (10, ", and a decade more"), "cpe": (0.1, ", less the decade of the tail")}
# The data overrule a column's name if its sign leaves a residual this many times larger.
CLEARLY = 2.0
# There is no tail if −Z″ at the lowest frequency is below this share of the range of Z′.
CLOSED = 0.02
# These are added to a tail's score, at 6 for a degree of freedom. A second term counts as one. A
# constant-phase element counts as two, since its first exponent is also taken from the data.
TAIL_CHARGES = {"both": 6, "cpe": 12}
# The losses of leads are taken to fall no slower than this power of f. With 1, the interval of the
# series resistance holds the truth in only half of the runs (benchmark `techniques`).
LEAD_EXPONENT = 0.7
# The Kramers–Kronig test fails at this root mean square of the relative residuals, or at a tenth of
# it if neighbouring residuals run together.
KRAMERS_KRONIG_LIMIT = 0.02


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
        Let x be negative, as it is for an inductive loop. By default the data decide.
    impedance_unit
        The unit of the values in the file, such as kOhm, or mS for an admittance.
    **options
        Those that all techniques take. `conjugate` says that the file holds −Z″.
    """
    conjugate = options.pop("conjugate", None)
    m = Measurement("impedance", source, options, ROLES)
    whole, ohm = read_spectrum(m, impedance_unit)

    whole, causal = _with_physical_sign(m, whole, conjugate)
    residual = _kramers_kronig(m, causal)
    if whole.sigma is None and "weights" not in options:
        whole = _with_noise(m, whole, causal)

    data, chosen_tail, loops = _choose_circuit(m, whole, tail, loops)
    K, terms = _kernel_for_tail(m, data, chosen_tail), _tail_terms(chosen_tail, data)
    defaults: dict[str, Any] = {"penalty": ("auto", "it is the most accurate on impedances")}
    if not loops:
        defaults["bounds"] = (0, None), "a relaxation has a positive resistance"
    solution = cr.solve(K, data, **m.solving(SERIES + terms, **defaults))

    farad = ohm.replace("Ω·", "F/").replace("Ω", "F")
    found = _series_elements(m, solution, data, whole, ohm)
    found |= _tail_elements(solution, chosen_tail, data, ohm, farad)
    found["kramers_kronig_residual"] = residual, ""
    peaks = {
        Axis("resistance", ohm): lambda peak: peak.area,
        Axis("time constant", "s"): lambda peak: peak.position,
        Axis("capacitance", farad): lambda peak: _ratio(peak.position, peak.area),
    }
    labels = Labels(Axis("τ", "s"), Axis("DRT", ohm), Axis("frequency", "Hz"), Axis("Z", ohm))
    return m.analysis(solution, found, labels, peak_columns=peaks)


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


def _series_elements(
    m: Measurement, solution: cr.Solution, data: cr.Samples, whole: cr.Samples, ohm: str
) -> Quantities:
    """An arc may go on past either end of the data, by about the area that x has near there."""
    x, free, total = solution.x, solution.free_estimates, solution.x.integrate()
    low, high = x.domain
    fast = x.integrate(low, min(math.e * low, high))
    if len(data) < len(whole):  # lossy leads still add to Z′ at the highest frequency that is left
        leads = whole.values[-1].real - whole.values.real.min()
        fast = math.hypot(fast, leads * (data.s[-1] / whole.s[-1]) ** LEAD_EXPONENT)
    slow = x.integrate(max(min(1 / (2 * np.pi * data.s[0]), high / math.e), low), high)
    if abs(slow) > 0.1 * abs(total):
        m.notes.append(
            "the spectrum does not close at its lowest frequency, so the polarization resistance "
            "may be larger than its error says; measure to lower frequencies, or set tail="
        )
    series, error = free["series_resistance"], math.hypot(solution.uncertainty(), fast, slow)
    return {
        "series_resistance": (cr.Estimate(series.value, math.hypot(series.error, fast)), ohm),
        "polarization_resistance": (cr.Estimate(total, error), ohm),
        "inductance": (free["inductance"], ohm.replace("Ω", "H")),
    }


def _tail_elements(
    solution: cr.Solution, tail: str, data: cr.Samples, ohm: str, farad: str
) -> Quantities:
    free, found = solution.free_estimates, {}
    if tail in ("capacitive", "both"):
        found["series_capacitance"] = _ratio(cr.Estimate(1, 0), free["elastance"]), farad
    if tail in ("diffusion", "both"):
        found["warburg_coefficient"] = free["warburg"], f"{ohm}/√s"
    if tail == "cpe":
        change = _ratio(free["cpe_slope"], free["cpe"])
        found["cpe_coefficient"] = _ratio(cr.Estimate(1, 0), free["cpe"]), f"{farad}·s^(α−1)"
        found["cpe_exponent"] = cr.Estimate(_exponent(data) + change.value, change.error), ""
    return found


def _kernel_for_tail(m: Measurement, data: cr.Samples, tail: str) -> cr.Kernel:
    fastest, slowest = 1 / (2 * np.pi * data.s[[-1, 0]])
    reach, words = REACHES.get(tail, (1, ""))
    reason = f"in s, the times 1/(2πf) of the data{words}"
    t = m.interval(fastest, max(reach * slowest, 2 * fastest), reason, log=True)
    return cr.kernels.impedance(t)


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


def _with_noise(m: Measurement, data: cr.Samples, relative: cr.Solution) -> cr.Samples:
    """Give the samples a σ that is constant or in proportion to |Z|, whichever is likelier."""
    constant, moduli = _causal_fit(data, relative=False), _moduli(data)

    def level(fit: cr.Solution) -> float:
        return fit.residual_norm / np.sqrt(max(2 * len(data) - fit.freedom, 1))

    if level(constant) < level(relative) * np.exp(np.log(moduli).mean()):
        m.choose("weights", None, "the noise is the same at all frequencies")
        return data
    m.choose("weights", "relative", f"the noise is {level(relative):.2%} of |Z|")
    return data.with_sigma(moduli * max(level(relative), 1e-7))


def _exponent(data: cr.Samples) -> float:
    """Return a first α, from the direction in which Z runs over the lowest half decade."""
    step = data.values[0] - data.values[min(np.searchsorted(data.s, 3 * data.s[0]), len(data) - 1)]
    return float(np.clip(-np.angle(step) / (np.pi / 2), 0.3, 1))


def _tail_terms(tail: str, data: cr.Samples) -> list[cr.Term]:
    """A constant-phase element comes with its derivative by α, so that the fit can correct α."""
    if tail != "cpe":
        return FIXED_TAILS[tail]
    alpha = _exponent(data)
    return [
        cr.Term(lambda f: (2j * np.pi * f) ** -alpha, bounds=(0, None), name="cpe"),
        cr.Term(lambda f: -np.log(2j * np.pi * f) / (2j * np.pi * f) ** alpha, name="cpe_slope"),
    ]


def _best_tail(m: Measurement, data: cr.Samples, tail: Any, bounds: Any) -> tuple[float, str]:
    """Return the least score among the tails, and its tail. The fits take the second derivative."""
    closed, scores = -data.values[0].imag < CLOSED * np.ptp(data.values.real), []
    # Without bounds the question is whether any x fits, however wild. "auto" refuses a wild one.
    options = {"bounds": bounds, "rule": "auto" if bounds else "reml", "tol": 0.01}
    for name in [tail or "none"] if tail or closed else get_args(Tail):
        terms = _tail_terms(name, data)
        fit = trial(_kernel_for_tail(m, data, name), data, free=SERIES + terms, **options)
        scores.append((score(fit) + TAIL_CHARGES.get(name, 0), name))
    return min(scores)


def _needs_loops(m: Measurement, data: cr.Samples, tail: Any) -> tuple[bool, list[str]]:
    """Say if a negative x halves the residual. Also give the best tails for x ≥ 0 and any x."""
    bounded, unbounded = (_best_tail(m, data, tail, bounds) for bounds in ((0, None), None))
    return bool(unbounded[0] < bounded[0] - 2 * len(data) * np.log(4)), [bounded[1], unbounded[1]]


def _choose_circuit(
    m: Measurement, data: cr.Samples, tail: Any, loops: Any
) -> tuple[cr.Samples, str, bool]:
    """Return the samples to fit, the tail, and whether x may be negative."""
    if tail is not None and tail not in get_args(Tail):
        raise ValueError(f"unknown tail {tail!r}; choose from {', '.join(get_args(Tail))}")
    needed, tails = _needs_loops(m, data, tail)
    # Leads whose inductance has losses also call for a negative x, but only at the top frequencies.
    below = data.s <= data.s[data.values.imag < 0].max(initial=0)
    if needed and loops is None and "window" not in m.options and 0.5 < below.mean() < 1:
        still_needed, others = _needs_loops(m, data[below], tail)
        if not still_needed:
            data, needed, tails = m.use(data, below, "without the inductive ones"), False, others
            m.notes.append(
                f"above {data.s[-1]:.3g} Hz, Z is that of leads with a lossy inductance, and was "
                "left out; window= keeps it"
            )
    reason = f"a negative x {'at least halves' if needed else 'does not halve'} the residual"
    loops = m.choose("loops", needed, reason, loops)
    return data, m.choose("tail", tails[bool(loops)], "it fits best", tail), loops
