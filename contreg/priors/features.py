"""A model with features: x = a smooth background + Σ aₖ·φₖ(z; θₖ), within the bounds.

With the positions and widths θ held still, this is one more basis, and the constrained solver finds
the background, the amplitudes a and the free terms. The posterior of θ is Laplace's approximation:
Gaussian, with the covariance (JᵀJ + prior)⁻¹, where J is the Jacobian with the linear unknowns
projected out. Each draw takes a θ from that, and then the linear unknowns by `draw_on_path`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy

from .._arrays import EPS, Array, norm, triangle
from ..data.estimate import Estimate
from ..functions import piecewise
from ..functions.legendre import FEW_TERMS, Space
from ..functions.roots import clipped
from ..matrix.constrained import Constraints, InfeasibleError
from ..matrix.gsvd import column_norms
from ..matrix.path import RegularizationPath
from ..matrix.problem import Design
from ..matrix.risk import MODEL_DOF_PRICE
from ..matrix.sampling import draw_on_path
from ..tikhonov.draws import Draws
from ..tikhonov.model import Component, free_part
from .greedy import LAMBDAS, PRIOR_SCALES, FeatureSearch, ScoredFeatures
from .images import START_WIDTHS, Atom, differenced
from .profiles import FRONT, JUMP, MIN_WIDTH
from .reduced_problem import PriorModel

# x is interpolated on panels that end this many widths from each feature.
PANEL_EDGES = np.array([0, 1, 2, 3, 4.5, 6.5, 10, 16, 32, 64, 128])
# The bounds are imposed at this many even points, and beside each feature. What little crosses them
# between those points is cut off.
BOUND_POINTS = 257
# A draw raises χ² by about 1 for each degree of freedom. One that raises it by this much has left
# the posterior, and is tried again with these shares of its move (`cpmg.dps` in test_measured).
MAX_MISFIT, MOVE_SHARES = 100.0, (1.0, 0.5, 0.25, 0.0)
# At a true jump, a width lowers χ² by more than this in 5% of cases. It is the 90% quantile of χ²,
# since a width cannot be negative (Chernoff, Ann. Math. Statist. 25, 1954).
WIDTH_CHI2 = 2.71


@dataclass(frozen=True)
class Feature:
    """Something in x whose position was fitted.

    Attributes
    ----------
    kind
        ``"jump"``, ``"kink"``, ``"front"`` (a steep, smooth rise) or ``"peak"``.
    position
        Its t.
    size
        The change in x at a jump or a front, the change in slope at a kink, or a peak's height.
    width
        For a peak the full width at half height, and for a front the distance over which it
        rises from a quarter to three quarters; in ln t on a `LogInterval`. Otherwise None.
    """

    COLUMNS: ClassVar = ("kind", "position", "size", "width")
    kind: str
    position: Estimate
    size: Estimate
    width: Estimate | None = None


@dataclass(frozen=True, eq=False)
class FeatureBasis:
    """The unknowns are the background's coefficients, and then the amplitudes."""

    search: FeatureSearch
    atoms: tuple[Atom, ...]

    def values(self, z: Array) -> Array:
        """Return the basis functions' values, with a row for each point."""
        splines, u = self.search.splines, self.search.reduced.images.to_u(z)
        background = splines.values(0, u).toarray() if splines else np.empty((len(z), 0))
        return np.column_stack([background, *(profile(z, theta) for profile, theta in self.atoms)])

    def _constraints(self, size: int) -> Constraints:
        sign, none = self.search.sign, np.full(size, np.inf)
        lower, upper = self.search.reduced.bounds
        beside = [theta[0] + side * MIN_WIDTH / 10 for _, theta in self.atoms for side in (-1, 1)]
        # Peaks of one sign keep x to that side of zero by themselves.
        sides = [(s, b) for s, b in ((1, lower), (-1, upper)) if math.isfinite(b) and s != sign]
        G = h = None
        if sides:
            values = self.values(np.append(np.linspace(0, 1, BOUND_POINTS), beside).clip(0, 1))
            G = np.vstack([side * values for side, _ in sides])
            h = np.repeat([side * bound for side, bound in sides], len(values))
        zero = np.zeros(size)
        return Constraints(zero if sign > 0 else -none, zero if sign < 0 else none, G, h)

    @cached_property
    def design(self) -> Design:
        search, reduced = self.search, self.search.reduced
        A = np.hstack([search.A, reduced.images.of_atoms(self.atoms)])
        L = scipy.sparse.csr_array(np.pad(search.L, [(0, 0), (0, len(self.atoms))]))
        constraints, operator = self._constraints(A.shape[1]), reduced.operator
        if reduced.constraints:
            (space,), synthesis, _ = self.as_draws(np.eye(A.shape[1]))
            constraints = reduced.constraints.added_to(constraints, space, synthesis)
        return Design(A, operator.F, L, constraints=constraints, free_bounds=operator.free_bounds)

    def path(self, start: Array | None = None) -> RegularizationPath:
        data = self.search.reduced.data
        return self.design.path(data.b[0], data.outside_norm[0], start, self.search.mu_scale)

    @cached_property
    def _z_space(self) -> Space:
        splines = self.search.splines
        corners = np.array([theta[0] for profile, theta in self.atoms if not profile.max_width])
        edges = piecewise.merge_edges(np.array([0.0, 1.0]), corners)
        panels = splines.space.panels if splines else 8
        edges = piecewise.merge_edges(edges, np.linspace(0, 1, panels + 1))
        offsets = np.append(PANEL_EDGES, -PANEL_EDGES)
        marks = [theta[0] + np.exp(theta[1]) * offsets for p, theta in self.atoms if p.max_width]
        edges = piecewise.merge_edges(edges, np.concatenate([[], *marks]), MIN_WIDTH / 5)
        return Space(edges, FEW_TERMS if marks else 4)

    def as_draws(self, unknowns: Array) -> Draws:
        """Return the functions and the free coefficients for columns of unknowns."""
        reduced, own = self.search.reduced, self._z_space
        space, values = Space(reduced.images.to_u(own.edges), own.n), self.values(own.nodes)
        coordinates = space.from_values(values @ unknowns[: values.shape[1]])
        return Draws((space,), coordinates, free_part(unknowns, reduced.observations))


@dataclass(frozen=True, eq=False)
class Laplace:
    """The Gaussian approximation of the posterior without bounds, around these linear unknowns."""

    basis: FeatureBasis
    unknowns: Array
    mu: float

    @property
    def amplitudes(self) -> slice:
        return slice(self.basis.search.A.shape[1], self.basis.design.A.shape[1])

    def _weighted_slopes(self, columns: list[Array]) -> Array:
        pairs = zip(self.unknowns[self.amplitudes], columns, strict=True)
        return np.hstack([amplitude * each[:, 1:] for amplitude, each in pairs])

    @cached_property
    def jacobian(self) -> Array:
        """The derivatives of the fit by the linear unknowns, and then by θ."""
        design, images = self.basis.design, self.basis.search.reduced.images
        slopes = [images.of_atoms((atom,), slopes=True) for atom in self.basis.atoms]
        return np.hstack([design.A, images.operator.F, self._weighted_slopes(slopes)])

    @cached_property
    def root(self) -> Array:
        """An upper triangle S, such that SSᵀ is the covariance of the linear unknowns and θ."""
        J, L, n = self.jacobian, self.basis.search.L, len(self.unknowns)
        penalty_rows = np.pad(math.sqrt(self.mu) * L, [(0, 0), (0, J.shape[1] - L.shape[1])])
        rows = np.vstack([J, penalty_rows])
        rows /= self.basis.search.reduced.plain.sigma
        # A trace of ridge keeps the errors finite where two features coincide.
        prior = [1e3 * EPS * column_norms(rows[:, :n])]
        prior += [1 / PRIOR_SCALES[: len(theta)] for _, theta in self.basis.atoms]
        R = triangle(np.vstack([rows, np.diag(np.concatenate(prior))]))
        # A positive diagonal makes the triangle unique, whatever rows the operator has.
        return scipy.linalg.solve_triangular(R, np.diag(np.sign(R.diagonal())))

    def by_atom(self, rows: Array) -> list[Array]:
        """Return the rows of each atom's θ, from rows that start with the linear unknowns."""
        counts = [len(theta) for _, theta in self.basis.atoms]
        return np.split(rows[len(self.unknowns) :], np.cumsum(counts)[:-1])

    def accuracy(self, residual: Array) -> float:
        """Return the relative change in x that one more Gauss–Newton step in θ would make."""
        n, sigma = len(self.unknowns), self.basis.search.reduced.plain.sigma
        S, z = self.root[:, n:], np.linspace(0, 1, round(1 / MIN_WIDTH))
        # The linear unknowns are at their optimum, so only θ has a gradient.
        step = S @ (S[n:].T @ (residual @ self.jacobian[:, n:])) / sigma**2
        values = self.basis.values(z)
        slopes = [differenced(atom.profile(z, atom.stencil()).T) for atom in self.basis.atoms]
        change = values @ step[: values.shape[1]] + self._weighted_slopes(slopes) @ step[n:]
        size = norm(values @ self.unknowns[: values.shape[1]])
        return float(np.clip(norm(change) / (size or 1), EPS, 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class FeatureModel(PriorModel):
    state: ScoredFeatures
    laplace: Laplace

    @classmethod
    def of(cls, search: FeatureSearch, state: ScoredFeatures) -> FeatureModel:
        reduced, basis = search.reduced, FeatureBasis(search, state.atoms)
        mu = search.mu_scale * LAMBDAS[state.smoothing]
        minimum = basis.path().at(mu)
        (space,), coordinates, free = basis.as_draws(minimum.unknowns[:, None])
        x = clipped(space.pieces(coordinates[:, 0]), reduced.bounds)
        laplace = Laplace(basis, minimum.unknowns, mu)
        return cls.of_pieces(
            reduced,
            x,
            free[:, 0],
            mu=mu if state.smoothing else math.inf,
            penalty=None,
            penalty_norm=minimum.penalty_norm,
            dof=minimum.dof + sum(len(theta) for _, theta in state.atoms),
            accuracy=laplace.accuracy(reduced.residual(x, free[:, 0])[0]),
            state=state,
            laplace=laplace,
        )

    def components(self) -> list[Component]:
        return [Component(1.0, self.draw)]

    def draw(self, count: int, rng: np.random.Generator) -> list[Draws]:
        root = self.laplace.root
        return [self._draw(root @ rng.standard_normal(len(root)), rng) for _ in range(count)]

    def _draw(self, moves: Array, rng: np.random.Generator) -> Draws:
        """Move θ. Where that goes far past the reach of the tangent, the move is shortened."""
        laplace, search = self.laplace, self.laplace.basis.search
        sigma, mu = search.reduced.plain.sigma, np.array([laplace.mu])
        allowed = self.residual_norm**2 + MAX_MISFIT * self.dof * sigma**2
        for share in MOVE_SHARES:
            pairs = zip(laplace.basis.atoms, laplace.by_atom(share * moves), strict=True)
            atoms = (Atom(p, np.clip(theta + move, *p.ranges)) for (p, theta), move in pairs)
            basis = FeatureBasis(search, tuple(atoms))
            path = basis.path(laplace.unknowns)
            try:
                unknowns = draw_on_path(basis.design, path, mu, sigma, rng)
            except InfeasibleError:  # not at the last share, which leaves θ where it was
                continue
            fit = np.hstack([basis.design.A, search.reduced.operator.F]) @ unknowns[:, 0]
            if norm(fit - path.b) ** 2 + path.outside_norm**2 < allowed:
                break
        return basis.as_draws(unknowns)

    def features(self) -> Sequence[Feature]:
        """A jump that fits significantly better with a width is listed as a front."""
        search, state = self.laplace.basis.search, self.state
        for i, (profile, theta) in enumerate(self.state.atoms):
            if profile is JUMP:
                front = Atom(FRONT, np.append(theta, np.log(START_WIDTHS[1])))
                atoms = *state.atoms[:i], front, *state.atoms[i + 1 :]
                other = search.refined(search.scored(*atoms))
                # The score has charged for the width, and the test is on χ² alone.
                state = other if other.score - MODEL_DOF_PRICE < state.score - WIDTH_CHI2 else state
        return (self if state is self.state else self.of(search, state))._listed()

    def _listed(self) -> Sequence[Feature]:
        laplace, own = self.laplace, self.laplace.amplitudes
        sizes = map(Estimate, laplace.unknowns[own], norm(laplace.root[own], axis=1))
        found = map(self._feature, laplace.basis.atoms, sizes, laplace.by_atom(laplace.root))
        return sorted((f for f in found if f.size.value), key=lambda f: f.position.value)

    def _feature(self, atom: Atom, size: Estimate, root: Array) -> Feature:
        """Return an atom in the units of t. `root` has a row for each of its parameters."""
        profile, theta = atom
        images, domain = self.reduced.images, self.x.domain
        length, t = float(np.ptp(images.ends)), float(domain.map.to_t(images.to_u(theta[0])))
        position = Estimate(t, length * norm(root[0]) * domain.map.slope(t))
        if profile.kind == "kink":
            size = Estimate(size.value / length, size.error / length)
        if not profile.max_width:
            return Feature(profile.kind, position, size)
        on_stencil = [profile.full_width(parameters) for parameters in atom.stencil().T]
        (widths,) = length * differenced(np.array([on_stencil]))
        return Feature(profile.kind, position, size, Estimate(widths[0], norm(widths[1:] @ root)))
