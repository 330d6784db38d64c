"""Regularized solutions of g(s) = ∫ k(s, t) x(t) dt, as functions and without a grid.

Describe the measurement by a `Kernel` and the data by `Samples`, and `solve` returns a `Solution`.
For an instrument's file, the functions in `contreg.techniques` choose the model for you.

Examples
--------
>>> import numpy as np
>>> import contreg as cr
>>> K = cr.Kernel(lambda s, t: np.exp(-s * t), t=(0, 1))
>>> s = np.linspace(0, 10, 100)
>>> data = cr.Samples(s, cr.add_noise(K.apply(np.sin, s), 1e-4, rng=0))
>>> solution = cr.solve(K, data)
>>> round(solution.x(0.5), 2)  # sin 0.5 is 0.479
0.48
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import kernels
from ._version import __version__ as __version__
from .data.estimate import Estimate
from .data.samples import GridSamples, Samples
from .data.simulated_noise import add_noise
from .errors import (
    FileFormatError,
    FileFormatWarning,
    RegularizationWarning,
    ResolutionError,
    ResolutionWarning,
    UnreachableNoiseError,
)
from .functions.domain import LogInterval
from .functions.fun import Fun
from .functions.ndfun import NdFun
from .functions.quasimatrix import Quasimatrix
from .functions.random import random_fun
from .operators.constraints import Derivative, Integral, Term, Value
from .operators.kernel import Kernel
from .operators.kronecker import kron
from .operators.ndkernel import NdKernel
from .operators.nonlinear import NonlinearKernel
from .operators.penalty import Penalty
from .results.solution import Solution
from .results.solutions import Solutions
from .results.storage.loading import load
from .solving.generalized_expansion import gsvd
from .solving.many import solve_many
from .solving.nonlinear import solve_nonlinear
from .solving.parameters import fit
from .solving.propagate import Propagation, propagate
from .solving.second_kind import solve_second_kind
from .solving.solve import solve
from .solving.system import solve_system

if TYPE_CHECKING:
    from . import discrete, problems, techniques
    from .discrete.compare import Comparison, compare

__all__ = [
    "Comparison",
    "Derivative",
    "Estimate",
    "FileFormatError",
    "FileFormatWarning",
    "Fun",
    "GridSamples",
    "Integral",
    "Kernel",
    "LogInterval",
    "NdFun",
    "NdKernel",
    "NonlinearKernel",
    "Penalty",
    "Propagation",
    "Quasimatrix",
    "RegularizationWarning",
    "ResolutionError",
    "ResolutionWarning",
    "Samples",
    "Solution",
    "Solutions",
    "Term",
    "UnreachableNoiseError",
    "Value",
    "add_noise",
    "compare",
    "discrete",
    "fit",
    "gsvd",
    "kernels",
    "kron",
    "load",
    "problems",
    "propagate",
    "random_fun",
    "solve",
    "solve_many",
    "solve_nonlinear",
    "solve_second_kind",
    "solve_system",
    "techniques",
]


def __getattr__(name: str) -> Any:
    """Load these on first use: they need much of SciPy, which is slow to import."""
    if name in ("discrete", "problems", "techniques"):
        return importlib.import_module(f".{name}", __name__)
    if name in ("compare", "Comparison"):
        return getattr(importlib.import_module(".discrete.compare", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
