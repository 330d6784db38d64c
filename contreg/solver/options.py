"""The options that `solve` and its relatives share: their checks, and the model they describe."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._arrays import Array, one_of, tolerance
from ..data.samples import GridSamples, Samples
from ..functions.fun import Fun, as_fun
from ..operators.kernel import Kernel, Operator
from ..regularization import rules
from .box_level import Bounds
from .model import Model
from .penalty import as_list, form_of
from .reduction import AtPoints, FreeTerms, OverInterval, View


@dataclass(frozen=True)
class Options:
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

    @classmethod
    def given(cls, keywords: dict[str, Any]) -> Options:
        for name in keywords:
            try:
                one_of(name, "option", cls.__dataclass_fields__)
            except ValueError as error:
                raise TypeError(str(error)) from None
        return cls(**keywords)

    def __post_init__(self) -> None:
        one_of(self.basis, "basis", ("complete", "singular"))
        tolerance(self.tol)
        if self.limits is None:
            return
        if self.real is not None and not self.real:
            raise ValueError("bounds need a real solution; drop real=False")
        if self.method == "truncated" or self.basis == "singular":
            raise ValueError(
                'bounds need method="tikhonov" and basis="complete"; drop the other choice'
            )

    @property
    def limits(self) -> Bounds | None:
        """The bounds, with infinities where there are none."""
        if self.bounds is None:
            return None
        pair = tuple(self.bounds) if np.iterable(self.bounds) else ()
        if len(pair) != 2 or not all(b is None or isinstance(b, Real) for b in pair):
            raise TypeError(
                f"bounds is a pair of numbers or None, such as (0, None), not {self.bounds!r}"
            )
        lower = -math.inf if pair[0] is None else float(pair[0])
        upper = math.inf if pair[1] is None else float(pair[1])
        if not lower < upper:
            raise ValueError(
                f"the bounds {pair} cross, meet or are NaN; the lower one must be smaller"
            )
        return None if math.isinf(lower) and math.isinf(upper) else (lower, upper)

    @property
    def wants_real(self) -> bool:
        return bool(self.real) or self.bounds is not None

    def request(self, sigma: Array | None = None, complex_data: bool = False) -> rules.Request:
        expected = None if sigma is None else math.sqrt(sigma.size * (2 if complex_data else 1))
        return rules.request(
            self.noise, self.mu, self.rule, self.eta, self.method, self.terms, expected
        )

    def view(self, kernel: Kernel, data: Fun | Samples) -> View:
        free = FreeTerms(as_list(self.free))
        if isinstance(data, Fun):
            return OverInterval(kernel, free)
        return AtPoints(kernel, free, data.s, data.sigma, data.values)

    def model(self, view: View, complex_data: bool) -> Model:
        domain = view.kernel.t
        form = form_of(self.penalty, domain)
        prior = None if self.prior is None else as_fun(self.prior, domain, "the prior")._pieces
        known = [f for f in (*form.unpenalized, *form.coefficients, prior) if f is not None]
        if self.wants_real and any(f.coefs.dtype.kind == "c" for f in known):
            raise ValueError(
                "a real solution needs a real prior and penalty; take their real parts"
            )
        if self.limits and form.unpenalized and any(form.ends):
            raise ValueError("bounds work with boundary= or with unpenalized=, but not with both")
        singular = self.basis == "singular"
        return Model(view, form, prior, self.limits, self.wants_real, complex_data, singular)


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
    return as_fun(data, kernel._s_domain("data given as a function"), "the data")


def is_complex(data: Fun | Samples) -> bool:
    return (data._pieces.coefs if isinstance(data, Fun) else data.values).dtype.kind == "c"
