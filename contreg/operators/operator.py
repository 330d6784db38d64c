"""`Operator`: what kernels of any dimension share."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from ..errors import ResolutionWarning, warn

Kept = TypeVar("Kept")
# How many factorizations an operator keeps for later solves, the least recently used going first.
KEPT_RESULTS = 24


class Operator:
    """What all integral operators share: work is done on first use, once, and kept."""

    __array_ufunc__ = None

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._permanent: dict[Hashable, Any] = {}
        self._recent: OrderedDict[Hashable, Any] = OrderedDict()

    def __getstate__(self) -> dict[str, Any]:
        """Leave the lock and the kept work behind, so that it pickles if its function does."""
        return {k: v for k, v in vars(self).items() if k not in ("_lock", "_permanent", "_recent")}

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

    def _once(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        with self._lock:
            if key not in self._permanent:
                self._permanent[key] = make()
            return self._permanent[key]

    def _cached(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        with self._lock:
            if key not in self._recent:
                self._recent[key] = make()
            self._recent.move_to_end(key)
            result = self._recent[key]
            while len(self._recent) > KEPT_RESULTS:
                self._recent.popitem(last=False)
            return result
