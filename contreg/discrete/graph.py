"""Graphs as operators and as penalties, after Bianchi and Donatelli."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._arrays import Array, finite, positive, whole_number
from ..functions.sampling import Vectorised

# The matrix then takes a few gigabytes to build.
MAX_EDGES = 2**26


def _sampled(q: Any, points: Array, name: str) -> Array:
    values = finite(Vectorised(q, name)(points) if callable(q) else q, name)
    if values.ndim and values.shape != points.shape:
        raise ValueError(f"{name} has shape {values.shape}, but there are {len(points)} points")
    return np.broadcast_to(values, points.shape)


def green_matrix(n: int, q: Any = 0) -> Array:
    """Return the inverse of −d² + q on (0, 1) with Dirichlet ends, at the points i/(n + 1).

    −d² is the Laplacian of a graph that joins all points, so the whole spectrum is accurate, and
    not only its start. The potential q is a number, a function, or its values at the points.

    Parameters
    ----------
    n
        The number of points.
    q
        The potential.

    Returns
    -------
    ndarray
        Of n rows and columns.

    Examples
    --------
    >>> largest = np.linalg.eigvalsh(cr.discrete.green_matrix(200))[-1]
    >>> round(float(largest * np.pi**2), 2)
    1.0
    """
    k = np.arange(1, whole_number(n, "n", 1))
    laplacian = (n + 1) ** 2 * linalg.toeplitz(np.append(np.pi**2 / 3, 2 * (-1.0) ** k / k**2))
    return np.linalg.inv(laplacian + np.diag(_sampled(q, np.arange(1, n + 1) / (n + 1), "q")))


@dataclass(frozen=True)
class GraphScheme:
    """The scheme of `green_matrix`, for `discretize`, `solve` and `compare`.

    The kernel must be a multiple of the Green's function of −d² + q with Dirichlet ends. The
    scheme ``"graph"`` is the same with q = 0.
    """

    q: Any = 0

    def __str__(self) -> str:
        return "graph"

    def inverse(self, points: Array, width: float) -> Array:
        """Return the matrix for these interior points of an interval of this width.

        Parameters
        ----------
        points
            The grid.
        width
            The interval's length.

        Returns
        -------
        ndarray
            A square matrix.
        """
        return width**2 * green_matrix(len(points), width**2 * _sampled(self.q, points, "q"))


def _with_neighbour(index: Array, offset: Any) -> Array:
    """Return the entries of an array that have another at this offset."""
    window = (slice(max(0, -o), n - max(0, o)) for o, n in zip(offset, index.shape, strict=True))
    return index[tuple(window)].ravel()


def graph_laplacian(
    values: Any, radius: int, width: float, *, potential: Any = 0, null_vector: Any = None
) -> Any:
    """Return the sparse Laplacian of a graph that joins nearby points with similar values.

    Parameters
    ----------
    values
        A signal or an image g, such as the data or a first reconstruction.
    radius
        Points are joined if they are at most this far apart along every axis.
    width
        The weight of an edge is exp(−(gᵢ − gⱼ)²/width²).
    potential
        A number, or an array like `values`, to add to the diagonal.
    null_vector
        Instead, use the potential that puts this vector, which has no zeros, in the null space.

    Returns
    -------
    sparse matrix
        With a row for each point.

    Examples
    --------
    >>> cr.discrete.graph_laplacian([0.0, 0.0, 9.0], radius=1, width=0.1).toarray() + 0
    array([[ 1., -1.,  0.],
           [-1.,  1.,  0.],
           [ 0.,  0.,  0.]])
    """
    g, radius = finite(values, "values"), whole_number(radius, "radius", 1)
    width = positive(width, "width")
    if not g.ndim or not g.size:
        raise ValueError("values must be a signal or an image, as an array")
    reaches = [min(radius, n - 1) for n in g.shape]
    if g.size * np.prod(2.0 * np.array(reaches) + 1) > MAX_EDGES:
        raise ValueError(f"the graph would have more than {MAX_EDGES:.1e} edges; lower the radius")
    index, flat = np.arange(g.size).reshape(g.shape), g.ravel()
    starts, ends = [np.empty(0, int)], [np.empty(0, int)]
    for offset in itertools.product(*(range(-reach, reach + 1) for reach in reaches)):
        if offset > (0,) * g.ndim:  # each edge once
            starts.append(_with_neighbour(index, offset))
            ends.append(_with_neighbour(index, np.negative(offset)))
    i, j = np.concatenate(starts), np.concatenate(ends)
    likeness = np.exp(-((abs(flat[i] - flat[j]) / width) ** 2))
    weights = sparse.csr_array((likeness, (i, j)), (g.size, g.size))
    weights = weights + weights.T
    laplacian = sparse.diags(weights @ np.ones(g.size)) - weights
    diagonal = _sampled(np.ravel(potential) if np.ndim(potential) else potential, flat, "potential")
    if null_vector is not None:
        kept = _sampled(np.ravel(null_vector), flat, "null_vector")
        if diagonal.any() or not kept.all():
            raise ValueError("null_vector must have no zeros, and takes the place of potential")
        diagonal = -(laplacian @ kept) / kept
    return sparse.csr_array(laplacian + sparse.diags(diagonal))
