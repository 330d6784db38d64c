"""`propagate`: polynomial chaos, to carry uncertain parameters of a kernel into the solution."""

from __future__ import annotations

import itertools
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
# A distribution is known by so many quantiles, out to those of so many normal deviations.
QUANTILES, QUANTILE_REACH = 20_001, 7.5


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
        A chaospy distribution; ``chaospy.J(a, b)`` for several independent parameters.
    order
        The degree in each parameter. The default takes 9 solves for one and 25 for two.

    Returns
    -------
    Propagation
        The mean, the standard deviation and the Sobol indices.

    Examples
    --------
    >>> import chaospy
    >>> result = cr.propagate(lambda a: cr.Fun(lambda t: a * t, (0, 1)), chaospy.Normal(2, 0.1))
    >>> round(result.mean(1.0), 6), round(result.std(1.0), 6)
    (2.0, 0.1)
    """
    import chaospy

    if not callable(model) or not isinstance(distribution, chaospy.Distribution):
        raise TypeError("write propagate(model, distribution), with a chaospy distribution")
    if distribution.stochastic_dependent:
        raise ValueError(
            "the parameters must be independent; let the model combine independent ones"
        )
    count = len(distribution)
    order = DEFAULT_ORDER.get(count, 2) if order is None else whole_number(order, "order", 1)
    solves = (order + 1) ** count
    if solves > MAX_SOLVES:
        raise ValueError(f"this would take {solves} solves; lower order=, or fix some parameters")
    marginals = [distribution] if count == 1 else [distribution[i] for i in range(count)]
    nodes, transforms = zip(*(_gauss_rule(marginal, order) for marginal in marginals), strict=True)
    runs = []
    with progress("propagating", "solves", solves) as advance:
        for point in itertools.product(*(n.tolist() for n in nodes)):
            result = model(*point)
            runs.append(getattr(result, "x", result))
            if not isinstance(runs[-1], Fun):
                raise TypeError("the model must return a Solution in one variable, or a Fun")
            advance(1)
    columns = Quasimatrix(runs)
    space = space_of(columns._pieces)
    samples = space.project(columns._pieces).T.reshape(*(order + 1,) * count, space.size)
    terms = along_each(transforms, samples).reshape(solves, space.size)
    degrees = np.indices((order + 1,) * count).reshape(count, solves)[:, 1:]
    sizes = norm(terms[1:], axis=1)
    varies = norm(sizes) > 1e-12 * norm(terms)
    shares = (sizes / norm(sizes)) ** 2 if varies else 0 * sizes
    if order > 1 and (tail := shares[(degrees == order).any(axis=0)].sum()) > LARGEST_TAIL:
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


def _gauss_points(marginal: Any, count: int) -> tuple[Array, Array]:
    """Return Gauss's rule for a distribution, by the Lanczos process on its quantiles.

    chaospy's own rules come from moments, which lose all digits when a distribution is narrow.
    """
    # Probabilities that crowd towards 0 and 1 follow the tails.
    z = np.linspace(-QUANTILE_REACH, QUANTILE_REACH, QUANTILES)
    values = np.ravel(marginal.inv(scipy.special.ndtr(z))).astype(float)
    masses = np.exp(-(z**2) / 2)
    masses /= masses.sum()
    centre = masses @ values
    if (distinct := len(np.unique(values))) < count:
        raise ValueError(f"a parameter takes only {distinct} value(s); lower order= below that")
    vectors = np.sqrt(masses)[:, None]
    for _ in range(count - 1):
        vectors = np.linalg.qr(np.column_stack([vectors, (values - centre) * vectors[:, -1]]))[0]
    nodes, modes = np.linalg.eigh(vectors.T * (values - centre) @ vectors)
    return np.clip(centre + nodes, values.min(), values.max()), modes[0] ** 2


def _gauss_rule(marginal: Any, order: int) -> tuple[Array, Array]:
    """Return Gauss points, and the matrix from values there to chaos coefficients."""
    nodes, weights = _gauss_points(marginal, order + 1)
    # The orthonormal polynomials at the nodes, by QR: their monomial form loses all digits when
    # a distribution is narrow.
    standard = np.interp(nodes, [nodes.min(), nodes.max()], [-1, 1])
    roots = np.sqrt(weights)
    q, r = np.linalg.qr(roots[:, None] * np.polynomial.chebyshev.chebvander(standard, order))
    return nodes, (q * np.sign(r.diagonal())).T * roots
