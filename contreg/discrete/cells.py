"""A differential penalty on functions that are constant in each cell, by finite differences."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._arrays import Array
from ..functions.legendre import Space
from ..solver.penalty import Form
from ..solver.splines import Controls


def cell_controls(space: Space, sites: Array, form: Form) -> Controls:
    """Return the cells' values as unknowns. They belong to evenly spaced `sites`."""
    n, (a, b) = len(sites), space.edges[[0, -1]]
    if n <= form.order:
        raise ValueError(f"a penalty of order {form.order} needs n above {form.order}, not {n}")
    step = sites[1] - sites[0] if n > 1 else b - a
    identity = sparse.csr_array(sparse.identity(n))
    rows = []
    for term in form.terms:
        order = max(term)
        padded, first = identity, sites[0]
        if "periodic" in form.ends[0]:
            padded = identity[np.arange(n + order) % n]
        if order:
            # A boundary condition gives a ghost value beyond the end.
            gap = (sites[0] - a) / step
            lower, upper = (_ghost(kinds, gap) for kinds in form.ends)
            before = [] if lower is None else [lower * identity[[0]]]
            after = [] if upper is None else [upper * identity[[n - 1]]]
            padded = sparse.csr_array(sparse.vstack([*before, padded, *after]))
            first -= step * len(before)

        def derivative(
            j: int, values: sparse.csr_array = padded, order: int = order
        ) -> sparse.csr_array:
            for k in range(order):  # lower derivatives are averaged to the same points
                values = (
                    (values[1:] - values[:-1]) / step if k < j else (values[1:] + values[:-1]) / 2
                )
            return values

        centres = first + step * (np.arange(padded.shape[0] - order) + order / 2)
        centres = np.where(centres > b + step / 4, centres - (b - a), np.clip(centres, a, b))
        rows += Form((term,), form.ends, ()).rows(derivative, centres, np.full(len(centres), step))
    synthesis = sparse.csr_array(sparse.diags(np.sqrt(space.weights)))
    return Controls(space, synthesis, sparse.csr_array(sparse.vstack(rows)), sites, np.arange(n))


def _ghost(kinds: frozenset[str], gap: float) -> float | None:
    """Return the ghost value as a multiple of the outermost one, `gap` steps from the end."""
    if len(kinds) > 1:
        raise ValueError('cells take one boundary condition at each end; use scheme="gauss"')
    return 1 - 1 / gap if "dirichlet" in kinds else 1.0 if "neumann" in kinds else None
