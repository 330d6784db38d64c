"""Self-diffusion by NMR with pulsed field gradients."""

from collections.abc import Sequence
from typing import Any

import contreg as cr

from . import nmr
from .analysis import Analysis, Axis
from .call import technique
from .measurement import Measurement, Roles, Source
from .signals import real_part
from .units import B_VALUE, GRADIENT

ROLES = Roles(r"b([ _-]?(val|fact)\w*)? or g(rad\w*)? or x", nmr.SIGNAL, nmr.IMAGINARY, "imag")
PROTON = 2.6752218744e8  # its gyromagnetic ratio, in rad/(s·T)


@technique
def diffusion(
    source: Source,
    *,
    cutoffs: Sequence[float] = (),
    phase: float | None = None,
    baseline: bool = False,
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
        A file or `Samples`, with b (such as s/mm²) or with G (T/m, mT/m or G/cm) as s.
    cutoffs
        Values of D. Each adds the fractions of the total below and above it.
    phase
        The phase of complex data, in degrees. By default it is found from them.
    baseline
        Fit a constant as well, for spins that do not move.
    pulse_length
        δ, the length of a rectangular gradient pulse in ms. It is needed only with G.
    diffusion_time
        Δ, the time from the start of one gradient pulse to that of the next, in ms.
    gyromagnetic_ratio
        γ in rad/(s·T). The default is that of the proton.
    **options
        Those that all techniques take.
    """
    m = Measurement("diffusion", source, options, ROLES)
    unit = m.unit(B_VALUE | GRADIENT)
    if unit in GRADIENT or pulse_length or diffusion_time or m.names.get("s", "")[:1] in ("g", "G"):
        unit = _convert_gradient(m, unit, pulse_length, diffusion_time, gyromagnetic_ratio)
    unit = unit or m.keep_unit()
    m.use(m.data, m.data.s >= 0, "at values of b that are not negative")
    b = real_part(m, phase).s

    reason = "from a third of 1/b at the last sample to 1/b at the first"
    t = m.interval(1 / (nmr.REACH * b[-1]), 1 / b[b > 0][0], reason, log=True)
    solution = nmr.solve_decay(m, cr.kernels.laplace(t), baseline, "all spins are taken to move")

    inverse = "/".join(unit.split("/")[::-1]) if unit in B_VALUE else f"1/({unit})"
    labels = nmr.labels(Axis("D", inverse), Axis("b", unit))
    return m.analysis(solution, nmr.quantities(solution, inverse, cutoffs), labels)


def _convert_gradient(
    m: Measurement, unit: str | None, length: float | None, time: float | None, gamma: float
) -> str:
    """Replace G by b = (γ·G·δ)²·(Δ − δ/3), for the `length` δ and the `time` Δ. Return its unit."""
    if unit not in GRADIENT or not 0.01 < (length or 0) <= (time or 0):
        raise m.fault(
            "turns a gradient into b only with its unit=, and with a pulse_length= and a "
            "longer diffusion_time= that are both in ms"
        )
    delta = 1e-3 * m.choose("pulse_length", None, "in ms;", length)
    effective_time = 1e-3 * m.choose("diffusion_time", None, "in ms;", time) - delta / 3
    size = m.choose("gyromagnetic_ratio", gamma, "in rad/(s·T)") * delta * GRADIENT[unit]
    m.convert(lambda gradient: (size * gradient) ** 2 * effective_time, "s/m²")
    return "s/m²"
