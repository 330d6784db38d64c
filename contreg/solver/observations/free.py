"""Free terms: numbers or functions of s that are fitted beside Kx."""

from typing import Any

import numpy as np

from ..._arrays import Array, as_list, finite
from ...functions.sampling import Vectorised


class FreeTerms:
    def __init__(self, terms: Any) -> None:
        if isinstance(terms, bool | np.bool_ | str):
            raise TypeError(
                f"free takes a list of numbers or functions of s, not {terms!r}; write free=[1] "
                "for a constant, or leave it out"
            )
        self.terms = as_list(terms)
        for term in self.terms:
            if not callable(term) and finite(term, "a free term").ndim:
                raise TypeError("a free term is a number or a function of s, not an array")
        self._calls = [
            Vectorised(term, "a free term", pointwise=False) if callable(term) else term
            for term in self.terms
        ]

    def __len__(self) -> int:
        return len(self.terms)

    def at_samples(self, s: Array) -> Array:
        """Return a column per term. Each sees all the samples at once, so it may use s.max()."""
        columns = [
            call(s) if callable(call) else np.full(s.shape, call + 0.0) for call in self._calls
        ]
        if not columns:
            return np.empty((*s.shape, 0))
        return finite(np.stack(columns, axis=-1), "a free term")

    def anywhere(self, s: Array) -> Array:
        if any(callable(call) and call.uses_all_points for call in self._calls):
            raise ValueError(
                "a free term depends on all the samples at once, as with s.max(), so it has no "
                "value at other points; use solution.fit, or write that number into the term"
            )
        return self.at_samples(s)
