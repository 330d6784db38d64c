"""`Solution`: the function that `solve` found, and all that can be said about it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

from .._arrays import Array, frozen, non_negative, positive
from ..functions.fun import Fun, as_fun
from ..functions.ndfun import NdFun, as_ndfun
from ..regularization import rules
from ..regularization.spectrum import Spectrum
from . import diagnosis
from .posterior import Gaussian
from .problem import Answer, Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Solution:
    """The result of `solve`. Print it for a summary.

    Examples
    --------
    >>> problem = cr.problems.gravity()
    >>> solution = cr.solve(problem.kernel, cr.add_noise(problem.data, 1e-3, rng=0))
    >>> solution.rule, solution.error(problem.solution) < 0.02
    ('auto', True)
    """

    _problem: Problem | None
    _answer: Answer
    _asked: rules.Request

    def __init__(self, problem: Problem | None, answer: Answer, asked: rules.Request) -> None:
        self.__dict__.update(_problem=problem, _answer=answer, _asked=asked)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a Solution does not change; use with_mu, or solve again")

    @property
    def _source(self) -> Problem:
        if self._problem is None:
            raise ValueError(
                "this needs the kernel, which a pickled Solution leaves behind; ask for it before "
                "pickling, or solve again"
            )
        return self._problem

    def __getstate__(self) -> dict[str, Any]:
        state = dict(self.__dict__)
        if self._problem is not None:
            names = ("data", "noise", "fit", "notes", "_spectrum")
            state |= {name: getattr(self, name) for name in names}
        return state | {"_problem": None, "_answer": replace(self._answer, work=None)}

    @property
    def x(self) -> Any:
        """The solution, as a `Fun` or an `NdFun`."""
        return self._answer.x

    @property
    def mu(self) -> float | None:
        """The regularization parameter; None for ``method="truncated"``."""
        return self._answer.mu

    @property
    def terms(self) -> int | None:
        """How many penalized terms ``method="truncated"`` kept; otherwise None."""
        return self._answer.terms

    @property
    def rule(self) -> str | None:
        """The rule that chose μ or the number of terms; None if that was given."""
        return self._asked.rule

    @property
    def free(self) -> Array:
        """The coefficients of the free terms."""
        return frozen(self._answer.free)

    @property
    def residual_norm(self) -> float:
        """The norm of the data less the fit, weighted by 1/σ for samples."""
        return self._answer.residual_norm

    @property
    def penalty_norm(self) -> float:
        """‖L(x − prior)‖."""
        return self._answer.penalty_norm

    @property
    def accuracy(self) -> float:
        """An estimate of the relative L² distance to the exact minimiser, not to the true x."""
        return self._answer.accuracy

    @cached_property
    def data(self) -> Any:
        """The data that were inverted."""
        return self._source.data

    @cached_property
    def noise(self) -> float:
        """The norm of the noise: as given, or else as estimated from the data."""
        return self._source.noise(self._answer) if self._asked.noise is None else self._asked.noise

    @cached_property
    def fit(self) -> Any:
        """Kx plus the free terms: a function, or the values at the samples."""
        fit = self._source.fit(self._answer)
        return fit if callable(fit) else frozen(fit)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Sentences on any sign of a misfit, of x piling up at an end, or of a wrong `noise`."""
        fit = None if callable(self.data) else self.fit
        misfit = diagnosis.misfit(self.data, fit, self.residual_norm, self.noise)
        notes = [*misfit, *diagnosis.pile_ups(self.x)]
        if self._asked.noise and self.rule == "discrepancy":
            notes += diagnosis.doubtful_noise(self._asked.noise, self._source.noise(self._answer))
        return tuple(notes)

    @cached_property
    def _spectrum(self) -> Spectrum:
        return self._source.spectra(self._answer)[0]

    @cached_property
    def _posterior(self) -> Gaussian:
        return self._source.posterior(self._answer, self._asked.noise)

    @property
    def _has_band(self) -> bool:
        known = self._problem is not None or "_posterior" in self.__dict__
        return known and isinstance(self.x, Fun) and not self.x.imag.norm()

    def predict(self, s: Any) -> Any:
        """Return Kx plus the free terms at new points; in several dimensions, a row per point."""
        return self._source.predict(self._answer, s)

    def error(self, exact: Any) -> float:
        """Return the L² distance from x to `exact`, relative to the norm of `exact`."""
        convert: Any = as_ndfun if isinstance(self.x, NdFun) else as_fun
        truth = convert(exact, self.x.domain, "the exact solution")
        if not truth.norm():
            raise ValueError("an error relative to zero has no meaning; use solution.x.norm()")
        return float((self.x - truth).norm() / truth.norm())

    def with_mu(self, mu: float) -> Solution:
        """Return Tikhonov's solution at another μ, reusing the work done."""
        asked = rules.Request(None, non_negative(mu, "mu", infinite=True), self._asked.noise)
        return Solution(self._source, self._source.answer(asked), asked)

    def band(self, level: float = 0.95) -> tuple[Fun, Fun]:
        """Return the lower and upper edges of a pointwise band around x.

        It assumes that the noise is Gaussian and independent, and that the true x is about as
        smooth as the penalty says. It does not hold at jumps, or if the model is wrong.
        """
        if positive(level, "level") >= 1:
            raise ValueError(f"level is a probability, such as 0.95, not {level}")
        return self._posterior.band(NormalDist().inv_cdf((1 + level) / 2))

    def uncertainty(self, weight: Any = 1.0) -> float:
        """Return the standard error of ∫ weight·x, under the assumptions of `band`."""
        return self._posterior.uncertainty(as_fun(weight, self.x.domain, "the weight"))

    def plot(self, ax: Any = None, *, exact: Any = None) -> Any:
        """Draw x with its band, the data with the fit, and the residuals.

        Given one `ax`, it draws x alone and returns that. Otherwise it returns three axes.
        """
        from ..plotting import solutions

        return solutions.overview(self, ax, exact)

    def plot_lcurve(self, ax: Axes | None = None) -> Axes:
        """Draw ‖Lx‖ against the residual as μ varies, without bounds, and mark this solution."""
        from ..plotting import solutions

        return solutions.lcurve(self, ax)

    def plot_picard(self, ax: Axes | None = None) -> Axes:
        """Draw the generalized singular values and the data's coefficients, and mark √μ."""
        from ..plotting import solutions

        return solutions.picard(self, ax)

    def summary(self) -> str:
        """Return the main figures, and the `notes`."""
        amount = f"{self.terms} terms" if self.mu is None else f"mu = {self.mu:.4g}"
        source = f"by rule {self.rule!r}" if self.rule else "as given"
        lines = [
            f"Solution on {self.x.domain}: {amount}, {source}",
            f"  residual {self.residual_norm:.4g}, penalty {self.penalty_norm:.4g}, "
            f"accuracy {self.accuracy:.0e}",
            f"  noise {self.noise:.4g} ({'estimated' if self._asked.noise is None else 'given'})",
        ]
        if len(self.free):
            lines.append(f"  free terms {', '.join(f'{c:.6g}' for c in self.free)}")
        return "\n".join(lines + [f"  Note: {note}." for note in self.notes])

    __repr__ = summary
