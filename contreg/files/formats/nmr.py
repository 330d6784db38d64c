"""What the formats of NMR share."""

import math

import numpy as np

from ..._arrays import Array
from ..text import likely_float

# Gyromagnetic ratios in rad/(s·T), without their signs (Harris and others, Pure Appl. Chem. 73,
# 1795, 2001). That of the proton is CODATA's.
GYROMAGNETIC_RATIOS = {
    "1H": 2.6752218744e8,
    "2H": 4.10662791e7,
    "7Li": 1.03977013e8,
    "13C": 6.728284e7,
    "19F": 2.518148e8,
    "23Na": 7.0808493e7,
    "31P": 1.08394e8,
}
_TOPSPIN_TIMES = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "s": 1.0}


def b_value(gradient: Array, gamma: float, length: float, time: float) -> Array:
    """Return b = (γ·G·δ)²·(Δ − δ/3) in s/m², for G in T/m, and δ and Δ in ms."""
    return (gamma * gradient * 1e-3 * length) ** 2 * 1e-3 * (time - length / 3)


def topspin_milliseconds(field: str) -> float:
    """Return a time such as "5.000u", "1m" or "0.3", which is in seconds. It is NaN if damaged."""
    size = _TOPSPIN_TIMES.get(field[-1:].lower())
    value = likely_float(field[:-1] if size else field)
    return math.nan if value is None else 1e3 * value * (size or 1)


def amplitudes(sweeps: Array) -> Array:
    """Return the signal of each free induction decay, given their real and imaginary parts.

    That is the decay's value at its top, or the integral of its whole spectrum. One sample would be
    noisy, so the matrix of decays is first cut to the singular values that stand above its noise
    (Gavish and Donoho, IEEE Trans. Inf. Theory 60, 5040, 2014, equation 5).
    """
    u, sizes, vh = np.linalg.svd(sweeps[:, 0] + 1j * sweeps[:, 1], full_matrices=False)
    aspect = len(sizes) / max(len(u), vh.shape[1])
    threshold = np.polyval([0.56, -0.95, 1.82, 1.43], aspect) * np.median(sizes)
    rank = max(np.sum(sizes > threshold), 1)
    decays = (u[:, :rank] * sizes[:rank]) @ vh[:rank]
    return decays[:, np.linalg.norm(decays, axis=0).argmax()]
