"""Simulated noise of an exactly known norm."""

from typing import Any

import numpy as np

from .._arrays import Seed, finite, non_negative, norm
from ..functions.fun import Fun
from ..functions.ndfun import NdFun
from ..functions.random import random_fun


def add_noise(g: Any, level: float, *, wavelength: Any = None, rng: Seed = None) -> Any:
    """Return g plus Gaussian noise whose norm is exactly ``level * ‖g‖``.

    Parameters
    ----------
    g
        A `Fun` or `NdFun`, which gets a `random_fun`; or an array, which gets white noise.
        Complex data get complex noise.
    level
        The noise's norm relative to that of g.
    wavelength, rng
        As for `random_fun`.

    Returns
    -------
    function or ndarray
        Of the same kind as g.

    Examples
    --------
    >>> g = cr.Fun(np.exp, (0, 1))
    >>> round((cr.add_noise(g, 0.01, rng=0) - g).norm() / g.norm(), 12)
    0.01
    """
    level, generator = non_negative(level, "level"), np.random.default_rng(rng)
    if isinstance(g, Fun | NdFun):
        noise = random_fun(g.domain, wavelength=wavelength, rng=generator)
        if g.imag.norm():
            noise = noise + 1j * random_fun(g.domain, wavelength=wavelength, rng=generator)
        return g + noise * (level * g.norm() / noise.norm())
    if callable(g) or hasattr(g, "sigma"):
        raise TypeError("add_noise takes a Fun or an array; use Fun(g, (a, b)) or samples.values")
    if wavelength is not None:
        raise ValueError("an array gets white noise, which has no wavelength; leave it out")
    values = finite(g, "g")
    noise = np.asarray(generator.standard_normal(values.shape))
    if values.dtype.kind == "c":
        noise = noise + 1j * generator.standard_normal(values.shape)
    return values + noise * (level * norm(values.ravel()) / (norm(noise.ravel()) or 1))
