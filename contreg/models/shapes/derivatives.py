"""Candidates: x is smooth, in the sense of one of its first four derivatives."""

from collections.abc import Iterator

from ...errors import ResolutionError
from .setting import Model, Setting


def derivatives(setting: Setting) -> Iterator[Model]:
    yield Model("derivative 2", setting.plain)
    for order in (1, 3, 4):
        try:
            yield Model(f"derivative {order}", setting.with_penalty(order))
        except ResolutionError:
            raise
        except ValueError:  # the kernel cannot see all of this order's null space
            continue
