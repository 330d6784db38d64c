"""Transverse relaxation in NMR."""

from collections.abc import Sequence
from typing import Any

import contreg as cr

from . import nmr
from .analysis import Analysis, Axis
from .call import technique
from .measurement import Measurement, Source
from .signals import real_part

ROLES = nmr.TIME_ROLES
REMEDIES = ("measure with a shorter echo time", "measure more echoes")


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
    real_part(m, phase)

    labels = nmr.labels(Axis("T2", unit), Axis("time", unit), REMEDIES)
    return nmr.analyse_decay(m, cr.kernels.relaxation, False, baseline, cutoffs, labels)
