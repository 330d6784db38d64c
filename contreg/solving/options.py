"""The options that `solve` and its relatives share, and their checks."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import as_list, bounds_pair, one_of, tolerance
from ..data.samples import GridSamples, Samples
from ..functions.domain import require_finite
from ..functions.fun import Fun, as_fun
from ..matrix import rules
from ..operators.constraints import Term
from ..operators.kernel import Kernel
from ..operators.operator import Operator
from ..operators.penalty import Penalty
from ..tikhonov.bounds import ONE_SIGN, Bounds

WEIGHTS = ("relative", "poisson", "correlated", "rician")


@dataclass(frozen=True)
class SolveOptions:
    """The keyword arguments of `solve`."""

    penalty: Any = 2
    noise: float | None = None
    mu: float | None = None
    rule: str | None = None
    eta: float = 1.01
    basis: str = "complete"
    method: str = "tikhonov"
    terms: int | None = None
    prior: Any = None
    bounds: Any = None
    free: Any = ()
    real: bool | None = None
    tol: float | None = None
    weights: str | None = None
    robust: bool = False
    constraints: Any = ()
    examples: Any = None

    @classmethod
    def given(cls, keywords: dict[str, Any]) -> SolveOptions:
        for name in keywords:
            try:
                one_of(name, "option", cls.__dataclass_fields__)
            except ValueError as error:
                raise TypeError(str(error)) from None
        return cls(**keywords)

    def __post_init__(self) -> None:
        one_of(self.basis, "basis", ("complete", "singular"))
        tolerance(self.tol)
        if self.weights is not None:
            if not isinstance(self.weights, str):
                raise TypeError(
                    f"weights is one of {', '.join(WEIGHTS)}; "
                    "for your own, use Samples(s, values, sigma)"
                )
            one_of(self.weights, "weights", WEIGHTS)
        if not isinstance(self.robust, bool | np.bool_):
            raise TypeError(f"robust is True or False, not {self.robust!r}")
        if isinstance(self.penalty, str):
            one_of(self.penalty, "penalty", ("auto", "tv"))
        if self.chooses_shape:
            fixed = ("mu", "terms", "method", "basis", "prior")
            clashes = [name for name in fixed if name in self.described()]
            clashes += ["rule"] * (self.rule not in (None, "auto"))
            if clashes:
                raise ValueError(
                    f'{clashes[0]}= has no meaning with penalty="auto", whose models each choose '
                    "their own mu; leave it out, or give the penalty's order"
                )
        if self.on_logarithm and self.x_range not in (None, *ONE_SIGN):
            raise ValueError("a penalty on ln x takes no bounds but (0, None) or (None, 0)")
        if self.on_logarithm or self.on_variation:
            name = 'penalty="tv"' if self.on_variation else "a penalty on ln x"
            if self.rule not in (None, "auto", "discrepancy"):
                raise ValueError(f'{name} needs rule="auto" or "discrepancy", or mu=')
            if self.has_constraints or self.prior is not None:
                raise ValueError(f"{name} takes no prior, no constraints= and no bounded Term")
        elif self.x_range is None and not self.has_constraints:
            return
        if self.real is not None and not self.real:
            raise ValueError("bounds and constraints need a real solution; drop real=False")
        if self.method == "truncated" or self.basis == "singular":
            raise ValueError(
                'bounds and constraints need method="tikhonov" and basis="complete"; drop the '
                "other choice"
            )

    @property
    def x_range(self) -> Bounds | None:
        """The bounds, with infinities where there are none."""
        return bounds_pair(self.bounds)

    @property
    def has_constraints(self) -> bool:
        """Whether there are any beyond the bounds on x."""
        sets = (own if isinstance(own, list | tuple) else [own] for own in as_list(self.free))
        terms = (term for own in sets for term in own if isinstance(term, Term))
        return bool(as_list(self.constraints)) or any(bounds_pair(t.bounds) for t in terms)

    @property
    def wants_real(self) -> bool:
        return (
            bool(self.real)
            or self.bounds is not None
            or self.on_logarithm
            or self.on_variation
            or self.has_constraints
            or self.examples is not None
        )

    @property
    def on_logarithm(self) -> bool:
        return isinstance(self.penalty, Penalty) and self.penalty._log

    @property
    def chooses_shape(self) -> bool:
        return isinstance(self.penalty, str) and self.penalty == "auto"

    @property
    def on_variation(self) -> bool:
        return isinstance(self.penalty, str) and self.penalty == "tv"

    @property
    def quadratic_penalty(self) -> Any:
        """The penalty, or if it is no quadratic form in x, the one that stands in for it."""
        return (
            1
            if self.on_variation
            else 2
            if self.chooses_shape or self.on_logarithm
            else self.penalty
        )

    @property
    def is_plain(self) -> bool:
        """Whether one small problem serves for any values of the data."""
        return not (
            self.chooses_shape
            or self.weights
            or self.robust
            or self.on_logarithm
            or self.on_variation
            or self.examples is not None
        )

    def described(self) -> dict[str, Any]:
        """Return the options that are not defaults, as numbers, words and lists of them."""

        def plain(value: Any) -> Any:
            if isinstance(value, list | tuple | np.ndarray):
                return [plain(part) for part in as_list(value)]
            value = value.item() if isinstance(value, np.generic) else value
            if value is None or isinstance(value, bool | int | float | str):
                return value
            return "a function" if callable(value) else repr(value)

        given = {
            name: plain(v) for name, v in vars(self).items() if v is not getattr(SolveOptions, name)
        }
        return {name: v for name, v in given.items() if v != plain(getattr(SolveOptions, name))}

    def mu_rule(self, unit_noises: int = 0) -> rules.MuRule:
        """`unit_noises` counts the real numbers in the data, if error bars give their σ."""
        expected = math.sqrt(unit_noises) or None
        return rules.checked_rule(
            self.noise, self.mu, self.rule, self.eta, self.method, self.terms, expected
        )


def check_operator(K: Any, data: Any = None) -> None:
    """Catch the usual mistakes in the first two arguments."""
    if isinstance(K, Operator):
        return
    if isinstance(data, Operator):
        raise TypeError("the arguments are swapped: write solve(K, data)")
    if callable(K):
        raise TypeError("K must be a Kernel; wrap the function as Kernel(k, s=(a, b), t=(c, d))")
    raise TypeError(
        f"K must be a Kernel, not {type(K).__name__}; for a matrix, use contreg.discrete.tikhonov"
    )


def curve_data(kernel: Kernel, data: Any) -> Fun | Samples:
    """Return the data of a problem in one variable as a `Fun` or as `Samples`."""
    if isinstance(data, Samples):
        return data
    if isinstance(data, GridSamples) or hasattr(data, "on_grid"):
        raise ValueError(
            "the data have several dimensions but the kernel has one; use kron or NdKernel"
        )
    if not callable(data):
        raise TypeError(
            f"the data must be a function or Samples, not {type(data).__name__}; pass measured "
            "values with their points, as Samples(s, values)"
        )
    require_finite(kernel.s, "a function as the data, unlike Samples,")
    return as_fun(data, kernel._s_domain("data given as a function"), "the data")


def unit_noises(data: Any) -> int:
    """Return how many real numbers samples hold, if they have error bars, and otherwise 0."""
    if getattr(data, "sigma", None) is None:
        return 0
    return data.values.size * (1 + np.iscomplexobj(data.values))
