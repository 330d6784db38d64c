"""The posterior that a solution reports: a mixture over several priors.

The data say nothing about x where the kernel sees little, so there any one prior is overconfident.
Half of the draws therefore come from models of the shape of x, weighted by how well they fit (see
`priors.average`), and half from the rough Gaussian processes of `priors.process`.

With ``penalty="auto"`` the models are its candidates. With a fixed penalty they are its own model
and a few quick rivals. A fixed penalty makes a narrow peak too wide, and breaks a broad one beside
it into ripples. All its own draws do the same, so only rivals can show that error. They cannot obey
boundary conditions, and are then left out. So are the processes, where they cannot fit the data.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..matrix.sampling import systematic_counts
from ..operators.penalty import Penalty
from ..priors.average import Average
from ..priors.candidates import Fitted, rivals
from ..priors.gaussian_mixture import GaussianMixture
from ..priors.process import processes
from ..priors.reduced_problem import ReducedProblem
from ..tikhonov.draws import Draws
from ..tikhonov.model import Model

# So many draws give a standard error to about 7%, and a probability of 0.9 to ±0.03.
DRAWS = 120
# The share of the draws from the processes (benchmark `truths`).
PROCESS_SHARE = 0.5
# A penalty leaves its null space free, and a feature its amplitude, so a draw can grow without
# limit where the kernel is blind. The prior ends where ∫|x| is this many times its median.
MAX_SIZE = 3.0
# Draws beyond that are replaced at most this many times, and then kept whatever their size.
MAX_REDRAWS = 20


def states_the_prior(reduced: ReducedProblem) -> bool:
    """Whether the user has said more of x than that it is smooth, which other priors ignore."""
    options, penalty = reduced.options, reduced.plain.solver.penalty
    assert isinstance(penalty, Penalty)
    # The prior's variance is σ²/μ, so these two together fix it.
    fixes_scale = options.mu is not None and options.noise is not None
    periodic = "periodic" in penalty._ends[0]
    return fixes_scale or periodic or options.prior is not None or bool(penalty._unpenalized)


@dataclass(frozen=True, eq=False)
class Mixture:
    """`model` is the solution's own, and `reduced` is that of its data."""

    model: Model
    reduced: ReducedProblem

    @cached_property
    def _shapes(self) -> Model:
        reduced = self.reduced
        if isinstance(self.model, Average) or reduced.has_ends:
            return self.model
        others = list(rivals(reduced))
        return Average.of(reduced, [Fitted("own", self.model), *others]) if others else self.model

    @cached_property
    def _process(self) -> GaussianMixture | None:
        return processes(self.reduced)

    def _draw(self, count: int, rng: np.random.Generator) -> list[Draws]:
        if self._process is None:
            return self._shapes.draw(count, rng)
        counts = systematic_counts(np.array([1 - PROCESS_SHARE, PROCESS_SHARE]), count, rng)
        sources: list[Model | GaussianMixture] = [self._shapes, self._process]
        pairs = zip(sources, counts.tolist(), strict=True)
        return [group for source, n in pairs if n for group in source.draw(n, rng)]

    @cached_property
    def _surveyed(self) -> tuple[list[Draws], float]:
        """Return the draws from which errors are computed, and the largest ∫|x| that is allowed."""
        groups = self._draw(DRAWS, np.random.default_rng(0))
        limit = MAX_SIZE * float(np.median(np.concatenate([group.sizes() for group in groups])))
        return _within(groups, limit), limit

    def survey(self) -> list[Draws]:
        return self._surveyed[0]

    def draw(self, count: int, rng: np.random.Generator) -> list[Draws]:
        groups: list[Draws] = []
        for _ in range(MAX_REDRAWS):
            groups += _within(
                self._draw(count - sum(g.columns for g in groups), rng), self._surveyed[1]
            )
            if not (missing := count - sum(group.columns for group in groups)):
                return groups
        return groups + self._draw(missing, rng)


def _within(groups: Sequence[Draws], limit: float) -> list[Draws]:
    kept = (group.select(group.sizes() <= limit) for group in groups)
    return [group for group in kept if group.columns]
