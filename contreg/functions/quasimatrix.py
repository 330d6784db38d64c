"""`Quasimatrix`: functions on one interval as the columns of a matrix."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import reduce
from numbers import Number
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array, finite, norm, reciprocal, whole_number
from . import chebyshev, piecewise
from .domain import Interval, inside, require_same, uncut
from .fun import Fun, as_fun, wrap
from .infinite import padded, trimmed
from .legendre import Space
from .piecewise import Pieces

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Columns are dependent if their least singular value is below this share of the largest.
DEPENDENT = 1e-14


class Quasimatrix:
    """A matrix whose columns are functions on one interval.

    ``Q[i]`` is a `Fun`, ``Q[:k]`` a quasimatrix, ``Q(t)`` has a column per function, and
    ``Q @ c`` combines the columns. Sums, and multiples by a number, go column by column.

    Examples
    --------
    >>> t = cr.Fun(lambda t: t, (-1, 1))
    >>> Q, R = cr.Quasimatrix([t**0, t, t**2]).qr()
    >>> np.allclose(Q.gram(), np.eye(3))
    True
    """

    __slots__ = ("_domain", "_pieces")
    __array_ufunc__ = None
    _domain: Interval
    _pieces: Pieces

    def __init__(self, columns: Iterable[Fun]) -> None:
        funs = list(columns) if isinstance(columns, Iterable) else []
        if not funs or not all(isinstance(f, Fun) for f in funs):
            raise TypeError("a Quasimatrix takes a list of one or more Funs")
        for f in funs:
            require_same(funs[0].domain, f.domain, "the columns")
        self._domain, self._pieces = trimmed(funs[0].domain, stack([f._whole for f in funs]))

    @property
    def domain(self) -> Interval:
        """The interval of the columns."""
        return self._domain

    @property
    def _whole(self) -> Pieces:
        return padded(self._domain, self._pieces)

    def __len__(self) -> int:
        return self._pieces.coefs.shape[2]

    def __iter__(self) -> Iterator[Fun]:
        return (self[i] for i in range(len(self)))

    def _with(self, coefs: Array) -> Any:
        if coefs.ndim == 2:
            return wrap(self._domain, Pieces(self._pieces.edges, piecewise.simplify(coefs)))
        return wrap_columns(self._domain, Pieces(self._pieces.edges, coefs))

    def __getitem__(self, index: Any) -> Any:
        return self._with(self._pieces.coefs[:, :, index])

    def __call__(self, t: Any) -> Array:
        """Return the values at t, with a last axis over the columns."""
        u = inside(uncut(self._domain), t)
        return piecewise.evaluate(self._whole, u.ravel()).reshape(*u.shape, len(self))

    def __matmul__(self, weights: Any) -> Any:
        array = finite(weights, "the weights")
        if array.ndim not in (1, 2) or len(array) != len(self):
            raise ValueError(f"{len(self)} columns cannot be combined by shape {array.shape}")
        return self._with(self._pieces.coefs @ array)

    def __add__(self, other: Quasimatrix) -> Quasimatrix:
        if not isinstance(other, Quasimatrix):
            return NotImplemented
        if len(other) != len(self):
            raise ValueError(f"a sum needs equally many columns, not {len(self)} and {len(other)}")
        require_same(self._domain, other._domain, "the two quasimatrices")
        return wrap_columns(self._domain, piecewise.add(self._whole, other._whole))

    def __sub__(self, other: Quasimatrix) -> Quasimatrix:
        return self + -other if isinstance(other, Quasimatrix) else NotImplemented

    def __mul__(self, factor: complex) -> Quasimatrix:
        if not isinstance(factor, Number):
            return NotImplemented
        return self._with(self._pieces.coefs * finite(factor, "the factor"))

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> Quasimatrix:
        return self * (1 / divisor) if isinstance(divisor, Number) else NotImplemented

    def __neg__(self) -> Quasimatrix:
        return self * -1.0

    def integrate(self) -> Array:
        """Return the columns' integrals.

        Returns
        -------
        ndarray
            With an entry for each column.
        """
        return np.array([f.integrate() for f in self])

    def norm(self) -> float:
        """Return the Frobenius norm. The spectral norm is the first singular value of `svd`.

        Returns
        -------
        float
            √Σ‖qᵢ‖².
        """
        return float(norm(np.array([f.norm() for f in self])))

    def lstsq(self, f: Any) -> Array:
        """Return the coefficients c that minimise ‖Q @ c − f‖ in L².

        Parameters
        ----------
        f
            A function or a quasimatrix on the same interval.

        Returns
        -------
        ndarray
            With a row for each column. If the columns are dependent, it is the shortest such c.

        Examples
        --------
        >>> t = cr.Fun(lambda t: t, (0, 1))
        >>> cr.Quasimatrix([t**0, t]).lstsq(6 * t**2).round(12)
        array([-1.,  6.])
        """
        q, r = self.qr()
        # With columns of one length, a small one is not mistaken for a dependent one.
        b, scales = q.inner(f), reciprocal(norm(r, axis=0))
        c, _, rank, _ = np.linalg.lstsq(r * scales, b, DEPENDENT)
        return (c.T * scales).T if rank == len(self) else np.linalg.lstsq(r, b, DEPENDENT)[0]

    def inner(self, other: Any) -> Array:
        """Return ∫ conj(qᵢ)·f: a vector for a function, a matrix for a quasimatrix.

        Parameters
        ----------
        other
            A function or a quasimatrix on the same interval.

        Returns
        -------
        ndarray
            With a row for each column.
        """
        if self._domain.map.infinite:  # each integral may diverge
            if isinstance(other, Quasimatrix):
                return np.transpose([self.inner(g) for g in other])
            return np.array([f.inner(other) for f in self])
        if isinstance(other, Quasimatrix):
            require_same(self._domain, other._domain, "the two quasimatrices")
        else:
            other = as_fun(other, self._domain, "the function")
        return piecewise.inner(self._pieces, other._pieces)

    def gram(self) -> Array:
        """Return the matrix of the columns' inner products.

        Returns
        -------
        ndarray
            Its entry i, j is ∫ conj(qᵢ)·qⱼ.
        """
        return self.inner(self)

    def derivative(self, order: int = 1) -> Quasimatrix:
        """Return the columns' derivatives.

        Parameters
        ----------
        order
            How many times to differentiate.

        Returns
        -------
        Quasimatrix
            With as many columns.
        """
        return self._with(piecewise.derivative(self._pieces, whole_number(order, "order")).coefs)

    def qr(self) -> tuple[Quasimatrix, Array]:
        """Return orthonormal columns Q and an upper triangle R, with ``Q @ R`` the columns.

        Returns
        -------
        Q, R
            A `Quasimatrix` and an array.
        """
        edges, coefs = self._pieces
        # Dependent columns still get orthonormal partners, so the space must be large enough.
        space = Space(edges, max(len(coefs), -(-len(self) // (len(edges) - 1))))
        q, r = np.linalg.qr(space.project(self._pieces))
        signs = np.where(r.diagonal().real < 0, -1, 1)
        return wrap_columns(self._domain, space.pieces(q * signs)), r * signs[:, None]

    def svd(self) -> tuple[Quasimatrix, Array, Array]:
        """Return U, σ and Vᴴ as `numpy.linalg.svd` does, with U a quasimatrix.

        Returns
        -------
        U, sigma, Vh
            A `Quasimatrix` and two arrays.
        """
        q, r = self.qr()
        u, sigma, vh = np.linalg.svd(r)
        return q @ u, sigma, vh

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw every column.

        Parameters
        ----------
        ax
            The axes to draw on; by default new ones.
        **style
            `xlabel`, `ylabel`, and options for matplotlib.

        Returns
        -------
        Axes
            `ax`, or the new ones.
        """
        from ..plotting import functions

        return functions.columns(self, ax, **style)

    def __repr__(self) -> str:
        return f"<Quasimatrix on {self._domain}: {len(self)} columns>"


def wrap_columns(domain: Interval, pieces: Pieces) -> Quasimatrix:
    """Make a `Quasimatrix` from coefficients that are already known."""
    columns = object.__new__(Quasimatrix)
    columns._domain, columns._pieces = trimmed(domain, pieces)
    return columns


def stack(parts: list[Pieces]) -> Pieces:
    """Put functions, or blocks of them, side by side on common pieces."""
    edges = reduce(piecewise.merge_edges, (part.edges for part in parts))
    blocks = [np.atleast_3d(piecewise.refine(part, edges).coefs) for part in parts]
    return Pieces(edges, chebyshev.side_by_side(blocks, axis=2))
