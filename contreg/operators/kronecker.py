"""Operators on rectangles and boxes, and `kron`, the separable one."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from .._arrays import Array, along_each, finite, whole_number
from ..functions.domain import Interval
from ..functions.legendre import Space, space_of
from ..functions.ndfun import NdFun, as_ndfun, outer_product, wrap_nd
from ..functions.tensor import Box, on_axis, values_at
from .kernel import Kernel
from .operator import Operator, refuse_product
from .singular_value_expansion import SingularExpansion, how_many

# An expansion with more terms than this is given only when asked for by number.
MAX_TERMS = 10_000


class NdOperator(Operator):
    """An integral operator in two or three dimensions. Each kind gives k and Kx at points."""

    s: tuple[Interval | None, ...]
    t: Box
    _value: Callable[..., Any]
    _at_points: Callable[..., Array]

    @property
    def ndim(self) -> int:
        """The number of variables that x has."""
        return len(self.t)

    def __call__(self, *points: Any) -> Any:
        """Return k(s₁, s₂, …, t₁, t₂, …) itself."""
        d = self.ndim
        if len(points) != 2 * d:
            raise ValueError(f"a kernel in {d} dimensions takes {2 * d} coordinates")
        return self._value(points[:d], points[d:])

    def _columns(self, s: Any) -> list[Array]:
        """Return points, given as rows, axis by axis."""
        points = finite(s, "s")
        if points.shape[-1:] != (len(self.s),):
            raise ValueError(
                f"the kernel has {len(self.s)} dimensions, so s needs a row of {len(self.s)} "
                f"coordinates per point, not shape {points.shape}"
            )
        return list(points.reshape(-1, len(self.s)).T)

    def apply(self, x: Any, s: Any) -> Any:
        """Return the values of Kx at the points s, which has a row of coordinates per point.

        Parameters
        ----------
        x
            An `NdFun` or a callable.
        s
            The points.

        Returns
        -------
        ndarray
            A value for each row of s.
        """
        values = self._at_points(as_ndfun(x, self.t, "x"), self._columns(s))
        self._warn()
        return values.reshape(np.shape(s)[:-1])[()]


class Kronecker(NdOperator):
    """A separable kernel, with the methods of an `NdKernel` and its `factors`."""

    def __init__(self, factors: Sequence[Kernel]) -> None:
        super().__init__()
        self.factors = tuple(factors)
        self.s, self.t = tuple(f.s for f in factors), tuple(f.t for f in factors)

    @property
    def _faults(self) -> list[str]:
        return [fault for factor in self.factors for fault in factor._faults]

    @property
    def rank(self) -> int | None:
        """The product of the factors' ranks, or None if one has none."""
        ranks = [factor.rank for factor in self.factors]
        return None if None in ranks else math.prod(rank or 0 for rank in ranks)

    @property
    def T(self) -> Kronecker:
        """The transpose."""
        return Kronecker([factor.T for factor in self.factors])

    @property
    def H(self) -> Kronecker:
        """The adjoint."""
        return Kronecker([factor.H for factor in self.factors])

    def _value(self, s: Sequence[Any], t: Sequence[Any]) -> Any:
        return math.prod(factor(s[i], t[i]) for i, factor in enumerate(self.factors))

    def __matmul__(self, x: Any) -> NdFun:
        refuse_product(x)
        x = as_ndfun(x, self.t, "x")
        coordinates, spaces = x._coordinates, []
        for axis, (factor, space) in enumerate(zip(self.factors, x._spaces, strict=True)):

            def image(columns: Array, factor: Kernel = factor, space: Space = space) -> Array:
                # Many columns span few directions, and only those need integrals.
                many = columns.shape[1] > space.size
                q, r = np.linalg.qr(columns.T) if many else (None, columns.T)
                pieces = factor._image(space.pieces(r.T))
                spaces.append(space_of(pieces))
                result = spaces[-1].project(pieces)
                return result if q is None else result @ q.T

            coordinates = on_axis(image, coordinates, axis)
        self._warn()
        return wrap_nd(tuple(f._s_domain("K @ x") for f in self.factors), spaces, coordinates)

    def _at_points(self, x: NdFun, columns: Sequence[Array]) -> Array:
        axes = zip(self.factors, x._spaces, strict=True)
        rows = [partial(_factor_rows, factor, space) for factor, space in axes]
        return values_at(rows, x._coordinates, columns)

    def _on_grid(self, x: NdFun, axes: Sequence[Array]) -> Array:
        return along_each(map(_factor_rows, self.factors, x._spaces, axes), x._coordinates)

    def sve(self, n: int | None = None) -> SingularExpansion:
        """Return the first n singular triples, with φ and ψ as sequences of `NdFun`."""
        if n is None and (self.rank is None or self.rank > MAX_TERMS):
            raise ValueError(
                "this kernel's rank is large or infinite, so say how many terms: K.sve(n)"
            )
        n = None if n is None else whole_number(n, "n", 1)
        parts = [f.sve(n if f.rank is None else min(n or f.rank, f.rank)) for f in self.factors]
        products = reduce(np.multiply.outer, (part.sigma for part in parts))
        order = np.argsort(-products, axis=None, kind="stable")[: how_many(n, products.size)]
        index = np.transpose(np.unravel_index(order, products.shape))
        phi, psi = (_Products([part[side] for part in parts], index) for side in (0, 2))
        return SingularExpansion(phi, products.ravel()[order], psi)

    def __repr__(self) -> str:
        return f"kron({', '.join(map(repr, self.factors))})"


def _factor_rows(factor: Kernel, space: Space, s: Array) -> Array:
    return factor._rows(factor._v(s)).apply(space.pieces(np.eye(space.size)))


class _Products(Sequence[NdFun]):
    """Products of one column from each quasimatrix, formed when they are asked for."""

    def __init__(self, columns: Sequence[Any], index: Array) -> None:
        self._columns, self._index = columns, index

    def __len__(self) -> int:
        return len(self._index)

    def __getitem__(self, i: Any) -> Any:
        if isinstance(i, slice):
            return _Products(self._columns, self._index[i])
        return outer_product([Q[j] for Q, j in zip(self._columns, self._index[i], strict=True)])

    def __repr__(self) -> str:
        return f"<{len(self)} products of singular functions>"


def kron(*factors: Kernel) -> Kronecker:
    """Return the separable kernel k₁(s₁, t₁)·k₂(s₂, t₂), of two or three factors.

    Parameters
    ----------
    *factors
        One for each axis, in order.

    Returns
    -------
    Kronecker
        A kernel for `solve`, which works on the factors.

    Examples
    --------
    >>> K = cr.Kernel(lambda s, t: s * t, s=(0, 1), t=(0, 1))
    >>> round((cr.kron(K, K) @ 4)(1, 1), 12)
    1.0
    """
    if not all(isinstance(factor, Kernel) for factor in factors):
        raise TypeError("kron takes Kernels, as kron(K1, K2); for matrices use discrete.kronecker")
    if len(factors) not in (2, 3):
        raise ValueError(
            f"kron takes two or three factors, one for each dimension, not {len(factors)}"
        )
    for factor in factors:
        factor._require_finite("kron")
    return Kronecker(factors)
