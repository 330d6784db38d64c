"""References that the library did not compute, and problems that many tests share."""

from functools import cache

import numpy as np

import contreg as cr

UNIT = (0, 1)
CLASSIC = ["baart", "foxgood", "gravity", "shaw", "wing", "phillips", "deriv2", "heat", "laplace"]


@cache
def problem(name):
    return getattr(cr.problems, name)()


def gauss(n, a=0.0, b=1.0):
    x, w = np.polynomial.legendre.leggauss(n)
    return a + (b - a) * (x + 1) / 2, w * (b - a) / 2


def legendre(n, t, derivative=0, a=0.0, b=1.0):
    """The first n Legendre polynomials on (a, b), or a derivative, with a column each."""
    basis = np.polynomial.Legendre.basis
    return np.column_stack([basis(k, (a, b)).deriv(derivative)(t) for k in range(n)])


def stacked_solve(A, b, L, mu):
    matrix = np.vstack([A, np.sqrt(mu) * L])
    sizes = np.linalg.norm(matrix, axis=0)
    return np.linalg.lstsq(matrix / sizes, np.append(b, np.zeros(len(L))), rcond=None)[0] / sizes


def distance(x, y):
    return np.linalg.norm(np.ravel(x) - np.ravel(y)) / np.linalg.norm(y)


def noisy_samples(name, count=100, level=1e-3, rng=0):
    """Samples of a classic problem at midpoints, and the norm of their noise."""
    p = problem(name)
    a, b = p.kernel.s
    s = a + (b - a) * (np.arange(count) + 0.5) / count
    return cr.Samples(s, cr.add_noise(p.data(s), level, rng=rng)), level * np.linalg.norm(p.data(s))


def noisy_function(name, level=1e-3, rng=0):
    data = problem(name).data
    return cr.add_noise(data, level, rng=rng), level * data.norm()


def normal(count, seed):
    return np.random.default_rng(seed).normal(size=count)


@cache
def differentiation(length):
    """The kernel that integrates from 0, so that solving for x differentiates."""
    return cr.Kernel(lambda s, t: 1.0 * (t < s), t=(0, length))


def with_other_last_bits(values, seed):
    """Move each value to a neighbouring float, or not. Equal values stay equal; 0.5 stays 0.5."""
    if np.iscomplexobj(values):
        return values
    values = np.array(values, float, order="C")
    bits = values.view(np.int64)
    with np.errstate(all="ignore"):
        hashed = (bits & 0xFFFFFFF) * (2 * seed + 40503) >> 12
        movable = np.isfinite(values) & (bits & 0xFFFFFF != 0) & (abs(values) > 1e-300)
    bits += movable * (hashed % 3 - 1)
    return values
