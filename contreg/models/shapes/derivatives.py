"""Candidates: x is smooth, in the sense of one of its first four derivatives."""

from collections.abc import Iterator

from ...errors import ResolutionError
from .setting import Model, Setting


def derivatives(setting: Setting) -> Iterator[Model]:
    yield setting.plain_model
    for order in (1, 3, 4):
        try:
            yield setting.with_penalty(f"derivative {order}", order)
        except ResolutionError:
            raise
        except ValueError:  # the kernel cannot see all of this order's null space
            continue
