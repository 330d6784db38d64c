"""`Solution`: the function that `solve` found, and all that can be said about it."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from itertools import chain, islice, repeat
from statistics import NormalDist
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Seed, non_negative, norm, positive, whole_number
from ..data.estimate import Estimate, Estimates, Listing
from ..data.frames import frame
from ..errors import RegularizationWarning, warn
from ..functions.coordinates import as_weight
from ..functions.domain import uncut
from ..functions.fun import Fun, as_fun
from ..functions.ndfun import NdFun, as_ndfun
from ..operators.penalty import Penalty
from ..posterior.peaks.table import PeakTable, peak_table
from ..posterior.statistics import Posterior, spread
from ..priors.features import Feature
from ..tikhonov.model import Modes
from .details import Candidate, StoredDetails, needs_kernel
from .storage.saving import save, tabulated
from .summary import html_summary, summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# A band draws a warning if one deviation to either side is this many times as large as x, in L².
WIDE_BAND = 10.0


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

    It is ``"auto"`` for an average of models, ``"tv"`` for total variation, and None for a model
    with features.
    """
    residual_norm: float
    """The norm of the data less the fit, over σ."""
    penalty_norm: float
    """‖L(x − prior)‖; or the root of the total variation."""
    freedom: float
    """The effective degrees of freedom of the fit; NaN if they are not known."""
    accuracy: float
    """The numerical error: the relative L² distance to the exact minimiser; ∞ if it is not known.

    It is not the distance to the true x, which is far larger. For that, see `band`.
    """

    steps: int | None = None
    """How many linear problems `solve_nonlinear` solved; None for a linear equation."""

    _options: Mapping[str, Any]
    _parameters: Mapping[str, Estimate] = field(default_factory=dict)
    _free_names: tuple[str | None, ...] = ()
    _noise_given: bool
    _known_noise: Any = None  # if that needs no `_details`
    _get_details: Callable[[], Any]  # what is costly; see `results.details`

    @cached_property
    def _details(self) -> Any:
        return self._get_details()

    @property
    def parameters(self) -> Mapping[str, Estimate]:
        """The unknowns that `fit` found, by name."""
        return dict(self._parameters)

    @property
    def free_estimates(self) -> Any:
        """`free` with its errors: a tuple of `Estimate`s; for several sets, a list of those.

        The name of a `Term` serves as an index too.
        """
        several = isinstance(self.free, list)
        sets = self.free if several else [self.free]
        if np.iscomplexobj(values := np.concatenate(sets)) and len(values):
            raise TypeError("complex free terms have no estimates; solve with real=True")
        errors = norm(self._posterior(real=False).free_root, axis=1) if len(values) else []
        estimates, names = map(Estimate, values, errors), chain(self._free_names, repeat(None))
        found = [Estimates.of(islice(estimates, len(c)), islice(names, len(c))) for c in sets]
        return found if several else found[0]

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
    def residuals(self) -> Any:
        """The data less the `fit`, in the data's own units; a list for several data sets."""
        data, fit = self.data, self.fit
        if isinstance(data, list):
            return [one.values - own for one, own in zip(data, fit, strict=True)]
        return getattr(data, "values", data) - fit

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
        """The jumps, kinks, fronts and peaks on which the candidates of ``"auto"`` agree."""
        return self._details.features

    @property
    def has_band(self) -> bool:
        """Whether `band` can be given: x is real, and its spread is at hand."""
        return self._is_real and self._details.has_posterior

    @property
    def _is_real(self) -> bool:
        coefficients = self.x._pieces.coefs if isinstance(self.x, Fun) else self.x._coordinates
        return np.isrealobj(coefficients)

    def _require_real(self, what: str) -> None:
        if not self._is_real:
            raise TypeError(
                f"a complex solution has no {what}; solve with real=True, or use uncertainty"
            )

    def _require_curve(self, what: str) -> None:
        if not isinstance(self.x, Fun):
            raise ValueError(f"{what} are available in one dimension only")
        self._require_real(what)

    def _posterior(self, real: bool = True) -> Posterior:
        if real:
            self._require_real("bands, peaks or errors")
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
        return state | {"_get_details": partial(StoredDetails, **self._details.stored())}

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
        truth: Any
        if isinstance(self.x, NdFun):
            truth = as_ndfun(exact, self.x.domain, "the exact solution")
        else:
            truth = as_fun(exact, uncut(self.x.domain), "the exact solution")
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

    def band(self, level: float = 0.95) -> tuple[Any, Any]:
        """Find a pointwise band around x, within any bounds.

        It assumes that the model is right and the noise Gaussian. It allows for structure finer
        than the kernel resolves, but can miss a jump or a sharp line there.

        Parameters
        ----------
        level
            The probability that it holds the true x at any one t.

        Returns
        -------
        lower, upper : Fun or NdFun
            Its edges.
        """
        deviations = NormalDist().inv_cdf((1 + _probability(level)) / 2)
        lower, upper = self._posterior().band(deviations)
        if (width := (upper - lower).norm() / deviations) > WIDE_BAND * self.x.norm() > 0:
            warn(
                f"the band is {width / self.x.norm():.2g} times as wide as x, since the data "
                "hardly determine x: the signal is weak, or the kernel is blind on a part of the "
                "interval. Narrow the interval, or add bounds",
                RegularizationWarning,
            )
        return lower, upper

    def uncertainty(self, weight: Any = 1.0) -> float:
        """Find the standard error of ∫ weight·x, under the assumptions of `band`.

        Parameters
        ----------
        weight
            A number or a function of t; or a pair (a, b), for the area from a to b; or a pair for
            each axis, for the volume in a box.

        Returns
        -------
        float
            One standard error.
        """
        posterior = self._posterior(real=False)
        return posterior.uncertainty(as_weight(weight, self.x.domain))

    def estimate(self, f: Callable[[Any], float]) -> Estimate:
        """Find any number that depends on x, with its error under the assumptions of `band`.

        Parameters
        ----------
        f
            Takes a function like x and returns a real number. It is called a few hundred times.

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
        if not callable(f) or isinstance(f, Fun | NdFun):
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

    def draw(self, n: int, rng: Seed = None) -> list[Any]:
        """Draw plausible solutions, within any bounds.

        Parameters
        ----------
        n
            How many.
        rng
            A seed or a `numpy.random.Generator`.

        Returns
        -------
        list of Fun or NdFun
            They spread as `band` and `uncertainty` say. Under bounds, each takes a solve.
        """
        self._posterior(real=False)
        return self._details.draw(whole_number(n, "n", 1), np.random.default_rng(rng))

    def peaks(self, prominence: float | None = None) -> PeakTable:
        """Find the peaks of x that the data support. They may point down; the ends are none.

        Maxima that most plausible solutions do not part by a valley count as one peak.

        Parameters
        ----------
        prominence
            List only those that stand this far above their valleys, as a share of the largest |x|.

        Returns
        -------
        sequence of Peak
            In order of t, each with a `position`, `width`, `area` and `share` that are
            `Estimate`s, and a `probability`. It prints as a table. On a map, the first two are
            pairs, and `area` is the volume.
        """
        least = 0.0 if prominence is None else non_negative(prominence, "prominence")
        if getattr(self.x, "ndim", 1) > 2:
            raise ValueError("peaks are found in one and two dimensions, not in three")
        return peak_table(self._posterior(), self._details.resolution, least)

    def limits(self, weight: Any = 1.0, level: float = 0.95) -> tuple[float, float]:
        """Bound an area or a weighted integral, assuming nothing about the smoothness of x.

        The limits rest on the model, the noise, and any bounds and constraints. So they are wider
        than a standard error suggests, and infinite where the data do not bound the integral.

        Parameters
        ----------
        weight
            A pair (a, b) for the area from a to b; or a number or a function w of t, for ∫ w·x.
        level
            The confidence level.

        Returns
        -------
        low, high : float
            The least and the greatest value over all x that fit the data.

        Examples
        --------
        >>> K, s = cr.kernels.relaxation(cr.LogInterval(1, 1000)), np.linspace(0, 500, 200)
        >>> data = cr.Samples(s, cr.add_noise(np.exp(-s / 10) + np.exp(-s / 100), 0.01, rng=0))
        >>> low, high = cr.solve(K, data, bounds=(0, None)).limits((30, 1000))
        >>> 0.8 < low < 1 < high < 1.4
        True
        """
        self._require_curve("limits")
        if caveat := self._details.caveat:
            warn(caveat, RegularizationWarning)
        return self._details.limits(as_weight(weight, self.x.domain), _probability(level))

    def resolution(self) -> Fun:
        """Find how wide a sharp line would appear, at each t.

        A peak that is hardly wider than this has the method's width, and not the sample's. With
        ``penalty="auto"`` it is that of the default penalty; a fitted peak may come out narrower.

        Returns
        -------
        Fun
            The full width at half height, in t, or in ln t on a `LogInterval`.
        """
        self._require_curve("resolutions")
        return needs_kernel(self._details.resolution)

    def to_frame(self) -> Any:
        """Tabulate x and its 95% band at evenly spaced points. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            With the columns t, x, lower and upper; in several dimensions, t1, t2, … in place of t.
        """
        self._posterior()
        return frame(tabulated(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all but the kernel to a JSON file, which `load` reads in any later release.

        Parameters
        ----------
        path
            An earlier file there is replaced, once the new one is complete. A name that ends in
            .csv, .tsv or .xlsx gets a table of t, x and the band instead, which `load` cannot read.
        """
        save(self, path)

    def plot(
        self,
        ax: Any = None,
        *,
        exact: Any = None,
        peaks: bool = False,
        xlabel: str = "",
        ylabel: str = "",
    ) -> Any:
        """Draw x with its band, the data with the fit, and the residuals.

        Parameters
        ----------
        ax
            One `Axes` for x alone, or three; for complex samples a fourth takes a Nyquist plot.
        exact
            A known solution, to draw beside x.
        peaks
            Mark the position of each of the `peaks`, with its 95% interval.
        xlabel, ylabel
            The labels of the axes of x. Those of the data are the `names` of the `Samples`.

        Returns
        -------
        Axes or array of Axes
            Those that were given, or new ones.
        """
        from ..plotting import solutions, style

        axes = solutions.overview(self, ax, exact)
        first = style.named(np.ravel(axes)[0], xlabel, ylabel)
        solutions.mark_peaks(self.x, self.peaks() if peaks else (), first)
        return axes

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
        return summary(self)

    __repr__ = summary
    _repr_html_ = html_summary


def _probability(level: float) -> float:
    if positive(level, "level") >= 1:
        raise ValueError(f"level is a probability, such as 0.95, not {level}")
    return level


def _refuse_change(solution: Solution, name: str, value: Any) -> None:
    raise AttributeError("a Solution does not change; use with_mu, or solve again")


# A frozen dataclass refuses too, but may not word its own message.
Solution.__setattr__ = _refuse_change  # type: ignore[method-assign, assignment]
