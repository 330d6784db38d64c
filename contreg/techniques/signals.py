"""Steps that several techniques take: finding a phase or a centre, and taking a mean."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

import contreg as cr

from .measurement import Measurement

# Up to this phase in degrees, the imaginary part changes the signal by less than 1%.
HARMLESS_PHASE = 8.0


def real_part(measurement: Measurement, phase: float | None, pattern: Any = 1.0) -> cr.Samples:
    """Return Re(z·e^(−iφ)) of the samples z, for the phase φ in degrees.

    By default φ = ½·arg Σz², which leaves the least in the imaginary part. That settles φ but for
    180°, and the sign is chosen so that the result agrees with that of the `pattern`.
    """
    data = measurement.data
    angle = float(np.angle(np.sum(data.values**2), deg=True)) / 2 + 0.0
    if np.sum(pattern * (data.values * np.exp(-1j * np.radians(angle))).real) < 0:
        angle += 180 if angle <= 0 else -180
    if not (np.iscomplexobj(data.values) or angle or phase):
        return data
    reason = "in degrees; it leaves the least in the imaginary part"
    angle = measurement.choose("phase", angle, reason, phase)
    turn = np.exp(-1j * np.radians(angle))
    # A second, weaker curve of the same shape looks just like a phase between 0 and 90°.
    if measurement.file.guessed_imag and HARMLESS_PHASE < angle < 90:
        measurement.notes.append(
            "the column after the signal was taken as its imaginary part, but may be another "
            'curve; if so, give imag="none"'
        )
    measurement.data = data.transform(lambda z: (z * turn).real)
    return measurement.data


def centre_of_symmetry(data: cr.Samples, low: float, high: float, terms: int) -> cr.Estimate:
    """Find the c from `low` to `high` about which the samples are most nearly even.

    For each c, a series of so many cosines of s − c is fitted to them. The standard error follows
    from the curvature of the sum of squared residuals at its least value.
    """
    # The series has a period somewhat longer than the data, so that its far end is free.
    reach = 1.2 * max(data.s.max() - low, high - data.s.min())
    frequencies = np.pi * np.arange(terms) / reach

    def misfit(c: float) -> float:
        cosines = np.cos(np.outer(data.s - c, frequencies))
        fit = cosines @ scipy.linalg.lstsq(cosines, data.values, 1e-8, lapack_driver="gelsy")[0]
        return float(np.sum((data.values - fit) ** 2))

    scan, step = np.linspace(low, high, 9, retstep=True)
    best = scan[np.argmin([misfit(c) for c in scan])]
    ends = max(best - step, low), min(best + step, high)
    found = scipy.optimize.minimize_scalar(misfit, bounds=ends, options={"xatol": 1e-4 * step})
    h = step / 4
    curvature = (misfit(found.x - h) - 2 * found.fun + misfit(found.x + h)) / h**2
    variance = 2 * found.fun / max(len(data) - terms, 1) / max(curvature, 1e-300)
    return cr.Estimate(found.x, min(variance**0.5, high - low))


def total_of(solution: cr.Solution) -> cr.Estimate:
    """Return ∫x."""
    return cr.Estimate(solution.x.integrate(), solution.uncertainty())


def mean_of(
    solution: cr.Solution, f: Any, weight: Any = 1.0, then: Callable[[float], float] = float
) -> cr.Estimate:
    """Return ``then(∫f·w·x / ∫w·x)``, for functions f and w of t."""
    w = cr.Fun(weight, solution.x.domain)
    fw = w * cr.Fun(f, solution.x.domain)
    return solution.estimate(lambda x: then(np.divide(x.inner(fw), x.inner(w))))
