"""`Kernel`: the integral operator (Kx)(s) = ∫ k(s, t) x(t) dt."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Number
from typing import Any

import numpy as np

from .._arrays import Array, fingerprint, finite, positive, tolerance, whole_number
from ..errors import ResolutionError, ResolutionWarning, warn
from ..functions import piecewise
from ..functions.domain import (
    Interval,
    as_interval,
    edges_of,
    inside,
    is_far,
    require_finite,
    require_same,
)
from ..functions.fun import as_fun, wrap
from ..functions.piecewise import Pieces
from ..functions.quasimatrix import Quasimatrix, wrap_columns
from ..functions.sampling import Vectorised
from ..functions.tensor import is_box
from . import algebra, convolution, infinite
from .eigenvalues import Eigenpairs, eigenpairs
from .formula import Formula
from .image import rough_image
from .lowrank import expand
from .operator import Operator, refuse_product
from .product import Product
from .quadrature import Findings
from .removable import Bridged, without_cancellation
from .rough import MAX_SINGULAR_BASIS, Rough, typical_rows
from .rows import Rows
from .singular_value_expansion import Expansion, SingularExpansion, how_many
from .table import tabulated


class Kernel(Operator):
    """The integral operator (Kx)(s) = ∫ k(s, t) x(t) dt.

    A smooth kernel is replaced by a cross approximation of adaptive rank and degrees. One with
    kinks, jumps or weak singularities is integrated row by row, cut where it is not smooth.

    ``K @ x`` applies it to a function. ``K2 @ K1`` is the kernel ∫ k₂(s, u) k₁(u, t) du, so
    ``K.T @ K`` is the normal operator.

    Parameters
    ----------
    k
        A callable ``k(s, t)``, for arrays or for scalars only, real or complex.
    s
        The interval of the data. It may be left out when the data are samples.
    t
        The interval of the solution. On a `LogInterval` the integral is over d ln t. An end of
        s or of t may be ``±np.inf``.
    breaks
        ``breaks(s)`` returns the t at which k(s, ·) is not smooth. It only saves time.
    tol
        The relative accuracy of k. The default is rounding level.
    principal_value
        k has a simple pole at t = s, and the integral is Cauchy's principal value.

    Examples
    --------
    >>> K = cr.Kernel(np.minimum, s=(0, 1), t=(0, 1))
    >>> round((K @ cr.Fun(1, (0, 1)))(1.0), 12)
    0.5
    >>> K.rank is None
    True
    """

    def __init__(
        self,
        k: Callable[..., Any],
        *,
        s: Any = None,
        t: Any,
        breaks: Callable[[float], Any] | None = None,
        tol: float | None = None,
        principal_value: bool = False,
    ) -> None:
        super().__init__()
        if not callable(k):
            raise TypeError(
                f"k must be a callable k(s, t), not {type(k).__name__}; "
                "for a matrix, use contreg.discrete.tikhonov"
            )
        if breaks is not None and not callable(breaks):
            raise TypeError("breaks must be a callable of s; put fixed ones in t=(a, m, b)")
        if isinstance(s, np.ndarray) and s.size > 16:
            raise TypeError("s is an interval (a, b); with Samples as the data, leave it out")
        if isinstance(t, np.ndarray) and t.size > 16:
            raise TypeError("t is an interval (a, b); no grid is needed")
        if is_box(t):
            raise TypeError("t has several dimensions; use NdKernel, or kron for a product")
        s_domain = None if s is None else as_interval(s, may_be_infinite=True)
        t_domain = as_interval(t, may_be_infinite=True)
        call = Vectorised(k, "the kernel", 2)
        tol, pole = tolerance(tol), bool(principal_value)
        self._formula = Formula(call, s_domain, t_domain, breaks, tol, pole=pole)

    @classmethod
    def from_table(cls, s_values: Any, t_values: Any, table: Any, *, t: Any = None) -> Kernel:
        """Make a kernel from its values, with straight lines between them.

        Parameters
        ----------
        s_values
            The s of each row, such as the number of a detector. The data must lie in their range.
        t_values
            The t of each column.
        table
            ``table[i, j]`` is k(s_values[i], t_values[j]).
        t
            The interval of the solution; by default the range of `t_values`. On a `LogInterval`
            the lines are straight in ln t, and the integral is over ln t.

        Returns
        -------
        Kernel
            For data that are `Samples`.

        Examples
        --------
        >>> K = cr.Kernel.from_table([0, 1], [0, 1, 2], [[0, 4, 0], [1, 1, 1]])
        >>> K(0, 0.5), K(0.5, 1), round(K.apply(1, 0), 12)
        (2.0, 2.5, 4.0)
        """
        return cls._derived(tabulated(s_values, t_values, table, t))

    @property
    def s(self) -> Interval | None:
        """The interval of the data, if one was given."""
        return self._formula.s

    @property
    def t(self) -> Interval:
        """The interval of the solution."""
        return self._formula.t

    def _s_domain(self, use: str) -> Interval:
        if self.s is None:
            raise ValueError(f"{use} needs the kernel's s interval; give Kernel(k, s=(a, b), t=…)")
        return self.s

    @property
    def _product(self) -> Product | None:
        """The factors, if this is a product. What concerns s or t alone is passed on to one."""
        return self._formula.k if isinstance(self._formula.k, Product) else None

    def _with_s(self, domain: Interval) -> Kernel:
        """Return the kernel with this s interval, unless it has one or is convolved or binned."""
        if product := self._product:
            return self if self.s else product.outer._with_s(domain) @ product.inner
        if self.s or self._formula.quadrature:
            return self
        return self._derived(replace(self._formula, s=domain, faults=[]))

    def _v(self, s: Any) -> Array:
        """Return the points s in the reference variable."""
        return finite(s, "s") if self.s is None else inside(self.s, finite(s, "s"), "s")

    @property
    def _analysis(self) -> Expansion | Rough:
        return self._once("analysis", self._analyse)

    def _analyse(self) -> Expansion | Rough:
        domain = self._s_domain("this")
        if self._formula.reaches_infinity:
            return self._decayed._analysis
        if self._product and self._product.expansion:
            return self._product.expansion
        if self._formula.quadrature and (rough := self._formula.quadrature(edges_of(domain))):
            return rough
        formula = without_cancellation(self._formula, typical_rows(domain)) or self._formula
        expansion = None if formula.pole else expand(formula)
        if expansion is None:
            return Rough(formula, typical_rows(domain))
        if not expansion.right.size:
            self._confirm_zero(np.linspace(edges_of(domain)[0], edges_of(domain)[-1], 2**16))
        return expansion

    @property
    def _decayed(self) -> Kernel:
        """The kernel, with its infinite intervals cut where it has died away."""
        return self._once("decayed", lambda: self._derived(infinite.decayed(self._formula)))

    def _require_finite(self, use: str) -> None:
        for domain in (self.s, self.t):
            require_finite(domain, use)

    def _cut(self, t: Interval) -> Kernel:
        """Return the kernel on a cut interval, for data that are samples or on a finite one."""
        s = None if self.s and self.s.map.infinite else self.s
        return self._derived(replace(self._formula, s=s, t=t, faults=[]))

    def _confirm_zero(self, rows: Array) -> None:
        """Search much harder before believing that a kernel is zero in these rows."""
        rng, ends = np.random.default_rng(0), edges_of(self.t)
        v, u = rng.choice(rows, 2**20), rng.uniform(ends[0], ends[-1], 2**20)
        hits = np.flatnonzero(np.nan_to_num(self._formula.raw(v, u)))
        if len(hits):
            self._formula.complain(
                f"{self._formula.describe(v[hits[0]], u[hits[0]])} has a feature too narrow to "
                "follow, and counts as zero; declare it with breaks="
            )

    @property
    def _faults(self) -> list[str]:
        if product := self._product:
            return self._formula.faults + product.outer._faults + product.inner._faults
        return self._formula.faults

    def _probe(self, v: Array) -> Array:
        """Return k at a few points inside the intervals, with a row for each v."""
        if self._product:  # K₂ alone decides how the rows depend on s, and costs far less
            return self._product.outer._probe(v)
        return np.nan_to_num(self._formula.raw(v[:, None], typical_rows(self.t)))

    def _folded(self, s: Array) -> Array:
        """Return each point's distance from a centre about which k is even in s; or else s."""
        if self.s and self.s.log:
            return s
        some = s[:: max(1, len(s) // 8)]
        for centre in (0.0, (s.min() + s.max()) / 2):
            if s.min() < centre < s.max():
                near = np.clip(some, 2 * centre - s.max(), 2 * centre - s.min())
                rows, mirrored = self._probe(near), self._probe(2 * centre - near)
                room = 1e-9 * np.abs(rows).max()
                if rows.any() and np.allclose(rows, mirrored, rtol=0, atol=room):
                    return np.abs(s - centre)
        return s

    def _starts_at_origin(self, v: Array) -> bool:
        """Say whether t starts at 0 and all s see that alike, as a rate or a radius of zero."""
        if self._product:
            return self._product.inner._starts_at_origin(typical_rows(self._product.inner.s))
        if self.t[0] != 0:
            return False
        at_start = np.nan_to_num(self._formula.raw(v[v != 0], 1e-12 * self.t.map.high))
        spread = np.abs(at_start - at_start[:1]).max(initial=0)
        return bool(spread <= 1e-6 * np.abs(self._probe(v)).max())

    def _rows(self, v: Array) -> Rows:
        """Return the operator restricted to these points."""
        whole = self.s is not None and not self._formula.reaches_infinity
        rows = Rows(self._formula, v, self._analysis if whole else None)
        if rows.scale == 0:
            self._confirm_zero(v)
        return rows

    @property
    def rank(self) -> int | None:
        """The number of terms that reach the tolerance, or None if no finite number does."""
        self._s_domain("the rank")
        analysis = self._analysis
        self._warn()
        return analysis.rank if isinstance(analysis, Expansion) else None

    def __call__(self, s: Any, t: Any) -> Any:
        """Return k(s, t) itself."""
        v, u = np.broadcast_arrays(self._v(s), inside(self.t, t))
        values = self._formula.raw(v, u)
        if np.isnan(values).any():  # 0/0, most often on the diagonal
            t, reach = self.t, 1 + 2 * np.abs(u[np.isnan(values)]).max()
            if is_far(t):  # a value is mended from a neighbourhood that is a share of the interval
                t = Interval(*np.clip([-reach, reach], t[0], t[-1]))
            formula = replace(self._formula, k=Bridged(self._formula.k, t), t=t)
            mended = formula(v.ravel(), u.ravel()).reshape(v.shape)
            values = np.where(np.isnan(values), mended, values)
        return values if values.ndim else values.item()

    def apply(self, x: Any, s: Any) -> Any:
        """Return the values of Kx at the points s.

        Parameters
        ----------
        x
            A function, a callable or a number.
        s
            The points.

        Returns
        -------
        ndarray
            ∫ k(s, t) x(t) dt, in the shape of s.
        """
        v = self._v(s)
        if is_far(self.t):
            values = infinite.integrals(self._formula, v.ravel(), x, Findings())
        else:
            kernel, pieces = self._product_factors(x)
            rows = kernel._rows(v.ravel())
            values = rows.apply(pieces)
            if rows.rough:
                values = values + rows.rough.quadrature.infinities(v.ravel(), pieces)
        self._warn()
        return values.reshape(v.shape) if v.ndim else values.item()

    def __matmul__(self, x: Any) -> Any:
        if isinstance(x, Kernel) and x._product:
            return self @ x._product.outer @ x._product.inner
        if isinstance(x, Kernel):
            return self._derived(Product(self, x._with_s(self.t)).formula())
        refuse_product(x)
        domain = self._s_domain("K @ x (unlike K.apply(x, s))")
        if self._formula.reaches_infinity:
            if isinstance(x, Quasimatrix):
                return Quasimatrix([self @ column for column in x])
            image: Any = wrap(domain, infinite.image(self._formula, x))
        elif isinstance(x, Quasimatrix):
            require_same(x.domain, self.t, "the columns and the kernel")
            image = wrap_columns(domain, self._image(x._pieces))
        else:
            kernel, pieces = self._product_factors(x)
            image = wrap(domain, kernel._image(pieces))
        self._warn()
        return image

    def _product_factors(self, x: Any) -> tuple[Kernel, Pieces]:
        """Return a kernel and pieces whose product is Kx.

        An x such as 1/√(1 − t²) is no `Fun`, so it joins the kernel, which may be weakly singular.
        """
        try:
            return self, as_fun(x, self.t, "x")._pieces
        except ResolutionError:
            if not np.isfinite(Vectorised(x, "x")(self.t.map.to_t(typical_rows(self.t)))).all():
                raise
            formula = replace(self.scaled(t=x)._formula, faults=self._faults)
            return self._derived(formula), as_fun(1, self.t, "x")._pieces

    def _image(self, x: Pieces) -> Pieces:
        """Return Kx, for one function or for columns."""
        domain, analysis = self._s_domain("K @ x"), self._analysis
        if not x.coefs.size:
            return Pieces(edges_of(domain), np.zeros((1, len(domain) - 1, 0)))
        if isinstance(analysis, Rough) and self._product:
            return self._product.outer._image(self._product.inner._image(x))
        if isinstance(analysis, Rough):
            return rough_image(analysis, x, domain)
        values = self._rows(analysis.s_space.nodes).apply(x)
        image = analysis.s_space.pieces(analysis.s_space.from_values(values))
        floor = 4e-16 * analysis.s_space.n**0.5 * np.abs(values).max()
        return Pieces(image.edges, piecewise.chop(image.coefs, floor))

    @staticmethod
    def _derived(formula: Formula) -> Kernel:
        other = Kernel(formula.k, t=formula.t)
        other._formula = formula
        return other

    def scaled(self, *, s: Any = 1.0, t: Any = 1.0) -> Kernel:
        """Multiply the kernel by a function of s, a function of t, or both.

        Parameters
        ----------
        s, t
            Numbers or functions, f and w.

        Returns
        -------
        Kernel
            That of f(s)·k(s, t)·w(t).

        Examples
        --------
        >>> K = cr.Kernel(np.minimum, t=(0, 1))
        >>> (2 * K + K.scaled(s=np.square, t=10))(3.0, 0.5)
        46.0
        """
        if self._product:
            return self._product.outer.scaled(s=s) @ self._product.inner.scaled(t=t)
        k = self._once("remembered", lambda: algebra.Remembered(self._formula.k))
        return self._derived(algebra.scaled(replace(self._formula, k=k), s, t))

    def convolved(
        self,
        response: Any,
        shift: float = 0,
        *,
        period: float | None = None,
        causal: bool | None = None,
    ) -> Kernel:
        """Blur the kernel along s by an instrument's response.

        Parameters
        ----------
        response
            `Samples`, taken as linear between them and zero outside; or a `Fun`. It is scaled to
            unit area.
        shift
            How much later the response comes than it was measured.
        period
            The time between pulses, if what is left of earlier ones counts.
        causal
            False integrates over all u, for smearing to both sides. By default the signal starts
            at u = 0, with a warning if that cuts a response that is centred on zero; True says
            that this is meant.

        Returns
        -------
        Kernel
            That of ∫ r(s − shift − u) k(u, t) du over u ≥ 0. It is exact also for a k that decays
            within one step of the response.

        Examples
        --------
        >>> K = cr.kernels.laplace((1, 2)).convolved(cr.Fun(1, (0, 1)))
        >>> bool(np.isclose(K(1.0, 1.0), 1 - np.exp(-1)))
        True
        """
        if product := self._product:
            outer = product.outer.convolved(response, shift, period=period, causal=causal)
            return outer @ product.inner
        if finite(shift if np.ndim(shift) else float(shift), "shift").ndim:
            raise TypeError("shift is one number")
        causal = None if causal is None else bool(causal)
        if period is not None and (positive(period, "period") and causal is False):
            raise ValueError("period= is for a signal that starts at each pulse; drop causal=False")
        require_finite(self.t, "a convolved kernel")
        pieces = convolution.unit_response(response)
        k = convolution.convolved(self._formula, pieces, float(shift), causal, period, self._once)
        return self._derived(k)

    def _binned(self, bins: Array) -> Kernel:
        """Return the kernel whose row at a bin's midpoint is this one's integral over it."""

        def make() -> Kernel:
            self._v(bins)
            if self._product:
                return self._product.outer._binned(bins) @ self._product.inner
            return self._derived(convolution.binned(self._formula, bins))

        return self._cached(("binned", fingerprint(bins)), make)

    def __mul__(self, factor: complex) -> Kernel:
        return self.scaled(s=factor) if isinstance(factor, Number) else NotImplemented

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> Kernel:
        return self * (1 / divisor) if isinstance(divisor, Number) else NotImplemented

    def __neg__(self) -> Kernel:
        return self * -1.0

    def __add__(self, other: Kernel) -> Kernel:
        if not isinstance(other, Kernel):
            return NotImplemented
        return self._derived(algebra.added(self._formula, other._formula))

    def __radd__(self, other: int) -> Kernel:
        return self if other == 0 else NotImplemented  # `sum` starts from 0

    def __sub__(self, other: Kernel) -> Kernel:
        return self + -other if isinstance(other, Kernel) else NotImplemented

    @property
    def T(self) -> Kernel:
        """The transpose, whose kernel is k(t, s)."""
        domain = self._s_domain("the transpose")
        if product := self._product:
            return self._once("T", lambda: product.inner.T @ product.outer.T)
        if self._formula.quadrature:  # it refuses a sum that is too slow to sample
            self._formula.quadrature(edges_of(domain))
        return self._once("T", lambda: self._derived(self._formula.transposed()))

    @property
    def H(self) -> Kernel:
        """The adjoint, whose kernel is the conjugate of k(t, s)."""
        if product := self._product:
            return self._once("H", lambda: product.inner.H @ product.outer.H)
        return self._once("H", lambda: self._derived(self.T._formula.conjugated()))

    def sve(self, n: int | None = None) -> SingularExpansion:
        """Return the first n singular triples φ, σ, ψ; by default all of them.

        A kernel whose `rank` is None has infinitely many, so it needs n.

        Parameters
        ----------
        n
            How many triples.

        Returns
        -------
        phi, sigma, psi
            σ falls, φ and ψ are orthonormal, and Kψᵢ = σᵢφᵢ.
        """
        domain = self._s_domain("the singular value expansion")
        if self._formula.reaches_infinity:
            return self._decayed.sve(n)
        analysis = self._analysis
        if isinstance(analysis, Expansion):
            left, sigma, right = analysis.singular
            n = how_many(n, len(sigma))
            phi, psi = analysis.s_space.pieces(left[:, :n]), analysis.t_space.pieces(right[:, :n])
        elif n is None:
            raise ValueError("this kernel has no finite rank, so say how many terms: K.sve(n)")
        elif whole_number(n, "n", 1) > (most := MAX_SINGULAR_BASIS // 4):
            raise ValueError(f"a kernel of no finite rank gives at most n = {most}")
        else:
            phi, sigma, psi, unsettled = self._cached(("sve", n), partial(analysis.singular, n))
            if unsettled:
                warn(f"the kernel was not resolved: {unsettled}", ResolutionWarning)
        self._warn()
        left_columns, right_columns = wrap_columns(domain, phi), wrap_columns(self.t, psi)
        return SingularExpansion(left_columns, sigma[:n].copy(), right_columns)

    def _square(self, use: str) -> Kernel:
        """Return the kernel with one interval for s and t, cut alike if it is infinite."""

        def make() -> Kernel:
            require_same(self.s or self.t, self.t, f"for {use}, the kernel's s and t")
            if self._product:
                return self._with_s(self.t)
            both = algebra.with_points(self.t, self.s or ())
            formula = replace(self._formula, s=both, t=both)
            return self._derived(infinite.decayed(formula, alike=True))

        return self._once("square", make)

    def eigs(self, n: int = 6) -> Eigenpairs:
        """Return the n eigenvalues that are largest in size, with their functions.

        The interval of s must be that of t, or be left out.

        Parameters
        ----------
        n
            How many pairs.

        Returns
        -------
        values, functions
            An array and a `Quasimatrix`, with Kφᵢ = λᵢφᵢ and ‖φᵢ‖ = 1. For a symmetric or
            Hermitian kernel, the values are real and the functions orthonormal.

        Raises
        ------
        ValueError
            If the kernel has fewer than n eigenvalues. A Volterra kernel has none.

        Examples
        --------
        >>> values, functions = cr.Kernel(np.minimum, t=(0, 1)).eigs(3)
        >>> (4 / np.pi**2 / values).round(9)
        array([ 1.,  9., 25.])
        """
        square = self._square("eigenvalues")
        values, pieces = eigenpairs(square._formula, square._analysis, whole_number(n, "n", 1))
        square._warn()
        return Eigenpairs(values, wrap_columns(square.t, pieces))

    def __repr__(self) -> str:
        rank = ""
        if "analysis" in self._once:
            found = self._analysis
            rank = f", rank {found.rank}" if isinstance(found, Expansion) else ", no finite rank"
        return f"<Kernel from t in {self.t} to s in {self.s or 'any samples'}{rank}>"
