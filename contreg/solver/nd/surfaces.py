"""Bounds in two dimensions, by products of B-splines."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from ..._arrays import Array, along_each, norm, triangle
from ...functions.ndfun import NdFun, wrap_nd
from ...functions.tensor import Box as Domain
from ...regularization.bounded import Box, Search, WideSearch
from ..box_level import Bounds
from ..splines import Splines
from .energy import partial_derivatives
from .reduced import Reduced

# The finest splines are affordable only under a kernel of few modes, as for relaxation data.
SPANS, FINEST, FEW_MODES = (12, 24, 48), 96, 900
# Modes weaker than this share of the strongest would take a μ that no spline could resolve.
WEAK = 1e-9


def affordable_spans(reduced: Reduced) -> tuple[int, ...]:
    bases = [np.eye(space.size) for space in reduced.spaces]
    return (*SPANS, FINEST) if reduced.rows(bases, WEAK) <= FEW_MODES else SPANS


class SurfaceLevel:
    """The unknowns are the splines' coefficients less the prior's, flattened."""

    def __init__(
        self,
        reduced: Reduced,
        domain: Domain,
        spans: int,
        order: int,
        weight: float,
        bounds: Bounds,
        prior: NdFun | None,
    ) -> None:
        sparse, degree = scipy.sparse, max(3, order + 1)
        self.domain = domain
        self.splines = [
            Splines(np.linspace(s.edges[0], s.edges[-1], spans + 1), degree) for s in reduced.spaces
        ]
        self.spaces = [splines.space for splines in self.splines]
        self.synthesis = [splines.coordinates().toarray() for splines in self.splines]
        self.prior = np.zeros([len(splines.sites) for splines in self.splines])
        if prior is not None:
            self.prior = along_each(map(np.linalg.pinv, self.synthesis), prior._in(self.spaces))
        parts = zip(self.spaces, self.synthesis, reduced.spaces, strict=True)
        self.small = reduced.small(
            [own.convert(columns, space) for own, columns, space in parts], WEAK
        ).real()
        terms = [
            (weight * count) ** 0.5 * sparse.kron(*map(_root, self.splines, orders))
            for count, orders in partial_derivatives(order, 2)
        ]
        lower, upper = (bound - self.prior.ravel() for bound in bounds)
        self.box = Box(self.small.matrix, sparse.csr_array(sparse.vstack(terms)), lower, upper)

    def search(self, data: None, start: Array) -> Search:
        rows, unknowns = self.box.A.shape
        kind = WideSearch if 0 < 3 * rows < unknowns else Search
        return kind(self.box, self.small.b, self.small.outside, start)

    def coefficients(self, weights: Array) -> Array:
        return weights.reshape(self.prior.shape) + self.prior

    def function(self, weights: Array) -> NdFun:
        return wrap_nd(
            self.domain, self.spaces, along_each(self.synthesis, self.coefficients(weights))
        )

    def start_from(self, coarser: SurfaceLevel, weights: Array) -> Array:
        hats: Sequence[Array] = [
            np.transpose(
                [np.interp(own.sites, other.sites, unit) for unit in np.eye(len(other.sites))]
            )
            for own, other in zip(self.splines, coarser.splines, strict=True)
        ]
        return (along_each(hats, coarser.coefficients(weights)) - self.prior).ravel()

    def change_from(self, coarser: SurfaceLevel, old: Array, new: Array) -> float:
        x = self.function(new)
        return (x - coarser.function(old)).norm() / (x.norm() or 1)


def _root(splines: Splines, order: int) -> Any:
    """Return a square banded R with ‖Rc‖ the norm of the spline's derivative."""
    factor = triangle(splines.coordinates(order).toarray())
    band = np.tril(factor, splines.degree)[: len(factor) - order]
    return scipy.sparse.csr_array(band * (np.abs(band) > 1e-15 * norm(band)))
