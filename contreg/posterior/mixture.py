"""The posterior that a solution reports: one weighted mixture of components, which can each draw.

A component is the posterior under one prior: a penalty, a set of features or a Gaussian process.
Each `Model` lists its own. But the data say nothing about x where the kernel sees little, so there
any one prior is overconfident. Half of the weight therefore goes to the rough Gaussian processes of
`priors.process`, unless they cannot fit the data.

A fixed penalty makes a narrow peak too wide, and breaks a broad one beside it into ripples. All its
own draws do the same, so it shares its half with a few quick rivals, which can show that error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..matrix.sampling import systematic_counts
from ..priors.average import Average, mixed
from ..priors.candidates import Fitted, rivals
from ..priors.process import processes
from ..priors.reduced_problem import ReducedProblem
from ..tikhonov.draws import Draws, joined
from ..tikhonov.model import DRAWS, Component, Model, PenalizedModel

# The share of the weight that the processes have (benchmark `truths --tuning`).
PROCESS_SHARE = 0.5
# A penalty leaves its null space free, and a feature its amplitude, so a draw can grow without
# limit where the kernel is blind. The prior ends where ∫|x| is this many times its median.
MAX_SIZE = 3.0
# Draws beyond that are replaced at most this many times, and then kept whatever their size.
MAX_REDRAWS = 20


@dataclass(frozen=True, eq=False)
class Mixture:
    components: Sequence[Component]
    count: int  # of the draws in a `survey`

    @classmethod
    def with_other_priors(cls, model: Model, reduced: ReducedProblem) -> Mixture:
        """Rivals cannot obey boundary conditions, and an average needs none."""
        if isinstance(model, PenalizedModel) and not reduced.has_ends:
            model = Average.of(reduced, [Fitted("own", model), *rivals(reduced)])
        rough = processes(reduced)
        share = PROCESS_SHARE if rough else 0.0
        return cls(mixed([(1 - share, model), (share, rough)]), DRAWS)

    def _draw(self, count: int, rng: np.random.Generator) -> list[Draws]:
        counts = systematic_counts(np.array([one.weight for one in self.components]), count, rng)
        pairs = zip(self.components, counts.tolist(), strict=True)
        return joined(group for one, n in pairs if n for group in one.draw(n, rng))

    @cached_property
    def _surveyed(self) -> tuple[list[Draws], float]:
        """Return the draws from which errors are computed, and the largest ∫|x| that is allowed."""
        groups = self._draw(self.count, np.random.default_rng(0))
        limit = MAX_SIZE * float(np.median(np.concatenate([group.sizes() for group in groups])))
        return _within(groups, limit), limit

    def survey(self) -> list[Draws]:
        """Return the draws from which errors are computed, which are always the same."""
        return self._surveyed[0]

    def draw(self, count: int, rng: np.random.Generator) -> list[Draws]:
        groups: list[Draws] = []
        missing = count
        for _ in range(MAX_REDRAWS):
            groups += _within(self._draw(missing, rng), self._surveyed[1])
            if not (missing := count - sum(group.columns for group in groups)):
                return groups
        return groups + self._draw(missing, rng)


def own_posterior(model: Model) -> Mixture | PenalizedModel:
    """Return the posterior under a model's own priors alone. A lone penalty needs no mixture."""
    return model if isinstance(model, PenalizedModel) else Mixture(model.components(), DRAWS)


def _within(groups: Sequence[Draws], limit: float) -> list[Draws]:
    kept = (group.select(group.sizes() <= limit) for group in groups)
    return [group for group in kept if group.columns]
