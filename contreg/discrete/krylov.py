"""Krylov spaces: the Arnoldi and Golub–Kahan processes, and the small problems that they give."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import EPS, Array, norm
from ..matrix import rules
from ..matrix.fit import fit
from ..matrix.problem import SmallProblem
from .result import UNREACHED, Step

# Vectors are stored in blocks of this many, so that memory grows with the steps actually taken.
BLOCK = 8
# A new direction this small, relative to the largest product so far, is rounding error.
BREAKDOWN = 16 * EPS


class Orthonormal:
    """A growing set of orthonormal vectors, and the coefficients of all that was offered to it."""

    def __init__(self) -> None:
        self._blocks: list[Array] = []
        self._columns: list[Array] = []
        self._largest = 0.0
        self.size = 0

    def _filled(self) -> Iterator[Array]:
        return (block[: self.size - BLOCK * i] for i, block in enumerate(self._blocks))

    def __getitem__(self, index: int) -> Array:
        return self._blocks[index // BLOCK][index % BLOCK]

    def combine(self, weights: Array) -> Array:
        """Return the combination of the first few vectors."""
        parts = (weights[i : i + BLOCK] for i in range(0, len(weights), BLOCK))
        pairs = zip(parts, self._blocks, strict=False)
        return np.asarray(sum(part @ block[: len(part)] for part, block in pairs))

    def extend(self, vector: Array, start: bool = False) -> bool:
        """Add the vector's new direction, and say whether it had one."""
        size = norm(vector)
        if not np.isfinite(size):
            raise ValueError("the matrix gave NaN or an infinite value; check its entries")
        self._largest = 0.0 if start else max(self._largest, size)
        weights = np.zeros(self.size, vector.dtype)
        for _ in range(2 if self.size else 0):  # the second pass removes the first one's rounding
            shares = np.concatenate([(block @ vector.conj()).conj() for block in self._filled()])
            vector, weights = vector - self.combine(shares), weights + shares
        rest = norm(vector)
        grew = rest > BREAKDOWN * self._largest and self.size < len(vector)
        if grew:
            if self.size % BLOCK == 0:
                self._blocks.append(np.empty((BLOCK, len(vector)), vector.dtype))
            self._blocks[-1][self.size % BLOCK] = vector / rest
            self.size += 1
        if not start:
            self._columns.append(np.append(weights, rest) if grew else weights)
        return bool(grew)

    def coefficients(self) -> Array:
        """Return the matrix whose columns express the vectors offered, other than the start."""
        return np.column_stack([np.pad(c, (0, self.size - len(c))) for c in self._columns])


# For x = basis.combine(y), the problem's misfit in y is ‖Ax − b‖².
Projections = Iterator[tuple[SmallProblem, Orthonormal]]


def arnoldi(A: Any, b: Array, start: Array | None = None) -> Projections:
    """Project Ax = b on the Krylov spaces of A and `start`, by default b, while they grow."""
    shares: list[Any] = []
    basis, rest = Orthonormal(), b
    grew = basis.extend(b if start is None else start, start=True)
    while grew:
        grew = basis.extend(A @ basis[basis.size - 1])
        for i in range(len(shares), basis.size):
            shares.append(np.vdot(basis[i], rest))
            rest = rest - shares[-1] * basis[i]
        yield SmallProblem.of(basis.coefficients(), np.array(shares), None, norm(rest)), basis


def golub_kahan(A: Any, b: Array) -> Projections:
    """Project Ax = b on the Krylov spaces of AᴴA and Aᴴb, until they stop growing."""
    left, right = Orthonormal(), Orthonormal()
    grew = left.extend(b, start=True)
    while grew and right.extend(A.H @ left[left.size - 1]):
        grew = left.extend(A @ right[right.size - 1])
        yield SmallProblem.of(left.coefficients(), norm(b) * np.eye(1, left.size)[0]), right


@dataclass(frozen=True, eq=False)
class Hybrid:
    """Tikhonov regularization of each projected problem, with μ chosen anew at every step.

    It is done once μ can be chosen and x changes by less than `tol`; without a tol, as soon as μ
    can be chosen.
    """

    asked: rules.MuRule
    count: int  # how many numbers the data are
    restore: Callable[[Array], Array]  # from a vector of the Krylov space to the user's x
    L: Any = None
    tol: float | None = None
    mu_factor: float = 1.0

    def steps(self, projections: Projections, zero: Array, size: float) -> Iterator[Step]:
        """Yield the start, where x is `zero` and the residual `size`, and then each step."""
        asked = self.asked
        fits = asked.name == "discrepancy" and size <= asked.target
        yield Step(lambda: self.restore(zero), size, (fits and self.L is None) or not size, np.inf)
        penalized, previous = Orthonormal(), np.zeros(0)
        for small, basis in projections:
            L = None
            if self.L is not None:
                penalized.extend(self.L @ basis[small.design.A.shape[1] - 1])
                L = penalized.coefficients()
            small = SmallProblem(replace(small.design, L=L), small.data._replace(size=self.count))
            step, y = self._solve(small, basis)
            settled = self.tol is None or norm(y - np.append(previous, 0)) <= self.tol * norm(y)
            yield step._replace(done=step.done and settled)
            previous = y

    def _solve(self, problem: SmallProblem, basis: Orthonormal) -> tuple[Step, Array]:
        found = fit(problem, self.asked)
        reached = not np.isnan(found.mu[0])
        doubt = UNREACHED if not reached else self.asked.doubt if found.doubtful[0] else ""
        if not reached or self.mu_factor != 1:
            found = fit(problem, rules.MuRule(None, self.mu_factor * found.mu[0] if reached else 0))
        y, residual, mu = found.unknowns[0], float(found.residual_norm[0]), float(found.mu[0])
        return Step(lambda: self.restore(basis.combine(y)), residual, reached, mu, doubt), y
