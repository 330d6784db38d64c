"""Longitudinal relaxation in NMR."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import contreg as cr

from . import nmr
from .analysis import Analysis, Axis, Quantities
from .call import technique
from .measurement import Measurement, Source
from .signals import real_part

ROLES = nmr.TIME_ROLES
# A factor within this share of 2 or of 1 is taken to be that. An offset of the receiver, or a
# component too fast to see, changes it as much.
NEARLY_PERFECT = 0.02


@technique
def t1(
    source: Source,
    *,
    cutoffs: Sequence[float] = (),
    phase: float | None = None,
    factor: float | None = None,
    **options: Any,
) -> Analysis:
    """Find the distribution of T1 from an NMR inversion or saturation recovery.

        g(s) = M − factor·∫ exp(−s/T1) x(T1) d ln T1

    T1 has the unit of the delays s. The factor is 2 for a perfect inversion, less for an imperfect
    one, and 1 for saturation; it follows from M = ∫x. The quantities are the `total` ∫x, the
    `log_mean` exp(∫x ln T1 / ∫x), the `equilibrium` signal M, and the `factor` that the data show.
    See Kowalewski and Mäler, Nuclear Spin Relaxation in Liquids, 2006.

    Parameters
    ----------
    source
        A file, an instrument's folder or `Samples`, with real or complex values.
    cutoffs
        Values of T1. Each adds the fractions of the total below and above it.
    phase
        The phase of complex data, in degrees. By default it is found from them.
    factor
        The factor in the formula. By default it is found from the data.
    **options
        Those that all techniques take.
    """
    m = Measurement("t1", source, options, ROLES)
    unit = str(m.unit("ms") or m.keep_unit())
    data = m.use(m.data, m.data.s >= 0, "at delays that are not negative")
    data = real_part(m, phase, np.linspace(-1, 1, len(data)))  # a recovery rises

    t = m.interval(data.s[data.s > 0][0], data.s[-1], "from the first delay to the last", log=True)
    used = _choose_factor(m, t, factor)
    K, free = used * -cr.kernels.relaxation(t), [cr.Term(1, name="equilibrium")]
    solution = cr.solve(K, data, **m.solving(free, **nmr.DEFAULTS))

    found = nmr.quantities(solution, unit, cutoffs)
    found |= _amplitudes(found["total"][0], solution.free_estimates[0], used, factor is not None)
    return m.analysis(solution, found, nmr.labels(Axis("T1", unit), Axis("delay", unit)))


def _choose_factor(m: Measurement, t: Any, given: float | None) -> float:
    seen = nmr.inversion_factor(m, m.data, t, given)
    reason = f"a first fit gives {seen:.3g}"
    for perfect in (2.0, 1.0):
        if abs(seen / perfect - 1) < NEARLY_PERFECT:
            return m.choose("factor", perfect, f"{reason}, which is within 2% of it", given)
    return m.choose("factor", seen, reason, given)


def _amplitudes(total: cr.Estimate, M: cr.Estimate, factor: float, given: bool) -> Quantities:
    """The ratio ∫x/M is 1 but for the doubt in the factor, which both errors include."""
    gap = 0.0 if given else total.value - M.value
    shown = factor * (total.value / M.value)
    error = abs(shown) * np.hypot(total.error / total.value, M.error / M.value)
    return {
        "total": (cr.Estimate(total.value, np.hypot(total.error, gap)), ""),
        "equilibrium": (M, ""),
        "factor": (cr.Estimate(shown, error), ""),
    }
