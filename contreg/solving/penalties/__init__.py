"""The kinds of penalty, one in each file. `kind` says what each offers to the rest of the code."""

from typing import Any

from ..._arrays import one_of
from ...operators.penalty import Penalty
from .automatic import AutomaticPenalty
from .derivative import DerivativePenalty
from .kind import PenaltyKind
from .logarithm import LogarithmPenalty
from .variation import VariationPenalty

# The kinds that `solve` takes by name.
NAMED: dict[str, type[PenaltyKind]] = {"auto": AutomaticPenalty, "tv": VariationPenalty}


def kind_of(penalty: Any) -> type[PenaltyKind]:
    """Return the class for what the user gave as ``penalty=``."""
    if isinstance(penalty, str):
        return NAMED[one_of(penalty, "penalty", NAMED)]
    return LogarithmPenalty if isinstance(penalty, Penalty) and penalty._log else DerivativePenalty
