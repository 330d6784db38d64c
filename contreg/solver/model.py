"""The ladder of ever larger bases on which a problem is solved, built rung by rung as needed."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Generic, TypeVar

import numpy as np

from .._arrays import Array, fingerprint
from ..functions.domain import edges_of
from ..functions.legendre import Space, space_of
from ..functions.piecewise import Pieces, merge_edges, subdivide
from ..operators.rough import SAME_KINK, TERMS, Rough
from .bases import Basis, complete_basis, right_vectors, spanned_basis
from .box_level import Bounds, BoxLevel
from .level import Level
from .penalty import Form
from .reduction import AtPoints, OverInterval, Reduction, View
from .splines import spline_controls

Rung = TypeVar("Rung")
Kept = TypeVar("Kept")

MAX_BASIS = 1200
SPANS = (32, 64, 128, 256, 512, 1024)
SINGULAR_TERMS = (32, 64, 128)
# Under a penalty of order 0, x has a kink wherever a sample's row has. Up to this many samples the
# panels follow them all, with these numbers of terms.
FOLLOWED_SAMPLES, FEW_TERMS = 1024, (2, 3, 5)
# The size of the one space on which a kernel of no finite rank acts on splines.
BOUNDED_SIZE = {AtPoints: 1100, OverInterval: 600}


class Ladder(Generic[Rung]):
    """A sequence whose entries are made on first use."""

    def __init__(self, makers: Sequence[Callable[[], Rung]]) -> None:
        self._makers = makers
        self._made: dict[int, Rung] = {}

    def __len__(self) -> int:
        return len(self._makers)

    def __getitem__(self, index: int) -> Rung:
        if index not in self._made:
            self._made[index] = self._makers[index]()
        return self._made[index]


@dataclass(frozen=True, eq=False)
class Model:
    """Everything about a problem in one variable but the data's values and the choice of μ."""

    view: View
    form: Form
    prior: Pieces | None = None
    bounds: Bounds | None = None
    real: bool = False
    complex_data: bool = False
    singular: bool = False

    def _kept(self, size: int, make: Callable[[], Kept], *key: Hashable) -> Kept:
        """Let the kernel keep a result, unless it is of no use for other data."""
        if not self.view.reusable(size):
            return make()
        return self.view.kernel._cached((self.view.key, self.real, self.complex_data, *key), make)

    def _finish(self, reduction: Reduction) -> Reduction:
        return reduction.real(self.complex_data) if self.real else reduction

    @cached_property
    def _source(self) -> Reduction | Rough:
        def make() -> Reduction | Rough:
            source = self.view.source()
            return source if isinstance(source, Rough) else self._finish(source)

        view = self.view
        if isinstance(view, AtPoints) and not view.reusable(MAX_BASIS):
            return self._kept(view.rows.space.size if view.rows.space else 1, make, "source")
        return self._kept(0, make, "source")

    def _reduction(self, space: Space) -> Reduction:
        source = self._source
        if isinstance(source, Reduction):
            return source
        key = ("rows", fingerprint(space.edges), space.n)
        return self._kept(
            space.size, lambda: self._finish(self.view.integrate(source, space)), *key
        )

    def _level(self, space: Space, basis: Callable[[Reduction], Basis], *key: Hashable) -> Level:
        def make() -> Level:
            reduction = self._reduction(space)
            return Level(reduction, basis(reduction), self.form.unpenalized, self.prior)

        size = self._source.space.size if isinstance(self._source, Reduction) else space.size
        prior = None if self.prior is None else fingerprint(*self.prior)
        return self._kept(size, make, self.form.key, prior, fingerprint(space.edges), space.n, *key)

    @cached_property
    def levels(self) -> Ladder[Level]:
        if self.singular:
            return Ladder(list(self._singular_levels()))

        def level(space: Space) -> Level:
            return self._level(space, lambda _: complete_basis(space, self.form))

        source = self._source
        spaces = self._panels(source) if isinstance(source, Rough) else self._degrees(source.space)
        return Ladder([partial(level, space) for space in spaces])

    def _degrees(self, kernel_space: Space) -> Iterator[Space]:
        """Yield spaces for a kernel of finite rank."""
        order = self.form.order
        if self.form.gain is not None:
            # x⁽ᵐ⁾ is an m-fold integral of the rows, so this space holds x exactly.
            yield Space(kernel_space.edges, kernel_space.n + 2 * order)
            return
        edges = merge_edges(kernel_space.edges, self.form.edges)
        panels = len(edges) - 1
        n = max(order + 3, min(max(kernel_space.n + 2 * order, 24), MAX_BASIS // (6 * panels)))
        yield Space(edges, n)
        yield Space(edges, n := n * 3 // 2)
        while (n := n * 3 // 2) * panels <= MAX_BASIS:
            yield Space(edges, n)

    def _kinks(self, rough: Rough) -> Array:
        edges = self._kept(0, lambda: self.view.kinks(rough), "kinks")
        given = [self.form.edges, *(f.edges for f in (*self.form.unpenalized, self.prior) if f)]
        for extra in given:
            if len(extra) <= 18:  # more would crowd out the panels that refinement needs
                edges = merge_edges(edges, extra, SAME_KINK * np.ptp(edges))
        return edges

    def _panels(self, rough: Rough, most: int = MAX_BASIS, follow: bool = True) -> Iterator[Space]:
        """Yield spaces for a kernel of no finite rank."""
        view, order, kinks = self.view, self.form.order, self._kinks(rough)
        few_samples = isinstance(view, AtPoints) and len(view.v) <= FOLLOWED_SAMPLES
        if follow and few_samples and self.form.gain and not order and not rough.findings.unbounded:
            assert isinstance(view, AtPoints)
            edges = self._kept(0, lambda: rough.with_kinks(rough.ends, view.v), "all kinks")
            edges = subdivide(merge_edges(edges, kinks), np.ptp(kinks) / 128)
            if len(kinks) < len(edges) <= FOLLOWED_SAMPLES + 256:
                yield from (Space(edges, n) for n in FEW_TERMS)
                return
        count, sizes = 4, [0]
        while True:
            edges = (rough.even_panels if order else rough.panels)(count, kinks)
            if not order and isinstance(view, OverInterval):
                crowded = self._kept(0, partial(rough.crowded, count), "crowded", count)
                edges = merge_edges(edges, crowded, SAME_KINK * np.ptp(edges))
            space = Space(edges, max(TERMS, order + 8))
            count += min(count, 16)
            if space.size > most and len(sizes) > 2:
                return
            if space.size >= 1.25 * sizes[-1]:  # or two levels could agree by being nearly the same
                sizes.append(space.size)
                yield space

    def _singular_levels(self) -> Iterator[Callable[[], Level]]:
        kernel, source = self.view.kernel, self._source

        def level(space: Space, columns: Array | None, terms: int | None = None) -> Level:
            def basis(reduction: Reduction) -> Basis:
                psi = right_vectors(reduction.on(space))[:, :terms] if columns is None else columns
                return spanned_basis(space, psi, self.form)

            return self._level(space, basis, "singular", terms)

        def from_expansion(terms: int | None) -> Level:
            pieces = kernel.sve(terms).psi._pieces
            return level(space_of(pieces), space_of(pieces).project(pieces), terms)

        if isinstance(source, Reduction) and self.form.order and _is_graded(source.space):
            # The exact ψ have thin layers at the kernel's singular point, which would rule their
            # derivatives. The paper's are single polynomials, and so are these.
            yield partial(level, Space(edges_of(kernel.t), SINGULAR_TERMS[-1]), None)
        elif isinstance(source, Reduction):
            usable = kernel.s is not None and not source.split
            yield partial(from_expansion, None) if usable else partial(level, source.space, None)
        elif kernel.s is not None and not self.real:
            yield from (partial(from_expansion, terms) for terms in SINGULAR_TERMS)
        else:
            kinks = self._kinks(source)
            for terms in SINGULAR_TERMS:
                yield partial(level, Space(source.panels(terms // 4, kinks), TERMS), None, terms)

    @cached_property
    def _short_reduction(self) -> Reduction:
        source = self._source
        if isinstance(source, Reduction):
            return source.shortened()
        *_, space = self._panels(source, BOUNDED_SIZE[type(self.view)], follow=False)
        return replace(self._reduction(space).shortened(), exact=False)

    @cached_property
    def box_levels(self) -> Ladder[BoxLevel]:
        bounds, declared = self.bounds, edges_of(self.view.kernel.t)
        if bounds is None:
            return Ladder([])

        def level(spans: int) -> BoxLevel:
            controls = spline_controls(subdivide(declared, np.ptp(declared) / spans), self.form)
            return BoxLevel(
                self._short_reduction, controls, bounds, self.form.unpenalized, self.prior
            )

        return Ladder([partial(level, spans) for spans in SPANS])


def _is_graded(space: Space) -> bool:
    return bool(space.halves.min() < 1e-3 * space.halves.max())
