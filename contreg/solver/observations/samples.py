"""Measured samples: the image is observed at points, for one curve or for many."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Iterator
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._arrays import Array, fingerprint
from ...data.scatter import copies, scatter
from ...data.whitening import Whitening
from ...functions.domain import edges_of
from ...functions.legendre import Space
from ...functions.piecewise import merge_edges, subdivide
from ...linear.problem import SmallProblem
from ...operators.kernel import Kernel
from ...operators.rough import SEARCH_CELLS, TERMS, Rough
from ...operators.rows import Rows, Unresolved, representatives
from ..penalty import ResolvedPenalty
from .curves import Compressed, CurveObservations
from .frames import SampleFrame, absorb, factor, side_by_side
from .free import FreeTerms
from .leftover import leftover

if TYPE_CHECKING:
    from ..bases.basis import Trial

# A factorization of the rows is kept for other data only up to this many entries.
KEPT_ENTRIES = 2**21
# A space may have so many terms for each sample, up to so many terms and entries in all.
TERMS_PER_SAMPLE, MOST_TERMS, MOST_ENTRIES = 4, 5200, 2e7
# Under a penalty of order 0, x has a kink wherever a sample's row has. Up to this many samples the
# panels follow them all, on top of so many even ones, with these numbers of terms.
FOLLOWED_SAMPLES, EVEN_PANELS, FEW_TERMS = 1024, 128, (2, 3, 5)
# The first space has so many terms fewer on each panel than the second.
SPARED_TERMS = 4
# A search for a model's parameters integrates on so many panels, with so many points on each.
PLAIN_PANELS, PLAIN_TERMS = 16, 16


class SampleObservations(CurveObservations):
    """`values` has a row per curve. With `lone`, no other values will follow, and so any number
    of samples can be compressed in bounded memory. `columns` are the free terms at the samples.
    """

    first_panels = SEARCH_CELLS[0]  # fewer would be no quicker to integrate
    spline_size = 1024
    ignored = 0  # how many rows have been given no weight
    are_counts = False

    def __init__(
        self,
        kernel: Kernel,
        s: Array,
        values: Array,
        whitening: Whitening,
        free: FreeTerms,
        real: bool,
        lone: bool = True,
    ) -> None:
        if s.ndim != 1:
            raise ValueError(f"the samples have {s.shape[1]} dimensions but the kernel has one")
        super().__init__(kernel, free, real, values.dtype.kind == "c")
        self.s, self.v, self.values, self.whitening = s, kernel._v(s), values, whitening
        self.columns, self.lone = free.at_samples(s), lone and not whitening.mixes
        self.largest = int(
            max(self.largest, min(TERMS_PER_SAMPLE * len(s), MOST_TERMS, MOST_ENTRIES / len(s)))
        )
        self._raw: dict[Hashable, Any] = {}
        self._of_values: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return len(self.values)

    def with_values(self, values: Array) -> SampleObservations:
        """Return the same rows for other curves, sharing all work on the rows."""
        other = copy.copy(self)
        other.values, other._of_values = values, {}
        return other

    def changed(
        self, whitening: Whitening | None = None, columns: Array | None = None, values: Any = None
    ) -> SampleObservations:
        """Return these observations with other weights, free columns or values."""
        other = self.with_values(self.values if values is None else values)
        other.whitening = whitening or self.whitening
        other.columns = self.columns if columns is None else columns
        other.free_count, other._own = other.columns.shape[1], {}
        other.lone = self.lone and not other.whitening.mixes
        for name in ("key", "source", "exact_space"):
            vars(other).pop(name, None)
        return other

    def by_plain_quadrature(self) -> SampleObservations:
        """Return a rough copy for a search: its rows are values at fixed Gauss points."""
        edges = edges_of(self.kernel.t)
        space = Space(subdivide(edges, np.ptp(edges) / PLAIN_PANELS), PLAIN_TERMS)
        other = self.changed()
        other.private = True
        other._raw = {"rows": Rows.on_trust(self.kernel._formula, self.v, space)}
        return other

    def start_like(self, other: SampleObservations) -> None:
        """Spare the analysis of the kernel, which differs little from the other's."""
        if other.rows.allowed and self.kernel.t == other.kernel.t and self.kernel.s is None:
            self._raw["rows"] = other.rows.for_formula(self.kernel._formula)

    def detached(self, spaces: Iterable[Space]) -> SampleObservations:
        """Return a copy that holds only arrays, and serves these spaces, for a worker."""
        for space in spaces:
            self.compressed(space)
        other = self.with_values(self.values[:0])
        known = ("fine_space", "kernel_error", "exact_space", "folded")
        vars(other).update({name: getattr(self, name) for name in known})
        vars(other).update(kernel=None, free=None, private=True, _raw={})
        vars(other)["source"] = self.source if self.exact_space else None
        other._own = {key: kept for key, kept in self._own.items() if key[0] == "rows"}  # type: ignore[index]
        return other

    @cached_property
    def key(self) -> Hashable:  # type: ignore[override]
        return fingerprint(self.s, self.columns, *self.whitening.arrays)

    def _reusable(self, size: int) -> bool:
        size = size or (self.largest if len(self.s) * self.largest <= KEPT_ENTRIES else self._width)
        return not self.lone or len(self.s) * size <= KEPT_ENTRIES or len(self.s) <= size

    @property
    def some_points(self) -> Array:
        return representatives(self.v)

    @property
    def _width(self) -> int:
        return self.rows.space.size if self.rows.space else 1

    @property
    def rows(self) -> Rows:
        if "rows" not in self._raw:
            self._raw["rows"] = self.kernel._rows(self.v)
        return self._raw["rows"]

    def _source(self) -> Compressed | Rough:
        while (space := self.rows.space) is not None:
            try:
                nodal = self._compress(space, self._batches(space))
            except Unresolved:
                continue
            return self._finished(space, space.from_values(nodal[0].T).T, *nodal[1:])
        assert self.rows.rough is not None
        return self.rows.rough

    def _batches(self, space: Space) -> Iterable[Array]:
        """Return the unweighted rows, and keep them for other weights if they are few."""
        rough = self.rows.rough if self.rows.space is None else None
        batches = rough.rows(self.v, space) if rough else self.rows.batches()
        if len(self.s) * space.size > KEPT_ENTRIES:
            return batches
        if (key := (fingerprint(space.edges), space.n)) not in self._raw:
            self._raw[key] = list(batches)
        return self._raw[key]

    def design(self, space: Space) -> Compressed:
        """Return the operator with a row for each sample, weighted but not compressed."""
        space = self.exact_space or space
        rows = np.vstack(list(self._batches(space)))
        rows = space.from_values(rows.T).T if self.exact_space else rows
        return self._finished(
            space, self.whitening(rows), self.whitening(self.columns), SampleFrame()
        )

    def _own_kinks(self) -> Array:
        assert self.rough is not None
        return self.rough.kinks_at(self.v)

    def _integrate(self, space: Space) -> Compressed:
        return self._finished(space, *self._compress(space, self._batches(space)))

    def _compress(self, space: Space, batches: Iterable[Array]) -> tuple[Array, Array, Any]:
        """Return the rows and the free columns in a frame, from a batch of rows at a time."""
        frame: Any = SampleFrame()
        if self._reusable(space.size):
            joined = self.whitening(side_by_side(np.vstack(list(batches)), self.columns))
            if len(joined) > joined.shape[1]:
                joined, reflectors = factor(joined)
                frame = SampleFrame(reflectors)
        else:
            joined, frame = absorb(self._weighted(batches))
        return joined[:, : space.size], joined[:, space.size :], frame

    def _weighted(self, batches: Iterable[Array]) -> Iterator[tuple[Array, ...]]:
        start = 0
        for rows in batches:
            part, start = slice(start, start + len(rows)), start + len(rows)
            blocks = (rows, self.columns[part], self.values[0, part, None])
            yield tuple(self.whitening(block, part) for block in blocks)

    def _once(self, key: Hashable, make: Any) -> Any:
        if key not in self._of_values:
            self._of_values[key] = make()
        return self._of_values[key]

    @cached_property
    def folded(self) -> Array:
        """The points, with those made equal that mirror each other under the kernel."""
        return self.kernel._folded(self.s)

    @property
    def count(self) -> int:
        """How many samples carry news of the noise."""
        copied = self._once("copies", lambda: copies(lambda: self.folded, self.values))
        return len(self.s) - self.ignored - copied

    def with_data(self, problem: SmallProblem, operator: Compressed, rows: Array) -> SmallProblem:
        def project() -> Any:  # the frame is held, so that its id stays its own
            return *operator.frame.project(self.whitening(self.values.T).T), operator.frame

        b, outside, _ = self._once(id(operator.frame), project)
        return problem.with_data(b[rows], outside[rows], self.count)

    def panel_spaces(self, penalty: ResolvedPenalty) -> Iterator[Space]:
        rough, kinks = self.rough, self.kinks(penalty)
        identity = penalty.gain and not penalty.order
        if rough and identity and len(self.v) <= FOLLOWED_SAMPLES and not rough.findings.unbounded:
            edges = self.kept(("all kinks",), lambda: rough.with_kinks(rough.ends, self.v))
            edges = subdivide(merge_edges(edges, kinks), np.ptp(kinks) / EVEN_PANELS)
            if len(kinks) < len(edges) <= FOLLOWED_SAMPLES + 2 * EVEN_PANELS:
                return (Space(edges, n) for n in FEW_TERMS)
        spaces = super().panel_spaces(penalty)
        first = next(spaces)
        # Fewer terms on the same panels need no integrals of their own, and often agree already.
        return chain([Space(first.edges, first.n - SPARED_TERMS), first], spaces)

    def compressed(self, space: Space) -> Compressed:
        return super().compressed(
            Space(space.edges, TERMS) if space.n == TERMS - SPARED_TERMS else space
        )

    @property
    def scatter(self) -> Array:
        """Each curve's weighted noise, as the differences between neighbours show it."""
        return self._once("scatter", lambda: scatter(self.s, self.values, self.whitening.sigma))

    def leftover(self, trial: Trial) -> Array:
        spectrum = trial.fit.spectrum
        # A basis that has twice the kernel's rank can show no more, whatever is left.
        if self.exact_space or self.whitening.mixes or 2 * spectrum.modes < trial.basis.size:
            return super().leftover(trial)
        parts = 1 if self.real or not self.complex_data else np.sqrt(2)
        return leftover(spectrum, parts * self.scatter[trial.rows])

    def fitted(self, x: Any, free: Array) -> Array:
        space = self.rows.space
        kept = space and self._raw.get((fingerprint(space.edges), space.n))
        image = (
            np.vstack(kept) @ space.nodal_weights(space.project(x._pieces))
            if kept and space
            else self.rows.apply(x._pieces)
        )
        return image + self.columns @ free
