"""Penalties for images and volumes from one-dimensional ones, after Donatelli and Reichel."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._arrays import Array, along, reciprocal
from ..functions.chebyshev import column
from ..functions.tensor import on_axis
from .operands import operator
from .square import SquarePenalty, as_square


@dataclass(frozen=True, eq=False)
class ImplicitPenalty:
    """A penalty that is known only by its pseudoinverse `pinv` and its `null_space`.

    That is all that `arnoldi_tikhonov`, `rrgmres` and `standard_form` need.
    """

    pinv: LinearOperator
    null_space: Array

    @property
    def shape(self) -> tuple[int, int]:
        """The matrix's shape."""
        return self.pinv.shape


def _on_grids(factors: list[SquarePenalty], apply: Callable[[Array], Any]) -> ImplicitPenalty:
    if len(factors) < 2:
        raise ValueError("give a matrix for each of two or more axes")
    shape = [factor.shape[0] for factor in factors]

    def flat(x: Array) -> Array:
        return apply(x.reshape(*shape, *x.shape[1:])).reshape(x.shape)

    null = reduce(np.kron, (factor.null_space for factor in factors))
    return ImplicitPenalty(operator((math.prod(shape),) * 2, flat), null)


def pseudoinverse_sum(*factors: Any) -> ImplicitPenalty:
    """Return (L₁† ⊗ I + I ⊗ L₂†)†, the paper's form (45), for arrays flattened by ``ravel``.

    Parameters
    ----------
    *factors
        One for each axis, in order.

    Returns
    -------
    ImplicitPenalty
        The penalty, for the `L` of any method.
    """
    squares = [as_square(factor) for factor in factors]
    return _on_grids(squares, lambda x: sum(along(L.pinv, x, i) for i, L in enumerate(squares)))


def kronecker_sum(*factors: Any) -> ImplicitPenalty:
    """Return the paper's form (46), which is L₁ ⊗ I + I ⊗ L₂ inverted in its eigenvectors.

    Each factor needs a fast transform: it is a `second_difference` with the same boundary at both
    ends and no α, or a `high_order_difference`.

    Parameters
    ----------
    *factors
        One for each axis, in order.

    Returns
    -------
    ImplicitPenalty
        The penalty, for the `L` of any method.
    """
    bases = [getattr(factor, "_eigenbasis", None) for factor in factors]
    known = [basis for basis in bases if basis is not None]
    if len(known) < len(bases):
        raise ValueError("a factor has no fast transform; use pseudoinverse_sum, which takes any")
    gains = reciprocal(np.asarray(sum(np.ix_(*(basis.values for basis in known)))))

    def apply(x: Array) -> Array:
        for axis, basis in enumerate(known):
            x = on_axis(basis.analyse, x, axis)
        x = column(gains, x) * x
        for axis, basis in enumerate(known):
            x = on_axis(basis.synthesize, x, axis)
        return x

    return _on_grids(list(factors), apply)
