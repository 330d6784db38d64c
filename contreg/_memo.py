"""`Memo`: work that is done on first use, and kept under a key."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakValueDictionary

Kept = TypeVar("Kept")


class Memo:
    """``memo(key, make)`` returns ``make()``, which it calls only if it keeps nothing for the key.

    Beyond `limit` results, the least recently used goes. A pickle holds the results too.

    Threads that ask for one key wait for the first to make it. Each key has a lock of its own,
    so a `make` may use any memo without the risk of a deadlock.
    """

    def __init__(self, limit: int | None = None, results: Any = ()) -> None:
        self._limit = limit
        self._results: OrderedDict[Hashable, Any] = OrderedDict(results)
        self._lock = threading.Lock()  # guards the two dictionaries
        self._key_locks: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()

    def __call__(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        with self._lock:
            if key in self._results:
                self._results.move_to_end(key)
                return self._results[key]
            key_lock = self._key_locks.setdefault(key, threading.RLock())
        with key_lock:
            with self._lock:
                if key in self._results:  # another thread has made it meanwhile
                    return self._results[key]
            result = make()
            with self._lock:
                self._results[key] = result
                if self._limit is not None and len(self._results) > self._limit:
                    self._results.popitem(last=False)
            return result

    def __contains__(self, key: Hashable) -> bool:
        return key in self._results

    def results(self) -> dict[Any, Any]:
        """Return a copy of what is kept, by key."""
        with self._lock:
            return dict(self._results)

    def __reduce__(self) -> tuple[Any, ...]:
        # As state, the results may refer back to the object that holds this memo.
        return Memo, (self._limit,), {"_results": OrderedDict(self.results())}
