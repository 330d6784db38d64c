"""The product K₂K₁ of two operators, whose kernel is k(s, t) = ∫ k₂(s, u) k₁(u, t) du.

If a factor has a finite rank, so has the product. From k₁ = Σ aᵢ(u) bᵢ(t) follows
k = Σ (K₂aᵢ)(s) bᵢ(t), and likewise from k₂ with the transpose of K₁. Otherwise each value of k is
an integral, and sampling it as one does a formula would be slow. So K₂K₁x is found as K₂(K₁x), and
the product's matrix as that of K₂ times that of K₁, through a space in u that resolves K₁x.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array, fingerprint
from ..errors import ResolutionError, ResolutionWarning, warn
from ..functions import piecewise
from ..functions.domain import ends_of, require_same
from ..functions.legendre import Space, polynomials, space_of
from ..functions.piecewise import Pieces
from .formula import Formula
from .operator import Operator
from .quadrature import ORDER, RowQuadrature
from .rough import Rough, just_inside
from .singular_value_expansion import Expansion

# The panels in u resolve the images of so many polynomials, with the second number of terms.
TRIAL_POLYNOMIALS, MIDDLE_TERMS = 3, 24
# Past so many terms in all, the panels in u are short enough to do with fewer each.
MIDDLE_SIZE = 1536
# So many rows are formed at a time, which bounds the memory for long data.
ROWS_PER_BATCH = 2048


class Product(Operator):
    """k(s, t), from two `Kernel`s. The inner one, K₁, is no product itself."""

    def __init__(self, outer: Any, inner: Any) -> None:
        super().__init__()
        self.outer, self.inner = outer, inner
        middle = inner._s_domain("the right factor of this product")
        require_same(outer.t, middle, "in K2 @ K1, the t of K2 and the s of K1")
        for factor in (outer, inner):
            factor._formula.require_compact("product with another kernel")
            factor._require_finite("a product of kernels")
        if inner._formula.quadrature and inner._formula.quadrature(ends_of(middle)):
            raise ValueError("a convolved, kinked K1 is no right factor; use K2 @ (K1 @ x)")

    def formula(self) -> Formula:
        tol = max(self.outer._formula.tol or 0, self.inner._formula.tol or 0) or None
        return Formula(self, self.outer.s, self.inner.t, tol=tol, quadrature=self.rough)

    def outer_rows(self, v: Array) -> Any:
        return self._cached(fingerprint(v), lambda: self.outer._rows(v))

    def rough(self, v: Array) -> Rough | None:
        """Return the quadrature for these rows, or None if k is a short sum of products."""
        if self.expansion or isinstance(self.inner._analysis, Expansion):
            return None
        return RoughProduct(self, self.outer_rows(v).rough or self.inner._analysis)

    @property
    def expansion(self) -> Expansion | None:
        """The low-rank form, if there is an s interval and a factor has one."""
        return self._once("expansion", self._expand)

    def _expand(self) -> Expansion | None:
        # The functions to be integrated carry the σᵢ, so that the roughest need the fewest digits.
        if self.outer.s and isinstance(found := self.inner._analysis, Expansion):
            phi, sigma, psi = found.singular
            left = self.outer._image(found.s_space.pieces(phi * sigma))
            right = found.t_space.pieces(psi.conj())
        elif self.outer.s and isinstance(found := self.outer._analysis, Expansion):
            phi, sigma, psi = found.singular
            left = found.s_space.pieces(phi)
            right = self.inner.T._image(found.t_space.pieces(psi.conj() * sigma))
        else:
            return None
        s_space, t_space = space_of(left), space_of(right)
        q, r = np.linalg.qr(s_space.project(left))
        return Expansion(self.formula(), s_space, q, t_space, t_space.project(right) @ r.T)

    def __call__(self, s: Array, t: Array) -> Array:
        found = self.expansion or self.inner._analysis
        if not isinstance(found, Expansion):
            s, t = np.broadcast_arrays(s, t)
            return self._integrals(s.ravel(), t.ravel()).reshape(s.shape)
        v, terms = self.outer._v(np.ravel(s)), found.s_space.pieces(found.left)
        left = piecewise.evaluate(terms, v) if self.expansion else self.outer_rows(v).apply(terms)
        right = found.t_space.values(found.right, self.inner.t.map.to_u(np.ravel(t)))
        rank = right.shape[1:]
        return np.vecdot(left.conj().reshape(np.shape(s) + rank), right.reshape(np.shape(t) + rank))

    def _integrals(self, s: Array, t: Array) -> Array:
        """Return k at pairs of points. At s = t, two singularities may make it infinite."""
        if self.outer._formula.quadrature:  # k₂ is an integral too, so apply K₂ to each k₁(·, t)
            k, order = self.inner._formula.k, np.argsort(t, kind="stable")
            columns = (self.outer.apply(lambda u, p=p: k(u, p), s[t == p]) for p in np.unique(t))
            with suppress(ResolutionError):  # an unbounded column may have no bounded image
                return np.concatenate([s[:0], *columns])[np.argsort(order)]
            if self.outer._product and self.outer._product.outer._product:
                raise ResolutionError("a product of so many singular factors gives no values")
        with suppress(ResolutionError):
            return self._by_pairs(s, t)
        apart = np.flatnonzero(s != t)
        values = self._by_pairs(s[apart], t[apart])
        return np.insert(values, np.searchsorted(apart, np.flatnonzero(s == t)), np.inf)

    def _by_pairs(self, s: Array, t: Array) -> Array:
        """Integrate k₂(sᵢ, u) k₁(u, tᵢ) as row i of a kernel of its own."""
        outer, inner = self.outer._formula, self.inner._formula

        def integrand(i: Array, u: Array) -> Array:
            return outer.k(s[i.astype(int)], u) * inner.k(u, t[i.astype(int)])

        cuts = lambda i: (s[int(i)], t[int(i)], *inner.s)
        pairs = Formula(integrand, None, outer.t, cuts)
        own = (self.rough(self.outer._v(np.unique(s))) or self.inner._analysis).quadrature
        rule = Rough.uncalibrated(pairs, len(own.edges) - 1, own.accuracy, 0.0)
        values = rule.apply(np.arange(len(s), dtype=float), Pieces(rule.ends, np.ones((1, 1))))
        if pairs.faults:
            warn("a value of this product was not resolved; loosen tol=", ResolutionWarning)
        return values


class RoughProduct(Rough):
    """A product of no finite rank. It is as accurate, and as singular, as its worse factor."""

    def __init__(self, k: Product, outer: Rough) -> None:
        self.k, self.inner, formula = k, k.inner._analysis, k.formula()
        rules = outer.quadrature, self.inner.quadrature
        low, high = ends_of(formula.t)
        edges = np.linspace(low, high, max(len(rule.edges) for rule in rules))
        super().__init__(formula, RowQuadrature(formula, edges, max(r.accuracy for r in rules)))
        self.findings.power = max(outer.findings.power, self.inner.findings.power)
        # A value is quick only if nothing but the diagonal cuts its integral.
        cut = any(r.formula.breaks or any(map(len, r.findings.breaks)) for r in (outer, self.inner))
        self.slow_values = cut or self.findings.unbounded or bool(k.outer._formula.quadrature)

    def apply(self, v: Array, x: Pieces) -> Array:
        return self.k.outer_rows(v).apply(self.k.inner._image(x))

    def rows(self, v: Array, space: Space) -> Iterator[Array]:
        edges = piecewise.merge_edges(self.inner.s_space(space).edges, self._layers)
        terms = max(space.n + 2, min(MIDDLE_TERMS, MIDDLE_SIZE // len(edges)))
        middle = Space(edges, min(terms, ORDER))
        matrix = self.inner.between(middle, space)
        for start in range(0, len(v), ROWS_PER_BATCH):
            yield self.k.outer_rows(v[start : start + ROWS_PER_BATCH]).on(middle) @ matrix

    @cached_property
    def _layers(self) -> Array:
        """Edges in u that follow the layers and singularities which K₁ gives a smooth x."""
        images = self.k.inner._image(polynomials(self.ends, TRIAL_POLYNOMIALS))
        floor = self.inner.findings.accuracy * images.bound
        return piecewise.shorten(images, MIDDLE_TERMS, floor).edges

    def with_kinks(self, edges: Array, v: Array) -> Array:
        outer, u = self.k.outer_rows(v).rough, ends_of(self.k.outer.t)
        return self.inner.with_kinks(edges, just_inside(outer.with_kinks(u, v) if outer else u))

    def image_edges(self, edges: Array) -> Array:
        return self.k.outer._analysis.image_edges(self.inner.image_edges(edges))
