"""The product K₂K₁ of two operators, whose kernel is k(s, t) = ∫ k₂(s, u) k₁(u, t) du.

If a factor has a finite rank, so has the product. From k₁ = Σ aᵢ(u) bᵢ(t) follows
k = Σ (K₂aᵢ)(s) bᵢ(t), and likewise from k₂ with the transpose of K₁. Otherwise K₂K₁x is K₂(K₁x),
and the product's matrix is that of K₂ times that of K₁, through a space in u that resolves K₁x.
These are the iterated kernels of Tricomi, Integral Equations, 1957, ch. 1 and 2.
"""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from .._arrays import Array, fingerprint
from ..errors import ResolutionError, ResolutionWarning, warn
from ..functions import piecewise
from ..functions.domain import edges_of, ends_of, same_interval
from ..functions.legendre import Space, polynomials, space_of
from ..functions.piecewise import Pieces
from . import algebra
from .composite import Change, Composite, image_edges, rows_of, with_row_kinks
from .formula import Formula
from .quadrature import ORDER
from .rough import Rough, just_inside
from .singular_value_expansion import Expansion

if TYPE_CHECKING:
    from .kernel import Kernel

# The panels in u resolve the images of so many polynomials, with the second number of terms.
TRIAL_POLYNOMIALS, MIDDLE_TERMS = 3, 24
# Past so many terms in all, the panels in u are short enough to do with fewer each.
MIDDLE_SIZE = 1536


class Product(Composite):
    """The inner factor, K₁, has an s interval and is no composite."""

    def __init__(self, outer: Kernel, inner: Kernel) -> None:
        super().__init__(outer, inner)
        self.outer, self.inner = outer, inner
        self.middle = inner._s_domain("the right factor of this product")
        if not same_interval(outer.t, self.middle):
            raise ValueError(
                f"in K2 @ K1, K2 has t in {outer.t} but K1 has s in {self.middle}; these must be "
                "the same interval, so check the order of the factors"
            )

    def formula(self) -> Formula:
        tol = max(part._formula.tol or 0 for part in self.parts) or None
        return Formula(self, self.outer.s, self.inner.t, tol=tol, quadrature=self.rough)

    def changed(self, along_s: Change, along_t: Change = lambda K: K) -> Kernel:
        return along_s(self.outer) @ along_t(self.inner)

    def flipped(self, flip: Change) -> Kernel:
        return flip(self.inner) @ flip(self.outer)

    @property
    def _terms(self) -> tuple[Pieces, Pieces] | None:
        """The functions of s and those of t whose products add up to k, if there are any."""
        return self._once("terms", self._find_terms)

    def _find_terms(self) -> tuple[Pieces, Pieces] | None:
        # The functions to be integrated carry the σᵢ, so that the roughest need the fewest digits.
        if self.outer.s and isinstance(found := self.inner._analysis, Expansion):
            phi, sigma, psi = found.singular
            left = self.outer._image(found.s_space.pieces(phi * sigma))
            return left, found.t_space.pieces(psi.conj())
        if self.inner._formula.quadrature:  # it is convolved, and has no cheap transpose
            return None
        if self.outer.s and isinstance(found := self.outer._analysis, Expansion):
            phi, sigma, psi = found.singular
            right = self.inner.T._image(found.t_space.pieces(psi.conj() * sigma))
            return found.s_space.pieces(phi), right
        return None

    def expansion(self) -> Expansion | None:
        if self._terms is None:
            return None
        left, right = self._terms
        s_space, t_space = space_of(left), space_of(right)
        q, r = np.linalg.qr(s_space.project(left))
        return Expansion(self.formula(), s_space, q, t_space, t_space.project(right) @ r.T)

    def roughs(self, v: Array) -> list[Rough]:
        if self._terms or isinstance(inner := self.inner._analysis, Expansion):
            return []
        outer = rows_of(self.outer, v).rough
        return [outer, inner] if outer else [inner]

    def image(self, x: Pieces) -> Pieces:
        return self.outer._image(self.inner._image(x))

    def apply(self, v: Array, x: Pieces) -> Array:
        return rows_of(self.outer, v).apply(self.inner._image(x))

    def rows(self, v: Array, space: Space) -> Array:
        key = fingerprint(space.edges), space.n
        middle, matrix = self._cached(key, lambda: self._inner_matrix(space))
        return rows_of(self.outer, v).on(middle) @ matrix

    def _inner_matrix(self, space: Space) -> tuple[Space, Array]:
        """Return a space in u, and the matrix of K₁ from `space` to it."""
        inner = self.inner._analysis
        assert isinstance(inner, Rough)
        edges = piecewise.merge_edges(
            inner.s_space(space).edges, self._once("panels", self._panels)
        )
        terms = max(space.n + 2, min(MIDDLE_TERMS, MIDDLE_SIZE // len(edges)))
        middle = Space(edges, min(terms, ORDER))
        return middle, inner.between(middle, space)

    def _panels(self) -> Array:
        """Return edges in u that follow the layers and singularities which K₁ gives a smooth x."""
        images = self.inner._image(polynomials(edges_of(self.inner.t), TRIAL_POLYNOMIALS))
        accuracy = self.inner._analysis.findings.accuracy  # type: ignore[union-attr]
        return piecewise.shorten(images, MIDDLE_TERMS, accuracy * images.bound).edges

    def with_kinks(self, edges: Array, v: Array) -> Array:
        u = with_row_kinks(self.outer, ends_of(self.middle), v)
        return with_row_kinks(self.inner, edges, just_inside(u))

    def image_edges(self, edges: Array) -> Array:
        return image_edges(self.outer, image_edges(self.inner, edges))

    def __call__(self, s: Array, t: Array) -> Array:
        (points, row), (places, column) = (np.unique(a, return_inverse=True) for a in (s, t))
        row, column = np.broadcast_arrays(row.reshape(np.shape(s)), column.reshape(np.shape(t)))
        v, u = self.outer._v(points), self.inner.t.map.to_u(places)
        if self._terms:
            left, right = map(piecewise.evaluate, self._terms, (v, u))
        elif isinstance(inner := self.inner._analysis, Expansion):
            left = rows_of(self.outer, v).apply(inner.s_space.pieces(inner.left))
            right = inner.t_space.values(inner.right, u)
        else:
            return self._values(points[row].ravel(), places[column].ravel()).reshape(row.shape)
        if len(v) * len(u) <= 4 * row.size:  # a table, and no scattered points
            return (left @ right.T)[row, column]
        return (left[row] * right[column]).sum(axis=-1)

    def _values(self, s: Array, t: Array) -> Array:
        """Integrate for each pair of s and t."""
        if self.outer._formula.quadrature:  # its values are integrals too, so avoid them
            with suppress(ResolutionError):  # an unbounded column of k₁ may have no bounded image
                return self._by_columns(s, t)
        if self.outer._composite and any(part._composite for part in self.outer._composite.parts):
            raise ResolutionError(
                "this product has too many singular factors to give its values; it can still be "
                "applied, expanded and solved with"
            )
        with suppress(ResolutionError):
            return self._by_pairs(s, t)
        apart = s != t
        values = self._by_pairs(s[apart], t[apart])
        diagonal = [self._on_diagonal(point) for point in s[~apart]]
        order = np.argsort(np.argsort(~apart, kind="stable"))
        return np.append(values, diagonal)[order]

    def _on_diagonal(self, s: float) -> complex:
        """Return k(s, s). Two singularities meet there, and may not be integrable together."""
        with suppress(ResolutionError):
            return self._by_pairs(np.array([s]), np.array([s]))[0]
        return np.inf

    def _by_pairs(self, s: Array, t: Array) -> Array:
        """Integrate k₂(sᵢ, u) k₁(u, tᵢ) as row i of a kernel of its own."""
        if not len(s):
            return np.empty(0)
        outer, inner = self.outer._formula, self.inner._formula

        def integrand(i: Array, u: Array) -> Array:
            return outer.k(s[i.astype(int)], u) * inner.k(u, t[i.astype(int)])

        domain = algebra.with_points(outer.t, self.middle)
        pairs = Formula(integrand, None, domain, lambda i: (s[int(i)], t[int(i)]))
        parts = [part.quadrature for part in self.roughs(self.outer._v(np.unique(s)))]
        cells, accuracy = max(len(q.edges) - 1 for q in parts), max(q.accuracy for q in parts)
        one = Pieces(ends_of(domain), np.ones((1, 1)))
        values = Rough.uncalibrated(pairs, cells, accuracy, 0.0).apply(np.arange(len(s)) + 0.0, one)
        if pairs.faults:
            warn("a value of this product was not resolved; loosen tol=", ResolutionWarning)
        return values

    def _by_columns(self, s: Array, t: Array) -> Array:
        """Apply K₂ to k₁(·, t) for each t, since the values of k₂ are integrals too."""
        values, k = np.zeros(len(s)), self.inner._formula.k
        for place in np.unique(t):
            column = self.outer.apply(lambda u, place=place: k(u, place), s[t == place])
            values = values.astype(np.result_type(values, column), copy=False)
            values[t == place] = column
        return values
