"""How the functions of this package are compiled, and kept on disk for later processes."""

import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

# Sums may be reordered, so that they vectorise. Infinities and NaN keep their meaning.
# Nothing is allocated, so `_nrt` can turn off the counting of references, which would take longer
# than the arithmetic.
OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc"},
    "error_model": "numpy",
    "_nrt": False,
}
NOTICE = "contreg is compiling its solver for bounds, which takes about ten seconds."


def compiled(function: Callable[..., Any]) -> Any:
    """Decorate a function that only other compiled ones call."""
    return register_jitable(no_cfunc_wrapper=True, **OPTIONS)(function)


class _Notice(event.Listener):
    def __init__(self, dispatcher: Any, text: str) -> None:
        self.dispatcher, self.text = dispatcher, text

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self.dispatcher and getattr(sys.stderr, "isatty", bool)():
            print(self.text, file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


def entry_point(function: Callable[..., Any]) -> Any:
    """Decorate a function that Python calls.

    Numba caches it beside the source, or if that is read-only, in the user's cache folder.
    """
    try:
        dispatcher, text = (
            numba.njit(function, cache=True, nogil=True, no_cfunc_wrapper=True, **OPTIONS),
            "Later runs will reuse it.",
        )
    except RuntimeError:  # no folder can be written
        dispatcher = numba.njit(function, nogil=True, no_cfunc_wrapper=True, **OPTIONS)
        text = "To keep it for later runs, set NUMBA_CACHE_DIR to a folder that you can write to."
    event.register("numba:compile", _Notice(dispatcher, f"{NOTICE} {text}"))
    return dispatcher
