"""The posterior that a solution reports: one weighted mixture of components, which can each draw.

A component is the posterior under one prior: a penalty, a set of features or a Gaussian process.
Each `Model` lists its own. But the data say nothing about x where the kernel sees little, so there
any one prior is overconfident. Half of the weight therefore goes to the rough Gaussian processes of
`priors.process`, unless they cannot fit the data.

A fixed penalty makes a narrow peak too wide, and breaks a broad one beside it into ripples. All its
own draws do the same, so it shares its half with a few quick rivals, which can show that error.

No draw is thrown away. A wild one is trimmed where its distance from x is used, by
`statistics.spread`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..matrix.sampling import streams, systematic_counts
from ..priors.average import Average, mixed
from ..priors.candidates import Fitted, rivals
from ..priors.process import processes
from ..priors.reduced_problem import ReducedProblem
from ..tikhonov.draws import Draws, joined
from ..tikhonov.model import DRAWS, Component, Model, PenalizedModel

# The share of the weight that the processes have (benchmark `truths --tuning`).
PROCESS_SHARE = 0.5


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

    def draw(self, count: int, rng: np.random.Generator) -> list[Draws]:
        counts = systematic_counts(np.array([one.weight for one in self.components]), count, rng)
        # Rounding may move a draw from one component to another. The others must not notice.
        parts = zip(self.components, counts.tolist(), streams(rng, len(counts)), strict=True)
        return joined(group for one, n, own in parts if n for group in one.draw(n, own))

    def survey(self) -> list[Draws]:
        """Return the draws from which errors are computed, which are always the same."""
        return self.draw(self.count, np.random.default_rng(0))


def own_posterior(model: Model) -> Mixture | PenalizedModel:
    """Return the posterior under a model's own priors alone. A lone penalty needs no mixture."""
    return model if isinstance(model, PenalizedModel) else Mixture(model.components(), DRAWS)
