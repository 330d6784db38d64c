"""`solve`: minimise ‖Kx − g‖² + μ‖Lx‖²."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..operators.kernel import Kernel
from ..results.solution import Solution
from ..solver.observations.curves import CurveObservations
from ..solver.options import Options, check_operator
from ..solver.penalty import Penalty
from ..solver.report import solution
from ..solver.setup import curve_solver, observe, product_solver


def solve(
    K: Any,
    data: Any,
    *,
    penalty: int | Penalty = 2,
    noise: float | None = None,
    mu: float | None = None,
    rule: str | None = None,
    eta: float = 1.01,
    basis: str = "complete",
    method: str = "tikhonov",
    terms: int | None = None,
    prior: Any = None,
    bounds: tuple[float | None, float | None] | None = None,
    free: Sequence[Any] = (),
    real: bool | None = None,
    tol: float | None = None,
) -> Solution:
    """Minimise ‖Kx − g‖² + μ‖Lx‖² over functions x.

    For samples, the first term is Σ |(Kx)(sᵢ) − gᵢ|² / σᵢ², with σᵢ = 1 where none is given.

    Parameters
    ----------
    K
        A `Kernel`; in two or three dimensions, a `kron` product or an `NdKernel`.
    data
        A `Fun`, a callable or `Samples`; in more dimensions also an `NdFun` or `GridSamples`.
    penalty
        The order of a derivative, with 0 for the identity, or a `Penalty`.
    noise
        The absolute norm of the noise, in the norm of the first term.
    mu
        Use this μ, which may be infinite.
    rule
        ``"auto"``, ``"discrepancy"``, ``"gcv"``, ``"lcurve"``, ``"reml"``,
        ``"quasi-optimality"`` or ``"cose"``. The default is the discrepancy principle if `noise`
        is given, and ``"auto"`` otherwise.
    eta
        The discrepancy principle makes the residual `eta` times the noise.
    basis
        ``"complete"`` finds the true minimiser. ``"singular"`` keeps x in the span of the
        kernel's right singular functions.
    method
        ``"tikhonov"``, or ``"truncated"`` for the truncated (generalized) singular expansion.
    terms
        How many terms the truncated method keeps. By default the rule picks them.
    prior
        A first guess x₀. The penalty then acts on x − x₀.
    bounds
        ``(lower, upper)``, each a number or None. They hold at every t.
    free
        Numbers or functions of s that are fitted beside Kx, with no penalty and no bound.
    real
        Keep x and the free coefficients real under a complex kernel or complex data.
    tol
        How near the exact minimiser x must be, relative, in L².

    Raises
    ------
    UnreachableNoiseError
        If no solution has a residual as small as the noise.

    Examples
    --------
    >>> K = cr.Kernel(lambda s, t: np.exp(s * np.cos(t)), s=(0, np.pi / 2), t=(0, np.pi))
    >>> g = K @ np.sin
    >>> solution = cr.solve(K, cr.add_noise(g, 1e-3, rng=0), noise=1e-3 * g.norm())
    >>> solution.error(np.sin) < 0.1
    True
    """
    check_operator(K, data)
    options = Options(
        penalty, noise, mu, rule, eta, basis, method, terms, prior, bounds, free, real, tol
    )
    if isinstance(K, Kernel):
        return solve_observed(observe(K, data, options), options)._announced()
    asked = options.request(
        getattr(data, "sigma", None), np.iscomplexobj(getattr(data, "values", 0))
    )
    return solution(product_solver(K, data, options), asked)._announced()


def solve_observed(observations: CurveObservations, options: Options) -> Solution:
    asked = options.request(getattr(observations.data, "sigma", None), observations.complex_data)
    return solution(curve_solver(observations, options), asked)
