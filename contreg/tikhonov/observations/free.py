"""Free terms: numbers, functions of s or measured curves that are fitted beside Kx."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Array, as_list, bounds_pair, finite
from ...data.samples import Samples
from ...functions.legendre import Space
from ...functions.sampling import Vectorised
from ...operators.constraints import Term

# A term is integrated over a bin by this many Gauss points, on each of this many parts of it.
BIN_POINTS, BIN_PARTS = 12, 8


class MeasuredCurve:
    """Samples joined by straight lines, or bins as steps. Their own noise is not counted."""

    def __init__(self, samples: Samples) -> None:
        if samples.s.ndim != 1:
            raise ValueError("a measured free term needs samples of one variable")
        self.bins = None if samples.bins is None else samples.bins[np.argsort(samples.s)]
        self.s, which, repeats = np.unique(samples.s, return_inverse=True, return_counts=True)
        self.values = np.zeros(len(self.s), samples.values.dtype)
        np.add.at(self.values, which, samples.values / repeats[which])

    def _check(self, s: Array) -> None:
        known = self.s if self.bins is None else self.bins
        low, high, room = known.min(), known.max(), 1e-9 * np.ptp(known)
        if np.min(s) < low - room or np.max(s) > high + room:
            raise ValueError(
                f"a free term was measured from s = {low:g} to {high:g}, but is needed from "
                f"{np.min(s):g} to {np.max(s):g}; cut the data to that range with window()"
            )

    def __call__(self, s: Array) -> Array:
        self._check(s)
        if self.bins is None:
            return np.interp(s, self.s, self.values)
        densities = self.values / np.ptp(self.bins, axis=1)
        return densities[np.searchsorted(self.bins[1:, 0], s, "right")]

    def over(self, bins: Array) -> Array:
        """Return its integral over each bin, if it has bins itself."""
        assert self.bins is not None
        self._check(bins)
        totals = np.cumsum(self.values)
        cumulative = np.column_stack([totals - self.values, totals]).ravel()
        return np.diff(np.interp(bins, self.bins.ravel(), cumulative))[:, 0]


class FreeTerms:
    def __init__(self, terms: Any) -> None:
        if isinstance(terms, bool | np.bool_ | str):
            raise TypeError(
                f"free takes a list of numbers or functions of s, not {terms!r}; write free=[1] "
                "for a constant, or leave it out"
            )
        self.terms = [term if isinstance(term, Term) else Term(term) for term in as_list(terms)]
        given = [term.shape for term in self.terms]
        self.shapes = [MeasuredCurve(one) if isinstance(one, Samples) else one for one in given]
        for shape in self.shapes:
            if not callable(shape) and finite(shape, "a free term").ndim:
                raise TypeError(
                    "a free term is a number, a function of s or Samples(s, values), not an array"
                )
        self.names = [term.name for term in self.terms]
        if len(named := list(filter(None, self.names))) > len(set(named)):
            raise ValueError(f"two free terms have the same name, among {named}; rename one")
        pairs = [bounds_pair(term.bounds) or (-np.inf, np.inf) for term in self.terms]
        self.bounds = np.reshape(pairs, (-1, 2)).T
        self._calls = list(map(_vectorised, self.shapes))

    def __len__(self) -> int:
        return len(self.terms)

    def detached(self) -> FreeTerms:
        """Return the names and bounds without the functions, for another process."""
        return FreeTerms([replace(term, shape=0) for term in self.terms])

    def at_samples(self, s: Array, bins: Array | None = None) -> Array:
        """Return a column per term. Each sees all the samples at once, so it may use s.max()."""
        columns = [_at(call, s) if bins is None else _over(call, bins) for call in self._calls]
        if not columns:
            return np.empty((*s.shape, 0))
        return finite(np.stack(columns, axis=-1), "a free term")

    def anywhere(self, s: Array) -> Array:
        if any(getattr(call, "uses_all_points", False) for call in self._calls):
            raise ValueError(
                "a free term depends on all the samples at once, as with s.max(), so it has no "
                "value at other points; use solution.fit, or write that number into the term"
            )
        return self.at_samples(s)


def _vectorised(shape: Any) -> Any:
    is_users = callable(shape) and not isinstance(shape, MeasuredCurve)
    return Vectorised(shape, "a free term", pointwise=False) if is_users else shape


def _at(call: Any, s: Array) -> Array:
    return call(s) if callable(call) else np.full(s.shape, call + 0.0)


def _over(call: Any, bins: Array) -> Array:
    if isinstance(call, MeasuredCurve) and call.bins is not None:
        return call.over(bins)
    rule, widths = Space(np.linspace(0, 1, BIN_PARTS + 1), BIN_POINTS), np.diff(bins)
    nodes = bins[:, :1] + widths * rule.nodes
    return _at(call, nodes.ravel()).reshape(nodes.shape) @ rule.weights * widths[:, 0]
