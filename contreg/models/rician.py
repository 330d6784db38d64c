"""Magnitudes y = |ν + complex noise|, which follow Rice's distribution.

Their mean E(ν) stays at σ√(π/2) as the signal ν goes to zero, and a plain fit takes that floor for
a slow decay (Gudbjartsson and Patz, Magn. Reson. Med. 34, 1995). So E(ν) is fitted to y, by the
iteration of generalized linear models (McCullagh and Nelder, Generalized Linear Models, 1989): each
round fits ν to the *working values*

    ν + (y − E(ν))/E′(ν),    whose standard deviation is √Var(ν)/E′(ν).
"""

import numpy as np
import scipy

from .._arrays import Array

# E′(0) is 0, where the tangent says nothing. The slope counts as at least this, its value at 0.5σ.
MIN_SLOPE = 0.3


def moments(nu: Array, sigma: Array) -> tuple[Array, Array, Array]:
    """Return the mean of y, its slope by ν, and the variance of y."""
    q = (nu / sigma) ** 2 / 4
    i0, i1 = scipy.special.i0e(q), scipy.special.i1e(q)
    mean = sigma * np.sqrt(np.pi / 2) * ((1 + 2 * q) * i0 + 2 * q * i1)
    # Far above the noise, the variance is σ², and its formula cancels.
    variance = np.where(q < 1e6, 2 * sigma**2 + nu**2 - mean**2, sigma**2)
    return mean, np.sqrt(np.pi * q / 2) * (i0 + i1), variance


def working_values(y: Array, fit: Array, sigma: Array) -> tuple[Array, Array]:
    """Return the values to fit next, and their standard deviations."""
    nu = np.maximum(fit, 0)
    mean, slope, variance = moments(nu, sigma)
    slope = np.maximum(slope, MIN_SLOPE)
    return nu + (y - mean) / slope, np.sqrt(variance) / slope


def noise_level(y: Array, fit: Array, sigma: Array, residual_dof: float) -> Array:
    """Return the σ of each part that the scatter about the means suggests, from a guess at it."""
    mean, _, variance = moments(np.maximum(fit, 0), sigma)
    return sigma * np.sqrt(np.sum((y - mean) ** 2 / variance) / max(residual_dof, 1))
