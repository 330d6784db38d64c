"""How the functions of this package are compiled, and kept on disk for later processes."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc"},  # sums may be reordered, but ∞ and NaN keep their meaning
    "error_model": "numpy",  # a division by zero raises nothing
    "no_cfunc_wrapper": True,
    "_nrt": False,  # nothing is allocated, and counting references would outweigh the arithmetic
}
NOTICE = "contreg is compiling its solver for bounds, which takes about ten seconds."
KEPT = "Later runs will reuse it."
NOT_KEPT = "To keep it for later runs, set NUMBA_CACHE_DIR to a folder that you can write to."


def compiled(function: Function) -> Function:
    """Decorate a function that other compiled ones call."""
    return register_jitable(**OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Decorate one near the top of the calls. Numba optimises all callees anew at each level."""
    return numba.njit(function, inline="always", **OPTIONS)


def entry_point(function: Callable[..., Any]) -> Any:
    """Decorate a function that Python calls.

    Numba keeps it beside the source, or if that is read-only, in the user's cache folder.
    """
    # Numba notices changes only to the function's own file. It names the cache after the function.
    function.__qualname__ += f"_{_digest_of_sources()}"
    try:
        dispatcher, outlook = numba.njit(function, cache=True, nogil=True, **OPTIONS), KEPT
    except RuntimeError:  # no folder can be written
        dispatcher, outlook = numba.njit(function, nogil=True, **OPTIONS), NOT_KEPT
    event.register("numba:compile", _Notice(dispatcher, f"{NOTICE} {outlook}"))
    return dispatcher


def _digest_of_sources() -> str:
    folder = Path(__file__).parent
    sources = [*sorted(folder.glob("*.py")), *folder.parent.glob("tolerances.py")]
    return hashlib.blake2b(b"".join(map(Path.read_bytes, sources)), digest_size=6).hexdigest()


class _Notice(event.Listener):
    """Prints a text at a terminal when one function is compiled, and so not when it is loaded."""

    def __init__(self, dispatcher: Any, text: str) -> None:
        self.dispatcher, self.text = dispatcher, text

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self.dispatcher and getattr(sys.stderr, "isatty", bool)():
            print(self.text, file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass
