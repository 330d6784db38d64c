"""Equations of the second kind, x − λKx = g. They are well posed, and need no regularization.

With x = g + y, the part y solves (I − λM)y = λMg in the space of the kernel's square matrix M. The
error that M's own errors cause is estimated entry by entry (Skeel, J. ACM 26, 1979). A bound in
norm would raise a false alarm for a Volterra equation whose solution grows fast.
"""

from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array, finite, norm
from ..errors import ResolutionWarning, warn
from ..functions import piecewise
from ..functions.domain import edges_of
from ..functions.fun import Fun, as_fun, from_coordinates
from ..functions.legendre import Space
from ..functions.piecewise import Pieces
from ..operators.kernel import Kernel
from ..operators.square import TERMS, Answer, converged
from .options import check_kernel

# The error of x over that of M: up to the first figure it is harmless, and the second is warned of.
HARMLESS, LOSS = 30.0, 1e4
# From this relative error on, the equation counts as singular.
SINGULAR = 0.1
# A solution that is resolved only to this share of its size draws a warning.
INEXACT = 1e-6


def _solved(space: Space, matrix: Array, error: float, g: Pieces, factor: complex) -> Answer:
    scaled, known = factor * matrix, space.project(g)
    try:
        inverse = np.linalg.inv(np.eye(space.size) - scaled)
    except np.linalg.LinAlgError:
        inverse = np.full_like(scaled, np.inf)
    with np.errstate(all="ignore"):
        y = inverse @ (scaled @ known)
        # Each entry of M may be wrong by a share of the largest in its block of two panels.
        by_panel = np.abs(scaled).reshape(space.panels, space.n, space.panels, space.n)
        blocks = by_panel.max(axis=(1, 3))
        sizes = norm((known + y).reshape(space.panels, space.n), axis=1)
        growth = norm(np.abs(inverse) @ np.repeat(blocks @ sizes, space.n)) / space.n**0.5
        growth /= norm(sizes) + 1e-300
    if not np.isfinite(growth):
        y, growth = 0 * known, np.inf
    height = sum(np.abs(f.coefs).sum(axis=0).max() for f in (g, space.pieces(y)))
    noise = np.full((space.panels, 1), height * error * np.clip(growth / HARMLESS, 1, 1 / error))
    # Within a panel, errors spread both ways. Only across short ones do they follow the equation.
    noise[(blocks.diagonal() > 2) & (growth > LOSS)] = -1
    return Answer(y[:, None], noise, (growth, error))


def solve_second_kind(K: Kernel, g: Any, factor: complex = 1) -> Fun:
    """Solve x − factor·Kx = g, to about rounding level.

    Parameters
    ----------
    K
        A `Kernel` whose s interval is that of t, or is left out. It may have kinks, jumps and
        weak singularities, as a Volterra kernel does. On an infinite interval it must decay.
    g
        A `Fun`, a callable or a number.
    factor
        A real or complex number.

    Returns
    -------
    Fun
        x. A `ResolutionWarning` says so if 1/factor is so near an eigenvalue that digits are lost.

    Raises
    ------
    ValueError
        If 1/factor is an eigenvalue of K.

    Examples
    --------
    >>> K = cr.Kernel(lambda s, t: t <= s, t=(0, 1))
    >>> round(cr.solve_second_kind(K, 1)(1.0), 12)  # x(s) = exp(s)
    2.718281828459
    """
    check_kernel("solve_second_kind", K, g)
    if finite(factor, "factor").ndim:
        raise TypeError("factor is one number")
    if hasattr(g, "sigma"):
        raise TypeError("g must be a function; for noisy Samples, use solve")
    square, whole = K._square("an equation of the second kind"), as_fun(g, K.t, "g")
    square._formula.require_compact("solutions of the second kind")
    known = as_fun(whole, square.t, "g")._pieces
    edges = piecewise.merge_edges(edges_of(square.t), piecewise.shorten(known, TERMS).edges)
    task = partial(_solved, g=known, factor=factor)
    space, answer, unresolved = converged(square._analysis, task, edges, square._formula.tol)
    square._warn()
    growth, error = answer.found
    if growth * error > SINGULAR:
        raise ValueError(
            f"the equation is singular to rounding level: 1/factor = {1 / factor:.10g} is an "
            "eigenvalue of K or acts like one, so there is no solution or there are many; change "
            "the factor, or see K.eigs(n)"
        )
    if growth > LOSS:
        warn(
            f"x may be wrong by {growth * error:.0e} of its size: about {np.log10(growth):.0f} "
            f"digits are lost, since 1/factor = {1 / factor:.10g} is near an eigenvalue of K, or "
            "near zero",
            ResolutionWarning,
        )
    elif unresolved > max(INEXACT, growth * error):
        warn(
            f"x was resolved only to {unresolved:.0e} of its size, since it is too singular or "
            "oscillates too fast; split the interval, or change the variable",
            ResolutionWarning,
        )
    return whole + from_coordinates(square.t, space, answer.coordinates[:, 0])
