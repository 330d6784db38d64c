"""The average of the candidates, weighted by how well each is expected to predict the data.

Each has the score χ² + MODEL_DOF_PRICE·dof, and a weight in proportion to

    exp(−score/T).

With T = 2 these would be the usual weights of an information criterion (Burnham and Anderson, Model
Selection and Multimodel Inference, 2002). The risk bounds for such mixtures need T ≥ 4 (Leung and
Barron, IEEE Trans. Inf. Theory 52, 2006), and we take T = MODEL_DOF_PRICE.

The data cannot show an error where the kernel sees little, so a wild candidate may score well. The
mean is therefore a robust one, an M-estimate of location in the L² norm, in which a candidate loses
weight with its distance from the others.

The posterior is a mixture of the candidates' own, so the band includes their disagreement.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, norm
from ..functions import piecewise
from ..matrix.risk import MODEL_DOF_PRICE, score
from ..tikhonov.model import Component, Model, kernel_concerns
from .candidates import Fitted
from .consensus import agreed
from .features import Feature
from .reduced_problem import PriorModel, ReducedProblem

# Weights below this are dropped.
NEGLIGIBLE_WEIGHT = 1e-3
# A candidate with more weight than this has its warnings passed on.
NOTABLE_WEIGHT = 0.05
# The rounds of reweighting for the robust mean. Their number is fixed, so that x is a continuous
# function of the data.
ROBUST_ROUNDS = 8
# A candidate at the typical distance keeps 2^−ROBUST_POWER of its weight. With 0, errors are 5%
# larger, and with 1 or 3 about 1% larger (benchmark `truths --tuning`).
ROBUST_POWER = 2
# The second derivative's notes speak for the average, unless the leader's χ² is lower by this much.
CLEARLY_BETTER = 20.0


class Member(NamedTuple):
    name: str
    weight: float  # in x
    share: float  # of the posterior
    model: Model


@dataclass(frozen=True, eq=False, kw_only=True)
class Average(PriorModel):
    members: Sequence[Member]  # the best first
    noted: Model  # the one whose notes are given
    own_notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, reduced: ReducedProblem, candidates: Sequence[Fitted]) -> Average:
        names, models, extra_dof = zip(*candidates, strict=True)
        residuals, dof = np.transpose([(model.residual_norm, model.dof) for model in models])
        least = residuals.min()
        chi2 = (residuals - least) * (residuals + least) / reduced.plain.sigma**2
        scores = score(chi2, dof + extra_dof)
        weights = _robust(models, _exponential_weights(scores / MODEL_DOF_PRICE), reduced.plain)
        # A needlessly rich model predicts worse, but the data do not rule it out. So half of the
        # posterior goes by Akaike's criterion, χ² + 2·dof, at the least T of Leung and Barron.
        mixture = (weights + _exponential_weights((chi2 + 2 * dof) / 4)) / 2
        order = np.lexsort((scores, -weights))
        plain_fits = chi2[models.index(reduced.plain)] - chi2[order[0]] < CLEARLY_BETTER
        members = [Member(names[i], float(weights[i]), mixture[i], models[i]) for i in order]
        return cls.weighted(reduced, members, reduced.plain if plain_fits else members[0].model)

    @classmethod
    def weighted(cls, reduced: ReducedProblem, members: Sequence[Member], noted: Model) -> Average:
        members = sorted(members, key=lambda member: -member.weight)
        used, leader = [member for member in members if member.weight], members[0].model

        def mean(name: str) -> Any:
            return sum(member.weight * getattr(member.model, name) for member in used)

        x = piecewise.combination([m.model.x._pieces for m in used], [m.weight for m in used])
        notable = [c for m in used if m.weight > NOTABLE_WEIGHT for c in m.model.concerns]
        return cls.of_pieces(
            reduced,
            x,
            mean("free"),
            mu=leader.mu,
            penalty="auto",
            penalty_norm=leader.penalty_norm,
            dof=float(mean("dof")),
            accuracy=float(mean("accuracy")),
            concerns=(*kernel_concerns(reduced.observations), *notable),
            members=members,
            noted=noted,
        )

    def components(self) -> list[Component]:
        return mixed((member.share, member.model) for member in self.members)

    def agreed_features(self) -> list[tuple[Feature, bool]]:
        """Return each of the leader's features, and whether the other candidates agree on it."""
        listings = [(m.model.features(), m.share) for m in self.members if m.share]
        reach = np.ptp(self.reduced.images.ends) / max(self.plain.likeliest_dof, 1) / 2
        return list(agreed(listings, self.x.domain, reach))


def mixed(sources: Iterable[tuple[float, Any]]) -> list[Component]:
    """Return the components of several posteriors, each of which has a share of the whole."""
    parts = ((share, one) for share, source in sources if share for one in source.components())
    return [one._replace(weight=share * one.weight) for share, one in parts]


def reduced_problem_of(model: Model) -> ReducedProblem:
    """Return the problem that a model was fitted to, or make one around a fixed penalty's model."""
    return model.reduced if isinstance(model, PriorModel) else ReducedProblem(model.plain)


def _exponential_weights(exponents: Array) -> Array:
    return normalised(np.exp(exponents.min() - exponents))


def normalised(weights: Array) -> Array:
    weights = np.where(weights < NEGLIGIBLE_WEIGHT * weights.sum(), 0, weights)
    return weights / weights.sum()


def _robust(models: Sequence[Model], weights: Array, plain: Model) -> Array:
    """Multiply each weight by (1 + distance/scale)^−ROBUST_POWER, with distances from the mean."""
    edges = plain.x._pieces.edges
    points = np.interp(np.arange(1000) + 0.5, [0, 1000], edges[[0, -1]])
    values = np.array([piecewise.evaluate(model.x._pieces, points) for model in models])
    # The scale is the mean distance. One wild x could make that anything, so it has a ceiling.
    scale = weights @ norm(values - weights @ values, axis=1)
    robust, scale = weights, min(scale, norm(piecewise.evaluate(plain.x._pieces, points)) or scale)
    for _ in range(ROBUST_ROUNDS if scale else 0):
        distances = norm(values - robust @ values, axis=1)
        robust = normalised(weights * (scale / (scale + distances)) ** ROBUST_POWER)
    return robust
