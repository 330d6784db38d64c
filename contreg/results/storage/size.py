"""How large a saved solution will be. Its data tell that, before anything is solved."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from ..._arrays import Array
from ...data.samples import GridSamples, Samples
from . import encoding

# The share of a file that the candidates' fits leave for x, the draws and all else.
RESERVED_SHARE = 1 / 8
# A technique reads, prepares and solves in one call, so only the solver sees the data in time.
_to_be_saved = ContextVar("to_be_saved", default=False)


@contextmanager
def to_be_saved() -> Iterator[None]:
    """Within this, `solve` and `fit` refuse at once any data whose solution could not be saved."""
    token = _to_be_saved.set(True)
    try:
        yield
    finally:
        _to_be_saved.reset(token)


def check_room(data: Any, finds_sigma: bool) -> None:
    """A solver that `finds_sigma` adds it to the data, and it is then saved with them."""
    per_value = 2 if finds_sigma else 1
    if _to_be_saved.get() and _bytes_for(data, per_value) > encoding.MAX_BYTES:
        raise encoding.too_large()


def has_room_for_fits(data: Any, count: int) -> bool:
    return _bytes_for(data, count) <= (1 - RESERVED_SHARE) * encoding.MAX_BYTES


def _bytes_for(data: Any, per_value: int) -> float:
    """Return the size in base64 of the data, and of so many more arrays like their values."""
    if isinstance(data, list):
        return sum(_bytes_for(one, per_value) for one in data)
    arrays: list[Array | None]
    if isinstance(data, GridSamples):
        arrays = [*data.s, data.sigma]
    elif isinstance(data, Samples):
        arrays = [data.s, data.bins, data.sigma if data.covariance is None else data.covariance]
    else:
        return 0
    stored = sum(array.nbytes for array in arrays if array is not None)
    return (stored + (1 + per_value) * data.values.nbytes) * 4 / 3
