"""Penalized least squares with bounds on the unknowns, and the choice of μ under them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from .._arrays import EPS, Array
from ..errors import UnreachableNoiseError
from . import rules
from .spectrum import Spectrum

# A Cholesky pivot that has lost all but this share of its diagonal entry leaves too few digits.
SMALLEST_PIVOT = 1e-11
# The risk is compared at values of μ this factor apart, and over at most so many of them.
MU_STEP, MAX_MU_STEPS = 10**0.5, 80
# Once a finer basis changes the solution by less than this, it no longer changes the risk's μ.
SETTLED_ENOUGH = 0.1


@dataclass(frozen=True, eq=False)
class Box:
    """min ‖Ac − b‖² + μ‖Lc‖² for lower ≤ c ≤ upper. A is dense and L sparse."""

    A: Array
    L: Any
    lower: Array
    upper: Array

    @cached_property
    def normal(self) -> Array:
        return self.A.T @ self.A

    @cached_property
    def stiffness(self) -> Array:
        return (self.L.T @ self.L).toarray()


class Search:
    """Solves one box problem at one μ after another, each from the answer before.

    It is an active-set method that frees and fixes unknowns in blocks. Where a block step fails
    to lower the objective, it takes a step of Lawson and Hanson's method, which cannot fail to.
    """

    def __init__(self, box: Box, b: Array, outside: float, start: Array) -> None:
        self.box, self.b, self.outside = box, b, outside
        self.c = np.clip(start, box.lower, box.upper)
        self.load = b @ box.A
        self.mu = np.nan
        self.converged = True

    def solve(self, mu: float) -> Array:
        if mu == self.mu:
            return self.c
        box, self.mu = self.box, mu
        self.hessian = box.normal + mu * box.stiffness
        self.diagonal = self.hessian.diagonal()
        c = self._descend(self.c, (self.c > box.lower) & (self.c < box.upper), in_blocks=True)
        refused = box.lower == box.upper
        for _ in range(4 * len(c) + 50):
            free = (c > box.lower) & (c < box.upper)
            gradient = self.hessian @ c - self.load
            inwards = np.where(c <= box.lower, -gradient, gradient)
            noise = 8 * EPS * (self.diagonal * np.abs(c).max() + np.abs(self.load))
            wanting = (inwards > noise) & ~free & ~refused
            if not wanting.any():
                break
            trial = self._descend(c, free | wanting, in_blocks=True)
            if not self._improves(c, trial, gradient):
                best = np.argmax(np.where(wanting, inwards / np.sqrt(self.diagonal + 1e-300), 0))
                free[best] = True
                trial = self._descend(c, free, in_blocks=False)
                if not self._improves(c, trial, gradient):
                    refused[best] = True  # its gradient was rounding error
                    continue
            c = trial
        else:
            self.converged = False
        self.c = c
        return c

    def _improves(self, c: Array, trial: Array, gradient: Array) -> bool:
        step = trial - c
        return bool(step @ (2 * gradient + self.hessian @ step) < 0)

    def _descend(self, c: Array, free: Array, in_blocks: bool) -> Array:
        """Return a feasible minimiser over some subset of the free unknowns."""
        c, index = c.copy(), np.flatnonzero(free)
        while len(index):  # each round fixes at least one unknown
            old, lower, upper = c[index], self.box.lower[index], self.box.upper[index]
            new = old + self._step(c, index)
            clipped = np.minimum(np.maximum(new, lower), upper)
            out = clipped != new
            if not out.any():
                c[index] = new
                break
            if not in_blocks:
                shares = np.where(out, (clipped - old) / np.where(out, new - old, 1), np.inf)
                out = shares == shares.min()
                clipped = np.where(out, clipped, np.clip(old + shares.min() * (new - old), lower, upper))
            c[index] = clipped
            index = index[~out]
        return c

    def _factor(self, rows: Array, index: Array) -> Array | None:
        factor, failed = scipy.linalg.lapack.dpotrf(rows.take(index, 1).T, 0, 0, 1)
        weak = failed or (factor.diagonal() ** 2 < SMALLEST_PIVOT * self.diagonal[index]).any()
        return None if weak else factor

    def _stacked(self, index: Array) -> tuple[Array, Array]:
        """Return the columns `index` of [A; √μ L], and the rows of L that they use."""
        columns = self.box.L.tocsc()[:, index]
        used = np.unique(columns.indices)
        return np.vstack([self.box.A[:, index], np.sqrt(self.mu) * columns[used].toarray()]), used

    def _step(self, c: Array, index: Array) -> Array:
        rows = self.hessian.take(index, 0)
        factor = self._factor(rows, index)
        if factor is not None:
            return scipy.linalg.lapack.dpotrs(factor, self.load[index] - rows @ c)[0]
        box = self.box
        matrix, used = self._stacked(index)
        rest = np.concatenate([self.b - box.A @ c, -np.sqrt(self.mu) * (box.L @ c)[used]])
        sizes = np.sqrt(self.diagonal[index]) + 1e-300
        return scipy.linalg.lstsq(matrix / sizes, rest, lapack_driver="gelsy", check_finite=False)[0] / sizes

    def residual_norm(self, mu: float) -> float:
        rest = self.box.A @ self.solve(mu) - self.b
        return float(np.sqrt(rest @ rest + self.outside**2))

    def freedom(self) -> float:
        """Return the effective number of parameters, among the unknowns that are off the bounds."""
        index = np.flatnonzero((self.c > self.box.lower) & (self.c < self.box.upper))
        if not len(index):
            return 0.0
        factor = self._factor(self.hessian.take(index, 0), index)
        if factor is None:
            share = np.linalg.qr(self._stacked(index)[0])[0][: len(self.b)]
        else:
            share = scipy.linalg.lapack.dtrtrs(factor, self.box.A.take(index, 1).T, 0, 1)[0]
        return float(np.einsum("ij,ij->", share, share))

    def least_risk(self, least: float, most: float, deviation: float) -> float:
        """Return the μ of least risk, of those from `least` upwards."""
        best = (np.inf, least, self.c)
        for mu in np.minimum(least * MU_STEP ** np.arange(MAX_MU_STEPS), most).tolist():
            misfit = (self.residual_norm(mu) / deviation) ** 2
            if misfit >= best[0]:  # the misfit only grows from here on
                break
            risk = float(rules.risk(misfit, 1, self.freedom()))
            if risk < best[0]:
                best = (risk, mu, self.c)
            if mu == most or risk > best[0] + 2 * rules.PRICE_OF_FREEDOM:
                break
        self.c, self.mu = best[2], np.nan
        return best[1]

    def spread(self, mu: float, deviation: float) -> Array:
        """Return B, with BBᵀ the covariance of c in a Gaussian approximation to its posterior.

        On its bound an unknown has an exponential density, whose scale the gradient gives.
        """
        box = self.box
        held = (self.c <= box.lower) | (self.c >= box.upper)
        rates = np.where(held, (self.hessian @ self.c - self.load) / deviation, 0)
        precision = box.normal + mu * box.stiffness + np.diag(rates**2)
        sizes = np.sqrt(precision.diagonal()) + 1e-300
        values, vectors = np.linalg.eigh(precision / sizes / sizes[:, None])
        return deviation * vectors / np.sqrt(np.maximum(values, EPS)) / sizes[:, None]


class BoundedRule:
    """Chooses μ under bounds, on one basis after another, helped by the unbounded problem.

    That problem gives the `spectrum`, its own choice `mu`, REML's `least` μ and the noise's
    standard `deviation`. Rules with no bounded form keep its choice.
    """

    def __init__(
        self, asked: rules.Request, spectrum: Spectrum, mu: float, least: float, deviation: float
    ) -> None:
        self.asked, self.spectrum, self.mu = asked, spectrum, float(mu)
        self.most = rules.STIFFEST * spectrum.unit
        # The null space may fit the data, and still do so only by breaking the bounds.
        self.least = float(least) if np.isfinite(least) else 1e-4 * spectrum.unit
        self.deviation = float(deviation) or 1.0
        self.safe: float | None = None
        self.repeated = False

    def finite(self, mu: float) -> float:
        return min(mu, self.most)

    def choose(self, search: Search, settled: float) -> float:
        """Return μ, given how much the last refinement changed the solution."""
        asked = self.asked
        if asked.rule not in ("auto", "discrepancy"):
            return self.mu
        if asked.estimates and not self.repeated and settled > SETTLED_ENOUGH:
            safe = search.least_risk(self.least, self.most, self.deviation)
            safe = np.inf if safe == self.most else safe
            self.safe, self.repeated = safe, safe == self.safe
        if asked.rule == "discrepancy":
            noise = asked.expected_noise if asked.noise is None else asked.noise
            assert noise is not None
            try:
                self.mu = rules.match_residual(
                    search.residual_norm, asked.eta * noise, self.mu, self.spectrum, 1e-9
                )
            except UnreachableNoiseError:
                if self.safe is None:
                    raise
                return self.safe
            return max(self.mu, self.safe or 0)
        assert self.safe is not None
        return self.safe
