"""What the techniques of NMR share: their columns, their options and their quantities."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

import contreg as cr

from .analysis import Axis, Labels, Quantities
from .measurement import Measurement, Roles, trial
from .signals import mean_of, total_of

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


def solve_decay(m: Measurement, K: cr.Kernel, baseline: bool, why_none: str) -> cr.Solution:
    """Invert the measurement's decay, with a constant offset only if the user asks for one."""
    m.choose("baseline", False, why_none, baseline or None)
    free = [cr.Term(1, name="baseline")] if baseline else []
    return cr.solve(K, m.data, **m.solving(free, **DEFAULTS))


def labels(t: Axis, s: Axis) -> Labels:
    """Name the axes of a distribution over ln t, and of the signal that it gives."""
    return Labels(t, Axis(f"amplitude per ln {t.name}"), s, Axis("signal"))


def inversion_factor(m: Measurement, recovery: cr.Samples, t: Any, given: float | None) -> float:
    """Return the size of the whole recovery over the signal at which it ends."""
    first = trial(-cr.kernels.relaxation(t), recovery, free=[1], bounds=(0, None))
    seen = first.x.integrate() / first.free[0]
    if given is None and not POSSIBLE_FACTORS[0] < seen < POSSIBLE_FACTORS[1]:
        raise m.fault(
            "needs a recovery that levels off, with its sign and not as magnitudes; is this the "
            "right technique? If so, give factor="
        )
    return float(seen)


def quantities(solution: cr.Solution, unit: str, cutoffs: Sequence[float]) -> Quantities:
    """Return the total, the log-mean, and the share of the total on each side of each cut-off."""
    low, high = solution.x.domain[0], solution.x.domain[-1]

    def fraction(a: float, b: float) -> tuple[cr.Estimate, str]:
        return solution.estimate(lambda x: np.divide(x.integrate(a, b), x.integrate())), ""

    found = {"total": (total_of(solution), "")}
    found["log_mean"] = mean_of(solution, np.log, then=np.exp), unit
    cutoffs = sorted(np.ravel(cutoffs).tolist())
    for cutoff in cutoffs:
        if not low < cutoff < high:
            raise ValueError(
                f"the cut-off {cutoff:g} lies outside the interval of x, from {low:.3g} to "
                f"{high:.3g} {unit}; check its unit, or widen the interval with t="
            )
        found[f"fraction_below_{cutoff:g}"] = fraction(low, cutoff)
        found[f"fraction_above_{cutoff:g}"] = fraction(cutoff, high)
    return found | {f"fraction_{a:g}_to_{b:g}": fraction(a, b) for a, b in pairwise(cutoffs)}
