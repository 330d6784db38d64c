"""Smooth random functions, as Fourier series with normal coefficients.

The idea is that of Filip, Javeed and Trefethen, "Smooth random functions, random ODEs, and
Gaussian processes" (2019).
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from .._arrays import Array, Seed, along, along_each, frozen, positive
from . import chebyshev, piecewise
from .domain import Interval, as_interval, ends_of
from .fun import wrap
from .legendre import Space
from .ndfun import wrap_nd
from .piecewise import Pieces
from .tensor import MAX_ENTRIES, as_box, is_box

# The series' period exceeds the interval by this factor, so that the two ends are unrelated.
PERIOD = 1.2
# The function needs several coefficients for each wave.
MAX_WAVES = 20_000
# By dimension: a box with a hundred waves a side would take hundreds of megabytes.
DEFAULT_WAVES = {1: 100, 2: 100, 3: 20}


def random_fun(domain: Any, *, wavelength: Any = None, rng: Seed = None) -> Any:
    """Return a band-limited random function whose value at each point is N(0, 1).

    Parameters
    ----------
    domain
        An interval, for a `Fun`; or a list of two or three, for an `NdFun`.
    wavelength
        The shortest wavelength, in the reference variable; one for all axes, or one for each.
        The default is 1% of the interval, and 5% in three dimensions.
    rng
        A seed or a `numpy.random.Generator`.

    Returns
    -------
    Fun or NdFun
        By the domain's dimension.

    Examples
    --------
    >>> f = cr.random_fun((0, 1), rng=0)
    >>> 0.8 < f.norm() < 1.2
    True
    """
    generator = np.random.default_rng(rng)
    box: Sequence[Interval] = as_box(domain) if is_box(domain) else [as_interval(domain)]
    lengths = list(wavelength) if np.ndim(wavelength) else [wavelength] * len(box)
    if len(lengths) != len(box):
        raise ValueError(f"{len(lengths)} wavelengths were given for {len(box)} dimension(s)")
    ends = [ends_of(interval) for interval in box]
    waves = [
        DEFAULT_WAVES[len(box)] if w is None else np.ptp(e) / positive(w, "wavelength")
        for e, w in zip(ends, lengths, strict=True)
    ]
    most = MAX_WAVES if len(box) == 1 else 600
    if max(waves) > most or np.prod(waves) * 4 ** len(box) > MAX_ENTRIES:
        raise ValueError(
            f"the domain is {max(waves):.3g} wavelengths wide; choose a longer wavelength"
        )
    tops = [int(PERIOD * count + 1e-9) for count in waves]
    weights = generator.standard_normal([2 * top + 1 for top in tops])
    if len(box) == 1:
        return wrap(box[0], Pieces(ends[0], _fourier_sum(weights)[:, None]))
    blocks = [_all_waves(top) for top in tops]
    spaces = [Space(e, len(block)) for e, block in zip(ends, blocks, strict=True)]
    matrices = [s.project(Pieces(s.edges, b[:, None])) for s, b in zip(spaces, blocks, strict=True)]
    return wrap_nd(tuple(box), spaces, along_each(matrices, weights))


def _fourier_sum(weights: Array) -> Array:
    """Return the Chebyshev coefficients of Fourier series that have unit variance."""
    top = len(weights) // 2
    if top <= 256 and weights.ndim == 1:
        return along(_all_waves(top), weights, 0)
    reach = np.pi * top / PERIOD
    x = chebyshev.points(chebyshev.grid_size(int(reach + 12 * np.cbrt(reach)) + 2))
    turn = chebyshev.column(np.exp(1j * np.pi * x / PERIOD), weights[:1])
    # Horner's rule in the first harmonic needs no matrix, however many waves there are.
    total = np.zeros((len(x), *weights.shape[1:]), complex)
    for amplitude in (weights[1::2] - 1j * weights[2::2])[::-1]:
        total = (total + amplitude) * turn
    values = (weights[0] + np.sqrt(2) * total.real) / np.sqrt(len(weights))
    return piecewise.simplify(chebyshev.to_coefs(values)[:, None])[:, 0]


@lru_cache(maxsize=8)
def _all_waves(top: int) -> Array:
    return frozen(_fourier_sum(np.eye(2 * top + 1)))
