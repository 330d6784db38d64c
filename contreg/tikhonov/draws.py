"""`Draws`: plausible solutions, as every model hands them to the posterior."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from ..functions.coordinates import coordinates_in, spaces_of
from ..functions.legendre import Space
from ..functions.tensor import on_each


class Draws(NamedTuple):
    """Draws that lie in the same spaces. The last axis of each array runs over them."""

    spaces: tuple[Space, ...]
    coordinates: Array
    free: Array  # the coefficients of the free terms

    @classmethod
    def of(cls, f: Any) -> Draws:
        """Return one `Fun` or `NdFun` in this form."""
        spaces = spaces_of(f)
        return cls(spaces, coordinates_in(spaces, f)[..., None], np.empty((0, 1)))

    @property
    def columns(self) -> int:
        return self.coordinates.shape[-1]

    def on_grid(self, axes: Sequence[Array]) -> Array:
        return on_each(
            lambda space, c, u: space.sparse_basis_at(u) @ c, self.coordinates, self.spaces, axes
        )

    def integrals(self, weight: Any) -> Array:
        return np.tensordot(coordinates_in(self.spaces, weight), self.coordinates, len(self.spaces))


def joined(groups: Iterable[Draws]) -> list[Draws]:
    """Return the same draws in fewer groups: neighbours that share their spaces become one."""
    found = []
    for _, alike in groupby(groups, key=lambda group: id(group.spaces[0])):
        spaces, coordinates, free = zip(*alike, strict=True)
        found.append(Draws(spaces[0], np.concatenate(coordinates, axis=-1), np.hstack(free)))
    return found
