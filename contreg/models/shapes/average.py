"""Fit every candidate, and average them by how well each is expected to predict the data."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from ..._arrays import Array, norm
from ...functions import piecewise
from ...functions.fun import wrap
from ...linear.rules import Request
from ...results.estimate import Listing
from ...results.posterior import Ensemble, Posterior
from ...results.shapes import Candidate
from ...results.solution import Later, Solution
from ...solver.observations.curves import CurveObservations
from ...solver.options import Options
from .derivatives import derivatives
from .features import features
from .greedy import PRICE_OF_MODEL
from .logarithm import logarithm
from .peaks import peaks
from .setting import Family, Model, Setting

FAMILIES: tuple[Family, ...] = (derivatives, features, peaks, logarithm)
# A weight falls by e as the score rises by this much. Averaging does clearly better than selecting.
TEMPERATURE = 7.0
# The rounds in which weight moves to the candidates that agree, the points that compare them, and
# the power of the distance by which a weight falls.
ROUNDS, POINTS, STRICTNESS = 8, 1000, 3
# Weights below this are dropped, and a candidate above the second has its warnings passed on.
NEGLIGIBLE, NOTABLE = 1e-3, 0.05
# For the band, half of the weight goes by a lower price and a higher temperature. A model that is
# needlessly rich predicts worse, but the data do not rule it out.
OPEN_PRICE, OPEN_TEMPERATURE = 2.0, 4.0
# With so many draws, a candidate of 1% still has its say in the band.
MEMBERS = 160
# The second derivative's notes speak for the average unless that lowers χ² by this much.
CLEARLY_BETTER = 20.0


def best_shape(observations: CurveObservations, options: Options, asked: Request) -> Solution:
    setting = _setting(observations, options, asked)
    models = [model for family in FAMILIES for model in family(setting)]
    residuals, freedoms = np.transpose(
        [(m.solution.residual_norm, m.solution.freedom) for m in models]
    )
    misfits = (residuals - residuals.min()) * (residuals + residuals.min()) / setting.deviation**2
    scores = misfits + PRICE_OF_MODEL * freedoms + [model.surcharge for model in models]
    weights = _consensus(setting, models, _weights(scores, TEMPERATURE))
    order = np.lexsort((scores, -weights))
    models, weights = [models[i] for i in order], weights[order]
    misfits, freedoms = misfits[order], freedoms[order]
    used = [model.solution for model, weight in zip(models, weights, strict=True) if weight]

    def mean(name: str) -> Any:
        return sum(w * getattr(one, name) for w, one in zip(weights, used, strict=False))

    x = wrap(
        setting.domain,
        piecewise.combination([one.x._pieces for one in used], list(weights[: len(used)])),
    )
    free, observations = mean("free"), setting.observations
    chances = (weights + _weights(misfits + OPEN_PRICE * freedoms, OPEN_TEMPERATURE)) / 2
    plain = next(i for i, model in enumerate(models) if model.solution is setting.plain)
    speaker = setting.plain if misfits[plain] - misfits[0] < CLEARLY_BETTER else used[0]
    own = lambda model: model.solution._with(features=Later(lambda: Listing(model.features())))
    faults = [c for c in setting.plain._get("concerns") if c[0] in observations.faults]
    notable = (one for weight, one in zip(weights, used, strict=False) if weight > NOTABLE)
    own_concerns = [c for one in notable for c in one._get("concerns") if c not in faults]

    def again(mu: float) -> Any:
        raise ValueError(
            'with penalty="auto" each candidate has its own mu; use with_mu on the solution of one '
            "in `candidates`, or give the penalty's order"
        )

    return setting.plain._with(
        x=x,
        free=free,
        mu=used[0].mu,
        residual_norm=_residual(setting, x, free),
        penalty_norm=used[0].penalty_norm,
        freedom=float(mean("freedom")),
        accuracy=float(mean("accuracy")),
        concerns=tuple(dict.fromkeys(faults + own_concerns)),
        fit=Later(cache(partial(observations.fitted, x, free))),
        notes=Later(lambda: speaker.notes),
        posterior=Later(partial(_mixture, setting, models, chances, x, free)),
        predictor=partial(observations.predict, x, free),
        again=again,
        candidates=Listing(
            Candidate(m.name, float(w), m.solution.freedom, m.solution.residual_norm, own(m))
            for m, w in zip(models, weights, strict=True)
        ),
        features=Listing(models[0].features()),
    )


def _setting(observations: CurveObservations, options: Options, asked: Request) -> Setting:
    """Features are real, so x is taken to be real unless the data clearly need a complex one."""
    setting = Setting(observations, options, asked)
    if options.real is None and setting.plain.x._pieces.coefs.dtype.kind == "c":
        real = Setting(observations.as_real(), options, asked)
        excess = real.plain.residual_norm**2 - setting.plain.residual_norm**2
        if excess < PRICE_OF_MODEL * max(setting.plain.freedom, 1) * setting.deviation**2:
            return real
    return setting


def _weights(scores: Array, temperature: float) -> Array:
    return _normalised(np.exp((scores.min() - scores) / temperature))


def _normalised(weights: Array) -> Array:
    weights = np.where(weights < NEGLIGIBLE * weights.sum(), 0, weights)
    return weights / weights.sum()


def _consensus(setting: Setting, models: Sequence[Model], weights: Array) -> Array:
    """Take weight from a candidate far from the rest: it fits well where the data see little."""
    points = np.interp(np.arange(POINTS) + 0.5, [0, POINTS], setting.ends)
    shapes = np.array([piecewise.evaluate(model.solution.x._pieces, points) for model in models])
    agreed, typical = weights, weights @ norm(shapes - weights @ shapes, axis=1)
    for _ in range(ROUNDS if typical else 0):
        nearness = typical / (typical + norm(shapes - agreed @ shapes, axis=1))
        agreed = _normalised(weights * nearness**STRICTNESS)
    return agreed


def _residual(setting: Setting, x: Any, free: Array) -> float:
    operator = setting.observations.operator_for(None, setting.trial.unbounded.basis)
    problem = setting.observations.with_data(operator.problem, operator, np.arange(1))
    return float(
        np.hypot(
            norm(problem.b[0] - operator.image(x._pieces) - problem.free @ free), problem.outside[0]
        )
    )


def _mixture(
    setting: Setting, models: Sequence[Model], chances: Array, x: Any, free: Array
) -> Posterior:
    """Return draws from every candidate, so that the band includes their disagreement."""
    counts = np.diff(np.round(MEMBERS * np.append(0, np.cumsum(chances)))).astype(int)
    rng, members, frees = np.random.default_rng(0), [], []
    for seed, (model, count) in enumerate(zip(models, counts.tolist(), strict=True)):
        if count:
            own = model.posterior(count, seed)
            members += own.draw(count, rng)
            offset = (model.solution.free - free)[:, None]
            frees.append(np.sqrt(count / MEMBERS) * np.hstack([own.free, offset]))
    members = [members[i] for i in rng.permutation(len(members))]
    return Ensemble(x._pieces, setting.bounds, np.hstack(frees), setting.caveat, members)
