"""Removable singularities on the diagonal, such as that of (1 − cos 9(s − t))/(s − t).

Such a kernel is smooth, but its formula loses digits as t nears s, and gives 0/0 there. The noise
would hide its low rank. So near the diagonal each row is interpolated from points further off, by
the barycentric formula (Berrut and Trefethen, SIAM Rev. 46, 2004).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import EPS, Array, frozen
from ..functions import chebyshev
from ..functions.domain import Interval, ends_of
from .formula import Formula

# A row is interpolated on a window of so many Chebyshev points, less the one nearest the diagonal.
POINTS = 24
_POINTS = frozen(chebyshev.points(POINTS))
_WEIGHTS = frozen((-1.0) ** np.arange(POINTS) * np.sqrt(1 - _POINTS**2))
# The window's length is the first of these shares of the interval on which the row is resolved.
WINDOWS = 4.0 ** -np.arange(10)
# Its last coefficient is then below this share of the row, unless it has stopped falling.
RESOLVED, NOISE_FLOOR = 1e-14, 1e-11
# The values are replaced within this share of the window from the diagonal.
GAP = 0.06
# Interpolated values are right to this share of the kernel. Asking for more would leave the rank to
# rounding errors, which are largest in the corners, where a window has only one side.
ACCURACY = 1e-13
# Noise is sought at a few points beside the diagonal, at each of these shares of the interval from
# it. It counts from the second figure on, relative to the row.
STEPS, NOISY = (1e-13, 1e-9, 1e-6), 1e3 * EPS
# The points are uneven. At even ones, rounding errors can form a progression, and look smooth.
_OFFSETS = frozen(np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29]))
# These rows give what is left of the values there, once the best cubic is taken off.
_BEYOND_CUBIC = frozen(np.linalg.qr(np.vander(_OFFSETS, 4), mode="complete")[0][:, 4:].T)


@dataclass(frozen=True, eq=False)
class Bridged:
    """k(s, t), interpolated along t across the diagonal in each row that is smooth there."""

    k: Callable[[Array, Array], Array]
    t: Interval

    def __call__(self, s: Array, t: Array) -> Array:
        values, axis = np.array(self.k(s, t)), self.t.map
        s, t = np.broadcast_arrays(s, t)
        with np.errstate(all="ignore"):
            near = np.abs(axis.to_u(t) - axis.to_u(s)) < GAP * np.ptp(self._ends)
        if not near.any():
            return values
        rows, row = np.unique(s[near], return_inverse=True)
        u, found, noisy = axis.to_u(t[near]), values[near], self.noisy(rows)
        if (chosen := noisy[row]).any():
            numbers = (np.cumsum(noisy) - 1)[row[chosen]]
            found[chosen] = self._interpolated(rows[noisy], numbers, u[chosen], found[chosen])
        if (undefined := np.isnan(found)).any():  # in a row without noise, the next floats serve
            step = self._inwards(u[undefined]) * 16 * EPS * np.abs(self._ends).max()
            found[undefined] = self.k(rows[row[undefined]], axis.to_t(u[undefined] + step))
        values[near] = found
        return values

    @cached_property
    def _ends(self) -> Array:
        return ends_of(self.t)

    def _inwards(self, u: Array) -> Array:
        return np.where(u < self._ends.mean(), 1, -1)

    def noisy(self, s: Array) -> Array:
        """Say which rows are rough just beside the diagonal."""
        centres = np.clip(self.t.map.to_u(s), self._ends[0], self._ends[1])
        # The last point shows the size of the row, which may be zero on the diagonal.
        shares = np.append(np.outer(STEPS, _OFFSETS), GAP)[:, None]
        u = centres + self._inwards(centres) * np.ptp(self._ends) * shares
        values = self.k(s, self.t.map.to_t(u))
        beside = values[:-1].reshape(len(STEPS), len(_OFFSETS), -1)
        with np.errstate(all="ignore"):
            noise = np.fmax.reduce(np.abs(_BEYOND_CUBIC @ beside), axis=(0, 1))
        return noise > NOISY * np.abs(values).max(axis=0)

    def _interpolated(self, s: Array, row: Array, u: Array, raw: Array) -> Array:
        """Return better values than the `raw` ones at the points u of the rows s[row], if any."""
        nodes, weights, known = (array[:, row] for array in self._windows(s))
        with np.errstate(all="ignore"):
            terms = weights / (u - nodes + 1e-100)
            fit = (terms * known).sum(axis=0) / terms.sum(axis=0)
            distance = np.abs(u - self.t.map.to_u(s)[row]) / np.ptp(nodes, axis=0)
            # A difference that cancellation cannot explain is a narrow feature, and stays.
            own = np.abs(raw - fit) > NOISY * np.abs(known).max(axis=0) / distance**3
        return np.where((distance < GAP) & np.isfinite(fit) & ~own, fit, raw)

    def _windows(self, s: Array) -> tuple[Array, Array, Array]:
        """Return each row's nodes, barycentric weights and values. Weights are 0 if it is rough."""
        low, high = self._ends
        centres, pending = self.t.map.to_u(s), np.arange(len(s))
        nodes, weights, known = np.zeros((3, POINTS, len(s)))
        before = np.full(len(s), np.inf)
        for length in WINDOWS * (high - low):
            starts = np.clip(centres[pending] - length / 2, low, high - length)
            u = starts + length * (_POINTS[:, None] + 1) / 2
            nearest = np.abs(u - centres[pending]).argmin(axis=0)
            w = _WEIGHTS[:, None] * (_POINTS[:, None] - _POINTS[nearest])
            y = np.where(w == 0, 0, self.k(s[pending], self.t.map.to_t(u)))
            # These two divided differences are like the last two coefficients of the interpolant.
            with np.errstate(all="ignore"):
                last = np.abs(np.vander(_POINTS, 2).T @ (w * y)).max(axis=0)
                last /= POINTS * np.abs(y).max(axis=0) + 1e-300
            better = (last < NOISE_FLOOR) & (last < before[pending] / 4)
            known = known.astype(np.result_type(known, y))
            for kept, new in ((nodes, u), (weights, w), (known, y)):
                kept[:, pending[better]] = new[:, better]
            done = (last < RESOLVED) | (~better & (before[pending] < NOISE_FLOOR))
            before[pending[better]] = last[better]
            if not len(pending := pending[~done]):
                break
        return nodes, weights, known


def without_cancellation(formula: Formula, v: Array) -> Formula | None:
    """Return the formula bridged, if some of the rows v are smooth but noisy on the diagonal."""
    if formula.quadrature or formula.space or formula.pole or isinstance(formula.k, Bridged):
        return None
    crossing = v[~np.isnan(formula.diagonal(v))]
    s, bridged = formula.s_of(crossing[:: len(crossing) // 4 + 1]), Bridged(formula.k, formula.t)
    if not (len(s) and bridged.noisy(s).any()):
        return None
    _, weights, known = bridged._windows(s)
    # A value on the diagonal that the user's formula does give must stay, as a ridge's top.
    defined = np.isfinite(given := formula.k(s, s))
    changes = np.abs(given[defined] - bridged(s, s)[defined])
    smooth = weights.any(axis=0).all() and changes.max(initial=0) <= 1e-6 * np.abs(known).max()
    return replace(formula, k=bridged, tol=formula.tol or ACCURACY) if smooth else None
