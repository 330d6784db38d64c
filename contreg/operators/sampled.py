"""`SampledKernel`: a kernel at the points of a data set, with its rows kept for repeated use.

Reweighting, the candidates of ``penalty="auto"`` and batches of curves all ask for the same rows
again. A `detached` copy holds only those arrays, so that it can be sent to another process.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._arrays import Array, fingerprint
from .._memo import Memo
from ..functions.domain import Interval, edges_of, is_far, require_finite
from ..functions.legendre import Space
from ..functions.piecewise import Pieces, subdivide
from .formula import KEPT_ENTRIES as KEPT_ENTRIES
from .kernel import Kernel
from .rough import Mesher
from .rows import Rows

Kept = TypeVar("Kept")
# Takes batches of rows, and returns linear combinations of the rows, with anything else.
Combiner = Callable[[Iterable[Array]], tuple[Array, Any]]

# A first search needs no analysis of the kernel, and integrates on this many panels and points.
PLAIN_GAUSS = 16


@dataclass(frozen=True, eq=False)
class SampledKernel:
    kernel: Any  # a `Kernel`, or None once detached
    s: Array
    v: Array  # s in the reference variable
    domain: Interval
    tol: float
    shared: bool = True  # the kernel may keep work on these rows, for later solves
    _memo: Memo = field(default_factory=Memo, repr=False)

    @classmethod
    def of(cls, kernel: Kernel, s: Array) -> Any:
        if s.ndim != 1:
            raise ValueError(f"the samples have {s.shape[1]} dimensions but the kernel has one")
        if is_far(kernel.t):  # `solve` has cut it by now
            require_finite(kernel.t, "fit or solve_many, unlike solve,")
        return cls(kernel, s, kernel._v(s), kernel.t, kernel._formula.tol or 0.0)

    @property
    def rows(self) -> Rows:
        return self._memo("rows", lambda: self.kernel._rows(self.v))

    @property
    def faults(self) -> list[str]:
        return self.kernel._faults if self.kernel else []

    @property
    def width(self) -> int:
        """The number of terms that a row takes, or 1 if it has no finite number."""
        return self._memo("width", lambda: self.rows.space.size if self.rows.space else 1)

    @property
    def folded(self) -> Array:
        """The points, with those made equal that mirror each other under the kernel."""
        return self._memo("folded", lambda: self.kernel._folded(self.s))

    @cached_property
    def _rough(self) -> Any:
        """The quadrature. The rows may only find that they need one once all have been seen."""
        self.rows.consume(lambda space, batches: sum(map(len, batches)))
        return self.rows.rough

    @property
    def mesher(self) -> Mesher:
        return self._memo("mesher", lambda: Mesher(self._rough.ends, self._rough.findings))

    @property
    def outer_kinks(self) -> Array:
        """The ends of the interval, and the kinks of the first and the last row."""
        return self._memo("outer kinks", lambda: self._rough.kinks_at(self.v))

    @property
    def all_kinks(self) -> Array:
        return self._memo("all kinks", lambda: self._rough.with_kinks(self._rough.ends, self.v))

    def singular_functions(self, count: int | None) -> Pieces | None:
        """Return the first right singular functions, which exist if there is an s interval."""
        K = self.kernel
        return self._memo(("singular", count), lambda: K.s and K.sve(count).psi._pieces)

    def _batches(
        self, use: Callable[[Space, Iterable[Array]], Kept], space: Space | None, v: Array
    ) -> Kept | None:
        return use(space, self._rough.rows(v, space)) if space else self.rows.consume(use, v)

    def table(self, space: Space | None, always: bool = False) -> tuple[Space, Array] | None:
        """Return all the rows with their space, if they are few enough to keep, or `always`."""
        key = ("table", space and (fingerprint(space.edges), space.n))
        entries = len(self.s) * (space.size if space else self.width)
        if entries > KEPT_ENTRIES and not always and key not in self._memo:
            return None

        def stack(used: Space, batches: Iterable[Array]) -> tuple[Space, Array]:
            return used, np.vstack(list(batches))

        return self._memo(key, lambda: self._batches(stack, space, self.v))

    def combine(
        self, combiner: Combiner, space: Space | None = None, index: Array | None = None
    ) -> tuple[Space, Array, Any] | None:
        """Pass the rows, or those of an `index`, to a combiner. Return the space and its result.

        The combinations come back as a matrix on the space's coordinates. Give a `space` only for a
        kernel of no finite rank. Without one, such a kernel gives None.
        """

        def use(used: Space, batches: Iterable[Array]) -> tuple[Space, Array, Any]:
            matrix, extra = combiner(batches)
            rows, further = matrix[:, : used.size], matrix[:, used.size :]
            if not space:  # values at the nodes become coordinates last, when the rows are fewest
                rows = used.from_values(rows.T).T
            return used, rows, (further, extra)

        picked = slice(None) if index is None else index
        if table := self.table(space):
            return use(table[0], [table[1][picked]])
        return self._batches(use, space, self.v[picked]) if self.kernel else None

    def apply(self, x: Pieces) -> Array:
        """Return Kx. Once detached, a kernel of no finite rank sees x through its largest table."""
        kept = self._memo.results()
        if table := kept.get(("table", None)):
            return table[1] @ table[0].nodal_weights(table[0].project(x))
        if self.kernel:
            return self.rows.apply(x)
        tables = (table for key, table in kept.items() if key[0] == "table" and table)
        space, rows = max(tables, key=lambda table: table[0].size)
        return rows @ space.project(x)

    def by_plain_quadrature(self, other: SampledKernel) -> SampledKernel:
        """Return a quick stand-in, whose rows are values at fixed Gauss points, unchecked.

        The other kernel is of the same family. If it needs few terms, twice as many serve here.
        """
        edges, own = edges_of(self.domain), self.kernel._formula.space
        space = Space(subdivide(edges, np.ptp(edges) / PLAIN_GAUSS), PLAIN_GAUSS)
        if (known := other.rows.space) and 2 * known.size < space.size:
            shares = (known.edges - known.edges[0]) / np.ptp(known.edges)
            space = Space(np.interp(shares, [0, 1], edges[[0, -1]]), 2 * known.n)
        rows = Rows.on_trust(self.kernel._formula, self.v, own or space)
        return replace(self, shared=False, _memo=Memo(results={"rows": rows, "folded": self.s}))

    def starting_like(self, other: SampledKernel) -> SampledKernel:
        """Spare most of the analysis of this kernel, which differs little from the other."""
        if other.rows.allowed and self.domain == other.domain and self.kernel.s is None:
            rows = other.rows.for_formula(self.kernel._formula)
            return replace(self, _memo=Memo(results={"rows": rows}))
        return self

    def detached(self, spaces: Iterable[Space]) -> SampledKernel:
        """Return a copy without the kernel, which serves what was asked so far and these spaces."""
        asked = {"width": self.width, "folded": self.folded}
        if not self.table(None, always=True):
            asked |= {"mesher": self.mesher, "outer kinks": self.outer_kinks}
            for space in spaces:
                self.table(space, always=True)
        memo = {key: kept for key, kept in self._memo.results().items() if key != "rows"}
        return replace(self, kernel=None, shared=False, _memo=Memo(results=memo | asked))
