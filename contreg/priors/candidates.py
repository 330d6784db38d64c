"""The models that ``penalty="auto"`` tries. Each family fits some to a `ReducedProblem`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from ..errors import ResolutionError
from ..matrix.constrained import InfeasibleError
from ..tikhonov.bounds import UNBOUNDED
from ..tikhonov.model import Model
from .features import FeatureModel
from .greedy import FeatureSearch, ScoredFeatures, best_of
from .process import reweighted
from .profiles import BUMP, FRONT, GAUSSIAN, HEAVY, JUMP, KINK, SKEWED, TAILED, Profile
from .reduced_problem import ReducedProblem

# The derivatives that are tried as penalties. A higher one adds little but ill conditioning.
ORDERS = (1, 2, 3, 4)
# The most features on a background. Each one more slows the search, and is seldom needed.
MAX_FEATURES = 4
# The most peaks in a sum of peaks. Ill-posed data seldom tell more apart.
MAX_PEAKS = 5
# The best of several kinds of feature fits some of the noise too, and is charged this much for it.
# The truths for tuning cannot tell 0 from 2. With 0, smooth `shapes` have errors 8% larger.
SEARCH_DOF = 0.5
# The rough process is charged this many degrees of freedom fewer than it has. With 0, errors are 5%
# larger, and with 4 they are 2% larger (benchmark `truths --tuning`).
PROCESS_DISCOUNT = 2.0
# A candidate that misses a constraint by more than this share of its size is dropped.
CONSTRAINT_ERROR = 1e-11
PEAKS = {"Gaussian": GAUSSIAN, "heavy-tailed": HEAVY, "free-tailed": TAILED, "skewed": SKEWED}


class Fitted(NamedTuple):
    name: str
    model: Model
    extra_dof: float = 0.0  # charged in its score, beyond the model's own


def derivatives(reduced: ReducedProblem) -> Iterator[Fitted]:
    """x is smooth, in the sense of one of its derivatives."""
    for order in ORDERS:
        try:
            model = reduced.plain if order == 2 else reduced.with_order(order)
            yield Fitted(f"derivative {order}", model)
        except ResolutionError:
            raise
        except ValueError:  # the kernel cannot see all of this order's null space
            continue


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def _if_feasible(search: FeatureSearch, state: ScoredFeatures) -> Iterator[Model]:
    """The search ignores the user's constraints, so its features may be unable to obey them."""
    with suppress(InfeasibleError):
        model = FeatureModel.of(search, state)
        if search.reduced.constraints.hold_for(model.x._pieces, CONSTRAINT_ERROR):
            yield model


def features(
    reduced: ReducedProblem,
    backgrounds: Sequence[int | None] = (1, 2, 3, None),
    profiles: Sequence[Profile] = (JUMP, KINK, FRONT, BUMP),
) -> Iterator[Fitted]:
    """x has a few jumps, kinks, fronts and peaks on a smooth background, or on zero."""
    # These models are clipped at the bounds, which would break an equality on an integral.
    if not reduced.allows_features or (reduced.constraints and reduced.bounds != UNBOUNDED):
        return
    orders = [order for order in backgrounds if order or reduced.sign]
    searches = [search for order in orders if (search := FeatureSearch(reduced, order)).unique]
    runs = {search: search.run(profiles, MAX_FEATURES) for search in searches}
    found = {search: best_of(*states) for search, states in runs.items() if states}
    for search, own in found.items():
        # A greedy search can go astray on one background and not on the next, so they compare.
        others = [search.scored(*state.atoms) for state in found.values() if state is not own]
        best = best_of(own, search.refined(best_of(*others))) if others else own
        counts = Counter(profile.kind for profile, _ in best.atoms)
        if counts["peak"] == MAX_FEATURES and search.extended(best, [BUMP]).score < best.score:
            continue  # it would sharpen a few of many like lines, and blur the rest
        kinds = ", ".join(_counted(n, kind) for kind, n in sorted(counts.items()))
        background = f"derivative {search.order}" if search.order else "zero"
        name = f"{kinds} on {background}"
        yield from (Fitted(name, model, SEARCH_DOF) for model in _if_feasible(search, best))


def peaks(reduced: ReducedProblem, shapes: Sequence[str] = tuple(PEAKS)) -> Iterator[Fitted]:
    """x is a sum of a few peaks of one sign, and nothing else."""
    if not (reduced.sign and reduced.allows_features):
        return
    search = FeatureSearch(reduced, None, reduced.sign)
    for shape in shapes:
        profile = PEAKS[shape]
        states = sorted(search.run([profile], MAX_PEAKS), key=lambda state: state.score)
        # The runner-up stays too, so that the band shows where one peak may be two.
        for state in states[: 2 if profile is GAUSSIAN else 1]:
            name = _counted(len(state.atoms), f"{shape} peak")
            yield from (Fitted(name, model) for model in _if_feasible(search, state))


def rough(reduced: ReducedProblem) -> Iterator[Fitted]:
    """x is of one sign, and varies most where it is largest."""
    plain = reduced.plain
    if reduced.sign and reduced.allows_nodes and not plain.noise_is_unknown and plain.x.norm():
        yield Fitted("rough process", reweighted(reduced), -PROCESS_DISCOUNT)


FAMILIES = (derivatives, features, peaks, rough)


def rivals(reduced: ReducedProblem) -> Iterator[Fitted]:
    """The few candidates that best show the errors of a fixed penalty.

    Without them, the intervals of the areas of peaks cover about ten points less (`peaks`).
    """
    if not reduced.is_detailed:
        yield from features(reduced, [2], [BUMP])
        yield from peaks(reduced, ["free-tailed"])
