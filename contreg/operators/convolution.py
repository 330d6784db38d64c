"""A kernel convolved along s with a measured response: ∫ r(s − shift − u) k(u, t) du.

The integral is over u ≥ 0 for a signal that starts at u = 0, and otherwise over all u.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array
from .._memo import Memo
from ..errors import RegularizationWarning, warn
from ..functions import piecewise
from ..functions.fun import Fun
from ..functions.legendre import Space, gauss
from ..functions.maps import Map
from ..functions.piecewise import Pieces
from .formula import Formula
from .moments import window_moments
from .smearing import KERNEL_TERMS, TOL, Binning, Smearing

# On each of its pieces, the response has at most so many terms.
RESPONSE_TERMS = 16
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
        return _convolve(self.response, self.inner, points, space, cells)


def _convolve(r: Pieces, k: Formula, points: Array, space: Space, cells: Array) -> Array:
    """Return ∫ r(s − u) k(u, t) du over the cells, for s at rising points, and t at the nodes.

    On each cell k is a polynomial in u, so its integral follows from the moments of r there.
    """
    nodes = gauss(KERNEL_TERMS)[0]
    middles, halves = (cells[1:] + cells[:-1]) / 2, np.diff(cells) / 2
    values = k((middles[:, None] + halves[:, None] * nodes)[..., None], space.nodes)
    series = np.linalg.solve(np.vander(nodes, increasing=True), values)

    table = np.zeros((len(points), space.size), np.result_type(series, r.coefs))
    for middle, half, coefficients in zip(middles, halves, series, strict=True):
        centres = points - middle
        first, last = np.searchsorted(centres, [r.edges[0] - half, r.edges[-1] + half])
        if first < last:  # for the other points, r is zero throughout this cell
            moments = window_moments(r, centres[first:last], half, KERNEL_TERMS)
            table[first:last] += moments.T @ coefficients
    return table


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

    def _for_each_pulse(self, edges: Array) -> Array:
        """Return the edges of bins as seen from each pulse that reaches them, on a first axis."""
        if not (P := self.period):
            return edges[None]
        first, last = self.convolution.response.edges[[0, -1]]
        pulses = np.arange((first - edges.max()) // P, (last - edges.min()) / P + 1)
        return np.add.outer(P * pulses, edges)

    def _table(self, points: Array, space: Space, cells: Array) -> Array:
        """With R′ = r, the integral over a bin is the change in R ∗ k from one edge to the next."""
        edges = self._for_each_pulse(self.edges_at(points))
        response = self.convolution.response
        ends = np.array([response.edges[0], max(response.edges[-1], edges.max() - cells[0])])
        R = piecewise.antiderivative(piecewise.extended(response, ends))
        rising, places = np.unique(edges, return_inverse=True)
        at_edges = _convolve(R, self.inner, rising, space, cells)
        lower, upper = places.reshape(edges.shape).swapaxes(0, 1)
        return (at_edges[upper] - at_edges[lower]).sum(axis=0)

    def weight(self, s: float) -> Pieces:
        edges = self._for_each_pulse(self.edges_at(s))
        first, last = self.convolution.response.edges[[0, -1]]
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
