"""B-splines, which stay within any bounds that their coefficients do."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from .._arrays import Array
from ..functions.legendre import Space, gauss
from ..functions.piecewise import Pieces, merge_edges
from .penalty import Form


@dataclass(frozen=True, eq=False)
class Controls:
    """Functions whose values lie within the range of their coefficients c.

    Their coordinates in `space` are ``synthesis @ c``, and the penalty is ‖Lc‖². Boundary
    conditions tie coefficients together: cⱼ is the unknown `owner[j]`, or zero where that is −1.
    """

    space: Space
    synthesis: Any
    L: Any
    sites: Array  # where each coefficient acts
    owner: Array

    def values(self, u: Array) -> Any:
        """Return the sparse matrix from coefficients to values at the points u."""
        panel, rows = self.space.local_basis(u)
        columns = panel[:, None] * self.space.n + np.arange(self.space.n)
        starts = self.space.n * np.arange(len(u) + 1)
        shape = (len(u), self.space.size)
        return (
            scipy.sparse.csr_array((rows.ravel(), columns.ravel(), starts), shape) @ self.synthesis
        )

    def fit(self, f: Pieces) -> Array:
        """Return the coefficients of the nearest function."""
        gram = (self.synthesis.T @ self.synthesis).tocsc()
        return scipy.sparse.linalg.spsolve(gram, self.synthesis.T @ self.space.project(f))


class Splines:
    """The B-splines of one degree on given spans: clamped at the ends, or running on past them."""

    def __init__(self, edges: Array, degree: int, clamped: bool = True) -> None:
        self.space, self.degree = Space(edges, degree + 1), degree
        before, after = np.full(degree, edges[0]), np.full(degree, edges[-1])
        if not clamped:
            before, after = (
                edges[-degree - 1 : -1] - np.ptp(edges),
                edges[1 : degree + 1] + np.ptp(edges),
            )
        self.knots = np.concatenate([before, edges, after])
        self.sites = np.convolve(self.knots[1:-1], np.ones(degree) / degree, "valid")

    def derivative(self, order: int, u: Array) -> Any:
        """Return the sparse matrix from coefficients to a derivative's values at u."""
        knots, degree = self.knots, self.degree
        matrix = scipy.sparse.identity(len(self.sites), format="csr")
        for _ in range(order):
            slopes = scipy.sparse.diags(degree / (knots[degree + 1 : -1] - knots[1 : -degree - 1]))
            matrix, knots, degree = slopes @ (matrix[1:] - matrix[:-1]), knots[1:-1], degree - 1
        return scipy.sparse.csr_array(
            scipy.interpolate.BSpline.design_matrix(u, knots, degree) @ matrix
        )

    def coordinates(self, order: int = 0) -> Any:
        """Return the sparse matrix from coefficients to a derivative's coordinates in `space`."""
        space = self.space
        blocks = np.sqrt(space.halves)[:, None, None] * gauss(space.n)[2]
        panels = np.arange(space.panels + 1)
        analysis = scipy.sparse.bsr_array((blocks, panels[:-1], panels)).tocsr()
        return analysis @ self.derivative(order, space.nodes)


def spline_controls(edges: Array, form: Form) -> Controls:
    """Return splines that are smooth enough for the penalty, and at least cubic."""
    periodic = "periodic" in form.ends[0]
    if periodic and len(form.ends[0] | form.ends[1]) > 1:
        raise ValueError("with bounds, periodic ends can have no other condition; drop one")
    splines = Splines(edges, max(3, form.order + 1), clamped=not periodic)
    owner = np.arange(len(splines.sites))
    if periodic:
        owner %= splines.space.panels
    for kinds, (outer, inner) in zip(form.ends, ((0, 1), (-1, -2)), strict=True):
        if "neumann" in kinds:
            owner[outer] = owner[inner]
        if "dirichlet" in kinds:
            owner[owner == owner[outer]] = -1
    rule = Space(merge_edges(edges, form.edges), splines.space.n)
    rows = form.rows(lambda j: splines.derivative(j, rule.nodes), rule.nodes, rule.weights)
    L = scipy.sparse.csr_array(scipy.sparse.vstack(rows))
    return Controls(splines.space, splines.coordinates(), L, splines.sites, owner)
