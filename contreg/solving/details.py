"""From a fitted `Model` to the `Solution` that the user gets. Every fresh one is built here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, frozen
from ..data.estimate import Estimate, Listing
from ..errors import RegularizationWarning, warn
from ..functions.fun import Fun
from ..noise.noise_model import SIGMA_FROM_FIT, NoiseModel
from ..posterior.limits import limits
from ..posterior.mixture import Mixture, states_the_prior
from ..posterior.resolution import resolution
from ..posterior.statistics import Posterior, free_root
from ..priors.average import Average, reduced_problem_of
from ..priors.consensus import with_peaks
from ..priors.features import Feature
from ..priors.reduced_problem import ReducedProblem
from ..results.details import Candidate, StoredDetails
from ..results.solution import Solution
from ..tikhonov.model import FEW_DRAWS, Concern, Model, Modes
from .notes.interval import confusions
from .options import SolveOptions

IMAGINARY_PART_IGNORED = (
    'penalty="tv" finds a real x, which under this kernel cannot fit the imaginary part of the '
    "data; solve for the two parts separately, or give real=True",
    RegularizationWarning,
)


class FittedParameters(NamedTuple):
    """What `fit` found."""

    estimates: Mapping[str, Estimate]
    tangent: Model  # it has a free term for each parameter, so its draws include their uncertainty


@dataclass(frozen=True, eq=False)
class LiveDetails:
    """Computes the costly parts of a solution when they are first read. See `Solution` for each."""

    model: Model
    options: SolveOptions
    noise_model: NoiseModel | None = None  # for samples of one variable
    fitted: Any = None  # from `fit`: the observations at the fitted parameters
    parameters: FittedParameters | None = None
    parent: LiveDetails | None = None  # the average of which this is a candidate

    def solution(self) -> Solution:
        model, mu_rule = self.model, self.model.context.mu_rule
        free: Any = self._free
        sets = self._observations.parts if self._several else [self._observations]
        names = tuple(name for one in sets if one.free_count for name in one.free.names)
        if self._several:
            free = np.split(free, np.cumsum([p.free_count for p in self._observations.parts]))[:-1]
        return Solution(
            x=model.x,
            free=free,
            mu=model.mu,
            terms=model.terms,
            rule=mu_rule.name,
            penalty=model.penalty,
            residual_norm=model.residual_norm,
            penalty_norm=model.penalty_norm,
            freedom=model.dof,
            accuracy=model.accuracy,
            _options=self.options.described(),
            _parameters=self.parameters.estimates if self.parameters else {},
            _free_names=names,
            _noise_given=mu_rule.noise is not None,
            _get_details=lambda: self,
        )

    @property
    def concerns(self) -> tuple[Concern, ...]:
        found = self.model.concerns + (self.noise_model.concerns if self.noise_model else ())
        if self.options.on_variation and self.options.real is None:
            values = getattr(self._observations.data, "values", 0)
            if np.any(np.imag(values)) and not np.any(np.imag(self.model.fit)):
                return (*found, IMAGINARY_PART_IGNORED)
        return found

    def announced(self, *more: Concern) -> Solution:
        """Warn of all concerns, and return the solution."""
        for message, category in dict.fromkeys(self.concerns + more):
            warn(message, category)
        return self.solution()

    @property
    def _observations(self) -> Any:
        return self.model.context.observations if self.fitted is None else self.fitted

    @property
    def _free(self) -> Array:
        return frozen(self.model.free[: self._observations.free_count])

    @property
    def _several(self) -> bool:
        return bool(self.noise_model and self.noise_model.several)

    @cached_property
    def data(self) -> Any:
        if self.noise_model is None:
            return self._observations.data
        pairs = zip(self._observations.parts, self.noise_model.whitenings, strict=True)
        found = self.options.weights in SIGMA_FROM_FIT
        sets = [part.data.with_sigma(w.sigma) if found else part.data for part, w in pairs]
        return sets if self._several else sets[0]

    @property
    def fit(self) -> Any:
        return frozen(fit) if isinstance(fit := self.model.fit, np.ndarray) else fit

    @cached_property
    def noise(self) -> Any:
        context = self.model.context
        total = context.mu_rule.noise
        total = float(context.spectrum.noise_norm()[0]) if total is None else total
        if not (self.noise_model and self._several):
            return total
        counts = np.array([len(p.s) * (1 + p.complex_data) for p in self._observations.parts])
        return (total * np.sqrt(counts / counts.sum()) * self.noise_model.levels).tolist()

    @cached_property
    def notes(self) -> tuple[str, ...]:
        return self.model.notes()

    @property
    def modes(self) -> Modes | None:
        return self.model.modes()

    @property
    def outliers(self) -> Any:
        rows = self.noise_model.outliers if self.noise_model else [()]
        return list(rows) if self._several else rows[0]

    @cached_property
    def features(self) -> Listing[Feature]:
        if not isinstance(self.model, Average):
            return Listing(self.model.features())
        features = self.model.agreed_features()
        if any(feature.kind == "peak" for feature, _ in features):
            return Listing(with_peaks(features, self.posterior))
        return Listing(feature for feature, agreed in features if agreed)

    @cached_property
    def candidates(self) -> Listing[Candidate]:
        listed = []
        for name, weight, model in self.model.candidates():
            own = replace(self, model=model, parameters=None, parent=self).solution()
            listed.append(Candidate(name, weight, own.freedom, own.residual_norm, own))
        return Listing(listed)

    @property
    def _sampled(self) -> Model:
        return self.parameters.tangent if self.parameters else self.model

    has_posterior = True

    @property
    def _is_curve(self) -> bool:
        return isinstance(self.model.x, Fun)

    @property
    def caveat(self) -> str:
        return self.model.context.caveat

    @cached_property
    def _reduced(self) -> ReducedProblem:
        return (
            self.parent._reduced if self.parent else reduced_problem_of(self._sampled, self.options)
        )

    @cached_property
    def _sampler(self) -> Model | Mixture:
        """A candidate stands for one prior, and so does a model whose prior the user has stated."""
        if self.parent or not self._is_curve:
            return self._sampled
        if not self._reduced.is_real or states_the_prior(self._reduced):
            return self._sampled
        return Mixture(self._sampled, self._reduced)

    @cached_property
    def posterior(self) -> Posterior:
        sampler, context = self._sampler, self.model.context
        groups = (
            sampler.draw(FEW_DRAWS, np.random.default_rng(0)) if self.parent else sampler.survey()
        )
        # All priors may put the same area at an end where a free term could have it instead.
        shifts = [shift[: len(self._free)] for shift in confusions(self.model.x, context).values()]
        root = np.column_stack([free_root(groups, self._free), *shifts])
        return Posterior(self.model.x, groups, context.bounds, root, context.caveat)

    def draw(self, count: int, rng: np.random.Generator) -> list[Any]:
        draws = self.posterior.as_functions(self._sampler.draw(count, rng))
        return [draws[i] for i in rng.permutation(count)]  # a mixture lists them model by model

    @cached_property
    def resolution(self) -> Fun | None:
        if self.parent:
            return self.parent.resolution
        return resolution(self._reduced) if self._is_curve and self._reduced.is_real else None

    def limits(self, weight: Fun, level: float) -> tuple[float, float]:
        return limits(self._reduced, weight._pieces, level)

    def predict(self, s: Any) -> Any:
        return self._observations.predict(self.model.x, self._free, s)

    def with_mu(self, mu: float) -> Solution:
        model = self.model.with_mu(mu)
        return replace(self, model=model, parameters=None, parent=None).announced()

    def stored(self) -> dict[str, Any]:
        """Return the fields of `StoredDetails`. The costly ones come only if the draws have been made."""
        costly = () if "posterior" in vars(self) else ("posterior", "resolution")
        return {
            f.name: getattr(self, f.name) for f in fields(StoredDetails) if f.name not in costly
        }
