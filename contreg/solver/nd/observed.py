"""Data in several dimensions, and the reduction of an operator to them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, along, norm
from ...data.samples import GridSamples, Samples
from ...functions.domain import inside
from ...functions.legendre import Space, hull
from ...functions.ndfun import NdFun, wrap_nd
from ...functions.tensor import on_axis, values_at
from ...operators.kernel import Kernel
from ...operators.kronecker import Kronecker
from ...operators.lowrank import Expansion
from ...operators.ndkernel import NdKernel
from ...operators.rough import TERMS
from ..frames import absorb
from ..white import flat_count
from .reduced import Dense, Factored, Reduced, Scattered, Small, project, thin

# The numbers of panels on which a factor of no finite rank is integrated, by dimension.
PANELS = {2: (4, 8, 16, 32), 3: (2, 4, 8)}
# Under derivatives one count is enough, for polynomials of up to this share of the space's size.
SMOOTH_PANELS, REACH = {2: 16, 3: 8}, 0.6
MOST_WHITE_TERMS = 96


@dataclass(frozen=True, eq=False)
class Grid:
    """Values on a grid, with a weight for each point along each axis."""

    axes: Sequence[Array]
    weights: Sequence[Array]
    values: Array


class Axis(NamedTuple):
    """One factor as a matrix on a space, which stands for it up to the degree `reach`."""

    space: Space
    matrix: Array
    reach: float = math.inf


def on_grid(data: GridSamples, values: Array) -> Grid | Samples:
    """Return a `Grid` if the weights are a product of one per axis, else scattered samples."""
    if data.sigma is None:
        return Grid(data.s, [np.ones(len(points)) for points in data.s], values)
    sigma, d = data.sigma, len(data.s)
    lines = [sigma[tuple(slice(None) if j == i else 0 for j in range(d))] for i in range(d)]
    lines = [lines[0], *(line / line[0] for line in lines[1:])]
    if not any(sigma.strides) or np.allclose(
        reduce(np.multiply.outer, lines), sigma, rtol=1e-12, atol=0
    ):
        return Grid(data.s, [1 / line for line in lines], values)
    points = np.stack(np.meshgrid(*data.s, indexing="ij"), axis=-1).reshape(-1, d)
    return Samples(points, values.ravel(), sigma.ravel())


def reduce_to(kernel: Kronecker | NdKernel, data: NdFun | Grid | Samples, panels: int) -> Reduced:
    if isinstance(kernel, NdKernel):
        return _dense(kernel, data)
    if isinstance(data, Samples):
        columns = zip(kernel.factors, kernel._columns(data.s), strict=True)
        axes = [_rows(factor, s, panels) for factor, s in columns]
        spaces, matrices, reaches = zip(*axes, strict=True)
        return Scattered(spaces, matrices, _weights(data), data.values, min(reaches))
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
        left, sigma, vh = thin(matrix)
        B, rest = project(left, B, i)
        outside = math.hypot(outside, rest)
        axes.append(axis._replace(matrix=sigma[:, None] * vh))
    spaces, matrices, reaches = zip(*axes, strict=True)
    return Factored(spaces, matrices, B, outside, count, min(reaches))


def _scaled(weights: Array, array: Array, axis: int) -> Array:
    return (
        array
        if (weights == 1).all()
        else array * weights.reshape(-1, *[1] * (array.ndim - axis - 1))
    )


def _weights(data: Samples) -> Array:
    return np.ones(len(data)) if data.sigma is None else 1 / data.sigma


def _wide(s_space: Space, own: Space, axis: Axis) -> Space:
    """Return a space that holds both the data and the images along one axis."""
    if math.isfinite(axis.reach):  # the images are smooth across their many panels, nearly
        return Space(own.edges, max(own.n, 2 * s_space.size // own.panels))
    return hull(s_space, own)


def _rows(factor: Kernel, s: Array, panels: int) -> Axis:
    """Return the factor's rows at the points s."""
    rows = factor._rows(factor._v(s))
    matrix = rows.times(lambda space: np.eye(space.size))
    if matrix is not None and rows.space is not None:
        return Axis(rows.space, matrix)
    assert rows.rough is not None
    space = Space(rows.rough.even_panels(panels, rows.rough.kinks_at(rows.v)), TERMS)
    return Axis(space, rows.on(space), REACH * space.size)


def _image(factor: Kernel, panels: int) -> tuple[Axis, Space]:
    """Return the factor's matrix, and the space in s that it maps to."""
    form = factor._form
    if isinstance(form, Expansion):
        return Axis(form.t_space, form.left @ form.right.T), form.s_space
    space = Space(form.even_panels(panels, form.kinks), TERMS)
    s_space, matrix = factor._cached(("galerkin", panels), lambda: form.galerkin(space))
    return Axis(space, matrix, REACH * space.size), s_space


def _dense(kernel: NdKernel, data: NdFun | Grid | Samples) -> Dense:
    form = kernel._form
    rank = len(form.sigma)
    if isinstance(data, NdFun):
        b = np.tensordot(data._in(form.s_spaces).conj(), form.left, kernel.ndim).conj()
        outside = (data - wrap_nd(kernel.s, form.s_spaces, form.left @ b)).norm()
        return Dense(form.t_spaces, form.right, Small(np.diag(form.sigma), b, outside, data.size))
    if isinstance(data, Grid):
        B, left, outside = data.values, form.left, 0.0
        for axis, (space, domain) in enumerate(zip(form.s_spaces, kernel.s, strict=True)):
            weights = data.weights[axis]
            q, r = np.linalg.qr(
                weights[:, None] * space.basis_at(inside(domain, data.axes[axis], "s"))
            )
            (B, rest), left = project(q, _scaled(weights, B, axis), axis), along(r, left, axis)
            outside = math.hypot(outside, rest)
        batches: Any = [(left.reshape(B.size, rank), B.reshape(-1, 1))]
    else:
        batches, outside = _scattered_rows(kernel, data), 0.0
    triangle, frame = absorb(batches)
    core = Small(
        triangle * form.sigma, frame.b, math.hypot(outside, frame.outside), data.values.size
    )
    return Dense(form.t_spaces, form.right, core)


def _scattered_rows(kernel: NdKernel, data: Samples) -> Iterator[tuple[Array, Array]]:
    form, weights = kernel._form, _weights(data)[:, None]
    u = [
        inside(domain, s, "s") for domain, s in zip(kernel.s, kernel._columns(data.s), strict=True)
    ]
    step = max(4 * len(form.sigma), 4096)
    for part in (slice(i, i + step) for i in range(0, len(data), step)):
        rows = values_at(
            [space.basis_at for space in form.s_spaces], form.left, [c[part] for c in u]
        )
        yield rows * weights[part], data.values[part, None] * weights[part]


def noise_density(g: NdFun) -> float:
    """Return the size of a function's noise in each mode.

    It is read off the highest Legendre coefficients over which the noise is still flat.
    """
    coordinates = g._in(
        [Space(s.edges[[0, -1]], min(s.size, 4 * MOST_WHITE_TERMS)) for s in g._spaces]
    )
    counts = []
    for axis in range(g.ndim):
        lines = np.moveaxis(coordinates, axis, 0).reshape(coordinates.shape[axis], -1)
        counts.append(flat_count(norm(lines, axis=1), MOST_WHITE_TERMS))
    corner = coordinates[tuple(slice(count // 2, count) for count in counts)]
    return float(norm(corner) / np.sqrt(math.prod(count - count // 2 for count in counts)))
