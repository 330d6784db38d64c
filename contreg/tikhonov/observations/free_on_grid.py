"""Free terms in two or three dimensions.

The rows of a small problem span only what the kernel can fit. Each term has a part within them,
which is found as that of the data is, and a part outside. Those outer parts get a few more rows,
which follow from inner products alone, by a Cholesky-like factorization.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Array, adjoint, finite, norm
from ...data.samples import GridSamples, Samples
from ...functions.sampling import Vectorised
from ...matrix.problem import SmallProblem
from .free import FreeTerms

# An outer part below this share of its term is the rounding error of a difference of squares.
LEAST_OUTSIDE = 1e-6


def terms_at(free: FreeTerms, s: Sequence[Array]) -> Array:
    """Return the terms at points whose coordinates broadcast, along a last axis."""
    shape, columns = np.broadcast(*s).shape, []
    for term in (one.shape for one in free.terms):
        if isinstance(term, Samples):
            raise TypeError("in several dimensions, a free term is a number or a function")
        values = Vectorised(term, "a free term", len(s), False)(*s) if callable(term) else term
        columns.append(np.broadcast_to(finite(values, "a free term"), shape))
    return np.stack(columns, axis=-1) if columns else np.empty((*shape, 0))


def points_of(data: Any) -> Sequence[Array]:
    if isinstance(data, GridSamples):
        return np.meshgrid(*data.s, indexing="ij", sparse=True)
    if isinstance(data, Samples):
        return list(data.s.T)
    raise ValueError("in several dimensions, free= needs samples as the data, and not a function")


def with_terms(
    problem: SmallProblem, inside: Array, gram: Array, free_bounds: Array
) -> SmallProblem:
    """Add terms whose parts in the problem's rows are the columns `inside`.

    `gram` holds their inner products with each other, and in a last column with the data.
    """
    design, (b,), count = problem.design, problem.data.b, inside.shape[1]
    outer = gram - adjoint(inside) @ np.column_stack([inside, b])
    sizes = np.sqrt(gram.diagonal().real) + 1e-300
    values, vectors = np.linalg.eigh(outer[:, :count] / np.outer(sizes, sizes))
    roots = np.sqrt(values[values > LEAST_OUTSIDE**2])
    rows = adjoint(vectors)[values > LEAST_OUTSIDE**2]
    more = rows @ (outer[:, -1] / sizes) / roots
    rest = np.sqrt(np.maximum(problem.data.outside_norm**2 - norm(more) ** 2, 0))
    A = np.pad(design.A, [(0, len(more)), (0, 0)])
    F = np.vstack([inside, roots[:, None] * rows * sizes])
    data = problem.data._replace(b=np.append(b, more)[None], outside_norm=rest)
    return SmallProblem(replace(design, A=A, F=F, free_bounds=free_bounds), data)
