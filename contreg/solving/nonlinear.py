"""`solve_nonlinear`: minimise ‖G(x) − g‖² + μ‖Lx‖², where G is not linear.

The method is iteratively regularized Gauss–Newton (Bakushinskii, Comput. Math. Math. Phys. 32,
1353, 1992). At each x₀, G is replaced by its tangent G(x₀) + G′(x − x₀), and the usual road solves

    G′x = g − G(x₀) + G′x₀.

Far from the solution the tangent is poor, and a small μ would lead to another minimum. So each step
takes the μ that only cuts the residual by a fixed factor (Hanke, Inverse Problems 13, 79, 1997),
until that would fit more closely than the rule does. The last steps have all the user's options.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._arrays import Array, finite
from .._threads import on_one_thread
from ..data.samples import Samples
from ..errors import OptionError, RegularizationWarning, held_warnings
from ..functions import piecewise
from ..functions.domain import require_finite, without_breakpoints
from ..functions.fun import Fun, as_fun, wrap
from ..functions.piecewise import Pieces
from ..functions.sampling import Vectorised
from ..matrix.gauss_newton import gauss_newton
from ..matrix.rules import MuRule
from ..noise.noise_model import SIGMA_FROM_FIT
from ..operators.kernel import Kernel
from ..operators.nonlinear import DIFFERENCE_ERROR, NonlinearKernel, slope
from ..operators.rough import typical_rows
from ..results.solution import Solution
from ..tikhonov.model import EXCESS, Model, PenalizedModel
from .details import LiveDetails
from .notes.residuals import notes_on
from .observing import curve_data, observe
from .options import SolveOptions
from .solve import solve_curve

# Each step aims at this share of the residual before it.
REDUCTION = 0.15
# The limits on such steps, and on the last ones.
MAX_STEPS, MAX_LAST_STEPS = 40, 6
# The iteration has converged when the tangent is right to this share of the residual.
TOLERANCE = 0.02
# The tangent at an x of more pieces is taken at a polynomial with so many terms.
MOST_PIECES, SMOOTHED_TERMS = 4, 128
ANOTHER_START = "try another start=, or bounds= that keep x where the kernel is defined"


@dataclass(frozen=True, eq=False)
class NonlinearEquation:
    """G(x) = outer(Fx), where F may be linear, and either part may be all that is nonlinear."""

    F: Any
    outer: Any
    data: Any

    def _inner(self, x: Fun) -> Any:
        return self.F.apply(x, self.data.s) if isinstance(self.data, Samples) else self.F @ x

    def _of(self, f: Callable[[Array], Array], inner: Any, tol: float | None = None) -> Any:
        if isinstance(inner, Fun):
            return Fun(lambda s: f(inner(s)), inner.domain, tol=tol)
        return finite(f(inner), "outer")

    def __call__(self, x: Fun) -> Any:
        return self._of(self.outer, self._inner(x)) if self.outer else self._inner(x)

    def derivative(self, x: Fun) -> Kernel:
        K = self.F.derivative(_smoothed(x)) if isinstance(self.F, NonlinearKernel) else self.F
        if isinstance(self.data, Samples):  # between the samples, nothing need be resolved
            K = K._derived(replace(K._formula, s=None, faults=[])) if K.s else K
        if not self.outer:
            return K
        inner = self._inner(x)
        size = inner.norm(np.inf) if isinstance(inner, Fun) else np.abs(inner).max()
        slopes = self._of(partial(slope, self.outer, size=size), inner, DIFFERENCE_ERROR)
        if isinstance(slopes, Fun):
            return K.scaled(s=slopes)
        points, first = np.unique(self.data.s, return_index=True)
        return K.scaled(s=partial(np.interp, xp=points, fp=slopes[first]))

    def distance(self, a: Any, b: Any) -> float:
        """Return ‖a − b‖, weighted as the data are."""
        if isinstance(self.data, Samples):
            return float(np.linalg.norm(self.data._whitening((a - b)[:, None])))
        return (a - b).norm()

    @property
    def values(self) -> Any:
        return self.data.values if isinstance(self.data, Samples) else self.data

    def tangent(self, x: Fun, image: Any) -> tuple[Kernel, Any, Any]:
        """Return the linear problem's kernel and data, and the offset that its fit lacks."""
        K = self.derivative(x)
        if not isinstance(self.data, Samples):
            offset = image - K @ x
            return K, self.data - offset, offset
        s, covariance = self.data.s, self.data.covariance
        rows = K._rows(K._v(s))
        offset = image - rows.apply(x._pieces)
        K = K._derived(replace(rows.formula, space=rows.space))  # spare the solve a second search
        sigma = self.data.sigma if covariance is None else None
        return K, Samples(s, self.values - offset, sigma, covariance=covariance), offset


def _smoothed(x: Fun) -> Fun:
    """Return one polynomial near an x of many pieces, since a kernel with so many would be slow.

    The tangent need not be exact. Jackson's damping of the Chebyshev series keeps it within the
    range of x, and so in the kernel's domain (Weiße and others, Rev. Mod. Phys. 78, 275, 2006).
    """
    if len(x._pieces.edges) <= MOST_PIECES + 1:
        return x
    ends, n = x._pieces.edges[[0, -1]], SMOOTHED_TERMS
    u = ends.mean() + np.ptp(ends) / 2 * np.cos(np.pi * (np.arange(8 * n) + 0.5) / (8 * n))
    series = scipy.fft.dct(piecewise.evaluate(x._pieces, u))[:n] / (8 * n)
    k, angle = np.arange(n), np.pi / (n + 1)
    damping = ((n - k + 1) * np.cos(k * angle) + np.sin(k * angle) / np.tan(angle)) / (n + 1)
    damping[0] /= 2
    return wrap(without_breakpoints(x.domain), Pieces(ends, (damping * series)[:, None]))


class Iterate(NamedTuple):
    """A point of the iteration. Outside the kernel's domain, its image is None."""

    x: Fun
    free_part: Any  # what the free terms add to the fit
    image: Any
    objective: float  # the norm of the residual
    shares: Any = None  # in x, of the start and of each step's aim


def _iterate(equation: NonlinearEquation, x: Fun, free_part: Any) -> Iterate:
    try:
        with np.errstate(all="ignore"):
            image = equation(x)
    except (ValueError, OverflowError):  # a value is not finite
        return Iterate(x, free_part, None, np.inf)
    return Iterate(x, free_part, image, equation.distance(equation.values, image + free_part))


def _first_iterate(equation: NonlinearEquation, x: Fun) -> Iterate:
    try:
        with np.errstate(all="ignore"):
            image, K = equation(x), equation.derivative(x)
            is_sampled = isinstance(equation.data, Samples)
            s = equation.data.s if is_sampled else typical_rows(K._s_domain("g"))
            moves = K._probe(s).any() or np.any(K.apply(1, s if K.s is None else K.s.map.to_t(s)))
    except ValueError as error:
        raise OptionError("start", f"the equation or its slope fails at start=: {error}") from None
    if not moves:
        reason = "the data do not change with x at start=, so no step leads on; give another"
        raise OptionError("start", reason)
    return Iterate(x, 0.0, image, equation.distance(equation.values, image))


def _free_part(model: Model) -> Any:
    return model.plain.observations.fitted(0 * model.x, model.free) if len(model.free) else 0.0


def _approach(
    equation: NonlinearEquation, start: Iterate, options: SolveOptions
) -> tuple[Iterate, int]:
    """Take quick steps while they lower the residual. Also return their number."""
    aims, corners = [(start.x, start.free_part)], np.eye(MAX_STEPS + 1)

    def evaluate(shares: Array) -> Iterate:
        if len(aims) == 1:
            return start._replace(shares=shares)
        used = [(share, aim) for share, aim in zip(shares, aims, strict=False) if share]
        x: Any
        x, free_part = (sum(share * aim[i] for share, aim in used) for i in (0, 1))
        return _iterate(equation, x, free_part)._replace(shares=shares)

    def step_from(point: Iterate, _: Array) -> tuple[Array, float]:
        K, data, _ = equation.tangent(point.x, point.image)
        model = options.penalty_kind.pilot(observe(K, data, options))
        if model.residual_norm < REDUCTION * point.objective:
            aim = MuRule("discrepancy", noise=REDUCTION * point.objective)
            model = PenalizedModel.solve(model.solver, aim)
        aims.append((model.x, _free_part(model)))
        return corners[len(aims) - 1] - point.shares, point.objective - model.residual_norm

    best, _ = gauss_newton(
        evaluate, step_from, corners[0], lambda p: TOLERANCE * p.objective, max_steps=MAX_STEPS
    )
    return best, len(aims) - 1


@dataclass(frozen=True, eq=False)
class NonlinearDetails(LiveDetails):
    """The details of the last linear problem, but for those that concern the data."""

    equation: Any = None
    offset: Any = None  # of the nonlinear fit from that of the tangent
    doubts: tuple[str, ...] = ()
    solve_again: Any = None

    @cached_property
    def data(self) -> Any:
        return self.equation.data

    @property
    def fit(self) -> Any:
        return self.model.fit + self.offset

    @cached_property
    def notes(self) -> tuple[str, ...]:
        return *self.doubts, *notes_on(self.model)

    def predict(self, s: Any) -> Any:
        inner = self.equation.F.apply(self.model.x, s)
        outer = self.equation.outer or np.asarray
        free_part = self._observations.free.anywhere(finite(s, "s")) @ self._free
        return (outer(np.asarray(inner)) + free_part)[()]

    def with_mu(self, mu: float) -> Solution:
        return self.solve_again(start=self.model.x, mu=mu, rule=None, noise=None)


@on_one_thread
def solve_nonlinear(
    F: Any,
    data: Any,
    *,
    start: Any = 0.0,
    outer: Callable[[Any], Any] | None = None,
    **options: Any,
) -> Solution:
    """Solve ∫ k(s, t, x(t)) dt = g, or outer(Kx) = g.

    Parameters
    ----------
    F
        A `NonlinearKernel`; or with `outer`, a `Kernel`.
    data
        A `Fun`, a callable or `Samples`.
    start
        The first x: a number or a function. A nonlinear equation may have several solutions, and
        the one that is found is usually the nearest.
    outer
        A function that is applied to each value of the integral. Free terms are added after it.
    **options
        Those of `solve`, but for ``weights="rician"``.

    Returns
    -------
    Solution
        With the number of its `steps`. Its band, errors and limits are those of the tangent at x.

    Warns
    -----
    RegularizationWarning
        If the iteration does not converge, or ends with a residual far above the noise.

    Examples
    --------
    >>> K, s = cr.kernels.abel((0, 1)), np.linspace(0, 0.99, 100)
    >>> x = lambda r: 2 * (1 - r**2) ** 2
    >>> light = cr.Samples(s, cr.add_noise(np.exp(-K.apply(x, s)), 1e-3, rng=0))
    >>> cr.solve_nonlinear(K, light, outer=lambda y: np.exp(-y)).error(x) < 0.01
    True
    """
    given, equation = SolveOptions.given(options), _equation(F, data, outer)
    if given.weights == "rician":
        raise OptionError("weights", 'weights="rician" needs a linear equation; give a sigma')
    # Weights from the fit must come from the nonlinear one, and not from the tangent's.
    sigma_of = SIGMA_FROM_FIT.get(given.weights or "") if isinstance(data, Samples) else None
    linear = replace(given, weights=None) if sigma_of else given
    linear = replace(linear, real=True) if linear.real is None else linear

    def weighted(fit: Any) -> NonlinearEquation:
        if not sigma_of:
            return equation
        return replace(equation, data=data.with_sigma(sigma_of(data.values, fit)))

    equation, x = weighted(None), as_fun(start, F.t, "start")
    with held_warnings():
        point, steps = _approach(equation, _first_iterate(equation, x), linear)
    for _ in range(MAX_LAST_STEPS):
        equation, steps = weighted(point.image + point.free_part), steps + 1
        K, tangent_data, offset = equation.tangent(point.x, point.image)
        found = solve_curve(K, tangent_data, linear)
        point = _iterate(equation, found.model.x, _free_part(found.model))
        predicted = found.model.fit + offset
        fit = predicted if point.image is None else point.image + point.free_part
        rounding = DIFFERENCE_ERROR * equation.distance(fit, 0 * fit)
        converged = equation.distance(fit, predicted) < TOLERANCE * point.objective + rounding
        if converged or point.image is None:
            break

    doubts = _doubts(found, point, converged, rounding)
    details = NonlinearDetails(
        found.model,
        given,
        found.noise_model,
        equation=equation,
        offset=fit - found.model.fit,
        doubts=doubts,
        solve_again=partial(solve_nonlinear, F, data, outer=outer, **options),
    )
    solution = details.announced(*((text, RegularizationWarning) for text in doubts))
    return replace(solution, steps=steps, residual_norm=point.objective)


def _equation(F: Any, data: Any, outer: Any) -> NonlinearEquation:
    if not isinstance(F, Kernel | NonlinearKernel):
        raise TypeError(f"F must be a NonlinearKernel or a Kernel, not {type(F).__name__}")
    if not (callable(outer) or (outer is None and isinstance(F, NonlinearKernel))):
        raise TypeError("a Kernel needs a function as outer=; for a linear equation, use solve")
    if getattr(data, "bins", None) is not None:
        raise ValueError("solve_nonlinear takes no bins; give the values at their middles")
    require_finite(F.t, "a nonlinear equation")
    like_F = F if isinstance(F, Kernel) else Kernel(np.add, s=F.s, t=F.t)
    return NonlinearEquation(F, outer and Vectorised(outer, "outer"), curve_data(like_F, data))


def _doubts(found: LiveDetails, end: Iterate, converged: bool, rounding: float) -> tuple[str, ...]:
    if end.image is None:
        return (f"the last step left the domain of the kernel, so x is in doubt; {ANOTHER_START}",)
    if not converged:
        return (f"the iteration did not converge, so x may be far off; {ANOTHER_START}",)
    if end.objective > EXCESS * found.noise + rounding and found.model.plain.mu_rule.name:
        fault = f"the residual is {end.objective / found.noise:.3g} times the noise"
        return (f"{fault}; check the model, or {ANOTHER_START}",)
    return ()
