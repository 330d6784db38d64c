"""Transverse relaxation in NMR."""

from collections.abc import Sequence
from typing import Any

import contreg as cr

from . import nmr
from .analysis import Analysis, Axis, PlotHints
from .call import technique
from .measurement import Measurement, Source
from .signals import real_part

ROLES = nmr.TIME_ROLES
REMEDIES = ("measure with a shorter echo time", "measure more echoes")
STIMULATED_ECHOES = (
    "Refocusing pulses of less than 180° do that, by stimulated echoes. These also make T2 too "
    "long, by 10% or more if the pulses are far off and T1 is long"
)


@technique
def t2(
    source: Source,
    *,
    cutoffs: Sequence[float] = (),
    phase: float | None = None,
    baseline: bool | None = None,
    **options: Any,
) -> Analysis:
    """Find the distribution of T2 from the decay of an NMR echo train.

        g(s) = ∫ exp(−s/T2) x(T2) d ln T2

    T2 has the unit of the echo times s. The quantities are the `total` ∫x, which is the signal at
    s = 0, and the `log_mean` exp(∫x ln T2 / ∫x). See Coates, Xiao and Prammer, NMR Logging:
    Principles and Applications, 1999.

    Parameters
    ----------
    source
        A file, an instrument's folder or `Samples`, with real or complex echoes.
    cutoffs
        Values of T2. Each adds the fractions of the total below and above it.
    phase
        The phase of complex data, in degrees. By default it is found from them.
    baseline
        Fit a constant offset as well. By default the data decide.
    **options
        Those that all techniques take.
    """
    m = Measurement("t2", source, options, ROLES)
    unit = str(m.unit("ms") or m.keep_unit())
    m.use(m.data, m.data.s >= 0, "at times that are not negative")
    times = real_part(m, phase).s

    reason = "from the first echo to three times the last"
    t = m.interval(times[times > 0][0], nmr.REACH * times[-1], reason, log=True)
    nmr.check_cutoffs(cutoffs, t, unit)
    # The transient alternates between odd and even echoes, so they go in pairs.
    times = nmr.without_wild_start(m, cr.kernels.relaxation(t), t, 2, STIMULATED_ECHOES).s
    t = m.interval(times[times > 0][0], nmr.REACH * times[-1], reason, log=True)

    labels = nmr.labels(Axis("T2", unit), Axis("time", unit), REMEDIES)
    resolved, hints = (t[0], times[-1]), PlotHints(log_g=True)
    return nmr.analyse_decay(
        m, cr.kernels.relaxation, t, resolved, baseline, cutoffs, labels, hints
    )
