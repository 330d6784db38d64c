"""The matrix problem to which every kind of data and every basis is reduced.

It is Tikhonov regularization in general form (Hansen, Rank-Deficient and Discrete Ill-Posed
Problems, SIAM, 1998):

    minimise  ‖Az + Fc − b‖² + ρ² + μ‖Lz‖²  over z and c, subject to any constraints.

    A   the operator, acting on the coefficients z of x in some basis
    F   the free terms, whose coefficients c are not penalized
    L   the penalty
    b   the data, weighted so that their noise is white
    ρ   `outside_norm`: the norm of the part of the data that lies outside the range of A and F.
        The rows were reduced to that range, so this part is only a constant in the residual.

The *unknowns* are z followed by c. The matrices (`Design`) are kept apart from the `Data`, because
the costly factorizations depend on the matrices alone, and serve any number of curves.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, along_each
from .box_system import BoxSystem, widened
from .constrained import ConstrainedPath, Constraints, unbounded
from .gsvd import Decomposition, decompose, polar
from .path import RegularizationPath
from .paths import BoxPaths, Paths
from .spectrum import Spectrum
from .substitution import SubstitutedPath, Substitution, anchor_for
from .white_noise import NoiseEstimate


class Data(NamedTuple):
    """The right-hand side, for one curve or many."""

    b: Array  # a row for each curve
    outside_norm: Array  # ρ, for each curve
    size: int  # how many noisy numbers the data were, before they were reduced to b
    # A function has no count from which to estimate σ, so it brings its own estimate.
    sigma: Callable[[], Array] | None = None


@dataclass(frozen=True, eq=False)
class Design:
    """The matrices of the problem. Subclasses hold other forms of the operator."""

    A: Any
    F: Array | None = None
    L: Any = None  # sparse under constraints. If None, the penalty is the norm of z itself,
    null: int = 0  # but for this many unpenalized entries at the end of z
    constraints: Constraints | None = None  # on z
    prior_image: Array | float = 0.0  # z describes x less a prior, so this is taken off b
    free_bounds: Array | None = None  # on c, as rows; only if there are `constraints` too
    wide: bool = False  # as for a `BoxSystem`

    @property
    def filterable(self) -> bool:
        """Whether filter factors give the minimiser. If not, each μ takes a solve on the `path`."""
        return self.constraints is None

    @property
    def penalty_rows(self) -> int:
        return self.L.shape[0]

    @cached_property
    def _rotations(self) -> list[Array]:
        """The polar factor of [A, F]; for a Kronecker product, one for each axis."""
        *others, last = self.A if isinstance(self.A, list) else [self.A]
        return [*map(polar, others), polar(last if self.F is None else np.hstack([last, self.F]))]

    def white_noise(self, rng: np.random.Generator) -> Array:
        """Return standard normal noise on the range of [A, F], with an axis for each factor.

        The rows are any orthonormal combinations of the data, and rounding decides which, and how
        many. So the noise is drawn for the unknowns and turned into the rows. Its effect on a
        solution is then the same on every processor.
        """
        normals = rng.standard_normal([rotation.shape[1] for rotation in self._rotations])
        return along_each(self._rotations, normals)

    @cached_property
    def factors(self) -> Decomposition:
        return decompose(self.A, self.L, null=self.null, F=self.F)

    def spectrum(self, data: Data) -> Spectrum:
        return self.factors.spectrum(*data)

    def expansion(self, filtered: Array, data: Data) -> tuple[Array, Array | None]:
        """Return w and V such that the unknowns are wVᵀ, from the filtered coefficients fβ/γ."""
        return np.hstack([filtered, data.b @ self.factors.null_left.conj()]), self.factors.modes

    def penalized_unknowns(self, filtered: Array) -> Array:
        """Return Σ filteredᵢ·vᵢ, with a column for each curve."""
        return self.factors.right @ filtered.T

    @cached_property
    def _system(self) -> BoxSystem:
        A, box = self.A if self.F is None else np.hstack([self.A, self.F]), self._all_constraints
        return BoxSystem(A, widened(self.L, A.shape[1]), box.lower, box.upper, self.wide)

    @cached_property
    def _all_constraints(self) -> Constraints:
        """Those on z, and the bounds of the free terms."""
        assert self.constraints is not None
        none = unbounded(0 if self.F is None else self.F.shape[1])
        return self.constraints.extended(none if self.free_bounds is None else self.free_bounds)

    def path(
        self, b: Array, outside_norm: float, start: Array | None, mu_scale: float
    ) -> RegularizationPath:
        """Return the minimisers for one curve, as a function of μ. `start` is a first guess."""
        constraints, curve = self._all_constraints, (b, outside_norm, start, mu_scale)
        if not constraints.differences:
            return ConstrainedPath(self._system, constraints, *curve)
        substitution = Substitution(constraints, anchor_for(constraints, start))
        return SubstitutedPath(substitution, substitution.system(self._system), *curve)


@dataclass(frozen=True, eq=False)
class SmallProblem:
    """A design with its data."""

    design: Design
    data: Data
    noise_estimator: Callable[[Spectrum], NoiseEstimate] | None = None  # if not that of white noise

    @classmethod
    def of(cls, A: Array, b: Array, L: Any = None, outside_norm: float = 0.0) -> SmallProblem:
        """Return the problem for plain matrices and one vector of data."""
        return cls(Design(A, L=L), Data(b[None], np.array([outside_norm]), len(b)))

    @cached_property
    def spectrum(self) -> Spectrum:
        return replace(self.design.spectrum(self.data), estimator=self.noise_estimator)

    def path(self, curve: int, start: Array | None, mu_scale: float) -> RegularizationPath:
        b, outside_norm = self.data.b[curve], float(self.data.outside_norm[curve])
        return self.design.path(b, outside_norm, start, mu_scale)

    def paths(self, starts: Array | None, mu_scale: float) -> Paths:
        """Return those of all curves. `starts` has a first guess for each."""

        def path(curve: int) -> RegularizationPath:
            return self.path(curve, None if starts is None else starts[curve], mu_scale)

        first, (b, outside_norm, *_) = path(0), self.data
        if type(first) is ConstrainedPath and first.constraints.G is None:
            return BoxPaths(first, b, outside_norm, starts)
        return Paths([first, *map(path, range(1, len(b)))])
