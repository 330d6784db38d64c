"""A problem with its data: what a `Solution` asks whenever it needs more than it holds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import EPS, Array, finite, norm
from ..data.samples import Samples
from ..errors import RegularizationWarning, ResolutionWarning, warn
from ..functions.fun import Fun, from_coordinates
from ..regularization import rules
from ..regularization.criteria import noise_model
from ..regularization.discrepancy import unreachable
from ..regularization.spectrum import Spectrum
from .frames import FunctionFrame
from .level import Batch, Columns
from .model import Model
from .posterior import Gaussian, SplineGaussian
from .refine import ACCEPTABLE, BOUNDED_ACCEPTABLE, Task, noise_reader


@dataclass(frozen=True, eq=False)
class Answer:
    """A solution's numbers. `work` is whatever its problem needs to say more about it."""

    x: Any
    free: Array
    mu: float | None
    terms: int | None
    residual_norm: float
    penalty_norm: float
    accuracy: float
    work: Any = None


class Problem(ABC):
    data: Any

    @abstractmethod
    def answer(self, asked: rules.Request) -> Answer:
        """Solve, and warn of anything doubtful."""

    @abstractmethod
    def spectra(self, answer: Answer) -> tuple[Spectrum, Spectrum]:
        """Return the data's spectrum, and the one for the statistical rules."""

    @abstractmethod
    def predict(self, answer: Answer, s: Any) -> Any:
        """Return Kx plus the free terms at the points s."""

    @abstractmethod
    def fit(self, answer: Answer) -> Any:
        """Return Kx plus the free terms, in the form of the data."""

    def posterior(self, answer: Answer, noise: float | None) -> Gaussian:
        raise ValueError("bands and standard errors are available in one dimension only")

    def noise(self, answer: Answer) -> float:
        """Estimate the norm of the noise."""
        return float(estimated_noise(*self.spectra(answer))[0])


def estimated_noise(spectrum: Spectrum, white: Spectrum) -> Array:
    mu, deviation = noise_model(white)
    if white is spectrum:
        return deviation * np.sqrt(spectrum.count + spectrum.null)
    # A function's noise is what the fit leaves, and the part that it absorbs.
    kept = spectrum.factors(mu)
    absorbed = spectrum.tally(kept) + spectrum.null
    return np.hypot(spectrum.residual_norm(kept), deviation * np.sqrt(absorbed))


def unsettled(accuracy: Any, tol: float | None, bounded: bool) -> Any:
    return accuracy > (tol or (BOUNDED_ACCEPTABLE if bounded else ACCEPTABLE))


def warn_unsettled(accuracy: float, what: str = "the solution") -> None:
    warn(
        f"{what} settled only to {accuracy:.0e} of its size within the largest basis; use a larger "
        "mu, a penalty of higher order or a narrower interval, or accept this with tol=",
        ResolutionWarning,
    )


def answer_of(batch: Batch, level: Columns, domain: Any, truncated: bool) -> Answer:
    """Return the answer of a batch that holds one curve."""
    coordinates, free = level.unknowns(batch.weights)
    return Answer(
        from_coordinates(domain, level.space, coordinates[:, 0]),
        free[:, 0],
        None if truncated else float(batch.mu[0]),
        int(batch.terms[0]) if truncated else None,
        float(batch.residual[0]),
        float(batch.penalty[0]),
        float(max(batch.accuracy[0], EPS)),
        (batch, level),
    )


class CurveProblem(Problem):
    """A problem in one variable."""

    def __init__(self, model: Model, data: Fun | Samples, tol: float | None) -> None:
        self.model, self.data, self.tol = model, data, tol
        self.kernel = model.view.kernel
        self.curve = data._pieces if isinstance(data, Fun) else data.values[None]

    def answer(self, asked: rules.Request) -> Answer:
        model = self.model
        task = Task(model.levels, model.box_levels, model.bounds, asked, self.tol)
        (batch,) = task.solve(self.curve)
        level = task.level_of(batch)
        if np.isnan(batch.mu[0]):
            assert asked.noise is not None
            raise unreachable(asked.eta * asked.noise, batch.residual[0], self._total())
        if batch.doubtful[0]:
            warn(batch.doubt, RegularizationWarning)
        change = batch.accuracy[0]
        if not batch.bounded:
            batch.accuracy[0] = max(change, level.sensitivity(batch, self.kernel._formula.tol or 0))
        if unsettled(batch.accuracy[0] if self.tol else change, self.tol, batch.bounded):
            warn_unsettled(batch.accuracy[0])
        return answer_of(batch, level, self.kernel.t, asked.truncated)

    def _total(self) -> float:
        data = self.data
        if isinstance(data, Fun):
            return data.norm()
        return float(norm(data.values if data.sigma is None else data.values / data.sigma))

    def spectra(self, answer: Answer) -> tuple[Spectrum, Spectrum]:
        levels, index = self.model.levels, answer.work[0].linear_level
        spectrum = levels[index].expand(self.curve)[1]
        return spectrum, noise_reader(levels, index).white(self.curve, spectrum)

    def predict(self, answer: Answer, s: Any) -> Any:
        s = finite(s, "s")
        return self.kernel.apply(answer.x, s) + (self.model.view.free(s) @ answer.free)[()]

    def fit(self, answer: Answer) -> Any:
        if isinstance(self.data, Samples):
            return self.predict(answer, self.data.s)
        reduction = answer.work[1].reduction
        frame: FunctionFrame = reduction.frame
        rows = (
            reduction.matrix @ reduction.space.project(answer.x._pieces)
            + reduction.free @ answer.free
        )
        return from_coordinates(
            self.data.domain, frame.space, frame.coordinates(reduction.in_frame(rows))
        )

    def posterior(self, answer: Answer, noise: float | None) -> Gaussian:
        batch, level = answer.work
        spectrum, white = self.spectra(answer)
        least, deviation = (float(value[0]) for value in noise_model(white))
        if noise is not None and white is spectrum:
            deviation = noise / np.sqrt(spectrum.count + spectrum.null)
        mu = float(batch.mu[0])
        if not batch.bounded:
            spread = level.spread(min(mu, least), deviation)
            return Gaussian(answer.x, level.space, spread, self.model.bounds)
        mu = min(mu, rules.STIFFEST * spectrum.unit)
        spread = level.spread(self.curve, batch.weights[0], mu, min(mu, least), deviation or 1e-300)
        return SplineGaussian(answer.x, level, batch.weights[0], spread)
