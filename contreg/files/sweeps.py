"""Repeated sweeps of s within one table, as when an instrument appends each cycle to a file."""

from itertools import pairwise

import numpy as np

from .._arrays import Array
from .tables import SHORTEST_RUN

# With a larger share of its rows in runs that are too short, a table is in no order at all.
MOST_DISORDER = 0.1


def sweeps(s: Array) -> list[slice]:
    """Return the rows of each sweep. A table in one order, or in none, is a single sweep.

    A new sweep begins where s jumps back or turns round, and then covers the same range again.
    """
    runs = [run for run in _monotonic_runs(s) if run.stop - run.start >= SHORTEST_RUN]
    starts = [second.start for first, second in pairwise(runs) if _overlap(s[first], s[second])]
    return [slice(*ends) for ends in pairwise([0, *starts, len(s)])]


def padding(rows: Array) -> Array:
    """Return a mask of the rows that only fill a buffer: equal ones, back at an s of 0 or less."""
    s, mask = rows[:, 0], np.zeros(len(rows), bool)
    for start in np.flatnonzero((s[1:] <= 0) & (s[:-1] > 0)) + 1:
        if (rows[start : start + SHORTEST_RUN] == rows[start]).all(axis=1).sum() == SHORTEST_RUN:
            differs = np.append((rows[start:] != rows[start]).any(axis=1), True)
            mask[start : start + differs.argmax()] = True
    return mask


def _monotonic_runs(s: Array) -> list[slice]:
    """Split s where it stops rising or falling. Return nothing if it is in no order."""
    moves = np.flatnonzero(s[1:] != s[:-1])  # move i leads from row i to row i + 1
    rises = s[moves + 1] > s[moves]
    runs, start, disorder = [], 0, 0
    for turn in np.flatnonzero(rises[1:] != rises[:-1]):
        last, following = int(moves[turn]), int(moves[turn + 1])
        if last < start:  # that move was the jump between two runs
            continue
        # If the value at the turn stands twice, each run gets one of them.
        stop = following if following == last + 2 else following + 1
        if stop - start < SHORTEST_RUN:
            disorder += stop - start
        if disorder > MOST_DISORDER * len(s):
            return []
        runs.append(slice(start, stop))
        start = stop
    return [*runs, slice(start, len(s))]


def _overlap(a: Array, b: Array) -> bool:
    """Say whether two runs share much of their range, which one misplaced row cannot cause."""

    def within(x: Array, y: Array) -> int:
        # Half a step at each end allows for values that are measured, and so vary a little.
        y = np.sort(y)
        return int(((x >= y[0] - (y[1] - y[0]) / 2) & (x <= y[-1] + (y[-1] - y[-2]) / 2)).sum())

    return min(within(a, b), within(b, a)) >= max(SHORTEST_RUN, min(len(a), len(b)) / 2)
