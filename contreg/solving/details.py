"""From a fitted `Model` to the `Solution` that the user gets. Every fresh one is built here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, frozen
from .._threads import on_one_thread
from ..data.estimate import Estimate, Listing
from ..errors import warn
from ..functions.fun import Fun
from ..noise.noise_model import SIGMA_FROM_FIT, NoiseModel
from ..posterior.limits import limits
from ..posterior.mixture import Mixture, own_posterior
from ..posterior.peaks.features import with_peaks
from ..posterior.resolution import resolution
from ..posterior.statistics import Posterior, free_root
from ..priors.average import Average, reduced_problem_of
from ..priors.features import Feature
from ..priors.reduced_problem import ReducedProblem
from ..results.details import Candidate, StoredDetails
from ..results.solution import Solution
from ..tikhonov.model import FEW_DRAWS, Concern, Model, Modes, PenalizedModel
from .notes.interval import confusions
from .notes.residuals import TOO_FEW, notes_on
from .options import SolveOptions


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
        model, mu_rule = self.model, self.model.plain.mu_rule
        sets = self._observations.parts if self._several else [self._observations]
        names = tuple(name for one in sets if one.free_count for name in one.free.names)
        each_free = np.split(self._free, np.cumsum([one.free_count for one in sets]))[:-1]
        return Solution(
            x=model.x,
            free=each_free if self._several else self._free,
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
        of_noise = self.noise_model.concerns if self.noise_model else ()
        return *self.model.concerns, *of_noise, *self.options.penalty_kind.concerns(self.model)

    def announced(self, *more: Concern) -> Solution:
        """Warn of all concerns, and return the solution."""
        for message, category in dict.fromkeys(self.concerns + more):
            warn(message, category)
        return self.solution()

    @property
    def _observations(self) -> Any:
        return self.model.plain.observations if self.fitted is None else self.fitted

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
        total = self.model.plain.mu_rule.noise
        if total is None:
            total = float(self.model.plain.spectrum.noise_norm()[0])
        if not (self.noise_model and self._several):
            return total
        counts = np.array([part.real_numbers for part in self._observations.parts])
        return (total * np.sqrt(counts / counts.sum()) * self.noise_model.levels).tolist()

    @cached_property
    def notes(self) -> tuple[str, ...]:
        return tuple(notes_on(self.model))

    @property
    def modes(self) -> Modes:
        return self.model.plain.modes()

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
        for name, weight, _, model in self.model.members if isinstance(self.model, Average) else ():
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
        return TOO_FEW if self.model.plain.noise_is_unknown else ""

    @cached_property
    def _reduced(self) -> ReducedProblem:
        return self.parent._reduced if self.parent else reduced_problem_of(self._sampled)

    @cached_property
    def _sampler(self) -> Mixture | PenalizedModel:
        """A candidate stands for its own prior. In several dimensions there is no other."""
        if self.parent:  # an average has many candidates, so each gets few draws
            return Mixture(self.model.components(), FEW_DRAWS)
        if not self._is_curve:
            return own_posterior(self._sampled)
        return self.options.penalty_kind.posterior(self._sampled, self._reduced)

    @cached_property
    @on_one_thread
    def posterior(self) -> Posterior:
        groups = self._sampler.survey()
        # All priors may put the same area at an end where a free term could have it instead.
        shifts = [shift[: len(self._free)] for shift in confusions(self.model).values()]
        root = np.column_stack([free_root(groups, self._free), *shifts])
        return Posterior(self.model.x, groups, self.model.plain.solver.bounds, root, self.caveat)

    @on_one_thread
    def draw(self, count: int, rng: np.random.Generator) -> list[Any]:
        draws = self.posterior.as_functions(self._sampler.draw(count, rng))
        return [draws[i] for i in rng.permutation(count)]  # a mixture lists them model by model

    @cached_property
    @on_one_thread
    def resolution(self) -> Fun | None:
        if self.parent:
            return self.parent.resolution
        return resolution(self._reduced) if self._is_curve and self._reduced.is_real else None

    @on_one_thread
    def limits(self, weight: Fun, level: float) -> tuple[float, float]:
        return limits(self._reduced, weight._pieces, level)

    def predict(self, s: Any) -> Any:
        return self._observations.predict(self.model.x, self._free, s)

    @on_one_thread
    def with_mu(self, mu: float) -> Solution:
        model = self.model.with_mu(mu)
        return replace(self, model=model, parameters=None, parent=None).announced()

    def stored(self) -> dict[str, Any]:
        """Return the fields of `StoredDetails`; the costly ones only if the draws are made."""
        costly = () if "posterior" in vars(self) else ("posterior", "resolution")
        names = (field.name for field in fields(StoredDetails))
        return {name: getattr(self, name) for name in names if name not in costly}
