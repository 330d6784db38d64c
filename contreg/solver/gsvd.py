"""`gsvd`: the generalized singular value expansion of an integral operator and a penalty."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, whole_number
from ..errors import ResolutionWarning, warn
from ..functions.quasimatrix import Quasimatrix, wrap_columns
from ..operators.kernel import Kernel, how_many
from .frames import FunctionFrame
from .level import BLIND
from .model import Model
from .options import check_operator
from .penalty import form_of
from .reduction import FreeTerms, OverInterval

# The values have settled when they change by less than the first share of γ₁, and draw a warning
# when the largest basis leaves them changing by more than the second.
SETTLED, ACCEPTABLE = 1e-12, 1e-6


class GeneralizedExpansion(NamedTuple):
    """``K @ right[i] = gamma[i] * left[i]``; `null` spans the penalty's null space."""

    left: Quasimatrix
    gamma: Array
    right: Quasimatrix
    null: Quasimatrix


def gsvd(K: Kernel, penalty: Any = 2, n: int | None = None) -> GeneralizedExpansion:
    """Return the first n terms of the generalized singular value expansion; by default all.

    `left` is orthonormal, and orthogonal to the image of the null space. `right` is orthonormal
    under the penalty, and `null` is orthonormal. A kernel of no finite rank needs n.

    Examples
    --------
    >>> left, gamma, right, null = cr.gsvd(cr.problems.shaw().kernel, 2, n=5)
    >>> len(null), np.allclose(right.derivative(2).gram(), np.eye(5))
    (2, True)
    """
    check_operator(K)
    if not isinstance(K, Kernel):
        raise TypeError("gsvd takes a Kernel of one variable; in more dimensions use K.sve(n)")
    domain = K._s_domain("gsvd")
    if n is None and K.rank is None:
        raise ValueError(
            "this kernel has no finite rank, so say how many terms: gsvd(K, penalty, n)"
        )
    n = None if n is None else whole_number(n, "n")
    levels = Model(OverInterval(K, FreeTerms(())), form_of(penalty, K.t)).levels
    previous, change = None, 0.0
    for index in range(len(levels)):
        level = levels[index]
        gamma = level.factors.gamma[:n]
        if previous is not None:
            gaps = np.polynomial.polynomial.polysub(np.append(gamma, 0), np.append(previous, 0))
            change = np.abs(gaps).max() / (gamma.max(initial=0) or 1)
            if change <= SETTLED:
                break
        previous = gamma
    if not level.sees_all:
        raise ValueError(BLIND)
    if change > ACCEPTABLE:
        warn(
            f"the values settled only to {change:.0e} of the first; ask for fewer",
            ResolutionWarning,
        )
    rank = len(level.factors.gamma)
    n = how_many(n, rank)
    frame = level.reduction.frame
    assert isinstance(frame, FunctionFrame)
    left = frame.space.pieces(frame.coordinates(level.factors.left[:, :n]))
    right, null = level.columns[:, :n], np.linalg.qr(level.columns[:, rank:])[0]
    return GeneralizedExpansion(
        wrap_columns(domain, left),
        gamma.copy(),
        wrap_columns(K.t, level.space.pieces(right)),
        wrap_columns(K.t, level.space.pieces(null)),
    )
