"""What data of one variable share: the operator as a few rows, kept for later solves."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from ..._arrays import Array, fingerprint, finite
from ...functions.legendre import Space
from ...functions.piecewise import Pieces, merge_edges
from ...linear.problem import SmallProblem
from ...operators.kernel import Kernel
from ...operators.rough import SAME_KINK, TERMS, Rough
from ..penalty import ResolvedPenalty
from .free import FreeTerms
from .observations import Observations

if TYPE_CHECKING:
    from ..bases.basis import Basis

Kept = TypeVar("Kept")

# A function with more breakpoints than this would crowd out the panels that refinement needs.
MOST_KINKS = 18
# Each space is this much larger than the last, or two could agree by being nearly the same.
LEAST_GROWTH = 1.25
# Panels double, then grow by the first count, and past the second by half again.
PANEL_STEP, MANY_PANELS = 16, 64


class Compressed(NamedTuple):
    """The operator on the coordinates of `space`, as a problem with no penalty and no data yet.

    Its rows are the directions of `frame`.
    """

    space: Space
    problem: SmallProblem
    frame: Any

    def on(self, space: Space) -> Array:
        """Return the matrix that acts on the coordinates of another space."""
        return self.space.convert(self.problem.A.T, space).T

    def image(self, f: Pieces | None) -> Array | float:
        return 0.0 if f is None else self.problem.A @ self.space.project(f)


class CurveObservations(Observations):
    """Data of one variable. `real` keeps the unknowns real."""

    kernel: Kernel
    key: Hashable  # equal where the same kernel has the same rows
    largest = 1200  # terms in a space, where a factorization takes about a second
    first_panels = 4
    spline_size: int  # of the space through which splines meet a kernel of no finite rank

    private = False  # the kernel keeps none of the work

    def __init__(self, kernel: Kernel, free: FreeTerms, real: bool, complex_data: bool) -> None:
        self.kernel, self.free, self.real, self.complex_data = kernel, free, real, complex_data
        self.free_count = len(free)
        self._own: dict[Hashable, Any] = {}

    @abstractmethod
    def _source(self) -> Compressed | Rough:
        """Return the rows that serve for every x, or the quadrature if there are none."""

    @abstractmethod
    def _integrate(self, space: Space) -> Compressed: ...

    @abstractmethod
    def _own_kinks(self) -> Array: ...

    @abstractmethod
    def with_data(
        self, problem: SmallProblem, operator: Compressed, rows: Array
    ) -> SmallProblem: ...

    @property
    @abstractmethod
    def some_points(self) -> Array:
        """A few values of v at which the data are known."""

    def _reusable(self, size: int) -> bool:
        """Say whether work on this many columns serves other values of the data too."""
        return True

    def kept(self, key: tuple[Hashable, ...], make: Callable[[], Kept], size: int = 0) -> Kept:
        """Make something once, and let the kernel keep it if it is of use for other data."""
        if key not in self._own:
            shared = not self.private and self._reusable(size)
            whole = (self.key, self.real, self.complex_data, *key) if shared else None
            self._own[key] = self.kernel._cached(whole, make) if shared else make()
        return self._own[key]

    def kept_basis(self, key: Any, make: Callable[[], Basis], of_kernel: bool = False) -> Basis:
        def labelled() -> Basis:
            basis = make()
            basis.key = key
            return basis

        return self.kept(key, labelled, self.largest if of_kernel else 0)

    def _finished(self, space: Space, A: Array, free: Array, frame: Any) -> Compressed:
        problem = SmallProblem(A, free)
        return Compressed(space, problem.real(self.complex_data) if self.real else problem, frame)

    def as_real(self) -> CurveObservations:
        """Return the same observations, for real unknowns."""
        other = copy.copy(self)
        other.real, other._own = True, {}
        vars(other).pop("source", None)
        return other

    def use(self, source: Callable[[], Compressed]) -> None:
        """Take other rows for the kernel's own, such as those of a grid."""
        self.private = True
        self._source = source  # type: ignore[method-assign]

    @cached_property
    def source(self) -> Compressed | Rough:
        return self.kept(("source",), self._source)

    @cached_property
    def exact_space(self) -> Space | None:
        """The space outside which the kernel sees nothing, if there is one."""
        return self.source.space if isinstance(self.source, Compressed) else None

    @property
    def rough(self) -> Rough | None:
        return self.source if isinstance(self.source, Rough) else None

    @property
    def approximate(self) -> bool:  # type: ignore[override]
        return self.exact_space is None

    @cached_property
    def kernel_error(self) -> float:
        return self.kernel._formula.tol or 0.0

    def compressed(self, space: Space) -> Compressed:
        """Return the operator, right for all functions of this space."""
        if self.exact_space:
            assert isinstance(self.source, Compressed)
            return self.source
        key = ("rows", fingerprint(space.edges), space.n)
        return self.kept(key, lambda: self._integrate(space), space.size)

    @cached_property
    def fine_space(self) -> Space:
        """A space that shows nearly all that the kernel does, to functions of any shape."""
        if self.exact_space or not self.rough:
            assert self.exact_space
            return self.exact_space
        kinks = self.kept(("kinks",), self._own_kinks)
        return Space(self.rough.panels(self.spline_size // TERMS, kinks), TERMS)

    def operator_for(self, basis: Any, guide: Any) -> Compressed:
        if guide is None:
            return self.compressed(basis.space)
        return self.compressed(max(self.fine_space, guide.space, key=lambda space: space.size))

    def problem(self, basis: Basis, rows: Array, estimates: bool, guide: Any) -> SmallProblem:
        operator = self.operator_for(basis, guide)
        space = operator.space
        if basis.key is None:
            return self.with_data(basis.pose(operator), operator, rows)
        key = ("posed", basis.key, fingerprint(space.edges), space.n)
        return self.with_data(
            self.kept(key, lambda: basis.pose(operator), space.size), operator, rows
        )

    def kinks(self, penalty: ResolvedPenalty) -> Array:
        """Return where x is not smooth, under a kernel of no finite rank."""
        edges = self.kept(("kinks",), self._own_kinks)
        for extra in (penalty.edges, *(f.edges for f in penalty.functions)):
            if len(extra) <= MOST_KINKS:
                edges = merge_edges(edges, extra, SAME_KINK * np.ptp(edges))
        return edges

    def _panels(self, count: int, kinks: Array, order: int) -> Array:
        assert self.rough is not None
        return (self.rough.even_panels if order else self.rough.panels)(count, kinks)

    def panel_spaces(self, penalty: ResolvedPenalty) -> Iterator[Space]:
        """Yield ever larger spaces for a kernel of no finite rank."""
        order, kinks = penalty.order, self.kinks(penalty)
        count, sizes = self.first_panels, [0]
        while True:
            space = Space(self._panels(count, kinks, order), max(TERMS, order + 8))
            count += min(count, PANEL_STEP) if count < MANY_PANELS else count // 2
            if space.size > self.largest and len(sizes) > 2:
                return
            if space.size >= LEAST_GROWTH * sizes[-1]:
                sizes.append(space.size)
                yield space

    def predict(self, x: Any, free: Array, s: Any) -> Any:
        s = finite(s, "s")
        return self.kernel.apply(x, s) + (self.free.anywhere(s) @ free)[()]
