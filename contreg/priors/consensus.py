"""The features of an average: those of its leader, where the other candidates agree.

A feature is listed if candidates with most of the posterior have one like it. Its values are the
leader's, and each error is the root mean square distance from that value over all of them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..data.estimate import Estimate
from ..functions.domain import Interval
from .features import Feature

# The candidates that have a feature must hold this share of the posterior (benchmark `shapes`).
MIN_SUPPORT = 0.5
# A front is a jump with a width, so each speaks for the other.
FAMILY = {"front": "jump"}


def agreed(
    listings: Sequence[tuple[Sequence[Feature], float]], domain: Interval, reach: float
) -> Iterator[tuple[Feature, bool]]:
    """Yield each feature of the first listing with its full errors, and whether enough agree.

    Each listing comes with its share of the posterior. Two features are the same if they lie
    within `reach`, in t or ln t.
    """
    for feature in listings[0][0]:

        def distance(other: Feature, own: Feature = feature) -> float:
            alike = FAMILY.get(own.kind, own.kind) == FAMILY.get(other.kind, other.kind)
            alike &= own.size.value * other.size.value > 0
            u = domain.map.to_u(np.array([own.position.value, other.position.value]))
            return float(np.ptp(u)) if alike else np.inf

        nearest = [(min(listing, key=distance), share) for listing, share in listings if listing]
        like = [(other, share) for other, share in nearest if distance(other) < reach]
        pooled = {name: _pooled(like, name) for name in ("position", "size", "width")}
        yield replace(feature, **pooled), sum(w for _, w in like) > MIN_SUPPORT  # type: ignore[arg-type]


def _pooled(like: Sequence[tuple[Feature, float]], name: str) -> Estimate | None:
    if (first := getattr(like[0][0], name)) is None:
        return None
    known = [(e.value, e.error, w) for f, w in like if (e := getattr(f, name))]
    values, errors, shares = np.transpose(known)
    mean_square = np.average((values - first.value) ** 2 + errors**2, weights=shares)
    return Estimate(first.value, np.sqrt(mean_square))
