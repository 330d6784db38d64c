"""Data in two or three dimensions: a function, a grid or scattered samples.

This module reduces each kind of kernel and data to one of the operators in `products`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, adjoint, along, finite, norm
from ..._memo import Memo
from ...data.samples import GridSamples, Samples
from ...data.scatter import scatter
from ...functions.domain import inside
from ...functions.legendre import Space, hull
from ...functions.ndfun import NdFun, as_ndfun, wrap_nd
from ...functions.tensor import on_axis, values_at
from ...matrix.gsvd import thin_svd
from ...matrix.kronecker import project_axes
from ...matrix.problem import SmallProblem
from ...matrix.spectrum import Spectrum
from ...operators.kernel import Kernel
from ...operators.kronecker import Kronecker
from ...operators.ndkernel import NdKernel
from ...operators.rough import TERMS
from ...operators.singular_value_expansion import Expansion
from .free import FreeTerms
from .free_on_grid import points_of, terms_at, with_terms
from .function_noise import sigma_of_function
from .observations import Observations, excess_residual
from .products import BATCH, LowRank, OnGrid, Product, Scattered
from .projectors import reduce_in_batches, side_by_side

# Even panels resolve a global polynomial up to a degree of about 2/π of their number of terms.
REACH = 0.6
# This many lines along each axis give a grid's noise to a few percent.
SURVEYED_LINES = 32


class GridObservations(Observations):
    """The kernel is a `kron` product or an `NdKernel`. `target` is the data less K·prior."""

    def __init__(
        self, kernel: Kronecker | NdKernel, data: Any, prior: Any, real: bool, free: FreeTerms
    ) -> None:
        self.kernel, self.data, self.real, self.free = kernel, _checked(kernel, data), real, free
        self.prior = None if prior is None else as_ndfun(prior, kernel.t, "the prior")
        self._operators = Memo()
        self.values: Any = self.data if isinstance(self.data, NdFun) else self.data.values
        if self.prior is not None:
            self.values = self.values - self.fitted(self.prior, np.empty(0))
        if len(free):  # if one of them is complex, all are reduced as complex
            self.columns = terms_at(free, points_of(self.data)) + 0 * self.values[..., None]
            self.values = self.values.astype(self.columns.dtype)
        self.target = self._in_place_of_data(self.values)

    def _in_place_of_data(self, values: Any) -> Any:
        if isinstance(self.data, GridSamples):
            return _on_grid(self.data, values)
        return values if callable(values) else Samples(self.data.s, values, self.data.sigma)

    def operator(self, panels: int, term: int | None = None) -> Product:
        """Return the operator, with any factor of no finite rank integrated on so many panels.

        It comes with the data, or with a free `term` in their place.
        """
        data = self.target if term is None else self._in_place_of_data(self.columns[..., term])
        reduced = partial(_reduce, self.kernel, data, panels, self.real)
        return self._operators((panels, term), reduced)

    def problem(self, basis: Any, curves: Array, space: Space | None) -> SmallProblem:
        problem = basis.pose(self.operator(basis.panels))
        if self.free_count:
            terms = (self.operator(basis.panels, i) for i in range(self.free_count))
            inside = np.transpose([basis.in_rows(term) for term in terms])
            problem = with_terms(problem, inside, self._gram, self.free_bounds)
        sigma = (lambda: self._sigma) if isinstance(self.data, NdFun) else None
        return replace(problem, data=problem.data._replace(sigma=sigma))

    @cached_property
    def _gram(self) -> Array:
        """The weighted inner products of the free terms with each other, and with the data."""
        sigma = 1 if self.data.sigma is None else self.data.sigma[..., None]
        both = np.concatenate([self.columns, self.values[..., None]], axis=-1) / sigma
        both = both.reshape(-1, self.free_count + 1)
        gram = adjoint(both[:, :-1]) @ both
        return gram.real if self.real else gram

    @cached_property
    def _sigma(self) -> Array:
        def spectrum_of(block: Array) -> Spectrum:
            """The signal is taken to end before the upper half of the degrees along every axis."""
            corner = block[tuple(slice(count // 2, None) for count in block.shape)]
            size = np.array([norm(corner)])
            return Spectrum(np.empty(0), np.empty((1, 0)), size, size, corner.size, 0)

        return sigma_of_function(self.data._spaces, self.data._coordinates, spectrum_of)

    @cached_property
    def _scatter(self) -> Array:
        """The least of the noise levels that the differences along each axis show."""
        grid, levels = self.target, []
        for axis, points in enumerate(grid.axes):
            weights = reduce(np.multiply.outer, (*grid.weights[:axis], *grid.weights[axis + 1 :]))
            some = np.unique(np.linspace(0, weights.size - 1, SURVEYED_LINES).astype(int))
            lines = np.moveaxis(grid.values, axis, -1)[np.unravel_index(some, weights.shape)]
            each = scatter(points, lines, 1 / grid.weights[axis]) * weights.ravel()[some]
            levels.append(each.mean())
        both_parts = np.sqrt(2) if np.iscomplexobj(grid.values) and not self.real else 1
        return both_parts * np.array([min(levels)])

    def unresolved(self, basis: Any, curves: Array, spectrum: Spectrum) -> Array:
        operator = self.operator(basis.panels)
        # Free terms fit a part of what no basis could reach, which spoils the comparison.
        if not isinstance(self.target, Grid) or not isinstance(operator, OnGrid) or self.free_count:
            return np.zeros(1)
        unreachable = (operator.count - operator.values.size) * spectrum.count // operator.count
        return excess_residual(spectrum, self._scatter, operator.outside_norm, unreachable)

    def fitted(self, x: Any, free: Array, space: Space | None = None) -> Any:
        if callable(self.data):
            return self.kernel @ x
        terms = self.columns @ free if len(free) else 0
        if isinstance(self.data, GridSamples):
            return self.kernel._on_grid(x, self.data.s) + terms
        return self.kernel.apply(x, self.data.s) + terms

    def predict(self, x: Any, free: Array, s: Any) -> Any:
        values = self.kernel.apply(x, s)
        return values + terms_at(self.free, [*np.moveaxis(finite(s, "s"), -1, 0)]) @ free


def _checked(kernel: Kronecker | NdKernel, data: Any) -> NdFun | GridSamples | Samples:
    if isinstance(data, GridSamples | Samples):
        given = len(data.s) if isinstance(data, GridSamples) else np.size(data.s[0])
        if given != kernel.ndim:
            raise ValueError(
                f"the samples have {given} dimension(s) but the kernel has {kernel.ndim}"
            )
        if getattr(data, "covariance", None) is not None:
            raise ValueError("covariance= is for one dimension only; give sigma instead")
        return data
    if not callable(data):
        raise TypeError(
            "the data must be a function or samples; pass an array as GridSamples(axes, values)"
        )
    region = tuple(domain for domain in kernel.s if domain is not None)
    if len(region) < kernel.ndim:
        raise ValueError(
            "data given as a function need every factor's s interval; give Kernel(k, s=…)"
        )
    return as_ndfun(data, region, "the data")


@dataclass(frozen=True, eq=False)
class Grid:
    """Values on a grid, with a weight for each point along each axis."""

    axes: Sequence[Array]
    weights: Sequence[Array]
    values: Array


class AxisFactor(NamedTuple):
    """One factor as a matrix on a space, which stands for it up to the degree `reach`."""

    space: Space
    matrix: Array
    reach: float = math.inf


def _on_grid(data: GridSamples, values: Array) -> Grid | Samples:
    """Return a `Grid` if the weights are a product of one per axis, else scattered samples."""
    if data.sigma is None:
        return Grid(data.s, [np.ones(len(points)) for points in data.s], values)
    sigma, d = data.sigma, len(data.s)
    lines = [sigma[tuple(slice(None) if j == i else 0 for j in range(d))] for i in range(d)]
    lines = [lines[0], *(line / line[0] for line in lines[1:])]
    is_constant = not any(sigma.strides)
    if is_constant or np.allclose(reduce(np.multiply.outer, lines), sigma, rtol=1e-12, atol=0):
        return Grid(data.s, [1 / line for line in lines], values)
    points = np.stack(np.meshgrid(*data.s, indexing="ij"), axis=-1).reshape(-1, d)
    return Samples(points, values.ravel(), sigma.ravel())


def _reduce(kernel: Kronecker | NdKernel, data: Any, panels: int, real: bool) -> Product:
    if isinstance(kernel, NdKernel):
        return _low_rank(kernel, data, real)
    if isinstance(data, Samples):
        columns = zip(kernel.factors, kernel._columns(data.s), strict=True)
        axes = [_rows(factor, s, panels) for factor, s in columns]
        spaces, matrices, reaches = zip(*axes, strict=True)
        weights = _weights(data)
        values = weights * data.values
        return Scattered(spaces, values, 0.0, len(data), min(reaches), real, matrices, weights)
    B = data.values if isinstance(data, Grid) else data._coordinates
    count, outside, axes = B.size, 0.0, []
    for i, factor in enumerate(kernel.factors):
        if isinstance(data, Grid):
            axis = _rows(factor, data.axes[i], panels)
            matrix, B = data.weights[i][:, None] * axis.matrix, _scaled(data.weights[i], B, i)
        else:
            axis, s_space = _image(factor, panels)
            wide = _wide(s_space, data._spaces[i], axis)
            matrix = s_space.convert(axis.matrix, wide)
            B = on_axis(partial(data._spaces[i].convert, target=wide), B, i)
        left, sigma, vh = thin_svd(matrix)
        B, outside = project_axes([None] * i + [left], B, outside)
        axes.append(axis._replace(matrix=sigma[:, None] * vh))
    spaces, matrices, reaches = zip(*axes, strict=True)
    if real and np.iscomplexobj(B) and not any(map(np.iscomplexobj, matrices)):
        B, outside, count = B.real, math.hypot(outside, norm(B.imag)), 2 * count
    return OnGrid(spaces, B, outside, count, min(reaches), real, matrices)


def _scaled(weights: Array, array: Array, axis: int) -> Array:
    if (weights == 1).all():  # a copy of a large grid is worth avoiding
        return array
    return array * weights.reshape(-1, *[1] * (array.ndim - axis - 1))


def _weights(data: Samples) -> Array:
    return np.ones(len(data)) if data.sigma is None else 1 / data.sigma


def _wide(s_space: Space, own: Space, axis: AxisFactor) -> Space:
    """Return a space that holds both the data and the images along one axis."""
    if math.isfinite(axis.reach):  # the images are smooth across their many panels, nearly
        return Space(own.edges, max(own.n, 2 * s_space.size // own.panels))
    return hull(s_space, own)


def _rows(factor: Kernel, s: Array, panels: int) -> AxisFactor:
    """Return the factor's rows at the points s."""
    rows = factor._rows(factor._v(s))
    matrix = rows.times(lambda space: np.eye(space.size))
    if matrix is not None and rows.space is not None:
        return AxisFactor(rows.space, matrix)
    assert rows.rough is not None
    space = Space(rows.rough.even_panels(panels, rows.rough.kinks_at(rows.v)), TERMS)
    return AxisFactor(space, rows.on(space), REACH * space.size)


def _image(factor: Kernel, panels: int) -> tuple[AxisFactor, Space]:
    """Return the factor's matrix, and the space in s that it maps to."""
    analysis = factor._analysis
    if isinstance(analysis, Expansion):
        return AxisFactor(analysis.t_space, analysis.left @ analysis.right.T), analysis.s_space
    space = Space(analysis.even_panels(panels, analysis.kinks), TERMS)
    s_space, matrix = factor._cached(("galerkin", panels), lambda: analysis.galerkin(space))
    return AxisFactor(space, matrix, REACH * space.size), s_space


def _low_rank(kernel: NdKernel, data: NdFun | Grid | Samples, real: bool) -> LowRank:
    analysis = kernel._analysis
    rank, spaces, right = len(analysis.sigma), analysis.t_spaces, analysis.right
    if isinstance(data, NdFun):
        b = np.tensordot(data._in(analysis.s_spaces).conj(), analysis.left, kernel.ndim).conj()
        outside = (data - wrap_nd(kernel.s, analysis.s_spaces, analysis.left @ b)).norm()
        core = np.diag(analysis.sigma)
        return LowRank(spaces, b, outside, data.size, math.inf, real, right, core)
    if isinstance(data, Grid):
        B, left, outside = data.values, analysis.left, 0.0
        for axis, (space, domain) in enumerate(zip(analysis.s_spaces, kernel.s, strict=True)):
            weights = data.weights[axis]
            at_points = space.basis_at(inside(domain, data.axes[axis], "s"))
            q, r = np.linalg.qr(weights[:, None] * at_points)
            B, outside = project_axes([None] * axis + [q], _scaled(weights, B, axis), outside)
            left = along(r, left, axis)
        batches: Any = [side_by_side(left.reshape(B.size, rank), B.reshape(-1, 1))]
    else:
        batches, outside = _scattered_rows(kernel, data), 0.0
    R, curve = reduce_in_batches(batches)
    outside, core = math.hypot(outside, curve.outside_norm), R * analysis.sigma
    return LowRank(spaces, curve.b, outside, data.values.size, math.inf, real, right, core)


def _scattered_rows(kernel: NdKernel, data: Samples) -> Iterator[Array]:
    analysis, weights = kernel._analysis, _weights(data)[:, None]
    axes = zip(kernel.s, kernel._columns(data.s), strict=True)
    u = [inside(domain, s, "s") for domain, s in axes]
    bases = [space.basis_at for space in analysis.s_spaces]
    step = max(4 * len(analysis.sigma), BATCH)
    for part in (slice(i, i + step) for i in range(0, len(data), step)):
        rows = values_at(bases, analysis.left, [c[part] for c in u])
        yield side_by_side(rows, data.values[part, None]) * weights[part]
