"""`NdKernel`: a smooth kernel of four or six variables, by cross approximation between s and t."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from .._arrays import Array, adjoint, tolerance
from .._progress import progress
from ..errors import ResolutionError
from ..functions.domain import inside
from ..functions.legendre import Space
from ..functions.ndfun import NdFun, as_ndfun, wrap_nd
from ..functions.sampling import Vectorised
from ..functions.tensor import Box, BoxSampler, as_box, on_each, values_at
from .cross_approximation import blocked_cross
from .kronecker import NdOperator
from .operator import refuse_product
from .singular_value_expansion import SingularExpansion, how_many

# The samples take 8 bytes each, and the factors of the largest rank about as much again.
MAX_SAMPLES, MAX_RANK = 6e7, 2500
# The degree along an axis, and the rounds of checks, past which the kernel is refused.
MAX_DEGREE, MAX_ROUNDS = 256, 3
# Degrees are found along so many lines, and the result is checked at so many points.
LINES, CHECKS = 24, 512
# tol bounds the error in the operator's norm. Along single lines it may be so many times larger,
# and at single points by the second factor.
LINE_LEEWAY, POINT_LEEWAY = 16, 1000
ADVICE = "loosen tol=, use kron if it is separable, or discretize it and use contreg.discrete"


@dataclass(frozen=True, eq=False)
class NdExpansion:
    """k = Σ σᵢ φᵢ(s) conj ψᵢ(t). The last axis of `left` and of `right` runs over i."""

    s_spaces: tuple[Space, ...]
    left: Array
    sigma: Array
    t_spaces: tuple[Space, ...]
    right: Array
    faults: tuple[str, ...] = ()


class NdKernel(NdOperator):
    """The integral operator of a smooth kernel on a rectangle or a box.

    Parameters
    ----------
    k
        A callable ``k(s1, s2, t1, t2)`` or ``k(s1, s2, s3, t1, t2, t3)``.
    s, t
        An interval for each variable of the data, and of the solution.
    tol
        The accuracy, relative to the largest singular value.

    Raises
    ------
    ResolutionError
        On first use, if it would take more than about 2 GB.

    Examples
    --------
    >>> square = [(0, 1), (0, 1)]
    >>> K = cr.NdKernel(lambda s1, s2, t1, t2: s1 * t2 + s2 * t1, s=square, t=square)
    >>> K.rank, round((K @ 1)(1, 1), 10)
    (2, 1.0)
    """

    s: Box

    def __init__(self, k: Callable[..., Any], *, s: Any, t: Any, tol: float = 1e-10) -> None:
        super().__init__()
        if not callable(k):
            raise TypeError(f"k must be a callable k(s1, s2, t1, t2), not {type(k).__name__}")
        self.s, self.t = as_box(s, "s"), as_box(t, "t")
        if len(self.s) != len(self.t):
            raise ValueError(
                f"s has {len(self.s)} dimensions but t has {len(self.t)}; they must agree"
            )
        self._tol = max(tolerance(tol) or 1e-10, 1e-14)
        call = Vectorised(k, "the kernel", 2 * self.ndim)
        self._field = BoxSampler(call, self.s + self.t, "the kernel")

    @property
    def _analysis(self) -> NdExpansion:
        return self._once("analysis", lambda: _expand(self._field, self._tol))

    @property
    def _faults(self) -> list[str]:
        return list(self._analysis.faults)

    @property
    def rank(self) -> int:
        """The number of terms that reach the tolerance."""
        self._warn()
        return len(self._analysis.sigma)

    def _value(self, s: Sequence[Any], t: Sequence[Any]) -> Any:
        return self._field.raw(*map(inside, self._field.box, [*s, *t]))[()]

    def _at_points(self, x: NdFun, columns: Sequence[Array]) -> Array:
        return (self @ x)(*columns)

    def _on_grid(self, x: NdFun, axes: Sequence[Array]) -> Array:
        return (self @ x).on_grid(*axes)

    def __matmul__(self, x: Any) -> NdFun:
        refuse_product(x)
        analysis = self._analysis
        coordinates = as_ndfun(x, self.t, "x")._in(analysis.t_spaces)
        weights = np.tensordot(coordinates.conj(), analysis.right, self.ndim).conj()
        self._warn()
        return wrap_nd(self.s, analysis.s_spaces, analysis.left @ (analysis.sigma * weights))

    def _flipped(self, conjugate: bool) -> NdKernel:
        k, d, own = self._field.f, self.ndim, self._analysis
        value: Any = np.conj if conjugate else np.asarray
        other = NdKernel(lambda *p: value(k(*p[d:], *p[:d])), s=self.t, t=self.s, tol=self._tol)
        left, right = (own.right, own.left) if conjugate else (own.right.conj(), own.left.conj())
        flipped = NdExpansion(own.t_spaces, left, own.sigma, own.s_spaces, right, own.faults)
        other._once("analysis", lambda: flipped)
        return other

    @property
    def T(self) -> NdKernel:
        """The transpose."""
        return self._flipped(False)

    @property
    def H(self) -> NdKernel:
        """The adjoint."""
        return self._flipped(True)

    def sve(self, n: int | None = None) -> SingularExpansion:
        """Return the first n singular triples, by default all; φ and ψ are tuples of `NdFun`.

        Parameters
        ----------
        n
            How many triples.

        Returns
        -------
        phi, sigma, psi
            σ falls, φ and ψ are orthonormal, and Kψᵢ = σᵢφᵢ.
        """
        analysis = self._analysis
        terms = range(how_many(n, self.rank))
        phi = tuple(wrap_nd(self.s, analysis.s_spaces, analysis.left[..., i]) for i in terms)
        psi = tuple(wrap_nd(self.t, analysis.t_spaces, analysis.right[..., i]) for i in terms)
        return SingularExpansion(phi, analysis.sigma[: len(terms)].copy(), psi)

    def __repr__(self) -> str:
        rank = f", rank {len(self._analysis.sigma)}" if "analysis" in self._once else ""
        return f"<NdKernel from t in {list(self.t)} to s in {list(self.s)}{rank}>"


def _expand(field: BoxSampler, tol: float) -> NdExpansion:
    d = len(field.box) // 2
    points = field.scatter(CHECKS)
    # Ridges and kinks mostly lie where t = s, so half of the checks and lines pass through there.
    shares = (points[::2, :d] - field.ends[:d, 0]) / np.ptp(field.ends[:d], axis=1)
    points[::2, d:] = field.ends[d:, 0] + shares * np.ptp(field.ends[d:], axis=1)
    expected, through = field(*points.T), points[:LINES]
    for _ in range(MAX_ROUNDS):
        line_tol = min(LINE_LEEWAY * tol, 0.5)
        found = [field.space_along(axis, through, line_tol, MAX_DEGREE) for axis in range(2 * d)]
        spaces = [space for space, _ in found if space is not None]
        if len(spaces) < 2 * d or math.prod(space.size for space in spaces) > MAX_SAMPLES:
            sizes = " × ".join(str(space.size) if space else "too many" for space, _ in found)
            raise ResolutionError(
                f"the kernel needs {sizes} points, past the memory limit; {ADVICE}"
            )
        tol = max(tol, *(8 * noise for _, noise in found))
        analysis, scale = _expansion_on_grids(field, spaces[:d], spaces[d:], tol)
        phi = values_at([s.basis_at for s in analysis.s_spaces], analysis.left, list(points.T[:d]))
        psi = values_at([s.basis_at for s in analysis.t_spaces], analysis.right, list(points.T[d:]))
        scale = max(scale, np.abs(expected).max()) or 1
        errors = np.abs((phi * psi.conj()) @ analysis.sigma - expected) / scale
        if errors.max() <= min(POINT_LEEWAY * tol, 0.1):
            return analysis
        through = np.vstack([through, points[np.argsort(errors)[-LINES:]]])
    fault = f"the kernel was resolved only to {errors.max():.0e} of its size; {ADVICE}"
    return replace(analysis, faults=(fault,))


def _expansion_on_grids(
    field: BoxSampler, s_spaces: Sequence[Space], t_spaces: Sequence[Space], tol: float
) -> tuple[NdExpansion, float]:
    """Return the expansion of the interpolant on these grids, and the largest sample."""
    s_points, s_roots = _product_rule(s_spaces)
    t_points, t_roots = _product_rule(t_spaces)
    step, scale = max(1, 2**17 // len(t_roots)), 0.0
    samples = np.empty((len(s_roots), len(t_roots)))
    with progress("sampling the kernel", "rows", len(samples)) as advance:
        for start in range(0, len(samples), step):
            rows = field(*(c[start : start + step, None] for c in s_points), *t_points)
            if rows.dtype.kind == "c" != samples.dtype.kind:
                if 3 * samples.size > MAX_SAMPLES:
                    raise ResolutionError(f"this complex kernel is past the memory limit; {ADVICE}")
                samples = samples.astype(complex)
            samples[start : start + step] = s_roots[start : start + step, None] * rows * t_roots
            scale = max(scale, np.abs(rows).max())
            advance(len(rows))
    factors = blocked_cross(samples, 2 * tol, MAX_RANK)
    if factors is None:
        raise ResolutionError(f"the kernel's rank is past the limit of {MAX_RANK}; {ADVICE}")
    del samples
    q_s, r_s = np.linalg.qr(factors[0])
    q_t, r_t = np.linalg.qr(adjoint(factors[1]))
    u, sigma, vh = np.linalg.svd(r_s @ adjoint(r_t))
    kept = sigma > tol * sigma[:1]
    left = _coordinates(s_spaces, q_s @ u[:, kept] / s_roots[:, None])
    right = _coordinates(t_spaces, q_t @ adjoint(vh[kept]) / t_roots[:, None])
    return NdExpansion(tuple(s_spaces), left, sigma[kept], tuple(t_spaces), right), scale


def _product_rule(spaces: Sequence[Space]) -> tuple[list[Array], Array]:
    """Return the nodes of a product of spaces, axis by axis, and the roots of their weights."""
    nodes = np.meshgrid(*(space.nodes for space in spaces), indexing="ij")
    return [c.ravel() for c in nodes], np.sqrt(reduce(np.kron, (s.weights for s in spaces)))


def _coordinates(spaces: Sequence[Space], values: Array) -> Array:
    grid = values.reshape(*(space.size for space in spaces), values.shape[1])
    return np.ascontiguousarray(on_each(Space.from_values, grid, spaces)) if values.size else grid
