"""Several unknowns in one small problem, each with its own μ.

    minimise  ‖Σⱼ Aⱼzⱼ + Fc − b‖² + Σⱼ μⱼ‖Lⱼzⱼ‖²

With L = diag(√μⱼ·Lⱼ), this is an ordinary problem at μ = 1. Without bounds, the ratios of the μⱼ
are those of the largest restricted likelihood (Wood, J. R. Stat. Soc. B 73, 3, 2011), and the usual
rule sets their common factor. With m numbers in the data, p unknowns that no penalty sees, and the
least objective J,

    −2 ln(likelihood) = (m − p)·ln J + ln det(AᵀA + LᵀL) − Σⱼ rank(Lⱼ)·ln μⱼ + constant.

That knows nothing of bounds, which may be all that tells two unknowns apart. So under bounds the μⱼ
go on from there to the least risk; see `risk`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._arrays import EPS, Array, norm
from .constrained import Constraints
from .fit import Fit, WarmStart, fit
from .problem import Data, Design, SmallProblem
from .risk import AMPLIFICATION_PRICE, DOF_PRICE, TIE, risk
from .rules import MuRule
from .white_noise import noise_level

# The powers of ten that are tried for λⱼ = μⱼ/γ₁², where γ₁ is that of the unknown alone.
POWERS = np.arange(-16, 2.5, 0.5)
# Each unknown's μ is scanned so many times, with the others held.
SWEEPS = 2
# A scan ends so far above its least value. Smaller μ would only follow more noise.
HOPELESS = 60.0


class BlockMus(NamedTuple):
    chosen: Array
    least: Array  # each is the least that fits about as well, so that draws allow for it


@dataclass(frozen=True, eq=False)
class Blocks:
    """The designs share their rows and their free terms. Their constraints are only bounds."""

    designs: Sequence[Any]
    data: Data
    is_bounded: bool
    units: Sequence[float]  # of each block's unknowns, chosen so that all blocks weigh alike

    @cached_property
    def parts(self) -> list[slice]:
        """Where each block's unknowns are, and last those of the free terms."""
        ends = np.cumsum([0, *(design.A.shape[1] for design in self.designs)])
        return [*map(slice, ends, ends[1:]), slice(ends[-1], None)]

    def problem(self, mus: Array, bounded: bool) -> SmallProblem:
        first, A = self.designs[0], np.hstack([design.A for design in self.designs])
        blocks = [mu**0.5 * design.L for mu, design in zip(mus, self.designs, strict=True)]
        L = scipy.sparse.block_diag(blocks, format="csr")
        if not bounded:
            return SmallProblem(Design(A, first.F, L.toarray()), self.data)
        box = np.hstack([[one.constraints.lower, one.constraints.upper] for one in self.designs])
        return SmallProblem(replace(first, A=A, L=L, constraints=Constraints(*box)), self.data)

    def fit(self, mus: Array) -> Fit:
        found = fit(self.problem(mus, bounded=False), MuRule.at(1.0))
        if not self.is_bounded:
            return found
        start = WarmStart(found, None, False, np.zeros(1, bool))
        return fit(self.problem(mus, bounded=True), MuRule.at(1.0), start)

    def choose_mus(self) -> BlockMus:
        alone = (Design(d.A, L=d.L.toarray()).spectrum(self.data) for d in self.designs)
        scales, deviance = np.array([spectrum.mu_scale for spectrum in alone]), self._deviance()
        start = min(np.outer(POWERS, np.ones(len(scales))), key=lambda p: deviance(scales * 10**p))
        best, least = _scan(lambda powers: deviance(scales * 10**powers), start)
        plain = fit(self.problem(scales * 10**best, bounded=False), MuRule("auto"))
        if not self.is_bounded:
            best = np.minimum(best + np.log10(plain.mu[0]), POWERS[-1])
        else:
            sigma, guess = noise_level(plain.spectrum, 0, 0.0), [None]

            def bounded_risk(powers: Array) -> float:
                problem = self.problem(scales * 10**powers, bounded=True)
                found = problem.path(0, guess[0], 1.0).at(1.0)
                guess[0] = found.unknowns  # type: ignore[call-overload]
                amplification = AMPLIFICATION_PRICE * np.log1p(10.0**-powers).sum()
                return risk((found.residual_norm / sigma) ** 2, found.dof) + amplification

            # A smooth unknown whose μ starts at ∞ may never get its part back from a rough one.
            starts = best, np.minimum(best, np.median(POWERS))
            found = [_scan(bounded_risk, start, POWERS[::2]) for start in starts]
            best, least = min(found, key=lambda pair: bounded_risk(pair[0]))
        return BlockMus(scales * 10**best, scales * 10 ** np.minimum(least, best))

    def _deviance(self) -> Callable[[Array], float]:
        roots = [np.linalg.qr(design.L.toarray(), mode="r") for design in self.designs]
        ranks = np.array([np.linalg.matrix_rank(root) for root in roots])
        top = np.column_stack([*(d.A for d in self.designs), self.designs[0].F, self.data.b[0]])
        count = self.data.size - (top.shape[1] - 1 - ranks.sum())
        outside = self.data.outside_norm[0] ** 2 + (1e3 * EPS * norm(self.data.b)) ** 2 + 1e-300

        def deviance(mus: Array) -> float:
            L = scipy.linalg.block_diag(*(mu**0.5 * R for mu, R in zip(mus, roots, strict=True)))
            stacked = np.vstack([top, np.pad(L, [(0, 1), (0, top.shape[1] - L.shape[1])])])
            *pivots, rest = np.abs(np.diag(np.linalg.qr(stacked, mode="r"))) + 1e-300
            fitted = count * np.log(rest**2 + outside)
            return fitted + 2 * np.log(pivots).sum() - ranks @ np.log(mus)

        return deviance


def _scan(
    criterion: Callable[[Array], float], start: Array, powers: Array = POWERS
) -> tuple[Array, Array]:
    """Minimise along each axis in turn. Also return the least value on each that does as well."""
    best, least = start.copy(), start.copy()
    for j in [*range(len(start))] * SWEEPS:
        values: list[float] = []
        for power in powers[::-1]:
            best[j] = power
            values.append(criterion(best))
            if values[-1] > min(values) + HOPELESS:
                break
        tried, excess = powers[::-1][: len(values)], np.array(values) - min(values)
        best[j], least[j] = tried[excess < TIE].max(), tried[excess < DOF_PRICE].min()
    return best, least
