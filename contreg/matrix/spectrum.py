"""The data in the generalized singular basis, which is all that the rules for μ need to see.

With the generalized singular values γᵢ and the data's coefficients βᵢ (see `gsvd`), Tikhonov's
solution has the filter factors fᵢ = γᵢ²/(γᵢ² + μ), and

    ‖residual‖² = ρ² + Σ (1 − fᵢ)² |βᵢ|²,    effective degrees of freedom = Σ fᵢ + null,

where ρ is the norm of the part of the data that no solution fits, and `null` counts the unpenalized
modes. The rules work in units in which γ₁ and each curve's norm are 1, so that no scale matters.
In those units μ is called λ = μ/γ₁².
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import EPS, Array
from .minimum import GRID_STEP
from .white_noise import NoiseEstimate, estimate_noise

# Even exact data carry about this much rounding error, relative to their norm.
DATA_ROUNDING = 50 * EPS
# A σ that is known from elsewhere is given the weight of this many samples of pure noise.
KNOWN_SIGMA_SAMPLES = 10**6
# Above this number of modes, as in an image, the rules search a histogram of them.
MAX_MODES = 4096
# Bins of γ this fine move μ by a percent or two.
BINS_PER_DECADE = 100


def filter_factors(gamma: Array, mu: Array) -> Array:
    return gamma**2 / (gamma**2 + mu)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """γ and β for one or more curves. Methods take λ as one grid for all, or a row for each."""

    gamma: Array
    beta: Array  # a row for each curve
    outside_norm: Array  # ρ
    data_norm: Array
    count: int  # how many noisy numbers the data are
    null: int
    sigma: Callable[[], Array] | None = None  # the noise in each mode, if the data are a function
    multiplicity: Array | None = None  # how many modes each entry stands for, in a histogram
    subset_of: tuple[Spectrum, Array] | None = None  # lets a subset of curves share the `noise`
    # Takes the place of `white_noise`, where more is known than this spectrum holds.
    estimator: Callable[[Spectrum], NoiseEstimate] | None = None

    def __len__(self) -> int:
        return len(self.beta)

    @property
    def penalized_count(self) -> int:
        """How many numbers are left once the unpenalized modes are fitted."""
        return self.count - self.null

    def select(self, mask: Array) -> Spectrum:
        """Return some of the curves."""
        rows = {name: getattr(self, name)[mask] for name in ("beta", "outside_norm", "data_norm")}
        return replace(self, subset_of=(self, mask), **rows)

    @cached_property
    def as_samples(self) -> Spectrum:
        """The spectrum for the statistical rules, which need a count of noisy numbers."""
        if self.sigma is None:
            return replace(self.binned())  # a copy, since a cycle would keep large batches alive
        sigma = np.maximum(self.sigma(), EPS * self.data_norm / 16)
        count = KNOWN_SIGMA_SAMPLES + self.modes + self.null
        outside_norm = sigma * KNOWN_SIGMA_SAMPLES**0.5
        return replace(self, outside_norm=outside_norm, count=count, sigma=None).binned()

    @cached_property
    def noise(self) -> NoiseEstimate:
        if self.subset_of is not None:
            whole, mask = self.subset_of
            return NoiseEstimate(*(field[mask] for field in whole.noise))
        return self.estimator(self) if self.estimator else self.white_noise()

    def white_noise(self) -> NoiseEstimate:
        return estimate_noise(self.as_samples)

    def noise_at_level(self, sigma: Array) -> NoiseEstimate:
        """Return the estimate for curves whose σ is known."""
        return replace(self, sigma=lambda: sigma).white_noise()

    def noise_norm(self) -> Array:
        """Estimate the norm of each curve's noise."""
        noise = self.noise
        in_all_modes = ~noise.smooth & (self.sigma is None)
        white = noise.sigma * np.sqrt(self.count)
        if in_all_modes.all():
            return white
        # Otherwise it is what the fit leaves, plus σ² for each degree of freedom fitted.
        f = self.filter(noise.mu)
        measured = np.hypot(self.residual_norm(f), noise.sigma * np.sqrt(self.dof(f)))
        return np.where(in_all_modes, white, measured)

    def binned(self) -> Spectrum:
        """Merge modes of nearly equal γ, where there are too many for the rules to search."""
        if len(self.gamma) <= MAX_MODES:
            return self
        bins = np.floor(BINS_PER_DECADE * np.log10(self.gamma / self.gamma[0]))
        starts = np.flatnonzero(np.diff(bins, prepend=1))
        multiplicity = np.diff(starts, append=len(bins))
        beta = self.scale[:, None] * np.sqrt(np.add.reduceat(self.power, starts, axis=1))
        gamma = np.add.reduceat(self.gamma, starts) / multiplicity
        return replace(self, gamma=gamma, beta=beta, multiplicity=multiplicity)

    @cached_property
    def modes(self) -> int:
        return len(self.gamma) if self.multiplicity is None else int(self.multiplicity.sum())

    def sum_modes(self, values: Array) -> Array:
        return values.sum(axis=-1) if self.multiplicity is None else values @ self.multiplicity

    @cached_property
    def mu_scale(self) -> float:
        """γ₁², the μ at which λ = 1."""
        return float(self.gamma[0]) ** 2 if len(self.gamma) else 1.0

    @cached_property
    def scale(self) -> Array:
        return np.where(self.data_norm > 0, self.data_norm, 1)

    @cached_property
    def gamma2(self) -> Array:
        """γ², in the rules' units."""
        return (self.gamma / self.gamma[:1]) ** 2

    @cached_property
    def power(self) -> Array:
        """|β|², in the rules' units."""
        return np.abs(self.beta / self.scale[:, None]) ** 2

    @cached_property
    def least_misfit(self) -> Array:
        """ρ², in the rules' units, as a column."""
        return (self.outside_norm / self.scale)[:, None] ** 2

    @cached_property
    def grid(self) -> Array:
        """The values of λ that the rules search: from 100γ₁² down to a hundredth of the last γ²."""
        count = int(np.log(1e4 / self.gamma2[-1]) / GRID_STEP) + 1
        return 100 * np.exp(-GRID_STEP * np.arange(count))

    def residual_factors(self, lam: Array) -> Array:
        """Return 1 − f, the share of each mode that stays in the residual."""
        return 1 / (1 + self.gamma2 / lam[..., None])

    def weighted_power(self, weights: Array) -> Array:
        """Return Σ weightsᵢ·|βᵢ|²."""
        if weights.ndim == 2:
            return self.power @ weights.T
        return (weights @ self.power[:, :, None])[..., 0]

    def misfit(self, lam: Array) -> Array:
        """Return the squared residual."""
        return self.least_misfit + self.weighted_power(self.residual_factors(lam) ** 2)

    def noisy_power(self, weights: Array) -> Array:
        """Return ρ² + Σ weightsᵢ·|βᵢ|², with rounding added, so that exact data have noise too."""
        count = self.penalized_count
        rounding = DATA_ROUNDING**2 * (self.sum_modes(weights) + max(count - self.modes, 0))
        return self.least_misfit + self.weighted_power(weights) + rounding / max(count, 1)

    @cached_property
    def truncated_misfits(self) -> Array:
        """The squared residual of a truncation after 0, 1, 2, … modes."""
        tails = np.cumsum(self.power[:, ::-1], axis=1)[:, ::-1]
        return np.hstack([self.least_misfit + tails, self.least_misfit])

    def filter(self, mu: Array, terms: Array | None = None) -> Array:
        """Return each curve's filter factors: Tikhonov's at μ, or a truncation after `terms`."""
        if terms is not None:
            return (np.arange(len(self.gamma)) < terms[:, None]).astype(float)
        return filter_factors(self.gamma, mu[:, None])

    def residual_norm(self, f: Array) -> Array:
        return self.scale * np.sqrt(self.least_misfit[:, 0] + ((1 - f) ** 2 * self.power).sum(1))

    def dof(self, f: Array) -> Array:
        return self.sum_modes(f) + self.null


def sorted_modes(gamma: Array, null: int = 0) -> tuple[Array, Array]:
    """Return the indices of the penalized modes by falling γ, and those at rounding level.

    The `null` largest count as unpenalized, and are in neither.
    """
    order = np.argsort(-gamma)[null:]
    rank = (gamma[order] > 4 * EPS * gamma.max(initial=0)).sum()
    return order[:rank], order[rank:]
