"""The features of an average, reconciled with its table of peaks."""

from collections.abc import Sequence

import numpy as np

from ...data.estimate import Estimate
from ...priors.features import Feature
from ..statistics import Posterior
from .table import find_peaks


def with_peaks(features: Sequence[tuple[Feature, bool]], posterior: Posterior) -> list[Feature]:
    """Return the features to list, from each with whether the candidates agree on it.

    One that is also a peak of x is listed even if the candidates disagree. It gets that peak's
    position and width, and the error of its size is at least that of x there.
    """
    listed, to_u = list(features), posterior.x.domain.map.to_u
    t = np.array([feature.position.value for feature, _ in features])
    heights = np.array([f.size.value if f.kind == "peak" else 0 for f, _ in features])
    for peak in find_peaks(posterior):
        low, high = peak.interval
        alike = (heights * peak.area.value > 0) & (low <= t) & (t < high)
        distances = np.where(alike, np.abs(to_u(t) - to_u(peak.position.value)), np.inf)
        if distances.min() < peak.width.value / 2:
            i = int(distances.argmin())
            error = max(features[i][0].size.error, *posterior.deviation([to_u(t[[i]])]))
            size = Estimate(heights[i], error)
            listed[i] = Feature("peak", peak.position, size, peak.width), True
    return [feature for feature, agreed in listed if agreed]
