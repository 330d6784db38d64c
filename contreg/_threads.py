"""`on_one_thread`: a decorator for work on many small matrices.

NumPy and SciPy each bring a pool of BLAS threads. After a call, one pool's threads spin while they
wait for the next, and so take the cores from the other's. Small matrices gain nothing from either
(benchmark `threads`).
"""

import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


# The setting may be the whole process's. Two callers that overlap would restore each other's
# limit, so only the one that holds this lock changes it.
_SETTING = threading.Lock()


@cache
def _pools() -> Any:
    import scipy.linalg  # noqa: F401  (only a library that is loaded is found)
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="blas")


def on_one_thread(work: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(work)
    def limited(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        if not _SETTING.acquire(blocking=False):
            return work(*arguments, **options)
        try:
            with _pools().limit(limits=1):
                return work(*arguments, **options)
        finally:
            _SETTING.release()

    return limited
