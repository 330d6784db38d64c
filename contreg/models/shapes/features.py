"""Candidates: a few jumps, kinks, fronts and peaks on a smooth background."""

from collections import Counter
from collections.abc import Iterator

from .fitted import model_of
from .greedy import Greedy
from .profiles import BUMP, FRONT, JUMP, KINK
from .setting import Model, Setting

MOST_FEATURES = 4
# In noise variances. The best of many kinds and positions fits some of the noise too.
PRICE_OF_SEARCH = 3.0


def features(setting: Setting) -> Iterator[Model]:
    # Where x may rest on zero, the background may also be nothing at all.
    for order in (1, 2, 3, *[None] * setting.nonnegative) if setting.allows_features else ():
        search = Greedy(setting, order)
        states = (
            search.search((JUMP, KINK, FRONT, BUMP), MOST_FEATURES) if search.determined else []
        )
        if len(states) > 1:
            best = min(states[1:], key=lambda state: state.score)
            counts = Counter(profile.kind for profile, _ in best.parts)
            found = ", ".join(f"{n} {kind}{'s' * (n > 1)}" for kind, n in sorted(counts.items()))
            name = f"{found} on {f'derivative {order}' if order else 'zero'}"
            yield model_of(search, best, name)._replace(surcharge=PRICE_OF_SEARCH)
