"""Candidates: a few jumps, kinks, fronts and peaks on a smooth background."""

from collections import Counter
from collections.abc import Iterator

from .fitted import model_of
from .greedy import Greedy, score_of
from .profiles import BUMP, FRONT, JUMP, KINK
from .setting import Model, Setting

# Each one more makes the search slower, and is seldom needed.
MOST_FEATURES = 4
# In noise variances. The best of many kinds and positions fits some of the noise too.
PRICE_OF_SEARCH = 3.0


def features(setting: Setting) -> Iterator[Model]:
    # Where x may rest on zero, the background may also be nothing at all.
    orders = (1, 2, 3, *[None] * setting.nonnegative) if setting.allows_features else ()
    searches = [search for order in orders if (search := Greedy(setting, order)).determined]
    found = {
        search: min(states, key=score_of)
        for search in searches
        if (states := search.search((JUMP, KINK, FRONT, BUMP), MOST_FEATURES)[1:])
    }
    for search, own in found.items():
        # A greedy search can go astray on one background, and not on the next.
        others = [search.scored(state.parts) for state in found.values() if state is not own]
        best = min(own, search.polished(min(others, key=score_of, default=own)), key=score_of)
        counts = Counter(profile.kind for profile, _ in best.parts)
        kinds = ", ".join(f"{n} {kind}{'s' * (n > 1)}" for kind, n in sorted(counts.items()))
        name = f"{kinds} on {f'derivative {search.order}' if search.order else 'zero'}"
        yield model_of(search, best, name)._replace(surcharge=PRICE_OF_SEARCH)
