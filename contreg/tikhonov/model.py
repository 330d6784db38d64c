"""A fitted `Model` of x, and the usual kind: the minimiser under one penalty.

A model holds x and its figures, and lists the components of its posterior. The loops around the
solver (weights, unknown parameters, the choice of shape) make and discard many. `solving.details`
turns the last one into a `Solution`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, norm
from ..errors import RegularizationWarning, ResolutionWarning
from ..functions.legendre import Space
from ..matrix.discrepancy import unreachable
from ..matrix.fit import fit
from ..matrix.kronecker import KroneckerDesign
from ..matrix.path import RegularizationPath
from ..matrix.paths import Paths
from ..matrix.problem import SmallProblem
from ..matrix.risk import least_risk_on_paths
from ..matrix.rules import MuRule
from ..matrix.sampling import covariance_root, draw_on_path, normal_draws
from ..matrix.spectrum import Spectrum
from ..matrix.white_noise import MIN_RESIDUAL_DOF, noise_level
from ..operators.penalty import Penalty
from .bases.basis import Approximation
from .convergence import converged_modes
from .draws import Draws
from .observations.observations import Observations
from .refine import UNSEEN_TOLERANCE, Solver, accuracy, truncation_error

Concern = tuple[str, type[Warning]]

# Residuals this many times the noise, or the error bars, are no accident.
EXCESS = 2.0
# Without a tol, rounding draws a warning only at this size, since its estimate is a generous one.
HARMFUL_ROUNDING = 0.1
# So many draws give a standard deviation to about 5%, and a probability of 0.9 to ±0.02.
DRAWS = 240
# Forty give the first to about 11%, and have to do where draws are slow, or models are many.
FEW_DRAWS = 40
# The least risk lies smoother than the truth is, so under bounds the prior gets this share of its
# μ. With all of it, the bands of this prior alone cover several points less (benchmark `fields`).
PRIOR_SHARE = 0.5
# A quick fit takes the coarsest basis that has more splines than this.
FEWEST_SPLINES = 64


class Modes(NamedTuple):
    """The generalized singular values, the data's coefficients, and the norm of the data's rest."""

    gamma: Array
    beta: Array
    outside: float


class Component(NamedTuple):
    """One part of a posterior that is a mixture. See `posterior.mixture`."""

    weight: float
    draw: Callable[[int, np.random.Generator], list[Draws]]  # takes the number of draws


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(ABC):
    """The fields are as in `Solution`. `concerns` become warnings only if the model is reported."""

    space: Space | None  # through which x meets the kernel
    x: Any
    free: Array
    mu: float | None
    terms: int | None = None
    penalty: Penalty | str | None
    residual_norm: float
    penalty_norm: float
    dof: float
    accuracy: float
    concerns: tuple[Concern, ...] = ()

    @property
    @abstractmethod
    def plain(self) -> PenalizedModel:
        """The model under one penalty that holds the observations, and has found their noise."""

    @abstractmethod
    def components(self) -> list[Component]:
        """Return the parts of the posterior. Their weights add up to 1."""

    def with_mu(self, mu: float) -> Model:
        raise ValueError(
            "in an average each candidate has its own mu, and only a derivative's can be changed; "
            "use with_mu on the solution of such a one in `candidates`, or give the penalty's order"
        )

    @cached_property
    def fit(self) -> Any:
        return self.plain.observations.fitted(self.x, self.free, self.space)

    def features(self) -> Sequence[Any]:
        return ()


@dataclass(frozen=True, eq=False, kw_only=True)
class PenalizedModel(Model):
    solver: Solver
    mu_rule: MuRule
    final: Approximation

    @classmethod
    def solve(cls, solver: Solver, mu_rule: MuRule) -> PenalizedModel:
        return cls._of(solver, mu_rule, *solver.solve(mu_rule))

    def again(self, observations: Observations, mu_rule: MuRule) -> PenalizedModel:
        """Return a quick fit of like data on the same interval; see `Solver.again`."""
        solver, final = replace(self.solver, observations=observations), self.final
        # Fits at one μ are compared by their objectives, and so need the very same basis.
        while mu_rule.mu is None and final.coarser and final.coarser.basis.size > FEWEST_SPLINES:
            final = final.coarser
        return self._of(solver, mu_rule, solver.again(final, mu_rule))

    @classmethod
    def _of(cls, solver: Solver, mu_rule: MuRule, final: Approximation) -> PenalizedModel:
        found, observations = final.fit, solver.observations
        if np.isnan(found.mu[0]):
            raise unreachable(mu_rule.target, found.residual_norm[0], found.spectrum.data_norm[0])
        own = [(text, kind) for has, text, kind in concerns(final, mu_rule, solver.tol) if has[0]]
        return cls(
            space=final.space,
            x=final.basis.function(observations.domain, final.coordinates[..., 0]),
            free=free_part(found.unknowns.T, observations)[:, 0],
            mu=None if mu_rule.truncated else float(found.mu[0]),
            terms=None if found.terms is None else int(found.terms[0]),
            penalty=solver.penalty_name or solver.penalty,
            residual_norm=float(found.residual_norm[0]),
            penalty_norm=float(found.penalty_norm[0]),
            dof=float(found.dof[0]),
            accuracy=float(accuracy(final)[0]),
            concerns=(*kernel_concerns(observations), *own),
            solver=solver,
            mu_rule=mu_rule,
            final=final,
        )

    def with_mu(self, mu: float) -> Model:
        mu_rule = replace(self.mu_rule, name=None, mu=mu, truncated=False, terms=None)
        return self.solve(self.solver, mu_rule)

    @property
    def plain(self) -> PenalizedModel:
        return self

    @property
    def observations(self) -> Any:
        return self.solver.observations

    @property
    def spectrum(self) -> Spectrum:
        """That of the problem without bounds, from which the noise is estimated."""
        return self.final.fit.spectrum

    @property
    def likeliest_dof(self) -> float:
        """How many numbers the data tell about x: the dof at the likeliest μ, without bounds."""
        return float(self.spectrum.dof(self.spectrum.filter(self.spectrum.noise.mu))[0])

    @property
    def too_few_samples(self) -> bool:
        """Whether they are too few to show their noise."""
        residual_dof = self.spectrum.count - self.final.without_bounds.fit.dof[0]
        return self.spectrum.sigma is None and bool(residual_dof < MIN_RESIDUAL_DOF)

    @property
    def noise_is_unknown(self) -> bool:
        """Whether neither the user nor the data have told the size of the noise."""
        told = self.mu_rule.noise is not None or self.mu_rule.expected_noise
        return self.too_few_samples and not told

    @property
    def stated_sigma(self) -> float | None:
        """The noise in each row, where the estimate from the spectrum is not the one to use."""
        mu_rule, spectrum = self.mu_rule, self.spectrum
        if spectrum.sigma is not None:  # the norm of a function's noise does not give its level
            return None
        if mu_rule.noise is not None:
            return mu_rule.noise / math.sqrt(spectrum.count)
        if self.too_few_samples or (mu_rule.expected_noise and mu_rule.name == "discrepancy"):
            # Without error bars, all of too few data might be noise.
            size = mu_rule.expected_noise or spectrum.data_norm[0]
            return float(max(spectrum.noise.sigma[0], size / math.sqrt(spectrum.count)))
        return None

    def modes(self) -> Modes:
        """Those that have not converged count as a part of the data that nothing fits."""
        found, spectrum = self.final.without_bounds, self.spectrum
        # The γ of a problem that is solved by iteration are estimates, and never converge.
        count = spectrum.modes if np.isnan(found.fit.dof[0]) else converged_modes(found)
        outside = math.hypot(spectrum.outside_norm[0], norm(spectrum.beta[0, count:]))
        return Modes(spectrum.gamma[:count], spectrum.beta[0, :count], outside)

    @property
    def _sampled(self) -> Approximation:
        """Where draws are slow, they take the coarsest basis with an acceptable x."""
        found, room = self.final, self.final.basis.acceptable_change
        slow = found.is_bounded or len(found.basis.spaces) > 1
        while slow and found.coarser and (room := room - found.change[0]) >= 0:
            found = found.coarser
        return found

    @cached_property
    def _problem(self) -> SmallProblem:
        found = self._sampled
        return self.observations.problem(found.basis, found.curves, found.space)

    @cached_property
    def _path(self) -> RegularizationPath:
        return self._problem.path(0, self._sampled.fit.unknowns[0], self.spectrum.mu_scale)

    @cached_property
    def sigma(self) -> float:
        """The noise level by which fits are compared, and constrained draws are perturbed."""
        least_residual = self._path.least_residual if self.final.is_bounded else 0.0
        return float(noise_level(self.spectrum, 0, least_residual, self.stated_sigma))

    @cached_property
    def _posterior_mu(self) -> float:
        mu = float(self.final.fit.mu[0])
        if self.mu_rule.name != "auto":
            curve, sigma = np.arange(1), np.array([self.sigma])
            mu = min(mu, *least_risk_on_paths(Paths([self._path]), curve, sigma, np.array([mu])))
        return self._path.solvable(mu) * PRIOR_SHARE

    @property
    def _gaussian(self) -> tuple[float, float]:
        """μ and σ of the posterior without bounds: the likeliest μ, or ours if that is smaller."""
        noise = self.spectrum.noise
        sigma = self.stated_sigma or float(noise.sigma[0])
        return float(min(self.final.fit.mu[0], noise.mu[0])), sigma

    @cached_property
    def _covariance_root(self) -> Array:
        found = self._sampled.fit
        # Under a penalty of order 0 the prior is white noise, whose unseen part has no values.
        full = self.solver.penalty.order > 0
        root = covariance_root(self._problem.design, *self._gaussian, full)
        if self.mu_rule.name == "auto":
            return root
        usual = fit(self._problem, MuRule("auto"))
        bias = usual.unknowns[0] - found.unknowns[0]  # of a μ that is larger than the usual one
        return np.column_stack([root, bias]) if found.mu[0] > usual.mu[0] else root

    def draw(self, count: int, rng: np.random.Generator, exact: bool = False) -> list[Draws]:
        found, design = self._sampled, self._problem.design
        if not design.filterable:
            mus = np.full(count, self._posterior_mu if found.is_bounded else self._gaussian[0])
            unknowns = draw_on_path(design, self._path, mus, self.sigma, rng)
        elif isinstance(design, KroneckerDesign):
            unknowns = found.fit.unknowns.T + design.deviations(*self._gaussian, count, rng)
        else:
            root = self._covariance_root
            normals = normal_draws(found.basis.in_fixed_order(root), count, rng, exact)
            unknowns = found.fit.unknowns.T + root @ normals
        free = free_part(unknowns, self.observations)
        return [Draws(found.basis.spaces, found.basis.coordinates(unknowns), free)]

    def components(self) -> list[Component]:
        return [Component(1.0, self.draw)]

    def survey(self) -> list[Draws]:
        """Return draws for errors under this penalty alone: as many as are quick to make."""
        rng = np.random.default_rng(0)
        if len(self.final.basis.spaces) > 1 or (self.final.is_bounded and self._path.large):
            return self.draw(FEW_DRAWS, rng)
        if self.final.is_bounded:
            return self.draw(DRAWS, rng)
        return self.draw(DRAWS, rng, exact=True)


def free_part(unknowns: Array, observations: Observations) -> Array:
    """Return the rows of the free terms, from unknowns in columns."""
    return unknowns[len(unknowns) - observations.free_count :].copy()


def kernel_concerns(observations: Observations) -> list[Concern]:
    return [(fault, ResolutionWarning) for fault in observations.faults[:1]]


def concerns(
    final: Approximation, mu_rule: MuRule, tol: float | None, figures: bool = True
) -> Iterator[tuple[Array, str, type[Warning]]]:
    """Yield each kind of trouble: which curves have it, what to say, and the warning's class."""
    found, reached = final.fit, ~np.isnan(final.fit.mu)
    yield found.doubtful, mu_rule.doubt, RegularizationWarning
    text = (
        "the iterative solver reached its limit of steps, so the accuracy of x is not known; use a "
        "larger mu, or a penalty of lower order"
    )
    yield reached & ~found.optimal, text, ResolutionWarning
    poor = truncation_error(final) > (tol or final.basis.acceptable_change)
    poor = (poor | (final.rounding > (tol or HARMFUL_ROUNDING))) & reached & found.optimal
    level = f"{accuracy(final)[0]:.0e} of its size" if figures else "what `accuracy` says"
    unseen = reached & (final.unseen > np.maximum(tol or UNSEEN_TOLERANCE, final.change))
    if mu_rule.truncated:
        text = (
            "the largest basis holds too few of the kernel's modes for so many terms, so x may be "
            f"wrong by {level}; ask for fewer terms"
        )
    else:
        text = (
            "at so small a mu, the minimiser has a layer at an end or a kink that is too thin for "
            f"the largest basis. x is wrong inside it, and in the mean by {level}; use a larger "
            "mu, or accept this with tol="
        )
    yield unseen, text, ResolutionWarning
    text = (
        f"the solution settled only to {level} within the largest basis; use a larger mu, a "
        "penalty of higher order or a narrower interval, or accept this with tol="
    )
    yield poor & ~unseen, text, ResolutionWarning
    text = (
        "the data hold finer structure than the largest basis can follow; solve for shorter "
        "stretches of the interval, unless that structure is correlated noise"
    )
    yield ~poor & (final.without_bounds.unresolved > EXCESS), text, ResolutionWarning
