"""`SmallProblem`: the matrix problem that every kind of data and every basis comes down to."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy

from .._arrays import Array, norm, split_parts
from .active_set import ActiveSet, BoundedSystem, WideActiveSet
from .gsvd import Decomposition, decompose, thin_svd
from .search import Search
from .spectrum import Spectrum

Kept = TypeVar("Kept")

# Directions in which the model is this much weaker than in its best one carry only rounding.
WEAK = 1e-14


@dataclass(frozen=True, eq=False)
class SmallProblem:
    """min ‖Az + Fc − b‖² + outside² + μ‖Lz‖² for lower ≤ z ≤ upper, with a row of b per curve.

    F is `free`, and the unknowns are z followed by c. Without L, the penalty is the norm of all
    but the last `null` entries of z. L is sparse if there are bounds.
    """

    A: Any
    free: Array | None = None
    L: Any = None
    null: int = 0
    lower: Array | None = None
    upper: Array | None = None
    wide: bool = False  # under bounds: the rows are few, and L is banded and reaches every unknown
    b: Any = None
    outside: Any = 0.0  # the norm of the part of each curve that lies beyond the rows
    count: int | None = None  # how many numbers the data are, if more than the rows
    deviation: Array | None = None  # the noise in each row, for data that are not samples
    # What has been done to the rows, so that `with_data` can do it to other data too.
    split: bool = False
    strong: Array | None = None
    shift: Array | float = 0.0
    _work: dict[str, Any] = field(default_factory=dict, repr=False)

    def _changed(self, **changes: Any) -> SmallProblem:
        return replace(self, _work={}, **changes)

    def once(self, name: Any, make: Callable[[], Kept]) -> Kept:
        """Keep work that depends on the matrices alone, and so serves any data."""
        if name not in self._work:
            self._work[name] = make()
        return self._work[name]

    @property
    def columns(self) -> Array:
        """A and F side by side."""
        return self.A if self.free is None else np.hstack([self.A, self.free])

    @property
    def bounded(self) -> bool:
        return self.lower is not None

    @property
    def filterable(self) -> bool:
        """Whether a filter on the spectrum gives the minimiser. If not, `search` does."""
        return not self.bounded

    def with_data(self, b: Array, outside: Any, count: int | None = None) -> SmallProblem:
        """Return the problem for these curves, given in the rows that it first had."""
        if self.split:
            b, count = split_parts(b, axis=1), count and 2 * count
        if self.strong is not None:
            whole, b = b, b @ self.strong
            outside = np.hypot(outside, norm(whole - b @ self.strong.T, axis=1))
        return replace(self, b=b - self.shift, outside=outside + np.zeros(len(b)), count=count)

    def unsplit(self, rows: Array) -> Array:
        """Return columns in the rows that the problem first had."""
        if self.strong is not None:
            rows = self.strong @ rows
        return rows[: len(rows) // 2] + 1j * rows[len(rows) // 2 :] if self.split else rows

    def real(self, complex_data: bool) -> SmallProblem:
        """Return the problem for real unknowns. It has no data yet."""
        if not (complex_data or any(np.iscomplexobj(np.asarray(m)) for m in (self.A, self.free))):
            return self
        free = None if self.free is None else split_parts(self.free)
        return self._changed(A=split_parts(self.A), free=free, split=True)

    def shortened(self) -> SmallProblem:
        """Return a real problem with no more rows than its numerical rank. It has no data yet."""

        def make() -> SmallProblem:
            assert self.free is not None
            free = self.free / np.maximum(norm(self.free, axis=0), 1e-300)
            strong = thin_svd(np.hstack([self.A / (norm(self.A) or 1), free]), WEAK)[0]
            return self._changed(A=strong.T @ self.A, free=strong.T @ self.free, strong=strong)

        return self.once("shortened", make)

    def with_unknowns(self, A: Array, **changes: Any) -> SmallProblem:
        """Return the same rows with other unknowns, and their penalty and bounds."""
        return self._changed(A=A, **changes)

    def extended(self, columns: Array) -> SmallProblem:
        """Return the problem with more unpenalized, unbounded columns."""
        return self._changed(free=columns if self.free is None else np.hstack([self.free, columns]))

    def reweighted(self, weight: float) -> SmallProblem:
        """Return the problem with its rows multiplied by a weight. It has no data yet."""
        free = None if self.free is None else weight * self.free
        return self._changed(A=weight * self.A, free=free)

    @staticmethod
    def stacked(problems: Sequence[SmallProblem]) -> SmallProblem:
        """Return problems with the same z one below the other, each with its own free columns."""
        free = scipy.linalg.block_diag(*(problem.free for problem in problems))
        return SmallProblem(np.vstack([problem.A for problem in problems]), free)

    @property
    def factors(self) -> Decomposition:
        return self.once(
            "factors", lambda: decompose(self.A, self.L, null=self.null, free=self.free)
        )

    @cached_property
    def spectrum(self) -> Spectrum:
        spectrum = self.factors.spectrum(self.b, self.outside, self.count)
        return spectrum if self.deviation is None else replace(spectrum, deviation=self.deviation)

    def unfiltered(self, filtered: Array) -> tuple[Array, Array | None]:
        """Return weights for the filtered coefficients, and the matrix that makes them unknowns."""
        factors = self.factors
        return np.hstack([filtered, self.b @ factors.null_left.conj()]), factors.modes

    def search(self, curve: int, start: Array | None) -> Search:
        """Return a solver for one curve, which takes one μ after another."""
        system = self.once("system", lambda: BoundedSystem(self.columns, self.L, *self._limits()))
        kind = WideActiveSet if self.wide else ActiveSet
        return kind(system, self.b[curve], self.outside[curve], start)

    def _limits(self) -> tuple[Array, Array]:
        assert self.lower is not None and self.upper is not None
        unbounded = np.full(0 if self.free is None else self.free.shape[1], np.inf)
        return np.append(self.lower, -unbounded), np.append(self.upper, unbounded)
