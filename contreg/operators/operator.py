"""`Operator`: what kernels of any dimension share."""

from typing import Any

from .._memo import Memo
from ..errors import ResolutionWarning, warn

# How many factorizations an operator keeps for later solves, the least recently used going first.
KEPT_RESULTS = 24


class Operator:
    """What all integral operators share: work is done on first use, once, and kept."""

    __array_ufunc__ = None

    def __init__(self) -> None:
        self._once = Memo()  # for what is known of the kernel itself
        self._cached = Memo(KEPT_RESULTS)  # for what depends on a problem too

    def __getstate__(self) -> dict[str, Any]:
        """Leave the kept work behind, so that it pickles if its function does."""
        return {name: value for name, value in vars(self).items() if not isinstance(value, Memo)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Operator.__init__(self)
        vars(self).update(state)

    @property
    def _faults(self) -> list[str]:
        """Why the kernel could not be resolved, if so."""
        return []

    def _warn(self) -> None:
        """Warn at every use, and not only at the one that met the fault."""
        for fault in self._faults[:1]:
            warn(fault, ResolutionWarning)


def refuse_product(x: Any) -> None:
    """Explain why an operator cannot stand where a function was expected."""
    if isinstance(x, Operator):
        raise TypeError(
            "only two Kernels of one dimension have a product; apply the operators in turn, as "
            "K2 @ (K1 @ x), or multiply the factors of a kron, as kron(A @ C, B @ D)"
        )
