"""Cauchy's principal value, for a kernel with a simple pole on the diagonal.

Write k(s, t) = r(s, t)/(t − s), where r is bounded, and c = r(s, s) for the residue. Then

    PV ∫ k(s, t) b(t) dt = ∫ (r(s, t) − c)/(t − s) · b(t) dt + c · PV ∫ b(t)/(t − s) dt.

The first integral is an ordinary one. For a Legendre polynomial b, the second is a Legendre
function of the second kind (Davis and Rabinowitz, Methods of Numerical Integration, 1984, §2.12.8).
On a log axis, read ln t and ln s for t and s.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._arrays import EPS, Array
from ..functions import chebyshev
from ..functions.domain import Interval, ends_of
from ..functions.legendre import Space, gauss, vandermonde
from ..functions.piecewise import Pieces
from .formula import Formula
from .quadrature import Cells, Findings, RowQuadrature
from .removable import Bridged

# Within this many half-lengths of a panel's middle, the recurrence for the Legendre functions loses
# few digits. Beyond, Gauss's rule with the second number of points is exact to rounding level.
NEAR, FAR_POINTS = 1.03, 96
# Cells shrink towards the pole by these shares of the first ones, in case r has a kink beside it.
GRADES = 8.0 ** -np.arange(1, 8)
# r or x jumps if it changes by this share of its size at a point.
JUMP = 1e-5


def _pole_positions(t: Interval, s: Array) -> Array:
    """Return each row's pole in u. On a log axis s ≤ 0 has none, and any place outside serves."""
    low, high = ends_of(t)
    with np.errstate(all="ignore"):
        return np.where(s > t.map.least, s if t.map.infinite else t.map.to_u(s), 2 * low - high)


def _times_distance(
    k: Callable[[Array, Array], Array], domain: Interval, s: Array, t: Array
) -> Array:
    with np.errstate(all="ignore"):
        return k(s, t) * (domain.map.to_u(t) - _pole_positions(domain, s))


def numerator(formula: Formula) -> Formula:
    """Return r. Its formula is ∞·0 on the diagonal, which is a removable singularity."""
    r = Bridged(partial(_times_distance, formula.k, formula.t), formula.t)
    return replace(formula, k=r, pole=False)


def cauchy_moments(poles: Array, space: Space) -> Array:
    """Return PV ∫ bⱼ(u)/(u − pole) du over the space's basis, with a row for each pole."""
    gaps = space.edges - poles[:, None]
    z = -(gaps[:, 1:] + gaps[:, :-1]) / (2 * space.halves)
    near = np.abs(z) < NEAR
    x, weights, _ = gauss(FAR_POINTS)
    moments = (weights / (x - np.where(near, 2, z)[..., None])) @ vandermonde(x, space.n).T
    # At an edge, two logarithms are infinite. Cut off alike, they cancel where x is continuous.
    logs = np.log(np.maximum(np.abs(gaps), EPS * np.abs(poles[:, None]) + 1e-100))
    # The recurrence of the Legendre polynomials holds, with one more term, ∫ P₀ = 2, at the start.
    q = [np.diff(logs)[near]]
    q.append(z[near] * q[0] + 2)
    for k in range(1, space.n - 1):
        q.append(((2 * k + 1) * z[near] * q[k] - k * q[k - 1]) / (k + 1))
    moments[near] = np.transpose(q[: space.n]) * np.sqrt(np.arange(space.n) + 0.5)
    return (moments / np.sqrt(space.halves)[:, None]).reshape(len(poles), space.size)


@dataclass(frozen=True, eq=False)
class PrincipalValue(RowQuadrature):
    """`formula` is r, and cells are refined until they resolve that."""

    def _poles(self, v: Array) -> Array:
        return _pole_positions(self.formula.t, self.formula.s_of(v))

    def _residues(self, v: Array) -> Array:
        """Any constant serves as c for a row whose pole lies outside, so the nearest r does."""
        low, high = self.edges[[0, -1]]
        step = 1e-9 * (high - low)
        u = np.clip(self._poles(v), low, high)
        offsets = step * np.array([[-1], [1], [-1e7], [1e7]])
        values = self.formula(v, np.clip(u + offsets, low, high))
        jumps = np.abs(values[1] - values[0]) > JUMP * np.abs(values).max(axis=0)
        jumps &= np.minimum(u - low, high - u) > 1e7 * step
        if jumps.sum() > len(v) / 2:
            raise ValueError(
                f"{self.formula.describe(v[jumps][0], u[jumps][0])} has no simple pole, since "
                "(t − s)·k jumps there; its principal value does not exist"
            )
        return self.formula(v, u)

    def moments(self, v: Array, space: Space, findings: Findings) -> Iterator[Array]:
        start = 0
        for regular in super().moments(v, space, findings):
            rows, start = v[start : start + len(regular)], start + len(regular)
            yield regular + self._residues(rows)[:, None] * cauchy_moments(self._poles(rows), space)

    def _cuts(self, v: Array, diagonal: bool) -> tuple[Array, Array]:
        rows, cuts = super()._cuts(v, diagonal)
        if not diagonal:
            return rows, cuts
        graded = self._poles(v)[:, None] + np.append(-GRADES, GRADES) * np.diff(self.edges)[0]
        return np.append(rows, np.indices(graded.shape)[0]), np.append(cuts, graded)

    def _integrands(
        self, v: Array, edges: Array, order: int, findings: Findings
    ) -> Iterator[tuple[Cells, Array, Array]]:
        poles, residues = self._poles(v), self._residues(v)
        for cells, u, weighted in self._rules(v, edges, order, findings):
            weights = gauss(len(u))[1][:, None] * (cells.hi - cells.lo) / 2
            distances = u - poles[cells.row]
            excess = weighted - residues[cells.row] * weights
            yield cells, u, excess / np.where(distances == 0, np.inf, distances)

    def infinities(self, v: Array, x: Pieces) -> Array:
        """Return ±∞ for each row whose pole meets a jump of x, as at an end, and otherwise 0."""
        left, right = chebyshev.end_values(x.coefs)
        jumps = np.append(left, 0 * left[:1], axis=0) - np.append(0 * left[:1], right, axis=0)
        edge = np.abs(x.edges - self._poles(v)[:, None]).argmin(axis=1)
        meets = np.isclose(x.edges[edge], self._poles(v), rtol=2 * EPS, atol=0)
        sizes = (jumps[edge].T * self._residues(v) * meets).T
        scale = x.bound * self.size / np.ptp(self.edges)
        return np.where(np.abs(sizes) > JUMP * scale, np.copysign(np.inf, sizes.real), 0)
