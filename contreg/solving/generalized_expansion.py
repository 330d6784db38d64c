"""`gsvd`: the generalized singular value expansion of an integral operator and a penalty."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, whole_number
from ..errors import OptionError, ResolutionWarning, warn
from ..functions.fun import Fun
from ..functions.quasimatrix import Quasimatrix, wrap_columns
from ..operators.kernel import Kernel, how_many
from ..tikhonov.bases.polynomial import polynomial_bases
from ..tikhonov.penalty import resolve_penalty
from ..tikhonov.refine import NOT_UNIQUE
from .observing import observe
from .options import SolveOptions, check_kernel
from .penalties import kind_of

# The values have converged when a larger basis changes them by less than this share of γ₁.
TOLERANCE = 1e-12
# They draw a warning if the largest basis still changes them by more than this share.
ACCEPTABLE_CHANGE = 1e-6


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

    Parameters
    ----------
    K
        A `Kernel`.
    penalty
        An order or a `Penalty`.
    n
        How many terms.

    Returns
    -------
    GeneralizedExpansion
        The functions that diagonalise the kernel and the penalty together.

    Examples
    --------
    >>> left, gamma, right, null = cr.gsvd(cr.problems.shaw().kernel, 2, n=5)
    >>> len(null), np.allclose(right.derivative(2).gram(), np.eye(5))
    (2, True)
    """
    check_kernel("gsvd", K, remedy="in more dimensions use K.sve(n)")
    K._require_finite("gsvd")
    domain = K._s_domain("gsvd")
    if n is None and K.rank is None:
        raise ValueError(
            "this kernel has no finite rank, so say how many terms: gsvd(K, penalty, n)"
        )
    n = None if n is None else whole_number(n, "n")
    if not (kind := kind_of(penalty)).is_quadratic:
        raise OptionError("penalty", f"{kind.name} is not linear, so it has no expansion")
    observations = observe(K, Fun(0, domain), SolveOptions())
    previous, change = None, 0.0
    basis: Any
    for basis in polynomial_bases(observations, resolve_penalty(penalty, K.t)):
        design = observations.problem(basis, np.arange(1), basis.space).design
        gamma = design.factors.gamma[:n]
        if previous is not None:
            gaps = np.polynomial.polynomial.polysub(np.append(gamma, 0), np.append(previous, 0))
            change = np.abs(gaps).max() / (gamma.max(initial=0) or 1)
            if change <= TOLERANCE:
                break
        previous = gamma
    if not basis.determines_x(design):
        raise ValueError(NOT_UNIQUE)
    K._warn()
    if change > ACCEPTABLE_CHANGE:
        warn(
            f"the values settled only to {change:.0e} of the first; ask for fewer",
            ResolutionWarning,
        )
    factors, projector = design.factors, observations.operator(basis.space).projector
    n, columns = how_many(n, len(factors.gamma)), basis.synthesize(factors.modes)
    left = projector.space.pieces(projector.coordinates(factors.left[:, :n]))
    parts = columns[:, :n], np.linalg.qr(columns[:, len(factors.gamma) :])[0]
    right, null = (wrap_columns(K.t, basis.spaces[0].pieces(part)) for part in parts)
    return GeneralizedExpansion(wrap_columns(domain, left), gamma.copy(), right, null)
