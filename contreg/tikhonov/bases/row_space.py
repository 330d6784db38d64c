"""The basis in several dimensions under the penalty ‖x‖².

The minimiser is x = Kᴴ(KKᴴ + μ)⁻¹g, so it lies in the span of the operator's rows. An orthonormal
basis of that span is exact, and needs no refinement unless a factor has no finite rank.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._arrays import EPS, Array, adjoint, along_each
from ...functions.ndfun import NdFun
from ...functions.tensor import row_products
from ...matrix.gsvd import Decomposition, thin_svd
from ...matrix.kronecker import KroneckerDesign
from ...matrix.problem import Design, SmallProblem
from ..observations.grid import GridObservations
from ..observations.products import LowRank, OnGrid, Product, Scattered
from .tensor import DEGREES, MAX_DIRECT, ProductBasis

# The numbers of panels on which a factor of no finite rank is integrated in turn, by dimension.
PANELS = {2: (4, 8, 16, 32), 3: (2, 4, 8)}
# Under this penalty x is as rough as such a factor, and converges slowly.
TOLERANCE = 1e-4

Span = tuple[SmallProblem, Callable[[Array], Array]]


class RowSpace(ProductBasis):
    """Orthonormal functions, given by the operator on them and the map to their coordinates."""

    def __init__(
        self, operator: Product, panels: int, gain: float, span: Span, prior: NdFun | None
    ) -> None:
        super().__init__(operator.spaces, panels, prior)
        self.gain, (self.problem, self.combine) = gain, span
        A = self.problem.design.A
        self.size = math.prod(m.shape[1] for m in A) if isinstance(A, list) else A.shape[1]

    def pose(self, operator: Product) -> SmallProblem:
        return self.problem

    def _combine(self, z: Array) -> Array:
        return self.combine(z / self.gain)

    def tolerance(self, design: Design) -> float:
        return TOLERANCE


def row_spaces(observations: GridObservations, weight: float) -> Iterator[ProductBasis]:
    """Yield ever larger bases; just one, where that is exact."""
    counts, gain = PANELS[observations.kernel.ndim], math.sqrt(weight)
    scattered = isinstance(observations.operator(counts[-3]), Scattered)
    for panels in counts[-3:-1] if scattered else counts:
        operator = observations.operator(panels)
        for span in _spans(operator, gain):
            yield RowSpace(operator, panels, gain, span, observations.prior)
        if math.isinf(operator.reach):  # no factor depends on the count
            return


def _spans(operator: Product, gain: float) -> Iterator[Span]:
    if isinstance(operator, LowRank):
        yield _of_low_rank(operator, gain)
    elif isinstance(operator, OnGrid) and operator.separable:
        factors, shape = list(operator.matrices), [space.size for space in operator.spaces]
        factors[0] = factors[0] / gain
        data = operator.data(operator.values, operator.outside_norm)
        yield SmallProblem(KroneckerDesign(factors), data), lambda z: z.reshape(shape)
    else:
        rows = (np.vstack([m.real, m.imag]) if operator.real else m for m in operator.matrices)
        spans = [adjoint(thin_svd(matrix)[2]) for matrix in rows]
        if math.prod(span.shape[1] for span in spans) <= MAX_DIRECT // 4:
            yield _of_products(operator, spans, gain)
        elif isinstance(operator, Scattered) and operator.count <= MAX_DIRECT and not operator.real:
            yield _of_samples(operator, gain)
        else:
            for bases in ([span[:, :n] for span in spans] for n in DEGREES[len(spans)]):
                if math.prod(basis.shape[1] for basis in bases) <= MAX_DIRECT:
                    yield _of_products(operator, bases, gain)


def _of_products(operator: Product, bases: list[Array], gain: float) -> Span:
    problem, shape = operator.problem(bases), [basis.shape[1] for basis in bases]
    problem = replace(problem, design=Design(problem.design.A / gain))
    return problem, lambda z: along_each(bases, z.reshape(shape))


def _of_low_rank(operator: LowRank, gain: float) -> Span:
    right, A = operator.right, operator.core / gain
    if operator.real and np.iscomplexobj(right):
        flat = right.reshape(-1, right.shape[-1])
        real = thin_svd(np.hstack([flat.real, flat.imag]))[0]
        right, A = real.reshape(*right.shape[:-1], -1), A @ adjoint(flat) @ real
    return operator.posed(A, operator.values, operator.outside_norm), lambda z: right @ z


class OrthogonalColumns(Design):
    """A has orthogonal columns of falling norm, so it is its own SVD."""

    @cached_property
    def factors(self) -> Decomposition:
        gamma, right = np.linalg.norm(self.A, axis=0), np.eye(self.A.shape[1])
        no_rows, no_unknowns = self.A[:, :0], right[:, :0]
        return Decomposition(gamma, self.A / gamma, right, no_rows, no_unknowns, no_unknowns)


def _of_samples(operator: Scattered, gain: float) -> Span:
    """Work with the inner products of few samples' rows. Modes below 1e-7 of the first are lost."""
    weights = operator.weights
    gram = math.prod(matrix @ adjoint(matrix) for matrix in operator.matrices)
    values, vectors = np.linalg.eigh(gram * np.outer(weights, weights))
    kept = np.flatnonzero(values > 50 * EPS * values[-1])[::-1]
    sigma, left = np.sqrt(values[kept]), vectors[:, kept]
    design = OrthogonalColumns(left * sigma / gain)
    problem = SmallProblem(design, operator.data(operator.values, 0))

    def combine(z: Array) -> Array:
        shares = weights * (left @ (z / sigma))
        first, *others = (matrix.conj() for matrix in operator.matrices)
        slabs = (
            row_products([column[:, None] * shares[:, None], *others[:-1]]).T @ others[-1]
            for column in first.T
        )
        return np.array(list(slabs)).reshape([space.size for space in operator.spaces])

    return problem, combine
