"""Running one large piece of work on many chunks in an executor, sending it to each worker once."""

import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any

import cloudpickle

# The chunks in flight grow by one with each result, up to this many, which keeps 32 workers busy.
MAX_IN_FLIGHT = 64
# Each worker thread keeps its own copy of the last work that it was sent.
_received = threading.local()


def _run(token: str, packed: bytes | None, chunk: Any) -> Any:
    """Return the result, or None if this worker has yet to be sent the work."""
    if getattr(_received, "token", None) != token:
        if packed is None:
            return None
        _received.token, _received.work = token, cloudpickle.loads(packed)
    return _received.work(chunk)


def shared_map(
    work: Callable[[Any], Any], chunks: Iterable[Any], executor: Executor
) -> Iterator[Any]:
    """Yield ``work(chunk)`` for each chunk, in any order, with only a few in memory at once."""
    token, packed = uuid.uuid4().hex, cloudpickle.dumps(work)
    pending: dict[Future[Any], Any] = {}
    unsent, room = iter(chunks), getattr(executor, "_max_workers", 2)
    unequipped = room
    try:
        while True:
            while len(pending) < room and (chunk := next(unsent, None)) is not None:
                sent = packed if unequipped > 0 else None
                pending[executor.submit(_run, token, sent, chunk)] = chunk
                unequipped -= 1
            if not pending:
                return
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                chunk, result = pending.pop(future), future.result()
                if result is None:
                    pending[executor.submit(_run, token, packed, chunk)] = chunk
                else:
                    room = max(room, min(room + 1, MAX_IN_FLIGHT))
                    yield result
    finally:
        for future in pending:
            future.cancel()
