"""Longitudinal relaxation in NMR."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import contreg as cr

from . import nmr
from .analysis import Analysis, Axis, PlotHints, Quantities
from .call import technique
from .measurement import Measurement, Source
from .selection import PossibleModel, Screen, choose_model, log_grid
from .signals import real_part

ROLES = nmr.TIME_ROLES._replace(words=("the delay", "the signal"))
REMEDIES = ("measure shorter delays", "measure longer delays")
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
        A file, an instrument's folder or `Samples`, with real or complex values, or magnitudes.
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
    data = _with_signs(m) if _may_be_magnitudes(data) else data
    data = real_part(m, phase, np.linspace(-1, 1, len(data)))  # a recovery rises

    t = m.interval(data.s[data.s > 0][0], data.s[-1], "from the first delay to the last", log=True)
    nmr.check_cutoffs(cutoffs, t, unit)
    used = _choose_factor(m, t, factor)
    K, free = used * -cr.kernels.relaxation(t), [cr.Term(1, name="equilibrium")]
    solution = cr.solve(K, data, **m.solving(free, **nmr.DEFAULTS))

    found = nmr.quantities(solution, unit, cutoffs)
    found |= _amplitudes(found["total"][0], solution.free_estimates[0], used, factor is not None)
    labels = nmr.labels(Axis("T1", unit), Axis("delay", unit), REMEDIES)
    return nmr.with_exponentials(m, solution, K, free, found, labels, PlotHints(log_s=True))


def _may_be_magnitudes(data: cr.Samples) -> bool:
    return not np.iscomplexobj(data.values) and data.values.min() >= 0


def _with_signs(m: Measurement) -> cr.Samples:
    """Restore the signs of magnitudes before their least one, if a recovery then fits better.

    See Bakker, de Graaf and van Dijk, IEEE Trans. Med. Imaging 3, 197, 1984.
    """
    data = m.data
    ends, least = (data.s[data.s > 0][0], data.s[-1]), int(data.values.argmin())
    if least == len(data) - 1:  # it falls throughout, as a recovery with the other sign does
        return data
    counts = sorted({0, least, least + 1})
    versions = [
        cr.Samples(data.s, np.where(np.arange(len(data)) < k, -1, 1) * data.values, data.sigma)
        for k in counts
    ]
    models = [PossibleModel(ends, [cr.Term(1)], complexity=bool(k), name=str(k)) for k in counts]
    screens = (Screen(one, log_grid(*ends), lambda s, t: -np.exp(-s / t)) for one in versions)
    fits = [screen(model) for screen, model in zip(screens, models, strict=True)]
    chosen = models.index(choose_model(models, fits).best)
    if chosen:
        m.notes.append(
            f"the values are magnitudes, so the first {counts[chosen]} were given a minus sign"
        )
        m.data = versions[chosen]
    return m.data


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
