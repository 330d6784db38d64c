"""The problem in one basis, diagonalised. It holds only arrays, so it can be sent to a worker."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import EPS, Array, norm, split_parts
from ..functions.legendre import Space, hull, space_of
from ..functions.piecewise import Pieces
from ..regularization import rules
from ..regularization.gsvd import Decomposition, decompose
from ..regularization.spectrum import Spectrum
from .bases import Basis
from .frames import FunctionFrame
from .reduction import Reduction
from .white import noise_per_mode

BLIND = (
    "the kernel cannot see all of the penalty's null space (nor tell it apart from any free or "
    "unpenalized terms), so the solution is not unique; lower the penalty's order, add a small "
    "multiple of Penalty(0), or drop the term that repeats another"
)


@dataclass(frozen=True, eq=False)
class Batch:
    """The solutions of some curves on one level, with an entry or a row per curve.

    A curve whose noise cannot be reached has NaN for μ. A truncated one has the last γ² it keeps.
    """

    rows: Array
    weights: Array  # of the level's columns
    mu: Array
    terms: Array
    residual: Array
    penalty: Array
    accuracy: Array
    doubtful: Array
    level: int = 0
    bounded: bool = False
    linear_level: int = 0  # where the solution without bounds settled
    doubt: str = ""

    def _arrays(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def where(self, keep: Array | slice) -> Batch:
        return replace(self, **{name: value[keep] for name, value in self._arrays().items()})

    @staticmethod
    def join(batches: list[Batch]) -> Batch:
        names = batches[0]._arrays()
        joined: dict[str, Any] = {
            n: np.concatenate([getattr(b, n) for b in batches]) for n in names
        }
        return replace(batches[0], **joined)


class Columns:
    """x's coordinates in `space`, then the free coefficients, are columns·weights + offset."""

    space: Space
    columns: Any
    offset: Array
    reduction: Reduction

    def unknowns(self, weights: Array) -> tuple[Array, Array]:
        """Return x's coordinates and the free coefficients, a column per curve."""
        joined = self.columns @ weights.T
        return joined[: self.space.size] + self.offset[:, None], joined[self.space.size :]


class Level(Columns):
    """The unknowns are the generalized singular functions, followed by the unpenalized ones."""

    def __init__(
        self,
        reduction: Reduction,
        basis: Basis,
        unpenalized: tuple[Pieces, ...],
        prior: Pieces | None,
    ) -> None:
        self.reduction, self.basis, self.unpenalized = reduction, basis, unpenalized
        known = unpenalized if prior is None else (*unpenalized, prior)
        self.space = hull(basis.space, *map(space_of, known))
        self.offset = np.zeros(self.space.size) if prior is None else self.space.project(prior)
        self.shift = np.zeros(len(reduction.matrix)) if prior is None else self._image(prior)
        self.factors = self._decompose()
        self.columns = self._synthesize(np.hstack([self.factors.right, self.factors.null_right]))
        self.sees_all = self._blind_directions_cancel()
        self._windows: dict[int, tuple[Array, Decomposition]] = {}

    def _image(self, f: Pieces) -> Array:
        return self.reduction.matrix @ self.reduction.space.project(f)

    def _decompose(self, unseen: bool = False) -> Decomposition:
        basis, extra = self.basis, len(self.unpenalized)
        A = self.reduction.on(basis.space) @ basis.synthesis
        A = np.column_stack([A, *(basis.scale * self._image(f) for f in self.unpenalized)])
        L = None if basis.L is None else np.pad(basis.L, [(0, 0), (0, extra)])
        return decompose(A, L, null=basis.null + extra, free=self.reduction.free, unseen=unseen)

    def _synthesize(self, unknowns: Array) -> Array:
        end = len(unknowns) - self.reduction.free.shape[1]
        start = end - len(self.unpenalized)
        x = self.basis.space.convert(self.basis.synthesis @ unknowns[:start], self.space)
        for f, weights in zip(self.unpenalized, unknowns[start:end], strict=True):
            x = x + np.outer(self.basis.scale * self.space.project(f), weights)
        return np.vstack([x, unknowns[end:]])

    def _blind_directions_cancel(self) -> bool:
        """An unpenalized function may repeat the null space: that leaves x itself unique."""
        blind = self.factors.blind
        if not blind.shape[1]:
            return True
        sizes = norm(blind[: len(blind) - self.reduction.free.shape[1]], axis=0) * self.basis.scale
        x = self._synthesize(blind)[: self.space.size]
        return bool(self.unpenalized) and bool((norm(x, axis=0) < 1e-6 * sizes).all())

    def expand(self, data: Any) -> tuple[Array, Spectrum]:
        b, outside = self.reduction.reduce(data)
        b = b - self.shift
        return b, self.factors.spectrum(b, outside, self.reduction.count)

    def white(self, data: Any, spectrum: Spectrum) -> Spectrum:
        """Return the spectrum for the statistical rules, which need a count of samples."""
        frame = self.reduction.frame
        if not isinstance(frame, FunctionFrame):
            return spectrum
        tidy = split_parts if self.reduction.split else np.asarray

        def spectrum_of(coefficients: Array) -> Spectrum:
            count = len(coefficients)
            if count not in self._windows:
                own = self.factors
                model = np.column_stack([self.shift, own.left * own.gamma, own.null_left])
                seen = tidy(frame.window(count) @ self.reduction.in_frame(model))
                unit = own.gamma[0] if len(own.gamma) else 1.0
                seen[:, 1 + len(own.gamma) :] *= unit
                self._windows[count] = (
                    seen[:, 0],
                    decompose(seen[:, 1:], null=own.null_left.shape[1]),
                )
            shift, factors = self._windows[count]
            return factors.spectrum((tidy(frame.through_window(data, coefficients)) - shift)[None])

        return spectrum.with_noise(noise_per_mode(data, spectrum_of))

    def solve(self, data: Any, asked: rules.Request, reader: Level) -> Batch:
        b, spectrum = self.expand(data)
        choice = rules.choose(
            spectrum, asked, reader.white(data, spectrum) if asked.estimates else None
        )
        gamma, mu, terms = spectrum.gamma, choice.mu, choice.terms
        filtered, residual = spectrum.filtered(mu, terms)
        if terms is not None:
            mu = np.concatenate([[np.inf], gamma**2, [np.nan]])[terms]
        assert mu is not None
        weights = np.hstack([filtered, b @ self.factors.null_left.conj()])
        return Batch(
            np.arange(len(b)),
            weights,
            mu,
            np.zeros(len(b), int) if terms is None else terms,
            np.where(np.isnan(mu), spectrum.outside, residual),
            norm(filtered, axis=1),
            np.zeros(len(b)),
            choice.doubtful,
            doubt=choice.doubt,
        )

    @cached_property
    def _sizes(self) -> Array:
        return norm(self.columns[: self.space.size, : len(self.factors.gamma)], axis=0)

    def sensitivity(self, batch: Batch, perturbation: float) -> float:
        """Estimate the relative change in one curve's x from a relative one in the operator."""
        gamma, weights = self.factors.gamma, batch.weights[0]
        fitted = np.hypot(norm(weights[: len(gamma)] * gamma), norm(weights[len(gamma) :]))
        push = gamma * fitted + gamma[:1] * batch.residual[0]
        moved = (self._sizes * push / (gamma**2 + batch.mu[0])).max(initial=0)
        size = norm(self.unknowns(batch.weights)[0])
        return float(min(max(perturbation, 4 * EPS) * moved / size, 1)) if size else 0.0

    def spread(self, mu: float, deviation: float) -> Array:
        """Return B, with BBᴴ the posterior covariance of x's coordinates."""
        # Under a penalty of order 0 the prior is white noise, whose unseen part has no values.
        factors = self._decompose(unseen=True) if self.basis.smoothing else self.factors
        gamma = np.pad(factors.gamma, (0, factors.right.shape[1] - len(factors.gamma)))
        scaled = factors.right / np.sqrt(
            gamma**2 + max(mu, (EPS * gamma.max(initial=0)) ** 2, 1e-300)
        )
        return (
            deviation * self._synthesize(np.hstack([scaled, factors.null_right]))[: self.space.size]
        )
