"""`Solution`: the function that `solve` found, and all that can be said about it."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from statistics import NormalDist
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Seed, non_negative, positive, whole_number
from ..errors import RegularizationWarning, warn
from ..functions.fun import Fun, as_fun
from ..functions.ndfun import NdFun, as_ndfun
from ..operators.penalty import Penalty
from .details import Candidate, Feature, Modes, Stored, needs_kernel
from .estimate import Estimate, Listing
from .peaks import Peak, find_peaks
from .posterior import Posterior, spread
from .saving import save

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..models.report import Report


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """The result of `solve`, `fit` or `load`. Print it for a summary. It never changes.

    Examples
    --------
    >>> problem = cr.problems.gravity()
    >>> solution = cr.solve(problem.kernel, cr.add_noise(problem.data, 1e-3, rng=0))
    >>> solution.rule, solution.error(problem.solution) < 0.02
    ('auto', True)
    """

    x: Any
    """The solution, as a `Fun`, or in several dimensions an `NdFun`."""
    free: Any
    """The coefficients of the free terms, as an array; for several data sets, a list of them."""
    mu: float | None
    """The regularization parameter; None for a truncation."""
    terms: int | None
    """How many penalized terms a truncation kept, or None."""
    rule: str | None
    """The rule that chose μ or the terms; None if they were given."""
    penalty: Penalty | str | None
    """The `Penalty` that was used. Pass it to `solve` with `mu` to repeat this solution.

    It is ``"auto"`` for an average of models, and None for a model with features.
    """
    residual_norm: float
    """The norm of the data less the fit, over σ."""
    penalty_norm: float
    """‖L(x − prior)‖."""
    freedom: float
    """The effective degrees of freedom of the fit; NaN if they are not known."""
    accuracy: float
    """The estimated relative L² distance to the exact minimiser; ∞ if it is not known."""

    _options: Mapping[str, Any]
    _parameters: Mapping[str, Estimate] = field(default_factory=dict)
    _noise_given: bool
    _known_noise: Any = None  # if that needs no `_details`
    _get_details: Callable[
        [], Report | Stored
    ]  # what is costly, and is computed only when it is read

    @cached_property
    def _details(self) -> Report | Stored:
        return self._get_details()

    @property
    def parameters(self) -> Mapping[str, Estimate]:
        """The unknowns that `fit` found, by name."""
        return dict(self._parameters)

    @property
    def options(self) -> Mapping[str, Any]:
        """The options that were not defaults, with any functions described in words."""
        return MappingProxyType(self._options)

    @property
    def data(self) -> Any:
        """The data that were inverted, with any σ that `weights` set."""
        return needs_kernel(self._details.data)

    @property
    def fit(self) -> Any:
        """Kx plus the free terms: a function, or the values at the samples."""
        return needs_kernel(self._details.fit)

    @property
    def noise(self) -> Any:
        """The norm of the noise, as given or else as estimated; a list for several data sets."""
        return self._details.noise if self._known_noise is None else self._known_noise

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on any sign that something is wrong."""
        return self._details.notes

    @property
    def modes(self) -> Modes | None:
        """γ, β and `outside`: what the Picard plot shows."""
        return self._details.modes

    @property
    def outliers(self) -> Any:
        """The rows that ``robust=True`` left out."""
        return self._details.outliers

    @property
    def candidates(self) -> Listing[Candidate]:
        """The models that ``penalty="auto"`` tried, best first. It prints as a table."""
        return self._details.candidates

    @property
    def features(self) -> Listing[Feature]:
        """The jumps, kinks, fronts and peaks that the leading candidate found."""
        return self._details.features

    @property
    def has_band(self) -> bool:
        """Whether `band` can be given: x is real and of one variable, and its spread is at hand."""
        real = isinstance(self.x, Fun) and self.x._pieces.coefs.dtype.kind != "c"
        return real and self._details.has_posterior

    def _posterior(self, real: bool = True) -> Posterior:
        if not isinstance(self.x, Fun):
            raise ValueError("bands and standard errors are available in one dimension only")
        if real and self.x._pieces.coefs.dtype.kind == "c":
            raise TypeError(
                "a complex solution has no band or peaks; solve with real=True, or use uncertainty"
            )
        posterior = needs_kernel(self._details.posterior)
        if posterior.caveat:
            warn(posterior.caveat, RegularizationWarning)
        return posterior

    def __copy__(self) -> Solution:
        return self

    def __deepcopy__(self, memo: Any) -> Solution:
        return self

    def __getstate__(self) -> dict[str, Any]:
        """Leave the kernel behind, and the draws too unless they have been made."""
        state = {one.name: getattr(self, one.name) for one in fields(self)}
        return state | {"_get_details": partial(Stored, **self._details.stored())}

    def predict(self, s: Any) -> Any:
        """Evaluate Kx plus the free terms at new points.

        Parameters
        ----------
        s
            The points; in several dimensions, a row for each.

        Returns
        -------
        ndarray
            The values; for several data sets, a list with those of each.
        """
        return self._details.predict(s)

    def error(self, exact: Any) -> float:
        """Measure x against a known solution.

        Parameters
        ----------
        exact
            A function, a callable or a number.

        Returns
        -------
        float
            ‖x − exact‖ / ‖exact‖, in L².
        """
        convert: Any = as_ndfun if isinstance(self.x, NdFun) else as_fun
        truth = convert(exact, self.x.domain, "the exact solution")
        if not truth.norm():
            raise ValueError("an error relative to zero has no meaning; use solution.x.norm()")
        return float((self.x - truth).norm() / truth.norm())

    def with_mu(self, mu: float) -> Solution:
        """Solve again at another μ, reusing the work done.

        Parameters
        ----------
        mu
            It may be infinite. Any weights and fitted parameters stay as they are.

        Returns
        -------
        Solution
            Tikhonov's solution.
        """
        return self._details.with_mu(non_negative(mu, "mu", infinite=True))

    def band(self, level: float = 0.95) -> tuple[Fun, Fun]:
        """Find a pointwise band around x, within any bounds.

        It assumes that the model is right, that the noise is Gaussian, and that the true x is
        about as smooth as the penalty says.

        Parameters
        ----------
        level
            The probability that it holds the true x at any one t.

        Returns
        -------
        lower, upper : Fun
            Its edges.
        """
        if positive(level, "level") >= 1:
            raise ValueError(f"level is a probability, such as 0.95, not {level}")
        return self._posterior().band(NormalDist().inv_cdf((1 + level) / 2))

    def uncertainty(self, weight: Any = 1.0) -> float:
        """Find the standard error of ∫ weight·x, under the assumptions of `band`.

        Parameters
        ----------
        weight
            A number or a function of t.

        Returns
        -------
        float
            One standard error.
        """
        posterior = self._posterior(real=False)
        return posterior.uncertainty(as_fun(weight, self.x.domain, "the weight"))

    def estimate(self, f: Callable[[Fun], float]) -> Estimate:
        """Find any number that depends on x, with its error under the assumptions of `band`.

        Parameters
        ----------
        f
            Takes a `Fun` and returns a real number. It is called a few hundred times.

        Returns
        -------
        Estimate
            f(x), and its root mean square change over plausible solutions.

        Examples
        --------
        >>> problem = cr.problems.gravity()
        >>> solution = cr.solve(problem.kernel, cr.add_noise(problem.data, 1e-3, rng=0))
        >>> total = solution.estimate(lambda x: x.integrate())
        >>> abs(total.value - 2 / np.pi) < 3 * total.error
        True
        """
        if not callable(f) or isinstance(f, Fun):
            raise TypeError("estimate takes a function of x, such as lambda x: x.integrate()")
        draws, value = self._posterior(real=False).functions, f(self.x)
        if np.ndim(value) or np.asarray(value).dtype.kind not in "fiub":
            raise TypeError(f"f must return one real number, not {type(value).__name__}")
        with np.errstate(all="ignore"):
            changes = np.array([f(draw) for draw in draws], float) - value
        if not np.isfinite(changes).all():
            warn(
                "the estimate is not finite for some plausible solutions, so its error is "
                "infinite; bounds on x may keep them where f is defined",
                RegularizationWarning,
            )
            return Estimate(value, np.inf)
        return Estimate(value, float(spread(changes)))

    def draw(self, n: int, rng: Seed = None) -> list[Fun]:
        """Draw plausible solutions, within any bounds.

        Parameters
        ----------
        n
            How many.
        rng
            A seed or a `numpy.random.Generator`.

        Returns
        -------
        list of Fun
            They spread as `band` and `uncertainty` say. Under bounds, each takes a solve.
        """
        self._posterior(real=False)
        return self._details.draw(whole_number(n, "n", 1), np.random.default_rng(rng))

    def peaks(self, prominence: float = 0.02) -> Listing[Peak]:
        """Find the peaks of |x|. The ends of the interval, and a peak's side lobes, are none.

        Parameters
        ----------
        prominence
            How far a peak must stand above its valleys, as a share of the largest |x|.

        Returns
        -------
        sequence of Peak
            In order of t, each with a `position`, `width`, `area` and `share` that are
            `Estimate`s. It prints as a table.
        """
        prominence = non_negative(prominence, "prominence")
        return find_peaks(self._posterior(), prominence, not self.candidates)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all but the kernel to a JSON file, which `load` reads in any later release.

        Parameters
        ----------
        path
            An earlier file there is replaced, once the new one is complete. A name that ends in
            .csv, .tsv or .xlsx gets a table of t, x and the band instead, which `load` cannot read.
        """
        save(self, path)

    def plot(self, ax: Any = None, *, exact: Any = None) -> Any:
        """Draw x with its band, the data with the fit, and the residuals.

        Parameters
        ----------
        ax
            One `Axes` for x alone, or three; for complex samples a fourth takes a Nyquist plot.
        exact
            A known solution, to draw beside x.

        Returns
        -------
        Axes or array of Axes
            Those that were given, or new ones.
        """
        from ..plotting import solutions

        return solutions.overview(self, ax, exact)

    def plot_lcurve(self, ax: Axes | None = None) -> Axes:
        """Draw ‖Lx‖ against the residual as μ varies, without bounds, and mark this solution.

        Returns
        -------
        Axes
            `ax`, or a new one.
        """
        from ..plotting import solutions

        return solutions.lcurve(self, ax)

    def plot_picard(self, ax: Axes | None = None) -> Axes:
        """Draw the generalized singular values and the data's coefficients, and mark √μ.

        Returns
        -------
        Axes
            `ax`, or a new one.
        """
        from ..plotting import solutions

        return solutions.picard(self, ax)

    def summary(self) -> str:
        """Describe the solution.

        Returns
        -------
        str
            The main figures, any parameters, and the `notes`.
        """
        if self.candidates:
            best = self.candidates[0]
            how = f"an average of {len(self.candidates)} models, "
            how += f"led by {best.name} ({best.weight:.0%})"
        else:
            how = f"{self.terms} terms" if self.mu is None else f"mu = {self.mu:.4g}"
            how += f", by rule {self.rule!r}" if self.rule else ", as given"
        noise = ", ".join(f"{size:.4g}" for size in np.atleast_1d(self.noise))
        lines = [
            f"Solution on {self.x.domain}: {how}",
            f"  residual {self.residual_norm:.4g}, penalty {self.penalty_norm:.4g}, "
            f"accuracy {self.accuracy:.0e}",
            f"  noise {noise} ({'given' if self._noise_given else 'estimated'})",
        ]
        free = np.concatenate(self.free) if isinstance(self.free, list) else self.free
        lines += [f"  free terms {', '.join(f'{c:.6g}' for c in free)}"] if len(free) else []
        lines += [f"  {name} = {value}" for name, value in self.parameters.items()]
        lines += [f"  {f.kind} at {f.position}, of size {f.size}" for f in self.features]
        sets = self.outliers if isinstance(self.free, list) else [self.outliers]
        if any(map(len, sets)):
            lines.append(f"  outliers in rows {', '.join(str(list(rows)) for rows in sets)}")
        return "\n".join(lines + [f"  Note: {note}." for note in self.notes])

    __repr__ = summary


def _refuse_change(solution: Solution, name: str, value: Any) -> None:
    raise AttributeError("a Solution does not change; use with_mu, or solve again")


# A frozen dataclass refuses too, but may not word its own message.
Solution.__setattr__ = _refuse_change  # type: ignore[method-assign, assignment]
