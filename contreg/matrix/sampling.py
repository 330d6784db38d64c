"""Draws of the unknowns from the posterior of a small problem, in any number of dimensions.

Read as a prior, the penalty says that √μ·Lz is white noise of the same level σ as the data's. The
posterior is then proportional to exp(−(‖Az − b‖² + μ‖Lz‖²)/2σ²), within any constraints.

Draws come from randomize-then-optimize (Bardsley, Solonen, Haario and Laine, SIAM J. Sci. Comput.
36, 2014). Each one minimises

    ‖Az − (b + σξ)‖² + ‖√μ·Lz − ση‖²,    with standard normal ξ and η.

Without constraints this samples the Gaussian posterior exactly, and the GSVD gives the same draws
in closed form. With constraints it is an approximation, whose draws obey them.
"""

import numpy as np

from .._arrays import EPS, Array, adjoint
from .gsvd import decompose, polar
from .path import RegularizationPath
from .problem import Design


def draw_on_path(
    design: Design, path: RegularizationPath, mus: Array, sigma: float, rng: np.random.Generator
) -> Array:
    """Return a draw of the unknowns for each μ, as columns. The path is one of this design."""
    noises = [(design.white_noise(rng), rng.standard_normal(design.penalty_rows)) for _ in mus]
    xi, eta = map(np.array, zip(*noises, strict=True))
    b, mus = path.b + sigma * xi.reshape(-1, *path.b.shape), np.array([*map(path.solvable, mus)])
    return path.solve_each(mus, b, sigma * eta).T


def streams(rng: np.random.Generator, count: int) -> list[np.random.Generator]:
    """Return independent generators, so that how much one is used cannot shift the others."""
    return np.random.default_rng(rng.integers(2**63)).spawn(count)


def systematic_counts(shares: Array, count: int, rng: np.random.Generator) -> Array:
    """Share out draws among the parts of a mixture, so that each gets its due to within one."""
    marks = np.floor(count * np.cumsum(shares[:-1]) + rng.uniform()).clip(max=count)
    return np.diff(marks, prepend=0, append=count).astype(int)


def covariance_root(design: Design, mu: float, sigma: float, full: bool) -> Array:
    """Return S with SSᴴ = σ²(AᴴA + μLᴴL)⁻¹, the posterior covariance without constraints.

    Unless it is `full`, it leaves out the null space of A, where the prior alone speaks.
    """
    factors = design.factors
    if full:
        factors = decompose(design.A, design.L, null=design.null, F=design.F, full=True)
    gamma = np.pad(factors.gamma, (0, factors.right.shape[1] - len(factors.gamma)))
    mu = max(mu, (EPS * gamma.max(initial=0)) ** 2, 1e-300)
    return sigma * np.hstack([factors.right / np.sqrt(gamma**2 + mu), factors.null_right])


def normal_draws(root: Array, count: int, rng: np.random.Generator, exact: bool) -> Array:
    """Return standard normal columns w, such that ``root @ w`` depends on the covariance alone.

    A covariance has many roots, and rounding picks among them. Rows that are added at the end of
    this one, and are negligible, change nothing either.

    With `exact`, the second moments have no sampling error. That may take more than `count` draws.
    """
    count = max(count, root.shape[1]) if exact else count
    white = np.transpose([own.standard_normal(len(root)) for own in streams(rng, count)])
    normals = adjoint(polar(root)) @ white
    return np.sqrt(count) * polar(normals) if exact else normals
