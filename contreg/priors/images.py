"""The kernel applied to features, from the same reduced operator that every basis uses.

Row i of the operator is a piecewise polynomial kᵢ(z), and the image of a profile φ is ∫ kᵢφ dz. For
a jump or a kink at p, that is minus the first or plus the second antiderivative of kᵢ that vanishes
at z = 1, evaluated at p. Any other profile is interpolated on panels that suit its width.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._memo import Memo
from ..functions import piecewise
from ..functions.legendre import FEW_TERMS, Space
from ..functions.piecewise import Pieces
from ..matrix.gauss_newton import DIFFERENCE_STEP
from ..tikhonov.observations.reduced import ReducedOperator
from .profiles import Profile

# On a panel this many widths long, ten terms resolve any of the profiles to about 1e-5.
PANEL_WIDTHS = 3.2
# A search starts from this many positions, about as far apart as its least width,
START_POSITIONS = 96
# and from these widths at each. The Gauss–Newton iteration bridges their ratio of 1.7.
START_WIDTHS = np.geomspace(0.008, 0.18, 7)
# For data that show fine detail it also starts from this width, at positions as far apart.
NARROW_WIDTH = 0.002


class Atom(NamedTuple):
    """A feature without its amplitude, as a term of matching pursuit is called."""

    profile: Profile
    parameters: Array

    def stencil(self) -> Array:
        """Return the parameters, and then those with each one moved a little, as columns."""
        count = len(self.parameters)
        return self.parameters[:, None] + DIFFERENCE_STEP * np.eye(count, count + 1, k=1)


def differenced(columns: Array) -> Array:
    """Turn the values on an atom's stencil into its value, and its derivative by each parameter."""
    columns[:, 1:] = (columns[:, 1:] - columns[:, :1]) / DIFFERENCE_STEP
    return columns


class Images:
    def __init__(self, operator: ReducedOperator, detailed: bool) -> None:
        self.operator, self.detailed = operator, detailed
        self.ends = operator.space.edges[0], operator.space.edges[-1]
        self._memo = Memo()

    def to_u(self, z: Array) -> Array:
        """Return the reference variable: t, or ln t."""
        return np.interp(z, [0, 1], self.ends)

    def _rule(self, width: float) -> tuple[Array, Array]:
        """Return nodes in z, and the matrix from a profile's values there to its image."""
        panels = 2 ** max(3, math.ceil(-math.log2(PANEL_WIDTHS * width)))

        def rule() -> tuple[Array, Array]:
            space = Space(self.to_u(np.linspace(0, 1, panels + 1)), FEW_TERMS)
            weights = space.nodal_weights(self.operator.on(space).T).T
            return np.interp(space.nodes, self.ends, [0, 1]), weights.copy()

        return self._memo(panels, rule)

    @cached_property
    def _antiderivatives(self) -> dict[str, Pieces]:
        rows = self.operator.space.pieces(self.operator.A.T)
        rows = Pieces(np.interp(rows.edges, self.ends, [0, 1]), rows.coefs * np.ptp(self.ends))
        found = {}
        for kind in ("jump", "kink"):  # each is the integral of the one before, from p to 1
            edges, coefs = piecewise.antiderivative(rows)
            coefs[0] -= coefs[:, -1].sum(axis=0)
            rows = found[kind] = Pieces(edges, -coefs)
        return found

    def of(self, profile: Profile, parameters: Array) -> Array:
        """Return the image for each column of parameters. Their widths must be about the same."""
        if profile.max_width:
            nodes, weights = self._rule(math.exp(parameters[1, 0]))
            return weights @ profile(nodes, parameters).T
        (edges, coefs), p = self._antiderivatives[profile.kind], parameters[0]
        piece = piecewise.locate(edges, p)
        angles = np.arccos(piecewise.local(p, edges[piece], edges[piece + 1]).clip(-1, 1))
        chebyshev = np.cos(np.arange(len(coefs))[:, None] * angles)
        return np.einsum("kp,kpi->ip", chebyshev, coefs[:, piece])

    def of_atoms(self, atoms: tuple[Atom, ...], slopes: bool = False) -> Array:
        """Return each atom's image as a column; with `slopes`, followed by its derivatives."""
        if slopes:
            columns = [differenced(self.of(atom.profile, atom.stencil())) for atom in atoms]
        else:
            columns = [self.of(atom.profile, atom.parameters[:, None]) for atom in atoms]
        return np.concatenate([self.operator.A[:, :0], *columns], axis=1)

    def starts(self, profile: Profile) -> tuple[Array, Array]:
        """Return the parameters from which to search, and their images, as columns."""
        return self._memo(profile, lambda: self._starts(profile))

    def _starts(self, profile: Profile) -> tuple[Array, Array]:
        widths = START_WIDTHS[profile.max_width > START_WIDTHS] if profile.max_width else [1.0]
        grids = [profile.at_even_positions(START_POSITIONS, width) for width in widths]
        if self.detailed:
            grids.append(profile.at_even_positions(round(1 / NARROW_WIDTH), NARROW_WIDTH))
        return np.hstack(grids), np.hstack([self.of(profile, grid) for grid in grids])
