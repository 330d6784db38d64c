"""The pair distance distribution of particles in solution, from small-angle scattering."""

from typing import Any

import numpy as np

import contreg as cr

from .analysis import Analysis, Axis, Labels
from .call import technique
from .measurement import Measurement, Roles, Source, held_warnings, trial
from .signals import total_of

ROLES = Roles("[qs] or x", r"i|i\(q\)|i_?exp or int(ens\w*)? or y", third="sigma")
# D is sought between these multiples of Guinier's radius. A thin shell has 2, and a long rod 3.5.
SIZES = (1.3, 6.0)
# The main part of p ends where it falls below this share of its top.
MAIN_HEIGHT = 0.25
# The interval of p is this many times the largest distance, so that errors allow for a longer one.
ROOM = 1.15


@technique
def saxs(source: Source, *, background: bool = True, **options: Any) -> Analysis:
    """Find the pair distance distribution p(r) from small-angle X-ray or neutron scattering.

        I(q) = ∫ sin(qr)/(qr) p(r) dr + background,    with p = 0 at both ends

    q = 4π·sin(θ)/λ, and r has its inverse unit. The quantities are the `radius_of_gyration`
    √(∫r²p / 2∫p), the `forward_scattering` I(0) = ∫p, the `largest_distance` in the particle, and
    the `background`. See Glatter, J. Appl. Cryst. 10, 415, 1977.

    If p has a long, low tail, that is put down to aggregates. The lowest q are then left out, and a
    note says so.

    Parameters
    ----------
    source
        A file or `Samples` of q, I and, if it is known, the standard deviation of I.
    background
        Fit a constant as well.
    **options
        Those that all techniques take.
    """
    m = Measurement("saxs", source, options, ROLES)
    unit, length = m.unit_and_inverse(m.unit("1/Å"))
    data = m.use(m.data, m.data.s > 0, "at positive q")

    m.choose("background", True, "a constant is fitted", None if background else False)
    solving = m.solving(
        [cr.Term(1, name="background")] if background else [],
        penalty=("auto", "it leaves the least bias in I(0)"),
        bounds=((0, None), "the contrast is taken to have one sign"),
    )
    if "t" in options:
        t = m.interval(0, 0, "")
        largest = cr.Estimate(t[-1], 0)  # unless p ends sooner
    else:
        largest, end, data = _largest_distance(m, data, solving)
        t = m.interval(0, end, "somewhat beyond the largest distance")
    ends = [cr.Value(t[0], equals=0), cr.Value(t[-1], equals=0)]
    solving["constraints"] = [*solving.get("constraints", ()), *ends]
    solution = cr.solve(cr.kernels.small_angle_scattering(t), data, **solving)

    largest = _without_ripples(largest, solution.x)
    if data.s[0] * largest.value > 1.2 * np.pi:
        m.notes.append(
            f"the data start at q = {data.s[0]:.3g}, above π/D = {np.pi / largest.value:.3g}, so "
            "they do not show the size of the whole particle; measure at lower q"
        )
    found = {
        "radius_of_gyration": (solution.estimate(_radius), length),
        "largest_distance": (largest, length),
        "forward_scattering": (total_of(solution), ""),
    }
    if background:
        found["background"] = solution.free_estimates[0], ""
    labels = Labels(Axis("r", length), Axis("p(r)"), Axis("q", unit), Axis("I"))
    return m.analysis(solution, found, labels)


def _guinier_radius(m: Measurement, data: cr.Samples) -> float:
    """Return R from ln I = ln I(0) − q²R²/3, over the q at which I is above a third of its top."""
    top = np.median(data.values[:5])
    first = data[: max(int(np.argmax(np.append(data.values[:-1] < top / 3, True))), 4)]
    weights = None if first.sigma is None else np.abs(first.values) / first.sigma
    slope = np.polyfit(first.s**2, np.log(np.maximum(first.values, 1e-300)), 1, w=weights)[0]
    if not slope < 0 < top or data.values.min() > top / 2:
        raise m.fault("needs an intensity that falls from its start; is this the right technique?")
    radius = float(np.sqrt(-3 * slope))
    if radius * data.s[-1] > 300:
        raise m.fault(
            "needs q up to about 100/R at most; is this the right technique? Or use window="
        )
    return radius


def _largest_distance(
    m: Measurement, data: cr.Samples, solving: dict[str, Any]
) -> tuple[cr.Estimate, float, cr.Samples]:
    """Return D, the end of an interval for p, and the samples that aggregates do not spoil."""
    sizes = cr.LogInterval(*_guinier_radius(m, data) * np.array(SIZES))
    smooth = {name: solving[name] for name in ("free", "bounds")}
    smooth["penalty"] = cr.Penalty(2, boundary="dirichlet")
    with held_warnings():
        shortest = cr.fit(_kernel_up_to, data, {"D": sizes}, **smooth)
    D, p = shortest.parameters["D"], shortest.x
    main = _end_of_main_part(p)
    # Aggregates leave a plateau after the main part, and it grows with any longer interval.
    plateau = abs(p(min(1.4 * main, p.domain[-1]))) > MAIN_HEIGHT / 3 * p.norm(np.inf)
    longer = trial(_kernel_up_to(1.5 * D.value), data, **smooth).x if plateau else p
    if plateau and _radius(longer) > 1.05 * _radius(p):
        m.notes.append(
            f"p has a low tail from r = {main:.3g} to {D.value:.3g} and beyond, as aggregates "
            "give. It was cut off, so the largest distance is rough, and the radius may be a "
            "little too large. To keep the tail, give t="
        )
        data = m.use(data, data.s >= 0.8 * np.pi / main, "above the upturn of the aggregates")
        return cr.Estimate(main, main / 10), main, data
    if D.value > 0.95 * sizes[1] or D.error > D.value / 4:
        m.notes.append("the data do not bound the largest distance; measure at lower q, or give t=")
    # The far ends of a particle scatter little, so the shortest D that fits is about one error too
    # short (benchmark `techniques`).
    return cr.Estimate(D.value + D.error, 1.3 * D.error), ROOM * (D.value + D.error), data


def _without_ripples(largest: cr.Estimate, p: cr.Fun) -> cr.Estimate:
    """Return the largest distance, or the end of p if a longer one fitted only by ripples."""
    r = np.linspace(p.domain[0], p.domain[-1], 500)
    reached = np.cumsum(np.abs(p(r)))
    end = 1.1 * r[np.searchsorted(reached, 0.999 * reached[-1])]
    if end >= largest.value:
        return largest
    return cr.Estimate(end, largest.error or max((end - _end_of_main_part(p)) / 2, end / 20))


def _end_of_main_part(p: cr.Fun) -> float:
    r = np.linspace(p.domain[0], p.domain[-1], 400)
    return float(1.1 * r[np.abs(p(r)) >= MAIN_HEIGHT * p.norm(np.inf)][-1])


def _kernel_up_to(D: float) -> cr.Kernel:
    return cr.kernels.small_angle_scattering((0, D))


def _radius(p: cr.Fun) -> float:
    return float(np.sqrt(abs(np.divide(p.inner(np.square), 2 * p.integrate()))))
