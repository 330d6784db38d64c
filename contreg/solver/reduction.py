"""The step from an operator, seen over an interval or at points, to a small matrix."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array, adjoint, fingerprint, finite, norm, split_parts
from ..functions.fun import as_fun
from ..functions.legendre import Space, hull, space_of
from ..functions.sampling import Vectorised
from ..operators.kernel import Kernel
from ..operators.lowrank import Expansion
from ..operators.rough import Rough
from ..operators.rows import Rows, Unresolved
from ..regularization.gsvd import svd
from .frames import Frame, FunctionFrame, SampleFrame, absorb, factor, side_by_side

# A factorization of the rows is kept for other data only up to this many entries.
KEPT_ENTRIES = 2**21
# Directions in which the model is this much weaker than in its best one carry only rounding.
WEAK = 1e-14


@dataclass(frozen=True, eq=False)
class Reduction:
    """The misfit is ‖matrix·x + free·c − b‖² + outside², with x in the coordinates of `space`."""

    space: Space
    matrix: Array
    free: Array
    frame: Frame
    count: int | None = None  # how many numbers the data are; None for a function
    split: bool = False  # the real parts of all rows are followed by their imaginary parts
    strong: Array | None = None  # the directions, within the frame, to which the rows were cut
    exact: bool = True  # the operator sees nothing outside `space`

    def reduce(self, data: Any) -> tuple[Array, Array]:
        b, outside = self.frame.reduce(data)
        if self.split:
            b = split_parts(b, axis=1)
        if self.strong is not None:
            whole, b = b, b @ self.strong
            outside = np.hypot(outside, norm(whole - b @ self.strong.T, axis=1))
        return b, outside

    def in_frame(self, rows: Array) -> Array:
        """Undo the cut and the split."""
        if self.strong is not None:
            rows = self.strong @ rows
        return rows[: len(rows) // 2] + 1j * rows[len(rows) // 2 :] if self.split else rows

    def on(self, space: Space) -> Array:
        """Return the matrix that acts on the coordinates of another space."""
        return self.space.convert(self.matrix.T, space).T

    def real(self, complex_data: bool) -> Reduction:
        """Return the reduction for real unknowns."""
        if not (complex_data or np.iscomplexobj(self.matrix) or np.iscomplexobj(self.free)):
            return self
        matrix, free = split_parts(self.matrix), split_parts(self.free)
        return replace(
            self, matrix=matrix, free=free, count=self.count and 2 * self.count, split=True
        )

    def shortened(self) -> Reduction:
        """Return a real reduction with no more rows than its numerical rank."""
        free = self.free / np.maximum(norm(self.free, axis=0), 1e-300)
        u, sizes, _ = svd(np.hstack([self.matrix / (norm(self.matrix) or 1), free]))
        strong = u[:, sizes > WEAK]
        return replace(
            self, matrix=strong.T @ self.matrix, free=strong.T @ self.free, strong=strong
        )


class FreeTerms:
    """Numbers or functions of s that are fitted beside Kx."""

    def __init__(self, terms: Sequence[Any]) -> None:
        for term in terms:
            if not callable(term) and finite(term, "a free term").ndim:
                raise TypeError("a free term is a number or a function of s, not an array")
        self.terms = terms

    def __call__(self, s: Array) -> Array:
        """Return a column per term."""
        columns = [
            Vectorised(term, "a free term")(s) if callable(term) else np.full(s.shape, term + 0.0)
            for term in self.terms
        ]
        return (
            finite(np.stack(columns, axis=-1), "a free term")
            if columns
            else np.empty((*s.shape, 0))
        )


class OverInterval:
    """A kernel whose image is observed at every s."""

    def __init__(self, kernel: Kernel, free: FreeTerms) -> None:
        self.kernel, self.free = kernel, free
        self.domain = kernel._s_domain("data given as a function")
        self.pieces = [as_fun(term, self.domain, "a free term")._pieces for term in free.terms]
        self.key: Hashable = fingerprint(*(array for f in self.pieces for array in f))

    def reusable(self, size: int) -> bool:
        return True

    def source(self) -> Reduction | Rough:
        """Return the reduction that serves for every x, or the quadrature if there is none."""
        form = self.kernel._form
        if isinstance(form, Expansion):
            return self.assemble(form.t_space, form.right.T, FunctionFrame(form.s_space, form.left))
        return form

    def kinks(self, rough: Rough) -> Array:
        return rough.kinks

    def integrate(self, rough: Rough, space: Space) -> Reduction:
        s_space, matrix = rough.galerkin(space)
        return self.assemble(space, matrix, FunctionFrame(s_space))

    def assemble(self, space: Space, matrix: Array, frame: FunctionFrame) -> Reduction:
        """Widen the frame until it holds the free terms too."""
        if not self.pieces:
            return Reduction(space, matrix, matrix[:, :0].real, frame)
        wide = hull(frame.space, *map(space_of, self.pieces))
        free = np.stack([wide.project(f) for f in self.pieces], axis=1)
        if frame.left is None:
            return Reduction(space, frame.space.convert(matrix, wide), free, FunctionFrame(wide))
        left = frame.space.convert(frame.left, wide)
        q = np.linalg.qr(np.hstack([left, free]))[0]
        return Reduction(
            space, adjoint(q) @ left @ matrix, adjoint(q) @ free, FunctionFrame(wide, q)
        )


class AtPoints:
    """A kernel whose image is observed at samples.

    Given the `values` of one curve, it can reduce any number of samples in bounded memory.
    """

    def __init__(
        self, kernel: Kernel, free: FreeTerms, s: Array, sigma: Array | None, values: Array | None
    ) -> None:
        if s.ndim != 1:
            raise ValueError(f"the samples have {s.shape[1]} dimensions but the kernel has one")
        self.kernel, self.free, self.s, self.sigma, self.values = kernel, free, s, sigma, values
        self.v = kernel._v(s)

    @cached_property
    def key(self) -> Hashable:
        return fingerprint(self.s, self.free(self.s), () if self.sigma is None else self.sigma)

    def reusable(self, size: int) -> bool:
        """Say whether a reduction to this many columns serves other values too."""
        return self.values is None or len(self.s) * size <= KEPT_ENTRIES or len(self.s) <= size

    @cached_property
    def rows(self) -> Rows:
        return self.kernel._rows(self.v)

    def source(self) -> Reduction | Rough:
        rows = self.rows
        while (space := rows.space) is not None:
            try:
                nodal = self.assemble(space, rows.batches())
            except Unresolved:
                continue
            return replace(nodal, matrix=space.from_values(nodal.matrix.T).T)
        assert rows.rough is not None
        return rows.rough

    def kinks(self, rough: Rough) -> Array:
        return rough.kinks_at(self.v)

    def integrate(self, rough: Rough, space: Space) -> Reduction:
        return self.assemble(space, rough.rows(self.v, space))

    def assemble(self, space: Space, batches: Iterable[Array]) -> Reduction:
        """Reduce the rows of the operator on this space, which come a batch at a time."""
        frame: Frame
        if self.reusable(space.size):
            joined = side_by_side(
                *map(np.vstack, zip(*self._weighted(batches, False), strict=True))
            )
            reflectors = None
            if len(joined) > joined.shape[1]:
                joined, reflectors = factor(joined)
            frame = SampleFrame(self.sigma, reflectors)
        else:
            joined, frame = absorb(self._weighted(batches, True))
        return Reduction(
            space, joined[:, : space.size], joined[:, space.size :], frame, len(self.s)
        )

    def _weighted(self, batches: Iterable[Array], with_data: bool) -> Iterator[tuple[Array, ...]]:
        start = 0
        for rows in batches:
            part, start = slice(start, start + len(rows)), start + len(rows)
            blocks = [rows, self.free(self.s[part])]
            if with_data:
                assert self.values is not None
                blocks.append(self.values[part, None])
            yield tuple(
                blocks if self.sigma is None else (b / self.sigma[part, None] for b in blocks)
            )


View = OverInterval | AtPoints
