"""Candidates: ln x is smooth. That suits broad peaks with tails, and cannot ring."""

from collections.abc import Iterator

import numpy as np

from ...solver.penalty import Penalty
from .setting import Model, Setting

# With more degrees of freedom than this, the iteration is slow and the data leave it little to add.
MOST_FREEDOM = 60


def logarithm(setting: Setting) -> Iterator[Model]:
    if (
        setting.bounds == (0, np.inf)
        and setting.plain.x.norm()
        and setting.plain.freedom <= MOST_FREEDOM
    ):
        for order in (2, 3):
            model = setting.with_penalty(f"derivative {order} of ln x", Penalty(order, log=True))
            if not model.solution._get("concerns"):
                yield model
