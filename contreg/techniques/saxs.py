"""The pair distance distribution of particles in solution, from small-angle scattering."""

from functools import partial
from typing import Any

import numpy as np
import scipy

import contreg as cr

from .analysis import Analysis, Axis, Labels, PlotHints, Quantities
from .call import technique
from .conventional import sigma_of
from .guinier import LIMIT, guinier
from .measurement import FEWEST_SAMPLES, Measurement, Roles, Source, held_warnings, trial
from .particles import ROOM, choose_particle
from .selection import ModelChoice, PossibleModel
from .signals import total_of

ROLES = Roles(
    "[qs] or x",
    r"i|i\(q\)|i_?exp or int(ens\w*)? or y",
    third="sigma",
    words=("q", "the intensity"),
)
# D is sought between these multiples of the least one that fits without any smoothing.
SIZES = (0.75, 1.6)
# Guinier's line misses the radius of a sphere by +2%, and that of a rod or a coil by up to −10%.
GUINIER_BIAS = 0.04
ZERO_AT_ENDS = cr.Penalty(2, boundary="dirichlet")


@technique
def saxs(source: Source, *, background: bool = True, **options: Any) -> Analysis:
    """Find the pair distance distribution p(r) from small-angle X-ray or neutron scattering.

        I(q) = ∫ sin(qr)/(qr) p(r) dr + background,    with p = 0 at both ends

    q = 4π·sin(θ)/λ, and r has its inverse unit. The quantities are the `radius_of_gyration`
    √(∫r²p / 2∫p), the `forward_scattering` I(0) = ∫p, the `largest_distance` in the particle, and
    the `background`. See Glatter, J. Appl. Cryst. 10, 415, 1977.

    If p has a longer tail than any one particle gives, that is put down to aggregates. The lowest q
    are then left out, and a note says so. So are any first samples that the beamstop has spoilt.

    Parameters
    ----------
    source
        A file or `Samples` of q, I and, if it is known, the standard deviation of I.
    background
        Fit a constant as well, which is no larger than the intensity at the highest q.
    **options
        Those that all techniques take.
    """
    m = Measurement("saxs", source, options, ROLES)
    unit, length = m.unit_and_inverse(m.unit("1/Å"))
    data = m.use(m.data, m.data.s > 0, "at positive q")

    m.choose("background", True, "a constant is fitted", None if background else False)
    solving = m.solving(
        penalty=("auto", "it leaves the least bias in I(0)"),
        bounds=((0, None), "the contrast is taken to have one sign"),
    )
    if "t" in options:
        t = m.interval(0, 0, "")
        largest = cr.Estimate(t[-1], 0)  # unless p ends sooner
        may_be_negative, has_aggregates = True, False
    else:
        _check_curve(m, data)
        particle = choose_particle(m, background)
        may_be_negative, has_aggregates = particle.is_oversubtracted, particle.has_aggregates
        solving["free"] += particle.terms
        if has_aggregates:
            largest, end = cr.Estimate(particle.size, particle.size / 10), particle.size
        else:
            largest = _largest_distance(m, particle.size, background, solving)
            end = ROOM * largest.value
        t = m.interval(0, end, "somewhat beyond the largest distance")
    if background:
        solving["free"].insert(0, _background(data, may_be_negative))
    ends = [cr.Value(t[0], equals=0), cr.Value(t[-1], equals=0)]
    solving["constraints"] = [*solving.get("constraints", ()), *ends]
    solution = cr.solve(cr.kernels.small_angle_scattering(t), m.data, **solving)

    largest = _without_ripples(largest, solution.x)
    if m.data.s[0] * largest.value > 1.2 * np.pi and not np.any(data.s < m.data.s[0]):
        m.notes.append(
            f"the data start at q = {data.s[0]:.3g}, above π/D = {np.pi / largest.value:.3g}, so "
            "they do not show the size of the whole particle, or aggregates dominate them; measure "
            "at lower q, or filter the sample"
        )
    found = _radius_of_gyration(m, solution, length)
    found |= {"largest_distance": (largest, length), "forward_scattering": (total_of(solution), "")}
    if has_aggregates:  # the data cannot tell where the particle ends and the aggregates begin
        choice = ModelChoice(PossibleModel((0, t[-1])), [(PossibleModel((0, ROOM * t[-1])), 1.0)])
        found = choice.with_spread(found, partial(_rough_figures, m.data, solving))
    if background:
        found["background"] = solution.free_estimates[0], ""
    whole = data if has_aggregates else None
    conventional, hints = _guinier_estimates(m, solution, whole, found, (unit, length))
    remedies = ("measure at higher q", "measure at lower q")
    labels = Labels(Axis("r", length), Axis("p(r)"), Axis("q", unit), Axis("I"), remedies=remedies)
    return m.analysis(solution, found, labels, conventional=conventional, hints=hints)


def _background(data: cr.Samples, may_be_negative: bool) -> cr.Term:
    """Without bounds, a constant would trade against p at the shortest distances."""
    last = data.values[-max(len(data) // 10, FEWEST_SAMPLES) :]
    level = abs(last.mean()) + 3 * last.std() / np.sqrt(len(last)) + 1e-9 * data.values.max()
    return cr.Term(1, bounds=(-2 * level if may_be_negative else 0, level), name="background")


def _check_curve(m: Measurement, data: cr.Samples) -> None:
    """Refuse what is no scattering curve, by a rough Guinier line down to a third of its top."""
    # The beamstop's shadow may lower the first samples, so the line starts where it is over.
    top = scipy.ndimage.median_filter(data.values, 7, mode="mirror")[3 : len(data) // 4 + 4].max()
    later = data[min(int(np.argmax(data.values >= top)), len(data) - 4) :]
    first = later[: max(int(np.argmax(np.append(later.values[:-1] < top / 3, True))), 4)]
    weights = None if first.sigma is None else np.abs(first.values) / first.sigma
    slope = np.polyfit(first.s**2, np.log(np.maximum(first.values, 1e-300)), 1, w=weights)[0]
    if not slope < 0 < top or later.values.min() > top / 2:
        raise m.fault(
            "needs an intensity that falls to half; check the background, the range of q, and "
            "that this is the right technique, or give t="
        )
    if np.sqrt(-3 * slope) * data.s[-1] > 300:
        raise m.fault(
            "needs q up to about 100/R at most; is this the right technique? Or use window="
        )


def _largest_distance(
    m: Measurement, least: float, background: bool, solving: dict[str, Any]
) -> cr.Estimate:
    sizes = cr.LogInterval(*least * np.array(SIZES))
    smooth = {"bounds": solving["bounds"], "free": solving["free"] + ([1] if background else [])}
    smooth["penalty"] = ZERO_AT_ENDS
    with held_warnings():
        D = cr.fit(_kernel_up_to, m.data, {"D": sizes}, **smooth).parameters["D"]
    if D.error > D.value / 4:
        m.notes.append("the data do not bound the largest distance; measure at lower q, or give t=")
    # The far ends of a particle scatter little, so the shortest D that fits is about one error too
    # short (benchmark `techniques`).
    return cr.Estimate(D.value + D.error, 1.3 * D.error)


def _without_ripples(largest: cr.Estimate, p: cr.Fun) -> cr.Estimate:
    """Return the largest distance, or the end of p if a longer one fitted only by ripples."""
    r = np.linspace(p.domain[0], p.domain[-1], 500)
    reached = np.cumsum(np.abs(p(r)))
    nearly, end = 1.1 * r[np.searchsorted(reached, np.array([0.98, 0.999]) * reached[-1])]
    if end >= largest.value:
        return largest
    return cr.Estimate(end, largest.error or max(end - nearly, end / 20))


def _kernel_up_to(D: float) -> cr.Kernel:
    return cr.kernels.small_angle_scattering((0, D))


def _squared_radius(p: cr.Fun) -> float:
    return float(np.divide(p.inner(np.square), 2 * p.integrate()))


def _rough_figures(
    data: cr.Samples, solving: dict[str, Any], model: PossibleModel
) -> dict[str, float]:
    smooth = {name: solving[name] for name in ("free", "bounds")}
    p = trial(_kernel_up_to(model.ends[1]), data, penalty=ZERO_AT_ENDS, **smooth).x
    return {
        "radius_of_gyration": abs(_squared_radius(p)) ** 0.5,
        "forward_scattering": p.integrate(),
    }


def _radius_of_gyration(m: Measurement, solution: cr.Solution, length: str) -> Quantities:
    """Where the contrast has both signs, Rg² may be negative, and then has no root."""
    square = solution.estimate(_squared_radius)
    if square.value > 0:
        radius = cr.Estimate(square.value**0.5, square.error / (2 * square.value**0.5))
        return {"radius_of_gyration": (radius, length)}
    m.notes.append(
        f"Rg² is negative, {square}, as it can be near the match point of a particle whose "
        "contrast has both signs; there is then no radius of gyration"
    )
    return {
        "radius_of_gyration": (cr.Estimate(np.nan, np.nan), length),
        "radius_of_gyration_squared": (square, f"{length}²"),
    }


def _guinier_estimates(
    m: Measurement, solution: cr.Solution, whole: cr.Samples | None, found: Quantities, units: Any
) -> tuple[Quantities, PlotHints]:
    """`whole` has the samples before those of any aggregates were left out."""
    ours, data, sigma = found["radius_of_gyration"][0], solution.data, sigma_of(solution)
    if whole is not None:  # the upper half of the range is the least spoilt
        data = whole[whole.s >= min(LIMIT / 2 / ours.value, data.s[0])]
        sigma = np.full(len(data), sigma[0]) if data.sigma is None else data.sigma
    if not (fit := guinier(data, sigma, ours.value) if ours.value > 0 else None):
        return {}, PlotHints(log_g=True)
    if whole is None:
        theirs = cr.Estimate(
            fit.radius.value, np.hypot(fit.radius.error, GUINIER_BIAS * ours.value)
        )
        cause = "usually aggregates or a wrong buffer bend it at low q, or the particle is long"
        m.check_against("radius of gyration", ours, theirs, "Guinier's line", cause)
    hints = PlotHints(log_g=True, guinier=(data, slice(len(fit.line)), fit.line))
    return fit.figures(data.s, *units), hints
