"""Data in the generalized singular basis, and what each μ makes of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import EPS, Array, norm
from .noise import NoiseModel, fit_noise_model

# Even exact data carry about this much rounding error, relative to their norm.
DATA_ROUNDING = 50 * EPS
# A noise level that is known from elsewhere weighs as much as this many samples of it.
MANY_SAMPLES = 10**6
# Past so many modes the rules pool them, finely enough to move μ by only a percent or two.
MANY_MODES, POOLS_PER_DECADE = 4096, 100
# Where μ = 0 and μ = ∞ cannot be solved for directly, these multiples of γ₁² stand in for them.
SOFTEST, STIFFEST = 1e-36, 1e10


def filter_factors(gamma: Array, mu: Array) -> Array:
    """Return γ² / (γ² + μ), the share of each mode that Tikhonov regularization keeps."""
    return gamma**2 / (gamma**2 + mu)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One or more curves of data, a row each, expanded in the left singular vectors.

    The rules work in units in which γ₁ and each curve's norm are 1, so that no scale matters.
    There λ = μ/γ₁². Methods that take λ accept a grid for all curves, or a row per curve.
    """

    gamma: Array
    beta: Array
    outside: Array  # the norm of the part that no solution fits
    total: Array  # the norm of the data
    count: int  # how many numbers the data are, less the unpenalized modes
    null: int  # how many modes are unpenalized
    repeats: Array | None = None  # how many modes each entry stands for, once they are pooled
    deviation: Array | None = None  # the noise in each mode, for data that are not samples

    def __len__(self) -> int:
        return len(self.beta)

    @property
    def whole_count(self) -> int:
        """How many numbers the data are."""
        return self.count + self.null

    def rows(self, index: Array) -> Spectrum:
        """Return some of the curves, with their noise model if that has been fitted."""
        known = None if self.deviation is None else self.deviation[index]
        parts = {name: getattr(self, name)[index] for name in ("beta", "outside", "total")}
        some = replace(self, deviation=known, **parts)
        if "noise_model" in vars(self):
            vars(some)["noise_model"] = NoiseModel(*(part[index] for part in self.noise_model))
        return some

    @cached_property
    def as_samples(self) -> Spectrum:
        """The spectrum for the statistical rules, which need a count of noisy numbers."""
        if self.deviation is None:
            return replace(self.pooled())
        outside = np.maximum(self.deviation, EPS * self.total / 16) * MANY_SAMPLES**0.5
        count = MANY_SAMPLES + self.modes
        return replace(self, outside=outside, count=count, deviation=None).pooled()

    @cached_property
    def noise_model(self) -> NoiseModel:
        return fit_noise_model(self.as_samples)

    def noise_norm(self) -> Array:
        """Estimate the norm of each curve's noise."""
        mu, deviation, *_ = self.noise_model
        if self.deviation is None:
            return deviation * np.sqrt(self.whole_count)
        # A function's noise is what the fit leaves, and the part that it absorbs.
        kept = self.factors(mu)
        return np.hypot(self.residual_norm(kept), deviation * np.sqrt(self.tally(kept) + self.null))

    def pooled(self) -> Spectrum:
        """Merge modes of nearly equal γ, where there are too many for the rules to search."""
        if len(self.gamma) <= MANY_MODES:
            return self
        bins = np.floor(POOLS_PER_DECADE * np.log10(self.gamma / self.gamma[0]))
        starts = np.flatnonzero(np.diff(bins, prepend=1))
        repeats = np.diff(starts, append=len(bins))
        beta = self.scale[:, None] * np.sqrt(np.add.reduceat(self.power, starts, axis=1))
        gamma = np.add.reduceat(self.gamma, starts) / repeats
        return replace(self, gamma=gamma, beta=beta, repeats=repeats)

    @cached_property
    def modes(self) -> int:
        return len(self.gamma) if self.repeats is None else int(self.repeats.sum())

    def tally(self, values: Array) -> Array:
        """Return the sum over the modes."""
        return values.sum(axis=-1) if self.repeats is None else values @ self.repeats

    @cached_property
    def unit(self) -> float:
        """The μ at which λ = 1."""
        return float(self.gamma[0]) ** 2 if len(self.gamma) else 1.0

    @cached_property
    def scale(self) -> Array:
        return np.where(self.total > 0, self.total, 1)

    @cached_property
    def squares(self) -> Array:
        return (self.gamma / self.gamma[:1]) ** 2

    @cached_property
    def power(self) -> Array:
        return np.abs(self.beta / self.scale[:, None]) ** 2

    @cached_property
    def floor(self) -> Array:
        """The smallest squared residual, as a column."""
        return (self.outside / self.scale)[:, None] ** 2

    @cached_property
    def grid(self) -> Array:
        """The values of λ that the rules search, five per decade, from beyond γ₁² downwards."""
        decades = 4 - np.log10(self.squares[-1])
        return 10 ** (2 - np.arange(int(5 * decades) + 1) / 5)

    def damping(self, lam: Array) -> Array:
        """Return 1 − f, the share of each mode that stays in the residual."""
        return 1 / (1 + self.squares / lam[..., None])

    def weigh(self, weights: Array) -> Array:
        """Return Σ weights·|β|² over the modes."""
        if weights.ndim == 2:
            return self.power @ weights.T
        return (weights @ self.power[:, :, None])[..., 0]

    def misfit(self, lam: Array) -> Array:
        """Return the squared residual."""
        return self.floor + self.weigh(self.damping(lam) ** 2)

    def noisy_power(self, weights: Array) -> Array:
        """Return the floor plus Σ weights·|β|², with rounding counted as noise in every mode."""
        rounding = DATA_ROUNDING**2 * (self.tally(weights) + max(self.count - self.modes, 0))
        return self.floor + self.weigh(weights) + rounding / max(self.count, 1)

    @cached_property
    def truncated_misfits(self) -> Array:
        """The squared residual after keeping 0, 1, 2, … modes."""
        tails = np.cumsum(self.power[:, ::-1], axis=1)[:, ::-1]
        return np.hstack([self.floor + tails, self.floor])

    def factors(self, mu: Array, terms: Array | None = None) -> Array:
        """Return each curve's filter factors: Tikhonov's at μ, or a sharp cut after `terms`."""
        if terms is not None:
            return (np.arange(len(self.gamma)) < terms[:, None]).astype(float)
        return filter_factors(self.gamma, mu[:, None])

    def residual_norm(self, factors: Array) -> Array:
        return self.scale * np.sqrt(
            self.floor[:, 0] + ((1 - factors) ** 2 * self.power).sum(axis=1)
        )


def in_order(
    gamma: Array, beta: Array, outside: float, count: int, null: int = 0
) -> tuple[Spectrum, Array]:
    """Return the spectrum of one curve's modes given in any order, and which of them it holds.

    The `null` strongest count as unpenalized, and those at rounding level as outside.
    """
    order = np.argsort(-gamma)[null:]
    kept, weak = np.split(order, [(gamma[order] > 4 * EPS * gamma.max(initial=0)).sum()])
    rest, total = np.hypot([[norm(beta[weak])], [norm(beta)]], outside)
    return Spectrum(gamma[kept], beta[None, kept], rest, total, count - null, null), kept
