"""`Kernel`: the integral operator (Kx)(s) = ∫ k(s, t) x(t) dt."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._arrays import Array, finite, tolerance, whole_number
from ..errors import ResolutionWarning, warn
from ..functions import piecewise
from ..functions.domain import Interval, as_interval, edges_of, inside, require_same
from ..functions.fun import as_fun, wrap
from ..functions.piecewise import Pieces
from ..functions.quasimatrix import Quasimatrix, wrap_columns
from ..functions.resolving import resolve
from ..functions.sampling import Vectorised
from ..functions.tensor import is_box
from .formula import Formula
from .lowrank import Expansion, expand
from .rough import MAX_SINGULAR_BASIS, Rough, typical_rows
from .rows import Rows

Kept = TypeVar("Kept")
# How many factorizations an operator keeps for later solves, the least recently used going first.
KEPT_RESULTS = 24
# `K @ x` stops refining after integrating over so many cells, which takes ten to twenty seconds.
MAX_IMAGE_CELLS = 2_000_000


class SingularExpansion(NamedTuple):
    """``K @ psi[i] = sigma[i] * phi[i]``, with orthonormal φ and ψ."""

    phi: Any
    sigma: Array
    psi: Any


class Operator:
    """What all integral operators share: work is done on first use, once, and kept."""

    __array_ufunc__ = None

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._permanent: dict[Hashable, Any] = {}
        self._recent: OrderedDict[Hashable, Any] = OrderedDict()

    def __getstate__(self) -> dict[str, Any]:
        """Leave the lock and the kept work behind, so that it pickles if its function does."""
        return {k: v for k, v in vars(self).items() if k not in ("_lock", "_permanent", "_recent")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Operator.__init__(self)
        vars(self).update(state)

    def _once(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        with self._lock:
            if key not in self._permanent:
                self._permanent[key] = make()
            return self._permanent[key]

    def _cached(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        with self._lock:
            if key not in self._recent:
                self._recent[key] = make()
            self._recent.move_to_end(key)
            result = self._recent[key]
            while len(self._recent) > KEPT_RESULTS:
                self._recent.popitem(last=False)
            return result


def how_many(n: int | None, rank: int) -> int:
    """Return how many singular triples to give, of an expansion with this rank."""
    if n is not None and whole_number(n, "n") > rank:
        raise ValueError(f"n = {n} exceeds the rank, {rank}; any further values are rounding error")
    return rank if n is None else n


class Kernel(Operator):
    """The integral operator (Kx)(s) = ∫ k(s, t) x(t) dt.

    A smooth kernel is replaced by a cross approximation of adaptive rank and degrees. One with
    kinks, jumps or weak singularities is integrated row by row, cut where it is not smooth.

    Parameters
    ----------
    k
        A callable ``k(s, t)``, for arrays or for scalars only, real or complex.
    s
        The interval of the data. It may be left out when the data are samples.
    t
        The interval of the solution. On a `LogInterval` the integral is over d ln t.
    breaks
        ``breaks(s)`` returns the t at which k(s, ·) is not smooth. It only saves time.
    tol
        The relative accuracy of k. The default is rounding level.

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
        s_domain = None if s is None else as_interval(s)
        call = Vectorised(k, "the kernel", 2)
        self._formula = Formula(call, s_domain, as_interval(t), breaks, tolerance(tol))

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

    def _v(self, s: Any) -> Array:
        """Return the points s in the variable of calculus."""
        return finite(s, "s") if self.s is None else inside(self.s, finite(s, "s"), "s")

    @property
    def _form(self) -> Expansion | Rough:
        return self._once("form", self._analyse)

    def _analyse(self) -> Expansion | Rough:
        domain = self._s_domain("this")
        expansion = expand(self._formula)
        if expansion is None:
            return Rough(self._formula, typical_rows(domain))
        if not expansion.right.size:
            self._confirm_zero(np.linspace(edges_of(domain)[0], edges_of(domain)[-1], 2**16))
        return expansion

    def _confirm_zero(self, rows: Array) -> None:
        """Search much harder before believing that a kernel is zero in these rows."""
        rng, ends = np.random.default_rng(0), edges_of(self.t)
        v, u = rng.choice(rows, 2**20), rng.uniform(ends[0], ends[-1], 2**20)
        hits = np.flatnonzero(np.nan_to_num(self._formula.raw(v, u)))
        if len(hits):
            warn(
                f"the kernel was not resolved: {self._formula.describe(v[hits[0]], u[hits[0]])} "
                "has a feature too narrow to follow, and counts as zero; declare it with breaks=",
                ResolutionWarning,
            )

    def _rows(self, v: Array) -> Rows:
        """Return the operator restricted to these points."""
        rows = Rows(self._formula, v, None if self.s is None else self._form)
        if rows.scale == 0:
            self._confirm_zero(v)
        return rows

    @property
    def rank(self) -> int | None:
        """The number of terms that reach the tolerance, or None if no finite number does."""
        self._s_domain("the rank")
        form = self._form
        return len(form.singular[1]) if isinstance(form, Expansion) else None

    def __call__(self, s: Any, t: Any) -> Any:
        """Return k(s, t) itself."""
        v, u = np.broadcast_arrays(self._v(s), inside(self.t, t))
        values = self._formula.raw(v, u)
        if np.isnan(values).any():
            values = np.where(
                np.isnan(values), self._formula(v.ravel(), u.ravel()).reshape(v.shape), values
            )
        return values if values.ndim else values.item()

    def apply(self, x: Any, s: Any) -> Any:
        """Return the values of Kx at the points s."""
        v = self._v(s)
        values = self._rows(v.ravel()).apply(as_fun(x, self.t, "x")._pieces)
        return values.reshape(v.shape) if v.ndim else values.item()

    def __matmul__(self, x: Any) -> Any:
        domain = self._s_domain("K @ x (unlike K.apply(x, s))")
        if isinstance(x, Quasimatrix):
            require_same(x.domain, self.t, "the columns and the kernel")
            return wrap_columns(domain, self._image(x._pieces))
        return wrap(domain, self._image(as_fun(x, self.t, "x")._pieces))

    def _image(self, x: Pieces) -> Pieces:
        """Return Kx, for one function or for columns."""
        domain, form = self._s_domain("K @ x"), self._form
        if not x.coefs.size:
            return Pieces(edges_of(domain), np.zeros((1, len(domain) - 1, 0)))
        if isinstance(form, Rough):
            return self._rough_image(form, x, domain)
        values = self._rows(form.s_space.nodes).apply(x)
        image = form.s_space.pieces(form.s_space.from_values(values))
        floor = 4e-16 * form.s_space.n**0.5 * np.abs(values).max()
        return Pieces(image.edges, piecewise.chop(image.coefs, floor))

    def _rough_image(self, form: Rough, x: Pieces, domain: Interval) -> Pieces:
        # Where Kx cancels to nearly nothing, its error is still that of the terms that cancel.
        goal = max(form.findings.accuracy, 10 * form.quadrature.accuracy)
        size = np.abs(form.apply(typical_rows(domain), x)).max()
        terms = form.quadrature.size * np.abs(x.coefs).sum(axis=0).max()
        limit = form.findings.cells + MAX_IMAGE_CELLS
        return resolve(
            lambda v: form.apply(v.ravel(), x).reshape(*v.shape, *x.coefs.shape[2:]),
            domain,
            form.image_edges(x.edges if len(x.edges) <= 16 else x.edges[[0, -1]]),
            "K @ x",
            tol=min(max(goal, 1e-14 * terms / (size or 1)), 0.5),
            largest=max(256, 2 * len(x.coefs)),
            probes=256,
            max_pieces=512,
            exhausted=lambda: form.findings.cells > limit,
        )

    def _derived(self, formula: Formula) -> Kernel:
        other = Kernel(formula.k, t=formula.t)
        other._formula = formula
        return other

    @property
    def T(self) -> Kernel:
        """The transpose, whose kernel is k(t, s)."""
        self._s_domain("the transpose")
        return self._once("T", lambda: self._derived(self._formula.transposed()))

    @property
    def H(self) -> Kernel:
        """The adjoint, whose kernel is the conjugate of k(t, s)."""
        return self._once("H", lambda: self._derived(self.T._formula.conjugated()))

    def sve(self, n: int | None = None) -> SingularExpansion:
        """Return the first n singular triples φ, σ, ψ; by default all of them.

        A kernel whose `rank` is None has infinitely many, so it needs n.
        """
        domain = self._s_domain("the singular value expansion")
        form = self._form
        if isinstance(form, Expansion):
            left, sigma, right = form.singular
            n = how_many(n, len(sigma))
            phi, psi = form.s_space.pieces(left[:, :n]), form.t_space.pieces(right[:, :n])
        elif n is None:
            raise ValueError("this kernel has no finite rank, so say how many terms: K.sve(n)")
        elif whole_number(n, "n", 1) > MAX_SINGULAR_BASIS // 4:
            raise ValueError(
                f"a kernel of no finite rank gives at most n = {MAX_SINGULAR_BASIS // 4}"
            )
        else:
            count = n
            phi, sigma, psi = self._cached(("sve", n), lambda: form.singular(count))
        return SingularExpansion(
            wrap_columns(domain, phi), sigma[:n].copy(), wrap_columns(self.t, psi)
        )

    def __repr__(self) -> str:
        rank = ""
        if "form" in self._permanent:
            rank = ", no finite rank" if self.rank is None else f", rank {self.rank}"
        return f"<Kernel from t in {self.t} to s in {self.s or 'any samples'}{rank}>"
