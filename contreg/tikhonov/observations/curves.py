"""What all data of one variable share: the reduced operator, and the spaces in which to seek x.

A kernel of finite rank sees only one space of polynomials, its `exact_space`, and one reduction
serves every basis. A kernel with kinks or singularities has no such space. It is integrated anew
against ever finer panels, which a `Mesher` lays out.
"""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..._arrays import Array, fingerprint, finite
from ..._memo import Memo
from ...functions.legendre import Space
from ...functions.piecewise import Pieces, merge_edges
from ...matrix.problem import Data, SmallProblem
from ...matrix.smooth_noise import with_smooth_noise
from ...operators.rough import SAME_KINK, TERMS, Mesher
from ..penalty import ResolvedPenalty
from .free import FreeTerms
from .observations import Observations
from .reduced import ReducedOperator

Kept = TypeVar("Kept")

# The limit on the terms of a space. Its GSVD then takes about a second.
MAX_TERMS = 1200
# A function with more breakpoints than this would crowd out the panels that refinement needs.
MAX_KINKS = 18
# Each space is this much larger than the last, or two could agree by being nearly the same.
MIN_GROWTH = 1.25
# The number of panels doubles up to this, and then grows by this many, or by half if that is more.
PANEL_STEP = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveObservations(Observations):
    free: FreeTerms
    real: bool  # the unknowns are kept real
    # Work that has been done. It only ever gains entries, and a changed copy starts without any.
    _memo: Memo = field(default_factory=Memo, init=False, repr=False)

    first_panels: ClassVar = 4
    fine_terms: ClassVar = 1024  # the size of `fine_space` under a kernel of no finite rank

    @abstractmethod
    def _source(self) -> ReducedOperator | Mesher:
        """Return the operator for every x, or if there is none, what lays out the panels."""

    @abstractmethod
    def _integrate(self, space: Space) -> ReducedOperator:
        """Return a kernel of no finite rank on one space."""

    @abstractmethod
    def _kinks(self) -> Array:
        """Return where such a kernel makes x less smooth, with the ends of the interval."""

    @abstractmethod
    def projected(self, projector: Any, curves: Array) -> Data: ...

    @property
    @abstractmethod
    def some_points(self) -> Array:
        """A few values of v at which the data are known."""

    @property
    def parts(self) -> Sequence[Any]:
        """The `SampleObservations` of each set of samples."""
        return ()

    @property
    def max_terms(self) -> int:
        return MAX_TERMS

    def singular_functions(self, count: int | None) -> Pieces | None:
        """Return the kernel's first right singular functions, if it has an s interval."""
        return self.kernel.s and self.kernel.sve(count).psi._pieces

    def _sharing_key(self, terms: int) -> Hashable:
        """Return what identifies these rows to the kernel, or None if it must not keep the work."""
        return None

    def cached(self, key: Hashable, make: Callable[[], Kept], terms: int = 0) -> Kept:
        """Make something once. The kernel keeps it too, if it serves other values of the data."""

        def through_kernel() -> Kept:
            shared = self._sharing_key(terms)
            return self.kernel._cached((shared, key), make) if shared else make()

        return self._memo(key, through_kernel)

    @cached_property
    def source(self) -> ReducedOperator | Mesher:
        return self.cached("source", self._source)

    @property
    def exact_space(self) -> Space | None:
        return self.source.space if isinstance(self.source, ReducedOperator) else None

    @property
    def mesher(self) -> Mesher | None:
        return self.source if isinstance(self.source, Mesher) else None

    def operator(self, space: Space | None) -> ReducedOperator:
        """Return the operator, right for all functions of this space."""
        if isinstance(self.source, ReducedOperator):
            return self.source
        assert space is not None
        key = ("operator", fingerprint(space.edges), space.n)
        return self.cached(key, lambda: self._integrate(space), space.size)

    @cached_property
    def fine_space(self) -> Space:
        """A space that shows nearly all that the kernel does, to functions of any shape."""
        if isinstance(self.source, ReducedOperator):
            return self.source.space
        kinks = self.cached("kinks", self._kinks)
        return Space(self.source.panels(self.fine_terms // TERMS, kinks), TERMS)

    def space_for(self, basis: Any, unconstrained: Any) -> Space | None:
        if self.exact_space or unconstrained is None:
            return None if self.exact_space else basis.space
        return max(self.fine_space, unconstrained.space, key=lambda space: space.size)

    def _operator(self: Any, space: Space, A: Array, F: Array, projector: Any) -> ReducedOperator:
        operator = ReducedOperator(space, A, F, projector, self.free_bounds)
        is_complex = self.complex_data or np.iscomplexobj(A) or np.iscomplexobj(F)
        return operator.for_real_unknowns() if self.real and is_complex else operator

    def data_for(self, operator: ReducedOperator, curves: Array) -> Data:
        return operator.in_rows(self.projected(operator.projector, curves))

    def problem(self, basis: Any, curves: Array, space: Space | None) -> SmallProblem:
        operator = self.operator(space).truncated if basis.constrained else self.operator(space)
        if basis.key is None:
            design = basis.pose(operator)
        else:
            key = ("design", basis.key, fingerprint(operator.space.edges), operator.space.n)
            design = self.cached(key, lambda: basis.pose(operator), operator.space.size)
        data = self.data_for(operator, curves)
        data = data._replace(b=data.b - design.prior_image)
        estimator = partial(with_smooth_noise, design, data, partial(_even_values, basis))
        return SmallProblem(design, data, estimator)

    def kinks(self, penalty: ResolvedPenalty) -> Array:
        """Return where x is not smooth, under a kernel of no finite rank."""
        edges = self.cached("kinks", self._kinks)
        for extra in (penalty.edges, *(f.edges for f in penalty.functions)):
            if len(extra) <= MAX_KINKS:
                edges = merge_edges(edges, extra, SAME_KINK * np.ptp(edges))
        return edges

    def _panels(self, count: int, kinks: Array, order: int) -> Array:
        assert self.mesher is not None
        return (self.mesher.even_panels if order else self.mesher.panels)(count, kinks)

    def panel_spaces(self, penalty: ResolvedPenalty) -> Iterator[Space]:
        """Yield ever larger spaces for a kernel of no finite rank; at least two."""
        order, kinks = penalty.order, self.kinks(penalty)
        count, sizes = self.first_panels, [0]
        while True:
            space = Space(self._panels(count, kinks, order), max(TERMS, order + 8))
            count += min(count, PANEL_STEP) if count < 4 * PANEL_STEP else count // 2
            if space.size > self.max_terms and len(sizes) > 2:
                return
            if space.size >= MIN_GROWTH * sizes[-1]:
                sizes.append(space.size)
                yield space

    @property
    def pointwise_kernel(self) -> Any:
        return self.kernel

    def predict(self, x: Any, free: Array, s: Any) -> Any:
        s = finite(s, "s")
        return self.pointwise_kernel.apply(x, s) + (self.free.anywhere(s) @ free)[()]


def _even_values(basis: Any, unknowns: Array) -> Array:
    """Return x less the prior at enough even points to show it, for each column of unknowns."""
    (space,) = basis.spaces
    points = Space(np.linspace(space.edges[0], space.edges[-1], 2 * space.size + 1), 1).nodes
    return space.sparse_basis_at(points) @ basis.synthesize(unknowns[: basis.size])
