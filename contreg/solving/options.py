"""The options that `solve` and its relatives share, and their checks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import as_list, bounds_pair, known_keywords, one_of, tolerance
from ..errors import OptionError
from ..matrix import rules
from ..noise.noise_model import WEIGHTS, NoiseModel, Parts
from ..operators.constraints import Term
from ..operators.kernel import Kernel
from ..operators.operator import Operator
from ..tikhonov.bounds import Bounds
from .penalties import PenaltyKind, kind_of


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
        known_keywords(keywords, "option", cls.__dataclass_fields__)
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
        kind = self.penalty_kind
        self.refuse(kind.refused_options, f"does not go with {kind.name}")
        if self.rule is not None and one_of(self.rule, "rule", rules.RULES) not in kind.rules:
            allowed = " or ".join(f'rule="{rule}"' for rule in kind.rules)
            raise OptionError("rule", f"{kind.name} needs {allowed}, or no rule")
        if self.x_range or self.has_constraints:
            self.refuse(["method"], 'must be "tikhonov" under bounds or constraints')
            self.refuse(["basis"], 'must be "complete" under bounds or constraints')
        is_constrained = self.x_range or self.has_constraints or kind.needs_real_x
        if is_constrained and self.real is not None and not self.real:
            raise OptionError(
                "real", "bounds and constraints need a real solution; drop real=False"
            )

    def refuse(self, names: Sequence[str], reason: str) -> None:
        """Raise an error for the first of these options that is not at its default."""
        given = self.described() if names else {}
        for name in names:
            if name in given:
                raise OptionError(name, f"{name}= {reason}; leave it out")
            if name == "constraints" and self.has_constraints:
                raise OptionError("free", f"a bounded Term {reason}; drop its bounds")

    @cached_property
    def penalty_kind(self) -> PenaltyKind:
        about_x = self.prior, self.x_range, self.constraints, self.basis, self.real, self.tol
        return kind_of(self.penalty)(self.penalty, *about_x)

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
        given = self.bounds is not None or self.examples is not None or self.has_constraints
        return given or bool(self.real) or self.penalty_kind.needs_real_x

    @property
    def is_plain(self) -> bool:
        """Whether one small problem serves for any values of the data."""
        loops = self.weights or self.robust or self.examples is not None
        return self.penalty_kind.is_quadratic and not loops

    def noise_model(self, parts: Parts, several: bool) -> NoiseModel:
        """Return the first guess of it. With `several`, the user gave a list of data sets."""
        return NoiseModel.first_guess(parts, self.weights, self.robust, several)

    def described(self) -> dict[str, Any]:
        """Return the options that are not defaults, as numbers, words and lists of them."""

        def plain(value: Any) -> Any:
            if isinstance(value, list | tuple | np.ndarray):
                return [plain(part) for part in as_list(value)]
            value = value.item() if isinstance(value, np.generic) else value
            if value is None or isinstance(value, bool | int | float | str):
                return value
            return "a function" if callable(value) else repr(value)

        values = {field.name: (getattr(self, field.name), field.default) for field in fields(self)}
        given = {name: pair for name, pair in values.items() if pair[0] is not pair[1]}
        return {name: plain(v) for name, (v, usual) in given.items() if plain(v) != plain(usual)}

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


def check_kernel(user: str, K: Any, data: Any = None, remedy: str = "") -> None:
    """Do the same for a function of this name, which works in one variable only."""
    check_operator(K, data)
    if not isinstance(K, Kernel):
        raise TypeError(f"{user} takes a Kernel of one variable{remedy and '; '}{remedy}")
