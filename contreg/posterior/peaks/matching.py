"""Matching peaks between the curves of a series, so that one process keeps one column.

Each curve's peaks are assigned to the processes found so far, as these last appeared, by the least
sum of distances (the Hungarian method; Kuhn, Naval Res. Logist. Q. 2, 1955). So a process may drift
along the series. A peak that is near none starts a new process.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from ..._arrays import Array
from ...functions.domain import Interval, edges_of
from .table import Peak

# From one curve to the next, a peak may move by its width, or by this share of the interval.
DRIFT = 0.08
# The main processes come first. They are in at least half of the curves, with this mean share of x.
MAIN_SHARE = 0.05


def _described(peaks: Sequence[Peak], box: Sequence[Interval]) -> Array:
    """Return the place, the width and the share of each peak, each along every axis."""
    rows = [
        (axis.map.to_u(float(position)), float(width), peak.share.value)
        for peak in peaks
        for axis, position, width in zip(box, *map(_each, (peak.position, peak.width)), strict=True)
    ]
    return np.reshape(rows, (-1, len(box), 3))


def _each(value: Any) -> tuple[Any, ...]:
    return value if type(value) is tuple else (value,)


def matched(curves: Sequence[Sequence[Peak]], domains: Sequence[Any]) -> list[list[int]]:
    """Return the number of the process to which each peak of each curve or map belongs."""
    members, numbers = list[list[Array]](), []
    for peaks, domain in zip(curves, domains, strict=True):
        own = _described(peaks, box := _each(domain))
        last = np.reshape([process[-1] for process in members], (-1, len(box), 3))
        place, width, share = ((own[:, None, :, k], last[..., k]) for k in range(3))
        reach = np.maximum(np.maximum(*width), [DRIFT * np.ptp(edges_of(axis)) for axis in box])
        distance = np.linalg.norm((place[0] - place[1]) / reach, axis=-1)
        # The shares keep a ripple from taking the place of a large peak beside it.
        cost = np.where(distance <= 1, distance + 2 * np.abs(share[0] - share[1])[..., 0], 1e6)
        pairs = zip(*scipy.optimize.linear_sum_assignment(cost), strict=True)
        known = {int(i): int(j) for i, j in pairs if distance[i, j] <= 1}
        for i, peak in enumerate(own):
            if i not in known:
                known[i] = len(members)
                members.append([])
            members[known[i]].append(peak)
        numbers.append([known[i] for i in range(len(own))])

    def rank(j: int) -> tuple[bool, float]:
        place, _, share = np.mean(members[j], axis=0)[0]
        minor = 2 * len(members[j]) < len(curves) or share < MAIN_SHARE
        return bool(minor and len(curves) > 1), place

    order = sorted(range(len(members)), key=rank)
    return [[order.index(j) for j in row] for row in numbers]
