"""`solve`: minimise ‖Kx − g‖² + μ‖Lx‖²."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._arrays import as_list
from .._threads import on_one_thread
from ..errors import OptionError
from ..matrix.rules import MuRule
from ..noise.noise_model import SIGMA_FROM_FIT, NoiseModel, Parts
from ..operators.constraints import Constraint
from ..operators.kernel import Kernel
from ..operators.penalty import Penalty
from ..priors.examples import with_examples
from ..results.solution import Solution
from ..results.storage.size import check_room
from ..tikhonov.model import Model, PenalizedModel
from ..tikhonov.observations.curves import CurveObservations
from ..tikhonov.observations.free import FreeTerms
from ..tikhonov.observations.grid import GridObservations
from ..tikhonov.observations.samples import SampleObservations
from .details import LiveDetails
from .examples import resolved_examples
from .observing import observe, observe_all, unit_noises
from .options import SolveOptions, check_operator
from .support import with_support

# Under correlated noise, the likeliest μ is taken unless it is this many times below the usual one.
# With the usual one, errors are up to half as large again (benchmark `experiment`).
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
    constraints: Sequence[Constraint] = (),
    examples: Sequence[Any] | None = None,
) -> Solution:
    """Minimise ‖Kx − g‖² + μ‖Lx‖² over functions x.

    For samples, the first term is Σ |(Kx)(sᵢ) − gᵢ|² / σᵢ², with σᵢ = 1 where none is given.

    Parameters
    ----------
    K
        A `Kernel`; in two or three dimensions, a `kron` product or an `NdKernel`. For
        several data sets with one x, a list of kernels. On an infinite interval, x is zero
        beyond a point that is chosen from the data.
    data
        A `Fun`, a callable or `Samples`; in more dimensions also an `NdFun` or `GridSamples`.
        For several data sets, a list of `Samples`; each is weighted by its own noise.
    penalty
        The order of a derivative, with 0 for the identity, or a `Penalty`. ``"auto"`` fits
        many models, with jumps, kinks and peaks among them, and averages the best. ``"tv"``
        is the total variation ∫|∇x|, in place of ‖Lx‖², which keeps edges sharp.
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
        Numbers, functions of s or measured `Samples` that are fitted beside Kx, with no penalty.
        A `Term` gives one a name or bounds. For several data sets, a list for each.
    real
        Keep x and the free coefficients real under a complex kernel or complex data.
    tol
        How near the exact minimiser x must be, relative, in L².
    weights
        ``"poisson"`` for counts and ``"relative"`` for noise in proportion to the signal take σ
        from the fit. ``"correlated"`` estimates the correlation of neighbouring samples.
        ``"rician"`` is for magnitudes of complex data, which noise alone keeps above zero.
    robust
        Leave out the samples that are far out of line, and list them in `Solution.outliers`.
    constraints
        A list of `Integral`, `Value` and `Derivative`, which x and its draws obey.
    examples
        Earlier solutions of the same kind, as functions of t or `Samples`, to serve as the prior.
        Their sizes do not matter. If the data fit none, x is the ordinary solution, with a note.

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
    options = SolveOptions(**{name: v for name, v in locals().items() if name not in ("K", "data")})
    check_room(data, options.weights in SIGMA_FROM_FIT)
    K, options = with_support(K, data, options)
    if isinstance(K, list | tuple) and any(isinstance(kernel, Kernel) for kernel in K):
        return solve_samples(observe_all(K, data, options), options, several=True).announced()
    check_operator(K, data)
    if not isinstance(K, Kernel):
        return _solve_field(K, data, options).announced()
    return solve_curve(K, data, options).announced()


@on_one_thread
def solve_curve(K: Kernel, data: Any, options: SolveOptions) -> LiveDetails:
    """Solve for a function, or for one curve of samples."""
    observations = observe(K, data, options)
    if isinstance(observations, SampleObservations):
        return solve_samples([observations], options)
    options.refuse(("weights", "robust"), "needs Samples, since a function has no rows to weigh")
    return LiveDetails(_model(observations, options, options.mu_rule()), options)


def _solve_field(K: Any, data: Any, options: SolveOptions) -> LiveDetails:
    """Solve in two or three dimensions."""
    options.refuse(("weights", "robust", "examples", "basis"), "is for one dimension only")
    if as_list(options.constraints):  # unlike these, a bounded Term works here
        raise OptionError("constraints", "constraints= is for one dimension only; leave it out")
    mu_rule, free = options.mu_rule(unit_noises(data)), FreeTerms(options.free)
    observations = GridObservations(K, data, options.prior, options.wants_real, free)
    solver = options.penalty_kind.field_solver(observations, mu_rule)
    # Without bounds the matrices are few and large, so the user's threads are left to them.
    solved = on_one_thread(PenalizedModel.solve) if options.x_range else PenalizedModel.solve
    return LiveDetails(solved(solver, mu_rule), options)


@on_one_thread
def solve_samples(parts: Parts, options: SolveOptions, several: bool = False) -> LiveDetails:
    """Find the noise model, and solve under it."""
    noise_model = options.noise_model(parts, several).refined(parts, options.penalty_kind.pilot)
    model = solve_whitened(noise_model.applied(parts), noise_model, options)
    return LiveDetails(model, options, noise_model)


def solve_whitened(
    observations: CurveObservations, noise_model: NoiseModel, options: SolveOptions
) -> Model:
    """Solve observations to which this noise model has been applied."""
    mu_rule = options.mu_rule(noise_model.unit_noises(observations.parts))
    model = _model(observations, options, mu_rule)
    correlated = any(whitening.lags for whitening in noise_model.whitenings)
    by_default = mu_rule.name == "auto" and not options.rule
    constrained = options.x_range or options.has_constraints
    if correlated and by_default and options.penalty_kind.is_quadratic and not constrained:
        # The correlation was chosen with the likeliest μ, and "auto" then smooths too much.
        likeliest = _model(observations, options, replace(mu_rule, name="reml"))
        if model.mu and likeliest.mu and likeliest.mu * TRUSTED_RATIO > model.mu:
            return likeliest
    return model


def _model(observations: CurveObservations, options: SolveOptions, mu_rule: MuRule) -> Model:
    if options.examples is None:
        return options.penalty_kind.model(observations, mu_rule)
    examples = resolved_examples(options.examples, observations.domain)
    return with_examples(options.penalty_kind.model(observations, mu_rule), examples)
