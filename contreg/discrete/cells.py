"""A differential penalty on functions that are constant in each cell, by finite differences."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from .._arrays import Array
from ..functions.legendre import Space
from ..functions.piecewise import Pieces
from ..tikhonov.penalty import ResolvedPenalty


class StepFunctions:
    """Functions that are constant in each cell, in the place of `BSplines`."""

    def __init__(self, space: Space, sites: Array) -> None:
        self.space, self.sites = space, sites
        self.synthesis = sparse.diags_array(np.sqrt(space.weights), format="csr")

    def envelope(self, f: Pieces) -> tuple[Array, Array]:
        means = self.space.project(f) / np.sqrt(self.space.weights)
        return means, means


def cell_penalty(space: Space, sites: Array, penalty: ResolvedPenalty) -> sparse.csr_array:
    """Return the penalty's matrix on the cells' values, which belong to evenly spaced `sites`."""
    n, a, b = len(sites), space.edges[0], space.edges[-1]
    if n <= penalty.order:
        raise ValueError(
            f"a penalty of order {penalty.order} needs n above {penalty.order}, not {n}"
        )
    step = sites[1] - sites[0] if n > 1 else b - a
    identity = sparse.eye_array(n, format="csr")
    rows = []
    for term in penalty.terms:
        order = max(term)
        padded, first = identity, sites[0]
        if "periodic" in penalty.ends[0]:
            padded = identity[np.arange(n + order) % n]
        if order:
            # A boundary condition gives a ghost value beyond the end.
            gap = (sites[0] - a) / step
            lower, upper = (_ghost(kinds, gap) for kinds in penalty.ends)
            before = [] if lower is None else [lower * identity[[0]]]
            after = [] if upper is None else [upper * identity[[n - 1]]]
            padded = sparse.csr_array(sparse.vstack([*before, padded, *after]))
            first -= step * len(before)
        derivative = partial(_difference, padded, step, order)
        centres = first + step * (np.arange(padded.shape[0] - order) + order / 2)
        centres = np.where(centres > b + step / 4, centres - (b - a), np.clip(centres, a, b))
        weights = np.full(len(centres), step)
        rows += replace(penalty, terms=(term,)).rows(derivative, centres, weights)
    return sparse.csr_array(sparse.vstack(rows))


def _difference(values: sparse.csr_array, step: float, order: int, j: int) -> sparse.csr_array:
    """Return the j-th derivative, averaged to the points where that of this `order` lies."""
    for k in range(order):
        values = (values[1:] - values[:-1]) / step if k < j else (values[1:] + values[:-1]) / 2
    return values


def _ghost(kinds: frozenset[str], gap: float) -> float | None:
    """Return the ghost value as a multiple of the outermost one, `gap` steps from the end."""
    if len(kinds) > 1:
        raise ValueError('cells take one boundary condition at each end; use scheme="gauss"')
    return 1 - 1 / gap if "dirichlet" in kinds else 1.0 if "neumann" in kinds else None
