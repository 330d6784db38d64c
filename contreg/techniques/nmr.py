"""What the techniques of NMR share: their columns, their options and their quantities."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

import contreg as cr

from .._arrays import Array
from .analysis import Analysis, Axis, Labels, PlotHints, Quantities
from .conventional import disagree
from .exponentials import exponentials
from .measurement import Measurement, Roles, trial
from .selection import (
    ModelChoice,
    PossibleModel,
    Screen,
    choose_model,
    ladder,
    log_grid,
    pooled,
    wild_count,
)
from .signals import total_of

SIGNAL = r"re(al)?( part)? or signal or amp(l\w*)? or int(ens\w*)? or mag\w* or data or echo amp\w*"
IMAGINARY = r"im(ag\w*)?( part)?"
TIME_ROLES = Roles(
    r"(echo |recovery )?time or t[ei]? or tau or delay or x", SIGNAL, IMAGINARY, "imag"
)
DEFAULTS = {
    "penalty": ("auto", "it is the most accurate on decays"),
    "bounds": ((0, None), "amplitudes are not negative"),
}
# Factors outside this range come from no inversion and no saturation.
POSSIBLE_FACTORS = (0.5, 2.2)
# A component this many times slower than the last sample still decays by 28% within the data.
REACH = 3.0
# The transient of imperfect pulses is over after so many echoes.
MOST_WILD = 16
# A receiver's offset, or the floor of magnitudes, is below this share of the signal.
LARGEST_OFFSET = 0.1
WEAK_GRADIENTS = "The weakest gradients often fail to remove unwanted echoes"
STIMULATED_ECHOES = (
    "Refocusing pulses of less than 180° do that, by stimulated echoes. These also make T2 too "
    "long, by 10% or more if the pulses are far off and T1 is long"
)


class DecayRanges(NamedTuple):
    """The ranges of a decay's distribution, each as its two ends."""

    usual: tuple[float, float]
    resolved: tuple[float, float]  # without components that hardly decay within the data
    slow: tuple[float, float]  # with far slower ones
    widest: tuple[float, float]  # and also those that only the first samples show

    @classmethod
    def of(cls, s: Array, rates: bool) -> "DecayRanges":
        """With `rates`, t is the inverse of a decay's length in s."""
        first, last = s[s > 0][0], s[-1]
        slowest = REACH**3 * last
        lengths = [
            (first, REACH * last),
            (first, last),
            (first, slowest),
            (first / REACH**2, slowest),
        ]
        return cls(*((1 / high, 1 / low) if rates else (low, high) for low, high in lengths))


def _without_wild_start(m: Measurement, make_kernel: Any, rates: bool) -> None:
    """Leave out any first samples that no sum of decays can follow."""
    if m.start_is_given:
        return
    ends = DecayRanges.of(m.data.s, rates).widest
    screen = Screen(pooled(m.data), log_grid(*ends), make_kernel(cr.LogInterval(*ends)))
    widest = PossibleModel(ends, [cr.Term(1)])
    # The transient of a train of echoes alternates between odd and even ones, so they go in pairs.
    step, cause = (1, WEAK_GRADIENTS) if rates else (2, STIMULATED_ECHOES)
    counts = ladder(min(len(m.data) // 4, MOST_WILD), step)
    if count := wild_count(lambda k: screen(widest, slice(k, None)), counts, screen.least_noise(0)):
        m.leave_out(np.arange(len(m.data)) < count, "without the wild first ones")
        m.notes.append(
            f"the first {count} sample(s) are out of line with any sum of decays, and were left "
            f"out. {cause}. A window= with a start keeps them"
        )


def _choose_decay_model(
    m: Measurement, screen: Screen, ranges: DecayRanges, baseline: bool | None
) -> ModelChoice:
    """What is left at the end of the data is an offset if it is small, and otherwise signal."""
    offset, is_fixed = [cr.Term(1, name="baseline")], "t" in m.options
    # The user's own terms, or a model of magnitudes, take the place of an offset.
    is_open = (
        baseline is None and "free" not in m.options and str(m.options.get("weights")) != "rician"
    )
    models = [] if baseline else [PossibleModel(ranges.usual)]
    if is_open and not is_fixed:
        models += [PossibleModel(ranges.resolved, offset, 1), PossibleModel(ranges.slow, (), 1.5)]
    if is_open or baseline:
        models.append(PossibleModel(ranges.usual, offset, 2))
    fits, largest = list(map(screen, models)), LARGEST_OFFSET * m.data.values.max()
    possible = [
        (model, fit)
        for model, fit in zip(models, fits, strict=True)
        if baseline or not model.terms or fit.amplitudes[-1] < largest
    ]
    return choose_model(*zip(*possible, strict=True))


def analyse_decay(
    m: Measurement,
    make_kernel: Any,
    rates: bool,
    baseline: bool | None,
    cutoffs: Sequence[float],
    axes: Labels,
) -> Analysis:
    """Invert a decay, for its rates or for its times."""
    reason = "what decays between the first sample and three times the last"
    t = m.interval(*DecayRanges.of(m.data.s, rates).usual, reason, log=True)
    check_cutoffs(cutoffs, t, axes.t.unit)
    _without_wild_start(m, make_kernel, rates)
    ranges = DecayRanges.of(m.data.s, rates)
    t = m.interval(*ranges.usual, reason, log=True)
    if "t" in m.options:
        ranges = ranges._replace(usual=(t[0], t[-1]), slow=(t[0], t[-1]))
    screen = Screen(
        pooled(m.data), log_grid(*ranges.slow), make_kernel(cr.LogInterval(*ranges.slow))
    )
    choice = _choose_decay_model(m, screen, ranges, baseline)
    best = choice.best
    reason = "the data show an offset" if best.terms else "the data fit without an offset"
    m.choose("baseline", bool(best.terms), reason, baseline)
    if best.ends != ranges.usual:
        reason = "what can be told from the offset" if best.terms else "the signal decays slowly"
        t = m.interval(*best.ends, reason, log=True)
    K = make_kernel(t)
    solution = cr.solve(K, m.data, **m.solving(best.terms, **DEFAULTS))

    def figures(model: PossibleModel) -> dict[str, float]:
        rough = make_kernel(cr.LogInterval(*model.ends))
        x = trial(rough, screen.data, free=model.terms, bounds=(0, None)).x
        return {name: f(x) for name, f in _functionals(cutoffs).items()}

    found = choice.with_spread(quantities(solution, axes.t.unit, cutoffs), figures)
    if best.ends == ranges.slow != ranges.usual:
        remedy = (axes.remedies or ("", ""))[0 if rates else 1]
        m.notes.append(
            f"part of the signal hardly decays within the data, so its {axes.t.name} is only a "
            f"limit; {remedy}, or if it is an offset, give baseline=True"
        )
    if best.terms and baseline is None:
        found["baseline"] = (offset := solution.free_estimates[0]), ""
        if disagree(offset, cr.Estimate(0, 0)):
            m.notes.append(
                f"the signal has an offset of {offset}, which is not in the total. It may come "
                "from the receiver, from taking magnitudes, or from a component too slow to decay "
                "within the data; baseline=False fits none"
            )
    return with_exponentials(m, solution, K, best.terms, found, axes, PlotHints(log_g=True))


def with_exponentials(
    m: Measurement,
    solution: cr.Solution,
    K: cr.Kernel,
    terms: Sequence[cr.Term],
    found: Quantities,
    axes: Labels,
    hints: PlotHints,
) -> Analysis:
    """Finish an analysis with the conventional fits, which also check its log-mean."""
    word = "coefficient" if axes.t.name == "D" else "time"
    fits = exponentials(solution, K, terms, word, axes.t.unit)
    theirs = fits.mean(lambda t, a: np.exp(a @ np.log(t) / a.sum()))
    cause = "usually a small part at one end of the range is in doubt, so look at the plot"
    m.check_against(
        "log-mean", found["log_mean"][0], theirs, "exponentials that fit as well", cause
    )
    ends = solution.x.domain[0], solution.x.domain[-1]
    possible = {
        name: ends for name in ("log_mean", *fits.figures) if word in name or "mean" in name
    }
    return m.analysis(
        solution, found, axes, conventional=fits.figures, hints=hints, possible=possible
    )


def labels(t: Axis, s: Axis, remedies: tuple[str, str]) -> Labels:
    """Name the axes of a distribution over ln t, and of the signal that it gives."""
    return Labels(t, Axis(f"amplitude per ln {t.name}"), s, Axis("signal"), remedies=remedies)


def inversion_factor(m: Measurement, recovery: cr.Samples, t: Any, given: float | None) -> float:
    """Return the size of the whole recovery over the signal at which it ends."""
    first = trial(-cr.kernels.relaxation(t), recovery, free=[1], bounds=(0, None))
    seen = first.x.integrate() / first.free[0]
    if given is None and not POSSIBLE_FACTORS[0] < seen < POSSIBLE_FACTORS[1]:
        raise m.fault(
            "needs a recovery that levels off, and in a map with its sign and not as magnitudes; "
            "is this the right technique? If so, give factor="
        )
    return float(seen)


def _functionals(cutoffs: Sequence[float]) -> dict[str, Callable[[cr.Fun], float]]:
    """Return the total, the log-mean, and the share on each side of each cut-off, from x."""

    def fraction(a: float, b: float) -> Callable[[cr.Fun], float]:
        return lambda x: np.divide(
            x.integrate(*np.clip([a, b], x.domain[0], x.domain[-1])), x.integrate()
        )

    logarithm = cache(lambda domain: cr.Fun(np.log, domain))
    found: dict[str, Callable[[cr.Fun], float]] = {
        "total": lambda x: x.integrate(),
        "log_mean": lambda x: np.exp(np.divide(x.inner(logarithm(x.domain)), x.integrate())),
    }
    cutoffs = sorted(np.ravel(cutoffs).tolist())
    for cutoff in cutoffs:
        found[f"fraction_below_{cutoff:g}"] = fraction(0, cutoff)
        found[f"fraction_above_{cutoff:g}"] = fraction(cutoff, np.inf)
    return found | {f"fraction_{a:g}_to_{b:g}": fraction(a, b) for a, b in pairwise(cutoffs)}


def check_cutoffs(cutoffs: Sequence[float], t: Any, unit: str) -> None:
    for cutoff in np.ravel(cutoffs):
        if not t[0] < cutoff < t[-1]:
            raise ValueError(
                f"the cut-off {cutoff:g} lies outside the range of the distribution, from "
                f"{t[0]:.3g} to {t[-1]:.3g} {unit}; check its unit, or widen the range with t="
            )


def quantities(solution: cr.Solution, unit: str, cutoffs: Sequence[float]) -> Quantities:
    others = {name: f for name, f in _functionals(cutoffs).items() if name != "total"}
    found = {
        name: (solution.estimate(f), unit if name == "log_mean" else "")
        for name, f in others.items()
    }
    return {"total": (total_of(solution), "")} | found
