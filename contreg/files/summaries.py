"""Rows that summarise a table, such as totals and means, and so are not measurements."""

import re
from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from .tables import SHORTEST_RUN

_TOTALS = (
    r"(sub-?)?totals?|sum|mean|average|avg|median|summe|gesamt|mittelwert|moyenne|somme|promedio"
)
_OTHERS = (
    r"min(imum)?|max(imum)?|count|variance|s\.?d|sem|st(an)?d(ard)?\.? ?(dev(iation)?|err(or)?)?"
)
# A total may be qualified, as in "Grand total" or "Mean of A". The others may not: "5 min" is data.
LABEL = re.compile(
    rf"(\S+ )?({_TOTALS})( (of )?\S+)?|({_OTHERS})[.:]?|({_TOTALS})[.:]", re.IGNORECASE
)
# The number of rows at the end of a table that are compared with the statistics of the rest.
MOST_SUMMARIES = 8
# A statistic may have been rounded by this share of its column's standard deviation.
ROUNDING = 0.01
# A row that moves s on by at most so many of its largest steps continues the measurement.
LONGEST_STEP = 2.5


def labelled(labels: Sequence[Sequence[str]]) -> set[int]:
    """Return the rows that are labelled as summaries, given the text that leads each row.

    A label that a neighbouring row shares, or that every row has, names a kind of measurement.
    """
    words = [{label for label in row if LABEL.fullmatch(label)} for row in labels]
    if all(words):
        return set()
    padded = [set(), *words, set()]
    return {i for i, own in enumerate(words) if own - padded[i] - padded[i + 2]}


def trailing(s: Array, g: Array, named: Array) -> int:
    """Return how many of the last rows break the sequence of s, and summarise the rows above them.

    Such a row holds the same statistic of s and of g, or is `named` by a label in any column.
    """
    for size in range(max(SHORTEST_RUN, len(s) - MOST_SUMMARIES), len(s)):
        with np.errstate(all="ignore"):
            onward = (s[size] - s[size - 1]) * np.sign(s[size - 1] - s[0])
            if 0 < onward <= LONGEST_STEP * abs(np.diff(s[:size])).max():
                continue
            matches = _matches(np.array([s[size:], g[size:]]), np.array([s[:size], g[:size]]))
        # The other statistics may be a measurement that was repeated, so they do not count alone.
        explained, certain = matches.any(axis=0) | named[size:], matches[:2].any()
        if explained.all() and (certain or (named[size:].any() and not named[:size].any())):
            return len(s) - size
    return 0


def _matches(tail: Array, body: Array) -> Array:
    """Say which rows of the tail hold the sum, mean, deviation, median, minimum or maximum.

    Both arguments have the shape (2, rows), and the result has the shape (6, rows of the tail).
    """
    spread = body.std(axis=1, ddof=1)
    others = (statistic(body, axis=1) for statistic in (np.median, np.min, np.max))
    statistics = np.array([body.sum(axis=1), body.mean(axis=1), spread, *others])
    return (abs(statistics[:, :, None] - tail) < ROUNDING * spread[:, None]).all(axis=1)
