"""`solve`: minimise ‖Kx − g‖² + μ‖Lx‖²."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..matrix.rules import MuRule
from ..noise.noise_model import NoiseModel, Parts
from ..operators.constraints import Constraint
from ..operators.kernel import Kernel
from ..operators.penalty import Penalty
from ..priors.average import average_of_shapes, reduced_problem_of
from ..priors.examples import resolved_examples, with_examples
from ..results.solution import Solution
from ..tikhonov.model import Model, PenalizedModel
from ..tikhonov.observations.curves import CurveObservations
from ..tikhonov.observations.samples import SampleObservations
from ..tikhonov.setup import curve_solver, observe, observe_all, product_solver
from .details import LiveDetails
from .options import SolveOptions, check_operator, unit_noises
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
    K, options = with_support(K, data, options)
    if isinstance(K, list | tuple) and any(isinstance(kernel, Kernel) for kernel in K):
        return solve_samples(observe_all(K, data, options), options, several=True).announced()
    check_operator(K, data)
    if not isinstance(K, Kernel):
        if (
            not replace(options, penalty=1).is_plain
            or options.chooses_shape
            or options.on_logarithm
        ):
            raise ValueError(
                'penalty="auto", a penalty on ln x, weights=, robust= and examples= are for one '
                "dimension only; leave them out"
            )
        mu_rule = options.mu_rule(unit_noises(data))
        return LiveDetails(
            PenalizedModel.solve(product_solver(K, data, options), mu_rule), options
        ).announced()
    observations = observe(K, data, options)
    if isinstance(observations, SampleObservations):
        return solve_samples([observations], options).announced()
    if options.weights or options.robust:
        raise ValueError("weights= and robust= need Samples; a function has no rows to weigh")
    return LiveDetails(_model(observations, options, options.mu_rule()), options).announced()


def solve_samples(parts: Parts, options: SolveOptions, several: bool = False) -> LiveDetails:
    """Find the noise model, and solve under it."""
    noise_model = NoiseModel.first_guess(parts, options, several).refined(parts)
    return LiveDetails(
        solve_whitened(noise_model.applied(parts), noise_model), options, noise_model
    )


def solve_whitened(observations: CurveObservations, noise_model: NoiseModel) -> Model:
    """Solve observations to which this noise model has been applied."""
    options, mu_rule = noise_model.options, noise_model.mu_rule(observations)
    model = _model(observations, options, mu_rule)
    correlated = any(whitening.lags for whitening in noise_model.whitenings)
    if (
        correlated
        and mu_rule.name == "auto"
        and not (
            options.rule
            or options.x_range
            or options.has_constraints
            or isinstance(options.penalty, str)
        )
    ):
        # The correlation was chosen with the likeliest μ, and "auto" then smooths too much.
        likeliest = _model(observations, options, replace(mu_rule, name="reml"))
        if model.mu and likeliest.mu and likeliest.mu * TRUSTED_RATIO > model.mu:
            return likeliest
    return model


def _model(observations: CurveObservations, options: SolveOptions, mu_rule: MuRule) -> Model:
    given = options.examples
    examples = None if given is None else resolved_examples(given, observations.domain)
    model: Model
    if options.chooses_shape:
        model = average_of_shapes(observations, options, mu_rule)
    else:
        model = PenalizedModel.solve(curve_solver(observations, options), mu_rule)
    return with_examples(model, reduced_problem_of(model, options), examples) if examples else model
