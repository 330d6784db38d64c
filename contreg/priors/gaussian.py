"""The posterior of x under a mixture of Gaussian priors, each weighted by its marginal likelihood.

x is piecewise linear between even nodes. Each prior has mean zero and the covariance

    C(t, t′) = a²·e(t)·e(t′)·R(t, t′),

with an envelope e, a correlation R, and a size a that is left to the data (Rasmussen and Williams,
Gaussian Processes for Machine Learning, 2006, chapter 5). The data b are then normal with the
covariance ACAᵀ + σ²I. With the eigenvalues wᵢ of ACAᵀ/σ² at a = 1, and the coefficients βᵢ of b/σ
in its eigenvectors,

    −2 ln(marginal likelihood) = Σ βᵢ²/(1 + a²wᵢ) + Σ ln(1 + a²wᵢ).

That likelihood ignores any bounds and constraints, and the free terms are projected out of it.

A draw picks a prior and a size with a probability in proportion to that likelihood. It then takes x
from `matrix.sampling`, within the constraints, with the penalty μ‖Lz‖² = σ²·xᵀC⁻¹x.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._arrays import EPS, Array, triangle
from ..functions.fun import from_coordinates
from ..matrix.constrained import Constraints
from ..matrix.gsvd import column_space, project_out
from ..matrix.path import RegularizationPath
from ..matrix.problem import Design
from ..matrix.sampling import draw_on_path, systematic_counts
from ..tikhonov.draws import Draws
from ..tikhonov.model import Component, free_part
from .reduced_problem import PriorModel, ReducedProblem

# The values of a²w₁. Beyond the last, the small eigenvalues are lost in rounding.
SIGNAL_TO_NOISE = 10 ** np.arange(-1, 15, 1 / 8)
# Each of them takes its own factorization, so draws go this many at a time from the likeliest. That
# changes the a of a draw by at most 15%.
DRAWN_STEP = 3
# White noise of this relative variance is added to R, which may otherwise be singular.
NUGGET = 1e-6
# The estimate of x averages over the likeliest priors that together have this much of the weight.
ESTIMATE_WEIGHT = 0.9


@dataclass(frozen=True, eq=False)
class Correlation:
    """R at the nodes."""

    matrix: Array

    @cached_property
    def penalty(self) -> Any:
        """L, such that LᵀL is the inverse of R."""
        identity = np.eye(len(self.matrix))
        root = np.linalg.cholesky(self.matrix + NUGGET * self.matrix.max() * identity)
        return scipy.sparse.csr_array(scipy.linalg.solve_triangular(root, identity, lower=True))


class Prior(NamedTuple):
    envelope: Array
    correlation: Correlation


class Likelihoods(NamedTuple):
    """Each array has a row for each prior, and a column for each size."""

    mus: Array  # σ²/a²
    weights: Array  # they add up to 1
    deviance: float  # −2 ln of the marginal likelihood, averaged over the priors


@dataclass(frozen=True, eq=False)
class GaussianPriors:
    """The unknowns are the values of x/e at the nodes, and then the free terms."""

    reduced: ReducedProblem
    priors: Sequence[Prior]

    @cached_property
    def likelihoods(self) -> Likelihoods:
        reduced, mus, deviances = self.reduced, [], []
        free = column_space(reduced.operator.F)
        A, b = project_out(free, reduced.on_nodes), project_out(free, reduced.data.b[0])
        outside = 0.0  # the rows beyond the number of nodes add the same to every prior's χ²
        if len(A) > A.shape[1]:
            R = triangle(np.column_stack([A, b]))
            A, b, outside = R[:-1, :-1], R[:-1, -1], (R[-1, -1] / reduced.sigma) ** 2
        for envelope, correlation in self.priors:
            w, vectors = np.linalg.eigh((A * envelope) @ correlation.matrix @ (A * envelope).T)
            mus.append(w[-1] / SIGNAL_TO_NOISE + 1e-300)
            total = 1 + np.maximum(w, EPS * w[-1]) / mus[-1][:, None]
            deviances.append(((b @ vectors / reduced.sigma) ** 2 / total + np.log(total)).sum(1))
        weights = np.exp(((least := np.min(deviances)) - np.array(deviances)) / 2)
        deviance = outside + least - 2 * np.log(weights.sum() / len(weights))
        return Likelihoods(np.array(mus), weights / weights.sum(), float(deviance))

    @cached_property
    def _constraints(self) -> Constraints:
        return self.reduced.on_hats(self.reduced.hats)

    def _design(self, prior: Prior) -> Design:
        reduced, envelope = self.reduced, prior.envelope
        A, L, operator = reduced.on_nodes * envelope, prior.correlation.penalty, reduced.operator
        constraints = self._constraints.scaled(np.maximum(envelope, EPS))
        return Design(A, operator.F, L, constraints=constraints, free_bounds=operator.free_bounds)

    def _path(self, design: Design, mu: float) -> RegularizationPath:
        data = self.reduced.data
        return design.path(data.b[0], data.outside_norm[0], None, mu)

    def _as_draws(self, prior: Prior, unknowns: Array) -> Draws:
        hats, values = self.reduced.hats, prior.envelope[:, None] * unknowns[: len(prior.envelope)]
        free = free_part(unknowns, self.reduced.observations)
        return Draws((hats.space,), hats.synthesis @ values, free)

    def components(self) -> list[Component]:
        totals = self.likelihoods.weights.sum(axis=1).tolist()
        return [Component(total, partial(self._draw, i)) for i, total in enumerate(totals) if total]

    def _draw(self, index: int, count: int, rng: np.random.Generator) -> list[Draws]:
        """Draw under one prior, with sizes in proportion to their likelihood."""
        prior, weights = self.priors[index], self.likelihoods.weights[index]
        repeats = systematic_counts(weights / weights.sum(), count, rng)
        likeliest, sizes = weights.argmax(), np.arange(len(weights)).repeat(repeats)
        sizes = likeliest + DRAWN_STEP * np.round((sizes - likeliest) / DRAWN_STEP).astype(int)
        mus, design = self.likelihoods.mus[index].take(sizes, mode="clip"), self._design(prior)
        unknowns = draw_on_path(design, self._path(design, mus[0]), mus, self.reduced.sigma, rng)
        return [self._as_draws(prior, unknowns)]

    def model(self, share: float = ESTIMATE_WEIGHT) -> GaussianModel:
        """Average the likeliest x of the priors that hold this share of the weight; 0 takes one."""
        (mus, weights, _), reduced = self.likelihoods, self.reduced
        totals = weights.sum(axis=1)
        order = np.argsort(-totals)
        used, fits = order[: np.searchsorted(np.cumsum(totals[order]), share) + 1], []
        for i in used:
            mu: Any = float(np.exp(np.average(np.log(mus[i]), weights=weights[i])))
            minimum = self._path(self._design(self.priors[i]), mu).at(mu)
            _, coordinates, free = self._as_draws(self.priors[i], minimum.unknowns[:, None])
            fits.append((coordinates[:, 0], free[:, 0], mu, minimum.penalty_norm, minimum.dof))
        means = (np.average(each, axis=0, weights=totals[used]) for each in zip(*fits, strict=True))
        coordinates, free, mu, roughness, dof = means
        x = from_coordinates(reduced.observations.domain, reduced.hats.space, coordinates)
        # A curve differs from its chords by about an eighth of its second differences.
        values = reduced.at_nodes(x)
        accuracy = np.linalg.norm(np.diff(values, 2)) / 8 / (np.linalg.norm(values) or 1)
        return GaussianModel.of_pieces(
            reduced,
            x._pieces,
            free,
            mu=float(mu),
            penalty=None,
            penalty_norm=float(roughness),
            dof=float(dof),
            accuracy=max(float(accuracy), EPS),
            priors=self,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class GaussianModel(PriorModel):
    priors: GaussianPriors

    def components(self) -> list[Component]:
        return self.priors.components()
