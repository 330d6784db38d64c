"""A kernel convolved along s with a measured response: ∫ r(s − shift − u) k(u, t) du.

The integral is over u ≥ 0 for a signal that starts at u = 0, and otherwise over all u.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from .._arrays import Array
from .._memo import Memo
from ..errors import RegularizationWarning, warn
from ..functions import piecewise
from ..functions.fun import Fun
from ..functions.legendre import Space
from ..functions.maps import Map
from ..functions.piecewise import Pieces, merge_edges
from .formula import Formula
from .smearing import KERNEL_TERMS, TOL, Binning, Smearing

# On each of its pieces, the response has at most so many terms.
RESPONSE_TERMS = 16
# Points within this share of the response's spacing of a lattice are taken to lie on it.
ON_LATTICE = 1e-9
# A lattice pays for at least so many points, and may have up to so many cells.
FEWEST_ON_LATTICE, LONGEST_LATTICE = 4, 2**17
# A response is centred on zero if this share of its area lies on either side. Losing a fifth as
# much of it to the cut at u = 0 then draws a warning.
CENTRED_SHARE = 0.25
# The limit on the earlier pulses that are summed.
MAX_PULSES = 2**12


def unit_response(response: Any) -> Pieces:
    """Return samples joined by straight lines, or a function, scaled to unit area."""
    if isinstance(response, Fun) and type(response.domain.map) is Map:
        pieces = piecewise.shorten(response._pieces, RESPONSE_TERMS)
    elif np.ndim(getattr(response, "s", 0)) == 1:
        order = np.argsort(response.s)
        s, values = response.s[order], response.values[order]
        if len(s) < 2 or not np.diff(s).all():
            raise ValueError("a response needs two or more samples, each at a point of its own")
        pieces = piecewise.polyline(s, values)
    else:
        raise TypeError(
            "the response must be Samples, or a Fun on a finite, linear interval: Fun(r, (a, b))"
        )
    area = piecewise.integral(pieces)
    if not abs(area) > 1e-9 * (pieces.halves @ np.abs(pieces.coefs).sum(axis=0)):
        raise ValueError("the response has no area, so it cannot be scaled to 1; check its column")
    return Pieces(pieces.edges, pieces.coefs / area)


def convolved(
    formula: Formula,
    response: Pieces,
    shift: float,
    causal: bool | None,
    period: float | None,
    memo: Memo,
) -> Formula:
    """The `memo` keeps what is found out about the kernel along s, for other shifts."""
    shifted = Pieces(response.edges + shift, response.coefs)
    if period is not None:
        k = Periodic.of(formula, shifted, period)
        k.recent.known = memo(("along s", True), list)
        k.earlier.known = memo(("along s, summed", period), list)
        return replace(formula, k=k, breaks=None, faults=[], quadrature=None, space=None)
    early = _area_after(response, 0)
    doubtful = causal is None and CENTRED_SHARE < early < 1 - CENTRED_SHARE
    convolution = Convolution(formula, shifted, causal is not False, doubtful)
    convolution.known = memo(("along s", convolution.causal), list)
    return convolution.formula()


def _area_after(response: Pieces, place: float) -> float:
    ends = np.clip([place, np.inf], response.edges[0], response.edges[-1])
    return float(piecewise.cell_integrals(response, ends)[0].real)


class Convolution(Smearing):
    def __init__(
        self, formula: Formula, response: Pieces, causal: bool = True, doubtful: bool = False
    ) -> None:
        super().__init__(formula, formula.s)
        self.response, self.causal, self.doubtful = response, causal, doubtful

    def span(self, s: Array) -> tuple[float, float]:
        first, last = self.response.edges[[0, -1]]
        if not self.causal:
            return s.min() - last, s.max() - first
        if self.doubtful and (lost := _area_after(self.response, s.min())) > CENTRED_SHARE / 5:
            self.doubtful = False  # once is enough
            warn(
                f"the response is centred on zero, and at s = {s.min():g} the cut at u = 0 loses "
                f"{lost:.0%} of it; for smearing to both sides give causal=False, and for a signal "
                "that starts at 0, causal=True",
                RegularizationWarning,
            )
        return 0.0, max(s.max(), last) - first

    def weight(self, s: float) -> Pieces:
        edges, coefs = self.response
        return Pieces(s - edges[::-1], (-1.0) ** np.arange(len(coefs))[:, None] * coefs[:, ::-1])

    def _table(self, points: Array, space: Space, cells: Array) -> Array:
        edges, coefs = self.response
        step = np.ptp(edges) / (len(edges) - 1)
        places = (points - edges[0]) / step
        even = len(coefs) == 2 and np.abs(np.diff(edges) - step).max() < ON_LATTICE * step
        # Points at the same offset between two samples of the response share one FFT.
        phases = np.round(places % 1 / ON_LATTICE) * ON_LATTICE % 1
        if even and self.causal and places.max() < LONGEST_LATTICE:
            groups = np.unique(phases.round(7) % 1, return_inverse=True)[1]
        else:
            groups = np.arange(len(points))
        order, parts = np.argsort(groups, kind="stable"), []
        for members in np.split(order, np.cumsum(np.bincount(groups))[:-1]):
            if len(members) >= FEWEST_ON_LATTICE:
                parts.append(self._on_lattice(places[members], step, space, cells))
            else:
                parts.append(super()._table(points[members], space, cells))
        return np.concatenate(parts)[np.argsort(order)]

    def _on_lattice(self, places: Array, step: float, space: Space, cells: Array) -> Array:
        """For points that lie alike between the response's samples, the sum is a discrete one."""
        index = np.round(places - places[0] % 1).astype(int)
        phase = float(np.mean(places - index))
        count = max(index.max(), 0) + 1
        lattice = step * np.maximum(phase + np.arange(-1, count), 0)
        if not lattice[-1]:
            return np.zeros((len(places), space.size))
        # On a share of a cell, each term of k's series is smaller by that share again.
        share = min(step / np.diff(cells).min(), 1)
        terms = KERNEL_TERMS / (1 + KERNEL_TERMS * np.log(share) / np.log(TOL))
        edges = merge_edges(lattice[[0, -1]], np.append(lattice, cells))
        rule = Space(edges, int(np.ceil(terms / 2)) + 1)
        cell = np.clip(np.ceil(rule.nodes / step - phase).astype(int), 0, count - 1)
        # r's own variable runs from −1 to 1 across each of its pieces, as u falls.
        local, spots = 1 - 2 * (rule.nodes / step - phase - cell + 1), (cell, np.arange(rule.size))
        values, total = self.inner(rule.nodes[:, None], space.nodes), 0
        for degree, coefs in enumerate(self.response.coefs):
            weights = rule.weights * local**degree
            moments = scipy.sparse.csr_array((weights, spots), (count, rule.size)) @ values
            total = total + scipy.signal.fftconvolve(coefs[:count, None], moments, axes=0)
        return np.where(index[:, None] >= 0, np.asarray(total)[np.maximum(index, 0)], 0)


@dataclass(frozen=True, eq=False)
class Periodic:
    """The sum of the convolution over pulses that repeat with the period P.

    For the pulses whose response has ended, that is one convolution of Σₘ k(u + mP, t).
    """

    recent: Convolution
    earlier: Convolution
    period: float

    @classmethod
    def of(cls, formula: Formula, response: Pieces, period: float) -> Periodic:
        if np.ptp(response.edges) > MAX_PULSES**0.5 * period:
            raise ValueError(f"the response is far longer than period={period:g}; check the units")
        summed = replace(formula, k=PulseSum(formula.k, period))
        return cls(Convolution(formula, response), Convolution(summed, response), period)

    def __call__(self, s: Any, t: Any) -> Array:
        start, length = self.recent.response.edges[0], np.ptp(self.recent.response.edges)
        s = start + (s - start) % self.period
        if self.recent.rough(np.unique(s)):
            raise ValueError("period= needs a kernel without kinks, such as a decay")
        count = int(np.ceil(length / self.period))
        recent = sum(self.recent(s + m * self.period, t) for m in range(count))
        return recent + self.earlier(s + count * self.period, t)


def binned(formula: Formula, bins: Array) -> Formula:
    """Return the kernel whose row at a bin's midpoint is this one's integral over the bin."""
    if isinstance(k := formula.k, Periodic):
        return BinnedConvolution(k.earlier, bins, k.period).formula()
    kind = BinnedConvolution(k, bins) if isinstance(k, Convolution) else Binning(formula, bins)
    return kind.formula()


class BinnedConvolution(Binning):
    """One smearing does both, with w(u) = ∫ r(s − u) ds over the bin.

    One after the other would take a thousand times as long, since each sample of the response
    leaves a kink along s. With a period P, u runs from 0 to P, and w is summed over the pulses.
    """

    def __init__(self, convolution: Convolution, bins: Array, period: float | None = None) -> None:
        super().__init__(convolution.inner, bins)
        self.convolution, self.period = convolution, period

    def span(self, s: Array) -> tuple[float, float]:
        return (0.0, self.period) if self.period else self.convolution.span(self.bins)

    def weight(self, s: float) -> Pieces:
        edges = super().weight(s).edges[None]
        first, last = self.convolution.response.edges[[0, -1]]
        if P := self.period:
            pulses = np.arange((first - edges.max()) // P, (last - edges.min()) / P + 1)
            edges = edges + P * pulses[:, None]
        ends = np.array([edges.min() - last, edges.max() - first])
        # For the bin from a to b, w′(u) = r(a − u) − r(b − u).
        terms = [piecewise.extended(self.convolution.weight(edge), ends) for edge in edges.flat]
        return piecewise.antiderivative(piecewise.combination(terms, [1, -1] * len(edges)))


@dataclass(frozen=True, eq=False)
class PulseSum:
    """Σₘ k(u + mP, t) over m ≥ 0. Aitken's Δ² rule adds the tail, exactly for an exponential."""

    k: Any
    period: float

    def __call__(self, u: Any, t: Any) -> Array:
        last = total = self.k(u, t)
        estimate = np.inf
        for m in range(1, MAX_PULSES):
            term = self.k(u + m * self.period, t)
            total, falls = total + term, np.abs(term) < np.abs(last)
            tail = np.divide(term**2, last - term, out=np.zeros_like(total), where=falls)
            estimate, before, last = total + tail, estimate, term
            # Rounding grows with the number of pulses that the tail stands for.
            allowed = TOL * (np.abs(estimate).max() + np.abs(tail) ** 2 / (np.abs(total) + 1e-300))
            if (np.abs(estimate - before) <= allowed).all():
                return estimate
        raise ValueError(f"the kernel does not decay within {MAX_PULSES} periods; drop period=")
