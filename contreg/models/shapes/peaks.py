"""Candidates: x is a sum of a few peaks, and nothing else."""

from collections.abc import Iterator

from .fitted import model_of
from .greedy import Greedy, score_of
from .profiles import FITTED_TAILS, GAUSSIAN, HEAVY, SKEWED
from .setting import Model, Setting

# Ill-posed data seldom tell more than this apart.
MOST_PEAKS = 5
SHAPES = {
    "Gaussian": GAUSSIAN,
    "heavy-tailed": HEAVY,
    "free-tailed": FITTED_TAILS,
    "skewed": SKEWED,
}


def peaks(setting: Setting) -> Iterator[Model]:
    if not (setting.nonnegative and setting.allows_features):
        return
    search = Greedy(setting, None, positive=True)
    for shape, profile in SHAPES.items():
        states = search.search([profile], MOST_PEAKS)[1:]
        # The runner-up stays too, so that the band shows where one peak may be two.
        for state in sorted(states, key=score_of)[: 1 + (profile is GAUSSIAN)]:
            count = len(state.parts)
            yield model_of(search, state, f"{count} {shape} peak{'s' * (count > 1)}")
