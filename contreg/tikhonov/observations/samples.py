"""Measured samples: Kx is observed at points, for one curve or for many.

The weighted rows are reduced by a QR factorization (see `reduced`). If Q would be too large to
keep, the one curve is factored together with the rows, a batch at a time, in bounded memory.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from ..._arrays import Array, fingerprint
from ...data.samples import Samples
from ...data.scatter import copies, scatter
from ...data.whitening import Whitening
from ...functions.legendre import Space
from ...functions.piecewise import Pieces, merge_edges, subdivide
from ...matrix.box_system import QR_BLOCK
from ...matrix.problem import Data
from ...matrix.spectrum import Spectrum
from ...operators.rough import SEARCH_CELLS, Mesher
from ...operators.rows import representatives
from ...operators.sampled import KEPT_ENTRIES, SampledKernel
from ..penalty import ResolvedPenalty
from .curves import MAX_TERMS, CurveObservations
from .observations import excess_residual
from .projectors import reduce_in_batches, reduce_rows, side_by_side
from .reduced import ReducedOperator

# A space may grow past the usual limit, to four terms for each sample, but not past this many,
MAX_TERMS_FOR_SAMPLES = 5200
# nor past this many entries in all. Either takes about 20 s and 200 MB.
MAX_ENTRIES = 2e7
# Under a penalty of order 0, x has a kink wherever a sample's row has. The panels follow them all
# for up to this many samples.
MAX_FOLLOWED_SAMPLES = 1024
# Such panels are so short that they need only these numbers of terms, tried in turn.
SHORT_PANEL_TERMS = (2, 3, 5)
# The first spaces share their panels, and have these numbers of terms. One integration serves them
# all, and a smooth x needs no more (benchmark `equal_accuracy`).
FIRST_TERMS = (8, 11, 14)


@dataclass(frozen=True, eq=False, kw_only=True)
class SampleObservations(CurveObservations):
    sampled: SampledKernel
    values: Array  # a row for each curve
    whitening: Whitening
    columns: Array  # the free terms at the samples
    data: Samples | None = None  # if there is one curve
    unbinned: Any = None  # the user's kernel, which `sampled` has integrated over any bins
    are_counts: bool = False
    left_out: int = 0  # how many rows have been given no weight
    # The same rows without data. They keep the factorizations for a batch of curves.
    batch: SampleObservations | None = None

    first_panels = SEARCH_CELLS[0]  # fewer would be no quicker to integrate

    def __len__(self) -> int:
        return len(self.values)

    @property
    def kernel(self) -> Any:  # type: ignore[override]
        return self.sampled.kernel

    @property
    def pointwise_kernel(self) -> Any:
        return self.unbinned or self.kernel

    @property
    def domain(self) -> Any:
        return self.sampled.domain

    @property
    def faults(self) -> list[str]:
        return self.sampled.faults

    @property
    def kernel_error(self) -> float:
        return self.sampled.tol

    @property
    def s(self) -> Array:
        return self.sampled.s

    @property
    def parts(self) -> Sequence[SampleObservations]:
        return (self,)

    @property
    def free_count(self) -> int:
        return self.columns.shape[1]

    @property
    def complex_data(self) -> bool:
        return self.values.dtype.kind == "c"

    @property
    def some_points(self) -> Array:
        return representatives(self.sampled.v)

    @property
    def max_terms(self) -> int:
        m = len(self.s)
        return int(max(MAX_TERMS, min(4 * m, MAX_TERMS_FOR_SAMPLES, MAX_ENTRIES / m)))

    @cached_property
    def count(self) -> int:
        """How many samples have noise of their own: copies and rows left out do not count."""
        return len(self.s) - self.left_out - copies(lambda: self.sampled.folded, self.values)

    @property
    def real_numbers(self) -> int:
        """How many a curve holds, without the rows that are left out."""
        return (len(self.s) - self.left_out) * (2 if self.complex_data else 1)

    @cached_property
    def scatter(self) -> Array:
        """Each curve's weighted noise, as the differences between neighbours show it."""
        return scatter(self.s, self.values, self.whitening.sigma)

    def with_values(self, values: Array) -> SampleObservations:
        """Return the same rows for other curves, sharing all work on the rows."""
        batch = self._without_data if self.batch is None else self.batch
        return replace(self, values=values, batch=batch)

    def changed(self, **changes: Any) -> SampleObservations:
        """Return a copy with other rows, such as other weights or free columns."""
        return replace(self, batch=None, **changes)

    @cached_property
    def _without_data(self) -> SampleObservations:
        return replace(self, values=self.values[:0]) if len(self) else self

    def _keeps_q(self, terms: int) -> bool:
        """Say whether Q is kept, and so serves other curves too. Without `terms`, for any space."""
        m = len(self.s)
        if len(self) != 1 or self.whitening.root is not None:
            return True  # several curves, or a full covariance, cannot be taken in batches of rows
        if not terms:
            terms = self.max_terms if m * self.max_terms <= KEPT_ENTRIES else self.sampled.width
        return m * terms <= max(KEPT_ENTRIES, terms**2)

    @cached_property
    def _fingerprint(self) -> Hashable:
        rows = fingerprint(self.s, self.columns, self.free_bounds, *self.whitening.arrays)
        return rows, self.real, self.complex_data

    def _sharing_key(self, terms: int) -> Hashable:
        return self._fingerprint if self.sampled.shared and self._keeps_q(terms) else None

    def cached(self, key: Hashable, make: Any, terms: int = 0) -> Any:
        keeper: Any = super() if self.batch is None else self.batch
        return keeper.cached(key, make, terms)

    def _source(self) -> ReducedOperator | Mesher:
        if (operator := self._reduced(None)) is None:
            return self.sampled.mesher
        # A long series seldom has full rank, and then this is quicker than the GSVD that it spares.
        long = operator.space.size > 2 * QR_BLOCK
        real = np.isrealobj(operator.A) and np.isrealobj(operator.F)
        return operator.truncated if long and real else operator

    def _integrate(self, space: Space) -> ReducedOperator:
        operator = self._reduced(space)
        assert operator is not None
        return operator

    def _reduced(self, space: Space | None) -> ReducedOperator | None:
        order = self.whitening.order

        def all_at_once(batches: Iterable[Array]) -> tuple[Array, Any]:
            return reduce_rows(self.whitening(side_by_side(np.vstack(list(batches)), self.columns)))

        def with_data(batches: Iterable[Array]) -> Iterator[Array]:
            start = 0
            for rows in batches:
                part, start = slice(start, start + len(rows)), start + len(rows)
                index = part if order is None else order[part]
                yield side_by_side(rows, self.columns[index], self.values[0, index, None])

        def in_batches(batches: Iterable[Array]) -> tuple[Array, Any]:
            return reduce_in_batches(self.whitening.in_batches(with_data(batches)))

        if self.batch is not None or self._keeps_q(space.size if space else 0):
            found = self.sampled.combine(all_at_once, space)
        else:
            found = self.sampled.combine(in_batches, space, order)
        return found and self._operator(found[0], found[1], *found[2])

    def unreduced(self, space: Space | None, index: Array) -> tuple[ReducedOperator, Data]:
        """Return the operator and the data with a row for each of some samples, divided by σ."""
        sigma = 1 if self.whitening.sigma is None else self.whitening.sigma[index, None]
        used = None if self.exact_space else space and self._integrated_space(space)
        found = self.sampled.combine(lambda batches: (np.vstack(list(batches)), None), used, index)
        assert found is not None
        operator = self._operator(found[0], found[1] / sigma, self.columns[index] / sigma, None)
        data = Data((self.values.T[index] / sigma).T, np.zeros(len(self)), len(index))
        return operator, operator.in_rows(data)

    def _kinks(self) -> Array:
        return self.sampled.outer_kinks

    def singular_functions(self, count: int | None) -> Pieces | None:
        return self.sampled.singular_functions(count)

    def projected(self, projector: Any, curves: Array) -> Data:
        b, outside_norm = self._memo(
            projector, lambda: projector.project(self.whitening(self.values.T).T)
        )
        return Data(b[curves], outside_norm[curves], self.count)

    def panel_spaces(self, penalty: ResolvedPenalty) -> Iterator[Space]:
        mesher, kinks = self.mesher, self.kinks(penalty)
        identity, few = penalty.gain and not penalty.order, len(self.s) <= MAX_FOLLOWED_SAMPLES
        if mesher and identity and few and not mesher.findings.unbounded:
            edges = merge_edges(self.cached("all kinks", lambda: self.sampled.all_kinks), kinks)
            edges = subdivide(edges, 8 * np.ptp(kinks) / MAX_FOLLOWED_SAMPLES)
            if len(kinks) < len(edges) <= 1.25 * MAX_FOLLOWED_SAMPLES:
                return (Space(edges, n) for n in SHORT_PANEL_TERMS)
        spaces = super().panel_spaces(penalty)
        edges, terms = next(spaces).edges, (n for n in FIRST_TERMS if n >= penalty.order + 4)
        return chain((Space(edges, n) for n in terms), spaces)

    def _integrated_space(self, space: Space) -> Space:
        return Space(space.edges, FIRST_TERMS[-1]) if space.n in FIRST_TERMS else space

    def operator(self, space: Space | None) -> ReducedOperator:
        return super().operator(space and self._integrated_space(space))

    def detached(self, spaces: Iterable[Space]) -> SampleObservations:
        """Return a copy that holds only arrays, and serves these spaces."""
        sampled = self.sampled.detached(map(self._integrated_space, [*spaces, self.fine_space]))
        return self.changed(sampled=sampled, free=self.free.detached())

    def unresolved(self, basis: Any, curves: Array, spectrum: Spectrum) -> Array:
        # A basis of twice the kernel's rank can show no more, whatever is left.
        if self.exact_space or self.whitening.mixes or 2 * spectrum.modes < basis.size:
            return np.zeros(len(curves))
        both_parts = np.sqrt(2) if self.complex_data and not self.real else 1
        return excess_residual(spectrum, both_parts * self.scatter[curves])

    def fitted(self, x: Any, free: Array, space: Space | None = None) -> Array:
        return self.sampled.apply(x._pieces) + self.columns @ free

    def weighted_residuals(self, fitted: Array) -> Array:
        return self.whitening((self.values[0] - fitted)[:, None])[:, 0]
