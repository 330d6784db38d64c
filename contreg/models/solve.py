"""`solve`: minimise ‖Kx − g‖² + μ‖Lx‖²."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import as_list
from ..data.samples import Samples
from ..functions.domain import require_same
from ..linear.rules import Request
from ..operators.kernel import Kernel
from ..results.solution import Solution
from ..solver.observations.curves import CurveObservations
from ..solver.observations.samples import SampleObservations
from ..solver.options import Options, check_operator
from ..solver.penalty import Penalty
from ..solver.report import solution
from ..solver.setup import curve_solver, observe, product_solver
from .shapes.average import best_shape
from .weighting import Parts, Weighting, first_weighting, parts_of, settled_weighting

# The likeliest μ is not trusted if it is this many times below that of least risk.
TRUSTED_RATIO = 50.0


def solve(
    K: Any,
    data: Any,
    *,
    penalty: int | str | Penalty = 2,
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
    weights: str | None = None,
    robust: bool = False,
) -> Solution:
    """Minimise ‖Kx − g‖² + μ‖Lx‖² over functions x.

    For samples, the first term is Σ |(Kx)(sᵢ) − gᵢ|² / σᵢ², with σᵢ = 1 where none is given.

    Parameters
    ----------
    K
        A `Kernel`; in two or three dimensions, a `kron` product or an `NdKernel`. For
        several data sets with one x, a list of kernels.
    data
        A `Fun`, a callable or `Samples`; in more dimensions also an `NdFun` or `GridSamples`.
        For several data sets, a list of `Samples`; each is weighted by its own noise.
    penalty
        The order of a derivative, with 0 for the identity, or a `Penalty`. ``"auto"`` fits
        many models, with jumps, kinks and peaks among them, and averages the best.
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
        Numbers or functions of s that are fitted beside Kx, with no penalty and no bound. For
        several data sets, a list for each.
    real
        Keep x and the free coefficients real under a complex kernel or complex data.
    tol
        How near the exact minimiser x must be, relative, in L².
    weights
        ``"poisson"`` for counts and ``"relative"`` for noise in proportion to the signal take σ
        from the fit. ``"correlated"`` estimates the correlation of neighbouring samples.
    robust
        Leave out the samples that are far out of line, and list them in `Solution.outliers`.

    Returns
    -------
    Solution
        x as a function, with its figures, its band and any notes.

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
    options = Options(
        penalty,
        noise,
        mu,
        rule,
        eta,
        basis,
        method,
        terms,
        prior,
        bounds,
        free,
        real,
        tol,
        weights,
        robust,
    )
    if isinstance(K, list | tuple) and any(isinstance(kernel, Kernel) for kernel in K):
        return _solve_samples(observe_all(K, data, options), options, True)._announced()
    check_operator(K, data)
    if isinstance(K, Kernel):
        return solve_observed(observe(K, data, options), options)._announced()
    if not options.is_plain:
        raise ValueError(
            'penalty="auto", a penalty on ln x, weights= and robust= are for one dimension only; '
            "leave them out"
        )
    asked = options.request(
        getattr(data, "sigma", None), np.iscomplexobj(getattr(data, "values", 0))
    )
    return (
        solution(product_solver(K, data, options), asked)
        ._with(options=options.described())
        ._announced()
    )


def observe_all(kernels: Any, data: Any, options: Options) -> list[Any]:
    """Return the observations of each set of samples, from one kernel or a list of them."""
    if isinstance(kernels, Kernel):
        if isinstance(data, list | tuple):
            raise TypeError("several data sets need a list of kernels, one for each")
        return [observe(kernels, data, options)]
    if not isinstance(data, list | tuple) or len(data) != len(kernels):
        raise ValueError(f"{len(kernels)} kernels need a list of as many data sets")
    if not all(
        isinstance(K, Kernel) and isinstance(one, Samples)
        for K, one in zip(kernels, data, strict=True)
    ):
        raise TypeError("several data sets must each be Samples, with a Kernel of one variable")
    free = as_list(options.free) or [()] * len(data)
    if len(free) != len(data) or not all(isinstance(terms, list | tuple) for terms in free):
        raise ValueError(
            f"free needs a list of terms for each of the {len(data)} data sets, as [[1], []]"
        )
    if options.noise is not None:
        raise ValueError("several data sets have no single noise; give each its sigma, or none")
    for kernel in kernels:
        require_same(kernels[0].t, kernel.t, "the kernels' solutions")
    return [
        observe(K, one, replace(options, free=terms))
        for K, one, terms in zip(kernels, data, free, strict=True)
    ]


def solve_observed(observations: CurveObservations, options: Options) -> Solution:
    if isinstance(observations, SampleObservations):
        return _solve_samples([observations], options, False)
    if options.weights or options.robust:
        raise ValueError("weights= and robust= need Samples; a function has no rows to weigh")
    return _minimise(observations, options, options.request())


def _solve_samples(parts: Parts, options: Options, several: bool) -> Solution:
    weighting = settled_weighting(parts, options, first_weighting(parts, options))
    return weighting.reported(solve_weighted(parts, options, weighting), parts, options, several)


def solve_weighted(
    parts: Parts, options: Options, weighting: Weighting, columns: Any = None
) -> Solution:
    """Solve under given weights, with any more free columns. Their coefficients are one array."""
    observations = weighting.applied(parts, columns)
    known = len(parts) > 1 or (
        weighting.whitenings[0].sigma is not None and options.weights != "relative"
    )
    count = sum(
        (len(part.s) - part.ignored) * (1 + part.complex_data) for part in parts_of(observations)
    )
    asked = options.request(np.broadcast_to(1.0, count) if known else None)
    solution = _minimise(observations, options, asked)
    correlated = any(whitening.lags for whitening in weighting.whitenings)
    if (
        correlated
        and solution.rule == "auto"
        and not (options.rule or options.limits or options.chooses_shape)
    ):
        # The correlation was chosen with the likeliest μ, and "auto" then smooths too much.
        likeliest = _minimise(observations, options, replace(asked, rule="reml"))
        if solution.mu and likeliest.mu and likeliest.mu * TRUSTED_RATIO > solution.mu:
            return likeliest
    return solution


def _minimise(observations: CurveObservations, options: Options, asked: Request) -> Solution:
    if options.chooses_shape:
        found = best_shape(observations, options, asked)
    else:
        found = solution(curve_solver(observations, options), asked)
    return found._with(options=options.described())
