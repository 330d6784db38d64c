"""`propagate`: polynomial chaos, to carry uncertain parameters of a kernel into the solution.

x(t; θ) is expanded as Σ cₖ(t)·Pₖ(θ), in polynomials that are orthonormal under the distribution of
the parameters θ (Xiu and Karniadakis, SIAM J. Sci. Comput. 24, 2002). The coefficients come from
solves at the points of a product of Gauss rules. The mean is c₀, the variance is the sum of the
other cₖ², and Sobol's indices are the shares of that sum whose terms involve a given parameter.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from .._arrays import Array, along_each, frozen, norm, whole_number
from .._progress import progress
from ..errors import ResolutionWarning, warn
from ..functions.fun import Fun, from_coordinates, wrap
from ..functions.legendre import space_of
from ..functions.quasimatrix import Quasimatrix
from ..functions.resolving import pointwise_norm

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The degree in each parameter, by their number. It takes (degree + 1)^number solves.
DEFAULT_ORDER = {1: 8, 2: 4, 3: 3}
# More solves than this would take minutes, and mean too many parameters for the order.
MAX_SOLVES = 5000
# The expansion has not converged if its highest degree carries this share of the variance.
LARGEST_TAIL = 0.05
# A continuous distribution is known by this many quantiles, which give its moments to six digits.
QUANTILES = 20_001
# They reach out to this many normal deviations, beyond which a probability rounds to 1.
QUANTILE_REACH = 7.5


@dataclass(frozen=True, eq=False)
class Propagation:
    """How a solution varies with uncertain parameters.

    Attributes
    ----------
    mean, std
        The mean and the standard deviation of x at each t.
    sobol, sobol_total
        For each parameter, the share of ∫ Var x(t) dt that it explains alone, and with others.
    solves
        How many solves it took.
    """

    mean: Fun
    std: Fun
    sobol: Array
    sobol_total: Array
    solves: int

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the mean, give or take two standard deviations.

        Parameters
        ----------
        ax
            The axes to draw on; by default new ones.

        Returns
        -------
        Axes
            `ax`, or the new ones.
        """
        from ..plotting import solutions

        return solutions.propagation(self, ax)


def propagate(
    model: Callable[..., Any], distribution: Any, *, order: int | None = None
) -> Propagation:
    """Expand a solution in polynomials of uncertain parameters, by Gauss quadrature.

    Parameters
    ----------
    model
        Takes one number per parameter, and returns a `Solution` or a `Fun`.
    distribution
        A frozen distribution of `scipy.stats`, or one of chaospy. For several independent
        parameters, give a list of them, or ``chaospy.J(a, b)``.
    order
        The degree in each parameter. The default takes 9 solves for one and 25 for two. A
        discrete parameter takes a solve for each of its values instead.

    Returns
    -------
    Propagation
        The mean, the standard deviation and the Sobol indices.

    Examples
    --------
    >>> from scipy.stats import norm
    >>> result = cr.propagate(lambda a: cr.Fun(lambda t: a * t, (0, 1)), norm(2, 0.1))
    >>> round(result.mean(1.0), 6), round(result.std(1.0), 6)
    (2.0, 0.1)
    """
    if not callable(model):
        raise TypeError("write propagate(model, distribution), where the model is a function")
    count = len(marginals := _marginals(distribution))
    order = DEFAULT_ORDER.get(count, 2) if order is None else whole_number(order, "order", 1)
    _check_solves((order + 1) ** count)
    rules = (_quadrature(marginal, order) for marginal in marginals)
    nodes, transforms, exact = zip(*rules, strict=True)
    shape, runs = tuple(map(len, nodes)), []
    _check_solves(solves := math.prod(shape))  # a discrete parameter may have more values
    with progress("propagating", "solves", solves) as advance:
        for point in itertools.product(*(n.tolist() for n in nodes)):
            result = model(*point)
            runs.append(getattr(result, "x", result))
            if not isinstance(runs[-1], Fun):
                raise TypeError("the model must return a Solution in one variable, or a Fun")
            advance(1)
    columns = Quasimatrix(runs)
    space = space_of(columns._pieces)
    samples = space.project(columns._pieces).T.reshape(*shape, space.size)
    terms = along_each(transforms, samples).reshape(solves, space.size)
    degrees = np.indices(shape).reshape(count, solves)[:, 1:]
    sizes = norm(terms[1:], axis=1)
    varies = norm(sizes) > 1e-12 * norm(terms)
    shares = (sizes / norm(sizes)) ** 2 if varies else 0 * sizes
    tail = shares[(degrees[~np.array(exact)] == order).any(axis=0)].sum()
    if order > 1 and tail > LARGEST_TAIL:
        warn(
            f"the expansion has not converged: its last degree holds {tail:.0%} of the variance; "
            "raise order=, or fix mu so that the solution varies smoothly",
            ResolutionWarning,
        )
    involved = degrees > 0
    return Propagation(
        from_coordinates(columns.domain, space, terms[0]),
        wrap(columns.domain, pointwise_norm(space.pieces(terms[1:].T * varies), tol=1e-8)),
        frozen((involved & (involved.sum(axis=0) == 1)) @ shares),
        frozen(involved @ shares),
        solves,
    )


def _check_solves(solves: int) -> None:
    if solves > MAX_SOLVES:
        raise ValueError(f"this would take {solves} solves; lower order=, or fix some parameters")


def _marginals(distribution: Any) -> list[Any]:
    """Return the distribution of each parameter."""
    if isinstance(distribution, list | tuple) and distribution:
        return [marginal for part in distribution for marginal in _marginals(part)]
    if hasattr(distribution, "stochastic_dependent"):  # one of chaospy, which may be joint
        if distribution.stochastic_dependent:
            raise ValueError(
                "the parameters must be independent; let the model combine independent ones"
            )
        count = len(distribution)
        return [distribution] if count == 1 else [distribution[i] for i in range(count)]
    if not hasattr(distribution, "ppf") or getattr(distribution, "numargs", None):
        raise TypeError(
            "write propagate(model, distribution), with a chaospy distribution or a frozen one "
            "such as scipy.stats.norm(1, 0.1)"
        )
    if np.ndim(median := distribution.ppf(0.5)) or np.isnan(median):
        raise ValueError("give each distribution valid numbers, and put several in a list")
    return [distribution]


def _quadrature(marginal: Any, order: int) -> tuple[Array, Array, bool]:
    """Return points, the matrix from values there to coefficients, and whether that is exact."""
    # Probabilities that crowd towards 0 and 1 follow the tails.
    z = np.linspace(-QUANTILE_REACH, QUANTILE_REACH, QUANTILES)
    of_scipy = not hasattr(marginal, "interpret_as_integer")
    if of_scipy:
        discrete = isinstance(getattr(marginal, "dist", marginal), scipy.stats.rv_discrete)
    elif not (discrete := marginal.interpret_as_integer) and _has_discrete_part(marginal):
        raise ValueError(
            "a parameter is a function of a discrete one; pass the discrete distribution itself, "
            "and let the model transform it"
        )
    quantile = marginal.ppf if of_scipy else marginal.inv
    values = np.ravel(quantile(scipy.special.ndtr(z))).astype(float)
    if not discrete:
        nodes, weights = _gauss_rule(values, np.exp(-(z**2) / 2), order + 1)
    else:  # a model need not make sense between the values, so no Gauss rule may be used
        if of_scipy:
            weights = marginal.pmf(nodes := np.unique(values))
        else:  # chaospy spreads each value over a unit interval
            nodes = np.unique(values.round())
            weights = np.ravel(marginal.fwd(nodes + 0.5) - marginal.fwd(nodes - 0.5))
        nodes, weights = nodes[weights > 0], weights[weights > 0] / weights.sum()
    # The orthonormal polynomials at the nodes, by QR: their monomial form loses all digits when
    # a distribution is narrow.
    standard, roots = np.interp(nodes, [nodes.min(), nodes.max()], [-1, 1]), np.sqrt(weights)
    chebyshev = np.polynomial.chebyshev.chebvander(standard, len(nodes) - 1)
    q, r = np.linalg.qr(roots[:, None] * chebyshev)
    return nodes, (q * np.where(r.diagonal() < 0, -1, 1)).T * roots, discrete


def _has_discrete_part(distribution: Any) -> bool:
    parts = [p for p in distribution._parameters.values() if hasattr(p, "interpret_as_integer")]
    return any(part.interpret_as_integer or _has_discrete_part(part) for part in parts)


def _gauss_rule(values: Array, masses: Array, count: int) -> tuple[Array, Array]:
    """Return Gauss's points and weights for these point masses, by the Lanczos process.

    chaospy's own rules come from moments, which lose all digits when a distribution is narrow.
    """
    if (distinct := len(np.unique(values))) < count:
        raise ValueError(f"a parameter takes only {distinct} value(s); lower order= below that")
    masses = masses / masses.sum()
    centre, vectors = masses @ values, np.sqrt(masses)[:, None]
    for _ in range(count - 1):
        vectors = np.linalg.qr(np.column_stack([vectors, (values - centre) * vectors[:, -1]]))[0]
    nodes, modes = np.linalg.eigh(vectors.T * (values - centre) @ vectors)
    return np.clip(centre + nodes, values.min(), values.max()), modes[0] ** 2
