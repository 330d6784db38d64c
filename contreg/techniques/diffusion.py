"""Self-diffusion by NMR with pulsed field gradients."""

from collections.abc import Sequence
from typing import Any

import contreg as cr

from ..files.formats.nmr import GYROMAGNETIC_RATIOS, b_value
from ..files.units import Unit, standard
from . import nmr
from .analysis import Analysis, Axis
from .call import technique
from .measurement import Measurement, Roles, Source
from .signals import real_part

ROLES = Roles(
    r"b([ _-]?(val|fact)\w*)? or g(rad\w*)? or x",
    nmr.SIGNAL,
    nmr.IMAGINARY,
    "imag",
    words=("b", "the signal"),
)
REMEDIES = ("measure at larger b", "measure at smaller b")
PROTON = GYROMAGNETIC_RATIOS["1H"]


@technique
def diffusion(
    source: Source,
    *,
    cutoffs: Sequence[float] = (),
    phase: float | None = None,
    baseline: bool | None = None,
    pulse_length: float | None = None,
    diffusion_time: float | None = None,
    gyromagnetic_ratio: float = PROTON,
    **options: Any,
) -> Analysis:
    """Find the distribution of diffusion coefficients from a pulsed-gradient NMR decay.

        g(b) = ∫ exp(−b·D) x(D) d ln D,    b = (γ·G·δ)²·(Δ − δ/3)

    D has the inverse unit of b. If the data have the gradient G in place of b, then D is in m²/s.
    The quantities are the `total` ∫x and the `log_mean` exp(∫x ln D / ∫x). See Stejskal and
    Tanner, J. Chem. Phys. 42, 288, 1965.

    Parameters
    ----------
    source
        A file, an instrument's folder or `Samples`, against b (such as s/mm²) or G (such as T/m).
    cutoffs
        Values of D. Each adds the fractions of the total below and above it.
    phase
        The phase of complex data, in degrees. By default it is found from them.
    baseline
        Fit a constant as well, for spins that do not move. By default the data decide.
    pulse_length
        δ, the length of a rectangular gradient pulse in ms. It is needed only with G.
    diffusion_time
        Δ, the time from the start of one gradient pulse to that of the next, in ms.
    gyromagnetic_ratio
        γ in rad/(s·T). The default is that of the file's nucleus, or else of the proton.
    **options
        Those that all techniques take.
    """
    m = Measurement("diffusion", source, options, ROLES)
    stated = m.unit("s/mm²", "T/m")
    named_gradient = m.file.names.get("s", "").lower().startswith("g")
    if (stated and stated.is_like("T/m")) or pulse_length or diffusion_time or named_gradient:
        stated = _convert_gradient(m, stated, pulse_length, diffusion_time, gyromagnetic_ratio)
    unit, inverse = m.unit_and_inverse(stated)
    m.use(m.data, m.data.s >= 0, "at values of b that are not negative")
    real_part(m, phase)

    labels = nmr.labels(Axis("D", inverse), Axis("b", unit), REMEDIES)
    return nmr.analyse_decay(m, cr.kernels.laplace, True, baseline, cutoffs, labels)


def _convert_gradient(
    m: Measurement, unit: Unit | None, length: float | None, time: float | None, gamma: float
) -> Unit:
    """Replace G by b, for the `length` δ and the `time` Δ. Return the unit of b."""
    length = m.choose("pulse_length", m.setting("pulse_length"), "in ms; from the file", length)
    time = m.choose("diffusion_time", m.setting("diffusion_time"), "in ms; from the file", time)
    if not (unit and unit.is_like("T/m") and length and time and 0.01 < length <= time):
        raise m.fault(
            "turns a gradient into b only with its unit=, and with a pulse_length= and a "
            "longer diffusion_time= that are both in ms"
        )
    if gamma is PROTON:  # the default, which the file's nucleus overrides
        gamma = m.setting("gyromagnetic_ratio") or PROTON
    m.choose("gyromagnetic_ratio", gamma, "in rad/(s·T)")
    m.convert(lambda G: b_value(G * unit.size_in("T/m"), gamma, length, time), "s/m²")
    return standard("s/m²")
